"""The street graphs that OSMnx makes."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.osm import CREDIT
from geonet.errors import InputError


def from_osmnx(graph: Any, name: str) -> Layer:
    """One row per edge. Edges join at the graph's nodes and nowhere else."""
    if not all("x" in data and "y" in data for _, data in graph.nodes(data=True)):
        raise InputError(
            f"{name} has nodes without x and y. Give a graph made by OSMnx, or a layer."
        )
    number = {node: at for at, node in enumerate(graph)}
    place = {node: (data["x"], data["y"]) for node, data in graph.nodes(data=True)}
    rows, lines, ends, seen = [], [], [], set()
    for u, v, data in graph.edges(data=True):
        line = data.get("geometry") or shapely.LineString([place[u], place[v]])
        start = shapely.Point(line.coords[0])
        if start.distance(shapely.Point(place[u])) > start.distance(shapely.Point(place[v])):
            u, v = v, u
        key = frozenset((u, v)), line.normalize().wkb
        if key not in seen:  # A two-way street is listed once each way.
            seen.add(key)
            rows.append({tag: _single(value) for tag, value in data.items() if tag != "geometry"})
            lines.append(line)
            ends.append((number[u], number[v]))
    if not rows:
        raise InputError(f"{name} has no edges. Choose an area that has streets.")
    size = shapely.get_num_coordinates(lines)
    node_ids = len(number) + np.arange(size.sum())
    node_ids[np.cumsum(size) - size], node_ids[np.cumsum(size) - 1] = np.array(ends).T
    frame = pd.DataFrame(rows).rename(columns={"osmid": "osm_id"})
    return Layer(
        gpd.GeoDataFrame(frame, geometry=lines, crs=graph.graph.get("crs")),
        name,
        credit=CREDIT,
        node_ids=node_ids,
    )


def _single(value: Any) -> Any:
    """A simplified edge lists the values of all its ways. OSM's own way to write that is `a;b`."""
    return ";".join(sorted(map(str, value))) if isinstance(value, list | set | tuple) else value
