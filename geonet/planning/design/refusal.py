"""Why there is no plan, in the planner's words."""

import numpy as np

from geonet.errors import InfeasibleError
from geonet.planning.design.pose import Question
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.model.problem import ROOT
from geonet.solvers.model.steps import MOST_RUNS


def in_words(error: Infeasible, question: Question) -> InfeasibleError:
    problem, objective, locks = question.problem, question.objective, question.locks
    who, fewer = "the required customers", "require fewer"
    if objective.takes_everyone:
        who, fewer = (
            "all the customers",
            "let geonet choose whom to connect, with --value or --coverage",
        )
    elif objective.quota:
        who, fewer = "the customers that --coverage asks for", "ask for fewer"
    if locks.kept.any() or problem.candidates.kept.any():
        who += " and what is locked as `keep`"
    limits, detail, cure = _what_binds(error, question)
    locked = locks.kept.any() or locks.closed.any() or problem.candidates.kept.any()
    found = "There is no plan" if error.proved else "No plan was found, though there may be one,"
    return InfeasibleError(
        f"{found} that serves {who} within {limits}.{detail}{_unmet_locks(error, question)} "
        f"{cure}, {'clear some locks, ' * bool(locked)}or {fewer}."
    )


def _what_binds(error: Infeasible, question: Question) -> tuple[str, str, str]:
    """The limits, any figures on them, and the cure."""
    problem, physics = question.problem, question.physics
    if budget := error.of("budget"):
        named, needed = f"--budget {question.objective.budget:,.2f}", budget.needed
        if not needed:
            return named, "", "Raise the budget"
        least = f" As it is, joining those required costs {needed:,.2f} or more."
        return named, least, f"Raise the budget to at least {needed:,.2f}"
    supply = problem.arcs.limit[problem.arcs.tail == ROOT].sum()
    fire = physics.catalogue.fire_flow
    left = f" beside a fire flow of {fire:g}" * bool(fire)
    of_sites = "the capacity and reach of the sites, with no link shared by two sites' areas"
    if (site := error.of("site")) and site.needed:
        room = problem.lenient().candidates.largest.sum()
        loads = (
            f" They draw {site.needed:,.6g} at once, and all the sites can give {room:,.6g}{left}."
        )
        return of_sites, loads, "Add sites or larger sizes"
    if (source := error.of("supply")) and source.needed:
        loads = f" They draw {source.needed:,.6g} at once, and supply can give {supply:,.6g}{left}."
        return "the --capacity of supply", loads, "Raise it, add a source"
    limits = [
        f"{physics.limit}, with up to {MOST_RUNS} runs side by side" * bool(physics.limit),
        of_sites * problem.has_sites,
        "the --capacity of supply" * bool((problem.arcs.limit < np.inf).any()),
        physics.path_limit(True) if physics.max_path < np.inf else "",
        physics.path_limit(False) if physics.max_total < np.inf else "",
    ]
    missed = error.of("required")
    short = (
        f" The nearest attempt leaves out {len(missed.at):,}."
        if missed and not error.proved
        else ""
    )
    named = ", and ".join(filter(None, limits)) or "the limits"
    return named, short, "Ease a limit, add sources, sites or larger sizes"


def _unmet_locks(error: Infeasible, question: Question) -> str:
    problem, sites = question.problem, question.sites
    if (idle := error.of("kept site")) and sites:
        label = sites.offer.labels[sites.rows[problem.candidate_at[idle.at[0]]]]
        return f" In the nearest attempt, the site {label} serves no one."
    if unused := error.of("kept link"):
        arcs = problem.kept[np.isin(problem.arcs.head[problem.kept], unused.at)]
        return f" The nearest attempt does not use {question.locks.named(question.links_of(arcs))}."
    return ""
