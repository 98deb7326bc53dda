"""Good trees, quickly: growth along shortest paths, and local search."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.trees.ascent import Dual
from geonet.solvers.trees.edmonds import spanning_arborescence
from geonet.solvers.trees.instance import ROOT, TreeInstance, members, prune


class Growth(NamedTuple):
    """Growth stops at a cost of `budget` or a gain of `quota`, and passes over poor returns."""

    gain: Floats
    budget: float = np.inf
    quota: float = np.inf
    least_return: float = 0.0


def grow(
    instance: TreeInstance,
    cost: Floats,
    wanted: Mask,
    tree: Ints | None = None,
    growth: Growth | None = None,
) -> Ints:
    """Join the nearest `wanted` vertex under `cost`, again and again (Takahashi and Matsuyama)."""
    tree = np.full(instance.n, -1, np.int32) if tree is None else tree.copy()
    distance = np.where(members(tree), 0, np.inf)
    growth = growth or Growth(np.zeros(instance.n))
    _grow(instance, cost, wanted, growth, tree, distance, tree.copy(), new_heap(instance.n))
    return tree


@kernel
def _grow(
    instance: TreeInstance,
    cost: Floats,
    wanted: Mask,
    growth: Growth,
    tree: Ints,
    distance: Floats,
    arrival: Ints,
    heap: Heap,
) -> None:
    tail, head, _, _, _, out_start, out_arc = instance
    for vertex in range(len(tree)):
        if distance[vertex] == 0:
            push(heap, vertex, 0.0)
    gain, budget, quota, least_return = growth
    while heap.size[0] and quota > 0 and heap.keys[0] <= budget:
        vertex = pop(heap)
        pays = gain[vertex] >= least_return * distance[vertex]
        if wanted[vertex] and pays and tree[vertex] < 0 and vertex != ROOT:
            budget -= distance[vertex]
            while vertex != ROOT and tree[vertex] < 0:
                tree[vertex], distance[vertex] = arrival[vertex], 0.0
                quota -= gain[vertex]
                push(heap, vertex, 0.0)
                vertex = tail[tree[vertex]]
            continue
        for at in range(out_start[vertex], out_start[vertex + 1]):
            arc = out_arc[at]
            through = distance[vertex] + cost[arc]
            if through < distance[head[arc]]:
                distance[head[arc]], arrival[head[arc]] = through, arc
                push(heap, head[arc], through)


def respan(instance: TreeInstance, vertices: Mask) -> Ints:
    """The best tree on `vertices`, pruned. It may lack required vertices."""
    return prune(instance, spanning_arborescence(instance, vertices))


def _extend(instance: TreeInstance, tree: Ints) -> Ints:
    """Add the branches that pay, counting what they save leaves that could move over to them."""
    inside = members(tree)
    movable = inside & (np.diff(instance.out_start) == 0)
    paid = np.append(instance.cost, 0)[tree]
    saving = np.maximum(paid[instance.head] - instance.cost, 0) * (
        movable[instance.head] & ~inside[instance.tail]
    )
    hopeful = instance._replace(
        prize=instance.prize + np.bincount(instance.tail, saving, instance.n)
    )
    return prune(hopeful, grow(instance, instance.cost, hopeful.prize > 0, tree))


def _retract(instance: TreeInstance, tree: Ints) -> Mask:
    """The vertices left when branches go whose leaves can be served from what stays."""
    tail, head = instance.tail, instance.head
    leaf = members(tree) & (np.diff(instance.out_start) == 0)
    other_way = leaf[head] & (tree[head] != np.arange(instance.m))
    staying = members(tree)
    # First as if all else stayed, and then relying only on what stayed even so.
    for _ in range(2):
        fallback = instance.least_entering(
            np.where(other_way & staying[tail], instance.cost, np.inf)
        )
        staying = members(
            prune(instance._replace(prize=np.minimum(instance.prize, fallback)), tree)
        )
    return staying | leaf


def improve(instance: TreeInstance, tree: Ints, clock: Clock, rounds: int = 3) -> Ints:
    """Local search: extend, retract, respan and prune, for as long as that helps."""
    best, least = tree, instance.loss(tree)
    for _ in range(rounds):
        tree = _extend(instance, best)
        if not clock.expired:
            tree = respan(instance, _retract(instance, tree))
        clock.spend(3e5 + 400 * instance.m)
        loss = instance.loss(tree)
        if loss >= least:
            break
        best, least = tree, loss
        if clock.expired:
            break
    return best


def _follow(instance: TreeInstance, cost: Floats, wanted: Mask, clock: Clock) -> Ints:
    wanted = (wanted & (instance.prize > 0)) | (instance.prize == np.inf)
    return improve(instance, prune(instance, grow(instance, cost, wanted)), clock)


def follow_dual(instance: TreeInstance, dual: Dual, clock: Clock) -> Ints:
    """A tree that keeps to the arcs which the dual ascent has paid for."""
    return _follow(instance, instance.cost + 1000 * dual.cost, instance.prize > 0, clock)


def follow_relaxation(
    instance: TreeInstance, arc_use: Floats, presence: Floats, clock: Clock
) -> Ints:
    """A tree that keeps close to a fractional one."""
    cost = (instance.cost + 1e-3 * instance.cost.mean()) * (1.001 - np.minimum(arc_use, 1))
    cost *= clock.random.uniform(0.9, 1.1, instance.m)  # Ties fall differently each time.
    return _follow(instance, cost, presence >= 0.5, clock)
