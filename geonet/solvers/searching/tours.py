"""A lower bound from how far the searchers must walk in all, as for a travelling salesman.

Round any set that holds every vertex from which a target is seen, the walks cross the border or end
inside at least twice. And an intruder can circle a loop for ever ahead of one searcher, so for a set
round such a loop it is four times. A price on the ends of walks turns their length into their number.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from geonet.arrays import Ints, Mask
from geonet.solvers.core.first_order import FirstOrderLp
from geonet.solvers.core.graph import Graph, mask_of, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.searching.game import Game, route_to
from geonet.solvers.trees.instance import assemble
from geonet.solvers.trees.separation import violated_cuts

ROUNDS, ITERATIONS = 60, 300
MOST_LOOPS, LONGEST_LOOP = 500, 200
MARGINS = 3  # The sets round a loop grow by so many steps.


def tour_bound(game: Game, upper: int, clock: Clock) -> int:
    """The columns are half the times that each edge is walked, and half the ends at each vertex."""
    n, steps, (tail, head) = game.n, game.rules.sweep, sparse.triu(game.moves, 1).nonzero()
    edges, m = Graph.of(n, tail, head, np.ones(len(tail))), len(tail)
    viewers = game.seen_from[game.targets]
    target, viewer = viewers.nonzero()
    arcs = Graph.of(
        1 + n + viewers.shape[0],
        np.concatenate([tail + 1, head + 1, np.zeros(n), viewer + 1]),
        np.concatenate([head + 1, tail + 1, np.arange(n) + 1, target + 1 + n]),
        np.zeros(2 * m + n + len(target)),
    )
    is_target = np.arange(arcs.n) > n
    instance, origin = assemble(arcs, 1.0 * is_target)
    column = np.where(origin < 2 * m, origin % m, np.minimum(origin - m, m + n))
    real = np.flatnonzero(column < m + n)
    as_columns = sparse.csr_array(
        (np.ones(len(real)), (real, column[real])), (instance.m + arcs.n, m + n)
    )
    lp = FirstOrderLp(np.ones(m + n), np.zeros(m + n), np.ones(m + n), np.zeros(m + n), 0.5)
    lp.add_rows(_borders(edges, sparse.csr_array(viewers > 0, dtype=float)), 1.0)
    if (
        loops := []
        if game.rules.problem == "hide-and-seek"
        else list(_round_loops(game, edges, clock))
    ):
        lp.add_rows(_borders(edges, sparse.vstack(loops, format="csr")), 2.0)
        lp.upper *= 2
    price, bounds = 1.5 + steps / 12, [2.0 if loops else 0.0]
    while len(bounds) <= ROUNDS and bounds[-1] <= upper - 1 and not clock.expired:
        lp.cost[m:] = price
        lp.iterate(ITERATIONS, clock)
        least = lp.floor @ lp.dual + np.minimum(lp.cost - lp.dual @ lp.rows, 0) @ lp.upper
        bounds.append(max(bounds[-1], 2 * least / (steps + 2 * price) * (1 - 1e-9)))
        if len(bounds) > 10 and bounds[-1] - bounds[-10] < 0.1:
            break
        by_length, by_ends = 2 * lp.x[:m].sum() / max(steps, 0.1), lp.x[m:].sum()
        price *= np.clip((by_ends + 0.1) / (by_length + 0.1), 0.5, 2) ** (1 / (3 + len(bounds) / 3))
        lp.keep_rows((lp.dual > 0) | (lp.rows @ lp.x < lp.floor + 0.3))
        use = np.append(lp.x, 1)[column]
        cuts = violated_cuts(instance, use, 1.0 * is_target, 0.03, clock, subtours=False)
        lp.add_rows(_distinct(cuts @ as_columns), 1.0)
    return int(np.ceil(bounds[-1]))


def _distinct(rows: sparse.csr_array) -> sparse.csr_array:
    return rows[
        np.unique(rows @ np.sin(1 + np.arange(rows.shape[1])).round(6), return_index=True)[1]
    ]


def _borders(edges: Graph, sets: sparse.csr_array) -> sparse.csr_array:
    """For each set, the edges that leave it and the vertices in it."""
    by_vertex = sets.tocsc()
    return sparse.hstack(
        [abs(by_vertex[:, edges.tail] - by_vertex[:, edges.head]), sets], format="csr"
    )


def _round_loops(game: Game, edges: Graph, clock: Clock) -> Iterator[sparse.csr_array]:
    """Sets round each of some short loops that no one searcher can clear."""
    closing, adjacency = (
        np.setdiff1d(np.arange(len(edges.cost)), edges.spanning_forest()),
        edges.adjacency(),
    )
    for edge in closing[:MOST_LOOPS]:
        if clock.expired:
            return
        without = np.where(np.arange(len(edges.cost)) == edge, np.inf, 1)
        loop = np.array(
            route_to(shortest_paths(adjacency, without, [edges.tail[edge]]), edges.head[edge])
        )
        around = mask_of(game.n, game.seen_from[loop].indices)
        if len(loop) <= LONGEST_LOOP and _eludes_one(game, loop, around):
            for _ in range(MARGINS):
                yield sparse.csr_array(around[None], dtype=float)
                around = game.moves @ around > 0


def _eludes_one(game: Game, loop: Ints, viewers: Mask) -> bool:
    """Whether an intruder on `loop` has an answer to every move, even if it cannot foresee them.

    All the vertices from which nothing of the loop is seen count as one, the last.
    """
    near = game.moves[viewers]
    moves = np.pad(near[:, viewers].toarray(), (0, 1))
    moves[-1, :-1] = moves[:-1, -1] = near @ ~viewers
    moves[-1, -1] = 1
    safe = np.pad(game.sees[viewers][:, loop].toarray(), ((0, 1), (0, 0))) == 0
    while True:
        reached = safe | np.roll(safe, 1, axis=1) | np.roll(safe, -1, axis=1)
        still = safe & (moves @ ~reached == 0)
        if np.array_equal(still, safe):
            return bool(safe.any(axis=1).all())
        safe = still
