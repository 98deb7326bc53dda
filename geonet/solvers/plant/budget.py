"""A budget shared among parts of a network that do not affect each other.

A penalty on each limit that stays broken traces each part's lower hull of cost against limits. A
knapsack then takes one point of each, and the same penalty, as a Lagrange multiplier, gives a bound.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.problem import Score


class Scored(Protocol):
    @property
    def score(self) -> Score: ...


Point = TypeVar("Point", bound=Scored)


def traced(
    ends: Sequence[list[Point]], best_at: Callable[[int, float], Point], budget: float, clock: Clock
) -> float:
    """Add to each part's points those near the penalty at which the budget runs out, and return that.

    Each part starts with its cheapest point, and that which cures most.
    """
    settled: set[tuple[int, Score, Score]] = set()
    while not clock.expired:
        steps = _steps(ends)
        critical = _critical(ends, steps, budget)
        # Steps that are far from the margin are taken whole or not at all, however they divide.
        waiting = [own for own in steps if own[1:] not in settled]
        waiting = [own for own in waiting if own[0] <= 3 * critical or own[2].cost == 0]
        if not waiting:
            break
        price, part, low, high = min(waiting, key=lambda own: abs(np.log(own[0] / critical)))
        settled.add((part, low, high))
        if low.left - high.left > 1:
            ends[part].append(best_at(part, price))
    return _critical(ends, _steps(ends), budget)


def _hull(points: Sequence[Scored]) -> list[Score]:
    fewest, hull = min(own.score.caused for own in points), list[Score]()
    scores = {own.score for own in points if own.score.caused == fewest}
    for score in sorted(scores, key=lambda own: (own.cost, own.left)):
        if not hull or score.left < hull[-1].left:
            while len(hull) > 1 and _price(hull[-2], hull[-1]) >= _price(hull[-1], score):
                hull.pop()
            hull.append(score)
    return hull


def _price(low: Score, high: Score) -> float:
    return max((high.cost - low.cost) / (low.left - high.left), 1e-9)


def _steps(parts: Sequence[Sequence[Scored]]) -> list[tuple[float, int, Score, Score]]:
    """Along all hulls, by rising cost for each limit cured."""
    return sorted(
        (_price(low, high), part, low, high)
        for part, hull in enumerate(map(_hull, parts))
        for low, high in pairwise(hull)
    )


def _critical(
    parts: Sequence[Sequence[Scored]], steps: list[tuple[float, int, Score, Score]], budget: float
) -> float:
    left, price = budget - sum(_hull(own)[0].cost for own in parts), 1.0
    for price, _, low, high in steps:  # noqa: B007
        if (left := left - high.cost + low.cost) < 0:
            break
    return price


def best_within(parts: Sequence[Sequence[Point]], budget: float) -> list[Point]:
    """One point of each part, which leave fewest limits broken and then cost least.

    Where even the least that must be done is beyond the budget, it is that.
    """
    cost, taken = np.zeros(1), []  # By the number of limits that stay broken.
    usable = [[one for one in own if one.score.caused == _hull(own)[0].caused] for own in parts]
    for points in usable:
        trials = np.full((len(points), len(cost) + max(own.score.left for own in points)), np.inf)
        for row, own in zip(trials, points, strict=True):
            row[own.score.left : own.score.left + len(cost)] = cost + own.score.cost
        cost = trials.min(axis=0)
        taken.append(trials.argmin(axis=0))
    left, chosen = int(np.argmax(cost <= max(budget * (1 + 1e-9), cost.min()))), []
    for points, own_taken in zip(usable[::-1], taken[::-1], strict=True):
        chosen.append(points[own_taken[left]])
        left -= chosen[-1].score.left
    return chosen[::-1]


def fewest_left(least_value: float, penalty: float, budget: float) -> float:
    """From a bound on the cost plus `penalty` for each limit that stays broken."""
    return float(max(np.ceil((least_value - budget) / penalty - 1e-6), 0))
