"""An OSM file's streets, and the railways and water between them."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import shapely

from geonet.adapters.layer import Layer, Request
from geonet.adapters.osm import tags
from geonet.adapters.osm.buildings import footprints_in
from geonet.adapters.osm.file import CREDIT, OsmFile, OsmWays
from geonet.arrays import Geometries
from geonet.errors import InputError

_BARRIER_TAGS = (
    "railway",
    "waterway",
    "natural",
    "landuse",
    "bridge",
    "tunnel",
    "covered",
    "location",
)


def read_streets(path: Path, request: Request) -> Layer:
    """Every way with a `highway` tag. Where a clipped file lacks a node, the way is broken there."""
    file, columns = OsmFile(path), list(dict.fromkeys(tags.STREET_TAGS + request.tags))
    ways = file.ways(columns, osmium.filter.KeyFilter("highway"))
    ways = ways.plus(_edges_of_squares(file, set(ways.ids)))
    lines, way, node_ids = ways.lines()
    if not len(way):
        raise InputError(f"{path} has no ways tagged highway. Give {request.option} one that has.")
    table = pd.DataFrame(ways.tags, columns=columns, dtype=object)
    table.insert(0, "osm_id", ways.ids)
    frame = gpd.GeoDataFrame(table.iloc[way].reset_index(drop=True), geometry=lines, crs=4326)
    layer = Layer(frame, str(path), path, credit=CREDIT, node_ids=node_ids)
    layer.surroundings = lambda: _barriers(file) | {"building": footprints_in(file)}
    absent = np.bincount(ways.owner, np.isnan(ways.lonlat[:, 0]), len(table)).astype(int)
    first_piece = dict(zip(way[::-1], lines[::-1], strict=True))
    for cut in np.flatnonzero(absent):
        message = (
            f"Way {ways.ids[cut]} has {absent[cut]} node(s) that the file lacks, and breaks there."
        )
        layer.notes.append(("clipped_way", message, shapely.get_point(first_piece.get(cut), -1)))
    return layer


def _edges_of_squares(file: OsmFile, streets: set[int]) -> OsmWays:
    """The ways round a square that is mapped as a multipolygon, each with the square's tags."""
    squares = file.multipolygons(osmium.filter.KeyFilter("highway"))
    owner = {way: square for square in squares for way in square.ways if way not in streets}
    edges = file.ways_numbered(owner)
    return edges._replace(tags=[owner[way].tags for way in edges.ids])


def read_barrier(path: Path, request: Request) -> Layer:
    """The railways or the water, as `request` asks."""
    found = _barriers(OsmFile(path))
    names = ("water",) if request.option == "--water" else ("railway", "tram")
    shapes = np.concatenate([found[name] for name in names])
    kinds = np.repeat(names, [len(found[name]) for name in names])
    frame = gpd.GeoDataFrame({"railway": kinds}, geometry=shapes, crs=4326)
    return Layer(frame, str(path), path, credit=CREDIT)


def _barriers(file: OsmFile) -> dict[str, Geometries]:
    def having(*tables: tags.Wanted) -> object:
        pairs = [(key, value) for table in tables for key in table for value in table[key]]
        return osmium.filter.TagFilter(*pairs)

    def described(rows: list[dict[str, str]]) -> Layer:
        return Layer(gpd.GeoDataFrame(pd.DataFrame(rows, columns=_BARRIER_TAGS, dtype=object)), "")

    ways = file.ways(_BARRIER_TAGS, having(*tags.BARRIER_LINES.values(), tags.WATER_AREAS))
    lines, way, _ = ways.lines()
    layer = described([ways.tags[at] for at in way])
    found = barrier_lines(layer, lines)
    # A shore that the file has only part of is still a line not to cross.
    shores = lines[tags.has_any(layer, tags.WATER_AREAS) & tags.is_barrier(layer)]
    whole = shapely.is_closed(shores) & (shapely.get_num_coordinates(shores) > 3)
    shores[whole] = [shapely.Polygon(shore) for shore in shores[whole]]
    lakes = file.multipolygons(having(tags.WATER_AREAS))
    areas = file.areas(lakes)[tags.is_barrier(described([lake.tags for lake in lakes]))]
    return found | {"water": np.concatenate([found["water"], shores, areas])}


def barrier_lines(layer: Layer, lines: Geometries) -> dict[str, Geometries]:
    """The `lines` that the rows of `layer` say are railways, tram tracks and waterways."""
    lying_open = tags.is_barrier(layer)
    return {
        name: lines[tags.has_any(layer, wanted) & lying_open]
        for name, wanted in tags.BARRIER_LINES.items()
    }
