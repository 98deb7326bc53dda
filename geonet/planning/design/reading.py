"""From the files to the network, with the customers who could be on it."""

import logging
from typing import NamedTuple

import numpy as np

from geonet.adapters.heights import Heights
from geonet.arrays import Ints, Mask
from geonet.errors import InputError
from geonet.network.build import Network, build_network
from geonet.network.ground import Ground
from geonet.network.places import Places
from geonet.network.problems import Problems
from geonet.network.town import Addresses, Town
from geonet.planning.design.served import placed, warn_of_uncounted, with_served_loads
from geonet.planning.design.take_up import discount_drops
from geonet.planning.inputs.customers import Customers, customer_layer, read_customers
from geonet.planning.inputs.exclusions import no_building
from geonet.planning.inputs.layers import Inputs, check_near
from geonet.planning.inputs.sites import Offer, read_sites
from geonet.planning.inputs.town import read_plant, read_streets, read_town
from geonet.settings.config import Settings
from geonet.solvers.model.simultaneity import Curves

log = logging.getLogger("geonet")


class CustomerRows(NamedTuple):
    """The customers' rows that are offered a drop, and those that are on the plant already."""

    offered: Ints
    served: Ints


class Survey(NamedTuple):
    town: Town
    customers: Customers
    building: Ints  # Of the town, that each customer is, or -1.
    sites: Offer | None


def read(settings: Settings, inputs: Inputs, among: Mask | None, curves: Curves) -> Survey:
    streets, whole = read_streets(settings, inputs), customer_layer(settings, inputs)
    plant = read_plant(settings.supply, inputs)
    layer = whole if among is None else whole.only(among)
    ground = Ground.under(streets, [layer, *plant])
    customers = read_customers(layer, ground, settings, inputs.problems)
    footprints = customers.footprints
    if among is not None:  # The next area's buildings are in the way too.
        footprints = np.append(footprints, ground.shapes_of(whole)[~among & ~no_building(whole)])
    town, building = read_town(settings, inputs, ground, streets, plant, footprints)
    if not np.isnan(customers.xy).all():
        check_near(layer, [streets, *plant], ground)
    if town.heights:
        check_heights(town, town.heights, customers, inputs.problems)
    sites = read_sites(settings, inputs, ground, streets)
    sites = sites and with_served_loads(sites, customers, curves)
    return Survey(town, customers, building[: len(layer)], sites)


def check_heights(town: Town, heights: Heights, customers: Customers, problems: Problems) -> None:
    """A height that is guessed may do for a street, but not for a source or a customer."""
    ground, rows = town.ground, np.flatnonzero(customers.open)
    xy = np.vstack([town.sources, customers.xy[rows]])
    height, covered = heights.at(xy, ground.crs)
    lost, sources = np.flatnonzero(np.isnan(height)), len(town.sources)
    places = [
        f"{lon:.5f},{lat:.5f} is {'in a void of' if inside else 'off'} {heights.name}"
        for (lon, lat), inside in zip(ground.degrees(xy[lost]), covered[lost], strict=True)
    ]
    if len(lost) and (lost[0] < sources or len(lost) == len(rows)):
        who = "The source" if lost[0] < sources else "No customer has a height. The first"
        raise InputError(
            f"{who} at {places[0]}. Give --dem heights that cover it, and check their CRS."
        )
    if len(lost):
        rows = rows[lost - sources]
        customers.decide(rows, "invalid", [f"It has no height: {place}." for place in places])
        names = "Customer " + customers.table["customer_id"].iloc[rows].astype(str)
        messages = names + " at " + np.array(places, object) + "."
        problems.add_each("no_height", messages, xy[lost])
        log.warning(
            f"{len(lost):,} customer(s) have no height, and are left out. {messages.iloc[0]}"
        )


def build(survey: Survey, settings: Settings, problems: Problems) -> tuple[Network, CustomerRows]:
    town, customers, building, sites = survey
    offered, xy = np.flatnonzero(customers.open), customers.xy
    served = offered[:0] if town.apart else placed(customers)  # A model has its own.
    points = offered[building[offered] < 0]
    building[points] = town.obstacles.building_at(xy[points])
    addresses = Addresses(xy[offered], building[offered])
    places = sites.places if sites else Places.none()
    network = build_network(
        town, settings.routes, problems, addresses, customers.outlines(served), places
    )
    warn_of_uncounted(network, customers, sites)
    if settings.costs.drops_on_take_up:
        discount_drops(network, customers.take_up[offered], customers.homes[offered])
    return network, CustomerRows(offered, served[network.attached])
