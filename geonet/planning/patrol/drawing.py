"""A patrol's layers."""

import itertools

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.searching.game import GameRules, Route


def network_layers(
    graph: Graph, xy: Floats, lines: Geometries, unseen: Ints, depots: Mask | None, crs: object
) -> dict[str, pd.DataFrame]:
    ids = np.arange(1, len(xy) + 1)
    links = {
        "link_id": np.arange(1, len(graph.cost) + 1),
        "from_node": ids[graph.tail],
        "to_node": ids[graph.head],
        "kind": "existing",
        "length_m": graph.cost,
        "cost": 0.0,
    }
    nodes = {
        "node_id": ids,
        "kind": "junction",
        "supply": None,
        "in_reach": ~mask_of(len(xy), unseen),
        "depot": np.zeros(len(xy), np.bool_) if depots is None else depots,
    }
    return {
        "links": gpd.GeoDataFrame(links, geometry=lines, crs=crs),
        "nodes": gpd.GeoDataFrame(nodes, geometry=shapely.points(xy), crs=crs),
    }


def route_layer(
    routes: tuple[Route, ...], rules: GameRules, graph: Graph, lines: Geometries, crs: object
) -> gpd.GeoDataFrame:
    """A crew that stands still has no line, only a stop."""
    way = {}
    for edge in np.argsort(-graph.cost):
        points, ends = shapely.get_coordinates(lines[edge]), (graph.tail[edge], graph.head[edge])
        way[ends], way[ends[::-1]] = (points, graph.cost[edge]), (points[::-1], graph.cost[edge])
    shapes, lengths = [], []
    for route in routes:
        visits = route + route[: rules.circuits]
        legs = [way[leg] for leg in itertools.pairwise(visits) if leg[0] != leg[1]]
        shapes.append(
            shapely.LineString(
                np.concatenate([legs[0][0][:1], *(points[1:] for points, _ in legs)])
            )
            if legs
            else None
        )
        lengths.append(float(sum(length for _, length in legs)))
    table = {
        "crew": np.arange(1, len(routes) + 1),
        "stops": [len(route) for route in routes],
        "length_m": lengths,
    }
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes, crs=crs))


def stop_layer(
    routes: tuple[Route, ...], xy: np.ndarray, minutes: float | None, crs: object
) -> gpd.GeoDataFrame:
    rows = [
        (crew, step, vertex + 1)
        for crew, route in enumerate(routes, 1)
        for step, vertex in enumerate(route)
    ]
    table = pd.DataFrame(rows, columns=["crew", "step", "node_id"], dtype=int)
    if minutes is not None:
        table["minute"] = table["step"] * minutes
    return gpd.GeoDataFrame(table, geometry=shapely.points(xy[table["node_id"] - 1]), crs=crs)
