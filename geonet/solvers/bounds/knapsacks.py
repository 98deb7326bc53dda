"""The sizes as plain knapsacks: a weight for each customer, and the most weight that each size holds."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.model.problem import Problem
from geonet.solvers.model.tariff import FITS

EXACT_RUNS = 40  # Beyond these, several numbers of runs share a level.


class Knapsacks(NamedTuple):
    weight: Floats  # By vertex.
    holds: Floats
    rate: Floats
    limit: Floats  # The most weight for each arc.


def knapsacks_of(problem: Problem, guide: Evaluation) -> Knapsacks:
    """More homes lower the factor, so each home gets a discount on its demand.

    Any discount is valid. The one taken prices the arcs of `guide` best.
    """
    tariff, customers, at = problem.tariff, problem.customers, problem.homes_at
    total = customers.demand.sum()
    most = tariff.runs(total) + 1
    runs = np.arange(1, min(most, EXACT_RUNS) + 1)
    runs = np.unique(np.append(runs, np.ceil(np.geomspace(runs[-1], most, EXACT_RUNS))))
    capacity = np.append(tariff.capacity, tariff.holds(runs[1:]))
    rate = np.append(tariff.rate, (runs[:-1] + 1) * tariff.rate[-1])
    count = np.searchsorted(capacity, total) + 1
    capacity, rate = capacity[:count], rate[:count]
    homes = np.minimum(customers.homes[at], 1_000)  # Fewer and larger homes would only add load.
    if (homes < customers.homes[at]).any():
        holds = capacity / tariff.factor.min() / FITS
        return Knapsacks(
            customers.demand, holds, rate, problem.arcs.limit / tariff.factor.min() / FITS
        )
    each = np.sort(np.repeat(customers.demand[at] / homes, homes))
    number = np.arange(1, len(each) + 1)
    factor, smallest, largest = (
        tariff.roughly(np.ones(len(each)), number),
        each.cumsum(),
        each[::-1].cumsum(),
    )

    def holding(capacities: Floats, discount: float) -> Floats:
        def most_in(capacity: float) -> float:
            room = capacity / FITS / factor
            return ((np.minimum(room, largest) - discount * number) * (smallest <= room)).max(
                initial=0
            )

        return np.array([most_in(capacity) for capacity in capacities]) * (1 + 1e-12)

    length = np.append(problem.arcs.length, 0)[guide.tree]

    def worth(discount: float) -> float:
        carried = guide.flows.demand - discount * guide.flows.homes
        return float(length @ np.interp(carried, holding(capacity[:12], discount), rate[:12]))

    varied = len(tariff.factor) > 2 and each[0] < each[-1]
    discount = max(np.linspace(0, 0.15, 7) * each.mean(), key=worth) if varied else 0.0
    limit, limited = problem.arcs.limit.copy(), problem.arcs.limit < np.inf
    limit[limited] = holding(limit[limited], discount)
    weight = np.maximum(customers.demand - discount * customers.homes, 0)
    return Knapsacks(weight, holding(capacity, discount), rate, limit)
