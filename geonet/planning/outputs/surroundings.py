"""The buildings and barriers that a plan keeps, to be drawn and checked with it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geonet.arrays import Geometries, Mask
from geonet.network.obstacles import CROSSING_OF, Obstacles

NEAR = 30.0  # Metres from a link.
SPACING = 20.0


def surroundings(
    obstacles: Obstacles, links: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame
) -> dict[str, pd.DataFrame]:
    """Only the layers that would have any rows. A site at its customer's wall needs no link."""
    lines, crs = np.asarray(links.geometry.array), links.crs
    lines = lines[shapely.length(lines) > 0]  # A switch, or the pipe from a new source, has none.
    alone = nodes[~nodes["node_id"].isin(np.append(links["from_node"], links["to_node"]))]
    places = shapely.get_coordinates(np.append(shapely.segmentize(lines, SPACING), alone.geometry))
    if not len(places):
        return {}
    samples = KDTree(places, balanced_tree=False)

    def near(shapes: Geometries) -> Mask:
        low, high = np.hsplit(shapely.bounds(shapes), 2)
        return samples.query((low + high) / 2)[0] <= np.hypot(*(high - low).T) / 2 + NEAR

    rows = []
    for kind, shapes in obstacles.barriers.items():
        is_area = shapely.get_dimensions(shapes) == 2
        edges = np.append(shapes[~is_area], shapely.get_rings(shapes[is_area]))
        cost = obstacles.crossing_costs.get(CROSSING_OF.get(kind, ""), np.nan)
        rows += [(kind, float(cost), edge) for edge in edges[near(edges)]]
    footprints = obstacles.buildings[near(obstacles.buildings)]
    layers = {
        "buildings": gpd.GeoDataFrame(geometry=footprints, crs=crs),
        "barriers": gpd.GeoDataFrame(rows, columns=["kind", "crossing_cost", "geometry"]).set_crs(
            crs
        ),
    }
    return {name: layer for name, layer in layers.items() if len(layer)}
