"""An area's limits as levels for the label search, at flows that are taken as known.

The square of the voltage falls along a link by 2 (r P + x Q) + |z S|² / |V|², where S and V are
those at its far end. That is exact, and is a sum along each path once S and V are given.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices, path_sums, reals
from geonet.solvers.plant.grid.area import ROUNDING, Flow, GridArea
from geonet.solvers.plant.grid.problem import DROP, HIGH, LOADING, LOW
from geonet.solvers.plant.labels import NO_NEED, Branches


class VoltageLevel(NamedTuple):
    limit: int
    case: int
    tier: int  # For the drop, which counts afresh beyond each transformer.


class Envelope(NamedTuple):
    """By case and vertex. Each of the first three has the least, and then the most."""

    active: Floats
    reactive: Floats
    square: Floats  # Of the voltage.
    near: Floats  # The least currents.
    far: Floats

    @classmethod
    def at(cls, flow: Flow) -> "Envelope":
        own = flow.power.real, flow.power.imag, flow.voltage**2
        active, reactive, square = (np.stack([one, one]) for one in own)
        return cls(active, reactive, square, flow.near, flow.far)

    def apparent(self, side: int) -> Floats:
        """The least square of the apparent power or, for side 1, the most."""
        both = np.stack([self.active, self.reactive])
        own = abs(both).max(axis=1) if side else np.maximum(both[:, 0], -both[:, 1]).clip(0)
        return (own**2).sum(axis=0)


class Menu:
    """The choices in which an area's links carry, by vertex. A source has one, which does nothing."""

    def __init__(self, area: GridArea) -> None:
        grid, self.area = area.grid, area
        count = np.where(area.has_link, np.diff(grid.start)[area.link], 1)
        vertex = np.repeat(np.arange(area.size), count)
        choice = np.arange(len(vertex)) + (grid.start[area.link] - count.cumsum() + count)[vertex]
        kept = grid.choices.carries[choice] | ~area.has_link[vertex]
        self.vertex, self.choice = vertex[kept], choice[kept]
        self.start = indices(np.searchsorted(self.vertex, np.arange(area.size + 1)))
        real = area.has_link[self.vertex]
        self.cost, self.in_job, self.impedance, self.shunt = (
            own[self.choice] * real
            for own in (grid.choices.cost, grid.choices.in_job, *grid.sections[:2])
        )
        self.ratings = [
            np.where(real, own, np.inf) for own in area.ratings(self.choice, self.vertex)
        ]

    @cached_property
    def scale(self) -> Floats:
        """By vertex: the factor that takes the ratios out of the square of its voltage."""
        tree = self.area.tree
        return np.exp(2 * path_sums(self.area.paths, np.log(tree.near_ratio / tree.far_ratio)))

    def loss(self, envelope: Envelope, case: int, side: int) -> Floats:
        """By choice: the least that is lost or, for side 1, the most."""
        at, z, pick = self.vertex, self.impedance, (np.minimum, np.maximum)[side]
        inner = self.area.tree.far_ratio**2
        current = envelope.apparent(side)[case] * inner / envelope.square[1 - side, case]
        active, reactive = envelope.active[:, case, at], envelope.reactive[:, case, at]
        linear = pick(*(z.real * active)) + pick(*(z.imag * reactive))
        return (2 * linear + abs(z) ** 2 * current[at]) * (self.scale * inner)[at]

    def branches(
        self,
        envelope: Envelope,
        levels: list[VoltageLevel],
        penalty: Floats,
        caution: Floats,
        allowed: Mask | bool = True,
    ) -> Branches:
        """`penalty` and `caution` are by limit and vertex. A limit with no penalty is ignored."""
        area, at = self.area, self.vertex
        loading = np.maximum(
            envelope.near.max(axis=0)[at] / self.ratings[0],
            envelope.far.max(axis=0)[at] / self.ratings[1],
        )
        over = loading > 1 + ROUNDING - caution[LOADING, at]
        cost = np.where(allowed, self.cost + np.where(over, penalty[LOADING, at], 0), np.inf)
        loss, need = np.zeros((len(at), len(levels))), np.empty((area.size, len(levels)))
        for column, (limit, case, tier) in enumerate(levels):
            bound, room = area.limits[limit], ROUNDING - caution[limit]
            if limit == DROP:
                within = (area.tier == tier) & ~area.is_busbar
                loss[:, column] = self.loss(envelope, case, 0) * within[at]
                top = np.sqrt(envelope.square[1, case, area.busbar])
                own = np.where(within, (top - bound - room).clip(0) ** 2 - top**2, NO_NEED)
            else:
                sign = 1 if limit == LOW else -1
                loss[:, column] = sign * self.loss(envelope, case, limit == HIGH)
                loss[1 : area.first, column] = -sign * area.supply[case] ** 2
                own = sign * (bound - sign * room).clip(0) ** 2
            need[:, column] = np.where(
                penalty[limit] > 0, (own * self.scale).clip(NO_NEED), NO_NEED
            )
        limits = indices([level.limit for level in levels])
        return Branches(
            *(area.tree.parent, self.start, cost, self.in_job, loss, need),
            *(reals(penalty[limits].T), limits, np.zeros(len(levels))),
        )


def more_levels(
    area: GridArea, flow: Flow, penalty: Floats, levels: list[VoltageLevel]
) -> list[VoltageLevel]:
    """Those that are broken and not yet heeded. Of limits that must hold, only the worst.

    Its cure often cures the others, and each level makes the search much slower.
    """
    room = np.where((penalty[:LOADING] > 0)[:, None], flow.room[:LOADING], 0)
    found: dict[VoltageLevel, tuple[float, bool]] = {}
    for limit, case in np.argwhere(room.min(axis=2) < 0).tolist():
        at: Ints = np.flatnonzero(room[limit, case] < 0)
        for tier in np.unique(area.tier[at]).tolist() if limit == DROP else [0]:
            is_soft = bool((penalty[limit, at] < np.inf).any())
            found[VoltageLevel(limit, case, tier)] = room[limit, case, at].min(), is_soft
    new = sorted(found.keys() - set(levels), key=found.__getitem__)
    return new[:1] + [level for level in new[1:] if found[level][1]]
