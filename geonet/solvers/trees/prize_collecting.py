"""The prize-collecting Steiner tree: least cost plus prizes left out."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.core.limits import Clock, bound_at, check_method
from geonet.solvers.core.memetic import evolve
from geonet.solvers.core.result import Result
from geonet.solvers.trees import engine
from geonet.solvers.trees.engine import Engine, check_reachable
from geonet.solvers.trees.memetic import TreeOperators
from geonet.solvers.trees.primal_dual import best_subtree, moat_forest
from geonet.solvers.trees.undirected import reduce_undirected

METHODS = (*engine.METHODS, "memetic", "primal-dual")
HEURISTICS = ("local-search", "memetic", "primal-dual")


def solve_prize_collecting(
    graph: Graph, prize: Floats, root: int | None, clock: Clock, method: str = METHODS[0]
) -> Result:
    """The best tree, through `root` if there is one. An infinite prize makes a vertex required.

    `primal-dual` is within twice the optimum. The other heuristics promise only their bound.
    """
    check_method(method, METHODS)
    if root is None and prize.max() == np.inf:
        root = int(prize.argmax())
    anchored = np.where(np.arange(graph.n) == root, np.inf, prize)
    reduced, origin = graph, np.arange(len(graph.cost))[None]
    if method != "primal-dual" and len(graph.cost) > 1.2 * graph.n:  # Sparser graphs fold anyway.
        reduced, origin = reduce_undirected(graph, anchored)
    arcs = reduced.both_ways()
    solver = Engine(arcs, prize, clock, clock.should_stop)
    if method in engine.METHODS:
        solver.method = engine.METHODS[method]
        top, chosen, slack = solver.solve(root)
        edges = chosen % max(1, len(reduced.cost))
        bound = _loss(reduced, prize, top, edges) - slack
    else:
        if root is not None:
            check_reachable(arcs, prize, root)
        bound = solver.quick_bound(root)
        top, edges = _heuristic(reduced, prize, root, clock, method, bound)
        slack = float(bound < solver.tolerance.threshold(_loss(reduced, prize, top, edges)))
    edges = np.unique(origin[:, edges])
    edges = np.sort(graph.spanning_forest(edges[edges >= 0]))
    objective = _loss(graph, prize, top, edges)
    if slack and solver.tolerance.unit and bound >= objective:
        slack = 0
    bound = bound_at(objective, slack and max(objective - bound, np.spacing(objective)))
    vertices = _vertices(graph, top, edges)
    exact = method not in HEURISTICS
    return clock.result(objective, bound, exact=exact, vertices=vertices, edges=edges)


def _vertices(graph: Graph, top: int, edges: Ints) -> Ints:
    return np.unique(np.concatenate([[top], graph.tail[edges], graph.head[edges]]))


def _loss(graph: Graph, prize: Floats, top: int, edges: Ints) -> float:
    inside = mask_of(graph.n, _vertices(graph, top, edges))
    return float(graph.cost[edges].sum() + prize[~inside].sum())


def _heuristic(
    graph: Graph, prize: Floats, root: int | None, clock: Clock, method: str, bound: float
) -> tuple[int, Ints]:
    forest = moat_forest(graph, prize, root)
    if method == "memetic" and prize.any():
        operators = TreeOperators(graph, prize, root, clock.random)
        settings = {"size": 100, "patience": 3000}
        evolved, loss = evolve(
            operators, clock, clock.should_stop, bound, mutation_rate=0.6, **settings
        )
        if loss <= _loss(graph, prize, *best_subtree(graph, forest, prize, root)):
            forest = evolved
    return best_subtree(graph, forest, prize, root)
