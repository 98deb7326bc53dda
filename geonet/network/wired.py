"""Plant whose node ids say what is joined, whatever its drawing suggests."""

import numpy as np
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.network.ground import Ground
from geonet.network.mesh import SAME_PLACE, Mesh

SWITCHED_OFF = "switched off"  # The field in which a layer's open switches are noted once read.


class WiredLayer(Layer):
    """Single lines, or single points. Their `node_ids` run through all the plant's layers.

    The id is -1 along a line, and for a point that names no node.
    """


def ids_along(lines: Geometries, tail: Ints, head: Ints) -> Ints:
    count = shapely.get_num_coordinates(lines)
    ids = np.full(count.sum(), -1)
    ids[np.cumsum(count) - count], ids[np.cumsum(count) - 1] = tail, head
    return ids


def ends_of(layer: Layer) -> tuple[Ints, Ints]:
    assert layer.node_ids is not None
    count = layer.frame.count_coordinates().to_numpy()
    return layer.node_ids[np.cumsum(count) - count], layer.node_ids[np.cumsum(count) - 1]


def has_lines(layer: Layer) -> bool:
    return bool((shapely.get_dimensions(np.asarray(layer.frame.geometry.array)) == 1).any())


def switched_off(layer: Layer) -> Mask:
    return np.array(layer.frame.get(SWITCHED_OFF, np.zeros(len(layer))), np.bool_)


def nodes_of_points(layer: Layer) -> Ints:
    """By row."""
    is_wired = isinstance(layer, WiredLayer) and not has_lines(layer)
    return ends_of(layer)[0] if is_wired else np.full(len(layer), -1)


def wired_nodes(layers: list[Layer], ground: Ground) -> Mesh:
    """A vertex for each node id, and no segment yet."""
    mesh, wired = Mesh.empty(), [layer for layer in layers if isinstance(layer, WiredLayer)]
    if wired:
        ids = np.concatenate([np.asarray(layer.node_ids) for layer in wired])
        xy = np.vstack([shapely.get_coordinates(ground.shapes_of(layer)) for layer in wired])
        mesh.xy = np.tile(xy[0], (ids.max() + 1, 1))
        mesh.xy[ids[ids >= 0]] = xy[ids >= 0]
    return mesh


def add_wired_lines(mesh: Mesh, layer: WiredLayer, ground: Ground, first_feature: int) -> None:
    xy, row = shapely.get_coordinates(ground.shapes_of(layer), return_index=True)
    if has_lines(layer):
        vertex = np.array(layer.node_ids)
        vertex[vertex < 0] = mesh.add_vertices(xy[vertex < 0])
        starts = np.flatnonzero(row[1:] == row[:-1])
        mesh.add_segments(vertex[starts], vertex[starts + 1], row[starts] + first_feature)


def with_drawn_lines(wired: Mesh, drawn: Mesh, snap: float) -> Mesh:
    """Lines that have no ids join the wired ones where they end on them."""
    ends = drawn.line_ends()
    found, spots = wired.nearest(drawn.xy[ends], np.ones(len(wired.a), np.bool_), snap)
    (targets,) = wired.cut(spots)
    offset = len(wired.xy)
    wired.absorb(drawn, 0)
    if len(found):
        wired.weld(targets, ends[found] + offset)
    return wired


def between(lines: Geometries, start: Floats, end: Floats) -> Geometries:
    """Each line, turned and lengthened so as to run from `start` to `end`. None becomes straight."""
    lines = np.where(
        shapely.is_missing(lines), shapely.linestrings(np.stack([start, end], 1)), lines
    )

    def apart(vertex: int, place: Floats) -> Floats:
        return np.hypot(*(shapely.get_coordinates(shapely.get_point(lines, vertex)) - place).T)

    backwards = apart(0, end) + apart(-1, start) < apart(0, start) + apart(-1, end)
    lines[backwards] = shapely.reverse(lines[backwards])
    xy, line = shapely.get_coordinates(lines, return_index=True)
    near = 1e-4 * SAME_PLACE  # A model's own drawing may be at any scale.
    inner = (np.hypot(*(xy - start[line]).T) > near) & (np.hypot(*(xy - end[line]).T) > near)
    inner[1:] &= (np.diff(xy, axis=0) != 0).any(axis=1) | (np.diff(line) != 0)
    each = np.arange(len(lines))
    owner = np.concatenate([each, line[inner], each])
    order = np.argsort(owner, kind="stable")
    return shapely.linestrings(np.vstack([start, xy[inner], end])[order], indices=owner[order])
