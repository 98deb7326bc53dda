"""Each repair made to the input, and each thing left out."""

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats


class Problems:
    def __init__(self) -> None:
        self._rows: list[tuple[str, str, object]] = []

    def add(self, kind: str, message: str, point: object = None) -> None:
        self._rows.append((kind, message, point))

    def add_each(
        self, kind: str, messages: str | Iterable[str], places: Floats | np.ndarray
    ) -> None:
        """One row for each of `places`, which are shapes or rows of x and y."""
        points = shapely.point_on_surface(places) if places.ndim == 1 else shapely.points(places)
        texts = [messages] * len(points) if isinstance(messages, str) else messages
        self._rows += [(kind, text, point) for text, point in zip(texts, points, strict=True)]

    def frame(self, crs: object) -> gpd.GeoDataFrame:
        table = pd.DataFrame(self._rows, columns=["kind", "message", "geometry"], dtype=object)
        points = np.array(table.pop("geometry"), object)
        points[shapely.is_empty(points)] = None
        return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(points, crs=crs))
