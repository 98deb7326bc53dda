"""Vertex and edge biconnectivity augmentation of a connected network."""

import numpy as np

from geonet.arrays import Mask
from geonet.errors import InputError
from geonet.solvers.augmentation.block_tree import Covering, block_tree
from geonet.solvers.augmentation.covering import METHODS, cover
from geonet.solvers.core.blocks import depth_first_blocks
from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.core.limits import Clock, check_method
from geonet.solvers.core.result import Result


def solve_augmentation(
    graph: Graph, existing: Mask, by_vertex: bool, clock: Clock, method: str = METHODS[0]
) -> Result:
    """The cheapest edges to add to the `existing` ones, so that no one failure splits the network.

    What no choice of edges protects is `uncovered`: cut vertices, or bridges by their edge number.
    The rest is protected as well as all edges together would protect it.
    """
    check_method(method, METHODS)
    n, present, candidates = graph.n, np.flatnonzero(existing), np.flatnonzero(~existing)
    forest = depth_first_blocks(graph.only(present).adjacency(), indices([0]))
    if len(forest.paths.order) < n:
        raise InputError(
            f"The existing network reaches only {len(forest.paths.order)} of {n} vertices from the "
            "first. It must be connected: mark its edges with cost 0, or remove the other vertices."
        )
    no_nodes = np.zeros(n, np.bool_)
    needy = (
        np.append(no_nodes, forest.opens_block)
        if by_vertex
        else np.append(forest.below_bridge, no_nodes)
    )
    problem = Covering(block_tree(forest), needy, graph.only(candidates), all_sides=True)
    chosen, bound = cover(problem, clock, method)
    edges = np.sort(candidates[chosen])
    stranded = np.flatnonzero(problem.uncoverable)
    if by_vertex:
        # The root has no parent's side, so there one stranded group is just the network itself.
        groups = np.bincount(problem.tree.previous[problem.anchor], minlength=n)
        uncovered = np.flatnonzero(groups > (np.arange(n) == 0))
    else:
        uncovered = np.sort(present[forest.paths.edge[stranded]])
    objective = float(problem.links.cost[chosen].sum())
    vertices = np.union1d(graph.tail[edges], graph.head[edges])
    answer = {"vertices": vertices, "edges": edges, "uncovered": uncovered}
    return clock.result(objective, bound, exact=method != "memetic", **answer)
