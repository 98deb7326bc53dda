"""What the fields of a layer of plant may hold, under which names, and the `[plant]` of a config."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from geonet.errors import InputError, suggestion
from geonet.settings.checks import number

_METRES = {"m": 1.0, "ft": 0.3048}
_HEAD = _METRES | {"bar": 10.197, "kpa": 0.10197, "psi": 0.70307}
_FLOW = {"l/s": 1.0, "m3/s": 1000.0, "m3/h": 1 / 3.6, "l/min": 1 / 60, "gpm": 0.06309}
_OHMS = {"ohm/km": 1.0, "ohm/m": 1000.0, "ohm/mi": 1 / 1.609344, "ohm/kft": 1 / 0.3048}
_SPELT = {"lps": "l/s", "cms": "m3/s", "cmh": "m3/h", "lpm": "l/min", "inch": "in"}


class Attribute(NamedTuple):
    """A usual name may say its unit after a colon. Any may also end in one, as `diameter_in` does."""

    names: str
    units: Mapping[str, float] = {}  # Each in the first. Text has none.

    def spellings(self) -> list[tuple[str, str | None]]:
        stated = [name.partition(":")[::2] for name in self.names.split()]
        endings = {own: own for own in self.units} | {
            key: own for key, own in _SPELT.items() if own in self.units
        }
        return [
            *(
                (f"{name}_{end}", own)
                for name, unit in stated
                if not unit
                for end, own in endings.items()
            ),
            *((name, unit or None) for name, unit in stated),
        ]


ATTRIBUTES = {
    "id": Attribute("model_id id link_id arc_id line_id pipe_id node_id name"),
    "from_node": Attribute(
        "from_node from_bus start_node_name start_node node_1 from_junction bus_1"
    ),
    "to_node": Attribute("to_node to_bus end_node_name end_node node_2 to_junction bus_2"),
    "node": Attribute("lv_bus bus node node_name junction"),
    "hv_node": Attribute("hv_bus"),
    "open_switch": Attribute("open_switch normally_open open"),
    "in_service": Attribute("in_service"),
    "status": Attribute("initial_status switch_status"),
    "size": Attribute("size std_type"),
    "runs": Attribute("runs:count parallel:count", {"count": 1.0}),
    "length": Attribute("length", _METRES | {"km": 1000.0, "mi": 1609.344}),
    "r_ohm_per_km": Attribute("r_ohm_per_km:ohm/km r_ohm_km:ohm/km resistance", _OHMS),
    "x_ohm_per_km": Attribute("x_ohm_per_km:ohm/km x_ohm_km:ohm/km reactance", _OHMS),
    "max_i_ka": Attribute("max_i amps:a ampacity:a", {"a": 1.0, "ka": 1000.0}),
    "kva": Attribute(
        "kva:kva mva:mva sn_kva:kva sn_mva:mva rating_kva:kva", {"kva": 1.0, "mva": 1000.0}
    ),
    "volts": Attribute("vn_kv:kv kv:kv volts:v voltage", {"v": 1.0, "kv": 1000.0}),
    "vk_percent": Attribute("vk_percent:% uk_percent:%", {"%": 1.0}),
    "kw": Attribute("kw:kw p_kw:kw p_mw:mw", {"kw": 1.0, "mw": 1000.0}),
    "kvar": Attribute("kvar:kvar q_kvar:kvar q_mvar:mvar", {"kvar": 1.0, "mvar": 1000.0}),
    "load_class": Attribute("load_class demand_category type"),
    "diameter": Attribute(
        "bore diameter diam dn:mm", {"mm": 1.0, "m": 1000.0, "cm": 10.0, "in": 25.4, "ft": 304.8}
    ),
    "roughness": Attribute(
        "hazen_williams:c k_mm:mm roughness", {"c": 1.0, "mm": 1.0, "m": 1000.0, "manning": 1.0}
    ),
    "minor_loss": Attribute("minor_loss:k loss_coefficient:k", {"k": 1.0}),
    "check_valve": Attribute("check_valve cv"),
    "valve_type": Attribute("valve_type"),
    "setting": Attribute("initial_setting setting", _HEAD),
    "pump_power": Attribute("pump_power power", {"kw": 1.0, "w": 0.001, "hp": 0.7457}),
    "pump_flow": Attribute("pump_flow", _FLOW),
    "pump_head": Attribute("pump_head", _HEAD),
    "elevation": Attribute("elevation ground elev", _METRES),
    "head": Attribute("init_level head water_level", _HEAD),
    "total_head": Attribute("base_head total_head", _METRES),
    "base_demand": Attribute("base_demand", _FLOW),
    "static_pressure": Attribute("static_pressure static", _HEAD),
    "residual_pressure": Attribute("residual_pressure residual", _HEAD),
    "test_flow": Attribute("test_flow hydrant_flow", _FLOW),
}


class FieldEntry(NamedTuple):
    field: str | float | None = None  # A number is for every row.
    unit: str | None = None


def read_plant_fields(table: Any, where: str) -> dict[str, FieldEntry]:
    """`diameter = "D"` with `diameter_unit = "in"`, or `diameter_in = "D"`, or a table of both."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of `key = value` lines.")
    keys = {name: (key, unit) for key, own in ATTRIBUTES.items() for name, unit in own.spellings()}
    keys = {key: (key, None) for key in ATTRIBUTES} | keys
    entries: dict[str, FieldEntry] = {}
    for name, value in table.items():
        word = str(name).removesuffix("_unit")
        if word not in keys:
            raise InputError(
                f"{where}: unknown key '{name}'. {suggestion(word, ATTRIBUTES, 'keys')}"
            )
        key, unit = keys[word]
        parts = (
            value if isinstance(value, Mapping) else {"field" if word == name else "unit": value}
        )
        if parts.keys() - {"field", "unit"}:
            raise InputError(f"{where} {name} may have only a `field` and a `unit`.")
        before = entries.get(key, FieldEntry())
        field = parts.get("field", before.field)
        if not isinstance(field, str | None):
            field = number(field, f"{where} {name}", signed=True)
        if "unit" in parts:
            unit = _unit(parts["unit"], ATTRIBUTES[key], f"{where} {name}")
        else:
            unit = before.unit or unit
        entries[key] = FieldEntry(field, unit)
    return entries


def _unit(given: Any, attribute: Attribute, where: str) -> str:
    plain = re.sub(r"\s", "", str(given)).lower().replace("³", "3")
    if (unit := _SPELT.get(plain, plain)) not in attribute.units:
        known = ", ".join(attribute.units) or "none, for it is text"
        raise InputError(f"{where} cannot be in '{given}'. Its units are: {known}.")
    return unit
