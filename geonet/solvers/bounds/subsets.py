"""Few customers, solved exactly: a dynamic programme over their subsets, inside a branch and bound.

The programme finds the cheapest way to send each subset down each arc and split it there. It may
enter a vertex twice, and knows no limit but supply's, so it is a bound. Where its answer is no tree,
breaks a limit or is dearer in truth, one side of the branch closes an arc, and the other closes that
arc's rivals. So it goes on through the next cheapest trees, whatever `evaluate` has against them.
"""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.bounds.proof import Proof
from geonet.solvers.core.graph import indices, shortest_paths
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design, Evaluation
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.problem import ROOT, Arcs, Problem
from geonet.solvers.model.simultaneity import subset_loads
from geonet.solvers.model.tariff import FITS

MOST_CUSTOMERS = 18
MOST_CELLS = 40_000_000
WORK_PER_CALL = 50_000_000
STEPS_PER_SECOND = 1e8
ROUNDING = 1e-11


class _SubsetTables(NamedTuple):
    """Arc m is a free one into the root. Each arc has a slot for each arc that can follow it."""

    first_slot: Ints
    follower: Ints
    reach: Ints  # By arc: the customers that it can lead to.
    own: Ints  # The customer at its head, as a subset, or 0.
    load: Floats  # By subset.
    per_metre: Floats
    down: Floats  # By arc and subset: the least cost from its tail on.
    via: Ints  # The one arc that all of the subset takes next, or -1.
    split: Floats  # By slot and subset: the least cost by the followers up to that one.


def _work_of(problem: Problem) -> float:
    """About the steps of one run of the programme. Infinite if it would not fit in memory."""
    count, arcs = len(problem.homes_at), problem.arcs
    onward = np.diff(arcs.out_start)[arcs.head] - (arcs.reverse >= 0)
    if count > MOST_CUSTOMERS or 2**count * (onward.sum() + 2 * problem.m) > MOST_CELLS:
        return np.inf
    streets = np.bincount(arcs.tail, problem.customers.homes[arcs.head] == 0, problem.n)
    forks = np.maximum(streets[arcs.head] - (arcs.reverse >= 0) - 1, 0).sum() + streets[ROOT]
    return float(3**count * forks + 40 * 2**count * problem.m)


class SubsetSearch:
    @staticmethod
    def suits(problem: Problem, seconds: float) -> bool:
        return _work_of(problem) <= STEPS_PER_SECOND * seconds

    def __init__(self, problem: Problem) -> None:
        self._problem = problem = problem.lenient()
        arcs, at = problem.arcs, problem.homes_at
        self._sets = np.arange(2 ** len(at))
        members = self._sets[:, None] >> np.arange(len(at)) & 1
        self._gain = members @ problem.customers.gain[at]
        self._covered = members @ problem.customers.covers[at]
        self._complete = members[:, problem.customers.required[at]].all(axis=1)
        load = subset_loads(problem.demands(at), members, problem.tariff.curves)
        # Drops come last, since so few subsets can go down one.
        followers = [
            sorted(
                set(arcs.out_arc[arcs.out_start[head] : arcs.out_start[head + 1]].tolist())
                - {back},
                key=lambda arc: (problem.customers.homes[arcs.head[arc]] > 0, arc),
            )
            for head, back in zip([*arcs.head, ROOT], [*arcs.reverse, -1], strict=True)
        ]
        bit = np.zeros(problem.n, np.int32)
        bit[at] = 1 << np.arange(len(at))
        slots = sum(map(len, followers))
        self._tables = _SubsetTables(
            indices(np.cumsum([0, *map(len, followers)])),
            indices([*itertools.chain(*followers)]),
            np.zeros(problem.m + 1, np.int32),
            indices(np.append(bit[arcs.head], 0)),
            load,
            problem.tariff.per_metre(load, members @ problem.customers.demand[at]),
            np.zeros((problem.m + 1, len(load))),
            np.zeros((problem.m + 1, len(load)), np.int32),
            np.zeros((slots, len(load))),
        )
        self._filled_for: bytes | None = None

    def solve(self, incumbent: Incumbent, clock: Clock) -> float:
        """Offer it the best tree, and return a bound on the loss."""
        proof, tie = Proof(incumbent, self._problem), itertools.count()
        waiting = [(-np.inf, next(tie), np.ones(self._problem.m, np.bool_), self._complete)]

        def is_closed(bound: float) -> bool:
            best = incumbent.loss
            return bound == np.inf or bound >= best - ROUNDING * abs(best)

        while waiting and not is_closed(waiting[0][0]):
            if clock.expired or not self._fill(waiting[0][2], clock):
                return proof.bound(waiting[0][0])
            _, _, usable, untried = heapq.heappop(waiting)
            cost = self._tables.down[-1] + self._problem.sunk
            losses = incumbent.objective.loss(cost, self._gain, self._covered)
            losses[~untried | (cost == np.inf)] = np.inf
            subset = int(np.lexsort((cost, losses))[0])
            clock.spend(5e5 + 200 * len(cost))
            if losses[subset] == np.inf:
                continue
            chosen = indices(list(self._arcs_below(self._problem.m, subset)))
            found = proof.offer(Design(chosen))
            if not is_closed(losses[subset]):
                sides = [(side, untried) for side in self._sides(usable, chosen, found)]
                # With no arc left to choose, that was the only tree for these customers.
                for side, others in sides or [(usable, untried & (self._sets != subset))]:
                    heapq.heappush(waiting, (losses[subset], next(tie), side, others))
        return proof.bound()

    def _fill(self, usable: Mask, clock: Clock) -> bool:
        """False if the time ran out."""
        problem, arcs, tables = self._problem, self._problem.arcs, self._tables
        if self._filled_for == usable.tobytes():
            return True
        path = np.where(usable, arcs.path, np.inf)
        before = shortest_paths(problem.forwards, path, [ROOT]).distance[arcs.tail] + path
        tables.reach[:-1], tables.reach[-1] = 0, self._sets[-1]
        for at, customer in enumerate(problem.homes_at):
            whole = before + shortest_paths(problem.backwards, path, [customer]).distance[arcs.head]
            tables.reach[:-1] |= ((whole < np.inf) & (whole * FITS <= problem.max_path)) << at
        done, heap, self._filled_for = 1, new_heap(problem.m + 1), None
        while done < len(self._sets):
            if clock.expired:
                return False
            done, work = _fill(arcs, tables, heap, done)
            clock.spend(1e5 * (1 + len(problem.homes_at)) + 2 * work)
        self._filled_for = usable.tobytes()
        return True

    def _arcs_below(self, arc: int, subset: int) -> Iterator[int]:
        tables = self._tables
        while subset and tables.via[arc, subset] >= 0:
            yield (arc := int(tables.via[arc, subset]))
        first, end, whole = tables.first_slot[arc], tables.first_slot[arc + 1], subset
        while subset and end > first:
            parts = self._sets[(self._sets & subset) == self._sets][
                1 : -1 if subset == whole else None
            ]
            costs = tables.down[tables.follower[first:end]][:, parts]
            costs[0, parts != subset] = np.inf
            costs[1:] += tables.split[first : end - 1][:, subset ^ parts]
            slot, part = divmod(int(costs.argmin()), len(parts))
            yield (follower := int(tables.follower[first + slot]))
            yield from self._arcs_below(follower, int(parts[part]))
            subset, end = subset ^ int(parts[part]), first + slot

    def _sides(self, usable: Mask, chosen: Ints, found: Evaluation) -> Iterator[Mask]:
        """Branch where the tree is at fault if that can be told, and else wherever it has a choice."""
        problem, arcs = self._problem, self._problem.arcs
        distinct, every = np.unique(chosen), np.arange(problem.m)
        twice = np.bincount(arcs.head[distinct], minlength=problem.n) > 1
        has_rivals = np.bincount(arcs.head, usable, problem.n) > 1
        far = found.breaks("path")
        at_fault = (
            found.breaks("kept link") if not len(far) else far[[found.distance[far].argmax()]]
        )
        options = (
            distinct[twice[arcs.head[distinct]]],
            found.serving.edges_to(at_fault),
            distinct[: len(distinct) * (not len(far))],  # Nothing else could shorten that path.
        )
        doubtful = next(
            (own for some in options if len(own := some[has_rivals[arcs.head[some]]])), every[:0]
        )
        if len(doubtful):
            arc = doubtful[problem.shortest.distance[arcs.head[doubtful]].argmin()]
            yield usable & (every != arc)
            yield usable & ((every == arc) | (arcs.head != arcs.head[arc]))


@kernel
def _fill(arcs: Arcs, tables: _SubsetTables, heap: Heap, first: int) -> tuple[int, int]:
    """Fill in subsets from `first` on. Returns the next to do, and the work done."""
    first_slot, follower, reach, own, load, per_metre, down, via, split = tables
    m, work, cost = len(arcs.tail), 0, np.zeros(len(reach))
    for subset in range(first, len(load)):
        for arc in range(m + 1):
            least = 0.0 if own[arc] == subset else np.inf
            fits = not subset & ~reach[arc] and (arc == m or load[subset] * FITS <= arcs.limit[arc])
            cost[arc] = np.inf if not fits else 0.0
            if fits and arc < m:
                cost[arc] = arcs.base[arc] + arcs.length[arc] * per_metre[subset]
            for slot in range(first_slot[arc], first_slot[arc + 1]):
                most = subset & reach[follower[slot]] if fits and slot > first_slot[arc] else 0
                part, before, after = most, split[slot - 1], down[follower[slot]]
                while part:
                    if part != subset:
                        least = min(least, before[subset ^ part] + after[part])
                    part, work = (part - 1) & most, work + 1
                split[slot, subset] = least
            down[arc, subset], via[arc, subset] = cost[arc] + least, -1
            if down[arc, subset] < np.inf and arc < m:
                push(heap, arc, down[arc, subset])
        while heap.size[0]:
            onward = pop(heap)
            tail = arcs.tail[onward]
            lead_in = (
                (m, m + 1)
                if tail == ROOT
                else (wide(arcs.in_start[tail]), wide(arcs.in_start[tail + 1]))
            )
            for arc in range(lead_in[0], lead_in[1]):
                if (
                    arc != arcs.reverse[onward]
                    and cost[arc] + down[onward, subset] < down[arc, subset]
                ):
                    down[arc, subset], via[arc, subset] = cost[arc] + down[onward, subset], onward
                    if arc < m:
                        push(heap, arc, down[arc, subset])
        for arc in range(m + 1):
            least = np.inf
            for slot in range(first_slot[arc], first_slot[arc + 1]):
                least = split[slot, subset] = min(
                    least, split[slot, subset], down[follower[slot], subset]
                )
        work += 40 * m
        if work > WORK_PER_CALL:
            return subset + 1, work
    return len(load), work
