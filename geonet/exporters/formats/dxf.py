"""A drawing for CAD, in the plan's coordinates, with a layer for each kind and size."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.tables import distinct_names
from geonet.errors import optional_import
from geonet.exporters.formats.common import Exported, plain, with_only
from geonet.exporters.palette import FEEDER, LINK_KINDS, STATUSES, WALL, WORKS
from geonet.exporters.picture import extent, rings_of
from geonet.plan.work import has_jobs

TEXT_HEIGHT, LABELLED = 1.2, 25.0  # Metres; a shorter link has no label.
METRES = 6  # The code of that unit.


class _Drawing:
    def __init__(self) -> None:
        self.document = optional_import("ezdxf", "cad", "--format dxf").new("R2013", units=METRES)
        self.space = self.document.modelspace()
        self._layers: dict[str, str] = {}  # By the words that each stands for.

    def layer(self, colour: str, *parts: object) -> dict[str, str]:
        words = "_".join(str(part) for part in parts if pd.notna(part))
        if words not in self._layers:
            wanted = with_only(words.upper(), "", "_")[:60]
            self._layers[words] = distinct_names([*self._layers.values(), wanted])[-1]
            self.document.layers.add(self._layers[words], true_color=int(colour[1:], 16))
        return {"layer": self._layers[words]}

    def line(self, shape: Any, layer: dict[str, str]) -> None:
        self.space.add_lwpolyline(shapely.get_coordinates(shape).tolist(), dxfattribs=layer)

    def label(self, text: object, point: Any, group: str, turn: float = 0.0) -> None:
        place = {"insert": (point.x, point.y + 0.3), "height": TEXT_HEIGHT, "rotation": turn}
        self.space.add_text(plain(text), dxfattribs=self.layer("#444444", group, "labels") | place)


def write(path: Path, plan: Exported) -> None:
    drawing, layers = _Drawing(), plan.layers
    if "buildings" in layers:
        for ring in rings_of(np.asarray(layers["buildings"].geometry.array)):
            drawing.line(ring, drawing.layer(WALL, "buildings"))
    _links(drawing, layers["links"] if has_jobs(layers) else layers["links"].assign(work=None))
    for row in (
        layers.get("customers", pd.DataFrame({"geometry": []}))
        .dropna(subset="geometry")
        .itertuples()
    ):
        look = STATUSES.get(row.status, STATUSES["invalid"])
        drawing.space.add_point(
            row.geometry.coords[0], dxfattribs=drawing.layer(look.colour, "customers", row.status)
        )
        drawing.label(row.customer_id, row.geometry, "customers")
    sources = layers["nodes"][layers["nodes"]["supply"] == "source"]
    marks = [("sources", 3.0, "Source", point) for point in sources.geometry]
    for row in layers.get("sites", pd.DataFrame()).itertuples():
        work = getattr(row, "work", None) if has_jobs(layers) else None
        group = f"sites {work}" if pd.notna(work) else "sites"
        marks.append((group, 2.0, f"Site {row.site_id}: {row.size}", row.geometry))
    for row in layers["jobs"].itertuples() if has_jobs(layers) else ():
        marks.append(("jobs", 1.0, f"Job {row.job}: {row.work.replace(';', ',')}", row.geometry))
    for row in layers.get("equipment", pd.DataFrame()).itertuples():
        marks.append((f"equipment {row.item}", 0.5, "", row.geometry))
    for group, radius, text, point in marks:
        drawing.space.add_circle(
            point.coords[0], radius, dxfattribs=drawing.layer("#cc3d8c", group)
        )
        if text:
            drawing.label(text, point, group)
    west, south, east, north = extent(layers)
    drawing.label(f"{plan.title}. {layers['links'].crs.name}", shapely.Point(west, south), "title")
    drawing.document.set_modelspace_vport(north - south, ((west + east) / 2, (south + north) / 2))
    with path.open("w", encoding="utf-8") as file:
        file.write(f"999\n{plan.title}\n")
        drawing.document.write(file)


def _links(drawing: _Drawing, links: pd.DataFrame) -> None:
    columns = ["kind", "work", "size", "runs", "feeder_size", "length_m", "geometry"]
    for link in links.reindex(columns=columns).astype({"runs": float}).itertuples():
        kind = link.kind if pd.isna(link.work) or link.work == "new" else link.work
        look = LINK_KINDS.get(kind) or WORKS.get(kind, LINK_KINDS["trench"])
        drawing.line(link.geometry, drawing.layer(look.colour, kind, link.size))
        if pd.notna(link.feeder_size):
            drawing.line(link.geometry, drawing.layer(FEEDER.colour, "feeder", link.feeder_size))
        if pd.notna(link.size) and link.kind != "drop" and link.length_m > LABELLED:
            before, middle = (
                link.geometry.interpolate(share, normalized=True) for share in (0.3, 0.5)
            )
            turn = (
                np.degrees(np.arctan2(middle.y - before.y, middle.x - before.x)) + 90
            ) % 180 - 90
            drawing.label(
                f"{link.runs:g} x " * bool(link.runs > 1) + str(link.size), middle, "sizes", turn
            )
