"""Make any tree meet the limits, and then make it better."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices, mask_of, path_sums, subtree_sums
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design, Evaluation
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.problem import LARGE, SMALL
from geonet.solvers.model.tariff import FITS
from geonet.solvers.search.level_prices import LevelPricer
from geonet.solvers.search.locks import through_kept_links
from geonet.solvers.search.rerouting import (
    MOVES,
    STAMP,
    WORK,
    LevelPrices,
    MoveModel,
    MoveState,
    ReroutingScratch,
    Terms,
    sweep,
)

FORESIGHT = 12  # A small problem has all of a cut's saving in view.
ALWAYS_CUT = 150  # A subtree of more customers is tried less often, as it takes longer.
SETTLED = 2e-5  # A descent ends when a sweep gains less than this share of the cost.
MOST_SWEEPS = 40
PATIENCE = 3  # Sweeps that bring nothing.
FIRM = 1e9  # A penalty, against the usual prices, that nothing outweighs.


class Improver:
    """Local search on a problem without sites. Every tree that it comes to goes to the incumbent."""

    def __init__(
        self, incumbent: Incumbent, among: Mask | None = None, insists: bool = False
    ) -> None:
        """A sound tree is cut only at the vertices `among`. One that `insists` repairs a first tree
        even after the clock has expired.
        """
        self.incumbent, self._among, self._insists = incumbent, among, insists
        self.problem, self.objective = incumbent.problem, incumbent.objective
        self._scratch, self._stamp = ReroutingScratch.of(self.problem.n), 0.0
        self._pricer = LevelPricer(self.problem) if self.problem.levels else None
        self._optional = not self.problem.customers.required[self.problem.homes_at].all()
        self._random, self.loss = incumbent.clock.random, incumbent.loss_of

    def offer(self, tree: Ints) -> Evaluation:
        return self.incumbent.offer(Design.of(tree))

    def offer_with_kept(self, edges: Ints) -> Evaluation:
        return self._with_kept(self.incumbent.offer(Design(edges)))

    def _with_kept(self, found: Evaluation) -> Evaluation:
        if len(found.breaks("kept link")):
            return self.offer(through_kept_links(self.problem, found))
        return found

    def improve(self, edges: Ints, clock: Clock, sweeps: int = MOST_SWEEPS) -> Evaluation:
        found = self.offer_with_kept(edges)
        if not found.within_limits and self.problem.max_path < np.inf:
            found = self._brought_within_reach(found, clock)
        if not found.within_limits and self._pricer:
            found = self.offer(self._pricer.without_misplaced(found))
        if self.loss(found) == np.inf:
            # Routes first, so that no customer is given up for a fault of the routes.
            found = self.descend(
                found,
                self.terms(found)._replace(choose=False, overload=0.0),
                clock.part(0.4),
                sweeps,
            )
            found = self._repaired(found, clock)
        return self.descend(found, self.terms(found), clock, sweeps)

    def anneal(self, found: Evaluation, heat: float, sweeps: int, clock: Clock) -> Evaluation:
        """`heat` is the share of a usual arc's cost by which a move may be worse at first."""
        usual = found.cost / max((found.tree >= 0).sum(), 1)
        for cooling in np.geomspace(1, 0.02, sweeps):
            if clock.expired:
                break
            found = self._sweep(found, self.terms(found), clock, heat * usual * cooling)[0]
        return self.improve(found.design.serving, clock)

    def price(self, found: Evaluation) -> float:
        """The cost that a unit of gain is worth, where the objective says so, and else its mean cost."""
        if self.objective.goal == "profit":
            return 1.0
        outlay = found.cost + self.objective.fixed_cost * (self.objective.goal == "roi")
        if found.gain > 0 and outlay > 0:
            return outlay / found.gain
        return (self.problem.arcs.base.sum() + 1) / (self.problem.customers.gain.sum() or 1)

    def terms(self, found: Evaluation) -> Terms:
        """The objective itself, under which no move breaks a limit or constraint."""
        objective, problem, usual = self.objective, self.problem, self.price(found)
        price = {"cost": 0.0, "connected": 1e3 * usual}.get(objective.goal, usual)
        return Terms(
            price,
            objective.budget,
            objective.quota or 0.0,
            FIRM,
            FIRM * self._per_cover(found),
            FIRM * self._per_load(found),
            0.0,
            problem.max_path,
            problem.n if problem.n <= SMALL else FORESIGHT,
            True,
            self._optional,
        )

    def descend(
        self, found: Evaluation, terms: Terms, clock: Clock, sweeps: int = MOST_SWEEPS
    ) -> Evaluation:
        if self._pricer:
            return self._wander(found, terms, clock, sweeps)
        for _ in range(sweeps):
            if clock.expired or found.cost <= terms.enough:
                break
            before = found
            found, moves = self._sweep(before, terms, clock)
            if terms.choose and self.objective.goal == "roi":
                terms = terms._replace(price=self.price(found))
            gained = self._merit(before, terms) - self._merit(found, terms)
            if not moves or (self.problem.n > SMALL and abs(gained) < SETTLED * found.cost):
                break
        return found

    def _wander(self, found: Evaluation, terms: Terms, clock: Clock, sweeps: int) -> Evaluation:
        """The weights of a limit on the level move with the tree, so a sweep may make it worse."""

        def rank(some: Evaluation) -> tuple[bool, bool, float]:
            allowed = self.objective.allows(some.cost, some.covered) or not terms.choose
            return not some.within_limits, not allowed, self._merit(some, terms)

        kept, idle = found, 0
        for _ in range(sweeps):
            if clock.expired or idle >= PATIENCE or kept.cost <= terms.enough:
                break
            found, moves = self._sweep(found, terms, clock)
            tried = self._lightened(found) if terms.choose else found
            before, now = rank(kept), rank(tried)
            is_better = (*now[:2], now[2] + SETTLED * tried.cost) < before
            idle = 0 if is_better else idle + 1 + (not moves)
            kept = tried if now < before or not kept.within_limits else kept
        return kept

    def _lightened(self, found: Evaluation) -> Evaluation:
        """Without the optional customers whom no sizes can serve."""
        if found.within_limits or not (self._pricer and self._optional):
            return found
        return self.offer(self._pricer.shed(found))

    def _merit(self, found: Evaluation, terms: Terms) -> float:
        return found.cost - terms.price * found.gain + terms.straight * self.home_metres(found)

    def home_metres(self, found: Evaluation) -> float:
        inside = found.tree >= 0
        return float(found.distance[inside] @ self.problem.customers.homes[inside])

    def _per_cover(self, found: Evaluation) -> float:
        """The usual cost of a unit towards the quota."""
        if found.covered > 0 and found.cost > 0:
            return found.cost / found.covered
        return (self.problem.arcs.base.sum() + 1) / (self.problem.customers.covers.sum() or 1)

    def _per_load(self, found: Evaluation) -> float:
        """The usual worth or cost of a unit of load."""
        money = max(found.cost, self.price(found) * found.gain, 1e-9)
        return money / max(found.flows.load[0], 1e-9)

    def _brought_within_reach(self, found: Evaluation, clock: Clock) -> Evaluation:
        """Straighter routes mend most paths for less than a new way for each would."""
        terms = self.terms(found)._replace(max_path=np.inf, choose=False, overload=0.0)
        for share in (0.003, 0.02, 0.1):
            if found.distance[found.tree >= 0].max(initial=0) * FITS > self.problem.max_path:
                straight = share * found.cost / max(self.home_metres(found), 1e-9)
                found = self.descend(found, terms._replace(straight=straight), clock.part(0.15), 3)
        return self._with_kept(self.offer(self._shortened(found.tree, clock)))

    def _shortened(self, tree: Ints, clock: Clock) -> Ints:
        """`tree`, with each customer that is too far along it put on its shortest path."""
        problem, at, shortest = self.problem, self.problem.homes_at, self.problem.shortest
        for _ in range(problem.n):
            distance = problem.along(tree[tree >= 0], [0]).distance
            clock.spend(1e5 + 60 * problem.n)
            far = at[(distance * FITS > problem.max_path)[at] & (tree[at] >= 0)]
            # The worst go first, since each brings its neighbours nearer too.
            worst = far[np.argsort(-distance[far], kind="stable")[:: 1 + len(far) // 8]]
            moved = subtree_sums(shortest, mask_of(problem.n, far if clock.expired else worst)) > 0
            if (tree == shortest.edge)[moved].all():
                break
            tree = np.where(moved, shortest.edge, tree)
        return indices(tree)

    def _repaired(self, found: Evaluation, clock: Clock) -> Evaluation:
        """Raise the penalties step by step, so that what is worth least gives way first."""
        firm, usual, per_load = self.terms(found), self.price(found), self._per_load(found)
        price = {"cost": 0.0, "connected": usual}.get(self.objective.goal, usual)
        strength, rise, per_cover = 0.02, 1.25, self._per_cover(found)
        boost = 10 if self.objective.goal == "connected" else 1
        while self.loss(found) == np.inf and strength < FIRM:
            late = clock.expired  # If an answer is still needed, go on with the quick moves.
            if late and (self.incumbent.best or not self._insists):
                break
            terms = firm._replace(
                price=price * boost,
                overspent=strength * boost,
                short=strength * per_cover * boost,
                overload=strength * per_load,
                reroute=not found.within_limits and not (late and self._optional),
            )
            found = self._sweep(found, terms, clock.unhurried(), leaves_first=True)[0]
            found = self._with_kept(self._lightened(found))
            rise *= 1.03 if strength < 3 and not late else 1.5
            strength *= rise
        return found

    def _sweep(
        self,
        found: Evaluation,
        terms: Terms,
        clock: Clock,
        heat: float = 0.0,
        leaves_first: bool = False,
    ) -> tuple[Evaluation, int]:
        problem, flows = self.problem, found.flows
        overloaded = np.maximum(
            flows.load * FITS - np.append(problem.arcs.limit, np.inf)[found.tree], 0
        )
        per_unit = self._per_unit(found) if problem.follows_load else np.zeros(problem.n)
        cost = found.cost
        if overloaded.any():
            per_unit += terms.overload * path_sums(found.serving, overloaded > 0)
            cost += terms.overload * overloaded.sum()
        totals = np.array([cost, found.covered, 0, self._stamp, 0, 0])
        distance = np.where(found.tree >= 0, found.distance, 0)
        arcs, levels = problem.arcs, LevelPrices.none()
        weight, level = np.zeros((2, problem.n))
        if self._pricer:
            levels, weight, level, dearer = self._pricer.weighed(found)
            arcs = arcs._replace(base=arcs.base - self._pricer.credit(levels)[arcs.head])
            per_unit += dearer
            clock.spend(1e6 + 600 * len(found.serving.order))
        own = found.tree.copy(), flows.demand.copy(), flows.homes.copy()
        state = MoveState(*own, weight, distance, level, per_unit, totals)
        demand_cost = np.empty(0) if problem.demand_cost is None else problem.demand_cost
        model = MoveModel(
            arcs, problem.customers, problem.tariff, terms, levels, demand_cost, self._unlike(found)
        )
        order = self._order(found, leaves_first or terms.enough > -np.inf)
        slack = heat * self._random.exponential(size=len(order)) - 1e-11 * (found.cost + 1e-9)
        done = 0
        clock.spend(2e5 + 100 * problem.n)
        while done < len(order) and not clock.expired:
            done += sweep(model, state, self._scratch, order[done:], slack[done:])
            clock.spend(
                (45 if self._pricer else 22) * (2 if problem.n > LARGE else 1) * totals[WORK]
            )
        self._stamp = totals[STAMP]
        return (self.offer(state.tree) if totals[MOVES] else found), int(totals[MOVES])

    def _per_unit(self, found: Evaluation) -> Floats:
        """For each vertex, about what a unit of demand there costs in sizes on its way from supply."""
        problem, (demand, _, load) = self.problem, found.flows
        dearer = problem.tariff.per_metre(load, demand) - problem.tariff.rate[0]
        each = np.append(problem.arcs.length, 0)[found.tree] * dearer / np.maximum(demand, 1e-300)
        if problem.demand_cost is not None:
            each += np.append(problem.demand_cost, 0)[found.tree]
        return path_sums(found.serving, each)

    def _unlike(self, found: Evaluation) -> Floats:
        """Each vertex's load over its rough one. Where there is none, it is that of the whole."""
        problem, (demand, homes, load) = self.problem, found.flows
        rough = problem.tariff.roughly(demand, homes)
        usual = np.where(problem.private, 1.0, load[0] / rough[0] if rough[0] else 1.0)
        return np.divide(load, rough, out=usual, where=rough > 0)

    def _order(self, found: Evaluation, leaves_first: bool) -> Ints:
        problem, homes = self.problem, found.flows.homes
        wanted = (found.tree >= 0) | (problem.customers.homes > 0)
        if self._among is not None and self.loss(found) < np.inf:
            wanted &= self._among
        if problem.n > SMALL and len(problem.homes_at):
            usual = problem.customers.homes[problem.homes_at].mean()
            above = np.append(problem.arcs.tail, 0)[found.tree]
            branches = (homes[above] - homes > 20 * usual) | (above == 0)
            wanted &= branches | (self._random.random(problem.n) * homes < ALWAYS_CUT * usual)
        order = self._random.permutation(np.flatnonzero(wanted))
        return indices(order[np.argsort(homes[order], kind="stable")] if leaves_first else order)
