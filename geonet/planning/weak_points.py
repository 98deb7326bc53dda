"""Single points of failure, and what each would cut off."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.blocks import depth_first_blocks
from geonet.solvers.core.graph import Graph, indices, subtree_sums


class Losses(NamedTuple):
    """Rows of customers and of demand. A node's own customers are not counted against it."""

    by_node: Floats
    by_link: Floats


def losses(graph: Graph, at: Ints, demand: Floats) -> Losses:
    forest = depth_first_blocks(graph.adjacency(), indices([0]))
    paths, gated, bridged = forest.paths, forest.opens_block, forest.below_bridge
    by_node, by_link = np.zeros((2, graph.n)), np.zeros((2, len(graph.cost)))
    for row, amounts in enumerate((None, demand)):
        below = subtree_sums(paths, np.bincount(at, amounts, graph.n))
        by_node[row] = np.bincount(paths.previous[gated], below[gated], graph.n)
        by_link[row, paths.edge[bridged]] = below[bridged]
    by_node[:, 0] = 0
    return Losses(by_node, by_link)
