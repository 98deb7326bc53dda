"""The customers: who they are, where, what they are worth and what they need."""

import logging
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.shapes import middles_of
from geonet.adapters.values import BadValueError, to_labels, to_numbers
from geonet.arrays import Floats, Geometries, Ints, Mask, none_unless
from geonet.network.ground import Ground
from geonet.network.obstacles import valid_areas
from geonet.network.problems import Problems
from geonet.network.rules import fields_in
from geonet.plan.finance import annuity
from geonet.plan.schema import LAYERS, is_reserved
from geonet.planning.inputs.estimate import estimated
from geonet.planning.inputs.exclusions import no_building, why_excluded
from geonet.planning.inputs.layers import Inputs, downloaded_buildings, needed
from geonet.planning.inputs.load_classes import classes_of, report_classes
from geonet.settings.config import Settings
from geonet.settings.options import COMMANDS, flag
from geonet.settings.subjects import Amount, WorthOptions
from geonet.settings.tables import UsualDemand
from geonet.solvers.model.simultaneity import Demands
from geonet.utilities.kinds import utility_for

log = logging.getLogger("geonet")


@dataclass
class Customers:
    """`table` is the plan's layer in the making: a row's status is '' until it is decided."""

    layer: Layer
    table: gpd.GeoDataFrame
    xy: Floats
    required: Mask
    valued: bool
    footprints: Geometries  # None where it has none.
    homes: Ints
    excluded: Mask  # Left out before any planning.
    take_up: Floats
    energy: Floats  # In a year: as given, or for heat from the demand.
    estimated: bool  # Whether demand and energy are.
    load_class: Ints

    def demands(self, rows: Ints, nodes: Ints) -> Demands:
        """Those of `rows`, at these `nodes`."""
        demand = self.table["demand"].fillna(0).to_numpy(float)
        return Demands(nodes, demand[rows], self.homes[rows], self.load_class[rows])

    def energy_sold(self, rows: Ints) -> Floats:
        return (self.energy * np.nan_to_num(self.take_up, nan=1.0))[rows]

    def outlines(self, rows: Ints) -> Geometries:
        """Each one's footprint, or else its point."""
        own = self.footprints[rows]
        return np.where(shapely.is_missing(own), shapely.points(self.xy[rows]), own)

    @property
    def open(self) -> Mask:
        return self.having("")

    def having(self, *statuses: str) -> Mask:
        return self.table["status"].isin(statuses).to_numpy()

    def decide(self, rows: Mask | np.ndarray, status: str, reason: object = "") -> None:
        at = self.table.index[rows]
        self.table.loc[at, "status"] = status
        self.table.loc[at, "reason"] = reason

    def note(self, column: str, rows: np.ndarray, values: np.ndarray) -> None:
        """Fill in `rows` of one of the plan's columns."""
        if column not in self.table:
            declared = LAYERS["customers"].names()
            before = self.table.columns.isin(declared[: declared.index(column)])
            self.table.insert(int(before.sum()), column, np.nan)
        self.table.loc[rows, column] = values


def homes_of(units: Floats) -> Ints:
    """The homes that simultaneity counts: whole ones, and at least one."""
    return np.clip(np.rint(np.nan_to_num(units, nan=1)), 1, 1e9).astype(np.int64)


def customer_layer(settings: Settings, inputs: Inputs) -> Layer:
    options = settings.customers
    fields = (
        options.id,
        options.required,
        options.served,
        settings.backups.critical,
        options.floors,
        options.load_class,
    )
    wanted = [*_amounts(settings).values(), *fields, *fields_in(options.exclude, options.include)]
    named = needed(options.layer or downloaded_buildings(settings.streets), "--customers")
    return inputs.read(named, fields=[field for field in wanted if field != "all"])


def _amounts(settings: Settings) -> dict[str, Amount]:
    """The options that give each customer a number."""
    options, worth = settings.customers, settings.worth
    amounts = {"value": worth.value, "revenue": worth.revenue, "price": worth.price}
    amounts |= {
        "alternative": worth.alternative,
        "alternative_price": worth.alternative_price,
        "take_up": worth.take_up,
        "demand": options.demand,
        "units": options.units,
        "energy": options.energy,
    }
    if settings.tables.fibre and options.units is not None and "demand" not in settings.given:
        amounts["demand"] = options.units  # A fibre for each home.
    amounts["priority"] = options.priority if settings.command == "restore" else None
    return {name: amount for name, amount in amounts.items() if amount is not None}


def read_customers(
    layer: Layer, ground: Ground, settings: Settings, problems: Problems
) -> Customers:
    options, given = settings.customers, _amounts(settings)
    shapes = ground.shapes_of(layer)
    points = middles_of(shapes)
    for kind, message, point in layer.notes:
        problems.add(kind, message, ground.project(np.array([point]))[0])
    xy = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
    amounts = {name: layer.known_numbers(amount, flag(name)) for name, amount in given.items()}
    footprints = valid_areas(none_unless(~no_building(layer), shapes))
    guessed = estimated(layer, footprints, settings) if settings.command == "design" else {}
    amounts |= guessed
    heat = settings.tables.heat
    if heat and "energy" in given and "demand" not in settings.given:
        amounts["demand"] = amounts["energy"] / heat.full_load_hours
        given["demand"] = given["energy"]
    energy = amounts.get("energy", amounts["demand"] * (heat.full_load_hours if heat else 1))
    columns = {"customer_id": customer_ids(layer, options.id, problems, points), "node_id": pd.NA}
    columns |= {"value": np.nan, "status": "", "reason": "", "demand": amounts["demand"]}
    columns |= _worth(layer, amounts, energy, settings.worth) | (
        {"estimated": True} if guessed else {}
    )
    yearly = (
        heat or "yearly_revenue" in columns or {"energy_cost", "alternative_price"} & settings.given
    )
    if {"years", "discount_rate"} & settings.given and not yearly:
        log.warning("--years and --discount-rate have no effect without --revenue or --price.")
    columns |= {name: amounts[name] for name in ("units", "energy", "priority") if name in amounts}
    load_class, curves = np.zeros(len(layer), np.int64), list(settings.tables.curves)
    if options.load_class:
        labels = to_labels(layer.column(options.load_class, "--load-class"))
        columns["load_class"] = none_unless(labels != "", labels)
        load_class = classes_of(labels, curves)
        report_classes(labels, curves)
    elif curves and "load_class" in COMMANDS[settings.command]:
        log.warning(f"[simultaneity.{curves[0]}] has no effect without --load-class.")
    if settings.command == "design" and "lock" not in map(str.casefold, layer.fields):
        columns["lock"] = np.full(len(layer), None)
    table = pd.DataFrame(columns).astype({"node_id": "Int64", "status": object, "reason": object})
    table = gpd.GeoDataFrame(
        table.join(_own_columns(layer, [*columns, *_newer_columns(settings)], problems)),
        geometry=points,
        crs=ground.crs,
    )

    required = np.zeros(len(layer), np.bool_)
    if options.required and not options.all_required:
        required = layer.flags(options.required, "--required")
    homes = homes_of(amounts.get("units", np.ones(len(layer))))
    nobody = np.zeros(len(layer), np.bool_)
    customers = Customers(
        layer,
        table,
        xy,
        required,
        settings.worth.stated,
        footprints,
        homes,
        nobody,
        amounts["take_up"],
        np.nan_to_num(energy),
        bool(guessed),
        load_class,
    )
    if options.served:
        customers.decide(layer.flags(options.served, "--served"), "already_served")
    _exclude(customers, settings)
    for name, values in amounts.items():
        # A required customer is connected whatever it is worth, so a blank there does no harm.
        blank = np.isnan(values) & customers.open & (~required | (name in ("demand", "units")))
        if blank.any():
            customers.decide(blank, "invalid", _why_blank(layer, given[name], flag(name))[blank])
    customers.decide(np.isnan(xy[:, 0]) & customers.open, "invalid", "It has no usable position.")
    invalid = customers.having("invalid")
    messages = "Customer " + table["customer_id"].astype(str) + ": " + table["reason"]
    problems.add_each("invalid_customer", messages[invalid], points[invalid])
    if heat and {"energy", "demand"} <= settings.given:
        _check_hours((energy / table["demand"])[customers.open])
    if "demand" in settings.given:
        _check_unit(
            table["demand"][customers.open] / homes[customers.open], settings.tables.usual_demand
        )
    return customers


def _why_blank(layer: Layer, field: Amount, option: str) -> np.ndarray:
    holds = "holds '" + layer.unknowns(field, option) + "'"
    state = holds.reindex(range(len(layer)), fill_value="is blank")
    return (f"Its field '{field}' " + state + ".").to_numpy(object)


def counts_homes(settings: Settings) -> bool:
    """Whether the plan tells homes passed from homes connected."""
    return settings.costs.drops_on_take_up or bool(settings.tables.fibre and settings.sites.layer)


def _newer_columns(settings: Settings) -> list[str]:
    """Those that this run will write, of the columns that otherwise give way to a user's."""
    written: dict[str, object] = {
        "path_m": True,
        "site_id": settings.sites.layer,
    }
    written["homes_connected"] = counts_homes(settings)
    written["energy_sold"] = settings.tables.heat or settings.supply.energy_cost is not None
    if utility := utility_for(settings.tables.utility, settings.physics):
        written |= dict.fromkeys(utility.columns, True)
    return [name for name, used in written.items() if used and settings.command == "design"]


def _check_unit(each: pd.Series, usual: UsualDemand | None) -> None:
    median = each[each > 0].median()
    if usual and not usual.least <= median <= usual.most and not np.isnan(median):
        yearly = " Give yearly use to --energy, and the peak to --demand." * bool(
            median > usual.most
        )
        log.warning(
            f"The median demand is {median:,.6g} a home, but the preset's sizes are in {usual.unit}, "
            f"of which a home needs {usual.least:g} to {usual.most:g}. The sizes and costs will be "
            f"absurd unless that is meant.{yearly}"
        )


def _check_hours(hours: pd.Series) -> None:
    if not 100 <= (median := hours.median()) <= 8_784 and np.isfinite(median):
        log.warning(
            f"--energy is {median:,.4g} times --demand, which cannot be kWh and kW. The losses, heat "
            "density and levelised cost take them to be so."
        )


def _exclude(customers: Customers, settings: Settings) -> None:
    table = customers.table
    needless = ((table["demand"] == 0) & ~(table["value"] > 0)).to_numpy()
    why = why_excluded(customers.layer, needless, settings.customers, settings.streets).to_numpy()
    customers.excluded = (why != "") & customers.open & ~customers.required
    customers.decide(customers.excluded, "not_selected", why[customers.excluded])
    if customers.excluded.any():
        log.info(
            f"{customers.excluded.sum():,} row(s) are left out as no customers; see their `reason`."
        )


def _worth(
    layer: Layer, amounts: dict[str, Floats], energy: Floats, worth: WorthOptions
) -> dict[str, Any]:
    take_up = amounts["take_up"]
    if (take_up > 1).any():
        at = int((take_up > 1).argmax())
        layer.refuse(
            at,
            str(worth.take_up),
            f"take-up is a share. For {take_up[at]:g} %, write {take_up[at] / 100:g}",
        )
    if worth.avoids:
        yearly = amounts["alternative_price"] * energy if "alternative_price" in amounts else 0
        return {
            "value": amounts.get("alternative", 0)
            + yearly * annuity(worth.years, worth.discount_rate)
        }
    if "revenue" in amounts or "price" in amounts:
        gross = (
            amounts["revenue"]
            if "revenue" in amounts
            else amounts["price"] * amounts.get("energy", amounts["demand"])
        )
        worth_today = annuity(worth.years, worth.discount_rate)
        return {"value": gross * take_up * worth_today, "yearly_revenue": gross * take_up}
    return {"value": amounts["value"] * take_up} if "value" in amounts else {}


def customer_ids(
    layer: Layer, field: str | None, problems: Problems, points: np.ndarray
) -> pd.Series:
    numbered = pd.Series(np.arange(1, len(layer) + 1) if layer.ordinals is None else layer.ordinals)
    field = field or layer.find("customer_id") or (layer.credit and layer.find("osm_id"))
    if not field:
        return numbered
    ids = to_labels(layer.column(field, "--id"))
    if (rounded := ids.str.fullmatch(r"(?i)\d([.,]\d+)?e\+\d\d")).any():
        log.warning(
            f"{layer.name} has ids such as {ids[rounded].iloc[0]}, whose last digits were lost before "
            f"geonet read them. Export '{field}' again as text."
        )
    blank, repeated = (ids == "").to_numpy(), (ids.duplicated() & (ids != "")).to_numpy()
    ids[blank] = [f"row {layer.row(at)}" for at in np.flatnonzero(blank)]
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


def _own_columns(layer: Layer, written: list[str], problems: Problems) -> pd.DataFrame:
    """The user's columns, under new names where they would clash with the plan's."""
    taken = {name.casefold() for name in layer.fields}
    columns = {}
    for field in layer.fields:
        name = field
        if is_reserved("customers", field, written) or not field.strip():
            while name.casefold() in taken:
                name = f"input_{name}"
            taken.add(name.casefold())
            message = (
                f"The customers' column '{field}' is kept as '{name}', since the plan has its own."
            )
            log.warning(message)
            problems.add("column_renamed", message)
        columns[name] = layer.frame[field] if layer.typed else _typed(layer.frame[field], layer)
    return pd.DataFrame(columns, index=layer.frame.index)


def _typed(column: pd.Series, layer: Layer) -> pd.Series:
    """A table's column as numbers, if nothing is lost by that, or else as text."""
    text = to_labels(column)
    plain = text.str.fullmatch(r"(-?(0|[1-9][0-9]{0,14})([.,][0-9]+)?)?")
    if plain.all() and (text != "").any():
        try:
            numbers = pd.Series(to_numbers(column, layer.decimal or (None if layer.wary else ".")))
        except BadValueError:
            return text
        return numbers.astype("Int64") if not text.str.contains("[.,]").any() else numbers
    return text.where(text != "", None)
