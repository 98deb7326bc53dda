"""The fixed cost falls away if nothing is built, which the solvers do not know."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from geonet.planning.design.pose import Question
from geonet.solvers.model.evaluation import Design, Evaluation, evaluate
from geonet.solvers.search.solve import Solved

log = logging.getLogger("geonet")


def fixed_cost_paid(question: Question, found: Evaluation) -> float:
    builds = found.cost > 0 or question.connected(found).any()
    return question.objective.fixed_cost if builds or question.begun else 0.0


def or_nothing(question: Question, solved: Solved) -> Solved:
    """The empty plan in place of one that loses money, where the goal is profit and that is allowed."""
    objective, result = question.objective, solved.result
    if objective.goal != "profit" or result.objective >= 0:
        return solved
    nothing = evaluate(question.problem, Design())
    ruled_out = nothing.violations or not objective.allows(nothing.cost, nothing.covered)
    if ruled_out or nothing.cost or fixed_cost_paid(question, nothing):
        return solved
    _warn_not_to_build(question, solved)
    bound = None if result.bound is None else max(0.0, result.bound)
    # A loss is never within the gap of a bound above 0, so any other status stands.
    status = "optimal" if bound == 0 else result.status
    result = replace(result, status=status, objective=0.0, bound=bound)
    return Solved(result, nothing, solved.costs)


def _warn_not_to_build(question: Question, solved: Solved) -> None:
    result, fixed = solved.result, question.objective.fixed_cost
    found = "" if result.status == "optimal" else " that was found"
    if count := int(question.connected(solved.found).sum()):
        why = (
            f"The best plan{found} would connect {count:,} customer(s) and lose "
            f"{-result.objective:,.2f}" + f", after the fixed cost of {fixed:,.2f}" * bool(fixed)
        )
    else:
        why = (
            f"No plan{found} earns more than its own work costs, so each would lose at least the "
            f"fixed cost of {fixed:,.2f}"
        )
    log.warning(f"Build nothing. {why}.")


def warn_of_loss(summary: Mapping[str, Any]) -> None:
    """Customers who have no value do not make a loss."""
    if round(summary.get("npv", 0), 2) < 0:
        fixed = summary["fixed_cost_paid"]
        log.warning(
            f"This plan loses {-summary['profit']:,.2f}: it costs {summary['cost'] + fixed:,.2f}"
            f"{' with the fixed cost' * bool(fixed)}, and its customers are worth "
            f"{summary['value']:,.2f}."
        )
