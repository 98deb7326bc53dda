"""The streets that a design on calculated plant leaves unused, for `protect` and for locks."""

import geopandas as gpd
import numpy as np

from geonet.network.build import Network
from geonet.network.mesh import SAME_PLACE
from geonet.planning.design.on_plant.trial import PricedTree, dug_links
from geonet.planning.outputs.layout import link_layer, merge_runs, worth_keeping


def spare_streets(network: Network, trial: PricedTree) -> gpd.GeoDataFrame:
    """A node that is not the plan's gets a number beyond those that are."""
    links, done, n = network.links, trial.answer.done, len(network.xy)
    node = np.full(n, -1)
    for tier in trial.graft.tiers[::-1]:
        own = np.append(done.node, -1)[tier.node]
        node = np.where(own < 0, node, own)
    tail, head = links[["tail", "head"]].to_numpy(int).T
    spare = worth_keeping(network) & ~dug_links(trial) & (links["kind"] != "existing").to_numpy()
    spare &= ~(network.supply & (node < 0))[tail]  # Its main has no node there.
    touching = (links["length_m"] < SAME_PLACE).to_numpy()
    joined = np.flatnonzero(spare & touching & (node[head] < 0))[::-1]
    node[head[joined]] = node[tail[joined]]
    node_id = np.where(node < 0, len(done.model.nodes) + np.cumsum(node < 0), node + 1)
    links = merge_runs(links[spare & ~touching].assign(in_plan=False), node >= 0)
    links = links.drop(columns="capacity").reset_index(drop=True)
    return link_layer(links, node_id, network.ground.crs).drop(columns="link_id")
