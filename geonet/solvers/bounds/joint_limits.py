"""Trees at fixed costs under a quota and a goal of their own, or a budget and a return on investment.

This is column generation. A small linear programme mixes the trees found so far, and its duals are
Lagrange multipliers for the budget and the quota. The tree engine finds the best tree at those, and
its bound on that tree is a bound on all of them, whatever the multipliers are.
"""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.infeasible import Infeasible, Violation
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result, relative_gap
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import ROUGH
from geonet.solvers.trees.constrained import solve_coverage
from geonet.solvers.trees.tradeoff import Tradeoff

MOST_ROUNDS, COLUMNS_PER_TREE, NEWTON_STEPS = 30, 40, 6


def is_joint(objective: Objective) -> bool:
    """Whether it takes more than the one multiplier that the tree engine can search for."""
    if objective.quota is not None:
        return objective.goal != "cost"
    return objective.goal == "roi" and objective.budget < np.inf


def solve_jointly(
    trees: Tradeoff, covers: Floats, objective: Objective, constant: float, clock: Clock
) -> Result:
    """Each tree costs `constant` beside its arcs. If none is within the limits, it is the cheapest."""
    search = _Columns(trees, covers, objective, constant, clock)
    for _ in range(MOST_ROUNDS):
        if (search.value > -np.inf and clock.should_stop(search.value, search.bound)) or (
            clock.expired or not search.price()
        ):
            break
    edges = trees.arcs_of(trees.with_gain(trees.gain + covers).trimmed(search.tree))
    bound = max(search.bound, search.value)
    return clock.result(search.value if search.value > -np.inf else 0.0, bound, edges=edges)


class _Columns:
    def __init__(
        self, trees: Tradeoff, covers: Floats, objective: Objective, constant: float, clock: Clock
    ) -> None:
        self._trees, self._covers, self._objective = trees, covers, objective
        self._constant, self._clock, self._quota = constant, clock, objective.quota or 0.0
        self._columns = np.empty((3, 0))  # The cost, gain and cover of each tree.
        self._start(clock.part(0.3, clock.gap and max(clock.gap, ROUGH)))
        self._dearest = min(objective.budget * (1 + 1e-12), constant + trees.instance.cost.sum())
        self.bound = float(objective.value(self._cheapest, trees.gain.sum()))

    def _start(self, clock: Clock) -> None:
        trees, objective = self._trees, self._objective
        least = solve_coverage(trees.with_gain(self._covers), self._quota, clock, self._constant)
        assert least.bound is not None
        if not objective.affords(least.bound):
            raise Infeasible(Violation("budget", needed=least.bound), proved=True)
        self._cheapest, self._budget = least.bound, max(objective.budget, least.objective)
        self.value, self.tree = -np.inf, trees.tree_of(least.edges)
        self._add(trees.with_gain(trees.gain + 1e-9 * self._covers), self.tree)

    def _add(self, priced: Tradeoff, tree: Ints) -> None:
        """`tree`, and the run of ever larger trees that it is part of, in order of their return."""
        ladder, gain, covers = priced.ladder(tree), self._trees.gain, self._covers
        sums = [np.append(0, np.cumsum(own[ladder.order])) for own in (gain, covers)]
        rungs = np.array([ladder.cost + self._constant, *sums])[:, ladder.least :]
        own = priced.point(tree).cost + self._constant, gain @ (tree >= 0), covers @ (tree >= 0)
        every = np.column_stack([rungs, np.array(own)])
        values = -self._objective.loss(*every)
        if values[best := int(values.argmax())] > self.value:
            self.value = float(values[best])
            self.tree = tree if best == rungs.shape[1] else ladder.rung(ladder.least + best)
        spread = np.linspace(0, rungs.shape[1] - 1, COLUMNS_PER_TREE, dtype=int)
        self._columns = np.column_stack([self._columns, every[:, [*spread, best, -1]]])
        self._clock.spend(3e6 + 600 * priced.instance.m)

    def price(self) -> bool:
        """One round. False once no other multipliers would give a much better bound."""
        weight, bonus, mixed = self._multipliers()
        clock, hoped = self._clock, relative_gap(mixed, self.bound)

        def bound_by(ceiling: float) -> float:
            # At any cost, that caps the gain. The objective is then monotone in the cost.
            cost = np.array([self._cheapest, self._dearest])
            most = (ceiling + cost - self._constant - bonus * self._quota) / weight
            most += 1e-12 * (abs(ceiling) + cost + bonus * self._quota) / weight
            return float(self._objective.value(cost, most).max())

        def enough(value: float, ceiling: float) -> bool:
            own = relative_gap(bound_by(value), bound_by(ceiling))
            return own <= max(clock.gap / 3, min(hoped / 10, 0.01))

        priced = self._trees.with_gain(weight * self._trees.gain + bonus * self._covers)
        found = priced.solve(1.0, clock.part(0.4), enough, self.tree)
        self.bound = min(self.bound, bound_by(found.ceiling))
        self._add(priced, found.point.tree)
        left = relative_gap(self.value, self.bound) if self.value > -np.inf else 0.0
        return relative_gap(mixed, self.bound) > max(0.1 * left, 1e-9)

    def _multipliers(self) -> tuple[float, float, float]:
        """What a unit of gain and of cover are worth in cost, and the objective of the best mix."""
        from scipy.optimize import linprog  # It is slow to import, and few runs need it.

        objective, (cost, gain, covered) = self._objective, self._columns
        money, worth, cover = (max(np.abs(own).max(), 1e-9) for own in self._columns)
        rows = np.array([cost / money, -covered / cover])
        limits = [min(self._budget / money, 2) + 1e-9, -self._quota / cover + 1e-9]
        rate, duals, mixed = float(objective.goal == "profit"), np.zeros(2), self.value
        for _ in range(NEWTON_STEPS if objective.goal == "roi" else 1):
            rate = max(mixed, 0.0) if objective.goal == "roi" else rate
            mix = linprog((rate * cost - gain) / worth, rows, limits, np.ones((1, len(cost))), [1])
            self._clock.spend(3e6)
            if mix.success:
                duals = np.maximum(-mix.ineqlin.marginals, 0) * worth / [money, cover]
                mixed = float(objective.value(cost @ mix.x, gain @ mix.x))
        per_cost = max(rate + duals[0], 1e-6 * worth / money)
        return 1 / per_cost, duals[1] / per_cost, mixed
