"""A pursuit as the step at which each vertex is cleared for good.

A vertex must be seen from that step until its last neighbour is cleared. Each step at which it is not
is a lapse, and without lapses no intruder is left. So a change to a route is judged where it is made.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.jit import lean, wide
from geonet.solvers.searching.game import Board, Game, Route

_SHIFT, _LAST_BIT = 5, 31  # A word holds 32 steps, which keeps clear of the sign.


class Clearing(NamedTuple):
    watchers: Ints  # Steps by vertices.
    seen: Ints  # Vertices by words, with a bit for each step that has a watcher.
    cleared: Ints
    weight: Floats  # Of a lapse at each vertex.
    others: Ints  # Scratch: for each move, when the last of its end's other neighbours is cleared.


def watching(game: Game, team: Ints, cleared: Ints, weight: Floats) -> Clearing:
    steps = team.shape[1]
    present = np.zeros((steps, game.n), np.float32)
    np.add.at(present, (np.arange(steps), team), 1)
    watchers = np.ascontiguousarray(present @ game.sees, np.int32)
    bits = np.packbits(np.pad(watchers.T > 0, ((0, 0), (0, -steps % 32))), 1, bitorder="little")
    seen = np.ascontiguousarray(bits).view("<u4").astype(np.int64)
    return Clearing(watchers, seen, cleared.copy(), weight.copy(), game.ground.move.copy())


def steps_cleared(game: Game, routes: list[Route]) -> Ints:
    """For each vertex, the step after the last at which an intruder can be there."""
    cleared, at_large = np.zeros(game.n, np.int32), np.ones(game.n, bool)
    for step, unseen in enumerate(game.unseen(routes, len(routes[0]))):
        at_large = unseen & (game.moves @ at_large > 0)
        cleared[at_large] = min(step + 1, len(routes[0]) - 1)
    return cleared


def duties(game: Game, team: Ints, clearing: Clearing) -> Floats:
    """The lapses that would come of doing without each member."""
    steps, ground = np.arange(team.shape[1]), game.ground
    until = np.maximum.reduceat(clearing.cleared[ground.move], ground.move_start[:-1])
    due = (steps[:, None] >= clearing.cleared) & (steps[:, None] <= until)
    return (game.sees @ (due & (clearing.watchers == 1)).T)[team, steps].sum(axis=1)


@lean
def _ones(word: int) -> int:
    count = 0
    while word:
        word &= word - 1
        count += 1
    return count


@lean
def _unseen(seen: Ints, vertex: int, first: int, last: int) -> int:
    word, count = first >> _SHIFT, 0
    wanted = -(1 << (first & _LAST_BIT))
    while word < last >> _SHIFT:
        count += _ones(wanted & ~seen[vertex, word] & ((2 << _LAST_BIT) - 1))
        word, wanted = word + 1, -1
    return count + _ones(wanted & ~seen[vertex, word] & ((2 << (last & _LAST_BIT)) - 1))


@lean
def last_near(ground: Board, cleared: Ints, vertex: int, but: int) -> int:
    """When the last of `vertex` and its neighbours is cleared, `but` one."""
    last = 0
    for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
        if ground.move[at] != but:
            last = max(last, wide(cleared[ground.move[at]]))
    return last


@lean
def lapses(ground: Board, clearing: Clearing, vertex: int) -> int:
    last = last_near(ground, clearing.cleared, vertex, wide(-1))
    return _unseen(clearing.seen, vertex, wide(clearing.cleared[vertex]), last)


@lean
def watch(ground: Board, clearing: Clearing, step: int, post: int, change: int) -> None:
    for at in range(ground.sight_start[post], ground.sight_start[post + 1]):
        vertex = ground.sight[at]
        clearing.watchers[step, vertex] += change
        if clearing.watchers[step, vertex] == (change > 0):
            clearing.seen[vertex, step >> _SHIFT] ^= 1 << (step & _LAST_BIT)


@lean
def _cost(
    ground: Board, clearing: Clearing, vertex: int, step: int, last: int, most: float
) -> float:
    """Of the lapses in and next to `vertex` if it is cleared at `step`, up to `most`."""
    _, seen, cleared, weight, others = clearing
    cost = weight[vertex] * _unseen(seen, vertex, step, max(step, last))
    for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
        other = wide(ground.move[at])
        if other != vertex and cost <= most:
            cost += weight[other] * _unseen(
                seen, other, wide(cleared[other]), max(wide(others[at]), step)
            )
    return cost


@lean
def retime(ground: Board, clearing: Clearing, vertex: int) -> float:
    """Clear `vertex` as it comes into sight, or with a neighbour. Returns the most that this saves."""
    _, seen, cleared, _, others = clearing
    first, end = ground.move_start[vertex], ground.move_start[vertex + 1]
    for at in range(first, end):
        others[at] = last_near(ground, cleared, wide(ground.move[at]), vertex)
    last, best = last_near(ground, cleared, vertex, vertex), wide(cleared[vertex])
    before = least = _cost(ground, clearing, vertex, wide(cleared[vertex]), last, np.inf)
    for word in range(seen.shape[1]):
        carry = seen[vertex, word - 1] >> _LAST_BIT if word else 0
        steps = seen[vertex, word] & ~(seen[vertex, word] << 1 | carry)
        for at in range(first, end):
            theirs = wide(cleared[ground.move[at]])
            steps |= wide(theirs >> _SHIFT == word) << (theirs & _LAST_BIT)
        while steps:
            step = (word << _SHIFT) + _ones((steps & -steps) - 1)
            steps &= steps - 1
            if step < best or (step > best and least > 0):
                cost = _cost(ground, clearing, vertex, step, last, least)
                if cost < least or (cost == least and step < best):
                    best, least = step, cost
    cleared[vertex] = best
    return before - least
