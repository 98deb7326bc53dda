"""Leads: where new routes can leave supply, and enter or leave ducts."""

import logging
from typing import NamedTuple

import numpy as np
import shapely

from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.network import contacts
from geonet.network.mesh import SAME_PLACE, least_of_each
from geonet.network.obstacles import CROSSING_OF
from geonet.network.offstreet.finder import DropLines
from geonet.network.offstreet.scene import Starts
from geonet.network.offstreet.sight import CLEAR, obstacles_between
from geonet.network.ways import Ways
from geonet.solvers.core.graph import mask_of, reals

log = logging.getLogger("geonet")

BESIDE = 25.0  # Metres within which a duct is beside a street, or a source beside plant.
STREETS_BESIDE = 12  # The most that a point of plant gets a lead to.
SCRAP = 0.05  # A piece of street is a scrap if it is this much shorter than another one nearby.
ROUND_ABOUT = 200.0  # Metres by which a lead that must be found may exceed the straight way.


class Leads(NamedTuple):
    """Pairs of vertices. Two in the same place are to become one."""

    start: Ints
    end: Ints
    lines: Geometries  # None for a straight one.
    obstacle: np.ndarray  # What one that had no other way passes through, in words.

    @classmethod
    def straight(cls, start: Ints, end: Ints) -> "Leads":
        return cls(start, end, np.full(len(start), None), np.full(len(start), "", object))

    @classmethod
    def joined(cls, *parts: "Leads") -> "Leads":
        parts += (cls.straight(*np.empty((2, 0), int)),)
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, chosen: Ints | Mask) -> "Leads":
        return Leads(*(values[chosen] for values in self))


def find_leads(ways: Ways, sources: Ints, cabinets: Ints) -> Leads:
    """A source has a lead to its nearest street, and a point or corner of plant to each beside it."""
    points, reach = np.append(sources, cabinets), ways.options.max_drop
    on_plant = np.unique(ways.vertices_of("existing"))
    cabinets = np.append(cabinets, on_plant[_on_stations(ways, on_plant)])
    nearest = _come_what_may(ways, points)
    leads = [
        nearest,
        _past_scraps(ways, nearest.only(np.isin(nearest.start, sources))),
        _clear_from(ways, cabinets, ways.on_ground("trench"), reach, STREETS_BESIDE),
        _clear_from(ways, points, ways.segments_of("duct"), reach, 1),
    ]
    for one, other, within in (
        ("existing", "trench", reach),
        ("existing", "duct", BESIDE),
        ("duct", "trench", BESIDE),
    ):
        these, those = ways.segments_of(one), ways.on_ground(other)
        to_streets = (one, other) == ("existing", "trench")
        start, end = contacts.between_lines(ways.mesh, these, those, within, to_streets)
        clear = _are_clear(ways, start, end)
        leads.append(Leads.straight(start[clear], end[clear]))
        stopped_ends = np.unique(start[~clear & (ways.mesh.degree()[start] == 1)])
        leads.append(_clear_from(ways, stopped_ends, ways.on_ground(other), within, 1))
        if to_streets:
            leads.append(_for_pieces_without(ways, Leads.joined(*leads), start, end))
    every = Leads.joined(*leads)
    # A calculated plant hangs together by itself, so one way to the streets is enough.
    near = ways.mesh.distance(every.start, every.end) <= max(reach, BESIDE)
    return every.only(near) if ways.town.apart and near.any() else every


def leads_from_sites(ways: Ways, sites: Ints) -> Leads:
    """One each, so that no route runs through a site."""
    ways.supply_points = np.append(ways.supply_points, sites)
    return _clear_from(ways, sites, ways.on_ground("trench"), ways.options.max_drop, 1)


def leads_at_nodes(ways: Ways, taps: Ints) -> Leads:
    """Let a route leave plant or a duct opposite any junction or tap."""
    mesh, on_street = ways.mesh, ways.on_ground("trench")
    nodes = np.flatnonzero(
        mask_of(len(mesh.xy), np.append(mesh.a[on_street], mesh.b[on_street]))
        & ((mesh.degree() != 2) | mask_of(len(mesh.xy), taps))
    )
    leads = []
    for kind, reach in (("existing", ways.options.max_drop), ("duct", BESIDE)):
        node, spot = contacts.from_vertices(mesh, nodes, ways.segments_of(kind), reach)
        leads.append(Leads.straight(spot, node).only(_are_clear(ways, spot, node)))
    return Leads.joined(*leads)


def leads_from_ends(ways: Ways) -> Leads:
    """Let a route start at either end of each line of plant, which then needs no cut."""
    ends = np.intersect1d(ways.mesh.line_ends(), ways.vertices_of("existing"))
    return _clear_from(ways, ends, ways.on_ground("trench"), ways.options.max_drop, 1)


def _on_stations(ways: Ways, vertices: Ints) -> Mask:
    if not len(ways.stations):
        return np.zeros(len(vertices), np.bool_)
    walls, points = shapely.boundary(ways.stations), shapely.points(ways.mesh.xy[vertices])
    return mask_of(len(vertices), shapely.STRtree(points).query(walls, "dwithin", SAME_PLACE)[1])


def _starts(ways: Ways, vertices: Ints, reach: float | Floats) -> Starts:
    """Supply that stands in a building may leave that building."""
    xy = ways.mesh.xy[vertices]
    housed = np.isin(vertices, ways.supply_points) | _on_stations(ways, vertices)
    within = np.full(len(xy), -1)
    within[housed] = ways.town.obstacles.building_at(xy[housed])
    return Starts.of(xy, -1, within, reach)


def _are_clear(ways: Ways, start: Ints, end: Ints) -> Mask:
    if not len(start):
        return np.zeros(0, np.bool_)
    obstacles = ways.town.obstacles
    scene = obstacles.scene.letting_through(obstacles.priced)
    return obstacles_between(scene, _starts(ways, start, 0), reals(ways.mesh.xy[end])) == CLEAR


def _as_leads(ways: Ways, vertices: Ints, found: DropLines) -> Leads:
    leads = Leads.straight(vertices[found.start], ways.mesh.cut(found.spots)[0])
    bent = shapely.get_num_coordinates(found.lines) > 2
    leads.lines[bent] = shapely.reverse(found.lines[bent])
    return leads


def _clear_from(ways: Ways, vertices: Ints, among: Mask, reach: float, count: int) -> Leads:
    if not len(vertices) or not among.any():
        return Leads.joined()
    found, _ = ways.finder(among).best(_starts(ways, vertices, reach), count)
    return _as_leads(ways, vertices, found)


def _come_what_may(ways: Ways, vertices: Ints) -> Leads:
    """The best lead from each vertex to a street, however far that is and whatever stands between."""
    mesh, streets, obstacles = ways.mesh, ways.on_ground("trench"), ways.town.obstacles
    streets = streets if streets.any() else ways.segments_of("trench")
    if not len(vertices):
        return Leads.joined()
    nearest = mesh.place(mesh.nearest(mesh.xy[vertices], streets)[1])
    starts = _starts(ways, vertices, np.hypot(*(nearest - mesh.xy[vertices]).T) + ROUND_ABOUT)
    finder = ways.finder(streets)
    found, _ = finder.best(starts, 1)
    clear = len(found.start)
    # Without any lead there is no plan at all, so as a last resort one crosses a barrier.
    for through in ((), tuple(CROSSING_OF)):
        stuck = np.flatnonzero(~mask_of(len(vertices), found.start))
        found = DropLines.joined(found, finder.least_bad(starts.only(stuck), through).among(stuck))
    leads = _as_leads(ways, vertices, found)
    leads.obstacle[clear:] = obstacles.passed_through(
        found.lines[clear:], starts.within[found.start[clear:]]
    )
    shut_in = np.delete(starts.xy, found.start, axis=0)
    if len(shut_in):
        message = "An area to avoid lies between this supply and every street. Move one of them."
        ways.problems.add_each("supply_shut_in", message, shut_in)
        log.warning(f"{len(shut_in):,} place(s) of supply have no lead. {message}")
    return leads


def _past_scraps(ways: Ways, nearest: Leads) -> Leads:
    """A source whose nearest street is a loose scrap gets a lead to the main network too."""
    mesh, streets = ways.mesh, ways.on_ground("trench")
    graph = mesh.graph()
    piece = graph.components()
    size = np.bincount(piece[mesh.a], graph.cost * streets, graph.n)
    off_street = mesh.distance(nearest.start, nearest.end) > 0.5
    stuck = np.unique(nearest.start[off_street & (size[piece[nearest.end]] < SCRAP * size.max())])
    main = streets & (piece[mesh.a] == size.argmax())
    leads = _clear_from(ways, stuck, main, ways.options.max_drop, 1)
    message = "The nearest street is a loose scrap, so a lead to the main network is allowed too."
    ways.problems.add_each("second_lead", message, mesh.xy[np.unique(leads.start)])
    return leads


def _for_pieces_without(ways: Ways, leads: Leads, start: Ints, end: Ints) -> Leads:
    """A piece of plant all of whose straight leads are stopped gets one from its nearest place."""
    piece = ways.mesh.graph().components()
    wanting = np.flatnonzero(~np.isin(piece[start], piece[leads.start]))
    gap = np.maximum(ways.mesh.distance(start[wanting], end[wanting]), SAME_PLACE)
    return _come_what_may(ways, start[wanting[least_of_each(piece[start[wanting]], gap)]])
