import networkx as nx
import numpy as np
import pytest

from geonet.errors import InputError
from geonet.solvers.augmentation import block_tree, covering
from geonet.solvers.augmentation.biconnect import solve_augmentation
from geonet.solvers.core.graph import Graph

from .brute import SCALES, assert_honest, clock, numbers, subsets


def case(seed):
    """A connected network, often with a hub or a cycle, and up to nine candidates."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 9))
    old = [(v, 0 if random.random() < seed % 3 / 2.5 else random.integers(v)) for v in range(1, n)]
    old += [tuple(random.integers(n, size=2)) for _ in range(random.integers(3))]
    new = [tuple(random.integers(n, size=2)) for _ in range(random.integers(10))]
    tail, head = random.permutation(n)[np.array(old + new).T]
    cost = np.append(np.zeros(len(old)), numbers(random, len(new), SCALES[seed % 4]))
    return Graph.of(n, tail, head, cost), np.arange(len(cost)) < len(old)


def pieces_after_each_failure(graph, edges, old, by_vertex):
    def pieces(kept):
        return len(np.unique(graph.only(np.array(kept, int)).components()))

    if by_vertex:
        return [pieces([e for e in edges if v not in (graph.tail[e], graph.head[e])]) - 1 for v in range(graph.n)]
    return [pieces([e for e in edges if e != lost]) for lost in old]


def check_against_brute_force(by_vertex, method, seeds):
    for seed in seeds:
        graph, existing = case(seed)
        old, new = np.flatnonzero(existing).tolist(), np.flatnonzero(~existing).tolist()
        ideal = pieces_after_each_failure(graph, old + new, old, by_vertex)
        choices = sorted(subsets(new), key=lambda added: graph.cost[list(added)].sum())
        best = next(c for c in choices if pieces_after_each_failure(graph, old + list(c), old, by_vertex) == ideal)
        result = solve_augmentation(graph, existing, by_vertex, clock(seed), method)
        assert pieces_after_each_failure(graph, old + result.edges.tolist(), old, by_vertex) == ideal
        assert result.objective == pytest.approx(graph.cost[result.edges].sum())
        assert result.uncovered.tolist() == [at for at, count in enumerate(ideal) if count > 1]
        assert_honest(result, graph.cost[list(best)].sum(), method != "memetic")


@pytest.mark.parametrize("by_vertex", [True, False])
@pytest.mark.parametrize("method", covering.METHODS)
def test_agrees_with_brute_force(by_vertex, method):
    check_against_brute_force(by_vertex, method, range(200))


@pytest.mark.parametrize("by_vertex", [True, False])
def test_pricing_and_scip_agree_with_brute_force(monkeypatch, by_vertex):
    monkeypatch.setattr(covering, "WHOLE_POOL", 0)
    monkeypatch.setattr(covering, "NEIGHBOURS", 1)
    monkeypatch.setattr(covering, "SMALL", 0)
    check_against_brute_force(by_vertex, "branch-and-cut", range(200, 400))


@pytest.mark.parametrize("method", covering.METHODS)
def test_separation_agrees_with_brute_force(monkeypatch, method):
    monkeypatch.setattr(block_tree, "LISTED_CHILDREN", 1)
    check_against_brute_force(True, method, range(400, 600))


def test_a_large_star_needs_a_spanning_tree_of_its_leaves():
    random, leaves = np.random.default_rng(0), 40
    one, other = np.triu_indices(leaves, 1)
    weights = random.integers(1, 1000, len(one))
    graph = Graph.of(leaves + 1, [*one, *range(leaves)], [*other, *[leaves] * leaves], [*weights, *[0] * leaves])
    rim = nx.Graph()
    rim.add_weighted_edges_from(zip(one, other, weights, strict=True))
    result = solve_augmentation(graph, graph.cost == 0, True, clock())
    assert (result.status, result.objective) == ("optimal", nx.minimum_spanning_tree(rim).size("weight"))


def test_no_time_still_protects():
    for seed in range(60):
        graph, existing = case(seed)
        old, result = np.flatnonzero(existing).tolist(), solve_augmentation(graph, existing, True, clock(time=0))
        ideal = pieces_after_each_failure(graph, range(len(existing)), old, True)
        assert pieces_after_each_failure(graph, old + result.edges.tolist(), old, True) == ideal


def test_a_network_in_pieces_is_refused():
    with pytest.raises(InputError, match="must be connected"):
        solve_augmentation(Graph.of(3, [0, 1], [1, 2], [0, 5]), np.array([True, False]), True, clock())
