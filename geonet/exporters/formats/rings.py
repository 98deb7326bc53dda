"""The backups of a radial plan. Its figures are for idle backups, so each ring has an open point."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Ints
from geonet.exporters.formats.common import Exported
from geonet.solvers.core.graph import Graph, mask_of

log = logging.getLogger("geonet")


class Backups(NamedTuple):
    links: pd.DataFrame  # As the plan has them, with `standby` for an open point.
    nodes: Ints  # The ids of those that only backups have.

    @classmethod
    def of(cls, plan: Exported, exported: Ints, tier: str = "") -> "Backups":
        """`exported` are the ids of the nodes that the file has without them."""
        links, n = plan.layers["links"], plan.case.n
        every = links[links["kind"] == "backup"]
        own = every[every.reindex(columns=[f"{tier}size"])[f"{tier}size"].notna()]
        vertex = np.where(mask_of(n, exported), 0, np.arange(n))
        ends = own[["from_node", "to_node"]].to_numpy(int).T
        graph = Graph.of(n, vertex[ends[0]], vertex[ends[1]], own["length_m"])
        joined = graph.components()[graph.tail] == 0
        own = own.assign(standby=~mask_of(len(own), graph.spanning_forest()))[joined]
        nodes, count = np.unique(ends[:, joined], return_counts=True)
        if loose := int((~joined).sum() + (count[vertex[nodes] > 0] == 1).sum()):
            log.warning(
                f"{loose:,} backup(s) lead to plant or supply that the file does not hold, so their "
                "rings are not closed in it."
            )
        return cls(own.reset_index(drop=True), nodes[vertex[nodes] > 0])
