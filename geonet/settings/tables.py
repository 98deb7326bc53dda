"""The cost, size and simultaneity tables of a config or preset."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from geonet.errors import InputError, suggestion
from geonet.settings.checks import located, number
from geonet.settings.declaring import Origin
from geonet.settings.load_cases import LoadCase, read_cases
from geonet.settings.options import OPTIONS
from geonet.settings.plant_fields import FieldEntry, read_plant_fields
from geonet.settings.utilities import (
    TABLE_OF,
    UTILITIES,
    FibreTable,
    HeatTable,
    PowerTable,
    WaterTable,
    read_figures,
)
from geonet.text import class_key

CROSSINGS = ("railway", "water", "major_road")
_PHYSICAL = (
    "r_ohm_per_km",
    "x_ohm_per_km",
    "max_i_ka",
    "bore_mm",
    "hazen_williams",
    "loss_w_per_m_k",
)
_DECIDE_CAPACITY = {"supply_temperature", "return_temperature", "gradient", "roughness_mm"}


class Size(NamedTuple):
    name: str
    capacity: float  # NaN where its physical figures are to decide it.
    cost: float
    r_ohm_per_km: float | None = None
    x_ohm_per_km: float | None = None
    bore_mm: float | None = None
    hazen_williams: float | None = None
    loss_w_per_m_k: float | None = None
    running: float = 0.0  # What a metre's losses and upkeep are worth today. No config gives it.
    max_i_ka: float | None = None

    def kept(self) -> dict[str, Any]:
        known = self._asdict() | ({"capacity": None} if math.isnan(self.capacity) else {})
        return {key: value for key, value in known.items() if value is not None}


class UsualDemand(NamedTuple):
    """What a preset takes a home's demand to be."""

    unit: str
    least: float
    most: float


class ZoneEntry(NamedTuple):
    layer: str
    name: str
    factor: float
    extra: float
    crs: str | None


@dataclass
class Tables:
    """The parts of a config that are more than one value."""

    default: float | None = None
    drop: float | None = None
    duct: float | None = None
    bridge: float = 0.0
    tunnel: float = 0.0
    by_class: dict[str, float] = field(default_factory=dict)
    by_surface: dict[str, float] = field(default_factory=dict)
    by_field: dict[str, dict[str, float]] = field(default_factory=dict)
    crossing: dict[str, float] = field(default_factory=dict)
    zones: list[ZoneEntry] = field(default_factory=list)
    sizes: list[Size] = field(default_factory=list)
    site_sizes: list[Size] = field(default_factory=list)
    utility: FibreTable | PowerTable | WaterTable | HeatTable | None = None
    simultaneity: list[tuple[float, float]] = field(default_factory=list)
    curves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)  # By class of load.
    usual_demand: UsualDemand | None = None
    cases: list[LoadCase] = field(default_factory=list)
    plant_fields: dict[str, FieldEntry] = field(default_factory=dict)
    named_by_user: dict[str, list[str]] = field(default_factory=dict)  # Only these can be misspelt.

    @property
    def fibre(self) -> FibreTable | None:
        return self.utility if isinstance(self.utility, FibreTable) else None

    @property
    def heat(self) -> HeatTable | None:
        return self.utility if isinstance(self.utility, HeatTable) else None


def _table(value: Any, where: str, keys: tuple[str, ...] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(
            f"{where} must be a table of `key = value` lines, or in Python a dict. See `geonet init`."
        )
    for key in value:
        if keys and key not in keys:
            hint = (
                "Options go above the first [table]."
                if key in OPTIONS
                else suggestion(key, keys, "keys")
            )
            raise InputError(f"{where}: unknown key '{key}'. {hint}")
    return value


def _prices(value: Any, where: str, keys: tuple[str, ...] | None = None) -> dict[str, float]:
    return {
        key: number(price, f"{where} {key}") for key, price in _table(value, where, keys).items()
    }


def _entries(
    value: Any, where: str, needed: tuple[str, ...], more: tuple[str, ...]
) -> list[dict[str, Any]]:
    entries = [
        _table(entry, where, needed + more)
        for entry in (value if isinstance(value, list) else [value])
    ]
    for key in needed:
        if any(key not in entry for entry in entries):
            raise InputError(f"{where}: each entry needs `{key}`.")
    return entries


def _sizes(entries: Any, where: str, physical: tuple[str, ...]) -> list[Size]:
    sizes = []
    for size in _entries(entries, where, ("name",), ("capacity", "cost", *physical)):
        if "capacity" not in size and size.keys().isdisjoint(("bore_mm", "max_i_ka")):
            raise InputError(f"{where}: each entry needs `capacity`.")
        if not str(size["name"]).strip():
            raise InputError(f"{where}: a name is empty. Give each size a name.")
        figures = {key: number(size[key], f"{where} {key}") for key in size if key != "name"}
        if figures.get("capacity") == 0:
            raise InputError(
                f"{where}: a capacity is 0. Give the most load that each size carries."
            )
        if not 2 <= figures.get("bore_mm", 2) <= 10_000:
            raise InputError(f"{where} bore_mm is {figures['bore_mm']:g}. Give it in millimetres.")
        if not 20 <= figures.get("hazen_williams", 20) <= 200:
            raise InputError(f"{where} hazen_williams is not a usual C. Give 20 to 200.")
        sizes.append(Size(str(size["name"]), **({"capacity": math.nan, "cost": 0.0} | figures)))
    return sizes


def _curve(table: Any, where: str) -> list[tuple[float, float]]:
    curve = sorted((number(count, where), share) for count, share in _prices(table, where).items())
    if any(count < 1 or not 0 < share <= 1 for count, share in curve):
        raise InputError(
            f"{where}: write `customers = factor`, with each factor above 0 and at most 1."
        )
    return curve


def read_tables(
    preset: dict[str, Any], stated: dict[str, Any], origin: Origin, passed: Collection[str] = ()
) -> Tables:
    """`passed` names the tables that a function was given as keywords."""

    def within(key: str, heading: str) -> str:
        return f"{f'`{key}=`' if key in passed else origin}: {heading}"

    rates, parts = ("default", "drop", "duct", "bridge", "tunnel"), ("class", "surface", "crossing")
    own = _table(
        stated.get("costs", {}), within("costs", "[costs]"), (*rates, *parts, "field", "zone")
    )
    base = preset.get("costs", {})
    costs = base | own
    plain: dict[str, Any] = {
        key: number(costs[key], within("costs", f"[costs] {key}")) for key in rates if key in costs
    }
    tables = Tables(**plain)
    tables.by_class, tables.by_surface, tables.crossing = (
        base.get(key, {}) | _prices(own.get(key, {}), within("costs", f"[costs.{key}]"), keys)
        for key, keys in zip(parts, (None, None, CROSSINGS), strict=True)
    )
    tables.named_by_user = {key: list(own.get(key, {})) for key in parts}
    tables.by_field = {
        name: _prices(table, within("costs", f"[costs.field.{name}]"))
        for name, table in _table(own.get("field", {}), within("costs", "[costs.field]")).items()
    }
    where = within("costs", "[[costs.zone]]")
    tables.zones = [
        ZoneEntry(
            located(zone["layer"], f"{where} layer", origin.folder),
            f"zone {zone.get('name', at)}",
            number(zone.get("factor", 1), f"{where} factor"),
            number(zone.get("extra", 0), f"{where} extra"),
            zone.get("crs"),
        )
        for at, zone in enumerate(
            _entries(own.get("zone", []), where, ("layer",), ("name", "factor", "extra", "crs")), 1
        )
    ]
    tables.cases = read_cases(stated.get("cases", []), within("cases", "[[cases]]"))
    tables.plant_fields = read_plant_fields(
        stated.get("plant_fields", {}), within("plant_fields", "[plant]")
    )
    merged = preset | stated
    for name, key in TABLE_OF.items():
        if key in preset:
            own = _table(
                stated.get(key, {}), where := within(key, f"[{key}]"), UTILITIES[name]._fields
            )
            tables.utility = read_figures(name, preset[key] | own, where)
    tables.sizes = _sizes(merged.get("sizes", []), within("sizes", "[[sizes]]"), _PHYSICAL)
    tables.site_sizes = _sizes(
        merged.get("site_sizes", []), within("site_sizes", "[[site_sizes]]"), ()
    )
    if "sizes" not in stated and _DECIDE_CAPACITY & set(stated.get("heat", ())):
        tables.sizes = [size._replace(capacity=math.nan) for size in tables.sizes]
    if "usual_demand" in preset and "sizes" not in stated:
        tables.usual_demand = UsualDemand(**preset["usual_demand"])
    curves = _table(
        merged.get("simultaneity", {}), where := within("simultaneity", "[simultaneity]")
    )
    classes = {str(name): own for name, own in curves.items() if isinstance(own, dict)}
    points = {count: own for count, own in curves.items() if not isinstance(own, dict)}
    tables.simultaneity = _curve(
        points if points or not classes else preset.get("simultaneity", {}), where
    )
    tables.curves = {name: _curve(own, f"{where[:-1]}.{name}]") for name, own in classes.items()}
    if not all(keys_of_classes := set(map(class_key, classes))):
        raise InputError(f"{where}: a class has no name. Give it one from the --load-class field.")
    if len(keys_of_classes) < len(classes):
        raise InputError(f"{where}: two classes differ only in their case or spacing. Keep one.")
    return tables
