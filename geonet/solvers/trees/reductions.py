"""Shrink an instance without changing its optimum, and carry trees back up."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, find, indices, unite
from geonet.solvers.core.heap import Heap, clear, new_heap, pop, push
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.trees.chains import fold_chains
from geonet.solvers.trees.connectivity import cut_vertices, free_cycles
from geonet.solvers.trees.instance import ROOT, TreeInstance, arcs_of, assemble, span

WORTH_ANOTHER_PASS = 0.97
DETOUR_ARCS = 60


class Stage(NamedTuple):
    """How a tree of a smaller instance becomes one of `parent` that loses no more."""

    parent: TreeInstance
    origin: Ints  # Two rows: the parent's arcs that each new arc stands for, or -1.
    stubs: Mask  # The parent's arcs that pay for themselves once their tail is reached.

    def lift(self, tree: Ints) -> Ints:
        chosen = np.append(self.parent.cost == 0, False)
        chosen[self.origin[:, arcs_of(tree)]] = True
        return span(self.parent, chosen[:-1], self.stubs)


@dataclass
class Reduced:
    """An instance on its way down. Its trees lose `offset` more in the instance it began as."""

    instance: TreeInstance
    hint: Mask  # Vertices of a good tree, carried down as a warm start.
    offset: float = 0.0
    trail: list[Stage] = field(default_factory=list)

    def lift(self, tree: Ints, depth: int | None = None) -> Ints:
        """Carry up a tree that was found when the trail was `depth` stages long."""
        for stage in reversed(self.trail[:depth]):
            tree = stage.lift(tree)
        return tree

    def restrict(self, arcs: Mask, required: Mask | None = None) -> None:
        """Keep only `arcs`, and make more vertices required."""
        instance = self.instance
        prize = instance.prize if required is None else np.where(required, np.inf, instance.prize)
        self._merge(np.arange(instance.n), np.where(arcs, instance.cost, np.inf), prize)

    def reduce(self, clock: Clock) -> None:
        """Apply every reduction until they stop paying. An infeasible instance gets offset inf."""
        while not clock.expired:
            size = self.instance.m
            self._split_at_cut_vertices()
            while self.instance.m and self.offset < np.inf and not clock.expired:
                before = self.instance.m + self.instance.n
                self._contract()
                self._fold()
                clock.spend(3e5 + 150 * before)
                if self.instance.m + self.instance.n > WORTH_ANOTHER_PASS * before:
                    break
            if not self.instance.m or self.offset == np.inf or clock.expired:
                break
            self._drop_detours()
            clock.spend(1e5 + 300 * self.instance.m)
            if self.instance.m > 0.9 * size:
                break
        if not self.instance.m and self.instance.n > 1:
            self._split_at_cut_vertices()

    def _merge(self, label: Ints, cost: Floats, prize: Floats, tail: Ints | None = None) -> None:
        """Merge vertices of equal label into the one whose own number it is, and drop label -1."""
        old = self.instance
        kept = label >= 0
        number = np.cumsum(label == np.arange(old.n), dtype=np.int32) - 1
        label = np.where(kept, number[label], -1)
        n = int(number[-1]) + 1
        arcs = Graph(n, label[old.tail if tail is None else tail], label[old.head], cost)
        self.instance, origin = assemble(arcs, np.bincount(label[kept], prize[kept], n))
        self.offset += float(prize[~kept].sum())
        self.hint = np.bincount(label[kept & self.hint], minlength=n) > 0
        self.trail.append(Stage(old._replace(prize=prize), origin[None], np.zeros(old.m, np.bool_)))

    def _shift(self) -> None:
        """A vertex pays its cheapest arc or its prize, so the lesser is a constant."""
        old = self.instance
        shift = np.minimum(old.least_entering(old.cost), old.prize)
        self.offset += float(shift.sum())
        shift[shift == np.inf] = 0
        self.instance = old._replace(cost=old.cost - shift[old.head], prize=old.prize - shift)

    def _contract(self) -> None:
        """Merge vertices that come together at no cost. This includes the minimum adjacency test."""
        self._shift()
        old = self.instance
        cost, prize, leader = old.cost.copy(), old.prize.copy(), free_cycles(old)
        dropped = np.zeros(old.n, np.bool_)
        _local_tests(old, cost, prize, leader, dropped)
        self._merge(np.where(dropped, -1, leader), cost, prize)

    def _fold(self) -> None:
        self._shift()
        old = self.instance
        if folding := fold_chains(old):
            self.instance, position = assemble(folding.arcs, folding.prize)
            self.trail.append(Stage(old, folding.origin[:, position], folding.stubs))

    def _split_at_cut_vertices(self) -> None:
        reached, tail, cost, prize = cut_vertices(self.instance)
        self._merge(np.where(reached, np.arange(len(reached)), -1), cost, prize, tail)

    def _drop_detours(self) -> None:
        old = self.instance
        cost = old.cost.copy()
        scratch = np.full(old.n, np.inf), indices(np.zeros(old.n)), new_heap(old.n)
        _least_cost_test(old, cost, *scratch)
        self._merge(np.arange(old.n), cost, old.prize)


@kernel
def _local_tests(
    instance: TreeInstance, cost: Floats, prize: Floats, leader: Ints, dropped: Mask
) -> None:
    tail, head, _, _, in_start, out_start, out_arc = instance
    for vertex in range(1, len(prize)):
        first, last = in_start[vertex], in_start[vertex + 1]
        exits = out_start[vertex + 1] - out_start[vertex]
        # An arc whose tail is surely reached without this vertex beats every dearer arc.
        sure = -1
        for arc in range(first, last):
            required = prize[tail[arc]] == np.inf
            if required and cost[arc] == 0 and prize[vertex] > 0:
                prize[vertex] = np.inf
            if (tail[arc] == ROOT or (required and not exits)) and (
                sure < 0 or cost[arc] < cost[sure]
            ):
                sure = arc
        entries, entry = 0, -1
        for arc in range(first, last):
            if sure >= 0 and arc != sure and instance.cost[arc] >= instance.cost[sure]:
                cost[arc] = np.inf
            elif cost[arc] < np.inf:
                entries, entry = entries + 1, arc
        if entries == 1 and cost[entry] == 0:
            unite(leader, vertex, tail[entry])  # It comes free with its only parent.
        elif entries == 1 and exits == 1 and head[out_arc[out_start[vertex]]] == tail[entry]:
            dropped[vertex] = prize[vertex] == 0  # A dead end with nothing to collect.
        else:
            dropped[vertex] = prize[vertex] == 0 and (exits == 0 or entries == 0)
    for vertex in range(len(prize)):
        leader[vertex] = find(leader, vertex)
    for vertex in range(len(prize)):
        if leader[vertex] != vertex:
            dropped[vertex] = dropped[leader[vertex]] = False


@kernel
def _least_cost_test(
    instance: TreeInstance, cost: Floats, distance: Floats, seen: Ints, heap: Heap
) -> None:
    """Close each arc for which a short search finds another path that costs no more."""
    _, head, _, _, _, out_start, out_arc = instance
    for source in range(1, len(distance)):
        first, last = out_start[source], out_start[source + 1]
        count, longest, work = 0, 0.0, DETOUR_ARCS + 2 * (last - first)
        for at in range(first, last):
            arc = out_arc[at]
            if cost[arc] < np.inf:
                distance[head[arc]], seen[count] = cost[arc], head[arc]
                push(heap, head[arc], cost[arc])
                count, longest = count + 1, max(longest, cost[arc])
        while heap.size[0] and work > 0:
            vertex = pop(heap)
            for at in range(
                out_start[vertex], min(out_start[vertex + 1], out_start[vertex] + work)
            ):
                other, through = head[out_arc[at]], distance[vertex] + cost[out_arc[at]]
                if through < min(distance[other], longest) and other != source:
                    if distance[other] == np.inf:
                        seen[count] = other
                        count += 1
                    distance[other] = through
                    push(heap, other, through)
            work -= out_start[vertex + 1] - out_start[vertex]
        clear(heap)
        for at in range(first, last):
            if distance[head[out_arc[at]]] < cost[out_arc[at]]:
                cost[out_arc[at]] = np.inf
        for at in range(count):
            distance[seen[at]] = np.inf
