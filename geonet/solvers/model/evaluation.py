"""A design, and `evaluate`, which alone says what it costs and which limits it breaks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import (
    Paths,
    indices,
    mask_of,
    path_sums,
    shortest_paths,
    subtree_sums,
)
from geonet.solvers.core.infeasible import Limit, Violation
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.simultaneity import Flows
from geonet.solvers.model.sizing import Forest
from geonet.solvers.model.tariff import FITS

_NONE = np.empty(0, np.int32)
_NO_PATHS = Paths(np.empty(0), _NONE, _NONE, _NONE)


class Design(NamedTuple):
    """The arcs that each tier may use. Sizes follow from them, and what leads to no one is not built."""

    serving: Ints = _NONE  # From the sites or, without any, from the root.
    sites: Ints = _NONE  # Their vertices.
    feeding: Ints = _NONE
    empty: Ints = _NONE  # With sites: the way to kept links that neither tier uses.

    @classmethod
    def of(cls, tree: Ints) -> "Design":
        """From the arc into each vertex, or -1."""
        return cls(tree[tree >= 0])

    def renumbered(self, origin: Ints) -> "Design":
        return Design(origin[self.serving], self.sites, origin[self.feeding], origin[self.empty])


class Evaluation(NamedTuple):
    serving: Paths
    flows: Flows  # On `serving`.
    customers: Ints  # The vertices of those who are connected.
    cost: float
    gain: float
    covered: float
    violations: tuple[Violation, ...] = ()
    # The size of the link into each vertex, where it is not just the least.
    step: Ints | None = None
    opened: Ints = _NONE  # Among the candidates.
    rung: Ints = _NONE  # The size of each.
    feeding: Paths = _NO_PATHS
    strands: Floats = np.empty(0)  # On `feeding`.
    empty: Ints = _NONE

    @property
    def within_limits(self) -> bool:
        return not self.violations

    @property
    def tree(self) -> Ints:
        return self.serving.edge

    @property
    def distance(self) -> Floats:
        return self.serving.distance

    @property
    def design(self) -> Design:
        """What is built of it."""
        starts = self.serving.order[self.serving.edge[self.serving.order] < 0]
        sites = starts[starts != ROOT]
        return Design(arcs_of(self.serving), sites, arcs_of(self.feeding), self.empty)

    def breaks(self, limit: Limit) -> Ints:
        """The vertices at which it does."""
        return next((own.at for own in self.violations if own.limit == limit), _NONE)


def arcs_of(tree: Paths) -> Ints:
    return tree.edge[tree.edge >= 0]


def evaluate(problem: Problem, design: Design) -> Evaluation:
    found = _serving(problem, design)
    rated, short = found.flows.load, _NONE
    if problem.levels:
        forest = forest_of(problem, found.serving, found.flows)
        step, surcharge, short, rated = problem.levels.sized(forest, problem.tariff)
        found = found._replace(cost=found.cost + surcharge, step=step)
    if problem.has_sites:
        found = _with_empty_ways(problem, _with_sites(problem, found, design, rated), design.empty)
    broken = [*_broken(problem, found, rated), Violation("level", short)]
    if problem.extras:
        found = found._replace(cost=found.cost + problem.extras(problem, found))
    return found._replace(violations=tuple(own for own in broken if len(own.at)))


def _broken(problem: Problem, found: Evaluation, rated: Floats) -> Iterator[Violation]:
    """Each limit but the level, with the vertices at which it is broken, if any."""
    arcs, at, sites = problem.arcs, found.customers, problem.candidates
    yield Violation("required", np.flatnonzero(problem.customers.required & (found.tree < 0)))
    from_root, load, reach = found.serving, found.flows.load, np.asarray(problem.max_path)
    if problem.has_sites:
        opened, site_of = sites.vertex[found.opened], found.serving.source()[at]
        from_root = found.feeding
        reach = problem.reach(np.minimum(from_root.distance[site_of] * FITS, 1e300))
        too_small = rated[opened] * FITS > sites.largest[found.opened]
        yield Violation("site", opened[too_small | (from_root.edge[opened] < 0)])
        yield Violation("kept site", np.setdiff1d(sites.vertex[sites.kept], opened))
    yield Violation("path", at[found.distance[at] * FITS > reach])
    yield Violation("kept link", arcs.head[_not_joined(problem, found)])
    if len(limited := np.flatnonzero(arcs.limit < np.inf)):
        load = problem.flows(from_root, at, site_of).load if problem.has_sites else load
        used = limited[from_root.edge[arcs.head[limited]] == limited]
        yield Violation("supply", arcs.head[used][load[arcs.head[used]] * FITS > arcs.limit[used]])


def _serving(problem: Problem, design: Design) -> Evaluation:
    """The tier that the customers are on."""
    arcs, customers = problem.arcs, problem.customers
    paths = problem.along(design.serving, design.sites if problem.has_sites else [ROOT])
    at = problem.homes_at[paths.edge[problem.homes_at] >= 0]
    flows = problem.flows(paths, at)
    needed = flows.homes > 0
    needed[ROOT] = not problem.has_sites
    paths = _only(paths, needed)
    fed = np.flatnonzero(paths.edge >= 0)
    own, rate = paths.edge[fed], problem.tariff.per_metre(flows.load[fed], flows.demand[fed])
    cost = problem.sunk + (arcs.base[own] + arcs.length[own] * rate).sum()
    if problem.demand_cost is not None and not problem.has_sites:
        cost += problem.demand_cost[own] @ flows.demand[fed]
    gain, covered = (float(column[at].sum()) for column in (customers.gain, customers.covers))
    return Evaluation(paths, flows, at, float(cost), gain, covered)


def _with_sites(problem: Problem, found: Evaluation, design: Design, rated: Floats) -> Evaluation:
    arcs, candidates = problem.arcs, problem.candidates
    sites = np.sort(design.sites[found.flows.homes[design.sites] > 0])
    opened, load = problem.candidate_at[sites], found.flows.load[sites]
    rung = candidates.rung(opened, rated[sites])
    cost = candidates.cost[candidates.ladder[opened], rung].sum()
    feeding = design.feeding[problem.may_feed[design.feeding]]
    paths = problem.along(np.append(feeding, np.flatnonzero(problem.entry)), [ROOT])
    paths = _only(paths, subtree_sums(paths, mask_of(problem.n, sites)) > 0)
    strands, own = np.zeros(problem.n), arcs_of(paths)
    if problem.feeder:
        strands[sites] = problem.feeder.strands(load)
        strands = subtree_sums(paths, strands)
        cost += arcs.length[own] @ problem.feeder.tariff.per_metre(strands[arcs.head[own]], 0.0)
    cost += arcs.base[own] @ ~problem.either_way(arcs_of(found.serving))[own]
    return found._replace(
        cost=found.cost + float(cost), opened=opened, rung=rung, feeding=paths, strands=strands
    )


def dug_by(problem: Problem, found: Evaluation) -> Mask:
    """By arc, in both directions: the links of either tier, those left empty, and those kept."""
    own = arcs_of(found.serving), arcs_of(found.feeding), found.empty, problem.kept
    return problem.either_way(np.concatenate(own))


def _ways_from_supply(problem: Problem, found: Evaluation, cost: Floats) -> Paths:
    starts = [ROOT] if problem.feeder else problem.candidates.vertex[found.opened]
    closed = problem.private[problem.arcs.head]
    return shortest_paths(problem.forwards, np.where(closed, np.inf, cost), starts)


def _with_empty_ways(problem: Problem, found: Evaluation, proposed: Ints) -> Evaluation:
    """A kept link must be joined to supply. Where no way is `proposed`, it gets its cheapest."""
    if not len(problem.kept):
        return found
    arcs, dug = problem.arcs, dug_by(problem, found) | problem.entry
    paths = _ways_from_supply(problem, found, arcs.base * ~(dug | problem.either_way(proposed)))
    ways = paths.edges_to(arcs.tail[problem.kept])
    empty = ways[~dug[ways]]
    return found._replace(cost=found.cost + float(arcs.base[empty].sum()), empty=empty)


def _not_joined(problem: Problem, found: Evaluation) -> Ints:
    """The kept arcs that a tree does not use or, with sites, that nothing supplies."""
    kept = problem.kept
    if not len(kept) or problem.feeder:
        return _NONE
    if not problem.has_sites:
        return kept[~problem.either_way(arcs_of(found.serving))[kept]]
    paths = _ways_from_supply(problem, found, np.where(dug_by(problem, found), 0, np.inf))
    return kept[paths.distance[problem.arcs.tail[kept]] == np.inf]


def forest_of(problem: Problem, paths: Paths, flows: Flows) -> Forest:
    """What sizing needs to know of a serving tier."""
    levels, length = problem.levels, np.append(problem.arcs.length, 0)[paths.edge]
    assert levels
    if problem.has_sites:
        return levels.forest(paths, length, flows, levels.level[paths.source()])
    first = np.where(paths.previous == ROOT, np.append(levels.level, 0)[paths.edge], 0)
    return levels.forest(paths, length, flows, path_sums(paths, first))


def _only(paths: Paths, kept: Mask) -> Paths:
    return Paths(
        np.where(kept, paths.distance, np.inf),
        indices(np.where(kept, paths.edge, -1)),
        indices(np.where(kept, paths.previous, -1)),
        paths.order[kept[paths.order]],
    )
