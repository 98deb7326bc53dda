"""The ground's height at each node, and the crests between them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
from scipy import sparse
from scipy.sparse.linalg import spsolve

from geonet.adapters.heights import Heights
from geonet.arrays import Floats, Ints, Mask, each_of
from geonet.network.mesh import Spots
from geonet.network.ways import Ways
from geonet.solvers.core.graph import Graph, mask_of

SAMPLE = 10.0  # Metres along a street.


class Relief(NamedTuple):
    """By node."""

    name: str  # Of the rasters.
    height: Floats
    unknown: Mask  # The rasters have none, so it is taken from the nodes round it.
    covered: Mask
    crest: Mask
    doubts: tuple[str, ...]  # About the rasters' units.


def crests(ways: Ways, heights: Heights) -> Ints:
    """The vertices that are higher than the street on both sides, which are cut into it if need be."""
    mesh, segments = ways.mesh, np.flatnonzero(ways.on_ground("trench", "duct"))
    count = np.ceil(mesh.distance(mesh.a, mesh.b)[segments] / SAMPLE).astype(int).clip(1) + 1
    own, rank = each_of(count)
    spots = Spots(segments[own], rank / (count[own] - 1))
    height = heights.at(mesh.place(spots), ways.town.ground.crs).height.round(3)
    first, last = rank == 0, rank == count[own] - 1
    rise, fall = height - np.roll(height, 1), height - np.roll(height, -1)
    ends, above = np.append(mesh.a[segments], mesh.b[segments]), np.append(fall[first], rise[last])
    tops = np.setdiff1d(ends[above > 0], ends[above < 0])
    inner = ~first & ~last & (np.minimum(rise, fall) >= 0) & (np.maximum(rise, fall) > 0)
    return np.append(tops, mesh.cut(spots.only(inner))[0]).astype(int)


def relief_of(
    heights: Heights, xy: Floats, crs: pyproj.CRS, links: pd.DataFrame, crest: Ints
) -> Relief:
    """A node in a tunnel or on a bridge lies between its ends, whatever the ground does."""
    n, (height, covered) = len(xy), heights.at(xy, crs)
    tail, head, length = (links[name].to_numpy() for name in ("tail", "head", "length_m"))
    raised = (links["bridge"] | links["tunnel"]).to_numpy(bool)
    aloft = mask_of(n, np.append(tail, head)[np.tile(raised, 2)])
    aloft &= ~mask_of(n, np.append(tail, head)[np.tile(~raised, 2)])
    unknown = np.isnan(height) & ~aloft
    height = _filled(Graph.of(n, tail, head, length), np.where(aloft, np.nan, height))
    for kind in ("drop", "service"):  # What has no length ends where it starts.
        level = ((links["kind"] == kind) & (length == 0)).to_numpy()
        height[head[level]] = height[tail[level]]
    return Relief(heights.name, height, unknown, covered, mask_of(n, crest), tuple(heights.doubts))


def with_surveyed(relief: Relief | None, links: pd.DataFrame, height: Floats) -> Relief:
    """A `height` that is known goes before the rasters'. Without those, the rest lie between."""
    known, none = ~np.isnan(height), np.zeros(len(height), np.bool_)
    if relief:
        own = np.where(known, height, relief.height)
        return relief._replace(height=own, unknown=relief.unknown & ~known)
    graph = Graph.of(len(height), links["tail"], links["head"], links["length_m"])
    return Relief("the survey", _filled(graph, height), none, none, none, ())


def _filled(graph: Graph, height: Floats) -> Floats:
    """Each missing height is the mean of its neighbours', which is a straight line along a street."""
    missing, known = np.flatnonzero(np.isnan(height)), np.nan_to_num(height)
    if len(missing):
        arcs = graph.both_ways()
        pull = sparse.csr_array((1 / (arcs.cost + 0.1), (arcs.tail, arcs.head)), (graph.n,) * 2)[
            missing
        ]
        system = sparse.diags(pull.sum(axis=1) + 1e-12) - pull[:, missing]
        known[missing] = spsolve(sparse.csc_array(system), pull @ known)
    return known
