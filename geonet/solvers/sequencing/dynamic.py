"""Dynamic programming over the set of vertices reached, pruned by the relaxation's duals.

What is left to pay depends on that set alone. The cuts not yet entered give each vertex a notional
length, and Smith's rule on those lengths bounds it. A beam that never overflows is a proof.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import bit_sets, indices, reals
from geonet.solvers.core.jit import helper, kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.sequencing.instance import SequencingInstance
from geonet.solvers.sequencing.relaxation import Charges, relax_from

STATES_PER_CALL = 5_000
CROWDED = 8_000
LEVELS_PER_RELAXATION = 3
COMMON_TO = (0.9, 0.5)
RELAXATIONS_KEPT = 5


class _ChargeTables(NamedTuple):
    """The instance, and several `Charges` one after another."""

    weight: Floats
    lengths: Floats  # By head, and then by tail,
    nearest_first: Ints  # whose order this gives.
    own: Floats
    excess: Floats
    first_cut: Ints
    cut_bits: np.ndarray
    cut_constant: Floats
    cut_start: Ints
    cut_vertex: Ints
    cut_share: Floats

    @classmethod
    def of(cls, instance: SequencingInstance, charges: list[Charges]) -> "_ChargeTables":
        lengths, shares = (
            instance.lengths.T,
            sparse.csr_array(np.concatenate([one.share for one in charges])),
        )
        return cls(
            instance.weight / instance.weight.sum(),
            reals(lengths),
            indices(np.argsort(lengths, axis=1, kind="stable")),
            reals([one.own for one in charges]),
            reals([one.excess.T for one in charges]),
            indices(np.cumsum([0, *(len(one.sets) for one in charges)])),
            bit_sets(np.concatenate([one.sets for one in charges])),
            np.concatenate([one.constant for one in charges]),
            indices(shares.indptr),
            indices(shares.indices),
            reals(shares.data),
        )


class _Level(NamedTuple):
    """States of one size: the state each came from, the vertex added, its cost and its bound."""

    source: Ints
    vertex: Ints
    cost: Floats
    bound: Floats

    def only(self, chosen: Ints | slice) -> "_Level":
        return _Level(*(array[chosen] for array in self))


def beam_search(
    instance: SequencingInstance, charges: Charges, threshold: float, width: int, clock: Clock
) -> tuple[Ints | None, float]:
    """An order that costs less than `threshold`, if one is found, and a bound on the orders missed."""
    n, total = instance.n, instance.weight.sum()
    tables = _ChargeTables.of(instance, [charges])
    later: list[Charges] = []
    single = bit_sets(np.eye(n, dtype=np.bool_))
    tags = np.random.default_rng(0).integers(2**63, size=n)
    sets, hashes = single[:1], tags[:1]
    level = _Level(indices([0]), indices([0]), np.zeros(1), np.zeros(1))
    trail, missed = [], np.inf
    room = STATES_PER_CALL * n
    out = _Level(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room), np.empty(room))
    for size in range(n - 1):
        if len(sets) > CROWDED and size % LEVELS_PER_RELAXATION == 0:
            # The root's duals go stale, so relax again from what these states have in common.
            sample = np.unpackbits(
                sets[:: 1 + len(sets) // 5000].view(np.uint8), axis=1, count=n, bitorder="little"
            )
            for share in COMMON_TO:
                later = [
                    relax_from(instance, sample.mean(axis=0) >= share, threshold, clock.part(0.1)),
                    *later,
                ]
            tables = _ChargeTables.of(instance, [*later[:RELAXATIONS_KEPT], charges])
        found, held = [], 0
        for first in range(0, len(sets), STATES_PER_CALL):
            if clock.expired:
                return None, min(missed, level.bound.min()) * total
            last = min(first + STATES_PER_CALL, len(sets))
            count = _expand(tables, sets, level, first, last, threshold / total, out)
            found.append(_Level(*(array[:count].copy() for array in out)))
            held += count
            if held > 4 * width or last == len(sets):
                children = _Level(*map(np.concatenate, zip(*found, strict=True)))
                children = _distinct(
                    children, hashes[children.source] ^ tags[children.vertex], sets, single
                )
                if len(children.cost) > width:
                    ranked = np.argpartition(children.bound, width)
                    missed, children = (
                        min(missed, children.bound[ranked[width]]),
                        children.only(ranked[:width]),
                    )
                found, held = [children], len(children.cost)
        (level,) = found
        if not held:
            return None, missed * total
        sets, hashes = (
            sets[level.source] | single[level.vertex],
            hashes[level.source] ^ tags[level.vertex],
        )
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
    best = np.flatnonzero(
        level.cost == np.minimum.reduceat(level.cost, np.flatnonzero(opens))[group]
    )
    return level.only(best[np.append(True, np.diff(group[best]) > 0)])


@helper
def _charge(
    tables: _ChargeTables,
    table: int,
    bits: np.ndarray,
    inside: Mask,
    left: Ints,
    length: Floats,
    key: Floats,
) -> float:
    """What is left costs at least this. Fills in the notional lengths, and sorts `left` by them."""
    weight, cut_bits, start = tables.weight, tables.cut_bits, tables.cut_start
    for vertex in range(len(weight)):
        length[vertex] = tables.own[table, vertex]
    bound = waiting = 0.0
    for cut in range(tables.first_cut[table], tables.first_cut[table + 1]):
        touched = np.uint64(0)
        for word in range(len(bits)):
            touched |= bits[word] & cut_bits[cut, word]
        if touched == 0:
            bound += tables.cut_constant[cut]
            for at in range(start[cut], start[cut + 1]):
                length[tables.cut_vertex[at]] += tables.cut_share[at]
    # Smith's order, by insertion, since it differs little from the last state's.
    for at in range(len(left)):
        vertex = left[at]
        key[vertex] = length[vertex] / (weight[vertex] + 1e-200)
        while at > 0 and key[left[at - 1]] > key[vertex]:
            left[at] = left[at - 1]
            at -= 1
        left[at] = vertex
    for at in range(len(left) - 1, -1, -1):
        if not inside[left[at]]:
            waiting += weight[left[at]]
            bound += waiting * length[left[at]]
    return bound


@kernel
def _expand(
    tables: _ChargeTables,
    sets: np.ndarray,
    level: _Level,
    first: int,
    last: int,
    threshold: float,
    out: _Level,
) -> int:
    weight, lengths = tables.weight, tables.lengths
    n, count = len(weight), 0
    inside, parent = np.zeros(n, np.bool_), np.zeros(n, np.int32)
    length, key, child = np.zeros(n), np.zeros(n), np.zeros(n)
    left = np.zeros((len(tables.own), n), np.int32)
    for at in range(left.size):
        left[at // n, at % n] = at % n
    for state in range(first, last):
        waiting = 0.0
        for vertex in range(n):
            inside[vertex] = sets[state, vertex >> 6] >> np.uint64(vertex & 63) & np.uint64(1)
            child[vertex], parent[vertex] = np.inf if inside[vertex] else level.bound[state], -1
            waiting += 0.0 if inside[vertex] else weight[vertex]
        for table in range(len(left)):
            bound = level.cost[state] + _charge(
                tables, table, sets[state], inside, left[table], length, key
            )
            weight_before = length_before = 0.0
            alive = False
            for vertex in left[table]:
                if inside[vertex]:
                    continue
                regret = length[vertex] * weight_before - weight[vertex] * length_before
                weight_before += weight[vertex]
                length_before += length[vertex]
                child[vertex] = max(child[vertex], bound + regret)
                if child[vertex] < threshold:
                    for tail in tables.nearest_first[vertex]:
                        if parent[vertex] >= 0:
                            break
                        parent[vertex] = tail if inside[tail] else -1
                    excess = tables.excess[table, vertex, parent[vertex]]
                    child[vertex] = max(
                        child[vertex],
                        bound + regret + excess * waiting if excess < np.inf else np.inf,
                    )
                    alive = alive or child[vertex] < threshold
            if not alive:
                break
        for vertex in range(n):
            if child[vertex] < threshold:
                out.source[count], out.vertex[count], out.bound[count] = (
                    state,
                    vertex,
                    child[vertex],
                )
                out.cost[count] = level.cost[state] + lengths[vertex, parent[vertex]] * waiting
                count += 1
                if waiting == 0:  # Only weightless vertices are left, and any order will do.
                    break
    return count
