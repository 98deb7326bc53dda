"""Sites and their feeder, against every design there is."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from geonet.solvers.bounds import every_design as exact
from geonet.solvers.bounds.charges import SiteCharges
from geonet.solvers.bounds.with_sites import site_floor, spanning, with_a_whole_site, within_supply
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import EXISTING, Candidates, Feeder, Loads, Problem, arcs_between
from geonet.solvers.model.tariff import Tariff
from geonet.solvers.search.frontier import frontier
from geonet.solvers.search.partition import partitioned
from geonet.solvers.search.solve import solve

STREETS, HOUSES = 5, 4
SEEDS = range(40)


@cache
def town(seed, loops=2, plain=False):
    """Vertex 0 is supply, the streets follow, and then the houses."""
    random = np.random.default_rng(seed)
    n, fed = 1 + STREETS + HOUSES, seed % 4 > 0
    links = [(int(random.integers(1, at)), at) for at in range(2, STREETS + 1)]
    links += [tuple(random.choice(STREETS, 2, replace=False) + 1) for _ in range(loops)]
    drops = [
        (int(tap), house)
        for house in range(STREETS + 1, n)
        for tap in random.choice(STREETS, 1 + (loops and random.random() < 0.3), replace=False) + 1
    ]
    vertex = np.sort(random.choice(STREETS, random.integers(2, STREETS + 1), replace=False) + 1)
    entries = [(0, 1)] if fed else [(0, at) for at in vertex]
    built = len(links) + len(drops)
    length = np.append(random.uniform(5, 60, built), np.zeros(len(entries)))
    dig = length * random.uniform(0.5, 3, len(length))
    link = np.append(np.arange(len(length)), np.arange(len(links)))
    tail, head = np.array(links + drops + entries + [ends[::-1] for ends in links]).T
    limit = np.full(len(link), np.inf)
    limit[built] = 9.0 if seed % 8 == 7 and not plain else np.inf
    arcs, _ = arcs_between(
        Graph.of(n, tail, head, dig[link]),
        length[link],
        length[link],
        limit,
        link,
        EXISTING * (tail == 0),
    )
    columns = random.integers(1, 6, n) * 1.0, random.integers(1, 3, n), random.uniform(50, 500, n)
    house = np.arange(n) > STREETS
    customers = Loads(
        *(house * column for column in columns),
        house & (random.random(n) < 0.15),
        1.0 * house,
        0 * house,
    )
    curve = [(4, 0.6)] if seed % 3 == 0 and not plain else []
    tariff = Tariff.of([(3, 0.5), (7, 1.1)], [curve], 0.05 * (seed % 5 == 0))
    streets = Problem(arcs, customers, tariff, random.choice([np.inf, 90.0, 130.0]))
    capacity = np.array([[6.0, 11.0], [8.0, 8.0]])
    cost = np.array([[40.0, 70.0], [0.0, 0.0]]) * random.choice([0.3, 1, 5])
    ladder = (random.random(len(vertex)) < 0.2 * (seed % 2)).astype(int)
    feeders = (
        Feeder(Tariff.of([(np.inf, random.choice([0, 1, 8]))])),
        Feeder(Tariff.of([(1, 0.4), (3, 0.9)]), 4.0),
    )
    siting = replace(
        streets,
        candidates=Candidates(vertex, ladder, capacity, cost, vertex < 0),
        feeder=feeders[seed % 4 == 2 and not plain] if fed else None,
        max_total=170.0 if seed % 6 == 1 else np.inf,
    )
    return replace(siting, customers=customers.only(house & (siting.slack >= 0)))


def load_of(siting, houses):
    customers, factor = siting.customers, siting.tariff.factor
    each = sorted(
        (
            customers.demand[at] / customers.homes[at]
            for at in houses
            for _ in range(customers.homes[at])
        ),
        reverse=True,
    )
    peak = [count * factor[min(count, len(factor) - 1)] for count in range(len(each) + 1)]
    return float(np.diff(peak) @ each)


def rate_of(tariff, load):
    fitting = [
        rate for most, rate in zip(tariff.capacity, tariff.rate, strict=True) if load <= most + 1e-9
    ]
    return fitting[0] if fitting else tariff.rate[-1] * math.ceil(load / tariff.capacity[-1] - 1e-9)


def ways_back(siting, vertex, ends, entering, seen=()):
    """Each simple path from one of `ends` to `vertex`, as that end and its arcs."""
    arcs = siting.arcs
    if vertex in ends:
        yield vertex, ()
    for arc in range(arcs.in_start[vertex], arcs.in_start[vertex + 1]):
        if arcs.tail[arc] not in seen and (entering or not siting.entry[arc]):
            for end, way in ways_back(siting, arcs.tail[arc], ends, entering, (*seen, vertex)):
                yield end, (*way, arc)


def is_forest(siting, ways):
    heads = [siting.arcs.head[arc] for arc in {arc for _, way in ways for arc in way}]
    return len(set(heads)) == len(heads) and not set(heads) & {end for end, _ in ways}


@cache
def every_design(*key):
    """The cost, gain and number of customers of each, and whether that is everyone."""
    siting, found = town(*key), []
    streets, candidates, arcs = siting, siting.candidates, siting.arcs
    options = [
        [
            *ways_back(siting, house, set(candidates.vertex), False),
            *[None] * (not streets.customers.required[house]),
        ]
        for house in streets.homes_at
    ]
    for choice in itertools.product(*options):
        ways = {house: way for house, way in zip(streets.homes_at, choice, strict=True) if way}
        metres = {house: arcs.path[list(way)].sum() for house, (_, way) in ways.items()}
        if (
            not is_forest(siting, ways.values())
            or max(metres.values(), default=0) > streets.max_path
        ):
            continue
        serving, cost, loads = {arc for _, way in ways.values() for arc in way}, 0.0, {}
        for arc in serving:
            beyond = [house for house, (_, way) in ways.items() if arc in way]
            carried = streets.tariff.carry * streets.customers.demand[beyond].sum()
            cost += arcs.length[arc] * (rate_of(streets.tariff, load_of(siting, beyond)) + carried)
        for site in {end for end, _ in ways.values()}:
            loads[site] = load_of(siting, [house for house in ways if ways[house][0] == site])
            ladder = candidates.ladder[siting.candidate_at[site]]
            cost += candidates.cost[ladder][candidates.capacity[ladder] >= loads[site] - 1e-9].min(
                initial=np.inf
            )
        if cost == np.inf:
            continue
        least = np.inf
        for feeds in itertools.product(
            *(ways_back(siting, site, {0}, True) for site in loads if siting.feeder)
        ):
            feeding = {arc for _, way in feeds for arc in way}
            to_site = dict(zip(loads, (way for _, way in feeds), strict=False))
            total = [
                metres[house] + arcs.path[list(to_site.get(ways[house][0], ()))].sum()
                for house in ways
            ]
            if is_forest(siting, feeds) and max(total, default=0) <= siting.max_total:
                whole = arcs.base[list({siting.link[arc] for arc in serving | feeding})].sum()
                for arc in feeding:
                    split, sites = (
                        siting.feeder.split,
                        [site for site in loads if arc in to_site[site]],
                    )
                    strands = sum(
                        math.ceil(loads[site] / split - 1e-9) if split else 0 for site in sites
                    )
                    whole += arcs.length[arc] * rate_of(siting.feeder.tariff, strands)
                    if (
                        load_of(siting, [house for house in ways if ways[house][0] in sites])
                        > arcs.limit[arc]
                    ):
                        whole = np.inf
                least = min(least, whole)
        if least < np.inf:
            found.append(
                (cost + least, streets.customers.gain[list(ways)].sum(), len(ways), all(choice))
            )
    return found


def aims(siting):
    half = (len(siting.homes_at) + 1) // 2
    return [
        Objective("cost"),
        Objective("profit", 30.0),
        Objective("roi", 200.0),
        Objective("profit", budget=450.0),
        Objective("connected", budget=600.0),
        Objective("cost", quota=half),
        Objective("roi", 200.0, 700.0, half),
    ]


def least_loss(key, aim):
    return min(
        (
            aim.sign * aim.value(cost, gain)
            for cost, gain, count, everyone in every_design(*key)
            if aim.allows(cost, count) and (everyone or not aim.takes_everyone)
        ),
        default=None,
    )


def clock():
    return Clock(Limits(time=60, gap=0))


@pytest.mark.parametrize("seed", SEEDS)
def test_small_cases_are_proved_for_every_aim(seed):
    for aim in aims(town(seed)):
        best = least_loss((seed,), aim)
        if best is None:
            with pytest.raises(Infeasible) as refusal:
                solve(town(seed), aim, clock())
            assert refusal.value.proved
        else:
            result = solve(town(seed), aim, clock()).result
            assert (result.status, aim.sign * result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("seed", SEEDS[:28])
def test_without_the_exact_search_the_optimum_lies_between_answer_and_bound(seed, monkeypatch):
    monkeypatch.setattr(exact, "MOST_CUSTOMERS", 0)
    for aim in aims(town(seed)):
        best = least_loss((seed,), aim)
        try:
            result = solve(town(seed), aim, clock()).result
        except Infeasible as refusal:
            assert best is None or not refusal.proved
        else:
            assert aim.sign * result.bound - 1e-7 <= best <= aim.sign * result.objective + 1e-7


def test_a_whole_site_raises_the_bound_of_a_small_design_and_keeps_it_valid():
    raised = 0
    for seed in SEEDS:
        siting, charges = town(seed), SiteCharges(town(seed), 0.5)
        for aim in (
            Objective("profit", budget=250.0),
            Objective("connected", budget=150.0),
            Objective("roi", 200.0),
        ):
            best = least_loss((seed,), aim)
            if best is not None and len(siting.homes_at):
                shared = site_floor(siting, aim, charges, clock())
                if whole := with_a_whole_site(siting, aim, charges, shared, clock()):
                    assert whole.bound <= best + 1e-7
                    raised += whole.bound > shared.bound
    assert raised >= 3


def test_a_multiplier_on_a_small_supply_raises_the_bound_and_keeps_it_valid():
    aim, raised = Objective("profit", 30.0), 0
    for seed in range(7, 120, 8):
        siting, best = town(seed), least_loss((seed,), aim)
        if best is not None and len(siting.homes_at):
            free = site_floor(siting, aim, SiteCharges(siting, 0.5), clock())
            if priced := within_supply(siting, aim, free, clock()):
                assert free.bound < priced.bound <= best + 1e-7
                raised += 1
    assert raised >= 3


@pytest.mark.parametrize("seed", SEEDS)
def test_the_exact_search_needs_no_start(seed):
    incumbent = Incumbent(town(seed), Objective("profit"), clock())
    bound = exact.DesignSearch(town(seed)).solve(incumbent, clock())
    best = least_loss((seed,), incumbent.objective)
    assert bound == incumbent.loss == pytest.approx(np.inf if best is None else best)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_tree_is_cut_up_in_the_best_way(seed):
    key = seed, 0, True
    siting = town(*key)
    tree = spanning(siting, np.empty(0, int), np.ones(siting.n, bool))
    design, best = partitioned(siting, tree, 1.0, clock()), least_loss(key, Objective("profit"))
    assert design.within_limits == (best is not None)
    assert best is None or design.cost - design.gain == pytest.approx(best)


@pytest.mark.parametrize("seed", SEEDS[:16])
def test_the_frontier_has_real_designs_and_true_bounds(seed):
    designs = every_design(seed)
    if designs:
        plan = solve(town(seed), Objective("profit"), clock())
        for design, bound in frontier(town(seed), plan, 6, clock()):
            most = max(gain for cost, gain, *_ in designs if cost <= design.cost + 1e-7)
            assert design.gain - 1e-7 <= most <= bound + 1e-7
