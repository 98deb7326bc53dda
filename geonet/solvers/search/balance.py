"""A first set of areas: each customer at its nearest site, with a handicap on sites that are too full.

Local search moves load only to a neighbour with room. Handicaps pass it on through full ones too.
"""

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.graph import shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import arcs_of
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.tariff import FITS

ROUNDS = 300
AIM = 0.97  # Of a site's capacity.


def balanced(problem: Problem, clock: Clock) -> Ints:
    """A tree from the largest gates of `problem`, which overloads them as little as it can."""
    arcs, customers = problem.arcs, problem.customers
    gates = np.flatnonzero(arcs.tail == ROOT)
    gates = gates[np.lexsort((-arcs.limit[gates], arcs.head[gates]))]
    gates = gates[np.diff(arcs.head[gates], prepend=-1) != 0]
    site, capacity = arcs.head[gates], arcs.limit[gates]
    near = problem.shortest.distance * FITS <= problem.max_path
    at = problem.homes_at[near[problem.homes_at]]
    at = at[customers.required[at]] if customers.required.any() else at
    cost = np.where(arcs.tail == ROOT, np.inf, arcs.path)
    handicap, last = np.zeros((2, len(gates)))
    step = np.full(len(gates), problem.shortest.distance[at].mean() / 8 + 1 if len(at) else 0.0)
    best, least = problem.shortest.edge, np.inf
    for _ in range(ROUNDS):
        cost[gates] = arcs.path[gates] + handicap
        paths = shortest_paths(problem.forwards, cost, [ROOT])
        tree = problem.along(arcs_of(paths), [ROOT])
        load = problem.flows(tree, at).load
        load = load[site] * (paths.edge[site] == gates)
        far = at[tree.distance[at] * FITS > problem.max_path]
        straying = problem.flows(tree, far).load
        excess = np.maximum(load * FITS - capacity, 0) + straying[site]
        clock.spend(3e5 + 200 * problem.m)
        if excess.sum() < least:
            best, least = paths.edge, excess.sum()
        if not least or clock.expired:
            break
        move = np.where(excess > 0, 1.0, -1.0 * ((load < AIM * capacity) & (handicap > 0)))
        step *= np.where(move * last < 0, 0.7, np.where(move * last > 0, 1.15, 1.0))
        handicap, last = np.maximum(handicap + step * move * np.where(move < 0, 0.3, 1), 0), move
    return best[(best >= 0) & (near | (customers.homes == 0))]
