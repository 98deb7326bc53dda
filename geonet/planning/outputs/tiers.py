"""The two tiers of a plan with sites: what each carries, and the layers of the sites themselves."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats, Ints, Mask, none_unless
from geonet.network.build import Network
from geonet.network.costs import EXTRA
from geonet.plan.schema import LAYERS
from geonet.planning.outputs.catalogue import Catalogue
from geonet.solvers.core.graph import Paths, subtree_maxima, subtree_sums


class Tiers(NamedTuple):
    sites: pd.DataFrame  # In order of `site_id`: node, size, capacity, size_cost, load, strands.
    site_of: Ints  # For each link of the network, or 0.
    feeds: Mask
    feeder: Catalogue | None
    equipment: pd.DataFrame | None

    @property
    def nodes(self) -> Ints:
        return self.sites["node"].to_numpy(int)


def fit_feeder(links: pd.DataFrame, paths: Paths, tiers: Tiers) -> None:
    """`paths` run from supply."""
    feeds, fed, load = links["feeder"].to_numpy(), paths.edge >= 0, np.zeros(len(links))
    if tiers.feeder:
        strands = np.bincount(tiers.nodes, tiers.sites["strands"].to_numpy(float), len(fed))
        load[paths.edge[fed]] = subtree_sums(paths, strands)[fed]
        fitted = tiers.feeder.fitted(load, load, links["length_m"].to_numpy())
        links["feeder_load"] = np.where(feeds, load, np.nan)
        links["feeder_size"] = none_unless(feeds, fitted["size"])
        links["feeder_runs"] = fitted["runs"].astype("Int64").where(feeds)
        links["feeder_cost"] = links[f"{EXTRA}feeder"] = feeds * fitted["size cost"]
        links["cost"] += links["feeder_cost"]


def site_layers(
    network: Network, tiers: Tiers, node_id: Ints, areas: Paths, on: Ints, homes: Ints, xy: Floats
) -> dict[str, pd.DataFrame]:
    """`areas` run from the sites, to customers `on` these nodes, with so many `homes`."""
    nodes, crs, n = tiers.nodes, network.ground.crs, len(xy)
    ids = np.arange(1, len(nodes) + 1)
    sites = tiers.sites.assign(
        site_id=ids,
        node_id=node_id[nodes],
        capacity=tiers.sites["capacity"].astype(float).replace(np.inf, np.nan),
        customers=subtree_sums(areas, np.bincount(on, minlength=n))[nodes].astype(int),
        homes=subtree_sums(areas, np.bincount(on, homes, n))[nodes].astype(int),
        longest_path_m=subtree_maxima(areas, areas.distance)[nodes],
        cost=tiers.sites["size_cost"].astype(float),
    )
    if "load_cost" in sites:
        sites["cost"] += sites["load_cost"] * sites["load"]
    layers = {}
    if (parts := tiers.equipment) is not None:
        sites["equipment_cost"] = np.bincount(parts["site_id"], parts["cost"], len(ids) + 1)[
            1:
        ].astype(float)
        sites["cost"] += sites["equipment_cost"]
        places = shapely.points(xy[parts["node"].to_numpy()])
        layers["equipment"] = gpd.GeoDataFrame(parts.drop(columns="node"), geometry=places, crs=crs)
    sites = sites[[name for name in LAYERS["sites"].names() if name in sites]]
    return {"sites": gpd.GeoDataFrame(sites, geometry=shapely.points(xy[nodes]), crs=crs)} | layers
