"""The work and the network that it leaves, as the layers and figures of a plan.

They are a study's, of the network afterwards. A link and what is laid beside it share one row.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Ints, Mask, none_unless
from geonet.network.problems import Problems
from geonet.plan.totals import quantities
from geonet.plan.work import BEFORE, LAYING, rows_of_places
from geonet.planning.reinforce.jobs import WorkJobs, broken_at, is_on_links
from geonet.planning.reinforce.offers import feeder_cable
from geonet.planning.reinforce.question import Verdict, WorkQuestion
from geonet.planning.reinforce.worked import Worked
from geonet.planning.study.layers import Findings
from geonet.planning.study.limits import QUANTITIES
from geonet.planning.study.recipe import described, model_table
from geonet.settings.tables import Size
from geonet.simulation.simulator import Extremes

_OF_LINKS = ("load", "loading", "velocity", "lift_m")


def lay_out_work(
    question: WorkQuestion,
    work: Ints,
    done: Worked,
    after: Verdict,
    jobs: WorkJobs,
    problems: Problems,
) -> tuple[dict[str, Any], dict[str, Any]]:
    shown, terms = _folded(after), question.terms
    layers, figures = described(
        shown.studied, shown.limits, shown.found, question.settings, problems
    )
    before = model_table(replace(question.before.studied.model, source=b""))
    parts = [model_table(done.model), before.assign(part=before["part"] + BEFORE)]
    layers["model"], stepping = (
        pd.concat(parts, ignore_index=True),
        shown.studied.model.is_transformer,
    )
    rows = _work_rows(question, work, jobs).iloc[done.link[: len(stepping)]].reset_index(drop=True)
    layers["links"] = _with_columns(layers["links"], rows[~stepping])
    if stepping.any():
        own = rows[stepping][["work", "was", "size", "runs", "cost", "job"]]
        layers["sites"] = _with_columns(layers["sites"], own)
    broken, remains = _broken_before(question, broken_at(after, done), jobs)
    layers["cured"] = broken[~remains].reset_index(drop=True)
    layers["jobs"] = _job_layer(question, rows, shown, jobs)
    layers |= quantities(layers)
    laid = rows[rows["work"].isin(LAYING)]
    figures |= {
        "cost": float(layers["jobs"]["cost"].sum()),
        "length_m": float(laid["length_m"].sum()),
        "jobs": len(layers["jobs"]),
        "violations_before": len(broken),
        "cured": len(layers["cured"]),
        "work": {
            "measures": sorted(terms.measures),
            "job_cost": terms.job_cost,
            "link_cost": float(rows["cost"][~stepping].sum()),
            "site_cost": float(rows["cost"][stepping].sum()),
            **_on_offer(question, question.offers.iloc[work]),
        },
    }
    return layers, figures


def _on_offer(question: WorkQuestion, chosen: pd.DataFrame) -> dict[str, Any]:
    """All that `check` needs to work out the figures and the price of what is laid."""
    terms, model = question.terms, question.prospect.model
    if model.utility != "power":
        return {"sizes": [size.kept() for size in terms.sizes], "site_sizes": []}
    put_in = chosen[model.is_transformer & chosen["work"].isin(LAYING).to_numpy()]
    unlisted = put_in[~put_in["size"].isin([size.name for size in terms.site_sizes])]
    larger = [
        Size(own.size, own.capacity / own.runs, own.price / own.runs)
        for own in unlisted.drop_duplicates("size").itertuples()
    ]
    shares = ("grouping", "transformer_impedance", "transformer_resistance")
    return {key: getattr(terms.table, key) for key in shares} | {
        "volts": terms.volts,
        "sizes": [size.kept() for size in (*terms.sizes, feeder_cable(terms))],
        "site_sizes": [size.kept() for size in (*terms.site_sizes, *larger)],
    }


def _folded(verdict: Verdict) -> Verdict:
    """Without the parallel links, each of which adds its figures to the one that it doubles."""
    model = verdict.studied.model
    beside = model.links["beside"].to_numpy()
    m, beside = int((beside < 0).sum()), beside[beside >= 0]

    def fold(name: str, values: Any) -> Any:
        if name not in _OF_LINKS:
            return values
        own = values[:m].copy()
        own[beside] = (np.add if name == "load" else np.fmax)(own[beside], values[m:])
        return own

    def folded(period: Extremes) -> Extremes:
        low, high = ({key: fold(key, own[key]) for key in own} for own in (period.low, period.high))
        hours = dict(period.high_at)
        for key in hours.keys() & _OF_LINKS:
            row, own = np.arange(m), period.high[key]
            row[beside] = np.where(own[m:] > own[beside], m + np.arange(len(beside)), beside)
            hours[key] = hours[key][row]
        return replace(period, low=low, high=high, high_at=hours)

    periods = list(map(folded, verdict.found.periods))
    links = model.links[:m].assign(capacity=fold("load", model.links["capacity"].to_numpy()))
    limits = [
        own._replace(applies=fold("loading", own.applies)) if own.on_links else own
        for own in verdict.limits
    ]
    studied = verdict.studied._replace(model=replace(model, links=links))
    return Verdict(studied, limits, verdict.found._replace(periods=periods), {})


def _work_rows(question: WorkQuestion, work: Ints, jobs: WorkJobs) -> pd.DataFrame:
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
    piece = pd.Series(model.pieces(chosen["in_job"].to_numpy())[model.ends[0]])
    stretch = piece.where(chosen["in_job"]).rank(method="dense").astype("Int64")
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
        stretch=stretch,
    )


def _with_columns(layer: gpd.GeoDataFrame, rows: pd.DataFrame) -> gpd.GeoDataFrame:
    rows = rows.reset_index(drop=True)
    rows["size"] = rows["size"].where(rows["size"].notna(), layer["size"]).astype(object)
    layer = layer.assign(**rows)
    return layer[[*layer.columns.drop("geometry"), "geometry"]]


def _broken_before(
    question: WorkQuestion, left: pd.DataFrame, jobs: WorkJobs
) -> tuple[gpd.GeoDataFrame, Mask]:
    """The violations that there were, each with the jobs that it needs, and those that remain."""
    (studied, limits, found, _), settings = question.before, question.settings
    findings = Findings(studied.model, studied.cases, found.periods)
    before = findings.violations(limits, found.spare.get("spare"), settings.physics.fire_flow)
    at, needs = rows_of_places(studied.model, before), defaultdict(list)
    for limit, row, job in jobs.cures.sort_values("job")[["limit", "at", "job"]].to_numpy():
        needs[limit, row].append(job)
    # Where there is no load flow, a verdict takes every limit to be broken.
    keys = list(zip(before["limit"].replace("collapse", "min_voltage"), at, strict=True))
    first = pd.array([min(needs[key], default=None) for key in keys], "Int64")
    named = pd.Series([", ".join(map(str, needs[key])) or None for key in keys], dtype=object)
    before.insert(len(before.columns) - 1, "job", first)
    before.insert(len(before.columns) - 1, "jobs", named)
    remaining = set(zip(left["limit"], left["at"], strict=True))
    return before, np.array([key in remaining for key in keys], np.bool_)


def _job_layer(
    question: WorkQuestion, rows: pd.DataFrame, shown: Verdict, jobs: WorkJobs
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
