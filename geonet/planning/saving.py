"""Run a command between checking its output and writing it."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from geonet.exporters.geopackage import check_destination
from geonet.paths import split_layer
from geonet.planning.plan import Plan
from geonet.settings.config import Settings, resolve
from geonet.settings.options import LAYERS
from geonet.solvers.core.limits import Limits


def limits_of(settings: Settings, arguments: Mapping[str, Any]) -> Limits:
    return Limits(settings.time_limit, settings.gap, settings.seed, arguments.get("progress"))


def run(
    command: str, arguments: Mapping[str, Any], make: Callable[[Settings, Limits], Plan]
) -> Plan:
    settings = resolve(command, arguments)
    output = settings.output and Path(settings.output)
    if output:
        check_destination(output, settings.overwrite, named_files(settings))
    plan = make(settings, limits_of(settings, arguments))
    if output:
        check_destination(output, settings.overwrite, settings.inputs)
        plan.to_file(output, overwrite=settings.overwrite)
    return plan


def named_files(settings: Settings) -> list[Path]:
    values = [vars(settings).get(name) for name in LAYERS]
    sources = [
        source for value in values for source in (value if isinstance(value, list) else [value])
    ]
    return [
        split_layer(os.fspath(source))[0]
        for source in sources
        if isinstance(source, str | os.PathLike)
    ]
