"""Valid routes for networks of any size: guards who stand and see everything."""

import numpy as np
from scipy import sparse

from geonet.arrays import Ints, Mask
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.linear import Constraints, LinearProgram
from geonet.solvers.core.set_cover import Incidence, greedy_cover, reduce_cover
from geonet.solvers.searching.bounds import hops_from
from geonet.solvers.searching.game import Game, Route, route_to, waiting_until


def dominating_posts(game: Game, allowed: Mask, clock: Clock) -> Ints:
    """Few `allowed` vertices from which all targets are seen."""
    posts = np.flatnonzero(allowed)
    matrix = sparse.csr_array(game.seen_from[game.targets][:, posts], dtype=float)
    rows, columns, taken = reduce_cover(
        matrix, np.ones(len(posts)), np.zeros(len(posts), bool), clock
    )
    rest, ones = matrix[rows][:, columns], np.ones(len(columns))
    chosen = greedy_cover(Incidence.of(rest), ones, np.argsort(-rest.sum(axis=0), kind="stable"))
    if len(rows) and not clock.expired:
        model = LinearProgram(ones, 0 * ones, ones)
        model.add(Constraints(rest, 1.0))
        exact, _ = model.solve_binary(clock, 0.01)
        chosen = (
            np.flatnonzero(exact) if exact is not None and exact.sum() < len(chosen) else chosen
        )
    return posts[np.append(taken, columns[chosen])]


def stand_guard(game: Game, clock: Clock) -> list[Route]:
    """Everyone walks to a post of a dominating set, and all are there at once."""
    rules, paths = game.rules, hops_from(game, np.flatnonzero(game.starts))
    posts = dominating_posts(game, paths.distance <= rules.outward, clock)
    routes = [route_to(paths, post) for post in posts.tolist()]
    reach = max(map(len, routes)) - 1
    routes = [waiting_until(route, reach) for route in routes]
    return [there_and_back(route) for route in routes] if rules.circuits else routes


def there_and_back(route: Route) -> Route:
    return route + route[-2:0:-1]
