"""Where a model's mains meet the streets."""

from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.network.build import Network
from geonet.network.ground import Ground
from geonet.network.mesh import SAME_PLACE
from geonet.network.relief import with_surveyed
from geonet.network.town import Town
from geonet.network.wired import WiredLayer, ids_along
from geonet.planning.inputs.layers import Inputs, check_near
from geonet.planning.inputs.plant.routing import check_on_earth
from geonet.planning.inputs.town import read_town
from geonet.planning.reinforce.offers import of_the_catalogue
from geonet.planning.reinforce.terms import WorkTerms
from geonet.settings.config import Settings
from geonet.solvers.core.graph import mask_of

AT_A_NODE = 1.0  # Metres from the end of a main, within which a tap needs no cut.


class Mains(NamedTuple):
    """The part of a model to which something new may be joined."""

    links: Ints
    busbars: Ints  # The nodes of its sources, or those that its transformers feed.
    nodes: Mask
    volts: float

    @classmethod
    def of(cls, model: NetworkModel, terms: WorkTerms) -> "Mains":
        links, (tail, head), volts = model.links, model.ends, model.nodes["volts"].to_numpy()
        usable, own = model.fed(), np.nan
        if model.utility == "power":
            usable &= of_the_catalogue(volts, terms)
            own = float(pd.Series(volts[usable]).mode().min())
            usable &= volts == own
        closed = ~links["open"].to_numpy()
        is_main = links["asset"].isin(["line", "pipe"]).to_numpy() & ~links["service"].to_numpy()
        rows = np.flatnonzero(is_main & closed & usable[tail] & usable[head])
        busbars = np.setdiff1d(
            np.append(model.sources["node"], head[model.is_transformer & closed]),
            tail[model.is_transformer],
        )
        busbars = busbars[usable[busbars]]
        nodes = mask_of(len(volts), np.concatenate([tail[rows], head[rows], busbars]))
        drawn = shapely.length(links["geometry"].to_numpy()[rows]) > SAME_PLACE
        return cls(rows[drawn], busbars, nodes, own)

    def layers(self, model: NetworkModel) -> list[Layer]:
        """Each line's `street_id` is its row in the model."""
        lines = model.links["geometry"].to_numpy()[self.links]
        ids = ids_along(lines, *(end[self.links] for end in model.ends))
        frames = (
            gpd.GeoDataFrame({"street_id": self.links.astype(str)}, geometry=lines, crs=model.crs),
            gpd.GeoDataFrame(geometry=shapely.points(model.xy[self.busbars]), crs=model.crs),
        )
        return [
            WiredLayer(frame, model.name, node_ids=own)
            for frame, own in zip(frames, (ids, self.busbars), strict=True)
            if len(frame)
        ]


def town_around(
    model: NetworkModel,
    mains: Mains,
    terms: WorkTerms,
    streets: Layer,
    footprints: Geometries,
    settings: Settings,
    inputs: Inputs,
) -> tuple[Town, Ints]:
    """As `read_town`. The model has its sources already, and sets the rate that nothing states."""
    check_on_earth([model], "the streets")
    tables, ground, plant = settings.tables, Ground(model.crs), mains.layers(model)
    for layer in plant[:1]:
        check_near(layer, [streets], ground)
    settings = replace(
        settings,
        supply=replace(settings.supply, source=(), capacity=None),
        tables=replace(tables, default=terms.rate) if "digging" in terms.illustrative else tables,
    )
    town, building = read_town(settings, inputs, ground, streets, [], footprints)
    return replace(town, plant=plant, apart=True), building


class Meeting(NamedTuple):
    """The network of a `town_around` a model. The rest is by the network's nodes."""

    network: Network
    mains: Mains
    node: Ints  # The model's that it is, or -1.
    link: Ints  # Or else the model's main that it lies on, or -1,
    share: Floats  # and how far along that.

    @classmethod
    def of(cls, network: Network, model: NetworkModel, mains: Mains) -> "Meeting":
        pieces, n = network.links[network.links["kind"] == "existing"], len(network.xy)
        row, metres = pieces["street_id"].to_numpy(int), pieces["length_m"].to_numpy()
        end = pd.Series(metres).groupby(row).cumsum().to_numpy()
        at, row = np.append(pieces["tail"], pieces["head"]).astype(int), np.tile(row, 2)
        along, whole = np.append(end - metres, end), np.bincount(row, np.tile(metres, 2) / 2)[row]
        node, link, share = np.full(n, -1), np.full(n, -1), np.zeros(n)
        inner = np.minimum(along, whole - along) > AT_A_NODE
        nearer = np.where(along < whole / 2, model.ends[0][row], model.ends[1][row])
        node[at[~inner]], node[network.sources] = nearer[~inner], mains.busbars
        link[at[inner]], share[at[inner]] = row[inner], (along / whole)[inner]
        return cls(network, mains, node, np.where(node < 0, link, -1), share)

    def along(self, model: NetworkModel, values: Floats) -> Floats:
        """From values at the model's nodes, to those at the network's. NaN off the plant."""
        values = np.append(values, np.nan)
        first, last = (values[np.append(end, -1)[self.link]] for end in model.ends)
        return np.where(self.node >= 0, values[self.node], first + self.share * (last - first))

    def with_heights(self, model: NetworkModel, surveyed: Floats | float = np.nan) -> "Meeting":
        """The model's go first, then those `surveyed` and the rasters'. The rest lie between."""
        network = self.network
        if model.utility != "water":
            return self
        height = self.along(model, model.nodes["ground_m"].to_numpy())
        height = np.where(np.isnan(height), surveyed, height)
        relief = with_surveyed(network.relief, network.links, height)
        return self._replace(network=replace(network, relief=relief))
