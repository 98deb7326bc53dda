"""The third step: the drops that each building could have."""

from dataclasses import dataclass

import numpy as np
import shapely

from geonet.adapters.shapes import middles_of
from geonet.arrays import Geometries, Ints, Mask
from geonet.network.mesh import Mesh, straight_lines
from geonet.network.noding import ROUNDING
from geonet.network.offstreet.finder import DropLines, Finder
from geonet.network.offstreet.scene import Starts
from geonet.network.offstreet.sight import CLEAR
from geonet.network.reasons import Hindrances, Reasons, why_no_drop
from geonet.network.supply import SuppliedWays
from geonet.network.town import Addresses
from geonet.network.ways import Ways
from geonet.solvers.core.graph import Graph, mask_of

SCALE_ERROR = 0.003  # The projection's scale may be off by this. True lengths decide later.
LONGEST_WAY_ROUND = 200.0  # Metres beyond --max-drop. With none within it, there is no other way.


@dataclass(frozen=True)
class Offered:
    """A *premises* is a building, or a point outside any, with all the addresses at it."""

    supplied: SuppliedWays
    premises_of: Ints  # For each address.
    premises: Starts
    reasons: Reasons  # For each premises, should supply not get to it.
    whose: Ints  # Each drop's premises,
    taps: Ints  # its first vertex,
    lines: Geometries
    obstacle: np.ndarray  # and what it passes through for want of another way, in words.


def offer_drops(supplied: SuppliedWays, addresses: Addresses) -> Offered:
    """Offer each premises the best drops from the streets, and the best from a duct and from plant."""
    ways = supplied.ways
    premises_of, starts = _premises(ways, addresses)
    if not len(starts.xy):
        nothing = np.empty(0, object)
        return Offered(
            supplied,
            premises_of,
            starts,
            Reasons.none(),
            premises_of,
            premises_of,
            nothing,
            nothing,
        )
    live = _live_segments(supplied)
    found, stopped = _clear_drops(ways, live, starts)
    served, cabinet = _from_cabinets(supplied, starts, found)
    without = np.setdiff1d(np.arange(len(starts.xy)), np.append(found.start, served.start))
    forced, obstacle = _last_resorts(ways, live, starts, without, stopped)
    found = DropLines.joined(found, forced)
    reasons = why_no_drop(
        ways,
        live,
        starts,
        np.setdiff1d(without, forced.start),
        stopped,
        np.minimum(found.shortest(len(starts.xy)), served.shortest(len(starts.xy))),
    )
    taps = np.append(cabinet, ways.mesh.cut(found.spots)[0])
    whose, lines = np.append(served.start, found.start), np.append(served.lines, found.lines)
    obstacle = np.append(np.full(len(whose) - len(obstacle), "", object), obstacle)
    return Offered(supplied, premises_of, starts, reasons, whose, taps, lines, obstacle)


def _premises(ways: Ways, addresses: Addresses) -> tuple[Ints, Starts]:
    xy, building = addresses
    place = np.where(building[:, None] < 0, np.round(xy, 2), 0) @ [1, 1j]
    key = np.where(building < 0, -1 - np.unique(place, return_inverse=True)[1], building)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))
    first = np.sort(first)
    centre, walled = xy[first], building[first]
    footprints = ways.town.obstacles.buildings[walled[walled >= 0]]
    centre[walled >= 0] = shapely.get_coordinates(middles_of(footprints))
    return rank[group], Starts.of(centre, walled, -1, ways.options.max_drop * (1 + SCALE_ERROR))


def _clear_drops(ways: Ways, live: Mask, starts: Starts) -> tuple[DropLines, Hindrances]:
    found, stopped = DropLines.nothing(), Hindrances.none(len(starts.xy))
    for kind, count in (("trench", ways.options.drop_candidates), ("duct", 1), ("existing", 1)):
        among = live & ways.on_ground(kind)
        if among.any():
            more, taps = ways.finder(among).best(starts, count)
            found = DropLines.joined(
                found, more.only(_no_needless_bend(more, found, len(starts.xy)))
            )
            nearer = taps.hindered < stopped.straight
            stopped.straight[nearer], stopped.owner[nearer] = (
                taps.hindered[nearer],
                taps.obstacle[nearer],
            )
            stopped.barriers[:] |= taps.barriers
    return DropLines.joined(found, _from_abutments(ways, live, starts, found)), stopped


def _from_abutments(ways: Ways, live: Mask, starts: Starts, found: DropLines) -> DropLines:
    """A bridge that leads on to nothing has landed, and can feed what stands at that end."""
    mesh, without = (
        ways.mesh,
        np.flatnonzero(found.shortest(len(starts.xy)) > ways.options.max_drop),
    )
    bridges = live & ways.features["bridge"].to_numpy(bool)[mesh.feature]
    if not len(without) or not bridges.any():
        return DropLines.nothing()
    more = ways.finder(bridges).best(starts.only(without), 1)[0].among(without)
    end = np.where(more.along < 0.5, mesh.a[more.segment], mesh.b[more.segment])
    at_the_end = np.hypot(*(mesh.place(more.spots) - mesh.xy[end]).T) <= ROUNDING
    return more.only(at_the_end & (mesh.degree()[end] == 1))


def _no_needless_bend(more: DropLines, found: DropLines, starts: int) -> Mask:
    straight = shapely.get_num_coordinates(more.lines) == 2
    return straight | (more.length < found.shortest(starts)[more.start])


def _from_cabinets(
    supplied: SuppliedWays, starts: Starts, found: DropLines
) -> tuple[DropLines, Ints]:
    """A point of plant counts as one of the nearest streets, where it is as near as they."""
    ways, cabinets, count = supplied.ways, supplied.cabinets, len(starts.xy)
    if not len(cabinets):
        return DropLines.nothing(), cabinets
    obstacles, points = ways.town.obstacles, Mesh(ways.mesh.xy, cabinets, cabinets, cabinets)
    everything = np.ones(len(cabinets), np.bool_)
    served, _ = Finder(obstacles.scene, obstacles.priced, points, everything).best(starts, 1)
    nearer = np.bincount(found.start, found.length < served.shortest(count)[found.start], count)
    wanted = nearer[served.start] < ways.options.drop_candidates
    served = served.only(wanted & _no_needless_bend(served, found, count))
    return served, cabinets[served.segment]


def _last_resorts(
    ways: Ways, live: Mask, starts: Starts, without: Ints, stopped: Hindrances
) -> tuple[DropLines, np.ndarray]:
    """One drop through another building, for each premises that has no way round at all.

    A way round that is only too long is noted in `stopped`.
    """
    stuck = without[stopped.owner[without] != CLEAR]
    if not len(stuck):
        return DropLines.nothing(), np.empty(0, object)
    finder = ways.finder(live & ways.on_ground("trench", "duct", "existing"))
    forced = finder.least_bad(starts.only(stuck)).among(stuck)
    passed = ways.town.obstacles.passed_through(forced.lines, np.full(len(forced.start), -1))
    obstacle = np.array(passed, object)
    doubtful = forced.start[np.array(["building" in words for words in passed], np.bool_)]
    further = starts._replace(reach=starts.reach + LONGEST_WAY_ROUND).only(doubtful)
    round_about = finder.way_round(further, starts.reach[doubtful]).among(doubtful)
    stopped.way_round[round_about.start] = round_about.length
    kept = ~np.isin(forced.start, round_about.start)
    return forced.only(kept), obstacle[kept]


def avoided(lines: Geometries, avoid: Geometries) -> Mask:
    return mask_of(len(lines), shapely.STRtree(lines).query(avoid, "intersects")[1])


def _live_segments(supplied: SuppliedWays) -> Mask:
    """The segments that supply could reach, at least in part. The rest are reported."""
    ways, leads = supplied.ways, supplied.leads
    mesh, avoid = ways.mesh, ways.town.obstacles.barriers["avoid"]
    graph = mesh.graph()
    if len(avoid):
        lines = straight_lines(mesh.xy[mesh.a], mesh.xy[mesh.b])
        graph = graph.only(ways.segments_of("existing") | ~avoided(lines, avoid))
    piece = graph.plus(Graph.of(graph.n, leads.start, leads.end, 0 * leads.start)).components()
    live = mask_of(graph.n, piece[supplied.starts()])[piece]
    reached = live[mesh.a] | live[mesh.b]
    whole = mesh.graph().only(~reached)
    _, first, group = np.unique(
        whole.components()[whole.tail], return_index=True, return_inverse=True
    )
    messages = [
        f"No supply reaches these {length:,.0f} m of street."
        for length in np.bincount(group, whole.cost)
    ]
    ways.problems.add_each("unsupplied_streets", messages, mesh.xy[whole.tail[first]])
    return reached
