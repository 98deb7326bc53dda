"""Fold away vertices that have two neighbours, whatever their prize.

A stretch of street between u and w is used from neither end, from one, from both, or as a way
through. That is an arc each way, a prize on each end, and a *shared* prize that either end
collects. A shared prize is a vertex with a free arc from each end and none out. Two stretches in
series or in parallel are again of that form, so a whole street folds to one.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.jit import kernel
from geonet.solvers.trees.instance import ROOT, TreeInstance


class Folding(NamedTuple):
    arcs: Graph
    prize: Floats
    origin: Ints
    stubs: Mask


def fold_chains(instance: TreeInstance) -> Folding | None:
    """Fold a set of vertices, no two of them adjacent. Costs must have been shifted."""
    prize = instance.prize.copy()
    cost = np.append(instance.cost, np.inf)  # Arc -1 is the arc that is not there.
    shared = _merge_shared_prizes(instance, prize, cost)
    ends, inward, outward = (np.full((instance.n, 2), -1, np.int32) for _ in range(3))
    side_prize = np.zeros((instance.n, 2))
    state = np.zeros(instance.n, np.int32)
    _choose(instance, shared, prize, cost, state, ends, inward, outward, side_prize)
    folded = np.flatnonzero(state == _FOLDED)
    if not len(folded) and np.array_equal(prize, instance.prize):
        return None
    ends, inward, outward = ends[folded], inward[folded], outward[folded]
    entry, side_prize = cost[inward], side_prize[folded]

    # Without one end, the other either gives up these prizes or pays to come in.
    at_stake = prize[folded, None] + side_prize
    end_prize = np.minimum(at_stake, entry[:, ::-1])
    total = prize[folded] + side_prize.sum(axis=1)
    rest = total - np.where(total < np.inf, end_prize.sum(axis=1), 0)
    prize[folded] = np.maximum(rest, 0)
    np.add.at(prize, ends, end_prize)
    stubs = np.zeros(instance.m + 1, np.bool_)
    stubs[inward] = entry <= at_stake[:, ::-1]

    gone = state > _KEPT
    kept = np.where(gone[instance.tail] | gone[instance.head], np.inf, instance.cost)
    kept[cost[:-1] == np.inf] = np.inf
    through = entry + cost[outward[:, ::-1]]
    sharing = np.repeat(np.where(prize[folded] > 0, 0, np.inf), 2)
    arcs = Graph(
        instance.n,
        np.concatenate([instance.tail, ends.ravel(), ends.ravel()]),
        np.concatenate([instance.head, ends[:, ::-1].ravel(), np.repeat(folded, 2)]),
        np.concatenate([kept, through.ravel(), sharing]),
    )
    origin = np.full((2, len(arcs.cost)), -1, np.int32)
    origin[0, : instance.m] = np.arange(instance.m)
    origin[:, instance.m : instance.m + through.size] = inward.ravel(), outward[:, ::-1].ravel()
    return Folding(arcs, prize, origin, stubs[:-1])


def _merge_shared_prizes(instance: TreeInstance, prize: Floats, cost: Floats) -> Mask:
    """Find the shared prizes, and add up those that have the same two ends."""
    shared = (np.diff(instance.in_start) == 2) & (np.diff(instance.out_start) == 0)
    shared[instance.head[instance.cost > 0]] = False
    vertices = np.flatnonzero(shared)
    first = instance.in_start[vertices]
    one, other = instance.tail[first].astype(np.int64), instance.tail[first + 1]
    pair = np.minimum(one, other) * instance.n + np.maximum(one, other)
    _, keeper, group = np.unique(pair, return_index=True, return_inverse=True)
    totals = np.bincount(group, prize[vertices])
    prize[vertices] = 0
    prize[vertices[keeper]] = totals
    empty = first[prize[vertices] == 0]
    cost[empty] = cost[empty + 1] = np.inf
    return shared


_FREE, _KEPT, _FOLDED, _ABSORBED = range(4)


@kernel
def _choose(
    instance: TreeInstance,
    shared: Mask,
    prize: Floats,
    cost: Floats,
    state: Ints,
    ends: Ints,
    inward: Ints,
    outward: Ints,
    side_prize: Floats,
) -> None:
    """Mark the vertices to fold, and note each one's two ends with their arcs and shared prizes."""
    tail, head, _, _, in_start, out_start, out_arc = instance
    for vertex in range(ROOT + 1, len(state)):
        entries = in_start[vertex + 1] - in_start[vertex]
        if state[vertex] != _FREE or shared[vertex] or entries == 0:
            continue
        sides = 0
        for at in range(entries + out_start[vertex + 1] - out_start[vertex]):
            entering = at < entries
            arc = in_start[vertex] + at if entering else out_arc[out_start[vertex] + at - entries]
            if cost[arc] == np.inf:
                continue
            other = tail[arc] if entering else head[arc]
            if shared[other]:
                other = tail[in_start[other]] + tail[in_start[other] + 1] - vertex
            side = 0 if sides == 0 or ends[vertex, 0] == other else 1
            if side == 1 and sides == 2 and ends[vertex, 1] != other:
                sides = 3
                break
            ends[vertex, side], sides = other, max(sides, side + 1)
            if entering:
                inward[vertex, side] = arc
            elif shared[head[arc]]:
                side_prize[vertex, side] = prize[head[arc]]
            else:
                outward[vertex, side] = arc
        if sides == 1:
            ends[vertex, 1] = ROOT  # A leaf is a stretch with no arc to its far end.
        if 1 <= sides <= 2:
            state[vertex] = _FOLDED
            state[ends[vertex, 0]] = state[ends[vertex, 1]] = _KEPT
            for at in range(out_start[vertex], out_start[vertex + 1]):
                if shared[head[out_arc[at]]]:
                    state[head[out_arc[at]]], prize[head[out_arc[at]]] = _ABSORBED, 0
