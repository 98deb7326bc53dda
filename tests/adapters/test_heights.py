"""The unit of a raster's heights, and rasters that cannot be read."""

import numpy as np
import pytest
import rasterio

import geonet
from geonet import InputError
from geonet.adapters import heights as reader
from geonet.adapters.heights import Heights

from ..town import CRS, ORIGIN, about, design, heights, lines, points, problems_of

IN_FEET = "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"


def raster(folder, value, unit=None, crs=CRS):
    path = heights(folder / "dem.tif", value, crs, span=(-100, 300), cell=20.0)
    if unit:
        with rasterio.open(path, "r+") as file:
            file.units = [unit]
    return path


def height_in(path, unit=None, crs=None):
    return Heights([path], crs, unit).at(ORIGIN[None], CRS).height[0]


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        *((name, 304.8006) for name in ("us-ft", "Foot_US", "US survey foot", "ftUS")),
        *((name, 304.8) for name in ("ft", "Feet", "international foot")),
        *((name, 1000) for name in (None, "unknown", "Meter", "mètres", "m a.s.l.")),
        ("dm", 100),
        ("centimetres", 10),
        ("mm", 1),
    ],
)
def test_a_stated_unit_is_read(tmp_path, unit, metres, caplog):
    found = height_in(raster(tmp_path, lambda x, y: 1000, unit))
    assert found == pytest.approx(metres, abs=1e-4) and not caplog.text


def test_a_unit_that_is_not_known_is_asked_for(tmp_path):
    path = raster(tmp_path, lambda x, y: 1000, "fathom")
    with pytest.raises(InputError, match=r"dem\.tif gives its heights in 'fathom'.*--dem-unit"):
        height_in(path)
    with pytest.raises(InputError, match="--dem-unit cannot be 'yards'"):
        height_in(path, "yards")
    assert height_in(path, "dm") == about(100)


def test_a_crs_with_heights_is_believed_over_the_band(tmp_path, caplog):
    path = raster(tmp_path, lambda x, y: 1000, "m")
    assert height_in(path, crs=f"{CRS}+6360") == about(304.8) and "--dem-unit" in caplog.text


def test_a_void_is_one_in_any_unit(tmp_path):
    assert np.isnan(height_in(raster(tmp_path, lambda x, y: -32768, "mm")))


def test_heights_on_a_map_in_feet_are_taken_for_feet_until_that_is_settled(tmp_path, caplog):
    dem = raster(tmp_path, lambda x, y: 500 + 50 * (x > 100), crs=IN_FEET)
    town = lines([(0, 0), (200, 0)]), points((190, 9))
    options = {"preset": "water", "demand": 0.1, "dem": dem, "head": 80}
    plan = design(*town, **options)
    assert plan.summary["physics"]["greatest_pressure_m"] == about(80 - 15.24)
    (doubt,) = problems_of(plan, "height_unit")
    assert caplog.text.count(doubt) == 2 and "--dem-unit" in doubt  # From `design` and `check`.
    caplog.clear()
    settled = design(*town, **options, dem_unit="m")
    assert settled.summary["physics"]["greatest_pressure_m"] == about(30)
    assert "--dem-unit" not in caplog.text
    # As an earlier release left it.
    del settled.summary["settings"]["dem_unit"]
    settled.summary["settings"]["dem_crs"] = IN_FEET
    assert geonet.check(settled).ok and "were taken for metres" in caplog.text


def test_a_raster_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    path = raster(tmp_path, lambda x, y: x)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="cannot be read as heights") as refusal:
        height_in(path)
    assert "previous exception" not in str(refusal.value) and "bytes" in str(refusal.value)
    monkeypatch.setattr(reader, "LARGEST_PIECE", 100)
    with pytest.raises(InputError, match=r"20 × 20 cells in one piece.*TILED=YES"):
        height_in(path)
