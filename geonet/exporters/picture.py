"""A plan drawn with matplotlib."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.errors import optional_import
from geonet.exporters.headlines import headlines
from geonet.exporters.own_drawing import in_metres
from geonet.exporters.palette import WALL, Look, Theme, is_outlined, themes, widths
from geonet.exporters.words import length
from geonet.plan.work import has_jobs, worked_on

POINTS_PER_MM = 72 / 25.4
LEGEND_ENTRIES = 9  # The most numbered ones, of any one layer.
MOST_LABELS = 60
BLOCK = 200.0  # Metres across a close-up.
_MARKERS = {"circle": "o", "diamond": "D", "triangle": "^", "star": "*", "square": "s"}


def extent(layers: Mapping[str, pd.DataFrame]) -> np.ndarray:
    """West, south, east and north around the network and the customers near it, with a margin."""
    xy = shapely.get_coordinates(
        np.concatenate([np.asarray(layers[name].geometry.array) for name in ("links", "nodes")])
    )
    if "customers" in layers:
        placed = shapely.get_coordinates(np.asarray(layers["customers"].geometry.array))
        if len(layers["links"]):  # Stray customers should not shrink the plan to a speck.
            low, high = xy.min(axis=0), xy.max(axis=0)
            reach = 0.15 * (high - low).max() + 50
            placed = placed[((placed > low - reach) & (placed < high + reach)).all(axis=1)]
        if len(placed):
            xy = np.vstack([xy, np.quantile(placed, [0.01, 0.99], axis=0, method="nearest")])
    low, high = (xy.min(axis=0), xy.max(axis=0)) if len(xy) else np.zeros((2, 2))
    margin = 0.04 * (high - low).max() + 10
    return np.concatenate([low - margin, high + margin])


def draw(
    ax: Any,
    layers: Mapping[str, pd.DataFrame],
    summary: Mapping[str, Any],
    window: np.ndarray | None = None,
) -> Any:
    """`window` is the west, south, east and north to show, where that is not the whole plan."""
    layers = in_metres(layers, summary)
    west, south, east, north = extent(layers) if window is None else window
    scale = POINTS_PER_MM * np.clip((2000 / max(east - west, north - south)) ** 0.5, 0.4, 1.7)
    for order, (name, (theme, *_)) in enumerate(themes(layers, summary).items()):
        frame = layers[name] if window is None else layers[name].cx[west:east, south:north]
        for at, (look, rows) in enumerate(theme.groups(frame)):
            crowded = at >= LEGEND_ENTRIES and look.label[-1] in "0123456789…"
            label = None if crowded or name in ("stops", "service_areas") else look.label
            _draw_group(ax, theme, look, rows, scale).set(label=label, zorder=order)
        if theme.labelled and len(frame) <= MOST_LABELS:
            _write_beside(ax, frame, theme.labelled)
    ax.set(xlim=(west, east), ylim=(south, north), aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_color("#cccccc")
    _legend(ax, *ax.get_legend_handles_labels())
    bar = 10 ** np.floor(np.log10((east - west) / 3))
    x, y = west + 0.02 * (east - west), south + 0.02 * (north - south)
    ax.plot([x, x + bar], [y, y], color="#222", zorder=20)
    ax.annotate(length(bar), (x, y), (0, 4), textcoords="offset points", fontsize=8, zorder=20)
    ax.set_xlabel(
        summary.get("credit") or "", loc="right", fontsize=8, color="#666", parse_math=False
    )
    title = "\n".join(text for _, text in headlines(layers, summary)[:2])
    title = re.sub(r"\. (The time|It was|The network|With any|Of other)", r".\n\1", title)
    ax.set_title(title, loc="left", fontsize=11, parse_math=False)
    return ax


def _write_beside(ax: Any, rows: pd.DataFrame, column: str) -> None:
    effects = optional_import("matplotlib.patheffects", "plot", "Drawing a plan")
    style = {"fontsize": 8, "path_effects": [effects.withStroke(linewidth=2, foreground="white")]}
    for text, point in zip(rows[column], rows.geometry, strict=True):
        ax.annotate(text, point.coords[0], (4, 4), textcoords="offset points", zorder=20, **style)


def _legend(ax: Any, handles: list[Any], labels: list[str]) -> None:
    style = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": 9}
    for handle in ax.legend(handles, labels, **style).legend_handles:
        handle.set(**({"sizes": [40]} if hasattr(handle, "set_sizes") else {"linewidth": 2}))


def _draw_group(ax: Any, theme: Theme, look: Look, rows: pd.DataFrame, scale: float) -> Any:
    shapes = np.asarray(rows.geometry.array)
    if look.shape == "fill":
        return _draw_areas(ax, look, shapes, scale)
    xy = shapely.get_coordinates(shapes)
    if look.shape in _MARKERS:
        outlined = is_outlined(look)
        size = (
            (1.3 if look.shape == "star" else 0.7) * look.size * POINTS_PER_MM
            if outlined
            else 0.85 * look.size * scale
        )
        style = {"marker": _MARKERS[look.shape], "edgecolors": "#222" if outlined else "none"}
        return ax.scatter(*xy.T, size**2, look.colour, linewidths=0.6, **style)
    collections = optional_import("matplotlib.collections", "plot", "Drawing a plan")
    drawn = collections.LineCollection(
        np.split(xy, np.cumsum(shapely.get_num_coordinates(shapes))[:-1]),
        colors=look.colour,
        linewidths=scale * widths(theme, look, rows),
        linestyle="dashed" if look.shape == "dash" else "solid",
        capstyle="round",
    )
    return ax.add_collection(drawn)


def _draw_areas(ax: Any, look: Look, shapes: np.ndarray, scale: float) -> Any:
    """All as one path, in which a courtyard runs the other way round and so stays open."""
    paths = optional_import("matplotlib.path", "plot", "Drawing a plan").Path
    patches = optional_import("matplotlib.patches", "plot", "Drawing a plan")
    xy, ring = shapely.get_coordinates(rings_of(shapes), return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), paths.MOVETO, paths.LINETO)
    style = {"facecolor": look.colour, "edgecolor": WALL, "linewidth": look.size * scale}
    return ax.add_artist(patches.PathPatch(paths(xy, codes), **style))


def rings_of(areas: np.ndarray) -> np.ndarray:
    return shapely.get_rings(shapely.orient_polygons(shapely.get_parts(areas)))


def _block(layers: Mapping[str, pd.DataFrame]) -> np.ndarray | None:
    """The square with most drops, if the plan has buildings and is too large to show them."""
    drops, (west, south, east, north) = layers["links"].query("kind == 'drop'"), extent(layers)
    if "buildings" not in layers or drops.empty or max(east - west, north - south) < 3 * BLOCK:
        return None
    cells, count = np.unique(drops.bounds[["minx", "miny"]] // BLOCK, axis=0, return_counts=True)
    return BLOCK * np.append(cells[count.argmax()], cells[count.argmax()] + 1)


def _worst_block(layers: Mapping[str, pd.DataFrame]) -> np.ndarray | None:
    """The square round the worst breach of a limit, or else round the job amid most work."""
    west, south, east, north = extent(layers)
    half = max(east - west, north - south) / 16
    places = layers.get("violations", layers["nodes"][:0])
    if places.empty and has_jobs(layers):
        near = worked_on(layers).sindex.query(layers["jobs"].geometry, "dwithin", distance=half)[0]
        places = layers["jobs"].iloc[np.argsort(-np.bincount(near, minlength=len(layers["jobs"])))]
    if places.empty or half < BLOCK / 3:
        return None
    xy = shapely.get_coordinates(places.geometry.iloc[0])[0]
    return np.append(xy - half, xy + half)


def write_picture(
    path: Path, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> None:
    block = _block(layers)
    if block is None and "study" in summary:
        block = _worst_block(in_metres(layers, summary))
    figure = optional_import("matplotlib.figure", "plot", "Writing a PNG").Figure(
        figsize=(11, 10) if block is None else (17, 9)
    )
    if block is None:
        draw(figure.subplots(), layers, summary)
    else:
        whole, close_up = figure.subplots(1, 2, gridspec_kw={"wspace": 0.03})
        draw(whole, layers, summary).get_legend().remove()
        whole.plot(block[[0, 2, 2, 0, 0]], block[[1, 1, 3, 3, 1]], color="#222", lw=1, zorder=20)
        draw(close_up, layers, summary, block).set_xlabel("")
        close_up.set_title("The marked block", loc="left", fontsize=11)
        handles, labels = whole.get_legend_handles_labels()
        _legend(close_up, handles, labels)
    figure.savefig(
        path, format="png", dpi=140, bbox_inches="tight", metadata={"Software": "geonet"}
    )
