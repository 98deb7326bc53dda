"""What it costs to extend a design to each customer whom it leaves out.

`evaluate` would take too long for thousands of them. These figures are those of designs that it allows,
and at no greater cost: all that is built stays, and sizes grow along the customer's path.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import (
    Paths,
    indices,
    mask_of,
    path_maxima,
    path_sums,
    shortest_paths,
    subtree_sums,
)
from geonet.solvers.core.jit import kernel
from geonet.solvers.model.evaluation import Evaluation, arcs_of, dug_by
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.tariff import FITS, Tariff, rate_for
from geonet.solvers.search.upsizing import upsize
from geonet.solvers.trees.primal_dual import net_worth


class Binds(IntEnum):
    NOTHING, PATH, LEVEL, SITE, SUPPLY, BUDGET = range(6)


class Extension(NamedTuple):
    """By customer."""

    cost: Floats
    neighbours: Floats  # The gain of those who would be connected along with it.
    displaced: Floats  # The gain of those who would leave a full site to it.
    binds: Ints
    source: Ints  # The site or, without any, the first vertex after the root.


class Extender:
    def __init__(self, problem: Problem, base: Evaluation, may_leave: float) -> None:
        """So many customers `may_leave`, for all that a quota cares."""
        self._problem, self._base, self._may_leave = problem, base, may_leave
        arcs = problem.arcs
        self._built = mask_of(problem.n, base.serving.order)
        self._digging = arcs.base * ~dug_by(problem, base)
        own = problem.tariff.roughly(problem.customers.demand, problem.customers.homes)[arcs.head]
        self._rough = self._digging + arcs.length * problem.tariff.per_metre(own, 0.0)
        self._feeding = self._feeder_routes() if problem.has_sites else None

    def routes(self, shortest: bool = False, full: Ints | None = None) -> Paths:
        """The design, with the cheapest or the shortest routes on from it, but none from the `full`."""
        problem, arcs = self._problem, self._problem.arcs
        cost, starts, handicap = arcs.path if shortest else self._rough, [ROOT], np.zeros(1)
        cost = self._onwards(self._base.serving, cost, shortest)
        if self._feeding:
            sites, opened = problem.candidates, mask_of(problem.n, self._base.design.sites)
            price = sites.cost[sites.ladder, 0] + self._feeding.distance[sites.vertex]
            free = opened[sites.vertex] | ~self._built[sites.vertex] & (price < np.inf)
            starts = sites.vertex[free].tolist()
            handicap = np.where(opened[sites.vertex] | shortest, 0.0, price)[free]
            cost[problem.entry] = np.inf
        if full is not None:
            cost[mask_of(problem.n, full)[arcs.tail]] = np.inf
        return shortest_paths(problem.forwards, cost, starts, handicap)

    def _onwards(self, tier: Paths, cost: Floats, at_length: bool = False) -> Floats:
        """Only a tier's own arcs lead to its vertices."""
        own, into = arcs_of(tier), mask_of(self._problem.n, tier.order)[self._problem.arcs.head]
        onwards = np.where(into, np.inf, cost)
        onwards[own] = cost[own] * at_length
        return onwards

    def _feeder_routes(self) -> Paths:
        problem = self._problem
        rate = problem.feeder.tariff.rate[0] if problem.feeder else 0.0
        cost = np.where(problem.may_feed, self._digging + problem.arcs.length * rate, np.inf)
        return shortest_paths(problem.forwards, self._onwards(self._base.feeding, cost), [ROOT])

    def to(self, at: Ints, routes: Paths, hurdle: float | None = None) -> Extension:
        """With a `hurdle`, neighbours come along whose gain is so many times what they add."""
        problem, built = self._problem, self._built
        source = routes.source() if problem.has_sites else _first_vertices(routes)
        too_far = _along(routes, problem.arcs.path) * FITS > self._reach(source)
        dearest = np.zeros(problem.n) if problem.dearest is None else problem.dearest * ~built
        gain, follows = problem.customers.gain * ~built, built
        if hurdle is not None:
            prize = np.maximum(gain - hurdle * dearest, 0) * ~too_far
            worth = net_worth(routes, hurdle * self._rough, prize)
            pays = worth > hurdle * np.append(self._rough, np.inf)[routes.edge]
            follows = built | (pays & ~built[routes.previous])
        # Each piece is built as a whole or not at all.
        pieces = routes._replace(previous=indices(np.where(follows, routes.previous, -1)))
        grown = upsize(problem, self._base, routes, pieces, at)

        def on_the_way(own: Floats) -> Floats:
            return path_sums(routes, subtree_sums(pieces, own * ~built) * ~follows)[at]

        digging = np.append(self._digging, 0)[routes.edge]
        cost = on_the_way(digging + grown.cable + dearest) + grown.surcharge
        lost = routes.distance[at] == np.inf
        broken = {Binds.SITE if problem.has_sites else Binds.SUPPLY: lost, Binds.PATH: too_far[at]}
        broken |= {Binds.LEVEL: grown.short}
        drained, displaced = grown.overloads, np.zeros(len(at))
        if problem.has_sites:
            site = np.where(lost, problem.candidates.vertex[0], source[at])
            largest = problem.candidates.largest[problem.candidate_at[site]]
            displaced = self._displaced(site, grown.load - largest)
            more, drained = self._at_sites(site, np.minimum(grown.load, largest), grown.demand)
            cost, broken[Binds.SITE] = cost + more, lost | (displaced == np.inf)
        broken[Binds.SUPPLY] = broken.get(Binds.SUPPLY, False) | drained
        binds = np.select(list(broken.values()), list(broken), Binds.NOTHING)
        return Extension(cost, on_the_way(gain) - gain[at], displaced, binds, source[at])

    def _reach(self, site: Ints) -> Floats | float:
        problem = self._problem
        if not self._feeding:
            return problem.max_path
        return problem.reach(_along(self._feeding, problem.arcs.path)[site])

    def _displaced(self, site: Ints, excess: Floats) -> Floats:
        """The gain of the site's poorest customers who draw so much, or infinity."""
        base, customers, curves = self._base, self._problem.customers, self._problem.tariff.curves
        free = base.customers[~customers.required[base.customers]]
        whose, least = base.serving.source()[free], min(np.diff(curves.peak).min(), *curves.share)
        displaced = np.zeros(len(site))
        for full in np.unique(site[excess > 0]):
            own, rows = free[whose == full], np.flatnonzero((site == full) & (excess > 0))
            own = own[np.argsort(customers.gain[own] / np.maximum(customers.demand[own], 1e-300))]
            own = own[: int(min(self._may_leave, len(own)))]
            last = np.searchsorted(np.cumsum(customers.demand[own]) * least, excess[rows] * FITS)
            displaced[rows] = np.append(np.cumsum(customers.gain[own]), np.inf)[last]
        return displaced

    def _at_sites(self, site: Ints, load: Floats, demand: Floats) -> tuple[Floats, Mask]:
        """What the sites and the feeder add, and whether supply is too small."""
        problem, base, feeding = self._problem, self._base, self._feeding
        assert feeding
        sites, own = problem.candidates, problem.candidate_at[site]
        paid = np.zeros(len(sites.vertex))
        paid[base.opened] = sites.cost[sites.ladder[base.opened], base.rung]
        cost = sites.cost[sites.ladder[own], sites.rung(own, load)] - paid[own]
        cost += _along(feeding, self._digging)[site]
        if feeder := problem.feeder:
            had = np.where(self._built[site], feeder.strands(base.flows.load[site]), 0)
            more = np.maximum(feeder.strands(load) - had, 0)
            length = np.append(problem.arcs.length, 0)[feeding.edge]
            _feed(feeder.tariff, feeding, length, base.strands, indices(site), more, cost)
            cost += feeder.dearest * more
        given = problem.flows(base.feeding, base.customers, base.serving.source()[base.customers])
        excess = given.load - np.append(problem.arcs.limit, np.inf)[feeding.edge]
        most = demand * np.diff(problem.tariff.curves.peak).max()
        drained = path_maxima(feeding, excess)[site] + most * FITS > 0
        return cost, drained


def _along(paths: Paths, by_arc: Floats) -> Floats:
    return path_sums(paths, np.append(by_arc, 0)[paths.edge])


def _first_vertices(paths: Paths) -> Ints:
    first = np.where(paths.previous == ROOT, np.arange(len(paths.edge)), 0)
    return path_sums(paths, first).astype(int)


@kernel
def _feed(
    tariff: Tariff,
    feeding: Paths,
    length: Floats,
    now: Floats,
    site: Ints,
    more: Floats,
    cost: Floats,
) -> None:
    for at in range(len(site)):
        vertex = site[at]
        while vertex > ROOT and (more[at] > 0 or now[vertex] == 0):
            paid = rate_for(tariff, now[vertex]) if now[vertex] > 0 else 0.0
            cost[at] += length[vertex] * (rate_for(tariff, now[vertex] + more[at]) - paid)
            vertex = feeding.previous[vertex]
