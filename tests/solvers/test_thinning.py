import numba
import numpy as np
import pytest
from scipy import sparse

from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.searching import clearing
from geonet.solvers.searching.bounds import hops_from
from geonet.solvers.searching.game import Game, GameRules, route_to, waiting_until
from geonet.solvers.searching.simulation import hiding_places, is_walk
from geonet.solvers.searching.thinning import thinned

from .brute import clock, random_graph


@numba.njit
def retime(ground, state, vertex):
    return clearing.retime(ground, state, vertex), clearing.lapses(ground, state, vertex)


def game_on(graph, steps, sees=None, starts=None):
    moves = np.eye(graph.n, dtype=np.float32)
    moves[graph.tail, graph.head] = moves[graph.head, graph.tail] = 1
    sees = moves if sees is None else sees.astype(np.float32)
    everywhere = np.ones(graph.n, bool)
    starts = everywhere if starts is None else starts
    return Game(
        GameRules("pursuit", steps), *map(sparse.csr_array, (moves, sees)), starts, everywhere
    )


def random_game(random, n, steps):
    graph = random_graph(random, n, int(random.integers(4)), connected=True)
    sees = np.eye(n, dtype=bool) | (random.random((n, n)) < 1.5 / n)
    starts = np.arange(n) < random.choice([2, n])
    return game_on(graph, steps, sees if random.random() < 0.5 else None, starts)


def guards(game):
    home = hops_from(game, np.flatnonzero(game.starts))
    return [waiting_until(route_to(home, v), game.rules.steps) for v in range(game.n)]


def rows(matrix):
    return dict(enumerate(matrix.tolil().rows))


@pytest.mark.parametrize("steps", [0, 5, 31, 32, 70])
def test_lapses_are_the_unseen_steps_until_the_last_neighbour_is_cleared(steps):
    for random in map(np.random.default_rng, range(10)):
        game = random_game(random, 9, steps)
        near, sight = rows(game.moves), rows(game.sees)
        team = indices(random.integers(9, size=(2, steps + 1)))
        cleared = indices(random.integers(steps + 1, size=9))
        state = clearing.watching(game, team, cleared, random.uniform(1, 3, 9))
        unseen = [
            [not any(v in sight[post] for post in posts) for posts in team.T] for v in range(9)
        ]
        for vertex in random.permutation(9):
            before = by_definition(unseen, near, state.cleared)
            saved, left = retime(game.ground, state, vertex)
            after = by_definition(unseen, near, state.cleared)
            assert saved == pytest.approx((before - after) @ state.weight) and saved >= 0
            assert left == after[vertex]


def by_definition(unseen, near, cleared):
    return np.array([sum(unseen[v][cleared[v] : cleared[near[v]].max() + 1]) for v in near])


@pytest.mark.parametrize("steps", [14, 33, 70])
def test_the_fewer_searchers_still_walk_from_depots_and_leave_no_hiding_place(steps):
    for seed in range(steps, steps + 4):
        game = random_game(np.random.default_rng(seed), 14, steps)
        routes, near = thinned(game, guards(game), 1, clock(seed=seed)), rows(game.moves)
        assert len(routes) <= 5
        assert all(game.starts[route[0]] and is_walk(near, route, False) for route in routes)
        assert not hiding_places("pursuit", near, rows(game.sees), routes, steps)


def test_a_path_is_swept_by_as_few_as_could_see_it():
    game = game_on(Graph.of(60, range(59), range(1, 60), np.ones(59)), 18)
    assert len(thinned(game, guards(game), 1, clock())) == 3  # Each sees at most 21 vertices.
