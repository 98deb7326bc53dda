"""Each vertex's immediate dominator: the last through which every path to it passes.

This is Lengauer and Tarjan's method with path compression, in O(m log n).
"""

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.graph import Adjacency
from geonet.solvers.core.jit import kernel, lean


def dominators(forwards: Adjacency, backwards: Adjacency) -> Ints:
    """From vertex 0. It has -1, as have those that it does not reach."""
    work = np.full((10, len(forwards.start) - 1), -1, np.int32)
    _dominate(forwards, backwards, work)
    return work[0].copy()


@lean
def _depth_first(ways: Adjacency, parent: Ints, number: Ints, order: Ints, cursor: Ints) -> int:
    vertex, count = 0, 1
    number[0], order[0], cursor[0] = 0, 0, ways.start[0]
    while vertex >= 0:
        if cursor[vertex] == ways.start[vertex + 1]:
            vertex = parent[vertex]
            continue
        other = ways.neighbour[cursor[vertex]]
        cursor[vertex] += 1
        if number[other] < 0:
            parent[other], number[other], order[count] = vertex, count, other
            cursor[other], vertex, count = ways.start[other], other, count + 1
    return count


@lean
def _least_above(vertex: int, ancestor: Ints, label: Ints, semi: Ints, trail: Ints) -> int:
    """Of those above it in the forest so far, the one whose semidominator comes first."""
    own, count = vertex, 0
    while ancestor[own] >= 0 and ancestor[ancestor[own]] >= 0:
        trail[count], own, count = own, ancestor[own], count + 1
    for at in range(count - 1, -1, -1):
        own, above = trail[at], ancestor[trail[at]]
        if semi[label[above]] < semi[label[own]]:
            label[own] = label[above]
        ancestor[own] = ancestor[above]
    return label[vertex]


@kernel
def _dominate(forwards: Adjacency, backwards: Adjacency, work: Ints) -> None:
    dominator, parent, semi, order, trail = work[0], work[1], work[2], work[3], work[4]
    ancestor, label, first_waiting, next_waiting = work[5], work[6], work[7], work[8]
    count = _depth_first(forwards, parent, semi, order, work[9])
    for vertex in range(len(label)):
        label[vertex] = vertex
    for at in range(count - 1, 0, -1):
        vertex = order[at]
        for before in backwards.neighbour[backwards.start[vertex] : backwards.start[vertex + 1]]:
            if semi[before] >= 0:
                least = _least_above(before, ancestor, label, semi, trail)
                semi[vertex] = min(semi[vertex], semi[least])
        own, above = order[semi[vertex]], parent[vertex]
        next_waiting[vertex], first_waiting[own], ancestor[vertex] = (
            first_waiting[own],
            vertex,
            above,
        )
        while first_waiting[above] >= 0:
            waiting = first_waiting[above]
            first_waiting[above] = next_waiting[waiting]
            least = _least_above(waiting, ancestor, label, semi, trail)
            dominator[waiting] = least if semi[least] < semi[waiting] else above
    for vertex in order[1:count]:
        if dominator[vertex] != order[semi[vertex]]:
            dominator[vertex] = dominator[dominator[vertex]]
