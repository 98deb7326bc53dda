"""Branch and cut over OR-Tools' GLOP, for every solver that has a linear model.

Bounds are worked out here from the dual values, and hold whatever those values are. So the
simplex's tolerances can cost time, but cannot yield a false proof.
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.limits import Clock, Stop, run_until_expired
from geonet.solvers.core.tolerance import Tolerance

INTEGRAL = 1e-6
FIRST_SLICE = 0.5  # Seconds of simplex before the first look at the clock.


class Rows(NamedTuple):
    """matrix @ x >= floor."""

    matrix: sparse.csr_array
    floor: Floats | float = 0.0


class Relaxed(NamedTuple):
    """A solution of the relaxation. Moving a column off its bound adds its reduced cost."""

    bound: float
    x: Floats
    dual: Floats
    reduced_cost: Floats


class Model:
    """Minimise constant + cost @ x, within finite bounds on x and a growing set of rows."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats, constant: float = 0.0) -> None:
        self.cost, self.constant = cost, constant
        self.lower, self.upper = lower.astype(float), upper.astype(float)
        self.matrix = sparse.csr_array((0, len(cost)))
        self.floor, self.ceiling = np.empty(0), np.empty(0)
        self._scale = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
        self._solver: Any = None
        self._columns: list[Any] = []

    def _whole(self) -> Any:
        """The model in OR-Tools' form, built in one call."""
        # Imported late, since it is slow to import and most runs need no simplex.
        from ortools.linear_solver.python import model_builder_helper

        model = model_builder_helper.ModelBuilderHelper()
        rows = self.floor, self.ceiling, sparse.csr_matrix(self.matrix, dtype=float)
        model.fill_model_from_sparse_data(self.lower, self.upper, self.cost / self._scale, *rows)
        return model

    def _simplex(self) -> Any:
        if self._solver is None:
            from ortools.linear_solver import pywraplp
            from ortools.linear_solver.python import model_builder_helper

            self._solver = pywraplp.Solver.CreateSolver("GLOP")
            self._solver.LoadModelFromProto(model_builder_helper.to_mpmodel_proto(self._whole()))
            # Without presolve, each solve starts from the basis of the last.
            self._solver.SetSolverSpecificParametersAsString(
                "use_preprocessing: false use_dual_simplex: true change_status_to_imprecise: false"
            )
            self._columns = self._solver.variables()
        return self._solver

    def add(self, rows: Rows, equations: bool = False) -> None:
        matrix = rows.matrix
        matrix.sum_duplicates()
        floor = np.zeros(matrix.shape[0]) + rows.floor
        ceiling = floor if equations else np.full(len(floor), np.inf)
        self.matrix = sparse.vstack([self.matrix, matrix], format="csr")
        self.floor, self.ceiling = np.append(self.floor, floor), np.append(self.ceiling, ceiling)
        if self._solver is not None:
            start, index, entry = (
                matrix.indptr.tolist(),
                matrix.indices.tolist(),
                matrix.data.tolist(),
            )
            for row, limits in enumerate(zip(floor.tolist(), ceiling.tolist(), strict=True)):
                put = self._solver.Constraint(*limits).SetCoefficient
                for at in range(start[row], start[row + 1]):
                    put(self._columns[index[at]], entry[at])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        if self._solver is not None:
            for column in np.flatnonzero((lower != self.lower) | (upper != self.upper)):
                self._columns[column].SetBounds(float(lower[column]), float(upper[column]))
        self.lower, self.upper = lower.astype(float), upper.astype(float)

    @property
    def well_scaled(self) -> bool:
        """Whether costs lie close enough together for another solver's tolerances to be trusted."""
        sizes = np.abs(self.cost[self.cost != 0])
        return not len(sizes) or bool(sizes.max() < 1e6 * sizes.min())

    def solve_binary(self, clock: Clock, gap: float) -> tuple[Floats | None, float]:
        """A best binary point and a bound, from SCIP, for a model that has all of its rows.

        Its general cuts close covering problems on which plain branching stalls.
        """
        from ortools.linear_solver.python import model_builder_helper as backend

        model, solver = self._whole(), backend.ModelSolverHelper("scip")
        solver.set_time_limit_in_seconds(max(min(clock.remaining, 1e6), 0.01))
        for column in range(len(self.cost)):
            model.set_var_integrality(column, True)
        solver.set_solver_specific_parameters(f"limits/gap = {gap}\nmisc/catchctrlc = FALSE")
        run_until_expired(lambda: solver.solve(model), solver.interrupt_solve, clock)
        if not solver.has_solution():
            return None, -np.inf
        x = np.rint(solver.variable_values())
        proved = solver.status() == backend.SolveStatus.OPTIMAL and not gap
        return x, self.constant + (
            self.cost @ x if proved else solver.best_objective_bound() * self._scale
        )

    def relax(self, clock: Clock) -> Relaxed | None:
        """The relaxation's optimum, with bound inf if it has none. None if it was not solved."""
        from ortools.linear_solver import linear_solver_pb2

        solver, seconds = self._simplex(), FIRST_SLICE
        while not clock.expired:
            allowed, began = min(seconds, clock.remaining), clock.elapsed
            solver.SetTimeLimit(1 + int(1000 * allowed))
            status = solver.Solve()
            if status == solver.INFEASIBLE:
                return Relaxed(np.inf, self.lower, 0 * self.floor, 0 * self.cost)
            if status == solver.OPTIMAL:
                answer = linear_solver_pb2.MPSolutionResponse()
                solver.FillSolutionResponseProto(answer)
                least = np.where(self.floor == self.ceiling, -np.inf, 0)
                dual = np.maximum(np.array(answer.dual_value) * self._scale, least)
                reduced = self.cost - dual @ self.matrix
                at_bounds = np.minimum(reduced * self.lower, reduced * self.upper)
                bound = self.constant + dual @ self.floor + at_bounds.sum()
                return Relaxed(float(bound), np.array(answer.variable_value), dual, reduced)
            if clock.elapsed - began < allowed / 2:
                return None  # It gave up, and not for want of time.
            seconds *= 1.3
        return None


Separator = Callable[[Floats], Rows]
"""Rows that a point violates. It must find one for any integer point that is not a solution."""

Rounder = Callable[[Floats], tuple[Floats, float] | None]
"""A true solution near a point, with its cost. It must keep a point that is a solution already."""


@dataclass
class BranchAndCut:
    """Best-first search. `best` costs `upper`, and nothing costs less than `lower`."""

    model: Model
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
