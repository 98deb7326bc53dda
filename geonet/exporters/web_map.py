"""A plan on a folium map, for notebooks."""

import html
from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import pandas as pd

from geonet.errors import InputError, optional_import
from geonet.exporters.palette import themes

PIXELS_PER_MM = 4
_SHOWN = (
    "customer_id",
    "link_id",
    "node_id",
    "site_id",
    "model_id",
    "place",
    "limit",
    "job",
    "work",
    "cures",
    "spare",
    "item",
    "crew",
    "kind",
    "status",
    "reason",
    "message",
    "cost",
    "value",
)


def explore(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any], options: Mapping[str, Any]
) -> Any:
    if layers["links"].crs.is_engineering:
        raise InputError(
            "This study has no place on the globe. Use `plot`, or give `study` plant_crs."
        )
    folium = optional_import("folium", "explore", "An interactive map")
    web_map = folium.Map(**{"prefer_canvas": True, **options})
    for name, (theme, *_) in themes(layers, summary).items():
        for look, rows in theme.groups(layers[name]):
            rows = rows[rows.geometry.notna()].to_crs(4326)
            columns = [column for column in _SHOWN if column in rows]
            # Tooltips are markup, so the user's text is escaped.
            shown = (
                rows[columns].astype(object).fillna("").map(lambda value: html.escape(str(value)))
            )
            style = {
                "color": look.colour,
                "weight": max(1.0, PIXELS_PER_MM * look.size * (look.shape == "solid")),
            }
            if len(rows):
                folium.GeoJson(
                    gpd.GeoDataFrame(shown, geometry=rows.geometry),
                    name=look.label,
                    style_function=lambda _, style=style: style,
                    marker=folium.CircleMarker(
                        radius=PIXELS_PER_MM * look.size / 2, fill=True, fill_opacity=1
                    ),
                    tooltip=folium.GeoJsonTooltip(columns) if columns else None,
                ).add_to(web_map)
    west, south, east, north = layers["nodes"].to_crs(4326).total_bounds
    web_map.fit_bounds([[south, west], [north, east]])
    return web_map.add_child(folium.LayerControl())
