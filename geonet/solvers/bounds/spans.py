"""The streets as a coarser graph, on which load is priced.

A *span* is a run of arcs along one street in one direction, with a few taps on it. Its ends are *nodes*.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import bucket, indices
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.model.problem import ROOT, Arcs, Problem


class Spans(NamedTuple):
    tail: Ints
    head: Ints
    length: Floats
    of_arc: Ints  # -1 for a drop.
    node_of: Ints  # For each vertex, or -1.
    passing: Ints  # For each other vertex of the streets, the span each way,
    along: Floats  # and the metres along it.

    @property
    def nodes(self) -> int:
        return int(self.node_of.max()) + 1

    def by_tail(self) -> tuple[Ints, Ints]:
        return bucket(self.tail, self.nodes)


def spans_of(problem: Problem, private: Mask, taps: int) -> Spans:
    """No span has as many as `taps` vertices inside it."""
    arcs, n = problem.arcs, problem.n
    street = ~private[arcs.head]
    ins, outs, both = (
        np.bincount(ends, chosen, n)
        for ends, chosen in (
            (arcs.head, street),
            (arcs.tail, street),
            (arcs.tail, arcs.reverse >= 0),
        )
    )
    is_node = ~private & (ins > 0) & ~((ins == 2) & (outs == 2) & (both == 2))
    is_node[ROOT] = True
    of_arc, ends = np.full(problem.m, -1, np.int32), np.zeros((problem.m, 2), np.int32)
    passing, along = np.full((n, 2), -1, np.int32), np.zeros((n, 2))
    count = _walk(arcs, street, taps, is_node, of_arc, ends, passing, along)
    node_of = np.where(is_node, np.cumsum(is_node) - 1, -1)
    length = np.bincount(of_arc[street], arcs.length[street], count).astype(float)
    tail, head = (indices(node_of[vertices]) for vertices in ends[:count].T)
    return Spans(tail, head, length, of_arc, indices(node_of), passing, along)


@lean
def _onward(arcs: Arcs, street: Mask, arc: int) -> int:
    vertex = arcs.head[arc]
    for out in arcs.out_arc[arcs.out_start[vertex] : arcs.out_start[vertex + 1]]:
        if street[out] and out != arcs.reverse[arc]:
            return wide(out)
    return -1


@kernel
def _walk(
    arcs: Arcs,
    street: Mask,
    taps: int,
    is_node: Mask,
    of_arc: Ints,
    ends: Ints,
    passing: Ints,
    along: Floats,
) -> int:
    """First cut each long street, and then list the spans. Returns how many there are."""
    for first in range(len(street)):
        if street[first] and is_node[arcs.tail[first]]:
            arc, inside = first, 0
            while not is_node[arcs.head[arc]]:
                inside += 1
                if inside % taps == 0:
                    is_node[arcs.head[arc]] = True
                arc = _onward(arcs, street, arc)
    count = 0
    for first in range(len(street)):
        if street[first] and is_node[arcs.tail[first]]:
            arc, metres = first, 0.0
            while True:
                vertex, metres, of_arc[arc] = arcs.head[arc], metres + arcs.length[arc], count
                if is_node[vertex]:
                    break
                way = int(passing[vertex, 0] >= 0)
                passing[vertex, way], along[vertex, way] = count, metres
                arc = _onward(arcs, street, arc)
            ends[count, 0], ends[count, 1] = arcs.tail[first], vertex
            count += 1
    return count
