"""A study's layers and figures, against its model and a new calculation of it."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.plan.work import rows_of_places
from geonet.verify import comparing
from geonet.verify.study.kept import KeptStudy
from geonet.verify.study.trials import Values, scaled
from geonet.verify.summary import runs_of

MOST_HOURS = 6
_WITHIN = {"voltage_pu": 2e-5, "max_voltage_pu": 2e-5, "voltage_drop": 2e-5, "loading": 1e-3}
_LEAST = ("voltage_pu", "pressure_m", "spare", "spare_generation")
_SUMMED_UP = {
    "least_voltage_pu": "voltage_pu",
    "greatest_voltage_pu": "max_voltage_pu",
    "worst_voltage_drop": "voltage_drop",
    "worst_loading": "link loading",
    "least_pressure_m": "pressure_m",
    "greatest_pressure_m": "max_pressure_m",
    "greatest_velocity": "link velocity",
    "pump_head_m": "pump_head_m",
}


def _columns(
    name: str, rows: pd.DataFrame, actual: dict[str, Any], within: float = 0.0
) -> Iterator[str]:
    """Of those that `rows` has."""
    for field, values in actual.items():
        if field in rows:
            leeway = within or _WITHIN.get(
                field, 0.02 + 1e-4 * abs(np.nan_to_num(comparing.numbers(values))).max(initial=0)
            )
            yield from comparing.column(
                name, rows, field, np.broadcast_to(np.asarray(values, object), len(rows)), leeway
            )


def in_order(study: KeptStudy, name: str, count: int) -> pd.DataFrame:
    rows = study.plan.layers[name].sort_values(key := f"{name[:-1]}_id").reset_index(drop=True)
    if rows[key].tolist() != list(range(1, count + 1)):
        raise ValueError(f"`{name}` should be numbered from 1 to {count:,}")
    return rows


def network(study: KeptStudy) -> Iterator[str]:
    """The layers are the model's."""
    model, summary = study.model, study.plan.summary
    own = model.links[~model.is_transformer]
    nodes, links = in_order(study, "nodes", len(model.nodes)), in_order(study, "links", len(own))
    is_source = np.isin(model.nodes.index, model.sources["node"])
    is_drop = (links["kind"] == "drop") & ("design" in runs_of(summary))
    at_a_wall = nodes["node_id"].isin(links["to_node"][is_drop])
    actual: dict[str, Any] = {
        "kind": np.where(is_source, "source", np.where(at_a_wall, "customer", "junction")),
        "supply": np.where(is_source, "source", ""),
    }
    yield from _columns("nodes", nodes, actual | dict(model.nodes[["model_id", "ground_m"]]), 1e-6)
    actual = {"from_node": own["tail"] + 1, "to_node": own["head"] + 1, "open_switch": own["open"]}
    actual |= dict(own[["length_m", "model_id", "asset", "capacity"]])
    if "work" not in summary:
        actual |= {"size": own["size"], "kind": "existing", "cost": 0.0}
    yield from _columns("links", links, actual, 1e-6)
    for name, rows, shapes in (
        ("Node", nodes, shapely.points(model.xy)),
        ("Link", links, own["geometry"].to_numpy()),
    ):
        moved = ~shapely.equals_exact(np.asarray(rows.geometry.array), shapes, 1e-6)
        yield from (
            f"{name} {at + 1} is not where the model has it."
            for at in np.flatnonzero(moved)[: comparing.MOST_NAMED]
        )
    lacking = own["r_ohm" if model.utility == "power" else "bore_mm"].isna() & own["asset"].isin(
        ["line", "pipe"]
    )
    yield from comparing.figures(
        summary["physics"],
        {"unchecked_m": own["length_m"][lacking].sum() * (model.utility != "fibre")},
    )
    yield from comparing.figures(
        summary, {"network_m": own["length_m"].sum(), "customers": len(study.plan.customers)}
    )
    on = study.plan.customers.dropna(subset="node_id")
    fed = np.where(
        (on["status"] == "connected") & ("work" in summary), "connected", "already_served"
    )
    status = np.where(study.fed[on["node_id"].to_numpy(int) - 1], fed, "unreachable")
    yield from _columns("customers", on, {"status": status}, 1e-6)


def _worst(cases: list[Values]) -> Values:
    return {
        key: (np.fmin if key in _LEAST else np.fmax).reduce([own[key] for own in cases])
        for key in cases[0]
    }


def _of_links(values: Values) -> Values:
    return {
        key.removeprefix("link "): own for key, own in values.items() if key.startswith("link ")
    }


def calculated(study: KeptStudy) -> Iterator[str]:
    model, plan, worst = study.model, study.plan, _worst(study.extremes)
    stepping, (tail, head) = model.is_transformer, model.ends
    nodes, links = (
        in_order(study, "nodes", len(model.nodes)),
        in_order(study, "links", (~stepping).sum()),
    )
    yield from _columns("nodes", nodes, worst)
    on = plan.customers.dropna(subset="node_id")
    own = plan.summary["columns"]["customers"]
    yield from _columns(
        "customers",
        on,
        {key: worst[key][on["node_id"].to_numpy(int) - 1] for key in worst if key in own},
    )
    by_link = _of_links(worst)
    for key, values in (worst | dict(nodes.filter(["spare", "spare_generation"]))).items():
        if key in nodes and key != "max_pressure_m":
            values = np.array(values, float)
            values[model.sources["node"] if key == "pressure_m" else []] = np.nan
            by_link[key] = np.where(
                model.links["open"],
                np.nan,
                (np.fmin if key in _LEAST else np.fmax)(values[tail], values[head]),
            )
    yield from _columns("links", links, {key: values[~stepping] for key, values in by_link.items()})
    if "sites" in plan.layers:
        yield from _sites(study, worst)
    yield from _columns(
        "summary",
        pd.DataFrame([plan.summary["physics"]]).filter(_SUMMED_UP).astype(float),
        _extremes(study, [worst]),
        0.02,
    )
    yield from comparing.figures(plan.summary["study"], {"hours": study.hours})
    yield from _by_case(study)


def _sites(study: KeptStudy, worst: Values) -> Iterator[str]:
    model, stepping = study.model, study.model.is_transformer
    if "given" in worst:
        own, load = model.sources.assign(size=model.sources["asset"]), worst["given"]
        loading = load / own["capacity"]
    else:
        own = model.links[stepping].rename(columns={"head": "node"})
        own["size"] = own["size"].where(own["size"] != "", own["capacity"].map("{:g} kVA".format))
        load, loading = worst["link load"][stepping], worst["link loading"][stepping]
    sites = in_order(study, "sites", len(own))
    stated = dict(own[["model_id", "asset", "capacity"]]) | {"node_id": own["node"] + 1}
    if "work" not in study.plan.summary or "given" in worst:
        stated |= {"size": own["size"], "cost": 0.0}
    yield from _columns("sites", sites, stated, 1e-6)
    yield from _columns("sites", sites, {"load": load, "loading": loading})


def _extremes(study: KeptStudy, cases: list[Values]) -> Values:
    return {
        name: np.array(
            [
                (np.fmin if key in _LEAST else np.fmax).reduce(
                    own[key][study.drawing] if key.endswith("_m") else own[key], initial=np.nan
                )
                for own in cases
            ]
        )
        for name, key in _SUMMED_UP.items()
        if key in cases[0]
    }


def _by_case(study: KeptStudy) -> Iterator[str]:
    model, layers, names = study.model, study.plan.layers, [case["name"] for case in study.cases]
    loads, rows = model.loads, layers["cases"]
    active = np.array(
        [loads["active"] * scaled(model, case) * study.fed[loads["node"]] for case in study.cases]
    )
    yield from _columns("cases", rows, {"case": names}, 1e-6)
    sums = {
        "load": active @ loads["role"].isin(["load", "diversity"]),
        "generation": -active @ (loads["role"] == "generation"),
    }
    yield from _columns("cases", rows, sums | _extremes(study, study.extremes))
    for stated, values in zip(rows.itertuples(), study.extremes, strict=True):
        surely, maybe = (
            sum(
                int(((own.room(values[own.worst]) < sign * own.leeway) & own.applies).sum())
                for own in study.limits
            )
            for sign in (-1, 1)
        )
        collapses = "voltage_pu" in values and np.isnan(values["voltage_pu"][study.fed]).any()
        if not surely <= stated.violations <= maybe + collapses * len(model.nodes):
            yield (
                f"The case '{stated.case}' says that {stated.violations} limits are broken, but "
                f"{surely} are."
            )
    if "readings" in layers:
        n, m, stepping = len(model.nodes), len(model.links), model.is_transformer
        ids = np.zeros((3, n + m))
        ids[0, :n], ids[1, n:], ids[2, n:] = (
            1 + np.arange(n),
            np.cumsum(~stepping) * ~stepping,
            np.cumsum(stepping) * stepping,
        )
        places = dict(
            zip(
                ("node_id", "link_id", "site_id"),
                np.tile(np.where(ids > 0, ids, np.nan), len(names)),
                strict=True,
            )
        )
        yield from _columns(
            "readings", layers["readings"], places | {"case": np.repeat(names, n + m)}, 1e-6
        )
        actual = {
            key: np.concatenate(
                [
                    own.get(part + key, np.full(count, np.nan))
                    for own in study.extremes
                    for part, count in (("", n), ("link ", m))
                ]
            )
            for key in layers["readings"].columns.difference([*places, "case"])
            if key in study.plan.summary["columns"]["readings"]
        }
        yield from _columns("readings", layers["readings"], actual)


def violations(study: KeptStudy) -> Iterator[str]:
    summary, rows = study.plan.summary, study.plan.layers["violations"]
    yield from comparing.figures(summary, {"violations": len(rows)})
    if summary["command"] == "study":
        exact = {} if summary["bound"] is None else {"bound": len(rows), "gap": 0}
        yield from comparing.figures(summary, {"objective": len(rows)} | exact)
    yield from listed(study, "violations", rows)


def listed(
    study: KeptStudy, layer: str, rows: pd.DataFrame, left: pd.DataFrame | None = None
) -> Iterator[str]:
    """`rows` are the limits that are broken, but for those `left` after work, each `at` its row."""
    model, limits, worst = study.model, study.plan.summary["limits"], _worst(study.extremes)
    n, names = len(model.nodes), np.append(model.node_names(), model.link_names())
    at = rows_of_places(model, rows) + n * rows["node_id"].isna().to_numpy()
    yield from _columns(layer, rows, {"place": names[at]}, 1e-6)
    yield from _hours(study, layer, rows.assign(at=at)) if "hour" in rows else ()
    found: dict[str, tuple[Any, ...]] = {
        own.name: (own.bound, own.applies, own.room, own.leeway, worst[own.worst], own.worst)
        for own in study.limits
    }
    if (fire_flow := limits.get("fire_flow")) and left is None:
        spare = in_order(study, "nodes", n)["spare"].to_numpy(float)
        found["fire_flow"] = (
            fire_flow,
            model.hydrants(study.drawing),
            lambda own: own - fire_flow,
            1e-9,
            spare,
            "spare",
        )
    levels = worst.get("voltage_pu", np.zeros(n))
    levels = levels + sum(own.get("voltage_pu", 0) for own in study.extremes)
    collapses, said = (np.isnan(levels) & study.fed).any(), set(rows["limit"])
    if said - {*limits, *["collapse"] * int(collapses)} or (
        collapses and left is None and "collapse" not in said
    ):
        yield f"`{layer}` does not have the limits that the network was held to."
    for name, (bound, applies, room, leeway, values, column) in found.items():
        own, first = rows[rows["limit"] == name], n * column.startswith("link")
        place, places = at[rows["limit"] == name] - first, np.arange(len(values))
        is_listed = np.isin(places, place)
        is_left = np.isin(places, () if left is None else left["at"][left["limit"] == name])
        for wrong, words in (
            ((room(values) < -leeway) & applies & ~is_listed & ~is_left, ("breaks", "broke")),
            (is_listed & ~((room(values) < leeway) & applies), ("keeps", "kept")),
        ):
            yield from (
                f"{names[first + one].capitalize()} {words[left is not None]} {name}, but "
                f"`{layer}` does not say so."
                for one in np.flatnonzero(wrong)[: comparing.MOST_NAMED]
            )
        yield from _columns(layer, own, {"value": values[place], "bound": bound}, leeway)
        if column != "spare":
            case = pd.Index([one["name"] for one in study.cases]).get_indexer(own["case"])
            then = np.append([one[column] for one in study.extremes], [values * np.nan], axis=0)[
                case, place
            ]
            yield from _columns(layer, own, {"value": then}, leeway)


def _hours(study: KeptStudy, layer: str, rows: pd.DataFrame) -> Iterator[str]:
    """At a few of the hours that are named, the figures are those stated."""
    runs = dict(zip((case["name"] for case in study.cases), study.calculations(), strict=True))
    for (case, hour), own in islice(rows.groupby(["case", "hour"], sort=False), MOST_HOURS):
        now = study.folded(runs[case].go_to(hour))
        for limit in study.limits:
            some, first = (
                own[own["limit"] == limit.name],
                len(study.model.nodes) * limit.now.startswith("link"),
            )
            then = now[limit.now][some["at"] - first] if hour <= study.hours else np.nan
            yield from _columns(layer, some, {"value": then}, 1e-3)
