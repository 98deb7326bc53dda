"""Find the directed cuts that a fractional tree violates.

Vertices are tried in falling order of presence. Once tried, a vertex counts as part of the root:
a cut around both it and a later vertex would already have been found for it. That keeps each
maximum flow local, and a whole round near linear.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.trees.instance import ROOT, TreeInstance, assemble

NEGLIGIBLE = 1e-4
WORK_PER_CALL = 3_000_000


class _MaxFlow(NamedTuple):
    capacity: Floats
    flow: Floats
    source: Mask
    stamp: Ints
    via: Ints  # The arc that leads on to the sink, or its complement if it is walked backwards.
    queue: Ints
    used: Ints  # The arcs that have flow,
    counts: Ints  # how many they are, the searches so far, and the vertices that those have met.


def violated_cuts(
    instance: TreeInstance,
    x: Floats,
    y: Floats,
    violation: float,
    clock: Clock,
    nested: int = 1,
    subtours: bool = True,
    widen: bool = False,
) -> sparse.csr_array:
    """Rows over the arcs and then the vertices, each of which a tree makes at least 0.

    Each is a back cut, the minimum cut nearest its vertex. Up to `nested` are sought per vertex,
    by filling the arcs of one before looking for the next. With `subtours`, a row takes that form
    where it is shorter. With `widen`, each cut is moved out to where it has few arcs. Once the
    clock has expired, some may be missing.
    """
    n, m = instance.n, instance.m
    in_use = np.where((x > NEGLIGIBLE) | widen, x, np.inf)
    support, _ = assemble(Graph(n, instance.tail, instance.head, in_use), instance.prize)
    # A vertex without a prize is on the way to one, so it comes last and is seldom at fault.
    order = np.argsort(-np.round(y / violation) - 0.5 * (instance.prize > 0), kind="stable")
    order = indices(order[(y[order] > violation) & (order != ROOT)])
    stamp, via, queue = np.zeros((3, n), np.int32)
    used, counts = np.zeros(support.m, np.int32), np.zeros(3, np.int64)
    state = _MaxFlow(
        support.cost.copy(),
        np.zeros(support.m),
        np.arange(n) == ROOT,
        stamp,
        via,
        queue,
        used,
        counts,
    )
    start, column = np.zeros(nested * n + 1, np.int32), np.zeros(8 * (n + m), np.int32)
    clock.spend(3e5 + 100 * m)
    count, terms = 0, (violation, nested, subtours, widen)
    while len(order):
        count, tried = _separate(instance, support, state, y, order, terms, start, column, count)
        clock.spend(32 * counts[2])
        order = order[len(order) if clock.expired else tried :]
    column = column[: start[count]]
    entry = np.where(column >= 0, 1.0, -1.0)
    parts = entry, np.where(column >= 0, column, ~column), start[: count + 1]
    return sparse.csr_array(parts, shape=(count, m + n))


@kernel
def _separate(
    instance: TreeInstance,
    support: TreeInstance,
    state: _MaxFlow,
    y: Floats,
    order: Ints,
    terms: tuple[float, int, bool, bool],
    start: Ints,
    column: Ints,
    rows: int,
) -> tuple[int, int]:
    """Returns the number of rows so far, and how many of `order` need no more trying."""
    tail, in_start = support.tail, support.in_start
    capacity, flow, source, stamp, _, queue, used, counts = state
    violation, nested, subtours, widen = terms
    counts[2] = 0
    for tried, sink in enumerate(order):
        if counts[2] > WORK_PER_CALL:
            return rows, tried
        missing, found, before = y[sink], 0, 0
        while missing > violation and found < nested:
            queue[0] = sink
            origin, size = _search_back(support, state, wide(0), 0.0)
            if origin >= 0:
                missing -= _augment(support, state, origin, wide(sink), missing, 0.0)
                continue
            if start[rows] + len(instance.cost) + len(y) > len(column):
                return rows, len(order)
            if widen:
                size = _widen(support, state, size, missing / 2)
            start[rows + 1] = _write_row(instance, state, size, subtours, column, start[rows])
            rows += 1
            found += 1
            if size == before:
                break
            before = size
            for at in range(size if found < nested else 0):
                for arc in range(in_start[queue[at]], in_start[queue[at] + 1]):
                    if stamp[tail[arc]] != stamp[sink]:
                        capacity[arc] = 1.0
        for at in range(counts[0]):
            flow[used[at]] = 0.0
        source[sink], counts[0] = True, 0
    return rows, len(order)


@lean
def _search_back(
    instance: TreeInstance, state: _MaxFlow, first: int, extra: float
) -> tuple[int, int]:
    """A source with a residual path to `queue[first]`, or -1; and the length of the queue.

    The search keeps out of what the queue holds before `first`. Each arc has `extra` capacity.
    """
    tail, head, _, _, in_start, out_start, out_arc = instance
    capacity, flow, source, stamp, via, queue, _, counts = state
    counts[1] += 1
    search = stamp[queue[first]] = counts[1]
    inside, scanned, size = stamp[queue[0]], first, first + 1
    while scanned < size:
        vertex = queue[scanned]
        scanned += 1
        counts[2] += 1
        for arc in range(in_start[vertex], in_start[vertex + 1]):
            other = tail[arc]
            if capacity[arc] + extra - flow[arc] > NEGLIGIBLE and search != stamp[other] != inside:
                stamp[other], via[other], queue[size] = search, arc, other
                size += 1
                if source[other]:
                    return wide(other), size
        for at in range(out_start[vertex], out_start[vertex + 1]):
            arc, other = out_arc[at], head[out_arc[at]]
            if flow[arc] > NEGLIGIBLE and search != stamp[other] != inside:
                stamp[other], via[other], queue[size] = search, ~arc, other
                size += 1
    return wide(-1), size


@lean
def _augment(
    instance: TreeInstance, state: _MaxFlow, origin: int, sink: int, amount: float, extra: float
) -> float:
    """Send up to `amount` along the path that the last search found."""
    capacity, flow, _, _, via, _, used, counts = state
    vertex = origin
    while vertex != sink:
        arc = via[vertex]
        amount = min(amount, capacity[arc] + extra - flow[arc] if arc >= 0 else flow[~arc])
        vertex = instance.head[arc] if arc >= 0 else instance.tail[~arc]
    vertex = origin
    while vertex != sink:
        arc = via[vertex]
        if arc < 0:  # Never back to 0, so that an arc is listed once.
            flow[~arc], vertex = max(flow[~arc] - amount, 1e-300), instance.tail[~arc]
            continue
        if flow[arc] == 0:
            used[counts[0]] = arc
            counts[0] += 1
        flow[arc], vertex = flow[arc] + amount, instance.head[arc]
    return amount


@lean
def _widen(instance: TreeInstance, state: _MaxFlow, size: int, spare: float) -> int:
    """Take into the last search's set whatever leaves it fewer arcs, for at most `spare` more flow.

    Each arc into it draws a trickle (Koch and Martin), and what can give none is taken in. A cut that
    keeps to the arcs in use leaves a relaxation free to cheat by the next unused street.
    """
    tail, in_start, stamp, queue = instance.tail, instance.in_start, state.stamp, state.queue
    inside, border = stamp[queue[0]], 0
    for at in range(size):
        for arc in range(in_start[queue[at]], in_start[queue[at] + 1]):
            border += stamp[tail[arc]] != inside
    trickle = max(spare / (border + 1), 2 * NEGLIGIBLE)
    for at in range(size):
        for arc in range(in_start[queue[at]], in_start[queue[at] + 1]):
            outer = wide(tail[arc])
            if stamp[outer] != inside and not state.source[outer]:
                queue[size] = outer
                origin, end = _search_back(instance, state, size, trickle)
                if origin >= 0:
                    _augment(instance, state, origin, outer, trickle, trickle)
                else:
                    for met in range(size, end):
                        stamp[queue[met]] = inside
                    size = end
    return size


@lean
def _write_row(
    instance: TreeInstance, state: _MaxFlow, size: int, subtours: bool, column: Ints, first: int
) -> int:
    """Write the cut around the last search, or its equal in subtour form if that is shorter.

    A complemented column has coefficient -1. Returns where the row ends.
    """
    tail, in_start, m = instance.tail, instance.in_start, len(instance.cost)
    stamp, queue = state.stamp, state.queue
    search, excess = stamp[queue[0]], 2 - size
    for at in range(size):
        for arc in range(in_start[queue[at]], in_start[queue[at] + 1]):
            excess += -1 if stamp[tail[arc]] == search else 1
    subtour, end = subtours and excess > 0, first
    for at in range(size):
        if subtour == (at > 0):
            column[end] = m + queue[at] if subtour else ~(m + queue[at])
            end += 1
        for arc in range(in_start[queue[at]], in_start[queue[at] + 1]):
            if subtour == (stamp[tail[arc]] == search):
                column[end] = ~arc if subtour else arc
                end += 1
    return end
