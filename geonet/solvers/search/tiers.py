"""Improve one tier while the other stands still. Each is then a problem without sites."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import (
    Graph,
    mask_of,
    path_sums,
    shortest_paths,
    subtree_maxima,
    subtree_sums,
)
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design, Evaluation, arcs_of, dug_by
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import KEPT, NEW, ROOT, SMALL, Loads, Problem, arcs_between
from geonet.solvers.search.improvement import Improver

FEW_CANDIDATES = 1_000


class OneOfTwo(NamedTuple):
    """One tier of a design, as a problem of its own."""

    problem: Problem
    origin: Ints  # Each of its arcs among the whole problem's, or -1.
    edges: Ints  # That the design uses.


def gated(whole: Problem, found: Evaluation, with_closed: bool) -> OneOfTwo:
    """The areas as one tree. A *gate* is an arc from the root that stands for a site of one size.

    It pays for the feeder that only its site needs. The other links of the feeder are dug already.
    """
    arcs, candidates = whole.arcs, whole.candidates
    in_use = np.full(len(candidates.vertex), -1)
    in_use[found.opened] = candidates.rung(
        found.opened, found.flows.load[candidates.vertex[found.opened]]
    )
    is_open, rungs = in_use >= 0, np.arange(candidates.cost.shape[1])
    offered = (is_open | with_closed)[:, None] & (rungs >= 0)
    offered[:, 1:] &= np.diff(candidates.capacity)[candidates.ladder] > 0
    if len(offered) > FEW_CANDIDATES:
        largest = candidates.capacity[:, 1:] == candidates.capacity[:, -1:]
        offered[~is_open, 1:] &= largest[candidates.ladder[~is_open]]
    stays = is_open & candidates.kept
    offered[stays] = rungs == in_use[stays, None]
    site, rung = np.nonzero(offered)
    vertex, size = candidates.vertex[site], (candidates.ladder[site], rung)
    feeder, from_supply = _feeder_to(whole, found)
    reach = min(whole.max_path, whole.max_total)
    used_up = reach - whole.reach(from_supply[vertex]) if reach < np.inf else 0.0 * vertex
    link = np.flatnonzero(~whole.entry)
    base = arcs.base * ~whole.either_way(np.append(arcs_of(found.feeding), found.empty))
    own, order = arcs_between(
        Graph.of(
            whole.n,
            np.append(arcs.tail[link], 0 * vertex),
            np.append(arcs.head[link], vertex),
            np.append(base[link], candidates.cost[size] + feeder[vertex]),
        ),
        np.append(arcs.length[link], 0 * vertex),
        np.append(arcs.path[link], used_up),
        np.append(arcs.limit[link], np.minimum(candidates.capacity[size], 1e300)),
        np.append(whole.link[link], -1 - np.arange(len(vertex))),
        np.append(0 * link + NEW, np.where(stays[site], KEPT, NEW)),
    )
    levels, demand_cost = whole.levels, whole.demand_cost
    if demand_cost is not None:
        demand_cost = np.append(0.0 * link, demand_cost[candidates.ladder[site]])[order]
    levels = levels and levels._replace(level=levels.level[own.head])
    problem = Problem(own, whole.customers, whole.tariff, reach, levels, demand_cost, whole.sunk)
    chosen = np.append(mask_of(whole.m, arcs_of(found.serving))[link], rung == in_use[site])
    origin = np.append(link, np.full(len(vertex), -1))[order]
    return OneOfTwo(problem, origin, np.flatnonzero(chosen[order]))


def _digging(problem: Problem, found: Evaluation) -> Floats:
    """For each arc, what the feeder would have to dig."""
    without_feeder = found._replace(feeding=found.serving, empty=found.empty[:0])
    return problem.arcs.base * ~dug_by(problem, without_feeder)


def _feeder_costs(problem: Problem, found: Evaluation) -> Floats:
    assert problem.feeder
    return _digging(problem, found) + problem.arcs.length * problem.feeder.tariff.rate[0]


def _feeder_to(problem: Problem, found: Evaluation) -> tuple[Floats, Floats]:
    """For each vertex, about what the feeder of a site there costs, and its metres from supply."""
    if not problem.feeder:
        return np.zeros(problem.n), np.zeros(problem.n)
    fed, cost = found.feeding, _feeder_costs(problem, found)
    sites = problem.candidates.vertex[found.opened]
    whole = shortest_paths(problem.forwards, cost, np.append(fed.order, ROOT)).distance
    alone = subtree_sums(fed, mask_of(problem.n, sites)) == 1
    whole[sites] = path_sums(fed, np.append(cost, 0)[fed.edge] * alone)[sites]
    metres = problem.shortest.distance.copy()
    if found.within_limits:
        metres[sites] = fed.distance[sites]
    return whole, metres


def redistributed(
    whole: Problem,
    start: Evaluation,
    objective: Objective,
    clock: Clock,
    heat: float = 0.0,
    among: Mask | None = None,
) -> Evaluation | None:
    """Better areas, within the limits and the objective's if that can be. Sites may change too."""
    sound = start.within_limits and objective.allows(start.cost, start.covered)
    few = whole.n <= SMALL or len(whole.candidates.vertex) <= FEW_CANDIDATES
    short = not start.within_limits or start.covered < (objective.quota or 0)
    problem, origin, edges = gated(whole, start, few or short)
    clock.spend(1e6 + 400 * whole.m)
    before = Incumbent(problem, objective, clock).offer(Design(edges))
    problem = replace(problem, sunk=problem.sunk + max(start.cost - before.cost, 0.0))
    if len(missing := before.breaks("required")) and not problem.levels:
        onward = problem.shortest.edges_to(missing)
        edges = np.append(edges, onward[before.tree[problem.arcs.head[onward]] < 0])
    own = Incumbent(problem, objective, clock)
    improver = Improver(own, among)
    found = improver.improve(edges, clock, 4 if sound and problem.n > SMALL else 12)
    found = improver.anneal(found, heat, 8, clock) if heat else own.best or found
    if not found.within_limits:
        return None
    areas = areas_of(problem, origin, found)
    return refed(whole, areas._replace(feeding=arcs_of(start.feeding)), clock)


def areas_of(problem: Problem, origin: Ints, found: Evaluation) -> Design:
    """What a tree of the `gated` problem stands for."""
    used = arcs_of(found.serving)
    return Design(origin[used[origin[used] >= 0]], problem.arcs.head[used[origin[used] < 0]])


def refed(whole: Problem, design: Design, clock: Clock) -> Evaluation:
    """The same areas, with a feeder that starts from as much of one as the design has."""
    evaluated, old = Incumbent(whole, Objective("profit"), clock).offer, design.feeding
    found = evaluated(design)
    if not whole.feeder or not len(found.opened):
        return found
    cost = _feeder_costs(whole, found)
    cost[mask_of(whole.n, whole.arcs.head[old])[whole.arcs.head]] = np.inf
    cost[old] = 0
    found = evaluated(
        design._replace(feeding=arcs_of(shortest_paths(whole.forwards, cost, [ROOT])))
    )
    problem, origin, edges = _feeder_problem(whole, found)
    clock.spend(1e6 + 300 * whole.m)
    own = Incumbent(problem, Objective("cost"), clock)
    Improver(own).improve(edges, clock, 4)
    if own.best is None:
        return found
    used = origin[arcs_of(own.best.serving)]
    other = evaluated(design._replace(feeding=used[used >= 0]))
    return min(found, other, key=lambda each: (not each.within_limits, each.cost))


def _feeder_problem(whole: Problem, found: Evaluation) -> OneOfTwo:
    """Each site is a customer, on an arc as long as the longest path of its area."""
    assert whole.feeder
    arcs, sites = whole.arcs, whole.candidates.vertex[found.opened]
    link, leaf = np.flatnonzero(whole.may_feed), whole.n + np.arange(len(sites))
    far = np.zeros(whole.n)
    far[found.customers] = found.distance[found.customers]
    load = found.flows.load[sites]
    strands = whole.feeder.strands(load)
    own, order = arcs_between(
        Graph.of(
            whole.n + len(sites),
            np.append(arcs.tail[link], sites),
            np.append(arcs.head[link], leaf),
            np.append(_digging(whole, found)[link], 0 * sites),
        ),
        np.append(arcs.length[link], 0 * sites),
        np.append(arcs.path[link], subtree_maxima(found.serving, far)[sites]),
        np.append(arcs.limit[link] * (strands.sum() or 1) / (load.sum() or 1), leaf + np.inf),
        np.append(whole.link[link], -leaf),
    )
    is_leaf, demand = mask_of(whole.n + len(sites), leaf), np.append(np.zeros(whole.n), strands)
    customers = Loads.of(demand, is_leaf.astype(np.int64), 1.0 * is_leaf, is_leaf)
    origin = np.append(link, np.full(len(sites), -1))[order]
    chosen = np.append(mask_of(whole.m, arcs_of(found.feeding)), True)[origin]
    problem = Problem(own, customers, whole.feeder.tariff, whole.max_total)
    return OneOfTwo(problem, origin, np.flatnonzero(chosen))
