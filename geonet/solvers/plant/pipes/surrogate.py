"""Our own hydraulics, set right by the simulator's last survey, and the moves that are made in them."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices, mask_of
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes import annealing
from geonet.solvers.plant.pipes.annealing import PipeTrial
from geonet.solvers.plant.pipes.laplacian import pattern_of
from geonet.solvers.plant.pipes.moves import Moves
from geonet.solvers.plant.pipes.network import (
    FIRE,
    FULL_PIPE,
    HIGH,
    LOW,
    PipeGoal,
    PipeState,
    Scratch,
    balanced,
)
from geonet.solvers.plant.pipes.problem import PipeSurvey, Pipework, joined, with_choices

MOST_ROUNDS = 150
SHORTLIST = 120
SAFETY = 1e-5  # Metres.


class BoreLadder(NamedTuple):
    """Each link's choices that no cheaper one matches in loss and in all that it may carry."""

    choice: Ints
    reach: Ints  # By link. Where dearer is not always stronger, a move may skip some.

    @classmethod
    def of(cls, pipework: Pipework) -> "BoreLadder":
        net, link = pipework.net, pipework.link
        share = net.laws[:, -1, None]
        with np.errstate(divide="ignore"):
            most = np.minimum(net.most[:, :, 0] / share, net.most[:, :, 1] / (1 - share))
        merit = np.column_stack([-pipework.drag, np.where(net.carries[:, None], most, 0)])
        kept, rank = pipework.usable.copy(), np.arange(len(link)) - net.start[link]
        for apart in range(1, int(rank.max()) + 1):
            own = np.flatnonzero(rank >= apart)
            other = own - apart
            kept[own[(merit[other] >= merit[own]).all(axis=1) & pipework.usable[other]]] = False
            same = (net.cost[other] == net.cost[own]) & (rank[other] > 0) & pipework.usable[own]
            better = (merit[own] >= merit[other]).all(axis=1) & (merit[own] > merit[other]).any(
                axis=1
            )
            kept[other[same & better]] = False
        choice = np.flatnonzero(kept)
        falls = (merit[choice[1:]] < merit[choice[:-1]]).any(axis=1) & (np.diff(link[choice]) == 0)
        return cls(
            choice, indices(1 + 2 * np.isin(np.arange(len(net.tail)), link[choice[1:]][falls]))
        )


class Surrogate:
    """Its work is by the rungs of the ladder, and its goal is the places that are `required`."""

    def __init__(self, pipework: Pipework, clock: Clock) -> None:
        self.pipework, self.clock, self.ladder = pipework, clock, BoreLadder.of(pipework)
        self.net = net = with_choices(pipework.net, self.ladder.choice)
        self.scratch = Scratch.of(pattern_of(len(net.fixed), net.tail, net.head))
        self.caution = np.full(len(pipework.applies), SAFETY)
        self.free = np.zeros(len(net.tail), np.bool_)
        clock.spend(2e4 * len(net.tail) + 1e3 * len(self.scratch.pattern.pair))

    def rungs(self, work: Ints) -> Ints:
        """For a choice that is not on the ladder, a cheaper one."""
        return indices(np.searchsorted(self.ladder.choice, work, "right") - 1)

    def choices(self, rungs: Ints) -> Ints:
        return indices(self.ladder.choice[rungs])

    def cost(self, rungs: Ints) -> float:
        return annealing.cost_of(self.net, rungs, self._trial)

    def correct(self, work: Ints, seen: PipeSurvey) -> None:
        """So that under this work it finds just what the simulator did."""
        cases, moments = seen.situations, np.flatnonzero(seen.situations.fire < 0)
        state = PipeState(indices(work).copy(), cases.heads.copy(), cases.flows.copy())
        scratch = Scratch.of(self.scratch.pattern)
        usage = balanced(self.pipework.net, cases, work[None], state, scratch).usage[0]
        self.clock.spend(150 * state.flows.size + 1e5)
        shift, nodes = cases.heads - state.heads, np.arange(len(seen.low))
        lowest = cases.heads[moments].argmin(axis=0)
        shift[lowest, nodes] += seen.low - cases.heads[lowest, nodes]
        self._over = seen.high - (state.heads + shift)[moments].max(axis=0)
        self._fuller = (
            np.where(seen.usage > 0, seen.usage - usage, 0.0) * ~self.pipework.is_optional[:, None]
        )
        self.seen, self._shift = seen, shift
        self._all = state._replace(work=self.rungs(work))

    def require(self, required: Mask) -> None:
        pipework, seen = self.pipework, self.seen
        (at_nodes, on_links), cases = pipework.parted(required), seen.situations
        caution, on_pipes = pipework.parted(self.caution)
        fires = np.flatnonzero(cases.fire >= 0)
        counts = at_nodes[LOW] | ((cases.fire >= 0)[:, None] & (cases.shift == 0))
        counts[fires, cases.fire[fires]] = True
        shift = np.where(counts, self._shift, np.inf)
        shift[fires] -= caution[FIRE, cases.fire[fires], None]
        self._kept = (cases.fire < 0) | at_nodes[FIRE, cases.fire]
        self.required, self.cases = required, cases._replace(shift=shift).only(self._kept)
        self.goal = PipeGoal(
            pipework.least + caution[LOW],
            np.where(at_nodes[HIGH], pipework.most - self._over - caution[HIGH], np.inf),
            np.where(on_links, 1 - self._fuller - on_pipes / FULL_PIPE, np.inf),
        )
        self.state = PipeState(
            self._all.work.copy(), self._all.heads[self._kept], self._all.flows[self._kept]
        )
        self._tried, entries = self.state.copy(), len(self.scratch.lower)
        self._moves = Moves.of(self.net, self.ladder.reach, self.cases.fire, entries)
        self._trial = PipeTrial.of(self.state, self._moves)

    def _spend(self) -> None:
        self.clock.spend(self.scratch.effort[0] + 1e5)
        self.scratch.effort[0] = 0.0

    def balance(self, rungs: Ints) -> Floats:
        """Returns each link's usage."""
        usage = balanced(self.net, self.cases, rungs[None], self.state, self.scratch).usage[0]
        if not np.isfinite(self.state.heads).all():
            self.state.heads[:], self.state.flows[:] = self.cases.heads, self.cases.flows
        self._spend()
        return usage

    def slacks(self, rungs: Ints) -> Floats:
        """By place, in metres. Infinite where it is not required."""
        usage, cases, goal = self.balance(rungs), self.cases, self.goal
        heads, is_fire = self.state.heads + cases.shift, cases.fire >= 0
        at_nodes = np.full((3, len(goal.least)), np.inf)
        at_nodes[LOW] = (heads[~is_fire] - goal.least).min(axis=0)
        at_nodes[HIGH] = goal.most - np.where(heads < np.inf, heads, -np.inf)[~is_fire].max(axis=0)
        at_nodes[FIRE, cases.fire[is_fire]] = (heads[is_fire] - goal.least).min(axis=1)
        return joined(at_nodes, FULL_PIPE * (goal.usage - usage))

    def _round(self, frozen: Mask, trimming: bool) -> tuple[float, int]:
        own = self.scratch, self._moves, self._trial, frozen, trimming
        found = annealing.mend(self.net, self.cases, self.goal, self.state, *own)
        self._spend()
        return found

    def mended(
        self,
        rungs: Ints,
        frozen: Mask | None = None,
        most: float = np.inf,
        clock: Clock | None = None,
    ) -> Ints | None:
        """None if greedy moves do not reach the goal for the `most` that they may cost.

        Since there must be an answer, only a `clock` that is given can end it early.
        """
        self.balance(rungs)
        frozen, sank = (self.free if frozen is None else frozen).copy(), self.free.copy()
        for _ in range(MOST_ROUNDS):
            before = self.state.work.copy()
            least, made = self._round(frozen, False)
            if least >= 0:
                return before
            if not made or self.cost(self.state.work) > most or self.clock.interrupted:
                break
            if clock and clock.expired:
                break
            # A link that has to be raised again stays so, or the rounds could go in a circle.
            frozen |= sank & (self.state.work > before)
            sank |= self.state.work < before
        return None

    def trimmed(self, rungs: Ints, frozen: Mask | None = None) -> Ints:
        """From a work that holds. A link whose saving proves too much is tried no more."""
        frozen = (self.free if frozen is None else frozen).copy()
        self.balance(rungs)
        best, cheapest, misses = rungs, self.cost(rungs), 0
        for _ in range(MOST_ROUNDS):
            before = self.state.work.copy()
            least, made = self._round(frozen, True)
            if least >= 0 and (cost := self.cost(before)) < cheapest:
                best, cheapest = before, cost
            elif least >= 0:
                misses += 1
            if not made or misses > 3 or self.clock.interrupted:
                break
        return best

    def _idle(self, rungs: Ints) -> Mask:
        """In a large network, the links with no work that no tight limit has much use for."""
        net, moves, worked = self.net, self._moves, rungs > self.net.start[:-1]
        most = SHORTLIST + 2 * int(worked.sum())
        if len(rungs) < 2 * most:
            return self.free
        self.balance(rungs)
        self._round(self.free, False)
        count, _, rows = moves.sizes
        link, merit = moves.link[:count], np.zeros(len(rungs))
        price = np.maximum(net.cost[moves.choice[:count]] - net.cost[rungs[link]], 1e-9)
        worth = moves.effect[:rows, :count] / price.astype(np.float32)
        worth /= (worth.max(axis=1, initial=1e-20) * (1 + moves.slack[:rows].clip(0)))[:, None]
        np.maximum.at(merit, link, worth.max(axis=0, initial=0))
        self.clock.spend(3 * worth.size)
        is_near = mask_of(len(net.fixed), [net.tail[worked], net.head[worked]])
        merit[worked | (is_near[net.tail] & is_near[net.head])] = np.inf
        return ~mask_of(len(rungs), np.argsort(-merit, kind="stable")[:most]) & (merit < np.inf)

    def annealed(self, rungs: Ints, heats: Floats, frozen: Mask | None = None) -> Ints:
        """From a work that holds, with a sweep at each heat."""
        best, frozen = rungs.copy(), self._idle(rungs) if frozen is None else frozen
        self.balance(rungs)
        done, sweeps = 0, 1
        while done < len(heats) and not self.clock.expired:
            own = self._tried, self.scratch, self._moves, self._trial, frozen, best
            seed, some = int(self.clock.random.integers(2**31)), heats[done : done + sweeps]
            holds = annealing.anneal(self.net, self.cases, self.goal, self.state, *own, some, seed)
            done, sweeps = done + sweeps, int(sweeps * 3e7 / (self.scratch.effort[0] + 1e5)) + 1
            self._spend()
            if not holds and self.mended(self.state.work.copy(), frozen) is None:
                self.balance(best)
        return best
