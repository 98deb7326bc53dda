"""Which links carry: a sized area for each part of the grid, and the exchange of one link for others."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import mask_of, path_sums, subtree_sums
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.area import GridArea
from geonet.solvers.plant.grid.problem import LOADING, Grid
from geonet.solvers.plant.grid.sizing import FINE, SizedArea, sized
from geonet.solvers.plant.problem import Score

STRAINED = 3.0  # A link that needs work counts so many times its impedance.


class Ring(NamedTuple):
    """Links that would join two nodes which are both fed."""

    ends: tuple[int, int]
    links: tuple[int, ...]


class GridLayout:
    """Each area goes by the first of its sources."""

    def __init__(self, grid: Grid, areas: Iterable[SizedArea]) -> None:
        self.grid, self.areas = grid, dict[int, SizedArea]()
        # Plant that nothing feeds stays as it is.
        self.carrying = grid.usual & ~grid.usually_fed
        self.area_of, self.vertex = np.full((2, grid.n), -1)
        # By node: the sum of impedance times power on the way to it, by case, and of impedance.
        self.strain, self.ohms = np.zeros((len(grid.supply), grid.n), complex), np.zeros(grid.n)
        self.change([], list(areas))

    def copy(self) -> "GridLayout":
        other = copy(self)
        vars(other).update({name: copy(own) for name, own in vars(self).items() if name != "grid"})
        return other

    def change(self, old: list[int], new: list[SizedArea]) -> None:
        for area in (self.areas.pop(key).area for key in old):
            self.carrying[area.links], self.area_of[area.node] = False, -1
        for own in new:
            area = own.area
            nodes, at = area.node[area.has_node], np.flatnonzero(area.has_node)
            self.areas[key := int(area.node[1])], self.carrying[area.links] = own, True
            self.area_of[nodes], self.vertex[nodes] = key, at
            ohms = (
                abs(self.grid.sections.impedance[self.grid.cheapest[1, area.link]]) * area.has_link
            )
            worked = own.choice != self.grid.cheapest[1, area.link]
            ohms *= np.where(worked | (own.flow.margins[LOADING] < 0), STRAINED, 1)
            self.ohms[nodes] = path_sums(area.paths, ohms)[at]
            for row, each in zip(self.strain, ohms * own.flow.power, strict=True):
                row[nodes] = (
                    path_sums(area.paths, each.real) + 1j * path_sums(area.paths, each.imag)
                )[at]

    def work(self) -> Ints:
        work = self.grid.cheapest[self.carrying.astype(int), np.arange(len(self.carrying))]
        for area, choice, *_ in self.areas.values():
            work[area.link[area.first :]] = choice[area.first :]
        return work

    def with_areas(self, links: Iterable[Ints], clock: Clock) -> "GridLayout":
        """Another, of areas that have these links. Those that this one lacks are sized finely."""
        grid, same = self.grid, {own.area.links.tobytes(): own for own in self.areas.values()}
        return GridLayout(
            grid,
            [
                same.get(own.tobytes()) or sized(GridArea(grid, own), np.inf, FINE, clock)
                for own in links
            ],
        )

    @property
    def links(self) -> list[Ints]:
        return [own.area.links for own in self.areas.values()]

    def areas_on(self, links: Ints) -> list[int]:
        ends = np.append(self.grid.tail[links], self.grid.head[links])
        return list(np.setdiff1d(self.area_of[ends], [-1]).tolist())

    @property
    def score(self) -> Score:
        caused, left = (sum(int(own.score[part]) for own in self.areas.values()) for part in (0, 1))
        return Score(caused, left, self.grid.cost(self.work()))

    @property
    def broken(self) -> Mask:
        """By the grid's margins."""
        rows = [own.area.rows[own.flow.margins < 0] for own in self.areas.values()]
        return mask_of(len(self.grid.was_broken), np.concatenate([np.empty(0, int), *rows]))

    def on_rings(self) -> Mask:
        """By link. To open one of those would leave a ring that a new link has closed."""
        own = [one.area.link[one.area.on_rings] for one in self.areas.values()]
        return mask_of(len(self.carrying), np.concatenate([np.empty(0, int), *own]))

    def is_free(self, ring: Ring) -> bool:
        """Whether nothing has been built on it since it was found."""
        links, grid = list(ring.links), self.grid
        touched = np.append(grid.tail[links], grid.head[links])
        fed = np.sort(touched[self.area_of[touched] >= 0]).tolist()
        return fed == sorted(ring.ends) and not self.carrying[links].any()

    def cuts(self, ring: Ring) -> tuple[Ints, Floats]:
        """The links whose opening would leave all fed, with about what each adds to the losses."""
        grid, sides = self.grid, [self._way_up(node) for node in ring.ends]
        ohms = _usual_ohms(grid, list(ring.links)) + self.ohms[list(ring.ends)].sum()
        owners = [self.areas[self.area_of[node]] for node in ring.ends]
        if owners[0] is owners[1] and (shared := set(sides[0]) & set(sides[1])):
            sides = [[vertex for vertex in side if vertex not in shared] for side in sides]
            ohms -= 2 * self.ohms[owners[0].area.node[max(shared)]]
        apart = self.strain[:, ring.ends[0]] - self.strain[:, ring.ends[1]]
        links, added = [], []
        for sign, side, (area, _, flow, *_) in zip((1, -1), sides, owners, strict=True):
            at = np.array([vertex for vertex in side if vertex >= area.first], int)
            at = at[~area.on_rings[at]]
            moved = flow.power[:, at]
            links.append(area.link[at])
            added.append(
                (abs(moved) ** 2 * ohms - 2 * sign * (moved.T * apart.conj()).real.T).sum(axis=0)
            )
        able = grid.cheapest[0, found := np.concatenate(links)] >= 0
        return found[able], np.concatenate(added)[able]

    def _way_up(self, node: int) -> list[int]:
        parent, way = self.areas[self.area_of[node]].area.tree.parent, [int(self.vertex[node])]
        while parent[way[-1]]:
            way.append(int(parent[way[-1]]))
        return way

    def exchanged(
        self, ring: Ring, cut: int, size: Callable[[Ints], SizedArea]
    ) -> tuple[list[int], Iterator[SizedArea]]:
        """The areas that go, and those that come. Each of those is sized when it is asked for."""
        old = sorted({int(self.area_of[node]) for node in ring.ends})
        links = np.unique(
            np.concatenate([*(self.areas[key].area.links for key in old), ring.links])
        )
        areas = self.grid.areas(links[links != cut].astype(int))
        # That which takes the load on is the likelier to show that it does not pay.
        areas.sort(key=lambda own: not set(ring.links[:1]) & set(own.tolist()))
        return old, map(size, areas)


def _usual_ohms(grid: Grid, links: list[int]) -> float:
    """Of links that are yet to be sized: between their weakest and their strongest."""
    ends = (abs(grid.sections.impedance[own[links]]) for own in (grid.cheapest[1], grid.strongest))
    return float(np.sqrt(next(ends) * next(ends)).sum())


def pruned(grid: Grid, links: Ints) -> GridArea:
    """Without new links that lead to no one."""
    area = GridArea(grid, links)
    if grid.needed[area.node].all():
        return area
    wanted = (grid.needed[area.node] | (grid.cheapest[0, area.link] < 0)) & area.has_link
    wanted |= ~area.has_node | mask_of(area.size, area.twins)
    used = (subtree_sums(area.paths, wanted) > 0) | ~area.has_link
    if used.all() or not (used & area.has_link).any():
        return area
    return GridArea(grid, np.sort(area.link[used & area.has_link]))
