"""QGIS styles. They are built as XML, and no expression in them holds a user's text."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import pandas as pd

from geonet.exporters.palette import WALL, WIDTH_PER_LOG_CUSTOMER, Look, Theme, is_outlined, themes
from geonet.plan.schema import LOCKS

_NULL = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"  # How a value map in QGIS says NULL.
_DATE_FIELDS = {"links": "ready_from", "customers": "supplied_from", "jobs": "ready_from"}


def styles_for(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> list[tuple[str, str, str]]:
    """The layer, title and QML of each style, with each layer's default first."""
    return [
        (name, theme.title, qml_of(theme, name, layers[name]))
        for name, listed in themes(layers, summary).items()
        for theme in listed
    ]


def _options(parent: Element, values: Mapping[str, object], name: str | None = None) -> None:
    group = SubElement(parent, "Option", {"type": "Map"} | ({"name": name} if name else {}))
    for key, value in values.items():
        if isinstance(value, Mapping):
            _options(group, value, key)
        else:
            kind = {bool: "bool", int: "int"}.get(type(value), "QString")
            text = str(value).lower() if kind == "bool" else str(value)
            SubElement(group, "Option", name=key, type=kind, value=text)


def _rgba(colour: str) -> str:
    return ",".join(map(str, (*bytes.fromhex(colour[1:]), 255)))


def _symbol(parent: Element, name: str, look: Look, by_load: bool, level: int) -> None:
    if look.shape == "fill":
        symbol = SubElement(parent, "symbol", name=name, type="fill", alpha="1")
        paint = {
            "color": _rgba(look.colour),
            "outline_color": _rgba(WALL),
            "outline_width": look.size,
            "outline_style": "solid" if look.size else "no",
        }
        _options(SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"}), paint)
        return
    is_line = look.shape in ("solid", "dash")
    symbol = SubElement(
        parent, "symbol", name=name, type="line" if is_line else "marker", alpha="1"
    )
    kind = "SimpleLine" if is_line else "SimpleMarker"
    layer = SubElement(symbol, "layer", {"class": kind, "enabled": "1", "pass": str(level)})
    if is_line:
        values = {
            "line_color": _rgba(look.colour),
            "line_width": look.size,
            "line_style": look.shape,
        }
        values |= {"capstyle": "round" if look.shape == "solid" else "flat", "joinstyle": "round"}
        changing, expression = "outlineWidth", str(look.size)
        if by_load:
            expression += f' + {WIDTH_PER_LOG_CUSTOMER} * ln(max(coalesce("customers", 1), 1))'
    else:
        outlined = is_outlined(look)
        values = {"name": look.shape, "color": _rgba(look.colour), "size": look.size}
        values |= {
            "outline_color": _rgba("#222222"),
            "outline_style": "solid" if outlined else "no",
        }
        changing, expression = "size", "" if outlined else str(look.size)
    _options(layer, values)
    if expression:
        # Symbols shrink as the map zooms out, or a town would be one blot.
        scaled = f"({expression}) * clamp(0.45, (8000 / coalesce(@map_scale, 8000)) ^ 0.5, 1.7)"
        rule = {"active": True, "expression": scaled, "type": 3}
        collection = {"name": "", "properties": {changing: rule}, "type": "collection"}
        _options(SubElement(layer, "data_defined_properties"), collection)


def _offer_locks(root: Element) -> None:
    field = SubElement(SubElement(root, "fieldConfiguration"), "field", name="lock")
    config = SubElement(SubElement(field, "editWidget", type="ValueMap"), "config")
    listed = SubElement(SubElement(config, "Option", type="Map"), "Option", type="List", name="map")
    for label, value in (("(free)", _NULL), *zip(LOCKS, LOCKS, strict=True)):
        _options(listed, {label: value})


def _label(root: Element, column: str) -> None:
    root.attrib |= {
        "labelsEnabled": "1",
        "styleCategories": f"{root.get('styleCategories')}|Labeling",
    }
    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    text = {"fieldName": column, "fontSize": "9", "fontWeight": "75", "textColor": _rgba("#1a1a1a")}
    halo = {"bufferDraw": "1", "bufferSize": "0.7", "bufferColor": _rgba("#ffffff")}
    SubElement(SubElement(settings, "text-style", text), "text-buffer", halo, bufferOpacity="1")
    SubElement(settings, "placement", placement="0", dist="1.5", distUnits="MM")
    SubElement(settings, "rendering", drawLabels="1")


def qml_of(theme: Theme, name: str, frame: pd.DataFrame) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology|Temporal|Fields|Forms")
    if theme.labelled:
        _label(root, theme.labelled)
    if "lock" in frame.columns:
        _offer_locks(root)
    if _DATE_FIELDS.get(name) in frame.columns:
        when = {"mode": "1", "startField": _DATE_FIELDS[name], "accumulate": "1"}
        SubElement(root, "temporal", when, enabled="1", durationUnit="d", fixedDuration="1")
    renderer = SubElement(root, "renderer-v2", type="singleSymbol", symbollevels="1")
    entries = [("", theme.other)] if theme.other else []
    entries += [(str(value), look) for value, look in theme.looks.items()]
    if theme.column:
        renderer.attrib |= {"type": "categorizedSymbol", "attr": theme.column}
        categories = SubElement(renderer, "categories")
        for at, (value, look) in enumerate(entries):
            SubElement(
                categories, "category", value=value, label=look.label, symbol=str(at), render="true"
            )
    symbols = SubElement(renderer, "symbols")
    for at, (_, look) in enumerate(entries):
        _symbol(symbols, str(at), look, theme.by_load, min(at, 20))
    return "<!DOCTYPE qgis>\n" + tostring(root, encoding="unicode")
