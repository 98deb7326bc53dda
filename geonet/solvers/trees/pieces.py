"""An instance that falls apart, as separate instances, and their trees as one again."""

from collections.abc import Callable, Iterator

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.graph import Graph, bucket, indices
from geonet.solvers.trees.instance import ROOT, TreeInstance, assemble

MOST_PARTS = 16


def renumber(tree: Callable[[], Ints], origin: Ints) -> Ints:
    return indices(np.append(origin, -1)[tree()])


def join(n: int, trees: list[Callable[[], Ints]], places: list[tuple[Ints, Ints]]) -> Ints:
    whole = np.full(n, -1, np.int32)
    for tree, (vertices, arcs) in zip(trees, places, strict=True):
        whole[vertices] = renumber(tree, arcs)
    return whole


def bundled(part: Ints, instance: TreeInstance) -> Ints:
    """Number the parts from 1, with small ones bundled, since each search has its overhead."""
    size = np.bincount(part[instance.head], minlength=instance.n)
    size[ROOT] = 0
    order = np.flatnonzero(size)
    order = order[np.argsort(size[order], kind="stable")]
    number = np.zeros(instance.n, np.int32)
    if len(order) <= MOST_PARTS:
        number[order] = np.arange(1, len(order) + 1)
    else:
        share = np.cumsum(size[order]) * MOST_PARTS // (instance.m + 1)
        share[-1] += 1  # The largest always stands alone.
        number[order] = 1 + np.unique(share, return_inverse=True)[1]
    return np.where(part > ROOT, np.maximum(number[part], 1), 0)


def pieces_of(instance: TreeInstance, bundle: Ints) -> Iterator[tuple[TreeInstance, Ints, Ints]]:
    """Each bundle as an instance, with the vertices and arcs that it came from."""
    count = int(bundle.max()) + 1
    vertex_start, vertex_order = bucket(indices(bundle), count)
    arc_start, arc_order = bucket(indices(bundle[instance.head]), count)
    local = np.zeros(instance.n, np.int32)
    for at in range(1, count):
        vertices = np.append(ROOT, vertex_order[vertex_start[at] : vertex_start[at + 1]])
        arcs = arc_order[arc_start[at] : arc_start[at + 1]]
        local[vertices] = np.arange(len(vertices))
        ends = local[instance.tail[arcs]], local[instance.head[arcs]]
        graph = Graph(len(vertices), *ends, instance.cost[arcs])
        piece, origin = assemble(graph, instance.prize[vertices])
        yield piece, vertices, arcs[origin]
