"""Which backup routes let every customer survive one failure."""

import logging
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Ints, Mask
from geonet.errors import InputError
from geonet.planning.existing import leave_out, no_customers, survey, too_far
from geonet.planning.inputs import Inputs
from geonet.planning.layout import lay_out
from geonet.planning.plan import Plan, as_plan
from geonet.planning.sequence import without_order
from geonet.planning.topology import check_usable, graph_of, vertices_of
from geonet.planning.trenches import holds_plant
from geonet.planning.weak_points import exposed_vertices, failure_layer, losses, report_unmet
from geonet.settings.config import Settings
from geonet.settings.options import COMMANDS, flag
from geonet.settings.tables import Tables
from geonet.solvers.augmentation.protection import Protection
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Limits

log = logging.getLogger("geonet")

_WITH_A_PLAN = ("against", "max_branch", "critical", "separation", *COMMANDS["sequence"])
_OWN_PROBLEMS = ("dead_end", "source_lead")


def protect(source: Any, settings: Settings, limits: Limits) -> Plan:
    plan = _plan_of_plant(settings) if source is None else _without_backups(source, settings)
    vertex = vertices_of(plan, live_plant=False)
    links, streets = plan.links, plan.layers["streets"]
    routes = links[links["kind"] != "drop"].reset_index(drop=True)
    existing = np.asarray(routes.geometry.array)[routes["kind"] == "existing"]
    usable = np.flatnonzero(
        ~holds_plant(np.asarray(streets.geometry.array), existing, settings.separation)
    )
    network, spare = (
        graph_of(routes, vertex, "length_m"),
        graph_of(streets.iloc[usable], vertex, "cost"),
    )
    rows, at, demand, critical = _dependants(plan, settings, vertex)

    against_node = settings.against == "node"
    problem = Protection(
        network, spare, mask_of(network.n, at[critical]), against_node, settings.max_branch
    )
    with limits.start() as clock:
        result, route_gap = problem.solve(clock)

    chosen = usable[result.edges]
    unmet = mask_of(2 * network.n, result.uncovered).reshape(2, -1)
    unmet, problems = report_unmet(plan, problem, routes, unmet)
    exposed = exposed_vertices(problem, unmet)[at]
    after = network.plus(spare.only(result.edges))
    failures = failure_layer(
        plan, routes, problem, unmet, [losses(g, at, demand) for g in (network, after)]
    )

    customers = plan.customers.drop(columns=["protected", "critical"], errors="ignore")
    if len(rows):
        customers["critical"] = pd.Series(critical, rows, "boolean")
        customers["protected"] = pd.Series(~exposed, rows, "boolean").where(critical)
    layers = plan.layers | _with_backups(plan, chosen)
    layers |= {"customers": customers, "failures": failures, "problems": problems}
    claim = {
        "against": settings.against,
        "max_branch": settings.max_branch,
        "counting": "customers" if len(customers) else "nodes",
        "to_protect": int(critical.sum()),
        "protected": int((critical & ~exposed).sum()),
        "weak_points_before": len(failures),
        "weak_points_after": int((failures["state"] == "remains").sum()),
    }
    covers = "Any backups along the plan's spare streets, with shared trench paid once."
    figures = result.figures() | {"goal": "backup_cost", "protection": claim}
    figures |= {"bound_covers": covers, "route_gap": route_gap}
    made = Plan.assemble(
        "protect", layers, figures, settings, earlier=plan if source is not None else None
    )
    made.summary["credit"] = plan.summary.get("credit")
    return made


def _plan_of_plant(settings: Settings) -> Plan:
    if not settings.plant:
        raise InputError("Give `protect` a plan, or --plant with --source and --streets.")
    inputs = Inputs(settings)
    streets = inputs.streets()
    builder, customers = survey(inputs, streets, inputs.plant())
    served = np.empty(0, int)
    if customers is not None:
        served = np.flatnonzero(customers.open)
        served = served[builder.attach_to_plant(customers.xy[served])]
        customers.decide(served, "already_served")
        leave_out(customers, np.flatnonzero(customers.open), too_far(inputs), inputs)
    network = builder.finish()
    table = no_customers(network.ground.crs) if customers is None else customers.table
    demand = table["demand"].to_numpy()[served]
    layout = lay_out(network, served[:0], network.attached_node, demand, Tables(), inputs.problems)
    table.loc[served, "node_id"] = layout.node_id
    # Plant that no source feeds is not supply here: it is just cut off.
    nodes = layout.layers["nodes"]
    unfed = (nodes["supply"] == "plant").to_numpy()
    nodes.loc[unfed, ["kind", "supply"]] = "junction", None
    if customers is not None:
        dry = table["node_id"].isin(nodes["node_id"][unfed])
        leave_out(customers, np.flatnonzero(dry), "No source feeds the plant beside it.", inputs)
    if unfed.any():
        message = (
            f"No source feeds {unfed.sum():,} nodes of the plant. Add a --source, or raise --snap."
        )
        log.warning(message)
        inputs.problems.add("unfed_plant", message, nodes.geometry[unfed].iloc[0])
    layers = layout.layers | {
        "customers": table,
        "problems": inputs.problems.frame(network.ground.crs),
    }
    return Plan(layers, {"credit": "; ".join(sorted(inputs.credits)) or None})


def _without_backups(source: Any, settings: Settings) -> Plan:
    """The plan as `design` left it, so that protecting it again starts afresh."""
    if unused := sorted(settings.passed - set(_WITH_A_PLAN)):
        raise InputError(
            f"A plan has its own streets, costs and customers, so {flag(unused[0])} cannot be "
            "used with one."
        )
    plan = as_plan(source, "protect")
    check_usable(plan, "protect")
    if "streets" not in plan.layers:
        raise InputError(
            "The plan has lost its `streets` layer, along which backups run. Run `design` again."
        )
    if "build_order" in plan.links:
        log.warning(
            "The plan's build order no longer holds, and was removed. Run `sequence` again."
        )
    layers = without_order(plan.layers)
    links, nodes = layers["links"], layers["nodes"]
    old = links["kind"] == "backup"
    if old.any():
        spare = links[old].assign(kind=links["built_as"][old])[layers["streets"].columns]
        layers["streets"] = pd.concat([layers["streets"], spare], ignore_index=True)
        layers["links"] = links = links[~old].drop(columns="built_as")
        used = nodes["node_id"].isin(np.append(links["from_node"], links["to_node"]))
        layers["nodes"] = nodes[used | nodes["supply"].notna()]
    layers["problems"] = plan.problems[~plan.problems["kind"].isin(_OWN_PROBLEMS)]
    return Plan(layers, plan.summary)


def _dependants(
    plan: Plan, settings: Settings, vertex: Ints
) -> tuple[pd.Index, Ints, np.ndarray, Mask]:
    """The customers' rows, vertices and demands, and which are critical. Without any, the nodes."""
    customers = plan.customers
    if not len(customers):
        if settings.critical:
            raise InputError("--critical names a field of the customers, so it needs --customers.")
        graph = graph_of(plan.links, vertex, "length_m")
        at = np.flatnonzero(graph.components() == 0)[1:]
        return customers.index, at, np.ones(len(at)), np.ones(len(at), np.bool_)
    on = (
        customers["status"].isin(["connected", "already_served"]) & customers["node_id"].notna()
    ).to_numpy()
    critical = np.ones(len(customers), np.bool_)
    if settings.critical:
        layer = Layer(customers, "the plan's customers")
        critical = layer.flags(
            layer.find(f"input_{settings.critical}") or settings.critical, "--critical"
        )
    drops = plan.links[plan.links["kind"] == "drop"]
    tap = np.arange(len(vertex))
    tap[drops["to_node"].to_numpy(int)] = drops["from_node"].to_numpy(int)
    at = vertex[tap[customers["node_id"][on].to_numpy(int)]]
    return customers.index[on], at, customers["demand"].fillna(0).to_numpy()[on], critical[on]


def _with_backups(plan: Plan, chosen: Ints) -> dict[str, pd.DataFrame]:
    links, nodes, streets = plan.links, plan.nodes, plan.layers["streets"]
    if not len(chosen):
        return {}
    new = streets.iloc[chosen]
    ids = links["link_id"].max() + 1 + np.arange(len(new))
    new = new.assign(link_id=ids, built_as=new["kind"], kind="backup", customers=0, demand=0.0)
    ends = [shapely.get_point(np.asarray(new.geometry.array), end) for end in (0, -1)]
    table = {
        "node_id": np.append(new["from_node"], new["to_node"]),
        "kind": "junction",
        "supply": None,
    }
    junctions = gpd.GeoDataFrame(table, geometry=np.append(*ends), crs=links.crs)
    return {
        "links": pd.concat([links, new], ignore_index=True),
        "nodes": pd.concat([nodes, junctions]).drop_duplicates("node_id", ignore_index=True),
        "streets": streets.drop(index=streets.index[chosen]),
    }
