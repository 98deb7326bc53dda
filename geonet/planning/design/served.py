"""What the customers who are served already draw from the sites that exist."""

import logging

import numpy as np
from scipy.spatial import KDTree

from geonet.arrays import Ints
from geonet.network.build import Network
from geonet.planning.inputs.customers import Customers
from geonet.planning.inputs.sites import Offer
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.model.simultaneity import Curves, flows_on

log = logging.getLogger("geonet")


def placed(customers: Customers) -> Ints:
    return np.flatnonzero(customers.having("already_served") & ~np.isnan(customers.xy[:, 0]))


def with_served_loads(offer: Offer, customers: Customers, curves: Curves) -> Offer:
    """Each draws from the nearest site that exists, which then has a ladder of its own."""
    exists = np.array([ladder[0].name == "existing" for ladder in offer.ladders])[offer.ladder]
    rows, served = np.flatnonzero(exists & ~np.isnan(offer.places.xy[:, 0])), placed(customers)
    if not len(rows) or not len(served):
        return offer
    metres, nearest = KDTree(offer.places.xy[rows]).query(customers.xy[served])
    apart = Graph.of(len(rows), rows[:0], rows[:0], 0.0 * rows[:0])
    paths = shortest_paths(apart.adjacency(), apart.cost, np.arange(len(rows)))
    load = flows_on(paths, customers.demands(served, nearest), curves).load
    log.info(
        f"{len(served):,} customer(s) who are served already are taken to draw from the nearest "
        f"site that exists, at most {metres.max():,.0f} m away."
    )
    like, ladder = np.append(np.arange(len(offer.ladders)), offer.ladder[rows]), offer.ladder.copy()
    ladder[rows] = len(offer.ladders) + np.arange(len(rows))
    rates = offer.rates.iloc[like].assign(served_load=np.pad(load, (len(offer.ladders), 0)))
    return offer._replace(ladder=ladder, ladders=[offer.ladders[at] for at in like], rates=rates)


def warn_of_uncounted(network: Network, customers: Customers, offer: Offer | None) -> None:
    limited = (network.source_capacity < np.inf).any()
    if "capacity" in network.links:
        limited |= (network.links["capacity"].astype(float) < np.inf).any()
    lost = np.setdiff1d(
        np.flatnonzero(customers.having("already_served")), placed(customers)[network.attached]
    )
    if limited and len(lost):
        where = "no source or plant" if offer and "served_load" in offer.rates else "nothing"
        log.warning(
            f"{len(lost):,} customer(s) who are served already are beyond --max-drop from supply, so "
            f"their demand of {customers.table['demand'].iloc[lost].sum():,.6g} is taken off the "
            f"capacity of {where}. If it does supply them, raise --max-drop or lower --capacity."
        )
