"""The one problem that the engine solves: a rooted prize-collecting arborescence.

Vertex 0 is the root. Costs and prizes are not negative, and an infinite prize makes a vertex
required. A tree's *loss* is the cost of its arcs plus the prizes that it leaves out. A tree is an
array that gives the arc into each vertex, or -1.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Adjacency, Graph, bucket, indices, reals
from geonet.solvers.core.jit import kernel

ROOT = 0


class TreeInstance(NamedTuple):
    """Arcs are sorted by head. There are no loops, parallel arcs or arcs into the root."""

    tail: Ints
    head: Ints
    cost: Floats
    prize: Floats
    in_start: Ints
    out_start: Ints
    out_arc: Ints

    @property
    def n(self) -> int:
        return len(self.prize)

    @property
    def m(self) -> int:
        return len(self.cost)

    def forwards(self) -> Adjacency:
        return Adjacency(self.out_start, self.head[self.out_arc], self.out_arc)

    def backwards(self) -> Adjacency:
        return Adjacency(self.in_start, self.tail, np.arange(self.m, dtype=np.int32))

    def least_entering(self, values: Floats) -> Floats:
        """For each vertex, the least of `values` over the arcs into it."""
        least = np.full(self.n, np.inf)
        np.minimum.at(least, self.head, values)
        return least

    def loss(self, tree: Ints) -> float:
        outside = tree < 0
        return float(self.cost[tree[~outside]].sum() + self.prize[outside].sum())


def members(tree: Ints) -> Mask:
    inside = tree >= 0
    inside[ROOT] = True
    return inside


def arcs_of(tree: Ints) -> Ints:
    return tree[tree >= 0]


def assemble(arcs: Graph, prize: Floats) -> tuple[TreeInstance, Ints]:
    """An instance, and for each of its arcs the position in `arcs`.

    Arcs of infinite cost or with an end of -1 are dropped, and the cheapest parallel arc is kept.
    """
    tail, head, cost = indices(arcs.tail), indices(arcs.head), reals(arcs.cost)
    usable = (tail >= 0) & (head > ROOT) & (tail != head) & (cost < np.inf)
    start, order = bucket(head * usable, arcs.n)
    origin = order[: _drop_parallel(start, order, tail, cost, np.full(arcs.n, -1, np.int32))]
    prize = np.array(prize, np.float64)
    prize[ROOT] = 0
    tail = tail[origin]
    return TreeInstance(
        tail, head[origin], cost[origin], prize, start, *bucket(tail, arcs.n)
    ), origin


@kernel
def _drop_parallel(start: Ints, order: Ints, tail: Ints, cost: Floats, seen_at: Ints) -> int:
    """Compact `order` and `start` in place. The root's bucket holds the unusable arcs."""
    kept = 0
    for vertex in range(1, len(seen_at)):
        first, start[vertex] = start[vertex], kept
        for at in range(first, start[vertex + 1]):
            arc = order[at]
            twin = seen_at[tail[arc]]
            if twin < start[vertex]:
                order[kept], seen_at[tail[arc]] = arc, kept
                kept += 1
            elif cost[arc] < cost[order[twin]]:
                order[twin] = arc
    start[len(seen_at)] = kept
    return kept


def span(instance: TreeInstance, first: Mask, then: Mask) -> Ints:
    """The best subtree of what the `first` arcs reach, extended by the `then` arcs."""
    tree = np.full(instance.n, -1, np.int32)
    _span_and_prune(instance, first, then, tree, np.zeros_like(tree), instance.prize.copy())
    return tree


def prune(instance: TreeInstance, tree: Ints) -> Ints:
    """The best subtree of `tree`: the strong pruning of Johnson, Minkoff and Phillips."""
    arcs = np.zeros(instance.m, np.bool_)
    arcs[arcs_of(tree)] = True
    return span(instance, arcs, arcs)


@kernel
def _span_and_prune(
    instance: TreeInstance, first: Mask, then: Mask, tree: Ints, order: Ints, worth: Floats
) -> None:
    tail, head, cost, _, _, out_start, out_arc = instance
    reached = 1
    for phase in range(2):
        scanned = 0
        while scanned < reached:
            for at in range(out_start[order[scanned]], out_start[order[scanned] + 1]):
                arc = out_arc[at]
                if (first[arc] or (phase and then[arc])) and tree[head[arc]] < 0:
                    tree[head[arc]], order[reached] = arc, head[arc]
                    reached += 1
            scanned += 1
    for at in range(reached - 1, 0, -1):
        arc = tree[order[at]]
        if worth[order[at]] > cost[arc]:
            worth[tail[arc]] += worth[order[at]] - cost[arc]
        else:
            tree[order[at]] = -1
    for at in range(1, reached):
        arc = tree[order[at]]
        if arc >= 0 and tail[arc] != ROOT and tree[tail[arc]] < 0:
            tree[order[at]] = -1
