"""The tree of greatest return: gain / (fixed cost + cost) (Ljubić, equation 4.4)."""

import numpy as np

from geonet.arrays import Ints
from geonet.errors import InputError
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result
from geonet.solvers.trees.instance import TreeInstance
from geonet.solvers.trees.tradeoff import Point, Tradeoff


def check_fixed_cost(fixed_cost: float) -> None:
    if not fixed_cost > 0:
        raise InputError(
            "Return on investment needs a --fixed-cost above 0, such as the cost of the plant. "
            "Without one, the best ratio is that of the one best customer, and building "
            "nothing is 0/0."
        )


def solve_fractional(problem: Tradeoff, fixed_cost: float, clock: Clock) -> Result:
    """Newton's method: a ratio can be beaten just when gain / ratio - cost can exceed fixed_cost."""
    check_fixed_cost(fixed_cost)

    def ratio(point: Point) -> float:
        return point.gain / (fixed_cost + point.cost)

    def best_rung(tree: Ints | None) -> Point:
        ladder = problem.ladder(tree)
        ratios = (ladder.gain / (fixed_cost + ladder.cost))[ladder.least :]
        return problem.trimmed(ladder.rung(ladder.least + int(ratios.argmax())))

    def enough(value: float, ceiling: float) -> bool:
        clock.report(ratio(best), bound)
        return ceiling <= fixed_cost or value - fixed_cost * (1 + 1e-9) > ceiling - value

    best = best_rung(None)
    if ratio(best) == 0 or _is_tree(problem.instance):
        return problem.result(clock, best, ratio(best), ratio(best))
    bound = problem.gain.sum() / fixed_cost
    while not clock.should_stop(ratio(best), bound):
        # Aiming a little above the best ratio proves the gap without closing the subproblem's own.
        aim = ratio(best) / (1 - 0.9 * clock.gap)

        priced = problem.solve(1 / aim, clock, enough, best.tree)
        bound = min(bound, aim * max(1, priced.ceiling / fixed_cost))
        found = max(best_rung(priced.point.tree), priced.point, key=ratio)
        if ratio(found) > ratio(best) * (1 + 1e-12):
            best = found
        else:
            bound = min(bound, aim) if priced.slack == 0 else bound
            break
    return problem.result(clock, best, ratio(best), max(bound, ratio(best)))


def _is_tree(instance: TreeInstance) -> bool:
    """Whether there is only one way to each vertex, so that a ladder holds the best subtree."""
    tail, head = instance.tail.astype(np.int64), instance.head
    pairs = np.unique(np.minimum(tail, head) * instance.n + np.maximum(tail, head))
    edges = Graph.of(instance.n, pairs // instance.n, pairs % instance.n, np.zeros(len(pairs)))
    return len(edges.spanning_forest()) == len(pairs)
