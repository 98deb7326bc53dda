"""The problem at fixed costs by arc, for the tree engine. Every bound for a town ends here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.errors import UnreachableError
from geonet.solvers.bounds.joint_limits import is_joint, solve_jointly
from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.core.infeasible import Infeasible, Violation
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.trees.constrained import solve_budget, solve_coverage
from geonet.solvers.trees.fractional import solve_fractional
from geonet.solvers.trees.profit import solve_least_cost, solve_profit
from geonet.solvers.trees.tradeoff import Tradeoff


class FixedCosts(NamedTuple):
    """Beside what is sunk, no design costs less than the sum of its arcs' `cost`, less `offset`."""

    cost: Floats  # An infinite one closes an arc.
    offset: float = 0.0


class Bounded(NamedTuple):
    """A bound on the loss, and the best tree that was found at the `costs` which gave it."""

    bound: float
    edges: Ints
    costs: FixedCosts
    gap: float | None = None  # Between the two, at those costs.


def for_the_engine(problem: Problem, costs: FixedCosts) -> tuple[Tradeoff, float]:
    """Also returns what each tree costs beside its arcs."""
    cost, constant, kept = costs.cost, problem.sunk - costs.offset, problem.kept
    if len(kept) and not problem.has_sites:  # One arc of each kept link is used, whatever it costs.
        cost, least = cost.copy(), np.full(problem.m, np.inf)
        np.minimum.at(least, problem.link[kept], cost[kept])
        least[least == np.inf] = 0
        cost[kept] -= least[problem.link[kept]]
        constant += least.sum()
    graph, customers = Graph.of(problem.n, *problem.arcs[:2], cost), problem.customers
    try:
        return Tradeoff(graph, customers.gain, customers.required, ROOT), float(constant)
    except UnreachableError as error:
        raise Infeasible(Violation("required", indices(error.vertices)), proved=True) from None


def solve_at(problem: Problem, objective: Objective, costs: FixedCosts, clock: Clock) -> Bounded:
    """For a return on investment, the offset must be less than the fixed cost."""
    trees, constant = for_the_engine(problem, costs)
    covers = problem.customers.covers * trees.reached
    clock.spend(5e5 + 200 * problem.m)
    if covers.sum() < (objective.quota or 0):
        raise Infeasible(Violation("quota"), proved=True)
    if is_joint(objective):
        # The engine is better at one limit than the columns are at two, and the other may not bind.
        budget = np.inf if objective.goal == "roi" else objective.budget
        eased = replace(objective, quota=None, budget=budget)
        result = _solve(trees, covers, eased, constant, clock.part(0.4, clock.gap))
        cost, covered = (
            trees.point(trees.tree_of(result.edges)).cost + constant,
            covers[result.vertices].sum(),
        )
        if not objective.allows(cost, covered):
            result = solve_jointly(trees, covers, objective, constant, clock)
    else:
        result = _solve(trees, covers, objective, constant, clock)
    assert result.bound is not None
    return Bounded(objective.sign * result.bound, result.edges, costs, result.gap)


def first_bound(problem: Problem, objective: Objective, costs: FixedCosts, clock: Clock) -> Bounded:
    """If no tree is found within the budget, though there may be one, it is the cheapest instead."""
    try:
        return solve_at(problem, objective, costs, clock)
    except Infeasible as error:
        if error.proved:
            raise
    least = solve_at(problem, Objective("cost", quota=0), costs, clock)
    if not objective.affords(least.bound):
        raise Infeasible(Violation("budget", needed=least.bound), proved=True)
    return least._replace(bound=-np.inf)


def _solve(
    trees: Tradeoff, covers: Floats, objective: Objective, constant: float, clock: Clock
) -> Result:
    goal, fixed_cost = objective.goal, objective.fixed_cost + constant
    if goal == "roi":
        return solve_fractional(trees, fixed_cost, clock)
    if objective.quota is not None:
        return solve_coverage(trees.with_gain(covers), objective.quota, clock, constant)
    if goal == "cost":
        return solve_least_cost(trees, clock, constant)
    if objective.budget < np.inf:
        return solve_budget(trees, objective.budget, goal == "profit", fixed_cost, clock, constant)
    if goal == "profit":
        return solve_profit(trees, fixed_cost, clock)
    most = float(trees.gain.sum())
    return replace(solve_least_cost(trees, clock.part(1.0, clock.gap)), objective=most, bound=most)
