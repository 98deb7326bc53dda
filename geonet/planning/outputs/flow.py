"""What each link carries."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, Paths, shortest_paths, subtree_sums
from geonet.solvers.model.simultaneity import Demands, flows_on
from geonet.solvers.model.tariff import Tariff


class LinkLoads(NamedTuple):
    """By link. A link that closes a loop carries nothing."""

    customers: Ints
    demand: Floats
    load: Floats  # The demand that comes at once.


def from_supply(graph: Graph, existing: Mask, sources: Ints, supply: Mask) -> Paths:
    """Shortest paths from the sources, and from all of any plant that no source feeds."""
    piece = graph.only(existing).components()
    roots = np.union1d(sources, np.flatnonzero(supply & ~np.isin(piece, piece[sources])))
    return shortest_paths(graph.adjacency(), graph.cost, roots)


def carry(paths: Paths, links: int, demands: Demands, tariff: Tariff) -> tuple[LinkLoads, Floats]:
    """Carry the demands back to supply. Also returns the load at each node."""
    fed, flows = paths.edge >= 0, flows_on(paths, demands, tariff.curves)
    count = subtree_sums(paths, np.bincount(demands.node, minlength=len(fed)))
    by_link = np.zeros((3, links))
    by_link[:, paths.edge[fed]] = count[fed], flows.demand[fed], flows.load[fed]
    return LinkLoads(by_link[0].astype(int), by_link[1], by_link[2]), flows.load
