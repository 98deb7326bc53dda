"""The maximum-weight connected subgraph (Rehfeldt and Koch)."""

import numpy as np

from geonet.arrays import Floats
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.core.limits import Clock, bound_at, check_method
from geonet.solvers.core.result import Result
from geonet.solvers.trees.engine import METHODS, Engine, rooted_instance
from geonet.solvers.trees.heuristics import improve
from geonet.solvers.trees.subgraph_reductions import (
    beyond_radius_bound,
    drop_replaceable,
    merge_positive,
)


def solve_connected_subgraph(
    graph: Graph, weight: Floats, root: int | None, clock: Clock, method: str = "branch-and-bound"
) -> Result:
    """The heaviest connected set of one or more vertices, holding `root` if there is one.

    The result's edges are a spanning tree of it.
    """
    check_method(method, METHODS)
    if root is None and weight.max() <= 0:
        top = weight.argmax()
        return clock.result(weight[top], weight[top], vertices=np.array([top]))
    # The root is paid for in any case, so it may count as weightless.
    merged, merged_weight, group = merge_positive(
        graph, np.where(np.arange(graph.n) == root, 0, weight)
    )
    top_group = None if root is None else int(group[root])
    merged = drop_replaceable(merged, merged_weight, clock)
    prize = np.maximum(merged_weight, 0)
    if root is None:
        known = _greedy_weight(_as_arcs(merged, merged_weight), prize, clock)
        hopeless = beyond_radius_bound(merged, merged_weight, known)
        merged = merged.only(~(hopeless[merged.tail] | hopeless[merged.head]))
    arcs = _as_arcs(merged, merged_weight)
    total = prize.sum() + (0 if root is None else weight[root])

    def stop(upper: float, lower: float) -> bool:
        return clock.should_stop(total - upper, total - lower)

    outcome = Engine(arcs, prize, clock, stop, METHODS[method]).solve(top_group)
    inside = mask_of(merged.n, outcome.vertices(arcs))[group]
    objective = float(weight[inside].sum())
    return clock.result(
        objective,
        bound_at(objective, -outcome.slack),
        exact=method != "local-search",
        vertices=np.flatnonzero(inside),
        edges=graph.spanning_forest(np.flatnonzero(inside[graph.tail] & inside[graph.head])),
    )


def _as_arcs(graph: Graph, weight: Floats) -> Graph:
    """A negative weight becomes the cost of every arc into its vertex."""
    arcs = graph.both_ways()
    return arcs._replace(cost=np.maximum(-weight[arcs.head], 0))


def _greedy_weight(arcs: Graph, prize: Floats, clock: Clock) -> float:
    """The weight that greedy construction and extension reach from the heaviest vertex."""
    instance, _, _ = rooted_instance(arcs, prize, int(prize.argmax()))
    tree = improve(instance, np.full(arcs.n, -1, np.int32), clock)
    return float(prize.sum() - instance.loss(tree))
