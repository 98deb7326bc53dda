"""Reductions that need edges to work both ways (Ljubić, section 4.2).

The least-cost test is made with bottleneck distances (Uchoa, 2006): a detour may count the prizes
on its way, since only one stretch of it is needed to rejoin a tree.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Adjacency, Graph
from geonet.solvers.core.heap import Heap, clear, new_heap, pop, push
from geonet.solvers.core.jit import helper, kernel, wide

EDGES_PER_SEARCH = 150


class DetourSearch(NamedTuple):
    """A bounded search from one vertex, and the memory that it reuses."""

    debt: Floats  # The net cost of the dearest stretch that ends at a vertex.
    worst: Floats  # The net cost of the dearest stretch anywhere on the way there.
    seen: Ints
    size: Ints
    heap: Heap

    @classmethod
    def among(cls, n: int) -> "DetourSearch":
        far = np.full((2, n), np.inf)
        return cls(far[0], far[1], np.zeros(n, np.int32), np.zeros(1, np.int64), new_heap(n))


@helper
def search_detours(
    adjacency: Adjacency,
    cost: Floats,
    prize: Floats,
    detours: DetourSearch,
    source: int,
    avoided: int,
    reach: float,
    close_edges: int,
) -> None:
    """Label the vertices within `reach`. A negative prize is a toll for passing through.

    With `close_edges`, an edge at `source` is closed once a detour to its far end is no dearer.
    """
    start, neighbour, edge = adjacency
    debt, worst, seen, count, heap = detours
    for at in range(count[0]):
        debt[seen[at]] = worst[seen[at]] = np.inf
    debt[source] = worst[source] = 0.0
    seen[0], count[0] = source, 1
    push(heap, source, 0.0)
    work = EDGES_PER_SEARCH + 3 * (start[source + 1] - start[source])
    while heap.size[0] and work > 0:
        vertex = pop(heap)
        carried = 0.0 if vertex == source else max(0.0, debt[vertex] - prize[vertex])
        for at in range(start[vertex], min(start[vertex + 1], start[vertex] + work)):
            other, through = neighbour[at], carried + cost[edge[at]]
            settled = debt[other] < np.inf and heap.slot[other] < 0
            if settled or other == avoided or through > reach:
                continue
            dearest = max(worst[vertex], through)
            if through <= debt[other] and dearest <= worst[other]:
                if debt[other] == np.inf:
                    seen[count[0]] = other
                    count[0] += 1
                elif close_edges:
                    for direct in range(start[source], start[source + 1]):
                        if (
                            neighbour[direct] == other
                            and direct != at
                            and cost[edge[direct]] >= dearest
                        ):
                            cost[edge[direct]] = np.inf
                debt[other], worst[other] = through, dearest
                push(heap, other, through)
        work -= start[vertex + 1] - start[vertex]
    clear(heap)


def reduce_undirected(graph: Graph, prize: Floats) -> tuple[Graph, Ints]:
    """A graph with the same optimum, and two rows of the edges (or -1) that its edges stand for.

    The root, if there is one, must have a prize.
    """
    cost = graph.cost.copy()
    cost[graph.tail == graph.head] = np.inf
    kept = np.flatnonzero(cost < np.inf)
    for _ in range(2):
        part = Graph(graph.n, graph.tail, graph.head, cost).only(kept)
        _least_cost_test(part.adjacency(), part.cost, prize, DetourSearch.among(graph.n))
        before, kept = len(kept), kept[part.cost < np.inf]
        if len(kept) > 0.8 * before:
            break
    part = graph.only(kept)
    adjacency = part.adjacency()
    bypassed = np.zeros(graph.n, np.bool_)
    _degree_three_test(adjacency, part.cost, prize, DetourSearch.among(graph.n), bypassed)
    first = adjacency.start[:-1][bypassed, None]
    one, other = (first + np.array([0, 0, 1])).ravel(), (first + np.array([1, 2, 2])).ravel()
    stays = ~(bypassed[part.tail] | bypassed[part.head])
    pairs = adjacency.edge[one], adjacency.edge[other]
    reduced = Graph(
        graph.n,
        np.concatenate([part.tail[stays], adjacency.neighbour[one]]),
        np.concatenate([part.head[stays], adjacency.neighbour[other]]),
        np.concatenate([part.cost[stays], part.cost[pairs[0]] + part.cost[pairs[1]]]),
    )
    alone = np.stack([kept[stays], np.full(stays.sum(), -1)])
    return reduced, np.concatenate([alone, kept[np.stack(pairs)]], axis=1)


@kernel
def _least_cost_test(
    adjacency: Adjacency, cost: Floats, prize: Floats, detours: DetourSearch
) -> None:
    for vertex in range(len(prize)):
        reach, degree = 0.0, 0
        for at in range(adjacency.start[vertex], adjacency.start[vertex + 1]):
            if cost[adjacency.edge[at]] < np.inf:
                reach, degree = max(reach, cost[adjacency.edge[at]]), degree + 1
        if degree > 2:  # Folding deals with the others.
            search_detours(adjacency, cost, prize, detours, vertex, wide(-1), reach, wide(1))


@kernel
def _degree_three_test(
    adjacency: Adjacency, cost: Floats, prize: Floats, detours: DetourSearch, bypassed: Mask
) -> None:
    """Mark vertices at which no tree need branch: two detours join their neighbours as cheaply."""
    start, neighbour, edge = adjacency
    no_prize = np.zeros(len(prize))  # Two detours could otherwise count the same prize.
    for vertex in range(len(prize)):
        at = start[vertex]
        if prize[vertex] != 0 or start[vertex + 1] - at != 3:
            continue
        a, b, c = wide(neighbour[at]), wide(neighbour[at + 1]), wide(neighbour[at + 2])
        if bypassed[a] or bypassed[b] or bypassed[c] or a in (b, c) or b == c:
            continue
        star = cost[edge[at]] + cost[edge[at + 1]] + cost[edge[at + 2]]
        search_detours(adjacency, cost, no_prize, detours, a, vertex, star, wide(0))
        ab, ac = detours.worst[b], detours.worst[c]
        search_detours(adjacency, cost, no_prize, detours, b, vertex, star, wide(0))
        bc = detours.worst[c]
        bypassed[vertex] = min(ab + ac, ab + bc, ac + bc) < star
