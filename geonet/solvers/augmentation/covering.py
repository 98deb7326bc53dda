"""Choose the cheapest links that cover a block-cut tree.

Where candidates are many, only a pool of them is ever written into the matrix. The others are
priced against the relaxation's duals, and come in if they could be part of something better.
"""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.augmentation.block_tree import Covering
from geonet.solvers.augmentation.hubs import Hub, separate
from geonet.solvers.augmentation.memetic import CoverOperators
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Clock, bound_at
from geonet.solvers.core.linear import Constraints, LinearProgram
from geonet.solvers.core.memetic import evolve
from geonet.solvers.core.mip import BranchAndCut
from geonet.solvers.core.set_cover import Incidence, greedy_cover, independent_parts, reduce_cover
from geonet.solvers.core.tolerance import Tolerance

METHODS = ("branch-and-cut", "memetic")
WHOLE_POOL = 12_000
NEIGHBOURS = 5
SMALL = 60  # Columns, below which starting SCIP takes longer than branching.


def cover(problem: Covering, clock: Clock, method: str = METHODS[0]) -> tuple[Ints, float]:
    """The links chosen, and a bound on their cost that equals it if they are proved best."""
    cost = problem.links.cost
    if not problem.needy.any():
        return np.empty(0, int), 0.0
    tolerance = Tolerance(Tolerance.of(cost).unit, 1e-10)
    spanning = _spanning_a_hub(problem)
    if len(spanning) and not problem.unmet(spanning).any():
        return spanning, float(cost[spanning].sum())
    chosen, bound = _by_rows(problem, clock, method, tolerance)
    upper, least = float(cost[chosen].sum()), float(cost[spanning].sum())
    return chosen, upper if least >= tolerance.threshold(upper) else min(max(bound, least), upper)


def _spanning_a_hub(problem: Covering) -> Ints:
    """The cheapest links that join all the sides of a hub with most of the needs. No cover costs less."""
    cost = problem.links.cost
    for sides in problem.hubs:
        if problem.needy[sides].all() and 2 * len(sides) > problem.needy.sum():
            hub = Hub(problem.passes(np.arange(len(cost)))[sides], problem.needy[sides])
            return np.sort(hub.completion(np.zeros(len(cost), np.bool_), cost))
    return np.empty(0, int)


def _by_rows(
    problem: Covering, clock: Clock, method: str, tolerance: Tolerance
) -> tuple[Ints, float]:
    cost = problem.links.cost
    if len(cost) <= WHOLE_POOL:
        return _Pool(problem, np.arange(len(cost)), tolerance).solve(clock, method)
    pool, bound, reduced = _price(problem, clock.part(0.5))
    chosen, pool_bound = _Pool(problem, pool, tolerance).solve(clock.part(0.5, clock.gap), method)
    upper = float(cost[chosen].sum())
    hopeful = np.flatnonzero(bound + reduced < tolerance.threshold(upper))
    if np.isin(hopeful, pool).all():
        bound = max(bound, pool_bound)
    elif method == METHODS[0] and not clock.should_stop(upper, bound):
        other, wider = _Pool(problem, np.union1d(hopeful, chosen), tolerance).solve(clock, method)
        chosen, bound = min(chosen, other, key=lambda links: cost[links].sum()), max(bound, wider)
    upper = float(cost[chosen].sum())
    return chosen, upper if bound >= tolerance.threshold(upper) else tolerance.round_up(bound)


def _lowest_at_each_end(problem: Covering, among: Ints, key: Floats, count: int) -> Ints:
    among = among[np.argsort(key[among], kind="stable")]
    ends = np.column_stack([problem.links.tail[among], problem.links.head[among]]).ravel()
    order = np.argsort(ends, kind="stable")
    rank = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
    return among[order[rank < count] // 2]


def _price(problem: Covering, clock: Clock) -> tuple[Ints, float, Floats]:
    """A pool that holds the relaxation's optimum; a bound; and what using each link adds to it."""
    cost, everything = problem.links.cost, np.arange(len(problem.links.cost))
    pool = np.union1d(_lowest_at_each_end(problem, everything, cost, NEIGHBOURS), problem.escapes())
    bound, best = 0.0, cost
    while True:
        model = LinearProgram(cost[pool], np.zeros(len(pool)), np.ones(len(pool)))
        model.add(Constraints(problem.rows(problem.passes(pool)), 1.0))
        if (relaxed := model.relax(clock)) is None:
            return pool, bound, best
        reduced = cost - problem.charges(relaxed.dual)
        value = float(relaxed.dual.sum() + np.minimum(reduced, 0).sum())
        if value > bound:
            bound, best = value, np.maximum(reduced, 0)
        entering = np.flatnonzero(
            (reduced < -1e-9 * value) & ~mask_of(len(cost), pool) & (reduced < 0)
        )
        if not len(entering):
            return pool, bound, best
        pool = np.union1d(pool, _lowest_at_each_end(problem, entering, reduced, NEIGHBOURS))


class _Pool:
    """The problem on some of the links, reduced and solved part by part."""

    def __init__(self, problem: Covering, links: Ints, tolerance: Tolerance) -> None:
        self._problem, self._links, self._tolerance = problem, links, tolerance
        self._cost = problem.links.cost[links]
        passes = problem.passes(links)
        self._matrix = problem.rows(passes)
        self._hubs = [Hub(passes[sides], problem.needy[sides]) for sides in problem.hubs]

    def solve(self, clock: Clock, method: str) -> tuple[Ints, float]:
        cost = self._cost
        at_hub = mask_of(len(cost), np.concatenate([[], *(hub.columns for hub in self._hubs)]))
        rows, columns, taken = reduce_cover(self._matrix, cost, at_hub, clock)
        chosen, matrix = mask_of(len(cost), taken), self._matrix[rows][:, columns]
        # A further row for each hub keeps all of its columns in one part.
        ties = [sparse.csr_array(np.isin(columns, hub.columns)[None] * 1.0) for hub in self._hubs]
        parts = independent_parts(sparse.vstack([matrix, *ties], format="csr"))
        slack, left = 0.0, len(columns)
        for part_rows, part_columns in (part for part in parts if len(part[1])):
            hubs = [self._hubs[row - len(rows)] for row in part_rows[part_rows >= len(rows)]]
            own = matrix[part_rows[part_rows < len(rows)]][:, part_columns]
            part = _Part(own, columns[part_columns], cost, hubs, mask_of(len(cost), taken))
            share = len(part_columns) / max(1, left)
            left -= len(part_columns)
            picked, bound = part.solve(
                clock.part(max(share, 0.2), clock.gap), method, self._tolerance
            )
            chosen[part.columns[picked]] = True
            slack += float(part.cost[picked].sum()) - bound
        links = self._links[chosen]
        upper = float(self._problem.links.cost[links].sum())
        clock.report(upper, upper - slack)
        return links, bound_at(upper, slack)


class _Part:
    def __init__(
        self, matrix: sparse.csr_array, columns: Ints, cost: Floats, hubs: list[Hub], taken: Mask
    ) -> None:
        self.matrix, self.columns, self.cost = matrix, columns, cost[columns]
        self._all_costs, self._hubs, self._taken = cost, hubs, taken
        self._cover = Incidence.of(matrix)

    def _spread(self, x: Floats) -> Floats:
        whole = self._taken.astype(float)
        whole[self.columns] = x
        return whole

    def _separate(self, x: Floats) -> Constraints:
        rows = separate(self._hubs, self._spread(x))
        return Constraints(rows.matrix[:, self.columns], rows.floor - rows.matrix @ self._taken)

    def _complete(self, picked: Ints) -> Ints:
        """Add what the hubs still need, and then drop what nothing needs."""
        if not self._hubs:
            return picked
        chosen = self._spread(mask_of(len(self.cost), picked)) > 0
        for hub in self._hubs:
            chosen[hub.completion(chosen, self._all_costs)] = True
        for column in sorted(np.flatnonzero(chosen[self.columns]), key=lambda at: -self.cost[at]):
            chosen[self.columns[column]] = False
            needed = (self.matrix @ chosen[self.columns] == 0).any()
            needed = needed or any(
                len(hub.completion(chosen, self._all_costs)) for hub in self._hubs
            )
            chosen[self.columns[column]] = needed
        return np.flatnonzero(chosen[self.columns])

    def _round_off(self, x: Floats) -> tuple[Floats, float]:
        order = np.lexsort((self.cost, -np.round(x, 6)))
        picked = greedy_cover(self._cover, self.cost, order)
        picked = self._complete(
            np.union1d(picked, np.flatnonzero(x > 0.5)) if self._hubs else picked
        )
        return mask_of(len(x), picked).astype(float), float(self.cost[picked].sum())

    def solve(self, clock: Clock, method: str, tolerance: Tolerance) -> tuple[Ints, float]:
        size = len(self.cost)
        model = LinearProgram(self.cost, np.zeros(size), np.ones(size))
        model.add(Constraints(self.matrix, 1.0))
        relaxed = model.relax(clock)
        lower = tolerance.round_up(max(relaxed.bound, 0)) if relaxed else 0.0
        best, upper = self._round_off(
            relaxed.x if relaxed and method != "memetic" else np.zeros(size)
        )

        def stop(upper: float, lower: float) -> bool:
            return lower >= tolerance.threshold(upper) or clock.should_stop(upper, lower)

        found = None
        if stop(upper, lower):
            pass
        elif method == "memetic":
            if self.matrix.shape[0]:
                operators = CoverOperators(self.matrix, self.cost, clock.random)
                settings = {"size": min(100, 10 + size // 2), "patience": min(6000, 20 * size)}
                evolved, _ = evolve(operators, clock, stop, lower, mutation_rate=0.7, **settings)
                found = mask_of(size, self._complete(evolved)).astype(float)
        else:
            if not self._hubs and size >= SMALL and model.well_scaled:
                point, bound = model.solve_binary(clock, clock.gap * 0.99)
                lower = max(lower, tolerance.round_up(bound))
                if point is not None and self.cost @ point < upper:
                    best, upper = point, float(self.cost @ point)
            # SCIP's bound has a margin, so a proof for costs that are not whole ends here.
            binary = np.ones(size, np.bool_)
            search = BranchAndCut(
                model, binary, self._separate, self._round_off, tolerance, best, upper, lower
            )
            search.run(clock, stop)
            found, lower = search.best, max(lower, search.lower)
        if found is not None and self.cost @ found < upper:
            best = found
        picked = np.flatnonzero(best)
        upper = float(self.cost[picked].sum())
        return picked, upper if lower >= tolerance.threshold(upper) else lower
