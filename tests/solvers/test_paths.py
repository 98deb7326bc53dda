"""Shortest paths."""

import networkx as nx
import numpy as np

from geonet.solvers.core.dominators import dominators
from geonet.solvers.core.graph import Adjacency, Graph, bucket, shortest_paths

from .brute import random_graph


def test_a_cost_that_rounding_made_negative_settles_each_vertex_once():
    graph = Graph.of(4, [0, 1, 2], [1, 2, 3], np.array([1.0, -1e-9, 1.0]))
    paths = shortest_paths(graph.adjacency(), graph.cost, [0])
    assert paths.order.tolist() == [0, 1, 2, 3] and paths.previous.tolist() == [-1, 0, 1, 2]


def test_dominators_are_those_of_networkx():
    for seed in range(200):
        random = np.random.default_rng(seed)
        graph = random_graph(random, n := int(random.integers(1, 30)), int(random.integers(3 * n)))
        ways = []
        for tail, head in ((graph.tail, graph.head), (graph.head, graph.tail)):
            start, order = bucket(tail, n)
            ways.append(Adjacency(start, head[order], order))
        other = nx.DiGraph(zip(graph.tail.tolist(), graph.head.tolist(), strict=True))
        other.add_node(0)
        expected = nx.immediate_dominators(other, 0) | {0: -1}
        assert dominators(*ways).tolist() == [expected.get(at, -1) for at in range(n)]
