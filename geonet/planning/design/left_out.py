"""Why a customer is not connected, and what would change that."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.planning.design.pose import Question
from geonet.planning.inputs.customers import Customers
from geonet.solvers.core.graph import path_sums, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design, Evaluation, evaluate
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.search.margins import upstream_costs
from geonet.solvers.search.solve import Solved
from geonet.solvers.search.tiers import gated
from geonet.solvers.trees.primal_dual import net_worth


def decide_status(
    question: Question, solved: Solved, customers: Customers, offered: Ints, clock: Clock
) -> None:
    problem, found, connected = question.problem, solved.found, question.connected(solved.found)
    left_out = question.reachable & ~connected
    reasons: list[str] = []
    needed = np.empty(0)
    if left_out.any():
        if problem.has_sites:
            problem, _, edges = gated(problem, found, True)
            found = evaluate(problem, Design(edges))
        value = None if question.value is None else question.value[left_out]
        at, terms = question.customer[left_out], (question.objective, solved.result.objective)
        reasons, needed = why_not_selected(
            problem, found, *terms, at, value, question.physics.limit
        )
    customers.decide(offered[connected], "connected")
    customers.decide(offered[left_out], "not_selected", reasons)
    customers.note("extra_value_needed", offered[left_out], needed)


def why_not_selected(
    problem: Problem,
    priced: Evaluation,
    aim: Objective,
    objective: float,
    at: Ints,
    value: Floats | None,
    limit: str,
) -> tuple[list[str], Floats]:
    """A reason for each customer `at` these vertices, and the extra value at which it would pay.

    That is worked out along its cheapest route from the plan, less what others on that route would
    bring in. It is enough, but another route might make do with less.
    """
    arcs, customers = problem.arcs, problem.customers
    own_load = problem.tariff.roughly(customers.demand, customers.homes)[arcs.head]
    cost = arcs.base + arcs.length * problem.tariff.per_metre(own_load, 0.0)
    paths = shortest_paths(
        problem.forwards, cost, np.append(ROOT, np.flatnonzero(priced.tree >= 0))
    )
    route = path_sums(paths, np.append(arcs.length, 0)[paths.edge])[at]
    upstream = upstream_costs(problem, priced, at, paths.source()[at])
    upstream += problem.tariff.carry * customers.demand[at] * route
    # Under roi, a customer must not just pay, but pay as well as the plan does.
    hurdle = objective if aim.goal == "roi" and objective > 0 else 1.0
    value = np.zeros(len(at)) if value is None else value
    net = value - hurdle * np.where(upstream < np.inf, upstream, value / hurdle)
    worth = net_worth(
        paths, hurdle * cost, np.bincount(at, np.maximum(net, 0), problem.n).astype(float)
    )
    shortfall = np.maximum(np.append(hurdle * cost, 0)[paths.edge] - worth, 0)
    needed = np.where(
        upstream < np.inf, path_sums(paths, shortfall)[at] + np.maximum(-net, 0), np.nan
    )

    def reason(price: float, own: float, extra: float) -> str:
        if price == np.inf:
            return "Its source or site has no capacity left for it."
        costs = f"Reaching it from the plan costs {price:,.0f}"
        if aim.goal == "connected" and aim.budget == np.inf:
            return (
                f"No sizes or routes were found that keep it within {limit} beside those who are "
                "connected."
            )
        if aim.quota is not None:
            return f"{costs}, and the coverage is met more cheaply without it."
        if aim.budget < np.inf and (aim.goal == "connected" or extra == 0):
            return f"{costs}, and the budget is better spent elsewhere."
        if extra == 0 and limit:
            return f"{costs} and it is worth {own:,.0f}, but not at the sizes that keep {limit}."
        if extra == 0 and (problem.follows_load or problem.max_path < np.inf):
            return f"{costs} and it is worth {own:,.0f}, but not within the sizes and limits."
        if extra == 0:
            return f"{costs} and it is worth {own:,.0f}: too close to call within the plan's gap."
        goal = "match the plan's return" if aim.goal == "roi" else "pay"
        return f"{costs} and it is worth {own:,.0f}. About {extra:,.0f} more would make it {goal}."

    prices = paths.distance[at] + upstream
    return list(map(reason, prices.tolist(), value.tolist(), needed.tolist())), needed
