"""Buildings, barriers and streets as the arrays that the kernels search."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from geonet.adapters.shapes import simple_parts
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.network.offstreet.grid import CellIndex, grid_of_boxes, grid_of_segments
from geonet.solvers.core.graph import Adjacency, Graph, indices, reals

BARRIERS = ("avoid", "motorway", "railway", "water", "tram")
TRAM = BARRIERS.index("tram")
BERTH = 0.3  # Metres by which a bend keeps off a corner.


class Scene(NamedTuple):
    """All that is in the way, as edges that have their inside on the left."""

    edge: Floats  # Rows of x and y at its start and at its end.
    owner: Ints  # Its building, or -1 - the number of its kind of barrier.
    first: Ints  # Each building's first edge. The next one's is its last.
    solid: Mask  # Which kinds of barrier stop a line.
    corner: Floats  # Where a line may bend.
    edges: CellIndex
    buildings: CellIndex
    corners: CellIndex

    def letting_through(self, kinds: Collection[str]) -> "Scene":
        return self._replace(solid=~np.isin(BARRIERS, list(kinds)))


class Targets(NamedTuple):
    """The segments that a line may end on."""

    xy: Floats
    a: Ints
    b: Ints
    chain: Ints
    adjacency: Adjacency
    grid: CellIndex

    @classmethod
    def of(cls, xy: Floats, a: Ints, b: Ints) -> "Targets":
        graph = Graph.of(len(xy), a, b, np.zeros(len(a)))
        grid = grid_of_segments(xy[a], xy[b])
        return cls(reals(xy), graph.tail, graph.head, graph.chains(), graph.adjacency(), grid)


class Starts(NamedTuple):
    """Where lines are sought from: a building's wall, or else a point."""

    xy: Floats  # The point, or the middle of the building.
    walled: Ints  # The building, or -1.
    within: Ints  # A building that the point is in and may leave, or -1.
    reach: Floats

    @classmethod
    def of(
        cls, xy: Floats, walled: Ints | int, within: Ints | int, reach: Floats | float
    ) -> "Starts":
        zeros = np.zeros(len(xy))
        return cls(
            reals(xy), indices(zeros + walled), indices(zeros + within), reals(zeros + reach)
        )

    def only(self, chosen: Ints | Mask) -> "Starts":
        return Starts(*(values[chosen] for values in self))


def scene_of(buildings: Geometries, barriers: Mapping[str, Geometries]) -> Scene:
    shapes = [buildings, *(barriers.get(kind, buildings[:0]) for kind in BARRIERS)]
    owners = [np.arange(len(buildings))]
    owners += [np.full(len(some), -kind) for kind, some in enumerate(shapes[1:], 1)]
    parts, shape = simple_parts(np.concatenate(shapes))
    is_area = shapely.get_dimensions(parts) == 2
    rings, area = shapely.get_rings(shapely.orient_polygons(parts[is_area]), return_index=True)
    lines = np.append(rings, parts[~is_area])
    owner = np.concatenate(owners)[np.append(shape[is_area][area], shape[~is_area])]
    xy, line = shapely.get_coordinates(lines, return_index=True)
    at = np.flatnonzero((line[1:] == line[:-1]) & (xy[1:] != xy[:-1]).any(axis=1))
    start, end, line = xy[at], xy[at + 1], line[at]
    corner = _corners(start, end, line, line < len(rings))
    owner = owner[line]
    boxes = np.nan_to_num(shapely.bounds(buildings))
    return Scene(
        np.hstack([start, end]),
        indices(owner),
        indices(np.searchsorted(owner[owner >= 0], np.arange(len(buildings) + 1))),
        np.ones(len(BARRIERS), np.bool_),
        corner,
        grid_of_segments(start, end),
        grid_of_boxes(boxes[:, :2], boxes[:, 2:]),
        grid_of_boxes(corner, corner),
    )


def _corners(start: Floats, end: Floats, line: Ints, in_ring: Mask) -> Floats:
    """Points just outside each vertex that sticks out. A line has two sides, and two ends."""
    ahead = (end - start) @ [1, 1j]
    ahead /= np.abs(ahead)
    opens = np.diff(line, prepend=-1) != 0
    closes = np.diff(line, append=-1) != 0
    before = np.arange(len(line)) - 1
    before[opens] = np.flatnonzero(closes)
    behind = np.where(opens & ~in_ring, -ahead, ahead[before])
    last = closes & ~in_ring
    place = np.append(start @ [1, 1j], end[last] @ [1, 1j])
    behind, ahead = np.append(behind, ahead[last]), np.append(ahead, -ahead[last])
    turn = ahead / behind
    outside = np.where(turn.imag >= 0, -1j, 1j)
    two_sided = np.append(~in_ring, last[last])
    sticks_out = (turn.imag > 1e-3) | (two_sided & (np.abs(turn - 1) > 1e-3))
    sharp, blunt = sticks_out & (turn.real < -0.2), sticks_out & (turn.real >= -0.2)
    points = np.concatenate(
        [
            place[blunt] + BERTH * (outside * (behind + ahead))[blunt] / (1 + turn.real[blunt]),
            (place + BERTH * behind * (outside + 1))[sharp],
            (place + BERTH * ahead * (outside - 1))[sharp],
        ]
    )
    return np.column_stack([points.real, points.imag])
