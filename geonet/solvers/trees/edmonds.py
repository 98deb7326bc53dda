"""The least spanning arborescence of a set of vertices (Edmonds), with Tarjan's mergeable heaps."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import find
from geonet.solvers.core.jit import helper, kernel
from geonet.solvers.trees.connectivity import reachable
from geonet.solvers.trees.instance import TreeInstance


def spanning_arborescence(instance: TreeInstance, vertices: Mask) -> Ints:
    """The cheapest tree that stays within `vertices` and spans all of them that it can reach."""
    inside = reachable(instance, vertices[instance.head])
    arcs = np.flatnonzero(inside[instance.tail] & inside[instance.head])
    entry, heap, cycle, visitor = np.full((4, 2 * instance.n), -1, np.int32)
    left, right = np.full((2, len(arcs)), -1, np.int32)
    leader = np.arange(2 * instance.n, dtype=np.int32)
    ends = instance.tail[arcs], instance.head[arcs]
    _edmonds(
        *ends,
        instance.cost[arcs],
        left,
        right,
        entry,
        heap,
        cycle,
        visitor,
        leader,
        np.arange(len(arcs), dtype=np.int32),
    )
    tree = np.append(arcs, -1)[entry[: instance.n]]
    return tree.astype(np.int32)


@helper
def _meld(first: int, second: int, key: Floats, left: Ints, right: Ints) -> int:
    """Merge two skew heaps. A child's key is relative to its parent's, so shifts are free."""
    if first < 0 or second < 0:
        return max(first, second)
    if key[second] < key[first]:
        first, second = second, first
    top = first
    while second >= 0:
        key[second] -= key[first]
        other, right[first] = right[first], left[first]
        if other >= 0 and key[other] <= key[second]:
            left[first] = other
            first = other
        else:
            left[first] = second
            first, second = second, other
    return top


@kernel
def _edmonds(
    tail: Ints,
    head: Ints,
    key: Floats,
    left: Ints,
    right: Ints,
    entry: Ints,
    heap: Ints,
    cycle: Ints,
    visitor: Ints,
    leader: Ints,
    own: Ints,
) -> None:
    n = count = len(entry) // 2
    for arc in range(len(tail)):
        heap[head[arc]] = _meld(heap[head[arc]], own[arc], key, left, right)
    for origin in range(n):
        group = find(leader, leader[origin])
        while visitor[group] < 0 and heap[group] >= 0:
            arc = heap[group]
            source = find(leader, tail[arc])
            heap[group] = _meld(left[arc], right[arc], key, left, right)
            if source == group:
                if heap[group] >= 0:
                    key[heap[group]] += key[arc]
                continue
            entry[group], visitor[group] = arc, origin
            group = source
            if visitor[group] == origin:
                while group != count:
                    heap[count] = _meld(heap[count], heap[group], key, left, right)
                    cycle[group] = leader[group] = count
                    group = find(leader, tail[entry[group]])
                count += 1
    # Open the cycles, outermost first: the arc into one displaces an arc at each level within.
    for group in range(count - 1, n - 1, -1):
        if visitor[group] != -2:
            inner = head[entry[group]]
            while inner != group:
                entry[inner], visitor[inner] = entry[group], -2
                inner = cycle[inner]
