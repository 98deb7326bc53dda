"""A much smaller problem for changing a tree's streets, where costs are fixed and drops stay put.

Homes move onto their taps, and a row of taps becomes one arc. Leaving that arc out saves only the
dearest piece of the row, since the homes on either side of it still need the rest.
"""

import numpy as np

from geonet.arrays import Mask
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.model.evaluation import Design, Evaluation, evaluate
from geonet.solvers.model.problem import ROOT, Loads, Problem, arcs_between
from geonet.solvers.model.tariff import Tariff


class Skeleton:
    """`tree` in `problem` stands for the tree given, and costs `apart` less."""

    def __init__(self, whole: Problem, found: Evaluation) -> None:
        self._whole, arcs, n = whole, whole.arcs, whole.n
        private, used = whole.private, mask_of(whole.m, found.tree[found.tree >= 0])
        self._drops = used & private[arcs.head]
        first = self._drops & ~private[arcs.tail]
        homes = np.bincount(arcs.tail[first], found.flows.homes[arcs.head[first]], n)
        self._links = links = np.flatnonzero(
            ~private[arcs.head] & ((arcs.reverse < 0) | (np.arange(whole.m) < arcs.reverse))
        )
        in_tree = used[links] | np.append(used, False)[arcs.reverse[links]]
        cost = (arcs.base + arcs.length * whole.tariff.rate[0])[links]
        streets = Graph.of(n, arcs.tail[links], arcs.head[links], cost)
        stops = _stops(streets, in_tree, arcs.reverse[links] < 0, homes, found)
        self._row = row = np.unique(streets.chains(stops), return_inverse=True)[1]

        # Each row runs from its near end to its far one, and they share its homes by distance.
        ends, twice = np.append(streets.tail, streets.head), np.tile(row, 2)
        outer = np.flatnonzero(stops[ends])
        outer = outer[np.argsort(twice[outer], kind="stable")]
        near, far = ends[outer[::2]], ends[outer[1::2]]
        outermost = links[outer[::2] % len(links)]
        turned = (found.tree[near] == outermost) | (
            found.tree[near] == np.where(arcs.reverse < 0, -2, arcs.reverse)[outermost]
        )
        near, far = np.where(turned, far, near), np.where(turned, near, far)
        metres, inner = np.bincount(row, arcs.path[links]), homes[ends] * ~stops[ends] / 2
        along = np.where(inner > 0, found.distance[ends], 0) - np.where(
            inner > 0, found.distance[near][twice], 0
        )
        within = np.bincount(twice, inner)
        beyond = np.rint(np.bincount(twice, inner * along) / np.maximum(metres, 1e-9))
        homes = homes * stops + np.bincount(far, beyond, n) + np.bincount(near, within - beyond, n)

        by_cost = np.lexsort((cost, row))
        dearest = by_cost[np.diff(row[by_cost], append=-1) != 0]
        self._needed = (within > 0)[row] & ~mask_of(len(row), dearest)
        saving = np.bincount(row, cost * ~self._needed)
        own = np.arange(len(near))
        both = np.append(own, own[arcs.reverse[links][dearest] >= 0])
        back = np.arange(len(both)) >= len(own)
        number = np.cumsum(stops) - 1
        tail, head = np.where(back, far[both], near[both]), np.where(back, near[both], far[both])
        graph = Graph.of(stops.sum(), number[tail], number[head], saving[both])
        small, origin = arcs_between(graph, metres[both], metres[both], both + np.inf, both)
        self._arc_row, homes = both[origin], np.rint(homes[stops]).astype(np.int64)
        homes[ROOT] = 0
        self.problem = Problem(
            small, Loads.of(1.0 * homes, homes, 1.0 * homes, homes > 0), Tariff.of()
        )
        chosen = (np.bincount(row, in_tree) > 0)[self._arc_row] & ~back[origin]
        self.tree = evaluate(self.problem, Design(np.flatnonzero(chosen)))
        self.apart = found.cost - self.tree.cost

    def filled(self, small: Evaluation) -> Design:
        """The whole tree that a small one stands for."""
        whole, arcs = self._whole, self._whole.arcs
        rows = mask_of(len(self._row), self._arc_row[small.tree[small.tree >= 0]])
        links = self._links[rows[self._row] | self._needed]
        back = arcs.reverse[links]
        chosen = mask_of(whole.m, np.append(links, back[back >= 0])) | self._drops
        return Design(np.flatnonzero(chosen))


def _stops(
    streets: Graph, in_tree: Mask, one_way: Mask, homes: np.ndarray, found: Evaluation
) -> Mask:
    """The junctions, the tree's tips, and the first and last tap between any two of those."""
    ends = np.append(streets.tail, streets.head)
    degree, of_tree, directed = (
        np.bincount(ends, np.tile(chosen, 2), streets.n)
        for chosen in (in_tree | True, in_tree, one_way)
    )
    stops = ((degree != 2) & (degree > 0)) | (of_tree == 1) | (directed > 0)
    stops[ROOT] = True
    chain = np.zeros(streets.n, int)
    chain[ends] = np.tile(streets.chains(stops), 2)
    taps = np.flatnonzero((homes > 0) & ~stops)
    taps = taps[np.lexsort((-found.flows.homes[taps], chain[taps]))]
    parts = np.diff(chain[taps], prepend=-1, append=-1) != 0
    stops[taps[parts[:-1] | parts[1:]]] = True
    return stops
