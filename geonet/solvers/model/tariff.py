"""What a metre costs for what it carries."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import indices, reals
from geonet.solvers.core.jit import lean
from geonet.solvers.model.simultaneity import Curve, Curves

FITS = 1 - 1e-9  # A load times this must be within a capacity, so that rounding costs no size.
LEAST_RATING = 0.5  # The share of its capacity that a run keeps, however many lie beside it.


def rated_runs(runs: Any, grouping: float) -> Any:
    """How many lone runs so many side by side are worth. Cables heat each other."""
    return runs * np.maximum(runs**-grouping, LEAST_RATING)


def runs_for(lone_runs: Any, grouping: float) -> Any:
    """The fewest side by side that are worth so many."""
    if not grouping:
        return np.ceil(lone_runs)
    return np.ceil(np.minimum(lone_runs ** (1 / (1 - grouping)), lone_runs / LEAST_RATING))


kernel_runs_for = lean(runs_for)


class Tariff(NamedTuple):
    """The sizes worth having, in rising order. Above the last, it is laid in parallel runs."""

    capacity: Floats
    rate: Floats
    size: Ints  # Each one's place in the catalogue.
    curves: Curves
    factor: Floats  # By the number of homes: the least share that comes at once. The last holds on.
    carry: float  # Per metre and unit of demand.
    grouping: float  # Each of k runs carries k to the power of minus this, times its capacity.

    @classmethod
    def of(
        cls,
        sizes: Sequence[tuple[float, float]] = (),
        curves: Sequence[Curve] = ((),),
        carry: float = 0.0,
        grouping: float = 0.0,
    ) -> "Tariff":
        """From capacities with their rates, and a curve for each class of load."""
        capacity, rate = np.array(sizes or [(np.inf, 0.0)], float).T
        order = np.lexsort((capacity, rate))
        order = order[capacity[order] > np.append(-1, np.maximum.accumulate(capacity[order])[:-1])]
        sizing, own = (
            (reals(capacity[order]), reals(rate[order]), indices(order)),
            Curves.of(*curves),
        )
        return cls(
            *sizing, own, own.least_shares(np.arange(len(curves))), float(carry), float(grouping)
        )

    def for_classes(self, present: Ints) -> "Tariff":
        return (
            self._replace(factor=self.curves.least_shares(np.unique(present)))
            if len(present)
            else self
        )

    def for_nothing(self) -> "Tariff":
        """The same loads, on one size that carries anything at no cost."""
        return self._replace(
            capacity=reals([np.inf]), rate=reals([0]), size=indices([0]), carry=0.0
        )

    def runs(self, load: Any) -> Any:
        return np.maximum(
            runs_for(np.maximum(load, 0) * FITS / self.capacity[-1], self.grouping), 1
        )

    def holds(self, runs: Floats) -> Floats:
        return self.capacity[-1] * rated_runs(runs, self.grouping)

    def fitted(self, load: Floats) -> tuple[Ints, Ints]:
        """The level of the size that each load takes, and its number of runs."""
        level = np.minimum(np.searchsorted(self.capacity, load * FITS), len(self.capacity) - 1)
        runs, beyond = np.ones(np.shape(load), np.int64), load * FITS > self.capacity[-1]
        runs[beyond] = self.runs(load[beyond])
        return level, runs

    def per_metre(self, load: Floats, demand: Floats | float) -> Floats:
        level, runs = self.fitted(load)
        return self.rate[level] * runs + self.carry * demand

    def roughly(self, demand: Floats, homes: Ints) -> Floats:
        """The load if all the homes were alike. The true load is never less."""
        return demand * self.factor[np.minimum(homes, len(self.factor) - 1).astype(int)]


@lean
def rate_for(tariff: Tariff, load: float) -> float:
    for level in range(len(tariff.capacity)):
        if load * FITS <= tariff.capacity[level]:
            return tariff.rate[level]
    return tariff.rate[-1] * kernel_runs_for(load * FITS / tariff.capacity[-1], tariff.grouping)
