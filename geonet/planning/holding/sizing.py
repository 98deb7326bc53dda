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
from geonet.planning.holding.states import State, Usual, in_state, strength_of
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
    state: State
    links: Ints  # Those that it gave more work,
    offers: Ints  # and what that was.


class Sizer:
    def __init__(self, usual: Usual, clock: Clock) -> None:
        self._usual, self._clock, self._strength = usual, clock, strength_of(usual)
        self._least = np.searchsorted(usual.offers["link"], np.arange(len(usual.standby)))
        self._cost = usual.offers["cost"].to_numpy()
        self.bound = 0.0  # On the cost of any work that holds in the usual state.

    def work(self) -> Ints:
        steps = self._enough([self._step(State(), self._least)[0]])
        for step in sorted(steps, key=lambda own: -self._added(own, self._least)):
            if self._clock.expired:
                break
            fewer = [own for own in steps if own is not step]
            if (again := self._retaken(fewer, step, steps)) is not None:
                steps = again
        return self._work_of(self._enough(steps))

    def _work_of(self, steps: list[Step]) -> Ints:
        """Each link's offers rise in cost."""
        work = self._least.copy()
        for step in steps:
            work[step.links] = np.maximum(work[step.links], step.offers)
        return work

    def _added(self, step: Step, work: Ints) -> float:
        return float((self._cost[step.offers] - self._cost[work[step.links]]).clip(0).sum())

    def _step(self, state: State, work: Ints) -> tuple[Step, int]:
        """Also returns how many limits stay broken in that state."""
        question, rows = in_state(self._usual, state, work, self._strength)
        with Limits(STEP_SECONDS, STEP_GAP).start() as own:
            found = answer(question, own.counting())
        if work is self._least and state == State():
            self.bound = found.proposal.bound + float(self._cost[work].sum())
        offers = rows[found.proposal.work]
        changed = np.flatnonzero(offers != work)
        return Step(state, changed, offers[changed]), sum(int(own.sum()) for own in found.after.broken.values())

    def _retaken(self, fewer: list[Step], step: Step, steps: list[Step]) -> list[Step] | None:
        """With `step` taken last, if that is cheaper and the other states still hold."""
        ceiling, work = self._cost[self._work_of(steps)].sum(), self._work_of(fewer)
        if self._cost[work].sum() >= ceiling:
            return None
        found = [*fewer, self._step(step.state, work)[0]]
        if self._cost[self._work_of(found)].sum() >= ceiling * (1 - 1e-6):
            return None
        found = self._enough(found, ceiling)
        return found if self._cost[self._work_of(found)].sum() < ceiling * (1 - 1e-6) else None

    def _enough(self, steps: list[Step], ceiling: float = np.inf) -> list[Step]:
        """With further steps, until every failure holds or is given up, or `ceiling` is reached."""
        steps, given_up, waiting = list(steps), set[State](), None
        while not self._clock.interrupted and self._cost[work := self._work_of(steps)].sum() < ceiling:
            done = self._usual.worked(work)
            states, rest = self._worst(done, waiting, given_up)
            if not states and waiting is not None:
                waiting = None
                continue
            if not states:
                last = self._step(State(), work)[0]
                if not len(last.links):
                    break
                steps.append(last)
                continue
            tried = [self._step(state, work) for state in states]
            step, left = min(tried, key=lambda own: (own[1], self._added(own[0], work)))
            if len(step.links):
                steps.append(step)
            else:
                given_up.add(states[-1])
            waiting = rest
        return steps

    def _worst(
        self, done: Worked, among: list[int] | None, given_up: set[State]
    ) -> tuple[list[State], list[int]]:
        """The ways to switch for the first failure that breaks a limit, and the links still to try.

        Without `among`, every link is tried, and the worst comes first.
        """
        model = done.model
        diverse = (model.loads["role"] == "diversity").any()
        for own in (model, evened(model))[: 1 + diverse]:
            with self._switcher(own) as switcher:
                if among is None:
                    links = np.flatnonzero(~model.is_transformer & ~model.links["open"] & ~model.links["service"])
                    excess = np.array([switcher.options(link)[-1].rank[1] for link in links.tolist()])
                    order = links[np.argsort(-excess, kind="stable")[: (excess > 0).sum()]].tolist()
                else:
                    order = [link for link in among if link < len(model.links)]
                for at, link in enumerate(order):
                    options = switcher.options(link)
                    whole = [one for one in options if one.rank[0] <= options[-1].rank[0]]
                    states = [State.of(done, one.switching) for one in whole]
                    if options[-1].rank[1] and states[-1] not in given_up:
                        return states, order[at:]
        return [], []

    @contextmanager
    def _switcher(self, model: NetworkModel) -> Iterator[Switcher]:
        studied = self._usual.before.studied
        limits = limits_of(model, studied.table, self._usual.settings)
        with ExitStack() as stack:
            simulators = [
                stack.enter_context(closing(simulator_of(model, case, limits))) for case in studied.cases
            ]
            for simulator in simulators:
                simulator.period()
                next(simulator.moments(1))
            yield Switcher([Situation(own, limits) for own in simulators])
