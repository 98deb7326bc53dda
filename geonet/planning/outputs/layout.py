"""From a network and the links chosen to the plan's `links`, `nodes` and `streets`."""

import logging
from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats, Ints, Mask, none_unless
from geonet.network.build import Network
from geonet.network.costs import EXTRA, explain, extras_of
from geonet.network.problems import Problems
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.outputs.flow import LinkLoads, carry, from_supply
from geonet.planning.outputs.service_areas import ServedPremises, service_areas
from geonet.planning.outputs.sizes import fit_sizes, report_drained, report_overloads
from geonet.planning.outputs.surroundings import surroundings
from geonet.planning.outputs.tiers import Tiers, fit_feeder, site_layers
from geonet.solvers.core.graph import Graph, Paths, mask_of, shortest_paths
from geonet.solvers.model.simultaneity import Demands

log = logging.getLogger("geonet")

STREET_COLUMNS = ["street_id", "street_name", "street_class", "surface"]


class Layout(NamedTuple):
    layers: dict[str, pd.DataFrame]
    node_id: Ints  # For each customer.
    distance: Floats  # Along the network from supply.
    path: Floats  # From its site, or else the same.
    site_id: Ints  # For each new one, with sites.
    id_of: Ints  # For each node of the network.
    feature: Ints  # For each link.
    tap_cost: Floats  # The cost of connecting a customer who needs no drop.


class _Carried(NamedTuple):
    """By node."""

    from_supply: Paths  # With sites, only along the plant and the feeder.
    areas: Paths  # From the sites or, without any, the same.
    distance: Floats  # From supply.
    given: Floats


def lay_out(
    network: Network,
    built: Ints,
    demands: Demands,
    catalogue: Catalogue,
    problems: Problems,
    sited: tuple[Tiers, int] | None = None,
) -> Layout:
    """`demands` are those of the customers on the network. With sites, so many come first and are new."""
    n, (tiers, new) = len(network.xy), sited or (None, 0)
    network = _with_tiers(network, tiers) if tiers else network
    sites = tiers.nodes if tiers else np.empty(0, int)
    in_plan = mask_of(len(network.links), built) | (network.links["kind"] == "existing").to_numpy()
    links, nodes, xy, tap_cost = to_the_walls(network, in_plan, demands.node)
    kept = mask_of(n, np.concatenate([network.sources, nodes, sites]))
    links = merge_runs(links, kept | network.relief.crest if network.relief else kept)
    spare = links[~links["in_plan"]].drop(
        columns=["capacity", "site_id", "feeder"], errors="ignore"
    )
    links = links[links["in_plan"]].reset_index(drop=True)
    carried = _carry(network, links, demands._replace(node=nodes), catalogue, tiers, new)
    report_overloads(links, carried.from_supply, carried.given, problems)
    links = links.iloc[np.lexsort((carried.distance[links["head"]], links["kind"] != "existing"))]
    links = links.reset_index(drop=True)
    node_id, node_layer = _node_layer(network, links, nodes, carried, xy, problems)
    report_forced(links, problems)
    for doubt in network.relief.doubts if network.relief else ():
        problems.add("height_unit", doubt)
    crs = network.ground.crs
    layers = {
        "links": link_layer(links, node_id, crs),
        "nodes": node_layer,
        "streets": link_layer(spare.reset_index(drop=True), node_id, crs).drop(columns="link_id"),
    }
    layers |= surroundings(network.obstacles, layers["links"], node_layer)
    distance, site_id = carried.distance[nodes], np.zeros(new, int)
    path = distance.copy()
    if tiers:
        areas, on = carried.areas, nodes[:new]
        site, number = areas.source()[on], np.zeros(n, int)
        number[sites] = np.arange(1, len(sites) + 1)
        site_id, path[:new] = number[site], areas.distance[on]
        layers |= site_layers(network, tiers, node_id, areas, on, demands.homes[:new], xy)
        own_site = number[areas.source()[areas.order]]
        served = _premises(network, demands.node[:new], site_id - 1)
        layers["service_areas"] = service_areas(xy[areas.order], own_site - 1, served, crs)
        distance[:new] = path[:new] + carried.from_supply.distance[site]
    feature = links["feature"].to_numpy()
    return Layout(layers, node_id[nodes], distance, path, site_id, node_id, feature, tap_cost)


def _premises(network: Network, nodes: Ints, site: Ints) -> ServedPremises:
    xy, obstacles = network.xy[nodes], network.obstacles
    footprints = np.append(obstacles.buildings, np.array([None]))
    return ServedPremises(xy, footprints[obstacles.building_at(xy)], site)


def _with_tiers(network: Network, tiers: Tiers) -> Network:
    """Without a feeder, each site is a source."""
    site_id = pd.Series(tiers.site_of, dtype="Int64").where(tiers.site_of > 0)
    network = replace(network, links=network.links.assign(site_id=site_id, feeder=tiers.feeds))
    if tiers.feeder:
        return network
    sites, supply = tiers.nodes, mask_of(len(network.xy), tiers.nodes)
    return replace(network, sources=sites, source_capacity=sites + np.inf, supply=supply)


def _carry(
    network: Network,
    links: pd.DataFrame,
    demands: Demands,
    catalogue: Catalogue,
    tiers: Tiers | None,
    new: int,
) -> _Carried:
    """Give the `links` their direction, loads and sizes."""
    graph = Graph.of(len(network.xy), links["tail"], links["head"], links["length_m"])
    existing, own = (links["kind"] == "existing").to_numpy(), np.arange(len(links))
    upper = existing | links["feeder"].to_numpy() if tiers else np.ones(len(links), np.bool_)
    closed = graph._replace(cost=np.where(upper, graph.cost, np.inf))
    paths = areas = from_supply(closed, existing, network.sources, network.supply)
    distance, at_supply = paths.distance, demands
    backwards = (distance[graph.tail] > distance[graph.head]) | (paths.edge[graph.tail] == own)
    if tiers:
        lower = links["site_id"].notna().to_numpy()
        areas = shortest_paths(graph.adjacency(), np.where(lower, graph.cost, np.inf), tiers.nodes)
        site = areas.source()
        at_supply = demands._replace(node=np.append(site[demands.node[:new]], demands.node[new:]))
        distance = np.where(distance < np.inf, distance, distance[site] + areas.distance)
        backwards = np.where(lower, areas.edge[graph.tail] == own, backwards)
    flow, given = carry(paths, len(links), at_supply, catalogue.tariff)
    if tiers:
        fit_feeder(links, paths, tiers)
        local = carry(areas, len(links), demands.only(np.arange(new)), catalogue.tariff)[0]
        flow = LinkLoads(*(np.where(existing, *tier) for tier in zip(flow, local, strict=True)))
    turn(links, backwards)
    for name, values in flow._asdict().items():
        links[name] = values
    fit_sizes(links, catalogue)
    return _Carried(paths, areas, distance, given)


def _node_layer(
    network: Network,
    links: pd.DataFrame,
    customers: Ints,
    carried: _Carried,
    xy: Floats,
    problems: Problems,
) -> tuple[Ints, gpd.GeoDataFrame]:
    """Also returns each node's id. Those of the plan come first, and the nearest to supply."""
    n, paths, ends = len(xy), carried.from_supply, links[["tail", "head"]].to_numpy(int).ravel()
    planned = mask_of(n, np.append(ends, network.sources))
    node_id = np.empty(n, int)
    node_id[np.lexsort((carried.distance, ~planned))] = np.arange(1, n + 1)
    degree, is_live = (
        np.bincount(ends, minlength=n),
        (paths.previous < 0) & (paths.distance < np.inf),
    )
    kind = np.full(n, "junction", object)
    kind[customers[(degree[customers] == 1) & ~network.supply[customers]]] = "customer"
    # Plant that no source feeds is live throughout, so supply is wherever new work leaves it.
    fed = np.append(links["tail"][links["kind"] != "existing"].to_numpy(), customers)
    kind[fed[is_live[fed]]] = kind[network.sources] = "source"
    order = np.argsort(node_id)[: planned.sum()]
    supply = none_unless(is_live, "plant")
    supply[network.sources] = "source"
    table = {"node_id": node_id[order], "kind": kind[order], "supply": supply[order]}
    if (limited := network.source_capacity < np.inf).any():
        capacity = np.full(n, np.nan)
        capacity[network.sources[limited]] = network.source_capacity[limited]
        table |= {"capacity": capacity[order], "load": (carried.given + 0 * capacity)[order]}
        report_drained(capacity, carried.given, xy, problems)
    return node_id, gpd.GeoDataFrame(
        table, geometry=shapely.points(xy[order]), crs=network.ground.crs
    )


def to_the_walls(
    network: Network, in_plan: Mask, nodes: Ints
) -> tuple[pd.DataFrame, Ints, Floats, Floats]:
    """The links that have a length, each customer's node, all nodes' places, and each tap's cost.

    A building's node goes where its drop ends, and its addresses share it. One that is on the
    street takes the street's node, since a line must have some length.
    """
    links, n = network.links.assign(in_plan=in_plan), len(network.xy)
    tail, head, cost = (links[name].to_numpy() for name in ("tail", "head", "cost"))
    drops, services = (in_plan & (links["kind"] == kind).to_numpy() for kind in ("drop", "service"))
    dropless = drops & (links["length_m"] == 0).to_numpy()
    building, tap, own_cost, xy = np.arange(n), np.arange(n), np.zeros(n), network.xy.copy()
    building[head[services]], tap[head[dropless]] = tail[services], tail[dropless]
    own_cost[head[services | dropless]] = cost[services | dropless]
    xy[head[drops]] = shapely.get_coordinates(
        shapely.get_point(links["geometry"].to_numpy()[drops], -1)
    )
    if cost[services].any():
        shared = np.bincount(tail[services], cost[services], n)[head] * drops
        links[["cost", f"{EXTRA}connection"]] += shared[:, None]
    at = building[nodes]
    kept = (in_plan | worth_keeping(network)) & ~dropless & ~services
    return links[kept], tap[at], xy, own_cost[nodes] * (tap[at] != at)


def report_forced(links: pd.DataFrame, problems: Problems) -> None:
    forced = links[links["obstacle"] != ""]
    messages = (
        "This " + forced["kind"] + " has no other way than through " + forced["obstacle"] + "."
    )
    middles = shapely.line_interpolate_point(
        np.array(forced["geometry"], object), 0.5, normalized=True
    )
    problems.add_each("no_other_way", messages, middles)
    for message in messages[forced["kind"] == "lead"].unique():
        log.warning(
            message.replace("This lead", "A lead from supply")
            + " Move the supply, or give any crossing a cost under [costs.crossing]."
        )
    if drops := (forced["kind"] == "drop").sum():
        log.warning(
            f"{drops:,} drop(s) have no other way than through another building or over a tram "
            "track, and need a survey. See `no_other_way` in `problems`."
        )


def turn(links: pd.DataFrame, which: Mask, ends: tuple[str, str] = ("tail", "head")) -> None:
    first, second = links[ends[0]].to_numpy(), links[ends[1]].to_numpy()
    links[ends[0]], links[ends[1]] = np.where(which, second, first), np.where(which, first, second)
    lines = np.array(links["geometry"], object)
    lines[which] = shapely.reverse(lines[which])
    links["geometry"] = gpd.array.from_shapely(lines, getattr(links, "crs", None))


def worth_keeping(network: Network) -> Mask:
    """The links not chosen that a backup might want: all but drops, and leads to unused taps."""
    links, n = network.links, len(network.xy)
    tail, head = links["tail"].to_numpy(), links["head"].to_numpy()
    kind = links["kind"].to_numpy()

    def degree(chosen: Mask) -> Ints:
        return np.bincount(np.append(tail[chosen], head[chosen]), minlength=n)

    is_tap = (degree(kind == "drop") > 0) & (degree(kind == "trench") == 2)
    at_an_end = degree((kind == "existing") | (kind == "duct")) != 2
    needless = (kind == "lead") & is_tap[head] & ~at_an_end[tail]
    locked = links["lock"].notna().to_numpy() if "lock" in links else False
    return (kind != "drop") & (kind != "service") & ~needless & (
        links["obstacle"] == ""
    ).to_numpy() | locked


def merge_runs(links: pd.DataFrame, kept: Mask) -> pd.DataFrame:
    """Join up the pieces of a street that were cut apart for taps and leads which nothing uses."""
    if links.empty:
        return links
    tail, head = links["tail"].to_numpy(), links["head"].to_numpy()
    passing = (np.bincount(np.append(tail, head), minlength=len(kept)) == 2) & ~kept
    along = ~links["kind"].isin(["lead", "drop"]).to_numpy()[1:]
    alike = along & (np.diff(links["feature"]) == 0) & (np.diff(links["in_plan"].astype(int)) == 0)
    if "lock" in links:
        alike &= np.diff(pd.factorize(links["lock"])[0]) == 0
    if "step" in links:
        alike &= np.diff(links["step"]) == 0
    opens = np.append(True, ~(alike & (head[:-1] == tail[1:]) & passing[tail[1:]]))
    first, run = np.flatnonzero(opens), np.cumsum(opens) - 1
    merged = links.iloc[first].reset_index(drop=True)
    merged["head"] = head[np.append(first[1:], len(head)) - 1]
    for column in ("length_m", "cost", *extras_of(links)):
        merged[column] = np.add.reduceat(links[column].to_numpy(), first)
    xy, link = shapely.get_coordinates(links["geometry"].to_numpy(), return_index=True)
    wanted = opens[link] | np.append(False, link[1:] == link[:-1])
    merged["geometry"] = shapely.linestrings(xy[wanted], indices=run[link[wanted]])
    return merged


def link_layer(links: pd.DataFrame, node_id: Ints, crs: object) -> gpd.GeoDataFrame:
    table = pd.DataFrame(
        {
            "link_id": np.arange(1, len(links) + 1),
            "from_node": node_id[links["tail"]],
            "to_node": node_id[links["head"]],
        }
    )
    flows = ["customers", "demand", "load", "size", "runs", "capacity", "over_capacity"]
    flows += ["site_id", "feeder", "feeder_load", "feeder_size", "feeder_runs", "feeder_cost"]
    flows += ["running_cost"]
    table = table.join(
        links[["kind", "length_m", "cost", *(name for name in flows if name in links)]]
    )
    table = table.join(links[STREET_COLUMNS].astype(object).mask(links[STREET_COLUMNS] == "", None))
    table["rate"], table["extra_cost"] = links["rate"], extras_of(links).sum(axis=1).astype(float)
    table["cost_detail"] = pd.Series(explain(links), dtype=object)
    table["lock"] = links["lock"].astype(object) if "lock" in links else None
    if (links["obstacle"] != "").any():
        table["obstacle"] = none_unless(links["obstacle"] != "", links["obstacle"])
    return gpd.GeoDataFrame(
        table, geometry=gpd.GeoSeries(np.array(links["geometry"], object), crs=crs)
    )
