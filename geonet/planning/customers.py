"""The customers: who they are, where, what they are worth and what they need."""

import logging
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.values import BadValueError, to_labels, to_numbers
from geonet.arrays import Floats, Mask, none_unless
from geonet.network.ground import Ground
from geonet.planning.finance import annuity
from geonet.planning.inputs import Inputs
from geonet.settings.options import flag

log = logging.getLogger("geonet")

OWN_COLUMNS = (
    *("fid", "geom", "geometry", "customer_id", "node_id", "value", "status", "reason", "demand"),
    *("yearly_revenue", "extra_value_needed", "distance_m", "tap_cost", "protected", "critical"),
    *("connection_time", "supplied_from", "phase", "priority", "restore_time"),
)
_FIELD_OPTIONS = (
    "id",
    "value",
    "revenue",
    "price",
    "take_up",
    "demand",
    "required",
    "served",
    "critical",
    "priority",
)


@dataclass
class Customers:
    """`table` is the plan's layer in the making: a row's status is '' until it is decided."""

    layer: Layer
    table: gpd.GeoDataFrame
    xy: Floats
    required: Mask
    valued: bool

    @property
    def open(self) -> Mask:
        return (self.table["status"] == "").to_numpy()

    def decide(self, rows: Mask | np.ndarray, status: str, reason: object = "") -> None:
        at = self.table.index[rows]
        self.table.loc[at, "status"] = status
        self.table.loc[at, "reason"] = reason

    def note(self, column: str, rows: np.ndarray, values: np.ndarray) -> None:
        """Fill in `rows` of one of the plan's columns."""
        if column not in self.table:
            self.table.insert(self.table.columns.get_loc("demand") + 1, column, np.nan)
        self.table.loc[rows, column] = values


def customer_layer(inputs: Inputs) -> Layer:
    fields = [vars(inputs.settings).get(name) for name in _FIELD_OPTIONS]
    return inputs.read("customers", fields=tuple(field for field in fields if field != "all"))


def read_customers(layer: Layer, ground: Ground, inputs: Inputs) -> Customers:
    given = vars(inputs.settings)
    points = points_of(ground.shapes_of(layer))
    xy = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
    amounts = {
        name: layer.numbers(given[name], flag(name))
        for name in ("value", "revenue", "price", "take_up", "demand", "priority")
        if given.get(name) is not None
    }
    columns = {"customer_id": customer_ids(layer, given["id"], inputs, points), "node_id": pd.NA}
    columns |= {"value": np.nan, "status": "", "reason": "", "demand": amounts.get("demand", 1.0)}
    columns |= _worth(layer, amounts, inputs)
    if "priority" in amounts:
        columns["priority"] = amounts["priority"]
    table = pd.DataFrame(columns).astype({"node_id": "Int64", "status": object, "reason": object})
    table = gpd.GeoDataFrame(
        table.join(_own_columns(layer, inputs)), geometry=points, crs=ground.crs
    )

    required = np.zeros(len(layer), np.bool_)
    field = given.get("required")
    if field and field.lower() != "all":
        required = layer.flags(field, "--required")
    customers = Customers(
        layer, table, xy, required, bool({"value", "revenue", "price"} & set(amounts))
    )
    if given.get("served"):
        customers.decide(layer.flags(given["served"], "--served"), "already_served")
    for name, values in amounts.items():
        # A required customer is connected whatever it is worth, so a blank there does no harm.
        blank = np.isnan(values) & customers.open & (~required | (name == "demand"))
        customers.decide(blank, "invalid", f"Its field '{given[name]}' is blank.")
    customers.decide(np.isnan(xy[:, 0]) & customers.open, "invalid", "It has no usable position.")
    invalid = (table["status"] == "invalid").to_numpy()
    messages = "Customer " + table["customer_id"].astype(str) + ": " + table["reason"]
    inputs.problems.add_each("invalid_customer", messages[invalid], points[invalid])
    return customers


def points_of(shapes: np.ndarray) -> np.ndarray:
    """A point for each shape: its centroid, unless that falls outside it."""
    shapes = none_unless(~shapely.is_empty(shapes), shapes)
    extended = np.flatnonzero(shapely.get_type_id(shapes) > 0)
    parts = shapes[extended]
    broken = ~shapely.is_valid(parts)
    parts[broken] = shapely.make_valid(parts[broken])
    centres = shapely.centroid(parts)
    outside = ~shapely.intersects(parts, centres)
    centres[outside] = shapely.point_on_surface(parts[outside])
    shapes[extended] = none_unless(~shapely.is_empty(centres), centres)
    return shapes


def _worth(layer: Layer, amounts: dict[str, Floats], inputs: Inputs) -> dict[str, Floats]:
    settings = inputs.settings
    take_up = amounts.get("take_up", np.ones(len(layer)))
    if (take_up > 1).any():
        at = int((take_up > 1).argmax())
        layer.refuse(
            at,
            settings.take_up,
            f"take-up is a share. For {take_up[at]:g} %, write {take_up[at] / 100:g}",
        )
    if "revenue" in amounts or "price" in amounts:
        gross = amounts["revenue"] if "revenue" in amounts else amounts["price"] * amounts["demand"]
        worth_today = annuity(settings.years, settings.discount_rate)
        return {"value": gross * take_up * worth_today, "yearly_revenue": gross * take_up}
    if {"years", "discount_rate"} & settings.given:
        log.warning("--years and --discount-rate have no effect without --revenue or --price.")
    return {"value": amounts["value"] * take_up} if "value" in amounts else {}


def customer_ids(layer: Layer, field: str | None, inputs: Inputs, points: np.ndarray) -> pd.Series:
    numbered = pd.Series(np.arange(1, len(layer) + 1) if layer.ordinals is None else layer.ordinals)
    field = field or layer.find("customer_id") or (layer.credit and layer.find("osm_id"))
    if not field:
        return numbered
    ids = to_labels(layer.column(field, "--id"))
    blank, repeated = (ids == "").to_numpy(), (ids.duplicated() & (ids != "")).to_numpy()
    ids[blank] = [f"row {layer.row(at)}" for at in np.flatnonzero(blank)]
    problems = inputs.problems
    problems.add_each(
        "missing_id", "A customer without an id is named '" + ids[blank] + "'.", points[blank]
    )
    problems.add_each(
        "repeated_id", "More than one customer has the id " + ids[repeated] + ".", points[repeated]
    )
    numeric = pd.api.types.is_numeric_dtype(layer.column(field, "--id")) or not layer.typed
    return (
        ids.astype("int64") if numeric and ids.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all() else ids
    )


def _own_columns(layer: Layer, inputs: Inputs) -> pd.DataFrame:
    """The user's columns, under new names where they would clash with the plan's."""
    taken = {name.casefold() for name in (*OWN_COLUMNS, *layer.fields)}
    columns = {}
    for field in layer.fields:
        name = field
        if field.casefold() in OWN_COLUMNS or not field.strip():
            while name.casefold() in taken:
                name = f"input_{name}"
            taken.add(name.casefold())
            message = (
                f"The customers' column '{field}' is kept as '{name}', since the plan has its own."
            )
            log.warning(message)
            inputs.problems.add("column_renamed", message)
        columns[name] = (
            layer.frame[field] if layer.typed else _typed(layer.frame[field], layer.decimal)
        )
    return pd.DataFrame(columns, index=layer.frame.index)


def _typed(column: pd.Series, decimal: str | None) -> pd.Series:
    """A table's column as numbers, if nothing is lost by that, or else as text."""
    text = to_labels(column)
    plain = text.str.fullmatch(r"(-?(0|[1-9][0-9]{0,14})([.,][0-9]+)?)?")
    if plain.all() and (text != "").any():
        try:
            numbers = pd.Series(to_numbers(column, decimal))
        except BadValueError:
            return text
        return numbers.astype("Int64") if not text.str.contains("[.,]").any() else numbers
    return text.where(text != "", None)
