"""Roughly what each tap can give as the plant stands, to steer the trees that are proposed."""

from contextlib import closing
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geonet.arrays import Floats, Ints
from geonet.planning.design.on_plant.relaxing import LEVEL_LIMITS
from geonet.planning.reinforce.meeting import Meeting
from geonet.planning.reinforce.question import Verdict
from geonet.planning.study.limits import Watch
from geonet.planning.study.recipe import simulator_of
from geonet.simulation.simulator import Simulator, members_by

MOST_PROBED = 400  # Nodes, of which those nearest to the customers are taken.
COLLAPSE = 100.0  # The margin that is taken to be lost where there is no solution.


class TapFigures(NamedTuple):
    """By the network's nodes. NaN off the plant, and where it was not probed."""

    spare: Floats  # The most load.
    strain: Floats  # The most margin that a unit of load takes from any limit.
    room: Floats  # In volts per unit, or metres of head.

    @classmethod
    def of(
        cls, verdict: Verdict, meeting: Meeting, wanted: Floats, load: float, fire_flow: float
    ) -> "TapFigures":
        """`load` is tried at the nodes near the places `wanted`, one at a time."""
        model, mains = verdict.studied.model, meeting.mains
        nodes = np.flatnonzero(mains.nodes)
        nodes = nodes[np.argsort(KDTree(wanted).query(model.xy[nodes])[0])[:MOST_PROBED]]
        nodes = np.union1d(nodes, mains.busbars)
        spare, strain = np.full((2, len(model.nodes)), np.nan)
        for case in verdict.studied.cases:
            with closing(simulator_of(model, case, verdict.limits)) as simulator:
                simulator.period()
                next(simulator.moments(1))
                own = _probed(simulator, verdict, nodes, load + fire_flow)
            spare, strain = np.fmin(spare, own[0] - fire_flow), np.fmax(strain, own[1])
        room = np.full(len(model.nodes), np.inf)
        for limit in (own for own in verdict.limits if own.name in LEVEL_LIMITS):
            for period in verdict.found.periods:
                values = (period.low if limit.is_least else period.high)[limit.quantity]
                room = np.fmin(room, (values - limit.bound) * (1 if limit.is_least else -1))
        plant = verdict.studied.model
        return cls(*(meeting.along(plant, np.clip(own, 0, 1e9)) for own in (spare, strain, room)))


def _probed(simulator: Simulator, verdict: Verdict, nodes: Ints, load: float) -> Floats:
    """The spare load and the strain, were each margin to fall as the load's loss rises."""
    found = np.full((2, len(simulator.model.nodes)), np.nan)
    found[:, nodes[simulator.stiff[nodes]]] = [[np.inf], [0.0]]
    nodes = nodes[~simulator.stiff[nodes]]
    for part, own in members_by(simulator.part[nodes], nodes).items():
        area = simulator.area((part,))
        watch = Watch(area, verdict.limits)
        for some in np.array_split(own, -(-len(own) // area.at_once)):
            at = np.searchsorted(area.nodes, some)
            after = watch.margins(area.with_more(at, np.full(len(at), load)))
            lost = np.nan_to_num(watch.before - after, nan=COLLAPSE).clip(1e-12)
            share = np.min(np.nan_to_num(watch.before) / lost, axis=1, initial=1e9).clip(0)
            found[:, some] = load * share ** (1 / area.exponent), lost.max(axis=1, initial=0) / load
    return found
