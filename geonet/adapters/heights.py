"""Ground heights from rasters."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from geonet.adapters.sources import usable_crs
from geonet.arrays import Floats, Mask
from geonet.errors import InputError, optional_import
from geonet.text import check_file

SUFFIXES = (".tif", ".tiff", ".hgt", ".hgt.zip", ".hgt.gz", ".asc", ".vrt")
LOWEST, HIGHEST = (
    -500.0,
    9_000.0,
)  # Beyond these, a value marks a void that the file does not declare.
BLOCK = 1_024  # Cells across the part that is read at once.
_METRES = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937, "cm": 0.01}


class Sampled(NamedTuple):
    height: Floats  # NaN in a void, and off the rasters.
    covered: Mask


class Heights:
    """Where rasters overlap, the first that has a height gives it."""

    def __init__(self, sources: Sequence[Any], crs: object, unit: str | None = None) -> None:
        self._unit = unit
        self._rasterio = optional_import("rasterio", "dem", "--dem")
        self.files, self._crs = [file for source in sources for file in _files(source)], crs
        self.name = str(sources[0]) + f" and {len(sources) - 1} more" * (len(sources) > 1)

    def at(self, xy: Floats, crs: pyproj.CRS) -> Sampled:
        height, covered = np.full(len(xy), np.nan), np.zeros(len(xy), np.bool_)
        for file in self.files:
            wanted = np.flatnonzero(np.isnan(height) & ~np.isnan(xy[:, 0]))
            try:
                with warnings.catch_warnings(action="ignore"), self._rasterio.open(file) as raster:
                    height[wanted], inside = _sampled(
                        raster, xy[wanted], crs, self._crs_of(raster, file)
                    )
            except self._rasterio.errors.RasterioError as error:
                raise InputError(
                    f"{file} cannot be read as heights ({str(error)[-120:]}). Give --dem a "
                    "GeoTIFF, or an SRTM tile under its own name, such as N43E007.hgt."
                ) from None
            covered[wanted] |= inside
        return Sampled(height, covered)

    def _crs_of(self, raster: Any, file: Path) -> pyproj.CRS:
        if raster.count >= 3 and raster.dtypes[0] == "uint8":
            raise InputError(
                f"{file} is a picture, and holds no heights. Give --dem an elevation model."
            )
        stated = self._crs or (raster.crs and raster.crs.to_wkt())
        try:
            crs = pyproj.CRS.from_user_input(stated) if stated else None
        except pyproj.exceptions.CRSError:
            crs = None
        if crs is None or usable_crs(crs) is None:
            raise InputError(f"{file} has no known CRS. Give it with --dem-crs, as in EPSG:25832.")
        return crs


def _files(source: Any) -> Iterator[Path]:
    if not isinstance(source, str | Path):
        raise InputError(f"--dem got a {type(source).__name__}. Give it the path of a raster.")
    check_file(path := Path(source).expanduser())
    found = (
        [path]
        if path.is_file()
        else [file for file in sorted(path.iterdir()) if file.name.lower().endswith(SUFFIXES)]
    )
    if not found:
        raise InputError(f"{path} holds no GeoTIFF or SRTM tile. Give --dem one that does.")
    yield from found


def _sampled(raster: Any, xy: Floats, crs: pyproj.CRS, own: pyproj.CRS) -> tuple[Floats, Mask]:
    x, y = pyproj.Transformer.from_crs(crs, own.to_2d(), always_xy=True).transform(*xy.T)
    back = ~raster.transform
    column, row = back.a * x + back.b * y + back.c, back.d * x + back.e * y + back.f
    inside = (column >= 0) & (column <= raster.width) & (row >= 0) & (row <= raster.height)
    height, at = np.full(len(xy), np.nan), np.flatnonzero(inside)
    place = np.clip(
        np.column_stack([row, column])[at] - 0.5, 0, [raster.height - 1, raster.width - 1]
    )
    metres = _METRES.get((raster.units[0] or "").lower(), 1.0)
    metres = own.axis_info[2].unit_conversion_factor if len(own.axis_info) > 2 else metres
    block = (place // BLOCK).astype(int) @ [2**20, 1]
    for group in (np.flatnonzero(block == one) for one in np.unique(block)):
        low = place[group].min(axis=0).astype(int)
        high = np.minimum(place[group].max(axis=0).astype(int) + 2, raster.shape)
        cells = raster.read(
            1, window=tuple(zip(low.tolist(), high.tolist(), strict=True)), masked=True
        )
        cells = (cells.astype(float).filled(np.nan) * raster.scales[0] + raster.offsets[0]) * metres
        cells[(cells < LOWEST) | (cells > HIGHEST)] = np.nan
        height[at[group]] = _between(cells, place[group] - low)
    return height, inside


def _between(cells: Floats, place: Floats) -> Floats:
    """Bilinear, among the cells that are no void. A point whose own cell is one has no height."""
    first, total, weight = place.astype(int), np.zeros(len(place)), np.zeros(len(place))
    for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
        value = cells[tuple(np.minimum(first + corner, np.array(cells.shape) - 1).T)]
        share = (1 - abs(place - first - corner)).prod(axis=1) * ~np.isnan(value)
        total, weight = total + share * np.nan_to_num(value), weight + share
    return total / np.maximum(weight, 1e-12) + 0 * cells[tuple(np.rint(place).astype(int).T)]
