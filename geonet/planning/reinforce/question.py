"""What is asked of the work on a network, and the simulator's verdict on any answer."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.planning.reinforce.offers import offers_for
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.terms import WorkTerms
from geonet.planning.reinforce.worked import Worked, worked
from geonet.planning.study.limits import OperatingLimit, limits_of
from geonet.planning.study.reading import Studied
from geonet.planning.study.recipe import Calculated, calculated
from geonet.settings.config import Settings
from geonet.simulation.simulator import Extremes
from geonet.solvers.core.graph import indices, mask_of, reals
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.problem import Choices


class Verdict(NamedTuple):
    """A network in the simulator."""

    studied: Studied
    limits: list[OperatingLimit]
    found: Calculated
    broken: dict[str, Mask]  # For each limit and for `fire_flow`: by node, or by link.

    @classmethod
    def of(
        cls, studied: Studied, settings: Settings, clock: Clock, among: Mask | bool = True
    ) -> "Verdict":
        """Fires are tried only `among` these nodes."""
        model, limits = studied.model, limits_of(studied.model, studied.table, settings)
        fire_flow = settings.physics.fire_flow
        hydrants = hydrants_of(model, limits) & among if fire_flow else None
        found = calculated(studied, limits, settings, clock.unhurried(), hydrants)
        broken = broken_in(model, limits, found.periods)
        if fire_flow:
            broken["fire_flow"] = found.spare["spare"] < fire_flow
        return cls(studied, limits, found, broken)


def least_margins(limit: OperatingLimit, periods: list[Extremes]) -> Floats:
    """By case, and by node or link."""
    extremes = (own.low if limit.is_least else own.high for own in periods)
    return limit.margins(np.array([own[limit.quantity] for own in extremes]))


def broken_in(
    model: NetworkModel, limits: list[OperatingLimit], periods: list[Extremes]
) -> dict[str, Mask]:
    """Where there is no load flow, every limit is broken."""
    island, broken = model.pieces(~model.links["open"].to_numpy()), {}
    failed = np.isin(island, island[[node for own in periods for node in own.collapsed]])
    for limit in limits:
        unsolved = failed[model.ends[1]] & ~model.links["open"] if limit.on_links else failed
        beyond = least_margins(limit, periods).min(axis=0) < 0
        broken[limit.name] = np.asarray(beyond | unsolved) & limit.applies
    return broken


def hydrants_of(model: NetworkModel, limits: list[OperatingLimit]) -> Mask:
    drawing = next(own.applies for own in limits if own.name == "min_pressure")
    stiff = mask_of(len(drawing), model.sources["node"][model.sources["test_flow"].isna()])
    return model.hydrants(drawing) & model.fed() & ~stiff


@dataclass(frozen=True)
class WorkQuestion:
    """The nodes and links that there were `before` come first in the prospect, in the same order."""

    before: Verdict
    prospect: Prospect
    terms: WorkTerms
    settings: Settings

    @cached_property
    def offers(self) -> pd.DataFrame:
        return offers_for(self.prospect, self.terms)

    @cached_property
    def limits(self) -> list[OperatingLimit]:
        """On the prospect's nodes and links. A link's may apply only once it has a size."""
        model = self.prospect.model
        sized = {
            key: self.offers[key].groupby(self.offers["link"]).max().to_numpy()
            for key in ("capacity", "bore_mm")
        }
        model = replace(model, links=model.links.assign(**sized))
        return limits_of(model, self.before.studied.table, self.settings)

    def was_broken(self, name: str, size: int) -> Mask:
        """By the prospect's nodes, or its links."""
        own = self.before.broken.get(name, np.zeros(0, np.bool_))
        return np.pad(own, (0, size - len(own)))

    def as_plant(self) -> dict[str, Any]:
        """The fields of a `Plant` that are the same for every utility. A choice is an offer's row."""
        model, offers = self.prospect.model, self.offers
        flags = (offers[key].to_numpy(np.bool_, copy=True) for key in ("carries", "in_job"))
        return {
            "n": len(model.nodes),
            "tail": indices(model.ends[0]),
            "head": indices(model.ends[1]),
            "choices": Choices(indices(offers["link"]), reals(offers["cost"]), *flags),
            "job_cost": self.terms.job_cost,
            "budget": self.terms.budget,
        }

    def worked(self, work: Ints) -> Worked:
        return worked(self.prospect, self.offers.iloc[work], self.before.studied.catalogue)

    def verdict(self, done: Worked, clock: Clock, of_cures: bool = False) -> Verdict:
        """One `of_cures` alone spares the fires that were met before, unless there are new loads."""
        studied, among = self.before.studied, np.ones(len(done.model.nodes), np.bool_)
        if of_cures and len(self.prospect.model.loads) == len(studied.model.loads):
            failed = done.node[self.was_broken("fire_flow", len(done.node))]
            among = mask_of(len(among), failed)
        return Verdict.of(studied._replace(model=done.model), self.settings, clock, among)
