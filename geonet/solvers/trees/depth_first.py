"""Branch and bound on the dual ascent alone, wholly inside a kernel.

A node costs microseconds here, and milliseconds in a `TreeSearch`. It reduces nothing but by its bound,
so it suits what is small, or too tangled to fall apart.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.heap import Heap, pop, push
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.trees.ascent import Workspace, ascend_afresh, workspace
from geonet.solvers.trees.instance import ROOT, TreeInstance

WORTH_ANOTHER_ASCENT = 0.9
_NEVER = 2**30


class _Branching(NamedTuple):
    """From the search's root to the present node."""

    dropped_at: Ints  # By arc: the depth from which it is gone.
    required_at: Ints  # By vertex.
    choice: Ints  # By depth: the vertex branched on, or the complement of the arc,
    second: Mask  # whether this is its second side,
    bound: Floats  # and the bound there.
    place: Ints  # The depth, or -1 at the end, and the ascents so far.


class _Node(NamedTuple):
    instance: TreeInstance  # Its arcs fill the start of each array.
    origin: Ints
    tree: Ints
    arrival: Ints
    order: Ints
    before: Floats
    after: Floats


class DepthFirst:
    """`tree` loses `upper`, once that is below what it was set to."""

    def __init__(self, instance: TreeInstance, tolerance: Tolerance) -> None:
        n, m = instance.n, instance.m
        self._instance, self._tolerance = instance, tolerance
        self._path = _Branching(
            np.full(m, _NEVER, np.int32),
            np.full(n, _NEVER, np.int32),
            np.zeros(n + m + 1, np.int32),
            np.zeros(n + m + 1, np.bool_),
            np.zeros(n + m + 1),
            np.zeros(2, np.int32),
        )
        self._node = _Node(
            TreeInstance(*(array.copy() for array in instance)),
            *(np.zeros(size, np.int32) for size in (m, n, n, n)),
            *np.zeros((2, n)),
        )
        self._space = workspace(instance.cost, instance.prize)
        self.tree, self.upper = np.full(n, -1, np.int32), np.inf

    @property
    def finished(self) -> bool:
        return bool(self._path.place[0] < 0)

    @property
    def progress(self) -> float:
        """The share that is done, if both sides of each branch were as large."""
        second = self._path.second[: max(self._path.place[0], 0)]
        return float(0.5 ** np.arange(1, len(second) + 1) @ second)

    def run(self, target: float, work: int) -> None:
        """Look for trees that lose less than `target`, for about so many arcs' worth of nodes."""
        unit, rounding = self._tolerance.unit, self._tolerance.rounding
        parts = self._path, self._node, self._space, self.tree
        self.upper = _search(self._instance, *parts, min(self.upper, target), unit, rounding, work)


@kernel
def _search(
    whole: TreeInstance,
    path: _Branching,
    node: _Node,
    space: Workspace,
    best: Ints,
    upper: float,
    unit: float,
    rounding: float,
    work: int,
) -> float:
    depth = wide(path.place[0])
    while depth >= 0 and work > 0:
        bound, choice = path.bound[depth - 1] if depth else 0.0, 0
        while True:
            count = _lay_out(whole, path, node, depth)
            work -= count + len(best)
            path.place[1] += 1
            own = ascend_afresh(node.instance, space, wide(path.place[1]))
            bound = max(bound, own)
            if bound >= _threshold(upper, unit, rounding):
                break
            loss = _follow(node, space.state.cost, space.frontier)
            if loss < upper:
                upper = loss
                for vertex in range(len(best)):
                    best[vertex] = node.origin[node.tree[vertex]] if node.tree[vertex] >= 0 else -1
                if bound >= _threshold(upper, unit, rounding):
                    break
            room = _threshold(upper, unit, rounding) - own
            if _fix(whole, path, node, space, room, depth) >= WORTH_ANOTHER_ASCENT * count:
                choice = _choose(node, path, space.state.cost)
                break
        if choice:
            path.choice[depth], path.second[depth], path.bound[depth] = choice, False, bound
        else:
            depth -= 1
            while depth >= 0 and path.second[depth]:
                depth -= 1
            if depth < 0:
                break
            path.second[depth] = True
        depth += 1
        _descend(whole, path, depth)
    path.place[0] = depth
    return upper


@lean
def _threshold(upper: float, unit: float, rounding: float) -> float:
    """As `Tolerance.threshold`."""
    if upper == np.inf:
        return upper
    return upper - (max(0.0, unit * (1 - 1e-6) - rounding * upper) if unit else rounding * upper)


@lean
def _descend(whole: TreeInstance, path: _Branching, depth: int) -> None:
    """Forget what held from this depth on. A first side takes its choice, and a second goes without."""
    for arc in range(len(path.dropped_at)):
        path.dropped_at[arc] = _NEVER if path.dropped_at[arc] >= depth else path.dropped_at[arc]
    for vertex in range(len(path.required_at)):
        path.required_at[vertex] = (
            _NEVER if path.required_at[vertex] >= depth else path.required_at[vertex]
        )
    choice, second = path.choice[depth - 1], path.second[depth - 1]
    vertex = choice if choice > 0 else whole.head[~choice]
    if not second:
        path.required_at[vertex] = min(path.required_at[vertex], depth)
    for arc in range(whole.in_start[vertex], whole.in_start[vertex + 1]):
        if (choice > 0 or arc == ~choice) == second:
            path.dropped_at[arc] = min(path.dropped_at[arc], depth)


@lean
def _lay_out(whole: TreeInstance, path: _Branching, node: _Node, depth: int) -> int:
    tail, head, cost, prize, in_start, out_start, out_arc = node.instance
    n, count = len(prize), 0
    for vertex in range(n + 1):
        out_start[vertex] = 0
    for vertex in range(n):
        in_start[vertex] = count
        prize[vertex] = np.inf if path.required_at[vertex] <= depth else whole.prize[vertex]
        for arc in range(whole.in_start[vertex], whole.in_start[vertex + 1]):
            if path.dropped_at[arc] > depth:
                tail[count], head[count], cost[count] = whole.tail[arc], vertex, whole.cost[arc]
                node.origin[count] = arc
                out_start[tail[count]] += 1
                count += 1
    in_start[n] = count
    for vertex in range(n):
        out_start[vertex + 1] += out_start[vertex]
    for arc in range(count):
        out_start[tail[arc]] -= 1
        out_arc[out_start[tail[arc]]] = arc
    return count


@lean
def _follow(node: _Node, reduced: Floats, heap: Heap) -> float:
    """Grow a tree by shortest paths along arcs that are paid for, prune it, and give its loss."""
    tail, head, cost, prize, _, out_start, out_arc = node.instance
    tree, arrival, order, distance, worth = (
        node.tree,
        node.arrival,
        node.order,
        node.before,
        node.after,
    )
    for vertex in range(len(tree)):
        tree[vertex], distance[vertex], worth[vertex] = -1, np.inf, prize[vertex]
    distance[ROOT], size = 0.0, 0
    push(heap, wide(ROOT), 0.0)
    while heap.size[0]:
        vertex = pop(heap)
        if prize[vertex] > 0 and tree[vertex] < 0:
            first = size
            while vertex != ROOT and tree[vertex] < 0:
                tree[vertex], distance[vertex], order[size] = arrival[vertex], 0.0, vertex
                push(heap, vertex, 0.0)
                vertex, size = wide(tail[tree[vertex]]), size + 1
            for at in range((size - first) // 2):  # Parents first.
                order[first + at], order[size - 1 - at] = order[size - 1 - at], order[first + at]
            continue
        for at in range(out_start[vertex], out_start[vertex + 1]):
            arc = out_arc[at]
            if reduced[arc] == 0 and distance[vertex] + cost[arc] < distance[head[arc]]:
                distance[head[arc]], arrival[head[arc]] = distance[vertex] + cost[arc], arc
                push(heap, wide(head[arc]), distance[head[arc]])
    for at in range(size - 1, -1, -1):
        arc = tree[order[at]]
        if worth[order[at]] > cost[arc]:
            worth[tail[arc]] += worth[order[at]] - cost[arc]
        else:
            tree[order[at]] = -1
    for at in range(size):
        arc = tree[order[at]]
        if arc >= 0 and tail[arc] != ROOT and tree[tail[arc]] < 0:
            tree[order[at]] = -1
    loss = 0.0
    for vertex in range(1, len(tree)):
        loss += prize[vertex] if tree[vertex] < 0 else cost[tree[vertex]]
    return loss


@lean
def _fix(
    whole: TreeInstance, path: _Branching, node: _Node, space: Workspace, room: float, depth: int
) -> int:
    """As `Dual.survivors`. Returns how many arcs are left."""
    tail, head, _, prize, in_start, out_start, out_arc = node.instance
    reduced, heap, before, after = space.state.cost, space.frontier, node.before, node.after
    for vertex in range(len(prize)):
        before[vertex] = after[vertex] = room
        if space.state.prize[vertex] >= room and prize[vertex] < np.inf and vertex != ROOT:
            path.required_at[vertex] = depth
    before[ROOT] = 0.0
    push(heap, wide(ROOT), 0.0)
    while heap.size[0]:
        vertex = pop(heap)
        for at in range(out_start[vertex], out_start[vertex + 1]):
            arc = out_arc[at]
            if before[vertex] + reduced[arc] < before[head[arc]]:
                before[head[arc]] = before[vertex] + reduced[arc]
                push(heap, wide(head[arc]), before[head[arc]])
    for vertex in range(len(prize)):
        if whole.prize[vertex] > 0:  # A vertex that only the search requires is no leaf.
            after[vertex] = 0.0
            push(heap, vertex, 0.0)
    while heap.size[0]:
        vertex = pop(heap)
        for arc in range(in_start[vertex], in_start[vertex + 1]):
            if after[vertex] + reduced[arc] < after[tail[arc]]:
                after[tail[arc]] = after[vertex] + reduced[arc]
                push(heap, wide(tail[arc]), after[tail[arc]])
    left = 0
    for arc in range(in_start[-1]):
        if before[tail[arc]] + reduced[arc] + after[head[arc]] < room:
            left += 1
        else:
            path.dropped_at[node.origin[arc]] = depth
    return left if in_start[-1] else 1


@lean
def _choose(node: _Node, path: _Branching, reduced: Floats) -> int:
    """The undecided vertex with most arcs that are paid for. Or else an arc's complement, or 0."""
    tail, head, _, prize, in_start, _, _ = node.instance
    score, tree, choice, most = node.before, node.tree, 0, 0.0
    for vertex in range(len(prize)):
        score[vertex] = 0.0
    for arc in range(in_start[-1]):
        if path.dropped_at[node.origin[arc]] == _NEVER:
            weight = 1e-3 + (reduced[arc] == 0) + (tree[head[arc]] == arc)
            score[tail[arc]] += weight
            score[head[arc]] += weight / 10
    for vertex in range(1, len(prize)):
        own = 1e-6 + score[vertex] * (path.required_at[vertex] == _NEVER)
        if prize[vertex] < np.inf and in_start[vertex] < in_start[vertex + 1] and own > most:
            choice, most = vertex, own
    for vertex in range(1, len(prize) * (choice == 0)):
        if in_start[vertex + 1] - in_start[vertex] > 1:
            return ~wide(node.origin[tree[vertex] if tree[vertex] >= 0 else in_start[vertex]])
    return choice
