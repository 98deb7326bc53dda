"""The linear relaxation of the directed-cut model, started from the dual ascent's cuts."""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints
from geonet.solvers.core.first_order import FirstOrderLp
from geonet.solvers.core.limits import Clock
from geonet.solvers.trees import formulation
from geonet.solvers.trees.ascent import Dual, ascend
from geonet.solvers.trees.instance import ROOT, Instance
from geonet.solvers.trees.separation import violated_cuts

ITERATIONS = 100
VIOLATION = 0.02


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
        self._lp = lp = FirstOrderLp(cost, *bounds, start, float(np.median(values)))
        lp.add_rows(formulation.in_degree_rows(instance), equations=True)
        lp.add_rows(formulation.flow_balance_rows(instance))
        self._permanent = len(lp.dual)
        lp.add_rows(formulation.orientation_rows(instance))
        for rows, value in ascent_rows:
            lp.add_rows(rows, dual=value)
        self.new_cuts = 0

    @property
    def arc_use(self) -> Floats:
        return self._lp.x[: self.instance.m]

    @property
    def presence(self) -> Floats:
        return self._lp.x[self.instance.m :]

    def advance(self) -> None:
        lp = self._lp
        lp.iterate(ITERATIONS, self._clock)
        idle = (lp.dual == 0) & (lp.rows @ lp.x > 0.05)
        idle[: self._permanent] = False
        lp.keep_rows(~idle)
        cuts = violated_cuts(self.instance, self.arc_use, self.presence, VIOLATION)
        self.new_cuts = cuts.shape[0]
        lp.add_rows(cuts)

    def dual(self) -> Dual:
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
