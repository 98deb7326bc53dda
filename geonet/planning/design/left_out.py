"""Why a customer is not connected, and what would change that."""

import math

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.planning.design.pose import Question
from geonet.planning.inputs.customers import Customers
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.search.margins import Binds
from geonet.solvers.search.solve import Solved
from geonet.solvers.search.subsidies import Subsidies, subsidies

TIE_BREAK = 1e-6  # Of what is at stake. At the very sum, leaving the customer out is as good.


def decide_status(
    question: Question,
    solved: Solved,
    nearest: Evaluation,
    customers: Customers,
    offered: Ints,
    clock: Clock,
) -> None:
    """`nearest` is the plan's design or, if that loses money and is not built, the one that would be."""
    connected = question.connected(solved.found)
    left_out = question.reachable & ~connected
    reasons: list[str] = []
    needed = np.empty(0)
    if left_out.any():
        at, best = question.customer[left_out], solved.result.objective
        found = subsidies(question.problem, question.objective, nearest, best, at, clock)
        reasons, needed = _explained(question, found, question.problem.customers.gain[at])
    customers.decide(offered[connected], "connected")
    customers.decide(offered[left_out], "not_selected", reasons)
    customers.note("extra_value_needed", offered[left_out], needed)


def _explained(question: Question, found: Subsidies, worth: Floats) -> tuple[list[str], Floats]:
    limits, goal = _limits(question), question.objective.goal
    rows = list(zip(*(column.tolist() for column in (*found[:-1], worth)), strict=True))
    if goal not in ("profit", "roi"):
        reasons = [_regardless(question, limits, cost, binds) for cost, _, _, binds, *_ in rows]
        return reasons, np.full(len(rows), np.nan)
    owed = np.nan_to_num(found.hurdle * found.cost) + np.where(found.binds, 0, found.given_up)
    brought = np.where(np.isnan(found.cost), 0, worth + found.neighbours)
    needed = np.where(owed >= brought, owed * (1 + TIE_BREAK) - brought + TIE_BREAK, 0)
    reasons = [
        f"No sum was found that would connect it. {_blocked(limits, cost, binds)}"
        if binds
        else _in_figures(found.hurdle, goal, cost, own, neighbours, given_up, limits[room_in])
        for cost, neighbours, given_up, binds, room_in, own in rows
    ]
    return reasons, np.where(found.binds, np.nan, needed)


def _limits(question: Question) -> dict[int, str]:
    physics = question.physics
    paths = [physics.path_limit(True)] * (physics.max_path < np.inf)
    if physics.max_total < np.inf:
        paths.append(physics.path_limit(False))
    return {
        Binds.NOTHING: "",
        Binds.PATH: " and ".join(paths),
        Binds.LEVEL: physics.limit,
        Binds.SITE: "the capacity of the sites",
        Binds.SUPPLY: "the --capacity of supply",
        Binds.BUDGET: f"the budget of {question.objective.budget:,.0f}",
    }


def _blocked(limits: dict[int, str], cost: float, binds: int) -> str:
    if binds == Binds.BUDGET:
        return f"Connecting it costs {cost:,.0f}, and {limits[binds]} has no room for that."
    return f"No sizes or routes were found that serve it within {limits[binds]}."


def _regardless(question: Question, limits: dict[int, str], cost: float, binds: int) -> str:
    """Where the goal does not heed what a customer is worth."""
    if binds == Binds.BUDGET:
        return f"Connecting it costs {cost:,.0f}, and {limits[binds]} is better spent elsewhere."
    if binds:
        return _blocked(limits, cost, binds)[:-1] + " beside those who are connected."
    if question.objective.goal == "cost":
        return f"Connecting it costs {cost:,.0f}, and the coverage is met more cheaply without it."
    return f"Connecting it costs {cost:,.0f}: too close to call within the plan's gap."


def _in_figures(
    hurdle: float,
    goal: str,
    cost: float,
    own: float,
    neighbours: float,
    given_up: float,
    limit: str,
) -> str:
    """Each is rounded so that the sum is enough, and the sum is that of the rounded figures."""
    aim = "match the plan's return" if goal == "roi" else "pay"
    given_up = math.ceil(round(given_up, 3))
    if math.isnan(cost) and not limit:
        return f"With the fixed cost, the plan makes a loss. {given_up:,} more would make it pay."
    if math.isnan(cost):
        return f"Within {limit}, it takes another plan. {given_up:,} more would make that {aim}."
    owed = math.ceil(round(hurdle * cost, 3))
    own, neighbours = (math.floor(round(amount, 3)) for amount in (own, neighbours))
    words = f"Connecting it costs {math.ceil(round(cost, 3)):,}"
    words += f", which must bring in {owed:,}." if goal == "roi" else "."
    if given_up and limit:
        words += f" Leaving others out, to keep within {limit}, loses {given_up:,}."
    elif given_up:
        words += f" With the fixed cost, the rest of the plan loses {given_up:,}."
    words += f" It is worth {own:,}"
    words += f", and others on the way {neighbours:,}." if neighbours else "."
    if (extra := owed + given_up - own - neighbours) <= 0:
        return f"{words} That is too close to call within the plan's gap."
    return f"{words} {extra:,} more would make it {aim}."
