"""A level that must be kept, against every tree with every choice of sizes."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from geonet.errors import InfeasibleError
from geonet.solvers.bounds import catchments, subsets
from geonet.solvers.bounds import every_design as exact
from geonet.solvers.bounds.floors import costs_with_losses
from geonet.solvers.bounds.out_of_level import out_of_level
from geonet.solvers.core.graph import Graph, indices, path_sums, shortest_paths, subtree_sums
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.model.levels import LevelLimit
from geonet.solvers.model.problem import (
    NO_SITES,
)
from geonet.solvers.model.sizing import Forest, LevelRange, cheapest_steps
from geonet.solvers.model.steps import MOST_RUNS, SizeSteps
from geonet.solvers.model.tariff import Tariff
from geonet.solvers.search.solve import solve

from .test_two_tiers import STREETS, aims, is_forest, load_of, town, ways_back

SEEDS = range(24)


def ladder_of(tariff, seed):
    resistance, exponent = np.array([4e-3, 1e-3]), np.full(2, (1.0, 1.852)[seed % 2])
    return SizeSteps(
        tariff.capacity, tariff.rate, resistance / (1 + 2 * (seed % 2)), exponent, 0, 0.0
    )


def options(ladder, load):
    """The rate and the loss of each size, and each number of runs, that may carry `load`."""
    needed = int(np.ceil(load / ladder.capacity[-1] - 1e-9))
    laid = [(size, 1) for size in range(len(ladder.rate))]
    laid += [(-1, runs) for runs in range(2, max(MOST_RUNS, needed) + 1)]
    return [
        (ladder.rate[size] * runs, ladder.resistance[size] * (load / runs) ** ladder.exponent[size])
        for size, runs in laid
        if load <= ladder.capacity[size] * runs + 1e-9
    ]


def least_cable(ladder, links, paths):
    """`links` give lengths and loads. Each of `paths` is some of them, and what may be lost on those."""
    cost, lost = np.zeros(1), np.zeros((1, len(paths)))
    for link, (length, load) in links.items():
        rate, loss = length * np.array(options(ladder, load)).T
        on = np.array([link in path for path, _ in paths])
        cost = (cost[:, None] + rate).ravel()
        lost = (lost[:, None] + loss[:, None] * on).reshape(len(cost), -1)
        holds = (lost <= [room for _, room in paths]).all(axis=1)
        cost, lost = cost[holds], lost[holds]
        if not len(cost):
            return np.inf
    return cost.min()


def random_forest(seed, n):
    random = np.random.default_rng(seed)
    above = [int(random.integers(max(at - 3, 0), at)) for at in range(1, n)]
    graph = Graph.of(n, above, range(1, n), random.uniform(3, 50, n - 1))
    paths = shortest_paths(graph.adjacency(), graph.cost, [0])
    load = subtree_sums(paths, random.uniform(0, 12 / n, n))
    ladder = ladder_of(Tariff.of([(3, 0.5), (7, 1.1)]), seed)
    forest = Forest(
        paths, np.append(0, graph.cost), load, np.ones(n, bool), np.zeros(n), np.zeros(n)
    )
    extremes = LevelRange.of(ladder, forest)
    need = extremes.highest + random.uniform(0.2, 1.2, n) * (extremes.lowest - extremes.highest)
    return ladder, forest._replace(need=need), extremes


def outcome(ladder, forest, step):
    size, runs = np.minimum(step, 1), np.maximum(step, 1)
    lost = path_sums(
        forest.paths,
        forest.length * ladder.resistance[size] * (forest.load / runs) ** ladder.exponent[0],
    )
    assert (-lost >= forest.need - 1e-9).all() and (forest.load <= ladder.capacity[size] * runs)[
        1:
    ].all()
    return forest.length @ (ladder.rate[size] * runs)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_forest_gets_the_cheapest_sizes(seed):
    ladder, forest, extremes = random_forest(seed, 8)
    ways = [(set(forest.paths.edges_to([at]) + 1), -forest.need[at]) for at in range(1, 8)]
    best = least_cable(
        ladder, {at: (forest.length[at], forest.load[at]) for at in range(1, 8)}, ways
    )
    assert outcome(
        ladder, forest, cheapest_steps(ladder, forest, extremes, True, False)[0]
    ) == pytest.approx(best)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_a_large_forest_tapers_and_is_near_its_bound(seed):
    ladder, forest, extremes = random_forest(seed, 400)
    step = cheapest_steps(ladder, forest, extremes, False, False)[0]
    assert (step[1:] <= step[forest.paths.previous[1:]]).all()
    least = outcome(ladder, forest._replace(need=forest.need - np.inf), extremes.step)
    bound = least + cheapest_steps(ladder, forest, extremes, True, True)[1]
    assert bound - 1e-6 <= outcome(ladder, forest, step) <= 1.12 * bound


@cache
def graded(seed, with_sites):
    """On every third seed the ground is uneven, and the houses have a ceiling."""
    siting, random = (
        town(4 * seed + 1 - (with_sites and seed % 4 == 0)),
        np.random.default_rng(seed),
    )
    streets = replace(siting, max_path=np.inf)
    house = np.arange(streets.n) > STREETS
    ground = random.uniform(0, 0.5, streets.n) * (seed % 3 == 0)
    level, need = ground + random.uniform(0.25, 0.9), ground + 0.05 * house
    need[0] = -1e30
    ceiling = np.where(house & (seed % 3 == 0), level + 0.15, np.inf)
    by_arc = level if with_sites else level[streets.arcs.head]
    allowance = LevelLimit(
        ladder_of(streets.tariff, seed), by_arc, need, ceiling, ~house, 0 * ground, True
    )
    siting = replace(streets.with_levels(allowance), max_total=np.inf)
    if not with_sites:  # One free site of any size, at supply.
        only = siting.candidates._replace(
            vertex=np.ones(1, int), ladder=np.zeros(1, int), kept=np.zeros(1, bool)
        )
        siting = replace(
            siting, candidates=only._replace(capacity=np.full((1, 1), 1e9), cost=np.zeros((1, 1)))
        )
    return siting, level


@cache
def every_design(seed, with_sites):
    (siting, level), found = graded(seed, with_sites), []
    streets, candidates, arcs = siting, siting.candidates, siting.arcs
    allowance, customers = streets.levels, streets.customers
    choices = [
        [
            *ways_back(siting, house, set(candidates.vertex), False),
            *[None] * (not customers.required[house]),
        ]
        for house in streets.homes_at
    ]
    for choice in itertools.product(*choices):
        ways = {house: way for house, way in zip(streets.homes_at, choice, strict=True) if way}
        if not is_forest(siting, ways.values()) or any(
            level[site] > allowance.ceiling[house] for house, (site, _) in ways.items()
        ):
            continue
        serving, sites = (
            {arc for _, way in ways.values() for arc in way},
            {end for end, _ in ways.values()},
        )
        beyond = {arc: [house for house, (_, way) in ways.items() if arc in way] for arc in serving}
        paths = {
            (way[: at + 1], level[site] - allowance.need[arcs.head[arc]])
            for site, way in ways.values()
            for at, arc in enumerate(way)
        }
        links = {arc: (arcs.length[arc], load_of(siting, beyond[arc])) for arc in serving}
        cost = least_cable(allowance.steps, links, list(paths)) if ways else 0.0
        cost += sum(
            streets.tariff.carry * arcs.length[arc] * customers.demand[beyond[arc]].sum()
            for arc in serving
        )
        for site in sites:
            ladder = candidates.ladder[siting.candidate_at[site]]
            load = load_of(siting, [house for house in ways if ways[house][0] == site])
            cost += candidates.cost[ladder][candidates.capacity[ladder] >= load - 1e-9].min(
                initial=np.inf
            )
        whole = []
        for feeds in itertools.product(
            *(ways_back(siting, site, {0}, True) for site in sites if siting.feeder)
        ):
            feeding = list({arc for _, way in feeds for arc in way})
            rate = siting.feeder.tariff.rate[0] if feeding else 0
            dug = arcs.base[list({siting.link[arc] for arc in [*serving, *feeding]})].sum()
            whole += [dug + rate * arcs.length[feeding].sum()] * is_forest(siting, feeds)
        if cost < np.inf:
            found.append(
                (cost + min(whole), customers.gain[list(ways)].sum(), len(ways), all(choice))
            )
    return found


def without_sites(siting):
    return replace(siting, candidates=NO_SITES, feeder=None)


def compare(seed, with_sites, proved):
    siting = graded(seed, with_sites)[0]
    for aim in aims(siting):
        losses = [
            aim.sign * aim.value(cost, gain)
            for cost, gain, count, everyone in every_design(seed, with_sites)
            if aim.allows(cost, count) and (everyone or not aim.takes_everyone)
        ]
        clock = Clock(Limits(time=60 if proved else 2, gap=0))
        try:
            solved = solve(siting if with_sites else without_sites(siting), aim, clock)
        except InfeasibleError as refusal:
            assert not losses or not (proved or refusal.proved)
            continue
        result = solved.result
        assert aim.sign * result.bound - 1e-7 <= min(losses) <= aim.sign * result.objective + 1e-7
        assert result.status == "optimal" or not proved


@pytest.mark.parametrize("with_sites", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_small_cases_are_proved_for_every_aim(seed, with_sites):
    compare(seed, with_sites, True)


@pytest.mark.parametrize("with_sites", [False, True])
@pytest.mark.parametrize("seed", SEEDS[:8])
def test_without_the_exact_search_the_optimum_lies_between_answer_and_bound(
    seed, with_sites, monkeypatch
):
    monkeypatch.setattr(exact, "MOST_CUSTOMERS", 0)
    monkeypatch.setattr(subsets, "STEPS_PER_SECOND", 0)
    monkeypatch.setattr(catchments, "MOST_CELLS", 1 + 9 * (seed % 2))
    compare(seed, with_sites, False)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_one_is_ruled_out_who_could_be_served(seed):
    streets = without_sites(graded(seed, False)[0])
    at, first = streets.homes_at, np.flatnonzero(streets.arcs.tail == 0)
    load = streets.tariff.roughly(streets.customers.demand, streets.customers.homes)[at]
    starts, levels = indices(streets.arcs.head[first]), streets.levels.level[first]
    short = out_of_level(streets, starts, levels, at, load, streets.shortest.distance[at])
    most = max((gain for _, gain, *_ in every_design(seed, False)), default=0)
    assert most <= streets.customers.gain[at][~short.too_low & ~short.too_high].sum() + 1e-9
    assert (costs_with_losses(streets) >= streets.arcs.base).all()
