"""Layers whose rows name their nodes, as wired layers."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geonet.adapters.layer import Layer
from geonet.adapters.shapes import middles_of
from geonet.arrays import Floats, Geometries, Ints, none_unless
from geonet.network.ground import Ground
from geonet.network.mesh import SAME_PLACE, least_of_each
from geonet.network.problems import Problems
from geonet.network.wired import WiredLayer, between, has_lines, ids_along
from geonet.planning.inputs.plant.attributes import Attributes
from geonet.settings.plant_fields import FieldEntry
from geonet.solvers.core.graph import Graph

log = logging.getLogger("geonet")

FAR_APART = 50.0  # Metres between a line's end and its node, beyond which one of them is suspect.


class Wiring(NamedTuple):
    layers: list[Layer]
    ids: pd.Index  # The user's id of each node, or '' for an end that has none.

    def nodes_named(self, attributes: Attributes, *keys: str) -> Ints:
        """By the first of these attributes that names any. -1 for a row that names none."""
        known = pd.Series(np.arange(len(self.ids)), self.ids)
        known = known[(self.ids != "") & ~self.ids.duplicated(keep=False)]
        found = np.full(len(attributes.layer), -1)
        for key in keys:
            if (found < 0).all():
                found = known.reindex(attributes.labels(key)).fillna(-1).to_numpy(int, copy=True)
        return found


def names_its_ends(attributes: Attributes) -> bool:
    tail, head = attributes.labels("from_node"), attributes.labels("to_node")
    return bool(((tail != "") & (head != "") & (tail != head)).any())


def wire(
    layers: list[Layer], entries: Mapping[str, FieldEntry], snap: float, problems: Problems
) -> Wiring:
    """The same layers in the same order, less any row of a wired one that can have no place."""
    named = [at for at, layer in enumerate(layers) if names_its_ends(Attributes(layer, entries))]
    if not any(has_lines(layers[at]) for at in named):
        return Wiring(layers, pd.Index([], dtype=object))
    ground, layers = Ground.under(layers[named[0]]), list(layers)
    lines = np.concatenate([_single_lines(ground.shapes_of(layers[at])) for at in named])
    owner = np.repeat(named, [len(layers[at]) for at in named])
    labels = np.hstack(
        [
            [Attributes(layers[at], entries).labels(end) for end in ("from_node", "to_node")]
            for at in named
        ]
    )
    labels[:, labels[0] == labels[1]] = ""
    drawn = np.array(
        [
            [get(shapely.get_point(lines, end)) for get in (shapely.get_x, shapely.get_y)]
            for end in (0, -1)
        ]
    ).transpose(0, 2, 1)
    ends, ids = _numbered(labels, owner, drawn)
    ends, xy = _blanks_joined(ends, ids, _places(ends, drawn, len(ids)), snap)
    placed = ~np.isnan(xy[ends, 0]).any(axis=0)
    _report_strays(lines[placed], xy[ends[:, placed]], ids[ends[:, placed]], problems)
    lines[placed] = between(lines[placed], *xy[ends[:, placed]])
    for at in named:
        layer, own = layers[at], owner == at
        for row in np.flatnonzero(~placed[own]):
            problems.add(
                "unusable_feature", f"Row {layer.row(row)} of {layer.name} has no usable line."
            )
        own_ids = ids_along(lines[own & placed], *ends[:, own & placed])
        layers[at] = _as_wired(
            layer if placed[own].all() else layer.only(placed[own]),
            lines[own & placed],
            own_ids,
            ground,
        )
    wiring = Wiring(layers, pd.Index(ids, dtype=object))
    for at, layer in enumerate(layers):
        if not has_lines(layer):
            layers[at] = _on_nodes(layer, wiring, entries, xy, ground)
    return wiring


def _as_wired(layer: Layer, shapes: Geometries, ids: Ints, ground: Ground) -> WiredLayer:
    """It keeps its own CRS, which tells of its units."""
    frame = layer.frame.set_geometry(shapes, crs=ground.crs).to_crs(layer.frame.crs)
    return WiredLayer(**vars(replace(layer, frame=frame, node_ids=ids)))


def _single_lines(shapes: Geometries) -> Geometries:
    """None for a point, such as a pump that names its two nodes."""
    lines = none_unless((shapely.get_dimensions(shapes) == 1) & ~shapely.is_empty(shapes), shapes)
    for at in np.flatnonzero(shapely.get_type_id(lines) > 1):
        lines[at] = shapely.linestrings(
            shapely.get_coordinates(shapely.line_merge(lines[at]) or lines[at])
        )
    return lines


def _numbered(labels: np.ndarray, owner: Ints, drawn: Floats) -> tuple[Ints, np.ndarray]:
    """Layers share their ids, unless the ids that they share are far apart. Each blank is a node."""
    table = pd.DataFrame({"id": labels.ravel(), "layer": np.tile(owner, 2)})
    table[["x", "y"]] = drawn.reshape(-1, 2)
    each = (
        table[table["id"] != ""]
        .dropna()
        .groupby(["id", "layer"])[["x", "y"]]
        .median()
        .groupby("id")
    )
    spread = (each.max() - each.min()).max(axis=1)[each.size() > 1]
    space = table["layer"] * bool(len(spread) and spread.median() > 20 * FAR_APART)
    space = space.where(table["id"] != "", -1 - table.index)
    numbers, distinct = pd.MultiIndex.from_arrays([table["id"], space]).factorize()
    return numbers.reshape(2, -1), distinct.get_level_values(0).to_numpy(object)


def _places(ends: Ints, drawn: Floats, count: int) -> Floats:
    """Where most of a node's lines end, whichever way they are drawn."""
    real = ~np.isnan(drawn[0, :, 0])
    node, own, other = (
        ends[:, real].ravel(),
        drawn[:, real].reshape(-1, 2),
        drawn[::-1, real].reshape(-1, 2),
    )
    xy = np.full((count, 2), np.nan)
    nodes, first = np.unique(node, return_index=True)
    last = len(node) - 1 - np.unique(node[::-1], return_index=True)[1]
    offers = np.stack([own[first], own[last], other[first], other[last]], axis=1)
    at = np.searchsorted(nodes, node)
    misses = np.minimum(*(np.hypot(*(offers[at] - end[:, None]).T) for end in (own, other)))
    # An end is taken as it is drawn, unless the other is much the better.
    scores = np.array([np.bincount(at, row) for row in misses]).T * [1, 1, 2, 2] + [
        0,
        0,
        0.01,
        0.01,
    ]
    xy[nodes] = offers[np.arange(len(nodes)), scores.argmin(axis=1)]
    far = xy[ends[::-1, real].ravel()]
    turned = (np.bincount(node)[node] == 1) & (
        np.hypot(*(own - far).T) < np.hypot(*(other - far).T)
    )
    xy[node[turned]] = other[turned]
    return xy


def _blanks_joined(ends: Ints, ids: np.ndarray, xy: Floats, snap: float) -> tuple[Ints, Floats]:
    """An end without an id joins what is within `snap`. Two nodes that have ids stay apart."""
    placed = ~np.isnan(xy[:, 0])
    blank, known = (np.flatnonzero(placed & own) for own in (ids == "", ids != ""))
    reach, became = max(snap, SAME_PLACE), np.arange(len(ids))
    pairs = blank[KDTree(xy[blank]).query_pairs(reach, output_type="ndarray")]
    group = Graph.of(len(ids), pairs[:, 0], pairs[:, 1], np.zeros(len(pairs))).components()
    apart, nearest = KDTree(xy[known]).query(xy[blank])
    best = least_of_each(group[blank], apart)
    best = best[apart[best] <= reach]
    became[group[blank[best]]] = known[nearest[best]]
    return became[group][ends], xy


def _report_strays(lines: Geometries, xy: Floats, ids: np.ndarray, problems: Problems) -> None:
    gap = shapely.distance(lines, shapely.points(xy))
    far = gap > FAR_APART
    messages = [
        f"A line names node {id_}, but is drawn {metres:,.0f} m from it. The id decides."
        for id_, metres in zip(ids[far], gap[far], strict=True)
    ]
    problems.add_each("far_from_node", messages, xy[far])
    if messages:
        log.warning(
            f"{len(messages):,} line end(s) are far from their nodes; see `problems`. {messages[0]}"
        )


def _on_nodes(
    layer: Layer, wiring: Wiring, entries: Mapping[str, FieldEntry], xy: Floats, ground: Ground
) -> Layer:
    """Points that name their node go there. An id of their own counts only if they are near it."""
    attributes, points = Attributes(layer, entries), middles_of(ground.shapes_of(layer))
    node = wiring.nodes_named(attributes, "node", "id")
    if not attributes.has("node"):
        node[~shapely.dwithin(points, shapely.points(xy[node]), FAR_APART)] = -1
    node[np.isnan(xy[node, 0])] = -1
    points = np.where(node < 0, points, shapely.points(xy[node]))
    if (node < 0).all():
        return layer
    placed = ~shapely.is_missing(points)
    return _as_wired(
        layer if placed.all() else layer.only(placed), points[placed], node[placed], ground
    )
