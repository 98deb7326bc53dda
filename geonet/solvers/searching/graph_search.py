"""Hide-and-seek, pursuit and the two patrols, on a graph of any size and in any number of parts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from geonet.arrays import Mask
from geonet.errors import InfeasibleError, InputError
from geonet.input_sizes import check_size
from geonet.solvers.core.graph import Graph, groups_of
from geonet.solvers.core.limits import Clock, check_method
from geonet.solvers.core.result import Result
from geonet.solvers.searching.bounds import counting_bound, hops_from
from geonet.solvers.searching.branch_cut_price import branch_cut_price, list_routes
from geonet.solvers.searching.constraint_model import solve_by_constraints
from geonet.solvers.searching.game import LONGEST_CYCLE, Game, GameRules, Route, waiting_until
from geonet.solvers.searching.guards import stand_guard, there_and_back
from geonet.solvers.searching.simulation import hiding_places, is_walk
from geonet.solvers.searching.sweeps import sweep
from geonet.solvers.searching.teams import sweep_in_teams
from geonet.solvers.searching.thinning import thinned
from geonet.solvers.searching.tours import tour_bound

METHODS = ("auto", "cp-sat", "branch-cut-price", "heuristic")
MOST_VERTEX_STEPS = 20_000_000
MOST_PARTS = 10_000
EXACT_VERTICES = 2_000
EXACT_SIZE = 400_000  # About the literals in an exact model.


def rules_of(problem: str, steps: int | None, period: int | None) -> GameRules:
    rules = GameRules(problem, steps or 0, period or 1)
    if steps is None and problem != "patrol":
        raise InputError(f"{problem} needs --steps T, the steps within which to find anything.")
    if period is None and rules.circuits:
        raise InputError(f"{problem} needs --period K, the most steps in one circuit.")
    return rules._replace(
        steps=0 if problem == "patrol" else rules.steps,
        period=rules.period if rules.circuits else 1,
    )


def check_horizon(rules: GameRules, vertices: int) -> None:
    for option, value in (("--steps", rules.steps), ("--period", rules.period)):
        if value * max(vertices, 100) > MOST_VERTEX_STEPS:
            most = MOST_VERTEX_STEPS // max(vertices, 100)
            raise InputError(
                f"{option} {value:,} on {vertices:,} vertices would exhaust memory. Use at most "
                f"{most:,}, or longer steps."
            )


def solve_graph_search(
    graph: Graph,
    rules: GameRules,
    clock: Clock,
    method: str = METHODS[0],
    sees: sparse.csr_array | None = None,
    depots: Mask | None = None,
) -> Result:
    """The fewest searchers. By default each sees its own vertex and those next to it.

    In a part that has `depots`, every route starts at one. For hide-and-seek, vertices that cannot
    be seen in time are left `uncovered`.
    """
    check_method(method, METHODS)
    check_horizon(rules, graph.n)
    arcs, n = graph.both_ways(), graph.n
    moves = sparse.csr_array(
        (np.ones(len(arcs.tail)), (arcs.tail, arcs.head)), (n, n)
    ) + sparse.eye_array(n)
    moves = sparse.csr_array(moves > 0, dtype=np.float32)
    sees = moves if sees is None else sparse.csr_array(sees > 0, dtype=np.float32)
    piece = graph.components()
    check_size("The network", len(np.unique(piece)), MOST_PARTS, "separate parts")
    tail, head = sees.nonzero()
    if (piece[tail] != piece[head]).any():
        raise InputError(
            "A vertex sees into another part of the graph. Keep visibility within each part."
        )
    parts = sorted(groups_of(piece), key=len)
    routes, bound, uncovered, left = [], 0, [np.empty(0, int)], n
    for part in parts:
        starts = (
            depots[part] if depots is not None and depots[part].any() else np.ones(len(part), bool)
        )
        game = Game(
            rules, moves[part][:, part], sees[part][:, part], starts, np.ones(len(part), bool)
        )
        game.targets = (
            game.seen_from @ (hops_from(game, np.flatnonzero(starts)).distance <= rules.outward) > 0
        )
        if not game.targets.all() and rules.problem != "hide-and-seek":
            raise InfeasibleError(
                f"{(~game.targets).sum():,} places can never be seen, so an intruder could "
                "wait there. Allow more steps, add depots, or widen the range."
            )
        share = clock.part(len(part) / left, clock.gap, loud=len(parts) == 1)
        found, lower = _solve_part(game, share, method) if game.targets.any() else ([], 0)
        routes += [tuple(part[list(route)].tolist()) for route in found]
        uncovered.append(part[~game.targets])
        bound, left = bound + lower, left - len(part)
    answer = {"routes": tuple(routes), "uncovered": np.sort(np.concatenate(uncovered))}
    return clock.result(len(routes), bound, exact=method != "heuristic", **answer)


def _solve_part(game: Game, clock: Clock, method: str) -> tuple[list[Route], int]:
    rules = game.rules
    routes = stand_guard(game, clock.part(0.15))
    lower = counting_bound(game, len(routes), clock.part(0.05)) if len(routes) > 1 else 1
    if lower < len(routes):
        lower = max(lower, tour_bound(game, len(routes), clock.part(0.2)))
    if lower < len(routes) and rules.problem == "hide-and-seek":
        routes = min(routes, sweep(game, lower, clock.part(0.8, clock.gap, loud=True)), key=len)
    elif lower < len(routes) and (game.starts.all() or not rules.circuits):
        routes = _pursued(game, routes, lower, clock.part(0.9, clock.gap, loud=True))
    if not rules.circuits:
        routes = [waiting_until(route, rules.steps) for route in routes]
    if not _confirmed(game, routes):
        raise InfeasibleError(
            "No circuits from the depots were found that catch an intruder in time. "
            "Raise --steps to the period or more, or add depots."
        )
    if method == "heuristic" or lower >= len(routes):
        return routes, lower
    if _fits(game, len(routes)):
        routes, lower = _exact(game, routes, lower, clock, method)
    elif _fits(in_step := replace(game, rules=rules._replace(in_step=True)), len(routes)):
        routes, _ = _exact(in_step, routes, lower, clock, "cp-sat")  # Its bound leaves answers out.
    else:
        return routes, lower
    if not _confirmed(game, routes):
        raise AssertionError("The simulation rejects the solver's routes.")
    return routes, lower


def _pursued(game: Game, guards: list[Route], lower: int, clock: Clock) -> list[Route]:
    """A patrol makes the same sweep again and again, there and back."""
    rules, steps = game.rules, min(game.rules.outward, 2 * game.n)
    if rules.problem == "timed-patrol":  # An intruder may come just as a sweep has begun.
        steps = min(steps, (rules.steps + 1) // 3)
    routes = sweep_in_teams(
        game, [waiting_until(guard, steps) for guard in guards], clock.part(0.5)
    )
    routes = thinned(game, routes, lower, clock.part(0.9, clock.gap, loud=True))
    return list(map(there_and_back, routes)) if rules.circuits else routes


def _fits(game: Game, searchers: int) -> bool:
    rules = game.rules
    layers = rules.cycle * (rules.steps + 1) if rules.problem == "timed-patrol" else rules.cycle
    size = game.sees.nnz * (searchers * rules.cycle * len(rules.periods) + layers)
    return size <= EXACT_SIZE and rules.cycle <= LONGEST_CYCLE and game.n <= EXACT_VERTICES


def _exact(
    game: Game, routes: list[Route], lower: int, clock: Clock, method: str
) -> tuple[list[Route], int]:
    # Measured: a list of routes wins where rows are few, and CP-SAT wherever time matters.
    few_rows = game.rules.problem in ("hide-and-seek", "patrol")
    by_list = method == "branch-cut-price" or (method == "auto" and few_rows)
    listed = list_routes(game) if by_list else None
    if listed or method == "branch-cut-price":
        return branch_cut_price(game, listed, routes, lower, clock)
    return solve_by_constraints(game, routes, lower, clock)


def _confirmed(game: Game, routes: list[Route]) -> bool:
    near, sight = (dict(enumerate(matrix.tolil().rows)) for matrix in (game.moves, game.sees))
    rules = game.rules
    legal = all(
        game.starts[route[0]]
        and len(route) <= rules.periods[0]
        and is_walk(near, route, rules.circuits)
        for route in routes
    )
    return (
        legal
        and not game.targets[
            list(hiding_places(rules.problem, near, sight, routes, rules.steps))
        ].any()
    )
