"""`geonet export`."""

import importlib
from pathlib import Path
from typing import NamedTuple

from geonet.errors import InputError
from geonet.exporters.files import check_output, draft_of, publish
from geonet.exporters.formats.common import MARK, Exported
from geonet.plan.plan import Plan
from geonet.settings.subjects import RunOptions


class Format(NamedTuple):
    suffix: str
    utility: str | None


FORMATS = {
    "power-grid-model": Format(".pgm.json", "power"),
    "pandapower": Format(".pandapower.json", "power"),
    "epanet": Format(".inp", "water"),
    "pandapipes": Format(".pandapipes.json", "heat"),
    "ofds": Format(".ofds.json", None),
    "dxf": Format(".dxf", None),
}
_BY_SUFFIX = {".inp": "epanet", ".dxf": "dxf"}


def export(whole: Plan, name: str | None, run: RunOptions) -> Path:
    source, output = whole.path or Path("plan.gpkg"), Path(run.output) if run.output else None
    plan = Exported(whole.layers, whole.summary, source.stem)
    name = name or _BY_SUFFIX.get(output.suffix.lower() if output else "") or plan.own_format
    if name not in FORMATS:
        raise InputError(f"`export` needs --format. Give one of: {', '.join(FORMATS)}.")
    writer = (
        _of_a_model(plan, name, source) if plan.own_format else _of_a_design(plan, name, source)
    )
    path = output or source.with_suffix(FORMATS[name].suffix)
    check_output(path, run.overwrite, _is_ours(path), [source])
    with draft_of(path) as draft:
        importlib.import_module(f"{__package__}.{writer}").write(draft, plan)
        publish(draft, path)
    return path


def _of_a_design(plan: Exported, name: str, source: Path) -> str:
    """The module that writes it."""
    utility = FORMATS[name].utility
    if utility and (plan.utility is None or plan.utility.name != utility):
        raise InputError(
            f"--format {name} needs a plan with the physical figures of {utility}, and {source} "
            f"has none. Run `design` with --preset {utility}."
        )
    if utility and plan.case.customers.empty:
        raise InputError(f"{source} connects no customer, so there is nothing to simulate.")
    return name.replace("-", "_")


def _of_a_model(plan: Exported, name: str, source: Path) -> str:
    utility = plan.summary["physics"]["utility"]
    able = [
        key
        for key, own in FORMATS.items()
        if key == "dxf" or (own.utility and (own.utility == utility or key == plan.own_format))
    ]
    if name not in able:
        raise InputError(
            f"{source} is a calculated {utility or 'plain'} network, which --format {name} cannot "
            f"hold. Give one of: {', '.join(able)}."
        )
    return name if name == "dxf" else f"models.{name.replace('-', '_')}"


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return MARK.encode() in file.read(1000)
    except OSError:
        return False
