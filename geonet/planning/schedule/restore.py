"""Which damaged links to repair, and in what order."""

import logging
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats, Ints
from geonet.errors import InputError
from geonet.network.build import Network, existing_network
from geonet.network.problems import Problems
from geonet.plan.plan import Plan
from geonet.planning.inputs.customers import Customers
from geonet.planning.inputs.earlier import graph_of
from geonet.planning.inputs.existing import leave_out, survey, too_far
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.assembly import assemble, plant_warnings
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.outputs.layout import Layout, lay_out
from geonet.planning.outputs.switched import with_open_lines
from geonet.planning.schedule.damage import repair_times
from geonet.planning.schedule.travel import Travel, plan_rounds
from geonet.planning.schedule.work import Work
from geonet.settings.config import Settings
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.sequencing.crews import supplied_at, waiting, with_crews
from geonet.solvers.sequencing.expanding_search import solve_expanding_search

log = logging.getLogger("geonet")

WAVES = 5


class _DamageGraph(NamedTuple):
    """The damaged links as a graph. Whatever whole links join comes back at once, as one vertex."""

    graph: Graph
    damaged: Ints  # The rows of its edges,
    nearness: Floats  # and how far each is from a source.
    weight: Floats
    rows: Ints  # The customers that repairs can reach,
    vertex: Ints  # and where they are.

    @property
    def nearest_first(self) -> Ints:
        return self.graph.spanning_forest(np.argsort(self.nearness, kind="stable"))


def restore(settings: Settings, inputs: Inputs, limits: Limits) -> Plan:
    _check_given(settings)
    problems, crews = inputs.problems, settings.schedule.crews
    town, customers = survey(settings, inputs, None)
    if customers is None:
        raise InputError("`restore` needs --customers.")
    network = existing_network(town, settings.routes, problems, np.empty(0, object))
    rows, layout = _attach(network, customers, settings.routes.max_drop, problems)
    times = repair_times(settings, inputs, town.plant, network, layout)
    outage = _outage(layout, times, customers, rows, problems)
    links = layout.layers["links"].assign(damaged=~np.isnan(times), repair_time=times)
    travel = Travel.of(settings, inputs, town.plant, layout.layers["nodes"])
    with limits.start() as clock:
        work, figures = (
            _with_travel(outage, travel, links, crews, clock)
            if travel
            else _without_travel(outage, crews, clock)
        )
    _decide(customers, outage, work.finished_at(len(times)))
    layers = with_open_lines(
        layout.layers | {"links": work.noted_on(links)}, network, bool(inputs.models)
    )
    layers = {
        "links": layers["links"].assign(damaged=layers["links"]["damaged"].eq(True)),
        "nodes": layers["nodes"],
    }
    layers |= {"customers": customers.table, "problems": problems.frame(town.ground.crs)}
    layers |= {"depots": travel.layer(links.crs)} if travel else {}
    figures |= _figures(outage, work, customers.table, crews) | plant_warnings(network)
    return assemble(layers, figures, settings, inputs.credits)


def _check_given(settings: Settings) -> None:
    for name, given in (
        ("plant", settings.supply.plant),
        ("damaged", settings.schedule.damaged),
    ):
        if not given:
            raise InputError(f"`restore` needs --{name}.")


def _attach(
    network: Network, customers: Customers, max_drop: float, problems: Problems
) -> tuple[Ints, Layout]:
    """Each customer draws from the nearer end of its nearest link."""
    links, rows = network.links[network.links["kind"] == "existing"], np.flatnonzero(customers.open)
    lines, points = links["geometry"].to_numpy(), shapely.points(customers.xy[rows])
    found, link = shapely.STRtree(lines).query_nearest(
        customers.outlines(rows), max(max_drop, 0.01), all_matches=False
    )
    leave_out(customers, np.delete(rows, found), too_far(max_drop), problems)
    along = shapely.line_locate_point(lines[link], points[found], normalized=True)
    nodes = np.where(along <= 0.5, links["tail"].to_numpy()[link], links["head"].to_numpy()[link])
    layout = lay_out(
        network, rows[:0], customers.demands(rows[found], nodes), Catalogue(), problems
    )
    table = layout.layers["nodes"]
    table.loc[table["supply"] == "plant", ["kind", "supply"]] = "junction", None
    return rows[found], layout


def _outage(
    layout: Layout, times: Floats, customers: Customers, rows: Ints, problems: Problems
) -> _DamageGraph:
    nodes, damaged = layout.layers["nodes"], np.flatnonzero(~np.isnan(times))
    vertex = np.arange(nodes["node_id"].max() + 1)
    vertex[nodes["node_id"][nodes["supply"].notna()]] = 0
    whole = graph_of(layout.layers["links"], vertex, "length_m")
    part = whole.only(np.isnan(times)).components()
    graph = Graph.of(whole.n, part[whole.tail[damaged]], part[whole.head[damaged]], times[damaged])
    at = part[vertex[layout.node_id]]
    reachable = graph.components()[at] == 0
    leave_out(customers, rows[~reachable], "No repair joins it to a source.", problems)
    rows, at = rows[reachable], at[reachable]
    customers.note("node_id", rows, layout.node_id[reachable])
    weight = np.bincount(at, customers.table["priority"].to_numpy()[rows], graph.n).astype(float)
    distance = shortest_paths(whole.adjacency(), whole.cost, [0]).distance
    nearness = np.minimum(distance[whole.tail], distance[whole.head])[damaged]
    return _DamageGraph(graph, damaged, nearness, weight, rows, at)


def _without_travel(outage: _DamageGraph, crews: int, clock: Clock) -> tuple[Work, dict[str, Any]]:
    """Customers of no priority are still brought back, after everyone else."""
    graph, weight = outage.graph, outage.weight
    result = with_crews(
        graph, weight, 0, solve_expanding_search(graph, weight, 0, clock), crews, clock
    )
    paths = shortest_paths(graph.adjacency(), graph.cost, result.vertices)
    in_turn = paths.edge[paths.order]
    order = np.append(result.edges, in_turn[np.isin(in_turn, paths.edges_to(outage.vertex))])
    work = Work.shared_out(outage.damaged[order], _waves(len(order)), graph.cost[order], crews)
    return work, result.figures() | {
        "nearest_first": waiting(graph, weight, 0, outage.nearest_first, crews)
    }


def _with_travel(
    outage: _DamageGraph, travel: Travel, links: pd.DataFrame, crews: int, clock: Clock
) -> tuple[Work, dict[str, Any]]:
    jobs = travel.jobs(outage.graph, outage.weight, links.geometry.iloc[outage.damaged])
    rounds = plan_rounds(jobs, outage.graph, outage.vertex, outage.nearest_first, crews, clock)
    order = outage.damaged[rounds.jobs]
    links["travel_time"] = pd.Series(rounds.way, order)
    figures = {"nearest_first": rounds.nearest_first, "travel_time": float(rounds.way.sum())}
    return Work(order, _waves(len(order)), *rounds.turns), rounds.result.figures() | figures


def _waves(count: int) -> Ints:
    return 1 + np.arange(count) * min(WAVES, count) // max(count, 1)


def _decide(customers: Customers, outage: _DamageGraph, done: Floats) -> None:
    rows, at = outage.rows, outage.vertex
    customers.decide(rows[at == 0], "already_served", "It never lost supply.")
    customers.decide(rows[at != 0], "connected")
    customers.note("restore_time", rows, supplied_at(outage.graph, done[outage.damaged], 0)[at])
    lost: pd.Series = customers.table["customer_id"][customers.having("unreachable")]
    if len(lost):
        names = ", ".join(map(str, lost.head(10)))
        log.warning(f"No repair reaches {len(lost):,} customer(s): {names}. See `problems`.")


def _figures(
    outage: _DamageGraph, work: Work, customers: pd.DataFrame, crews: int
) -> dict[str, Any]:
    back = customers["restore_time"][customers["status"] == "connected"]
    return {
        "goal": "outage",
        "damaged": len(outage.damaged),
        "repairs": len(work.order),
        "crews": crews,
        "finish_time": float(work.end.max(initial=0)),
        "customers": len(customers),
        "connected": int((outage.vertex != 0).sum()),
        "mean_time": float(back.mean()) if len(back) else None,
    }
