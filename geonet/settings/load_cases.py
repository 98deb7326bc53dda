"""The `[[cases]]` of a config."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from geonet.errors import InputError, suggestion
from geonet.settings.checks import number

OTHERS = "default"  # In a table by class, the key for the classes that it does not name.

Factor = float | Mapping[str, float]


class LoadCase(NamedTuple):
    name: str = "as it stands"
    load: Factor = 1.0
    generation: Factor = 1.0
    supply_voltage: float | None = None

    def factor(self, role: str, load_class: str) -> float:
        given = 1.0 if role == "shunt" else self.generation if role == "generation" else self.load
        return (
            given.get(load_class, given.get(OTHERS, 1.0)) if isinstance(given, Mapping) else given
        )


def read_cases(entries: Any, where: str) -> list[LoadCase]:
    cases: list[LoadCase] = []
    for entry in entries if isinstance(entries, list | tuple) else [entries]:
        if not isinstance(entry, Mapping) or not str(entry.get("name", "")).strip():
            raise InputError(f"{where}: each entry needs a `name`.")
        own = f"{where} {entry['name']}:"
        for key in entry.keys() - LoadCase._fields:
            raise InputError(
                f"{own} unknown key '{key}'. {suggestion(key, LoadCase._fields, 'keys')}"
            )
        load, generation = (
            _factor(entry.get(key, 1), f"{own} {key}") for key in ("load", "generation")
        )
        voltage = entry.get("supply_voltage")
        voltage = voltage if voltage is None else number(voltage, f"{own} supply_voltage")
        if voltage is not None and not 0.5 <= voltage <= 1.5:
            raise InputError(
                f"{own} supply_voltage is {voltage:g}. Give it per unit, such as 1.02."
            )
        if any(case.name == str(entry["name"]) for case in cases):
            raise InputError(f"{own} two cases have that name. Give each its own.")
        cases.append(LoadCase(str(entry["name"]), load, generation, voltage))
    return cases


def _factor(given: Any, where: str) -> Factor:
    if isinstance(given, Mapping):
        return {str(name): number(factor, f"{where} {name}") for name, factor in given.items()}
    return number(given, where)
