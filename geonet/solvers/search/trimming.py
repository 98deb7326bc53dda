"""A design less its poorest customers."""

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.graph import mask_of, path_sums
from geonet.solvers.model.evaluation import Design, Evaluation
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.problem import Problem

HALVINGS = 8


def poorest_first(problem: Problem, found: Evaluation) -> Ints:
    """Those who may be left out, by their gain for their share of the cost."""
    arcs, flows, customers = problem.arcs, found.flows, problem.customers
    base, length = (np.append(own, 0)[found.tree] for own in (arcs.base, arcs.length))
    cost = base + length * problem.tariff.per_metre(flows.load, flows.demand)
    share = path_sums(found.serving, cost / np.maximum(flows.homes, 1)) * customers.homes
    free = found.customers[~customers.required[found.customers]]
    return free[np.argsort(customers.gain[free] / np.maximum(share[free], 1e-9), kind="stable")]


def without(problem: Problem, design: Design, customers: Ints) -> Design:
    leaving = mask_of(problem.n, customers)[problem.arcs.head[design.serving]]
    return design._replace(serving=design.serving[~leaving])


def trim_to_budget(incumbent: Incumbent, found: Evaluation) -> None:
    """It is rough, but quick enough for when the clock has expired."""
    problem, design = incumbent.problem, found.design
    poorest = poorest_first(problem, found)
    too_few, enough = 0, len(poorest)
    for _ in range(min(HALVINGS, enough.bit_length())):
        count = (too_few + enough + 1) // 2
        cost = incumbent.offer(without(problem, design, poorest[:count])).cost
        too_few, enough = (too_few, count) if incumbent.objective.affords(cost) else (count, enough)
