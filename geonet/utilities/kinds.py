"""The utility that a run, or a plan, is for."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from geonet.settings.subjects import PhysicsOptions
from geonet.settings.utilities import UTILITIES
from geonet.utilities.fibre import Fibre
from geonet.utilities.heat import Heat
from geonet.utilities.power import Power
from geonet.utilities.utility import Utility
from geonet.utilities.water import Water

_KINDS: tuple[Any, ...] = (Fibre, Power, Water, Heat)


def utility_for(table: object, limits: PhysicsOptions) -> Utility | None:
    return next(
        (kind(table, limits) for kind in _KINDS if isinstance(table, UTILITIES[kind.name])), None
    )


def utility_of(summary: Mapping[str, Any]) -> Utility | None:
    """Of a plan that has a load flow, which one for fibre has not."""
    if not (kept := summary.get("catalogue", {}).get("utility")):
        return None
    names = {field.name for field in fields(PhysicsOptions)} & summary["settings"].keys()
    limits = PhysicsOptions(**{name: summary["settings"][name] for name in names})
    return utility_for(UTILITIES[kept["name"]](**kept["figures"]), limits)
