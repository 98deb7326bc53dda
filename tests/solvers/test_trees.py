import numpy as np
import pytest

from geonet.errors import InputError, UnreachableError
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.trees import prize_collecting, search
from geonet.solvers.trees.arborescence import solve_arborescence
from geonet.solvers.trees.ascent import ascend
from geonet.solvers.trees.connected_subgraph import solve_connected_subgraph
from geonet.solvers.trees.depth_first import DepthFirst
from geonet.solvers.trees.edmonds import spanning_arborescence
from geonet.solvers.trees.engine import METHODS
from geonet.solvers.trees.instance import arcs_of, assemble
from geonet.solvers.trees.prize_collecting import solve_prize_collecting
from geonet.solvers.trees.reductions import Reduced
from geonet.solvers.trees.relaxation import Relaxation
from geonet.solvers.trees.subgraph_reductions import (
    beyond_radius_bound,
    drop_replaceable,
    merge_positive,
)
from geonet.solvers.trees.undirected import reduce_undirected

from .brute import (
    SCALES,
    assert_honest,
    assert_tree,
    clock,
    connected_sets,
    least_arborescence,
    numbers,
    random_graph,
)


def prize_case(seed, largest=9):
    random = np.random.default_rng(seed)
    n, scale = int(random.integers(1, largest + 1)), SCALES[seed % len(SCALES)]
    graph = random_graph(random, n, random.integers(0, 3 * n), scale, connected=seed % 3 > 0)
    prize = 2 * numbers(random, n, scale) * (random.random(n) < 0.6)
    if seed % 5 == 0:
        prize[random.random(n) < 0.3] = np.inf
    return graph, prize, int(random.integers(n)) if random.random() < 0.5 else None


def least_loss(graph, prize, root):
    return min(
        cost + np.delete(prize, inside).sum() for inside, cost in connected_sets(graph, root)
    )


def directed_case(seed):
    """Sparse, with one-way arcs and leaves that have two ways in, as a street network has."""
    random = np.random.default_rng(seed)
    n, scale = int(random.integers(2, 11)), SCALES[seed % len(SCALES)]
    arcs = random_graph(random, n, random.integers(0, n + 3), scale, connected=True).both_ways()
    arcs = arcs.only(
        (random.random(len(arcs.cost)) < 0.9) & (arcs.tail < random.integers(n // 2, n + 1))
    )
    prize = 2 * numbers(random, n, scale) * (random.random(n) < 0.7)
    prize[random.random(n) < 0.1] = np.inf
    return assemble(arcs, prize)[0]


def optimum_of(instance):
    return least_arborescence(Graph(instance.n, *instance[:3]), 0, instance.prize)


def facility_case(seed, sites=7, clients=14):
    """Each client has two or three sites, which makes the relaxation fractional."""
    random = np.random.default_rng(seed)
    pairs = [
        (1 + site, 1 + sites + client)
        for client in range(clients)
        for site in random.choice(sites, random.integers(2, 4), replace=False)
    ]
    tail, head = np.array([(0, 1 + site) for site in range(sites)] + pairs).T
    cost = np.where(tail == 0, 10, 1) * (1 + 0.3 * random.random(len(tail)))
    arcs = Graph.of(1 + sites + clients, tail, head, cost)
    optimum = np.inf
    for chosen in range(1 << sites):
        is_open = np.append(True, chosen >> np.arange(sites) & 1).astype(bool)
        service = np.full(arcs.n, np.inf)
        np.minimum.at(service, head[is_open[tail]], cost[is_open[tail]])
        optimum = min(optimum, cost[:sites][is_open[1:]].sum() + service[1 + sites :].sum())
    return arcs, np.arange(arcs.n) > sites, optimum


@pytest.mark.parametrize("method", prize_collecting.METHODS)
def test_prize_collecting_agrees_with_brute_force(method):
    for seed in range(40 if method == "memetic" else 300):
        graph, prize, root = prize_case(seed)
        optimum = least_loss(graph, prize, root)
        if optimum == np.inf:
            with pytest.raises(UnreachableError):
                solve_prize_collecting(graph, prize, root, clock(seed), method)
            continue
        result = solve_prize_collecting(graph, prize, root, clock(seed), method)
        assert_tree(graph, result, root)
        loss = graph.cost[result.edges].sum() + np.delete(prize, result.vertices).sum()
        assert result.objective == pytest.approx(loss)
        assert_honest(result, optimum, method not in prize_collecting.HEURISTICS)
        assert method != "primal-dual" or result.objective <= 2 * optimum * (1 + 1e-9)


@pytest.mark.parametrize("method", prize_collecting.METHODS)
def test_no_time_still_gives_a_tree_and_a_true_bound(method):
    for seed in range(1, 100, 5):
        graph, prize, root = prize_case(seed)
        result = solve_prize_collecting(graph, prize, root, clock(time=0), method)
        assert_tree(graph, result, root)
        assert_honest(result, least_loss(graph, prize, root), exact=False)


def test_a_hub_beats_the_spanning_tree():
    graph = Graph.of(4, [0, 1, 2, 3, 3, 3], [1, 2, 0, 0, 1, 2], [1.9, 1.9, 1.9, 1, 1, 1])
    result = solve_prize_collecting(graph, np.array([np.inf] * 3 + [0]), None, clock())
    assert (result.objective, result.status) == (3, "optimal")


def test_a_huge_constant_does_not_hide_a_small_choice():
    graph = Graph.of(
        5, [0, 1, 2, 3, 3, 3, 4], [1, 2, 0, 0, 1, 2, 0], [0.0019] * 3 + [0.001] * 3 + [1e13]
    )
    result = solve_prize_collecting(graph, np.array([np.inf] * 3 + [0, np.inf]), 4, clock())
    assert result.edges.tolist() == [3, 4, 5, 6]


def test_an_unknown_method_is_named():
    with pytest.raises(InputError, match="--method simplex"):
        solve_prize_collecting(*prize_case(1), clock(), "simplex")


def test_undirected_reductions_keep_the_optimum():
    removed = 0
    for seed in range(400):
        graph, prize, _ = prize_case(seed)
        reduced, _ = reduce_undirected(graph, prize)
        assert least_loss(reduced, prize, None) == pytest.approx(least_loss(graph, prize, None))
        removed += len(graph.cost) - len(reduced.cost)
    assert removed > 400


@pytest.mark.parametrize(
    "reduction", ["_contract", "_fold", "_split_at_cut_vertices", "_drop_detours"]
)
def test_each_reduction_keeps_the_optimum(reduction):
    for seed in range(400):
        instance = directed_case(seed)
        optimum = optimum_of(instance)
        state = Reduced(instance, np.zeros(instance.n, bool))
        for _ in range(3):
            getattr(state, reduction)()
            assert optimum_of(state.instance) + state.offset == pytest.approx(
                optimum, rel=1e-12, abs=1e-8
            )


def test_ascent_and_relaxation_give_true_bounds_and_safe_fixings():
    for seed in range(300):
        instance = directed_case(seed)
        optimum = optimum_of(instance)
        if optimum == np.inf or instance.m == 0:
            continue
        relaxation = Relaxation(instance, np.full(instance.n, -1, np.int32), clock())
        with relaxation.advance() as rough:
            duals = ascend(instance, clock(seed)), rough, ascend(instance, clock(), rough)
        for dual in duals:
            assert dual.bound <= optimum + 1e-8 * (1 + optimum)
            state = Reduced(instance, np.zeros(instance.n, bool))
            state.restrict(*dual.survivors(instance, optimum + 1e-6 * (1 + optimum)))
            assert optimum_of(state.instance) + state.offset == pytest.approx(optimum)


def test_the_search_in_a_kernel_agrees_with_brute_force():
    instances = [directed_case(seed) for seed in range(600)]
    for seed in range(60):
        random = np.random.default_rng(seed)
        arcs = random_graph(random, 11, 40, "whole").both_ways()
        instances.append(assemble(arcs, np.where(random.random(11) < 0.5, 60.0, 0))[0])
    for instance in instances:
        found = DepthFirst(instance, Tolerance.of(instance.cost, instance.prize))
        while not found.finished:
            found.run(np.inf, 1)
        assert found.upper == pytest.approx(optimum_of(instance), rel=1e-11)
        assert found.upper == np.inf or instance.loss(found.tree) == pytest.approx(found.upper)


def test_edmonds_spans_at_least_cost():
    for seed in range(300):
        random = np.random.default_rng(seed)
        arcs = random_graph(random, 9, 30, SCALES[seed % 3], connected=True)
        instance, _ = assemble(arcs, np.full(9, np.inf))
        tree = spanning_arborescence(instance, np.ones(9, bool))
        assert instance.head[arcs_of(tree)].tolist() == list(range(1, 9))
        assert instance.loss(tree) == pytest.approx(optimum_of(instance))


@pytest.mark.parametrize("relaxation_arcs", [1, 10_000])
def test_every_step_of_the_search_brackets_the_optimum(monkeypatch, relaxation_arcs):
    """Two hard parts side by side, so that it has to split and to branch."""
    monkeypatch.setattr(search, "RELAXATION_ARCS", relaxation_arcs)
    monkeypatch.setattr(search, "TRIAL_ASCENTS", 0)
    for seed in range(30):
        (one, need, first), (other, _, second) = facility_case(seed), facility_case(seed + 100)
        shift = one.n - 1
        arcs = Graph.of(
            one.n + shift,
            np.append(one.tail, np.where(other.tail, other.tail + shift, 0)),
            np.append(one.head, other.head + shift),
            np.append(one.cost, other.cost),
        )
        instance, _ = assemble(arcs, np.where(np.append(need, need[1:]), np.inf, 0))
        node = search.TreeSearch(instance, clock(seed), Tolerance())
        while not node.finished:
            node.step()
            assert node.lower - 1e-9 <= first + second <= instance.loss(node.tree()) + 1e-9
            assert instance.loss(node.tree()) <= node.upper + 1e-9
        assert node.lower == node.upper == pytest.approx(first + second)


@pytest.mark.parametrize("method", METHODS)
def test_facility_location_as_an_arborescence(method):
    for seed in range(25):
        arcs, required, optimum = facility_case(seed)
        result = solve_arborescence(arcs, 0, required, clock(seed), method)
        assert_honest(result, optimum, method != "local-search")


@pytest.mark.parametrize("method", METHODS)
def test_arborescence_agrees_with_brute_force(method):
    for seed in range(400):
        random = np.random.default_rng(seed)
        n = int(random.integers(1, 10))
        arcs = random_graph(
            random, n, random.integers(0, 4 * n), SCALES[seed % len(SCALES)], seed % 2 == 0
        )
        arcs = arcs._replace(cost=arcs.cost * random.choice([-1, 1, 1], len(arcs.cost)))
        required, root = random.random(n) < 0.15, int(random.integers(n)) * (seed % 2)
        optimum = least_arborescence(arcs, root, np.where(required, np.inf, 0))
        if optimum == np.inf:
            with pytest.raises(UnreachableError):
                solve_arborescence(arcs, root, required, clock(seed), method)
            continue
        result = solve_arborescence(arcs, root, required, clock(seed), method)
        assert_tree(arcs, result, root)
        assert sorted([root, *arcs.head[result.edges]]) == result.vertices.tolist()
        assert mask_of(n, result.vertices)[required].all()
        assert_honest(result, optimum, method != "local-search")


def weighted_case(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 11))
    graph = random_graph(random, n, random.integers(0, 2 * n), connected=seed % 3 > 0)
    return graph, numbers(random, n, SCALES[seed % len(SCALES)]) * random.choice([-1, -1, 1.5], n)


def heaviest(graph, weight, root=None):
    return max(weight[inside].sum() for inside, _ in connected_sets(graph, root))


@pytest.mark.parametrize("method", METHODS)
def test_connected_subgraph_agrees_with_brute_force(method):
    for seed in range(300):
        graph, weight = weighted_case(seed)
        root = seed % graph.n if seed % 5 < 2 else None
        result = solve_connected_subgraph(graph, weight, root, clock(seed), method)
        assert_tree(graph, result, root)
        assert result.objective == pytest.approx(weight[result.vertices].sum())
        assert_honest(
            result, heaviest(graph, weight, root), method != "local-search", maximise=True
        )


def test_subgraph_reductions_keep_the_optimum():
    replaced = bounded = 0
    for seed in range(600):
        graph, weight, _ = merge_positive(*weighted_case(seed))
        optimum = heaviest(*weighted_case(seed))
        reduced = drop_replaceable(graph, weight, clock())
        hopeless = beyond_radius_bound(graph, weight, optimum)
        assert heaviest(reduced, weight) == pytest.approx(optimum)
        spared = graph.only(~(hopeless[graph.tail] | hopeless[graph.head]))
        assert heaviest(spared, weight) == pytest.approx(optimum)
        replaced += len(graph.cost) - len(reduced.cost)
        bounded += hopeless.sum() * ((weight > 0).sum() > 1)
    assert replaced > 100
    assert bounded > 20
