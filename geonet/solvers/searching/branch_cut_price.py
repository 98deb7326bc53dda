"""The paper's method: routes are columns of a covering problem, and intruders' routes its rows.

Where all routes can be listed, they are priced from the list, and those that could be part of a
better answer go to branch and cut. Otherwise they are priced on the time-expanded network, which
gives a bound and answers but proves an answer only if the two meet.
"""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.linear import Constraints, LinearProgram
from geonet.solvers.core.set_cover import reduce_cover
from geonet.solvers.searching.constraint_model import price_on_network
from geonet.solvers.searching.few import HANDFUL, cover_with
from geonet.solvers.searching.game import Evasion, Game, Route

MOST_LISTED = 400_000
MOST_REDUCED = 5_000  # Comparing more columns than this takes longer than it saves.
EVASIONS_PER_ROUND = 30
COLUMNS_PER_ROUND = 20


def list_routes(game: Game) -> list[Ints] | None:
    """A table of all routes for each period, or None if there are too many."""
    moves = game.moves
    if game.rules.problem == "hide-and-seek" and game.n > 1:  # Standing still shows nothing new.
        moves = sparse.csr_array(moves > sparse.eye_array(game.n))
    walks, tables = np.flatnonzero(game.starts)[:, None].astype(np.int32), []
    for length in range(1, max(game.rules.periods) + 1):
        if length > 1:
            if np.diff(moves.indptr)[walks[:, -1]].sum() * max(1, length / 8) > MOST_LISTED:
                return None
            walk, there = moves[walks[:, -1]].nonzero()
            walks = np.column_stack([walks[walk], there])
        if length in game.rules.periods:
            tables.append(
                walks[game.moves[walks[:, -1], walks[:, 0]] > 0] if game.rules.circuits else walks
            )
    return tables


class _Master:
    def __init__(self, game: Game, tables: list[Ints]) -> None:
        self._seen_from, self.tables = game.seen_from.toarray() > 0, tables
        self.evasions: list[Evasion] = []
        self.catches = np.zeros((0, sum(map(len, tables))), np.bool_)

    def _caught(self, evasion: Evasion, table: Ints) -> Mask:
        period = table.shape[1]
        viewers = np.zeros((period, len(self._seen_from)), np.bool_)
        np.logical_or.at(viewers, evasion.times % period, self._seen_from[evasion.vertices])
        return np.asarray(viewers[np.arange(period), table].any(axis=1))

    def add_rows(self, evasions: list[Evasion]) -> None:
        rows = [
            np.concatenate([self._caught(evasion, table) for table in self.tables])
            for evasion in evasions
        ]
        self.evasions, self.catches = self.evasions + evasions, np.vstack([self.catches, *rows])

    def add_column(self, route: Route) -> None:
        self.tables.append(np.array([route]))
        column = [self._caught(evasion, self.tables[-1]) for evasion in self.evasions]
        self.catches = np.hstack([self.catches, np.array(column)])

    def route(self, column: int) -> Route:
        for table in self.tables:
            if column < len(table):
                break
            column -= len(table)
        return tuple(table[column].tolist())

    def model(self, columns: Ints) -> LinearProgram:
        model = LinearProgram(
            np.ones(len(columns)), np.zeros(len(columns)), np.full(len(columns), 2.0)
        )
        model.add(Constraints(sparse.csr_array(self.catches[:, columns], dtype=float), 1.0))
        return model

    def worth(self, dual: Floats) -> Floats:
        total = np.zeros(self.catches.shape[1])
        for row in np.flatnonzero(dual):
            total += dual[row] * self.catches[row]
        return total


def branch_cut_price(
    game: Game, listed: list[Ints] | None, routes: list[Route], lower: int, clock: Clock
) -> tuple[list[Route], int]:
    master = _Master(game, listed or [np.array([route]) for route in routes])
    master.add_rows([game.staying(vertex) for vertex in np.flatnonzero(game.targets).tolist()])
    pool = np.empty(0, int)
    while not clock.should_stop(len(routes), lower):
        pool = np.union1d(pool, master.catches.argmax(axis=1))
        if (relaxed := master.model(pool).relax(clock)) is None:
            break
        worth = master.worth(relaxed.dual)
        most = worth.max()
        entering = np.argsort(-worth)[: COLUMNS_PER_ROUND * (most > 1 + 1e-6)]
        if proved_cap := not listed and not len(entering):
            priced, most = price_on_network(game, master.evasions, relaxed.dual, clock.part(0.3))
            if priced is not None:
                master.add_column(priced)
                entering = np.flatnonzero(master.worth(relaxed.dual) > 1 + 1e-6)
        if listed or proved_cap:
            # Scaled down until no route catches more than 1, the duals are a bound (Farley).
            lower = max(lower, int(np.ceil(relaxed.dual.sum() / max(most, 1) - 1e-6)))
        if len(entering := np.setdiff1d(entering, pool).astype(int)):
            pool = np.union1d(pool, entering)
            continue
        if lower >= len(routes):
            break
        room = len(routes) - 1 - relaxed.dual.sum() / max(most, 1) + 1e-6
        hopeful = np.flatnonzero(1 - worth / max(most, 1) <= room) if listed else pool
        chosen, bound = _smaller_cover(master, hopeful, len(routes), clock)
        if listed:
            lower = int(max(lower, min(bound, len(routes))))
        if chosen is None or len(chosen) >= len(routes):
            break
        found = [master.route(column) for column in chosen]
        if escapes := game.evasions(found, EVASIONS_PER_ROUND, clock.random):
            master.add_rows(escapes)
        else:
            routes = found
    return routes, lower


def _smaller_cover(
    master: _Master, columns: Ints, upper: int, clock: Clock
) -> tuple[Ints | None, float]:
    """Fewer than `upper` of `columns` that catch every known evasion, and a bound on how few."""
    catches = master.catches[:, columns]
    if not catches.any(axis=1).all():
        return None, np.inf
    distinct = np.unique(np.packbits(catches, axis=0), axis=1, return_index=True)[1]
    columns, matrix = columns[distinct], sparse.csr_array(catches[:, distinct], dtype=float)
    rows, left, taken = np.arange(len(catches)), np.arange(len(columns)), columns[:0]
    if len(columns) < MOST_REDUCED:
        rows, left, taken = reduce_cover(
            matrix, np.ones(len(columns)), np.zeros(len(columns), bool), clock
        )
    spare = upper - 1 - len(taken)
    if not len(rows) or spare < 1:
        return None if len(rows) else columns[taken], len(taken) + bool(len(rows))
    rest = matrix[rows][:, left]
    if spare <= HANDFUL and (rest.sum(axis=1).min() + 1) ** spare < 1e10:
        chosen, finished = cover_with(rest.toarray() > 0, spare, clock)
        return (
            (None, upper * finished)
            if chosen is None
            else (columns[np.append(taken, left[chosen])], 0)
        )
    model = LinearProgram(np.ones(len(left)), np.zeros(len(left)), np.ones(len(left)), len(taken))
    model.add(Constraints(rest, 1.0))
    x, bound = model.solve_binary(clock, 0.0)
    return None if x is None else columns[np.append(taken, left[x > 0])], np.ceil(bound - 1e-6)
