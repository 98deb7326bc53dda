"""Horn's order of a tree: whatever gains most for its cost comes first, parents before children."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import find, indices
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel


def density_order(parent: Ints, cost: Floats, gain: Floats, root: int) -> Ints:
    """The vertices below `root`, in O(n log n). Those with parent -1 are not in the tree.

    This order has the least sum of gain times cost spent on arrival. Its beginnings include the
    best subtree at every price of gain against cost.
    """
    n = len(parent)
    following = np.full(n, -1, np.int32)
    leader, last, order = (np.arange(n, dtype=np.int32) for _ in range(3))
    sums = np.array(cost, np.float64), np.array(gain, np.float64)
    return order[: horn(indices(parent), *sums, root, leader, last, following, new_heap(n), order)]


@kernel
def horn(
    parent: Ints,
    cost: Floats,
    gain: Floats,
    root: int,
    leader: Ints,
    last: Ints,
    following: Ints,
    heap: Heap,
    order: Ints,
) -> int:
    """The densest group follows its parent's group at once, so the two become one."""
    for vertex in range(len(parent)):
        if parent[vertex] >= 0:
            push(heap, vertex, -gain[vertex] / cost[vertex] if cost[vertex] > 0 else -np.inf)
    while heap.size[0]:
        group = pop(heap)
        above = find(leader, parent[group])
        following[last[above]], last[above], leader[group] = group, last[group], above
        cost[above] += cost[group]
        gain[above] += gain[group]
        if heap.slot[above] >= 0 and cost[above] > 0:
            push(heap, above, min(heap.keys[heap.slot[above]], -gain[above] / cost[above]))
    count, vertex = 0, following[root]
    while vertex >= 0:
        order[count], vertex = vertex, following[vertex]
        count += 1
    return count
