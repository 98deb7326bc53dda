"""The commented config that `geonet init` writes."""

import json
import tomllib
from pathlib import Path

from geonet.exporters.files import check_output, draft_of, publish
from geonet.settings.config import preset_text
from geonet.settings.options import COMMANDS, OPTIONS
from geonet.settings.subjects import RunOptions

_EXAMPLES: dict[str, object] = {
    "streets": "streets.osm.pbf",
    "customers": "customers.shp",
    "source": ["26.95,60.53"],
}
_EXAMPLES |= {"plant": ["plant.shp"], "place": "Kotka, Finland", "bbox": "26.93,60.52,26.97,60.54"}
_EXAMPLES |= {
    "exclude": ["steps", "access=private"],
    "include": ["construction"],
    "exclude_customers": ["building=barn"],
    "include_customers": ["building=garage"],
    "exclude_plant": ["state!=live"],
    "include_plant": ["state=planned"],
    "output": "plan.gpkg",
    "loss_budget": 28,
    "max_voltage_drop": 0.05,
    "dem": ["heights.tif"],
    "dem_unit": "m",
    "head": 40,
    "min_pressure": 20,
    "max_pressure": 80,
    "fire_flow": 10,
    "least_main": "PE110",
    "measures": ["replace", "parallel", "site"],
    "job_cost": 2000,
    "unbuilt": "all",
}
_BY_KIND = {"layer": "layer.shp", "text": "field", "amount": "field", "number": 100, "share": 0.8}
_HEAD = """\
# Run this with: geonet design --config {name}
# For an existing network alone, run `geonet study` or `geonet reinforce` in the same way.
# Remove the # before a setting to use it. Paths are relative to this file, and flags win over it.
"""
_MORE_TABLES = """
# Extra per metre by any field of the streets, or any OSM tag:
# [costs.field.owner]
# private = 25

# Inside these polygons, digging costs `factor` times as much, and `extra` more per metre:
# [[costs.zone]]
# layer = "old_town.shp"
# name = "old town"
# factor = 1.5
# extra = 0

# A curve for the customers whose `load_class` field says heat_pump. A class without one counts in full:
# [simultaneity.heat_pump]
# 1 = 1.0
# 20 = 0.8

# The limits of an existing network hold in each case. Without any, it is taken as it stands:
# [[cases]]
# name = "winter evening"
# load = 1.2
"""
_POWER = """
# For power, in place of another utility's table: the conductors' temperature in °C, and the
# derating of runs side by side, of which each of k carries k^-grouping of its capacity:
# [power]
# conductor_temperature = {conductor_temperature}
# grouping = {grouping}
"""


def template(name: str, preset: str | None) -> str:
    own = preset_text(preset or "fibre")
    lines = [_HEAD.format(name=name)]
    for key in dict.fromkeys((*COMMANDS["design"], *COMMANDS["reinforce"])):
        unlisted = (
            key in ("config", "overwrite", "preset", "revise", "built") or f"\n{key} =" in own
        )
        if not unlisted and not key.endswith(("_crs", "_encoding")):
            option = OPTIONS[key]
            usual = option.choices[0] if option.choices else _BY_KIND.get(option.kind)
            value = _EXAMPLES.get(key, usual if option.default is None else option.default)
            lines.append(f"# {option.help}\n# {key} = {json.dumps(value)}\n")
    if not preset:
        own = "".join(
            f"# {line}" if line.strip() and line[0] != "#" else line
            for line in own.splitlines(True)
        )
    power = (
        "" if preset == "power" else _POWER.format(**tomllib.loads(preset_text("power"))["power"])
    )
    return "\n".join([*lines, own]) + _MORE_TABLES + power


def write_template(run: RunOptions, preset: str | None) -> Path:
    path = Path(run.output or "geonet.toml")
    # Even one that geonet wrote has most likely been edited since.
    check_output(path, run.overwrite, ours=False, why="may hold your settings")
    with draft_of(path) as draft:
        draft.write_text(template(path.name, preset), encoding="utf-8")
        publish(draft, path)
    return path
