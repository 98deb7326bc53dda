"""Sums of what a plan takes from its inputs or its solver, and which nothing else in it could confirm.

They do not depend on the order of the rows, and they show an edit, not a forgery.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

_COLUMNS = {
    "links": "kind rate extra_cost cost cost_detail customers demand load capacity obstacle built_as "
    "repair_time backup model_id open_switch stretch",
    "jobs": "work cures violations",
    "cured": "value bound case job jobs build_order",
    "streets": "from_node to_node kind rate",
    "nodes": "kind supply capacity spare spare_limited_by spare_generation "
    "spare_generation_limited_by",
    "failures": "share_served switching limited_by",
    "cases": "violations",
    "model": "part content",
    "customers": "node_id status value demand energy units load_class priority estimated yearly_revenue "
    "extra_value_needed",
    "sites": "served_load feeder_drop cost",
    "barriers": "kind crossing_cost",
    "frontier": "cost customers bound",
    "backup_frontier": "cost customers weight",
}
# Elsewhere these are worked out afresh, on the plan's trees. Calculated plant need not be one.
_ON_PLANT = {
    "links": "site_id running_cost heat_loss_kw heat_density",
    "nodes": "head_m",
    "customers": "tap_cost path_m site_id fire_pressure_m energy_sold energy_cost_today homes_connected",
    "sites": "homes",
    "jobs": "prior_cost",
}
_PLACES = ("customers", "equipment", "streets", "barriers", "failures", "depots")
_PRIME = 65_521  # Small enough that one change shows among a million rows.
_FIGURES = "least_size_gap route_gap nearest_first free_waiting moved_m free_moved_m excluded "
_FIGURES += "steps period detection_range crews protection held physics limits "
_FIGURES += "work violations_before layout_gap"


def _sums(values: pd.Series) -> list[float]:
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(float, na_value=0.0)
    else:
        codes, texts = pd.factorize(values)
        numbers = np.array(
            [*(zlib.crc32(str(text).encode("utf-8", "replace")) for text in texts), 0.0]
        )[codes]
        numbers %= _PRIME
    return [float(numbers.sum()), float(numbers @ numbers)]


def _place_codes(layer: pd.DataFrame) -> pd.Series:
    """A number for each vertex, which a move of a millimetre changes."""
    xy = shapely.get_coordinates(np.asarray(layer["geometry"].array))
    x, y = np.rint(1000 * xy[np.isfinite(xy).all(axis=1)]).astype(np.int64).T
    return pd.Series(np.append((x + 257 * y) % _PRIME, (y + 263 * x) % (_PRIME - 2)))


def seals(layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> dict[str, list[float]]:
    """By what each is for, in words."""
    written, found = summary.get("columns", {}), {}
    for name, columns in (*_COLUMNS.items(), *(_ON_PLANT.items() if "work" in summary else ())):
        for column in columns.split():
            if column in written.get(name, ()) and column in layers.get(name, ()):
                found[f"{column} of `{name}`"] = _sums(layers[name][column])
    for name in _PLACES:
        if name in written and "geometry" in layers.get(name, ()):
            found[f"place in `{name}`"] = _sums(_place_codes(layers[name]))
    for key in _FIGURES.split():
        own = summary.get(key)
        figures = own.values() if isinstance(own, dict) else [own]
        if numbers := [one for one in figures if isinstance(one, int | float | np.number)]:
            found[f"{key} of the summary"] = _sums(pd.Series(numbers, dtype=float))
    return found
