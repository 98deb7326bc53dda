"""The minimum-weight rooted arborescence, with arcs of any sign (Ritt and Pereira)."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock, bound_at, check_method
from geonet.solvers.core.result import Result
from geonet.solvers.trees.connectivity import reachable
from geonet.solvers.trees.engine import METHODS, Engine, check_reachable, rooted_instance
from geonet.solvers.trees.instance import ROOT, TreeInstance


def solve_arborescence(
    arcs: Graph, root: int, required: Mask, clock: Clock, method: str = "branch-and-bound"
) -> Result:
    """The lightest arborescence from `root` that holds the `required` vertices."""
    check_method(method, METHODS)
    need = np.where(required, np.inf, 0)
    check_reachable(arcs, need, root)
    instance, origin, swap = rooted_instance(arcs, need, root)  # Rule 1: no arc into the root.
    kept, required = apply_rules(instance)
    # A vertex's most negative arc becomes its prize, and every arc into it that much dearer.
    gain = -np.minimum(instance.least_entering(np.where(kept, instance.cost, 0)), 0)
    cost = instance.cost + gain[instance.head]
    shifted = Graph(instance.n, instance.tail, instance.head, cost).only(kept)
    total = gain.sum()

    def stop(upper: float, lower: float) -> bool:
        return clock.should_stop(upper - total, lower - total)

    prize = np.where(required, np.inf, gain)
    outcome = Engine(shifted, prize, clock, stop, METHODS[method]).solve(ROOT)
    edges = np.sort(origin[kept][outcome.arcs])
    objective = float(arcs.cost[edges].sum())
    return clock.result(
        objective,
        bound_at(objective, outcome.slack),
        exact=method != "local-search",
        vertices=np.sort(swap[outcome.vertices(shifted)]),
        edges=edges,
    )


def apply_rules(instance: TreeInstance) -> tuple[Mask, Mask]:
    """The arcs that rules 2, 6 and 7 keep, and the vertices that rules 3, 4 and 5 require."""
    tail, head, weight = instance.tail, instance.head, instance.cost
    kept = reachable(instance)[tail]  # Rule 2.
    required = instance.prize == np.inf
    entries = np.bincount(head[kept], minlength=instance.n)
    only_arc = np.flatnonzero(kept & (entries[head] == 1))
    required[tail[only_arc[required[head[only_arc]]]]] = True  # Rule 3.
    required[ROOT] = True
    debt = np.where(required, 0, np.inf)
    _free_paths(instance, required, debt, new_heap(instance.n))

    # Rule 6: an optional vertex with one neighbour, whose arc in gains nothing.
    exits = np.diff(instance.out_start)
    ends = head[only_arc]
    exit_head = np.append(head[instance.out_arc], -1)[instance.out_start[ends]]
    dead_end = (exits[ends] == 0) | ((exits[ends] == 1) & (exit_head == tail[only_arc]))
    kept[only_arc[dead_end & (weight[only_arc] >= 0) & ~required[ends]]] = False

    # Rule 7: a vertex that costs more to enter than all it leads to can gain.
    lightest = instance.least_entering(np.where(kept, weight, np.inf))
    free = np.zeros(instance.m)
    backwards = instance.backwards()
    to_required = shortest_paths(backwards, free, np.flatnonzero(required)).distance == 0
    to_gain = shortest_paths(backwards, free, tail[kept & (weight < 0)]).distance == 0
    useless = ~to_required & (lightest + to_gain * np.minimum(lightest, 0).sum() >= 0)
    return kept & ~useless[head] & ~useless[tail], required


@kernel
def _free_paths(instance: TreeInstance, required: Mask, debt: Floats, heap: Heap) -> None:
    """Rules 4 and 5: require the end of a simple path from a required vertex, if it comes free.

    It does when no last stretch of the path weighs more than 0, wherever a tree already meets it.
    """
    out_arc: Ints = instance.out_arc
    for vertex in range(len(debt)):
        if required[vertex]:
            push(heap, vertex, 0.0)
    while heap.size[0]:
        vertex = pop(heap)
        required[vertex] = debt[vertex] == 0
        for at in range(instance.out_start[vertex], instance.out_start[vertex + 1]):
            other = instance.head[out_arc[at]]
            through = max(0.0, debt[vertex] + instance.cost[out_arc[at]])
            if debt[other] == np.inf or (heap.slot[other] >= 0 and through < debt[other]):
                debt[other] = through
                push(heap, other, through)
