"""Where the load goes when one vertex or edge fails, and how much of it still gets through.

Customers whom the failure does not cut off keep their way. The others take the shortest that is
left. An edge or a source that is then overloaded lets through its capacity, shared out evenly. A
vertex's own customers are not counted against it.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import (
    Adjacency,
    Graph,
    Paths,
    indices,
    reals,
    shortest_paths,
    subtree_maxima,
    subtree_sums,
)
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.model.tariff import FITS, Tariff

DEMAND, HOMES, LARGEST, SERVED = range(4)


class Grid(NamedTuple):
    """Vertex 0 is all of supply."""

    graph: Graph  # An edge's cost is its length.
    usual: int  # So many edges come first and are always in use. The rest are backups.
    capacity: Floats
    source: Ints  # For an edge at vertex 0: its source among those with a capacity, or -1.
    source_capacity: Floats


class _Usual(NamedTuple):
    paths: Paths
    own: Floats  # By vertex: DEMAND, HOMES, LARGEST and SERVED,
    below: Floats  # and the same with all beneath it.


class _Now(NamedTuple):
    edge: Ints
    previous: Ints
    distance: Floats
    below: Floats
    touched: Ints
    mark: Ints  # The number of the last failure that changed its way or load.
    heap: Heap


def outages(
    grid: Grid, at: Ints, demand: Floats, homes: Ints, tariff: Tariff, vertices: Ints, edges: Ints
) -> tuple[Floats, Floats]:
    """The most load on each edge, and the demand served as each vertex, or else edge, fails."""
    graph, n = grid.graph, grid.graph.n
    usual = graph.only(np.arange(grid.usual))
    paths = shortest_paths(usual.adjacency(), usual.cost, [0])
    own = np.zeros((n, 4))
    own[:, DEMAND], own[:, HOMES] = np.bincount(at, demand, n), np.bincount(at, homes, n)
    np.maximum.at(own[:, LARGEST], at, demand / homes)
    own[:, SERVED] = own[:, DEMAND]
    below = own.copy()
    below[:, DEMAND], below[:, HOMES] = (
        subtree_sums(paths, own[:, column]) for column in (DEMAND, HOMES)
    )
    below[:, LARGEST] = subtree_maxima(paths, own[:, LARGEST])
    before = _Usual(paths, own, below)
    now = _Now(
        paths.edge.copy(),
        paths.previous.copy(),
        paths.distance.copy(),
        below.copy(),
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
        new_heap(n),
    )
    beneath = np.full(len(graph.cost) + 1, -1)
    beneath[paths.edge[paths.edge >= 0]] = np.flatnonzero(paths.edge >= 0)
    tops = np.where(vertices >= 0, vertices, beneath[edges])
    load, served = np.zeros(len(graph.cost)), np.zeros(len(tops))
    grid = grid._replace(
        capacity=reals(grid.capacity),
        source=indices(grid.source),
        source_capacity=reals(grid.source_capacity),
    )
    _fail_each(
        grid, graph.adjacency(), tariff, before, now, indices(tops), indices(edges), load, served
    )
    return load, served + np.append(own[:, DEMAND], 0)[vertices]


@lean
def _load(tariff: Tariff, below: Floats, vertex: int) -> float:
    homes = min(int(below[vertex, HOMES]), len(tariff.factor) - 1)
    return max(below[vertex, DEMAND] * tariff.factor[homes], below[vertex, LARGEST])


@lean
def _pass_up(
    grid: Grid, tariff: Tariff, below: Floats, vertex: int, edge: int, onto: Floats, at: int
) -> None:
    """Add what gets through the `edge` above `vertex` to row `at` of `onto`."""
    load, through = _load(tariff, below, vertex), below[vertex, SERVED]
    if load * FITS > grid.capacity[edge]:
        through = min(through, below[vertex, DEMAND] * grid.capacity[edge] / load)
    onto[at, DEMAND] += below[vertex, DEMAND]
    onto[at, HOMES] += below[vertex, HOMES]
    onto[at, LARGEST] = max(onto[at, LARGEST], below[vertex, LARGEST])
    onto[at, SERVED] += through


@lean
def _switch(
    grid: Grid, adjacency: Adjacency, usual: _Usual, now: _Now, top: int, failed: int, stamp: int
) -> int:
    """Find new ways for all beneath `top`, and count them. It is lost unless an edge `failed`."""
    start, neighbour, edge = adjacency
    count, at, now.touched[0], now.mark[top] = 1, 0, top, stamp
    while at < count:  # The junctions of the backups next to it come along.
        vertex = now.touched[at]
        now.distance[vertex], now.edge[vertex] = np.inf, -1
        for other in neighbour[start[vertex] : start[vertex + 1]]:
            idle = usual.paths.distance[other] == np.inf
            if now.mark[other] != stamp and (idle or usual.paths.previous[other] == vertex):
                now.touched[count], now.mark[other] = other, stamp
                count += 1
        at += 1
    lost = top if failed < 0 else -1
    for vertex in now.touched[:count]:
        for side in range(start[vertex], start[vertex + 1]):
            other = neighbour[side]
            through = now.distance[other] + grid.graph.cost[edge[side]]
            outside = now.mark[other] != stamp and edge[side] != failed
            if outside and vertex != lost and through < now.distance[vertex]:
                now.distance[vertex], now.edge[vertex], now.previous[vertex] = (
                    through,
                    edge[side],
                    other,
                )
                push(now.heap, wide(vertex), through)
    while now.heap.size[0]:
        vertex = pop(now.heap)
        for side in range(start[vertex], start[vertex + 1]):
            other, through = neighbour[side], now.distance[vertex] + grid.graph.cost[edge[side]]
            if now.mark[other] == stamp and other != lost and through < now.distance[other]:
                now.distance[other], now.edge[other], now.previous[other] = (
                    through,
                    edge[side],
                    vertex,
                )
                push(now.heap, wide(other), through)
    return count


@kernel
def _fail_each(
    grid: Grid,
    adjacency: Adjacency,
    tariff: Tariff,
    usual: _Usual,
    now: _Now,
    tops: Ints,
    edges: Ints,
    load: Floats,
    served: Floats,
) -> None:
    paths, (start, neighbour, edge) = usual.paths, adjacency
    waiting, sources = (
        np.zeros(len(now.edge), np.int32),
        np.zeros((len(grid.source_capacity) + 1, 4)),
    )
    ready = np.zeros(len(now.edge), np.int32)
    for failure in range(-1, len(tops)):
        stamp, count = failure + 2, len(paths.order) - 1
        if failure < 0:  # First the usual state, in which plant may be overloaded already.
            for at in range(count):
                now.touched[at], now.mark[paths.order[at + 1]] = paths.order[at + 1], stamp
        else:
            count = _switch(
                grid, adjacency, usual, now, wide(tops[failure]), wide(edges[failure]), stamp
            )
        at = 0
        while at < count:  # All above an old or a new way is worked out again.
            vertex = now.touched[at]
            for above in (paths.previous[vertex], now.previous[vertex]):
                if above > 0 and now.mark[above] != stamp:
                    now.mark[above], now.touched[count] = stamp, above
                    count += 1
            if now.edge[vertex] >= 0 and now.previous[vertex] > 0:
                waiting[now.previous[vertex]] += 1
            at += 1
        queued = 0
        for vertex in now.touched[:count]:
            if waiting[vertex] == 0:
                ready[queued] = vertex
                queued += 1
        while queued:
            queued -= 1
            vertex = wide(ready[queued])
            for column in range(4):
                now.below[vertex, column] = usual.own[vertex, column]
            for side in range(start[vertex], start[vertex + 1]):
                if now.edge[neighbour[side]] == edge[side] and neighbour[side] != vertex:
                    _pass_up(
                        grid,
                        tariff,
                        now.below,
                        wide(neighbour[side]),
                        wide(edge[side]),
                        now.below,
                        vertex,
                    )
            if now.edge[vertex] >= 0:
                load[now.edge[vertex]] = max(
                    load[now.edge[vertex]], _load(tariff, now.below, vertex)
                )
                if now.previous[vertex] > 0:
                    waiting[now.previous[vertex]] -= 1
                    if waiting[now.previous[vertex]] == 0:
                        ready[queued] = now.previous[vertex]
                        queued += 1
        if failure >= 0:
            served[failure] = _served(grid, adjacency, tariff, usual, now, sources)
        for vertex in now.touched[:count]:
            now.edge[vertex], now.previous[vertex] = paths.edge[vertex], paths.previous[vertex]
            now.distance[vertex] = paths.distance[vertex]
            for column in range(4):
                if failure < 0:
                    usual.below[vertex, column] = now.below[vertex, column]
                now.below[vertex, column] = usual.below[vertex, column]


@lean
def _served(
    grid: Grid, adjacency: Adjacency, tariff: Tariff, usual: _Usual, now: _Now, sources: Floats
) -> float:
    start, neighbour, edge = adjacency
    for source in range(len(sources)):
        for column in range(4):
            sources[source, column] = 0.0
    for side in range(start[0], start[1]):
        if now.edge[neighbour[side]] == edge[side]:
            way = wide(edge[side])
            _pass_up(
                grid, tariff, now.below, wide(neighbour[side]), way, sources, wide(grid.source[way])
            )
    total = usual.own[0, SERVED] + sources[-1, SERVED]
    for source in range(len(grid.source_capacity)):
        share = grid.source_capacity[source] / max(_load(tariff, sources, source), 1e-300)
        total += min(sources[source, SERVED], sources[source, DEMAND] * share)
    return total
