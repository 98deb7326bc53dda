"""Large linear programmes by restarted Halpern PDHG (Lu and Yang, 2024).

An iteration costs two sparse products, rows can come and go between calls, and any dual vector
gives a valid bound. So a town's relaxation can be stopped at will, where a simplex would stall.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import reals
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock

ENTRIES_PER_CALL = 30_000_000


class _Side(NamedTuple):
    """The primal or the dual half of the saddle-point problem, one entry per column or row."""

    start: Ints
    index: Ints
    entry: Floats
    target: Floats
    lower: Floats
    upper: Floats
    step: Floats
    anchor: Floats
    point: Floats
    mirrored: Floats
    answer: Floats


class FirstOrderLp:
    """Minimise cost @ x over lower <= x <= upper and rows @ x >= floor. Some rows are equations."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats, x: Floats, scale: float) -> None:
        """`x` is the starting point and `scale` a typical size of a dual value."""
        self.cost, self.lower, self.upper, self.x = cost, lower, upper, x
        self.rows = sparse.csr_array((0, len(cost)))
        self.floor = np.empty(0)
        self.dual = np.empty(0)
        self._least_dual = np.empty(0)
        self._balance = self._scale = scale

    def add_rows(
        self,
        rows: sparse.csr_array,
        floor: Floats | float = 0.0,
        dual: Floats | float = 0.0,
        equations: bool = False,
    ) -> None:
        zeros = np.zeros(rows.shape[0])
        self.rows = sparse.vstack([self.rows, rows], format="csr")
        self.floor = np.concatenate([self.floor, zeros + floor])
        self.dual = np.concatenate([self.dual, zeros + dual])
        self._least_dual = np.concatenate([self._least_dual, zeros - (np.inf if equations else 0)])

    def keep_rows(self, kept: Mask) -> None:
        self.rows = self.rows[kept]
        self.floor, self.dual = self.floor[kept], self.dual[kept]
        self._least_dual = self._least_dual[kept]

    def iterate(self, iterations: int, clock: Clock) -> None:
        """One restart cycle, from the present primal and dual points."""
        size = abs(self.rows)
        column_weight = size.sum(axis=0) + 1e-9
        row_weight = size.sum(axis=1) + 1e-9
        # Pock and Chambolle's diagonal steps converge for any balance between the two sides.
        primal_step, dual_step = 1 / (self._balance * column_weight), self._balance / row_weight
        primal = _side(self.rows.tocsc(), self.cost, self.lower, self.upper, -primal_step, self.x)
        ceiling = np.full(len(self.dual), np.inf)
        dual = _side(self.rows, self.floor, self._least_dual, ceiling, dual_step, self.dual)
        batch = 1 + ENTRIES_PER_CALL // (1 + self.rows.nnz)
        for first in range(0, iterations, batch):
            if not clock.expired:
                _halpern(primal, dual, first, min(first + batch, iterations))
        moved = np.sqrt(np.sum(column_weight * (primal.answer - self.x) ** 2))
        dual_moved = np.sqrt(np.sum(row_weight * (dual.answer - self.dual) ** 2))
        if moved > 1e-9 and dual_moved > 0:
            self._balance *= np.clip(dual_moved / moved / self._balance, 0.1, 10) ** 0.3
            # Once one side has settled the ratio runs away, and the other side would drift.
            self._balance = min(max(self._balance, self._scale / 100), self._scale * 2)
        self.x, self.dual = primal.answer, dual.answer


def _side(
    matrix: sparse.sparray, target: Floats, lower: Floats, upper: Floats, step: Floats, at: Floats
) -> _Side:
    # Unsigned indices spare the kernel its test for negative ones.
    start, index = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    points = [at.copy() for _ in range(4)]
    return _Side(start, index, reals(matrix.data), target, lower, upper, reals(step), *points)


@kernel
def _halpern(primal: _Side, dual: _Side, first: int, last: int) -> None:
    for iteration in range(2 * first, 2 * last):
        side, other = (dual, primal.mirrored) if iteration % 2 else (primal, dual.point)
        start, index, entry, target, lower, upper, step, anchor, point, mirrored, answer = side
        pull = 1.0 / (iteration // 2 + 2)
        for line in range(len(point)):
            slope = target[line]
            for at in range(start[line], start[line + 1]):
                slope -= entry[at] * other[index[at]]
            answer[line] = min(max(point[line] + step[line] * slope, lower[line]), upper[line])
            mirrored[line] = 2 * answer[line] - point[line]
            point[line] = mirrored[line] + pull * (anchor[line] - mirrored[line])
