"""Bounds on the loss of any design with sites, each with a tree that may be worth cutting up."""

from operator import attrgetter

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.bounds.charges import SiteCharges
from geonet.solvers.bounds.fixed_costs import Bounded, FixedCosts, first_bound, solve_at
from geonet.solvers.core.graph import Graph, Paths, shortest_paths
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import arcs_of
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import LARGE, ROOT, ROUGH, SMALL, Problem

# With no feeder, the shares of a site's cost that are tried on its arc from the root.
SHARES = (0.5, 1.0, 0.2)
MULTIPLIERS = 7  # The most that are tried on a supply of too little capacity.

_bound_of = attrgetter("bound")


def spanning(problem: Problem, first: Ints, wanted: Mask) -> Paths:
    """A tree of as many of the arcs `first` as can be, which goes on to the vertices `wanted`."""
    arcs, entry = problem.arcs, problem.entry
    cost = arcs.base + arcs.length * problem.tariff.rate[0]
    if (
        not problem.feeder
    ):  # Links between areas cost nothing unless used, so offer all that join up.
        between = np.flatnonzero(~entry & ~problem.private[arcs.head])
        between = between[np.argsort(cost[between], kind="stable")]
        first = np.concatenate([first[~entry[first]], between, np.flatnonzero(entry)])
    forest = Graph.of(problem.n, arcs.tail, arcs.head, cost).spanning_forest(first)
    kept = problem.along(np.flatnonzero(problem.either_way(forest)), [ROOT])
    inside = kept.distance < np.inf
    cost = np.where(inside[arcs.head], np.inf, cost)
    cost[arcs_of(kept)] = 0
    whole = shortest_paths(problem.forwards, cost, [ROOT])
    wanted = wanted | (inside & (problem.customers.homes > 0))
    return problem.along(whole.edges_to(np.flatnonzero(wanted)), [ROOT])


def site_floor(
    problem: Problem, objective: Objective, charges: SiteCharges, clock: Clock
) -> Bounded:
    customers = problem.customers
    costs = charges.level(charges.level_charge(customers.demand[customers.required].sum()))
    return first_bound(problem, objective, *_for_the_goal(problem, objective, costs, clock))


def better_bounds(
    problem: Problem, objective: Objective, charges: SiteCharges, first: Bounded, clock: Clock
) -> list[Bounded]:
    """Those that beat the `first`, by the charges that cost its tree most."""
    customers, found = problem.customers, [first]
    whole = spanning(problem, first.edges, problem.shortest.distance < np.inf)
    demand = customers.demand[problem.arcs.head[first.edges]].sum()
    pays_all = customers.required[problem.homes_at].all() and objective.goal in ("cost", "profit")

    def on_first(costs: FixedCosts) -> float:
        return float(costs.cost[first.edges].sum() - costs.offset)

    for share in SHARES[: 1 if problem.feeder else len(SHARES)]:
        own = charges if share == SHARES[0] else SiteCharges(problem, share)
        options = (
            own.local(whole, clock.part(0.7)),
            own.whole_sites(),
            own.level(own.level_charge(demand)),
        )
        clock.spend(1e7 + 500 * problem.m)
        best = max(filter(None, options), key=on_first)
        if own is charges and pays_all:  # Every tree pays all the charges, so the best is the same.
            bound = first.bound + on_first(best) - on_first(first.costs)
            found.append(Bounded(bound, first.edges, best))
        elif not clock.expired:
            found += filter(None, [_bound_at(problem, objective, best, clock.part(0.6, clock.gap))])
    tightest = max(found, key=_bound_of)
    found += filter(None, [within_supply(problem, objective, tightest, clock)])
    found += filter(None, [with_a_whole_site(problem, objective, charges, tightest, clock)])
    return [each for each in found if each.bound > first.bound]


def with_a_whole_site(
    problem: Problem, objective: Objective, charges: SiteCharges, shared: Bounded, clock: Clock
) -> Bounded | None:
    """The charges of a small tree, as in `shared`, come to only a part of the site that it needs."""
    if problem.customers.required.any():  # Then `whole_sites` counts it.
        return None
    whole = charges.one_site()
    more = (whole.cost[shared.edges] - shared.costs.cost[shared.edges]).sum()
    if more - whole.offset + shared.costs.offset <= 0 or clock.expired:
        return None
    nothing = float(objective.loss(problem.sunk, 0.0, 0.0))
    if not objective.affords(problem.sunk - whole.offset):
        return shared._replace(bound=nothing)
    found = _bound_at(problem, objective, whole, clock.part(0.6, clock.gap))
    return found and found._replace(bound=min(found.bound, nothing))


def within_supply(
    problem: Problem, objective: Objective, free: Bounded, clock: Clock
) -> Bounded | None:
    """If the tree of `free` draws more than supply can give, that limit gets a Lagrange multiplier.

    Each multiplier is the one at which the last trees on either side of the limit tie.
    """
    arcs, customers = problem.arcs, problem.customers
    limits = arcs.limit[arcs.tail == ROOT]
    if objective.goal != "profit" or limits.sum() == np.inf:
        return None
    demand, gain = customers.demand[arcs.head], customers.gain[arcs.head]
    most = float(problem.most_demand(limits).sum())
    if demand[free.edges].sum() <= most:
        return None
    best, over, under, net = free, free.edges, free.edges[:0], gain - free.costs.cost
    for _ in range(MULTIPLIERS):
        price = (net[over].sum() - net[under].sum()) / (demand[over].sum() - demand[under].sum())
        costs = FixedCosts(free.costs.cost + price * demand, free.costs.offset + price * most)
        if not price > 0 or clock.expired:
            break
        if not (found := _bound_at(problem, objective, costs, clock.part(0.4, clock.gap))):
            break
        best, drawn = max(best, found, key=_bound_of), demand[found.edges].sum()
        if drawn in (demand[over].sum(), demand[under].sum()):
            break
        over, under = (found.edges, under) if drawn > most else (over, found.edges)
    return best if best is not free else None


def with_fewer_feeders(
    problem: Problem, objective: Objective, first: Bounded, clock: Clock
) -> Bounded | None:
    """Each branch from the plant needs a site, which the charges overlook. This gives no bound."""
    candidates, leaves_supply = problem.candidates, problem.entry & (problem.arcs.limit == np.inf)
    if not problem.feeder or leaves_supply[first.edges].sum() < 2 or clock.expired:
        return None
    cost = first.costs.cost + leaves_supply * 0.7 * np.median(candidates.cost[candidates.ladder, 0])
    found = _bound_at(problem, objective, first.costs._replace(cost=cost), clock)
    return found and found._replace(bound=-np.inf)


def _for_the_goal(
    problem: Problem, objective: Objective, costs: FixedCosts, clock: Clock
) -> tuple[FixedCosts, Clock]:
    """Costs that the engine can take for this objective, and a clock with the gap that they merit."""
    if objective.goal == "roi" and costs.offset > 0.9 * objective.fixed_cost:
        costs = FixedCosts(SiteCharges(problem, 1.0).bare)
    rough = problem.n > LARGE or objective.constrained
    gap = max(clock.gap / 4, ROUGH if rough else ROUGH / 50 * (problem.n > SMALL))
    return costs, clock.part(1.0, gap)


def _bound_at(
    problem: Problem, objective: Objective, costs: FixedCosts, clock: Clock
) -> Bounded | None:
    """None if no tree was found within the budget."""
    try:
        return solve_at(problem, objective, *_for_the_goal(problem, objective, costs, clock))
    except Infeasible:
        return None
