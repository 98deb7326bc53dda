"""Tell a network model from a map layer, and read it."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geonet import input_sizes
from geonet.adapters.models.epanet import read_epanet
from geonet.adapters.models.model import NetworkModel
from geonet.adapters.models.ofds import read_ofds
from geonet.adapters.models.pandapipes import read_pandapipes
from geonet.adapters.models.pandapower import read_pandapower
from geonet.adapters.models.power_grid_model import read_power_grid_model
from geonet.adapters.models.saved_tables import unwrapped
from geonet.errors import InputError
from geonet.paths import split_layer
from geonet.settings.declaring import NamedLayer
from geonet.text import decode, read_bytes

EXPORT_MARK = "Exported by geonet"
_A_MAP = re.compile(r'"type"\s*:\s*"(Feature|Topology)|"esriGeometry')
_A_MODEL = re.compile(r'"(_class|_object|networks|spans|u_rated|is_batch)\\?"')
_NOT_READ = {
    ".net": "EPANET's own project file. In EPANET, choose File, Export, Network, for an .inp",
    ".p": "a pickle, which could run code. In pandapower, save it with to_json",
}
_NOT_READ |= dict.fromkeys((".pkl", ".pickle"), _NOT_READ[".p"])


def read_model(named: NamedLayer) -> NetworkModel | None:
    """The model that `named` is, or None if it is no such file."""
    if not isinstance(named.source, str | os.PathLike):
        return None
    path, layer = split_layer(os.fspath(named.source))
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _NOT_READ:
        raise InputError(f"{path} is {_NOT_READ[suffix]}.")
    if layer or suffix not in (".inp", ".json") or path.is_dir():
        return None
    source = read_bytes(path)
    if suffix == ".json" and _is_a_map(source[:4000].replace(b"\0", b"").decode("latin-1")):
        return None
    text = decode(source, str(path), named.encoding, f"{named.option}-encoding")
    model = model_in(str(path), text, is_inp=suffix == ".inp")
    if model is None:
        return None
    input_sizes.check_size(str(path), len(model.links), input_sizes.FEATURES, "links")
    if not len(model.links):
        raise InputError(f"{path} has no lines or pipes. Give {named.option} a model that has.")
    return replace(model, source=source)


def model_in(name: str, text: str, is_inp: bool = False) -> NetworkModel | None:
    model = read_epanet(name, text) if is_inp else _from_json(name, text)
    if model is None or EXPORT_MARK not in text[:1000]:
        return model
    # What geonet's exports give back is no one's generation, unless a generator gives it.
    role, others = model.loads["role"], ["shunt", *["generation"] * (model.utility == "power")]
    role = role.mask((model.loads["active"] < 0) & ~role.isin(others), "diversity")
    return replace(model, loads=model.loads.assign(role=role))


def _is_a_map(head: str) -> bool:
    return bool(_A_MAP.search(head)) and not _A_MODEL.search(head)


def _from_json(name: str, text: str) -> NetworkModel | None:
    try:
        content = unwrapped(json.loads(text))
        reader = _reader_of(content) if isinstance(content, dict) else None
        if reader is None and not _A_MAP.search(text) and '"coordinates"' not in text[:4000]:
            raise InputError(
                f"{name} is neither GeoJSON nor a model of pandapower, power-grid-model, "
                "pandapipes or OFDS. Give one of those."
            )
        with np.errstate(all="ignore"):
            return _finite(reader(name, content)) if reader else None
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a model. Save it again.") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not sound JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg}). It may be cut short: save or copy it again."
        ) from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"{name} is not laid out as its program saves a model ({str(error)[:80]}). "
            "Open it there, and save it again."
        ) from None


def _reader_of(content: dict[str, Any]) -> Callable[[str, Any], NetworkModel] | None:
    if "bus" in content:
        return read_pandapower
    if "junction" in content:
        return read_pandapipes
    if "networks" in content or "spans" in content:
        return read_ofds
    return read_power_grid_model if "is_batch" in content or "node" in content else None


def _finite(model: NetworkModel) -> NetworkModel:
    """Figures that are each in order may still give none that can be calculated with."""
    links, loads = model.links, model.loads
    if (wrong := ~((links["ratio"] > 0) & np.isfinite(links["ratio"] + links["shift"]))).any():
        name = model.link_names()[wrong.argmax()]
        raise InputError(f"{model.name}: the taps of {name} leave it no voltage. Correct them.")
    if (wrong := ~np.isfinite(loads["active"] + loads["reactive"])).any():
        name = loads["model_id"][wrong.argmax()]
        raise InputError(f"{model.name}: the figures of {name} give no finite load. Correct them.")
    return model
