"""Designs from trees: cut one into areas, improve each tier in turn, and cut their links up again."""

from dataclasses import replace

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.bounds.fixed_costs import FixedCosts
from geonet.solvers.bounds.with_sites import spanning
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design, Evaluation, arcs_of, evaluate
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import HUGE, LARGE, SMALL, Problem
from geonet.solvers.model.tariff import FITS
from geonet.solvers.search.balance import balanced
from geonet.solvers.search.directness import pulled
from geonet.solvers.search.improvement import Improver
from geonet.solvers.search.locks import idle_sites, with_site
from geonet.solvers.search.partition import partitioned
from geonet.solvers.search.skeleton import Skeleton
from geonet.solvers.search.tiers import FEW_CANDIDATES, areas_of, gated, redistributed, refed

# The homes' paths are given a cost of these shares of the tree's, to straighten it.
PULLS = (0.002, 0.01)
KEEP = 50.0  # Times the usual price, at which gain is hardly ever given up.
ATTEMPTS, IDLE = 16, 5  # The most tries for a first design, and that bring no better one.
SETTLED = 1e-4
HEAT = 0.1


class Areas:
    def __init__(self, incumbent: Incumbent, among: Mask | None = None) -> None:
        """Sound areas are rerouted only at the vertices `among`."""
        self._incumbent, self._among, self._problem = incumbent, among, incumbent.problem
        self._objective, self._clock = incumbent.objective, incumbent.clock
        self._required = self._problem.customers.required
        self._choosing = not self._required[self._problem.homes_at].all()
        self.too_dear: Evaluation | None = None  # The latest that only the budget rules out.

    def take(self, found: Evaluation | None) -> Evaluation | None:
        """Give it to the incumbent, with someone for each kept site to serve."""
        problem = self._problem
        if found and len(problem.homes_at) and len(idle := idle_sites(problem, found)):
            design = self._incumbent.take(found).design
            for site in idle:
                design = with_site(problem, design, site)
            found = refed(problem, design, self._clock)
        if found and found.within_limits and not self._objective.affords(found.cost):
            self.too_dear = found
        return found and self._incumbent.take(found)

    def from_tree(self, edges: Ints, costs: FixedCosts) -> None:
        clock, problem, incumbent = self._clock, self._problem, self._incumbent
        free = problem.tariff.for_nothing()
        arcs = problem.arcs._replace(base=costs.cost, state=problem.arcs.state * problem.entry)
        plain = Problem(arcs, problem.customers, free, sunk=problem.sunk)
        improver = Improver(Incumbent(plain, self._objective, clock))
        tree = evaluate(plain, Design(edges))
        if not tree.within_limits:
            tree = improver.improve(edges, clock.part(0.2))
        pulls = PULLS if problem.feeder and not clock.expired else ()
        worth_reducing = pulls and not plain.follows_load and plain.n > SMALL
        bare = Skeleton(plain, tree) if worth_reducing else None
        improver = Improver(Incumbent(bare.problem, Objective("cost"), clock)) if bare else improver
        starts: list[Evaluation | None] = []
        for pull in (*pulls, 0.0):
            if starts and (clock.expired or problem.n > HUGE or self._has_served()):
                break
            direct = tree
            if pull:
                start = bare.tree if bare else tree
                direct = pulled(improver, start, pull * tree.cost, clock.part(0.12))
                direct = evaluate(plain, bare.filled(direct)) if bare else direct
            # With no design yet there is no answer, so the first is made whatever the time.
            starts.append(self.cut_up(arcs_of(direct.serving), clock.part(0.3), needed=not starts))
        few = len(problem.candidates.vertex) <= FEW_CANDIDATES and not clock.expired
        if few or incumbent.best is None:
            starts.append(self._from_sites(clock.part(0.3)))
        ranked = sorted(filter(None, starts), key=self._promise)
        for start in ranked[: 1 if problem.n > LARGE else 4 if problem.n <= SMALL else 2]:
            self.polish(start, clock.part(0.8))
        if incumbent.best is None and ranked:
            self.polish(ranked[0], clock.unhurried(), turns=2)

    def _has_served(self) -> bool:
        """Whether the caller's own design will do, now that there is a bound."""
        bound = self._objective.sign * self._incumbent.bound
        return self._incumbent.best is not None and self._clock.suffices(bound)

    def _promise(self, found: Evaluation) -> tuple[bool, float]:
        price = self._price(found) if self._choosing else 0.0
        ratio = self._objective.constrained or self._objective.goal == "roi"
        merit = price if ratio and price else found.cost - price * found.gain
        return not found.within_limits, merit

    def _price(self, found: Evaluation | None) -> float:
        """The cost that a unit of gain is worth."""
        objective = self._objective
        if objective.goal == "profit" and not objective.constrained:
            return 1.0
        outlay = objective.fixed_cost * (objective.goal == "roi") + (found.cost if found else 0)
        if found and found.gain and outlay:
            return outlay / found.gain
        return self._everything() / (self._problem.customers.gain.sum() or 1)

    def _everything(self) -> float:
        return self._problem.arcs.base.sum() + self._problem.candidates.cost.max() + 1

    def cut_up(self, edges: Ints, clock: Clock, needed: bool = False) -> Evaluation | None:
        """The best design on a tree made of these arcs. Under a constraint, it keeps their customers.

        One that is `needed` is made even after the clock has expired, but more roughly.
        """
        problem, constrained = self._problem, self._objective.constrained
        candidates, is_home = problem.candidates, problem.customers.homes > 0
        wanted = self._required | (is_home & (not constrained))
        few = len(candidates.vertex) <= max(FEW_CANDIDATES, problem.n / 20)
        wanted |= mask_of(problem.n, candidates.vertex[candidates.kept | few])
        if (problem.arcs.limit < np.inf).any():  # Only the tree knows what the sources can give.
            wanted &= self._required | ~is_home
        price = self._price(self._incumbent.best) * (KEEP if constrained else 1.0)
        tree = spanning(problem, edges, wanted)
        clock.spend(1e6 + 300 * problem.m)
        return self.take(partitioned(problem, tree, price, clock.unhurried() if needed else clock))

    def _from_sites(self, clock: Clock) -> Evaluation | None:
        """Areas first, from every candidate at once. They need not lie along any one tree."""
        problem, origin, _ = gated(self._problem, evaluate(self._problem, Design()), True)
        own = Incumbent(problem, self._objective, clock)
        found = Improver(own).improve(balanced(problem, clock.part(0.3)), clock)
        return self.take(refed(self._problem, areas_of(problem, origin, own.best or found), clock))

    def by_prizes(self, edges: Ints, costs: FixedCosts, clock: Clock) -> None:
        """Seek the required customers by great prizes, so as to pass through designs that lack some."""
        customers, required = self._problem.customers, self._required
        prize = KEEP * self._everything() / max(required.sum(), 1) ** 0.5
        wanted = customers._replace(gain=prize * required).only(required)
        optional = replace(self._problem, customers=wanted._replace(required=required & False))
        own = Incumbent(optional, Objective("profit"), clock)
        softer = Areas(own)
        softer.from_tree(edges, costs)
        for _ in range(ATTEMPTS):
            if clock.expired or (own.best and len(own.best.customers) == required.sum()):
                break
            softer.polish(softer._from_sites(clock), clock)
            softer.polish(own.best, clock, 10 * HEAT)
        if own.best:
            self.polish(self._incumbent.offer(own.best.design), clock)

    def polish(
        self, found: Evaluation | None, clock: Clock, heat: float = 0.0, turns: int = 12
    ) -> None:
        """Improve the tiers and cut their links up afresh, for as long as that pays."""
        least, loss_of, objective = np.inf, self._incumbent.loss_of, self._objective
        for turn in range(turns):
            if found is None or clock.expired or self._incumbent.done():
                return
            better = self._redistributed(found, clock, heat * (turn == 0)) or found
            if clock.expired:
                return
            found = self.cut_up(np.append(arcs_of(better.serving), arcs_of(better.feeding)), clock)
            loss = min(loss_of(better), loss_of(found))
            enough = SETTLED * better.cost * (objective.goal in ("cost", "profit"))
            if loss > least - enough or loss == least:
                return
            least = loss
            if loss_of(better) < loss_of(found) and not objective.constrained:
                found = better

    def _redistributed(self, start: Evaluation, clock: Clock, heat: float) -> Evaluation | None:
        """The feeder and the equipment follow only roughly, so a budget may take a few tries."""
        objective, found = self._objective, None
        for attempt in range(4):
            found = self.take(
                redistributed(self._problem, start, objective, clock, heat, self._among)
            )
            if found is None or self._incumbent.loss_of(found) < np.inf:
                break
            if not found.within_limits:  # More customers than a source can give to.
                if attempt or not start.within_limits:
                    break
                objective = Objective("cost", quota=start.covered * FITS)
            else:
                over = max(found.cost - self._objective.budget, 0) * attempt
                start, objective = found, replace(objective, budget=max(objective.budget - over, 0))
        return found

    def shake(self, clock: Clock) -> None:
        idle, incumbent = 0, self._incumbent
        while idle < IDLE and incumbent.best and not incumbent.done():
            before = incumbent.loss
            self.polish(incumbent.best, clock, HEAT)
            idle += clock.expired or before - incumbent.loss <= 2 * SETTLED * abs(before)
