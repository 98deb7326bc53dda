"""The shortest drop that bends round what is in its way: A* over the corners that see each other."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.network.offstreet.grid import CELL, MARGIN, gather
from geonet.network.offstreet.scene import Scene, Starts, Targets
from geonet.network.offstreet.sight import (
    CLEAR,
    Point,
    box_of,
    distance,
    ends_of,
    foot,
    obstacle,
    part_way,
    side,
    wall,
    walls_of,
)
from geonet.solvers.core.heap import Heap, clear, pop, push
from geonet.solvers.core.jit import kernel, lean, wide

MOST_POINTS = 24
LONGEST_LEG = 80.0  # Metres between two bends. It keeps a search of a closed courtyard short.
OFF_THE_CORNER = 0.5  # Metres along a wall.


class Detours(NamedTuple):
    """For each start, a line from its wall to a spot on a target."""

    segment: Ints  # -1 where there is none.
    along: Floats
    length: Floats
    size: Ints  # How many of its points are used.
    points: Floats  # From the tap to the wall.

    @classmethod
    def none(cls, starts: int) -> "Detours":
        return cls(
            np.full(starts, -1, np.int32),
            np.zeros(starts),
            np.full(starts, np.inf),
            np.zeros(starts, np.int32),
            np.zeros((starts, MOST_POINTS, 2)),
        )


class _CornerSearch(NamedTuple):
    """By corner, but for the lists of corners and segments at hand."""

    far: Floats  # From the wall.
    rest: Floats  # To the nearest target as the crow flies: -1 if not known, or else at least this.
    previous: Ints
    entry: Floats  # Where the way to it leaves the wall.
    touched: Ints
    seen: Ints
    corners: Ints
    segments: Ints
    heap: Heap


@kernel
def find_detours(
    scene: Scene, targets: Targets, starts: Starts, least: Floats, found: Detours, share: Ints
) -> None:
    """Fill in the `share` of the starts. None is shorter than `least`, or longer than its reach."""
    n, m = len(scene.corner), len(targets.a)
    heap = Heap(np.zeros(n), np.zeros(n, np.int32), np.zeros(n, np.int32), np.zeros(1, np.int64))
    search = _CornerSearch(
        np.zeros(n),
        np.zeros(n),
        np.zeros(n, np.int32),
        np.zeros((n, 2)),
        np.zeros(n, np.int32),
        np.zeros(max(n, m), np.int32),
        np.zeros(n, np.int32),
        np.zeros(m, np.int32),
        heap,
    )
    for corner in range(n):
        search.far[corner], search.rest[corner], heap.slot[corner] = np.inf, -1.0, -1
    for start in share:
        limit = 1.2 * least[start] + 6  # Most are found within this, among few corners.
        while True:
            limit = min(limit, starts.reach[start])
            _search(scene, targets, starts, wide(start), limit, search, found)
            if found.segment[start] >= 0 or limit == starts.reach[start]:
                break
            limit *= 2


@lean
def _place(scene: Scene, corner: int) -> Point:
    return scene.corner[corner, 0], scene.corner[corner, 1]


@lean
def _is_cramped(scene: Scene, place: Point) -> bool:
    """Indoors, or so near an edge that two legs which each only touch it could cross it."""
    for east, north in ((MARGIN / 2, 0.0), (0.0, MARGIN / 2)):
        one, other = (place[0] - east, place[1] - north), (place[0] + east, place[1] + north)
        if obstacle(scene, one, other, wide(-1), wide(-1)) != CLEAR:
            return True
    return False


@lean
def _rest(scene: Scene, targets: Targets, search: _CornerSearch, corner: int) -> float:
    if search.rest[corner] < 0:
        place, least, radius = _place(scene, corner), np.inf, CELL / 3
        cramped = _is_cramped(scene, place)
        while not cramped and least > radius and radius < 9 * CELL:
            radius *= 3
            box = place[0], place[1], place[0], place[1]
            for at in range(gather(targets.grid, box, radius, search.seen, search.segments)):
                a, b = ends_of(targets, wide(search.segments[at]))
                least = min(least, distance(place, part_way(a, b, foot(place, a, b))))
        search.rest[corner] = np.inf if cramped else min(least, radius)
    return search.rest[corner]


@lean
def _search(
    scene: Scene,
    targets: Targets,
    starts: Starts,
    start: int,
    limit: float,
    search: _CornerSearch,
    found: Detours,
) -> None:
    centre = starts.xy[start, 0], starts.xy[start, 1]
    own, ignored = wide(starts.walled[start]), wide(starts.within[start])
    far, heap, touched, last = search.far, search.heap, 0, wide(-1)
    corner, box = wide(-1), box_of(scene, own, centre)
    while True:
        so_far = far[corner] if corner >= 0 else 0.0
        radius = min(limit - so_far, LONGEST_LEG) if corner >= 0 else limit
        for at in range(gather(scene.corners, box, radius, search.seen, search.corners)):
            other = wide(search.corners[at])
            place = _place(scene, other)
            nearest = min(max(place[0], box[0]), box[2]), min(max(place[1], box[1]), box[3])
            through = so_far + distance(nearest, place)
            if through >= min(far[other], limit) or through > so_far + radius:
                continue
            most = min(far[other], limit - _rest(scene, targets, search, other))
            if through >= most:
                continue
            if corner < 0 and own >= 0:
                nearest, through = _leave_wall(scene, own, place, most)
            elif obstacle(scene, nearest, place, wide(-1), ignored) != CLEAR:
                continue
            if through < most:
                if far[other] == np.inf:
                    search.touched[touched] = other
                    touched += 1
                far[other], search.previous[other] = through, corner
                search.entry[other, 0], search.entry[other, 1] = nearest
                push(heap, other, through + search.rest[other])
        if not heap.size[0] or heap.keys[0] >= limit:
            break
        corner = wide(pop(heap))
        place = _place(scene, corner)
        box = place[0], place[1], place[0], place[1]
        for at in range(
            gather(targets.grid, box, limit - far[corner], search.seen, search.segments)
        ):
            a, b = ends_of(targets, wide(search.segments[at]))
            along = foot(place, a, b)
            tap = part_way(a, b, along)
            length = far[corner] + distance(place, tap)
            if length < limit and obstacle(scene, place, tap, wide(-1), ignored) == CLEAR:
                limit, last = length, corner
                found.segment[start], found.along[start] = search.segments[at], along
    if last >= 0:
        _trace(scene, targets, starts, start, last, search, found)
    clear(heap)
    for at in range(touched):
        far[search.touched[at]] = np.inf


@lean
def _leave_wall(scene: Scene, own: int, place: Point, most: float) -> tuple[Point, float]:
    """The nearest spot on the wall that sees `place`, if one is nearer than `most`."""
    best = place
    for edge in walls_of(scene, own):
        a, b = wall(scene, edge)
        margin = min(0.5, OFF_THE_CORNER / distance(a, b))
        spot = part_way(a, b, min(max(foot(place, a, b), margin), 1 - margin))
        nearer = side(place, a, b) < 0 and distance(spot, place) < most
        if nearer and obstacle(scene, spot, place, own, wide(-1)) == CLEAR:
            best, most = spot, distance(spot, place)
    return best, most


@lean
def _trace(
    scene: Scene,
    targets: Targets,
    starts: Starts,
    start: int,
    corner: int,
    search: _CornerSearch,
    found: Detours,
) -> None:
    a, b = ends_of(targets, wide(found.segment[start]))
    here, count, length = part_way(a, b, found.along[start]), 0, 0.0
    while count < MOST_POINTS:
        found.points[start, count, 0], found.points[start, count, 1] = here
        count += 1
        if corner < -1:
            found.size[start], found.length[start] = count, length
            return
        if corner >= 0:
            there, entry = _place(scene, corner), (search.entry[corner, 0], search.entry[corner, 1])
            corner = wide(search.previous[corner])
            own, ignored = wide(starts.walled[start]), wide(starts.within[start])
            if corner < 0 and obstacle(scene, entry, here, own, ignored) == CLEAR:
                there, corner = entry, wide(-2)  # The last bend is needless.
        else:
            there, corner = entry, wide(-2)
        here, length = there, length + distance(here, there)
    found.segment[start] = -1
