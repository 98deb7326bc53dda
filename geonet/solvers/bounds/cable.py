"""The least that cable costs a unit of demand, by its distance from its source.

Put a price on each customer's loss. A metre then costs at least a floor and a slope in the demand that
it carries. The slope is concave in the price, so each customer may take the price that suits it, and
pays the slope over its distance, less what it may lose at that price.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats
from geonet.solvers.core.jit import kernel
from geonet.solvers.model.problem import Problem
from geonet.solvers.model.steps import SizeSteps, economic

PRICES, LOADS = 60, 800


class Cable(NamedTuple):
    price: Floats  # Of a unit of level to a unit of demand, from 0 up.
    slope: Floats

    @classmethod
    def plain(cls, slope: float) -> "Cable":
        return cls(np.zeros(1), np.full(1, slope))

    @classmethod
    def of(cls, problem: Problem, floor: float, most: float) -> "Cable | None":
        """No metre carries a summed demand above `most`. None if nothing is lost."""
        levels, tariff, own = problem.levels, problem.tariff, problem.customers.demand
        if not levels or not levels.steps.resistance.any() or not own.any() or most <= 0:
            return None
        least, steps = min(own[own > 0].min(), most), levels.steps
        load = np.geomspace(least * tariff.factor.min(), most, LOADS)
        # A demand above one of these needs a load above that one's.
        demand = np.minimum(problem.most_demand(load), most)
        demand, load = np.append(min(least, demand[0]), demand), np.append(0, load)
        room = max(levels.level.max() - levels.need[problem.homes_at].min(), 1e-3)
        usual = steps.rate[-1] / steps.capacity[-1] * 100 / room
        price, cost = (
            usual * np.append(0, np.geomspace(1e-3, 1e3, PRICES)),
            np.zeros((PRICES + 1, len(load))),
        )
        _priced(steps, demand, load, price, cost)
        return cls(
            price, ((cost - floor) / np.append(demand[1:], demand[-1])).min(axis=1) + tariff.carry
        )

    def cost(self, metres: Floats, room: Floats | float) -> Floats:
        rise = np.diff(self.slope)
        turns = np.divide(np.diff(self.price), rise, out=rise + np.inf, where=rise > 1e-200)
        turns = np.maximum.accumulate(turns)
        best = np.searchsorted(turns, metres / np.maximum(room, 1e-12))
        return np.maximum(
            self.slope[best] * metres - self.price[best] * room, self.slope[0] * metres
        )


@kernel
def _priced(steps: SizeSteps, demand: Floats, load: Floats, price: Floats, cost: Floats) -> None:
    for row in range(len(price)):
        for at in range(len(demand)):
            rate, loss = economic(steps, load[at], True, price[row] * demand[at])
            cost[row, at] = rate + price[row] * demand[at] * loss
