"""What a plan on calculated plant has beyond a design: its model, and work on what is there."""

import gzip
import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Ints
from geonet.errors import InputError

Layers = Mapping[str, pd.DataFrame]

LAYING = ("new", "replace", "parallel")
BEFORE = " before"  # Ends the name of each part of the network as it was.


def has_jobs(layers: Layers) -> bool:
    return {"jobs", "model"} <= layers.keys() and {"work", "job"} <= set(layers["links"])


def worked_on(layers: Layers, name: str = "links") -> pd.DataFrame:
    """The links, or sites, that the plan pays for or switches."""
    rows = layers.get(name, pd.DataFrame({"cost": []}))
    if has_jobs(layers):
        return rows[rows["work"].notna() | _is_backup(rows)] if "work" in rows else rows[:0]
    return rows[rows["kind"] != "existing"] if name == "links" else rows


def _is_backup(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=["kind"])["kind"] == "backup"


def laid(layers: Layers) -> pd.DataFrame:
    """The links along which something is laid."""
    links = worked_on(layers)
    return links[links["work"].isin(LAYING) | _is_backup(links)] if has_jobs(layers) else links


def setting_up(layers: Layers) -> float:
    """What the jobs cost beyond their links and sites."""
    if not has_jobs(layers):
        return 0.0
    parts = worked_on(layers), worked_on(layers, "sites")
    own = sum(rows["cost"][~_is_backup(rows)].sum() for rows in parts)
    return round(float(layers["jobs"]["cost"].sum() - own), 6)


def kept_model(layers: Layers, name: str = "model", before: bool = False) -> NetworkModel:
    """The network with the work done in it, or else `before` that."""
    parts = dict(zip(layers["model"]["part"], layers["model"]["content"], strict=True))
    if before:
        parts = {key.removesuffix(BEFORE): parts[key] for key in parts if key.endswith(BEFORE)}
    try:
        model = NetworkModel.unpacked(name, parts)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"its table `model` is damaged ({error})") from None
    return replace(model, crs=pyproj.CRS.from_wkt(model.crs))


def rows_of_places(model: NetworkModel, places: pd.DataFrame) -> Ints:
    """For each violation, the row of its node in the model, or of its link."""
    at, stepping = places["node_id"].astype(float) - 1, model.is_transformer
    for key, rows in (("link_id", ~stepping), ("site_id", stepping)):
        at = at.fillna(places[key].map(dict(enumerate(np.flatnonzero(rows), 1))).astype(float))
    return at.to_numpy(int)


def earlier_rows(model: NetworkModel, before: NetworkModel) -> Ints:
    """For each link, the row of `before` that it was, or was cut from. -1 if there is none."""
    row, part_of = np.arange(len(model.links)), model.links["part_of"].to_numpy()
    while (later := row >= len(before.links)).any():
        row[later] = np.where(part_of[row[later]] < row[later], part_of[row[later]], -1)
    return row
