"""Large linear programmes by restarted Halpern PDHG (Lu and Yang, 2024).

An iteration costs two sparse products, rows can come and go between calls, and any dual vector
gives a valid bound. So a town's relaxation can be stopped at will, where a simplex would stall.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.jit import kernel, lean
from geonet.solvers.core.limits import Clock

ENTRIES_PER_CALL = 30_000_000


class _Side(NamedTuple):
    """The primal or the dual half of the saddle-point problem, in single precision for speed."""

    own: Ints  # Of each matrix entry: its line on this side,
    other: Ints  # its line on the other side,
    entry: Floats  # and its value.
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

    def rebalance(self, least: float, most: float) -> None:
        """Take steps as if the duals' size were between these shares of their scale."""
        self._balance = min(max(self._balance, least * self._scale), most * self._scale)

    def iterate(self, iterations: int, clock: Clock) -> None:
        """One restart cycle, from the present primal and dual points."""
        size = sparse.csr_array(
            (np.abs(self.rows.data), self.rows.indices, self.rows.indptr), self.rows.shape
        )
        column_weight = size.sum(axis=0) + 1e-9
        row_weight = size.sum(axis=1) + 1e-9
        # Pock and Chambolle's diagonal steps converge for any balance between the two sides.
        primal_step, dual_step = 1 / (self._balance * column_weight), self._balance / row_weight
        # Costs are scaled to about 1, so that none leaves the range of single precision.
        unit = self._scale
        cost, ceiling = np.clip(self.cost / unit, -1e20, 1e20), np.full(len(self.dual), np.inf)
        primal = _side(self.rows, cost, self.lower, self.upper, -primal_step * unit, self.x)
        start = np.clip(self.dual / unit, -1e20, 1e20)
        dual = _side(
            self.rows.tocsc(), self.floor, self._least_dual, ceiling, dual_step / unit, start
        )
        batch = 1 + ENTRIES_PER_CALL // (1 + self.rows.nnz)
        clock.spend(1e6 + 100 * self.rows.nnz)
        for first in range(0, iterations, batch):
            if not clock.expired:
                _halpern(primal, dual, first, min(first + batch, iterations))
                clock.spend(2.5 * self.rows.nnz * min(batch, iterations - first))
        x, duals = primal.answer.astype(float), dual.answer.astype(float) * unit
        moved = np.sqrt(np.sum(column_weight * (x - self.x) ** 2))
        dual_moved = np.sqrt(np.sum(row_weight * (duals - self.dual) ** 2))
        if moved > 1e-9 and dual_moved > 0:
            self._balance *= np.clip(dual_moved / moved / self._balance, 0.1, 10) ** 0.3
            # Once one side has settled the ratio runs away, and the other side would drift.
            self._balance = min(max(self._balance, self._scale / 100), self._scale * 2)
        self.x, self.dual = x, duals


def _side(by_other: sparse.sparray, *vectors: Floats) -> _Side:
    """From the matrix sorted by the other side's lines, and target, bounds, step and start."""
    # Unsigned indices spare the kernel its test for negative ones.
    other = np.repeat(
        np.arange(len(by_other.indptr) - 1, dtype=np.uint32), np.diff(by_other.indptr)
    )
    single = [vector.astype(np.float32) for vector in (by_other.data, *vectors, *[vectors[-1]] * 3)]
    return _Side(by_other.indices.astype(np.uint32), other, *single)


@lean
def _half_step(side: _Side, opposite: Floats, pull: np.float32) -> None:
    """Rows are very short, so one flat loop over the entries is far quicker than a loop per row."""
    own, other, entry, target, lower, upper, step, anchor, point, mirrored, answer = side
    for line in range(len(point)):
        answer[line] = target[line]
    for at in range(len(entry)):
        answer[own[at]] -= entry[at] * opposite[other[at]]
    for line in range(len(point)):
        answer[line] = min(max(point[line] + step[line] * answer[line], lower[line]), upper[line])
    for line in range(len(point)):
        mirrored[line] = answer[line] + answer[line] - point[line]
        point[line] = mirrored[line] + pull * (anchor[line] - mirrored[line])


@kernel
def _halpern(primal: _Side, dual: _Side, first: int, last: int) -> None:
    for iteration in range(first, last):
        pull = np.float32(1 / (iteration + 2))
        _half_step(primal, dual.point, pull)
        _half_step(dual, primal.mirrored, pull)
