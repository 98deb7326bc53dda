"""Put streets, ducts, supply and customers together into one priced network.

Each step takes what the one before it returns, so there is only one order.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.shapes import middles_of
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.network.drops import Offered, avoided, offer_drops
from geonet.network.ground import Ground
from geonet.network.leads import Leads, leads_at_nodes, leads_from_ends
from geonet.network.mesh import SAME_PLACE, Runs, straight_lines
from geonet.network.obstacles import Obstacles
from geonet.network.places import Places, spaced_stops
from geonet.network.problems import Problems
from geonet.network.reasons import Reasons
from geonet.network.relief import Relief, crests, relief_of
from geonet.network.supply import SuppliedWays, connect_supply
from geonet.network.town import Addresses, Town
from geonet.network.ways import Ways, lay_ways
from geonet.network.wired import WiredLayer
from geonet.settings.subjects import RouteOptions
from geonet.solvers.core.graph import Graph, mask_of, shortest_paths

STUB = 3.0  # Metres of plant beyond a street, which are too few to count as a branch of their own.


@dataclass
class Network:
    """Every link that could be built or is there already.

    A drop runs from its tap to the node of a building. Where addresses share that, a link of the
    kind `service` and of no length runs on to the node of each, so that each can be left out.
    """

    ground: Ground
    xy: Floats
    links: pd.DataFrame  # tail, head, feature, kind, length_m, rate, cost, geometry, and more.
    feature_count: int
    sources: Ints
    source_capacity: Floats
    supply: Mask  # Sources, and every node of the plant.
    customer_node: Ints  # For each customer offered, its own node,
    reasons: Reasons  # and why supply does not get to it, should that be so.
    attached: Ints  # Those of the customers served who are near enough to the plant,
    attached_node: Ints  # and their nodes on it.
    sites: Ints  # The node of each candidate, or -1. With `anywhere`, then each that may have one.
    obstacles: Obstacles
    warnings: list[str]  # On the plant. They hold for all that is later made of the plan.
    relief: Relief | None = None
    head: Floats | None = None  # By node: what supply or a site there gives, if it has its own.

    def graph(self) -> Graph:
        return Graph.of(len(self.xy), self.links["tail"], self.links["head"], self.links["cost"])


def build_network(
    town: Town,
    options: RouteOptions,
    problems: Problems,
    offered: Addresses,
    served: Geometries,
    places: Places,
) -> Network:
    """The network for new work: drops for the customers `offered`, and nodes for those `served`."""
    supplied = connect_supply(lay_ways(town, options, problems), False, places)
    return _finish(offer_drops(supplied, offered), served, at_points=True)


def existing_network(
    town: Town, options: RouteOptions, problems: Problems, served: Geometries
) -> Network:
    """The plant as its sources feed it, with nodes for the customers `served`."""
    supplied = connect_supply(lay_ways(town, options, problems), True, Places.none())
    return _finish(offer_drops(supplied, Addresses.none()), served)


def _finish(offered: Offered, served: Geometries, at_points: bool = False) -> Network:
    supplied = offered.supplied
    ways, mesh = supplied.ways, supplied.ways.mesh
    attached, on_plant = _attach(ways, served)
    leads = Leads.joined(supplied.leads, leads_at_nodes(ways, offered.taps))
    leads = _clear_of_stubs(ways, leads, np.append(on_plant, offered.taps))
    apart = ways.town.apart
    leads = Leads.joined(leads, leads_from_ends(ways)) if apart else _never_wiring(ways, leads)
    sites = np.append(
        supplied.sites, spaced_stops(ways) if supplied.places.spaced else supplied.sites[:0]
    )
    heights = ways.town.heights
    tops = crests(ways, heights) if heights else sites[:0]
    live, touching = supplied.live_vertices(), mesh.distance(leads.start, leads.end) < SAME_PLACE
    if apart:
        touching &= ~np.isin(leads.start, np.append(live, supplied.sites))
    became = mesh.weld(leads.start[touching], leads.end[touching])
    sources, same = np.unique(
        became[np.append(supplied.sources, supplied.cabinets)], return_inverse=True
    )
    each = ways.town.capacity if isinstance(ways.town.capacity, float) else np.inf
    capacity = np.bincount(same, np.append(np.full(len(supplied.sources), each), ways.capacities))
    if at_points and (capacity < np.inf).any():
        attached, on_plant = _or_to_a_point(supplied, served, attached, on_plant)
    ends_of_runs = sources, on_plant, offered.taps, leads.start, leads.end, sites[sites >= 0], tops
    stops = became[np.concatenate(ends_of_runs)]
    along = mesh.runs(stops)
    leads = leads._replace(start=became[leads.start], end=became[leads.end]).only(~touching)
    to_houses, own_vertex = _drops_and_services(offered, became[offered.taps])
    links = pd.concat([_table(ways, along), _lead_table(ways, leads), to_houses], ignore_index=True)
    ends = links[["tail", "head"]].to_numpy()
    nodes = np.flatnonzero(mask_of(len(mesh.xy), np.concatenate([ends.ravel(), stops, own_vertex])))
    links[["tail", "head"]] = np.searchsorted(nodes, ends)
    links, sites = (
        _priced(ways, links),
        np.where(sites < 0, -1, np.searchsorted(nodes, became[sites])),
    )
    if supplied.places.anywhere:
        on_ground = (links["kind"] == "trench") & ~(links["bridge"] | links["tunnel"]).astype(bool)
        sites = np.append(
            sites[: len(supplied.sites)], np.unique(links[["tail", "head"]][on_ground])
        )
    crs, tops = ways.town.ground.crs, np.searchsorted(nodes, became[tops])
    relief = relief_of(heights, mesh.xy[nodes], crs, links, tops) if heights else None
    return Network(
        ways.town.ground,
        mesh.xy[nodes],
        links,
        len(ways.features),
        np.searchsorted(nodes, sources),
        capacity.astype(float),
        mask_of(len(mesh.xy), became[live])[nodes],
        np.searchsorted(nodes, own_vertex),
        offered.reasons.only(offered.premises_of),
        attached,
        np.searchsorted(nodes, became[on_plant]),
        sites,
        ways.town.obstacles,
        ways.warnings,
        relief,
    )


def _attach(ways: Ways, shapes: Geometries) -> tuple[Ints, Ints]:
    """The points and footprints that are within a drop of the plant, and a vertex on it for each."""
    mesh, plant = ways.mesh, np.flatnonzero(ways.segments_of("existing"))
    near, segment = shapely.STRtree(mesh.shapes(plant)).query_nearest(
        shapes, max(ways.options.max_drop, SAME_PLACE), all_matches=False
    )
    middles = shapely.get_coordinates(middles_of(shapes[near]))
    return near, mesh.cut(mesh.project(middles, plant[segment]))[0]


def _or_to_a_point(
    supplied: SuppliedWays, shapes: Geometries, attached: Ints, vertex: Ints
) -> tuple[Ints, Ints]:
    """Those who are near no line of plant draw from the nearest source within a drop, or else from the
    nearest point of plant that has no lines.
    """
    ways = supplied.ways
    alone = np.setdiff1d(supplied.cabinets, ways.vertices_of("existing"))
    every = np.append(supplied.sources, supplied.cabinets)
    for points, reach in ((every, max(ways.options.max_drop, SAME_PLACE)), (alone, None)):
        rest = np.setdiff1d(np.arange(len(shapes)), attached)
        near, point = shapely.STRtree(shapely.points(ways.mesh.xy[points])).query_nearest(
            shapes[rest], reach, all_matches=False
        )
        attached, vertex = np.append(attached, rest[near]), np.append(vertex, points[point])
    return attached, vertex


def _clear_of_stubs(ways: Ways, leads: Leads, taps: Ints) -> Leads:
    """A street that crosses plant just short of its end joins it at that end.

    A junction at the crossing would leave what is at the end on a branch that no ring passes.
    """
    mesh = ways.mesh
    plant = mesh.part(ways.segments_of("existing")).graph()
    degree = np.bincount(np.append(plant.tail, plant.head), minlength=plant.n)
    ends = np.flatnonzero(degree == 1)
    if not len(ends):
        return leads
    paths = shortest_paths(plant.adjacency(), plant.cost, ends)
    end, from_end = paths.source(), paths.distance
    last_tap = np.full(plant.n, np.inf if len(taps) else 0.0)  # Without customers, nodes count.
    taps = np.append(taps, ways.supply_points)
    np.minimum.at(last_tap, end[taps[end[taps] >= 0]], from_end[taps[end[taps] >= 0]])
    start = leads.start
    moved = (from_end[start] <= STUB) & (last_tap[end[start]] < from_end[start])
    moved &= (mesh.distance(start, leads.end) < SAME_PLACE) & ~np.isin(start, ways.supply_points)
    return leads._replace(start=np.where(moved, end[start], start))


def _never_wiring(ways: Ways, leads: Leads) -> Leads:
    """Two wired lines in one trench stay apart where a street meets both. It joins only the first."""
    if not any(isinstance(layer, WiredLayer) for layer in ways.town.plant):
        return leads
    mesh, kinds = ways.mesh, ("existing",) if ways.town.ducts else ("existing", "duct")
    plant = np.unique(np.concatenate([ways.vertices_of(kind) for kind in kinds]))
    touching = mesh.distance(leads.start, leads.end) < SAME_PLACE
    group = (
        Graph.of(len(mesh.xy), leads.start, leads.end, 0.0 * touching).only(touching).components()
    )
    others = mask_of(len(mesh.xy), np.delete(plant, np.unique(group[plant], return_index=True)[1]))
    return leads.only(~touching | ~(others[leads.start] | others[leads.end]))


def _table(ways: Ways, runs: Runs, obstacle: np.ndarray | str = "") -> pd.DataFrame:
    links = ways.features.iloc[runs.feature].reset_index(drop=True)
    return links.assign(
        feature=runs.feature,
        geometry=pd.Series(runs.lines, dtype=object),
        tail=runs.tail,
        head=runs.head,
        obstacle=obstacle,
    )


def _starting_at(lines: Geometries, xy: Floats, last: bool = False) -> Geometries:
    """The lines, with one end moved onto the vertex that was made for it."""
    points, count = shapely.get_coordinates(lines), shapely.get_num_coordinates(lines)
    points[np.cumsum(count) - (1 if last else count)] = xy
    return shapely.set_coordinates(lines.copy(), points)


def _lead_table(ways: Ways, leads: Leads) -> pd.DataFrame:
    xy, straight = ways.mesh.xy, shapely.is_missing(leads.lines)
    leads.lines[straight] = straight_lines(xy[leads.start[straight]], xy[leads.end[straight]])
    leads = leads.only(np.unique(np.stack([leads.start, leads.end]), axis=1, return_index=True)[1])
    lines = _starting_at(_starting_at(leads.lines, xy[leads.start]), xy[leads.end], last=True)
    feature = np.full(len(lines), ways.add_features("lead", rate=ways.usual_rate))
    return _table(ways, Runs(leads.start, leads.end, feature, lines), leads.obstacle)


def _drops_and_services(offered: Offered, taps: Ints) -> tuple[pd.DataFrame, Ints]:
    """Also returns each address's own vertex."""
    ways, premises_of = offered.supplied.ways, offered.premises_of
    mesh, rate = ways.mesh, ways.town.costs.drop_rate(ways.usual_rate)
    building = mesh.add_vertices(offered.premises.xy)
    shared = np.bincount(premises_of, minlength=len(building)) > 1
    sharing, own = np.flatnonzero(shared[premises_of]), building[premises_of]
    own[sharing] = mesh.add_vertices(offered.premises.xy[premises_of[sharing]])
    drop, service = ways.add_features("drop", rate=rate), ways.add_features("service")
    lines = _starting_at(offered.lines, mesh.xy[taps])
    drops = Runs(taps, building[offered.whose], np.full(len(taps), drop), lines)
    services = Runs(
        building[premises_of[sharing]],
        own[sharing],
        np.full(len(sharing), service),
        np.full(len(sharing), None),
    )
    tables = _table(ways, drops, offered.obstacle), _table(ways, services)
    connects = np.append(~shared[offered.whose], np.ones(len(sharing)))
    return pd.concat(tables).assign(connects=connects), own


def _priced(ways: Ways, links: pd.DataFrame) -> pd.DataFrame:
    """The links that may be built, with their lengths and costs."""
    town, lines = ways.town, links["geometry"].to_numpy()
    length, is_drop = town.ground.lengths(lines), (links["kind"] == "drop").to_numpy()
    links["length_m"] = np.where(is_drop & (length < SAME_PLACE), 0, length)
    closed = is_drop & (length > ways.options.max_drop + SAME_PLACE)
    if len(avoid := town.obstacles.barriers["avoid"]):
        closed |= avoided(lines, avoid) & ~links["kind"].isin(["existing", "duct"]).to_numpy()
    links = links[~closed].reset_index(drop=True)
    town.costs.add_extras(links)
    return links
