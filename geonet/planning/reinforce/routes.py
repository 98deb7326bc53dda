"""New routes along the streets, and new sites, as candidates in a prospect."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Ints, Mask
from geonet.network.build import build_network
from geonet.network.obstacles import Obstacles
from geonet.network.places import Places
from geonet.network.problems import Problems
from geonet.network.town import Addresses
from geonet.planning.inputs.layers import Inputs
from geonet.planning.inputs.sites import Offer
from geonet.planning.inputs.town import read_streets
from geonet.planning.reinforce import new_sites
from geonet.planning.reinforce.grafting import Grafted, grafted, route_links, with_street_rates
from geonet.planning.reinforce.meeting import Mains, Meeting, town_around
from geonet.planning.reinforce.new_sites import Corridors
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.terms import WorkTerms
from geonet.settings.config import Settings
from geonet.solvers.core.graph import mask_of

log = logging.getLogger("geonet")


class StreetOffer(NamedTuple):
    """What the streets offer to the work on a model."""

    meeting: Meeting
    sites: Offer | None
    terms: WorkTerms
    head: float  # Of a new tank.

    @property
    def site_rows(self) -> Ints:
        """Those of the offer that have a lead, and are not locked as `forbid`."""
        if not self.sites:
            return np.empty(0, int)
        network = self.meeting.network
        return np.flatnonzero((network.sites >= 0) & ~self.sites.shuns(network.xy[network.sites]))

    def feeder_routes(self, model: NetworkModel) -> pd.DataFrame:
        network = self.meeting.network
        corridors = Corridors.along_streets(network, route_links(self.meeting))
        buses = new_sites.feeding_buses(model, self.meeting.mains)
        at = network.sites[self.site_rows]
        return new_sites.feeder_routes(corridors, at, model, buses, self.terms)

    def added_to(self, prospect: Prospect, drawn: Mask, stops: Ints, opened: Ints) -> Grafted:
        """Beside the network's links that are `drawn`, its nodes `stops` and the sites `opened`."""
        meeting, rows = self.meeting, self.site_rows
        network = meeting.network
        taps = mask_of(len(network.xy), np.concatenate([network.links["tail"][drawn], stops]))
        at, offered = network.sites[rows], route_links(meeting, taps)
        if "route" not in self.terms.measures:
            offered = new_sites.ways_to_plant(network, offered, at)
        own = grafted(prospect, meeting, drawn, offered, np.append(stops, at))
        if not self.sites:
            return own
        node, is_drawn = (
            own.node[at],
            np.isin(at, opened) | np.isin(rows, np.flatnonzero(self.sites.kept)),
        )
        if prospect.model.utility == "power":
            routes = self.feeder_routes(prospect.model)
            more = new_sites.with_fed_transformers(
                own.prospect, node, routes, self.sites, rows, is_drawn
            )
        else:
            more = new_sites.with_sources(own.prospect, node, self.sites, rows, is_drawn, self.head)
        return own._replace(prospect=more)


def with_routes(
    prospect: Prospect, terms: WorkTerms, settings: Settings, inputs: Inputs
) -> tuple[Prospect, Obstacles | None]:
    """Also returns what stands beside the streets, if there are any."""
    model, options, nothing = prospect.model, settings.streets, np.empty(0, object)
    mains, head = Mains.of(model, terms), new_sites.head_of_sites(terms, settings)
    sites = new_sites.sites_on_offer(model, mains, terms, settings, inputs)
    sites = sites and new_sites.thinned(sites, model, mains)
    if options.layer is None and not options.place and not options.bbox:
        if "route" in settings.work.measures:
            log.warning("The measure `route` has no effect without --streets.")
        return _off_streets(prospect, mains, sites, terms, settings, inputs.problems), None
    if not mains.nodes.any():
        log.warning(f"{model.name} has no live main at the voltage of the sizes, so no new route.")
        return prospect, None
    streets = read_streets(settings, inputs)
    town, _ = town_around(model, mains, terms, streets, nothing, settings, inputs)
    places = sites.places if sites else Places.none()
    network = build_network(
        town, settings.routes, inputs.problems, Addresses.none(), nothing, places
    )
    if sites:
        report_unusable(sites, network.sites < 0, "a street", inputs.problems)
    meeting, none = Meeting.of(network, model, mains).with_heights(model), np.empty(0, int)
    found = StreetOffer(meeting, sites, terms, head).added_to(
        with_street_rates(prospect, meeting), np.zeros(len(network.links), np.bool_), none, none
    )
    return found.prospect, network.obstacles


def _off_streets(
    prospect: Prospect,
    mains: Mains,
    sites: Offer | None,
    terms: WorkTerms,
    settings: Settings,
    problems: Problems,
) -> Prospect:
    """The cable to a transformer then follows the plant's own lines."""
    if not sites:
        return prospect
    model, reach = prospect.model, settings.routes.max_drop
    prospect, node = new_sites.with_leads(prospect, mains, sites.places.xy, reach, terms.rate)
    report_unusable(sites, node < 0, "a node of the mains", problems)
    rows = np.flatnonzero(node >= 0)
    node, drawn = node[rows], np.zeros(len(rows), np.bool_)
    if model.utility != "power":
        head = new_sites.head_of_sites(terms, settings)
        return new_sites.with_sources(prospect, node, sites, rows, drawn, head)
    buses = new_sites.feeding_buses(model, mains)
    routes = new_sites.feeder_routes(Corridors.along_plant(prospect), node, model, buses, terms)
    return new_sites.with_fed_transformers(prospect, node, routes, sites, rows, drawn)


def report_unusable(sites: Offer, lost: Mask, to_what: str, problems: Problems) -> None:
    named = np.flatnonzero(lost & np.not_equal(sites.labels, np.array(None)))
    messages = [
        f"The site {label} cannot be used: no lead of at most --max-drop joins it to {to_what}."
        for label in sites.labels[named]
    ]
    problems.add_each("unusable_site", messages, sites.places.xy[named])
    if messages:
        log.warning(f"{len(named):,} candidate site(s) are left out; see `problems`. {messages[0]}")
