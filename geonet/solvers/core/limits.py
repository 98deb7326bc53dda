"""When a solver stops: the limits that a caller sets, and the clock that keeps them."""

import copy
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from geonet.errors import InputError
from geonet.interrupts import handled_by
from geonet.solvers.core.jit import working_time
from geonet.solvers.core.result import Result, Status, relative_gap

Progress = Callable[[float, float, float | None], None]
"""Called with the seconds spent, the objective and the bound."""

Stop = Callable[[float, float], bool]
"""Given the least cost found so far and a lower bound on it, says whether to stop."""

REPORT_EVERY = 0.2
SPARE_WORK = 0.1  # Of the time limit.


@dataclass(frozen=True)
class Limits:
    """Stop after `time` seconds, or at a relative `gap`. One `seed` gives one answer."""

    time: float = 30.0
    gap: float = 0.0
    seed: int = 0
    progress: Progress | None = None
    then: Callable[[], object] | None = None  # Called once there is an answer.

    def __post_init__(self) -> None:
        if not self.time >= 0:
            raise InputError(f"--time-limit is {self.time}; give a number of seconds, 0 or more.")
        if not 0 <= self.gap < 1:
            raise InputError(f"--gap is {self.gap}; give a share below 1, such as 0.01 for 1 %.")
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; give a whole number, 0 or more.")

    @contextmanager
    def start(self) -> Iterator["Clock"]:
        """Start the clock. While it runs, a first Ctrl-C asks for the best answer so far."""
        clock = Clock(self)
        with handled_by(clock.interrupt):
            yield clock
        if self.then:
            self.then()


class Clock:
    """One run's deadline, gap, random numbers and progress reports."""

    def __init__(self, limits: Limits) -> None:
        self.gap = limits.gap
        self.limit = limits.time  # Of the whole run. Effort that follows from this can be repeated.
        self.random = np.random.default_rng(limits.seed)
        self._progress = limits.progress
        self._began = working_time()
        self._deadline = self._began + limits.time
        self._reported = -np.inf
        self._finer, self._finer_until = 0.0, -np.inf
        self._known: float | None = None
        self._interrupt = threading.Event()

    def part(self, share: float = 1.0, gap: float = 0.0, loud: bool = False) -> "Clock":
        """A clock for a subproblem, which may use `share` of the time that is left."""
        part = copy.copy(self)
        part.gap, part._progress = gap, self._progress if loud else None
        part._known = self._known if loud else None
        part._finer_until = -np.inf
        part._limit_to(share)
        return part

    def _limit_to(self, share: float) -> None:
        self._deadline = working_time() + share * self.remaining

    def counting(self) -> "WorkClock":
        """This clock, with parts that are measured in work."""
        return self if isinstance(self, WorkClock) else WorkClock(self)

    def spend(self, nanoseconds: float) -> None:
        """Count work that takes about so long on an ordinary core. Only a `WorkClock` heeds it."""

    def aside(self, share: float = 1.0, gap: float = 0.0) -> "Clock":
        """A part for another thread, with random numbers of its own. `join` it afterwards."""
        part = self.part(share, gap)
        part.random = self.random.spawn(1)[0]
        return part

    def join(self, aside: "Clock") -> None:
        """The thread that had this clock has been waited for."""

    @property
    def now(self) -> float:
        return working_time()

    @property
    def allotted(self) -> float:
        """The seconds that are left to share out."""
        return self.remaining

    def lingering(self, finer: float, share: float) -> "Clock":
        """For the first `share` of its time, only a `finer` gap stops it."""
        self._finer, self._finer_until = finer, self.now + share * self.allotted
        return self

    def knowing(self, objective: float | None) -> "Clock":
        """The caller has an answer already, so a bound within the gap of that is enough."""
        self._known = objective
        return self

    @property
    def knows_an_answer(self) -> bool:
        return self._known is not None

    def suffices(self, bound: float) -> bool:
        return self._known is not None and relative_gap(self._known, bound) <= self.gap

    def unhurried(self) -> "Clock":
        """A clock for work without which there would be no answer at all."""
        part = self.part(gap=self.gap)
        part._deadline, part._interrupt = np.inf, threading.Event()
        return part

    def interrupt(self, *_: object) -> None:
        if self._interrupt.is_set():
            raise KeyboardInterrupt
        self._interrupt.set()

    @property
    def elapsed(self) -> float:
        return working_time() - self._began

    @property
    def remaining(self) -> float:
        return max(0.0, self._deadline - working_time())

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def expired(self) -> bool:
        return self.interrupted or working_time() >= self._deadline

    @property
    def _stopped(self) -> bool:
        return self.expired

    def report(self, objective: float, bound: float | None) -> None:
        if self._progress and self.elapsed - self._reported >= REPORT_EVERY:
            self._reported = self.elapsed
            self._progress(self._reported, objective, bound)

    def should_stop(self, objective: float, bound: float) -> bool:
        """Report progress, and say whether either limit has been reached."""
        self.report(objective, bound)
        gap = self._finer if self.now < self._finer_until else self.gap
        return relative_gap(objective, bound) <= gap or self.suffices(bound) or self.expired

    def result(
        self, objective: float, bound: float | None, *, exact: bool = True, **answer: Any
    ) -> Result:
        """The run's result. A solver claims a proof by passing a bound equal to the objective."""
        status: Status
        if bound == objective:
            status = "optimal"
        elif self.interrupted:
            status = "interrupted"
        elif not exact or bound is None:
            status = "heuristic"
        elif relative_gap(objective, bound) <= self.gap:
            status = "gap_reached"
        else:
            status = "time_limit" if self._stopped else "heuristic"
        bound = None if bound is None else float(bound) + 0.0  # Adding zero turns -0.0 into 0.0.
        return Result(status, float(objective) + 0.0, bound, self.elapsed, **answer)


class WorkClock(Clock):
    """Its parts share out counted work, so a busy machine takes longer but comes to the same answer.

    A second of the time limit buys a second's work. So that a slow machine still gets to the later
    stages, a part also ends once it is halfway from its share of the time that is left to all of it.
    The run then counts as stopped by the time limit.
    """

    def __init__(self, clock: Clock) -> None:
        vars(self).update(vars(clock))
        self._work = [0.0]  # In seconds, and shared by all parts on one thread.
        self._until, self._whole = np.inf, clock.limit
        self._overtaken = threading.Event()

    def _limit_to(self, share: float) -> None:
        if share < 1:
            self._until = self.now + share * self.allotted
            super()._limit_to((1 + share) / 2)

    def spend(self, nanoseconds: float) -> None:
        self._work[0] += nanoseconds / 1e9

    def aside(self, share: float = 1.0, gap: float = 0.0) -> Clock:
        part = super().aside(share, gap)
        assert isinstance(part, WorkClock)
        part._work = [self.now]
        return part

    def join(self, aside: Clock) -> None:
        self._work[0] = max(self.now, aside.now)

    def unhurried(self) -> Clock:
        part = super().unhurried()
        assert isinstance(part, WorkClock)
        part._until = part._whole = np.inf
        return part

    @property
    def now(self) -> float:
        return self._work[0]

    @property
    def allotted(self) -> float:
        """Only time ends the whole run, so a quick machine always has some work left to share out."""
        if self._until < np.inf:
            return max(self._until - self.now, 0.0)
        return max(self._whole - self.now, SPARE_WORK * self._whole)

    @property
    def expired(self) -> bool:
        if self.now >= self._until:
            return True
        if late := super().expired:
            self._overtaken.set()
        return late

    @property
    def _stopped(self) -> bool:
        return self.expired or self._overtaken.is_set()


def run_until_expired(work: Callable[[], Any], halt: Callable[[], Any], clock: Clock) -> Any:
    """Run another library's solver on a thread, so that the clock and Ctrl-C can `halt` it."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not wait([running], timeout=0.05).done:
            if clock.expired:
                halt()
        return running.result()


def bound_at(objective: float, slack: float) -> float:
    """The bound that lies `slack` below `objective`. Rounding never turns it into a proof."""
    bound = objective - slack
    return float(np.nextafter(bound, -slack * np.inf)) if slack and bound == objective else bound


def check_method(method: str, methods: Collection[str]) -> None:
    if method not in methods:
        raise InputError(f"--method {method} does not fit this problem; use {', '.join(methods)}.")
