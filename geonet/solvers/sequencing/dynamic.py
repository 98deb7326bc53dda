"""Dynamic programming over the set of vertices reached, pruned by the relaxation's duals.

What is left to pay depends on that set alone. The cuts not yet entered give each vertex a notional
length, and Smith's rule on those lengths bounds it. A beam that never overflows is a proof.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import bit_sets, indices, reals
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.sequencing.instance import Instance
from geonet.solvers.sequencing.relaxation import Charges

STATES_PER_CALL = 10_000


class _Tables(NamedTuple):
    weight: Floats
    lengths: Floats  # By head, and then by tail,
    excess: Floats
    nearest_first: Ints  # whose order this gives.
    own: Floats
    cut_bits: np.ndarray
    cut_constant: Floats
    cut_start: Ints
    cut_vertex: Ints
    cut_share: Floats


class _Level(NamedTuple):
    """States of one size: the state each came from, the vertex added, its cost and its bound."""

    source: Ints
    vertex: Ints
    cost: Floats
    bound: Floats

    def only(self, chosen: Ints | slice) -> "_Level":
        return _Level(*(array[chosen] for array in self))


def beam_search(
    instance: Instance, charges: Charges, threshold: float, width: int, clock: Clock
) -> tuple[Ints | None, float]:
    """An order that costs less than `threshold`, if one is found, and a bound on the orders missed."""
    n, total = instance.n, instance.weight.sum()
    lengths, shares = instance.lengths.T, sparse.csr_array(charges.share)
    tables = _Tables(
        instance.weight / total,
        reals(lengths),
        reals(charges.excess.T),
        indices(np.argsort(lengths, axis=1, kind="stable")),
        charges.own,
        bit_sets(charges.sets),
        charges.constant,
        indices(shares.indptr),
        indices(shares.indices),
        reals(shares.data),
    )
    single = bit_sets(np.eye(n, dtype=np.bool_))
    tags = np.random.default_rng(0).integers(2**63, size=n)
    sets, hashes = single[:1], tags[:1]
    level = _Level(indices([0]), indices([0]), np.zeros(1), np.zeros(1))
    trail, missed = [], np.inf
    room = STATES_PER_CALL * n
    out = _Level(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room), np.empty(room))
    for _ in range(n - 1):
        found, held = [], 0
        for first in range(0, len(sets), STATES_PER_CALL):
            if clock.expired:
                return None, min(missed, level.bound.min()) * total
            last = min(first + STATES_PER_CALL, len(sets))
            count = _expand(tables, sets, level.cost, first, last, threshold / total, out)
            found.append(_Level(*(array[:count].copy() for array in out)))
            held += count
            if held > 4 * width or last == len(sets):
                children = _Level(*map(np.concatenate, zip(*found, strict=True)))
                children = _distinct(children, hashes[children.source] ^ tags[children.vertex], sets, single)
                if len(children.cost) > width:
                    ranked = np.argpartition(children.bound, width)
                    missed, children = min(missed, children.bound[ranked[width]]), children.only(ranked[:width])
                found, held = [children], len(children.cost)
        (level,) = found
        if not held:
            return None, missed * total
        sets, hashes = sets[level.source] | single[level.vertex], hashes[level.source] ^ tags[level.vertex]
        trail.append(level[:2])
    order, at = [], 0
    for source, vertex in reversed(trail):
        order.append(vertex[at])
        at = source[at]
    return np.array(order[::-1]), missed * total


def _distinct(level: _Level, hashes: Ints, sets: np.ndarray, single: np.ndarray) -> _Level:
    """The cheapest way to each set."""
    order = np.argsort(hashes)
    level = level.only(order)
    own = sets[level.source] | single[level.vertex]
    opens = np.append(True, (own[1:] != own[:-1]).any(axis=1))[: len(own)]
    if not len(own):
        return level
    group = np.cumsum(opens) - 1
    best = np.flatnonzero(level.cost == np.minimum.reduceat(level.cost, np.flatnonzero(opens))[group])
    return level.only(best[np.append(True, np.diff(group[best]) > 0)])


@kernel
def _expand(
    tables: _Tables, sets: np.ndarray, costs: Floats, first: int, last: int, threshold: float, out: _Level
) -> int:
    weight, lengths, excess, nearest_first, own, cut_bits, cut_constant, start, member, share = tables
    n, count = len(weight), 0
    inside, left = np.zeros(n, np.bool_), np.zeros(n, np.int32)
    length, key = np.zeros(n), np.zeros(n)
    for vertex in range(n):
        left[vertex] = vertex
    for state in range(first, last):
        for vertex in range(n):
            inside[vertex] = sets[state, vertex >> 6] >> np.uint64(vertex & 63) & np.uint64(1)
            length[vertex] = own[vertex]
        bound = costs[state]
        for cut in range(len(cut_constant)):
            touched = np.uint64(0)
            for word in range(sets.shape[1]):
                touched |= sets[state, word] & cut_bits[cut, word]
            if touched == 0:
                bound += cut_constant[cut]
                for at in range(start[cut], start[cut + 1]):
                    length[member[at]] += share[at]
        # Smith's order, by insertion, since it differs little from the last state's.
        for at in range(n):
            vertex = left[at]
            key[vertex] = length[vertex] / (weight[vertex] + 1e-200)
            while at > 0 and key[left[at - 1]] > key[vertex]:
                left[at] = left[at - 1]
                at -= 1
            left[at] = vertex
        waiting = 0.0
        for at in range(n - 1, -1, -1):
            if not inside[left[at]]:
                waiting += weight[left[at]]
                bound += waiting * length[left[at]]
        if bound >= threshold:
            continue
        weight_before = length_before = 0.0
        for vertex in left:
            if inside[vertex]:
                continue
            regret = length[vertex] * weight_before - weight[vertex] * length_before
            weight_before += weight[vertex]
            length_before += length[vertex]
            if bound + regret >= threshold:
                continue
            tail = 0
            for tail in nearest_first[vertex]:
                if inside[tail]:
                    break
            if lengths[vertex, tail] == np.inf:
                continue
            child = bound + regret + excess[vertex, tail] * waiting
            if child < threshold:
                out.source[count], out.vertex[count], out.bound[count] = state, vertex, child
                out.cost[count] = costs[state] + lengths[vertex, tail] * waiting
                count += 1
                if waiting == 0:  # Only weightless vertices are left, and any order will do.
                    break
    return count
