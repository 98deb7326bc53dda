"""Ground heights from rasters."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from geonet.adapters.height_units import given_unit, unit_of
from geonet.adapters.sources import usable_crs
from geonet.arrays import Floats, Mask
from geonet.errors import InputError, optional_import
from geonet.text import check_file

log = logging.getLogger("geonet")

SUFFIXES = (".tif", ".tiff", ".hgt", ".hgt.zip", ".hgt.gz", ".asc", ".vrt")
# Metres beyond these, and these values in any unit, mark a void that the file does not declare.
LOWEST, HIGHEST, VOIDS = -500.0, 9_000.0, (-9_999, -32_767, -32_768)
BLOCK = 1_024  # Cells across the part that is read at once.
LARGEST_PIECE = 2**27  # Cells. GDAL unpacks a whole strip or tile to read any of it.


class Sampled(NamedTuple):
    height: Floats  # NaN in a void, and off the rasters.
    covered: Mask


class Heights:
    """Where rasters overlap, the first that has a height gives it."""

    def __init__(self, sources: Sequence[Any], crs: object, unit: str | None = None) -> None:
        self._unit = None if unit is None else given_unit(unit)
        self.doubts: list[str] = []  # About the unit of each raster that has given a height.
        self._rasterio = optional_import("rasterio", "dem", "--dem")
        self.files, self._crs = [file for source in sources for file in _files(source)], crs
        self.name = str(sources[0]) + f" and {len(sources) - 1} more" * (len(sources) > 1)

    def at(self, xy: Floats, crs: pyproj.CRS) -> Sampled:
        height, covered = np.full(len(xy), np.nan), np.zeros(len(xy), np.bool_)
        for file in self.files:
            wanted = np.flatnonzero(np.isnan(height) & ~np.isnan(xy[:, 0]))
            try:
                with warnings.catch_warnings(action="ignore"), self._rasterio.open(file) as raster:
                    height[wanted], inside = self._read(raster, file, xy[wanted], crs)
            except self._rasterio.errors.RasterioError as error:
                raise InputError(
                    f"{file} cannot be read as heights ({_first_cause(error)}). Give --dem a whole "
                    "GeoTIFF, or an SRTM tile under its own name, such as N43E007.hgt."
                ) from None
            covered[wanted] |= inside
        return Sampled(height, covered)

    def _read(self, raster: Any, file: Path, xy: Floats, crs: pyproj.CRS) -> tuple[Floats, Mask]:
        own = self._crs_of(raster, file)
        unit = self._unit or unit_of(file.name, raster.units[0], own)
        try:
            height, inside = _sampled(raster, xy, crs, own, unit.metres)
        except self._rasterio.errors.RasterioError:
            rows, columns = raster.block_shapes[0]
            if rows * columns <= LARGEST_PIECE:
                raise
            raise InputError(
                f"{file} stores {columns:,} × {rows:,} cells in one piece, which is too much to "
                f"read at once. Save it in tiles: gdal_translate -co TILED=YES {file.name} tiled.tif"
            ) from None
        if unit.doubt and inside.any() and unit.doubt not in self.doubts:
            if not self.doubts:  # A folder of tiles would say the same of each.
                log.warning(unit.doubt)
            self.doubts.append(unit.doubt)
        return height, inside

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


def _first_cause(error: BaseException) -> str:
    """rasterio's own message only points to GDAL's."""
    return _first_cause(error.__cause__) if error.__cause__ else str(error)[-120:]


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


def _sampled(
    raster: Any, xy: Floats, crs: pyproj.CRS, own: pyproj.CRS, metres: float
) -> tuple[Floats, Mask]:
    x, y = pyproj.Transformer.from_crs(crs, own.to_2d(), always_xy=True).transform(*xy.T)
    back = ~raster.transform
    column, row = back.a * x + back.b * y + back.c, back.d * x + back.e * y + back.f
    inside = (column >= 0) & (column <= raster.width) & (row >= 0) & (row <= raster.height)
    height, at = np.full(len(xy), np.nan), np.flatnonzero(inside)
    place = np.clip(
        np.column_stack([row, column])[at] - 0.5, 0, [raster.height - 1, raster.width - 1]
    )
    block = (place // BLOCK).astype(int) @ [2**20, 1]
    for group in (np.flatnonzero(block == one) for one in np.unique(block)):
        low = place[group].min(axis=0).astype(int)
        high = np.minimum(place[group].max(axis=0).astype(int) + 2, raster.shape)
        cells = raster.read(
            1, window=tuple(zip(low.tolist(), high.tolist(), strict=True)), masked=True
        )
        cells = cells.astype(float).filled(np.nan)
        cells[np.isin(cells, VOIDS)] = np.nan
        cells = (cells * raster.scales[0] + raster.offsets[0]) * metres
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
