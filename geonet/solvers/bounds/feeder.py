"""A bound on the feeder, which must come near every required customer or leave it a dear cable.

A customer's charge pays for its cable only up to some distance. What lies beyond that is a penalty on
its distance from the feeder. Each cell of customers then raises one nest of cuts in a dual ascent.
"""

import numpy as np

from geonet.arrays import Floats
from geonet.solvers.bounds.cable import Cable
from geonet.solvers.bounds.cells import Cells
from geonet.solvers.core.graph import groups_of, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.tariff import FITS

CELL, VISITS_PER_SECOND = 120.0, 5e5  # Metres of street; and for each second of the time limit.


def least_feeder(
    problem: Problem, cells: Cells, cable: Cable, charge: Floats, rate: float, clock: Clock
) -> float:
    """The feeder at `rate` a metre, with the cable that each vertex's `charge` does not pay for."""
    arcs, customers = problem.arcs, problem.customers
    at = np.flatnonzero(customers.required & (customers.demand > 0))
    if not len(at) or rate <= 0:
        return 0.0
    count = min(cells.metres / CELL, VISITS_PER_SECOND * min(clock.limit, 100) / problem.n)
    groups = [at[members] for members in groups_of(cells.tops(count)[at])]
    groups.sort(key=lambda members: -problem.shortest.distance[members].min())
    reduced = np.where(problem.may_feed, rate * arcs.length, np.inf)
    path, total = np.where(problem.entry, np.inf, arcs.path), 0.0
    on_street = np.where(problem.private[arcs.head], 0, path)
    for members in groups:
        if clock.expired:
            break
        metres = shortest_paths(problem.backwards, on_street, members).distance
        near = np.flatnonzero(metres * FITS <= min(problem.max_path, 1e9))
        room, demand = 0.0, customers.demand[members].sum()
        if problem.levels:
            room = problem.levels.level.max() - problem.levels.need[members].min()
        penalty = np.maximum(demand * cable.cost(metres[near], room) - charge[members].sum(), 0)
        distance = shortest_paths(problem.backwards, reduced, near, penalty).distance
        clock.spend(2e5 + 100 * problem.m)
        if (width := distance[ROOT]) < np.inf:
            distance = np.minimum(distance, width)
            reduced = np.maximum(
                reduced - np.maximum(distance[arcs.tail] - distance[arcs.head], 0), 0
            )
            total += width
    return total * (1 - 1e-9)
