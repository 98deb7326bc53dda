"""How much of the customers' demand comes at once.

A curve gives the share s(k) for k like homes, so that they draw P(k) = k s(k) times one's demand. Unlike
homes are taken largest first, and the kth adds P(k) - P(k - 1) times its own. So each adds something,
and a large one hides no other. Each class of load has its curve, and the classes add.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Paths, indices, reals, subtree_sums
from geonet.solvers.core.jit import kernel, lean

MOST_HOMES = 100_000  # A curve is level from here on.
MOST_BANDS = 32

Curve = Sequence[tuple[float, float]]  # Numbers of homes, each with its share.


class Curves(NamedTuple):
    """By class."""

    peak: Floats  # P(k), up to where every curve is level,
    share: Floats  # and s(k) from there on.

    @classmethod
    def of(cls, *curves: Curve) -> "Curves":
        points = [np.array(sorted(({1.0: 1.0} | dict(curve)).items())).T for curve in curves]
        # Where k s(k) falls, P stays level until that has caught up again.
        level_from = max((count * share).max() / share[-1] for count, share in points)
        homes = np.arange(min(np.ceil(level_from), MOST_HOMES) + 1)
        shares = np.array(
            [
                np.interp(np.log(np.maximum(homes, 1)), np.log(count), share)
                for count, share in points
            ]
        )
        peak = np.maximum.accumulate(shares * homes, axis=1)
        return cls(peak, peak[:, -1] / homes[-1])

    def at(self, own: int, homes: Ints) -> Floats:
        """P of that class, for any numbers of homes."""
        last = self.peak.shape[1] - 1
        return self.peak[own, np.minimum(homes, last)] + self.share[own] * np.maximum(
            homes - last, 0
        )

    def least_shares(self, classes: Ints) -> Floats:
        """By the number of homes: no mix of these classes draws less of its summed demand."""
        peak = self.peak[classes].min(axis=0)
        return np.minimum.accumulate(np.append(1, peak[1:] / np.arange(1, len(peak))))

    @property
    def never_rise(self) -> bool:
        """Then customers draw no more together than apart."""
        shares = self.peak[:, 1:] / np.arange(1, self.peak.shape[1])
        return bool((np.diff(shares) <= 1e-12).all())


class Demands(NamedTuple):
    """Customers at the nodes or vertices of a network."""

    node: Ints
    demand: Floats
    homes: Ints
    load_class: Ints

    def only(self, chosen: np.ndarray) -> "Demands":
        return Demands(*(values[chosen] for values in self))


class Flows(NamedTuple):
    """By vertex: all that is at it or reached through it."""

    demand: Floats
    homes: Ints
    load: Floats


def flows_on(paths: Paths, demands: Demands, curves: Curves) -> Flows:
    """Carry the customers back to the sources."""
    total, count = _sums(paths, demands)
    load, drawing = np.zeros(len(total)), demands.demand > 0
    for own in np.flatnonzero(np.bincount(demands.load_class[drawing])):
        members = drawing & (demands.load_class == own)
        some = demands if members.all() else demands.only(members)
        sums = (total, count) if members.all() else _sums(paths, some)
        load += _load(paths, some, *sums, curves, int(own))
    return Flows(total, count, load)


def _sums(paths: Paths, demands: Demands) -> tuple[Floats, Ints]:
    total, count = (
        subtree_sums(paths, np.bincount(demands.node, own, len(paths.edge))) for own in demands[1:3]
    )
    return total, count.astype(np.int64)


def _load(
    paths: Paths, some: Demands, total: Floats, count: Ints, curves: Curves, own: int
) -> Floats:
    """Of one class. Beyond the largest few, every home adds the same share."""
    each = some.demand / some.homes
    if each.min() == each.max():
        return total * (curves.at(own, count) / np.maximum(count, 1))
    load = total * curves.share[own]
    more = np.trim_zeros((np.diff(curves.peak[own]) - curves.share[own]).round(14), "b")
    if len(more):
        start = np.append(0, np.cumsum(np.minimum(count, len(more))))
        lists = _Largest(np.zeros(start[-1]), start, np.zeros(len(total), np.int64))
        order = np.argsort(-each, kind="stable")
        homes = some.homes[order].astype(np.int64)
        _add_largest(paths, indices(some.node[order]), each[order], homes, reals(more), lists, load)
    return load


class _Largest(NamedTuple):
    """For each vertex, the largest demands of single homes, in falling order."""

    demand: Floats
    start: Ints
    filled: Ints


@kernel
def _add_largest(
    paths: Paths, at: Ints, each: Floats, homes: Ints, more: Floats, lists: _Largest, load: Floats
) -> None:
    demand, start, filled = lists
    for customer in range(len(at)):
        vertex = at[customer]
        for _ in range(min(homes[customer], start[vertex + 1] - start[vertex] - filled[vertex])):
            demand[start[vertex] + filled[vertex]] = each[customer]
            filled[vertex] += 1
    for turn in range(len(paths.order) - 1, -1, -1):
        vertex = paths.order[turn]
        for rank in range(filled[vertex]):
            load[vertex] += more[rank] * demand[start[vertex] + rank]
        above = paths.previous[vertex]
        if above >= 0:  # Merge the two lists from their small ends, in place.
            own, other, room = filled[vertex], filled[above], start[above + 1] - start[above]
            filled[above] = min(own + other, room)
            while own:
                value = demand[start[vertex] + own - 1]
                if other and demand[start[above] + other - 1] < value:
                    value, other = demand[start[above] + other - 1], other - 1
                else:
                    own -= 1
                if own + other < room:
                    demand[start[above] + own + other] = value


def subset_loads(demands: Demands, members: Ints, curves: Curves) -> Floats:
    """The load of each row of `members`, which has a column for each customer."""
    load, count = np.zeros(len(members)), np.zeros((len(curves.share), len(members)), np.int64)
    each = demands.demand / demands.homes
    for customer in np.argsort(-each, kind="stable"):
        own = demands.load_class[customer]
        before, count[own] = (
            count[own].copy(),
            count[own] + members[:, customer] * demands.homes[customer],
        )
        load += each[customer] * (curves.at(own, count[own]) - curves.at(own, before))
    return load


class Bands(NamedTuple):
    """Loads from sums alone, for kernels that try many changes.

    A home's demand is cut into bands, and a band's load is P of the number of homes that fill it. That
    is exact with a band for each different demand. With fewer, it is a little too high.
    """

    load_class: Ints
    low: Floats
    width: Floats
    curves: Curves

    @classmethod
    def of(cls, demands: Demands, curves: Curves) -> "Bands":
        each, bands, exact = demands.demand / demands.homes, [np.empty((3, 0))], True
        for own in np.unique(demands.load_class[each > 0]):
            tops = np.unique(each[(demands.load_class == own) & (each > 0)])
            if curves.peak.shape[1] <= 2:  # All of it comes at once.
                tops = tops[-1:]
            elif len(tops) > MOST_BANDS:
                tops, exact = np.geomspace(tops[0], tops[-1], MOST_BANDS), False
            bands.append(
                np.array([0 * tops + own, np.append(0, tops[:-1]), np.diff(tops, prepend=0)])
            )
        load_class, low, width = np.hstack(bands)
        return cls(
            indices(load_class), reals(low), reals(width), curves if exact else _concave(curves)
        )

    def filled_by(self, demands: Demands) -> Floats:
        """By customer and band: how many homes' worth."""
        share = np.clip(((demands.demand / demands.homes)[:, None] - self.low) / self.width, 0, 1)
        return share * demands.homes[:, None] * (demands.load_class[:, None] == self.load_class)


def _concave(curves: Curves) -> Curves:
    """The least above them on which no home adds more than the one before."""
    peak, homes = curves.peak.copy(), np.arange(curves.peak.shape[1])
    for row, share in zip(peak, curves.share, strict=True):
        row[:] = np.maximum.accumulate(row - share * homes) + share * homes
        at = 0
        while at < len(row) - 1:
            slopes = (row[at + 1 :] - row[at]) / homes[1 : len(row) - at]
            end = len(row) - 1 - int((slopes[::-1] >= slopes.max() - 1e-12).argmax())
            row[at:end], at = row[at] + slopes.max() * homes[: end - at], end
    return curves._replace(peak=peak)


@lean
def banded_load(bands: Bands, filled: Floats) -> float:
    (peak, share), load = bands.curves, 0.0
    for band in range(len(bands.width)):
        own, whole = bands.load_class[band], min(int(filled[band]), peak.shape[1] - 1)
        slope = (
            share[own] if whole == peak.shape[1] - 1 else peak[own, whole + 1] - peak[own, whole]
        )
        load += bands.width[band] * (peak[own, whole] + slope * (filled[band] - whole))
    return load
