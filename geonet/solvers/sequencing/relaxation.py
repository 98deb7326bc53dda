"""A small linear relaxation, whose duals bound the rest of the search from any set of vertices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Mask
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.linear import Constraints, LinearProgram
from geonet.solvers.sequencing.cuts import grown_sets, mean_cuts, minimum_cut_sets
from geonet.solvers.sequencing.instance import ROOT, SequencingInstance, simplified

ROUNDS_PER_PURGE = 4
STALLED = 0.004  # Of the gap, in a round.


class Charges(NamedTuple):
    """An order costs at least `own` @ z, plus `share` @ z + `constant` for each of `sets`.

    z is the share of all weight still unreached as a vertex is begun. Entering a vertex by an arc
    costs its `excess` times z on top.
    """

    sets: Mask
    share: Floats
    constant: Floats
    own: Floats
    excess: Floats


def _charges(lengths: Floats, sets: Mask, share: Floats, constant: Floats, dual: Floats) -> Charges:
    used = dual > 0
    sets, dual = sets[used], dual[used]
    reduced = lengths - (~sets.T * dual) @ sets
    own = np.append(0, reduced[:, 1:].min(axis=0))
    return Charges(sets, share[used] * dual[:, None], constant[used] * dual, own, reduced - own)


def relaxations(
    instance: SequencingInstance, upper: float, clock: Clock
) -> Iterator[tuple[Charges, float]]:
    """Charges and a bound after each round of cuts, until the bound stalls short of `upper`.

    The columns are y and then z. Rows keep z to what some order gives, and add mean cuts.
    """
    n, lengths, total = instance.n, instance.lengths, instance.weight.sum()
    weight = instance.weight / total
    tail, head = np.nonzero(np.isfinite(lengths))
    m = len(tail)
    entering = sparse.csr_array((np.ones(m), (head, np.arange(m))), (n, m))
    # A row is a set with its shares. An order's row is an empty set, with shares below zero.
    sets, share, constant = np.zeros((0, n), np.bool_), np.zeros((0, n)), np.zeros(0)
    charges, bound = _charges(lengths, sets, share, constant, constant), 0.0

    def rows(first: int) -> Constraints:
        arcs = sparse.csr_array(~sets[first:, tail] & sets[first:, head], dtype=float)
        return Constraints(
            sparse.hstack([arcs, sparse.csr_array(-share[first:])], format="csr"), constant[first:]
        )

    history, model = [-np.inf] * 3, None
    yield charges, bound
    while not clock.expired:
        if model is None:
            model = LinearProgram(
                np.append(lengths[tail, head], np.zeros(n)), np.zeros(m + n), np.full(m + n, 2.0)
            )
            model.add(
                Constraints(sparse.hstack([entering, -sparse.eye_array(n)], format="csr")),
                equations=True,
            )
            model.add(rows(0))
        if (relaxed := model.relax(clock)) is None:
            break
        dual = relaxed.dual[n:]
        charges = _charges(lengths, sets, share, constant, dual * sets.any(axis=1))
        bound = max(bound, relaxed.bound * total)
        history.append(bound)
        yield charges, bound
        if bound - history[-4] < 3 * STALLED * (upper - bound):
            break
        if len(history) % ROUNDS_PER_PURGE == 0:
            tight = model.matrix[n:] @ relaxed.x - constant < 1e-4
            sets, share, constant, model = sets[tight], share[tight], constant[tight], None
        y = np.zeros((n, n))
        y[tail, head] = np.maximum(relaxed.x[:m], 0)
        new = [_order_rows(y.sum(axis=0), weight), mean_cuts(grown_sets(y), y, weight, n)]
        if len(new[1][0]) < n / 8:
            new.append(mean_cuts(minimum_cut_sets(y, weight), y, weight, n))
        first = len(sets)
        sets, share, constant = (
            np.concatenate(parts) for parts in zip((sets, share, constant), *new, strict=True)
        )
        if len(sets) == first:
            break
        if model is not None:
            model.add(rows(first))


def relax_from(instance: SequencingInstance, reached: Mask, upper: float, clock: Clock) -> Charges:
    """Charges that hold everywhere, but are strongest for the states that hold `reached`."""
    graph, weight = instance.graph, instance.weight * ~reached
    label = np.where(reached, ROOT, np.arange(instance.n))
    rest, vertices, _ = simplified(
        Graph.of(graph.n, label[graph.tail], label[graph.head], graph.cost), weight, ROOT
    )
    sets, share, constant, dual = (
        np.zeros((0, graph.n), np.bool_),
        np.zeros((0, graph.n)),
        np.zeros(0),
        np.zeros(0),
    )
    if weight.any():
        known = rest.best_on(rest.graph.spanning_forest()).cost
        *_, (found, _) = relaxations(rest, min(upper, known), clock)
        dual = found.share.sum(axis=1)  # A cut's shares add up to 1.
        sets, share = np.zeros((len(dual), graph.n), np.bool_), np.zeros((len(dual), graph.n))
        sets[:, vertices], share[:, vertices] = found.sets, found.share / dual[:, None]
        constant = found.constant / dual * weight.sum() / instance.weight.sum()
    return _charges(instance.lengths, sets, share, constant, dual)


def _order_rows(z: Floats, weight: Floats) -> tuple[Mask, Floats, Floats]:
    """Queyranne's rows: some vertices can be last, but they cannot all be."""
    rank = np.argsort(np.argsort(z - weight / 2, kind="stable"))
    members = (rank <= np.arange(len(z))[:, None]) * weight
    total = np.maximum(members.sum(axis=1), 1e-300)
    share, least = members / total[:, None], (total + (members**2).sum(axis=1) / total) / 2
    violated = (share @ z < least - 1e-6) & np.append(True, np.diff(total) > 0)
    return np.zeros((violated.sum(), len(z)), np.bool_), -share[violated], least[violated]
