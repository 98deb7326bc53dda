"""The phases that are built, as the plant of the next plan.

With sites, only the feeder is plant. An area's links become ducts, and its site one that exists.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.layer import Layer
from geonet.adapters.values import to_labels
from geonet.arrays import Mask
from geonet.errors import InputError
from geonet.network.ways import OWN_CAPACITY
from geonet.planning.design.revise.edits import Edits, xy_of
from geonet.planning.inputs.sites import Offer
from geonet.settings.tables import Size
from geonet.solvers.model.tariff import rated_runs

BUILT = "built "  # How the `street_id` of such plant begins.


class Built(NamedTuple):
    plant: list[Layer]
    ducts: list[Layer]
    served: Mask  # By the earlier plan's customers.
    sites: list[list[Any]]  # Each one's name, x, y and the capacity that it has left, or None.

    @classmethod
    def of(cls, edits: Edits, phases: int | None) -> "Built":
        """What earlier revisions took for built stays so. These lines leave `edits`."""
        lines, customers, earlier = edits.lines, edits.customers, edits.plan
        if phases and "phases" not in earlier.summary:
            raise InputError("--built needs a plan with phases. Run `sequence` on it first.")

        def done(frame: pd.DataFrame) -> pd.Series:
            return frame["phase"].astype(float) <= (phases or 0)

        sited, new = (
            "feeder" in earlier.links,
            done(lines) & ~lines["kind"].isin(["drop", "existing"]),
        )
        feeds = lines["feeder"].astype(float).fillna(0) > 0 if sited else new
        spare = edits.marked(BUILT)
        plant = pd.concat([lines[new & feeds], spare[spare["kind"] == "existing"]])
        ducts = pd.concat([lines[new & ~feeds], spare[spare["kind"] == "duct"]])
        capacity = plant["capacity"].astype(float)
        if not sited:
            sizes = {
                size["name"]: size["capacity"]
                for size in earlier.summary.get("catalogue", {}).get("sizes", ())
            }
            grouping = earlier.summary.get("catalogue", {}).get("grouping", 0.0)
            runs = rated_runs(plant["runs"].astype(float), grouping)
            capacity = capacity.fillna(plant["size"].map(sizes).astype(float) * runs)
        edits.lines = lines[~done(lines)]
        before = earlier.summary.get("revision", {})
        served = done(customers) | (
            (customers["status"] == "already_served") & bool(before.get("built"))
        )
        sites = [*before.get("built_sites", ()), *_sites(edits, done(edits.sites) & sited, served)]
        edits.sites = edits.sites[~done(edits.sites)]
        return cls(
            _layers(plant.assign(**{OWN_CAPACITY: capacity})),
            _layers(ducts),
            served.to_numpy(),
            sites,
        )

    @property
    def anything(self) -> bool:
        return bool(self.plant or self.ducts or self.served.any())

    def with_sites(self, offer: Offer | None) -> Offer | None:
        for name, x, y, room in self.sites if offer else ():
            assert offer
            size = Size("existing", np.inf if room is None else room, 0.0)
            offer = offer.with_site(name, np.array([x, y]), kept=False, sizes=[size])
        return offer


def _layers(lines: pd.DataFrame) -> list[Layer]:
    frame = lines.filter(["street_name", OWN_CAPACITY, "geometry"]).reset_index(drop=True)
    frame["street_id"] = [f"{BUILT}{at}" for at in range(1, len(frame) + 1)]
    return [Layer(frame, "the phases that are built")] if len(frame) else []


def _sites(edits: Edits, done: pd.Series, served: pd.Series) -> list[list[Any]]:
    sites, customers = edits.sites[done], edits.customers
    demand = customers["demand"].astype(float)
    share = (demand * served).groupby(customers["site_id"]).sum() / demand.groupby(
        customers["site_id"]
    ).sum()
    room = sites["capacity"].astype(float) - sites["load"].astype(float) * sites["site_id"].map(
        share
    ).astype(float).fillna(0)
    xy = xy_of(np.asarray(sites.geometry.array)).tolist()
    return [
        [label or f"built at {x:.0f},{y:.0f}", x, y, None if np.isnan(left) else max(left, 0.0)]
        for label, (x, y), left in zip(
            to_labels(sites["candidate"]), xy, room.tolist(), strict=True
        )
    ]
