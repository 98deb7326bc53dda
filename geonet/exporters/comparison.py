"""The difference between two plans, as a styled GeoPackage and in words."""

import sqlite3
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from geonet.errors import InputError
from geonet.exporters.files import check_output, draft_of, publish
from geonet.exporters.palette import Look, Theme
from geonet.exporters.storage import GDAL_ERRORS, database, tables_in, write_layer, write_styles
from geonet.exporters.styles import qml_of
from geonet.exporters.words import amount, length
from geonet.plan.schema import Table

MARK = "geonet_comparison"
_COLOURS = {"same": "#c3c7cf", "resized": "#f0a202", "dropped": "#d7191c", "added": "#0b62a4"}
_THEMES = {
    "changes": Theme(
        "By change",
        "change",
        {
            change: Look(
                change.capitalize(),
                colour,
                0.25 if change == "same" else 0.7,
                "dash" if change == "dropped" else "solid",
            )
            for change, colour in _COLOURS.items()
        },
    ),
    "point_changes": Theme(
        "By change",
        "change",
        {
            change: Look(change.capitalize(), colour, 1.8, "circle")
            for change, colour in _COLOURS.items()
            if change != "same"
        },
    ),
}
_SHAPES = {"changes": "LineString", "point_changes": "Point"}


def _is_ours(path: Path) -> bool:
    try:
        with database(path, "mode=ro") as base:
            return MARK in tables_in(base)
    except sqlite3.Error:
        return False


def write_comparison(
    path: Path,
    layers: Mapping[str, pd.DataFrame],
    credit: str,
    overwrite: bool,
    inputs: Iterable[Path],
) -> None:
    check_output(path, overwrite, _is_ours(path), inputs, "is not a comparison")
    if path.suffix.lower() != ".gpkg":
        raise InputError(f"A comparison is a GeoPackage, so {path} must end in .gpkg.")
    with draft_of(path, GDAL_ERRORS) as draft, warnings.catch_warnings(action="ignore"):
        for name, frame in {**layers, MARK: pd.DataFrame({"credit": [credit]})}.items():
            write_layer(draft, name, frame, Table(_SHAPES.get(name), "", (), ()))
        with database(draft, "mode=rw") as base, base:
            write_styles(
                base,
                [
                    (name, theme.title, qml_of(theme, name, layers[name]))
                    for name, theme in _THEMES.items()
                ],
            )
        publish(draft, path)


def _per_cent(value: float) -> str:
    return f"{100 * value:.1f} %"


def comparison_rows(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for key, change in figures["difference"].items():
        words = length if key in ("length_m", "feeder_m") or key.endswith("path_m") else amount
        words = _per_cent if key in ("irr", "worst_voltage_drop", "worst_loading") else words
        before, after = (
            "none" if (own := figures[side][key]) is None else words(own)
            for side in ("first", "second")
        )
        text = f"{before} to {after}" if before != after else f"{before} in both"
        less = (
            "fewer" if key in ("connected", "sites", "protected", "jobs", "violations") else "less"
        )
        if change and before != after and words is not _per_cent:
            text += f", or {words(abs(change))} {'more' if change > 0 else less}"
        label = key.removesuffix("_m").removesuffix("_pu").replace("_", " ").capitalize()
        rows += [("IRR" if key == "irr" else label, text)] * (text != "0 in both")
    metres = [
        f"{length(figures[f'{change}_m'])} {change}" for change in ("added", "dropped", "resized")
    ]
    rows.append(("Links", f"{', '.join(metres)}, and {length(figures['same_m'])} the same"))
    for what in ("customers", "sites"):
        counts = [
            f"{figures[key]:,} {key.partition('_')[2]}"
            for key in figures
            if key.startswith(f"{what}_") and figures[key]
        ]
        rows += [(f"{what.capitalize()} changed", ", ".join(counts))] * bool(counts)
    return rows
