"""A run's settings: the arguments given, then the config, then a preset, then the defaults."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from geonet.errors import InputError, suggestion
from geonet.settings.checks import check_option
from geonet.settings.options import COMMANDS, OPTIONS, REPEATED, flag
from geonet.settings.tables import Tables, read_tables
from geonet.text import decode, read_bytes

TABLES = ("costs", "sizes", "simultaneity", "scenarios")
_RIVALS = (
    ("streets", "place", "bbox"),
    ("value", "revenue", "price"),
    ("phases", "phase_budget"),
    ("budget", "coverage"),
)


class Settings(SimpleNamespace):
    """One attribute per option of the command, and `tables`."""

    tables: Tables
    given: set[str]  # By an argument or by the config.
    passed: set[str]  # By an argument.
    inputs: list[Path]

    def record(self) -> dict[str, Any]:
        """The settings as a plan keeps them. A file goes by its name alone, as a plan is sent on."""

        def plain(name: str, value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [plain(name, item) for item in value]
            if isinstance(value, str | os.PathLike) and OPTIONS[name].kind.endswith(
                ("layer", "layers", "path")
            ):
                return Path(value).name
            return value if isinstance(value, str | int | float) else type(value).__name__

        values = {name: value for name, value in vars(self).items() if name in OPTIONS}
        return {name: plain(name, value) for name, value in values.items() if value is not None}


def resolve(
    command: str, arguments: Mapping[str, Any], stated: Mapping[str, Any] | None = None
) -> Settings:
    """`stated` takes the place of what the config says."""
    names = COMMANDS[command]
    given = {
        name: check_option(name, value, flag(name))
        for name, value in arguments.items()
        if name in names and value is not None
    }
    path = given.get("config")
    stated = dict(read_config(path) if stated is None and path else stated or {})
    for rivals in _RIVALS:
        for values, spell in ((given, flag), (stated, str)):
            if len(both := [spell(name) for name in rivals if name in values]) > 1:
                raise InputError(f"{both[0]} and {both[1]} cannot be used together. Give one.")
    chosen = overlaid(stated, given)
    preset = _preset(chosen["preset"], chosen) if "preset" in names and "preset" in chosen else {}
    values = {name: (preset | chosen).get(name, OPTIONS[name].default) for name in names}
    values |= {name: values[name] or [] for name in names if OPTIONS[name].kind in REPEATED}
    tables = read_tables(preset, stated, Path(path) if path else Path("the preset"))
    return Settings(
        **values,
        tables=tables,
        given=set(chosen) & set(names),
        passed=set(given),
        inputs=[Path(path)] if path else [],
    )


def overlaid(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes`, which reach into its tables and displace their rivals."""
    displaced = {name for rivals in _RIVALS if set(rivals) & set(changes) for name in rivals}
    merged = {key: value for key, value in base.items() if key not in displaced}
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = overlaid(merged[key], value) if both_tables else value
    return merged


def _preset(name: str, chosen: Mapping[str, Any]) -> dict[str, Any]:
    preset = tomllib.loads(preset_text(name))
    if "trench_cost" in chosen:  # Then a metre of street costs that, and nothing on top.
        preset["costs"] = {key: preset["costs"][key] for key in ("drop", "duct")}
        preset["sizes"] = [size | {"cost": 0} for size in preset["sizes"]]
    return preset


def preset_text(name: str) -> str:
    return resources.files("geonet.settings").joinpath("presets", f"{name}.toml").read_text("utf-8")


def parse_toml(text: str, name: str) -> dict[str, Any]:
    # In "C:\new\town.shp" a Windows user means backslashes, not a new line and a tab.
    def unescaped(match: re.Match[str]) -> str:
        windows = (
            re.search(r"(?<!\\)\\(?!\\|u[0-9a-fA-F]{4})", match[0]) and "\\\\" not in match[0][2:]
        )
        return match[0].replace("\\", "\\\\") if windows else match[0]

    text = re.sub(r'"[^"\n]*\\[^"\n]*\.\w+(?:[:|][^"\n]*)?"', unescaped, text)
    for attempt in (text, text.translate(str.maketrans("“”„‘’\xa0", '"""\'\' '))):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            complaint = error
    raise InputError(
        f"{name} is not valid TOML: {complaint}. Put text in quotation marks, and write numbers "
        "with a decimal point and nothing else."
    )


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A config's options, checked and with their paths made whole, and its tables as they stand."""
    path = Path(path)
    return check_entries(parse_toml(decode(read_bytes(path), str(path)), str(path)), path)


def check_entries(entries: Mapping[str, Any], path: Path) -> dict[str, Any]:
    stated = {}
    for key, value in entries.items():
        name = key.replace("-", "_")
        if name in stated:
            raise InputError(f"{path}: '{key}' is given twice. Keep one.")
        if name in TABLES:
            stated[name] = value
        elif name in OPTIONS and name != "config":
            stated[name] = check_option(name, value, f"{path}: {key}", path.parent)
        else:
            raise InputError(
                f"{path}: unknown key '{key}'. {suggestion(name, [*OPTIONS, *TABLES], 'keys')}"
            )
    return stated
