"""The second step: join the sources to the plant, and find where leads could run."""

from dataclasses import dataclass

import numpy as np
import shapely

from geonet.arrays import Ints
from geonet.errors import InputError
from geonet.network.feeding import feed_lines, onto_plant, report_unfed
from geonet.network.leads import BESIDE, Leads, find_leads
from geonet.network.places import Places, join_candidates
from geonet.network.ways import Ways


@dataclass(frozen=True)
class SuppliedWays:
    ways: Ways
    sources: Ints
    cabinets: Ints  # The points of plant, and a point on the wall of each of its footprints.
    leads: Leads
    sites: Ints  # Each candidate's vertex, or -1.
    places: Places

    def live_vertices(self) -> Ints:
        return np.concatenate([self.sources, self.cabinets, self.ways.vertices_of("existing")])

    def starts(self) -> Ints:
        """Where routes can start: at supply or, without any, where sites may stand."""
        if len(live := self.live_vertices()):
            return live
        return (
            self.ways.vertices_of("trench") if self.places.anywhere else self.sites[self.sites >= 0]
        )


def connect_supply(ways: Ways, through_plant: bool, places: Places) -> SuppliedWays:
    """With `through_plant`, the sources are there to feed the plant, however far off they are."""
    mesh, options = ways.mesh, ways.options
    sources, cabinets = mesh.add_vertices(ways.town.sources), mesh.add_vertices(ways.cabinets)
    drawn = np.append(shapely.points(mesh.xy[np.append(sources, cabinets)]), ways.stations)
    if through_plant:
        _check_plant(ways, len(drawn))
    sources = onto_plant(ways, sources, np.inf if through_plant else BESIDE)
    loose = ways.wired_to < 0
    cabinets[~loose] = ways.wired_to[~loose]
    reach = options.max_drop if through_plant else options.snap
    cabinets[loose] = onto_plant(ways, cabinets[loose], reach)
    on_walls = shapely.get_coordinates(
        shapely.get_point(shapely.get_exterior_ring(ways.stations), 0)
    )
    stations = onto_plant(ways, mesh.add_vertices(on_walls), options.max_drop)
    points = ways.supply_points = np.concatenate([sources, cabinets, stations])
    by_place = np.concatenate([sources >= 0, loose, stations >= 0])
    feed_lines(ways, points[by_place], drawn[by_place])
    # Without a source, and with no point of plant on any of them, the lines are live throughout.
    fed = len(sources) or through_plant or np.isin(points, ways.vertices_of("existing")).any()
    if fed and not ways.town.apart:
        report_unfed(ways, points)
    has_streets = ways.segments_of("trench").any()
    leads = find_leads(ways, sources, cabinets) if has_streets else Leads.joined()
    sites, to_sites = join_candidates(ways, places.xy, points)
    leads = Leads.joined(leads, to_sites)
    return SuppliedWays(ways, sources, np.append(cabinets, stations), leads, sites, places)


def _check_plant(ways: Ways, points: int) -> None:
    if not ways.segments_of("existing").any():
        name = ways.town.plant[0].name
        raise InputError(f"{name} has no lines. Give --plant the pipes or cables.")
    if not points:
        raise InputError(
            "The plant needs a supply. Give --source LON,LAT, or its sources as another --plant."
        )
