"""Cuts on the weight still unreached as each edge is built.

Write y for that weight on an arc (0 if it is not built), and z for it at a vertex. A set is first
entered no later than any of its members, so the y into it is at least the z of each (the paper's
C1), and at least its whole weight (C2). Since members wait for each other too, it is in fact at
least the weighted mean of their z, plus half their weight less a term for each one's own. That
*mean cut* holds for any of the members, and is C1 for a single one.
"""

import numpy as np

from geonet.arrays import Floats, Mask
from geonet.solvers.core.graph import bit_sets
from geonet.solvers.core.minimum_cut import sink_side

VIOLATION = 1e-5


def minimum_cut_sets(y: Floats, weight: Floats) -> Mask:
    """The set that violates C1 most for each vertex, and last the one that violates C2 most."""
    n = len(weight)
    with_sink = np.pad(y, (0, 1))
    with_sink[:n, n] = weight
    return np.array(
        [*(sink_side(y, vertex) for vertex in range(1, n)), sink_side(with_sink, n)[:n]]
    )


def grown_sets(y: Floats) -> Mask:
    """From each vertex, the sets met by always taking in the vertex that cuts the inflow most."""
    n = len(y)
    inside, both = np.eye(n, dtype=np.bool_)[1:], y + y.T
    found, pull, entering = [], both[1:].copy(), y.sum(axis=0)
    for _ in range(n - 2):
        score = np.where(inside, -np.inf, np.where(pull > 0, pull - entering, -2))
        score[:, 0] = -np.inf
        taken = score.argmax(axis=1)
        inside[np.arange(n - 1), taken] = True
        pull += both[taken]
        found.append(inside.copy())
    return np.concatenate(found) if found else inside


def inflow(sets: Mask, y: Floats) -> Floats:
    tail, head = np.nonzero(y)
    return (~sets[:, tail] & sets[:, head]) @ y[tail, head]


def mean_cuts(sets: Mask, y: Floats, weight: Floats, most: int) -> tuple[Mask, Floats, Floats]:
    """The most violated: each one's set, its share of each z, and its constant."""
    # Sets grown from different vertices soon become the same.
    sets = sets[np.sort(np.unique(bit_sets(sets), axis=0, return_index=True)[1])]
    z = y.sum(axis=0)
    order = np.argsort(-z, kind="stable")
    members = sets[:, order] * weight[order]
    total = np.maximum(np.cumsum(members, axis=1), 1e-300)
    constant = (total - np.cumsum(members**2, axis=1) / total) / 2
    demand = np.cumsum(members * z[order], axis=1) / total + constant
    last, rows = demand.argmax(axis=1), np.arange(len(sets))
    violation = demand[rows, last] - inflow(sets, y)
    # Small sets come first, as their rows are sparse and they spread over the whole graph.
    ranked = np.argsort(-violation / np.sqrt(sets.sum(axis=1) + 1), kind="stable")
    ranked = ranked[violation[ranked] > VIOLATION][: 20 * most]
    chosen: list[int] = []
    uses = np.zeros(len(z))
    for row in ranked:
        if len(chosen) < most and uses[sets[row]].mean() < 4:
            chosen.append(row)
            uses += sets[row]
    picked = np.array(chosen, int)
    share = np.zeros((len(picked), len(z)))
    counted = np.arange(len(z)) <= last[picked, None]
    share[:, order] = members[picked] * counted / total[picked, last[picked], None]
    return sets[picked], share, constant[picked, last[picked]]
