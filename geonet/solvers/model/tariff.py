"""What a metre costs for what it carries, and how much of a demand comes at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Paths, indices, reals, subtree_sums
from geonet.solvers.core.jit import kernel, lean

FITS = 1 - 1e-9  # A load times this must be within a capacity, so that rounding costs no size.
MOST_HOMES = 100_000  # The curve is level from here on.


class Tariff(NamedTuple):
    """The sizes worth having, in rising order. Above the last, it is laid in parallel runs."""

    capacity: Floats
    rate: Floats
    size: Ints  # Each one's place in the catalogue.
    factor: Floats  # By the number of homes. The last holds for any more.
    carry: float  # Per metre and unit of demand.

    @classmethod
    def of(
        cls,
        sizes: Sequence[tuple[float, float]] = (),
        curve: Sequence[tuple[float, float]] = (),
        carry: float = 0.0,
    ) -> "Tariff":
        """From capacities with their rates, and counts with their factors."""
        capacity, rate = np.array(sizes or [(np.inf, 0.0)], float).T
        order = np.lexsort((capacity, rate))
        order = order[capacity[order] > np.append(-1, np.maximum.accumulate(capacity[order])[:-1])]
        counts, factors = np.array(sorted(({1.0: 1.0} | dict(curve)).items())).T
        homes = np.arange(min(np.ceil(counts[-1]), MOST_HOMES) + 1)
        factor = np.interp(np.log(np.maximum(homes, 1)), np.log(counts), factors)
        return cls(reals(capacity[order]), reals(rate[order]), indices(order), factor, float(carry))

    def for_nothing(self) -> "Tariff":
        """The same loads, on one size that carries anything at no cost."""
        return self._replace(
            capacity=reals([np.inf]), rate=reals([0]), size=indices([0]), carry=0.0
        )

    def fitted(self, load: Floats) -> tuple[Ints, Ints]:
        """The level of the size that each load takes, and its number of runs."""
        level = np.minimum(np.searchsorted(self.capacity, load * FITS), len(self.capacity) - 1)
        return level, np.maximum(np.ceil(load * FITS / self.capacity[-1]), 1).astype(np.int64)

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
    return tariff.rate[-1] * np.ceil(load * FITS / tariff.capacity[-1])


class Flows(NamedTuple):
    """By vertex: all that is at it or reached through it."""

    demand: Floats
    homes: Ints
    load: Floats


def flows_on(paths: Paths, at: Ints, demand: Floats, homes: Ints, tariff: Tariff) -> Flows:
    """Carry the customers `at` these vertices back to the sources.

    A load is the most that any number of the homes draw at once, taking the largest first. So it
    never falls when a customer is added.
    """
    n = len(paths.edge)
    total = subtree_sums(paths, np.bincount(at, demand, n))
    count = subtree_sums(paths, np.bincount(at, homes, n)).astype(np.int64)
    load = tariff.roughly(total, count)
    each, longest = demand / homes, len(tariff.factor) - 1
    rising = (np.diff(np.arange(longest + 1) * tariff.factor) >= 0).all()
    if longest > 1 and len(at) and not (rising and each.min() == each.max()):
        start = np.append(0, np.cumsum(np.minimum(count, longest)))
        lists = _Largest(np.zeros(start[-1]), start, np.zeros(n, np.int64))
        own = np.argsort(-each, kind="stable")
        _peaks(
            paths,
            indices(at[own]),
            each[own],
            homes[own].astype(np.int64),
            tariff.factor,
            lists,
            load,
        )
    return Flows(total, count, load)


class _Largest(NamedTuple):
    """For each vertex, the largest demands of single homes, in falling order."""

    demand: Floats
    start: Ints
    filled: Ints


@kernel
def _peaks(
    paths: Paths, at: Ints, each: Floats, homes: Ints, factor: Floats, lists: _Largest, load: Floats
) -> None:
    demand, start, filled = lists
    for customer in range(len(at)):
        vertex = at[customer]
        for _ in range(min(homes[customer], start[vertex + 1] - start[vertex] - filled[vertex])):
            demand[start[vertex] + filled[vertex]] = each[customer]
            filled[vertex] += 1
    for turn in range(len(paths.order) - 1, -1, -1):
        vertex, total = paths.order[turn], 0.0
        for rank in range(filled[vertex]):
            total += demand[start[vertex] + rank]
            load[vertex] = max(load[vertex], total * factor[rank + 1])
        above = paths.previous[vertex]
        if above >= 0:  # Merge the two lists from their small ends, in place.
            own, other, room = filled[vertex], filled[above], start[above + 1] - start[above]
            filled[above] = min(own + other, room)
            while own:
                value = demand[start[vertex] + own - 1]
                if other and demand[start[above] + other - 1] < value:
                    value, other = demand[start[above] + other - 1], other - 1
                else:
                    own -= 1
                if own + other < room:
                    demand[start[above] + own + other] = value
