"""Layers of lines and points, with their attributes, as a model."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel, Note, left_out, table_of
from geonet.adapters.shapes import middles_of
from geonet.arrays import Floats, Ints
from geonet.errors import InputError
from geonet.network.feeding import feed_lines, onto_plant
from geonet.network.ground import Ground
from geonet.network.ways import Ways, lay_ways
from geonet.network.wired import WiredLayer, has_lines, nodes_of_points
from geonet.planning.inputs.layers import Inputs, check_near
from geonet.planning.inputs.plant.attributes import Attributes, check_named
from geonet.planning.inputs.plant.drawing import nearest_known
from geonet.planning.inputs.plant.figures import PlantFigures
from geonet.planning.inputs.plant.wiring import Wiring, wire
from geonet.planning.inputs.town import read_town
from geonet.settings.config import Settings
from geonet.settings.plant_fields import FieldEntry

log = logging.getLogger("geonet")

_OF_SUPPLY = ("kva", "head", "total_head", "static_pressure", "hv_node")


def entries_of(settings: Settings) -> dict[str, FieldEntry]:
    """Those under [plant], with what `--head` and `--elevation` say."""
    entries = dict(settings.tables.plant_fields)
    for key, given in (("head", settings.physics.head), ("elevation", settings.physics.elevation)):
        if isinstance(given, str):
            entries[key] = entries.get(key, FieldEntry())._replace(field=given)
    return entries


def model_of_layers(
    layers: list[Layer], customers: Layer | None, settings: Settings, inputs: Inputs
) -> NetworkModel:
    """Lines without node ids are cut where the `customers` tap them."""
    entries, others = entries_of(settings), [] if customers is None else [customers]
    check_named(entries, layers + others)
    wiring = wire(layers, entries, settings.routes.snap, inputs.problems)
    lines = [layer for layer in wiring.layers if has_lines(layer)]
    if not lines:
        raise InputError(f"{layers[0].name} has no lines. Give --plant the pipes or cables.")
    in_si = any(Attributes(layer, entries).unit("diameter") == "m" for layer in lines)
    roles: dict[str, list[Attributes]] = {"lines": [], "sources": [], "loads": [], "nodes": []}
    for role, layer in _by_role(wiring, entries):
        roles[role].append(Attributes(layer, entries, in_si))
        if len(layers) > 1:
            log.info(f"{layer.name} is read as {role}.")
    ground = Ground.under(lines[0], lines[1:])
    for layer in layers:
        check_near(layer, lines[:1], ground)
    figures = PlantFigures(roles["lines"], roles["sources"], settings)
    town, _ = read_town(settings, inputs, ground, None, lines, np.empty(0, object), True)
    ways = lay_ways(replace(town, capacity=None), settings.routes, inputs.problems)
    features = figures.of_lines().reindex(range(len(ways.features) + 1))
    sources = pd.concat(
        [*map(figures.of_sources, roles["sources"]), figures.of_places(len(town.sources))],
        ignore_index=True,
    )
    if not len(sources):
        raise InputError(
            "The plant needs a supply. Give --source LON,LAT, or its sources as another --plant."
        )
    supply = _onto_lines(ways, roles["sources"], bool(len(wiring.ids)))
    spots = (
        roles["loads"] + roles["nodes"] + [Attributes(layer, entries, in_si) for layer in others]
    )
    vertices = [_vertices(ways, own.layer, features, not len(wiring.ids)) for own in spots]
    model, node_of, feature = _as_model(
        ways, features, wiring, np.concatenate([supply, *vertices]), layers[0].name
    )
    at = [node_of[own] for own in vertices]
    loads = table_of(
        "loads",
        *(figures.of_loads(own, node) for own, node in zip(roles["loads"], at, strict=False)),
    )
    lost = int((loads["node"] < 0).sum())
    notes = left_out(
        lost, "load(s) are further than --max-drop from any live line", "they draw nothing"
    )
    model = replace(
        model,
        sources=sources.assign(node=node_of[supply]),
        loads=loads[loads["node"] >= 0].reset_index(drop=True),
        notes=tuple(notes),
    )
    if figures.utility == "water":
        surveyed = [(node_of[supply], sources["ground_m"].to_numpy(float))]
        surveyed += [(node, own.numbers("elevation")) for own, node in zip(spots, at, strict=True)]
        model = _with_heights(model, surveyed, town.heights)
    fields = pd.concat([pd.DataFrame(own.frame[own.fields]) for own in lines], ignore_index=True)
    return replace(figures.completed(model), fields=fields.iloc[feature].reset_index(drop=True))


def _by_role(wiring: Wiring, entries: dict[str, FieldEntry]) -> Iterator[tuple[str, Layer]]:
    for layer in wiring.layers:
        own = Attributes(layer, entries)
        if has_lines(layer):
            yield "lines", layer
            points = shapely.get_dimensions(np.asarray(layer.frame.geometry.array)) == 0
            if points.any():
                yield "sources", layer.only(points)
        elif own.has(*_OF_SUPPLY):
            yield "sources", layer
        elif own.has("kw", "base_demand"):
            yield "loads", layer
        else:
            ends = 2 * sum(len(other) for other in wiring.layers if has_lines(other))
            is_most = len(layer) > max(ends / 8, 2) and (
                own.has("elevation") or isinstance(layer, WiredLayer)
            )
            yield "nodes" if is_most else "sources", layer


def _points(ways: Ways, layer: Layer) -> Floats:
    points = middles_of(ways.town.ground.shapes_of(layer))
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def _onto_lines(ways: Ways, layers: list[Attributes], by_ids: bool) -> Ints:
    """The vertex of each row of the sources, and then of each --source."""
    given = ways.town.sources
    for own in layers:
        if (lost := np.isnan(_points(ways, own.layer)[:, 0])).any():
            own.layer.refuse(int(lost.argmax()), "geometry", "a source needs a place. Give it one")
    xy = np.vstack([*(_points(ways, own.layer) for own in layers), given])
    vertex = np.concatenate(
        [*(nodes_of_points(own.layer) for own in layers), np.full(len(given), -1)]
    )
    is_given, loose = np.arange(len(xy)) >= len(xy) - len(given), vertex < 0
    for some, reach in ((loose & ~is_given, ways.options.max_drop), (is_given, np.inf)):
        vertex[some] = onto_plant(ways, ways.mesh.add_vertices(xy[some]), reach)
    if not by_ids:
        feed_lines(ways, vertex, shapely.points(xy))
    return vertex


def _vertices(ways: Ways, layer: Layer, features: pd.DataFrame, cutting: bool) -> Ints:
    """For each row, that which it names or else the nearest on a live line. -1 if there is none."""
    mesh, xy, vertex = ways.mesh, _points(ways, layer), nodes_of_points(layer).copy()
    loose = np.flatnonzero((vertex < 0) & ~np.isnan(xy[:, 0]))
    live = ~features["open"].eq(True).reindex(mesh.feature, fill_value=False).to_numpy()
    found, spots = mesh.nearest(xy[loose], live, ways.options.max_drop)
    if cutting:
        vertex[loose[found]] = mesh.cut(spots)[0]
    else:
        feature = mesh.feature[spots.segment]
        first = mesh.a[np.searchsorted(mesh.feature, feature)]
        last = mesh.b[np.searchsorted(mesh.feature, feature, "right") - 1]
        apart = [np.hypot(*(mesh.xy[end] - xy[loose[found]]).T) for end in (first, last)]
        vertex[loose[found]] = np.where(apart[0] <= apart[1], first, last)
    return vertex


def _as_model(
    ways: Ways, features: pd.DataFrame, wiring: Wiring, stops: Ints, name: str
) -> tuple[NetworkModel, Ints, Ints]:
    """Also returns each vertex's node, with -1 for -1, and the feature of each link but the joints."""
    mesh, ground, stops = ways.mesh, ways.town.ground, stops[stops >= 0]
    runs = mesh.runs(stops)
    kept = np.unique(np.concatenate([runs.tail, runs.head, stops]))
    node_of = np.full(len(mesh.xy) + 1, -1)
    node_of[kept] = np.arange(len(kept))
    ids = pd.Series(wiring.ids).reindex(kept).fillna("").to_numpy(object, copy=True)
    ids[ids == ""] = [
        f"{'at ' * bool(len(wiring.ids))}{at + 1}" for at in np.flatnonzero(ids == "")
    ]
    drawn, links = ground.lengths(runs.lines), features.reindex(runs.feature).reset_index(drop=True)
    whole = np.bincount(runs.feature, drawn)[runs.feature]
    share = np.divide(drawn, whole, out=np.ones(len(drawn)), where=whole > 0)
    joining = links["model_id"].isna()  # What closes a gap, or leads from a source.
    table: dict[str, Any] = {
        "tail": node_of[runs.tail],
        "head": node_of[runs.head],
        "geometry": runs.lines,
    }
    links = links.assign(
        **table,
        length_m=(links["length_m"] * share).fillna(pd.Series(drawn)),
        minor_loss=links["minor_loss"] * share,
    )
    joins = pd.DataFrame(table)[joining].assign(
        model_id="", asset="joint", length_m=drawn[joining], r_ohm=0.0, x_ohm=0.0, switchable=False
    )
    joins["model_id"] = [f"joint {at + 1}" for at in range(len(joins))]
    nodes = table_of("nodes", {"model_id": ids, "x": mesh.xy[kept, 0], "y": mesh.xy[kept, 1]})
    model = NetworkModel(
        name,
        "layers",
        None,
        nodes,
        table_of("links", links[~joining], joins),
        table_of("sources"),
        table_of("loads"),
        crs=ground.crs,
    )
    extra = links[~joining].reset_index(drop=True).filter(["r_ohm_per_km", "x_ohm_per_km", "volts"])
    figures = {"node_ids": bool(len(wiring.ids))}
    model = replace(model, fields=extra.reindex(model.links.index), figures=figures)
    return model, node_of, runs.feature[~joining]


def _with_heights(
    model: NetworkModel, surveyed: list[tuple[Ints, Floats]], rasters: Any
) -> NetworkModel:
    """A survey goes before a raster. A node that has neither is as high as the nearest that has."""
    height = np.full(len(model.nodes), np.nan)
    for node, metres in surveyed:
        own = np.full(len(height), np.nan)
        np.fmax.at(own, node[node >= 0], metres[node >= 0])
        height = np.where(np.isnan(height), own, height)
    if rasters:
        height = np.where(np.isnan(height), rasters.at(model.xy, model.crs).height, height)
    known, notes = ~np.isnan(height), []
    if not known.any():
        height[:], notes = (
            0,
            ["There are no heights, so the ground is taken to be flat. See --elevation and --dem."],
        )
    elif not known.all():
        height = height[nearest_known(model, known)]
        notes = [
            f"{(~known).sum():,} node(s) have no height, and take that of the nearest that has."
        ]
    return replace(
        model,
        nodes=model.nodes.assign(ground_m=height),
        notes=(*model.notes, *(Note("assumed", text) for text in notes)),
    )
