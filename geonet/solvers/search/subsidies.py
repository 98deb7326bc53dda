"""For each customer whom a design leaves out, a gain at which a design that connects it is better."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Evaluation, evaluate
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import Problem
from geonet.solvers.search.margins import Binds, Extender, Extension
from geonet.solvers.search.solve import solve
from geonet.solvers.search.trimming import poorest_first, without

FEW_CUSTOMERS = (
    10  # With no more, a design is sought afresh for one who does not fit into the best.
)


class Subsidies(NamedTuple):
    """By customer. Where something `binds`, no design was found, and the `cost` is only a guide."""

    cost: Floats  # Of the extension. It is not a number where the design is another altogether.
    neighbours: Floats
    given_up: Floats  # By how much the design that is extended is worse than the one chosen.
    binds: Ints
    room_in: Ints  # The limit that others leave to make room in.
    hurdle: float  # The gain that a unit of cost must bring.


def subsidies(
    problem: Problem, objective: Objective, found: Evaluation, best: float, at: Ints, clock: Clock
) -> Subsidies:
    """It tries the design as it is, then with ever more of its poorest customers left out.

    `best` is the objective to beat. That is the design's own, unless it is better to build nothing.
    """
    hurdle, paid = best if objective.goal == "roi" and best > 0 else 1.0, objective.fixed_cost

    def given_up(other: Evaluation) -> float:
        to_beat = best if objective.goal == "profit" else 0.0
        return max(to_beat + hurdle * (paid + other.cost) - other.gain, 0.0)

    own = _extended(problem, objective, found, at, hurdle, with_neighbours=True)
    room_in = np.where((own.binds > 0) | (own.displaced == 0), own.binds, Binds.SITE)
    lost = given_up(found) + own.displaced
    answer = Subsidies(own.cost, own.neighbours, lost, own.binds, room_in, hurdle)
    inside = found.tree[at] >= 0
    answer.cost[inside], answer.given_up[inside] = np.nan, given_up(found)
    answer.binds[inside] = answer.room_in[inside] = Binds.NOTHING
    if objective.goal not in ("profit", "roi"):
        return answer
    poorest, count = poorest_first(problem, found), 0
    while count < len(poorest) and len(left := np.flatnonzero(answer.binds)):
        count = 3 * count + 1
        base = evaluate(problem, without(problem, found.design, poorest[:count]))
        if base.within_limits and base.covered + 1 >= (objective.quota or 0):
            own = _extended(problem, objective, base, at[left], hurdle)
            answer.room_in[left], answer.given_up[left] = (
                answer.binds[left],
                given_up(base) + own.displaced,
            )
            answer.cost[left], answer.neighbours[left], answer.binds[left] = (
                own.cost,
                0.0,
                own.binds,
            )
    for row in np.flatnonzero(answer.room_in * (len(problem.homes_at) <= FEW_CUSTOMERS)):
        with suppress(Infeasible):
            required = problem.requiring(mask_of(problem.n, at[row]))
            loss = given_up(solve(required, objective, clock.part(0.25, clock.gap)).found)
            so_far = (
                answer.given_up[row] + hurdle * answer.cost[row] - problem.customers.gain[at[row]]
            )
            if answer.binds[row] or loss < so_far - 1e-9 * abs(so_far):
                answer.cost[row], answer.given_up[row], answer.binds[row] = np.nan, loss, 0
    return answer


def _extended(
    problem: Problem,
    objective: Objective,
    base: Evaluation,
    at: Ints,
    hurdle: float,
    with_neighbours: bool = False,
) -> Extension:
    """By the cheapest routes; failing that from other sources, and then by the shortest routes."""
    heeds_gain = objective.goal in ("profit", "roi")
    extender = Extender(problem, base, (base.covered + 1 - (objective.quota or 0)) * heeds_gain)

    def affordable(own: Extension) -> Extension:
        own.binds[(own.binds == Binds.NOTHING) & ~objective.affords(base.cost + own.cost)] = (
            Binds.BUDGET
        )
        return own

    def standing(own: Extension) -> tuple[Ints, Floats]:
        rank = (own.binds != Binds.NOTHING) * (1 + (own.binds != Binds.BUDGET))
        return rank, hurdle * own.cost + own.displaced - own.neighbours

    def consider(rows: Ints, other: Extension) -> None:
        (rank, loss), (had, so_far) = standing(other), (own[rows] for own in standing(best))
        better = (rank < had) | ((rank == had) & (rank < 2) & (loss < so_far))
        for column, values in zip(best, other, strict=True):
            column[rows[better]] = values[better]

    routes = extender.routes()
    best = affordable(extender.to(at, routes))
    if with_neighbours and heeds_gain:
        consider(np.arange(len(at)), affordable(extender.to(at, routes, hurdle)))
    crowded = np.isin(best.binds, [Binds.SITE, Binds.SUPPLY, Binds.LEVEL]) | (best.displaced > 0)
    if len(rows := np.flatnonzero(crowded)):
        full = np.setdiff1d(best.source[rows], [-1])
        consider(rows, affordable(extender.to(at[rows], extender.routes(full=full))))
    if len(rows := np.flatnonzero(~np.isin(best.binds, [Binds.NOTHING, Binds.BUDGET]))):
        consider(rows, affordable(extender.to(at[rows], extender.routes(shortest=True))))
    return best
