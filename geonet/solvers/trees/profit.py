"""The most profitable tree on directed arcs."""

import numpy as np

from geonet.solvers.core.limits import Clock, bound_at
from geonet.solvers.core.result import Result
from geonet.solvers.trees.tradeoff import Tradeoff


def solve_profit(problem: Tradeoff, fixed_cost: float, clock: Clock) -> Result:
    """Greatest gain - cost - fixed_cost."""

    def enough(value: float, ceiling: float) -> bool:
        return clock.should_stop(value - fixed_cost, ceiling - fixed_cost)

    point, _, slack = problem.solve(1.0, clock, enough)
    profit = point.gain - point.cost - fixed_cost
    return problem.result(clock, point, profit, bound_at(profit, -slack))


def solve_least_cost(problem: Tradeoff, clock: Clock, constant: float = 0.0) -> Result:
    """The cheapest tree that collects every gain within reach. Each costs `constant` as well."""

    def enough(value: float, ceiling: float) -> bool:
        return clock.should_stop(constant - value, constant - ceiling)

    point, _, slack = problem.solve(np.inf, clock, enough)
    cost = point.cost + constant
    return problem.result(clock, point, cost, bound_at(cost, slack))
