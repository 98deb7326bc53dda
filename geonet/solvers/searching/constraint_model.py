"""Searchers and the set that they have cleared, as a CP-SAT model."""

import itertools
from typing import Any

import numpy as np

from geonet.arrays import Floats
from geonet.solvers.core.limits import Clock, run_until_expired
from geonet.solvers.searching.game import Evasion, Game, Route, row_lists

EVASIONS_PER_ROUND = 20


class Searchers:
    """`count` searchers, each at one vertex at each step of one of the periods."""

    def __init__(self, game: Game, count: int) -> None:
        from ortools.sat.python import cp_model

        self.game, self.sat, self.model = game, cp_model, cp_model.CpModel()
        self._near, self._viewers = row_lists(game.moves), row_lists(game.seen_from)
        self._seen: dict[tuple[int, int], Any] = {}
        self._at = [self._searcher() for _ in range(count)]
        # Searchers are alike, so put them in order of period and then of where they start.
        keys = [
            sum(
                (period * game.n + v) * here
                for period, grid in at.items()
                for v, here in enumerate(grid[0])
            )
            for at in self._at
        ]
        for one, other in itertools.pairwise(keys):
            self.model.add(one <= other)

    def _searcher(self) -> dict[int, list[list[Any]]]:
        game, model, grids = self.game, self.model, {}
        in_use = {period: model.new_bool_var("") for period in game.rules.periods}
        model.add_exactly_one(in_use.values())
        for period, used in in_use.items():
            grid = grids[period] = [
                [model.new_bool_var("") for _ in range(game.n)] for _ in range(period)
            ]
            for time, layer in enumerate(grid):
                model.add_exactly_one([*layer, ~used])
                if time or game.rules.circuits:
                    for one, other in ((layer, grid[time - 1]), (grid[time - 1], layer)):
                        for vertex, near in enumerate(self._near):
                            model.add_bool_or([~one[vertex], *(other[beside] for beside in near)])
            model.add_bool_and([~grid[0][vertex] for vertex in np.flatnonzero(~game.starts)])
        return grids

    def seen(self, time: int, vertex: int) -> Any:
        """A literal that can be true only if some searcher sees `vertex` then."""
        key = time % self.game.rules.cycle, vertex
        if key not in self._seen:
            self._seen[key] = self.model.new_bool_var("")
            grids = [grid[time % period] for at in self._at for period, grid in at.items()]
            self.model.add_bool_or(
                [~self._seen[key], *(grid[v] for grid in grids for v in self._viewers[vertex])]
            )
        return self._seen[key]

    def sightings(self, evasion: Evasion) -> list[Any]:
        return [
            self.seen(*at)
            for at in zip(evasion.times.tolist(), evasion.vertices.tolist(), strict=True)
        ]

    def clear_within_steps(self, entry: int) -> None:
        """A vertex is clear if it is seen, or if it and its neighbours were clear a step ago."""
        n, model = self.game.n, self.model
        clear = [self.seen(entry, vertex) for vertex in range(n)]
        for time in range(entry + 1, entry + self.game.rules.steps + 1):
            before, clear = clear, [model.new_bool_var("") for _ in range(n)]
            for vertex, near in enumerate(self._near):
                for beside in near:
                    model.add_bool_or([~clear[vertex], self.seen(time, vertex), before[beside]])
        model.add_bool_and(clear)

    def solve(self, clock: Clock) -> tuple[list[Route] | None, bool, Any]:
        """Routes if any were found; whether that is the last word; and the solver."""
        solver = self.sat.CpSolver()
        settings = solver.parameters
        settings.num_workers, settings.catch_sigint_signal = 1, False
        settings.random_seed = int(clock.random.integers(2**30))
        settings.max_time_in_seconds = min(clock.remaining, 1e6)
        settings.linearization_level = int(self.model.has_objective())
        status = run_until_expired(lambda: solver.solve(self.model), solver.stop_search, clock)
        final = status in (self.sat.OPTIMAL, self.sat.INFEASIBLE)
        if status not in (self.sat.OPTIMAL, self.sat.FEASIBLE):
            return None, final, solver
        routes = [
            tuple(v for layer in grid for v, here in enumerate(layer) if solver.boolean_value(here))
            for at in self._at
            for grid in at.values()
        ]
        return [route for route in routes if route], final, solver


def solve_by_constraints(
    game: Game, routes: list[Route], lower: int, clock: Clock
) -> tuple[list[Route], int]:
    """Ask for one searcher fewer, until that is impossible."""
    rules = game.rules
    # No horizon is long enough for eventual detection, so there the escapes are ruled out one by one.
    evasions = [game.staying(vertex) for vertex in np.flatnonzero(game.targets).tolist()]
    while not clock.should_stop(len(routes), lower):
        searchers, unstated = Searchers(game, len(routes) - 1), list(evasions)
        for entry in range({"pursuit": 1, "timed-patrol": rules.cycle}.get(rules.problem, 0)):
            if not clock.expired:
                searchers.clear_within_steps(entry)
        while unstated:
            for evasion in unstated:
                searchers.model.add_bool_or(searchers.sightings(evasion))
            found, final, _ = searchers.solve(clock)
            if found is None:
                return routes, len(routes) if final else lower
            unstated = game.evasions(found, EVASIONS_PER_ROUND, clock.random)
            evasions += unstated
        assert found is not None
        routes = found
    return routes, lower


def price_on_network(
    game: Game, evasions: list[Evasion], dual: Floats, clock: Clock
) -> tuple[Route | None, float]:
    """The route that catches the most dual weight, on the time-expanded network, and a cap on that."""
    searcher, caught = Searchers(game, 1), []
    for evasion, weight in zip(evasions, dual, strict=True):
        if weight > 0:
            literal = searcher.model.new_bool_var("")
            searcher.model.add_bool_or([~literal, *searcher.sightings(evasion)])
            caught.append(int(np.ceil(1e6 * weight)) * literal)
    searcher.model.maximize(sum(caught))
    found, _, solver = searcher.solve(clock)
    return (found[0], solver.best_objective_bound / 1e6) if found else (None, np.inf)
