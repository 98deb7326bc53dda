"""Pursuit on networks of any size, by teams that each push a front through one area.

A team is added at a time, against the places where an intruder can still outlast the earlier ones.
Its members keep the front sealed, advance where that lets them, and else go to help whoever is stuck.
Where they start, and how many they are, is found by hill climbing.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.searching.bounds import hops_from
from geonet.solvers.searching.game import Board, Game, Route, route_to, waiting_until

LARGEST_TEAM = 10
MOST_TRIALS = 2500  # For each team,
CLIMBS = 3  # in so many climbs.
BORDER = 10.0  # The vertices that it is worth to leave one edge fewer for later teams to guard.
SMALL_IS_BETTER = 1.08  # The power of a team's size by which its gain is divided.
FURTHEST_LOOK = 400  # Vertices that an idle member searches for work.
_SEALED = 1e6  # What it is worth to keep a cleared vertex so, beside clearing another.


class _Front(NamedTuple):
    clear: Mask  # Of the vertices where an intruder could else be,
    cleared: Ints  # which are listed here,
    next_cleared: Ints
    threatened: Mask  # and those of them that must be seen.
    watchers: Ints
    mark: Ints
    claimed: Ints
    queue: Ints
    way: Ints


def _hiding(game: Game, routes: list[Route], steps: int) -> Mask:
    """Steps by vertices: where an intruder can be on a way that lasts to the end."""
    places = game.unseen(routes, steps + 1)
    _on_lasting_ways(game.ground, places)
    return places


def sweep_in_teams(game: Game, guards: list[Route], clock: Clock) -> list[Route]:
    """Routes as long as those of the `guards`, who between them see everything at their last step."""
    steps = len(guards[0]) - 1
    seconds_for_one_each = game.n / (steps + 3) * (2e-5 + 3e-6 * steps + 2e-9 * game.n)
    trials = int(
        np.clip(0.3 * clock.limit / seconds_for_one_each, 12, min(MOST_TRIALS, 12 + 4 * game.n))
    )
    with ThreadPoolExecutor(2) as pool:
        attempt = partial(_team_by_team, game, guards, trials, clock)
        return min([guards, *pool.map(attempt, clock.random.spawn(2))], key=len)


def _team_by_team(
    game: Game, guards: list[Route], trials: int, clock: Clock, random: np.random.Generator
) -> list[Route]:
    steps, home = len(guards[0]) - 1, hops_from(game, np.flatnonzero(game.starts))
    depth = hops_from(game, random.integers(game.n, size=1)).distance
    depth = hops_from(game, np.array([depth.argmax()])).distance
    routes: list[Route] = []
    while (places := _hiding(game, routes, steps))[-1].any() and len(routes) < len(guards):
        corner = np.where(places[-1], depth, -1).argmax()
        trial = _CornerTeams(
            game, places, hops_from(game, np.array([corner])).distance, home.distance
        )
        if clock.expired or not len(team := trial.best(trials, random)):
            break
        first = trial.first(team[:, 0])
        for route in team.tolist():
            routes.append(
                waiting_until(route_to(home, route[0]), first) + tuple(route[first + 1 :])
            )
    needed = game.sees @ places[-1] > 0
    return _without_spares(game, routes + [guard for guard in guards if needed[guard[-1]]], clock)


def _without_spares(game: Game, routes: list[Route], clock: Clock) -> list[Route]:
    steps = len(routes[0]) - 1
    present = np.zeros((steps + 1, game.n), np.float32)
    for route in routes:
        present[np.arange(steps + 1), route] += 1
    watchers, kept = present @ game.sees, list[Route]()
    for at, route in enumerate(routes):
        if clock.expired:
            return kept + routes[at:]
        own = game.sees[list(route)].nonzero()
        watchers[own] -= 1
        _on_lasting_ways(game.ground, places := np.ascontiguousarray(watchers == 0))
        if places[-1].any():
            watchers[own] += 1
            kept.append(route)
    return kept


class _CornerTeams:
    """Teams for the area round one corner of what is left, from which the vertices are `apart`."""

    def __init__(self, game: Game, places: Mask, apart: Floats, from_home: Floats) -> None:
        self._game, self._places, self._from_home, steps = game, places, from_home, len(places) - 1
        reach = 2 + 0.3 * steps
        # What is left behind in the corner would need a team of its own.
        self._worth = places[-1] * (1 + np.exp(-apart / reach)) * (apart < 4 * reach + 4)
        near = (game.sees @ places.any(axis=0) > 0) & (from_home <= steps)
        order = np.argsort(np.where(near, apart, np.inf), kind="stable")[: near.sum()]
        self._starts = order[: max(np.searchsorted(apart[order], reach), 12)]
        flags, lists = np.zeros((2, game.n), np.bool_), np.zeros((7, game.n), np.int32)
        self._front = _Front(flags[0], lists[0], lists[1], flags[1], *lists[2:])

    def first(self, starts: Ints) -> int:
        """The step at which all are in place."""
        return int(self._from_home[starts].max())

    def _tried(self, starts: list[int], whim: int) -> tuple[float, Ints]:
        team = np.repeat(indices(starts)[:, None], len(self._places), axis=1)
        first = self.first(team[:, 0])
        if first >= len(self._places):
            return 0.0, team
        gain = _push(self._game.ground, self._places, self._worth, team, first, whim, self._front)
        return gain / len(starts) ** SMALL_IS_BETTER, team

    def best(self, trials: int, random: np.random.Generator) -> Ints:
        ground, pool, dice = self._game.ground, self._starts, random.random((trials, 4)).tolist()
        most, best = 0.0, np.empty((0, 0), np.int32)
        climb = max(trials // CLIMBS, 1)
        starts, whim, height = [0], 0, 0.0
        for turn, (kind, who, where, chance) in enumerate(dice * bool(len(pool))):
            other, at, new_whim = starts.copy(), int(who * len(starts)), whim
            anywhere = int(pool[int(where**2 * len(pool))])
            if turn % climb == 0:
                other, height = [anywhere] * (1 + int(4 * kind)), -np.inf
            elif kind < 0.3:
                first, last = ground.move_start[other[at] : other[at] + 2]
                other[at] = int(ground.move[first + int(where * (last - first))])
            elif kind < 0.55:
                other[at] = anywhere
            elif kind < 0.65:
                other[at] = other[int(where * len(other))]
            elif kind < 0.8 and len(other) < LARGEST_TEAM:
                other.append(anywhere if kind < 0.73 else other[at])
            elif kind < 0.9 and len(other) > 1:
                del other[at]
            else:
                new_whim = turn
            score, team = self._tried(other, new_whim)
            if (
                score >= height * (1 + 0.05 * (1 - turn % climb / climb) * np.log(chance + 1e-12))
                or height < 0
            ):
                starts, whim, height = other, new_whim, score
            if score > most:
                most, best = score, team
        return best


@kernel
def _on_lasting_ways(ground: Board, places: Mask) -> None:
    """Keep those of the unseen `places` that can be reached from the first step and lead to the last."""
    last = len(places) - 1
    for turn in range(2 * last):
        step = turn + 1 if turn < last else 2 * last - turn - 1
        other = step - 1 if turn < last else step + 1
        for vertex in range(places.shape[1]):
            if places[step, vertex]:
                found = False
                for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
                    found |= places[other, ground.move[at]]
                places[step, vertex] = found


@lean
def _watch(ground: Board, front: _Front, vertex: int, change: int) -> None:
    for at in range(ground.sight_start[vertex], ground.sight_start[vertex + 1]):
        front.watchers[ground.sight[at]] += change


@lean
def _is_exposed(ground: Board, before: Mask, clear: Mask, vertex: int) -> bool:
    for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
        if before[ground.move[at]] and not clear[ground.move[at]]:
            return True
    return False


@lean
def _use_of(ground: Board, front: _Front, now: Mask, worth: Floats, post: int, whim: int) -> float:
    use = 0.0
    for at in range(ground.sight_start[post], ground.sight_start[post + 1]):
        seen = ground.sight[at]
        if front.watchers[seen] == 0 and now[seen]:
            if front.threatened[seen]:
                use += _SEALED
            elif not front.clear[seen]:
                use += (0.1 + worth[seen]) * (1 + (seen * (whim + 1) * 0.6180339887) % 1)
    return use


@lean
def _toward_work(
    ground: Board,
    front: _Front,
    now: Mask,
    worth: Floats,
    post: int,
    step: int,
    mark: int,
    whim: int,
) -> int:
    """The first move to the nearest vertex to clear that no one else is bound for, nor `whim` shuns."""
    queue, way = front.queue, front.way
    queue[0], way[post], front.mark[post], size, scanned, second = post, post, mark, 1, 0, post
    while scanned < min(size, FURTHEST_LOOK):
        vertex = queue[scanned]
        scanned += 1
        if now[vertex] and not front.clear[vertex] and front.watchers[vertex] == 0:
            shunned = (vertex * (whim + 1) * 0.7548776662) % 1 < (whim % 4) * 0.15
            if front.claimed[vertex] != step and worth[vertex] > 0 and not shunned:
                front.claimed[vertex] = step
                return wide(way[vertex])
            second = wide(way[vertex]) if second == post else second
            if front.claimed[vertex] == step or shunned:
                continue
        for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
            other = ground.move[at]
            if front.mark[other] != mark:
                front.mark[other], queue[size] = mark, other
                way[other] = other if vertex == post else way[vertex]
                size += 1
    return second


@kernel
def _push(
    ground: Board, places: Mask, worth: Floats, team: Ints, first: int, whim: int, front: _Front
) -> float:
    """Fill the `team`'s routes from step `first` on. Returns the worth of what it has cleared."""
    clear, cleared, next_cleared, threatened, watchers, marks, claimed, _, _ = front
    for vertex in range(len(clear)):
        clear[vertex] = threatened[vertex] = False
        watchers[vertex] = marks[vertex] = claimed[vertex] = 0
    size = mark = 0
    for member in range(len(team)):
        _watch(ground, front, wide(team[member, first]), wide(1))
    for step in range(first, len(places)):
        before, now = places[max(step - 1, 0)], places[step]
        for at in range(size):
            threatened[cleared[at]] = _is_exposed(ground, before, clear, wide(cleared[at]))
        for member in range(len(team) * (step > first)):
            post = best = wide(team[member, step - 1])
            _watch(ground, front, post, wide(-1))
            most = _use_of(ground, front, now, worth, post, whim)
            for at in range(ground.move_start[post], ground.move_start[post + 1]):
                use = _use_of(ground, front, now, worth, wide(ground.move[at]), whim)
                if use > most:
                    best, most = wide(ground.move[at]), use
            if most == 0:
                mark += 1
                best = _toward_work(ground, front, now, worth, post, step, mark, whim)
            team[member, step] = best
            _watch(ground, front, best, wide(1))
        mark, count = mark + 1, 0
        for member in range(len(team)):
            post = wide(team[member, step])
            for at in range(ground.sight_start[post], ground.sight_start[post + 1]):
                seen = ground.sight[at]
                if now[seen] and marks[seen] != mark:
                    marks[seen], next_cleared[count] = mark, seen
                    count += 1
        for own in range(size):
            vertex = cleared[own]
            for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
                other = ground.move[at]
                if marks[other] != mark and now[other]:
                    marks[other] = mark
                    if not (
                        threatened[other]
                        if clear[other]
                        else _is_exposed(ground, before, clear, wide(other))
                    ):
                        next_cleared[count] = other
                        count += 1
        for at in range(size):
            clear[cleared[at]] = threatened[cleared[at]] = False
        for at in range(count):
            cleared[at], clear[next_cleared[at]] = next_cleared[at], True
        size = count
    return _gain(ground, places[-1], worth, front, wide(size))


@lean
def _gain(ground: Board, left: Mask, worth: Floats, front: _Front, size: int) -> float:
    clear, cleared, gain, border = front.clear, front.cleared, 0.0, 0.0
    for own in range(size):
        vertex, inner, outer = cleared[own], 0, 0
        gain += worth[vertex]
        for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
            other = ground.move[at]
            inner += not left[other]
            outer += left[other] and not clear[other]
        border += outer - inner
    if border < 0:
        return gain - BORDER * border
    return gain * gain / (gain + BORDER * border + 1e-9)
