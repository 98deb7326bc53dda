"""A plan: its layers and its figures."""

import html
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from geonet import __version__
from geonet.errors import InputError, optional_import
from geonet.exporters import geopackage
from geonet.exporters.headlines import headlines
from geonet.planning.totals import quantities, totals
from geonet.settings.config import Settings
from geonet.settings.options import COMMANDS

if TYPE_CHECKING:
    import networkx as nx

_BOOKKEEPING = ("settings", "format_version", "geonet_version", "layers", "earlier")
_RUN_FIGURES = ("status", "objective", "bound", "gap", "seconds", "goal")


@dataclass(repr=False, eq=False)
class Plan:
    """`layers` are the GeoPackage's layers by name, and `summary` its table of figures."""

    layers: dict[str, pd.DataFrame]
    summary: dict[str, Any]
    path: Path | None = None
    """Where it was last read from or written to."""

    @classmethod
    def assemble(
        cls,
        command: str,
        layers: dict[str, pd.DataFrame],
        figures: Mapping[str, Any],
        settings: Settings,
        credits: Iterable[str] = (),
        earlier: "Plan | None" = None,
    ) -> "Plan":
        """The plan that `command` makes, perhaps by building on an `earlier` one. Internal."""
        before = earlier.summary if earlier else {}
        own = settings.record()
        record = before.get("settings", {})
        # What a command could have used to make the earlier plan is that plan's to say.
        shared = COMMANDS["design"] if earlier else ()
        record = {
            key: value
            for key, value in record.items()
            if key in shared or key not in COMMANDS[command]
        }
        record |= {key: value for key, value in own.items() if key not in shared}
        runs = dict(before.get("earlier", {}))
        if "command" in before:
            runs[before["command"]] = {key: before.get(key) for key in _RUN_FIGURES}
        runs = {name: run for name, run in runs.items() if name not in (command, "sequence")}
        summary = dict(figures)
        if "customers" in layers and command in ("design", "protect", "sequence"):
            summary |= totals(layers, record)
            layers = layers | {"quantities": quantities(layers)}
        lasting = {key: before[key] for key in ("protection", "credit") if key in before}
        credit = "; ".join(sorted({*credits, *filter(None, [lasting.pop("credit", None)])}))
        summary = summary | lasting | summary | {"command": command, "credit": credit or None}
        summary |= {"settings": record, "earlier": runs, "geonet_version": __version__}
        return cls(layers, summary | {"format_version": geopackage.FORMAT_VERSION})

    def _layer(self, name: str) -> gpd.GeoDataFrame:
        if name not in self.layers:
            raise AttributeError(f"This plan has no {name}. It has: {', '.join(self.layers)}.")
        return self.layers[name]

    @property
    def links(self) -> gpd.GeoDataFrame:
        return self._layer("links")

    @property
    def nodes(self) -> gpd.GeoDataFrame:
        return self._layer("nodes")

    @property
    def customers(self) -> gpd.GeoDataFrame:
        return self._layer("customers")

    @property
    def problems(self) -> gpd.GeoDataFrame:
        return self._layer("problems")

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def objective(self) -> float:
        return float(self.summary["objective"])

    @property
    def bound(self) -> float | None:
        return self.summary["bound"]

    @property
    def gap(self) -> float | None:
        return self.summary["gap"]

    def figures(self) -> dict[str, Any]:
        """What `--json` prints."""
        figures = {key: value for key, value in self.summary.items() if key not in _BOOKKEEPING}
        counts = self.problems["kind"].value_counts(sort=False)
        figures["problems"] = {str(kind): int(count) for kind, count in counts.items()}
        return figures | {"output": str(self.path) if self.path else None}

    def to_file(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the GeoPackage, and return its path: one beside `path` if that is in use."""
        self.path = geopackage.write(Path(path), self.layers, self.summary, overwrite)
        return self.path

    def to_networkx(self) -> "nx.MultiDiGraph":
        """Nodes by `node_id`, and links by `link_id`, pointing away from supply."""
        import networkx as nx

        graph = nx.MultiDiGraph(crs=self.links.crs)
        for node in self.nodes.to_dict("records"):
            graph.add_node(node["node_id"], x=node["geometry"].x, y=node["geometry"].y, **node)
        for link in self.links.to_dict("records"):
            graph.add_edge(link["from_node"], link["to_node"], key=link["link_id"], **link)
        return graph

    def plot(self, ax: Any = None) -> Any:
        """Draw the plan with matplotlib, and return the axes."""
        from geonet.exporters.picture import draw

        if ax is None:
            pyplot = optional_import("matplotlib.pyplot", "plot", "Drawing a plan")
            ax = pyplot.subplots(figsize=(10, 10))[1]
        return draw(ax, self.layers, self.summary)

    def explore(self, **map_options: Any) -> Any:
        """An interactive folium map. `map_options` go to `folium.Map`."""
        from geonet.exporters.web_map import explore

        return explore(self.layers, map_options)

    def __repr__(self) -> str:
        rows = headlines(self.layers, self.summary)
        return "\n".join(["geonet plan", *(f"  {label:<12} {text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        cells = "".join(
            f"<tr><th>{html.escape(label)}</th><td "
            f"style='text-align:left'>{html.escape(text)}</td></tr>"
            for label, text in headlines(self.layers, self.summary)
        )
        return f"<table><caption>geonet plan</caption>{cells}</table>"


def read_plan(path: str | os.PathLike[str]) -> Plan:
    """Open a plan that geonet wrote."""
    return Plan(*geopackage.read(Path(path)), Path(path))


def as_plan(plan: Any, command: str) -> Plan:
    """`plan` if it is one, or else the plan at that path."""
    if isinstance(plan, Plan):
        return plan
    if isinstance(plan, str | os.PathLike):
        return read_plan(plan)
    raise InputError(
        f"`{command}` needs a plan. Give it the GeoPackage that `geonet design` wrote."
    )
