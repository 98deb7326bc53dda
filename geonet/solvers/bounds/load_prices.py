"""Prices of load under which fixed arc costs come close to the true ones, and never above them."""

import numpy as np

from geonet.arrays import Floats, Mask
from geonet.solvers.bounds import pricing
from geonet.solvers.bounds.fixed_costs import FixedCosts
from geonet.solvers.bounds.floors import least_carrying, least_loads, open_arcs
from geonet.solvers.bounds.groups import Payers, Regions, group
from geonet.solvers.bounds.knapsacks import knapsacks_of
from geonet.solvers.bounds.spans import Spans, spans_of
from geonet.solvers.bounds.stand_in import StandIn
from geonet.solvers.core.graph import reals, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import ROOT, Problem

FIRST_STEP, LAST_STEP = 0.25, 0.01  # As shares of a price.
FIRST_SOFTNESS, LAST_SOFTNESS = 0.08, 0.002  # As shares of a usual arc's cost.
FIRST_PRICE = 0.7  # Of the sizes' mean slope. Above that slope, every span would pay to be built.
# For each second of the time limit, at most so many steps, and so many prices moved.
STEPS_PER_SECOND, PRICES_PER_SECOND, MOST_STEPS = 20, 4.5e6, 6_000
STEPS_BETWEEN_CUTS, WORK_FOR_CUTS = 150, 2e7


class LoadPrices:
    def __init__(
        self, problem: Problem, objective: Objective, guide: Evaluation, price: float, clock: Clock
    ) -> None:
        """`guide` is a good tree, and `price` about the cost that a unit of gain is worth."""
        self._problem, self._objective, self.price = problem, objective, price
        arcs, private, load = problem.arcs, problem.private, least_loads(problem)
        self._sacks = sacks = knapsacks_of(problem, guide)
        taps = int(np.clip(len(problem.homes_at) ** 0.5 / 12, 1, 12))
        self._spans = spans = spans_of(problem, private, taps)
        self._street = np.flatnonzero(spans.of_arc >= 0)
        self._span = spans.of_arc[self._street]
        self._gates = np.flatnonzero(sacks.limit < np.inf)
        self._base = arcs.base + open_arcs(problem, load)
        self._base += (
            private[arcs.head] * arcs.length * problem.tariff.per_metre(load[arcs.head], 0.0)
        )
        # Only the weight travels under the prices, and the rest of a demand is carried too.
        self._base += least_carrying(problem, problem.customers.demand - sacks.weight)
        self._regions, self._taps = _grouped(problem, spans, private, guide, sacks.weight)
        self._market = pricing.Market.of(arcs, spans, self._regions)
        self._prices = pricing.SpanPrices(*np.zeros((6, len(self._regions.span))))
        self._ways = pricing.CheapestWays.of(self._regions, self._taps)
        self._stand_in = StandIn(problem)

        used = guide.tree[guide.tree >= 0]
        carried = max(sacks.weight[guide.tree >= 0].sum(), sacks.weight.max(), 1e-300)
        top = min(int(np.searchsorted(sacks.holds, carried)), len(sacks.holds) - 1)
        self._slope = (sacks.rate[top] - sacks.rate[0]) / carried
        overall = (sacks.rate[-1] - sacks.rate[0]) / max(sacks.weight.sum(), 1e-300)
        self._prices.premium[self._regions.parent < 0] = FIRST_PRICE * min(self._slope, overall)
        self._usual_cost = max(guide.cost / max(len(used), 1), arcs.base.mean() / 10, 1e-9)
        self._usual_length = max(arcs.length[used].sum() / max(len(used), 1), 1e-9)
        self._usual_multiplier = max(guide.cost, price * guide.gain) / carried
        per_second = min(STEPS_PER_SECOND, PRICES_PER_SECOND / max(len(self._regions.span), 1))
        self._steps = int(np.clip(per_second * clock.limit, 20, MOST_STEPS))
        self._step, self._time = 0, np.nan
        self._trend = np.zeros(len(self._gates) + 1)
        clock.spend(5e6 + 300 * len(self._regions.span) + 500 * problem.m)

    def advance(self, until: float, clock: Clock) -> None:
        """Go on to this share of the way. Steps shrink so as to end with their number or the time."""
        customers = self._problem.customers
        self._time = self._time if self._step else clock.allotted
        while not clock.expired:
            done = max(self._step / self._steps, 1 - clock.allotted / self._time)
            if done >= until:
                return
            size = FIRST_STEP * (LAST_STEP / FIRST_STEP) ** done
            softness = self._usual_cost * FIRST_SOFTNESS * (LAST_SOFTNESS / FIRST_SOFTNESS) ** done
            cost, prize = self._costs(softness), self.price * customers.gain * ~customers.required
            if self._step == 0 or (self._step % STEPS_BETWEEN_CUTS == 25 and done < 0.85):
                work = max(WORK_FOR_CUTS, 150 * self._problem.m)
                self._stand_in.add_cuts(cost, prize, clock.part(0.2), work)
            self._stand_in.respond(cost, prize, softness)
            self._trend += 0.3 * (self._excess(cost, self._adjust(size)) - self._trend)
            self._follow(np.clip(10 * self._trend, -1, 1) * size)
            self._step += 1
            clock.spend(3e5 + 60 * len(self._regions.span) + 100 * self._problem.m)

    def fixed_costs(self) -> FixedCosts:
        market, prices = self._market, self._prices
        premium, multiplier = prices.premium.copy(), market.multiplier.copy()
        pricing.sell(self._regions, self._sacks, prices, market, 1.0)
        prices.premium[:] *= market.shrink[self._regions.span]  # The engine takes no negative cost.
        if self._objective.goal == "roi" and self._offset() > 0.9 * self._objective.fixed_cost:
            market.multiplier[:] *= 0.9 * self._objective.fixed_cost / self._offset()
        relaxed = FixedCosts(np.maximum(self._costs(1.0), 0) * (1 - 1e-12), self._offset())
        prices.premium[:], market.multiplier[:] = premium, multiplier
        return relaxed

    def _offset(self) -> float:
        return float(
            self._market.multiplier[self._spans.of_arc[self._gates]]
            @ self._sacks.limit[self._gates]
        )

    def _costs(self, softness: float) -> Floats:
        regions, prices, market, carry = (
            self._regions,
            self._prices,
            self._market,
            self._problem.tariff.carry,
        )
        pricing.sell(regions, self._sacks, prices, market, softness / self._usual_length / 2)
        pricing.travel(regions, prices, market, carry, self._ways)
        cost = self._base.copy()
        cost[self._street] += self._problem.arcs.length[self._street] * market.rate[self._span]
        pricing.charge(self._taps, self._sacks.weight, prices, carry, self._ways, cost)
        return cost

    def _adjust(self, size: float) -> Floats:
        market, use, length = self._market, self._stand_in.arc_use, self._problem.arcs.length
        built = np.bincount(self._span, (use * length)[self._street], len(market.length))
        built = reals(np.where(market.shrink < 1, 1.5 * market.length, built))
        through = np.zeros(len(built))
        least_price = 0.3 * self._slope + self._problem.tariff.carry
        pricing.adjust(
            *(self._regions, self._taps, self._sacks.weight, self._prices, market, self._ways),
            *(use, built, through, size, least_price),
        )
        return through

    def _excess(self, cost: Floats, through: Floats) -> Floats:
        """By what share each source is overloaded, and last, by what share gain should be worth more."""
        objective, stand_in, limit = self._objective, self._stand_in, self._sacks.limit[self._gates]
        short = 0.0
        if objective.quota and objective.goal == "cost":
            short = 1 - stand_in.presence @ self._problem.customers.covers / objective.quota
        elif objective.budget < np.inf:
            spent = stand_in.arc_use @ np.where(cost < np.inf, cost, 0) - self._offset()
            short = 1 - (spent + self._problem.sunk) / max(objective.budget, 1e-9)
        return np.append(
            through[self._spans.of_arc[self._gates]] / np.maximum(limit, 1e-9) - 1, short
        )

    def _follow(self, moves: Floats) -> None:
        multiplier, gates = self._market.multiplier, self._spans.of_arc[self._gates]
        multiplier[gates] = np.maximum(
            multiplier[gates] + moves[:-1] * (multiplier[gates] + 0.1 * self._usual_multiplier), 0
        )
        self.price *= 1 + moves[-1] / 2
        if self._objective.goal == "profit":
            self.price = min(self.price, 1.0)


def _grouped(
    problem: Problem, spans: Spans, private: Mask, guide: Evaluation, weight: Floats
) -> tuple[Regions, Payers]:
    """Those whom `guide` leaves out are grouped apart, or spans would count on their revenue."""
    arcs, inside = problem.arcs, guide.tree >= 0
    dug = np.maximum(arcs.base, 0) + arcs.length  # A drop's base may offset part of its size.
    off_guide = np.where(guide.tree[arcs.head] == np.arange(problem.m), 0, dug)
    paths = shortest_paths(problem.forwards, off_guide, [ROOT])
    everyone, served = len(problem.homes_at), inside[problem.homes_at].sum()
    size = int(np.clip(min(max(served, everyone / 4) / 600, everyone**0.5 / 8), 1, 64))
    spread = float(np.interp(np.log10(everyone), [3.3, 4.4, 5.4], [12, 6, 3]))
    return group(
        problem, spans, private, paths, weight, [(inside, size), (~inside, 4 * size)], spread
    )
