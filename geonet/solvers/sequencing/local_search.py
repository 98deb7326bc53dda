"""Edge swaps in the metric closure (Hermans et al., section 4.3), with random restarts nearby.

A swap is tried only towards a vertex's near neighbours, and is judged by reordering just the
stretch of the sequence around it. Vertices are looked at again only when something near changed.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.density import horn
from geonet.solvers.core.graph import Adjacency, Graph, indices, shortest_paths
from geonet.solvers.core.heap import Heap, new_heap
from geonet.solvers.core.jit import helper, kernel, wide
from geonet.solvers.core.limits import Clock, Stop
from geonet.solvers.sequencing.instance import ROOT, Order, SequencingInstance

CLOSURE_VERTICES = 1500  # Beyond this, the graph's own edges are the only ones tried.
NEIGHBOURS = 6
MARGIN = 16  # Places on either side of a swap that may be reordered.
LONGEST_REVERSAL = 6
LONGER_BY = 2.5  # A swap to an edge this many times as long is not worth judging.
WORK_PER_CALL = 2_000_000


class _OrderedTree(NamedTuple):
    parent: Ints
    length: Floats  # Of the edge from the parent.
    order: Ints
    place: Ints


class _OrderScratch(NamedTuple):
    whole: Ints
    real: Floats
    heap: Heap


def local_search(
    instance: SequencingInstance,
    start: Order,
    bound: float,
    patience: int,
    clock: Clock,
    stop: Stop,
) -> Order:
    """Improve `start` until `patience` restarts in a row have found nothing."""
    n, graph, weight = instance.n, instance.graph, instance.weight
    moves = _moves(instance)
    adjacency = moves.adjacency()
    built = graph.only(start.edges)
    first = shortest_paths(built.adjacency(), built.cost, [ROOT])
    rest = shortest_paths(graph.adjacency(), graph.cost, first.order)
    parent = np.where(first.previous >= 0, first.previous, rest.previous)
    length = np.where(first.edge >= 0, np.append(built.cost, 0)[first.edge], graph.cost[rest.edge])
    order = indices(np.concatenate([start.vertices, rest.order[rest.previous[rest.order] >= 0]]))
    place = np.full(n, -1, np.int32)
    place[order] = np.arange(n - 1)
    scratch = _OrderScratch(np.zeros((6, n), np.int32), np.zeros((2, n)), new_heap(n))

    def descend(tree: _OrderedTree, restless: Mask) -> float:
        while not clock.expired and _descend(
            tree, weight, adjacency, moves.cost, restless, scratch
        ):
            pass
        return float(weight[tree.order] @ np.cumsum(tree.length[tree.order]))

    best = _OrderedTree(indices(parent), length, order, place)
    least, idle = descend(best, np.ones(n, np.bool_)), 0
    while idle < patience and not stop(least, bound):
        tree, restless = _OrderedTree(*(array.copy() for array in best)), np.zeros(n, np.bool_)
        _kick(
            tree,
            weight,
            adjacency,
            moves.cost,
            restless,
            scratch,
            clock.random.random((2 + idle % 5, 3)),
        )
        cost = descend(tree, restless)
        idle = 0 if cost < least * (1 - 1e-12) else idle + 1
        if cost <= least:
            best, least = tree, cost
    if n <= CLOSURE_VERTICES:
        return min(start, instance.following(best.order), key=lambda order: order.cost)
    return instance.best_on(instance.edges.between(best.parent[1:], np.arange(1, n)))


def _moves(instance: SequencingInstance) -> Graph:
    if instance.n > CLOSURE_VERTICES:
        return instance.graph
    n, distance = instance.n, instance.closure[0]
    nearest = np.argsort(distance, axis=1, kind="stable")[:, : NEIGHBOURS + 1]
    wanted = np.zeros((n, n), np.bool_)
    wanted[np.arange(n)[:, None], nearest] = True
    wanted[ROOT] |= np.isfinite(instance.lengths[ROOT])
    if len(instance.graph.cost) < NEIGHBOURS * n:
        wanted |= np.isfinite(instance.lengths)
    tail, head = np.nonzero(np.triu(wanted | wanted.T, 1))
    return Graph.of(n, tail, head, distance[tail, head])


@helper
def _reorder(
    tree: _OrderedTree, weight: Floats, first: int, last: int, scratch: _OrderScratch
) -> tuple[float, float]:
    """Horn's order of the places from `first` to `last`: its own cost, and its length."""
    whole, real, heap = scratch
    parent, leader, end, following, order = whole[0], whole[1], whole[2], whole[3], whole[4]
    size = last - first + 1
    for at in range(size + 1):
        leader[at], end[at], following[at], parent[at] = at, at, -1, -1
        if at < size:
            vertex = tree.order[first + at]
            above = tree.place[tree.parent[vertex]] - first
            parent[at] = above if above >= 0 else size
            real[0, at], real[1, at] = tree.length[vertex], weight[vertex]
    horn(parent[: size + 1], real[0], real[1], size, leader, end, following, heap, order)
    cost = built = 0.0
    for at in range(size):
        order[at] = tree.order[first + order[at]]
        built += tree.length[order[at]]
        cost += built * weight[order[at]]
    return cost, built


@helper
def _adopt(tree: _OrderedTree, first: int, last: int, scratch: _OrderScratch) -> None:
    for at in range(first, last + 1):
        tree.order[at] = scratch.whole[4, at - first]
        tree.place[tree.order[at]] = at


@helper
def _rehang(
    tree: _OrderedTree, vertex: int, onto: int, length: float, steps: int
) -> tuple[int, int, float]:
    """Hang `vertex` on `onto` and turn `steps` edges above it round. Returns the edge let go."""
    for _ in range(steps):
        above, old = wide(tree.parent[vertex]), tree.length[vertex]
        tree.parent[vertex], tree.length[vertex] = onto, length
        vertex, onto, length = above, vertex, old
    above, old = wide(tree.parent[vertex]), tree.length[vertex]
    tree.parent[vertex], tree.length[vertex] = onto, length
    return vertex, above, old


@helper
def _is_below(tree: _OrderedTree, vertex: int, top: int) -> bool:
    while tree.place[vertex] > tree.place[top]:
        vertex = wide(tree.parent[vertex])
    return vertex == top


@kernel
def _descend(
    tree: _OrderedTree,
    weight: Floats,
    moves: Adjacency,
    lengths: Floats,
    restless: Mask,
    scratch: _OrderScratch,
) -> bool:
    """Make improving swaps at the `restless` vertices. True if there may be more to make."""
    n, work, changed = len(weight), 0, False
    built, waited, reached = np.zeros(n), np.zeros(n), np.zeros(n)
    stale = True
    for vertex in range(1, n):
        if not restless[vertex]:
            continue
        if work > WORK_PER_CALL:
            return True
        restless[vertex] = False
        for move in range(moves.start[vertex], moves.start[vertex + 1]):
            onto, top, steps = wide(moves.neighbour[move]), vertex, 0
            while (
                steps < LONGEST_REVERSAL
                and top != ROOT
                and onto != tree.parent[vertex]
                and not _is_below(tree, onto, top)
            ):
                if lengths[moves.edge[move]] > LONGER_BY * tree.length[top]:
                    top, steps = wide(tree.parent[top]), steps + 1
                    continue
                if stale:  # Running sums along the sequence.
                    for at in range(n - 1):
                        built[at + 1] = built[at] + tree.length[tree.order[at]]
                        reached[at + 1] = reached[at] + weight[tree.order[at]]
                        waited[at + 1] = waited[at] + built[at + 1] * weight[tree.order[at]]
                    stale = False
                first = max(0, tree.place[top] - MARGIN)
                last = min(n - 2, max(tree.place[vertex], tree.place[onto]) + MARGIN)
                _, above, old = _rehang(tree, vertex, onto, lengths[moves.edge[move]], steps)
                cost, length = _reorder(tree, weight, first, last, scratch)
                work += last - first
                cost += built[first] * (reached[last + 1] - reached[first])
                cost += (length - (built[last + 1] - built[first])) * (
                    reached[n - 1] - reached[last + 1]
                )
                if cost < waited[last + 1] - waited[first] - 1e-11 * waited[n - 1]:
                    _adopt(tree, first, last, scratch)
                    for near in (vertex, onto, top, above):
                        _wake(moves, restless, near)
                    stale = changed = True
                    break
                _rehang(tree, top, above, old, steps)
                top, steps = wide(tree.parent[top]), steps + 1
    return changed


@helper
def _wake(moves: Adjacency, restless: Mask, vertex: int) -> None:
    restless[vertex] = True
    if vertex != ROOT:
        for move in range(moves.start[vertex], moves.start[vertex + 1]):
            restless[moves.neighbour[move]] = True


@kernel
def _kick(
    tree: _OrderedTree,
    weight: Floats,
    moves: Adjacency,
    lengths: Floats,
    restless: Mask,
    scratch: _OrderScratch,
    dice: Floats,
) -> None:
    """Make a random swap for each row of `dice`, each where the last one ended."""
    n = len(weight)
    vertex = 1 + int(dice[0, 0] * (n - 1))
    for throw in range(len(dice)):
        move = moves.start[vertex] + int(
            dice[throw, 1] * (moves.start[vertex + 1] - moves.start[vertex])
        )
        onto, top, steps = wide(moves.neighbour[move]), vertex, 0
        if vertex != ROOT and not _is_below(tree, onto, vertex):
            while steps < 3 * dice[throw, 2] - 1 and not _is_below(
                tree, onto, wide(tree.parent[top])
            ):
                top, steps = wide(tree.parent[top]), steps + 1
            _rehang(tree, vertex, onto, lengths[moves.edge[move]], steps)
            _reorder(tree, weight, wide(0), n - 2, scratch)
            _adopt(tree, wide(0), n - 2, scratch)
            restless[top] = restless[vertex] = restless[onto] = True
        vertex = onto
