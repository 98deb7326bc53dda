"""A linear model on OR-Tools' GLOP and SCIP, whose verdicts are checked.

Bounds are worked out here from the dual values, less the rounding of that sum, and hold whatever
those values are. "Infeasible" needs such a bound too. So the simplex's tolerances can cost time, but
cannot yield a false proof.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats
from geonet.solvers.core.limits import Clock, run_until_expired

FIRST_SLICE = 0.5  # Seconds of simplex before the first look at the clock.
STEPS_PER_SECOND = 4e7  # A pivot takes about a step for each row and column.
# Without presolve, each solve starts from the basis of the last.
SIMPLEX = "use_preprocessing: false use_dual_simplex: true change_status_to_imprecise: false"
ROUNDING = 2e-15  # Of a long sum, as a share of its terms' sizes.
DEAREST = 1e9  # Times the median. The simplex gets no larger cost, since it would give up.
SCIP_DOUBT = 1e-7  # Its tolerance on each reduced cost, as a share of the median cost.
LOADED_PER_SECOND = 400_000  # Rows, columns and entries. Nothing can stop a model's loading.


class Constraints(NamedTuple):
    """matrix @ x >= floor."""

    matrix: sparse.csr_array
    floor: Floats | float = 0.0


class Relaxed(NamedTuple):
    """A solution of the relaxation. Moving a column off its bound adds its reduced cost."""

    bound: float
    x: Floats
    dual: Floats
    reduced_cost: Floats


class LinearProgram:
    """Minimise constant + cost @ x, within finite bounds on x and a growing set of rows."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats, constant: float = 0.0) -> None:
        self.cost, self.constant = cost, constant
        self.lower, self.upper = lower.astype(float), upper.astype(float)
        self.matrix = sparse.csr_array((0, len(cost)))
        self.floor, self.ceiling = np.empty(0), np.empty(0)
        self._scale = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
        self._solver: Any = None
        self._columns: list[Any] = []
        self._elastic: LinearProgram | None = None
        self._elastic_rows = 0

    def _whole(self) -> Any:
        """The model in OR-Tools' form, built in one call."""
        # Imported late, since it is slow to import and most runs need no simplex.
        from ortools.linear_solver.python import model_builder_helper

        model = model_builder_helper.ModelBuilderHelper()
        rows = self.floor, self.ceiling, sparse.csr_matrix(self.matrix, dtype=float)
        cost = np.clip(self.cost / self._scale, -DEAREST, DEAREST)
        model.fill_model_from_sparse_data(self.lower, self.upper, cost, *rows)
        return model

    def _loads_in_time(self, clock: Clock) -> bool:
        seconds = (sum(self.matrix.shape) + self.matrix.nnz) / LOADED_PER_SECOND
        return not clock.expired and (seconds < FIRST_SLICE or seconds < clock.remaining)

    def _simplex(self) -> Any:
        if self._solver is None:
            from ortools.linear_solver import pywraplp
            from ortools.linear_solver.python import model_builder_helper

            self._solver = pywraplp.Solver.CreateSolver("GLOP")
            self._solver.LoadModelFromProto(model_builder_helper.to_mpmodel_proto(self._whole()))
            self._columns = self._solver.variables()
        return self._solver

    def add(self, rows: Constraints, equations: bool = False) -> None:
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

        Its general cuts close covering problems on which plain branching stalls. Its point is checked,
        and its bound is lowered by all that its tolerances could add.
        """
        from ortools.linear_solver import pywraplp
        from ortools.linear_solver.python import model_builder_helper

        if not self._loads_in_time(clock):
            return None, -np.inf
        model, solver = self._whole(), pywraplp.Solver.CreateSolver("SCIP")
        for column in range(len(self.cost)):
            model.set_var_integrality(column, True)
        solver.LoadModelFromProto(model_builder_helper.to_mpmodel_proto(model))
        solver.SetTimeLimit(1 + int(1000 * min(clock.remaining, 1e6)))
        solver.SetSolverSpecificParametersAsString("misc/catchctrlc = FALSE")
        settings = pywraplp.MPSolverParameters()
        settings.SetDoubleParam(settings.RELATIVE_MIP_GAP, gap)
        status = run_until_expired(lambda: solver.Solve(settings), solver.InterruptSolve, clock)
        if status not in (solver.OPTIMAL, solver.FEASIBLE):
            return None, -np.inf
        x = np.rint(_answer(solver).variable_value)
        if ((self.matrix @ x < self.floor) | (self.matrix @ x > self.ceiling)).any():
            return None, -np.inf
        bound = min(solver.Objective().BestBound() * self._scale, self.cost @ x)
        doubt = SCIP_DOUBT * (len(x) * self._scale + abs(bound))
        return x, float(self.constant + bound - doubt)

    def relax(self, clock: Clock, surely_feasible: bool = False) -> Relaxed | None:
        """The relaxation's optimum, with bound inf if it has none. None if it was not solved."""
        if self._solver is None and not self._loads_in_time(clock):
            return None
        solver, size = self._simplex(), sum(self.matrix.shape) + self.matrix.nnz / 10 + 1
        iterations = int(FIRST_SLICE * STEPS_PER_SECOND / size) + 50
        while not clock.expired:
            # Slices are counted, and not timed, so that a busy machine takes the same pivots.
            solver.SetSolverSpecificParametersAsString(
                f"{SIMPLEX} max_number_of_iterations: {iterations}"
            )
            solver.SetTimeLimit(1 + int(1000 * min(clock.remaining, 1e6)))
            status = solver.Solve()
            clock.spend(1e6 + (solver.iterations() + 30) * size * 1e9 / STEPS_PER_SECOND)
            if status == solver.INFEASIBLE:
                return None if surely_feasible else self._refute(clock)
            if status == solver.OPTIMAL:
                answer = _answer(solver)
                dual = np.array(answer.dual_value) * self._scale
                return self._bounded(np.array(answer.variable_value), dual)
            if solver.iterations() < iterations / 2:
                return None  # It gave up, or the time ran out.
            iterations = int(1.3 * iterations)
        return None

    def _bounded(self, x: Floats, dual: Floats) -> Relaxed:
        dual = np.maximum(dual, np.where(self.floor == self.ceiling, -np.inf, 0))
        reduced = self.cost - dual @ self.matrix
        doubt = ROUNDING * (np.abs(self.cost) + np.abs(dual) @ abs(self.matrix))
        at = np.where(reduced > 0, self.lower, self.upper)
        # A column whose sign is sure, and which rests at 0, adds no error however dear it is.
        widest = np.where(
            np.abs(reduced) > doubt, np.abs(at), np.abs([self.lower, self.upper]).max(axis=0)
        )
        margin = doubt @ widest + ROUNDING * (
            abs(self.constant) + np.abs(dual) @ np.abs(self.floor)
        )
        bound = self.constant + (dual * self.floor).sum() + (reduced * at).sum() - margin
        surely = np.sign(reduced) * np.maximum(np.abs(reduced) - doubt, 0)
        return Relaxed(float(bound), x, dual, surely)

    def _refute(self, clock: Clock) -> Relaxed | None:
        """Bound the least amount by which some row must be missed. Above 0, that is a certificate."""
        width, first = len(self.cost), self._elastic_rows
        reach = np.abs([self.lower, self.upper]).max(axis=0)
        most = (abs(self.matrix) @ reach + np.abs(self.floor)).max() + 1
        lower, upper = np.append(self.lower, 0), np.append(self.upper, most)
        self._elastic = self._elastic or LinearProgram(np.append(np.zeros(width), 1), lower, upper)
        self._elastic.set_bounds(lower, upper)
        rows, floor = self.matrix[first:], self.floor[first:]
        both = np.flatnonzero(floor == self.ceiling[first:])
        rows = sparse.vstack([rows, -rows[both]])
        missed = sparse.csr_array(np.ones((rows.shape[0], 1)))
        self._elastic.add(
            Constraints(sparse.hstack([rows, missed], format="csr"), np.append(floor, -floor[both]))
        )
        self._elastic_rows = len(self.floor)
        if (nearest := self._elastic.relax(clock, surely_feasible=True)) is None:
            return None
        trivial = self._bounded(nearest.x[:width], 0 * self.floor)
        return trivial._replace(bound=np.inf) if nearest.bound > 0 else trivial


def _answer(solver: Any) -> Any:
    from ortools.linear_solver import linear_solver_pb2

    answer = linear_solver_pb2.MPSolutionResponse()
    solver.FillSolutionResponseProto(answer)
    return answer
