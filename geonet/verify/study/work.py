"""What a plan says of its work on plant: what is laid, what that costs, and what it cures."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from geonet.plan.plan import Plan
from geonet.plan.schema import WORKS
from geonet.plan.totals import own_costs
from geonet.plan.work import LAYING, earlier_rows, rows_of_places
from geonet.verify import comparing, summary
from geonet.verify.study import figures
from geonet.verify.study.kept import KeptStudy

_MEASURE_OF = {"replace": "replace", "parallel": "parallel", "close": "switch"}
_LEAST_RATING = 0.5  # The share that a cable keeps, however many lie beside it.


def work_rows(study: KeptStudy) -> pd.DataFrame:
    """The rows of `links` and the transformers of `sites`, as the model has them in turn."""
    stepping, parts = study.model.is_transformer, []
    for name, own in (("links", ~stepping), ("sites", stepping)):
        if own.any():
            rows = pd.DataFrame(figures.in_order(study, name, own.sum()))
            parts.append(rows.set_axis(np.flatnonzero(own)).assign(layer=name))
    rows = pd.concat(parts).sort_index()
    return rows.assign(work=rows["work"].astype(object).fillna(""))


def compared(rows: pd.DataFrame, within: float = 1e-6, **actual: Any) -> Iterator[str]:
    for field, values in actual.items():
        for name, own in rows.groupby("layer"):
            due = pd.Series(values, rows.index)[own.index]
            yield from comparing.column(name, own, field, due, within)


def each(study: KeptStudy, wrong: pd.Series, complaint: str) -> Iterator[str]:
    names = study.model.link_names()[wrong.index[wrong]][: comparing.MOST_NAMED]
    yield from (f"{name.capitalize()} {complaint}." for name in names)


def _put_in(study: KeptStudy) -> pd.DataFrame:
    """The model's links, with what is laid beside one in its place."""
    links = study.whole.links
    beside = links[links["beside"] >= 0].set_index("beside")
    return pd.concat([study.model.links.drop(index=beside.index), beside]).sort_index()


def done(study: KeptStudy) -> Iterator[str]:
    """The work is just what tells the network from that before."""
    rows, own, links = work_rows(study), _put_in(study), study.model.links
    row = earlier_rows(study.model, study.before.model)
    old = study.before.model.links.reindex(row).set_axis(links.index)
    work, is_laid = own["work"], own["work"].isin(LAYING)
    rating = old["capacity"].map("{:g} kVA".format).where(old["capacity"].notna(), "")
    was = old["size"].where(old["size"] != "", rating).where(work.isin(["replace", "parallel"]))
    yield from compared(rows, work=work, was=was, runs=own["runs"].where(is_laid))
    named = is_laid | (rows["layer"] == "links") | (own["size"] != "")
    yield from compared(rows, size=own["size"].where(named, rating))
    share = (links["length_m"] / old["length_m"]).where(old["length_m"] > 0, 1.0)
    altered = comparing.unlike(links["r_ohm"], old["r_ohm"] * share, 1e-9)
    for key in ("bore_mm", "roughness", "capacity"):
        altered |= comparing.unlike(study.whole.links[key][: len(links)], old[key])
    switched = links["open"] != old["open"].astype(bool)
    stays = ~work.isin(["new", "replace"])
    measure = work.map(_MEASURE_OF).mask(study.model.is_transformer & is_laid, "site")
    allowed = measure.isna() | measure.isin(study.plan.summary["work"]["measures"])
    for wrong, complaint in (
        (~work.isin(["", *WORKS]), "has no known work"),
        (stays & ((row < 0) | altered), "is not as it was, but no work on it is paid for"),
        (stays & (switched != work.isin(["open", "close"])), "is not switched as its work says"),
        (~allowed & (work != "new"), "has work that --measures does not allow"),
        ((work != "") != rows["job"].notna(), "should be in a job just if it has work"),
    ):
        yield from each(study, wrong, complaint)
    yield from _of_their_sizes(study, own[is_laid])


def _sizes(study: KeptStudy, own: pd.DataFrame) -> pd.DataFrame:
    """The size that each of these links is given."""
    terms, parts = study.plan.summary["work"], []
    fields = ["cost", "capacity", "r_ohm_per_km", "x_ohm_per_km", "max_i_ka", "bore_mm"]
    for key, stepping in (("sizes", False), ("site_sizes", True)):
        sizes = pd.DataFrame(terms[key], columns=["name", *fields, "hazen_williams"])
        some = own[(own["asset"] == "transformer") == stepping]
        sizes = sizes.drop_duplicates("name").set_index("name").astype(float)
        parts.append(sizes.reindex(some["size"]).set_axis(some.index))
    return pd.concat(parts).sort_index()


def _of_their_sizes(study: KeptStudy, own: pd.DataFrame) -> Iterator[str]:
    model, terms, size = study.model, study.plan.summary["work"], _sizes(study, own)
    runs, stepping = own["runs"], own["asset"] == "transformer"
    if model.utility == "power":
        volts, km = model.nodes["volts"].to_numpy()[own["head"]], own["length_m"] / 1000 / runs
        one = (1000 * size["max_i_ka"]).fillna(1000 * size["capacity"] / 3**0.5 / terms["volts"])
        kva, ohms = size["capacity"] * runs, volts**2 / 1000 / size["capacity"] / runs
        whole, real = terms["transformer_impedance"], terms["transformer_resistance"]
        amps = one * runs * np.maximum(runs ** -terms["grouping"], _LEAST_RATING)
        due = {
            "r_ohm": (size["r_ohm_per_km"].fillna(0) * km).mask(stepping, real * ohms),
            "x_ohm": (size["x_ohm_per_km"].fillna(0) * km).mask(
                stepping, np.sqrt(whole**2 - real**2) * ohms
            ),
            "head_amps": amps.mask(stepping, 1000 * kva / 3**0.5 / volts),
        }
    else:
        rough = size["hazen_williams"] if model.figures["headloss"] == "H-W" else own["roughness"]
        due = {"bore_mm": size["bore_mm"], "capacity": size["capacity"] * runs}
        # The pipe from a new source is rated at what that can give.
        sited = own["tail"].isin(model.sources["node"][model.sources["work"] == "new"])
        due["capacity"] = due["capacity"].mask(sited, own["capacity"])
        due["roughness"] = rough.fillna(own["roughness"])
    wrong = size["cost"].isna()
    for key, values in due.items():
        wrong |= comparing.unlike(own[key], values, 1e-9)
    yield from each(study, wrong, "is not calculated with the figures of a size that is on offer")


def cost_of(plan: Plan) -> float:
    parts = plan.links, plan.layers.get("sites", plan.links[:0])
    stretches = plan.links.filter(["stretch"]).nunique().sum()
    connected = plan.customers[plan.customers["status"] == "connected"]
    own = sum(part.filter(["cost"]).sum().sum() for part in parts)
    job_cost = plan.summary.get("work", {}).get("job_cost", 0.0)
    return float(own + stretches * job_cost + own_costs(connected).sum())


def costs(study: KeptStudy) -> Iterator[str]:
    plan, rows, own = study.plan, work_rows(study), _put_in(study)
    terms, is_link = plan.summary["work"], rows["layer"] == "links"
    is_laid, metres = own["work"].isin(LAYING), own["length_m"].where(is_link, 1.0)
    price = (_sizes(study, own)["cost"] * own["runs"] * metres).where(is_laid, 0.0)
    yield from compared(rows[is_link], size_cost=price[is_link])
    links, cut = rows[is_link], (own["work"] == "open") & ~own["switchable"]
    yield from compared(rows[~is_laid], cost=terms["job_cost"] * cut[~is_laid])
    yield from each(study, is_laid & (rows["cost"] < price - 1e-6), "costs less than its size does")
    sums = {"link_cost": links["cost"].sum(), "site_cost": rows["cost"][~is_link].sum()}
    yield from comparing.figures(terms, sums)
    yield from _jobs(study, rows.assign(dug=rows["length_m"].where(is_laid & is_link, 0.0)))
    cost, runs = cost_of(plan), summary.runs_of(plan.summary)
    yield from comparing.figures(
        plan.summary, {"cost": cost, "length_m": metres @ (is_laid & is_link)}
    )
    if "connected" in plan.summary:
        yield from summary.money(plan, cost)
    elif cost > plan.summary["settings"].get("budget", np.inf) * (1 + 1e-9):
        yield f"The cost, {cost:.2f}, is over the budget of {plan.summary['settings']['budget']:g}."
    if runs.get("reinforce", {}).get("goal") == "cost":
        yield from comparing.figures(runs["reinforce"], {"objective": cost})
    yield from summary.tables(plan)


def _jobs(study: KeptStudy, rows: pd.DataFrame) -> Iterator[str]:
    plan, by_job = study.plan, rows.groupby("job")
    stretches = by_job["stretch"].nunique()
    actual = pd.DataFrame({"length_m": by_job["dug"].sum(), "stretches": stretches})
    actual["cost"] = by_job["cost"].sum() + stretches * plan.summary["work"]["job_cost"]
    yield from comparing.table("jobs", plan.layers["jobs"].sort_values("job"), actual.reset_index())
    yield from comparing.figures(plan.summary, {"jobs": len(actual)})
    upgraded = rows["work"].isin(["replace", "parallel"]) & (rows["layer"] == "links")
    yield from each(study, upgraded & rows["stretch"].isna(), "is in no stretch of work")
    for stretch, own in rows.groupby("stretch"):
        joined = nx.is_connected(nx.Graph(zip(own["from_node"], own["to_node"], strict=True)))
        if not joined or own["job"].nunique() != 1 or not own["work"].isin(LAYING).all():
            yield f"Stretch {stretch:g} is not one piece of digging, so it pays too few job costs."


def cured(study: KeptStudy) -> Iterator[str]:
    plan, before = study.plan, study.before
    rows, left = plan.layers["cured"], plan.layers["violations"]
    yield from comparing.figures(plan.summary, {"cured": len(rows)})
    keys = [
        pd.MultiIndex.from_arrays([own["limit"], rows_of_places(model, own), own["place"]])
        for model, own in ((before.model, rows), (study.model, left))
    ]
    for limit, _, place in keys[0].intersection(keys[1]):
        yield f"{place.capitalize()} is said both to be cured of {limit} and to break it."
    if keys[0].has_duplicates or not rows["job"].dropna().isin(plan.layers["jobs"]["job"]).all():
        yield "`cured` has a row twice, or names a job that there is not."
    left = left.assign(at=rows_of_places(study.model, left))
    yield from figures.listed(before, "cured", rows, left)
    if (left["limit"] == "collapse").any():  # It hides how many limits are broken.
        return
    if not len(rows) <= plan.summary["violations_before"] <= len(rows) + len(left):
        yield "The summary's violations_before are not those that are cured and that remain."
    run = summary.runs_of(plan.summary).get("reinforce", {})
    # A link and the one beside it share a row, though each may break a limit.
    doubled = left["node_id"].isna() & left["at"].isin(study.whole.links["beside"])
    if run.get("goal") == "violations" and not 0 <= run["objective"] - len(left) <= doubled.sum():
        yield f"The objective is {run['objective']:g}, but {len(left):,} violations remain."
