"""The cheapest choices for an area whose layout is fixed.

Labels choose at the flows of the last load flow, and a new load flow judges the choice.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.area import Flow, GridArea
from geonet.solvers.plant.grid.levels import Envelope, Menu, VoltageLevel, more_levels
from geonet.solvers.plant.labels import cheapest_choices
from geonet.solvers.plant.problem import Score

NS_PER_LABEL, NS_PER_VERTEX, NS_PER_CALL = 60, 400, 150_000


class Effort(NamedTuple):
    labels: int
    rounds: int  # After the first that keeps the limits.


ROUGH, FINE = Effort(20, 0), Effort(600, 4)
MOST_ROUNDS = 25


class SizedArea(NamedTuple):
    area: GridArea
    choice: Ints  # By vertex.
    flow: Flow
    score: Score
    levels: list[VoltageLevel]  # Those that mattered.

    @classmethod
    def of(
        cls, area: GridArea, choice: Ints, levels: list[VoltageLevel], clock: Clock
    ) -> "SizedArea":
        clock.spend(NS_PER_CALL + NS_PER_VERTEX * area.size * len(area.supply))
        flow = area.flow(choice)
        broken = flow.margins < 0
        left = int((broken & area.was_broken).sum())
        return cls(
            area, choice, flow, Score(int(broken.sum()) - left, left, area.cost(choice)), levels
        )

    def value(self, penalty: float) -> float:
        """With `penalty` for each limit that stays broken."""
        caused, left, cost = self.score
        priceless = self.area.grid.priceless
        return cost + min(penalty, priceless) * left + 4 * self.area.grid.n * priceless * caused


def penalties(area: GridArea, hopeless: Mask, penalty: float) -> Floats:
    """By limit and vertex."""
    return np.where(hopeless | (area.rows < 0), 0.0, np.where(area.was_broken, penalty, np.inf))


def sized(area: GridArea, penalty: float, effort: Effort, clock: Clock) -> SizedArea:
    """The least cost, plus `penalty` for each limit that stays broken."""
    grid = area.grid
    least = SizedArea.of(area, grid.cheapest[1, area.link], [], clock)
    if not least.score.caused and not least.score.left:
        return least
    strongest = SizedArea.of(area, grid.strongest[area.link], [], clock)
    hopeless = (least.flow.margins < 0) & (strongest.flow.margins < 0)
    price, menu = penalties(area, hopeless, penalty), Menu(area)
    best = min(least, strongest, key=lambda own: own.value(penalty))
    levels, caution = more_levels(area, least.flow, price, []), np.zeros(price.shape)
    last, seen, rounds = strongest if least.flow.margins.min() <= -1 else least, set[bytes](), 0
    for _ in range(MOST_ROUNDS):
        branches = menu.branches(Envelope.at(last.flow), levels, price, caution)
        chosen = cheapest_choices(
            branches, grid.job_cost, effort.labels, False, 1.1 * best.value(penalty)
        )
        clock.spend(2 * NS_PER_CALL + NS_PER_LABEL * chosen.labels * max(len(levels), 1))
        if chosen.cost == np.inf:
            if last is not strongest:
                last = strongest
            elif np.isinf(price).any():  # The limits cannot all hold at once.
                dear = grid.priceless * np.where(area.was_broken, 1, 4 * area.size)
                price = np.minimum(price, dear)
            else:
                break
            continue
        last = SizedArea.of(area, menu.choice[chosen.choice], levels, clock)
        best = min(best, last, key=lambda own: own.value(penalty))
        missed = np.where(price == np.inf, -last.flow.margins, 0).clip(0)
        if new := more_levels(area, last.flow, price, levels):
            levels = levels + new
        elif (again := last.choice.tobytes() in seen) and not missed.any():
            break
        elif missed.any():
            # The same flows would lead here again, or the effort allows for no second miss.
            caution += (again or not effort.rounds or len(seen) > 8) * np.minimum(
                1.2 * missed, 0.05
            )
        elif (rounds := rounds + 1) > effort.rounds:
            break
        seen.add(last.choice.tobytes())
    best = best._replace(levels=levels)
    return _trimmed(best, menu, penalty, clock) if len(area.twins) and effort.rounds else best


def _trimmed(best: SizedArea, menu: Menu, penalty: float, clock: Clock) -> SizedArea:
    """In a ring the flows follow the sizes, which labels do not foresee. So each saving is tried."""
    cost = best.area.grid.choices.cost
    for vertex in np.argsort(-cost[best.choice] * best.area.has_link, kind="stable"):
        for choice in menu.choice[menu.start[vertex] : menu.start[vertex + 1]]:
            if cost[choice] >= cost[best.choice[vertex]] or clock.expired:
                break
            trial = best.choice.copy()
            trial[vertex] = choice
            found = SizedArea.of(best.area, trial, best.levels, clock)
            best = min(best, found, key=lambda own: own.value(penalty))
    return best
