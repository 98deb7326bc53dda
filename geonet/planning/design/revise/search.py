"""The plan that is most like the earlier one, of those within the gap.

The earlier plan is mended where it must be, and solved again only round those places. Where locks are
all that has changed, its bound still holds. Otherwise the whole problem gives one, and as much of the
best plan is taken over as the gap calls for.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geonet.arrays import Floats, Ints, Mask
from geonet.planning.design.pose import Question
from geonet.planning.design.revise.matching import Before
from geonet.planning.design.solving import answer
from geonet.solvers.bounds.fixed_costs import FixedCosts, solve_at
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import relative_gap
from geonet.solvers.model.evaluation import Evaluation, dug_by
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import Loads, Problem
from geonet.solvers.search.solve import Solved, WarmStart, mend

AROUND = 150.0  # Metres from an edit, within which the plan may change at first.
SURCHARGES = (0.3, 0.1, 0.03, 0.01, 1e-6)  # On links that the earlier plan did not have.


class Start(NamedTuple):
    before: Before
    connected: Mask  # By customer offered,
    unknown: Mask  # and whether the earlier plan lacked it.
    bound: float | None  # That still holds,
    gap: float  # and the gap that the earlier solve could not close.


def revised(question: Question, start: Start, clock: Clock) -> tuple[Question, Solved]:
    problem, objective, sign = question.problem, question.objective, question.objective.sign
    warm = _round_the_edits(question, start, clock.part(0.2, 0.01))
    digging = question.network.links["cost"].to_numpy() * ~(
        start.before.built | question.locks.kept
    )

    def attempt(warm: WarmStart, surcharge: float) -> Evaluation | None:
        dearer = warm._replace(extra=warm.extra + surcharge * question.by_arc(digging))
        return mend(problem, objective, dearer, clock.part(0.3, clock.gap / 50))

    def within(found: Evaluation, mark: float, gap: float) -> bool:
        own = objective.value(found.cost, found.gain)
        return sign * own <= sign * mark or relative_gap(own, mark) <= max(gap, 1e-10)

    def bounded(found: Evaluation, bound: float) -> Solved:
        own = objective.value(found.cost, found.gain)
        return Solved(clock.result(own, own if within(found, bound, 0) else bound), found)

    mended = attempt(warm, SURCHARGES[0])
    # A first solve that could not close its gap would not close it now.
    allowed = clock.gap if start.gap <= clock.gap else 1.25 * start.gap + clock.gap
    if (
        mended
        and start.bound is not None
        and within(mended, start.bound, allowed * bool(clock.gap))
    ):
        return question, bounded(mended, start.bound)
    as_good = clock.gap + start.gap * bool(mended and 0 < clock.gap < start.gap)
    known = objective.value(mended.cost, mended.gain) if mended else None
    now, best = answer(question, clock.part(0.8, as_good, loud=True).knowing(known))
    if now.objective != objective or best.result.bound is None:
        return now, best
    bound = sign * max(sign * own for own in (best.result.bound, start.bound) if own is not None)
    mark = bound if within(best.found, bound, clock.gap) else best.result.objective
    warm = warm._replace(
        extra=np.where(dug_by(problem, best.found), 0, warm.extra),
        near=warm.near | mask_of(problem.n, best.found.design.sites),
    )
    surcharges = SURCHARGES[: 1 if problem.has_sites else None]
    attempts = chain([mended], (attempt(warm, own) for own in surcharges if not clock.expired))
    found = next((own for own in attempts if own and within(own, mark, clock.gap)), best.found)
    return question, best._replace(result=bounded(found, bound).result, found=found)


def _round_the_edits(question: Question, start: Start, clock: Clock) -> WarmStart:
    problem, before, locks, network = (
        question.problem,
        start.before,
        question.locks,
        question.network,
    )
    ends, at = network.links[["tail", "head"]].to_numpy(int), question.customer
    kept_sites = problem.candidates.vertex[problem.candidates.kept]
    wanted = (start.connected | question.objective.takes_everyone) & question.reachable
    targets = np.concatenate([at[wanted], before.sites + 1, kept_sites])
    joining = _reconnecting(problem, question.by_arc(before.built), targets, clock)
    new = (mask_of(len(ends), question.links_of(joining)) | locks.kept) & ~before.built
    changed = at[start.unknown | (start.connected & ~question.reachable)]
    nodes = ends[new | (locks.closed & before.built)].ravel(), changed - 1, kept_sites - 1
    forbidden = question.sites.offer.forbidden if question.sites else np.empty((0, 2))
    places: Floats = np.vstack([network.xy[np.concatenate(nodes)], forbidden])
    near = KDTree(places).query(network.xy, distance_upper_bound=AROUND)[0] < np.inf
    extra = np.where(before.built | new | near[ends].any(axis=1), 0, np.inf)
    return WarmStart(
        question.by_arc(extra),
        mask_of(problem.n, np.flatnonzero(near) + 1),
        before.sites + 1,
        question.by_arc(before.serving | new),
        question.by_arc(before.feeding | new),
    )


def _reconnecting(problem: Problem, free: Mask, targets: Ints, clock: Clock) -> Ints:
    """The cheapest arcs that, with those that are `free`, reach the required and the `targets`."""
    arcs, nobody = problem.arcs, Loads.none(problem.n)
    cost = np.maximum(arcs.base + arcs.length * problem.tariff.rate[0], 0) * ~free
    wanted = problem.customers.required | mask_of(
        problem.n, np.append(targets, arcs.tail[problem.kept])
    )
    required = nobody._replace(required=wanted & (problem.shortest.distance < np.inf))
    plain = Problem(arcs, required, problem.tariff)
    return solve_at(plain, Objective("cost"), FixedCosts(cost), clock).edges
