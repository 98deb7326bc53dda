"""The work and the network that it leaves, as the layers and figures of a plan.

They are a study's, of the network afterwards. A link and what is laid beside it share one row.
"""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Ints, none_unless
from geonet.network.problems import Problems
from geonet.planning.reinforce.jobs import Jobs, broken_at, is_on_links
from geonet.planning.reinforce.offers import LAYING, feeder_cable
from geonet.planning.reinforce.question import Verdict, WorkQuestion
from geonet.planning.reinforce.worked import Worked
from geonet.planning.study.layers import Findings
from geonet.planning.study.limits import QUANTITIES
from geonet.planning.study.recipe import described, model_table
from geonet.simulation.simulator import Extremes

_SUMMED = ("load",)


def lay_out_work(
    question: WorkQuestion, work: Ints, done: Worked, after: Verdict, jobs: Jobs, problems: Problems
) -> tuple[dict[str, Any], dict[str, Any]]:
    shown, terms = _folded(after), question.terms
    layers, figures = described(
        shown.studied, shown.limits, shown.found, question.settings, problems
    )
    layers["model"], stepping = model_table(done.model), shown.studied.model.is_transformer
    rows = _work_rows(question, work, jobs).iloc[done.link[: len(stepping)]].reset_index(drop=True)
    layers["links"] = _with_columns(layers["links"], rows[~stepping].drop(columns="size_cost"))
    if stepping.any():
        own = rows[stepping][["work", "was", "size", "runs", "cost", "job"]]
        layers["sites"] = _with_columns(layers["sites"], own)
    layers["cured"] = _cured(question, broken_at(after, done), jobs)
    layers["jobs"] = _job_layer(question, rows, shown, jobs)
    laid = rows[rows["work"].isin(LAYING)]
    figures |= {
        "cost": float(layers["jobs"]["cost"].sum()),
        "length_m": float(laid["length_m"].sum()),
        "jobs": len(layers["jobs"]),
        "violations_before": sum(int(own.sum()) for own in question.before.broken.values()),
        "cured": len(layers["cured"]),
        "work": {
            "measures": sorted(terms.measures),
            "job_cost": terms.job_cost,
            "link_cost": float(rows["cost"][~stepping].sum()),
            "site_cost": float(rows["cost"][stepping].sum()),
            "sizes": [size.kept() for size in _on_offer(question)],
            "site_sizes": [size.kept() for size in terms.site_sizes],
        },
    }
    return layers, figures


def _on_offer(question: WorkQuestion) -> list[Any]:
    terms, is_power = question.terms, question.prospect.model.utility == "power"
    sizes = [*terms.sizes, *([feeder_cable(terms)] if is_power else [])]
    return sizes


def _folded(verdict: Verdict) -> Verdict:
    """Without the parallel links, each of which adds its figures to the one that it doubles."""
    model = verdict.studied.model
    beside = model.links["beside"].to_numpy()
    m, beside = int((beside < 0).sum()), beside[beside >= 0]

    def fold(name: str, values: Any) -> Any:
        if name not in ("load", "loading", "velocity", "lift_m"):
            return values
        own = values[:m].copy()
        own[beside] = (np.add if name in _SUMMED else np.fmax)(own[beside], values[m:])
        return own

    def folded(period: Extremes) -> Extremes:
        parts = period.low, period.high, period.low_at, period.high_at
        low, high, low_at, high_at = ({key: fold(key, own[key]) for key in own} for own in parts)
        return replace(period, low=low, high=high, low_at=low_at, high_at=high_at)

    periods = list(map(folded, verdict.found.periods))
    links = model.links[:m].assign(capacity=fold("load", model.links["capacity"].to_numpy()))
    limits = [
        own._replace(applies=fold("loading", own.applies)) if own.on_links else own
        for own in verdict.limits
    ]
    studied = verdict.studied._replace(model=replace(model, links=links))
    return Verdict(studied, limits, verdict.found._replace(periods=periods), {})


def _work_rows(question: WorkQuestion, work: Ints, jobs: Jobs) -> pd.DataFrame:
    """By the prospect's links."""
    (model, ground), chosen = question.prospect, question.offers.iloc[work].reset_index(drop=True)
    laid, links = chosen["work"].isin(LAYING), model.links
    rate = ground["rate"].where(laid & ~model.is_transformer, 0.0)
    was = links["size"].where(links["size"] != "", links["capacity"].map("{:g} kVA".format))
    texts = {
        "work": chosen["work"],
        "was": was.where(chosen["work"].isin(["replace", "parallel"]) & (was != "nan kVA"), ""),
        "size": chosen["size"].where(laid, ""),
    }
    texts |= dict(ground[["street_id", "street_name", "street_class", "surface"]])
    rows = pd.DataFrame({key: none_unless(own != "", own) for key, own in texts.items()})
    return rows.assign(
        kind=ground["kind"],
        length_m=links["length_m"],
        runs=chosen["runs"].round().astype("Int64").where(laid),
        rate=rate,
        extra_cost=chosen["cost"] - rate * links["length_m"].fillna(0),
        size_cost=chosen["price"],
        cost=chosen["cost"],
        job=pd.Series(jobs.of_link, dtype="Int64").where(jobs.of_link > 0),
    )


def _with_columns(layer: gpd.GeoDataFrame, rows: pd.DataFrame) -> gpd.GeoDataFrame:
    rows = rows.reset_index(drop=True)
    rows["size"] = rows["size"].where(rows["size"].notna(), layer["size"]).astype(object)
    layer = layer.assign(**rows)
    return layer[[*layer.columns.drop("geometry"), "geometry"]]


def _cured(question: WorkQuestion, left: pd.DataFrame, jobs: Jobs) -> gpd.GeoDataFrame:
    """The violations that there were, and are no more. Each has the first job that it needs."""
    (studied, limits, found, _), settings = question.before, question.settings
    findings = Findings(studied.model, studied.cases, found.periods)
    before = findings.violations(limits, found.spare.get("spare"), settings.physics.fire_flow)
    stepping = studied.model.is_transformer
    at = before["node_id"].astype(float) - 1
    for key, rows in (("link_id", ~stepping), ("site_id", stepping)):
        at = at.fillna(before[key].map(dict(enumerate(np.flatnonzero(rows), 1))).astype(float))
    keys = pd.MultiIndex.from_arrays([before["limit"], at.astype(int)])
    first = jobs.cures.groupby(["limit", "at"])["job"].min().reindex(keys)
    before.insert(len(before.columns) - 1, "job", pd.array(first.to_numpy(float), "Int64"))
    remains = keys.isin(pd.MultiIndex.from_frame(left[["limit", "at"]]))
    remains |= (before["limit"] == "collapse") & at.isin(left["at"][left["limit"] == "min_voltage"])
    return before[~np.asarray(remains)].reset_index(drop=True)


def _job_layer(
    question: WorkQuestion, rows: pd.DataFrame, shown: Verdict, jobs: Jobs
) -> gpd.GeoDataFrame:
    model, table, places = shown.studied.model, [], []
    names = question.prospect.model.node_names(), question.prospect.model.link_names()
    rows = rows.assign(name=model.link_names(), shape=model.links["geometry"].to_numpy())
    cures = dict(tuple(jobs.cures.groupby("job")))
    for job, own in rows.groupby("job"):
        stretches, laid = int(jobs.stretches[job - 1]), own[own["work"].isin(LAYING)]
        needing = cures.get(job, jobs.cures[:0])
        table.append(
            {
                "job": job,
                "work": _in_words(own),
                "length_m": laid["length_m"].sum(),
                "stretches": stretches,
                "cost": own["cost"].sum() + stretches * question.terms.job_cost,
                "cures": _first_of(needing, names),
                "violations": len(needing),
            }
        )
        longest = own["shape"].iloc[own["length_m"].fillna(0).argmax()]
        places.append(shapely.line_interpolate_point(longest, 0.5, normalized=True))
    kinds = {"job": int, "work": object, "length_m": float, "stretches": int, "cost": float}
    kinds |= {"cures": object, "violations": int}
    frame = pd.DataFrame(table, columns=list(kinds)).astype(kinds)
    return gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries(places, crs=model.crs))


def _in_words(rows: pd.DataFrame) -> str:
    verbs = {"new": "lay", "replace": "replace with", "parallel": "double with"}
    laid, parts = rows[rows["work"].isin(LAYING)], []
    for (work, size, runs), own in laid.groupby(["work", "size", "runs"], sort=False):
        what, metres = f"{runs} × " * (runs > 1) + size, own["length_m"].sum()
        if own["name"].iloc[0].startswith("transformer"):
            verb = {"new": "build", "replace": "replace with", "parallel": "add"}[work]
            parts.append(f"{own['name'].iloc[0]}: {verb} {what}")
        else:
            parts.append(f"{metres:,.0f} m: {verbs[work]} {what}")
    switched = rows[~rows["work"].isin(LAYING)].sort_values("work")
    return "; ".join([*parts, *(switched["work"] + " " + switched["name"])])


def _first_of(cures: pd.DataFrame, names: tuple[np.ndarray, np.ndarray]) -> str | None:
    """An overload is named before a level, since it is the more local."""
    if cures.empty:
        return None
    limit, at = max(
        zip(cures["limit"], cures["at"], strict=True), key=lambda own: is_on_links(own[0])
    )
    word = QUANTITIES[limit][1] if limit in QUANTITIES else "fire flow"
    more = f", and {len(cures) - 1:,} more" * (len(cures) > 1)
    return f"{names[is_on_links(limit)][at]}: {word}{more}"
