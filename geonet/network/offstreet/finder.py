"""The best lines that can be dug from buildings or points to streets."""

import os
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import shapely

from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.network.mesh import Mesh, Spots
from geonet.network.offstreet.detours import MOST_POINTS, Detours, find_detours
from geonet.network.offstreet.last_resort import find_least_bad
from geonet.network.offstreet.scene import BARRIERS, Scene, Starts, Targets
from geonet.network.offstreet.taps import ALONG, LENGTH, WALL_X, Taps, find_taps
from geonet.solvers.core.graph import indices

# A line bends only where a straight one would be longer by this share, and by a metre.
WORTH_BENDING = 0.1
FURTHEST_BEND = 1_000.0  # Metres. No way round is sought for a longer line.
STARTS_FOR_A_THREAD = 500


class DropLines(NamedTuple):
    """Lines from taps to starts."""

    start: Ints
    segment: Ints
    along: Floats
    length: Floats
    lines: Geometries

    @classmethod
    def joined(cls, *parts: "DropLines") -> "DropLines":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def nothing(cls) -> "DropLines":
        return cls(*(np.empty(0, kind) for kind in (int, int, float, float, object)))

    @property
    def spots(self) -> Spots:
        return Spots(self.segment, self.along)

    def only(self, chosen: Ints | Mask) -> "DropLines":
        return DropLines(*(values[chosen] for values in self))

    def among(self, starts: Ints) -> "DropLines":
        """With its starts numbered as they were before `starts` were picked."""
        return self._replace(start=starts[self.start])

    def shortest(self, starts: int) -> Floats:
        least = np.full(starts, np.inf)
        np.minimum.at(least, self.start, self.length)
        return least


class Finder:
    """Finds lines to some segments of a mesh, which must not be cut while it is in use."""

    def __init__(self, scene: Scene, priced: Collection[str], mesh: Mesh, among: Mask) -> None:
        self._scene, self._priced = scene, priced
        self._segments = np.flatnonzero(among)
        self._targets = Targets.of(mesh.xy, mesh.a[among], mesh.b[among])

    def best(self, starts: Starts, count: int) -> tuple[DropLines, Taps]:
        """Up to `count` on each start's own side of all barriers, and as many that may pay to cross."""
        found, taps = self._clear(self._scene, starts, count)
        bits = sum(1 << BARRIERS.index(kind) for kind in self._priced)
        barred = np.flatnonzero(taps.barriers & bits)
        if len(barred):
            paying = self._scene.letting_through(self._priced)
            found = DropLines.joined(
                found, self._clear(paying, starts.only(barred), count)[0].among(barred)
            )
            keys = np.column_stack([found.start, found.segment, found.along, found.length])
            found = found.only(np.unique(keys, axis=0, return_index=True)[1])
        return found, taps

    def way_round(self, starts: Starts, at_least: Floats) -> DropLines:
        return self._bent(self._scene.letting_through(self._priced), starts, at_least)

    def least_bad(self, starts: Starts, also_through: Collection[str] = ()) -> DropLines:
        scene = self._scene.letting_through([*self._priced, *also_through])
        found = Detours.none(len(starts.xy))
        _shared_out(find_least_bad, len(starts.xy), scene, self._targets, starts, found)
        return self._lines(found)

    def _clear(self, scene: Scene, starts: Starts, count: int) -> tuple[DropLines, Taps]:
        taps = Taps.none(len(starts.xy), count)
        if not len(self._segments):
            return DropLines.nothing(), taps
        _shared_out(find_taps, len(starts.xy), scene, self._targets, starts, taps)
        # A bent line is never a second choice: that would lead it through the neighbours' gardens.
        worth_it = np.minimum((taps.drop[:, 0, LENGTH] - 1) / (1 + WORTH_BENDING), starts.reach)
        hindered = np.flatnonzero(taps.hindered < np.minimum(worth_it, FURTHEST_BEND))
        bent = self._bent(
            scene, starts._replace(reach=worth_it).only(hindered), taps.hindered[hindered]
        ).among(hindered)
        kept = taps.segment >= 0
        kept[bent.start, -1] = False
        start, segment, drop = np.nonzero(kept)[0], taps.segment[kept], taps.drop[kept]
        a, b = (self._targets.xy[ends[segment]] for ends in (self._targets.a, self._targets.b))
        ends = np.stack([a + drop[:, ALONG, None] * (b - a), drop[:, WALL_X:]], axis=1)
        straight = DropLines(
            start,
            self._segments[segment],
            drop[:, ALONG],
            drop[:, LENGTH],
            shapely.linestrings(ends),
        )
        return DropLines.joined(straight, bent), taps

    def _bent(self, scene: Scene, starts: Starts, at_least: Floats) -> DropLines:
        found = Detours.none(len(starts.xy))
        _shared_out(find_detours, len(starts.xy), scene, self._targets, starts, at_least, found)
        return self._lines(found)

    def _lines(self, found: Detours) -> DropLines:
        start = np.flatnonzero(found.segment >= 0)
        if not len(start):
            return DropLines.nothing()
        used = np.arange(MOST_POINTS) < found.size[start, None]
        lines = shapely.linestrings(found.points[start][used], indices=np.nonzero(used)[0])
        segment = self._segments[found.segment[start]]
        return DropLines(start, segment, found.along[start], found.length[start], lines)


def _shared_out(kernel: Callable[..., None], starts: int, *arguments: Any) -> None:
    """Run a kernel for every start, on as many cores as that pays for."""
    threads = min(os.cpu_count() or 1, 8, 1 + starts // STARTS_FOR_A_THREAD)
    if starts:
        shares = [indices(np.arange(first, starts, threads)) for first in range(threads)]
        kernel(*arguments, shares[0][:0])  # Compiles it, which Ctrl-C can stop only on this thread.
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda share: kernel(*arguments, share), shares))
