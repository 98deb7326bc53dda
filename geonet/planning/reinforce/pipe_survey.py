"""Some work on pipes in EPANET: what it leaves broken, and the moments and fires that matter."""

from collections import Counter
from contextlib import closing
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.planning.reinforce.jobs import is_on_links
from geonet.planning.reinforce.question import WorkQuestion, broken_in, hydrants_of, least_margins
from geonet.planning.reinforce.worked import Worked
from geonet.planning.study.limits import OperatingLimit, limits_of
from geonet.planning.study.spare import fire_margins, moments_for
from geonet.simulation.hydraulics import EpanetRun, Hydraulics, Snapshot
from geonet.simulation.simulator import Extremes
from geonet.solvers.core.limits import Clock

NEW_MOMENTS, MOST_MOMENTS = 3, 12  # That a survey may add, and that are watched in all.
FIRE_NODES = 400_000  # Nodes times the fires that a survey may add.
NS_PER_SURVEY, NS_PER_LINK, NS_PER_LINK_AND_TRIAL = 4e7, 3e4, 700


class WatchedMoment(NamedTuple):
    """A moment or a fire, by the nodes and links of the worked model."""

    snapshot: Snapshot
    hour: float
    hydrant: int  # Or -1.
    counts: Mask  # In a fire: the nodes whose pressure must hold.
    burns: bool  # Fires are tried at this moment.


class Surveyed(NamedTuple):
    done: Worked
    limits: list[OperatingLimit]
    periods: list[Extremes]
    broken: dict[str, Mask]
    scenes: list[WatchedMoment]


def first_nodes(done: Worked) -> Ints:
    """For each node of the worked model, the first of the prospect's that it stands for."""
    present = np.flatnonzero(done.node >= 0)
    return present[np.unique(done.node[present], return_index=True)[1]]


def broken_rows(broken: dict[str, Mask], done: Worked) -> dict[str, Ints]:
    """In the prospect."""
    nodes = first_nodes(done)
    return {name: (done.link if is_on_links(name) else nodes)[own] for name, own in broken.items()}


class _Recorder:
    """Keeps each moment that is the worst for some limit somewhere, or is `wanted`."""

    def __init__(self, limits: list[OperatingLimit], wanted: list[float]) -> None:
        self._limits, self._wanted, self._room = limits, sorted(wanted, reverse=True), 200
        self.kept: dict[float, Snapshot] = {}
        self.asked: set[float] = set()

    def __call__(self, run: EpanetRun, found: Extremes) -> None:
        while self._wanted and self._wanted[-1] <= found.hours:
            self.asked.add(found.hours)
            self._wanted.pop()
        worst = np.concatenate([worst_hours(own, found) for own in self._limits])
        if found.hours in self.asked or (worst == found.hours).any():
            self.kept[found.hours] = run.snapshot()
        if len(self.kept) > self._room:
            needed = self.asked | set(worst.tolist())
            self.kept = {hour: own for hour, own in self.kept.items() if hour in needed}
            self._room = 2 * len(self.kept) + 200


def worst_hours(limit: OperatingLimit, period: Extremes) -> Floats:
    return (period.low_at if limit.is_least else period.high_at)[limit.quantity]


class Surveyor:
    """It goes on watching each moment and each hydrant that has once failed."""

    def __init__(self, question: WorkQuestion, clock: Clock) -> None:
        self._question, self._clock = question, clock
        self._moments: list[tuple[int, float]] = []  # The case and the hour of each.
        self._hydrants = np.zeros(len(question.prospect.model.nodes), np.bool_)
        self._last: tuple[bytes, Surveyed] | None = None

    def survey(self, work: Ints) -> Surveyed:
        key = np.asarray(work, np.int64).tobytes()
        if not self._last or self._last[0] != key:
            self._last = key, self._surveyed(self._question.worked(work))
        return self._last[1]

    def _surveyed(self, done: Worked) -> Surveyed:
        model, studied, settings = (
            done.model,
            self._question.before.studied,
            self._question.settings,
        )
        limits = limits_of(model, studied.table, settings)
        simulators = [Hydraulics(model, case, {limits[0].quantity}) for case in studied.cases]
        recorders = [
            _Recorder(limits, [hour for own, hour in self._moments if own == case])
            for case in range(len(simulators))
        ]
        periods = [own.period(kept) for own, kept in zip(simulators, recorders, strict=True)]
        self._clock.spend(NS_PER_SURVEY + NS_PER_LINK * len(model.links))
        self._spend(done, 2 * sum(own.moment_count for own in simulators))
        broken, fires = broken_in(model, limits, periods), list[WatchedMoment]()
        burning: set[tuple[int, float]] = set()
        if flow := settings.physics.fire_flow:
            broken["fire_flow"], fires, burning = self._fires(done, simulators, limits, flow)
        moments = {(case, hour) for case, own in enumerate(recorders) for hour in own.asked}
        moments |= set(self._hardest(limits, periods))
        scenes = [
            WatchedMoment(
                recorders[case].kept[hour], hour, -1, limits[0].applies, (case, hour) in burning
            )
            for case, hour in sorted(moments)
        ]
        return Surveyed(done, limits, periods, broken, scenes + fires)

    def _spend(self, done: Worked, trials: float) -> None:
        self._clock.spend(trials * (1e5 + NS_PER_LINK_AND_TRIAL * len(done.model.links)))

    def _hardest(
        self, limits: list[OperatingLimit], periods: list[Extremes]
    ) -> list[tuple[int, float]]:
        """For each limit, the moment at which it has least room; and those at which most fails."""
        tightest, votes = [], Counter[tuple[int, float]]()
        for limit in limits:
            margins = np.where(limit.applies, least_margins(limit, periods), np.inf)
            case, places = margins.argmin(axis=0), np.arange(margins.shape[1])
            hours = np.array([worst_hours(limit, own) for own in periods])[case, places]
            moments, least = (
                list(zip(case.tolist(), hours.tolist(), strict=True)),
                margins.min(axis=0),
            )
            tightest.append(moments[least.argmin()])
            votes.update(moments[at] for at in np.flatnonzero(least < 0))
        fresh = [own for own, _ in votes.most_common() if own not in self._moments][:NEW_MOMENTS]
        self._moments = [*self._moments, *fresh][-MOST_MOMENTS:]
        return tightest + fresh

    def _fires(
        self, done: Worked, simulators: list[Hydraulics], limits: list[OperatingLimit], flow: float
    ) -> tuple[Mask, list[WatchedMoment], set[tuple[int, float]]]:
        """The hydrants that fail, each watched one at its worst, and the moments that were tried."""
        model, least, tried = done.model, limits[0], set()
        hydrants, n = np.flatnonzero(hydrants_of(model, limits)), len(model.nodes)
        watched = np.isin(hydrants, done.node[self._hydrants])
        worst, scenes = np.full(len(hydrants), np.inf), {}
        room = int(watched.sum()) + max(FIRE_NODES // n, 20)
        for case, simulator in enumerate(simulators):
            with closing(simulator):
                for hour in simulator.moments(moments_for(model)):
                    tried.add((case, hour))
                    moment = simulator.area(())
                    margins = fire_margins(moment, least, hydrants, flow)
                    failing = np.argsort(np.where(watched, -np.inf, margins), kind="stable")[:room]
                    watched[failing[margins[failing] < 0]] = True
                    worse, kept = hydrants[watched & (margins < worst)], list[Snapshot]()
                    held = least.margins(moment.usual().values[least.quantity][0]) >= 0
                    if len(worse):
                        moment.with_more(worse, np.full(len(worse), flow), kept)
                    for node, snapshot in zip(worse.tolist(), kept, strict=True):
                        scenes[node] = WatchedMoment(
                            snapshot, hour, node, held & least.applies, False
                        )
                    worst = np.minimum(worst, margins)
                    self._spend(done, len(hydrants) + 2 * len(worse) + 30)
        self._hydrants |= np.isin(done.node, hydrants[watched])
        failed = np.isin(np.arange(n), hydrants[worst < 0])
        return failed, [scenes[node] for node in sorted(scenes)], tried
