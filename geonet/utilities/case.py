"""The design case: a plan's trees as arrays, with the load that each link was sized for.

With simultaneity, a link carries less than the sum of those beyond it. A simulator must balance each
node, so the difference is fed in there, as its *diversity*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints, Mask
from geonet.settings.tables import Size
from geonet.solvers.core.graph import Adjacency, Paths, bucket, indices, reals, shortest_paths


@dataclass(frozen=True)
class NodeTree:
    """By node id, with the link into each."""

    links: pd.DataFrame
    paths: Paths

    @classmethod
    def of(cls, links: pd.DataFrame, roots: Ints, n: int, either_way: bool = False) -> "NodeTree":
        tail, head = (links[end].to_numpy(int) for end in ("from_node", "to_node"))
        row = np.arange(len(links))
        if either_way:
            tail, head, row = np.append(tail, head), np.append(head, tail), np.tile(row, 2)
        start, order = bucket(indices(tail), n)
        ways = Adjacency(start, indices(head[order]), indices(row[order]))
        return cls(links, shortest_paths(ways, reals(links["length_m"]), roots))

    @cached_property
    def fed(self) -> Ints:
        """The nodes that have a link into them."""
        return self.paths.order[self.paths.edge[self.paths.order] >= 0]

    @cached_property
    def roots(self) -> Ints:
        return np.sort(self.paths.order[self.paths.edge[self.paths.order] < 0])

    def by_node(self, values: object) -> Floats:
        """A figure of each link, at its far end."""
        return np.append(np.asarray(values, float), 0)[self.paths.edge]

    def by_link(self, values: Floats) -> pd.Series:
        return pd.Series(values[self.fed], self.links.index[self.paths.edge[self.fed]])

    def onward(self, values: Floats) -> Floats:
        """The sum over the links out of each node."""
        return np.bincount(self.paths.previous[self.fed], values[self.fed], len(values))


@dataclass(frozen=True)
class Case:
    layers: Mapping[str, pd.DataFrame]
    sizes: Sequence[Size]

    @cached_property
    def n(self) -> int:
        return int(np.max(self.layers["nodes"]["node_id"].to_numpy(int), initial=0)) + 1

    @cached_property
    def customers(self) -> pd.DataFrame:
        return self.layers["customers"].query("status == 'connected'")

    @cached_property
    def at(self) -> Ints:
        return self.customers["node_id"].to_numpy(int)

    @cached_property
    def sites(self) -> pd.DataFrame | None:
        return self.layers.get("sites")

    @cached_property
    def tree(self) -> NodeTree:
        """From the sites, or from where new work leaves supply."""
        links = self.layers["links"]
        links = links[links["size"].notna() & (links["kind"] != "backup")]
        roots = np.setdiff1d(np.append(links["from_node"], self.at), links["to_node"])
        return NodeTree.of(links, roots, self.n)

    @cached_property
    def feeder(self) -> NodeTree | None:
        """From where it leaves supply."""
        links, nodes = self.layers["links"], self.layers["nodes"]
        if self.sites is None or "feeder_load" not in links:
            return None
        own = links[links["feeder"].astype(bool) & (links["kind"] != "backup")]
        plant = links[links["kind"] == "existing"][["from_node", "to_node"]].to_numpy().ravel()
        live = np.append(nodes["node_id"][nodes["supply"].notna()], plant)
        ends = np.concatenate([own["from_node"], own["to_node"], self.sites["node_id"]])
        return NodeTree.of(own, np.intersect1d(live, ends), self.n, either_way=True)

    def of_size(self, figure: str, otherwise: float = 0.0) -> Floats:
        by_name = {size.name: getattr(size, figure) or otherwise for size in self.sizes}
        figures = self.tree.by_node(self.tree.links["size"].map(by_name))
        return np.where(self.tree.paths.edge < 0, otherwise, figures)

    @cached_property
    def length(self) -> Floats:
        return self.tree.by_node(self.tree.links["length_m"])

    @cached_property
    def runs(self) -> Floats:
        return np.maximum(self.tree.by_node(self.tree.links["runs"]), 1)

    @cached_property
    def is_main(self) -> Mask:
        return self.tree.by_node(self.tree.links["kind"] != "drop") > 0

    def of_nodes(self, column: str) -> Floats:
        nodes = self.layers["nodes"].reindex(columns=["node_id", column])
        return np.bincount(nodes["node_id"], nodes[column].astype(float).fillna(0), self.n)

    def of_sites(self, column: str) -> Floats:
        assert self.sites is not None
        sites = self.sites.reindex(columns=["node_id", column]).astype(float).fillna(0)
        return np.bincount(sites["node_id"].astype(int), sites[column], self.n)

    def of_customers(self, values: object) -> Floats:
        return np.bincount(self.at, np.asarray(values, float), self.n).astype(float)

    @cached_property
    def load(self) -> Floats:
        """Of the link into each node, or of all that a root gives."""
        load, roots = self.tree.by_node(self.tree.links["load"]), self.tree.roots
        load[roots] = (self.tree.onward(load) + self.of_customers(self.customers["demand"]))[roots]
        if self.sites is not None:
            load[self.sites["node_id"].to_numpy(int)] = self.sites["load"]
        return load

    @cached_property
    def drawn(self) -> Floats:
        """By the customers at each node."""
        return np.minimum(self.of_customers(self.customers["demand"]), self.load)

    @cached_property
    def diversity(self) -> Floats:
        surplus = self.drawn + self.tree.onward(self.load) - self.load
        return np.where(surplus > 1e-9 * self.load, surplus, 0)

    def each_customer(self) -> Floats:
        """Its part of what its node draws."""
        demand = self.customers["demand"].to_numpy(float)
        return demand * self.drawn[self.at] / np.maximum(self.of_customers(demand)[self.at], 1e-300)

    def by_customer(self, values: Floats) -> pd.Series:
        return pd.Series(values[self.at], self.customers.index)

    def by_site(self, values: Floats) -> pd.Series:
        assert self.sites is not None
        return pd.Series(values[self.sites["node_id"].to_numpy(int)], self.sites.index)
