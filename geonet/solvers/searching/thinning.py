"""Pursuit with fewer searchers: take some away, and bend the others' routes until nothing lapses.

A lapse weighs more the longer it lasts, so it is pushed on until it meets a searcher with time to spare.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.searching.bounds import hops_from
from geonet.solvers.searching.clearing import (
    Clearing,
    duties,
    lapses,
    retime,
    steps_cleared,
    watch,
    watching,
)
from geonet.solvers.searching.game import (
    Board,
    Game,
    Route,
    route_to,
    waiting_until,
)

SHARE_TAKEN = 0.025  # Of the searchers, at a time.
TRIES_PER_CALL = 10_000
TRIES_PER_ROUND = 400  # Between weighings, unless the network is so large that those take longer.
STUCK = 12  # Calls after which a searcher is sent straight to the worst lapse.
PATIENCE = 3000  # Tries for each step of each route, before the search gives up.
HEAVIER, FADING = 0.2, 0.9995  # In each round.
HEAT = 0.05
NEAR, FOCUS = 8, 0.9  # That share of the tries starts within so many steps of a lapse.
USUAL_SPAN, LONGEST_RETURN = 5.0, 25  # In steps, of a change and of its way back to the route.


class _ThinningScratch(NamedTuple):
    member_at: Ints  # Steps by vertices: who was last put there.
    tried: Ints
    near_lapses: Ints  # As member * steps + step.
    listed: Ints
    mark: Ints
    cleared_before: Ints


class _GuardSearch:
    def __init__(self, game: Game, team: Ints, like: Clearing, random: np.random.Generator) -> None:
        self._game, self._random, self._calls, self.team = game, random, 0, team
        self.clearing = like
        self._take(team.copy())

    def _take(self, team: Ints) -> None:
        game, self.team = self._game, team
        self.clearing = watching(game, team, self.clearing.cleared, self.clearing.weight)
        self._scratch = _ThinningScratch(
            np.zeros_like(self.clearing.watchers),
            team[0].copy(),
            team.flatten(),
            *np.zeros((3, game.n), np.int32),
        )

    def do_without(self, count: int) -> None:
        duty = duties(self._game, self.team, self.clearing)
        order = np.argsort(duty * self._random.uniform(1, 1.3, len(duty)), kind="stable")
        self._take(self.team[order[count:]])

    def advance(self, most: int) -> bool:
        """Whether nothing lapses. The team may grow to `most`."""
        game, self._calls = self._game, self._calls + 1
        in_all = math.ceil(TRIES_PER_CALL / max(_effort(game, self.team.shape[1]), 1))
        tries = min(max(TRIES_PER_ROUND, (game.n + self.team.size) // 25), in_all)
        dice = self._random.random((in_all // tries, tries, 7))
        worst = _bend(game.ground, game.starts, self.team, self.clearing, self._scratch, dice)
        if worst >= 0 and self._calls % STUCK == 0:
            self._take(np.vstack([self.team, self._guard_for(worst)]))
            if len(self.team) > most:
                duty = duties(game, self.team, self.clearing)[:-1]
                self._take(np.delete(self.team, duty.argmin(), axis=0))
        return worst < 0

    def _guard_for(self, vertex: int) -> Ints:
        steps = self.team.shape[1]
        way = route_to(hops_from(self._game, np.flatnonzero(self._game.starts)), vertex)
        return indices(waiting_until(way, steps)[:steps])


def _effort(game: Game, steps: int) -> float:
    """The work in one try, beside that on a network of streets with a short sight and horizon."""
    near = np.diff(game.moves.indptr).astype(float)
    return float(game.sees.nnz / game.n * np.mean(near**2) * (1 + steps / 200) / 50)


def thinned(game: Game, routes: list[Route], enough: int, clock: Clock) -> list[Route]:
    """Two searches race to do with fewer, and both go on from the winner."""
    team = indices(routes)
    clearing = watching(game, team, steps_cleared(game, routes), np.ones(game.n))
    with ThreadPoolExecutor(2) as pool:
        while not clock.should_stop(len(team), enough):
            searches = [_GuardSearch(game, team, clearing, own) for own in clock.random.spawn(2)]
            for search in searches:
                search.do_without(min(math.ceil(SHARE_TAKEN * len(team)), len(team) - enough))
            if not (winner := _race(searches, len(team) - 1, pool, clock)):
                break
            team, clearing = winner.team, winner.clearing
    return list(map(tuple, team.tolist()))


def _race(
    searches: list[_GuardSearch], most: int, pool: ThreadPoolExecutor, clock: Clock
) -> _GuardSearch | None:
    for _ in range(math.ceil(PATIENCE * searches[0].team.size / TRIES_PER_CALL)):
        if any(won := list(pool.map(lambda search: search.advance(most), searches))):
            return searches[won.index(True)]
        if clock.expired:
            break
    return None


@kernel
def _bend(
    ground: Board,
    starts: Mask,
    team: Ints,
    clearing: Clearing,
    scratch: _ThinningScratch,
    dice: Floats,
) -> int:
    """Returns the vertex whose lapse weighed most, or -1 once there is none."""
    steps, worst = team.shape[1], 0
    for rolls in dice:
        worst, count = _weigh(ground, team, clearing, scratch)
        if worst < 0:
            break
        for roll in rolls:
            stop = int(roll[1] * team.size)
            if count and roll[0] < FOCUS:
                stop = scratch.near_lapses[int(roll[1] * count)]
            member, step = stop // steps, stop % steps
            if roll[2] < 0.1:
                _exchange(ground, team, scratch.member_at, member, step, roll[3])
                continue
            first, end = _stray(ground, team[member], scratch.tried, step, roll)
            if first < end and (first or starts[scratch.tried[0]]):
                most = -HEAT * math.log(roll[6] + 1e-300)
                _adopt_within(ground, team, clearing, scratch, member, first, end, most)
    return worst


@lean
def _weigh(
    ground: Board, team: Ints, clearing: Clearing, scratch: _ThinningScratch
) -> tuple[int, int]:
    """Make each lapse heavier. Returns the worst, and the number of stops listed as near one."""
    weight, queue, hops = clearing.weight, scratch.listed, scratch.mark
    worst, size, scanned, count = -1, 0, 0, 0
    for vertex in range(len(weight)):
        weight[vertex] = 1 + (weight[vertex] - 1) * FADING
        if lapses(ground, clearing, vertex):
            for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
                retime(ground, clearing, wide(ground.move[at]))
            weight[vertex] += HEAVIER
            queue[size], hops[vertex], size = vertex, 1, size + 1
            if worst < 0 or weight[vertex] > weight[worst]:
                worst = vertex
    while scanned < size and hops[queue[scanned]] <= NEAR:
        vertex, scanned = wide(queue[scanned]), scanned + 1
        for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
            other = ground.move[at]
            if not hops[other]:
                queue[size], hops[other], size = other, hops[vertex] + 1, size + 1
    for member in range(len(team)):
        for step in range(team.shape[1]):
            if hops[team[member, step]]:
                scratch.near_lapses[count], count = member * team.shape[1] + step, count + 1
    for at in range(size):
        hops[queue[at]] = 0
    return worst, count


@lean
def _exchange(
    ground: Board, team: Ints, member_at: Ints, member: int, step: int, luck: float
) -> None:
    """Two who meet take over the rest of each other's route, which changes nothing that is seen."""
    if step + 1 < team.shape[1]:
        post = _next_to(ground, wide(team[member, step]), wide(-1), luck)
        other = member_at[step + 1, post]
        if team[other, step + 1] == post and _is_move(
            ground, wide(team[other, step]), wide(team[member, step + 1])
        ):
            for at in range(step + 1, team.shape[1]):
                team[member, at], team[other, at] = team[other, at], team[member, at]
                member_at[at, team[member, at]], member_at[at, team[other, at]] = member, other


@lean
def _stray(ground: Board, route: Ints, tried: Ints, step: int, roll: Floats) -> tuple[int, int]:
    """From `step` on or back: wander, follow the route early or late, and return. Gives the steps."""
    side, lag = (-1, 1)[int(roll[3] * 2)], (0, 0, 0, 0, 1, 1, -1, -1, 2, -2)[int(roll[2] * 10)]
    luck, last = roll[4], len(route) - 1
    wander = 1 + int((luck * 97 % 1) ** 3 * 4) if lag == 0 or luck < 0.4 else 0
    span = wander + (1 - int(USUAL_SPAN * math.log(roll[5] + 1e-12)) if lag else 0)
    at, post = step, wide(route[min(max(step - side, 0), last)])
    while 0 <= at <= last:
        done, luck = abs(at - step), luck * 7919.37 % 1
        if done >= span and _is_move(ground, post, wide(route[at])):
            break
        if done > span + LONGEST_RETURN:
            return 0, 0
        model = at - side * lag * (done < span)
        if done < wander or not 0 <= model <= last:
            post = _next_to(ground, post, wide(-1), luck)
        elif (model - step) * side >= -1:
            post = _next_to(ground, post, wide(route[model]), luck)
        tried[at], at = post, at + side
    return (step, at) if side > 0 else (at + 1, step + 1)


@lean
def _adopt_within(
    ground: Board,
    team: Ints,
    clearing: Clearing,
    scratch: _ThinningScratch,
    member: int,
    first: int,
    end: int,
    most: float,
) -> None:
    """Take the steps that were tried, if the lapses then weigh at `most` so much more."""
    member_at, tried, _, listed, mark, cleared_before = scratch
    route, size, rise = team[member], 0, 0.0
    for step in range(first, end):
        for post in (tried[step], route[step]):
            for at in range(ground.sight_start[post], ground.sight_start[post + 1]):
                vertex = wide(ground.sight[at])
                if tried[step] != route[step] and not mark[vertex]:
                    listed[size], cleared_before[size] = vertex, clearing.cleared[vertex]
                    mark[vertex], size = 1, size + 1
                    rise -= clearing.weight[vertex] * lapses(ground, clearing, vertex)
    _replace(ground, clearing, route, tried, first, end)
    for at in range(size):
        mark[listed[at]] = 0
        rise += clearing.weight[listed[at]] * lapses(ground, clearing, wide(listed[at]))
    for turn in range(2 * size):
        if turn == size and not most < rise < most + 3:  # Only a near miss gets a second look.
            break
        rise -= retime(ground, clearing, wide(listed[min(turn, 2 * size - 1 - turn)]))
    if rise <= most:
        for step in range(first, end):
            route[step], member_at[step, tried[step]] = tried[step], member
    else:
        _replace(ground, clearing, tried, route, first, end)
        for at in range(size):
            clearing.cleared[listed[at]] = cleared_before[at]


@lean
def _replace(ground: Board, clearing: Clearing, old: Ints, new: Ints, first: int, end: int) -> None:
    for step in range(first, end):
        if old[step] != new[step]:
            watch(ground, clearing, step, wide(new[step]), wide(1))
            watch(ground, clearing, step, wide(old[step]), wide(-1))


@lean
def _is_move(ground: Board, vertex: int, other: int) -> bool:
    found = False
    for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
        found |= ground.move[at] == other
    return found


@lean
def _next_to(ground: Board, vertex: int, wanted: int, luck: float) -> int:
    """A move from `vertex`: to `wanted`, or else to a neighbour of that, or else by `luck`."""
    first = ground.move_start[vertex]
    count = ground.move_start[vertex + 1] - first
    turn = int(luck * count)
    best, rank = wide(ground.move[first + turn]), 0
    for _ in range(count * (wanted >= 0)):
        other = wide(ground.move[first + turn])
        if other == wanted:
            return other
        if not rank and _is_move(ground, other, wanted):
            best, rank = other, 1
        turn = turn + 1 if turn + 1 < count else 0
    return best
