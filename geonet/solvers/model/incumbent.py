"""The best design so far, and the best bound."""

import numpy as np

from geonet.solvers.core.infeasible import Infeasible, Violation
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result, relative_gap
from geonet.solvers.model.evaluation import Design, Evaluation, evaluate
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import Problem

PROVED = 1e-10


class Incumbent:
    """Searches offer designs to it, and bounds raise it. Losses and the bound are to be least."""

    def __init__(self, problem: Problem, objective: Objective, clock: Clock) -> None:
        self.problem, self.objective, self.clock = problem, objective, clock
        self.best: Evaluation | None = None
        # Within the problem's limits, whatever the objective's.
        self.nearest: Evaluation | None = None
        self.bound = -np.inf
        self._closest: Evaluation | None = None  # Of those that break a limit.

    def loss_of(self, found: Evaluation | None) -> float:
        if found is None or found.violations:
            return np.inf
        return float(self.objective.loss(found.cost, found.gain, found.covered))

    @property
    def loss(self) -> float:
        return self.loss_of(self.best)

    def offer(self, design: Design) -> Evaluation:
        problem, found = self.problem, evaluate(self.problem, design)
        each = 100 + 80 * problem.has_sites + 100 * bool(problem.extras)
        self.clock.spend(
            4e5 + each * problem.n + 1_300 * bool(problem.levels) * len(design.serving)
        )
        return self.take(found)

    def take(self, found: Evaluation) -> Evaluation:
        """A design that has been evaluated for this problem already."""
        if found.violations:
            if self._closest is None or _faults(found) < _faults(self._closest):
                self._closest = found
            return found
        if self.nearest is None or found.cost < self.nearest.cost:
            self.nearest = found
        if (self.loss_of(found), found.cost) < (
            self.loss,
            self.best.cost if self.best else -np.inf,
        ):
            self.best = found
        return found

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def proved(self) -> bool:
        """That the best design is optimal, or that there is none."""
        return self.bound >= (self.loss - PROVED * abs(self.loss) if self.best else np.inf)

    def done(self) -> bool:
        """Also reports progress. With no design yet, the clock alone does not end the search."""
        if self.best is None:
            return self.proved()
        clock, sign = self.clock, self.objective.sign
        clock.report(sign * self.loss, sign * self.bound)
        close = relative_gap(self.loss, self.bound) <= clock.gap or clock.suffices(
            sign * self.bound
        )
        return self.proved() or close or clock.expired

    def result(self, taken: Evaluation) -> Result:
        loss, sign = self.loss_of(taken), self.objective.sign
        bound = loss if self.bound >= loss - PROVED * abs(loss) else self.bound
        return self.clock.result(sign * loss, sign * bound if bound > -np.inf else None)

    def infeasible(self) -> Infeasible:
        violations = self._closest.violations if self._closest else ()
        if self.nearest and self.objective.budget < np.inf:
            violations = (Violation("budget"),)
        elif self.nearest:
            violations = (Violation("quota"),)
        return Infeasible(*violations, proved=self.bound == np.inf)


def _faults(found: Evaluation) -> int:
    return sum(len(violation.at) for violation in found.violations)
