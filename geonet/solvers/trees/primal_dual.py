"""Goemans and Williamson's moat growing, and strong pruning, on an undirected graph."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, Paths, path_sums, shortest_paths
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import helper, kernel, wide


def best_subtree(graph: Graph, forest: Ints, prize: Floats, root: int | None) -> tuple[int, Ints]:
    """The top vertex and edges of the most profitable subtree of `forest` (Ljubić 4.3.6)."""
    trees = graph.only(forest)
    tops = np.unique(trees.components()) if root is None else [root]
    paths = shortest_paths(trees.adjacency(), trees.cost, tops)
    worth = net_worth(paths, trees.cost, prize)
    cut = worth <= np.append(trees.cost, -np.inf)[paths.edge]
    top = int(worth.argmax()) if root is None else root
    # Each vertex that is cut off starts a piece. The answer is what hangs on `top` in its piece.
    cuts_above = path_sums(paths, cut)
    below_top = path_sums(paths, np.arange(graph.n) == top) > 0
    inside = below_top & (cuts_above == cuts_above[top])
    inside[top] = False
    return top, np.sort(forest[paths.edge[inside]])


def net_worth(paths: Paths, cost: Floats, prize: Floats) -> Floats:
    """For each vertex of a forest, the profit of the best subtree that hangs on it."""
    return _net_worth(paths, cost, np.array(prize, np.float64))


@kernel
def _net_worth(paths: Paths, cost: Floats, worth: Floats) -> Floats:
    for at in range(len(paths.order) - 1, -1, -1):
        vertex = paths.order[at]
        if paths.edge[vertex] >= 0:
            gain = worth[vertex] - cost[paths.edge[vertex]]
            worth[paths.previous[vertex]] += max(gain, 0.0)
    return worth


class _Clusters(NamedTuple):
    """A union-find forest. A vertex's moats add up along its way to its leader."""

    leader: Ints
    size: Ints
    moat: Floats
    since: Floats  # When a leader's `moat` was last brought up to date.
    until: Floats  # When its prizes run out.
    first_parked: Ints  # Edge ends whose due time counts on this cluster's standing still.
    next_parked: Ints


def moat_forest(graph: Graph, prize: Floats, root: int | None) -> Ints:
    """The edges that go tight as moats grow around the prizes."""
    n, m = graph.n, len(graph.cost)
    clusters = _Clusters(
        np.arange(n, dtype=np.int32),
        np.ones(n, np.int32),
        np.zeros(n),
        np.zeros(n),
        np.where(np.arange(n) == root, 0, prize),
        np.full(n, -1, np.int32),
        np.full(2 * m, -2, np.int32),
    )
    tight = np.zeros(m, np.bool_)
    _grow_moats(graph, clusters, -1 if root is None else root, new_heap(m), tight)
    return np.flatnonzero(tight)


@helper
def _reach(clusters: _Clusters, vertex: int, now: float) -> tuple[int, float]:
    """A vertex's leader, and the total width of the moats around it."""
    width = clusters.moat[vertex]
    while clusters.leader[vertex] != vertex:
        vertex = clusters.leader[vertex]
        width += clusters.moat[vertex]
    return vertex, width + max(0.0, min(now, clusters.until[vertex]) - clusters.since[vertex])


@helper
def _schedule(graph: Graph, clusters: _Clusters, events: Heap, edge: int, now: float) -> bool:
    """Queue the earliest time at which `edge` can go tight. True if that time is now."""
    first, first_width = _reach(clusters, graph.tail[edge], now)
    second, second_width = _reach(clusters, graph.head[edge], now)
    if first == second:
        return False
    growing = 0
    for end, cluster in ((2 * edge, first), (2 * edge + 1, second)):
        if clusters.until[cluster] > now:
            growing += 1
        elif clusters.next_parked[end] == -2:
            clusters.next_parked[end] = clusters.first_parked[cluster]
            clusters.first_parked[cluster] = end
    slack = graph.cost[edge] - first_width - second_width
    tight = slack <= 1e-12 * (graph.cost[edge] + now)
    if growing or (tight and first_width + second_width > 0):
        due = now if tight else now + slack / growing
        if events.slot[edge] < 0 or due < events.keys[events.slot[edge]]:
            push(events, edge, due)
    return bool(tight)


@kernel
def _grow_moats(graph: Graph, clusters: _Clusters, root: int, events: Heap, tight: Mask) -> None:
    leader, size, moat, since, until, first_parked, next_parked = clusters
    for edge in range(len(tight)):
        _schedule(graph, clusters, events, edge, 0.0)
    while events.size[0]:
        now = events.keys[0]
        edge = wide(pop(events))
        if not _schedule(graph, clusters, events, edge, now):
            continue
        tight[edge] = True
        large, _ = _reach(clusters, graph.tail[edge], now)
        small, _ = _reach(clusters, graph.head[edge], now)
        if small == root or (large != root and size[small] > size[large]):
            large, small = small, large
        left = 0.0
        for cluster in (large, small):
            moat[cluster] += max(0.0, min(now, until[cluster]) - since[cluster])
            left += max(0.0, until[cluster] - now)
        moat[small] -= moat[large]
        leader[small], size[large] = large, size[large] + size[small]
        since[large], until[large] = now, now if large == root else now + left
        for cluster in (small, large):
            if cluster == small or until[large] > now:
                end, first_parked[cluster] = first_parked[cluster], -1
                while end >= 0:
                    following, next_parked[end] = next_parked[end], -2
                    _schedule(graph, clusters, events, wide(end // 2), now)
                    end = following
