"""Plant for the commands that only route along it: `design`, `protect`, `restore` and `patrol`."""

import logging
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Ints, Mask
from geonet.errors import InputError
from geonet.network.ground import Ground
from geonet.network.mesh import SAME_PLACE
from geonet.network.problems import Problems
from geonet.network.ways import OWN_CAPACITY
from geonet.network.wired import SWITCHED_OFF, WiredLayer, ends_of, has_lines, switched_off
from geonet.planning.inputs.plant.attributes import Attributes, check_named
from geonet.planning.inputs.plant.drawing import is_on_earth
from geonet.planning.inputs.plant.wiring import wire
from geonet.settings.config import Settings
from geonet.solvers.core.graph import Graph

log = logging.getLogger("geonet")

MODEL_DEMAND = "model_demand"
# Lengths are measured on the globe, so a drawing that has no place on it is lent one, in the sea.
NOWHERE = pyproj.CRS.from_json_dict(
    pyproj.CRS.from_proj4("+proj=tmerc +datum=WGS84 +units=m +type=crs").to_json_dict()
    | {"name": "The drawing of the model, scaled to metres"}
)


def _placed(model: NetworkModel, shapes: np.ndarray) -> gpd.GeoSeries:
    if is_on_earth(model):
        return gpd.GeoSeries(shapes, crs=model.crs)
    middle, scale = model.xy.mean(axis=0), model.figures["drawing_scale"]
    return gpd.GeoSeries(shapely.transform(shapes, lambda xy: (xy - middle) * scale), crs=NOWHERE)


def check_on_earth(models: list[NetworkModel], to_meet: str, option: str = "--plant") -> None:
    for model in models:
        if not is_on_earth(model):
            raise InputError(
                f"{model.name} does not say which coordinate system it is in, so it cannot meet "
                f"{to_meet}. Give it with {option}-crs, as in {option}-crs EPSG:25832."
            )


def _supply(model: NetworkModel) -> tuple[Mask, Ints]:
    """The links below supply, and its nodes. A busbar stands for the bare grid above it."""
    (tail, head), stepping = model.ends, model.is_transformer
    is_open, piece = model.links["open"].to_numpy(), model.pieces(~stepping)
    lines = (model.links["asset"] == "line").to_numpy()
    bare = np.isin(piece, np.setdiff1d(piece[model.sources["node"]], piece[tail[lines]]))
    bare &= np.isin(piece, piece[tail[stepping]])
    nodes = np.append(model.sources["node"], head[bare[tail] & stepping & ~is_open])
    return ~bare[tail], np.unique(nodes[~bare[nodes]])


def layers_of(model: NetworkModel, number: int) -> list[Layer]:
    """Its lines and its points of supply. `number` keeps its nodes apart from another model's."""
    links, (below, sources) = model.links, _supply(model)
    own = {
        "street_id": links["model_id"],
        "model_id": links["model_id"],
        "asset": links["asset"],
        "size": links["size"],
        "from_node": f"{number}:" + links["tail"].astype(str),
        "to_node": f"{number}:" + links["head"].astype(str),
        "open_switch": links["open"],
        "in_service": links["switchable"] | ~links["open"],
    }
    fields = pd.DataFrame() if model.fields is None else model.fields
    table = pd.DataFrame(own).join(fields.drop(columns=[*own, "osm_id"], errors="ignore"))
    if links["capacity"].notna().any():
        table[OWN_CAPACITY] = links["capacity"]
    lines = gpd.GeoDataFrame(table, geometry=_placed(model, links["geometry"].to_numpy()))
    supply = gpd.GeoDataFrame(
        {"node": [f"{number}:{node}" for node in sources]},
        geometry=_placed(model, shapely.points(model.xy[sources])),
    )
    layers = [Layer(lines[below].reset_index(drop=True), model.name), Layer(supply, model.name)]
    return [layer for layer in layers if len(layer)]


def customers_of(models: list[NetworkModel]) -> gpd.GeoDataFrame | None:
    """A model's own loads, each at its node."""
    found = []
    for model in models:
        loads = model.loads[model.loads["role"] == "load"]
        loads = loads.groupby(["model_id", "node"], sort=False)[["active", "reactive"]].sum()
        ids, node = (loads.index.get_level_values(level).to_numpy() for level in (0, 1))
        table = {"model_id": ids, MODEL_DEMAND: np.hypot(*loads.to_numpy().T)}
        found.append(
            gpd.GeoDataFrame(table, geometry=_placed(model, shapely.points(model.xy[node])))
        )
    found = [own for own in found if len(own)]
    return (
        pd.concat([own.to_crs(found[0].crs) for own in found], ignore_index=True) if found else None
    )


def for_routing(layers: list[Layer], settings: Settings, problems: Problems) -> list[Layer]:
    """Joined as their ids say, with their open switches noted.

    `design` gets only what is live, and `protect` nothing that is out of service. To a patrol, an
    open line is a line like any other.
    """
    entries, command, ready = settings.tables.plant_fields, settings.command, []
    check_named(entries, layers)
    if NOWHERE.equals(layers[0].frame.crs):
        log.warning(
            f"{layers[0].name} has no CRS, so lengths are those of its drawing, scaled to fit "
            "its own on the whole, and the plan lies nowhere on the globe. Give its CRS for "
            "a true map."
        )
    for layer in wire(layers, entries, settings.routes.snap, problems).layers:
        attributes = Attributes(layer, entries)
        off = attributes.carrying_nothing() & (command != "patrol")
        gone = (
            off
            if command == "design" or not has_lines(layer)
            else off & attributes.out_of_service()
        )
        if off.any():
            log.info(f"{off.sum():,} row(s) of {layer.name} are switched off, and supply nothing.")
            layer = replace(layer, frame=layer.frame.assign(**{SWITCHED_OFF: off}))
        if not gone.all():
            ready.append(layer.only(~gone) if gone.any() else layer)
    if not ready:
        raise InputError(
            f"All of {layers[0].name} is switched off. Give --plant some that is live."
        )
    return _without_points(ready, command == "protect")


def _without_points(layers: list[Layer], switching: bool) -> list[Layer]:
    """A link that is drawn as a point joins its nodes into one, unless it is open and stays so."""
    wired = {at: layer for at, layer in enumerate(layers) if isinstance(layer, WiredLayer)}
    lines = {
        at: Ground.under(layer).shapes_of(layer) for at, layer in wired.items() if has_lines(layer)
    }
    short = {at: shapely.length(shapes) < SAME_PLACE for at, shapes in lines.items()}
    if not any(own.any() for own in short.values()):
        return layers
    pairs = [
        np.array(ends_of(wired[at]))[:, own & (switching | ~switched_off(wired[at]))]
        for at, own in short.items()
    ]
    count = max(np.max(np.asarray(layer.node_ids)) for layer in wired.values()) + 1
    tail, head = np.hstack(pairs)
    became = np.append(Graph.of(count, tail, head, np.zeros(len(tail))).components(), -1)
    for at, layer in wired.items():
        layers[at] = replace(layer, node_ids=became[layer.node_ids])
        if at in short:
            layers[at] = layers[at].only(~short[at])
    return [layer for layer in layers if len(layer)]
