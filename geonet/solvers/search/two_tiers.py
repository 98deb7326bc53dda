"""The stages of a search with sites.

The tree engine solves the problem at fixed costs that are never too high. One core makes designs from
its tree, while the other raises the bound. A few customers are then solved exactly.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geonet.solvers.bounds.charges import SiteCharges
from geonet.solvers.bounds.every_design import DesignSearch
from geonet.solvers.bounds.fixed_costs import Bounded, FixedCosts
from geonet.solvers.bounds.with_sites import SHARES, better_bounds, site_floor, with_fewer_feeders
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.problem import HUGE, LARGE, NO_SITES
from geonet.solvers.search.areas import Areas
from geonet.solvers.search.one_tier import OneTier
from geonet.solvers.search.trimming import trim_to_budget

FEW_SOURCES = 200


class TwoTiers:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._areas = incumbent, Areas(incumbent)
        self._lenient = incumbent.problem.lenient()
        self.costs: list[FixedCosts] = []  # None is worth keeping for the frontier.
        self.first_gap: float | None = None

    def run(self) -> None:
        incumbent, areas, lenient = self._incumbent, self._areas, self._lenient
        objective, clock = incumbent.objective, incumbent.clock
        incumbent.offer(Design())
        if not len(lenient.homes_at):
            incumbent.raise_bound(incumbent.loss)
            return
        charges = SiteCharges(lenient, SHARES[0])
        part = clock.part(0.7 if lenient.n > HUGE else 0.3, clock.gap)
        first = site_floor(lenient, objective, charges, part)
        incumbent.raise_bound(first.bound)
        with ThreadPoolExecutor(1) as pool:
            aside = clock.aside(0.8, clock.gap)
            bounding = pool.submit(better_bounds, lenient, objective, charges, first, aside)
            if clock.knows_an_answer:  # Then the bound may be all that is needed.
                incumbent.raise_bound(max(found.bound for found in (first, *bounding.result())))
                clock.join(aside)
            areas.from_tree(first.edges, first.costs)
            if not incumbent.done():
                part = clock.part(0.3, clock.gap)
                self._learn(with_fewer_feeders(lenient, objective, first, part), first)
            better = bounding.result()
            clock.join(aside)
        for found in better:
            self._learn(found, first)
        if areas.too_dear and clock.expired:
            trim_to_budget(incumbent, areas.too_dear)
        if incumbent.nearest is None:
            areas.by_prizes(first.edges, first.costs, clock.part(0.7))
        if DesignSearch.suits(lenient) and not incumbent.proved():
            incumbent.raise_bound(DesignSearch(incumbent.problem).solve(incumbent, clock.part(0.7)))
        elif lenient.n <= LARGE:
            areas.shake(clock.part(0.8))
        few = not lenient.feeder and len(lenient.candidates.vertex) <= FEW_SOURCES
        if few and incumbent.best and not incumbent.done():
            self._learn(self._as_one_tier(charges, clock.part(0.9, clock.gap)), first)

    def _learn(self, found: Bounded | None, first: Bounded) -> None:
        areas, clock = self._areas, self._incumbent.clock
        if found:
            self._incumbent.raise_bound(found.bound)
            if found.edges is not first.edges and not self._incumbent.done():
                areas.polish(areas.cut_up(found.edges, clock.part(0.5)), clock.part(0.5))

    def _as_one_tier(self, charges: SiteCharges, clock: Clock) -> Bounded | None:
        """With no feeder, a design is one tree, whose own search bounds large sizes better."""
        problem, cost = self._lenient, charges.without_cable()
        arcs = problem.arcs._replace(base=cost, state=problem.arcs.state * problem.entry)
        relaxed = replace(
            problem,
            arcs=arcs,
            max_path=np.inf,
            levels=None,
            demand_cost=None,
            candidates=NO_SITES,
            extras=None,
        )
        own = Incumbent(relaxed, self._incumbent.objective, clock)
        with suppress(Infeasible):
            OneTier(own).run()
        return own.best and Bounded(own.bound, own.best.design.serving, FixedCosts(cost))
