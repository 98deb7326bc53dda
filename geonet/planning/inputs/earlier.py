"""An earlier plan as an input: how far it is trusted, and its links as a graph for the solvers."""

import copy
import logging
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Ints
from geonet.errors import InputError
from geonet.network.problems import Problems
from geonet.plan.ownership import set_apart
from geonet.plan.plan import Plan, as_plan
from geonet.plan.schema import LAYERS
from geonet.plan.totals import fixed_cost_due, quantities, totals
from geonet.solvers.core.graph import Graph
from geonet.verify.check import faults_by_topic

log = logging.getLogger("geonet")

MOST_FAULTS = 200
# The figures, layers and columns that a fault under each topic puts in doubt.
_CLAIMS = {
    "any": "seals revision frontier backup_frontier cash_flow standalone_cost least_size_gap",
    "loads": "median_path_m longest_path_m",
    "protection": "protection failures critical protected",
    "physics": "physics voltage_drop loading pressure_m fire_pressure_m velocity heat_loss_kw "
    "heat_density pump_head_m feeder_drop",
    "order": "phases mean_time finish_time end_date packages repairs phase crew connection_time",
}


def vertices_of(plan: Plan, live_plant: bool) -> Ints:
    """The vertex of each node id, which is 0 for supply. With `live_plant`, all existing plant
    counts as supply.
    """
    links, nodes = plan.links, plan.nodes
    streets = plan.layers.get("streets", links)
    highest = max(
        np.max(ids.to_numpy(int), initial=0)
        for ids in (nodes["node_id"], streets["from_node"], streets["to_node"])
    )
    vertex = np.arange(highest + 1)
    vertex[nodes["node_id"][nodes["supply"].notna()].to_numpy(int)] = 0
    if live_plant:
        vertex[links[links["kind"] == "existing"][["from_node", "to_node"]].to_numpy(int)] = 0
    return vertex


def graph_of(links: pd.DataFrame, vertex: Ints, column: str) -> Graph:
    ends = vertex[links["from_node"].to_numpy(int)], vertex[links["to_node"].to_numpy(int)]
    return Graph.of(len(vertex), *ends, links[column])


def _is_untouched(source: Any, plan: Plan) -> bool:
    """Only a file notes its edits, and one of the first release, which has no seals, does not."""
    return (
        not isinstance(source, Plan) and "seals" in plan.summary and not plan.summary.get("edited")
    )


def _faults_of(plan: Plan) -> dict[str, list[str]]:
    return {topic: faults for topic, faults in faults_by_topic(plan).items() if faults}


def _refusal(lead: str, fault: str) -> InputError:
    return InputError(f"{lead} {fault} Run `geonet check` for all faults, and mend them.")


def truthful(source: Any, command: str) -> Plan:
    """The plan at `source`, less any claim that an edit may have made false."""
    read = as_plan(source, command)
    plan = copy.copy(read)
    plan.layers = set_apart(read.layers, read.summary, quietly=command in ("report", "compare"))
    plan.layers.setdefault(
        "problems", Problems().frame(getattr(plan.layers.get("links"), "crs", None))
    )
    if _is_untouched(source, plan) or not (found := _faults_of(plan)):
        return plan
    if fatal := found.get("layers") or (
        command in ("protect", "sequence") and found.get("connection")
    ):
        raise _refusal("The plan is damaged.", fatal[0])
    faults = [fault for own in found.values() for fault in own]
    log.warning(
        f"The plan has been edited, and `geonet check` finds {len(faults):,} fault(s) in it, so its "
        f"bound and what else they touch are left out. {faults[0]}"
    )
    plan.summary = _without_claims(plan, found.keys()) | {"faults": faults[:MOST_FAULTS]}
    return plan


def _without_claims(plan: Plan, topics: Collection[str]) -> dict[str, Any]:
    """Also takes them out of the plan's layers."""
    doubted: dict[str, Any] = {"status": "heuristic", "bound": None, "gap": None}
    claims = [_CLAIMS[topic] for topic in ("any", *topics) if topic in _CLAIMS]
    names = {name for own in claims for name in own.split()}
    summary = {key: value for key, value in plan.summary.items() if key not in names} | doubted
    summary["earlier"] = {
        name: run | doubted | {"objective": None} for name, run in summary["earlier"].items()
    }
    plan.layers = {
        name: layer.drop(
            columns=[own for own in LAYERS[name].names() if own in names], errors="ignore"
        )
        if name in LAYERS
        else layer
        for name, layer in plan.layers.items()
        if name not in names
    }
    if "cost" in summary:
        if "fixed_cost_paid" in summary:
            summary["fixed_cost_paid"] = fixed_cost_due(plan.layers, plan.summary)
        summary |= totals(plan.layers, summary)
        plan.layers |= quantities(plan.layers)
    return summary


def usable(source: Any, command: str) -> Plan:
    """The plan at `source`, if `command` can build on it."""
    plan = truthful(source, command)
    if "cost" not in plan.summary:
        raise InputError(
            f"`{command}` needs a plan from `design` or `protect`, not from "
            f"`{plan.summary.get('command')}`."
        )
    if warning := plan.summary.get("unfed_plant"):
        log.warning(warning)
    _warn_of_backups(plan, command)
    return plan


def _warn_of_backups(plan: Plan, command: str) -> None:
    if command != "protect" and "work" in plan.summary and (plan.links["kind"] == "backup").any():
        log.warning(f"Backups are no part of a calculated network, so `{command}` leaves them out.")


def sound(source: Any, command: str) -> Plan:
    """Refuse a plan that says something false, since `command` would say it again."""
    read = as_plan(source, command)
    plan = Plan(set_apart(read.layers, read.summary, quietly=True), read.summary, read.path)
    for faults in _faults_of(plan).values():
        raise _refusal(f"`{command}` needs a sound plan.", faults[0])
    _warn_of_backups(plan, command)
    return plan
