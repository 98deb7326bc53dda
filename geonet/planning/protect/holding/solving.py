"""From a network and its candidates to the rings and sizes that hold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.planning.protect.holding.rings import Ringed, rings_for
from geonet.planning.protect.holding.sizing import Sizer, Step
from geonet.planning.protect.holding.states import UsualQuestion, with_fixed_loads
from geonet.planning.reinforce.offers import offers_for
from geonet.planning.reinforce.question import WorkQuestion
from geonet.solvers.core.limits import Clock


class Held(NamedTuple):
    rings: Ringed
    question: UsualQuestion
    steps: list[Step]
    work: Ints
    bound: float


def held(question: WorkQuestion, critical: Mask, clock: Clock) -> Held:
    rings = rings_for(question, critical, question.settings.backups, clock.part(0.3, clock.gap))
    usual = _usual(with_fixed_loads(question), rings)
    sizer = Sizer(usual, clock)
    steps, drawn = sizer.steps(), ~rings.backup & ~rings.doubled
    least = usual.offers.drop_duplicates("link")["cost"].to_numpy()
    return Held(rings, usual, steps, sizer.work_of(steps), rings.bound + float(least @ drawn))


def _usual(question: WorkQuestion, rings: Ringed) -> UsualQuestion:
    """One switch closes one cable, so a link that stands open is never doubled."""
    model, terms = rings.prospect.model, question.terms
    standby = model.links["open"].to_numpy()
    live = model.links.assign(open=standby & ~model.links["switchable"])
    in_place = terms._replace(measures=terms.measures - {"switch", "route"})
    offers = offers_for(rings.prospect._replace(model=replace(model, links=live)), in_place)
    is_doubled, link = (offers["work"] == "parallel").to_numpy(), offers["link"].to_numpy()
    kept = np.where(is_doubled, ~standby[link], ~rings.doubled[link])
    least = {size.name: size.capacity for size in terms.sizes}.get(
        question.settings.physics.least_main or "", 0
    )
    is_main = (offers["work"] == "new").to_numpy() & ~model.links["service"].to_numpy()[link]
    kept &= ~(is_main & (offers["capacity"] < least).to_numpy())
    offers = offers[kept].reset_index(drop=True)
    return UsualQuestion(question.before, rings.prospect, terms, question.settings, offers, standby)
