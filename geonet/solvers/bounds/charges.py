"""Fixed costs for the arcs, under which no design costs more than it really does.

A street pays for digging and for a line under the cost of its cable. Each customer is charged for its
site and for the rest of that line. What a site could take in charges beyond its cost is an offset.
"""

from functools import cached_property

import numpy as np

from geonet.arrays import Floats
from geonet.solvers.bounds.cable import Cable
from geonet.solvers.bounds.catchments import Offers, local_charges
from geonet.solvers.bounds.cells import Cells
from geonet.solvers.bounds.feeder import least_feeder
from geonet.solvers.bounds.fixed_costs import FixedCosts
from geonet.solvers.bounds.floors import least_loads
from geonet.solvers.core.graph import Paths, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.tariff import FITS

COVER_STEPS = 1_500


class SiteCharges:
    def __init__(self, problem: Problem, share: float) -> None:
        """With no feeder, each area is joined to the root at this `share` of its site's least cost."""
        self._problem, candidates = problem, problem.candidates
        self._demand = problem.customers.demand
        self._entry = (0.0 if problem.feeder else share) * candidates.cost[:, 0]
        self._holds = problem.most_demand(candidates.capacity)
        self._cost = candidates.cost - self._entry[:, None]
        self._count = np.bincount(candidates.ladder, minlength=len(self._cost))
        self.floor, self._slope = self._line()

    def _line(self) -> tuple[float, float]:
        """What a metre of cable costs at least, as a floor and a slope in summed demand."""
        tariff, feeder, most = self._problem.tariff, self._problem.feeder, self._holds.max()
        holds = np.minimum(self._problem.most_demand(tariff.capacity), most)
        wider = holds > holds[0]
        steepest = ((tariff.rate - tariff.rate[0])[wider] / (holds - holds[0])[wider]).min(
            initial=tariff.rate[0] / max(holds[0], 1e-300) * wider.any()
        )
        floor = min(
            tariff.rate[0] - steepest * holds[0], feeder.tariff.rate[0] if feeder else np.inf
        )
        floor, levels = max(floor, 0.0), self._problem.levels
        if (
            levels and levels.steps.resistance.any()
        ):  # Losses then set the slope, and not capacities.
            floor = (floor + min(tariff.rate[0], feeder.tariff.rate[0] if feeder else np.inf)) / 2
        slopes = (tariff.rate - floor) / np.maximum(holds, 1e-300)
        if most > holds[-1]:  # Parallel runs.
            per_run = tariff.capacity[-1] / FITS / tariff.factor.min()
            slopes = np.append(slopes, (tariff.rate[-1] - floor) / per_run)
        return floor, (float(slopes.min()) if most > 0 else 0.0) + tariff.carry

    @cached_property
    def bare(self) -> Floats:
        """The arcs' costs without any charge."""
        problem, arcs = self._problem, self._problem.arcs
        own = problem.tariff.per_metre(least_loads(problem), self._demand)
        cost = (
            problem.arcs.base + arcs.length * np.where(problem.private, own, self.floor)[arcs.head]
        )
        return self._with_entries(cost)

    def without_cable(self) -> Floats:
        """Digging, and the level charge that needs no offset."""
        problem = self._problem
        charge = self._ratios[0] if len(self._ratios) else 0.0
        return self._with_entries(problem.arcs.base + (charge * self._demand)[problem.arcs.head])

    @cached_property
    def _ratios(self) -> Floats:
        """The sizes' costs for a unit of demand, in rising order."""
        usable = (self._holds > 0) & (self._count > 0)[:, None]
        return np.unique(self._cost[usable] / self._holds[usable])

    def _with_entries(self, cost: Floats) -> Floats:
        problem = self._problem
        if not problem.feeder:
            site = problem.candidate_at[problem.arcs.head[problem.entry]]
            cost[problem.entry] = self._entry[problem.candidates.ladder[site]]
        return cost

    @cached_property
    def feeder(self) -> float:
        """The least that the feeder adds to the floors: it must come near every required customer."""
        problem = self._problem
        if not problem.feeder or not problem.customers.required.any():
            return 0.0
        metres = shortest_paths(problem.forwards, problem.arcs.length, [ROOT]).distance
        furthest = metres[problem.customers.required].max() - min(
            problem.max_path, problem.max_total
        )
        needed = max(metres[problem.candidates.vertex].min(), furthest)
        return float(needed * (problem.feeder.tariff.rate[0] - self.floor))

    def _offset(self, charge: float) -> float:
        return float(np.maximum(charge * self._holds - self._cost, 0).max(axis=1) @ self._count)

    def level_charge(self, demand: float) -> float:
        """The one charge for a unit of demand that makes the most of this much."""
        if not len(self._ratios):
            return 0.0
        ratios = self._ratios[np.linspace(0, len(self._ratios) - 1, 64, dtype=int)]
        demand = max(demand, 1e-6 * self._holds.max())
        return float(max(ratios, key=lambda charge: charge * demand - self._offset(charge)))

    def level(self, charge: float) -> FixedCosts:
        return self._relaxed(charge * self._demand, self._offset(charge))

    def local(self, tree: Paths, clock: Clock) -> FixedCosts | None:
        """Charges that rise where sites cannot be filled. `tree` reaches everything."""
        level = self.level_charge(self._demand.sum())
        cable = Cable.of(self._problem, self.floor, self._holds.max())
        offers = Offers(self._holds, self._cost, cable or Cable.plain(self._slope), level)
        problem, cells = self._problem, Cells(self._problem, tree)
        if not (found := local_charges(problem, cells, offers, clock.part(0.6))):
            return None
        charge, offset = found
        if problem.feeder and (rate := problem.feeder.tariff.rate[0] - self.floor) > self.floor:
            offset -= max(
                least_feeder(problem, cells, offers.cable, charge, rate, clock) - self.feeder, 0
            )
        return self._relaxed(charge, offset)

    def whole_sites(self) -> FixedCosts:
        """No charges, but the cheapest sites that hold the required customers."""
        required = self._demand[self._problem.customers.required]
        least = self.least_sites(np.array([required.sum()]))[0] if len(required) else 0.0
        return self._relaxed(0 * self._demand, -float(least))

    def one_site(self) -> FixedCosts:
        """No charges, but the cheapest site. It holds for the designs that serve anyone."""
        return self._relaxed(0 * self._demand, -float(self._cost[self._count > 0].min()))

    def least_sites(self, demand: Floats) -> Floats:
        """For each summed demand, what one or more sites that hold it cost at least."""
        unit = max(demand.max(), 1e-300) / COVER_STEPS
        holds, cost = (table[self._count > 0].ravel() for table in (self._holds, self._cost))
        steps = np.clip(np.ceil(holds / unit), 1, COVER_STEPS).astype(int)
        cheapest = np.full(COVER_STEPS + 1, np.inf)
        np.minimum.at(cheapest, steps, cost)
        steps = np.flatnonzero(cheapest < np.inf)
        least = np.zeros(COVER_STEPS + 1)
        for held in range(1, COVER_STEPS + 1):
            least[held] = (least[np.maximum(held - steps, 0)] + cheapest[steps]).min()
        return least[np.maximum(np.ceil(demand / unit - 1e-6), 1).astype(int)]

    def _relaxed(self, charge: Floats, offset: float) -> FixedCosts:
        cost = self.bare + charge[self._problem.arcs.head]
        return FixedCosts(cost, offset - self.feeder)
