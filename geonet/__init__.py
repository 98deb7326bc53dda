"""Plan fibre, heat, water and power networks along streets, with a bound on every answer."""

import importlib
from typing import TYPE_CHECKING, Any

from geonet.errors import GeonetError, InfeasibleError, InputError

if TYPE_CHECKING:
    from geonet.api import (
        batch,
        check,
        compare,
        design,
        export,
        init,
        inspect,
        patrol,
        protect,
        reinforce,
        report,
        restore,
        sequence,
        solve,
        study,
    )
    from geonet.plan.plan import Plan, read_plan

__version__ = "0.1.0"
__all__ = [
    "GeonetError",
    "InfeasibleError",
    "InputError",
    "Plan",
    "batch",
    "check",
    "compare",
    "design",
    "export",
    "init",
    "inspect",
    "patrol",
    "protect",
    "read_plan",
    "reinforce",
    "report",
    "restore",
    "sequence",
    "solve",
    "study",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import geonet` and `geonet --help` are instant."""
    if name not in __all__:
        raise AttributeError(f"module 'geonet' has no attribute '{name}'")
    module = "geonet.plan.plan" if name in ("Plan", "read_plan") else "geonet.api"
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return __all__
