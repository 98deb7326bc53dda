"""A run's layers and figures as a plan, with what earlier runs on it have said."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from geonet import __version__
from geonet.network.build import Network
from geonet.plan.cash_flow import cash_flow
from geonet.plan.ownership import carried_over, record_of
from geonet.plan.plan import Plan
from geonet.plan.schema import FORMAT_VERSION
from geonet.plan.seals import seals
from geonet.plan.totals import quantities, totals
from geonet.settings.config import Settings
from geonet.settings.options import COMMANDS

log = logging.getLogger("geonet")

_LASTING = (
    "protection",
    "fixed_cost_paid",
    "excluded",
    "unfed_plant",
    "catalogue",
    "median_path_m",
    "longest_path_m",
    "physics",
    "standalone_cost",
    "demand_estimated",
    "recipe",
    "start",
    "revision",
    "edited",
)
_RUN_FIGURES = ("status", "objective", "bound", "gap", "seconds", "goal")


def assemble(
    layers: dict[str, pd.DataFrame],
    figures: Mapping[str, Any],
    settings: Settings,
    credits: Iterable[str | None] = (),
    earlier: Plan | None = None,
) -> Plan:
    command, before = settings.command, earlier.summary if earlier else {}
    record = _record(settings, earlier)
    runs = dict(before.get("earlier", {}))
    if "command" in before:
        runs[before["command"]] = {key: before.get(key) for key in _RUN_FIGURES}
        runs[before["command"]] |= {"objective": None} if "faults" in before else {}
    runs = {name: run for name, run in runs.items() if name not in (command, "sequence")}
    summary, lasting = dict(figures), {key: before[key] for key in _LASTING if key in before}
    if command in ("design", "protect", "sequence"):
        terms = lasting | summary | {"settings": record}
        summary |= totals(layers, terms)
        layers = {name: layer for name, layer in layers.items() if name != "cash_flow"}
        layers |= quantities(layers) | cash_flow(layers, terms)
    summary |= {key: figure for key, figure in lasting.items() if key not in summary}
    credit = "; ".join(sorted(filter(None, {*credits, before.get("credit")})))
    summary |= {"command": command, "credit": credit or None, "settings": record, "earlier": runs}
    summary |= {"geonet_version": __version__, "format_version": FORMAT_VERSION}
    layers, lost = carried_over(earlier.layers, layers) if earlier else (layers, [])
    for name in lost:
        log.warning(f"Some rows of `{name}` are gone, and with them what you had noted there.")
    summary["columns"] = record_of(layers)
    plan = Plan(layers, summary | {"seals": seals(layers, summary)})
    plan._continues = earlier._continues if earlier and not lost else None
    return plan


def plant_warnings(network: Network) -> dict[str, str]:
    """The figure by which later commands know that some plant has no source, and say so again."""
    return {"unfed_plant": " ".join(network.warnings)} if network.warnings else {}


def _record(settings: Settings, earlier: Plan | None) -> dict[str, Any]:
    if earlier is None:
        return dict(settings.record)
    # What a command could have used to make the earlier plan is that plan's to say.
    own = set(COMMANDS[settings.command]) - set(COMMANDS["design"])
    before = earlier.summary.get("settings", {})
    kept = {key: value for key, value in before.items() if key not in own}
    return kept | {key: value for key, value in settings.record.items() if key in own}
