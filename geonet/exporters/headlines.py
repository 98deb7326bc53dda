"""A plan's figures in words, for the terminal, the notebook and the report."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from geonet.exporters.study_words import finding, is_sound_study, study_rows
from geonet.exporters.words import (
    GOALS,
    amount,
    counted,
    length,
    rounded,
    share,
    steps_of,
    time_of,
    verdict,
)
from geonet.exporters.work_words import order_of_work, outcome, quality, work_rows
from geonet.plan.fixed_cost import fixed_cost_of
from geonet.plan.unchecked import unchecked_in_words

Rows = Iterator[tuple[str, str]]
Figures = Mapping[str, Any]


def headlines(layers: Figures, summary: Figures) -> list[tuple[str, str]]:
    if is_sound_study(summary):
        problems = layers["problems"]["kind"]
        return [
            *(_on_plant(layers, summary) if "work" in summary else [("Result", finding(summary))]),
            *study_rows(layers, summary),
            *[("Problems", _tally(problems))] * bool(len(problems)),
        ]
    if "study" in summary:
        return [("Result", _result(summary)), ("Quality", verdict(summary))]
    rows = [("Result", _result(summary)), ("Quality", verdict(summary))]
    for step, run in steps_of(summary)[:-1]:
        rows.append(
            (step, (f"{_result(run)}. " if run["objective"] is not None else "") + verdict(run))
        )
    if (
        summary.get("bound_covers")
        and summary["status"] != "optimal"
        and summary["bound"] is not None
    ):
        rows.append(("Bound covers", summary["bound_covers"]))
    if "cost" in summary and _saves_fixed_cost(summary) and not summary["cost"]:
        rows.append(("Advice", " ".join(_to_build(layers, summary))))
    rows += [*_revision(summary), *_work(layers, summary)]
    rows += _physics(summary.get("physics", {}) if summary.get("connected") else {})
    if "physics" in summary and (text := unchecked_in_words(layers["links"], summary["physics"])):
        rows.append(("Not checked", text))
    rows += [*_worth(summary), *_protection(summary.get("protection")), *_schedule(summary)]
    if len(layers.get("problems", ())):
        rows.append(("Problems", _tally(layers["problems"]["kind"])))
    return rows


def _on_plant(layers: Figures, summary: Figures) -> Rows:
    from geonet.plan.ownership import commands_of  # It loads pandas, as --help must not.

    yield from (("Result", outcome(summary)), ("Quality", quality(summary)))
    yield from _revision(summary)
    if "design" in commands_of(summary):
        yield "Customers", _tally(layers["customers"]["status"])
    yield from (*work_rows(layers, summary), *_worth(summary))
    if "phases" in summary:
        yield from (("Order", order_of_work(summary)), *_schedule(summary))


def _result(run: Figures) -> str:
    if "faults" in run:
        return f"Not sound: `geonet check` finds fault with it. {run['faults'][0]}"
    if run.get("mean_time") is not None:
        state = "connected" if run["goal"] == "waiting" else "back"
        return f"The average customer is {state} after {time_of(run['mean_time'], run)}"
    return f"{GOALS.get(run.get('goal', ''), 'objective').capitalize()}: {amount(run['objective'])}"


def decision(layers: Figures, summary: Figures) -> str:
    """What to do, in a sentence or two."""
    if "faults" in summary:
        return "This plan has been edited, and is not sound as it stands."
    if "study" in summary:
        return f"{(outcome if 'work' in summary else finding)(summary)}."
    if "problem" in summary:
        return (
            f"Send {counted(summary['crews'], 'crew')} to cover {length(summary['network_m'])} of "
            "network."
        )
    if "repairs" in summary:
        text = (
            f"Make {counted(summary['repairs'], 'repair')} to bring back "
            f"{counted(summary['connected'], 'customer')}."
        )
    else:
        text = " ".join(_to_build(layers, summary))
    return text + (f" {_result(summary)}." if summary.get("mean_time") is not None else "")


def _to_build(layers: Figures, summary: Figures) -> Iterator[str]:
    links, claim = layers["links"], summary.get("protection")
    backups = links[links["kind"] == "backup"]
    cost, metres = (
        summary["cost"] - backups["cost"].sum(),
        summary["length_m"] - backups["length_m"].sum(),
    )
    if summary["connected"]:
        sites = f" and {counted(summary['sites'], 'site')}" if summary.get("sites") else ""
        whole = rounded(cost + fixed_cost_of(summary))
        gain = summary["profit"] + backups["cost"].sum()
        outcome = f", with a {'profit' if gain >= 0 else 'loss'} of {rounded(abs(gain))}" * (
            "npv" in summary
        )
        yield (
            f"Connect {summary['connected']:,} of {counted(summary['customers'], 'customer')} by "
            f"{length(metres)} of new route{sites}, for {whole}{outcome}."
        )
    elif not claim and _saves_fixed_cost(summary):
        fixed = rounded(summary["settings"]["fixed_cost"])
        yield f"Build nothing: no plan was found that earns back the fixed cost of {fixed}."
    elif not claim:
        yield "Build nothing: no customer is worth connecting, or within reach."
    if claim:
        spent = (
            f"With {length(backups['length_m'].sum())} of backups for "
            f"{rounded(backups['cost'].sum())}"
        )
        yield f"{spent if len(backups) else 'With no backups'}, {_surviving(claim)}."


def _saves_fixed_cost(summary: Figures) -> bool:
    return "npv" in summary and fixed_cost_of(summary) < summary["settings"].get("fixed_cost", 0)


def _surviving(claim: Figures) -> str:
    return (
        f"{claim['protected']:,} of {claim['to_protect']:,} {claim['counting']} survive any one "
        f"{claim['against']} failure"
    )


def _tally(kinds: Any) -> str:
    return ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in kinds.value_counts().items())


def _revision(summary: Figures) -> Rows:
    if revision := summary.get("revision"):

        def by(change: float, less: str = "less") -> str:
            return f"{amount(abs(round(change, 2)))} {'more' if change >= 0 else less}"

        cause = (
            "The edits cost" if revision["same_inputs"] else "Against the earlier plan, it costs"
        )
        if revision.get("built"):
            cause = "Leaving out what is built, it costs"
        text = f"{cause} {by(revision['cost_change'])}"
        if "npv" in summary and revision.get("profit_change") is not None:
            text += f", for {by(revision['profit_change'])} profit"
        if change := revision["connected_change"]:
            text += f", with {by(change, 'fewer')} customer(s)"
        unchanged = (
            f"{math.floor(1000 * revision['unchanged'] + 1e-6) / 10:g} % of the route is as it was"
        )
        lost = f", of which {len(revision['unmatched']):,} could not be matched" * bool(
            revision["unmatched"]
        )
        yield "Revision", f"{text}. {unchanged}. {counted(revision['locks'], 'lock')}{lost}"


def _work(layers: Figures, summary: Figures) -> Rows:
    if len(layers.get("customers", ())):
        estimated = ". Their demand is only estimated" * bool(summary.get("demand_estimated"))
        yield "Customers", _tally(layers["customers"]["status"]) + estimated
    if "cost" in summary:
        new = (
            layers["links"][layers["links"]["kind"] != "existing"].groupby("kind")["length_m"].sum()
        )
        parts = [
            f"{length(metres)} {kind}" for kind, metres in new.sort_values(ascending=False).items()
        ]
        yield "New work", ", ".join(parts) or "None"
        each, fixed = summary.get("cost_per_customer"), fixed_cost_of(summary)
        text = amount(summary["cost"]) + (f" and {amount(fixed)} fixed" if fixed else "")
        yield "Cost", text + (f", or {amount(each)} per customer" if each else "")
    if summary.get("running_cost"):
        capital, running = (amount(summary[f"{key}_cost"]) for key in ("capital", "running"))
        yield (
            "Of which",
            f"{capital} to build, and {running} to run for {summary['settings']['years']} years",
        )
    if len(layers.get("sites", ())):
        feeder = f", on {length(summary['feeder_m'])} of feeder" * bool(summary.get("feeder_m"))
        sizes = layers["sites"]["size"].value_counts()
        yield "Sites", ", ".join(f"{n:,} × {size}" for size, n in sizes.items()) + feeder
    if summary.get("cost_per_home_passed"):
        homes = [
            f"{summary[f'homes_{key}']:,.0f} {key} at {amount(summary[f'cost_per_home_{key}'])} each"
            for key in ("passed", "connected")
            if summary[f"homes_{key}"]
        ]
        yield "Homes", ", and ".join(homes)
    if summary.get("longest_path_m") and summary.get("median_path_m") is not None:
        median, longest = (length(summary[f"{key}_path_m"]) for key in ("median", "longest"))
        yield "Paths", f"{median} to the median customer, and {longest} to the furthest"


def _physics(figures: Figures) -> Rows:
    if "worst_voltage_drop" in figures:
        drop, loading = (100 * figures[f"worst_{key}"] for key in ("voltage_drop", "loading"))
        yield "Voltage", f"{drop:.1f} % lost at worst, with cables up to {loading:.0f} % loaded"
    if figures.get("least_pressure_m") is not None:
        text = (
            "{least_pressure_m:,.1f} m at worst at the peak, and up to {greatest_pressure_m:,.1f} "
            "m at night"
        )
        text += "; {least_fire_pressure_m:,.1f} m during a fire" * (
            "least_fire_pressure_m" in figures
        )
        yield "Pressure", text.format(**figures)
    if figures.get("heat_sold_kwh") and figures["heat_density"] is not None:
        sold, lost, pumping = (
            figures[key] / 1000 for key in ("heat_sold_kwh", "heat_loss_kwh", "pumping_kwh")
        )
        density = f"{figures['heat_density']:.2f} MWh for each metre of trench"
        losses = f"{lost:,.0f} MWh lost, or {share(lost / (sold + lost))}"
        yield "Heat", f"{sold:,.0f} MWh sold a year, or {density}; {losses}"
        yield "Pump", f"{figures['pump_head_m']:,.0f} m of head, and {amount(pumping)} MWh a year"
        saved = figures["emissions_saved_t"]
        way = "less" if saved >= 0 else "more"
        against = f"{abs(saved):,.0f} t {way} than the buildings' own heating"
        yield "Emissions", f"{figures['emissions_t']:,.0f} t of CO2 a year, which is {against}"
        yield "Levelised", f"{1000 * figures['levelised_cost']:,.1f} for each MWh sold"


def _worth(summary: Figures) -> Rows:
    if "standalone_cost" in summary:
        alone, whole = (
            summary["standalone_cost"],
            summary["cost"] + fixed_cost_of(summary),
        )
        yield (
            "Own supply",
            f"{amount(alone)} for those not connected, so {amount(alone + whole)} in all",
        )
    if "npv" in summary:
        text = f"{amount(summary['value'])}, for an NPV of {amount(summary['npv'])}"
        if summary.get("irr") is not None:
            text += f"; IRR {100 * summary['irr']:.1f} %"
        if summary.get("yearly_revenue"):
            years = summary["payback_years"]
            late = years is None or years > summary["settings"].get("years", math.inf)
            text += ", payback never" if late else f", payback in {years:.1f} years"
        yield "Value", text


def _protection(claim: Figures | None) -> Rows:
    if claim:
        weak = f"{claim['weak_points_before']:,} weak points before, {claim['weak_points_after']:,} after"
        yield "Protection", f"{_surviving(claim)}; {weak}"
        if "budget" in claim:
            yield (
                "Budget",
                f"{amount(claim['cost'])} of {amount(claim['budget'])} spent, for the most by "
                f"{claim['weight']}",
            )
        if claim.get("share_served") is not None:
            through = f"{math.floor(1000 * claim['share_served'] + 1e-6) / 10:g} % of the demand"
            yield "Worst case", f"{through} gets through when {claim['worst_failure']} fails"


def _schedule(summary: Figures) -> Rows:
    if "phases" in summary:
        finish = f", ending on {summary['end_date']}" if summary.get("end_date") else ""
        yield "Schedule", f"{summary['phases']} phase(s), {summary['crews']} crew(s){finish}"
    if "packages" in summary:
        more = summary["objective"] / summary["free_waiting"] - 1 if summary["free_waiting"] else 0
        waits = (
            f"Customers wait {share(abs(more))} {'longer' if more >= 0 else 'less'} than in the "
            "free order"
        )
        moves = (
            f"crews move {length(summary['moved_m'])} in place of {length(summary['free_moved_m'])}"
        )
        yield (
            "Packages",
            f"{summary['packages']:,}, by {summary['settings']['by']}. {waits}, and {moves}",
        )
    if "repairs" in summary:
        done = (
            f"{summary['repairs']:,} of {summary['damaged']:,} damaged links, by "
            f"{summary['crews']} crew(s)"
        )
        way = (
            f", with {amount(summary['travel_time'])} spent on the way"
            if "travel_time" in summary
            else ""
        )
        yield "Repairs", f"{done}, finished at time {amount(summary['finish_time'])}{way}"
        if summary["objective"]:
            ratio = summary["nearest_first"] / summary["objective"]
            yield (
                "Compared",
                f"Nearest first would leave customers without supply {ratio:.3g} times as long",
            )
    if "problem" in summary:
        yield (
            "Patrol",
            f"{summary['problem']} on {length(summary['network_m'])}, in {summary['parts']} part(s)",
        )
