"""A model put on the map: with a CRS if it has one, a place for each node and a line for each link."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geonet.adapters.layer import Layer, Request
from geonet.adapters.models.model import NetworkModel, Note
from geonet.adapters.sources import settle_crs, usable_crs
from geonet.arrays import Floats
from geonet.errors import InputError
from geonet.network.ground import GEOD, WGS84, Ground
from geonet.network.wired import between
from geonet.settings.declaring import NamedLayer
from geonet.solvers.core.graph import Graph, Paths, path_sums, shortest_paths, subtree_sums

STEP = 50.0  # Metres in a diagram, for a link of no known length.
OWN_DRAWING = pyproj.CRS.from_wkt(
    'LOCAL_CS["The drawing of the model",LOCAL_DATUM["None",0],UNIT["metre",1],'
    'AXIS["X",EAST],AXIS["Y",NORTH]]'
)


def is_on_earth(model: NetworkModel) -> bool:
    return usable_crs(model.crs) is not None


def drawn(model: NetworkModel, named: NamedLayer) -> NetworkModel:
    xy, lines = model.xy, model.links["geometry"].to_numpy(copy=True)
    for node, vertex in zip(model.ends, (0, -1), strict=True):
        lacking = np.isnan(xy[node, 0]) & ~shapely.is_missing(lines)
        xy[node[lacking]] = shapely.get_coordinates(shapely.get_point(lines[lacking], vertex))
    placed, notes = ~np.isnan(xy[:, 0]), list(model.notes)
    if not placed.any() or not np.ptp(xy[placed], axis=0).any():
        if named.crs is not None:
            raise InputError(
                f"{model.name} has no coordinates, so {named.option}-crs cannot place it. Leave that out."
            )
        xy, lines, crs = _diagram(model), np.full(len(lines), None), OWN_DRAWING
        notes.append(
            Note("no_coordinates", "The model has no coordinates, and is drawn as a diagram.")
        )
    else:
        if not placed.all():
            xy = _beside_neighbours(model, xy)
            notes.append(
                Note(
                    "no_coordinates",
                    f"{(~placed).sum():,} node(s) have no coordinates, and are drawn at a neighbour.",
                )
            )
        xy, lines, crs = _projected(model, named, xy, lines)
    lines = between(lines, *(xy[end] for end in model.ends))
    metres, stated = shapely.length(lines), model.links["length_m"].to_numpy()
    both = (metres > 0) & (stated > 0)
    scale = float(np.median(stated[both] / metres[both])) if both.any() else 1.0
    if usable_crs(crs):
        stated = np.where(np.isnan(stated), Ground(crs).lengths(lines), stated)
        if named.crs is not None and not 0.6 < scale < 1.6:
            notes.append(
                Note(
                    "not_to_scale",
                    f"The model's lengths are {scale:.3g} times those drawn in its CRS. They "
                    f"are used as they are, but check {named.option}-crs.",
                )
            )
    elif np.isnan(stated).any():
        notes.append(Note("assumed", "The model gives no lengths, so each link counts as 0 m."))
    return replace(
        model,
        nodes=model.nodes.assign(x=xy[:, 0], y=xy[:, 1]),
        links=model.links.assign(geometry=lines, length_m=np.nan_to_num(stated)),
        crs=crs,
        notes=tuple(notes),
        figures={**model.figures, "drawing_scale": 1.0 if usable_crs(crs) else scale},
    )


def _projected(
    model: NetworkModel, named: NamedLayer, xy: Floats, lines: np.ndarray
) -> tuple[Floats, np.ndarray, pyproj.CRS]:
    own = model.crs or (WGS84 if named.crs is None and _is_in_degrees(model, xy) else None)
    if own is None and named.crs is None:
        return xy, lines, OWN_DRAWING
    layer = Layer(gpd.GeoDataFrame(geometry=shapely.points(xy), crs=own), model.name)
    settle_crs(layer, Request(named.option, crs=named.crs))
    ground = Ground.under(layer)
    points = ground.shapes_of(layer)
    if (lost := shapely.is_missing(points)).any():
        raise InputError(
            f"{model.name}: {model.node_names()[lost.argmax()]} lies outside {layer.frame.crs.name}. "
            f"Correct it, or give the true CRS with {named.option}-crs."
        )
    return shapely.get_coordinates(points), ground.project(lines, layer.frame.crs), ground.crs


def _is_in_degrees(model: NetworkModel, xy: Floats) -> bool:
    """pandapower keeps degrees and diagrams alike. Only degrees give the lines their own lengths."""
    if not model.figures.get("may_be_degrees") or not (abs(xy) <= [180, 90]).all():
        return False
    metres, stated = (
        GEOD.inv(*xy[model.ends[0]].T, *xy[model.ends[1]].T)[2],
        model.links["length_m"],
    )
    both = (metres > 0) & (stated > 0)
    return bool(both.any() and 0.1 < np.median(metres[both] / stated[both]) < 10)


def _graph(model: NetworkModel, cost: Floats) -> Graph:
    return Graph.of(len(model.nodes), *model.ends, cost)


def nearest_known(model: NetworkModel, known: np.ndarray) -> np.ndarray:
    """For each node, the nearest of the `known` along the links, or else any of them."""
    graph = _graph(model, np.nan_to_num(model.links["length_m"]) + 1e-3)
    nearest = shortest_paths(graph.adjacency(), graph.cost, np.flatnonzero(known)).source()
    return np.where(nearest < 0, known.argmax(), nearest)


def _beside_neighbours(model: NetworkModel, xy: Floats) -> Floats:
    return xy[nearest_known(model, ~np.isnan(xy[:, 0]))]


def _diagram(model: NetworkModel) -> Floats:
    """A tree that fans out from the sources, each node as far out as it is along the links."""
    length = model.links["length_m"].to_numpy()
    length = np.where(length > 0, length, STEP if np.isnan(length).any() else 1.0)
    graph = _graph(model, length + 1e9 * model.links["open"].to_numpy())
    piece, sources = graph.components(), model.sources["node"].to_numpy()
    roots = np.union1d(sources, np.setdiff1d(piece, piece[sources]))
    paths = shortest_paths(graph.adjacency(), graph.cost, roots)
    radius = path_sums(paths, np.append(length, 0)[paths.edge])
    radius += 0.1 * radius.max() * (len(roots) > 1)
    angle = 2 * np.pi * _fanned(paths)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _fanned(paths: Paths) -> Floats:
    """From 0 to 1, each node in the middle of the leaves beyond it."""
    leaves = subtree_sums(paths, ~np.isin(np.arange(len(paths.edge)), paths.previous))
    order = np.argsort(paths.previous, kind="stable")
    before, parent = np.cumsum(leaves[order]) - leaves[order], paths.previous[order]
    offset = np.empty(len(order))
    offset[order] = before - before[np.searchsorted(parent, parent)]
    return (path_sums(paths, offset) + leaves / 2) / leaves[paths.previous < 0].sum()
