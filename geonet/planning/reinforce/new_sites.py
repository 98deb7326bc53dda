"""Candidates for a new transformer or source, each with what it takes to feed it."""

import logging
from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel, table_of
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.network.build import Network
from geonet.network.ground import Ground
from geonet.network.places import Places
from geonet.planning.inputs.customers import Customers
from geonet.planning.inputs.layers import Inputs
from geonet.planning.inputs.sites import Offer, read_sites
from geonet.planning.reinforce.grafting import nearest_node, with_links, with_nodes
from geonet.planning.reinforce.meeting import AT_A_NODE, Mains
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.terms import LOW_VOLTAGE, WorkTerms
from geonet.settings.config import Settings
from geonet.solvers.core.graph import Graph, mask_of, shortest_paths

log = logging.getLogger("geonet")

SPACING = 150.0  # Metres between the places that `anywhere` offers, and from the sites there are.


def sites_on_offer(
    model: NetworkModel, mains: Mains, terms: WorkTerms, settings: Settings, inputs: Inputs
) -> Offer | None:
    """None unless they are given, and a new site is allowed and could be fed."""
    if settings.sites.layer is None:
        return None
    if "site" not in terms.measures:
        log.warning("--sites has no effect without the measure `site`.")
        return None
    if not mains.nodes.any() or (
        model.utility == "power" and not feeding_buses(model, mains).any()
    ):
        log.warning(f"{model.name} has no transformer whose supply a new one could share.")
        return None
    tables = replace(settings.tables, site_sizes=list(terms.site_sizes))
    nodes = Layer(gpd.GeoDataFrame(geometry=shapely.points(model.xy), crs=model.crs), model.name)
    return read_sites(replace(settings, tables=tables), inputs, Ground(model.crs), nodes)


def thinned(offer: Offer, model: NetworkModel, mains: Mains, more: Floats | None = None) -> Offer:
    """`anywhere` as a few places: junctions of the mains first, and then some of `more`."""
    if not offer.places.anywhere:
        return offer
    ends = np.concatenate([end[mains.links] for end in model.ends])
    degree, nodes = np.bincount(ends, minlength=len(mains.nodes)), np.flatnonzero(mains.nodes)
    nodes = np.append(mains.busbars, nodes[np.argsort(-degree[nodes], kind="stable")])
    xy = model.xy[nodes] if more is None else np.vstack([model.xy[nodes], more])
    free, taken = ~offer.shuns(xy), []
    near = KDTree(xy).query_ball_point(xy, SPACING / model.figures.get("drawing_scale", 1.0))
    for at, others in enumerate(near):
        if at < len(mains.busbars) or free[at]:
            free[others] = False
            taken += [at] * (at >= len(mains.busbars))
    return offer._replace(
        places=Places(np.vstack([offer.places.xy, xy[taken]])),
        labels=np.append(offer.labels, np.full(len(taken), None)),
        ladder=np.append(offer.ladder, np.zeros(len(taken), int)),
    )


def on_the_streets(customers: Customers, streets: Layer, ground: Ground) -> Floats:
    """The nearest place to each who is yet to be connected, the largest first."""
    rows = np.flatnonzero(customers.open)
    rows = rows[np.argsort(-customers.table["demand"].to_numpy(float)[rows], kind="stable")]
    lines, points = ground.shapes_of(streets), shapely.points(customers.xy[rows])
    own, near = shapely.STRtree(lines).query_nearest(points, all_matches=False)
    return shapely.get_coordinates(shapely.shortest_line(lines[near], points[own]))[::2]


def feeding_buses(model: NetworkModel, mains: Mains) -> Mask:
    """Those at the voltage from which the mains' transformers are fed."""
    (tail, head), volts = model.ends, model.nodes["volts"].to_numpy()
    above = pd.Series(volts[tail[model.is_transformer & (volts[head] == mains.volts)]])
    is_winding = model.nodes["model_id"].str.startswith("star ").to_numpy(bool)
    return (volts == above[above > LOW_VOLTAGE].mode().min()) & model.fed() & ~is_winding


class Corridors(NamedTuple):
    """Where the cable to a new transformer may run."""

    graph: Graph  # At the cost of digging.
    xy: Floats
    lines: Geometries
    length: Floats

    @classmethod
    def along_streets(cls, network: Network, usable: Mask) -> "Corridors":
        links = network.links[usable]
        own = links["geometry"].to_numpy(), links["length_m"].to_numpy()
        return cls(network.graph().only(usable), network.xy, *own)

    @classmethod
    def along_plant(cls, prospect: Prospect) -> "Corridors":
        model, length = prospect.model, np.nan_to_num(prospect.model.links["length_m"])
        graph = Graph.of(len(model.nodes), *model.ends, length * prospect.ground["rate"])
        return cls(graph, model.xy, model.links["geometry"].to_numpy(), length)


def feeder_routes(
    corridors: Corridors, to: Ints, model: NetworkModel, buses: Mask, terms: WorkTerms
) -> pd.DataFrame:
    """The cheapest from any of the `buses` to each of the corridors' nodes `to`, if there is one."""
    graph, xy, lines, length = corridors
    bus, nodes = np.flatnonzero(buses), np.unique(np.append(graph.tail, graph.head))
    if not len(nodes):
        return pd.DataFrame(columns=["tail", "length_m", "cost", "geometry"])
    apart, start = KDTree(xy[nodes]).query(model.xy[bus])
    start, apart = nodes[start], apart * model.figures.get("drawing_scale", 1.0)
    each, rate = terms.feeder_rate, terms.rate
    paths = shortest_paths(
        graph.adjacency(), graph.cost + each * length, start, apart * (rate + each)
    )
    rows = {}
    for site in np.flatnonzero(paths.distance[to] < np.inf):
        node, edges, points = to[site], [], [xy[to[[site]]]]
        while (edge := paths.edge[node]) >= 0:
            points.append(
                shapely.get_coordinates(lines[edge])[:: 1 - 2 * (graph.head[edge] == node)]
            )
            node = paths.previous[node]
            edges.append(edge)
        own = np.where(start == node, apart, np.inf).argmin()
        rows[site] = (
            bus[own],
            max(apart[own] + length[edges].sum(), AT_A_NODE),
            apart[own] * rate + graph.cost[edges].sum(),
            shapely.linestrings(np.vstack([*points, model.xy[bus[[own]]]])[::-1]),
        )
    return pd.DataFrame(rows.values(), list(rows), ["tail", "length_m", "cost", "geometry"])


def with_transformers(
    prospect: Prospect, high: Ints, low: Ints, is_open: Mask | bool, offer: Offer, rows: Ints
) -> Prospect:
    """Each is wound and tapped as the nearest between the same voltages. `rows` are the offer's."""
    model, volts = prospect.model, prospect.model.nodes["volts"].to_numpy()
    alike = model.links[model.is_transformer & np.isin(volts[model.ends[1]], volts[low])]
    links = {"tail": high, "head": low, "asset": "transformer", "length_m": 0.0, "open": is_open}
    if len(alike):
        nearest = KDTree(model.xy[alike["head"]]).query(model.xy[low])[1]
        links |= {key: alike[key].to_numpy()[nearest] for key in ("ratio", "shift")}
    return with_links(prospect, links, _of_sites(offer, rows) | {"most_runs": 1})


def _of_sites(offer: Offer, rows: Ints) -> dict[str, object]:
    ladders = pd.Series([tuple(own) for own in offer.ladders], dtype=object).to_numpy()
    labels = np.append(offer.labels, np.array([None]))[np.minimum(rows, len(offer.labels))]
    ladder = np.append(offer.ladder, 0)[np.minimum(rows, len(offer.ladder))]
    own = {"ladder": ladders[ladder], "candidate": labels}
    return own | {
        "kind": "lead",
        "in_job": False,
        "optional": ~np.isin(rows, np.flatnonzero(offer.kept)),
    }


def with_fed_transformers(
    prospect: Prospect, node: Ints, routes: pd.DataFrame, offer: Offer, rows: Ints, drawn: Mask
) -> Prospect:
    """One at each `node` that has one of the `routes`."""
    fed, model, bus = routes.index.to_numpy(int), prospect.model, routes["tail"].to_numpy(int)
    volts = model.nodes["volts"].to_numpy()[bus]
    prospect, high = with_nodes(prospect, model.xy[node[fed]], volts=volts)
    links = dict(routes.drop(columns="cost").reset_index(drop=True))
    ground = {"rate": (routes["cost"] / routes["length_m"]).to_numpy(float), "in_job": ~drawn[fed]}
    prospect = with_links(prospect, links | {"head": high, "open": ~drawn[fed]}, ground)
    return with_transformers(prospect, high, node[fed], ~drawn[fed], offer, rows[fed])


def with_sources(
    prospect: Prospect, node: Ints, offer: Offer, rows: Ints, drawn: Mask, head: float
) -> Prospect:
    """A tank or a plant for each `node`, behind a short pipe whose price includes the site's."""
    height = prospect.model.nodes["ground_m"].to_numpy()[node]
    prospect, own = with_nodes(prospect, prospect.model.xy[node], ground_m=height)
    model, is_water = prospect.model, prospect.model.utility == "water"
    sources = {"node": own, "work": "new", "asset": "reservoir" if is_water else "plant"}
    sources["level"] = height + head if is_water else model.sources["level"].max()
    model = replace(model, sources=table_of("sources", model.sources, sources))
    links = {"tail": own, "head": node, "length_m": AT_A_NODE, "open": ~drawn}
    return with_links(prospect._replace(model=model), links, _of_sites(offer, rows))


def head_of_sites(terms: WorkTerms, settings: Settings) -> float:
    """Above the ground, for a new tank."""
    given = settings.physics.head
    return given if isinstance(given, float) else getattr(terms.table, "usual_head", 0.0)


def with_leads(
    prospect: Prospect, mains: Mains, xy: Floats, reach: float, rate: float
) -> tuple[Prospect, Ints]:
    """Without streets: a node for each place, straight from the nearest of the mains' or -1."""
    node, model, placed = np.full(len(xy), -1), prospect.model, np.flatnonzero(~np.isnan(xy[:, 0]))
    metres, nearest = nearest_node(model, mains.nodes, xy[placed])
    node[placed], off = np.where(metres <= reach, nearest, -1), (metres > AT_A_NODE)
    off &= metres <= reach
    height = model.nodes["ground_m"].to_numpy()[nearest[off]]
    prospect, own = with_nodes(prospect, xy[placed[off]], volts=mains.volts, ground_m=height)
    node[placed[off]] = own
    links = {"tail": nearest[off], "head": own, "length_m": metres[off], "open": True}
    return with_links(prospect, links, {"kind": "lead", "rate": rate}), node


def ways_to_plant(network: Network, usable: Mask, sites: Ints) -> Mask:
    """Of the `usable` links, those on the cheapest way from each site to the plant."""
    graph = network.graph()
    cost = np.where(usable, graph.cost, np.inf)
    paths = shortest_paths(graph.adjacency(), cost, np.flatnonzero(network.supply))
    return mask_of(len(usable), paths.edges_to(sites))
