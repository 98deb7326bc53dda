"""The most that a budget cures, on one layout."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.graph import path_maxima
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.budget import best_within, traced
from geonet.solvers.plant.grid.layout import Layout
from geonet.solvers.plant.grid.sizing import Effort, Sized, sized

PENALISED = Effort(60, 1)
MIXINGS = 3


class Spent(NamedTuple):
    layout: Layout
    penalty: float  # What one more limit cured would cost, about.


def within_budget(layout: Layout, clock: Clock) -> Spent:
    """`layout` has the sizes that cure most."""
    grid, fullest = layout.grid, list(layout.areas.values())
    budget = grid.budget - grid.cost(layout.work()) + sum(own.score.cost for own in fullest)
    parts = [[sized(own.area, 0.0, PENALISED, clock), own] for own in fullest]
    penalty = traced(
        parts, lambda at, price: sized(fullest[at].area, price, PENALISED, clock), budget, clock
    )
    for _ in range(MIXINGS):
        for points, taken in zip(parts, best_within(parts, budget), strict=True):
            points += list(_mixed(taken, points, clock))
    spent = layout.copy()
    spent.change(list(layout.areas), best_within(parts, budget))
    return Spent(spent, penalty)


def _mixed(taken: Sized, points: list[Sized], clock: Clock) -> Iterator[Sized]:
    """With one feeder or transformer as another point has it, wholly or only nearest to supply."""
    area, seen = taken.area, {own.choice.tobytes() for own in points}
    leaves = area.is_busbar | area.is_busbar[area.tree.parent]
    feeder = path_maxima(area.paths, leaves * np.arange(area.size))
    for other in (own for own in points if own.levels or own is points[0] or own is points[1]):
        differing: Ints = np.flatnonzero((other.choice != taken.choice) & area.has_link)
        for at in (differing[feeder[differing] == one] for one in np.unique(feeder[differing])):
            for some in (at, at[: len(at) // 2], at[len(at) // 2 :], at[:1], at[-1:]):
                choice = taken.choice.copy()
                choice[some] = other.choice[some]
                if choice.tobytes() not in seen and not clock.expired:
                    seen.add(choice.tobytes())
                    yield Sized.of(area, choice, [], clock)
