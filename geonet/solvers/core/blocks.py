"""Blocks (biconnected components) and bridges, by Hopcroft and Tarjan's depth-first search."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.core.graph import Adjacency, Paths
from geonet.solvers.core.jit import kernel


class BlockForest(NamedTuple):
    """A depth-first forest. A block is named by the first vertex that the search met inside it."""

    paths: Paths
    rank: Ints  # The order of discovery, from 1. It is 0 where the search did not arrive.
    low: Ints  # The least rank that one edge leads to from a vertex's subtree.
    block: Ints  # The block of the edge by which a vertex was reached, or -1.

    @property
    def opens_block(self) -> Mask:
        """Vertices whose subtree is cut off by the loss of their predecessor."""
        return self.block == np.arange(len(self.block))

    @property
    def below_bridge(self) -> Mask:
        """Vertices whose subtree is cut off by the loss of the edge into them."""
        return (self.low == self.rank) & (self.block >= 0)

    def block_of(self, tail: Ints, head: Ints) -> Ints:
        return self.block[np.where(self.rank[tail] > self.rank[head], tail, head)]

    def gate(self, tail: Ints, head: Ints) -> Ints:
        """For each edge, the vertex by which its block is entered."""
        return self.paths.previous[self.block_of(tail, head)]


def depth_first_blocks(adjacency: Adjacency, roots: Ints) -> BlockForest:
    n = len(adjacency.start) - 1
    edge, previous, order, block = (np.full(n, -1, np.int32) for _ in range(4))
    rank, low = np.zeros(n, np.int32), np.zeros(n, np.int32)
    paths = Paths(np.full(n, np.inf), edge, previous, order)
    reached = _search(adjacency, roots, paths, rank, low, block, adjacency.start.copy())
    return BlockForest(paths._replace(order=order[:reached]), rank, low, block)


@kernel
def _search(
    adjacency: Adjacency,
    roots: Ints,
    paths: Paths,
    rank: Ints,
    low: Ints,
    block: Ints,
    next_at: Ints,
) -> int:
    start, neighbour, edge = adjacency
    depth, arrival, previous, order = paths
    reached = 0
    for root in roots:
        vertex = root if rank[root] == 0 else -1
        while vertex >= 0:
            if rank[vertex] == 0:
                order[reached] = vertex
                reached += 1
                rank[vertex] = low[vertex] = reached
                depth[vertex] = 0 if vertex == root else depth[previous[vertex]] + 1
            at = next_at[vertex]
            if at == start[vertex + 1]:
                if vertex != root:
                    low[previous[vertex]] = min(low[previous[vertex]], low[vertex])
                vertex = previous[vertex]
                continue
            next_at[vertex] += 1
            other = neighbour[at]
            if rank[other] == 0:
                arrival[other], previous[other] = edge[at], vertex
                vertex = other
            elif edge[at] != arrival[vertex]:
                low[vertex] = min(low[vertex], rank[other])
    for at in range(reached):
        vertex, above = order[at], previous[order[at]]
        if above >= 0:
            block[vertex] = vertex if low[vertex] >= rank[above] else block[above]
    return reached
