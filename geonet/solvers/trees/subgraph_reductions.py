"""Reductions for the maximum-weight connected subgraph (Rehfeldt and Koch, section 2)."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Adjacency, Graph, shortest_paths
from geonet.solvers.core.jit import helper, kernel, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.trees.undirected import DetourSearch, search_detours

LARGEST_BOTTLENECK_DEGREE = 4
RIVALS_TRIED = 40


def merge_positive(graph: Graph, weight: Floats) -> tuple[Graph, Floats, Ints]:
    """Adjacent vertices that are not negative come together. Also returns each vertex's group."""
    leader = graph.only((weight[graph.tail] >= 0) & (weight[graph.head] >= 0)).components()
    leaders, group = np.unique(leader, return_inverse=True)
    n, tail, head = len(leaders), group[graph.tail], group[graph.head]
    pairs = np.unique((np.minimum(tail, head) * n + np.maximum(tail, head))[tail != head])
    return (
        Graph.of(n, pairs // n, pairs % n, np.zeros(len(pairs))),
        np.bincount(group, weight),
        group,
    )


def drop_replaceable(graph: Graph, weight: Floats, clock: Clock) -> Graph:
    """Drop the edges and negative vertices whose place something no worse can always take."""
    stamp = np.zeros(graph.n, np.int32)
    while not clock.expired:
        cost = graph.cost.copy()  # An edge is closed by making its cost infinite.
        adjacency = graph.adjacency()
        stamp[:] = -1
        _bypassed_edges(adjacency, cost, weight, stamp)
        graph, before = graph.only(cost == 0), len(cost)
        cost, adjacency = graph.cost.copy(), graph.adjacency()
        stamp[:] = -1
        _replaceable_vertices(
            adjacency, cost, weight, np.minimum(weight, 0), stamp, DetourSearch.among(graph.n)
        )
        graph = graph.only(cost == 0)
        if len(graph.cost) >= 0.9 * before:
            break
    return graph


@kernel
def _bypassed_edges(adjacency: Adjacency, cost: Floats, weight: Floats, stamp: Ints) -> None:
    """Two neighbours of a positive vertex need no edge between them: the way round is a gain."""
    start, neighbour, edge = adjacency
    for hub in range(len(weight)):
        if weight[hub] >= 0:
            for at in range(start[hub], start[hub + 1]):
                stamp[neighbour[at]] = hub
            for at in range(start[hub], start[hub + 1]):
                for rim in range(start[neighbour[at]], start[neighbour[at] + 1]):
                    if stamp[neighbour[rim]] == hub:
                        cost[edge[rim]] = np.inf


@kernel
def _replaceable_vertices(
    adjacency: Adjacency,
    cost: Floats,
    weight: Floats,
    losses: Floats,
    stamp: Ints,
    detours: DetourSearch,
) -> None:
    start, _, edge = adjacency
    for vertex in range(len(weight)):
        if weight[vertex] < 0 and (
            _dominated(adjacency, cost, weight, stamp, vertex)
            or _has_detours(adjacency, cost, weight, losses, detours, vertex)
        ):
            for at in range(start[vertex], start[vertex + 1]):
                cost[edge[at]] = np.inf


@helper
def _dominated(
    adjacency: Adjacency, cost: Floats, weight: Floats, stamp: Ints, vertex: int
) -> bool:
    """Whether a rival no lighter, with its positive neighbours, touches all that `vertex` does."""
    start, neighbour, edge = adjacency
    quietest, least = -1, len(weight) + 1
    for at in range(start[vertex], start[vertex + 1]):
        degree = start[neighbour[at] + 1] - start[neighbour[at]]
        if cost[edge[at]] == 0 and degree < least:
            quietest, least = neighbour[at], degree
    if quietest < 0:
        return False
    for candidate in range(start[quietest], start[quietest] + min(least, RIVALS_TRIED)):
        rival = neighbour[candidate]
        if rival == vertex or cost[edge[candidate]] > 0 or weight[rival] < weight[vertex]:
            continue
        mark = vertex * RIVALS_TRIED + candidate - start[quietest]
        stamp[rival] = mark
        for at in range(start[rival], start[rival + 1]):
            if cost[edge[at]] == 0:
                stamp[neighbour[at]] = mark
        covered = True
        for at in range(start[vertex], start[vertex + 1]):
            other = neighbour[at]
            if covered and cost[edge[at]] == 0 and stamp[other] != mark:
                covered = False
                for onward in range(start[other], start[other + 1]):
                    hub = neighbour[onward]
                    if cost[edge[onward]] == 0 and stamp[hub] == mark and weight[hub] >= 0:
                        covered = True
                        break
        if covered:
            return True
    return False


@helper
def _has_detours(
    adjacency: Adjacency,
    cost: Floats,
    weight: Floats,
    losses: Floats,
    detours: DetourSearch,
    vertex: int,
) -> bool:
    """Whether one neighbour's bottleneck distances to the others add up to less than `vertex`."""
    start, neighbour, edge = adjacency
    degree, first = 0, -1
    for at in range(start[vertex], start[vertex + 1]):
        if cost[edge[at]] == 0:
            degree, first = degree + 1, neighbour[at]
    if degree < 2 or degree > LARGEST_BOTTLENECK_DEGREE:
        return degree == 1
    # Only a lone detour may count the gains on its way: two could count the same one.
    tolls = weight if degree == 2 else losses
    search_detours(adjacency, cost, tolls, detours, wide(first), vertex, -weight[vertex], wide(0))
    total = 0.0 if degree == 2 else -losses[first]  # The tree may not hold `first` yet.
    for at in range(start[vertex], start[vertex + 1]):
        if cost[edge[at]] == 0:
            total += detours.worst[neighbour[at]]
    return bool(total <= -weight[vertex])


def beyond_radius_bound(graph: Graph, weight: Floats, known: float) -> Mask:
    """Negative vertices that no subgraph as heavy as `known` needs (their Proposition 1).

    Each positive vertex gains no more than its weight less the way out of its Voronoi region. A
    negative vertex must also be joined to two positive ones.
    """
    centres = np.flatnonzero(weight > 0)
    if len(centres) < 2:
        return weight < 0
    arcs = graph.both_ways()
    start, neighbour, _ = graph.adjacency()
    adjacency = Adjacency(start, neighbour, neighbour)  # A step costs what its far end does.
    toll = np.where(weight > 0, np.inf, -weight)
    paths = shortest_paths(adjacency, toll, centres)
    region = paths.source()
    border = arcs.tail[(region[arcs.tail] != region[arcs.head]) & (region[arcs.tail] >= 0)]
    way_out = np.full(graph.n, np.inf)
    np.minimum.at(way_out, region[border], paths.distance[border])
    radius = np.sort(np.maximum(weight - way_out, 0)[centres])
    best_path = -shortest_paths(adjacency, toll, centres, -weight[centres]).distance
    bound = radius[2:].sum() + 2 * best_path - weight
    return (weight < 0) & (bound < known - 1e-9 * weight[centres].sum())
