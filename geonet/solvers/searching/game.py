"""The four search problems as one.

At each step everyone moves to a neighbour or stays, and then the searchers look. So a searcher and
an intruder who swap the ends of an edge do not meet on it: the intruder is caught only if the
searcher can see one end from the other, as by default it can.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Ints, Mask
from geonet.solvers.core.graph import Paths, indices

Route = tuple[int, ...]
"""A searcher's vertex at each step. A circuit starts again after its last."""

LONGEST_CYCLE = 2520  # Steps after which circuits of mixed periods must all be back together.


def waiting_until(route: Route, step: int) -> Route:
    """`route`, and then standing at its end until `step`."""
    return route + route[-1:] * (step + 1 - len(route))


def route_to(paths: Paths, vertex: int) -> Route:
    way = [vertex]
    while paths.previous[way[-1]] >= 0:
        way.append(int(paths.previous[way[-1]]))
    return tuple(way[::-1])


def row_lists(matrix: sparse.csr_array) -> list[list[int]]:
    return [part.tolist() for part in np.split(matrix.indices, matrix.indptr[1:-1])]


class GameRules(NamedTuple):
    problem: str
    steps: int = 0
    period: int = 1
    in_step: bool = False  # Whether to try only circuits of the full period.

    @property
    def circuits(self) -> bool:
        return self.problem in ("patrol", "timed-patrol")

    @property
    def periods(self) -> list[int]:
        """The lengths of route worth trying. A circuit gone round twice is one of twice the period."""
        shortest = self.period if self.in_step else self.period // 2 + 1
        return list(range(self.period, shortest - 1, -1)) if self.circuits else [self.steps + 1]

    @property
    def cycle(self) -> int:
        return math.lcm(*self.periods[:30])

    @property
    def outward(self) -> int:
        """How far from its start a searcher can get."""
        return self.period // 2 if self.circuits else self.steps

    @property
    def sweep(self) -> int:
        """The steps within which searchers must see every vertex, to find a fault that stays put."""
        steps = self.period - 1 if self.problem == "patrol" else self.steps
        return min(steps, self.period - 1) if self.circuits else steps


class Evasion(NamedTuple):
    """An intruder's vertex at each of `times`. Some searcher must see one of them."""

    times: Ints
    vertices: Ints


class Board(NamedTuple):
    """A game's moves and sight, for kernels."""

    move_start: Ints
    move: Ints
    sight_start: Ints
    sight: Ints


@dataclass
class Game:
    """`moves` has a loop at every vertex. `sees[u, v]` says that v is seen from u."""

    rules: GameRules
    moves: sparse.csr_array
    sees: sparse.csr_array
    starts: Mask
    targets: Mask  # Where a fault may be. An intruder may be anywhere.

    @property
    def n(self) -> int:
        return len(self.starts)

    @cached_property
    def seen_from(self) -> sparse.csr_array:
        return self.sees.T.tocsr()

    @cached_property
    def ground(self) -> Board:
        parts = self.moves.indptr, self.moves.indices, self.sees.indptr, self.sees.indices
        return Board(*map(indices, parts))

    def unseen(self, routes: list[Route], cycle: int) -> Mask:
        """Steps by vertices."""
        present = np.zeros((cycle, self.n), np.float32)
        for route in routes:
            present[np.arange(cycle), np.resize(route, cycle)] = 1
        return present @ self.sees == 0

    def evasions(
        self, routes: list[Route], count: int, random: np.random.Generator
    ) -> list[Evasion]:
        """Up to `count` ways to escape `routes`. None means that there is none."""
        rules = self.rules
        cycle = rules.cycle
        safe = [self.unseen(routes, cycle)]
        if rules.problem == "hide-and-seek":
            return [
                self.staying(vertex)
                for vertex in np.flatnonzero(safe[0].all(axis=0) & self.targets).tolist()
            ]
        # safe[k] is where an intruder can last k more steps.
        while len(safe) <= rules.steps or rules.problem == "patrol":
            longer = safe[0] & (np.roll(safe[-1], -1, axis=0) @ self.moves > 0)
            if rules.problem == "patrol":
                safe = [safe[0], safe[-1]]
                if np.array_equal(longer, safe[-1]):
                    break
            safe.append(longer)
        entries = np.argwhere(safe[-1] if rules.problem == "timed-patrol" else safe[-1][:1])
        return [
            self._walk(safe, time, vertex, random)
            for time, vertex in random.permutation(entries)[:count]
        ]

    def _walk(
        self, safe: list[Mask], time: int, vertex: int, random: np.random.Generator
    ) -> Evasion:
        """An intruder who moves only when it must is seen by few routes, which makes a strong row."""
        cycle, for_ever = len(safe[0]), self.rules.problem == "patrol"
        path: dict[tuple[int, int], None] = {(time, vertex): None}
        while for_ever or len(path) <= self.rules.steps:
            time = (time + 1) % cycle if for_ever else time + 1
            open_now = safe[-1 if for_ever else -1 - len(path)][time % cycle]
            if not open_now[vertex]:
                near = self.moves.indices[self.moves.indptr[vertex] : self.moves.indptr[vertex + 1]]
                vertex = random.choice(near[open_now[near]])
            if (time, vertex) in path:
                return Evasion(*np.array(list(path)[list(path).index((time, vertex)) :]).T)
            path[time, vertex] = None
        return Evasion(*np.array(list(path)).T)

    def staying(self, vertex: int) -> Evasion:
        times = np.arange(self.rules.sweep + 1)
        return Evasion(times, np.full(len(times), vertex))
