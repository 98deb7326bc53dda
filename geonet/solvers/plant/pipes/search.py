"""Find work that keeps as many limits as can be kept, make it cheaper, and have each step confirmed."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, indices, mask_of, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.network import FIRE
from geonet.solvers.plant.pipes.problem import PipeSurvey, Pipework, Surveying
from geonet.solvers.plant.pipes.starts import exchanged, resized
from geonet.solvers.plant.pipes.surrogate import Surrogate
from geonet.solvers.plant.problem import Score

MOST_CORRECTIONS, LATE_CORRECTIONS = 12, 4
SWEEPS = 60
PROMISING = 0.25  # The share of kicks that are annealed.
PART, PART_SWEEPS = 200, 8  # The links that are laid anew together in a large network.
RETRIES = 18
FEW = 100  # Links, among which a start at random is of some use.
RESTART = 15  # Kicks in a row that lead nowhere.


class Search:
    """`best` is the work, by choices, with the best `score` that the simulator has given."""

    def __init__(self, pipework: Pipework, survey: Surveying, clock: Clock) -> None:
        self.pipework, self._survey, self.clock = pipework, survey, clock
        self.own = Surrogate(pipework, clock)
        self.best, self.score = pipework.first, Score(2**62, 0, np.inf)
        self.given_up = np.zeros(len(pipework.applies), np.bool_)
        self._start = self.own.net.start[:-1]
        self._survey_seconds, self._promise, self.is_settled = 0.0, list[float](), False
        net = pipework.net
        self._adjacency = Graph.of(len(net.fixed), net.tail, net.head, 0 * net.tail).adjacency()
        self._sweep_seconds, self.latest = 0.0, self._start
        self._drawn_loops = pipework.looped[pipework.is_drawn[pipework.looped]]
        self._is_drawn_mesh = 2 * len(self._drawn_loops) > len(pipework.looped)
        self._is_drawn_mesh &= bool((pipework.net.device < 0).all())
        self.first_seen = self.look(pipework.first)

    def look(self, work: Ints) -> PipeSurvey:
        began, pipework = self.clock.now, self.pipework
        seen = self._survey(work)
        self._survey_seconds = max(self._survey_seconds, self.clock.now - began)
        if self.rank(score := pipework.score(seen)) < self.rank(self.score):
            self.best, self.score, self.best_seen = work, score, seen
        self.own.correct(work, seen)
        self.own.require(pipework.applies & ~self.given_up)
        return seen

    def rank(self, score: Score) -> tuple[float, ...]:
        """What must be done is done, even beyond the budget."""
        over = score.cost > self.pipework.budget * (1 + 1e-9)
        return score.caused, over * score.cost, score.left, score.cost

    def give_up(self, places: Mask) -> None:
        self.given_up = self.given_up | places
        self.own.require(self.pipework.applies & ~self.given_up)

    def _give_up_hopeless(self, rungs: Ints) -> None:
        """What is broken under this work, under none, and with every link at its strongest."""
        own, pipework = self.own, self.pipework
        hopeless = pipework.was_broken | self.first_seen.broken
        for work in (rungs, own.rungs(pipework.strongest), own.rungs(pipework.first)):
            hopeless = hopeless & (own.slacks(work) < 0) if hopeless.any() else hopeless
        self.give_up(hopeless)

    def holding(self, rungs: Ints) -> Ints:
        """A work that keeps the goal, once whatever seems past cure has been given up."""
        own, strongest = self.own, self.own.rungs(self.pipework.strongest)
        self._give_up_hopeless(rungs)
        while (found := own.mended(rungs)) is None:
            rungs = own.state.work.copy()
            slacks = own.slacks(rungs)
            if not (slacks < 0).any() or self.clock.interrupted:
                return rungs
            if (own.slacks(strongest) >= 0).all():
                return strongest
            self.give_up(self._blamed(slacks, rungs))
        return found

    def _blamed(self, slacks: Floats, rungs: Ints) -> Mask:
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
        self.latest = rungs
        return rungs

    def _reconsidered(self, rungs: Ints, clock: Clock) -> Ints:
        """In a mesh the strongest pipes are not best for every place, so some given up may be cured."""
        own, applies, idle = self.own, self.pipework.applies, 0
        while self.given_up.any() and idle < RETRIES and not clock.expired:
            own.require(applies)
            slacks = own.slacks(rungs)
            self.given_up = self.given_up & (slacks < 0)
            nearest = np.argsort(np.where(self.given_up, -slacks, np.inf), kind="stable")
            place = nearest[min(idle // 3, max(self.given_up.sum() - 1, 0))]
            own.require((applies & ~self.given_up) | mask_of(len(applies), [place]))
            anyhow = indices(clock.random.integers(self._start, own.net.start[1:]))
            start = (rungs, own.rungs(self.pipework.strongest), anyhow)[
                idle % 3 * (len(rungs) < FEW)
            ]
            if self.given_up[place] and (found := own.mended(start, clock=clock)) is not None:
                rungs, idle = own.trimmed(found), 0
                self.given_up = self.given_up & ~own.required
            else:
                idle += 1 if len(rungs) < FEW else 3
        own.require(applies & ~self.given_up)
        return rungs

    def adopted(self, work: Ints, rungs: Ints) -> Ints:
        """If the simulator finds that it breaks less than `rungs`, it sets the goal and replaces them."""
        before, seen = self.pipework.score(self.own.seen), self.look(work)
        if self.pipework.score(seen)[:2] >= before[:2]:
            return self.holding(rungs)
        self.given_up = seen.broken
        self.give_up(seen.broken)
        return self.holding(self.own.rungs(work))

    def descend(self) -> Ints:
        """A first answer, soon."""
        own, pipework = self.own, self.pipework
        rungs, is_forest = (
            own.rungs(self.best),
            pipework.pendant(~pipework.is_optional)[~pipework.is_optional].all(),
        )
        self._give_up_hopeless(rungs)
        starts = []
        if (is_forest or pipework.is_drawn.any()) and (own.net.device < 0).all():
            starts.append(own.mended(resized(own, rungs, 1 if is_forest else 2)))
        if not (is_forest and starts and starts[0] is not None):
            starts.append(self.holding(rungs))
        rungs = min((own.trimmed(one) for one in starts if one is not None), key=own.cost)
        rungs = self._reconsidered(rungs, self.clock.part(0.1)) if not is_forest else rungs
        began = self.clock.now
        rungs = own.annealed(rungs, np.zeros(1))
        self._sweep_seconds = self.clock.now - began
        return self.confirm(rungs)

    def _heats(self, rungs: Ints) -> Floats:
        """Where time allows only a few sweeps, they start cooler."""
        costs, afforded = (
            self.own.net.cost[rungs],
            self.clock.allotted / 2 / (self._sweep_seconds + 1e-9),
        )
        sweeps = int(np.clip(min(afforded, SWEEPS / np.sqrt(len(self.own.cases.fire))), 2, SWEEPS))
        first = (
            costs.sum() / max((costs > 0).sum(), 1) * 10 ** self.clock.random.uniform(-1.7, -0.4)
        )
        return first * min(afforded / SWEEPS, 1) * 0.03 ** np.linspace(0, 1, sweeps)

    def _around(self, link: int) -> Ints:
        """All links, from this one outwards."""
        net, steps = self.own.net, self.clock.random.uniform(0.5, 1.5, len(self._start))
        hops = shortest_paths(self._adjacency, steps, [net.tail[link], net.head[link]]).distance
        hops = hops[net.tail] + hops[net.head]
        hops[link] = -1
        self.clock.spend(1e5 + 200 * len(hops))
        return np.argsort(hops, kind="stable")

    def _relaid(self, rungs: Ints) -> Ints | None:
        """With the work in one part taken up and laid anew, if that is cheaper.

        Meanwhile only the fires that depend on that work are watched.
        """
        own, random, required = self.own, self.clock.random, self.own.required
        is_worked, cleared, kicked = rungs > self._start, rungs.copy(), rungs.copy()
        around = self._around(random.choice(np.flatnonzero(is_worked)))[:PART]
        near = around[is_worked[around]][: random.integers(4, 24)]
        frozen = (is_worked | ~mask_of(len(rungs), around)) & ~mask_of(len(rungs), near)
        undone = near[: random.geometric(0.3)]
        cleared[near], kicked[undone], watched = (
            self._start[near],
            self._start[undone],
            required.copy(),
        )
        if own.cases.fire[-1] >= 0:
            self.pipework.parted(watched)[0][FIRE] &= (
                self.pipework.parted(own.slacks(cleared))[0][FIRE] < 0
            )
            own.require(watched)
        barred, usual = frozen.copy(), own.net.cost[rungs[near]].mean()
        barred[near[0]] = random.random() < 0.5
        found = own.mended(kicked, barred, own.cost(rungs) + 2 * usual * len(undone), self.clock)
        heats = usual * 10 ** random.uniform(-1.5, -0.5) * 0.03 ** np.linspace(0, 1, PART_SWEEPS)
        found = own.annealed(rungs if found is None else own.trimmed(found, barred), heats, frozen)
        if own.required is not required:
            own.require(required)
        return own.mended(found, clock=self.clock) if own.cost(found) < own.cost(rungs) else None

    def _kicked(self, rungs: Ints, strength: int) -> tuple[Ints, Mask]:
        """Another way for the flow, or none of the work around some link. Also what must then stay."""
        own, net, random = self.own, self.own.net, self.clock.random
        rungs, frozen, worked = rungs.copy(), own.free.copy(), np.flatnonzero(rungs > self._start)
        drawn = self._drawn_loops
        if len(drawn) and (random.random() < len(drawn) / (len(drawn) + len(worked) / 4)):
            links = random.choice(drawn, strength)
            is_least = rungs[links] == self._start[links]
            rungs[links] = np.where(
                is_least, (net.start[links] + net.start[links + 1]) // 2, self._start[links]
            )
            if random.random() < 0.7:
                rungs = resized(own, rungs, int(random.integers(1, 4)), links[~is_least])
        elif len(worked):
            near = self._around(random.choice(worked))
            near = near[rungs[near] > self._start[near]][: random.geometric(0.3 / strength)]
            rungs[near], frozen[near[0]] = self._start[near], random.random() < 0.7
        return rungs, frozen

    def _next(self, current: Ints, ceiling: float, is_restart: bool) -> Ints | None:
        """Another work that holds, if it promises as well as the best few of late."""
        own, clock = self.own, self.clock
        if is_restart and self._is_drawn_mesh:
            found = own.mended(exchanged(own, current, 3 * bool(self._promise), clock.part(0.4)))
            return None if found is None else own.trimmed(found)
        kicked, frozen = self._kicked(current, int(clock.random.integers(1, 4)))
        if (found := own.mended(kicked, frozen, ceiling, clock)) is None:
            return None
        found = own.trimmed(found, frozen)
        self._promise = [*self._promise[-40:], own.cost(found) / max(own.cost(current), 1e-9)]
        if not is_restart and self._promise[-1] > max(np.quantile(self._promise, PROMISING), 1):
            return None
        return own.annealed(found, np.zeros(2), frozen) if frozen.any() else found

    def improve(self, rungs: Ints, bound: float, patience: int, clock: Clock) -> Ints:
        """Kick, mend and anneal, until `patience` kicks in a row have found nothing cheaper."""
        own, whole = self.own, self.clock
        own.clock = self.clock = clock
        best = current = rungs = self.holding(rungs)
        idle, fails, surveyed, is_confirmed = 0, RESTART * (not self._promise), clock.now, True
        is_large = len(rungs) > 2 * PART and not self._is_drawn_mesh
        while idle < patience and not clock.should_stop(own.cost(best), bound):
            ceiling, is_restart = 1.5 * own.cost(best) + own.net.job_cost, fails >= RESTART
            if is_large and (best > self._start).any():
                found = self._relaid(best)
            else:
                is_anew = (is_restart and self._is_drawn_mesh) or idle % 10
                found = self._next(current, ceiling, is_restart) if is_anew else best
                found = None if found is None else own.annealed(found, self._heats(best))
            idle, fails = idle + 1, (fails + (found is not None)) * (not is_restart)
            if found is not None:
                if is_restart or own.cost(found) < own.cost(current) * (1 - 1e-9):
                    current, fails = found, 0
                if own.cost(found) < own.cost(best) * (1 - 1e-9):
                    best, idle, is_confirmed = found, 0, False
            if not is_confirmed and clock.now - surveyed > 8 * self._survey_seconds:
                best = current = self.confirm(best)
                surveyed, is_confirmed = clock.now, True
        own.clock, self.clock, self.is_settled = whole, whole, idle >= patience
        return best if is_confirmed else self.confirm(best)
