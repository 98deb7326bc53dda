"""The most protection that a sum buys.

A customer is protected if every need on its way from supply is met, so the needs form a tree in which
a choice is closed upwards. Rings are added greedily from supply outwards, and what they protect is
covered again at least cost. The bound is from the cuts of `SharedEdges`, each of which has to carry
only as much as its need is chosen.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.augmentation.covering import cover
from geonet.solvers.augmentation.protection import SUPPLY, Protection
from geonet.solvers.augmentation.routes import Routes
from geonet.solvers.augmentation.shared_edges import TRICKLE, VIOLATION, SharedEdges
from geonet.solvers.core.graph import Paths, indices, mask_of, path_maxima, reals, shortest_paths
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.linear import Constraints, LinearProgram
from geonet.solvers.core.mip import BranchAndCut
from geonet.solvers.core.result import Result
from geonet.solvers.core.tolerance import Tolerance

TABLE_ROWS = 20
RECOVERINGS = 4
FITS = 1 + 1e-12


class _Rings(NamedTuple):
    """Needs are numbered from 1 with parents first, and 0 stands for none. Two rows for two ends."""

    parent: Ints
    weight: Floats
    lowest: Ints  # By route: the last need above each end,
    gate: Ints  # the last that the route cannot meet by itself,
    helps: Ints  # and that gate where the route joins it to the other's, or else 0.


class OnABudget:
    def __init__(self, problem: Protection, weight: Floats, counts: Mask, exempt: Mask) -> None:
        """`weight` is by vertex, of those that `counts`, and `exempt` marks the needs that no one
        is to count.
        """
        self._problem, self._weight, self._cost = problem, weight, problem.spare.cost
        self._routes = Routes(problem.spare, problem.terminal, self._cost)
        self.uncoverable = problem.covering(self._routes.links).uncoverable
        self._covering = covering = problem.covering(self._routes.links, ~exempt)
        tree, self._counted = covering.tree, np.append(*problem.needs[::-1]) & ~exempt
        self._last_need = self._last_needs(tree, counts)
        hopeless = np.append(path_maxima(tree, covering.uncoverable) > 0, False)
        self._nodes = tree.order[(covering.needy & ~hopeless[:-1])[tree.order]]
        number = np.zeros(len(hopeless))
        number[self._nodes] = np.arange(1, len(self._nodes) + 1)
        self._number = number.astype(int)
        above = np.append(path_maxima(tree, number[:-1]), 0).astype(np.int32)
        won = np.bincount(
            above[self._last_need], weight * ~hopeless[self._last_need], len(self._nodes) + 1
        )
        links, sides = self._routes.links, covering.highest_sides()
        ends = np.stack([links.tail, links.head])
        # As with the sides, the deeper end comes first.
        ends = np.where(tree.distance[ends[0]] < tree.distance[ends[1]], ends[::-1], ends)
        lowest = np.where(sides >= 0, above[ends], 0)
        parent = np.append(0, above[tree.previous[self._nodes]])
        self._rings = _Rings(
            indices(parent), reals(won), *map(indices, (lowest, above[sides], self._number[sides]))
        )

    def _last_needs(self, tree: Paths, counts: Mask) -> Ints:
        """For each vertex, the lowest need whose failure is more than `max_branch` above it, or -1."""
        problem, n = self._problem, self._problem.network.n
        distance = shortest_paths(
            problem.network.adjacency(), problem.network.cost, [SUPPLY]
        ).distance
        rank = np.zeros(2 * n)
        rank[tree.order] = np.arange(1, len(tree.order) + 1)
        nearest = np.append(-1, tree.order)[path_maxima(tree, rank * self._counted).astype(int)]
        need, at = np.where(counts, nearest[:n], -1), np.arange(n)
        while len(at := at[need[at] >= 0]):
            at = at[
                distance[at] - distance[problem.forest.paths.previous[need[at] % n]]
                <= problem.max_branch
            ]
            need[at] = nearest[tree.previous[need[at]]]
        return need

    def _blocked(self, edges: Ints) -> Mask:
        """By node, with one more for none: whether a need at or above it is unmet."""
        unmet = self._problem.unmet(edges) & self._counted
        return np.append(path_maxima(self._covering.tree, unmet) > 0, False)

    def protected(self, edges: Ints) -> Mask:
        return ~self._blocked(edges)[self._last_need]

    def _gain(self, edges: Ints) -> float:
        return float(self._weight @ self.protected(edges))

    def _more(self, edges: Ints, budget: float, bias: Floats | float = 1.0) -> Ints:
        """Routes to add to `edges`, the best return first."""
        met = np.append(True, ~self._blocked(edges)[self._nodes])
        cost, order = self._routes.links.cost, np.zeros(len(met), np.int32)
        left = budget * FITS - self._cost[edges].sum()
        return order[
            : _add_rings(
                self._rings, cost, reals(cost * bias), left, met, np.zeros(len(met)), order
            )
        ]

    def _filled(self, edges: Ints, budget: float, bias: Floats | float = 1.0) -> Ints:
        """Routes may share edges, which leaves room for more."""
        while len(routes := self._more(edges, budget, bias)):
            before, edges = len(edges), np.union1d(edges, self._routes.edges(routes))
            if len(edges) == before:
                break
        return edges

    def _cheapest_for(self, needs: Mask, clock: Clock) -> Ints:
        covering = self._problem.covering(
            self._routes.links, mask_of(len(self._counted), self._nodes[needs])
        )
        return self._routes.edges(cover(covering, clock)[0])

    def _rank(self, edges: Ints, budget: float) -> tuple[float, float]:
        cost = float(self._cost[edges].sum())
        return (-self._gain(edges) if cost <= budget * FITS else np.inf), cost

    def _improved(self, edges: Ints, budget: float, clock: Clock) -> Ints:
        for _ in range(RECOVERINGS):
            if clock.expired:
                break
            again = self._cheapest_for(~self._blocked(edges)[self._nodes], clock.part(0.4, 0.005))
            again = self._filled(again, budget)
            if self._rank(again, budget) >= self._rank(edges, budget):
                break
            edges = again
        return edges

    def table(self) -> list[Ints]:
        """Ever larger sets of edges, from none to all that protects anyone."""
        steps = [np.empty(0, int)]
        order = self._more(steps[0], np.inf)
        spent = np.cumsum(self._routes.links.cost[order])
        marks = np.searchsorted(spent, np.linspace(0, spent.max(initial=0), TABLE_ROWS + 1)[1:]) + 1
        for part in np.split(order, np.unique(marks)):
            steps += [np.union1d(steps[-1], self._routes.edges(part))] if len(part) else []
        return steps

    def solve(self, budget: float, clock: Clock, bounded: bool = True) -> Result:
        nothing, everything = np.empty(0, int), float(self._rings.weight.sum())
        best = self._improved(self._filled(nothing, budget), budget, clock.part(0.4))
        tolerance = Tolerance(Tolerance.of(self._weight).unit, 1e-10)
        bound = everything
        if bounded and self._gain(best) < everything * (1 - 1e-12):
            best, bound = self._searched(best, budget, tolerance, clock)
        gain = self._gain(best)
        proved = -bound >= tolerance.threshold(-gain)
        unmet = np.flatnonzero(self._problem.unmet(best))
        return clock.result(gain, gain if proved else bound, edges=best, uncovered=unmet)

    def _searched(
        self, best: Ints, budget: float, tolerance: Tolerance, clock: Clock
    ) -> tuple[Ints, float]:
        """The columns are the edges, and then the needs."""
        m, (parent, weight, *_) = len(self._cost), self._rings
        count, splits = len(parent) - 1, self._covering.splits
        shared = SharedEdges(self._problem.spare, self._problem.forest, splits)
        upper = np.append(self._cost <= budget * FITS, np.ones(count))
        model = LinearProgram(
            np.append(np.zeros(m), -weight[1:]), np.zeros(m + count), upper, -weight[0]
        )
        needs = sparse.eye_array(count + 1, m + count, k=m - 1, format="csr")
        below = np.flatnonzero(parent)
        model.add(Constraints(needs[parent[below]] - needs[below]))
        scale = budget or 1.0
        model.add(
            Constraints(
                sparse.csr_array(np.append(-self._cost / scale, np.zeros(count))[None]),
                -budget * FITS / scale,
            )
        )
        ends = shared.model().matrix
        model.add(
            Constraints(
                sparse.hstack([ends, sparse.csr_array((ends.shape[0], count))], format="csr")
            )
        )
        member, split = (
            self._number[splits.indices],
            np.repeat(np.arange(splits.shape[0]), np.diff(splits.indptr)),
        )

        def separate(point: Floats) -> Constraints:
            chosen = np.append(0, point[m:])
            neediest = member[np.lexsort((-chosen[member], split))][splits.indptr[:-1]]
            demand = np.where(chosen[neediest] > VIOLATION, chosen[neediest], 0)
            for trickle in (TRICKLE, 0):
                cuts, at = shared.cuts(point[:m] + trickle * demand.max(initial=0), demand)
                if len(at):
                    break
            wide = sparse.hstack([cuts, sparse.csr_array((len(at), count))], format="csr")
            return Constraints(wide - needs[neediest[at]])

        calls = itertools.count(1)

        def round_off(point: Floats) -> tuple[Floats, float]:
            nonlocal best
            tries = [np.flatnonzero(point[:m] > 0.5)]
            if (call := next(calls)) >= 4 and not call & (call - 1):  # Ever more seldom.
                tries.append(self._following(point[m:], budget, clock))
            best = min(best, *tries, key=lambda edges: self._rank(edges, budget))
            return point, -self._gain(best)

        search = BranchAndCut(model, np.ones(m + count, np.bool_), separate, round_off, tolerance)
        search.upper, search.lower = -self._gain(best), -weight.sum()
        search.run(clock, lambda upper, lower: clock.should_stop(-upper, -lower))
        return best, -search.lower

    def _following(self, chosen: Floats, budget: float, clock: Clock) -> Ints:
        """Greedy rings again, with a leaning towards the needs that the relaxation has `chosen`."""
        liking = np.append(0, chosen)[self._rings.lowest].max(axis=0)
        edges = self._filled(np.empty(0, int), budget, 1 / (liking + 0.02))
        return self._improved(edges, budget, clock.part(0.2))


@kernel
def _add_rings(
    rings: _Rings,
    cost: Floats,
    felt: Floats,
    budget: float,
    met: Mask,
    at_stake: Floats,
    order: Ints,
) -> int:
    """Take the route that protects most for its `felt` cost, again and again."""
    parent, weight, lowest, gate, helps = rings
    count = 0
    while count < len(order):
        for need in range(1, len(parent)):  # Even a need that has no weight opens the way.
            at_stake[need] = 0.0 if met[need] else at_stake[parent[need]] + weight[need] + 1e-9
        best, most, arms = -1, 0.0, 0
        for route in range(len(cost)):
            if cost[route] > budget:
                continue
            gain, open_arms = 0.0, 0
            for end in range(2):
                other = helps[1 - end, route]
                if met[gate[end, route]] or (helps[end, route] > 0 and other > 0 and met[other]):
                    gain += at_stake[lowest[end, route]]
                    open_arms += 1 << end
            if gain > most * felt[route] + 1e-300:
                best, most, arms = route, gain / max(felt[route], 1e-12), open_arms
        if best < 0:
            break
        for end in range(2):
            need = lowest[end, best] if arms >> end & 1 else 0
            while not met[need]:
                met[need], need = True, parent[need]
        order[count], budget = best, budget - cost[best]
        count += 1
    return count
