"""A calculated water network as an EPANET input file: the user's own, if it came from one."""

import re
from collections.abc import Iterator
from pathlib import Path

import shapely

from geonet.adapters.models.epanet_writing import written_back
from geonet.adapters.models.model import NetworkModel
from geonet.exporters.formats.common import Exported, plain
from geonet.exporters.formats.epanet import clipped
from geonet.plan.work import kept_model

_KEY = re.compile(r"(?<!\S)[NL]\d+(?!\S)")
_USABLE = r"(?![ST]S?\d+$)[A-Za-z0-9_.:/+-]{1,31}"  # Sources have the names that are left out.


def write(path: Path, plan: Exported) -> None:
    model = kept_model(plan.layers, f"The model in {plan.name}")
    if model.format == "epanet":
        path.write_bytes(written_back(model))
        return
    names = _names(model)
    text = _KEY.sub(lambda key: names[key[0]], model.inp.rpartition("[END]")[0])
    title = clipped(plan.title.replace("©", "(c)"))
    path.write_text("\n".join(["[TITLE]", title, text, *_rest(model, names), ""]), "utf-8")


def _names(model: NetworkModel) -> dict[str, str]:
    """By key: the user's ids if EPANET takes them all, or else N and L with the plan's."""
    names: dict[str, str] = {}
    for letter, rows in (("N", model.nodes), ("L", model.links)):
        own = rows["model_id"]
        if not own.str.fullmatch(_USABLE).all() or own.str.casefold().duplicated().any():
            own = letter + (rows.index.to_series() + 1).astype(str)
        names |= dict(zip(rows["key"], own, strict=True))
    return names


def _rest(model: NetworkModel, names: dict[str, str]) -> Iterator[str]:
    """What a calculation adds later, or does without."""
    keys, loads = model.nodes["key"].to_numpy(), model.loads
    yield "[DEMANDS]"
    for load in loads[model.fed()[loads["node"]]].itertuples():
        name = clipped(plain(load.model_id)) or load.role
        yield f"{names[keys[load.node]]} {load.active:.9g} ;{name}"
    yield "[COORDINATES]"
    places = [(names[key], xy) for key, xy in zip(keys, model.xy, strict=True) if key]
    places += [(own.key, model.xy[own.node]) for own in model.sources.itertuples()]
    yield from (f"{name} {x:.3f} {y:.3f}" for name, (x, y) in places)
    yield "[VERTICES]"
    for link in model.links[model.links["key"] != ""].itertuples():
        for x, y in shapely.get_coordinates(link.geometry)[1:-1]:
            yield f"{names[link.key]} {x:.3f} {y:.3f}"
    yield "[END]"
