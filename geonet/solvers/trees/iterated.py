"""Iterated local search over which optional vertices to take (Ritt and Pereira).

Their modified Edmonds algorithm grows only the strong components that lead to a wanted vertex,
which is the dual ascent with those vertices required. Flipping a vertex is also the vertex
inclusion and exclusion move of Rehfeldt and Koch.
"""

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.core.limits import Clock, Stop
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.trees.ascent import ascend
from geonet.solvers.trees.connectivity import reachable
from geonet.solvers.trees.heuristics import follow_dual, grow, improve, respan
from geonet.solvers.trees.instance import TreeInstance, arcs_of, members
from geonet.solvers.trees.reductions import Reduced

PATIENCE = 20
FLIPS_TRIED = 15
WARINESS = 200  # A tree worse by the share r is accepted with probability exp(-WARINESS * r).


def modified_edmonds(instance: TreeInstance, wanted: Mask, clock: Clock) -> Ints:
    """A tree that spans `wanted`, and other vertices only where they are needed or pay."""
    wanted = wanted | (instance.prize == np.inf)
    dual = ascend(instance._replace(prize=np.where(wanted, np.inf, 0)), clock)
    tree = grow(instance, instance.cost + 1000 * dual.cost, wanted)
    return improve(instance, respan(instance, members(tree) | wanted), clock, rounds=1)


def iterated_local_search(
    instance: TreeInstance,
    clock: Clock,
    tolerance: Tolerance,
    cutoff: float,
    stop: Stop,
    hint: Mask,
) -> tuple[Ints, float, float]:
    """An engine method. The bound is the dual ascent's."""
    dual = ascend(instance, clock)
    start = follow_dual(instance, dual, clock)
    bound = tolerance.round_up(dual.bound)
    arcs, _ = dual.survivors(instance, tolerance.threshold(min(cutoff, instance.loss(start))))
    arcs[arcs_of(start)] = True
    state = Reduced(instance, hint)
    state.restrict(arcs)
    small = state.instance
    free = np.flatnonzero(reachable(small) & (small.prize < np.inf))[1:]

    def flipped(tree: Ints, count: int) -> Ints:
        wanted = members(tree)
        wanted[clock.random.choice(free, count, replace=False)] ^= True
        return modified_edmonds(small, wanted, clock)

    best = current = respan(small, members(start))
    idle = 0
    while len(free) and idle < PATIENCE and not stop(small.loss(best), bound):
        if bound >= tolerance.threshold(min(cutoff, small.loss(best))):
            break
        tree = flipped(current, 1 + int(len(free) * clock.random.uniform(0.02, 0.1)))
        for _ in range(FLIPS_TRIED):
            if not clock.expired:
                tree = min(tree, flipped(tree, 1), key=small.loss)
        worse_by = small.loss(tree) - small.loss(current)
        if WARINESS * worse_by <= clock.random.exponential() * small.loss(current):
            current = tree
        idle = 0 if small.loss(tree) < small.loss(best) else idle + 1
        best = min(best, tree, key=small.loss)
    loss = small.loss(best)
    proved = bound >= tolerance.threshold(min(cutoff, loss))
    return state.lift(best), loss, min(cutoff, loss) if proved else bound
