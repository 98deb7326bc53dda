"""Trees are proposed under what is known of the plant, each is priced, and the best is kept."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from geonet.arrays import Floats, Mask
from geonet.planning.design.on_plant.areas import PlantAreas
from geonet.planning.design.on_plant.every_tree import every_tree
from geonet.planning.design.on_plant.floors import own_costs, way_to
from geonet.planning.design.on_plant.taps import TapFigures
from geonet.planning.design.on_plant.trial import PricedTree, Pricing, blame
from geonet.planning.reinforce.question import Verdict
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.infeasible import Infeasible
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import relative_gap
from geonet.solvers.model.evaluation import Design, Evaluation, evaluate
from geonet.solvers.model.incumbent import PROVED
from geonet.solvers.model.problem import ROOT, ROUGH, Problem
from geonet.solvers.search.solve import solve

FEEDBACK_ROUNDS, BUDGET_ROUNDS, SHEDDING_ROUNDS, MOST_TREES_PRICED = 3, 4, 3, 80
PRICING_SHARE, TREE_SHARE = 0.25, 0.1  # Of the time that is left.


class SearchOnPlant:
    """Losses and the bound are to be least. `cured` is the plant once its own faults are mended."""

    def __init__(
        self, pricing: Pricing, areas: PlantAreas, cured: Verdict, prior: Floats, clock: Clock
    ) -> None:
        self.pricing, self.tree, self.clock = pricing, pricing.tree, clock
        self._areas, self._cured, self._prior = areas, cured, prior
        self.objective, problem = self.tree.objective, self.tree.problem
        self.problem = problem.requiring(
            (problem.customers.homes > 0) & self.objective.takes_everyone
        )
        self._lenient = self.problem.lenient()
        self.trials: dict[bytes, PricedTree] = {}
        self.best: PricedTree | None = None
        self.bound = -np.inf
        self.shed: Mask = np.zeros(len(self.tree.customer), np.bool_)  # No work was found for them.

    def loss_at(self, found: Evaluation, cost: float) -> float:
        objective = self.objective
        if found.violations:
            return np.inf
        if not (cost or len(found.customers) or self.tree.begun):
            return 0.0 if objective.allows(0.0, 0.0) else np.inf
        cost = max(cost, 1e-300) if objective.goal == "roi" else cost
        return float(objective.loss(cost, found.gain, found.covered))

    def _rank(self, trial: PricedTree | None) -> tuple[float, float]:
        if trial is None or len(trial.broken):
            return np.inf, -np.inf
        loss = self.loss_at(trial.found, trial.cost)
        return loss, trial.cost if loss < np.inf else -np.inf

    @property
    def loss(self) -> float:
        return self._rank(self.best)[0]

    @property
    def proved(self) -> bool:
        return self.best is not None and self.bound >= self.loss - PROVED * abs(self.loss)

    def _done(self) -> bool:
        """With no design yet, the clock does not end the search."""
        if self.best is None:
            return False
        sign = self.objective.sign
        self.clock.report(sign * self.loss, sign * self.bound)
        close = self.proved or relative_gap(self.loss, self.bound) <= self.clock.gap
        # Among those that connect the most, a cheaper one is still worth having.
        close &= self.objective.goal != "connected" or not self._caused(self.best).any()
        return close or self.clock.expired

    def run(self, first: Design) -> None:
        last = self._offer(first, self.problem)
        if not self._done():
            self.price(Design())
            self._with_feedback(evaluate(self.problem, first), last)
        if not self._done():
            self._try_every_tree()

    def price(self, design: Design, in_any_case: bool = False) -> PricedTree | None:
        """None for one that could not beat the best, even were the plant free."""
        found = evaluate(self._lenient, design)
        key = b"|".join(np.sort(own).astype(np.int32).tobytes() for own in found.design)
        if key not in self.trials:
            least = self.loss_at(found, found.cost), found.cost
            if least >= self._rank(self.best) and not in_any_case:
                return None
            self.trials[key] = self.pricing.price(
                found, self.clock.part(PRICING_SHARE, self.clock.gap)
            )
            self.best = min(self.best, self.trials[key], key=self._rank)
        return self.trials[key]

    def _offer(
        self, design: Design | None, problem: Problem, origin: np.ndarray | None = None
    ) -> PricedTree | None:
        """Where the work takes it over the budget, `problem` is solved with less to spend."""
        trial = design and self._within_limits(design)
        if self.objective.goal == "cost" or not trial or self.objective.affords(trial.cost):
            return trial
        low, high, last = 0.0, trial.found.cost, trial
        for _ in range(BUDGET_ROUNDS):
            if self._done():
                break
            budget = last.found.cost + self.objective.budget - last.cost
            budget = budget if low < budget < high else (low + high) / 2
            fewer = self._solved(problem, origin, budget)
            last = (fewer and self._within_limits(fewer)) or last
            over = fewer and not self.objective.affords(last.cost) and last.found.cost <= budget
            low, high = (low, min(budget, last.found.cost * (1 - 1e-6))) if over else (budget, high)
        return trial

    def _within_limits(self, design: Design) -> PricedTree | None:
        """Those for whom no work is found are left out, as far as they may be."""
        trial, rounds = self.price(design), 0
        while trial and len(trial.broken) and (self.best is None or rounds < SHEDDING_ROUNDS):
            at = self.tree.customer[self.culprits(trial, ~self.problem.customers.required)]
            if not len(at):
                break
            self.shed |= np.isin(self.tree.customer, at)
            trial, rounds = self.price(self.without(trial.found, at)), rounds + 1
        return trial

    def without(self, found: Evaluation, customers: np.ndarray) -> Design:
        design = found.design
        kept = ~np.isin(self.problem.arcs.head[design.serving], customers)
        return design._replace(serving=design.serving[kept])

    def culprits(self, trial: PricedTree, among: Mask) -> np.ndarray:
        """The customers who are most to blame, by their place among those offered."""
        rows, score = np.flatnonzero(trial.graft.connected), blame(trial)
        at = self.tree.customer[rows]
        worst = np.lexsort((-trial.found.distance[at], -self.problem.customers.demand[at], -score))
        worst = worst[(score[worst] > 0) & among[at[worst]]]
        hit = worst[score[worst] >= 1]
        return rows[hit if 0 < len(hit) < len(worst) else worst[: (len(worst) + 1) // 2]]

    def _solved(self, problem: Problem, origin: np.ndarray | None, budget: float) -> Design | None:
        clock = self.clock.part(TREE_SHARE, max(self.clock.gap, ROUGH))
        with suppress(Infeasible):
            design = solve(problem, replace(self.objective, budget=budget), clock).found.design
            return design if origin is None else design.renumbered(origin)
        return None

    def _propose(self, extra: Floats, **at_taps: Floats) -> PricedTree | None:
        """`extra` is on the arcs' cost. The rest are by the vertex at which supply is entered."""
        if self._done():
            return None
        part, origin = self.problem.restricted(extra)
        if (part.customers.required != self.problem.customers.required).any() or not len(
            part.homes_at
        ):
            return None
        arcs, levels, first = part.arcs, part.levels, part.arcs.tail == ROOT
        own = {key: np.where(first, values[arcs.head], np.nan) for key, values in at_taps.items()}
        if "limit" in own:
            part = replace(part, arcs=arcs._replace(limit=np.fmin(arcs.limit, own["limit"])))
        if "level" in own and levels and not part.has_sites:
            part = replace(part, levels=levels._replace(level=np.fmin(levels.level, own["level"])))
        if "demand_cost" in own:
            part = replace(part, demand_cost=np.nan_to_num(own["demand_cost"]))
        budget = self.objective.budget - max(self._prior.sum() - self.problem.sunk, 0)
        return self._offer(self._solved(part, origin, budget), part, origin)

    def _by_vertex(self, values: np.ndarray, blank: float = np.nan) -> np.ndarray:
        return np.pad(values, (1, self.problem.n - 1 - len(values)), constant_values=blank)

    def _only_from(self, nodes: Mask) -> Floats:
        """Closes every other way in, but for those through a source with a capacity."""
        closed = self.problem.entry & ~self._by_vertex(nodes, True)[self.problem.arcs.head]
        return np.where(closed, np.inf, 0.0)

    def _caused(self, trial: PricedTree) -> Floats:
        """By area: the work on the plant beyond what it needed before."""
        caused = self._areas.work(trial.question, trial.answer) - self._prior
        return np.where(caused > PROVED * trial.cost, caused, 0.0)

    def _with_feedback(self, first: Evaluation, last: PricedTree | None) -> None:
        meeting, network = self.pricing.candidates.meeting, self.tree.network
        if not len(first.customers):
            return
        load, fire_flow = first.flows.load[1:].max(), self.tree.physics.catalogue.fire_flow
        taps = TapFigures.of(
            self._cured, meeting, network.xy[self.tree.offered.node], load or 1.0, fire_flow
        )
        sites, anywhere = network.supply & ~meeting.network.supply, np.zeros(self.problem.m)
        # The new load lowers the level at its tap too, so half of the room is kept for that.
        level = self._by_vertex(self._level_of(taps.room / 2))
        limit = self._by_vertex(taps.spare)
        self._propose(self._only_from(sites | mask_of(len(sites), network.sources)))
        self._propose(self._only_from(sites | (taps.spare > 0)), level=level, limit=limit)
        if sites.any():
            self._propose(self._only_from(sites))
        if self.problem.has_sites:
            return
        strain = np.nan_to_num(taps.strain, nan=np.nanmax(taps.strain, initial=0)) * ~sites
        rate = np.zeros(len(self._prior))
        for _ in range(FEEDBACK_ROUNDS):
            if not last or not self._caused(last).any():
                break
            rate = np.maximum(rate, self._rates(last, strain))
            price = rate[self._areas.at(network.xy)] * strain
            last = self._propose(anywhere, demand_cost=self._by_vertex(price, 0.0))

    def _rates(self, trial: PricedTree, strain: Floats) -> Floats:
        """Each area's work, over the strain of the demand that enters there."""
        problem, xy = self.problem, self.tree.network.xy
        entered = mask_of(problem.n, problem.arcs.head[problem.entry])
        demand = (trial.found.flows.demand * entered)[1 : len(xy) + 1]
        borne = self._areas.sums(xy[demand > 0], (demand * strain)[demand > 0])
        return np.divide(self._caused(trial), borne, out=0 * borne, where=borne > 0)

    def _level_of(self, room: Floats) -> Floats:
        """As the tree problem counts it."""
        relief = self.tree.network.relief
        least = next((own.bound for own in self._cured.limits if own.name == "min_pressure"), 0.0)
        return room + (
            relief.height + least
            if relief and self._cured.studied.model.utility == "water"
            else 0.0
        )

    def _try_every_tree(self) -> None:
        """In order of their bounds, so that those which are not reached still have one."""
        own, gain = self.objective, self.problem.customers.gain.sum()

        def too_dear(cost: float) -> bool:
            return (
                not own.affords(cost) or own.sign * own.value(max(cost, 1e-300), gain) > self.loss
            )

        if (designs := every_tree(self.problem, too_dear)) is None:
            return
        found = [evaluate(self._lenient, design) for design in designs]
        floors, bound = sorted(zip(self._floors(found), range(len(found)), strict=True)), np.inf
        for turn, (least, at) in enumerate(floors):
            if least >= self._rank(self.best) or least[0] == np.inf:
                break
            if turn == MOST_TREES_PRICED or (self.best and self.clock.expired):
                bound = min(bound, least[0])
                break
            trial = self.price(designs[at])
            if trial and not (len(trial.broken) and trial.least == trial.cost):
                bound = min(bound, max(self.loss_at(trial.found, trial.least), least[0]))
        self.bound = max(self.bound, min(bound, self.loss))

    def _floors(self, trees: list[Evaluation]) -> list[tuple[float, float]]:
        """The least loss and cost of each: its own, or that of the dearest way to one customer."""
        own, beyond = own_costs(self.problem), np.zeros(self.problem.n)
        if sum(self.loss_at(one, one.cost) < self.loss for one in trees) > len(
            self.problem.homes_at
        ):
            at = self.problem.homes_at
            beyond[at] = [way_to(self.pricing, vertex) for vertex in at] - own[at]
        costs = [
            max(one.cost, own[one.customers].sum() + beyond[one.customers].max(initial=0))
            for one in trees
        ]
        return [(self.loss_at(one, cost), cost) for one, cost in zip(trees, costs, strict=True)]
