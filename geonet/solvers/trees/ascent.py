"""Dual ascent: a lower bound from cuts that grow around the prizes (Wong, 1984).

Growing one vertex's cut is a backward Dijkstra search on the reduced costs, so each *burst* of
growth raises a whole family of nested cuts at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import shortest_paths
from geonet.solvers.core.heap import Heap, clear, new_heap, pop, push
from geonet.solvers.core.jit import kernel, lean
from geonet.solvers.core.limits import Clock
from geonet.solvers.trees.instance import ROOT, TreeInstance

WORK_PER_CALL = 2_000_000
PATIENCE = 1.25  # A cut grows until it is this much larger than the next smallest.
_IDLE, _ACTIVE, _ROOTED = range(3)


class Dual(NamedTuple):
    """A tree loses at least `bound` more than it would under these reduced costs and prizes."""

    bound: float
    cost: Floats
    prize: Floats

    def survivors(self, instance: TreeInstance, threshold: float) -> tuple[Mask, Mask]:
        """The arcs that a tree losing less than `threshold` may use, and the vertices it must."""
        room = threshold - self.bound
        cost = np.where(self.cost < room, self.cost, np.inf)
        before = shortest_paths(instance.forwards(), cost, [ROOT]).distance
        # Some best tree has a prize at every leaf.
        after = shortest_paths(instance.backwards(), cost, np.flatnonzero(instance.prize)).distance
        return before[instance.tail] + cost + after[instance.head] < room, self.prize >= room


class _State(NamedTuple):
    cost: Floats
    prize: Floats
    status: Ints
    first_waiter: Ints  # Linked lists of the vertices that rest until this one gives up.
    next_waiter: Ints
    distance: Floats
    toward: Ints
    settled: Ints
    payers: Ints


class _Cuts(NamedTuple):
    """One row per burst, the sum of its cuts: arcs in, minus the vertices that paid, is >= 0."""

    start: Ints
    column: Ints
    entry: Floats
    value: Floats
    filled: Ints  # Rows, entries and work so far.


class Workspace(NamedTuple):
    state: _State
    queue: Heap
    frontier: Heap
    cuts: _Cuts


def workspace(cost: Floats, prize: Floats) -> Workspace:
    n, room = len(prize), 4 * (len(prize) + len(cost))
    status = np.where(prize > 0, _ACTIVE, _IDLE).astype(np.int32)
    status[ROOT] = _ROOTED
    first_waiter, next_waiter, toward, settled, payers = np.full((5, n), -1, np.int32)
    far, whole = np.full(n, np.inf), np.empty((2, room + 1), np.int32)
    state = _State(
        cost.copy(), prize.copy(), status, first_waiter, next_waiter, far, toward, settled, payers
    )
    cuts = _Cuts(whole[0], whole[1], np.empty(room), np.empty(room), np.zeros(3, np.int64))
    return Workspace(state, new_heap(n), new_heap(n), cuts)


@lean
def ascend_afresh(instance: TreeInstance, space: Workspace, turn: int) -> float:
    """For kernels. The reduced costs are left in `space.state`, and each `turn` breaks ties anew."""
    state, queue, frontier, cuts = space
    clear(queue)
    for arc in range(instance.in_start[-1]):
        state.cost[arc] = instance.cost[arc]
    for vertex in range(len(state.prize)):
        state.prize[vertex], state.distance[vertex] = instance.prize[vertex], np.inf
        state.first_waiter[vertex], state.status[vertex] = -1, _IDLE
        if instance.prize[vertex] > 0:
            state.status[vertex] = _ACTIVE
            size = instance.in_start[vertex + 1] - instance.in_start[vertex]
            push(queue, vertex, size + (vertex * turn * 0.6180339887) % 1)
    state.status[ROOT], bound = _ROOTED, 0.0
    while queue.size[0] and bound < np.inf:
        cuts.filled[0] = cuts.filled[1] = cuts.start[0] = 0
        bound += _ascend(instance, state, queue, frontier, cuts)
    return bound


def ascend(
    instance: TreeInstance,
    clock: Clock,
    start: Dual | None = None,
    rows: list[tuple[sparse.csr_array, Floats]] | None = None,
    work: float = np.inf,
) -> Dual:
    """Raise the bound from `start`, by about so much `work` at most.

    With `rows`, append the cuts and their dual values to it.
    """
    n, m = instance.n, instance.m
    bound, cost, prize = start or Dual(0.0, instance.cost, instance.prize)
    state, queue, frontier, cuts = workspace(cost, prize)
    status = state.status
    # Keys in rising order are a heap already.
    active = np.flatnonzero(status == _ACTIVE)
    size = np.diff(instance.in_start)[active] + clock.random.random(len(active))
    order = np.argsort(size)
    queue.size[0] = count = len(active)
    queue.keys[:count], queue.items[:count] = size[order], active[order]
    queue.slot[active[order]] = np.arange(count)
    clock.spend(5e4 + 30 * m)
    while queue.size[0] and bound < np.inf and work > 0 and not clock.expired:
        work -= WORK_PER_CALL
        cuts.filled[:] = cuts.start[0] = 0
        bound += _ascend(instance, state, queue, frontier, cuts)
        count, entries, steps = cuts.filled
        clock.spend(5e4 + 35 * steps)
        if rows is not None and count:
            parts = cuts.entry[:entries], cuts.column[:entries], cuts.start[: count + 1]
            matrix = sparse.csr_array(parts, shape=(count, m + n), copy=True)
            rows.append((matrix, cuts.value[:count].copy()))
    return Dual(bound, state.cost, state.prize)


@kernel
def _ascend(
    instance: TreeInstance, state: _State, queue: Heap, frontier: Heap, cuts: _Cuts
) -> float:
    tail, _, _, _, in_start, _, _ = instance
    cost, prize, status, first_waiter, next_waiter, distance, toward, settled, payers = state
    gain, work = 0.0, 0
    while queue.size[0] and work < WORK_PER_CALL:
        if cuts.filled[1] + len(cost) + len(prize) > len(cuts.entry):
            break
        source = pop(queue)
        if prize[source] == 0:
            _give_up(source, state, queue, 0.0)
            continue
        largest = PATIENCE * queue.keys[0] if queue.size[0] else np.inf
        radius, count, paying, size, met = 0.0, 0, 0, 1, -1
        distance[source], toward[source] = 0.0, -1
        push(frontier, source, 0.0)
        while True:
            reach = frontier.keys[0] if frontier.size[0] else np.inf
            if reach > radius:
                if size > largest:
                    break
                # Any vertex inside the cut can pay for it.
                while paying and radius < reach:
                    payer = payers[paying - 1]
                    paid = min(prize[payer], reach - radius)
                    if paid == np.inf:
                        return np.inf  # A required vertex is out of reach.
                    radius = reach if paid == reach - radius else radius + paid
                    prize[payer] -= paid
                    _charge(cuts, len(cost) + payer, paid)
                    paying -= prize[payer] == 0
                if radius < reach:
                    break
            vertex = pop(frontier)
            settled[count] = vertex
            count += 1
            if status[vertex] != _IDLE and vertex != source:
                met = vertex
                break
            if prize[vertex] > 0 and (paying == 0 or prize[payers[paying - 1]] < np.inf):
                payers[paying] = vertex
                paying += 1
            size += in_start[vertex + 1] - in_start[vertex] - 1
            for arc in range(in_start[vertex], in_start[vertex + 1]):
                if radius + cost[arc] < distance[tail[arc]]:
                    distance[tail[arc]], toward[tail[arc]] = radius + cost[arc], vertex
                    push(frontier, tail[arc], radius + cost[arc])
        gain, work = gain + radius, work + size + count
        _settle(instance, state, frontier, cuts, count, radius)

        if met < 0 and paying:
            push(queue, source, float(size))
        elif met < 0:
            _give_up(source, state, queue, float(size))
        elif status[met] == _ACTIVE:
            status[source] = _IDLE
            next_waiter[source], first_waiter[met] = first_waiter[met], source
        else:
            while met >= 0:
                status[met] = _ROOTED
                met = toward[met]
    cuts.filled[2] = work
    return gain


@lean
def _charge(cuts: _Cuts, column: int, paid: float) -> None:
    rows, entries = cuts.filled[0], cuts.filled[1]
    for at in range(entries - 1, max(cuts.start[rows], entries - 2) - 1, -1):
        if cuts.column[at] == column:
            cuts.entry[at] -= paid
            return
    cuts.column[entries], cuts.entry[entries] = column, -paid
    cuts.filled[1] += 1


@lean
def _give_up(source: int, state: _State, queue: Heap, size: float) -> None:
    """A vertex has spent its prize, so those that waited for it go on."""
    state.status[source] = _IDLE
    waiter, state.first_waiter[source] = state.first_waiter[source], -1
    while waiter >= 0:
        if state.status[waiter] == _IDLE:
            state.status[waiter] = _ACTIVE
            push(queue, waiter, size)
        waiter = state.next_waiter[waiter]


@lean
def _settle(
    instance: TreeInstance, state: _State, frontier: Heap, cuts: _Cuts, count: int, radius: float
) -> None:
    """Take a burst's growth off the reduced costs, record its row and forget its distances."""
    distance, settled, cost = state.distance, state.settled, state.cost
    rows, entries = cuts.filled[0], cuts.filled[1]
    if radius > 0:
        for at in range(count):
            vertex = settled[at]
            for arc in range(instance.in_start[vertex], instance.in_start[vertex + 1]):
                outside = min(distance[instance.tail[arc]], radius)
                if outside > distance[vertex]:
                    cuts.column[entries], cuts.entry[entries] = arc, outside - distance[vertex]
                    entries += 1
                    cost[arc] = max(0.0, (distance[vertex] + cost[arc]) - outside)
        for at in range(cuts.start[rows], entries):
            cuts.entry[at] /= radius
        cuts.value[rows], cuts.start[rows + 1] = radius, entries
        cuts.filled[0], cuts.filled[1] = rows + 1, entries
    for at in range(count):
        distance[settled[at]] = np.inf
    for at in range(frontier.size[0]):
        distance[frontier.items[at]] = np.inf
    clear(frontier)
