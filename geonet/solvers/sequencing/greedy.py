"""The densest subtree, the greedy order built on it, and a bound for large graphs."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.sequencing.instance import ROOT, Order, SequencingInstance
from geonet.solvers.trees.tradeoff import Point, Tradeoff

PRICES = 24


def _tradeoff(graph: Graph, weight: Floats) -> Tradeoff:
    return Tradeoff(graph.both_ways(), weight, np.zeros(graph.n, np.bool_), ROOT)


def densest_subtree(graph: Graph, weight: Floats, clock: Clock) -> Ints:
    """The edges of the rooted subtree with the most weight per length, by Newton's method."""
    problem = _tradeoff(graph, weight)

    def densest_rung(tree: Ints | None) -> Point:
        ladder = problem.ladder(tree)
        price = np.where(ladder.gain > 0, ladder.cost / np.maximum(ladder.gain, 1e-300), np.inf)
        return problem.point(ladder.rung(int(price.argmin())))

    best = densest_rung(None)
    while best.cost > 0 and not clock.expired:
        price = best.cost / best.gain * (1 - 1e-9)
        found = problem.solve(price, clock, lambda value, ceiling: value > ceiling / 2 > 0).point
        if not price * found.gain > found.cost:
            break
        best = densest_rung(found.tree)
    return problem.result(clock, best, 0, 0).edges % len(graph.cost)


def greedy(instance: SequencingInstance, clock: Clock) -> Order:
    """Build the densest subtree, merge it into the root, and repeat.

    With exact subtrees this is within 4 times the optimum, which betters the paper's 8. If time
    runs out, shortest paths finish the tree.
    """
    graph, weight = instance.graph, instance.weight.copy()
    label, built = np.arange(graph.n), np.empty(0, int)
    while weight.any() and not clock.expired:
        edges = densest_subtree(
            Graph.of(graph.n, label[graph.tail], label[graph.head], graph.cost), weight, clock
        )
        reached = np.append(graph.tail[edges], graph.head[edges])
        label[reached] = weight[reached] = ROOT
        built = np.append(built, edges)
    rest = shortest_paths(graph.adjacency(), graph.cost, np.flatnonzero(label == ROOT))
    return instance.best_on(np.append(built, rest.edge[rest.edge >= 0]))


def envelope_bound(instance: SequencingInstance, order: Order, clock: Clock) -> float:
    """The cost is the area under the weight still unreached, against the length built.

    No length reaches more than lies within that distance, nor more than the best tree of that
    length. Prize-collecting bounds at a range of prices cap the second.
    """
    graph, weight = instance.graph, instance.weight
    distance = shortest_paths(graph.adjacency(), graph.cost, [ROOT]).distance
    built = np.append(0, np.cumsum(graph.cost[order.edges]))
    gained = np.append(0, np.cumsum(weight[order.vertices]))
    steps = np.unique(
        np.concatenate([np.linspace(0, built[-1], 4000), distance[distance < built[-1]]])
    )
    by_distance = np.argsort(distance)
    within = np.append(0, np.cumsum(weight[by_distance]))
    # On each step, take the most that its far end allows.
    most = within[np.searchsorted(distance[by_distance], steps[1:])]
    marks = np.unique(np.searchsorted(built, np.linspace(0, built[-1], PRICES + 1)))
    rises = np.diff(gained[marks])
    prices = np.unique(np.diff(built[marks])[rises > 0] / rises[rises > 0])
    problem = _tradeoff(graph, weight)
    for price in clock.random.permutation(prices[prices > 0]):
        if not clock.expired:
            solved = problem.solve(
                price, clock.part(0.3), lambda value, ceiling: ceiling - value < 1e-3 * built[-1]
            )
            most = np.minimum(most, (solved.ceiling + steps[1:]) / price)
    return float(np.diff(steps) @ np.maximum(weight.sum() - most, 0))
