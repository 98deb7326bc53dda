"""Shorter paths for the same customers, at no more than the gap allows."""

import numpy as np

from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import relative_gap
from geonet.solvers.model.evaluation import Evaluation, evaluate
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import SMALL, Problem
from geonet.solvers.search.improvement import Improver
from geonet.solvers.search.skeleton import Skeleton

# The homes' paths are given a cost of these shares of the plan's, in turn. A pull that is stronger
# than needed would also undo small savings that only the tree engine can find again.
PULLS = (0.0007, 0.0016, 0.005, 0.015, 0.05)
EASINGS = (0.7, 0.5, 0.35, 0.2, 0.05)
TIES = 1e-9
SWEEPS = 2
DIRECT = 1.2  # The median detour at which a plan whose costs follow the load is left alone.
MUCH_SHORTER = 0.8
VAST = 1_000_000  # Vertices, at which straightening would take longer than all the rest.
WORTH_IT = 0.98  # The paths must shrink to this share.


def median_detour(problem: Problem, found: Evaluation) -> float:
    """Of the homes: the path over the shortest path."""
    at = found.customers
    shortest, homes = problem.shortest.distance[at], problem.customers.homes[at]
    detours = np.divide(found.distance[at], shortest, out=np.ones(len(at)), where=shortest > 0)
    return (
        float(np.quantile(detours, 0.5, weights=homes, method="inverted_cdf")) if len(at) else 1.0
    )


def straightened(incumbent: Incumbent) -> tuple[Evaluation, Evaluation | None]:
    """The design to take, and any that is far more direct still but beyond the gap."""
    problem, best, clock = incumbent.problem, incumbent.best, incumbent.clock
    assert best is not None
    known = clock.suffices(incumbent.objective.sign * incumbent.bound)
    if problem.has_sites or known or clock.expired:
        return best, None
    improver = Improver(incumbent)
    metres = improver.home_metres(best)
    if _shortest_metres(problem, best) >= WORTH_IT * metres or (
        problem.follows_load and median_detour(problem, best) <= DIRECT
    ):
        return best, None
    share = min(0.5 * clock.now / (clock.allotted or 1), 1) if problem.n > VAST else 1
    most, clock = _most_cost(incumbent, best), clock.part(share, clock.gap)
    if problem.n > SMALL and not problem.follows_load and problem.max_path == np.inf:
        bare = Skeleton(problem, best)
        if not len(bare.problem.homes_at):
            return best, None
        small = Improver(Incumbent(bare.problem, Objective("cost"), clock))
        found, too_dear = _pulled_in(small, bare.tree, best.cost, most - bare.apart, clock)
        found = improver.offer_with_kept(bare.filled(found).serving)
        too_dear = too_dear and evaluate(problem, bare.filled(too_dear))
    else:
        found, too_dear = _pulled_in(improver, best, best.cost, most, clock)
    if improver.home_metres(found) > WORTH_IT * metres or found.cost > most or found.violations:
        found = incumbent.best or best
    if too_dear and (
        improver.loss(too_dear) == np.inf
        or improver.home_metres(too_dear) > MUCH_SHORTER * improver.home_metres(found)
    ):
        too_dear = None
    return found, too_dear


def _shortest_metres(problem: Problem, found: Evaluation) -> float:
    at = found.customers
    return float(problem.shortest.distance[at] @ problem.customers.homes[at])


def pulled(
    improver: Improver, found: Evaluation, worth: float, clock: Clock, enough: float = -np.inf
) -> Evaluation:
    """The same customers, with a cost on their paths that would come to `worth` on the shortest."""
    straight = worth / (
        _shortest_metres(improver.problem, found) or improver.home_metres(found) or 1.0
    )
    terms = improver.terms(found)._replace(
        choose=False, straight=straight, budget=np.inf, enough=enough
    )
    return improver.descend(found, terms, clock, SWEEPS)


def _pulled_in(
    improver: Improver, start: Evaluation, whole: float, most: float, clock: Clock
) -> tuple[Evaluation, Evaluation | None]:
    """Pull ever harder until a tree costs over `most`, and then ease off until it does not."""

    def affordable(found: Evaluation) -> bool:
        return found.within_limits and found.cost <= most

    found, too_dear, whole = start, None, whole or 1.0
    for pull in PULLS if clock.gap else (TIES,):
        tried = pulled(improver, found, pull * whole, clock)
        if not affordable(tried):
            for easing in EASINGS if clock.gap else ():
                if affordable(tried):
                    break
                if improver.home_metres(tried) < MUCH_SHORTER * improver.home_metres(found):
                    too_dear = tried
                tried = pulled(improver, tried, easing * pull * whole, clock, most - 1e-9 * whole)
            return min(filter(affordable, (found, tried)), key=improver.home_metres), too_dear
        found = tried
        if improver.problem.n > SMALL and median_detour(improver.problem, found) <= DIRECT:
            break
    return found, None


def _most_cost(incumbent: Incumbent, best: Evaluation) -> float:
    """What the same customers may cost. Where the bound is beyond the gap, `best` stands in for it."""
    objective, least = incumbent.objective, incumbent.loss
    bound, gap = incumbent.bound, incumbent.clock.gap
    mark = bound if relative_gap(least, bound) <= gap else least
    gap *= 1 - 1e-6
    loss = max(least, mark / (1 - gap) if mark > 0 else mark * (1 - gap))
    if objective.goal == "roi":
        most = best.gain / -loss - objective.fixed_cost if loss else best.cost
    else:  # Where only the number of customers counts, their cost still should not run away.
        most = best.cost * (1 + gap) if objective.goal == "connected" else best.cost + loss - least
    return max(min(most, objective.budget), best.cost * (1 + 1e-13))
