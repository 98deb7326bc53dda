"""A study's figures in words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from geonet.exporters.words import amount, counted, length
from geonet.settings.load_cases import LoadCase

Rows = Iterator[tuple[str, str]]
Figures = Mapping[str, Any]

# Each limit's heading, and how a figure of it is written.
LIMITS = {
    "collapse": ("Islands whose voltage collapses", ""),
    "max_loading": ("Overloaded", "{:.0%}"),
    "min_voltage": ("Voltage too low", "{:.3f} pu"),
    "max_voltage": ("Voltage too high", "{:.3f} pu"),
    "max_voltage_drop": ("Too much voltage lost", "{:.1%}"),
    "min_pressure": ("Pressure too low", "{:.1f} m"),
    "max_pressure": ("Pressure too high", "{:.1f} m"),
    "fire_flow": ("Too little fire flow", "{:.1f} l/s"),
    "max_velocity": ("Flow too fast", "{:.2f} m/s"),
    "max_pump_head": ("Too much pump head needed", "{:.1f} m"),
}
UNITS = {"power": "kVA", "water": "l/s", "heat": "kW"}


def is_sound_study(summary: Figures) -> bool:
    return "study" in summary and "faults" not in summary


def figure(limit: str, value: float) -> str:
    return LIMITS[limit][1].format(value).replace("%", " %")


def breach(row: Any, cases: bool) -> str:
    """A row of `violations`."""
    if row.limit == "collapse":
        return f"Around {row.place}"
    when = f", in the case '{row.case}'" * (cases and isinstance(row.case, str))
    when += f", at hour {row.hour:.4g}" if getattr(row, "hour", math.nan) >= 0 else ""
    return f"{row.place[0].upper()}{row.place[1:]}: {figure(row.limit, row.value)}{when}"


def percent_served(share: float) -> str:
    """Never rounded up to all."""
    return f"{min(round(100 * share, 1), 99.9 if share < 1 - 1e-9 else 100):g} %"


def finding(summary: Figures) -> str:
    count, checked = summary["violations"], summary["limits"]
    if count:
        return f"The network breaks its limits at {counted(count, 'place')}"
    if not checked:
        return "Only the network's connections are checked"
    return "The network keeps its limits" + " as far as they are checked" * bool(
        summary["physics"]["unchecked_m"]
    )


def basis(summary: Figures) -> str:
    study, utility = summary["study"], summary["physics"]["utility"]
    tool = {
        "power": "Load flow by power-grid-model",
        "water": "Hydraulics by EPANET",
        "heat": "Hydraulics by EPANET",
    }
    first, count = study["cases"][0]["name"], len(study["cases"])
    cases = first if first == LoadCase().name else f"in the case '{first}'"
    cases = f"in {count} cases" if count > 1 else cases
    period = f", over {study['hours']:g} hours" * bool(study["hours"])
    is_cut_short = summary["status"] != "optimal" and "work" not in summary
    stopped = " It was stopped before the end." * is_cut_short
    period += ", with the work done" * ("work" in summary)
    return f"{tool.get(utility, 'Traced')}, {cases}{period}.{stopped}"


def _known(summary: Figures) -> Figures:
    """Where no link has figures, a voltage or a pressure is only that of supply."""
    physics = summary["physics"]
    is_blind = physics["unchecked_m"] > 0.99 * summary["network_m"]
    return (
        {key: physics[key] for key in ("utility", "worst_loading") if key in physics}
        if is_blind
        else physics
    )


def study_cards(summary: Figures) -> Iterator[tuple[str, str]]:
    physics = _known(summary)
    yield (
        "limits still broken" if "work" in summary else "limits broken",
        f"{summary['violations']:,}",
    )
    for label, key, limit in (
        ("least voltage", "least_voltage_pu", "min_voltage"),
        ("worst loading", "worst_loading", "max_loading"),
        ("least pressure", "least_pressure_m", "min_pressure"),
        ("pump head needed", "pump_head_m", "max_pump_head"),
    ):
        if physics.get(key) is not None:
            yield label, figure(limit, physics[key])
    if "share_served" in summary:
        yield "served after the worst link's failure", percent_served(summary["share_served"])


def study_rows(layers: Figures, summary: Figures) -> Rows:
    yield "Basis", basis(summary)
    links, physics, rows = layers["links"], summary["physics"], layers["violations"]
    opened = f", {int(links['open_switch'].sum()):,} of them switched off" * bool(
        links["open_switch"].any()
    )
    metres = f"{length(summary['network_m'])} in " * bool(summary["network_m"])
    yield (
        "Network",
        f"{metres}{counted(len(links), 'link')}{opened}; {counted(len(layers['nodes']), 'node')}",
    )
    yield from _extremes(layers, _known(summary))
    if summary["limits"]:
        yield (
            "Limits",
            ", ".join(
                f"{name.replace('_', ' ')} {figure(name, bound)}"
                for name, bound in summary["limits"].items()
            ),
        )
    for limit, (heading, _) in LIMITS.items():
        if len(own := rows[rows["limit"] == limit]):
            worst = breach(next(own.itertuples()), len(summary["study"]["cases"]) > 1)
            label = "Still broken" if "work" in summary else "Broken"
            yield label, f"{heading}, at {counted(len(own), 'place')}. {worst}"
    if physics["unchecked_m"]:
        yield (
            "Not checked",
            f"{length(physics['unchecked_m'])} have no physical figures, and are taken to lose nothing",
        )
    yield from _spare(layers["nodes"], UNITS.get(physics["utility"], ""))
    if "share_served" in summary:
        yield from _failures(layers["failures"], summary)
    if (
        "site_failures" in layers
        and (shares := layers["site_failures"]["share_served"]).notna().any()
    ):
        worst = layers["site_failures"]["model_id"][shares.idxmin()]
        yield (
            "Transformers",
            f"{(shares >= 1 - 1e-9).sum():,} of {len(shares):,} can fail with no loss of "
            f"supply. Without '{worst}', {percent_served(shares.min())} is served",
        )


def _extremes(layers: Figures, physics: Figures) -> Rows:
    if physics.get("least_voltage_pu") is not None:
        yield (
            "Voltage",
            "{least_voltage_pu:.3f} to {greatest_voltage_pu:.3f} pu".format(**physics)
            + f", and up to {100 * physics['worst_voltage_drop']:.1f} % below the busbar",
        )
    loaded = [
        f"{words} up to {figure('max_loading', layers[name]['loading'].max())}"
        for name, words in (
            ("links", "links"),
            ("sites", "transformers" if physics["utility"] == "power" else "sources"),
        )
        if "loading" in layers.get(name, ()) and layers[name]["loading"].notna().any()
    ]
    if loaded:
        yield "Loading", ", and ".join(loaded).capitalize()
    if physics.get("least_pressure_m") is not None:
        yield (
            "Pressure",
            "{least_pressure_m:,.1f} to {greatest_pressure_m:,.1f} m, where water is drawn".format(
                **physics
            ),
        )
    if physics.get("greatest_velocity") is not None:
        yield "Velocity", f"Up to {physics['greatest_velocity']:.2f} m/s"
    if physics.get("pump_head_m") is not None:
        yield "Pump", f"{physics['pump_head_m']:,.1f} m of head for the worst customer"
    elif "pump_head_m" in layers["links"]:
        yield "Pumps", f"They lift up to {layers['links']['pump_head_m'].max():,.1f} m"


def _spare(nodes: Any, unit: str) -> Rows:
    for column, label, own in (("spare", "Spare", unit), ("spare_generation", "Generation", "kW")):
        if column in nodes and len(known := nodes[column].dropna()):
            median, least = (amount(float(f"{value:.3g}")) for value in known.quantile([0.5, 0]))
            words = f"{median} {own} more at the median node, and {least} at the least"
            counts = nodes[f"{column}_limited_by"].value_counts()
            if len(counts) and counts.iloc[0] >= len(known) / 50:  # Else it is no bottleneck.
                words += f". The limit of {counted(counts.iloc[0], 'node')} is {counts.index[0]}"
            yield label, words


def _failures(rows: Any, summary: Figures) -> Rows:
    rows = rows[rows["share_served"].notna()]
    whole, switched = rows["share_served"] >= 1 - 1e-9, rows["switching"].notna()
    outcomes = {
        "can fail with no loss of supply": whole & ~switched,
        "can fail with no loss once switched": whole & switched,
        "leave some demand unserved": ~whole,
    }
    counts = [f"{own.sum():,} {words}" for words, own in outcomes.items() if own.any()]
    yield "Failures", f"Of {counted(len(rows), 'link')}, {'; '.join(counts) or 'none was tried'}"
    if not whole.all():
        steps = rows["switching"][rows["share_served"].idxmin()]
        yield (
            "Worst case",
            (
                f"{percent_served(summary['share_served'])} of the demand is served within the limits "
                f"when {summary['worst_failure']} fails"
                + f", after: {steps}"
                * isinstance(steps, str)
            ),
        )
