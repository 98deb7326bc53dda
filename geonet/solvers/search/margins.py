"""What one more customer costs a tree as it stands."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import indices
from geonet.solvers.core.jit import kernel
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.model.problem import ROOT, Arcs, Problem
from geonet.solvers.model.simultaneity import Flows
from geonet.solvers.model.tariff import FITS, Tariff, rate_for


def upstream_costs(problem: Problem, priced: Evaluation, at: Ints, joins: Ints) -> Floats:
    """The cost from the root to where each customer `joins`. It is infinite beyond a limit."""
    costs = np.zeros(len(at))
    if problem.follows_load:
        demand, homes = problem.customers.demand[at], problem.customers.homes[at]
        _climb(
            problem.arcs,
            problem.tariff,
            priced.tree,
            priced.flows,
            demand,
            homes,
            indices(joins),
            costs,
        )
    return costs


@kernel
def _climb(
    arcs: Arcs,
    tariff: Tariff,
    tree: Ints,
    flows: Flows,
    demand: Floats,
    homes: Ints,
    joins: Ints,
    costs: Floats,
) -> None:
    for at in range(len(joins)):
        vertex = joins[at]
        while vertex > ROOT:
            arc, now = tree[vertex], flows.load[vertex]
            factor = tariff.factor[min(flows.homes[vertex] + homes[at], len(tariff.factor) - 1)]
            load = max(now, (flows.demand[vertex] + demand[at]) * factor)
            dearer = rate_for(tariff, load) - rate_for(tariff, now) + tariff.carry * demand[at]
            costs[at] += arcs.length[arc] * dearer if load * FITS <= arcs.limit[arc] else np.inf
            vertex = arcs.tail[arc]
