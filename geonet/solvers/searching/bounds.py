"""A lower bound for networks of any size.

Give the vertices weights. All must be seen, and no one walk sees more than a longest path on the
time-expanded network finds, so the ratio is a bound. Weight is taken off whatever is easily seen.
"""

import numpy as np
from scipy import sparse

from geonet.solvers.core.graph import Adjacency, Paths, indices, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.searching.game import Game

ROUNDS = 150


def hops_from(game: Game, sources: np.ndarray) -> Paths:
    neighbour = indices(game.moves.indices)
    return shortest_paths(
        Adjacency(indices(game.moves.indptr), neighbour, 0 * neighbour), np.ones(1), sources
    )


def counting_bound(game: Game, upper: int, clock: Clock) -> int:
    tail, head = game.moves.nonzero()
    tail, head = tail[tail != head], head[tail != head]
    newly = sparse.csr_array(game.sees[head] > game.sees[tail], dtype=float)
    weight, bound = game.targets.astype(float), 0.0
    for round_ in range(ROUNDS):
        first, gain = np.where(game.starts, game.sees @ weight, -np.inf), newly @ weight
        layers = [first]
        for _ in range(min(game.rules.sweep, 2 * game.n)):
            best = layers[-1].copy()
            np.maximum.at(best, head, layers[-1][tail] + gain)
            layers.append(best)
        most = layers[-1].max()
        if most <= 0:
            break
        bound = max(bound, weight.sum() / most)
        if np.ceil(bound - 1e-9) >= upper or clock.expired:
            break
        # How good the best walk through each vertex is, from the best way there and the best on.
        onward, through = np.zeros(game.n), layers[-1]
        for layer in layers[-2::-1]:
            later = onward.copy()
            np.maximum.at(onward, tail, later[head] + gain)
            through = np.maximum(through, layer + onward)
        busy = (np.maximum(through, 0) / most) ** 8
        # Among those, blame the vertices where a step shows most at once.
        showing = np.bincount(head, gain, game.n) / np.maximum(
            np.bincount(head, minlength=game.n), 1
        )
        blame = game.seen_from @ (busy * showing) / np.maximum(game.seen_from @ np.ones(game.n), 1)
        weight = weight * np.exp(-0.5 / np.sqrt(1 + round_ / 10) * blame / max(blame.max(), 1e-300))
        weight /= weight.max()
    return max(int(np.ceil(bound - 1e-9)), _packing(game))


def _packing(game: Game) -> int:
    """Vertices so far apart that no walk sees two of them."""
    order = np.argsort(-hops_from(game, np.zeros(1, int)).distance, kind="stable")
    free, count = game.targets.copy(), 0
    for vertex in order:
        if free[vertex]:
            near = hops_from(game, game.seen_from[[vertex]].indices).distance <= game.rules.sweep
            free &= game.seen_from @ near.astype(float) == 0
            count += 1
            if count * game.n > 2e7:
                break
    return count
