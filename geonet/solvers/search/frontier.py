"""The most gain that each of a range of budgets buys."""

from dataclasses import replace

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.bounds.charges import SiteCharges
from geonet.solvers.bounds.every_design import DesignSearch
from geonet.solvers.bounds.fixed_costs import FixedCosts, for_the_engine
from geonet.solvers.bounds.floors import floor_costs
from geonet.solvers.bounds.subsets import SubsetSearch
from geonet.solvers.bounds.with_sites import SHARES
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Evaluation, evaluate
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import Problem
from geonet.solvers.model.tariff import FITS
from geonet.solvers.search.areas import Areas
from geonet.solvers.search.improvement import Improver
from geonet.solvers.search.solve import Solved
from geonet.solvers.trees.frontier import frontier as frontier_of_trees

Row = tuple[Evaluation, float]


def frontier(problem: Problem, solved: Solved, steps: int, clock: Clock) -> list[Row]:
    """Designs of rising cost and gain, each with a bound on the gain that is possible at its cost."""
    problem = replace(problem, customers=problem.customers._replace(covers=problem.customers.gain))
    clock, plan = clock.counting(), evaluate(problem, solved.found.design)
    if not len(problem.homes_at):
        return [(plan, plan.gain)]
    as_fixed = not (problem.has_sites or problem.follows_load or problem.max_path < np.inf)
    ceilings, trees = [], []
    for costs in solved.costs or [_floor(problem.lenient())]:
        engine, constant = for_the_engine(problem, costs)
        points, ceiling = frontier_of_trees(engine, steps, clock.part(1.0 if as_fixed else 0.3))
        ceilings.append((ceiling, constant))
        trees = [engine.arcs_of(point) for point in points]
    designs = [] if as_fixed else [plan]
    for at, edges in enumerate(trees):
        share = min(1.0, (3 if problem.has_sites else 1) / (len(trees) - at))
        designs += filter(None, [_at_true_costs(problem, edges, as_fixed, clock.part(share))])
    rows = [
        (own, max(own.gain, min(most(own.cost - constant) for most, constant in ceilings)))
        for own in designs
    ]
    if not as_fixed and (search := _exact_search(problem, clock)):
        rows = [_exactly(problem, search, *row, clock.part(0.2)) for row in _rising(rows)]
    rows = _rising(rows)
    return rows[:1] + rows[1:][-steps:]


def _floor(problem: Problem) -> FixedCosts:
    if not problem.has_sites:
        return FixedCosts(floor_costs(problem))
    charges = SiteCharges(problem, SHARES[0])
    return charges.level(charges.level_charge(0.0))


def _at_true_costs(
    problem: Problem, edges: Ints, as_fixed: bool, clock: Clock
) -> Evaluation | None:
    """A design for the customers of this tree if the limits allow it, and else for as many as they do."""
    gain = problem.customers.gain[problem.arcs.head[edges]].sum()
    own = Incumbent(problem, Objective("cost", quota=gain * FITS), clock)
    if problem.has_sites:
        found = None if clock.expired else Areas(own).cut_up(edges, clock)
        return found if found and found.within_limits else None
    start = Improver(own).offer_with_kept(edges)
    if len(start.breaks("supply")):
        own = Incumbent(problem, Objective("connected", budget=start.cost), clock)
    if not as_fixed and not clock.expired:
        Improver(own).improve(edges, clock, sweeps=3)
    return own.best


def _rising(rows: list[Row]) -> list[Row]:
    kept: list[Row] = []
    for row in sorted(rows, key=lambda row: (row[0].cost, -row[0].gain)):
        kept += [row] * (not kept or row[0].gain > kept[-1][0].gain)
    return kept


def _exact_search(problem: Problem, clock: Clock) -> SubsetSearch | DesignSearch | None:
    if problem.has_sites:
        return DesignSearch(problem) if DesignSearch.suits(problem, 8) else None
    return SubsetSearch(problem) if SubsetSearch.suits(problem, clock.limit / 4) else None


def _exactly(
    problem: Problem,
    search: SubsetSearch | DesignSearch,
    found: Evaluation,
    bound: float,
    clock: Clock,
) -> Row:
    """The most gain for the cost of `found`, and then the least cost for that gain."""
    most = Incumbent(problem, Objective("connected", budget=found.cost), clock)
    most.take(found)
    bound = min(bound, -search.solve(most, clock))
    assert most.best is not None
    least = Incumbent(problem, Objective("cost", quota=most.best.gain * FITS), clock)
    least.take(most.best)
    search.solve(least, clock)
    assert least.best is not None
    return least.best, max(bound, least.best.gain)
