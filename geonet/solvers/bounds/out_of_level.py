"""The customers whom their level rules out, whatever else is built."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Adjacency, indices, reals
from geonet.solvers.core.jit import kernel
from geonet.solvers.model.problem import Problem
from geonet.solvers.model.steps import MOST_RUNS
from geonet.solvers.model.tariff import runs_for


class Shortfall(NamedTuple):
    """By customer, but for `highest`."""

    too_low: Mask  # Its level would be.
    too_high: Mask
    behind_a_crest: Mask
    need: Floats
    highest: float


def out_of_level(
    problem: Problem, starts: Ints, levels: Floats, at: Ints, load: Floats, metres: Floats
) -> Shortfall:
    """The sources give `levels` to the vertices `starts`, and no way `at` a customer is under
    `metres`.
    """
    limit = problem.levels
    assert limit
    steps, need, best = limit.steps, limit.need[at], np.full(problem.n, -np.inf)
    order, passable = (
        np.argsort(-levels, kind="stable"),
        np.where(limit.main, limit.need, -np.inf),
    )
    _flood(problem.forwards, passable, indices(starts[order]), reals(levels[order]), best)
    runs = np.maximum(
        runs_for((load + steps.reserve) / steps.capacity[-1], steps.grouping), MOST_RUNS
    )
    lost = metres * steps.resistance[-1] * (load / runs) ** steps.exponent[-1]
    rising, highest = np.append(levels[order[::-1]], np.inf), float(levels.max(initial=-np.inf))
    too_low = best[at] - lost <= need
    too_high = ~too_low & (rising[np.searchsorted(rising, need)] > limit.ceiling[at])
    return Shortfall(too_low, too_high, (best[at] <= need) & (need < highest), need, highest)


@kernel
def _flood(ways: Adjacency, need: Floats, starts: Ints, levels: Floats, best: Floats) -> None:
    """The highest level that gets to each vertex. `levels` are in falling order."""
    waiting = np.empty(len(ways.neighbour) + 1, np.int32)
    for source in range(len(starts)):
        waiting[0], count = starts[source], 1
        while count:
            count -= 1
            vertex = waiting[count]
            if best[vertex] == -np.inf and need[vertex] < levels[source]:
                best[vertex] = levels[source]
                for at in range(ways.start[vertex], ways.start[vertex + 1]):
                    waiting[count] = ways.neighbour[at]
                    count += 1
