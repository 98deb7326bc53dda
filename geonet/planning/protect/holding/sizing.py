"""Sizes at which the limits hold after every failure that has a way round.

The worst failure is switched as an operator would, and the cheapest further work that makes that
state hold is added. That goes on until none is left. Then the earlier steps are taken again, since
the later ones may have made them needless.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Ints
from geonet.planning.protect.holding.states import (
    FailureState,
    UsualQuestion,
    in_state,
    strength_of,
)
from geonet.planning.reinforce.solving import answer
from geonet.planning.reinforce.worked import Worked
from geonet.planning.study.failures import Switcher
from geonet.planning.study.limits import limits_of
from geonet.planning.study.loads import evened
from geonet.planning.study.outages import Situation
from geonet.planning.study.recipe import simulator_of
from geonet.solvers.core.limits import Clock, Limits

STEP_SECONDS = 1.0  # For the work that one state needs.
STEP_GAP = 0.05


class Step(NamedTuple):
    state: FailureState
    links: Ints  # Those that it gave more work,
    offers: Ints  # and what that was.


class Sizer:
    def __init__(self, usual: UsualQuestion, clock: Clock) -> None:
        self._usual, self._clock, self._strength = usual, clock, strength_of(usual)
        self._least = np.searchsorted(usual.offers["link"], np.arange(len(usual.standby)))
        self._cost, model = usual.offers["cost"].to_numpy(), usual.prospect.model
        self._is_power, self._doubling = model.utility == "power", False
        periods = usual.before.found.periods
        carried = np.nan_to_num(np.fmax.reduce([own.high["load"] for own in periods]))
        self._carried = np.pad(carried, (0, len(model.links)))

    def steps(self) -> list[Step]:
        """A second cable is often the cheapest cure for one failure, but not for a whole feeder."""
        first = [self._step(FailureState(), self._least)[0]]
        found = [self._enough(first)]
        if (
            (self._usual.offers["work"] == "parallel").any()
            and self._is_power
            and len(found[0]) > 1
        ):
            self._doubling = True
            found.append(self._enough(first, self._cost_of(found[0])))
        steps = min(found, key=self._cost_of)
        self._doubling = steps is not found[0]
        for step in sorted(steps, key=lambda own: -self._added(own, self._least)):
            if self._clock.expired:
                break
            fewer = [own for own in steps if own is not step]
            if (again := self._retaken(fewer, step, steps)) is not None:
                steps = again
        return steps

    def work_of(self, steps: list[Step]) -> Ints:
        """Each link's offers rise in cost."""
        work = self._least.copy()
        for step in steps:
            work[step.links] = np.maximum(work[step.links], step.offers)
        return work

    def _cost_of(self, steps: list[Step]) -> float:
        work, model = self.work_of(steps), self._usual.prospect.model
        in_job = self._usual.offers["in_job"].to_numpy()[work]
        stretches = len(np.unique(model.pieces(in_job)[model.ends[0][in_job]]))
        return float(self._cost[work].sum() + stretches * self._usual.terms.job_cost)

    def _second_cable(self, state: FailureState, work: Ints) -> list[tuple[Step, int]]:
        """The cheapest that can carry all that the first does."""
        offers, link = self._usual.offers, state.failed
        own = np.flatnonzero((offers["link"] == link) & (offers["work"] == "parallel"))
        own = own[offers["capacity"].to_numpy()[own] >= self._carried[link]]
        if not self._doubling or state.left or not len(own) or own[0] <= work[link]:
            return []
        return [(Step(state, np.array([link]), own[:1]), 0)]

    def _added(self, step: Step, work: Ints) -> float:
        return float((self._cost[step.offers] - self._cost[work[step.links]]).clip(0).sum())

    def _step(self, state: FailureState, work: Ints) -> tuple[Step, int]:
        """Also returns how many limits stay broken in that state."""
        question, rows = in_state(self._usual, state, work, self._strength)
        with Limits(STEP_SECONDS, STEP_GAP).start() as own:
            found = answer(question, own.counting())
        offers = rows[found.proposal.work]
        changed = np.flatnonzero(offers != work)
        return Step(state, changed, offers[changed]), sum(
            int(own.sum()) for own in found.after.broken.values()
        )

    def _retaken(self, fewer: list[Step], step: Step, steps: list[Step]) -> list[Step] | None:
        """With `step` taken last, if that is cheaper and the other states still hold."""
        ceiling = self._cost_of(steps) * (1 - 1e-6)
        if self._cost_of(fewer) >= ceiling:
            return None
        found = self._enough([*fewer, self._cheapest([step.state], self.work_of(fewer))], ceiling)
        return found if self._cost_of(found) < ceiling else None

    def _cheapest(self, states: list[FailureState], work: Ints) -> Step:
        tried = [self._step(state, work) for state in states]
        tried += self._second_cable(states[0], work) if states[0].failed >= 0 else []
        return min(tried, key=lambda own: (own[1], self._added(own[0], work)))[0]

    def _enough(self, steps: list[Step], ceiling: float = np.inf) -> list[Step]:
        """With further steps, until every failure holds or is given up, or `ceiling` is reached."""
        steps, given_up, waiting = list(steps), set[FailureState](), None
        while not self._clock.interrupted and self._cost_of(steps) < ceiling:
            done = self._usual.worked(work := self.work_of(steps))
            states, rest = self._worst(done, waiting, given_up)
            if not states and waiting is not None:
                waiting = None
                continue
            if not states:
                last = self._step(FailureState(), work)[0]
                if not len(last.links):
                    break
                steps.append(last)
                continue
            if len((step := self._cheapest(states, work)).links):
                steps.append(step)
            else:
                given_up.add(states[-1])
            waiting = rest
        return steps

    def _worst(
        self, done: Worked, among: list[int] | None, given_up: set[FailureState]
    ) -> tuple[list[FailureState], list[int]]:
        """The ways to switch for the first failure that breaks a limit, and the links still to try.

        Without `among`, every link is tried, and the worst comes first.
        """
        model = done.model
        diverse = (model.loads["role"] == "diversity").any()
        for own in (model, evened(model))[: 1 + diverse]:
            with self._switcher(own) as switcher:
                if among is None:
                    links = np.flatnonzero(
                        ~model.is_transformer & ~model.links["open"] & ~model.links["service"]
                    )
                    excess = np.array([_excess(switcher, link) for link in links.tolist()])
                    order = links[np.argsort(-excess, kind="stable")[: (excess > 0).sum()]].tolist()
                else:
                    order = [link for link in among if link < len(model.links)]
                for at, link in enumerate(order):
                    if not _excess(switcher, link):
                        continue
                    whole = [one for one in switcher.options(link) if not one.rank[0]]
                    states = [FailureState.of(done, one.switching) for one in whole]
                    if states[-1] not in given_up:
                        return states, order[at:]
        return [], []

    @contextmanager
    def _switcher(self, model: NetworkModel) -> Iterator[Switcher]:
        studied = self._usual.before.studied
        limits = limits_of(model, studied.table, self._usual.settings)
        with ExitStack() as stack:
            simulators = [
                stack.enter_context(closing(simulator_of(model, case, limits)))
                for case in studied.cases
            ]
            for simulator in simulators:
                simulator.period()
                next(simulator.moments(1))
            yield Switcher([Situation(own, limits) for own in simulators])


def _excess(switcher: Switcher, link: int) -> float:
    """By how much a limit is broken after the best switching. 0 if none brings everyone back."""
    lost, excess = switcher.options(link)[-1].rank
    return 0.0 if lost else excess
