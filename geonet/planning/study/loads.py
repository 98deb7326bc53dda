"""Customers as a model's loads, and the share of them that comes at once."""

import logging
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel, table_of
from geonet.arrays import Ints
from geonet.network.ground import Ground
from geonet.network.problems import Problems
from geonet.planning.inputs.customers import Customers
from geonet.planning.inputs.existing import leave_out, too_far
from geonet.planning.inputs.layers import check_near
from geonet.planning.inputs.plant.attributes import Attributes
from geonet.planning.inputs.plant.figures import thousands_in
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.outputs.flow import carry
from geonet.settings.config import Settings
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.model.simultaneity import Demands

log = logging.getLogger("geonet")


def with_customers(
    model: NetworkModel, customers: Customers, settings: Settings, problems: Problems
) -> NetworkModel:
    loads, rows = customer_loads(model, customers, settings), np.flatnonzero(customers.open)
    node = nodes_of(model, customers, rows, settings)
    leave_out(customers, rows[node < 0], too_far(settings.routes.max_drop), problems)
    return with_loads(model, loads, rows, node)


def with_loads(model: NetworkModel, loads: pd.DataFrame, rows: Ints, node: Ints) -> NetworkModel:
    """Those of the customers' `loads` that belong to `rows`, each at its `node` unless that is -1."""
    at = pd.Series(node, rows).reindex(loads["customer"], fill_value=-1).to_numpy()
    return replace(model, loads=table_of("loads", model.loads, loads.assign(node=at)[at >= 0]))


def customer_loads(model: NetworkModel, customers: Customers, settings: Settings) -> pd.DataFrame:
    """What each draws and feeds in, as yet at no node. One that only feeds in is a customer too."""
    layer, options, table = customers.layer, settings.customers, customers.table
    generation = np.zeros(len(layer))
    if options.generation is not None:
        generation = np.nan_to_num(layer.numbers(options.generation, "--generation"))
        generation *= thousands_in(options.generation)
        needless = table["reason"].str.startswith("Its demand is zero").to_numpy(bool)
        customers.decide(needless & (generation > 0), "")
        customers.excluded = customers.excluded & ~customers.open
    if "demand" not in settings.given and not customers.estimated:
        log.warning("There is no --demand, so each customer draws 1. Give it a number or a field.")
    if model.utility == "power":
        table["demand"] *= thousands_in(options.demand)
    cosine = model.figures.get("power_factor", 1.0)
    demand = table["demand"].fillna(0).to_numpy(float)
    classes = (
        table["load_class"].fillna("")
        if options.load_class
        else Attributes(layer, settings.tables.plant_fields).labels("load_class")
    )
    own = pd.DataFrame(
        {
            "model_id": table["customer_id"].astype(str).to_numpy(object),
            "customer": np.arange(len(layer)),
            "load_class": np.asarray(classes, object),
        }
    )
    drawing = own.assign(
        active=demand * cosine, reactive=demand * np.sqrt(1 - cosine**2), homes=customers.homes
    )
    giving = own.assign(role="generation", active=-generation)[generation > 0]
    return table_of("loads", drawing, giving)


def nodes_of(model: NetworkModel, customers: Customers, rows: Ints, settings: Settings) -> Ints:
    """The one that each names, or the nearer end of the nearest live link, or else -1."""
    attributes = Attributes(customers.layer, settings.tables.plant_fields)
    reach = settings.routes.max_drop
    live = np.flatnonzero(~model.links["open"] & ~model.is_transformer)
    lines = model.links["geometry"].to_numpy()[live]
    if len(rows):
        plant = Layer(gpd.GeoDataFrame(geometry=lines, crs=model.crs), model.name)
        check_near(customers.layer, [plant], Ground(model.crs))
    ids = model.nodes["model_id"].drop_duplicates(keep=False)
    has_ids = model.figures.get("node_ids", True)
    named = pd.Series(ids.index, ids).reindex(
        attributes.labels("node")[rows] if has_ids else [""] * len(rows)
    )
    node = named.fillna(-1).to_numpy(int, copy=True)
    loose = np.flatnonzero(node < 0)
    points = shapely.points(customers.xy[rows[loose]])
    near, _ = shapely.STRtree(lines).query_nearest(
        customers.outlines(rows[loose]), max(reach, 0.01), all_matches=False
    )
    link = shapely.STRtree(lines).query_nearest(points[near], all_matches=False)[1]
    along = shapely.line_locate_point(lines[link], points[near], normalized=True)
    node[loose[near]] = np.where(along > 0.5, model.ends[1][live[link]], model.ends[0][live[link]])
    return node


def with_diversity(model: NetworkModel, catalogue: Catalogue) -> NetworkModel:
    """Where links part, a negative load gives back what their customers do not draw at once."""
    homes = model.loads[model.loads["homes"] > 0]
    if homes.empty or not (catalogue.simultaneity or catalogue.classes):
        return model
    earlier = (model.loads["role"] == "diversity") & (model.loads["model_id"] == "")
    model = replace(model, loads=model.loads[~earlier])
    n, links = len(model.nodes), model.links
    graph = Graph.of(n, *model.ends, (links["length_m"] + 1e-3).mask(links["open"], np.inf))
    paths = shortest_paths(graph.adjacency(), graph.cost, model.sources["node"])
    demand, at = np.hypot(homes["active"], homes["reactive"]).to_numpy(), homes["node"].to_numpy()
    demands = Demands(at, demand, homes["homes"].to_numpy(), catalogue.classes_of(homes))
    load = carry(paths, len(links), demands, catalogue.tariff)[1]
    fed = paths.previous >= 0
    saved = np.bincount(paths.previous[fed], load[fed], n) + np.bincount(at, demand, n) - load
    node = np.flatnonzero((saved > 1e-12) & (paths.distance < np.inf))
    shares = {key: -saved[node] * homes[key].sum() / demand.sum() for key in ("active", "reactive")}
    return replace(
        model, loads=table_of("loads", model.loads, {"node": node, "role": "diversity"} | shares)
    )


def evened(model: NetworkModel) -> NetworkModel:
    """Diversity lies on the usual paths. For switching, it is shared among an island's loads."""
    loads = model.loads
    is_load, is_diversity = ((loads["role"] == role).to_numpy() for role in ("load", "diversity"))
    island = model.pieces(~model.links["open"].to_numpy())[loads["node"]]
    drawn, saved = (
        np.bincount(island, loads["active"] * own)[island] for own in (is_load, is_diversity)
    )
    share = np.where(
        is_load, 1 + np.divide(saved, drawn, out=0 * saved, where=drawn > 0), ~is_diversity
    )
    return replace(
        model,
        loads=loads.assign(active=loads["active"] * share, reactive=loads["reactive"] * share),
    )
