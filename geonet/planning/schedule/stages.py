"""The network with only some of its jobs done, in the simulator."""

from collections import defaultdict
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Ints, Mask
from geonet.plan.plan import Plan
from geonet.plan.work import earlier_rows, kept_model, rows_of_places
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.reinforce.jobs import is_on_links
from geonet.planning.reinforce.offers import FIGURES
from geonet.planning.reinforce.question import Verdict
from geonet.planning.schedule.steps import Steps
from geonet.planning.study.reading import Studied
from geonet.settings.config import Settings, usual_tables
from geonet.settings.load_cases import LoadCase
from geonet.simulation.inp_writing import with_work
from geonet.solvers.core.limits import Clock

_BY_LENGTH = ["r_ohm", "x_ohm", "g_siemens", "b_siemens"]

Place = tuple[str, int]  # A limit, and the row of its node or link.


class Walk(NamedTuple):
    after: Ints  # By step: the one before it on its island, or -1.
    cured: Ints  # By violation: the step from which it stays cured.
    harmful: list[int]  # The steps that break a limit for a while.


class _Island:
    """`trials` yields the steps to leave undone, and is sent what is then broken."""

    def __init__(self, waiting: list[int], known: set[Place]) -> None:
        self.done, self.waiting, self.harmful = list[int](), waiting, list[int]()
        self._known, self._stages = known, list[set[Place]]()  # What is broken after each step.
        self._missed: dict[int, set[Place]] = {}  # What is broken if only that step is undone.

    def trials(self) -> Generator[list[int], set[Place], None]:
        while self.waiting[1:]:
            tried: dict[int, set[Place]] = {}
            untried, step = list(self.waiting), self.waiting[0]
            while untried:
                step = untried.pop(0)
                tried[step] = yield [own for own in self.waiting if own != step]
                if not (harm := self._harm(tried[step])):
                    break
                # What would prevent that comes forward, so that this step need not wait long.
                for own in (one for one in untried if one not in self._missed):
                    self._missed[own] = yield [own]
                helping = [own for own in untried if harm & self._missed[own]]
                untried = list(dict.fromkeys(helping + untried))
            else:
                step = min(tried, key=lambda own: len(self._harm(tried[own])))
                self.harmful.append(step)
            self.waiting.remove(step)
            self.done.append(step)
            self._stages.append(tried[step])

    def _harm(self, broken: set[Place]) -> set[Place]:
        return broken.difference(self._known, *self._stages[-1:])

    def cure_of(self, place: Place) -> int:
        """Where time ran out, only the last job is known to cure anything."""
        chain = [-1, *self.done, *self.waiting]
        stage = len(chain) - 1
        while not self.waiting[1:] and stage > 1 and place not in self._stages[stage - 2]:
            stage -= 1
        return chain[stage]


class Stages:
    def __init__(self, plan: Plan, steps: Steps, settings: Settings) -> None:
        self._steps, self._before = steps, kept_model(plan.layers, before=True)
        limits = replace(settings.physics, **plan.summary["limits"])
        self._settings = replace(settings, physics=limits)
        self._cases = [LoadCase(**own) for own in plan.summary["study"]["cases"]]
        self._cured = _places(self._before, plan.layers["cured"])
        self._known = {*self._cured, *_places(steps.model, plan.layers["violations"])}

    def walked(self, order: Ints, clock: Clock) -> Walk:
        """On each island, the next job is the first in `order` that breaks no limit which held.

        Islands do not affect each other, so they share the trials.
        """
        islands: dict[int, _Island] = defaultdict(lambda: _Island([], self._known))
        for step in order.tolist():
            islands[self._steps.island[step]].waiting.append(step)
        trials = {at: own.trials() for at, own in islands.items()}
        undone = {at: steps for at, own in trials.items() if (steps := next(own, None))}
        while undone and not clock.expired:
            broken, left = defaultdict(set), np.concatenate(list(undone.values()))
            for place in self._broken(np.isin(self._steps.of_link, left), clock):
                broken[self._island_of(place)].add(place)
            for at in list(undone):
                try:
                    undone[at] = trials[at].send(broken[at])
                except StopIteration:
                    del undone[at]
        after, cured = np.full(len(order), -1), np.full(len(self._cured), -1)
        for own in islands.values():
            chain = own.done + own.waiting
            after[chain[1:]] = chain[:-1]
        for row, place in enumerate(self._cured):
            cured[row] = islands[self._island_of(place)].cure_of(place)
        return Walk(after, cured, [step for own in islands.values() for step in own.harmful])

    def _island_of(self, place: Place) -> int:
        limit, at = place
        node = self._steps.model.ends[1][at] if is_on_links(limit) else at
        return int(self._steps.island_of_node[node])

    def _broken(self, undone: Mask, clock: Clock) -> set[Place]:
        model = _without(self._steps.model, self._before, undone)
        table = usual_tables(str(model.utility)).utility
        studied = Studied(model, None, self._cases, table, Catalogue.of(self._settings))
        broken = Verdict.of(studied, self._settings, clock).broken
        return {(name, at) for name, own in broken.items() for at in np.flatnonzero(own).tolist()}


def _places(model: NetworkModel, rows: pd.DataFrame) -> list[Place]:
    """Where there is no load flow, a verdict takes every limit to be broken."""
    limits = rows["limit"].replace("collapse", "min_voltage")
    return list(zip(limits, rows_of_places(model, rows).tolist(), strict=True))


def _without(model: NetworkModel, before: NetworkModel, undone: Mask) -> NetworkModel:
    """A link that was there is as it was, and any other is switched off."""
    links, row = model.links.copy(), earlier_rows(model, before)
    restored, kept = undone & (row >= 0), [*FIGURES, "open", "live_end"]
    old = before.links.iloc[row[restored]].set_axis(links.index[restored])
    share = (links["length_m"][restored] / old["length_m"]).where(old["length_m"] > 0, 1.0)
    old[_BY_LENGTH] = old[_BY_LENGTH].mul(share, axis=0)
    links.loc[restored, kept] = old[kept]
    links.loc[undone & (row < 0), ["open", "switchable"]] = True
    model = replace(model, links=links)
    return model if model.utility == "power" else with_work(model)
