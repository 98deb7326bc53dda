"""The plan that backups are added to: an earlier one without its backups, or one of plant."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from geonet.errors import InputError
from geonet.network.build import existing_network
from geonet.plan.feeder import SHARED, feeder_plan
from geonet.plan.ownership import commands_of, record_of
from geonet.plan.plan import Plan
from geonet.plan.schema import without_work_of
from geonet.planning.inputs.earlier import usable
from geonet.planning.inputs.existing import leave_out, no_customers, survey, too_far
from geonet.planning.inputs.layers import Inputs
from geonet.planning.inputs.town import read_streets
from geonet.planning.outputs.assembly import plant_warnings
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.outputs.layout import lay_out
from geonet.planning.outputs.switched import with_open_lines
from geonet.planning.protect.backup_sizes import unsized
from geonet.settings.config import Settings
from geonet.settings.options import COMMANDS, HELD, flag
from geonet.solvers.model.simultaneity import Demands
from geonet.utilities.kinds import utility_for

log = logging.getLogger("geonet")

_WITH_A_PLAN = (
    "against",
    "max_branch",
    "critical",
    "separation",
    "budget",
    "backup_budget",
    "hold_limits",
    *HELD,
    *COMMANDS["sequence"],
)
_OWN_PROBLEMS = ("dead_end", "source_lead")


def plan_of_plant(settings: Settings, inputs: Inputs) -> Plan:
    if not settings.supply.plant:
        raise InputError("Give `protect` a plan, or --plant with --source and --streets.")
    town, customers = survey(settings, inputs, read_streets(settings, inputs))
    problems, crs = inputs.problems, town.ground.crs
    served = np.empty(0, int) if customers is None else np.flatnonzero(customers.open)
    places = np.empty(0, object) if customers is None else customers.outlines(served)
    network = existing_network(town, settings.routes, problems, places)
    served = served[network.attached]
    table = no_customers(crs) if customers is None else customers.table
    demands = Demands(served, np.empty(0), served, served)
    if customers is not None:
        demands = customers.demands(served, network.attached_node)
    catalogue = Catalogue.of(settings)
    layout = lay_out(network, served[:0], demands, catalogue, problems)
    table.loc[served, "node_id"] = layout.node_id
    # Plant that no source feeds is not supply here: it is just cut off.
    nodes = layout.layers["nodes"]
    unfed = (nodes["supply"] == "plant").to_numpy()
    nodes.loc[unfed, ["kind", "supply"]] = "junction", None
    if customers is not None:
        customers.decide(served, "already_served")
        far = np.flatnonzero(customers.open)
        leave_out(customers, far, too_far(settings.routes.max_drop), problems)
        dry = np.flatnonzero(table["node_id"].isin(nodes["node_id"][unfed]))
        leave_out(customers, dry, "No source feeds the plant beside it.", problems)
    layers = with_open_lines(layout.layers, network, bool(inputs.models)) | {
        "customers": table,
        "problems": problems.frame(crs),
    }
    utility = utility_for(settings.tables.utility, settings.physics)
    kept = catalogue.kept() | (utility.kept(with_sites=False) if utility else {})
    return Plan(layers, plant_warnings(network) | {"catalogue": kept, "columns": record_of(layers)})


def plan_alone(source: Any, passed: frozenset[str]) -> Plan:
    if unused := sorted(passed - set(_WITH_A_PLAN)):
        raise InputError(
            f"A plan has its own streets, costs and customers, so {flag(unused[0])} cannot be "
            "used with one."
        )
    return usable(source, "protect")


def earlier_plan(source: Any, passed: frozenset[str]) -> Plan:
    plan = plan_alone(source, passed)
    if "held" in plan.summary:
        raise InputError(
            "The plan has its backups, from --hold-limits. Protect the plan before that."
        )
    if "work" in plan.summary and "design" not in commands_of(plan.summary):
        raise InputError(
            "A plan from `reinforce` has no spare streets for backups. To protect the network that it "
            "leaves, give the plan as --plant, with --streets."
        )
    if "streets" not in plan.layers:
        raise InputError(
            "The plan has lost its `streets` layer, along which backups run. Run `design` again."
        )
    return plan


def without_backups(plan: Plan) -> Plan:
    """The plan as `design` left it, so that protecting it again starts afresh."""
    if "build_order" in plan.links:
        log.warning(
            "The plan's build order no longer holds, and was removed. Run `sequence` again."
        )
    layers = without_work_of("sequence", plan.layers)
    links, nodes = layers["links"], layers["nodes"]
    layers.pop("failures", None)
    layers.pop("backup_frontier", None)
    old = links["kind"] == "backup"
    if old.any():
        sized = feeder_plan(plan) if "sites" in layers else plan
        spare = sized.links[(sized.links["kind"] == "backup") & (sized.links["built_as"] != SHARED)]
        spare = unsized(spare, Catalogue.for_backups(sized.summary.get("catalogue", {})))
        spare = spare.assign(kind=spare["built_as"]).reindex(columns=layers["streets"].columns)
        layers["streets"] = pd.concat([layers["streets"], spare], ignore_index=True)
        layers["links"] = links = links[~old].drop(columns="built_as")
        used = nodes["node_id"].isin(np.append(links["from_node"], links["to_node"]))
        layers["nodes"] = nodes[used | nodes["supply"].notna()]
    if "sites" in layers:
        layers["sites"] = layers["sites"].drop(columns=["critical", "protected"], errors="ignore")
    layers["problems"] = plan.problems[~plan.problems["kind"].isin(_OWN_PROBLEMS)]
    return Plan(layers, plan.summary)
