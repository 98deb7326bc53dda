"""Every option, once: the command line, configs and `geonet init` are all made from this table.

It imports nothing heavy, so that `geonet --help` is instant.
"""

from typing import Any, NamedTuple


class Option(NamedTuple):
    kind: str
    help: str
    default: Any = None
    choices: tuple[str, ...] = ()


PRESETS = ("fibre", "heat", "water", "power")
SEARCH_PROBLEMS = ("hide-and-seek", "pursuit", "patrol", "timed-patrol")
PROBLEMS = (
    "pcst",
    "mwcs",
    "arborescence",
    "fractional",
    "biconnect",
    "bridge-connect",
    "expanding-search",
    *SEARCH_PROBLEMS,
)
REPEATED = ("layers", "points", "texts")
LAYERS = (
    "streets",
    "customers",
    "plant",
    "ducts",
    "avoid",
    "railways",
    "water",
    "damaged",
    "network",
    "depots",
    "areas",
)

OPTIONS = {
    "output": Option("path", "The file to write."),
    "overwrite": Option("flag", "Replace a file that geonet did not write.", False),
    "config": Option("path", "A TOML file of options and tables. Flags win over it."),
    "time_limit": Option("number", "Seconds of solving.", 30.0),
    "gap": Option("number", "Stop within this share of the bound. 0 asks for proof.", 0.001),
    "seed": Option("count", "The same seed gives the same answer.", 0),
    "decimal": Option(
        "choice", "The decimal mark, where 1,234 is unclear.", None, ("point", "comma")
    ),
    "streets": Option("layer", "Lines, or an OSM file."),
    "place": Option("text", "Download the streets of this place."),
    "bbox": Option("bbox", "Download the streets in this box of degrees."),
    "class_field": Option("text", "The streets' field for their class, if not `highway`."),
    "exclude": Option("texts", "A street class, or FIELD=VALUE, that must not be dug."),
    "include": Option("texts", "A street class, or FIELD=VALUE, that may be dug after all."),
    "customers": Option("layer", "Points, footprints, a table, or an OSM file's buildings."),
    "id": Option("text", "The customers' field that identifies them."),
    "value": Option("amount", "What a connection is worth, once. Without it, connect everyone."),
    "required": Option("text", "The field that marks who must be connected, or `all`."),
    "served": Option("text", "The field that marks who is connected already."),
    "demand": Option("amount", "The load to carry, in your own unit.", 1.0),
    "source": Option("points", "A point of supply."),
    "plant": Option("layers", "Existing, live points or lines."),
    "ducts": Option("layer", "Routes that are cheap to reuse but supply nothing."),
    "duct_cost": Option("number", "Per metre of duct. A tenth of the trench cost by default."),
    "avoid": Option("layer", "Polygons that nothing new may enter."),
    "railways": Option("layer", "Railway lines, for crossing costs. An OSM file brings its own."),
    "water": Option("layer", "Waterways, for crossing costs. An OSM file brings its own."),
    "preset": Option("choice", "Illustrative costs and sizes to start from.", None, PRESETS),
    "trench_cost": Option("amount", "Per metre of street; 1 by default. Overrides any table."),
    "drop_cost": Option("number", "Per metre of drop; as for trench by default."),
    "connection_cost": Option("number", "Per customer connected.", 0.0),
    "max_drop": Option("number", "The longest drop, in metres.", 100.0),
    "drop_candidates": Option("positive", "Streets tried for each customer.", 2),
    "snap": Option("number", "The widest gap closed, in metres.", 0.5),
    "objective": Option("choice", "What to make greatest.", "profit", ("profit", "roi")),
    "fixed_cost": Option("number", "The cost of the project that no route changes.", 0.0),
    "budget": Option("number", "Most profit with cost at most this."),
    "coverage": Option("share", "Least cost that connects this share of the customers."),
    "frontier": Option("flag", "Add a table of cost against customers and value.", False),
    "revenue": Option("amount", "Yearly revenue from a customer, instead of --value."),
    "price": Option("amount", "Yearly revenue per unit of demand, instead of --value."),
    "take_up": Option("amount", "The share of yearly revenue expected to be won.", 1.0),
    "years": Option("positive", "Years of revenue.", 20),
    "discount_rate": Option("rate", "Per year, as a share: 0.08 for 8 %.", 0.0),
    "reach": Option("number", "Flag customers further than this from supply, in metres."),
    "against": Option("choice", "The kind of failure to survive.", "node", ("node", "link")),
    "max_branch": Option("number", "Exempt the last so many metres of a branch.", 0.0),
    "critical": Option("text", "The customers' field that marks who needs protection."),
    "separation": Option("number", "A street this near alongside plant is its trench.", 6.0),
    "weight": Option("choice", "What waiting is weighted by.", None, ("value", "demand", "count")),
    "phases": Option("positive", "Cut the order into this many phases of like cost."),
    "phase_budget": Option("number", "Cut the order into yearly phases of at most this cost."),
    "crews": Option("positive", "Crews working at once.", 1),
    "start_date": Option("date", "The first day of work, for dates that QGIS can play."),
    "build_rate": Option("number", "Metres that a crew builds in a day."),
    "damaged": Option("field_or_layer", "The plant's field that marks damage, or a layer of it."),
    "repair_time": Option("amount", "The time to repair a damaged link.", 1.0),
    "priority": Option("amount", "How much a customer's time without supply counts.", 1.0),
    "network": Option("layer", "A plan, or any line layer."),
    "problem": Option("choice", "The problem to solve.", None, PROBLEMS),
    "method": Option("text", "The algorithm, where the default is not wanted."),
    "steps": Option("count", "Steps within which to find any fault or intruder."),
    "period": Option("positive", "The steps in one circuit of a patrol."),
    "step_length": Option("number", "Metres that a crew covers in a step.", 100.0),
    "detection_range": Option(
        "number", "Metres along the network that a crew sees. One step by default."
    ),
    "step_minutes": Option("number", "Minutes that a step takes, for timed stops."),
    "depots": Option("layer", "Points at which every route must start."),
    "areas": Option("layer", "Polygons, each of which gets its own plan."),
    "area_id": Option("text", "The areas' field that names them."),
    "jobs": Option("positive", "Local processes. One per core by default."),
    "scheduler": Option("text", "The address of a Dask scheduler to run on."),
    "crs": Option("text", "The file's CRS, if it does not say."),
    "encoding": Option("text", "The file's text encoding, if it does not say."),
}
for _layer in LAYERS:
    OPTIONS[f"{_layer}_crs"] = Option("text", f"The CRS of --{_layer}, if it does not say.")
    OPTIONS[f"{_layer}_encoding"] = Option("text", f"The text encoding of --{_layer}.")


def _command(names: str) -> tuple[str, ...]:
    listed = names.split()
    reading = [
        f"{name}_{part}" for name in listed if name in LAYERS for part in ("crs", "encoding")
    ]
    return (*listed, *reading)


_RUN = "output overwrite config time_limit gap seed"
_STREETS = "streets place bbox class_field exclude include avoid railways water preset trench_cost"
COMMANDS = {
    "design": _command(
        f"{_STREETS} customers id value required served demand source plant ducts duct_cost "
        "drop_cost connection_cost max_drop drop_candidates snap objective fixed_cost budget "
        f"coverage frontier revenue price take_up years discount_rate reach decimal {_RUN}"
    ),
    "protect": _command(
        f"against max_branch critical separation plant source {_STREETS} customers id demand "
        f"max_drop snap decimal {_RUN}"
    ),
    "sequence": _command(f"weight phases phase_budget crews start_date build_rate {_RUN}"),
    "restore": _command(
        f"plant source damaged customers id priority repair_time crews max_drop snap decimal {_RUN}"
    ),
    "patrol": _command(
        "network problem steps period step_length detection_range step_minutes depots snap method "
        f"{_RUN}"
    ),
    "solve": _command("problem method fixed_cost steps period config time_limit gap seed"),
    "check": (),
    "report": _command("output overwrite"),
    "inspect": _command("crs encoding snap"),
    "init": _command("preset output overwrite"),
    "batch": _command("config areas area_id jobs scheduler output overwrite"),
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
