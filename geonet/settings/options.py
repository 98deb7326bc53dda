"""The options by name, and which commands take them.

It imports nothing heavy, so that `geonet --help` is instant.
"""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from geonet.settings.declaring import LAYER_KINDS, REPEATED, Option
from geonet.settings.subjects import ReadingOptions, Subjects

SUBJECTS: dict[str, Any] = {subject.name: subject.type for subject in fields(Subjects)}


def options_of(subject: Any) -> Iterator[tuple[str, Option]]:
    """Each field of a subject's class, with its option."""
    for field in fields(subject):
        declared = field.metadata["option"]
        yield field.name, declared._replace(name=declared.name or field.name, group=subject.__doc__)


OPTIONS = {
    option.name: option for subject in SUBJECTS.values() for _, option in options_of(subject)
}
LAYERS = tuple(name for name, option in OPTIONS.items() if option.kind in LAYER_KINDS)
OPTIONS |= {
    f"{layer}_{part}": Option(
        "text", text, name=f"{layer}_{part}", group=ReadingOptions.__doc__ or ""
    )
    for layer in LAYERS
    for part, text in (
        ("crs", f"The CRS of --{layer}, if it does not say."),
        ("encoding", f"The text encoding of --{layer}."),
    )
}


def _command(names: str) -> tuple[str, ...]:
    listed = names.split()
    reading = [
        f"{name}_{part}" for name in listed if name in LAYERS for part in ("crs", "encoding")
    ]
    return (*listed, *reading)


_RULES = "exclude_customers include_customers exclude_plant include_plant"
_RUN = "output overwrite config time_limit gap seed"
_STREETS = "streets place bbox class_field exclude include preset trench_cost"
_STREETS += " buildings avoid railways water"
_STUDIED = (
    "plant source customers id demand generation units load_class growth capacity min_voltage "
    "max_voltage max_voltage_drop max_loading max_velocity min_pressure max_pressure fire_flow "
    "max_pump_head head elevation dem dem_crs dem_unit max_drop snap decimal x_field y_field "
    f"{_RULES}"
)
# What `protect` takes only with --hold-limits.
_HELD = (
    "min_voltage max_voltage max_voltage_drop max_loading max_velocity min_pressure max_pressure "
    "fire_flow max_pump_head head growth job_cost"
)
HELD = tuple(_HELD.split())
COMMANDS = {
    "design": _command(
        f"{_STREETS} customers id value required served demand source plant ducts duct_cost "
        "drop_cost connection_cost max_drop drop_candidates snap objective fixed_cost budget "
        "coverage frontier revenue price take_up years discount_rate reach decimal x_field y_field "
        f"{_RUN} units energy capacity max_path carry_cost {_RULES} sites site_id site_cost "
        "site_capacity site_existing feeder_cost loss_budget drops_on_take_up "
        "max_voltage_drop dem dem_crs dem_unit head min_pressure max_pressure fire_flow least_main "
        "max_pump_head floors alternative alternative_price energy_cost emissions site_load_cost "
        "revise built load_class measures job_cost generation growth min_voltage max_voltage "
        "max_loading max_velocity elevation"
    ),
    "study": _command(f"{_STUDIED} spare failures preset output overwrite config time_limit"),
    "reinforce": _command(
        f"{_STUDIED} measures job_cost unbuilt budget {_STREETS} sites site_id {_RUN}"
    ),
    "protect": _command(
        f"against max_branch critical separation plant source {_STREETS} customers id demand "
        f"max_drop snap decimal x_field y_field {_RUN} units capacity carry_cost {_RULES} "
        f"budget backup_budget weight load_class hold_limits {_HELD}"
    ),
    "sequence": _command(f"weight phases phase_budget crews start_date build_rate {_RUN} by"),
    "restore": _command(
        "plant source damaged customers id priority repair_time crews max_drop snap decimal "
        f"x_field y_field {_RUN} {_RULES} travel_speed depots"
    ),
    "patrol": _command(
        "network problem steps period step_length detection_range step_minutes depots snap method "
        f"{_RUN}"
    ),
    "solve": _command("problem method fixed_cost steps period config time_limit gap seed"),
    "check": (),
    "report": _command("output overwrite"),
    "export": _command("format output overwrite"),
    "compare": _command("output overwrite"),
    "inspect": _command("crs encoding snap x_field y_field"),
    "init": _command("preset output overwrite"),
    "batch": _command("config areas area_id jobs scheduler output overwrite"),
}


# What `design --help` shows: the first by subject, and then each preset's own.
_COMMON = (
    "revise streets place customers id demand units value revenue source plant sites max_drop "
    "preset trench_cost drop_cost budget coverage output config time_limit gap"
)
_COMMON_TO_REINFORCE = (
    "plant customers demand generation growth measures job_cost unbuilt streets sites min_voltage "
    "max_voltage max_voltage_drop max_loading min_pressure max_velocity fire_flow max_pump_head "
    "preset trench_cost budget output config time_limit gap"
)
_OF_PRESETS = {
    "fibre": "loss_budget max_path",
    "power": "max_voltage_drop",
    "water": "dem head min_pressure max_pressure fire_flow",
    "heat": "energy price max_pump_head",
}
_OWN_DEFAULTS = {("solve", "gap"): 0.0, ("study", "time_limit"): None}
_PLACEHOLDERS = {"layers": "LAYER", "path": "FILE", "points": "LON,LAT"}
_PLACEHOLDERS |= {"bbox": "W,S,E,N", "amount": "N|FIELD", "date": "YYYY-MM-DD", "texts": "RULE"}
_PLACEHOLDERS |= {"share": "SHARE", "rate": "SHARE", "field_or_layer": "FIELD|LAYER"}
_PLACEHOLDERS |= {"text": "NAME", "flag": "", "rasters": "RASTER", "plan": "PLAN"}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def grouped(command: str) -> dict[str, list[Option]]:
    """A command's options under the headings of their subjects."""
    taken = [option for name, option in OPTIONS.items() if name in COMMANDS[command]]
    groups = {
        subject.__doc__: [option for option in taken if option.group == subject.__doc__]
        for subject in SUBJECTS.values()
    }
    return {heading: options for heading, options in groups.items() if options}


def commonest(command: str) -> dict[str, list[Option]]:
    """As `grouped`, for the short help. Two commands have so many that some are left out."""
    if command == "reinforce":
        groups = {
            heading: [own for own in options if own.name in _COMMON_TO_REINFORCE.split()]
            for heading, options in grouped(command).items()
        }
    elif command != "design":
        # A layer's CRS and encoding are rarely wanted, and the help's last line names them.
        groups = {
            heading: [own for own in options if not own.name.endswith(("_crs", "_encoding"))]
            for heading, options in grouped(command).items()
        }
    else:
        groups = {
            heading: [own for own in options if own.name in _COMMON.split()]
            for heading, options in grouped(command).items()
        }
        for preset, names in _OF_PRESETS.items():
            groups[f"With --preset {preset}"] = [OPTIONS[name] for name in names.split()]
        groups["Run"] = groups.pop("Run")
    return {heading: options for heading, options in groups.items() if options}


def default_of(command: str, option: Option) -> Any:
    return _OWN_DEFAULTS.get((command, option.name), option.default)


def explained(command: str, option: Option) -> str:
    """An option's help, with its choices and its default."""
    text = option.help + (
        f" One of: {', '.join(option.choices)}." if option.kind == "choice" else ""
    )
    text += " May repeat." * (option.kind in REPEATED)
    default = default_of(command, option)
    if default is None or option.kind == "flag":
        return text
    return f"{text}  [default: {default:{'' if isinstance(default, str) else 'g'}}]"


def placeholder(option: Option) -> str:
    """What stands for an option's value in the help and the manual."""
    if option.kind == "layer":
        return "|".join(("LAYER", *option.choices))
    if option.kind == "texts" and option.choices:
        return "NAME,…"
    return _PLACEHOLDERS.get(option.kind, "NAME" if option.choices else "N")
