"""Links that are joined and fed, as a tree, and the load flow on them by sweeps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import (
    Graph,
    Paths,
    indices,
    mask_of,
    path_maxima,
    path_sums,
    shortest_paths,
)
from geonet.solvers.core.jit import kernel
from geonet.solvers.model.simultaneity import flows_on
from geonet.solvers.plant.grid.problem import DROP, HIGH, LOADING, LOW, Grid

COLLAPSED = 0.3  # No network runs at a lower voltage.
SWEEPS, SETTLED = 1_000, 1e-10
ROUNDING = 1e-9


class Flow(NamedTuple):
    """By case and vertex. A case that has no solution has the flows of a grid that loses nothing."""

    voltage: Floats
    power: np.ndarray  # What leaves the impedance of its link.
    near: Floats  # The currents at the ends of that link.
    far: Floats
    room: Floats  # By limit as well. Negative where it is broken.

    @property
    def margins(self) -> Floats:
        return self.room.min(axis=1)


class Tree(NamedTuple):
    """By vertex. The ratios are those of ideal transformers at the ends of its link."""

    parent: Ints
    near_ratio: Floats
    far_ratio: Floats


class GridArea:
    """Vertex 0 stands for all supply, and its children are sources. Any other vertex has a link.

    A link that closes a ring leads to a leaf of its own, which is a *twin* of its far node.
    """

    def __init__(self, grid: Grid, links: Ints) -> None:
        self.grid, self.links = grid, links
        nodes, ends = np.unique([grid.tail[links], grid.head[links]], return_inverse=True)
        tail, head = ends.reshape(2, -1)
        ohms = abs(grid.sections.impedance[grid.cheapest[1, links]])
        graph = Graph.of(len(nodes), tail, head, ohms + 1e-15)
        sources = np.flatnonzero(grid.source_at[nodes] >= 0)
        paths = shortest_paths(graph.adjacency(), graph.cost, sources)
        order, vertex = paths.order, np.zeros(len(nodes) + 1, int)
        vertex[order] = 1 + np.arange(len(order))
        rings = np.flatnonzero(~mask_of(len(links), paths.edge[paths.edge >= 0]))
        self.first, self.twins = 1 + len(sources), indices(vertex[head[rings]])
        self.node = np.concatenate([nodes[:1], nodes[order], nodes[head[rings]]])
        own = np.concatenate([[-1], paths.edge[order], rings])
        self.link = np.append(links, links[0])[own]  # Only from `first` on.
        parent = indices(np.concatenate([[-1], vertex[paths.previous[order]], vertex[tail[rings]]]))
        self.size, self.has_link = len(parent), own >= 0
        self.has_node = mask_of(self.size, vertex[:-1])
        self.forward = grid.head[self.link] == self.node
        ratio = np.where(self.has_link, grid.ratio[self.link], 1.0)
        self.tree = Tree(parent, np.where(self.forward, ratio, 1), np.where(self.forward, 1, ratio))
        everyone = indices(np.arange(self.size))
        self.paths = Paths(np.zeros(self.size), indices(own), parent, everyone)
        self.supply = grid.supply[:, grid.source_at[self.node[1 : self.first]]]
        self.drawn = np.ascontiguousarray(grid.drawn[:, :, self.node] * self.has_node)
        if grid.homes:
            self.drawn[:, 0] -= np.outer(grid.homes.saving, self._saved(nodes, vertex))
        steps = grid.steps_down[self.link] & self.has_link
        self.tier = path_sums(self.paths, steps).astype(int)
        self.is_busbar = steps | ~self.has_link
        self.busbar = path_maxima(self.paths, self.is_busbar * everyone).astype(int)
        self.limits = grid.limits[:, self.node]

    def _saved(self, nodes: Ints, vertex: Ints) -> Floats:
        assert self.grid.homes
        demands, curves, _ = self.grid.homes
        at = np.minimum(np.searchsorted(nodes, demands.node), len(nodes) - 1)
        own = demands._replace(node=vertex[at]).only(nodes[at] == demands.node)
        load, parent = flows_on(self.paths, own, curves).load, self.tree.parent
        apart = np.bincount(parent[1:], load[1:], self.size)
        return (apart + np.bincount(own.node, own.demand, self.size) - load) * self.has_node

    @cached_property
    def rows(self) -> Ints:
        """By limit and vertex: its place among the grid's margins, or -1."""
        n = self.grid.n
        of_nodes = np.where(self.has_node, n * np.arange(3)[:, None] + self.node, -1)
        return np.vstack([of_nodes, np.where(self.has_link, 3 * n + self.link, -1)])

    @cached_property
    def was_broken(self) -> Mask:
        return self.grid.was_broken[self.rows] & (self.rows >= 0)

    def ratings(self, choice: Ints, vertex: Ints | slice) -> tuple[Floats, Floats]:
        """At the near end, and at the far end."""
        own, forward = self.grid.sections, self.forward[vertex]
        tail, head = own.tail_rating[choice], own.head_rating[choice]
        return np.where(forward, tail, head), np.where(forward, head, tail)

    def cost(self, choice: Ints) -> float:
        own, (_, cost, _, in_job) = choice[self.first :], self.grid.choices
        if not self.grid.job_cost:
            return float(cost[own].sum())
        far = np.append(np.arange(self.size - len(self.twins)), self.twins)
        at = self.first + np.flatnonzero(in_job[own])
        piece = Graph.of(self.size, self.tree.parent[at], far[at], 0.0 * at).components()
        return float(cost[own].sum() + self.grid.job_cost * len(np.unique(piece[far[at]])))

    @cached_property
    def rings(self) -> sparse.csr_array:
        """By twin: 1 for each link on the way to it, and -1 on the way to the node that it doubles."""
        count, parent = len(self.twins), self.tree.parent
        at = np.append(np.arange(self.size - count, self.size), self.twins)
        ring, sign, found = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count), []
        while (going := at > 0).any():
            at, ring, sign = at[going], ring[going], sign[going]
            found.append((sign, ring, at))
            at = parent[at]
        sign, ring, at = map(np.concatenate, zip(*found, strict=True))
        return sparse.csr_array((sign, (ring, at)), (count, self.size))

    @cached_property
    def on_rings(self) -> Mask:
        """By vertex, for its link."""
        return self.has_link & (abs(self.rings).sum(axis=0) > 0 if len(self.twins) else False)

    @property
    def can_be_bounded(self) -> bool:
        """Whether its flows follow from its loads alone."""
        return not len(self.twins) and not self.grid.regulated[self.node].any()

    def flow(self, choice: Ints) -> Flow:
        """`choice` is by vertex."""
        own, shape = self.grid.sections, (len(self.supply), self.size)
        impedance, shunt = own.impedance[choice] * self.has_link, own.shunt[choice] * self.has_link
        inverse = np.empty((0, 0), complex)
        if len(self.twins):
            around = (self.rings * impedance @ self.rings.T).toarray()
            inverse = np.ascontiguousarray(np.linalg.inv(around))
        voltage, near, far = np.empty((3, *shape))
        power, solved = np.empty(shape, complex), np.empty(len(self.supply), np.bool_)
        for case in range(len(solved)):
            given = self.drawn[case], self.supply[case].copy(), self.twins, inverse
            found = voltage[case], power[case], near[case], far[case]
            solved[case] = _sweep(self.tree, impedance, shunt, *given, *found)
        room, ratings = np.empty((4, *shape)), self.ratings(choice, slice(None))
        room[LOW], room[HIGH] = voltage - self.limits[LOW], self.limits[HIGH] - voltage
        room[DROP] = self.limits[DROP] - (voltage[:, self.busbar] - voltage)
        room[LOADING] = 1 - np.maximum(near / ratings[0], far / ratings[1])
        if not solved.all():
            applies = np.vstack([np.isfinite(self.limits), ratings[1] < np.inf])
            room[:, ~solved] = np.where(applies, -1.0, np.inf)[:, None]
        room = np.where((self.rows >= 0)[:, None], room + ROUNDING, np.inf)
        return Flow(voltage, power, near, far, room)


@kernel
def _sweep(
    tree: Tree,
    impedance: np.ndarray,
    shunt: np.ndarray,
    drawn: np.ndarray,
    supply: Floats,
    twins: Ints,
    inverse: np.ndarray,
    level: Floats,
    power: np.ndarray,
    near: Floats,
    far: Floats,
) -> bool:
    """Currents up, and voltages down. Each ring's current moves to close the gap at its twin."""
    n, first, (parent, near_ratio, far_ratio) = len(level), 1 + len(supply), tree
    voltage, current, series = np.ones(n, np.complex128), np.empty_like(power), np.empty_like(power)
    around, change, first_twin = np.zeros(len(twins), np.complex128), 1.0, n - len(twins)
    for vertex in range(1, n):
        scale = far_ratio[vertex] / near_ratio[vertex]
        voltage[vertex] = supply[vertex - 1] if vertex < first else voltage[parent[vertex]] * scale
    for sweep in range(SWEEPS):
        for vertex in range(n):
            own = abs(voltage[vertex])
            taken = drawn[0, vertex] + own * (drawn[1, vertex] + own * drawn[2, vertex])
            current[vertex] = (taken * (1 / own**2)).conjugate() * voltage[vertex]
        for ring in range(len(twins)):
            current[first_twin + ring] += around[ring]
            current[twins[ring]] -= around[ring]
        record = sweep == 0 or change < SETTLED
        for vertex in range(n - 1, -1, -1):
            inner, outer = voltage[vertex] * (1 / far_ratio[vertex]), 1 / near_ratio[vertex]
            series[vertex] = current[vertex] * far_ratio[vertex] + shunt[vertex] * inner
            sent = (series[vertex] + shunt[vertex] * voltage[parent[vertex]] * outer) * outer
            if vertex >= first:
                current[parent[vertex]] += sent
            if record:
                level[vertex], power[vertex] = (
                    abs(voltage[vertex]),
                    inner * series[vertex].conjugate(),
                )
                near[vertex], far[vertex] = abs(sent), abs(current[vertex])
        if change < SETTLED:
            return True
        change = 0.0
        for vertex in range(first, n):
            sending = voltage[parent[vertex]] * (1 / near_ratio[vertex])
            now = (sending - impedance[vertex] * series[vertex]) * far_ratio[vertex]
            step, voltage[vertex] = now - voltage[vertex], now
            change = max(change, abs(step.real) + abs(step.imag))
            if sweep >= len(twins[:1]) and not now.real**2 + now.imag**2 > COLLAPSED**2:
                return False
        for ring in range(len(twins)):
            gap = voltage[first_twin + ring] - voltage[twins[ring]]
            change = max(change, abs(gap))
            for other in range(len(twins)):
                around[other] += inverse[other, ring] * gap
    return False
