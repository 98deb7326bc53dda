"""What a file holds, and what is likely to trouble a run."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.adapters import osm, tables, vectors
from geonet.adapters.layer import Layer, Request
from geonet.adapters.models.files import read_model
from geonet.adapters.models.model import NetworkModel
from geonet.adapters.shapes import simple_parts
from geonet.adapters.sources import read_raw, settle_crs
from geonet.adapters.values import BadValueError, to_numbers
from geonet.errors import InputError
from geonet.network.gaps import WIDEST_IN_PLANT, WIDEST_IN_STREETS, count_pieces, joining_advice
from geonet.network.ground import Ground
from geonet.network.lines import describe, street_mesh
from geonet.network.noding import drop_duplicates
from geonet.network.problems import Problems
from geonet.paths import split_layer
from geonet.planning.inputs.plant.drawing import drawn, is_on_earth
from geonet.settings.declaring import NamedLayer
from geonet.settings.subjects import ReadingOptions
from geonet.text import check_file

_MEANINGS = {
    "junction_added": "place(s) where lines meet without a shared vertex",
    "gap_closed": "gap(s) that --snap {snap:g} closes",
    "duplicate_line": "line(s) on top of another",
    "clipped_way": "way(s) with nodes that the file lacks",
}


def inspect_file(text: str, options: ReadingOptions, snap: float) -> dict[str, Any]:
    path, wanted = split_layer(text)
    check_file(path)
    named = NamedLayer("-", text, options.crs, options.encoding)
    if model := read_model(named):
        return {"file": str(path), "layers": [_of_model(drawn(model, named))]}
    request = Request("-", crs=options.crs, encoding=options.encoding)  # So messages say --crs.
    request = request._replace(xy_fields=options.xy_fields)
    sources = {wanted or path.name: (text, request)}
    if osm.is_osm(path):
        sources = {
            "streets": (text, request._replace(option="--streets")),
            "buildings": (text, request._replace(option="--customers")),
        }
    elif not wanted and not tables.is_table(path):
        with vectors.opened(path, request) as entries:
            sources = {
                entry.full_name: (f"{path}|layername={entry.full_name}", request)
                for entry in entries
            }
    layers, errors = [], []
    for name, (source, asked) in sources.items():
        found: dict[str, Any] = {
            "name": name,
            "features": 0,
            "geometry": {},
            "fields": {},
            "crs": None,
        }
        found |= {"bounds": None, "components": None, "length_m": None, "problems": []}
        try:
            layer = read_raw(source, asked)
        except InputError as error:
            errors.append(error)
            found["problems"].append(str(error))
        else:
            _describe(layer, request, snap, found)
        layers.append(found)
    if len(errors) == len(layers):
        raise (
            errors[0]
            if errors
            else InputError(f"{path} holds no map layer. Give a file that does.")
        )
    return {"file": str(path), "layers": layers}


def _of_model(model: NetworkModel) -> dict[str, Any]:
    ground = Ground(model.crs) if is_on_earth(model) else None
    degrees = ground.degrees(model.xy) if ground else None
    fields = [] if model.fields is None else list(model.fields)
    return {
        "name": f"{model.format} model of {model.utility}",
        "features": len(model.links),
        "geometry": dict(Counter(model.links["asset"])),
        "fields": dict.fromkeys(["model_id", "asset", "size", *fields], "text"),
        "crs": model.crs.name if ground else None,
        "bounds": None
        if degrees is None
        else [*degrees.min(axis=0).tolist(), *degrees.max(axis=0).tolist()],
        "components": len(np.unique(model.pieces(~model.links["open"].to_numpy()))),
        "length_m": float(model.links["length_m"].sum()),
        "problems": [note.message for note in model.notes],
    }


def _describe(layer: Layer, request: Request, snap: float, found: dict[str, Any]) -> None:
    shapes = np.asarray(layer.frame.geometry.array)
    found["features"] = len(layer)
    found["geometry"] = dict(Counter(layer.frame.geom_type.dropna()))
    found["fields"] = {name: _field_kind(layer, name) for name in layer.fields}
    found["problems"] += _shape_problems(shapes)
    if not found["geometry"]:
        return
    try:
        settle_crs(layer, request)
        ground = Ground.under(layer)
    except InputError as error:
        found["problems"].append(str(error))
        return
    crs = layer.frame.crs
    found["crs"] = (
        f"{':'.join(crs.to_authority() or ['no code'])}, {crs.name} ({crs.axis_info[0].unit_name})"
    )
    degrees = ground.degrees(shapely.get_coordinates(ground.shapes_of(layer)))
    found["bounds"] = (
        [*degrees.min(axis=0).tolist(), *degrees.max(axis=0).tolist()] if len(degrees) else None
    )
    if (shapely.get_dimensions(simple_parts(shapes)[0]) == 1).any():
        problems, everything = Problems(), np.ones(len(layer), np.bool_)
        described = describe(layer)
        level = described["level"].to_numpy()
        mesh = street_mesh(layer, ground, problems, snap, level, everything)
        drop_duplicates(mesh, np.zeros(len(layer)), problems)
        found["components"], found["length_m"] = (
            count_pieces(mesh),
            float(ground.lengths(mesh.shapes()).sum()),
        )
        counts = problems.frame(ground.crs)["kind"].value_counts()
        found["problems"] += [
            f"{counts[kind]:,} {text.format(snap=snap)}."
            for kind, text in _MEANINGS.items()
            if kind in counts
        ]
        widest = WIDEST_IN_STREETS if (described["street_class"] != "").any() else WIDEST_IN_PLANT
        if layer.node_ids is None and (advice := joining_advice(mesh, level, widest)):
            found["problems"].append(advice)


def _shape_problems(shapes: np.ndarray) -> Iterator[str]:
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    for count, text in (
        (absent.sum(), "have no geometry"),
        ((~absent & ~shapely.is_valid(shapes)).sum(), "have an invalid geometry"),
        (
            pd.Series(shapely.to_wkb(shapes[~absent])).duplicated().sum(),
            "repeat another's geometry",
        ),
    ):
        if count:
            yield f"{count:,} feature(s) {text}."
    if len(set(shapely.get_dimensions(shapes[~absent]).tolist())) > 1:
        yield "Points, lines and polygons are mixed."


def _field_kind(layer: Layer, name: str) -> str:
    column = layer.frame[name]
    blank = int((column.isna() | (column.astype(str) == "")).sum())
    kind = {"b": "yes/no", "M": "date"}.get(column.dtype.kind)
    if kind is None:
        try:
            kind = (
                "text"
                if np.isnan(to_numbers(column, layer.decimal or ".", True)).all()
                else "number"
            )
        except BadValueError:
            kind = "text"
    return kind + (f", {blank:,} blank" if blank else "")
