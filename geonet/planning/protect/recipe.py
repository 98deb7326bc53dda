"""Which backup routes let every customer survive one failure."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Ints, Mask
from geonet.errors import InputError
from geonet.plan.backups import as_routes
from geonet.plan.plan import Plan
from geonet.plan.switches import open_links
from geonet.planning.inputs.customers import homes_of
from geonet.planning.inputs.earlier import graph_of, vertices_of
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.assembly import assemble
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.outputs.switched import with_ends
from geonet.planning.protect.backup_sizes import (
    least_rate,
    sized_backups,
    warn_of_thin_links,
    with_sizes,
    worst_case,
)
from geonet.planning.protect.feeder_ring import sites_to_protect, with_ring
from geonet.planning.protect.on_plant import with_calculations
from geonet.planning.protect.spending import Purse, Spending
from geonet.planning.protect.start import earlier_plan, plan_of_plant, without_backups
from geonet.planning.protect.trenches import too_near
from geonet.planning.protect.weak_points import (
    OVERLOADS,
    exposed_vertices,
    failure_layer,
    losses,
    of_sources,
    report_unmet,
)
from geonet.settings.config import Settings
from geonet.settings.options import HELD, flag
from geonet.settings.subjects import BackupOptions
from geonet.solvers.augmentation.protection import Protection
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Limits
from geonet.solvers.core.result import Result, relative_gap
from geonet.solvers.model.simultaneity import Demands

log = logging.getLogger("geonet")

_COVERS = "Any backups along spare streets that keep --separation, at their least sizes."


class _Dependants(NamedTuple):
    """The customers on the network or, without any, its nodes."""

    rows: pd.Index
    vertex: Ints
    demand: Floats
    critical: Mask
    node: Ints  # The vertex is the same, but for all of supply being one.


class _Posed(NamedTuple):
    problem: Protection
    routes: pd.DataFrame  # The links that are the problem's network,
    usable: Ints  # and the rows of `streets` that are its spare edges.
    dependants: _Dependants
    homes: Ints


class _Protected(NamedTuple):
    layers: dict[str, pd.DataFrame]
    protected: Mask  # By dependant.
    backups: pd.DataFrame

    @property
    def cost(self) -> float:
        return float(self.backups["cost"].sum())


def protect(source: Any, settings: Settings, inputs: Inputs, limits: Limits) -> Plan:
    if settings.backups.hold_limits:
        from geonet.planning.protect.holding.recipe import hold_limits

        return hold_limits(source, settings, inputs, limits)
    for name in sorted(settings.passed.intersection(HELD)):
        raise InputError(
            f"{flag(name)} counts only with --hold-limits. Give that, or leave it out."
        )
    earlier = None if source is None else earlier_plan(source, settings.passed)
    plan = without_backups(as_routes(earlier)) if earlier else plan_of_plant(settings, inputs)
    field, purse = settings.backups.critical, Purse.of(settings, plan)
    if "sites" in plan.layers:
        feeder = sites_to_protect(plan, _marked(plan.customers, field) if field else None)
        ringed, figures = _backed_up(feeder, settings, field and "critical", purse, limits)
        layers = with_ring(plan, ringed, figures["protection"])
    else:
        layers, figures = _backed_up(plan, settings, field, purse, limits)
    if earlier and "work" in earlier.summary:
        layers, figures = with_calculations(earlier, layers, figures)
    return assemble(
        layers, figures | ({} if earlier else plan.summary), settings, inputs.credits, earlier
    )


def _backed_up(
    plan: Plan, settings: Settings, critical: str | None, purse: Purse | None, limits: Limits
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    catalogue = Catalogue.for_backups(plan.summary.get("catalogue", {}))
    posed, sized = _pose(plan, settings, critical, catalogue), _has_capacities(plan, catalogue)
    dependants, rated = posed.dependants, "capacity" in plan.links or "capacity" in plan.nodes
    fed = dependants.demand[posed.problem.terminal[dependants.vertex]].sum()

    def outcome(result: Result, hopeless: Ints) -> _Protected:
        layers, protected = _outcome(plan, posed, result, hopeless, sized and rated)
        backups = plan.layers["streets"].iloc[posed.usable[result.edges]]
        if sized:
            backups = _sized(plan, posed, result, backups, layers["failures"], catalogue)
            rows, share = layers["failures"], fed / (dependants.demand.sum() or np.inf)
            harmless = (rows["state"] == OVERLOADS) & (rows["share_served"] >= share - 1e-9)
            layers["failures"] = rows[~harmless].reset_index(drop=True)
        elif catalogue.sizes:  # No load is known, so each has the least size.
            backups = with_sizes(backups, np.zeros(len(backups)), catalogue)
        return _Protected(layers, protected, backups)

    with limits.start() as clock:
        figures: dict[str, Any]
        if purse:
            spending = Spending(
                purse, posed.problem, posed.routes, *dependants[:2], dependants.critical
            )
            result = spending.solve(lambda *found: outcome(*found).cost, clock)
            hopeless, figures = spending.hopeless, {"goal": "protected"}
        else:
            result, route_gap = posed.problem.solve(clock)
            hopeless, figures = result.uncovered, {"goal": "backup_cost", "route_gap": route_gap}
    found = outcome(result, hopeless)
    claim = _claim(plan, found.layers, dependants.critical, found.protected, settings.backups)
    if sized:
        claim |= worst_case(failures := found.layers["failures"])
        warn_of_thin_links(failures, fed, dependants.demand.sum())
        result = result if purse else _at_cost(result, found.cost, clock.gap)
    layers = plan.layers | _with_backups(plan, found.backups) | found.layers
    if purse:
        claim |= {"budget": purse.budget, "weight": purse.by, "cost": found.cost}
        layers["backup_frontier"] = spending.table(result)
    return layers, result.figures() | figures | {"protection": claim, "bound_covers": _COVERS}


def _pose(plan: Plan, settings: Settings, critical: str | None, catalogue: Catalogue) -> _Posed:
    options = settings.backups
    vertex, streets = vertices_of(plan, live_plant=False), plan.layers["streets"]
    routes = plan.links.assign(open_switch=open_links(plan))[plan.links["kind"] != "drop"]
    routes = routes.sort_values("open_switch", kind="stable", ignore_index=True)
    shared = too_near(
        graph_of(streets, np.arange(len(vertex)), "length_m"),
        np.asarray(streets.geometry.array),
        np.asarray(routes.geometry.array),
        (routes["kind"] == "existing").to_numpy(),
        options.separation,
    )
    shared |= (
        streets.reindex(columns=["lock"])["lock"].eq("forbid").to_numpy(bool)
        | (streets["kind"] == "drop").to_numpy()
    )
    if not _counts_on_plant(plan):
        stray = plan.nodes["node_id"][plan.nodes["supply"] == "plant"].to_numpy(int)
        vertex[stray] = stray
    # Backups never lean on what no source feeds.
    graph = graph_of(routes, vertex, "length_m")
    routes = routes[graph.components()[graph.tail] == 0].reset_index(drop=True)
    dependants = _dependants(plan, critical, vertex)
    units = plan.summary.get("settings", settings.record).get("units") is not None and len(
        dependants.rows
    )
    homes = homes_of(
        plan.customers["units"][dependants.rows].to_numpy(float)
        if units
        else 1 + 0 * dependants.demand
    )
    at_least = streets["cost"] + streets["length_m"] * least_rate(catalogue)
    problem = Protection(
        graph_of(routes, vertex, "length_m"),
        graph_of(streets[~shared].assign(cost=at_least[~shared]), vertex, "cost"),
        mask_of(len(vertex), dependants.vertex[dependants.critical]),
        options.against == "node",
        options.max_branch,
    )
    return _Posed(problem, routes, np.flatnonzero(~shared), dependants, homes)


def _counts_on_plant(plan: Plan) -> bool:
    """Plant is supply in itself only where it was given without any source."""
    return not (plan.summary.get("unfed_plant") or plan.summary.get("settings", {}).get("source"))


def _marked(customers: pd.DataFrame, field: str) -> Mask:
    layer = Layer(customers, "the plan's customers")
    return layer.flags(layer.find(f"input_{field}") or field, "--critical")


def _dependants(plan: Plan, field: str | None, vertex: Ints) -> _Dependants:
    customers = plan.customers
    if not len(customers):
        if field:
            raise InputError("--critical names a field of the customers, so it needs --customers.")
        graph = graph_of(plan.links, vertex, "length_m")
        at = np.flatnonzero(graph.components() == 0)[1:]
        return _Dependants(customers.index, at, np.ones(len(at)), np.ones(len(at), np.bool_), at)
    on = (
        customers["status"].isin(["connected", "already_served"]) & customers["node_id"].notna()
    ).to_numpy()
    critical = _marked(customers, field) if field else np.ones(len(customers), np.bool_)
    drops = plan.links[plan.links["kind"] == "drop"]
    tap = np.arange(len(vertex))
    tap[drops["to_node"].to_numpy(int)] = drops["from_node"].to_numpy(int)
    at = tap[customers["node_id"][on].to_numpy(int)]
    demand = customers["demand"].fillna(0).to_numpy()
    return _Dependants(customers.index[on], vertex[at], demand[on], critical[on], at)


def _outcome(
    plan: Plan, posed: _Posed, result: Result, hopeless: Ints, on_rings: bool
) -> tuple[dict[str, pd.DataFrame], Mask]:
    """The layers that say what the backups achieve, and which dependants they protect."""
    problem, (rows, at, demand, critical, _) = posed.problem, posed.dependants
    unmet, beyond_help = (
        mask_of(2 * problem.network.n, needs).reshape(2, -1)
        for needs in (result.uncovered, hopeless)
    )
    problems = report_unmet(plan, problem, posed.routes, beyond_help)
    unmet &= ~of_sources(problem, posed.routes, unmet[0])
    protected = (~exposed_vertices(problem, unmet) & problem.terminal)[at]
    after = problem.network.plus(problem.spare.only(result.edges))
    lost = [losses(graph, at, demand) for graph in (problem.network, after)]
    failures = failure_layer(plan, posed.routes, problem, unmet, lost, on_rings)
    customers = plan.customers.drop(columns=["protected", "critical"], errors="ignore")
    if len(rows):
        customers["critical"] = pd.Series(critical, rows, "boolean")
        customers["protected"] = pd.Series(protected, rows, "boolean").where(critical)
    return {"customers": customers, "failures": failures, "problems": problems}, protected


def _has_capacities(plan: Plan, catalogue: Catalogue) -> bool:
    if "size" in plan.links and "catalogue" not in plan.summary:
        log.warning(
            "This plan does not hold its sizes' costs, so backups get none. Run `design` again."
        )
    limited = "capacity" in plan.links or "capacity" in plan.nodes
    return bool(len(plan.customers) and (catalogue.sizes or catalogue.carry_cost or limited))


def _sized(
    plan: Plan,
    posed: _Posed,
    result: Result,
    backups: pd.DataFrame,
    failures: pd.DataFrame,
    catalogue: Catalogue,
) -> pd.DataFrame:
    """Also notes in `failures` what gets through."""
    spare = posed.problem.spare.only(result.edges)._replace(
        cost=backups["length_m"].to_numpy(float)
    )
    load_class = catalogue.classes_of(plan.customers)[posed.dependants.rows]
    demands = Demands(posed.dependants.vertex, posed.dependants.demand, posed.homes, load_class)
    network = posed.problem.network.plus(spare)
    backups, failures["share_served"] = sized_backups(
        plan, network, posed.routes, backups, demands, posed.dependants.node, failures, catalogue
    )
    return backups


def _at_cost(result: Result, cost: float, gap: float) -> Result:
    """The backups were chosen at their least sizes, so the bound holds at any."""
    assert result.bound is not None
    if cost <= result.objective * (1 + 1e-12):
        return result
    within = relative_gap(cost, result.bound) <= gap
    stopped = result.status in ("time_limit", "interrupted")
    status = result.status if stopped else "gap_reached" if within else "heuristic"
    return replace(result, objective=cost, status=status)


def _claim(
    plan: Plan,
    layers: dict[str, pd.DataFrame],
    critical: Mask,
    protected: Mask,
    options: BackupOptions,
) -> dict[str, Any]:
    return {
        "against": options.against,
        "max_branch": options.max_branch,
        "separation": options.separation,
        "counts_on_plant": _counts_on_plant(plan),
        "counting": "customers" if len(layers["customers"]) else "nodes",
        "to_protect": int(critical.sum()),
        "protected": int((critical & protected).sum()),
        "weak_points_before": int((layers["failures"]["state"] != OVERLOADS).sum()),
        "weak_points_after": int((layers["failures"]["state"] == "remains").sum()),
    }


def _with_backups(plan: Plan, new: pd.DataFrame) -> dict[str, pd.DataFrame]:
    links, nodes, streets = plan.links, plan.nodes, plan.layers["streets"]
    if not len(new):
        return {}
    ids = links["link_id"].max() + 1 + np.arange(len(new))
    new = new.assign(link_id=ids, built_as=new["kind"], kind="backup", customers=0, demand=0.0)
    new = new.assign(open_switch=False) if open_links(plan).any() else new
    return {
        "links": pd.concat([links, new], ignore_index=True),
        "nodes": with_ends(nodes, new),
        "streets": streets.drop(index=new.index),
    }
