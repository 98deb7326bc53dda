"""Where the budget will not cure all: the work that cures most."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.budget import fewest_left, traced
from geonet.solvers.plant.pipes.bound import PipeBounder
from geonet.solvers.plant.pipes.search import Search
from geonet.solvers.plant.problem import Score

SAMPLE = 10  # Of the broken places, whose cures are priced at each step.
PATIENCE = 12
LABELS = 400


class _PartWork(NamedTuple):
    score: Score
    rungs: Ints
    broken: Mask


class Spender:
    """`rungs` cure all that the search can."""

    def __init__(self, search: Search, rungs: Ints) -> None:
        self._search, self._own, self._pipework = search, search.own, search.pipework
        self._wanted, self._budget, self._full = search.own.required, search.pipework.budget, rungs

    def _point(self, rungs: Ints) -> _PartWork:
        own = self._own
        own.require(self._wanted)
        broken = own.slacks(rungs) < 0
        left = int((broken & self._pipework.was_broken).sum())
        return _PartWork(Score(int(broken.sum()) - left, left, own.cost(rungs)), rungs, broken)

    def _keeping(self, rungs: Ints, broken: Mask, sweeps: int = 0) -> _PartWork | None:
        """The cheapest work near this that leaves at most those places broken, of those that were."""
        own = self._own
        own.require(self._wanted & ~(broken & self._pipework.was_broken))
        if (
            found := own.mended(
                rungs, None, 2 * max(self._budget, own.cost(rungs)) if broken.any() else np.inf
            )
        ) is None:
            return None
        return self._point(own.annealed(own.trimmed(found), np.zeros(sweeps)))

    def _filled(self, point: _PartWork, clock: Clock) -> _PartWork:
        """Cure a place at a time, or all that are as mild, wherever most is cured for the money."""
        while (waiting := np.flatnonzero(point.broken)).size and not clock.expired:
            self._own.require(self._wanted)
            slacks, offers = self._own.slacks(point.rungs), []
            for place in clock.random.permutation(waiting)[:SAMPLE]:
                broken = point.broken & (
                    slacks < slacks[place] if clock.random.random() < 0.3 else True
                )
                broken[place] = False
                found = self._keeping(point.rungs, broken, 1)
                if found and found.score[:2] < point.score[:2] and found.score.cost <= self._budget:
                    offers.append(found)
                if clock.expired:
                    break
            if not offers:
                break
            _, left, cost = point.score
            prices = np.array(
                [(own.score.cost - cost) / max(left - own.score.left, 1) for own in offers]
            )
            point = offers[np.argmin(prices * clock.random.lognormal(0, 0.3, len(offers)))]
        return point

    def _thinned(self, point: _PartWork, clock: Clock) -> _PartWork | None:
        """Without some of its work, and within the budget if that can be."""
        first = self._own.net.start[:-1]
        rungs, worked = (
            point.rungs.copy(),
            clock.random.permutation(np.flatnonzero(point.rungs > first)),
        )
        for count, link in enumerate(worked):
            if (
                count > len(worked) * clock.random.random()
                and self._own.cost(rungs) <= self._budget
            ):
                break
            rungs[link] = first[link]
        return self._keeping(rungs, self._point(rungs).broken, 2)

    def spend(self, clock: Clock) -> float:
        """The search's best is then the answer. Returns a bound on the limits that stay broken."""
        search, own = self._search, self._own
        full = self._point(self._full)
        least = self._keeping(own.rungs(self._pipework.first), np.ones_like(full.broken), 2) or full
        points, bound = self._swept([least, full], clock.part(0.4))
        best = min(points, key=lambda point: search.rank(point.score))
        part, idle = clock.part(0.8), 0
        found: _PartWork | None = best
        while best.score.left > bound and idle < PATIENCE and not part.expired:
            found, idle = found and self._filled(found, part), idle + 1
            if found and search.rank(found.score) < search.rank(best.score):
                best, idle = found, 0
            found = self._thinned(best if idle % 3 else full, part)
        self._confirm(best, least, clock)
        return bound

    def _confirm(self, best: _PartWork, least: _PartWork, clock: Clock) -> None:
        """Where the simulator asks for more than the budget has, the last step is undone."""
        search, given_up = self._search, self._search.given_up
        for point in (best, self._thinned(best, clock), least):
            if point and not clock.interrupted:
                search.given_up = given_up
                search.give_up(point.broken & self._pipework.was_broken)
                if self._own.cost(search.confirm(search.holding(point.rungs))) <= self._budget:
                    break

    def _swept(self, points: list[_PartWork], clock: Clock) -> tuple[list[_PartWork], float]:
        """On a forest, a penalty on each broken limit gives both good works and a bound."""
        bounder, net = PipeBounder(self._search), self._pipework.net
        if not bounder.is_forest:
            return points, 0.0

        def best_at(_: int, penalty: float) -> _PartWork:
            forest = bounder.forest(penalty)
            work = forest.cheapest(net.start[:-1], net.job_cost, LABELS, False, clock)[0]
            return points[0] if work is None else self._point(self._own.rungs(work))

        penalty = traced([points], best_at, self._budget, clock)
        return points, fewest_on_forest(bounder, penalty, self._budget, clock)


def fewest_on_forest(bounder: PipeBounder, penalty: float, budget: float, clock: Clock) -> float:
    net = bounder.pipework.net
    value = bounder.forest(penalty).cheapest(net.start[:-1], net.job_cost, 5 * LABELS, True, clock)[
        1
    ]
    return fewest_left(value, penalty, budget) if value < np.inf else 0.0
