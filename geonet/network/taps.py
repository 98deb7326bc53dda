"""Where each customer's drop could leave the street.

A tap is a spot nearer to the customer than any spot just beside it. That does not depend on how
the streets are split into features, and it finds the far side of a hairpin as well as the near.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geonet.arrays import Floats, Ints, Mask
from geonet.network.mesh import Mesh, Spots
from geonet.solvers.core.graph import Adjacency, indices, reals
from geonet.solvers.core.jit import helper, kernel

SPACING = 20.0  # Metres between the samples by which segments are found.
SAMPLES_AT_ONCE = 4_000_000


class _Streets(NamedTuple):
    xy: Floats
    a: Ints
    b: Ints
    chain: Ints
    adjacency: Adjacency


def find_taps(
    mesh: Mesh, among: Mask, points: Floats, count: int, reach: float
) -> tuple[Ints, Spots]:
    """Up to `count` taps within `reach` of each point: whose each is, and where."""
    segments = np.flatnonzero(among)
    if not len(segments) or not len(points):
        return segments[:0], Spots(segments[:0], np.empty(0))
    part = Mesh(mesh.xy, mesh.a[segments], mesh.b[segments], mesh.feature[segments])
    graph = part.graph()
    streets = _Streets(reals(part.xy), graph.tail, graph.head, part.chains(), graph.adjacency())
    samples = np.ceil(graph.cost / SPACING + 1e-9).astype(int)
    owner = np.repeat(np.arange(len(samples)), samples)
    rank = np.arange(len(owner)) - np.repeat(np.cumsum(samples) - samples, samples)
    tree = KDTree(part.place(Spots(owner, (rank + 0.5) / samples[owner])))
    owner = indices(np.append(owner, -1))

    tap, along = np.full((len(points), count), -1, np.int32), np.zeros((len(points), count))
    open_points, width = np.arange(len(points)), 10 * count
    while len(open_points):
        unsure = []
        for batch in np.array_split(open_points, 1 + len(open_points) * width // SAMPLES_AT_ONCE):
            far, near = tree.query(
                points[batch], width, distance_upper_bound=reach + SPACING, workers=-1
            )
            taps, alongs = np.full((len(batch), count), -1, np.int32), along[batch]
            lengths = np.full(taps.shape, np.inf)
            _choose(streets, reals(points[batch]), owner[near], reach, taps, alongs, lengths)
            tap[batch], along[batch] = taps, alongs
            # A segment not yet seen is no nearer than the last sample, less half the spacing.
            unsure.append(batch[far[:, -1] - SPACING / 2 < np.minimum(lengths[:, -1], reach)])
        open_points, width = np.concatenate(unsure), 4 * width
    whose, slot = np.nonzero(tap >= 0)
    return whose, Spots(segments[tap[whose, slot]], along[whose, slot])


@helper
def _foot(streets: _Streets, segment: int, x: float, y: float) -> tuple[float, float, float]:
    """How far along a segment the spot nearest (x, y) is, and the way from there to (x, y)."""
    xy, a, b = streets.xy, streets.a[segment], streets.b[segment]
    east, north = xy[b, 0] - xy[a, 0], xy[b, 1] - xy[a, 1]
    x, y = x - xy[a, 0], y - xy[a, 1]
    along = min(max((x * east + y * north) / max(east**2 + north**2, 1e-18), 0.0), 1.0)
    return along, x - along * east, y - along * north


@kernel
def _choose(
    streets: _Streets,
    points: Floats,
    nearby: Ints,
    reach: float,
    taps: Ints,
    alongs: Floats,
    lengths: Floats,
) -> None:
    start, _, edge = streets.adjacency
    open_length = np.zeros(nearby.shape[1])
    for point in range(len(points)):
        x, y = points[point, 0], points[point, 1]
        for at in range(nearby.shape[1]):
            segment, open_length[at] = nearby[point, at], np.inf
            if segment < 0:
                continue
            along, east, north = _foot(streets, segment, x, y)
            length = np.sqrt(east**2 + north**2)
            lowest = length <= reach
            if along == 0 or along == 1:
                vertex = streets.b[segment] if along else streets.a[segment]
                for side in range(start[vertex], start[vertex + 1]):
                    _, east, north = _foot(streets, edge[side], x, y)
                    lowest = lowest and east**2 + north**2 >= length**2 * (1 - 1e-12)
            if lowest:
                open_length[at] = length
        for slot in range(taps.shape[1]):
            best = 0
            for at in range(nearby.shape[1]):
                best = at if open_length[at] < open_length[best] else best
            if open_length[best] == np.inf:
                break
            chosen, length = nearby[point, best], open_length[best]
            along, east, north = _foot(streets, chosen, x, y)
            taps[point, slot], alongs[point, slot], lengths[point, slot] = chosen, along, length
            # A kink in the same street, close by, is the same tap.
            for at in range(nearby.shape[1]):
                if open_length[at] < np.inf:
                    _, other_east, other_north = _foot(streets, nearby[point, at], x, y)
                    apart = np.sqrt((other_east - east) ** 2 + (other_north - north) ** 2)
                    same_street = streets.chain[nearby[point, at]] == streets.chain[chosen]
                    if apart <= 1e-3 + (length if same_street else 0.0):
                        open_length[at] = np.inf
