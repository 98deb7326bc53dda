"""Solve the question, and say what the solver has to say of it."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonet.planning.design.fixed_cost import fixed_cost_paid
from geonet.planning.design.pose import Question
from geonet.planning.design.refusal import in_words
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import relative_gap
from geonet.solvers.model.objective import Objective
from geonet.solvers.search.frontier import frontier
from geonet.solvers.search.solve import Solved, solve

log = logging.getLogger("geonet")

FRONTIER_STEPS = 20


def answer(question: Question, clock: Clock) -> tuple[Question, Solved]:
    """Where a physical limit cannot be kept for everyone, the question becomes for how many it can."""
    problem, limit = question.problem, question.physics.limit
    try:
        solved = solve(problem, question.objective, clock)
    except Infeasible as error:
        optional = not problem.customers.required[problem.homes_at].all()
        overloaded = any(violation.needed for violation in error.violations)
        if not (limit and question.objective.takes_everyone and optional) or overloaded:
            raise in_words(error, question) from None
        question, solved = answer(replace(question, objective=Objective("connected")), clock)
        if left_out := (question.reachable & ~question.connected(solved.found)).sum():
            log.warning(
                f"No plan was found that keeps everyone within {limit}, so {left_out:,} "
                "customer(s) are left out. Add sources, --sites or larger sizes."
            )
        return question, solved
    _warn_of_winding(question, solved)
    return question, solved


def _warn_of_winding(question: Question, solved: Solved) -> None:
    if (other := solved.more_direct) and solved.result.bound is not None:
        at = question.customer[question.connected(other)]
        now, then = (np.median(own.distance[at]) for own in (solved.found, other))
        gap = relative_gap(question.objective.value(other.cost, other.gain), solved.result.bound)
        log.warning(
            f"The routes wind: the median path is {now:,.0f} m, and {then:,.0f} m would cost "
            f"{other.cost / solved.found.cost - 1:.2%} more. --gap {1.25 * gap:.2g} allows for that."
        )


def frontier_table(question: Question, solved: Solved, clock: Clock) -> pd.DataFrame:
    rows = []
    for found, bound in frontier(question.at_its_values(), solved, FRONTIER_STEPS, clock):
        worth = np.nan if question.value is None else found.gain
        profit = worth - found.cost - fixed_cost_paid(question, found)
        rows.append((found.cost, int(question.connected(found).sum()), worth, profit, bound))
    table = pd.DataFrame(rows, columns=["cost", "customers", "value", "profit", "bound"])
    return table.assign(marginal_return=table["value"].diff() / table["cost"].diff())


def solver_figures(question: Question, solved: Solved) -> dict[str, Any]:
    problem, figures = question.problem, solved.result.figures() | {"goal": question.objective.goal}
    if problem.has_sites:
        covers = "Every plan on these streets in which no two sites' areas meet, within its limits."
        return figures | {"bound_covers": covers}
    if len(set(problem.tariff.rate)) > 1 or problem.follows_load:
        covers = "Every plan on these streets, with its sizes and within its limits."
        return figures | {"bound_covers": covers, "least_size_gap": solved.first_gap}
    return figures
