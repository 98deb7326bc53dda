"""A plan drawn with matplotlib."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.errors import optional_import
from geonet.exporters.headlines import headlines, length
from geonet.exporters.palette import themes, widths

POINTS_PER_MM = 72 / 25.4
LEGEND_ENTRIES = 8  # Of any one layer.
_MARKERS = {"circle": "o", "diamond": "D", "triangle": "^", "star": "*"}


def extent(layers: Mapping[str, pd.DataFrame]) -> np.ndarray:
    """West, south, east and north around the network and most customers, with a margin."""
    xy = shapely.get_coordinates(
        np.concatenate([np.asarray(layers[name].geometry.array) for name in ("links", "nodes")])
    )
    if "customers" in layers:
        placed = shapely.get_coordinates(np.asarray(layers["customers"].geometry.array))
        if len(placed):  # A few stray customers should not shrink the map to a speck.
            xy = np.vstack([xy, np.quantile(placed, [0.01, 0.99], axis=0, method="nearest")])
    low, high = (xy.min(axis=0), xy.max(axis=0)) if len(xy) else np.zeros((2, 2))
    margin = 0.04 * (high - low).max() + 10
    return np.concatenate([low - margin, high + margin])


def draw(ax: Any, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> Any:
    collections = optional_import("matplotlib.collections", "plot", "Drawing a plan")
    west, south, east, north = extent(layers)
    scale = POINTS_PER_MM * np.clip((2000 / max(east - west, north - south)) ** 0.5, 0.4, 1.5)
    for order, (name, (theme, *_)) in enumerate(themes(layers).items()):
        for at, (look, rows) in enumerate(theme.groups(layers[name])):
            label = look.label if at < LEGEND_ENTRIES and name != "stops" else None
            shapes = np.asarray(rows.geometry.array)
            xy = shapely.get_coordinates(shapes)
            if look.shape in _MARKERS:
                is_star = look.shape == "star"
                size = 1.3 * look.size * POINTS_PER_MM if is_star else 0.85 * look.size * scale
                style = {
                    "marker": _MARKERS[look.shape],
                    "edgecolors": "#222" if is_star else "none",
                }
                ax.scatter(
                    *xy.T, size**2, look.colour, label=label, zorder=order, linewidths=0.6, **style
                )
            else:
                lines = np.split(xy, np.cumsum(shapely.get_num_coordinates(shapes))[:-1])
                style = {
                    "linestyle": "dashed" if look.shape == "dash" else "solid",
                    "capstyle": "round",
                }
                width = scale * widths(theme, look, rows)
                drawn = collections.LineCollection(
                    lines, colors=look.colour, linewidths=width, **style
                )
                ax.add_collection(drawn).set(label=label, zorder=order)
    ax.set(xlim=(west, east), ylim=(south, north), aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_color("#cccccc")
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    for handle in legend.legend_handles:
        handle.set(**({"sizes": [40]} if hasattr(handle, "set_sizes") else {"linewidth": 2}))
    bar = 10 ** np.floor(np.log10((east - west) / 3))
    x, y = west + 0.02 * (east - west), south + 0.02 * (north - south)
    ax.plot([x, x + bar], [y, y], color="#222", zorder=20)
    ax.annotate(length(bar), (x, y), (0, 4), textcoords="offset points", fontsize=8, zorder=20)
    ax.set_xlabel(
        summary.get("credit") or "", loc="right", fontsize=8, color="#666", parse_math=False
    )
    title = "\n".join(text for _, text in headlines(layers, summary)[:2])
    ax.set_title(title, loc="left", fontsize=11, parse_math=False)
    return ax


def write_picture(
    path: Path, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> None:
    figure = optional_import("matplotlib.figure", "plot", "Writing a PNG").Figure(figsize=(11, 10))
    draw(figure.subplots(), layers, summary)
    figure.savefig(
        path, format="png", dpi=140, bbox_inches="tight", metadata={"Software": "geonet"}
    )
