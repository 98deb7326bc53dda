"""The paper's model (section 3): a tree x, a linear order, and the weight y unreached on each arc.

Triangle rows and the cuts C1 and C2 are added as they are violated.
"""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats
from geonet.solvers.core.limits import Clock, Stop
from geonet.solvers.core.linear import Constraints, LinearProgram
from geonet.solvers.core.mip import BranchAndCut
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.sequencing.cuts import VIOLATION, inflow, minimum_cut_sets
from geonet.solvers.sequencing.instance import ROOT, Order, SequencingInstance


class _Formulation:
    """The columns are x, y, and for each pair i < j whether i comes before j."""

    def __init__(self, instance: SequencingInstance) -> None:
        n = self.n = instance.n
        self.weight = instance.weight / instance.weight.sum()
        self.tail, self.head = np.nonzero(np.isfinite(instance.lengths))
        m = self.m = len(self.tail)
        early, late = np.triu_indices(n, 1)
        self.width = 2 * m + len(early)
        columns = sparse.eye_array(self.width, format="csr")
        self.x, self.y, pairs = columns[:m], columns[m : 2 * m], 2 * m + np.arange(len(early))
        # Row i * n + j of `before`, plus that entry of `flipped`, says whether i comes before j.
        entries = np.append(early * n + late, late * n + early), np.tile(pairs, 2)
        self.before = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(pairs)), entries), (n * n, self.width)
        )
        self.flipped = np.tri(n, k=-1).ravel()
        self.entering = sparse.csr_array((np.ones(m), (self.head, np.arange(m))), (n, m))
        self.z = self.entering @ self.y
        self.cost = (instance.lengths[self.tail, self.head] * instance.weight.sum()) @ self.y
        self.lower = np.zeros(self.width)
        self.lower[pairs[early == ROOT]] = 1

    def model(self) -> LinearProgram:
        model = LinearProgram(self.cost, self.lower, np.ones(self.width))
        later = sparse.kron(sparse.eye_array(self.n), self.weight[None], format="csr")
        unreached = self.weight + later @ self.flipped
        model.add(Constraints((self.z - later @ self.before)[1:], unreached[1:]), equations=True)
        model.add(Constraints((self.entering @ self.x)[1:], 1.0), equations=True)
        arcs, onward = self.tail * self.n + self.head, self.tail != ROOT
        model.add(Constraints(self.x - self.y))
        model.add(Constraints(self.before[arcs] - self.x, -self.flipped[arcs]))
        model.add(Constraints((self.z[self.tail] - self.y)[onward], self.weight[self.tail][onward]))
        return model

    def separate(self, point: Floats) -> Constraints:
        n = self.n
        before = (self.before @ point + self.flipped).reshape(n, n)
        around = before[:, :, None] + before[None] + before.T[:, None, :]
        i, j, k = np.nonzero(around < 1 - 10 * VIOLATION)
        proper = np.flatnonzero((i < j) & (i < k) & (j != k))
        worst = proper[np.argsort(around[i, j, k][proper], kind="stable")[: 10 * n]]
        sides = [(one * n + other)[worst] for one, other in ((i, j), (j, k), (k, i))]
        triangles = self.before[sides[0]] + self.before[sides[1]] + self.before[sides[2]]

        y = np.zeros((n, n))
        y[self.tail, self.head] = np.maximum(self.y @ point, 0)
        sets = minimum_cut_sets(y, self.weight)
        demand = np.append(y.sum(axis=0)[1:], self.weight @ sets[-1])
        violated = inflow(sets, y) < demand - VIOLATION
        crossing = sparse.csr_array(~sets[:, self.tail] & sets[:, self.head], dtype=float) @ self.y
        cuts = crossing - sparse.vstack([self.z[1:], sparse.csr_array((1, self.width))])
        floors = (
            1 - sum(self.flipped[side] for side in sides),
            np.append(np.zeros(n - 1), demand[-1])[violated],
        )
        return Constraints(
            sparse.vstack([triangles, cuts.tocsr()[violated]], format="csr"), np.concatenate(floors)
        )


def branch_and_cut(
    instance: SequencingInstance,
    best: Order,
    bound: float,
    tolerance: Tolerance,
    clock: Clock,
    stop: Stop,
) -> tuple[Order, float]:
    form = _Formulation(instance)

    def round_off(point: Floats) -> tuple[Floats, float]:
        nonlocal best
        by_use = instance.edges.between(form.tail, form.head)[np.argsort(-point[: form.m])]
        found = instance.best_on(instance.graph.spanning_forest(by_use))
        best = min(
            best,
            found,
            instance.following(np.argsort(-(form.z @ point))),
            key=lambda order: order.cost,
        )
        return point, best.cost

    integer = np.arange(form.width) < form.m
    search = BranchAndCut(
        form.model(), integer, form.separate, round_off, tolerance, None, best.cost, bound
    )
    search.run(clock, stop)
    return best, search.lower
