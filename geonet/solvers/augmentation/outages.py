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
    subtree_sums,
)
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.model.simultaneity import Bands, Curves, Demands, banded_load
from geonet.solvers.model.tariff import FITS

DEMAND, SERVED, BANDS = range(3)


class Switchable(NamedTuple):
    """Vertex 0 is all of supply."""

    graph: Graph  # An edge's cost is its length.
    usual: int  # So many edges come first and are always in use. The rest are backups.
    capacity: Floats
    source: Ints  # For an edge at vertex 0: its source among those with a capacity, or -1.
    source_capacity: Floats


class _Usual(NamedTuple):
    paths: Paths
    own: Floats  # By vertex: DEMAND, SERVED, and from BANDS on the homes in each,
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
    grid: Switchable, demands: Demands, curves: Curves, vertices: Ints, edges: Ints
) -> tuple[Floats, Floats]:
    """The most load on each edge, and the demand served as each vertex, or else edge, fails."""
    graph, n = grid.graph, grid.graph.n
    usual = graph.only(np.arange(grid.usual))
    paths = shortest_paths(usual.adjacency(), usual.cost, [0])
    bands = Bands.of(demands, curves)
    columns = demands.demand, demands.demand, *bands.filled_by(demands).T
    own = np.column_stack([np.bincount(demands.node, column, n) for column in columns]).astype(
        float
    )
    below = np.column_stack([subtree_sums(paths, column) for column in own.T])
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
        grid, graph.adjacency(), bands, before, now, indices(tops), indices(edges), load, served
    )
    return load, served + np.append(own[:, DEMAND], 0)[vertices]


@lean
def _pass_up(
    grid: Switchable, bands: Bands, below: Floats, vertex: int, edge: int, onto: Floats, at: int
) -> None:
    """Add what gets through the `edge` above `vertex` to row `at` of `onto`."""
    load, through = banded_load(bands, below[vertex, BANDS:]), below[vertex, SERVED]
    if load * FITS > grid.capacity[edge]:
        through = min(through, below[vertex, DEMAND] * grid.capacity[edge] / load)
    for column in range(onto.shape[1]):
        onto[at, column] += below[vertex, column] * (column != SERVED)
    onto[at, SERVED] += through


@lean
def _switch(
    grid: Switchable,
    adjacency: Adjacency,
    usual: _Usual,
    now: _Now,
    top: int,
    failed: int,
    stamp: int,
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
    grid: Switchable,
    adjacency: Adjacency,
    bands: Bands,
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
        np.zeros((len(grid.source_capacity) + 1, usual.own.shape[1])),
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
            for column in range(usual.own.shape[1]):
                now.below[vertex, column] = usual.own[vertex, column]
            for side in range(start[vertex], start[vertex + 1]):
                if now.edge[neighbour[side]] == edge[side] and neighbour[side] != vertex:
                    _pass_up(
                        grid,
                        bands,
                        now.below,
                        wide(neighbour[side]),
                        wide(edge[side]),
                        now.below,
                        vertex,
                    )
            if now.edge[vertex] >= 0:
                load[now.edge[vertex]] = max(
                    load[now.edge[vertex]], banded_load(bands, now.below[vertex, BANDS:])
                )
                if now.previous[vertex] > 0:
                    waiting[now.previous[vertex]] -= 1
                    if waiting[now.previous[vertex]] == 0:
                        ready[queued] = now.previous[vertex]
                        queued += 1
        if failure >= 0:
            served[failure] = _served(grid, adjacency, bands, usual, now, sources)
        for vertex in now.touched[:count]:
            now.edge[vertex], now.previous[vertex] = paths.edge[vertex], paths.previous[vertex]
            now.distance[vertex] = paths.distance[vertex]
            for column in range(usual.own.shape[1]):
                if failure < 0:
                    usual.below[vertex, column] = now.below[vertex, column]
                now.below[vertex, column] = usual.below[vertex, column]


@lean
def _served(
    grid: Switchable, adjacency: Adjacency, bands: Bands, usual: _Usual, now: _Now, sources: Floats
) -> float:
    start, neighbour, edge = adjacency
    for source in range(len(sources)):
        for column in range(usual.own.shape[1]):
            sources[source, column] = 0.0
    for side in range(start[0], start[1]):
        if now.edge[neighbour[side]] == edge[side]:
            way = wide(edge[side])
            _pass_up(
                grid, bands, now.below, wide(neighbour[side]), way, sources, wide(grid.source[way])
            )
    total = usual.own[0, SERVED] + sources[-1, SERVED]
    for source in range(len(grid.source_capacity)):
        share = grid.source_capacity[source] / max(
            banded_load(bands, sources[source, BANDS:]), 1e-300
        )
        total += min(sources[source, SERVED], sources[source, DEMAND] * share)
    return total
