"""The unit of a raster's heights."""

import re
from typing import NamedTuple

import pyproj

from geonet.errors import InputError

# The first that matches a word of the name gives the metres.
_UNITS = (
    (r"(us ?)(survey ?)?(ft|foot|feet)|(ft|foot|feet) ?us|survey ?(ft|foot|feet)", 1200 / 3937),
    (r"ft|foot|feet", 0.3048),
    (r"mm|millimet(re|er)s?", 0.001),
    (r"cm|centimet(re|er)s?", 0.01),
    (r"dm|decimet(re|er)s?", 0.1),
    (r"m|met(re|er|ro|ri)[sn]?|masl|mamsl|maod|м", 1.0),
)
_UNSTATED = ("", "none", "unknown", "unspecified", "undefined")
CHOICES = "m, dm, cm, mm, ft or us-ft"


class HeightUnit(NamedTuple):
    metres: float
    doubt: str = ""  # Why it may be wrong, and how to settle it.


def metres_in(name: str) -> float | None:
    words = re.sub(r"[\W_]+", " ", name.lower().replace("è", "e"))
    return next((size for unit, size in _UNITS if re.search(rf"\b({unit})\b", words)), None)


def given_unit(name: str) -> HeightUnit:
    if (metres := metres_in(name)) is None:
        raise InputError(f"--dem-unit cannot be '{name}'. Give {CHOICES}.")
    return HeightUnit(metres)


def unit_of(raster: str, band_unit: str | None, crs: pyproj.CRS) -> HeightUnit:
    """What the CRS or the band states, or else the unit of the map."""
    stated = metres_in(band_unit or "")
    if len(crs.axis_info) > 2:
        upward = crs.axis_info[2]
        metres = upward.unit_conversion_factor
        doubt = (
            f"{raster} has heights in '{band_unit}' by its band, and in {upward.unit_name} by its "
            "CRS, which is believed. Give --dem-unit to settle it."
        )
        return HeightUnit(metres, doubt if stated and abs(stated / metres - 1) > 1e-4 else "")
    if stated:
        return HeightUnit(stated)
    if (band_unit or "").strip().lower() not in _UNSTATED:
        raise InputError(
            f"{raster} gives its heights in '{band_unit}', which is no unit that geonet knows. "
            f"Give --dem-unit {CHOICES}."
        )
    if is_in_feet(crs):
        return HeightUnit(
            crs.axis_info[0].unit_conversion_factor,
            f"{raster} states no unit for its heights. They are taken to be in feet, as its CRS "
            "is. Give --dem-unit ft or --dem-unit m to settle it.",
        )
    return HeightUnit(1.0)


def is_in_feet(crs: pyproj.CRS) -> bool:
    """Of any country's survey."""
    return crs.is_projected and 0.3 < crs.axis_info[0].unit_conversion_factor < 0.31
