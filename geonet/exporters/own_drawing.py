"""A study of a model that has no CRS keeps its drawing, which may be at any scale."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely


def in_metres(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> Mapping[str, pd.DataFrame]:
    """For a picture: scaled so that the links are about as long as they are said to be."""
    scale = summary.get("study", {}).get("drawing_scale", 1.0)
    if scale == 1:
        return layers

    def scaled(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        shapes = shapely.transform(np.asarray(layer.geometry.array), lambda xy: scale * xy)
        return layer.set_geometry(shapes, crs=layer.crs)

    return {
        name: scaled(own) if isinstance(own, gpd.GeoDataFrame) else own
        for name, own in layers.items()
    }
