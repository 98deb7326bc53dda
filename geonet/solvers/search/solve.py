"""The best design for any problem and objective, with a bound; or an earlier design, mended."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.bounds.fixed_costs import FixedCosts
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.infeasible import Infeasible, Violation
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result
from geonet.solvers.model.evaluation import Design, Evaluation
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import ROOT, SMALL, Problem
from geonet.solvers.model.tariff import FITS
from geonet.solvers.search.areas import Areas
from geonet.solvers.search.directness import straightened
from geonet.solvers.search.one_tier import OneTier
from geonet.solvers.search.two_tiers import TwoTiers


class Solved(NamedTuple):
    result: Result
    found: Evaluation
    costs: tuple[FixedCosts, ...] = ()  # That gave its bounds, and hold for any other objective.
    first_gap: float | None = None  # Of the solve at the least sizes.
    more_direct: Evaluation | None = None  # With far shorter paths, which the gap did not allow.


def solve(problem: Problem, objective: Objective, clock: Clock) -> Solved:
    """Every customer must be within reach by its shortest way. Raises `Infeasible`."""
    incumbent = Incumbent(_as_posed(problem, objective), objective, clock.counting())
    _check_capacity(incumbent.problem.lenient())
    search = TwoTiers(incumbent) if problem.has_sites else OneTier(incumbent)
    search.run()
    if incumbent.best is None:
        raise incumbent.infeasible()
    found, more_direct = straightened(incumbent)
    costs = () if objective.takes_everyone else tuple(search.costs)
    return Solved(incumbent.result(found), found, costs, search.first_gap, more_direct)


def _as_posed(problem: Problem, objective: Objective) -> Problem:
    return problem.requiring(problem.customers.homes > 0) if objective.takes_everyone else problem


def _check_capacity(problem: Problem) -> None:
    supply = problem.arcs.limit[problem.arcs.tail == ROOT].sum()
    sites = problem.candidates.largest.sum() if problem.has_sites else np.inf
    if min(supply, sites) < np.inf and (load := problem.least_supply()) * FITS > min(supply, sites):
        raise Infeasible(
            Violation("site" if load * FITS > sites else "supply", needed=load), proved=True
        )


class WarmStart(NamedTuple):
    """Roughly, a design to start from, and how a search is kept near it."""

    extra: Floats  # By arc. An infinite cost closes it.
    near: Mask  # By vertex: where a change, such as a new site, may be worth while.
    sites: Ints
    serving: Mask  # By arc.
    feeding: Mask


def mend(
    problem: Problem, objective: Objective, start: WarmStart, clock: Clock
) -> Evaluation | None:
    """A good design under the extra costs, quickly and with no bound. It is evaluated without them."""
    whole = Incumbent(_as_posed(problem, objective), objective, clock.counting())
    vertex, required = problem.candidates.vertex, whole.problem.customers.required
    sites = np.union1d(start.sites, vertex[problem.candidates.kept])
    allowed = (start.near | mask_of(problem.n, sites))[vertex]
    part, origin = whole.problem.restricted(start.extra, allowed)
    if part.has_sites != problem.has_sites or (part.customers.required != required).any():
        return None
    own = Incumbent(part, objective, whole.clock)
    with suppress(Infeasible):
        if part.has_sites:
            serving, feeding = (np.flatnonzero(tier[origin]) for tier in start[3:])
            sites = np.intersect1d(sites, part.candidates.vertex)
            outline = Design(serving[~part.entry[serving]], sites, feeding)
            whole.offer(_mend_areas(own, outline, start.near).renumbered(origin))
        else:
            OneTier(own).quickly()
    if own.best:
        whole.offer(own.best.design.renumbered(origin))
    return whole.best


def _mend_areas(incumbent: Incumbent, outline: Design, near: Mask) -> Design:
    """Returns what stands of the outline."""
    areas, clock = Areas(incumbent, near if incumbent.problem.n > SMALL else None), incumbent.clock
    found = incumbent.offer(outline)
    if (found.feeding.edge[found.design.sites] < 0).any():
        found = incumbent.offer(outline._replace(feeding=np.union1d(*outline[:3:2])))
    edges = np.concatenate([found.design.feeding, found.design.serving, outline.serving])
    areas.polish(found if found.within_limits else areas.cut_up(edges, clock), clock, turns=2)
    if incumbent.best is None:
        TwoTiers(incumbent).run()
    return found.design
