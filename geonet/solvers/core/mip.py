"""Branch and cut, for every solver that has a linear model."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.limits import Clock, Stop
from geonet.solvers.core.linear import Constraints, LinearProgram, Relaxed
from geonet.solvers.core.tolerance import Tolerance

INTEGRAL = 1e-6

Separator = Callable[[Floats], Constraints]
"""Rows that a point violates. It must find one for any integer point that is not a solution."""

Rounder = Callable[[Floats], tuple[Floats, float] | None]
"""A true solution near a point, with its cost. It must keep a point that is a solution already."""


@dataclass
class BranchAndCut:
    """Best-first search. `best` costs `upper`, and nothing costs less than `lower`."""

    model: LinearProgram
    integer: Mask
    separate: Separator
    round_off: Rounder
    tolerance: Tolerance
    best: Floats | None = None
    upper: float = np.inf
    lower: float = -np.inf
    _open: list[tuple[float, int, Ints, Floats]] = field(default_factory=list)

    def run(self, clock: Clock, stop: Stop) -> None:
        self.tolerance = replace(self.tolerance, rounding=1e-10)
        self._box = self.model.lower.copy(), self.model.upper.copy()
        self._serial = itertools.count(-1, -1)  # Among equal bounds, go on where the basis is warm.
        self._open = [(self.lower, 0, np.empty(0, np.int64), np.empty(0))]
        self._root: Relaxed | None = None
        while self._open and self._open[0][0] < self._threshold:
            bound, _, columns, values = heapq.heappop(self._open)
            if not self._explore(bound, columns, values, clock, stop):
                return
        self.lower = self.upper

    @property
    def _threshold(self) -> float:
        return self.tolerance.threshold(self.upper)

    def _explore(
        self, bound: float, columns: Ints, values: Floats, clock: Clock, stop: Stop
    ) -> bool:
        """Cut, and then branch, with `columns` fixed at `values`. False when it is time to stop."""
        lower, upper = self._box[0].copy(), self._box[1].copy()
        if self._root is not None:
            self._fix(self._root, lower, upper)
        if ((values < lower[columns]) | (values > upper[columns])).any():
            return True
        lower[columns] = upper[columns] = values
        self.model.set_bounds(lower, upper)
        history = [-np.inf] * (8 if self._root is None else 2)
        while True:
            self.lower = min(self.upper, bound, self._open[0][0] if self._open else np.inf)
            if stop(self.upper, self.lower) or (relaxed := self.model.relax(clock)) is None:
                return False
            bound = max(bound, self.tolerance.round_up(relaxed.bound))
            if bound < self._threshold:
                found = self.round_off(relaxed.x)
                if found and found[1] < self.upper:
                    self.best, self.upper = found
            if bound >= self._threshold:
                return True
            doubt = np.abs(relaxed.x - np.rint(relaxed.x)) * self.integer
            history.append(relaxed.bound)
            room = min(self.upper - relaxed.bound, abs(relaxed.bound))
            if relaxed.bound - history.pop(0) < 0.01 * room and doubt.max() > INTEGRAL:
                break
            if clock.expired:
                return False
            rows = self.separate(relaxed.x)
            if not rows.matrix.shape[0]:
                break
            self.model.add(rows)
        self._root = self._root or relaxed
        free = self.integer & (lower < upper)
        if free.any():
            weight = (doubt + INTEGRAL) * (np.abs(self.model.cost) + 1e-9)
            weight = np.where(doubt >= doubt.max() / 2, weight, 0)
            column = np.where(free, weight, -1).argmax()
            for value in (0.0, 1.0):
                fixings = np.append(columns, column), np.append(values, value)
                heapq.heappush(self._open, (bound, next(self._serial), *fixings))
        return True

    def _fix(self, root: Relaxed, lower: Floats, upper: Floats) -> None:
        """Hold each binary column whose move would cost more than the gap at the root."""
        room = self._threshold - root.bound
        free = self.integer & (lower < upper)
        upper[free & (root.reduced_cost >= room)] = 0
        lower[free & (-root.reduced_cost >= room)] = 1
