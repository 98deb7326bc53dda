"""The order of building edges with the least sum of weight times length built on arrival."""

import numpy as np

from geonet.arrays import Floats
from geonet.errors import InputError
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.core.limits import Clock, Stop, check_method
from geonet.solvers.core.result import Result
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.sequencing.branch_and_cut import branch_and_cut
from geonet.solvers.sequencing.dynamic import beam_search
from geonet.solvers.sequencing.greedy import envelope_bound, greedy
from geonet.solvers.sequencing.instance import ROOT, Order, SequencingInstance, simplified
from geonet.solvers.sequencing.local_search import local_search
from geonet.solvers.sequencing.relaxation import Charges, relaxations

METHODS = ("dynamic-programming", "branch-and-cut", "local-search", "greedy")
EXACT_VERTICES = 250
KICKS, KICKS_BEFORE_EXACT, KICKS_WHEN_HARD = 90, 10, 200
ROUNDS_PER_BEAM = 5
FIRST_WIDTH, WIDER = 200, 8
MOST_STATES = 60_000_000  # Over all levels, at 8 bytes each.


def solve_expanding_search(
    graph: Graph, weight: Floats, root: int, clock: Clock, method: str = METHODS[0]
) -> Result:
    """The result's edges and vertices are in the order built. On a tree it takes O(n log n)."""
    check_method(method, METHODS)
    instance, vertices, edges = simplified(graph, weight, root)
    simple = instance.graph
    if method == "branch-and-cut" and instance.n > EXACT_VERTICES:
        raise InputError(
            f"--method branch-and-cut takes at most {EXACT_VERTICES} vertices. Use the default."
        )
    best = instance.best_on(simple.spanning_forest())
    bound = best.cost
    if len(simple.cost) >= instance.n and best.cost > 0:
        best, bound = _search(instance, best, clock, method)
    answer = {"vertices": vertices[np.append(ROOT, best.vertices)], "edges": edges[best.edges]}
    return clock.result(best.cost, bound, exact=method in METHODS[:2], **answer)


def _search(
    instance: SequencingInstance, best: Order, clock: Clock, method: str
) -> tuple[Order, float]:
    graph = instance.graph
    tolerance = Tolerance(Tolerance.of(graph.cost).unit * Tolerance.of(instance.weight).unit, 1e-10)

    def stop(upper: float, lower: float) -> bool:
        return clock.should_stop(upper, lower) or lower >= tolerance.threshold(upper)

    def better(other: Order) -> Order:
        return other if other.cost < best.cost else best

    paths = shortest_paths(graph.adjacency(), graph.cost, [ROOT])
    best = better(instance.best_on(paths.edge[1:]))
    exact = method in METHODS[:2] and instance.n <= EXACT_VERTICES
    if not exact:
        best = better(greedy(instance, clock.part(1.0 if method == "greedy" else 0.2)))
    bound = float(instance.weight @ paths.distance)
    if not exact or instance.n > EXACT_VERTICES / 4:
        bound = max(bound, envelope_bound(instance, best, clock.part(0.3)))
    if method != "greedy":
        part = clock.part(0.3 if exact else 1.0)
        patience = KICKS_BEFORE_EXACT if exact else min(KICKS, 4 * instance.n)
        best = local_search(
            instance,
            best,
            bound,
            patience,
            part,
            lambda upper, lower: stop(upper, lower) or part.expired,
        )
    if exact and method == "branch-and-cut" and not stop(best.cost, bound):
        best, bound = branch_and_cut(instance, best, bound, tolerance, clock, stop)
    elif exact and not stop(best.cost, bound):
        best, bound = _by_dynamic_programming(instance, best, bound, tolerance, clock, stop)
    return best, best.cost if bound >= tolerance.threshold(best.cost) else tolerance.round_up(bound)


def _by_dynamic_programming(
    instance: SequencingInstance,
    best: Order,
    bound: float,
    tolerance: Tolerance,
    clock: Clock,
    stop: Stop,
) -> tuple[Order, float]:
    def search(charges: Charges, width: int) -> bool:
        nonlocal best, bound
        order, missed = beam_search(instance, charges, tolerance.threshold(best.cost), width, clock)
        best = (
            best
            if order is None
            else min(best, instance.following(order), key=lambda one: one.cost)
        )
        bound = max(bound, min(missed, best.cost))
        return stop(best.cost, bound)

    # A narrow beam often proves the answer long before the relaxation has settled.
    for round_, (charges, relaxed) in enumerate(relaxations(instance, best.cost, clock.part(0.6))):
        bound = max(bound, relaxed)
        if stop(best.cost, bound) or (
            round_ % ROUNDS_PER_BEAM == 0 and round_ and search(charges, FIRST_WIDTH)
        ):
            return best, bound
    width, widest = FIRST_WIDTH, MOST_STATES // instance.n
    while not search(charges, width) and width < widest:
        if width == FIRST_WIDTH * WIDER:  # This is a hard one, so a better start will pay.
            best = local_search(instance, best, bound, KICKS_WHEN_HARD, clock, stop)
        width = min(width * WIDER, widest)
    return best, bound
