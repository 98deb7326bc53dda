"""The linear relaxation of the directed-cut model, started from the dual ascent's cuts."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints
from geonet.solvers.core.first_order import FirstOrderLp
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.zero_half import zero_half_cuts
from geonet.solvers.trees import formulation
from geonet.solvers.trees.ascent import Dual, ascend
from geonet.solvers.trees.instance import ROOT, TreeInstance
from geonet.solvers.trees.separation import violated_cuts

ITERATIONS, MORE_EACH_ROUND, MOST_ITERATIONS = 100, 100, 400
ROUGH_ROUNDS = 6  # Quick ones, which are enough for most gaps. A proof needs the finer ones after.
SETTLING = 0.8  # In those, the duals find their size early, and then move less.
FIRST_VIOLATION, LEAST_VIOLATION = 0.05, 0.005
ASCENT_VIOLATION = 0.02
THREAD_ARCS = 5_000  # From here on, separating on a second core pays for the thread.

Bursts = list[tuple[sparse.csr_array, Floats]]


def _stacked(bursts: Bursts) -> tuple[sparse.csr_array, Floats]:
    rows, values = zip(*bursts, strict=True)
    return sparse.vstack(rows, format="csr"), np.concatenate(values)


class Relaxation:
    """Each `advance` moves towards the optimum of the relaxation, and adds the cuts it violates."""

    def __init__(self, instance: TreeInstance, tree: Ints, clock: Clock) -> None:
        self.instance, self._clock = instance, clock
        cost, self._constant = formulation.objective(instance)
        bounds = formulation.column_bounds(instance)
        bursts: Bursts = []
        ascend(instance, clock, rows=bursts)
        values = np.concatenate([[1e-9], *(value for _, value in bursts)])
        start = formulation.columns_of(instance, tree)
        self._lp = lp = FirstOrderLp(cost, *bounds, start, 3 * float(np.median(values)))
        lp.add_rows(formulation.in_degree_rows(instance), equations=True)
        lp.add_rows(formulation.flow_balance_rows(instance))
        self._permanent = len(lp.dual)
        lp.add_rows(formulation.orientation_rows(instance))
        if bursts:
            lp.add_rows(_stacked(bursts)[0], dual=values[1:])
        self._rounds = 0
        self._violation = FIRST_VIOLATION

    @property
    def arc_use(self) -> Floats:
        return self._lp.x[: self.instance.m]

    @property
    def presence(self) -> Floats:
        return self._lp.x[self.instance.m :]

    @property
    def estimate(self) -> float:
        """The loss of the present fractional tree, which is where the bound is heading."""
        return float(self._lp.cost @ self._lp.x) + self._constant

    @property
    def _fine_rounds(self) -> int:
        return self._rounds - ROUGH_ROUNDS

    @contextmanager
    def advance(self) -> Iterator[Dual]:
        """Iterate, and give the dual. New cuts are sought while the caller makes use of it."""
        iterations = min(ITERATIONS + MORE_EACH_ROUND * max(self._fine_rounds, 0), MOST_ITERATIONS)
        self._lp.iterate(iterations, self._clock)
        found: Bursts = []
        if self.instance.m < THREAD_ARCS:
            if not self._clock.expired:
                self._renew_cuts(self._clock)
            yield ascend(self.instance, self._clock, self._dual(), found)
        else:
            rough, aside = self._dual(), self._clock.aside()
            with ThreadPoolExecutor(1) as pool:
                renewal = pool.submit(self._renew_cuts, aside)
                yield ascend(self.instance, self._clock, rough, found)
                renewal.result()
            self._clock.join(aside)
        # What the ascent adds to the bound, it adds by cuts that separation is slow to find.
        if found:
            rows, values = _stacked(found)
            violated = rows @ self._lp.x < -ASCENT_VIOLATION
            self._lp.add_rows(rows[violated], dual=values[violated])
        self._rounds += 1
        if self._fine_rounds < 0:
            self._lp.rebalance(0, SETTLING ** (self._rounds + 1))
        else:
            self._lp.rebalance(0 if self._fine_rounds else 1, 1)

    def _renew_cuts(self, clock: Clock) -> None:
        lp = self._lp
        idle = (lp.dual == 0) & (lp.rows @ lp.x > 0.05)
        idle[: self._permanent] = False
        lp.keep_rows(~idle)
        widen = self._fine_rounds >= -1
        cuts = violated_cuts(
            self.instance, self.arc_use, self.presence, self._violation, clock, widen=widen
        )
        if widen and not clock.expired:
            lp.add_rows(self._odd_cuts())
            clock.spend(5e5 + 100 * lp.rows.nnz)
        lp.add_rows(cuts)
        if cuts.shape[0] < self.instance.n / 100:
            self._violation = max(LEAST_VIOLATION, self._violation / 2)

    def _odd_cuts(self) -> sparse.csr_array:
        """Houses between streets form odd rings, which the directed cuts let a tree half serve."""
        rows, floor = zero_half_cuts(self._lp.rows, self._lp.x)
        # The root is in every tree, so its column can stand for a constant.
        at_root = np.arange(rows.shape[0]), np.full(rows.shape[0], self.instance.m + ROOT)
        return rows - sparse.csr_array((floor, at_root), rows.shape)

    def _dual(self) -> Dual:
        """A valid dual, however rough the multipliers are: each vertex takes its best arc, or none."""
        instance, lp = self.instance, self._lp
        multiplier = lp.dual.copy()
        multiplier[: instance.n - 1] = 0
        charge = multiplier @ lp.rows
        cost, toll = instance.cost - charge[: instance.m], -charge[instance.m :]
        cheapest = instance.least_entering(cost)
        joining = cheapest + toll
        joining[ROOT] = 0
        paid = np.minimum(joining, instance.prize)
        reduced = (cost - cheapest[instance.head]) + (joining - paid)[instance.head]
        return Dual(float(paid.sum() + toll[ROOT]), reduced, instance.prize - paid)
