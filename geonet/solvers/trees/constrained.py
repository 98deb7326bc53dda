"""Trees within a budget, or with a least gain.

A price on the constraint gives a bound, and trees on either side of it. The best tree may be the
best at no price, so what that bound cannot rule out goes to branch and cut, if it is small enough.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geonet.arrays import Floats
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.core.infeasible import Infeasible, Violation
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.linear import Constraints
from geonet.solvers.core.mip import BranchAndCut
from geonet.solvers.core.result import Result, relative_gap
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.trees.ascent import ascend
from geonet.solvers.trees.branch_and_cut import cut_model, separator, tree_at
from geonet.solvers.trees.heuristics import Growth, grow
from geonet.solvers.trees.instance import ROOT, assemble, prune
from geonet.solvers.trees.tradeoff import Ladder, Point, Priced, Tradeoff

EXACT_ARCS = 2_500
EXACT_ARCS_FOR_PROOF = 40_000
SMOOTH_ARCS, ROUGH_SOLVES, NEAR_ENOUGH = 30_000, 5, 0.005
MOST_PRICES = 40
ROUNDING = 1e-12


@dataclass(frozen=True)
class Goal:
    """Least `cost_weight` * cost - `gain_weight` * gain, within the budget and the quota."""

    cost_weight: float
    gain_weight: float
    budget: float = np.inf
    quota: float = 0.0

    def loss(self, point: Point) -> float:
        if point.cost > self.budget * (1 + ROUNDING) or point.gain < self.quota:
            return np.inf
        return self.cost_weight * point.cost - self.gain_weight * point.gain

    def too_large(self, point: Point) -> bool:
        """Whether the right price is below the one that gave `point`."""
        return point.gain >= self.quota if self.quota else self.loss(point) == np.inf

    def bound(self, price: float, ceiling: float) -> float:
        """The least loss, given that price * gain - cost is at most `ceiling`."""
        if self.quota:
            return price * self.quota - ceiling
        return self.cost_weight * self.budget - (ceiling + self.budget) / price

    def ceiling(self, price: float, loss: float) -> float:
        """The inverse of `bound`."""
        if self.quota:
            return price * self.quota - loss
        return price * (self.cost_weight * self.budget - loss) - self.budget


def solve_budget(
    problem: Tradeoff, budget: float, net: bool, fixed_cost: float, clock: Clock, spent: float = 0.0
) -> Result:
    """Greatest gain, or with `net` gain - cost - fixed_cost, within what is not `spent` of `budget`."""
    left = budget - spent + ROUNDING * abs(spent)
    instance, goal = problem.instance, Goal(float(net), 1.0, budget=left)
    distance = shortest_paths(instance.forwards(), instance.cost, [ROOT]).distance
    problem = copy.copy(problem)
    problem.gain = problem.gain * (distance <= left * (1 + ROUNDING))
    return _PriceSearch(problem, goal, clock, -1.0, fixed_cost * net).run(spent)


def solve_coverage(problem: Tradeoff, quota: float, clock: Clock, constant: float = 0.0) -> Result:
    """Least cost plus `constant`, with a gain of at least `quota`, which must be within reach."""
    if quota <= 0:
        problem = problem.with_gain(0 * problem.gain)
    return _PriceSearch(problem, Goal(1.0, 0.0, quota=max(quota, 0)), clock, 1.0, constant).run()


class _PriceSearch:
    def __init__(
        self, problem: Tradeoff, goal: Goal, clock: Clock, sign: float, constant: float
    ) -> None:
        self.problem, self.goal, self.clock = problem, goal, clock
        self._sign, self._constant = sign, constant
        terms = goal.cost_weight * problem.instance.cost, goal.gain_weight * problem.gain
        self.tolerance = Tolerance(Tolerance.of(*terms).unit, 1e-10)
        self.best = Point(np.inf, -np.inf, np.empty(0, np.int32))
        self.upper, self.lower = np.inf, -goal.gain_weight * problem.gain.sum()
        self._tightest: Priced | None = None

    def _reported(self, loss: float) -> float:
        return self._sign * (loss + self._constant)

    def _stop(self, upper: float, lower: float) -> bool:
        proved = lower >= self.tolerance.threshold(upper)
        return self.clock.should_stop(self._reported(upper), self._reported(lower)) or proved

    def _offer(self, point: Point) -> None:
        self.clock.spend(5e5 + 400 * self.problem.instance.m)
        for candidate in (point, fit(self.problem, self.problem.ladder(point.tree), self.goal)):
            if self.goal.loss(candidate) < self.upper:
                self.best, self.upper = candidate, self.goal.loss(candidate)

    def run(self, spent: float = 0.0) -> Result:
        small = self._required_only(spent)
        self._offer(small)
        if not self.goal.too_large(small):
            self._search_prices(small)
        if not self._stop(self.upper, self.lower):
            self._finish_exactly()
        proved = self.lower >= self.tolerance.threshold(self.upper)
        bound = self._reported(self.upper if proved else self.lower)
        return self.problem.result(self.clock, self.best, self._reported(self.upper), bound)

    def _required_only(self, spent: float) -> Point:
        budget, gap = self.goal.budget, self.clock.gap

        def enough(value: float, ceiling: float) -> bool:
            return -ceiling > budget or (-value <= budget and relative_gap(value, ceiling) <= gap)

        point, _, slack = self.problem.solve(0.0, self.clock, enough)
        if self.goal.loss(point) == np.inf and not self.goal.quota:
            least = point.cost - slack
            raise Infeasible(Violation("budget", needed=least + spent), proved=least > budget)
        if not self.goal.gain_weight:
            self.lower = point.cost - slack
        return point

    def _search_prices(self, small: Point) -> None:
        """Each new price is the one at which the trees on either side of the constraint tie."""
        goal, problem = self.goal, self.problem
        highest = 1 / goal.cost_weight if goal.cost_weight and goal.gain_weight else 1e100
        ladder = problem.ladder(small.tree)
        large: Point | None = None
        price, stride = min(highest, _slope_at(ladder, goal)), 1.2
        trust = np.inf  # Rough trees tie at prices that are far off.
        if guessed := bool(self.clock.gap) and problem.instance.m > SMOOTH_ARCS:
            stride = trust = 1.005
            price, small, large = self._home_in(price, highest, small)
        gaps = [np.inf, np.inf]
        for _ in range(MOST_PRICES):
            gaps += [self.upper - self.lower] * (large is not None)
            # What no price closes is the jump between the two sides. Only a proof needs its size.
            stalled = self.clock.gap and len(gaps) > 3 and gaps[-1] > 0.8 * gaps[-3]
            if stalled:
                hoped = goal.bound(price, price * small.gain - small.cost)
                stalled = hoped - self.lower < 0.3 * (self.upper - self.lower)
            if self._stop(self.upper, self.lower) or stalled:
                return
            priced = self._solve_at(price)
            point = priced.point
            if large is not None and not guessed:
                tie = max(price * side.gain - side.cost for side in (small, large))
                if price * point.gain - point.cost <= tie + 1e-9 * (point.cost + 1e-9):
                    return
            if goal.too_large(point):
                large = point
            elif price == highest or point.gain >= problem.gain.sum() * (1 - ROUNDING):
                return
            else:
                small = point
            if large is None:
                price, stride = min(highest, stride * price), stride**2
            elif large.gain > small.gain and large.cost > small.cost:
                tied = min(highest, (large.cost - small.cost) / (large.gain - small.gain))
                price, trust = min(max(tied, price / trust), price * trust), trust * trust
                guessed = price != tied
            else:
                return

    def _home_in(
        self, price: float, highest: float, small: Point
    ) -> tuple[float, Point, Point | None]:
        """In a town, a tree's size follows its price smoothly, so rough solves soon find the right one.

        Also returns the nearest trees on either side of the constraint.
        """
        goal, sides = self.goal, dict[bool, Priced]()

        def size(point: Point) -> float:
            return point.gain / goal.quota if goal.quota else point.cost / (goal.budget or 1e-300)

        for turn in range(ROUGH_SOLVES):
            priced = self._solve_at(price, rough=True)
            sides[goal.too_large(priced.point)] = priced
            if len(sides) == 2:
                ends = sides[False], sides[True]
                price = float(
                    np.interp(1, [size(end.point) for end in ends], [end.price for end in ends])
                )
            else:
                growth = np.clip(size(priced.point), 0.2, 5) ** (-1 if goal.quota else -0.45)
                price = min(highest, price * growth ** (1 + turn))
            if abs(price / priced.price - 1) < NEAR_ENOUGH or self._stop(self.upper, self.lower):
                break
        points = {side: priced.point for side, priced in sides.items()}
        return price, points.get(False, small), points.get(True)

    def _solve_at(self, price: float, rough: bool = False) -> Priced:
        goal, clock = self.goal, self.clock

        def enough(value: float, ceiling: float) -> bool:
            # The subproblem's own gap need only be small beside the one that is left.
            lower = max(self.lower, goal.bound(price, ceiling))
            own = goal.bound(price, value) - goal.bound(price, ceiling)
            roughly = rough and own < 5 * clock.gap * abs(self._reported(self.upper))
            return self._stop(self.upper, lower) or own < 0.3 * (self.upper - lower) or roughly

        priced = self.problem.solve(price, clock.part(0.5), enough, self.best.tree)
        self._offer(priced.point)
        bound = self.tolerance.round_up(goal.bound(price, priced.ceiling))
        if bound >= self.lower or self._tightest is None:
            self.lower, self._tightest = max(bound, self.lower), priced
        return priced

    def _finish_exactly(self) -> None:
        problem, goal, clock = self.problem, self.goal, self.clock
        whole = problem.at_price(1.0)
        arcs = np.ones(whole.m, np.bool_)
        if self._tightest is not None:
            price = self._tightest.price
            priced = problem.at_price(price)
            threshold = price * problem.gain.sum() - goal.ceiling(price, self.upper)
            arcs, _ = ascend(priced, clock.part(0.15 if clock.gap else 1.0)).survivors(
                priced, threshold + 1e-9 * (abs(threshold) + 1)
            )
        if arcs.sum() > (EXACT_ARCS if clock.gap else EXACT_ARCS_FOR_PROOF):
            return
        kept = np.unique(
            np.concatenate(
                [[ROOT], whole.tail[arcs], whole.head[arcs], np.flatnonzero(problem.required)]
            )
        )
        ends = np.searchsorted(kept, whole.tail), np.searchsorted(kept, whole.head)
        graph = Graph.of(len(kept), *ends, np.where(arcs, whole.cost, np.inf))
        instance, origin = assemble(graph, whole.prize[kept])
        if instance.m == 0:
            self.lower = self.upper
            return
        cost = np.concatenate([instance.cost, np.zeros(instance.n)])
        gain = np.concatenate([np.zeros(instance.m), problem.gain[kept]])
        model = cut_model(instance, clock, goal.cost_weight * cost - goal.gain_weight * gain, 0.0)
        row, floor = (gain, goal.quota) if goal.quota else (-cost, -goal.budget * (1 + ROUNDING))
        if np.isfinite(floor):
            scale = max(np.abs(row).max(), 1e-300)
            model.add(Constraints(sparse.csr_array(row[None] / scale), floor / scale))

        def round_off(x: Floats) -> tuple[Floats, float]:
            near = grow(
                instance, (instance.cost + 1e-9) * (1.001 - x[: instance.m]), x[instance.m :] > 0.01
            )
            for local in (
                prune(instance._replace(prize=np.full(instance.n, np.inf)), tree_at(instance, x)),
                near,
            ):
                tree = np.full(whole.n, -1, np.int32)
                tree[kept] = np.append(origin, -1)[local]
                if (tree >= 0)[problem.required].all():
                    self._offer(problem.point(tree))
            return x, self.upper

        binary = np.ones(len(cost), np.bool_)
        search = BranchAndCut(model, binary, separator(instance, clock), round_off, self.tolerance)
        search.upper, search.lower = self.upper, self.lower
        search.run(clock, self._stop)
        self.lower = max(self.lower, search.lower)


def _last_rung(ladder: Ladder, goal: Goal) -> int:
    """The first rung that meets the quota, or the last within the budget."""
    if goal.gain_weight:
        rung = np.searchsorted(ladder.cost, goal.budget, "right") - 1
    else:
        rung = np.searchsorted(ladder.gain, goal.quota)
    return int(np.clip(rung, ladder.least, len(ladder.order)))


def _slope_at(ladder: Ladder, goal: Goal) -> float:
    """Cost per gain about where the constraint bites: a first guess at the price."""
    rung, span = _last_rung(ladder, goal), 1 + len(ladder.order) // 20
    for first, last in ((max(0, rung - span), min(len(ladder.order), rung + span)), (0, -1)):
        cost, gain = ladder.cost[last] - ladder.cost[first], ladder.gain[last] - ladder.gain[first]
        if cost > 0 and gain > 0:
            return float(cost / gain)
    return 1.0


def fit(problem: Tradeoff, ladder: Ladder, goal: Goal) -> Point:
    """The rung nearest the constraint, topped up with the best of what is close at hand."""
    instance, rung = problem.instance, _last_rung(ladder, goal)
    if goal.cost_weight and goal.gain_weight:
        rung = ladder.least + int((ladder.gain - ladder.cost)[ladder.least : rung + 1].argmax())
    whole = problem.trimmed(ladder.rung(rung))
    # The last rung may have begun a long way to something that it never gets to.
    start = problem.trimmed(ladder.rung(max(ladder.least, rung - 1))) if goal.quota else whole
    growth = Growth(
        problem.gain,
        goal.budget - start.cost,
        goal.quota - start.gain if goal.quota else np.inf,
        goal.cost_weight * goal.gain_weight,
    )
    tree = grow(instance, instance.cost, problem.gain > 0, start.tree, growth)
    return min(whole, problem.point(tree), key=goal.loss)
