"""The table of figures that each utility has. Its preset's file says what each figure is."""

from typing import Any, NamedTuple

from geonet.errors import InputError
from geonet.settings.checks import number


class FibreTable(NamedTuple):
    split: float
    spare: float
    splitter: float
    exchange_port: float
    terminal: float
    terminal_ports: float
    terminal_reach: float
    flats_from: float
    flats_terminal: float
    flats_ports: float
    closure: float
    splice: float
    db_per_km: float
    splice_db: float
    splices_per_km: float
    connectors_db: float
    margin_db: float
    usual_budget_db: float


class PowerTable(NamedTuple):
    volts: float
    power_factor: float
    usual_drop: float
    transformer_impedance: float
    transformer_resistance: float
    feeder_volts: float
    feeder_amps: float
    feeder_r_ohm_per_km: float
    feeder_x_ohm_per_km: float
    # A plan that has neither was made with these.
    conductor_temperature: float = 20.0
    grouping: float = 0.0


class WaterTable(NamedTuple):
    usual_head: float
    usual_min_pressure: float
    usual_max_pressure: float
    hazen_williams: float


class HeatTable(NamedTuple):
    supply_temperature: float
    return_temperature: float
    ground_temperature: float
    gradient: float
    roughness_mm: float
    fittings: float
    substation_head: float
    usual_pump_head: float
    full_load_hours: float
    heat_cost: float
    electricity_cost: float
    pump_efficiency: float
    upkeep: float
    emissions: float
    own_emissions: float
    carbon_price: float
    kwh_per_m2: float
    usual_floors: float


UTILITIES: dict[str, Any] = {
    "fibre": FibreTable,
    "power": PowerTable,
    "water": WaterTable,
    "heat": HeatTable,
}
TABLE_OF = {name: name for name in UTILITIES} | {"water": "hydraulics"}  # `water` is an option.

# Beyond these, a figure must be in the wrong unit.
_RANGES = {
    "split": (1, 128),
    "terminal_ports": (1, 1e6),
    "flats_ports": (1, 1e6),
    "spare": (0, 5),
    "volts": (50, 1e6),
    "feeder_volts": (50, 1e6),
    "feeder_amps": (1, 1e5),
    "feeder_r_ohm_per_km": (1e-3, 100),
    "power_factor": (0.1, 1),
    "conductor_temperature": (0, 130),
    "grouping": (0, 0.5),
    "usual_drop": (0, 0.5),
    "transformer_impedance": (1e-3, 0.5),
    "transformer_resistance": (0, 0.5),
    "hazen_williams": (20, 200),
    "supply_temperature": (5, 180),
    "return_temperature": (1, 180),
    "ground_temperature": (-30, 50),
    "gradient": (5, 5_000),
    "roughness_mm": (1e-4, 5),
    "fittings": (0, 5),
    "full_load_hours": (1, 8_760),
    "pump_efficiency": (0.05, 1),
    "upkeep": (0, 0.5),
}
_WHOLE = ("split", "terminal_ports", "flats_ports")
_SHARES = {"spare", "usual_drop", "transformer_impedance", "transformer_resistance", "fittings"}
_SHARES |= {"pump_efficiency", "upkeep", "power_factor"}
_BELOW = {
    "return_temperature": "supply_temperature",
    "transformer_resistance": "transformer_impedance",
}


def read_figures(name: str, table: dict[str, Any], where: str) -> Any:
    figures = {
        key: number(value, f"{where} {key}", key == "ground_temperature")
        for key, value in table.items()
    }
    for key, value in figures.items():
        least, most = _RANGES.get(key, (0, value))
        if key in _SHARES and value > most:
            raise InputError(f"{where} {key} is a share. For {value:g} %, write {value / 100:g}.")
        if not least <= value <= most or (key in _WHOLE and value % 1):
            whole = "whole " * (key in _WHOLE)
            raise InputError(
                f"{where} {key} is {value:g}. Give a {whole}number from {least:g} to {most:g}."
            )
        if key in _BELOW and value >= figures[_BELOW[key]]:
            raise InputError(f"{where} {key} is {value:g}. Give less than {_BELOW[key]}.")
    return UTILITIES[name](**figures)
