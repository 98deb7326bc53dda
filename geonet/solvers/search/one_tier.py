"""The stages of a search without sites.

The tree engine solves the problem at fixed costs that are never too high, which gives a bound and a
first tree. Local search makes that feasible and better. Few customers are then solved exactly. For
many, prices of load raise the fixed costs towards the true ones, for a better bound and new trees.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.bounds.fixed_costs import (
    Bounded,
    FixedCosts,
    first_bound,
    for_the_engine,
    solve_at,
)
from geonet.solvers.bounds.floors import costs_with_losses, floor_costs
from geonet.solvers.bounds.joint_limits import is_joint
from geonet.solvers.bounds.load_prices import LoadPrices
from geonet.solvers.bounds.subsets import SubsetSearch
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.problem import LARGE, ROUGH, SMALL
from geonet.solvers.search.improvement import Improver

KEPT_FOR_PATHS = 0.4  # The share of the gap that the engine tries to leave for shorter paths.
HEAT = 0.12
REGROUP_AT = 3  # The round at which the prices start afresh,
OTHER_CUSTOMERS = 0.2  # if the best tree differs from their guide in this share of its customers.


class OneTier:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._improver = incumbent, Improver(incumbent, insists=True)
        self._problem, self._objective = incumbent.problem, incumbent.objective
        self._clock, self._lenient = incumbent.clock, incumbent.problem.lenient()
        self._large = self._problem.n > LARGE
        self.costs = [FixedCosts(floor_costs(self._lenient))]  # All that have given a bound.
        self.first_gap: float | None = None

    def run(self) -> None:
        first, incumbent = self._start(), self._incumbent
        unsettled = is_joint(self._objective) and not incumbent.done()
        if self._problem.follows_load or incumbent.best is None or unsettled:
            self._search(first.edges)

    def quickly(self) -> None:
        """A good tree, and no more of a bound than comes with it."""
        first = self._start()
        if self._problem.follows_load or self._incumbent.best is None:
            self._improver.improve(first.edges, self._clock)

    def _start(self) -> Bounded:
        problem, objective, clock = self._problem, self._objective, self._clock
        if problem.follows_load:
            part = clock.part(0.2, max(clock.gap, ROUGH) if self._large else clock.gap / 4)
        else:
            share = 0.4 if problem.max_path < np.inf else 0.85 if self._large else 1.0
            # The searches over prices take far longer to close a finer gap.
            kept = 0.0 if objective.constrained or objective.goal == "roi" else KEPT_FOR_PATHS
            part = clock.part(share, clock.gap, loud=True).lingering(clock.gap * (1 - kept), 0.2)
        first = first_bound(problem, objective, self.costs[0], part)
        self._incumbent.raise_bound(first.bound)
        self.first_gap = first.gap
        self._improver.offer_with_kept(first.edges)
        return first

    def _over(self) -> bool:
        return self._incumbent.done() or self._clock.expired

    def _search(self, first: Ints) -> None:
        problem, clock = self._problem, self._clock
        incumbent, improver = self._incumbent, self._improver
        found = self._latest = improver.improve(first, clock.part(0.2))
        if incumbent.nearest and (dearer := costs_with_losses(self._lenient)) is not None:
            # A drop may come out below nothing, and the engine takes no negative cost.
            self.costs.append(FixedCosts(np.maximum(dearer, 0), np.maximum(-dearer, 0).sum()))
            self._from_prices(self.costs[-1], clock.part(0.3), rough=False)
        if not self._over() and SubsetSearch.suits(problem, clock.limit * (1 if clock.gap else 4)):
            incumbent.raise_bound(SubsetSearch(problem).solve(incumbent, clock.part(0.7)))
        if problem.levels and incumbent.best is None and not self._over():
            improver.improve(problem.shortest.edge[problem.shortest.order[1:]], clock.part(0.2))
        if incumbent.proved() or (problem.levels and not incumbent.nearest):
            return
        for _ in range(0 if self._large else 3):
            improver.anneal(incumbent.best or found, HEAT, 20, clock.part(0.1))
        if self._over():
            return
        if problem.follows_load and len(problem.homes_at):
            self._price_load(incumbent.best or found)
        else:
            count = 1 if self._large else 12
            self._restarts(self.costs[0], improver.price(found), count, clock.part(0.7))

    def _price_load(self, guide: Evaluation, afresh: bool = False) -> None:
        """The prices move on one core, while the other makes trees from how they stood before.

        Customers are grouped along the `guide`, so the prices start `afresh` if it proves a poor one.
        """
        clock, large, objective = self._clock, self._large, self._objective
        prices = LoadPrices(self._lenient, objective, guide, self._improver.price(guide), clock)
        rounds, share = (3, 0.58) if large else (8, 0.75)
        stage, aside, latest = clock.part(share), clock.aside(share), None
        with ThreadPoolExecutor(1) as pool:
            for turn in range(1, rounds + 1):
                price = prices.price
                aside.join(clock)
                moving = pool.submit(prices.advance, turn / rounds, aside)
                if latest is not None:
                    part = stage.part(1 / (rounds + 1 - turn))
                    if not objective.constrained:
                        self._from_prices(latest, part, rough=True)
                    self._restarts(latest, price, int(objective.constrained) if large else 3, part)
                moving.result()
                clock.join(aside)
                latest = prices.fixed_costs()
                if self._over():
                    return
                best = self._incumbent.best or guide
                if not (large or afresh) and turn == REGROUP_AT and _differ(guide, best):
                    return self._price_load(best, afresh=True)
                if objective.goal == "roi" and not objective.constrained:
                    prices.price = self._improver.price(best)
        assert latest is not None
        self.costs.append(latest)
        self._from_prices(latest, clock.part(0.75), rough=False)

    def _from_prices(self, costs: FixedCosts, clock: Clock, rough: bool) -> None:
        gap = max(self._clock.gap / 4, 1e-4, self._large * ROUGH * (1 if rough else 0.2))
        part = clock.part(0.6, max(gap, 1e-3 * self._objective.constrained))
        try:
            found = solve_at(self._problem, self._objective, costs, part)
        except Infeasible:
            return
        self._incumbent.raise_bound(found.bound)
        self._improver.improve(found.edges, clock)

    def _restarts(self, costs: FixedCosts, price: float, count: int, clock: Clock) -> None:
        """New trees at a `price` for gain, from costs that are shaken and lean towards the best tree."""
        problem, improver, random = self._problem, self._improver, clock.random
        for _ in range(count):
            if clock.expired or self._over():
                return
            best = self._incumbent.best or self._latest
            on_best = best.tree[problem.arcs.head] == np.arange(problem.m)
            shaken = random.uniform(0.9, 1.1, problem.m) * (1 - random.uniform(0, 0.1) * on_best)
            trees = for_the_engine(problem, FixedCosts(costs.cost * shaken))[0]
            found = trees.solve(price, clock.part(0.3), self._roughly_solved)
            self._latest = improver.improve(trees.arcs_of(found.point), clock)
            if not self._large:
                improver.anneal(self._latest, HEAT, 20 if problem.n <= SMALL else 10, clock)

    def _roughly_solved(self, value: float, ceiling: float) -> bool:
        return ceiling - value <= 2 * ROUGH * max(self._latest.cost, abs(value))


def _differ(one: Evaluation, other: Evaluation) -> bool:
    both = one.customers, other.customers
    return len(np.setxor1d(*both)) > OTHER_CUSTOMERS * len(np.union1d(*both))
