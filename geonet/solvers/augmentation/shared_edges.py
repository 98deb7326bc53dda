"""Protection with a variable for each spare edge, so that an edge which routes share is paid once.

For each split of the block-cut tree, spare edges must carry a unit of flow from the subtrees on
one side to the rest of the network, without touching the vertex that has failed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints
from geonet.solvers.core.blocks import BlockForest
from geonet.solvers.core.graph import Adjacency, Graph, indices, reals, subtree_sums
from geonet.solvers.core.jit import kernel, lean
from geonet.solvers.core.linear import Constraints, LinearProgram

VIOLATION = 1e-3
TRICKLE = 0.01
NEGLIGIBLE = 1e-7


class _Splits(NamedTuple):
    """Each is some subtrees, which are ranges of depth-first rank, and a failed vertex or -1."""

    start: Ints
    first_rank: Ints
    end_rank: Ints
    failed: Ints
    rank: Ints  # Of each vertex; 0 off the network.
    contacts: Ints  # The network's vertices that have spare edges, by rank,
    contacts_from: Ints  # and where each rank's begin.


class _PathFlow(NamedTuple):
    amount: Floats  # Along each edge, from its tail.
    used_by: Ints  # The split that `amount` belongs to.
    stuck: Ints  # The last split for which a vertex was found to lead nowhere.
    seen: Ints
    via: Ints
    queue: Ints


class SharedEdges:
    def __init__(self, spare: Graph, forest: BlockForest, splits: sparse.csr_array) -> None:
        """`splits` are rows of nodes of the block-cut tree of `forest`."""
        self._spare, self._adjacency, n = spare, spare.adjacency(), spare.n
        top, first = splits.indices % n, splits.indices[splits.indptr[:-1]]
        size = subtree_sums(forest.paths, np.ones(n))
        self._off_network = forest.rank == 0
        contacts = forest.paths.order[np.diff(self._adjacency.start)[forest.paths.order] > 0]
        self._splits = _Splits(
            indices(splits.indptr),
            forest.rank[top],
            indices(forest.rank[top] + size[top]),
            indices(np.where(first >= n, forest.paths.previous[first % n], -1)),
            forest.rank,
            contacts,
            indices(np.searchsorted(forest.rank[contacts], np.arange(n + 2))),
        )

    def model(self) -> LinearProgram:
        """No edge of a best answer ends in mid-air, which spares many rounds of cuts."""
        spare, m = self._spare, len(self._spare.cost)
        ends, edges = np.append(spare.tail, spare.head), np.tile(np.arange(m), 2)
        at_vertex = sparse.csr_array((np.ones(2 * m), (ends, edges)), (spare.n, m))
        loose = self._off_network[ends]
        model = LinearProgram(spare.cost, np.zeros(m), np.ones(m))
        model.add(
            Constraints(
                at_vertex[ends[loose]] - 2 * sparse.eye_array(m, format="csr")[edges[loose]]
            )
        )
        return model

    def separate(self, x: Floats) -> Constraints:
        """A trickle on every edge favours cuts of few edges, which move the bound much further."""
        rows = self._cuts(x + TRICKLE)
        return rows if rows.matrix.shape[0] else self._cuts(x)

    def _cuts(self, x: Floats) -> Constraints:
        matrix = self.cuts(x, np.ones(len(self._splits.failed)))[0]
        matrix.sort_indices()
        rows = np.split(matrix.indices, matrix.indptr[1:-1])
        first = {row.tobytes(): at for at, row in enumerate(rows[: matrix.shape[0]])}
        return Constraints(matrix[list(first.values())], 1.0)

    def cuts(self, x: Floats, demand: Floats) -> tuple[sparse.csr_array, Ints]:
        """A cut for each split that `x` gives less than its `demand`, and those splits."""
        n, m = self._spare.n, len(x)
        marks = np.full((4, n), -1, np.int32)
        flow = _PathFlow(np.zeros(m), np.full(m, -1, np.int32), *marks)
        start, column = np.zeros(len(demand) + 1, np.int32), np.zeros(20 * m + 1, np.int32)
        split = np.zeros(len(demand), np.int32)
        found = start, column, split
        count = _separate(
            self._adjacency, self._spare.tail, reals(x), demand, self._splits, flow, *found
        )
        parts = np.ones(start[count]), column[: start[count]], start[: count + 1]
        return sparse.csr_array(parts, (count, m)), split[:count]


@lean
def _is_closed(splits: _Splits, flow: _PathFlow, split: int, vertex: int) -> bool:
    """Whether `vertex` is in the split's subtrees, is the failed one, or is known to lead nowhere."""
    closed = vertex == splits.failed[split] or flow.stuck[vertex] == split
    for at in range(splits.start[split], splits.start[split + 1]):
        closed = closed or splits.first_rank[at] <= splits.rank[vertex] < splits.end_rank[at]
    return closed


@lean
def _room(tail: Ints, x: Floats, flow: _PathFlow, split: int, edge: int, origin: int) -> float:
    if flow.used_by[edge] != split:
        flow.used_by[edge], flow.amount[edge] = split, 0.0
    return float(x[edge] - (flow.amount[edge] if tail[edge] == origin else -flow.amount[edge]))


@kernel
def _separate(
    adjacency: Adjacency,
    tail: Ints,
    x: Floats,
    demand: Floats,
    splits: _Splits,
    flow: _PathFlow,
    start: Ints,
    column: Ints,
    violated: Ints,
) -> int:
    first_at, neighbour, edge = adjacency
    amount, _, stuck, seen, via, queue = flow
    previous, moat = np.zeros(len(seen), np.int32), np.zeros(len(seen), np.int32)
    rows = search = 0
    for split in range(len(splits.failed)):
        missing, enclosed = demand[split], 0
        for part in range(splits.start[split], splits.start[split + 1]):
            contact = splits.contacts_from[splits.first_rank[part]]
            while missing > VIOLATION and contact < splits.contacts_from[splits.end_rank[part]]:
                search += 1
                source = queue[0] = splits.contacts[contact]
                scanned, size, sink = 0, 1, -1
                while scanned < size and sink < 0:
                    vertex = queue[scanned]
                    scanned += 1
                    for at in range(first_at[vertex], first_at[vertex + 1]):
                        other = neighbour[at]
                        if seen[other] == search or _is_closed(splits, flow, split, other):
                            continue
                        if _room(tail, x, flow, split, edge[at], vertex) > NEGLIGIBLE:
                            seen[other], via[other], previous[other], queue[size] = (
                                search,
                                edge[at],
                                vertex,
                                other,
                            )
                            size += 1
                            sink = other if splits.rank[other] > 0 else sink
                if sink < 0:  # No later flow opens a way out of what this search met.
                    for at in range(size):
                        stuck[queue[at]], moat[enclosed + at] = split, queue[at]
                    enclosed, contact = enclosed + size, contact + 1
                    continue
                push, vertex = missing, sink
                while vertex != source:
                    push = min(push, _room(tail, x, flow, split, via[vertex], previous[vertex]))
                    vertex = previous[vertex]
                missing, vertex = missing - push, sink
                while vertex != source:
                    amount[via[vertex]] += push if tail[via[vertex]] == previous[vertex] else -push
                    vertex = previous[vertex]
        if missing > VIOLATION and start[rows] + len(x) <= len(column):
            end = start[rows]
            for inner in range(enclosed):
                for at in range(first_at[moat[inner]], first_at[moat[inner] + 1]):
                    if not _is_closed(splits, flow, split, neighbour[at]):
                        column[end] = edge[at]
                        end += 1
            violated[rows] = split
            rows += 1
            start[rows] = end
    return rows
