"""A graph's Laplacian, factored again and again as its weights change: a sparse L D L'."""

import heapq
from itertools import combinations
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import indices
from geonet.solvers.core.jit import lean


class Pattern(NamedTuple):
    """Vertex `order[k]` goes kth, when it has the `neighbour`s from `start[k]` to `start[k + 1]`."""

    order: Ints
    start: Ints
    neighbour: Ints
    pair: Ints  # The entry between each two of those neighbours, in turn.
    entry: Ints  # By edge.


def pattern_of(n: int, tail: Ints, head: Ints) -> Pattern:
    """By least degree. No edge may be a loop."""
    near: list[set[int]] = [set() for _ in range(n)]
    edges = list(zip(tail.tolist(), head.tolist(), strict=True))
    for one, other in edges:
        near[one].add(other)
        near[other].add(one)
    waiting = sorted((len(own), vertex) for vertex, own in enumerate(near))
    columns: dict[int, list[int]] = {}
    while waiting:
        degree, vertex = heapq.heappop(waiting)
        if vertex not in columns and degree == len(near[vertex]):
            columns[vertex] = sorted(near[vertex])
            for other in near[vertex]:
                near[other] |= near[vertex]
                near[other] -= {vertex, other}
                heapq.heappush(waiting, (len(near[other]), other))
    entries = [(vertex, other) for vertex, own in columns.items() for other in own]
    at = {ends[::way]: place for place, ends in enumerate(entries) for way in (1, -1)}
    return Pattern(
        indices(list(columns)),
        indices(np.cumsum([0, *map(len, columns.values())])),
        indices([other for _, other in entries]),
        indices([at[ends] for own in columns.values() for ends in combinations(own, 2)]),
        indices([at[ends] for ends in edges]),
    )


@lean
def factor(pattern: Pattern, ground: Floats, weight: Floats) -> None:
    """From each vertex's weight to the `ground` and each entry's, to 1 / D and -L.

    A star becomes a mesh with sums alone, so no digits are lost however the weights differ.
    """
    order, start, neighbour, pair, _ = pattern
    paired = 0
    for step in range(len(order)):
        own = total = ground[order[step]]
        for at in range(start[step], start[step + 1]):
            total += weight[at]
        ground[order[step]] = inverse = 1 / total
        for at in range(start[step], start[step + 1]):
            weight[at] *= inverse
            ground[neighbour[at]] += weight[at] * own
            for other in range(at + 1, start[step + 1]):
                weight[pair[paired]] += weight[at] * weight[other]
                paired += 1


@lean
def solve(pattern: Pattern, pivot: Floats, lower: Floats, sides: Floats, count: int) -> None:
    """For the first `count` columns of `sides`, in place."""
    order, start, neighbour, _, _ = pattern
    for step in range(len(order)):
        vertex = order[step]
        for at in range(start[step], start[step + 1]):
            other, weight = neighbour[at], lower[at]
            for side in range(count):
                sides[other, side] += weight * sides[vertex, side]
    for step in range(len(order) - 1, -1, -1):
        vertex = order[step]
        for side in range(count):
            sides[vertex, side] *= pivot[vertex]
        for at in range(start[step], start[step + 1]):
            other, weight = neighbour[at], lower[at]
            for side in range(count):
                sides[vertex, side] += weight * sides[other, side]


@lean
def invert(pattern: Pattern, pivot: Floats, lower: Floats, own: Floats, between: Floats) -> None:
    """The inverse's diagonal, and its values at the entries, by Takahashi's equations."""
    order, start, neighbour, pair, _ = pattern
    end = len(pair)
    for step in range(len(order) - 1, -1, -1):
        first, last = start[step], start[step + 1]
        paired = end = end - (last - first) * (last - first - 1) // 2
        for at in range(first, last):
            between[at] = lower[at] * own[neighbour[at]]
        total = pivot[order[step]]
        for at in range(first, last):
            for other in range(at + 1, last):
                between[at] += lower[other] * between[pair[paired]]
                between[other] += lower[at] * between[pair[paired]]
                paired += 1
            total += lower[at] * between[at]
        own[order[step]] = total
