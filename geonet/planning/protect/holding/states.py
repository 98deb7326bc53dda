"""One network in its several states: as it usually runs, and after each failure and its switching."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints, Mask
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.reinforce.question import WorkQuestion
from geonet.planning.reinforce.worked import Worked
from geonet.simulation.simulator import Switching


@dataclass(frozen=True)
class StateQuestion(WorkQuestion):
    """A question that has only these offers."""

    given: pd.DataFrame

    @cached_property
    def offers(self) -> pd.DataFrame:
        return self.given


@dataclass(frozen=True)
class UsualQuestion(StateQuestion):
    """Every offer carries, so that an open link can be sized too. It is opened once it is laid."""

    standby: Mask

    def worked(self, work: Ints) -> Worked:
        done = super().worked(work)
        links = done.model.links.assign(open=self.standby[done.link])
        return done._replace(model=replace(done.model, links=links))


class FailureState(NamedTuple):
    """By the prospect's links."""

    failed: int = -1
    left: str = ""  # Of a link that is doubled, the `old` cable or the `new` is left.
    opened: tuple[int, ...] = ()
    closed: tuple[int, ...] = ()

    @classmethod
    def of(cls, done: Worked, switching: Switching) -> "FailureState":
        """The first that is opened has failed."""
        first, beside = switching.opened[0], done.model.links["beside"].to_numpy()
        (failed, *opened), closed = (done.link[list(own)].tolist() for own in switching)
        left = "old" if beside[first] >= 0 else "new" if first in beside else ""
        return cls(failed, left, tuple(opened), tuple(closed))


def strength_of(usual: UsualQuestion) -> Floats:
    """By offer, in two rows: how freely it conducts, and what it can carry."""
    offers, links = usual.offers, usual.prospect.model.links

    def of(rows: pd.DataFrame) -> Floats:
        electric = 1 / np.hypot(rows["r_ohm"], rows["x_ohm"]).clip(lower=1e-12)
        freely = electric.fillna(rows["runs"] * rows["bore_mm"] ** 2.63)
        return np.nan_to_num(np.array([freely, rows["capacity"]]), nan=0.0)

    return of(offers) + of(links)[:, offers["link"]] * (offers["work"] == "parallel").to_numpy()


def in_state(
    usual: UsualQuestion, state: FailureState, work: Ints, strength: Floats
) -> tuple[WorkQuestion, Ints]:
    """What more must be done than `work`. Also returns the row in `usual` of each of its offers."""
    offers, model = usual.offers, usual.prospect.model
    link, idle = offers["link"].to_numpy(), usual.standby.copy()
    idle[list(state.closed)], idle[list(state.opened)] = False, True
    only_old, only_new = (state.failed if state.left == own else -1 for own in ("old", "new"))
    idle[state.failed] |= state.failed >= 0 and not state.left
    now, is_doubled = work[link], (offers["work"] == "parallel").to_numpy()
    is_now = np.arange(len(link)) == now
    more = (strength >= strength[:, now] * (1 - 1e-9)).all(axis=0) & (is_doubled | ~is_doubled[now])
    more &= (offers["cost"].to_numpy() > offers["cost"].to_numpy()[now]) & ~idle[link]
    rows = np.flatnonzero(is_now | (more & (link != only_old)))
    own = offers.iloc[rows].assign(carries=~idle[link[rows]])
    own = own.assign(cost=own["cost"] - offers["cost"].to_numpy()[now[rows]]).reset_index(drop=True)
    # To stay as it is costs nothing, so it starts no job.
    own["in_job"] &= ~offers["in_job"].to_numpy()[now[rows]]
    own["work"] = own["work"].mask(own["link"] == only_new, "replace")
    plain = idle[own["link"]] | (own["link"] == only_old)
    figures = own.columns.intersection(model.links.columns).drop("work")
    own.loc[plain, figures] = model.links[figures].iloc[own["link"][plain]].to_numpy()
    own.loc[plain, "work"] = ""
    prospect = usual.prospect._replace(model=replace(model, links=model.links.assign(open=idle)))
    settings = usual.settings
    if state != FailureState():
        settings = replace(settings, physics=replace(settings.physics, fire_flow=None))
    return StateQuestion(usual.before, prospect, usual.terms, settings, own), rows


def with_fixed_loads(question: WorkQuestion) -> WorkQuestion:
    """Diversity then stays where it is in the usual state, as it does in an export."""
    studied = question.before.studied._replace(catalogue=Catalogue())
    return replace(question, before=question.before._replace(studied=studied))
