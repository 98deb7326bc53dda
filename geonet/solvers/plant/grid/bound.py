"""A bound for a radial area, from labels at the kindest flows that any of its sizings could have.

Intervals enclose every load flow. Losses cannot all be at their least within the cost of the best
known work, which narrows them, and so does branching on a link's choice.
"""

import heapq
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import path_sums, subtree_sums
from geonet.solvers.core.jit import kernel, lean
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.area import COLLAPSED, ROUNDING, GridArea, Tree
from geonet.solvers.plant.grid.levels import Envelope, Menu, VoltageLevel, more_levels
from geonet.solvers.plant.grid.problem import LOADING, LOW
from geonet.solvers.plant.grid.sizing import NS_PER_CALL, NS_PER_LABEL, SizedArea
from geonet.solvers.plant.labels import NO_NEED, Labelled, ceilings, cheapest_choices

HIGHEST = 2.0  # No network runs at a higher voltage.
NARROWINGS, LABELS, MOST_NODES = 6, 1_000, 150
BOUNDLESS = 1e30  # Losses that feed on each other would overflow.
CLOSE = 1e-9  # A bound within this share of a cost proves it.


def envelope_of(menu: Menu, allowed: Mask) -> Envelope:
    area = menu.area
    active, reactive, square = np.empty((3, len(area.supply), 2, area.size))
    for case, supply in enumerate(area.supply):
        given = menu.start, allowed, menu.impedance, menu.shunt, area.drawn[case], supply.copy()
        _enclose(area.tree, *given, active[case], reactive[case], square[case])
    active, reactive, square = (own.swapaxes(0, 1) for own in (active, reactive, square))
    return _with_currents(menu, Envelope(active, reactive, square, active[0], active[0]))


def _charging(menu: Menu, envelope: Envelope) -> Floats:
    """By vertex: the most current that its link's shunts take."""
    return (
        2 * np.maximum.reduceat(abs(menu.shunt), menu.start[:-1]) * np.sqrt(envelope.square.max())
    )


def _with_currents(menu: Menu, envelope: Envelope) -> Envelope:
    _, near_ratio, far_ratio = menu.area.tree
    series = np.sqrt(envelope.apparent(0) / envelope.square[1]) * far_ratio
    series -= _charging(menu, envelope)
    return envelope._replace(near=series / near_ratio, far=series / far_ratio)


def _voltage_to_carry(
    menu: Menu, envelope: Envelope, levels: list[VoltageLevel], hard: Mask
) -> Floats:
    """By choice and level. Below that, the current that brings its power is beyond its rating."""
    (_, near_ratio, far_ratio), at = menu.area.tree, menu.vertex
    most = np.minimum(menu.ratings[0] * near_ratio[at], menu.ratings[1] * far_ratio[at])
    most = most * (1 + ROUNDING) + _charging(menu, envelope)[at]
    square = (envelope.apparent(0) * far_ratio**2 * menu.scale * hard)[:, at] / most**2
    floor = np.full((len(at), len(levels)), NO_NEED)
    for column, level in enumerate(levels):
        floor[:, column] = square[level.case] if level.limit == LOW else NO_NEED
    return floor


@lean
def _times(factor: float, low: float, high: float) -> tuple[float, float]:
    return min(factor * low, factor * high), max(factor * low, factor * high)


@lean
def _widen(range_: Floats, first: tuple[float, float], second: tuple[float, float]) -> None:
    range_[0] = min(range_[0], first[0] + second[0])
    range_[1] = max(range_[1], first[1] + second[1])


@lean
def _current_squared(
    active: Floats, reactive: Floats, square: Floats, vertex: int, ratio: float
) -> tuple[float, float]:
    least = most = 0.0
    for own in (active, reactive):
        least += max(own[0, vertex], -own[1, vertex], 0.0) ** 2
        most += max(-own[0, vertex], own[1, vertex]) ** 2
    least, most = least * ratio**2 / square[1, vertex], most * ratio**2 / square[0, vertex]
    return min(least, BOUNDLESS), min(most, BOUNDLESS)


@kernel
def _enclose(
    tree: Tree,
    start: Ints,
    allowed: Mask,
    impedance: np.ndarray,
    shunt: np.ndarray,
    drawn: np.ndarray,
    supply: Floats,
    active: Floats,
    reactive: Floats,
    square: Floats,
) -> None:
    """Powers up the tree and voltages down it, as intervals. Each round keeps every solution."""
    n, first, (parent, near_ratio, far_ratio) = active.shape[1], 1 + len(supply), tree
    spans = np.empty((3, 2))
    for vertex in range(n):
        fixed = supply[max(vertex - 1, 0)] ** 2 if vertex < first else 0.0
        square[0, vertex], square[1, vertex] = fixed or COLLAPSED**2, fixed or HIGHEST**2
    for _ in range(NARROWINGS):
        active[:], reactive[:] = 0.0, 0.0
        for vertex in range(n - 1, first - 1, -1):
            above, low, high = parent[vertex], square[0, vertex], square[1, vertex]
            inner, outer = far_ratio[vertex] ** -2, near_ratio[vertex] ** -2
            spans[:, 0], spans[:, 1] = np.inf, -np.inf
            for at in range(start[vertex], start[vertex + 1]):
                _widen(spans[0], (shunt[at].real, shunt[at].real), (0.0, 0.0))
                _widen(spans[1], (-shunt[at].imag, -shunt[at].imag), (0.0, 0.0))
            for part in range(2):
                own, turn = (reactive, -1j) if part else (active, 1 + 0j)
                by_current = _times((turn * drawn[1, vertex]).real, low**0.5, high**0.5)
                for side in range(2):
                    steady = (turn * drawn[2, vertex]).real + spans[part, side] * inner
                    own[side, vertex] += (turn * drawn[0, vertex]).real + by_current[side]
                    own[side, vertex] += _times(steady, low, high)[side]
            least, most = _current_squared(active, reactive, square, vertex, far_ratio[vertex])
            for part in range(2):
                own, turn = (reactive, -1j) if part else (active, 1 + 0j)
                spans[2, 0], spans[2, 1] = np.inf, -np.inf
                for at in range(start[vertex], start[vertex + 1]):
                    if allowed[at]:
                        _widen(
                            spans[2], _times((turn * impedance[at]).real, least, most), (0.0, 0.0)
                        )
                for side in range(2):
                    charging = _times(spans[part, side] * outer, square[0, above], square[1, above])
                    own[side, above] += own[side, vertex] + spans[2, side] + charging[side]
        for vertex in range(first, n):
            least, most = _current_squared(active, reactive, square, vertex, far_ratio[vertex])
            spans[2, 0], spans[2, 1] = np.inf, -np.inf
            for at in range(start[vertex], start[vertex + 1]):
                if allowed[at]:
                    z = impedance[at]
                    by_r = _times(2 * z.real, active[0, vertex], active[1, vertex])
                    by_x = _times(2 * z.imag, reactive[0, vertex], reactive[1, vertex])
                    linear = by_r[0] + by_x[0], by_r[1] + by_x[1]
                    _widen(spans[2], linear, _times(z.real**2 + z.imag**2, least, most))
            for side in range(2):
                sent = square[side, parent[vertex]] / near_ratio[vertex] ** 2
                now = (sent - spans[2, 1 - side]) * far_ratio[vertex] ** 2
                square[side, vertex] = min(max(now, square[0, vertex]), square[1, vertex])


def _within_means(menu: Menu, envelope: Envelope, cost: Floats, means: Floats) -> Envelope:
    """At most `means` is spent beneath each vertex. A Lagrange multiplier bounds the losses there."""
    area, first = menu.area, menu.start[:-1]
    active, reactive = envelope.active.copy(), envelope.reactive.copy()
    currents = envelope.apparent(0) * area.tree.far_ratio**2 / envelope.square[1]

    def beneath(by_choice: Floats) -> Floats:
        least = np.minimum.reduceat(by_choice, first)
        return subtree_sums(area.paths, least) - least

    for case, current in enumerate(currents):
        for power, ohms in ((active, menu.impedance.real), (reactive, menu.impedance.imag)):
            loss = np.where(cost < np.inf, ohms * current[menu.vertex], np.inf)
            if not (whole := loss[first][loss[first] < np.inf].sum()) > 0:
                continue
            least = beneath(loss)
            prices = whole / max(means.max(), 1e-9) * 2.0 ** np.arange(-6, 3)
            floors = [beneath(loss + price * cost) - price * means for price in prices]
            power[0, case] += (np.max(floors, axis=0) - least).clip(0)
            power[1, case] = power[:, case].max(axis=0)
    return _with_currents(menu, envelope._replace(active=active, reactive=reactive))


class AreaBounder:
    """For sizings of one area that cost no more than `best`, with `penalty` by limit and vertex."""

    def __init__(self, best: SizedArea, penalty: Floats, ceiling: float, clock: Clock) -> None:
        self.best, self._penalty, self._clock = best, penalty, clock
        self._menu, self.ceiling = Menu(best.area), min(ceiling, self._value(best))
        self._levels: list[VoltageLevel] = list(best.levels)

    def _value(self, own: SizedArea) -> float:
        return own.score.cost + float(self._penalty[own.flow.margins < 0].sum())

    def _relaxed(self, allowed: Mask, least: Floats | None) -> Labelled:
        menu, area, job_cost = self._menu, self._menu.area, self._menu.area.grid.job_cost
        envelope = wide = envelope_of(menu, allowed)
        whole, hard = self.ceiling * (1 + CLOSE), self._penalty[LOADING] == np.inf
        branches = menu.branches(envelope, self._levels, self._penalty, 0 * area.rows, allowed)
        for _ in range(3 if least is None else 1):
            means = np.full(area.size, whole)
            own = np.minimum.reduceat(branches.cost, menu.start[:-1])
            if least is not None and whole + own.sum() < np.inf:
                means = ceilings(branches, least, whole)
                envelope = _within_means(menu, wide, branches.cost, (means - own).clip(0))
                branches = menu.branches(
                    envelope, self._levels, self._penalty, 0 * area.rows, allowed
                )
            branches = branches._replace(
                floor=_voltage_to_carry(menu, envelope, self._levels, hard)
            )
            found = cheapest_choices(branches, job_cost, LABELS, True, means)
            work, least = NS_PER_LABEL * found.labels * max(len(self._levels), 1), found.least
            self._clock.spend(10 * NS_PER_CALL + 3_000 * area.size + work)
            if self._proves(found.cost):
                break
        return found

    def _proves(self, bound: float) -> bool:
        return bound >= self.ceiling * (1 - CLOSE)

    def bound(self, most_nodes: int = MOST_NODES) -> float:
        """It may find a better `best` on the way."""
        serial, menu = itertools.count(), self._menu
        waiting = [_Subproblem(0.0, 0, np.ones(len(menu.choice), np.bool_))]
        for _ in range(most_nodes):
            floor, _, allowed, least = heapq.heappop(waiting)
            found = self._relaxed(allowed, least)
            if not self._proves(floor := max(floor, found.cost)):
                trial = SizedArea.of(
                    menu.area, menu.choice[found.choice], self._levels, self._clock
                )
                if (value := self._value(trial)) < self.ceiling:
                    self.best, self.ceiling = trial, value
                new = more_levels(menu.area, trial.flow, self._penalty, self._levels)
                hot = (trial.flow.room[LOADING] < 0) & (self._penalty[LOADING] == np.inf)
                lows = (
                    VoltageLevel(LOW, case, 0) for case in np.flatnonzero(hot.any(axis=1)).tolist()
                )
                new = new or [level for level in lows if level not in self._levels]
                self._levels = self._levels + new
                for part in [allowed] if new else self._parts(allowed, found, trial):
                    heapq.heappush(waiting, _Subproblem(floor, next(serial), part, found.least))
            if not waiting or self._proves(waiting[0].floor):
                return self.ceiling
            if waiting[0].floor >= self.ceiling * (1 - self._clock.gap) or self._clock.expired:
                break
        return waiting[0].floor

    def _parts(self, allowed: Mask, found: Labelled, trial: SizedArea) -> list[Mask]:
        """On the link whose loss is most in doubt: with its choice, and with any other."""
        menu, first = self._menu, self._menu.start[:-1]
        ohms = abs(menu.impedance)
        doubt = ohms[found.choice] - np.minimum.reduceat(np.where(allowed, ohms, np.inf), first)
        doubt = (doubt + 1e-3 * ohms[found.choice]) * abs(trial.flow.power).max(axis=0) ** 2 + 1e-30
        doubt[np.add.reduceat(allowed.astype(int), first) < 2] = 0
        if not doubt.any():
            return []
        other = (menu.vertex == doubt.argmax()) & allowed
        other[own := found.choice[doubt.argmax()]] = False
        return [allowed & ~other, allowed & (np.arange(len(allowed)) != own)]


def outside_rings(area: GridArea) -> tuple[GridArea, Mask] | None:
    """A tree that is never harder to supply than a meshed area, and the vertices that it says nothing of.

    Each ring, with all beyond it, loses nothing and has no limits. That eases what is above it only
    where nothing feeds in.
    """
    grid = area.grid
    if grid.homes or (area.drawn.real < 0).any() or grid.regulated[area.node].any():
        return None
    beyond = area.link[(path_sums(area.paths, area.on_rings) > 0)]
    free, own = np.isin(grid.choices.link, beyond), grid.sections
    eased = own._replace(impedance=np.where(free, 1e-15, own.impedance))
    links = np.setdiff1d(area.links, area.link[area.size - len(area.twins) :])
    tree = GridArea(replace(grid, sections=eased), links)
    return tree, np.isin(tree.link, beyond)


class _Subproblem(NamedTuple):
    floor: float
    serial: int
    allowed: Mask
    least: Floats | None = None  # As the search above it found.
