"""Backups and sizes together, so that the limits hold after any one failure of a link."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.layer import Layer
from geonet.arrays import Mask
from geonet.errors import InputError
from geonet.plan.backups import as_calculated
from geonet.plan.plan import Plan
from geonet.plan.totals import own_costs
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.assembly import assemble
from geonet.planning.outputs.surroundings import surroundings
from geonet.planning.protect.holding import start
from geonet.planning.protect.holding.layers import lay_out_held
from geonet.planning.protect.holding.solving import held
from geonet.planning.protect.start import plan_alone, without_backups
from geonet.planning.reinforce.question import Verdict, WorkQuestion
from geonet.settings.config import Settings
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Limits

log = logging.getLogger("geonet")

_COVERS = "Any backups along spare streets that keep --separation, and any second cables and sizes."


def hold_limits(source: Any, settings: Settings, inputs: Inputs, limits: Limits) -> Plan:
    if settings.backups.budget is not None or settings.objective.budget is not None:
        raise InputError("--hold-limits covers every failure that it can, so leave out the budget.")
    earlier = None if source is None else _calculable(plan_alone(source, settings.passed))
    begun = (
        start.of_plan(earlier, settings, inputs) if earlier else start.of_plant(settings, inputs)
    )
    studied, prospect, terms, settings, obstacles = begun
    with limits.start() as clock:
        question = WorkQuestion(Verdict.of(studied, settings, clock), prospect, terms, settings)
        found = held(question, _critical(begun, earlier), clock)
        layers, figures = lay_out_held(found, earlier, inputs.problems, clock)
        own = float(own_costs(layers["customers"]).sum())
        cost = figures["cost"] + own
        bound = cost if found.bound + own >= cost * (1 - 1e-9) else found.bound + own
        figures |= clock.result(cost, bound).figures() | {"cost": cost}
    layers |= surroundings(obstacles, layers["links"], layers["nodes"]) if obstacles else {}
    figures |= {"goal": "whole_cost", "bound_covers": _COVERS}
    limited = {name: getattr(settings.physics, name) for name in figures["limits"]}
    record: dict[str, Any] = {**settings.record, **limited}
    return assemble(layers, figures, replace(settings, record=record), inputs.credits)


def _calculable(plan: Plan) -> Plan:
    """Without any earlier backups."""
    if "work" in plan.summary:
        return plan if "protection" not in plan.summary else as_calculated(plan)
    if not (plan.summary.get("catalogue", {}).get("utility") or {}).get("figures"):
        raise InputError(
            "--hold-limits needs a plan for power, water or heat, with its physical figures. Without "
            "it, `share_served` in `failures` says what gets through."
        )
    if "sites" in plan.layers:
        raise InputError(
            "--hold-limits cannot yet size the feeder of a plan with --sites. Without it, `protect` "
            "rings the feeder, and says what gets through."
        )
    bare = without_backups(plan)
    if bare.links["kind"].eq("existing").any():
        log.warning(
            "The plan's existing plant has no physical figures, and is taken to lose nothing."
        )
    return bare


def _critical(begun: start.Unprotected, earlier: Plan | None) -> Mask:
    """By the prospect's nodes. Where nothing is drawn, all of them count."""
    model, field = begun.prospect.model, begun.settings.backups.critical
    loads = model.loads[model.loads["role"] == "load"]
    if field is None:
        return mask_of(len(model.nodes), loads["node"]) if len(loads) else model.fed()
    given = begun.studied.customers
    table: pd.DataFrame | None = earlier.customers if earlier else given and given.table
    if table is None:
        raise InputError("--critical names a field of the customers, so it needs --customers.")
    layer = Layer(table, "the customers")
    marked = table["customer_id"][layer.flags(layer.find(f"input_{field}") or field, "--critical")]
    return mask_of(len(model.nodes), loads["node"][np.isin(loads["model_id"], marked.astype(str))])
