"""The linear relaxation of the directed-cut model, started from the dual ascent's cuts."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints
from geonet.solvers.core.first_order import FirstOrderLp
from geonet.solvers.core.limits import Clock
from geonet.solvers.trees import formulation
from geonet.solvers.trees.ascent import Dual, ascend
from geonet.solvers.trees.instance import ROOT, Instance
from geonet.solvers.trees.separation import violated_cuts

ITERATIONS = 150
FIRST_VIOLATION, LEAST_VIOLATION = 0.05, 0.005
THREAD_ARCS = 5_000  # From here on, separating on a second core pays for the thread.


class Relaxation:
    """Each `advance` moves towards the optimum of the relaxation, and adds the cuts it violates."""

    def __init__(self, instance: Instance, tree: Ints, clock: Clock) -> None:
        self.instance, self._clock = instance, clock
        cost, _ = formulation.objective(instance)
        bounds = formulation.column_bounds(instance)
        ascent_rows: list[tuple[sparse.csr_array, Floats]] = []
        ascend(instance, clock, rows=ascent_rows)
        values = np.concatenate([[1e-9], *(value for _, value in ascent_rows)])
        start = formulation.columns_of(instance, tree)
        self._lp = lp = FirstOrderLp(cost, *bounds, start, 3 * float(np.median(values)))
        lp.add_rows(formulation.in_degree_rows(instance), equations=True)
        lp.add_rows(formulation.flow_balance_rows(instance))
        self._permanent = len(lp.dual)
        lp.add_rows(formulation.orientation_rows(instance))
        if ascent_rows:
            lp.add_rows(
                sparse.vstack([rows for rows, _ in ascent_rows], format="csr"), dual=values[1:]
            )
        self._violation = FIRST_VIOLATION

    @property
    def arc_use(self) -> Floats:
        return self._lp.x[: self.instance.m]

    @property
    def presence(self) -> Floats:
        return self._lp.x[self.instance.m :]

    @contextmanager
    def advance(self) -> Iterator[Dual]:
        """Iterate, and give the dual. New cuts are sought while the caller makes use of it."""
        self._lp.iterate(ITERATIONS, self._clock)
        dual = self._dual()
        if self._clock.expired:
            yield dual
        elif self.instance.m < THREAD_ARCS:
            self._renew_cuts()
            yield dual
        else:
            with ThreadPoolExecutor(1) as pool:
                renewal = pool.submit(self._renew_cuts)
                yield dual
                renewal.result()

    def _renew_cuts(self) -> None:
        lp = self._lp
        idle = (lp.dual == 0) & (lp.rows @ lp.x > 0.05)
        idle[: self._permanent] = False
        lp.keep_rows(~idle)
        cuts = violated_cuts(self.instance, self.arc_use, self.presence, self._violation)
        lp.add_rows(cuts)
        if cuts.shape[0] < self.instance.n / 100:
            self._violation = max(LEAST_VIOLATION, self._violation / 2)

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
        return Dual(float(paid.sum()), reduced, instance.prize - paid)
