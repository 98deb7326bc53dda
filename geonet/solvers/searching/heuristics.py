"""Valid routes for networks of any size."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices
from geonet.solvers.core.jit import helper, kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.mip import Model, Rows
from geonet.solvers.core.set_cover import Incidence, greedy_cover, reduce_cover
from geonet.solvers.searching.bounds import hops_from
from geonet.solvers.searching.game import Game, Route

LOOK_AHEAD = 12  # Vertices with something new to see that a walk weighs before it moves.
PATIENCE = 1500
BEAM = 6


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
        model = Model(ones, 0 * ones, ones)
        model.add(Rows(rest, 1.0))
        exact, _ = model.solve_binary(clock, 0.01)
        chosen = (
            np.flatnonzero(exact) if exact is not None and exact.sum() < len(chosen) else chosen
        )
    return posts[np.append(taken, columns[chosen])]


def stand_guard(game: Game, clock: Clock) -> list[Route]:
    """Everyone walks to a post of a dominating set, and all are there at once."""
    rules, paths = game.rules, hops_from(game, np.flatnonzero(game.starts))
    routes = []
    for post in dominating_posts(game, paths.distance <= rules.outward, clock):
        way = [int(post)]
        while paths.previous[way[-1]] >= 0:
            way.append(int(paths.previous[way[-1]]))
        routes.append(tuple(way[::-1]))
    reach = max(map(len, routes)) - 1
    routes = [route + route[-1:] * (reach + 1 - len(route)) for route in routes]
    return [there_and_back(route) for route in routes] if rules.circuits else routes


def there_and_back(route: Route) -> Route:
    return route + route[-2:0:-1]


class _Ground(NamedTuple):
    move_start: Ints
    move: Ints
    sight_start: Ints
    sight: Ints


def sweep(game: Game, enough: int, clock: Clock) -> list[Route]:
    """Hide-and-seek: cover the furthest vertex left with a greedy walk, and repeat.

    Then a few neighbouring walks at a time are drawn afresh, and kept if they are no more, and no
    less uneven: that starves the weakest walk until it can go.
    """
    random, steps = clock.random, min(game.rules.steps, 2 * game.n)
    ground = _Ground(
        *map(indices, (game.moves.indptr, game.moves.indices, game.sees.indptr, game.sees.indices))
    )
    home = hops_from(game, np.flatnonzero(game.starts))
    scratch = np.zeros((3, game.n), np.int32), np.zeros(game.n)

    def cover(left: Mask, origin: int) -> list[tuple[Route, Ints]]:
        depth = hops_from(game, np.array([origin])).distance
        pull = random.uniform(1, 12) / (
            steps + 3
        )  # What is left far out would need a walk of its own.
        worth, walks = left * np.exp(np.maximum(pull * (depth - depth.max()), -600)), []
        worth *= random.uniform(1, 1.05, game.n)
        for vertex in np.flatnonzero(left)[np.argsort(-depth[left], kind="stable")]:
            if worth[vertex] > 0:
                viewers = game.seen_from.indices[
                    game.seen_from.indptr[vertex] : game.seen_from.indptr[vertex + 1]
                ]
                way = [int(viewers[np.lexsort((depth[viewers], home.distance[viewers]))[0]])]
                while home.previous[way[-1]] >= 0:
                    way.append(int(home.previous[way[-1]]))
                route = indices(way[::-1] + way[:1] * (steps + 1 - len(way)))
                _walk_on(ground, worth, route, len(way), *scratch)
                walks.append((tuple(route.tolist()), np.unique(game.sees[route].indices)))
        return walks

    walks = cover(game.targets, int(hops_from(game, np.zeros(1, int)).distance.argmax()))
    idle = 0
    while idle < min(PATIENCE, 20 * game.n) and not clock.should_stop(len(walks), enough):
        times = np.bincount(np.concatenate([seen for _, seen in walks]), minlength=game.n)
        own = np.array([(times[seen] == 1).sum() for _, seen in walks])
        weak = walks[min(random.integers(len(walks), size=2), key=own.__getitem__)][0]
        distance = hops_from(game, np.array(weak)).distance
        apart = np.array([distance[seen].min() for _, seen in walks]) + 3 * random.random(
            len(walks)
        )
        freed = np.argsort(apart)[: random.integers(2, 6)]
        seen_by_freed = np.bincount(
            np.concatenate([walks[at][1] for at in freed]), minlength=game.n
        )
        left = game.targets & (times == seen_by_freed)
        new = cover(left, int(random.choice(np.flatnonzero(seen_by_freed))))
        idle = 0 if len(new) < len(freed) else idle + 1
        if len(new) <= len(freed):
            times -= seen_by_freed
            for _, seen in new:
                times[seen] += 1
            weakest = min(((times[seen] == 1).sum() for _, seen in new), default=0)
            if len(new) < len(freed) or weakest <= own[freed].min() + random.exponential(2):
                walks = [walk for at, walk in enumerate(walks) if at not in freed] + new
    return [route for route, _ in walks]


@helper
def _look(ground: _Ground, worth: Floats, vertex: int, collect: bool) -> float:
    total = 0.0
    for at in range(ground.sight_start[vertex], ground.sight_start[vertex + 1]):
        total += worth[ground.sight[at]]
        if collect:
            worth[ground.sight[at]] = 0
    return total


@kernel
def _walk_on(
    ground: _Ground, worth: Floats, route: Ints, done: int, scratch: Ints, gain: Floats
) -> None:
    """Fill `route` after its first `done` vertices, heading each time for the most worth per step."""
    queue, previous, hops = scratch[0], scratch[1], scratch[2]
    for at in range(done):
        _look(ground, worth, route[at], True)
    while done < len(route):
        here = queue[0] = route[done - 1]
        hops[here], size, scanned, found, best, best_rate = 1, 1, 0, 0, here, 0.0
        while scanned < size and found < LOOK_AHEAD and done + hops[queue[scanned]] <= len(route):
            vertex = queue[scanned]
            scanned += 1
            for at in range(ground.move_start[vertex], ground.move_start[vertex + 1]):
                other = ground.move[at]
                if hops[other] == 0:
                    hops[other], previous[other], queue[size] = hops[vertex] + 1, vertex, other
                    size += 1
                    gain[other] = _look(ground, worth, other, False)
                    found += gain[other] > 0
                    if gain[other] / hops[vertex] ** 2 > best_rate:
                        best, best_rate = other, gain[other] / hops[vertex] ** 2
        length = hops[best] - 1
        for at in range(size):
            hops[queue[at]] = 0
        if length == 0:
            for at in range(done, len(route)):
                route[at] = here
            return
        for at in range(done + length - 1, done - 1, -1):
            route[at] = best
            _look(ground, worth, best, True)
            best = previous[best]
        done += length


def relieve_guards(game: Game, posts: list[int], clock: Clock) -> list[Route]:
    """Let one searcher take over from several standing guards, where those around seal the area off."""
    rules = game.rules
    steps = rules.outward
    if rules.problem == "timed-patrol":
        steps = min(
            steps, (rules.steps + 1) // 3
        )  # An intruder may come just as a sweep has begun.
    near = [
        set(game.moves.indices[a:b].tolist())
        for a, b in zip(game.moves.indptr, game.moves.indptr[1:], strict=False)
    ]
    sight = [
        set(game.sees.indices[a:b].tolist())
        for a, b in zip(game.sees.indptr, game.sees.indptr[1:], strict=False)
    ]
    watchers: list[set[int]] = [set() for _ in range(game.n)]
    for post in posts:
        for vertex in sight[post]:
            watchers[vertex].add(post)

    def area_of(group: set[int]) -> frozenset[int]:
        return frozenset(
            vertex for post in group for vertex in sight[post] if watchers[vertex] <= group
        )

    def around(area: frozenset[int]) -> set[int]:
        return {
            post for vertex in area for other in near[vertex] - area for post in watchers[other]
        }

    def clearing(area: frozenset[int]) -> Route | None:
        beam: list[tuple[frozenset[int], Route]] = [
            (area - sight[start], (start,)) for start in sorted({v for u in area for v in near[u]})
        ]
        seen: set[tuple[frozenset[int], int]] = set()
        for _ in range(steps + 1):
            beam = sorted(beam, key=lambda state: len(state[0]))[: BEAM if len(seen) else 4 * BEAM]
            if not beam or not beam[0][0]:
                return beam[0][1] if beam else None
            following = []
            for places, route in beam:
                spread = area & {other for vertex in places for other in near[vertex]}
                for there in sorted(near[route[-1]]):
                    if (state := (spread - sight[there], there)) not in seen:
                        seen.add(state)
                        following.append((state[0], (*route, there)))
            beam = following
        return None

    free, routes, standing = set(posts), [], set(posts)
    depth = hops_from(game, np.array(posts[:1])).distance
    for first in sorted(posts, key=lambda post: -depth[post]):
        if first not in free or clock.expired:
            continue
        group, route = {first}, None
        refused: set[int] = set()
        while (options := (around(area_of(group)) & free) - group - refused) and not clock.expired:
            # The guard that would leave the fewest others tied down around the area.
            post = min(
                sorted(options), key=lambda post: len(around(area_of(group | {post})) & free)
            )
            if wider := clearing(area_of(group | {post})):
                group, route = group | {post}, wider
            else:
                refused.add(post)
        if route:
            free -= group | around(area_of(group))
            standing -= group
            for post in group:
                for vertex in sight[post]:
                    watchers[vertex].discard(post)
            routes.append(route)
    if rules.circuits and routes:
        longest = max(map(len, routes))
        routes = [there_and_back(route + route[-1:] * (longest - len(route))) for route in routes]
    return routes + [(post,) for post in sorted(standing)]
