"""The search over layouts: close a ring, open it elsewhere, and size the areas again."""

from collections.abc import Iterator

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.annealing import annealed
from geonet.solvers.plant.grid.layout import GridLayout, Ring, pruned
from geonet.solvers.plant.grid.problem import Grid
from geonet.solvers.plant.grid.rings import rings_of
from geonet.solvers.plant.grid.sizing import NS_PER_CALL, ROUGH, SizedArea, sized

CUTS = 3  # Tried on each ring.
PATIENCE = 3  # Rounds of annealing that gain nothing.
ROUND = 0.42  # The most of the time that one takes.
SAMPLES = 4  # Of routes, for each.
REMEMBERED = 3_000_000  # Vertices, over all the areas whose sizing is kept.


class Exchanges:
    """A limit that stays broken costs `penalty`. Each change costs a trifle, so that none is idle."""

    def __init__(self, grid: Grid, penalty: float, clock: Clock) -> None:
        self._grid, self._penalty, self._clock = grid, penalty, clock
        self._known: dict[bytes, SizedArea] = {}
        self._kept = 0
        cost = grid.choices.cost
        trifle = 0.05 * (grid.job_cost + (np.median(cost[cost > 0]) if cost.any() else 1.0))
        idle = np.where(grid.cheapest[0] >= 0, cost[grid.cheapest[0]], 0)
        # By link: what is saved if it carries. Opening and closing come in pairs, so one pays.
        self._saved = idle + trifle * (grid.usual & (cost[grid.cheapest[1]] == 0))

    def _size(self, links: Ints) -> SizedArea:
        if (key := links.tobytes()) not in self._known:
            if self._kept > REMEMBERED:
                self._known, self._kept = {}, 0
            self._clock.spend(2 * NS_PER_CALL + 500 * len(links))
            self._known[key] = sized(pruned(self._grid, links), self._penalty, ROUGH, self._clock)
            self._kept += len(links)
        return self._known[key]

    def _value(self, own: SizedArea) -> float:
        return own.value(self._penalty) - self._saved[own.area.links].sum()

    def _whole(self, layout: GridLayout) -> float:
        return sum(map(self._value, layout.areas.values()))

    def best(self, start: list[Ints]) -> GridLayout:
        """From the links of each area."""
        grid, clock = self._grid, self._clock
        best, stale, whole = GridLayout(grid, map(self._size, start)), 0, clock.allotted
        self._descend(best, clock.part(0.15))
        while (
            stale < PATIENCE
            and self._penalty == np.inf
            and self._troubled(best)
            and not clock.expired
        ):
            part = clock.part(min(ROUND * whole / max(clock.allotted, 1e-9), 1.0))
            rings = [own for _ in range(SAMPLES) for own in rings_of(best, best.area_of >= 0, part)]
            carrying = annealed(best, list(dict.fromkeys(rings)), self._saved, part.part(0.7))
            trial = GridLayout(grid, map(self._size, grid.areas(np.flatnonzero(carrying))))
            self._descend(trial, part)
            better = self._whole(trial) < self._whole(best) - 1e-6 and grid.allows(trial.carrying)
            best, stale = (trial, 0) if better else (best, stale + 1)
        self._descend(best, clock)
        self._undo_the_needless(best)
        return best

    def _undo_the_needless(self, layout: GridLayout) -> None:
        """Also where nothing is wrong any more."""
        grid, undone = self._grid, True
        while undone and not self._clock.interrupted:
            undone = False
            for link in np.flatnonzero(grid.usual & ~layout.carrying).tolist():
                ring = Ring((int(grid.tail[link]), int(grid.head[link])), (link,))
                cuts = layout.cuts(ring)[0] if layout.is_free(ring) else np.empty(0, int)
                undone |= any(self._tried(layout, ring, cut) for cut in cuts[~grid.usual[cuts]][:4])

    @staticmethod
    def _troubled(layout: GridLayout) -> list[int]:
        return [key for key, own in layout.areas.items() if any(own.score)]

    def _descend(self, layout: GridLayout, clock: Clock) -> None:
        """Take each exchange that pays. After one pass, only the areas that changed are looked at."""
        waiting = set(layout.areas)
        while waiting and not clock.expired:
            troubled, changed = mask_of(self._grid.n + 1, self._troubled(layout)), set[int]()
            rings = rings_of(layout, troubled[layout.area_of], clock)
            for ring, cut in self._moves(layout, rings, waiting, troubled):
                if not clock.expired and self._still_open(layout, ring, cut):
                    changed |= self._tried(layout, ring, cut)
            waiting = changed

    @staticmethod
    def _still_open(layout: GridLayout, ring: Ring, cut: int) -> bool:
        if not ring.links:
            return any(
                cut in own.area.link[own.area.size - len(own.area.twins) :]
                for own in layout.areas.values()
            )
        return bool(layout.carrying[cut]) and layout.is_free(ring) and cut in layout.cuts(ring)[0]

    def _moves(
        self, layout: GridLayout, rings: list[Ring], waiting: set[int], troubled: Mask
    ) -> Iterator[tuple[Ring, int]]:
        """Those that promise most come first."""
        grid, moves = self._grid, []
        for ring in rings:
            keys = layout.area_of[list(ring.ends)]
            if (
                waiting.isdisjoint(keys.tolist())
                or not troubled[keys].any()
                or not layout.is_free(ring)
            ):
                continue
            self._clock.spend(NS_PER_CALL)
            links, added = layout.cuts(ring)
            order = np.argsort(added, kind="stable")
            is_free = grid.choices.cost[grid.cheapest[0, links[order]]] == 0
            freed = grid.choices.cost[grid.cheapest[1, links]]
            taken = {*order[:1], *order[is_free][:CUTS], *np.argsort(-freed)[: int(freed.any())]}
            moves += [(added[at], ring, int(links[at])) for at in taken]
        for area in (
            layout.areas[key].area for key in waiting & set(layout.areas) if troubled[key]
        ):
            for link in area.link[area.size - len(area.twins) :]:
                if grid.cheapest[0, link] >= 0:
                    moves.append(
                        (0.0, Ring((int(grid.tail[link]), int(grid.head[link])), ()), int(link))
                    )
        return (move[1:] for move in sorted(moves))

    def _tried(self, layout: GridLayout, ring: Ring, cut: int) -> set[int]:
        """Make the exchange if it pays. Returns the areas that are new."""
        old, coming = layout.exchanged(ring, cut, self._size)
        self._clock.spend(NS_PER_CALL)
        before, new = [layout.areas[key] for key in old], []
        most = sum(own.value(self._penalty) for own in before) + self._saved[list(ring.links)].sum()
        for own in coming:
            new.append(own)
            if own.value(self._penalty) > most:
                return set()
        if sum(map(self._value, new)) >= sum(map(self._value, before)) - 1e-6:
            return set()
        layout.change(old, new)
        return {int(own.area.node[1]) for own in new}
