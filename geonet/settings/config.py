"""A run's settings: the arguments given, then the config, then a preset, then the defaults."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from geonet.errors import InputError, suggestion
from geonet.paths import split_layer
from geonet.settings.checks import check_option, located
from geonet.settings.declaring import LAYER_KINDS, REPEATED, NamedLayer, Option, Origin
from geonet.settings.objects import as_toml
from geonet.settings.options import (
    COMMANDS,
    LAYERS,
    OPTIONS,
    SUBJECTS,
    default_of,
    flag,
    options_of,
)
from geonet.settings.subjects import ANYWHERE, Subjects
from geonet.settings.tables import Tables, read_tables
from geonet.settings.utilities import TABLE_OF
from geonet.text import decode, read_bytes

TABLES: tuple[str, ...] = (
    "costs",
    "sizes",
    "site_sizes",
    *TABLE_OF.values(),
    "simultaneity",
    "scenarios",
)
TABLES += ("cases", "plant_fields")
_MERGED = ("costs", *TABLE_OF.values())  # A keyword changes these key by key, and replaces others.
_PRESET = Origin("the preset")
_RIVALS = (
    ("streets", "place", "bbox"),
    ("value", "revenue", "price", "alternative"),
    ("value", "revenue", "price", "alternative_price"),
    ("phases", "phase_budget"),
)
_DISPLACING = (*_RIVALS, ("budget", "coverage"))  # The last go together if one place gives both.
_ONLY_FOR = {
    "power": ("max_voltage_drop", "min_voltage", "max_voltage"),
    "water": ("dem", "head", "min_pressure", "max_pressure", "fire_flow"),
    "heat": ("max_pump_head", "floors", "emissions"),
}


@dataclass(frozen=True)
class Settings(Subjects):
    """One command's options by subject, its tables, and where each came from."""

    command: str
    tables: Tables
    given: frozenset[str]  # By an argument or by the config.
    passed: frozenset[str]  # By an argument.
    record: Mapping[str, Any]  # As a plan keeps them.
    files: tuple[Path, ...]  # The config, and the layers that it or the arguments name.
    recipe: Mapping[str, Any]  # All that was stated, from which a design can be made again.


class Chosen(NamedTuple):
    values: dict[str, Any]
    tables: Tables
    given: frozenset[str]
    passed: frozenset[str]
    stated: dict[str, Any]


def resolve(
    command: str, arguments: Mapping[str, Any], stated: Mapping[str, Any] | None = None
) -> Settings:
    """`stated` takes the place of what the config says."""
    values, tables, given, passed, chosen = choose(command, arguments, stated)
    subjects = {
        name: subject(
            **{
                field: _typed(option, values)
                for field, option in options_of(subject)
                if values.get(option.name) is not None
            }
        )
        for name, subject in SUBJECTS.items()
    }
    record = {name: _recorded(name, value) for name, value in values.items() if value is not None}
    return Settings(
        **subjects,
        command=command,
        tables=tables,
        given=given,
        passed=passed,
        record=record,
        files=_files(values, tables),
        recipe=_recipe(chosen, tables),
    )


def choose(
    command: str, arguments: Mapping[str, Any], stated: Mapping[str, Any] | None = None
) -> Chosen:
    """The value of each of the command's options."""
    names = COMMANDS[command]
    given = {
        name: check_option(name, value, flag(name))
        for name, value in arguments.items()
        if name in names and value is not None
    }
    config = given.get("config")
    stated = dict(read_config(config) if stated is None else stated)
    keywords = {
        key: _table_of(key, arguments[key], Origin(f"`{key}=`", Path.cwd()))
        for key in TABLES
        if arguments.get(key) is not None
    }
    stated = overlaid(
        {key: stated[key] for key in stated if key in _MERGED or key not in keywords}, keywords
    )
    for rivals in _RIVALS:
        for values, spell in ((given, flag), (stated, str)):
            if len(both := [spell(name) for name in rivals if name in values]) > 1:
                raise InputError(f"{both[0]} and {both[1]} cannot be used together. Give one.")
    chosen = overlaid(stated, given)
    preset = _preset(chosen["preset"], chosen) if "preset" in names and "preset" in chosen else {}
    values = {
        name: (preset | chosen).get(name, default_of(command, OPTIONS[name])) for name in names
    }
    values |= {name: values[name] or [] for name in names if OPTIONS[name].kind in REPEATED}
    if utility := _utility(chosen, preset, names):
        preset = {TABLE_OF[utility]: _preset(utility, {})[TABLE_OF[utility]]} | preset
    tables = read_tables(preset, stated, origin_of(config), keywords)
    return Chosen(values, tables, frozenset(chosen) & set(names), frozenset(given), chosen)


def _utility(
    chosen: Mapping[str, Any], preset: Mapping[str, Any], names: Sequence[str]
) -> str | None:
    """The one utility that the preset, the config's tables and the limits are for."""
    signs = {name: f"--preset {name}" for name, table in TABLE_OF.items() if table in preset}
    for name, table in TABLE_OF.items():
        own = [flag(key) for key in _ONLY_FOR.get(name, ()) if key in chosen and key in names]
        if own := [f"[{table}]"] * (table in chosen) + own:
            signs.setdefault(name, own[0])
    if len(signs) > 1:
        (one, first), (other, second) = list(signs.items())[:2]
        raise InputError(f"{first} is for {one}, and {second} for {other}. Plan one at a time.")
    return next(iter(signs), None)


def _typed(option: Option, values: Mapping[str, Any]) -> Any:
    name, repeated = option.name, option.kind in REPEATED
    items = values[name] if repeated else [values[name]]
    if option.kind in LAYER_KINDS:
        reading = values[f"{name}_crs"], values[f"{name}_encoding"]
        items = [NamedLayer(flag(name), item, *reading) for item in items]
    return tuple(items) if repeated else items[0]


def _recorded(name: str, value: Any) -> Any:
    """A file goes by its name alone, since a plan is sent on."""
    if isinstance(value, list | tuple):
        return [_recorded(name, item) for item in value]
    if isinstance(value, str | os.PathLike) and OPTIONS[name].kind in (
        *LAYER_KINDS,
        "path",
        "plan",
        "rasters",
    ):
        return Path(value).name
    return value if isinstance(value, str | int | float) else type(value).__name__


def _recipe(chosen: Mapping[str, Any], tables: Tables) -> dict[str, Any]:
    """What is not in a file, such as a GeoDataFrame, is noted as None."""

    def file(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(file, value))
        if not isinstance(value, str | os.PathLike) or value == ANYWHERE:
            return value if isinstance(value, str) else None
        path, layer = split_layer(os.fspath(value))
        return {"file": str(path.absolute()) + f"|layername={layer}" * bool(layer)}

    once = ("output", "overwrite", "config", "revise", "built", "scenarios")
    recipe = {
        name: file(value) if name in (*LAYERS, "dem") else value
        for name, value in chosen.items()
        if name in (*COMMANDS["design"], *TABLES) and name not in once
    }
    if tables.zones:
        zones = zip(_listed(recipe["costs"]["zone"]), tables.zones, strict=True)
        recipe["costs"] = recipe["costs"] | {
            "zone": [own | {"layer": file(zone.layer)} for own, zone in zones]
        }
    return dict(json.loads(json.dumps(recipe, default=str)))


def _files(values: Mapping[str, Any], tables: Tables) -> tuple[Path, ...]:
    named = [values.get(name) for name in ("config", "dem", *LAYERS)]
    named += [zone.layer for zone in tables.zones]
    sources = [item for value in named for item in _listed(value)]
    return tuple(
        split_layer(os.fspath(source))[0]
        for source in sources
        if isinstance(source, str | os.PathLike) and source != ANYWHERE
    )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def overlaid(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes`, which reach into its tables and displace their rivals."""
    displaced = {name for rivals in _DISPLACING if set(rivals) & set(changes) for name in rivals}
    merged = {key: value for key, value in base.items() if key not in displaced}
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = overlaid(merged[key], value) if both_tables else value
    return merged


# It is not in the presets' files, since `geonet init` copies those into a config.
_USUAL_DEMANDS = {
    "fibre": {"unit": "fibres", "least": 0.01, "most": 300},
    "heat": {"unit": "kW of peak load", "least": 0.5, "most": 2_000},
    "water": {"unit": "litres a second at peak", "least": 0.005, "most": 30},
    "power": {"unit": "kVA of peak load", "least": 0.05, "most": 400},
}


def _preset(name: str, chosen: Mapping[str, Any]) -> dict[str, Any]:
    preset = tomllib.loads(preset_text(name))
    preset["usual_demand"] = _USUAL_DEMANDS[name]
    if "trench_cost" in chosen:  # Then a metre of street costs that, and nothing on top.
        preset["costs"] = {key: preset["costs"][key] for key in ("drop", "duct")}
        preset["sizes"] = [size | {"cost": 0} for size in preset["sizes"]]
    return preset


def usual_tables(utility: str) -> Tables:
    """Those of the utility's preset."""
    return read_tables(_preset(utility, {}), {}, _PRESET)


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
    code = re.search(r'^\s*\[simultaneity\."?(\d+)"?\]', text, re.MULTILINE)
    if code and "overwrite" in str(complaint):
        raise InputError(
            f"{name} is not valid TOML: {complaint}. If {code[1]} is both a class and a number of "
            f'customers in [simultaneity], write that number as "{code[1]}.0".'
        )
    raise InputError(
        f"{name} is not valid TOML: {complaint}. Put text in quotation marks, and write numbers "
        "with a decimal point and nothing else."
    )


def origin_of(config: Any) -> Origin:
    if isinstance(config, Mapping):
        return Origin("`config=`", Path.cwd())
    return Origin(str(Path(config)), Path(config).parent) if config else _PRESET


def read_config(config: Any) -> dict[str, Any]:
    """A config's options, checked and with their paths made whole, and its tables as they stand.

    It is a path, a mapping or None.
    """
    if config is None or not check_option("config", config, flag("config")):
        return {}
    origin = origin_of(config)
    if not isinstance(config, Mapping):
        config = parse_toml(decode(read_bytes(Path(config)), origin.name), origin.name)
    return check_entries(config, origin)


def _table_of(name: str, given: Any, origin: Origin) -> Any:
    """A zone's path is made whole here, since its table may be merged with one from elsewhere."""
    table = as_toml(given, f"{origin}: {name}")
    if name == "costs" and isinstance(table, dict):
        for zone in _listed(table.get("zone", [])):
            if isinstance(zone, dict) and "layer" in zone:
                where = f"{origin}: [[costs.zone]] layer"
                zone["layer"] = located(zone["layer"], where, origin.folder.absolute())
    return table


def check_entries(entries: Mapping[str, Any], origin: Origin) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    for key, value in entries.items():
        name = str(key).replace("-", "_")
        if name in stated:
            raise InputError(f"{origin}: '{key}' is given twice. Keep one.")
        if value is None and name in (*OPTIONS, *TABLES):
            continue
        if name == "plant" and isinstance(value, dict):  # TOML cannot have it as an option too.
            fields = {own: value[own] for own in value if own != "file"}
            stated["plant_fields"] = _table_of(name, fields, origin)
            if "file" in value:
                stated[name] = check_option(
                    name, value["file"], f"{origin}: [plant] file", origin.folder
                )
        elif name in TABLES:
            stated[name] = _table_of(name, value, origin)
        elif name in OPTIONS and name != "config":
            stated[name] = check_option(name, value, f"{origin}: {key}", origin.folder)
        else:
            raise InputError(
                f"{origin}: unknown key '{key}'. {suggestion(name, [*OPTIONS, *TABLES], 'keys')}"
            )
    return stated
