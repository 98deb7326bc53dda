"""Neighbours gathered into cells, and the least distances from cells of sites to cells of customers."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.bounds.groups import cut
from geonet.solvers.core.graph import Adjacency, Paths, bucket, indices, reals, shortest_paths
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.problem import Problem
from geonet.solvers.model.tariff import FITS

WORK_PER_CALL = 1_000_000


class CellPairs(NamedTuple):
    start: Ints  # By cell of sites.
    cell: Ints
    metres: Floats  # Without the drop.


class _CellGraph(NamedTuple):
    ways: Adjacency
    path: Floats
    drop: Floats
    cell: Ints
    horizon: Floats  # Beyond this distance, a vertex leads to no customer within its radius.


class Cells:
    def __init__(self, problem: Problem, tree: Paths) -> None:
        self._problem, self._tree, arcs = problem, tree, problem.arcs
        self._weight = np.append(arcs.length, 0)[tree.edge] * ~problem.private
        self.metres = max(float(self._weight.sum()), 1e-9)
        self._path, self._drop = (
            np.where(problem.entry, np.inf, arcs.path),
            np.zeros(problem.n),
        )
        for _ in range(2):
            own = (arcs.path + self._drop[arcs.tail]) * problem.private[arcs.head]
            np.maximum.at(self._drop, arcs.head, own)

    def tops(self, count: float) -> Ints:
        """For each vertex, one that stands for its cell, of about so many."""
        weight = self._weight * (1000 * count / self.metres)
        return cut(self._tree, weight, 1000, np.zeros(len(weight), np.int32))

    def of_customers(self, top: Ints) -> Ints:
        cell, at = np.full(len(top), -1, np.int32), self._problem.homes_at
        cell[at] = np.unique(top[at], return_inverse=True)[1]
        return cell

    def reach_of(self, group: Ints) -> Floats:
        problem, most = self._problem, np.zeros(group.max() + 1)
        own = problem.reach(problem.shortest.distance[problem.candidates.vertex])
        np.maximum.at(most, group, own / FITS)
        return most

    def pairs(
        self, vertex: Ints, group: Ints, reach: Floats, cell: Ints, radius: Floats, clock: Clock
    ) -> CellPairs | None:
        """From each `group` of these vertices. A customer may be left out beyond its `radius`."""
        problem, horizon = self._problem, radius
        at, n = problem.homes_at, problem.n
        if (radius[at] < np.inf).all():
            own = (radius + self._drop)[at]
            horizon = (
                own.max()
                - shortest_paths(problem.backwards, self._path, at, own.max() - own).distance
            )
        town = _CellGraph(problem.forwards, self._path, self._drop, cell, horizon * (1 + 1e-9))
        start, order = bucket(indices(group), len(reach))
        scratch = np.full(n, np.inf), np.full(n, -1, np.int32), np.zeros(n, np.int32), new_heap(n)
        found = CellPairs(
            np.zeros(len(reach) + 1, np.int32), np.zeros(2 * n, np.int32), np.zeros(2 * n)
        )
        done, sources = 0, (start, indices(vertex[order]), reals(reach))
        while done < len(reach):
            if clock.expired:
                return None
            if 2 * found.start[done] + n > len(found.cell):
                found = CellPairs(found.start, np.tile(found.cell, 2), np.tile(found.metres, 2))
            done, work = _nearest(town, sources, scratch, found, done)
            clock.spend(1e5 + 100 * work)
        return CellPairs(
            found.start, found.cell[: found.start[-1]], found.metres[: found.start[-1]]
        )


@kernel
def _nearest(
    town: _CellGraph,
    sources: tuple[Ints, Ints, Floats],
    scratch: tuple[Floats, Ints, Ints, Heap],
    found: CellPairs,
    first: int,
) -> tuple[int, int]:
    """Go on from the group `first`. Returns the next to do, and the work done."""
    (start, members, reach), (distance, place, visited, heap), ways, work = (
        sources,
        scratch,
        town.ways,
        0,
    )
    for group in range(first, len(reach)):
        size, count = found.start[group], 0
        if work > WORK_PER_CALL or size + len(distance) > len(found.cell):
            return group, work
        for source in members[start[group] : start[group + 1]]:
            distance[source] = 0.0
            push(heap, wide(source), 0.0)
        while heap.size[0]:
            visited[count] = vertex = pop(heap)
            count += 1
            for at in range(ways.start[vertex], ways.start[vertex + 1]):
                other, through = ways.neighbour[at], distance[vertex] + town.path[ways.edge[at]]
                if through >= distance[other] or through > min(reach[group], town.horizon[other]):
                    continue
                cell = town.cell[other]
                if cell < 0:
                    distance[other] = through
                    push(heap, wide(other), through)
                    continue
                if place[cell] < found.start[group]:
                    place[cell], found.cell[size], found.metres[size] = size, cell, np.inf
                    size += 1
                metres = max(through - town.drop[other], 0.0)
                found.metres[place[cell]] = min(found.metres[place[cell]], metres)
        for vertex in visited[:count]:
            distance[vertex] = np.inf
        found.start[group + 1], work = size, work + count
    return len(reach), work
