"""Find work that keeps as many limits as can be kept, make it cheaper, and have each step confirmed."""

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.core.graph import Graph, indices, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.forest import Forest, Loads, gathered, spanning
from geonet.solvers.plant.pipes.network import FIRE, LOW
from geonet.solvers.plant.pipes.problem import Pipework, Survey, Surveying
from geonet.solvers.plant.pipes.surrogate import Surrogate
from geonet.solvers.plant.problem import Score

MOST_CORRECTIONS, LATE_CORRECTIONS = 12, 4
ROUGH = 40  # Labels in a list, where the flows are only a guess.
SWEEPS = 60
RESTART = 15  # Kicks in a row that lead nowhere.


class Search:
    """`best` is the work, by choices, with the best `score` that the simulator has given."""

    def __init__(self, pipework: Pipework, survey: Surveying, clock: Clock) -> None:
        self.pipework, self._survey, self.clock = pipework, survey, clock
        self.own = Surrogate(pipework, clock)
        self.best, self.score = pipework.first, Score(2**62, 0, np.inf)
        self.given_up = np.zeros(len(pipework.applies), np.bool_)
        self._start = self.own.net.start[:-1]
        self.survey_seconds = 0.0
        self.first_seen = self.look(pipework.first)

    def look(self, work: Ints) -> Survey:
        began, pipework = self.clock.now, self.pipework
        seen = self._survey(work)
        self.survey_seconds = max(self.survey_seconds, self.clock.now - began)
        if self._rank(score := pipework.score(seen)) < self._rank(self.score):
            self.best, self.score, self.best_seen = work, score, seen
        self.own.correct(work, seen)
        self.own.require(pipework.applies & ~self.given_up)
        return seen

    def _rank(self, score: Score) -> tuple[float, ...]:
        """What must be done is done, even beyond the budget."""
        over = score.cost > self.pipework.budget * (1 + 1e-9)
        return score.caused, over * score.cost, score.left, score.cost

    def give_up(self, places: Mask) -> None:
        self.given_up = self.given_up | places
        self.own.require(self.pipework.applies & ~self.given_up)

    def holding(self, rungs: Ints) -> Ints:
        """A work that keeps the goal, once whatever seems past cure has been given up."""
        own, was_broken = self.own, self.pipework.was_broken
        if not (broken := own.slacks(rungs) < 0).any():
            return rungs
        strongest = own.rungs(self.pipework.strongest)
        hopeless = broken & (own.slacks(strongest) < 0)
        may_stay = was_broken | self.first_seen.broken
        self.give_up(hopeless & may_stay & (own.slacks(own.rungs(self.pipework.first)) < 0))
        while (found := own.mended(rungs)) is None:
            rungs = own.state.work.copy()
            slacks = own.slacks(rungs)
            if not (slacks < 0).any() or self.clock.interrupted:
                return rungs
            if (own.slacks(strongest) >= 0).all():
                return strongest
            self.give_up(self._blamed(slacks, rungs))
        return found

    def _blamed(self, slacks: np.ndarray, rungs: Ints) -> Mask:
        """The worse half of what was broken before and still is. Else the cure of that, or else any."""
        own, was_broken, broken = self.own, self.pipework.was_broken, slacks < 0
        if (blamed := broken & was_broken).any():
            return blamed & (slacks <= np.median(slacks[blamed]))
        cured = own.required & was_broken & (own.slacks(own.rungs(self.pipework.first)) < 0)
        if cured.any():
            slacks = own.slacks(rungs)
            return cured & (slacks <= np.quantile(slacks[cured], 0.25, method="lower"))
        return broken

    def confirm(self, rungs: Ints) -> Ints:
        """Mend a work until the simulator agrees that it holds, and return it."""
        own, late = self.own, 0
        for turn in range(MOST_CORRECTIONS):
            believed = own.slacks(rungs)
            missed = self.look(own.choices(rungs)).broken & own.required
            late += self.clock.expired
            if not missed.any() or late >= LATE_CORRECTIONS or self.clock.interrupted:
                break
            # Where work moves a tank's level or a pump's duty, a repair falls short time after time.
            missed &= believed < np.inf
            own.caution[missed] += 1e-4 - 0.3 * turn * own.slacks(rungs)[missed].clip(-1, 0)
            own.require(own.required)
            rungs = self.holding(rungs)
            rungs = own.trimmed(rungs) if turn < 3 else rungs
        return rungs

    def resized(self, rungs: Ints, rounds: int, shut: Ints | None = None) -> Ints:
        """The cheapest sizes for the forest of greatest flows, were each other link's flow to stay."""
        own, net = self.own, self.own.net
        at_nodes = self.pipework.parted(own.required)[0]
        for turn in range(rounds):
            own.balance(rungs)
            moments = np.flatnonzero(own.cases.fire < 0)
            flows, heads = own.state.flows[moments], own.state.heads[moments]
            if shut is not None and not turn:
                flows[:, shut] = 0.0
            paths = spanning(net, np.argsort(-abs(flows).max(axis=0), kind="stable"))
            is_chord = ~np.isin(np.arange(len(rungs)), paths.edge)
            demands = own.cases.demands[moments]
            if turn:
                np.add.at(demands.T, net.tail[is_chord], flows.T[is_chord])
                np.add.at(demands.T, net.head[is_chord], -flows.T[is_chord])
            burns, fire_flow = own.seen.burns[moments], self.pipework.fire_flow
            loads = Loads(heads, gathered(paths, demands), burns, at_nodes[FIRE], fire_flow)
            forest = Forest(net, paths, loads, own.goal, at_nodes[LOW])
            start = np.where(is_chord & self.pipework.is_drawn, self._start, rungs)
            found = forest.cheapest(start, net.job_cost, ROUGH, False, self.clock)[0]
            if found is None:
                break
            rungs = indices(found)
        return rungs

    def descend(self) -> Ints:
        """A first answer, soon."""
        own, is_drawn = self.own, self.pipework.is_drawn
        rungs = self.holding(own.rungs(self.best))
        starts = [rungs]
        if is_drawn.any() and (self.own.net.device < 0).all():
            starts = [found for found in [own.mended(self.resized(rungs, 2))] if found is not None]
        rungs = own.trimmed((starts or [rungs])[0])
        return self.confirm(own.annealed(rungs, np.zeros(2)))

    def _heats(self, rungs: Ints, sweeps: int) -> np.ndarray:
        extra = self.own.net.cost[rungs]
        usual = extra.sum() / max((extra > 0).sum(), 1)
        return (
            usual * 10 ** self.clock.random.uniform(-1.4, -0.3) * 0.03 ** np.linspace(0, 1, sweeps)
        )

    def _kicked(self, rungs: Ints, looped: Ints, strength: int) -> tuple[Ints, Mask]:
        """Another way for the flow, or none of the work around some link. Also what must then stay."""
        own, net, random = self.own, self.own.net, self.clock.random
        rungs, frozen, worked = rungs.copy(), own.free.copy(), np.flatnonzero(rungs > self._start)
        drawn = looped[self.pipework.is_drawn[looped]]
        if len(drawn) and (random.random() < len(drawn) / (len(drawn) + len(worked) / 4)):
            links = random.choice(drawn, strength)
            is_least = rungs[links] == self._start[links]
            rungs[links] = np.where(
                is_least, (net.start[links] + net.start[links + 1]) // 2, self._start[links]
            )
            if random.random() < 0.7:
                rungs = self.resized(rungs, int(random.integers(1, 4)), links[~is_least])
        elif len(worked):
            link, graph = (
                random.choice(worked),
                Graph.of(len(net.fixed), net.tail, net.head, np.ones(len(rungs))),
            )
            hops = shortest_paths(graph.adjacency(), graph.cost, [net.tail[link]]).distance[
                net.head
            ]
            hops[link] = -1
            near = worked[np.argsort(hops[worked], kind="stable")][
                : 1 + random.geometric(0.3 / strength) - 1
            ]
            rungs[near] = self._start[near]
            frozen[link] = random.random() < 0.7
        return rungs, frozen

    def improve(self, rungs: Ints, bound: float, patience: int, clock: Clock) -> Ints:
        """Kick, mend and anneal, until `patience` kicks in a row have found nothing cheaper."""
        own, net = self.own, self.own.net
        own.clock, self.clock, whole = clock, clock, self.clock
        looped, best, is_confirmed = self.pipework.looped, rungs, True
        current: Ints | None = None
        found: Ints | None
        idle, fails, surveyed = 0, 0, clock.now
        while idle < patience and not clock.should_stop(own.cost(best), bound):
            if current is None:
                found, frozen = best, own.free
            else:
                kicked, frozen = self._kicked(current, looped, int(clock.random.integers(1, 4)))
                found = own.mended(kicked, frozen, 1.5 * own.cost(best) + net.job_cost)
            idle, fails = idle + 1, fails + 1
            if found is not None:
                if frozen.any():
                    found = own.annealed(found, np.zeros(2), frozen)
                found = own.annealed(found, self._heats(best, self._sweeps()))
                if (
                    current is None
                    or own.cost(found) < own.cost(current) * (1 - 1e-9)
                    or fails > RESTART
                ):
                    current, fails = found, 0
                if own.cost(found) < own.cost(best) * (1 - 1e-9):
                    best, idle, is_confirmed = found, 0, False
            if not is_confirmed and clock.now - surveyed > 8 * self.survey_seconds:
                best = current = self.confirm(best)
                surveyed, is_confirmed = clock.now, True
        own.clock = self.clock = whole
        return best if is_confirmed else self.confirm(best)

    def _sweeps(self) -> int:
        return max(SWEEPS // len(self.own.cases.fire), 3)
