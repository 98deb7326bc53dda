"""Every tree of a tiny problem, so that each can be priced."""

from collections.abc import Callable, Iterator

import numpy as np

from geonet.solvers.model.evaluation import Design
from geonet.solvers.model.problem import ROOT, Problem

MOST_CUSTOMERS, MOST_TREES, MOST_STEPS = 6, 1_500, 50_000


class _TooManyError(Exception):
    pass


def every_tree(problem: Problem, too_dear: Callable[[float], bool]) -> list[Design] | None:
    """None if there are too many. One is passed over if its digging alone is `too_dear`."""
    if problem.has_sites or len(problem.kept) or len(problem.homes_at) > MOST_CUSTOMERS:
        return None
    arcs, required, steps = problem.arcs, problem.customers.required, iter(range(MOST_STEPS))
    tails, start = arcs.tail.tolist(), arcs.in_start.tolist()
    base = (arcs.base + arcs.length * problem.tariff.rate.min()).clip(0).tolist()

    def joined(
        vertex: int, tree: dict[int, int], cost: float
    ) -> Iterator[tuple[dict[int, int], float]]:
        """The tree with each way from it to `vertex`. A tree has the arc into each of its vertices."""
        waiting: list[tuple[int, dict[int, int], float]] = [(vertex, {}, cost)]
        while waiting:
            if next(steps, None) is None:
                raise _TooManyError
            at, way, spent = waiting.pop()
            if at == ROOT or at in tree:
                yield tree | way, spent
            elif at not in way:
                onward = (
                    (tails[arc], way | {at: arc}, spent + base[arc])
                    for arc in range(start[at], start[at + 1])
                )
                waiting += [own for own in onward if not too_dear(own[2])]

    trees: list[tuple[dict[int, int], float]] = [({}, problem.sunk)]
    try:
        for vertex in problem.homes_at.tolist():
            without = [] if required[vertex] else trees
            trees = [*without, *(own for tree in trees for own in joined(vertex, *tree))]
            if len(trees) > MOST_TREES:
                return None
    except _TooManyError:
        return None
    return [Design(np.array(list(tree.values()), np.int32)) for tree, _ in trees]
