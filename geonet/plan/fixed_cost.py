"""The fixed cost that a plan pays. It imports nothing heavy, so that `geonet --help` is instant."""

from collections.abc import Mapping
from typing import Any


def fixed_cost_of(summary: Mapping[str, Any]) -> float:
    """A plan that does not say what it paid is from a release in which every plan paid."""
    return float(summary.get("fixed_cost_paid", summary["settings"].get("fixed_cost", 0.0)))
