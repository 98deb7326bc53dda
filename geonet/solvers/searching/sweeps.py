"""Hide-and-seek on networks of any size, by greedy walks."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices
from geonet.solvers.core.jit import kernel, lean
from geonet.solvers.core.limits import Clock
from geonet.solvers.searching.bounds import hops_from
from geonet.solvers.searching.game import Board, Game, Route, route_to, waiting_until

LOOK_AHEAD = 12  # Vertices with something new to see that a walk weighs before it moves.
PATIENCE = 1500


def sweep(game: Game, enough: int, clock: Clock) -> list[Route]:
    """Hide-and-seek: cover the furthest vertex left with a greedy walk, and repeat.

    Then a few neighbouring walks at a time are drawn afresh, and kept if they are no more, and no
    less uneven: that starves the weakest walk until it can go.
    """
    random, steps = clock.random, min(game.rules.steps, 2 * game.n)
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
                nearest = viewers[np.lexsort((depth[viewers], home.distance[viewers]))[0]]
                way = route_to(home, int(nearest))
                route = indices(waiting_until(way, steps))
                _walk_on(game.ground, worth, route, len(way), *scratch)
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


@lean
def _look(ground: Board, worth: Floats, vertex: int, collect: bool) -> float:
    total = 0.0
    for at in range(ground.sight_start[vertex], ground.sight_start[vertex + 1]):
        total += worth[ground.sight[at]]
        if collect:
            worth[ground.sight[at]] = 0
    return total


@kernel
def _walk_on(
    ground: Board, worth: Floats, route: Ints, done: int, scratch: Ints, gain: Floats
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
