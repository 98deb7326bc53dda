"""The memetic operators for prize-collecting trees (Ljubić, section 4.3).

A solution is a sorted array of edges. The vertex alone is left to the caller.
"""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, mask_of, shortest_paths
from geonet.solvers.trees.primal_dual import best_subtree

CLUSTERS_PER_MUTATION = 2


class TreeOperators:
    def __init__(
        self, graph: Graph, prize: Floats, root: int | None, random: np.random.Generator
    ) -> None:
        self._graph, self._prize, self._root, self._random = graph, prize, root, random
        self._adjacency = graph.adjacency()
        self._cheapest_first = np.argsort(graph.cost, kind="stable")
        typical = np.median(graph.cost[graph.cost > 0]) if graph.cost.any() else 1.0
        self._nearness = typical / (graph.cost + typical) + 1e-9
        self._required = (prize == np.inf) | (np.arange(graph.n) == root)
        self._customers = np.flatnonzero((prize > 0) | self._required)
        self._cluster = shortest_paths(self._adjacency, graph.cost, self._customers).source()

    def _vertices(self, edges: Ints) -> Mask:
        ends = np.concatenate([self._graph.tail[edges], self._graph.head[edges]])
        return mask_of(self._graph.n, ends) | self._required

    def _span(self, vertices: Mask) -> Ints:
        order = self._cheapest_first
        inside = vertices[self._graph.tail] & vertices[self._graph.head]
        return self._graph.spanning_forest(order[inside[order]])

    def _connect(self, terminals: Mask) -> Ints:
        """Mehlhorn's distance network heuristic."""
        graph = self._graph
        paths = shortest_paths(self._adjacency, graph.cost, np.flatnonzero(terminals))
        base = paths.source()
        border = np.flatnonzero(base[graph.tail] != base[graph.head])
        tail, head = graph.tail[border], graph.head[border]
        length = paths.distance[tail] + graph.cost[border] + paths.distance[head]
        links = Graph(graph.n, base[tail], base[head], length).spanning_forest()
        inner = paths.edges_to(np.concatenate([tail[links], head[links]]))
        return self._span(self._vertices(np.concatenate([border[links], inner])))

    def create(self) -> Ints:
        share = self._random.uniform(0.3, 1)
        chosen = self._customers[self._random.random(len(self._customers)) < share]
        return self._connect(mask_of(self._graph.n, chosen) | self._required)

    def recombine(self, first: Ints, second: Ints) -> Ints:
        """A random spanning tree of both parents, joined by a shortest path if they are apart."""
        one, other = self._vertices(first), self._vertices(second)
        if not (one & other).any():
            return self._connect(one | other)
        return self._graph.spanning_forest(self._random.permutation(np.union1d(first, second)))

    def mutate(self, solution: Ints) -> Ints:
        """Take in neighbouring clusters, as the thesis does; or swap junctions; or route afresh."""
        graph, random, inside = self._graph, self._random, self._vertices(solution)
        leaving = np.flatnonzero(inside[graph.tail] != inside[graph.head])
        if not len(leaving):
            return solution
        junction = (self._prize == 0) & ~self._required
        move = random.random()
        if move < 0.5:
            ends = np.where(inside[graph.tail], graph.head, graph.tail)[leaving]
            appeal = np.bincount(ends, self._nearness[leaving], graph.n) ** 4
            dropped = np.flatnonzero(inside & junction)
            if len(dropped):
                inside[random.choice(dropped, random.integers(3))] = False
            inside[random.choice(graph.n, random.integers(3), p=appeal / appeal.sum())] = True
            return self._connect(inside)
        edges = random.choice(leaving, CLUSTERS_PER_MUTATION)
        clusters = self._cluster[np.concatenate([graph.tail[edges], graph.head[edges]])]
        inside |= mask_of(graph.n + 1, clusters)[self._cluster] & (self._cluster >= 0)
        if move < 0.7:
            return self._span(inside)
        return self._connect(inside & ~(junction & (random.random(graph.n) < 0.5)))

    def improve(self, solution: Ints) -> tuple[Ints, float]:
        _, pruned = best_subtree(self._graph, solution, self._prize, self._root)
        _, tree = best_subtree(
            self._graph, self._span(self._vertices(pruned)), self._prize, self._root
        )
        inside = self._vertices(tree)
        if not inside.any():
            inside[self._prize.argmax()] = True
        return tree, float(self._graph.cost[tree].sum() + self._prize[~inside].sum())
