"""Spare capacity and failures, tried again at a sample of the nodes and links."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from geonet.verify import comparing
from geonet.verify.study.kept import KeptStudy
from geonet.verify.study.trials import Trial, Unphysical, Values, closed_in, reached

SAMPLE = 12
TOO_MUCH = 1.02
_LIMITED_BY = ("voltage", "drop", "loading", "pressure", "velocity", "head", "collapse", "solution")


def _sample(values: pd.Series) -> list[int]:
    """Evenly through their order, from the least."""
    order = values.dropna().sort_values(kind="stable").index
    return order[
        np.unique(np.linspace(0, len(order) - 1, min(SAMPLE, len(order))).astype(int))
    ].tolist()


def _breaks(
    study: KeptStudy, before: Values | None, after: Values | None, alive: np.ndarray, at: int = -1
) -> tuple[bool, bool]:
    """Whether a limit that held surely breaks, and whether any may. `at` is a customer now."""
    if before is None or after is None:
        return False, True
    surely = maybe = False
    is_fire = at >= 0 and "fire_flow" in study.plan.summary["limits"]
    for limit in (own for own in study.limits if own.name == "min_pressure" or not is_fire):
        was, now, applies = (
            limit.room(before[limit.now]),
            limit.room(after[limit.now]),
            limit.applies.copy(),
        )
        if not limit.now.startswith("link"):
            applies[at] |= at >= 0 and limit.name in ("min_pressure", "max_pump_head")
            applies &= alive
            maybe |= is_fire and now[at] < limit.leeway
            # Near a collapse, one method may find a solution and another none.
            maybe |= bool((applies & np.isnan(now)).any())
        surely |= bool((applies & (was > limit.leeway) & (now < -limit.leeway)).any())
        held = (was > -limit.leeway) & (now < limit.leeway)
        maybe |= bool((applies & (held | ((at < 0) & (now < np.minimum(was, 0))))).any())
    return surely, maybe


def spare(study: KeptStudy) -> Iterator[str]:
    nodes = study.plan.nodes.set_index(study.plan.nodes["node_id"] - 1)
    written = study.plan.summary["columns"]["nodes"]
    claims = [
        (column, at)
        for column in ("spare", "spare_generation")
        if column in written
        for at in _sample(nodes[column])
    ]
    too_much: set[tuple[str, int]] = set()
    # Where the limit is that no solution was found, another method may yet find one.
    too_little = {
        (column, at) for column, at in claims if ": " in nodes[f"{column}_limited_by"][at]
    }
    for run, hours in zip(
        study.calculations(), study.plan.summary["study"]["spare_hours"], strict=True
    ):
        for hour in sorted(hours):
            run.go_to(hour)
            if (before := run.tried(Trial())) is None:
                return
            for column, at in claims:
                amount, sign = nodes[column][at], 1 if column == "spare" else -1
                if _breaks(study, before, run.tried(Trial(at, sign * amount)), study.fed, at)[0]:
                    too_much.add((column, at))
                if (column, at) in too_little:
                    after = run.tried(Trial(at, sign * (amount * TOO_MUCH + 1e-3)))
                    if run.is_unsettled or _breaks(study, before, after, study.fed, at)[1]:
                        too_little.remove((column, at))
    for wrong, words in ((too_much, "breaks a limit"), (too_little, "is less than it can take")):
        yield from (
            f"Node {at + 1}'s {column} of {nodes[column][at]:.6g} {words}."
            for column, at in sorted(wrong)
        )


def failures(study: KeptStudy) -> Iterator[str]:
    model, plan, stepping = study.model, study.plan, study.model.is_transformer
    parts = []
    for name, key, own in (
        ("failures", "link_id", ~stepping),
        ("site_failures", "site_id", stepping),
    ):
        if own.any():
            parts.append(plan.layers[name].sort_values(key).set_axis(np.flatnonzero(own)))
            actual = {key: 1 + np.arange(own.sum()), "model_id": model.links["model_id"][own]}
            yield from comparing.table(name, parts[-1], pd.DataFrame(actual).assign(kind="link"))
    rows = pd.concat(parts).sort_index()
    shares = rows["share_served"][~stepping]
    yield from comparing.column("links", plan.links.sort_values("link_id"), "share_served", shares)
    if shares.notna().any():
        yield from comparing.figures(plan.summary, {"share_served": shares.min()})
    for limit in set(rows["limited_by"].dropna()):
        if not limit.endswith(_LIMITED_BY):
            yield f"A failure is said to be limited by '{limit}', which is no limit."
    runs = list(study.calculations(evenly=True))
    for run, hour in zip(runs, plan.summary["study"]["failure_hours"], strict=True):
        run.go_to(hour)
    if held := plan.summary.get("held"):
        own = rows[~stepping & ~model.links["service"].to_numpy()]
        weak = int(((own["customers_after"] > 0) | own["limited_by"].notna()).sum())
        if held["weak_points_after"] < weak:
            yield f"{weak:,} failures are not survived, not {held['weak_points_after']:,}."
    link_named = {name: at for at, name in enumerate(model.link_names())}
    for link in (
        _sample(rows["share_served"])
        if len(link_named) == len(rows)
        else _sample(rows["share_served"].where(rows["switching"].isna()))
    ):
        yield from _failure(study, runs, link, rows.iloc[link], link_named)


def _failure(
    study: KeptStudy, runs: list[Unphysical], link: int, row: Any, link_named: dict[str, int]
) -> Iterator[str]:
    model, lead = study.whole, f"When {study.model.link_names()[link]} fails,"
    steps = [] if pd.isna(row["switching"]) else row["switching"].split("; ")
    moved = [
        (step.split()[0], link_named[step.partition(" ")[2]])
        for step in steps
        if step != "curtail generation"
    ]
    opened = [
        at
        for verb, at in moved
        if verb == "open" and model.links["asset"][at] not in ("pipe", "valve")
    ]
    switched = Trial(
        opened=(link, *opened), closed=tuple(at for _, at in moved if at not in opened)
    )
    usual = [reached(model, ~run.shut, False) for run in runs]
    on = study.plan.customers[study.plan.customers["status"].isin(["already_served", "connected"])]
    if not len(study.plan.customers):
        on = pd.DataFrame(
            {
                "node_id": model.nodes.index + 1,
                "demand": 1.0,
                "customer_id": model.nodes["model_id"],
            }
        )
    for when, trial in (("before", Trial(opened=(link,))), ("after", switched)):
        alive = [reached(model, closed_in(run.shut, trial), False) for run in runs]
        cut = on[
            np.any(np.array(usual) & ~np.array(alive), axis=0)[on["node_id"].to_numpy(int) - 1]
        ]
        if comparing.unlike(
            row[[f"customers_{when}", f"demand_{when}"]], [len(cut), cut["demand"].sum()]
        ).any():
            yield (
                f"{lead} {len(cut):,} customer(s) who draw {cut['demand'].sum():.6g} are cut off "
                f"{when} switching, which is not what `failures` says."
            )
        named = "" if pd.isna(row["cut_off"]) else row["cut_off"].removesuffix(", …")
        if when == "before" and not set(named.split(", ")) <= set(
            ", ".join(cut["customer_id"].astype(str)).split(", ")
        ):
            yield f"{lead} not all whom `failures` names are cut off."
    shares, breaks = [], []
    for run, was, now in zip(runs, usual, alive, strict=True):
        demand = (
            run.demand * study.fed
            if (model.loads["role"] == "load").any()
            else 1.0 * study.drawing * study.fed
        )
        shares.append(1 - demand[was & ~now].sum() / (demand.sum() or 1))
        breaks.append(_breaks(study, run.tried(Trial()), run.tried(switched), now))
    surely, maybe = np.any(breaks, axis=0)
    if row["share_served"] > min(shares) + 1e-3:
        yield (
            f"{lead} only {min(shares):.2%} of the demand has a way to supply, not "
            f"{row['share_served']:.2%}."
        )
    elif surely and row["share_served"] > min(shares) - 1e-9 and "curtail generation" not in steps:
        yield f"{lead} its switching breaks a limit, though no load is said to be shed."
    elif not maybe and row["share_served"] < min(shares) - 1e-3:
        yield f"{lead} {min(shares):.2%} is served within the limits, not {row['share_served']:.2%}."
