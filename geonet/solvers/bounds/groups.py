"""Customers in nested groups, each with the region of streets on which it has a price of its own.

Far from home, neighbours take the same way, and can share a price. So a small group has its own only
near by, on top of its parent's, and the work of pricing grows with the town and not with its square.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.bounds.spans import Spans
from geonet.solvers.core.graph import Paths, bucket, indices
from geonet.solvers.core.heap import Heap, clear, new_heap, pop, push
from geonet.solvers.core.jit import kernel, wide
from geonet.solvers.model.problem import ROOT, Problem

FAN = 4  # Groups in a parent.


class Regions(NamedTuple):
    """A *label* is a group's distance to a node, and an *entry* its price for a span into such a node.

    Parents come before their children, and group 0 is everyone, with all of the streets.
    """

    first_label: Ints  # By group.
    first_entry: Ints
    first_inner: Ints  # Entries before this one come from outside the region.
    at_root: Ints  # The root's label, or -1.
    out_start: Ints  # By label: the entries that leave it within its region.
    out_end: Ints
    span: Ints  # By entry.
    source: Ints  # The label of its tail, in the smallest region that has that.
    target: Ints
    parent: Ints  # The parent's entry for that span, or -1.
    weight: Floats  # Of its group,
    own_weight: Floats  # and of those in it for whom no smaller group has this span.


class Payers(NamedTuple):
    """The drops by which each payer can be reached, and the two ways along the street to each."""

    payer: Ints
    arc: Ints  # The arc that is charged.
    start: Ints  # By payer: its drops.
    label: Ints  # By drop and way.
    entry: Ints
    metres: Floats
    drop_length: Floats


def group(
    problem: Problem,
    spans: Spans,
    private: Mask,
    guide: Paths,
    weight: Floats,
    kinds: list[tuple[Mask, int]],
    spread: float,
) -> tuple[Regions, Payers]:
    """Groups along the `guide` tree, with regions `spread` times their own streets.

    Each of the `kinds` of customer is grouped by itself, with the size of its smallest groups.
    """
    payer, arc, start, drop = _drops(problem, private, weight)
    parent, smallest = np.array([-1]), np.zeros(len(payer), int)
    for members, size in kinds:
        if (own := members[payer]).any():
            smallest[own], parent = _nest(guide, payer[own], size, parent, bool(own.all()))
    tap = problem.arcs.tail[drop]
    is_node = spans.node_of[tap] >= 0
    span = np.maximum(spans.passing[tap], 0)
    node = np.where(is_node[:, None], spans.node_of[tap][:, None], np.append(spans.tail, 0)[span])
    own = np.repeat(smallest, np.diff(start))[:, None]
    labels = _regions(spans, parent, np.unique(own * spans.nodes + node), spread)
    weights = np.bincount(smallest, weight[payer] * (np.diff(payer, prepend=-1) > 0), len(parent))
    for child in range(len(parent) - 1, 0, -1):
        weights[parent[child]] += weights[child]
    regions, entry_of = _entries(spans, parent, labels, weights)
    entry = np.zeros(span.shape, int)
    entry[~is_node] = entry_of.find((own * len(spans.tail) + span)[~is_node])
    label = np.searchsorted(labels, own * spans.nodes + node)
    metres = spans.along[tap] * ~is_node[:, None]
    numbers = [indices(values) for values in (payer, arc, start, label, entry)]
    return regions, Payers._make([*numbers, metres, problem.arcs.length[drop]])


def _drops(problem: Problem, private: Mask, weight: Floats) -> tuple[Ints, Ints, Ints, Ints]:
    """A payer is an arc into a customer. One from a shared building can use any drop of that."""
    arcs = problem.arcs
    arc = np.flatnonzero(weight[arcs.head] > 0)
    building = arcs.tail[arc]
    count = np.where(private[building], np.diff(arcs.in_start)[building], 1)
    start = np.append(0, np.cumsum(count))
    first = np.where(private[building], arcs.in_start[building], arc)
    return arcs.head[arc], arc, start, np.repeat(first - start[:-1], count) + np.arange(start[-1])


def _nest(guide: Paths, payer: Ints, size: int, parent: Ints, alone: bool) -> tuple[Ints, Ints]:
    """Each payer's smallest group, and `parent` with the new groups added."""
    n = len(guide.edge)
    tops, count = [payer], np.bincount(np.unique(payer), minlength=n).astype(float)
    while size * 1.5 < count.sum():
        top = cut(guide, count.copy(), size, np.zeros(n, np.int32))
        tops.append(top[tops[-1]])
        count, size = np.bincount(top, count, n), size * FAN
    own = np.zeros(len(payer), int)
    for top in [own] * (not alone) + tops[:0:-1]:
        _, sample, number = np.unique(top, return_index=True, return_inverse=True)
        own, parent = len(parent) + number, np.append(parent, own[sample])
    return own, parent


@kernel
def cut(guide: Paths, count: Floats, size: int, top: Ints) -> Ints:
    """Cut a tree from its leaves into parts of `size` or more, and give each vertex its part's top."""
    for at in range(len(guide.order) - 1, 0, -1):
        vertex = guide.order[at]
        if count[vertex] >= size or guide.previous[vertex] == ROOT:
            top[vertex] = vertex
        else:
            count[guide.previous[vertex]] += count[vertex]
    for vertex in guide.order[1:]:
        if top[vertex] != vertex:
            top[vertex] = top[guide.previous[vertex]]
    return top


def _regions(spans: Spans, parent: Ints, seeds: Ints, spread: float) -> Ints:
    """Group * nodes + node, in order, for the nodes nearest to each group's own."""
    nodes, (start, order) = spans.nodes, spans.by_tail()
    climbing, levels = seeds, [seeds]
    while len(climbing := climbing[climbing >= nodes]):
        climbing = np.unique(parent[climbing // nodes] * nodes + climbing % nodes)
        levels.append(climbing)
    seeds = np.unique(np.concatenate(levels))
    first = np.searchsorted(seeds, np.arange(len(parent) + 1) * nodes)
    distance, heap, found = np.full(nodes, np.inf), new_heap(nodes), np.zeros(nodes, np.int32)
    regions = [indices(np.arange(nodes))]
    for at in range(1, len(parent)):
        own = indices(seeds[first[at] : first[at + 1]] % nodes)
        most = int(spread * (len(own) + 2))
        count = _grow(spans, start, order, own, regions[parent[at]], most, distance, heap, found)
        regions.append(np.sort(found[:count]))
    return np.concatenate(
        [at * nodes + region.astype(np.int64) for at, region in enumerate(regions)]
    )


@kernel
def _grow(
    spans: Spans,
    start: Ints,
    order: Ints,
    own: Ints,
    within: Ints,
    most: int,
    distance: Floats,
    heap: Heap,
    found: Ints,
) -> int:
    for node in within:
        distance[node] = 1e300
    for node in own:
        distance[node] = -1.0
        push(heap, wide(node), -1.0)
    count = 0
    while heap.size[0] and count < most:
        node = pop(heap)
        found[count] = node
        count += 1
        for span in order[start[node] : start[node + 1] if node != ROOT else start[node]]:
            other, through = spans.head[span], max(distance[node], 0.0) + spans.length[span]
            if through < distance[other] < np.inf:
                distance[other] = through
                push(heap, wide(other), through)
    clear(heap)
    for node in within:
        distance[node] = np.inf
    return count


class _Index:
    def __init__(self, keys: Ints) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def find(self, keys: Ints) -> Ints:
        return self._order[np.searchsorted(self._keys, keys)]


def _entries(spans: Spans, parent: Ints, labels: Ints, weights: Floats) -> tuple[Regions, _Index]:
    nodes, count = spans.nodes, len(spans.tail)
    owner, node = np.divmod(labels, nodes)
    start, order = bucket(spans.head, nodes)
    degree = np.diff(start)[node]
    target = np.repeat(np.arange(len(labels)), degree)
    span = order[
        np.repeat(start[node] - np.cumsum(degree) + degree, degree) + np.arange(len(target))
    ]
    holder, source, unknown = owner[target], np.zeros(len(span), int), np.arange(len(span))
    while len(unknown):
        wanted = holder[unknown] * nodes + spans.tail[span[unknown]]
        source[unknown] = np.minimum(np.searchsorted(labels, wanted), len(labels) - 1)
        unknown = unknown[labels[source[unknown]] != wanted]
        holder[unknown] = parent[holder[unknown]]
    place = 2 * owner[target] + (holder == owner[target])
    order = np.argsort(place * len(labels) + source, kind="stable")
    span, source, target, place = span[order], source[order], target[order], place[order]
    of_entry, groups = place // 2, np.arange(len(parent) + 1)
    index = _Index(of_entry * count + span)
    above = np.where(of_entry > 0, index.find(np.maximum(parent[of_entry], 0) * count + span), -1)
    weight = weights[of_entry]
    own_weight = weight - np.bincount(above[above >= 0], weight[above >= 0], len(span))
    keys, leaving = (
        place * len(labels) + source,
        (2 * owner + 1) * len(labels) + np.arange(len(labels)),
    )
    first_label = np.searchsorted(owner, groups)
    whole = (
        first_label,
        np.searchsorted(place, 2 * groups),
        np.searchsorted(place, 2 * groups + 1),
        np.where(np.append(node, -1)[first_label] == ROOT, first_label, -1),
        np.searchsorted(keys, leaving),
        np.searchsorted(keys, leaving, "right"),
        *(span, source, target, above),
    )
    return Regions._make([*map(indices, whole), weight, np.maximum(own_weight, 0)]), index
