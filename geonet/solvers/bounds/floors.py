"""Fixed costs for the arcs, under which no tree costs more than it really does."""

import numpy as np

from geonet.arrays import Floats
from geonet.solvers.bounds.cable import Cable
from geonet.solvers.core.dominators import dominators
from geonet.solvers.core.graph import Paths, shortest_paths
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.tariff import FITS


def least_loads(problem: Problem) -> Floats:
    """For each vertex, the load of its own homes, or of the required ones that depend on it."""
    customers, reached, at = problem.customers, problem.shortest.order, problem.homes_at
    if (
        len(set(problem.tariff.rate)) == 1
        and not problem.follows_load
        and (problem.arcs.limit == np.inf).all()
    ):
        return np.zeros(problem.n)  # No load would change anything.
    gate = dominators(problem.forwards, problem.backwards)
    above = Paths(np.zeros(problem.n), gate, gate, reached)
    alone = above._replace(previous=np.full_like(gate, -1))
    required = at[customers.required[at]]
    return np.maximum(problem.flows(alone, at).load, problem.flows(above, required).load)


def open_arcs(problem: Problem, load: Floats) -> Floats:
    """0 for each arc that a tree within the limits may use, and else infinity."""
    arcs = problem.arcs
    closed = load[arcs.head] * FITS > arcs.limit
    if problem.max_path < np.inf:
        rest = shortest_paths(problem.backwards, arcs.path, problem.homes_at).distance[arcs.head]
        closed |= (
            problem.shortest.distance[arcs.tail] + arcs.path + rest
        ) * FITS > problem.max_path
    if problem.levels:
        closed |= (problem.levels.need > problem.levels.level.max(initial=0))[arcs.head]
    return np.where(closed, np.inf, 0)


def floor_costs(problem: Problem) -> Floats:
    """Each arc at its least size, and each customer's demand carried by the shortest way."""
    arcs, tariff, load = problem.arcs, problem.tariff, least_loads(problem)
    cost = arcs.base + arcs.length * tariff.per_metre(load[arcs.head], 0.0)
    return cost + least_carrying(problem, problem.customers.demand) + open_arcs(problem, load)


def least_carrying(problem: Problem, demand: Floats) -> Floats:
    """For each arc, the cost of carrying the `demand` at its head through it by the shortest way."""
    arcs = problem.arcs
    if not problem.tariff.carry:
        return np.zeros(problem.m)
    nearest = shortest_paths(problem.forwards, arcs.length, [ROOT]).distance
    return problem.tariff.carry * demand[arcs.head] * (nearest[arcs.tail] + arcs.length)


def costs_with_losses(problem: Problem) -> Floats | None:
    """The same, with the larger sizes that each customer's levels needs by the shortest way."""
    arcs, customers, floor = problem.arcs, problem.customers, 0.75 * problem.tariff.rate[0]
    cable = Cable.of(problem, floor, customers.demand.sum())
    if not cable or not problem.levels:
        return None
    main, load = problem.levels.main[arcs.head], least_loads(problem)
    metres = shortest_paths(problem.forwards, arcs.length * main, [ROOT]).distance
    at, charge = problem.homes_at, np.zeros(problem.n)
    room = problem.levels.level[arcs.tail == ROOT].max() - problem.levels.need[at]
    charge[at] = customers.demand[at] * cable.cost(metres[at], room)
    rate = np.where(main, floor, problem.tariff.per_metre(load[arcs.head], 0.0))
    return arcs.base + arcs.length * rate + charge[arcs.head] + open_arcs(problem, load)
