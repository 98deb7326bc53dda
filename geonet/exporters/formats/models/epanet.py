"""A calculated water network as an EPANET input file: the user's own, if it came from one."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from geonet.adapters.models.epanet import read_epanet
from geonet.adapters.models.epanet_text import WORD
from geonet.adapters.models.epanet_writing import written_back
from geonet.adapters.models.model import NetworkModel
from geonet.exporters.formats.common import Exported, plain
from geonet.exporters.formats.epanet import clipped
from geonet.plan.work import kept_model

_HEADING = re.compile(r"(?:\xef\xbb\xbf)?\[(\w{1,4})")
_DEMAND_AT = {"JUNC": 2, "DEMA": 1}  # The place of the demand on a line of these sections.
_KEY = re.compile(r"(?<!\S)[NL]\d+(?!\S)")
_USABLE = r"(?![ST]S?\d+$)[A-Za-z0-9_.:/+-]{1,31}"  # Sources have the names that are left out.


def write(path: Path, plan: Exported) -> None:
    model = kept_model(plan.layers, f"The model in {plan.name}")
    if model.format == "epanet":
        path.write_bytes(written_back(replace(model, source=_grown(model))))
        return
    names = _names(model)
    text = _KEY.sub(lambda key: names[key[0]], model.inp.rpartition("[END]")[0])
    title = clipped(plan.title.replace("©", "(c)"))
    path.write_text("\n".join(["[TITLE]", title, text, *_rest(model, names), ""]), "utf-8")


def _grown(model: NetworkModel) -> bytes:
    """The user's file, with `--growth` in each of its own demands."""
    is_wide = model.source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = "utf-16" if is_wide else "latin-1"  # Which gives each byte back as it was.
    now, then = (
        own.loads["active"][(own.loads["slot"] > 0) & (own.loads["role"] == "load")].sum()
        for own in (model, read_epanet(model.name, model.inp))
    )
    if np.isclose(now, then, rtol=1e-9, atol=0):
        return model.source
    lines, place = re.split(r"(\r\n|\r|\n)", model.source.decode(encoding)), None
    for at, line in enumerate(lines):
        words = list(WORD.finditer(line.partition(";")[0]))
        if words and (heading := _HEADING.match(words[0][0])):
            place = _DEMAND_AT.get(heading[1].upper())
        elif place and len(words) > place and (demand := float(words[place][0].strip('"'))) > 0:
            start, end = words[place].span()
            lines[at] = f"{line[:start]}{demand * now / then:.10g}{line[end:]}"
    return "".join(lines).encode(encoding)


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
