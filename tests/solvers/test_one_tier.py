"""Costs that follow the load, against trying every tree."""

import itertools
import math
from functools import cache

import numpy as np
import pytest

from geonet.solvers.bounds import subsets
from geonet.solvers.bounds.floors import floor_costs
from geonet.solvers.bounds.knapsacks import knapsacks_of
from geonet.solvers.bounds.load_prices import LoadPrices
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.model.evaluation import Design, evaluate
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import Loads, Problem, arcs_between
from geonet.solvers.model.tariff import Tariff
from geonet.solvers.search import one_tier
from geonet.solvers.search.frontier import frontier
from geonet.solvers.search.improvement import Improver
from geonet.solvers.search.solve import solve

SEEDS = range(40)
CARRIED_AND_DIVERSE = range(7, 200, 14)  # With sizes, simultaneity and a cost of carrying.


def plain_load(homes, curve):
    counts, factors = np.array(sorted(({1: 1} | dict(curve)).items())).T
    number = np.arange(1, len(homes) + 1)
    peak = np.maximum.accumulate(number * np.interp(np.log(number), np.log(counts), factors))
    return float(np.diff(peak, prepend=0) @ sorted(homes, reverse=True))


def plain_rate(load, sizes):
    largest = max(capacity for capacity, _ in sizes)
    load *= 1 - 1e-9
    return max(math.ceil(load / largest), 1) * min(
        rate for size, rate in sizes if size >= min(load, largest)
    )


@cache
def case(seed):
    """A problem, and the cost, gain and arcs of each of its trees that keeps its limits."""
    random = np.random.default_rng(seed)
    streets, count = 6, 5
    pairs = [(int(random.integers(at)), at) for at in range(1, streets)]
    pairs += [tuple(random.choice(streets, 2, replace=False)) for _ in range(3)]
    ends = [*pairs, *((b, a) for a, b in pairs)]
    link = [*range(len(pairs))] * 2
    building, n = streets, streets + 1 + count
    at = np.arange(n - count, n)
    for head in (building, *at[2:]):
        ends += [
            (tap, head) for tap in random.choice(streets, random.integers(1, 3), replace=False)
        ]
    ends += [(building, at[0]), (building, at[1])]
    link += range(len(pairs), len(ends) - len(pairs))
    length = random.uniform(5, 100, len(ends))[link] * (np.arange(len(ends)) < len(ends) - 2)
    base = (
        length * random.uniform(0.2, 1.5, len(ends))[link] + random.uniform(0, 5, len(ends))[link]
    )
    tail, head = np.array(ends).T
    limit = np.full(len(ends), np.inf)
    if seed % 3 == 0:  # Two sources, each with a capacity.
        tail = np.append(np.where(tail == 0, n, np.where(tail == 1, n + 1, tail)), [0, 0])
        head = np.append(np.where(head < 2, 0, head), [n, n + 1])
        length, base, link = np.append(length, [0, 0]), np.append(base, [0, 0]), [*link, -1, -2]
        limit, n = np.append(limit, random.uniform(8, 30, 2)), n + 2
    arcs, _ = arcs_between(Graph.of(n, tail, head, base), length, length, limit, np.array(link))
    sizes = [
        (capacity, rate)
        for capacity, rate in zip((6, 12, 20), np.sort(random.uniform(0, 3, 3)), strict=True)
    ]
    sizes = [(np.inf, 0)] if seed % 7 == 1 else sizes
    curve, carry = [(2, 0.8), (6, 0.5)] * (seed % 2), 0.05 * (seed % 7 < 2)
    customers = Loads.none(n)._replace(covers=np.isin(np.arange(n), at) * 1.0)
    customers.demand[at], customers.homes[at] = (
        random.choice([0.3, 2, 5, 9, 14], count),
        random.integers(1, 3, count),
    )
    customers.gain[at], customers.required[at] = (
        random.uniform(30, 400, count),
        random.random(count) < 0.15,
    )
    problem = Problem(arcs, customers, Tariff.of(sizes, [curve], carry))
    if seed % 4 == 2:
        problem = Problem(
            arcs, customers, problem.tariff, 1.1 * problem.shortest.distance[at].max()
        )

    def ways(vertex, seen):
        if vertex == 0:
            yield ()
        for arc in np.flatnonzero(arcs.head == vertex):
            if arcs.tail[arc] not in seen:
                yield from ((arc, *rest) for rest in ways(arcs.tail[arc], {*seen, vertex}))

    def forests(left, entering, chosen):
        if not left:
            yield chosen
            return
        if not customers.required[left[0]]:
            yield from forests(left[1:], entering, chosen)
        for way in options[left[0]]:
            if all(entering.get(arcs.head[arc], arc) == arc for arc in way):
                more = {arcs.head[arc]: arc for arc in way}
                yield from forests(left[1:], entering | more, chosen | {left[0]: way})

    options = {
        c: [way for way in ways(c, set()) if arcs.path[list(way)].sum() <= problem.max_path]
        for c in at
    }

    @cache
    def carrying(users):
        homes = [
            customers.demand[c] / customers.homes[c]
            for c in users
            for _ in range(customers.homes[c])
        ]
        load = plain_load(homes, curve)
        return load, plain_rate(load, sizes) + carry * sum(homes)

    trees = []
    for chosen in forests(list(at), {}, {}):
        used = sorted({*itertools.chain(*chosen.values())})
        loads = {arc: carrying(tuple(c for c in chosen if arc in chosen[c])) for arc in used}
        if all(loads[arc][0] <= arcs.limit[arc] for arc in used):
            cost = sum(arcs.base[arc] + arcs.length[arc] * loads[arc][1] for arc in used)
            trees.append((cost, customers.gain[list(chosen)].sum(), len(chosen), used))
    return problem, trees


def aims(seed):
    trees = case(seed)[1]
    dearest = np.median([cost for cost, *_ in trees] or [1])
    return [
        Objective("cost"),
        Objective("profit", 50),
        Objective("roi", 150),
        Objective("profit", budget=0.5 * dearest),
        Objective("connected", budget=0.6 * dearest),
        Objective("cost", quota=3),
        Objective("profit", 50, 0.9 * dearest, 3),
        Objective("roi", 150, 0.7 * dearest),
        Objective("roi", 150, quota=4),
        Objective("roi", 900, dearest, 2),
    ]


def least_loss(trees, aim):
    allowed = [
        aim.sign * aim.value(cost, gain)
        for cost, gain, count, _ in trees
        if aim.allows(cost, count) and (count == 5 or not aim.takes_everyone)
    ]
    return min(allowed, default=None)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_aim_is_proved_at_the_optimum(seed):
    problem, trees = case(seed)
    for aim in aims(seed):
        if (best := least_loss(trees, aim)) is None:
            with pytest.raises(Infeasible) as refusal:
                solve(problem, aim, Clock(Limits()))
            assert refusal.value.proved
            continue
        result, found, *_ = solve(problem, aim, Clock(Limits()))
        assert (result.status, aim.sign * result.objective) == ("optimal", pytest.approx(best)), aim
        assert sorted(found.design.serving) in [used for *_, used in trees]


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_without_the_exact_search_trees_are_true_and_bounds_valid(seed, monkeypatch):
    monkeypatch.setattr(subsets, "STEPS_PER_SECOND", 0)
    problem, trees = case(seed)
    for aim in aims(seed)[seed % 2 :: 2]:
        if (best := least_loss(trees, aim)) is not None:
            result, found, *_ = solve(problem, aim, Clock(Limits(3, 0.02)))
            cost, gain, count, _ = next(
                tree for tree in trees if tree[3] == sorted(found.design.serving)
            )
            assert aim.allows(cost, count) and result.objective == pytest.approx(
                aim.value(cost, gain)
            )
            assert aim.sign * result.bound <= best + 1e-9 * abs(best)


@pytest.mark.parametrize("seed", sorted({*SEEDS, *CARRIED_AND_DIVERSE}))
def test_no_tree_costs_less_than_its_floor_or_its_relaxed_cost(seed):
    problem, trees = case(seed)
    guide = evaluate(problem, Design.of(problem.shortest.edge))
    clock = Clock(Limits(5, seed=seed))
    relaxation, relaxed = (
        LoadPrices(problem, Objective("profit"), guide, 1.0, clock),
        [(floor_costs(problem), 0)],
    )
    for share in (0.05, 0.3, 1):
        relaxation.advance(share, clock)
        relaxed.append(relaxation.fixed_costs())
    for (true, *_, used), (cost, rebate) in itertools.product(trees, relaxed):
        assert cost[used].sum() - rebate <= true * (1 + 1e-10) + 1e-10
    assert all((cost >= 0).all() for cost, _ in relaxed)


def test_a_cost_of_carrying_leaves_the_bound_its_allowance_for_simultaneity():
    problems = [case(seed)[0] for seed in CARRIED_AND_DIVERSE]
    assert all(problem.tariff.carry for problem in problems)
    lightened = [
        (
            knapsacks_of(each, evaluate(each, Design.of(each.shortest.edge))).weight
            < each.customers.demand
        ).any()
        for each in problems
    ]
    assert sum(lightened) >= 3


def test_the_prices_start_afresh_once_from_a_tree_with_other_customers(monkeypatch):
    problem, trees = case(5)
    aim, guides = Objective("profit"), []

    def watched(problem, aim, guide, price, clock):
        guides.append(guide)
        return LoadPrices(problem, aim, guide, price, clock)

    monkeypatch.setattr(one_tier, "LoadPrices", watched)
    monkeypatch.setattr(one_tier.OneTier, "_over", lambda _: False)
    incumbent = Incumbent(problem, aim, Clock(Limits(5)))
    search, poor = one_tier.OneTier(incumbent), min(trees, key=lambda tree: tree[2])
    search._latest = incumbent.offer(Design(np.array(poor[3], int)))
    search._price_load(search._latest)
    assert len(guides) == 2 and guides[1].gain > guides[0].gain
    assert incumbent.bound <= least_loss(trees, aim) + 1e-6


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_descent_keeps_every_limit_and_never_makes_a_tree_worse(seed):
    problem, trees = case(seed)
    improver = Improver(Incumbent(problem, Objective("profit"), Clock(Limits(seed=seed))))
    for cost, gain, _, used in trees[:: 1 + len(trees) // 25]:
        start = evaluate(problem, Design(np.array(used, int)))
        assert (start.cost, start.within_limits) == (pytest.approx(cost), True)
        end = improver.descend(start, improver.terms(start), Clock(Limits()))
        assert end.within_limits and end.gain - end.cost >= gain - cost - 1e-9


@pytest.mark.parametrize("seed", SEEDS[:14])
def test_each_row_of_the_frontier_is_the_best_for_its_cost(seed):
    problem, trees = case(seed)
    if trees:
        solved = solve(problem, Objective("profit"), Clock(Limits()))
        for row, bound in frontier(problem, solved, 20, Clock(Limits())):
            most = max(gain for cost, gain, *_ in trees if cost <= row.cost * (1 + 1e-12))
            assert row.within_limits and (row.gain, bound) == (
                pytest.approx(most),
                pytest.approx(most),
            )
