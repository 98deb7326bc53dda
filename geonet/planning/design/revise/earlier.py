"""The plan that is revised, and the options that it was made with."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from geonet.errors import InputError
from geonet.plan.ownership import commands_of
from geonet.plan.plan import Plan, as_plan
from geonet.plan.recall import with_files
from geonet.settings.config import TABLES, check_entries, origin_of, overlaid, read_config
from geonet.settings.options import flag

GAP = (
    0.002  # The earlier plan has spent the usual gap on direct paths, and the edits need room too.
)
_NEEDED = (
    {"streets", "place", "bbox"},
    {"customers", "place", "bbox"},
    {"source", "plant", "sites"},
)


def earlier_plan(source: Any) -> Plan:
    plan = as_plan(source, "design --revise")
    if "design" not in commands_of(plan.summary):
        raise InputError(
            f"--revise needs a plan from `design`, not from `{plan.summary.get('command')}`."
        )
    return plan


def recalled(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments, and what stands for the config. Unless they are a whole design, the plan's
    fill in.
    """
    stated = read_config(arguments.get("config"))
    source = stated.get("revise") if arguments.get("revise") is None else arguments["revise"]
    if source is None:
        return dict(arguments), stated
    plan, given = (
        earlier_plan(source),
        {name for name, value in arguments.items() if value is not None},
    )
    if not all(names & {*given, *stated} for names in _NEEDED):
        if "recipe" not in plan.summary:
            raise InputError(
                "This plan does not hold its options. Give --revise those of its first run too."
            )
        anew = {*given, *stated} - set(TABLES)
        recipe = overlaid(
            plan.summary["recipe"], dict.fromkeys(anew)
        )  # That displaces their rivals.
        wanted = {name: _found(name, value) for name, value in recipe.items() if name not in anew}
        stated = overlaid(check_entries(wanted, origin_of(plan.path or "the plan")), stated)
    return {**arguments, "revise": plan}, {"gap": GAP} | stated


def _found(name: str, value: Any) -> Any:
    def located(text: str) -> str:
        path, bar, layer = text.partition("|")
        for place in (Path(path), Path(Path(path).name)):
            if place.exists():
                return f"{place.absolute()}{bar}{layer}"
        raise InputError(
            f"The plan was made from {Path(path).name}, which is not beside it or here. Give "
            f"{flag(name)} again."
        )

    if value is None or (isinstance(value, list) and None in value):
        raise InputError(f"The plan's {flag(name)} was not a file. Give it again.")
    return with_files(value, located)
