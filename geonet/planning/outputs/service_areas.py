"""An outline for each site, which holds its own customers and no other's."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from geonet.arrays import Floats, Geometries, Ints
from geonet.network.obstacles import AT_THE_WALL

MARGIN = 12.0  # Metres round a service area.
SNUG = 0.25  # How closely it follows its customers, from 0 to 1 for a convex hull.
EAVES = 1.1 * AT_THE_WALL  # Metres round a building that hold all of its addresses.


class ServedPremises(NamedTuple):
    xy: Floats
    footprint: Geometries  # None for one that is only a point.
    site: Ints


def service_areas(
    nodes: Floats, site_of_node: Ints, served: ServedPremises, crs: object
) -> gpd.GeoDataFrame:
    """Sites are numbered from 0, and each has a node. A building goes whole to its own site, and
    other ground only to the site of the nearest premises.
    """
    shapes = np.empty(0, object)
    if len(nodes):
        xy, site = np.vstack([nodes, served.xy]), np.append(site_of_node, served.site)
        order = np.argsort(site, kind="stable")
        points = shapely.multipoints(xy[order], indices=site[order])
        shapes = shapely.buffer(shapely.concave_hull(points, SNUG), MARGIN, quad_segs=3)
        if len(np.unique(served.site)) > 1:
            shapes = _parted(shapes, served)
        shapes = _with_buildings(shapes, served)
    return gpd.GeoDataFrame({"site_id": np.arange(1, len(shapes) + 1)}, geometry=shapes, crs=crs)


def _parted(hulls: Geometries, served: ServedPremises) -> Geometries:
    """Each hull, less the Voronoi cells of other sites' premises."""
    # GEOS's diagram fails on points that nearly coincide, and is more exact near the origin.
    origin = served.xy.mean(axis=0)
    seeds, first = np.unique((served.xy - origin).round(2), axis=0, return_index=True)
    if len(seeds) == 1:
        return hulls
    local = shapely.transform(hulls, lambda xy: xy - origin)
    frame, site = shapely.box(*shapely.total_bounds(local)), served.site[first]
    diagram = shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=frame, ordered=True)
    cells = shapely.make_valid(shapely.get_parts(diagram))
    tree = shapely.STRtree(cells)
    for own, hull in enumerate(local):
        near = tree.query(hull, "intersects")
        left = hull.difference(shapely.union_all(cells[near[site[near] != own]]))
        local[own] = hull if left.is_empty else left
    return shapely.make_valid(
        shapely.transform(local, lambda xy: xy + origin), method="structure", keep_collapsed=False
    )


def _with_buildings(areas: Geometries, served: ServedPremises) -> Geometries:
    """A building's addresses may lie anywhere in it, and so nearer to the middle of another."""
    built = np.flatnonzero(~shapely.is_missing(served.footprint))
    built = built[np.unique(served.xy[built], axis=0, return_index=True)[1]]
    walls, site = served.footprint[built], served.site[built]
    eaves = shapely.buffer(walls, EAVES, quad_segs=2)
    tree, areas = shapely.STRtree(eaves), areas.copy()
    for own, area in enumerate(areas):
        touching = tree.query(area, "intersects")
        near = np.union1d(touching, tree.query(eaves[site == own], "intersects")[1])
        foreign = near[site[near] != own]
        rest = area.difference(shapely.union_all(eaves[foreign]))
        shapely.prepare(rest)
        jutting = np.flatnonzero(site == own)
        jutting = jutting[~shapely.contains(rest, eaves[jutting])]
        beyond = shapely.union_all(eaves[jutting]).difference(shapely.union_all(walls[foreign]))
        areas[own] = shapely.union_all([rest, beyond, *walls[jutting]])
    return areas
