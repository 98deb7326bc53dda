"""The most that a budget cures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.graph import path_maxima
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.budget import best_within, fewest_left, traced
from geonet.solvers.plant.grid.bound import AreaBounder
from geonet.solvers.plant.grid.exchange import Exchanges
from geonet.solvers.plant.grid.layout import GridLayout
from geonet.solvers.plant.grid.sizing import Effort, SizedArea, penalties, sized
from geonet.solvers.plant.problem import Proposal, Score

PENALISED = Effort(60, 1)
MIXINGS = 3


class Spent(NamedTuple):
    layout: GridLayout
    penalty: float  # What one more limit cured would cost, about.

    @property
    def rank(self) -> tuple[bool, Score]:
        score = self.layout.score
        return not self.layout.grid.affords(score.cost), score


def on_a_budget(fullest: GridLayout, usual: GridLayout, movable: bool, clock: Clock) -> Proposal:
    """`fullest` cures most at any cost, and `usual` does so with the links that carry now."""
    grid = fullest.grid
    if grid.affords(fullest.score.cost) and not any(fullest.score[:2]):
        return Proposal(fullest.work(), 0.0, 0.0, True)
    tried = [_on_one_layout(usual, clock.part(0.3 if movable else 0.7))]
    if movable:
        tried.append(_on_one_layout(fullest, clock.part(0.3)))
        start, penalty = min(tried, key=lambda own: own.rank)
        found = Exchanges(grid, penalty, clock.part(0.5)).best(start.links)
        tried.append(_on_one_layout(fullest.with_areas(found.links, clock), clock.part(0.6)))
    best, penalty = min(tried, key=lambda own: own.rank)
    fewest = max(_fewest_left(best, penalty * factor, clock) for factor in (1.0, 0.7, 1.4))
    return Proposal(best.work(), 0.0 if movable else fewest, fewest, True)


def _fewest_left(layout: GridLayout, penalty: float, clock: Clock) -> float:
    _, left, value = layout.score
    for own in layout.areas.values():
        value -= own.score.cost
        if any(own.score) and own.area.can_be_bounded and not clock.expired:
            caused = (own.flow.margins < 0) & ~own.area.was_broken
            value += AreaBounder(own, penalties(own.area, caused, penalty), np.inf, clock).bound(3)
    return min(fewest_left(value, penalty, layout.grid.budget), left)


def _on_one_layout(layout: GridLayout, clock: Clock) -> Spent:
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


def _mixed(taken: SizedArea, points: list[SizedArea], clock: Clock) -> Iterator[SizedArea]:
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
                    yield SizedArea.of(area, choice, [], clock)
