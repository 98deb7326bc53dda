"""Single points of failure, and what each would cut off."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats, Ints, Mask
from geonet.network.problems import Problems
from geonet.plan.plan import Plan
from geonet.solvers.augmentation.protection import Protection
from geonet.solvers.core.blocks import depth_first_blocks
from geonet.solvers.core.graph import (
    Graph,
    indices,
    mask_of,
    path_sums,
    shortest_paths,
    subtree_sums,
)

OVERLOADS = "overloads"  # The state of a failure on a ring that cannot carry the rest.


class Losses(NamedTuple):
    """Rows of customers and of demand. A node's own customers are not counted against it."""

    by_node: Floats
    by_link: Floats


def losses(graph: Graph, at: Ints, demand: Floats) -> Losses:
    forest = depth_first_blocks(graph.adjacency(), indices([0]))
    paths, gated, bridged = forest.paths, forest.opens_block, forest.below_bridge
    by_node, by_link = np.zeros((2, graph.n)), np.zeros((2, len(graph.cost)))
    for row, amounts in enumerate((None, demand)):
        below = subtree_sums(paths, np.bincount(at, amounts, graph.n))
        by_node[row] = np.bincount(paths.previous[gated], below[gated], graph.n)
        by_link[row, paths.edge[bridged]] = below[bridged]
    by_node[:, 0] = 0
    return Losses(by_node, by_link)


def of_sources(problem: Protection, routes: pd.DataFrame, unmet: Mask | bool = True) -> Mask:
    """A source's only lead, and its foot, count as part of that source. These are their needs."""
    paths = problem.forest.paths
    foot = unmet & np.append(routes["kind"] == "lead", False)[paths.edge] & (paths.previous == 0)
    return np.stack([foot, foot[paths.previous]])


def report_unmet(
    plan: Plan, problem: Protection, routes: pd.DataFrame, unmet: Mask
) -> pd.DataFrame:
    """The plan's problems, with the dead ends."""
    paths, problems = problem.forest.paths, Problems()
    places = plan.nodes.set_index("node_id").geometry
    foot = (own := of_sources(problem, routes, unmet[0]))[0]
    message = (
        "All supply runs through this source's one lead. Only a second source would change that."
    )
    problems.add_each("source_lead", message, np.asarray(places[np.flatnonzero(foot)].array))
    unmet = unmet & ~own
    stranded = unmet[0] | unmet[1]
    first = np.flatnonzero(stranded & ~stranded[paths.previous])
    beyond = subtree_sums(paths, problem.critical)[first]
    messages = [
        f"No street closes a ring round this branch, which has {count:,.0f} tap(s) to protect."
        for count in beyond
    ]
    problems.add_each("dead_end", messages, np.asarray(places[first].array))
    return pd.concat([plan.problems, problems.frame(plan.links.crs)], ignore_index=True)


def exposed_vertices(problem: Protection, unmet: Mask) -> Mask:
    """The vertices that a failure which is neither covered nor exempt would still cut off."""
    paths, network = problem.forest.paths, problem.network
    distance = shortest_paths(network.adjacency(), network.cost, [0]).distance
    stranded = unmet[0] | unmet[1]
    topmost = stranded & (path_sums(paths, stranded) == 1)
    failure = path_sums(paths, np.where(topmost, distance[paths.previous], 0))
    return (path_sums(paths, stranded) > 0) & (distance - failure > problem.max_branch)


def failure_layer(
    plan: Plan,
    routes: pd.DataFrame,
    problem: Protection,
    unmet: Mask,
    lost: list[Losses],
    on_rings: bool,
) -> gpd.GeoDataFrame:
    """With `on_rings`, those that cut no one off are there too, in case they overload the rest."""
    paths, (before, after) = problem.forest.paths, lost
    network, forest = problem.network, problem.forest
    bridges = mask_of(len(network.cost), paths.edge[forest.below_bridge])
    closed = np.where(routes["open_switch"], np.inf, network.cost)
    usual = shortest_paths(network.adjacency(), closed, [0]).edge
    ringed = ~bridges & mask_of(len(closed), usual[usual >= 0]) & on_rings
    passed = mask_of(network.n, [network.tail[ringed], network.head[ringed]]) & (
        paths.previous >= 0
    )
    nodes = np.flatnonzero(((before.by_node[0] > 0) | passed) & problem.by_vertex)
    links = np.flatnonzero((before.by_link[0] > 0) | ringed)
    counts = [
        np.concatenate([loss.by_node[:, nodes], loss.by_link[:, links]], axis=1)
        for loss in (before, after)
    ]
    remains = np.append(
        np.isin(nodes, paths.previous[unmet[1]]), np.isin(links, paths.edge[unmet[0]])
    )
    table = {
        "kind": np.repeat(np.array(["node", "link"], object), [len(nodes), len(links)]),
        "node_id": pd.Series(nodes, dtype="Int64").reindex(range(len(remains))),
        "link_id": pd.Series(
            routes["link_id"].to_numpy()[links], range(len(nodes), len(remains)), "Int64"
        ).reindex(range(len(remains))),
        "state": np.where(
            remains, "remains", np.where(counts[1][0] > 0, "exempt", "removed")
        ).astype(object),
    }
    table["state"][counts[0][0] == 0] = OVERLOADS
    for name, (customers, demand) in zip(("before", "after"), counts, strict=True):
        table |= {f"customers_{name}": customers.astype(int), f"demand_{name}": demand}
    middles = shapely.line_interpolate_point(
        np.asarray(routes.geometry.array)[links], 0.5, normalized=True
    )
    points = np.append(np.asarray(plan.nodes.set_index("node_id").geometry[nodes].array), middles)
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(points, crs=plan.links.crs))
