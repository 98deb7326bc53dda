"""What a plan's physical figures leave out: the existing plant, in which nothing is taken to be lost.

`links` is that layer. This imports no pandas, since `geonet --help` loads it.
"""

from collections.abc import Mapping
from typing import Any

_QUANTITY = {"power": "Voltage", "water": "Pressure", "heat": "Pump head"}


def unchecked_metres(links: Any) -> float:
    return float(links["length_m"][links["kind"] == "existing"].sum())


def unchecked_in_words(links: Any, physics: Mapping[str, Any]) -> str:
    """Empty where the figures cover the whole network, or there are none."""
    if physics.get("utility") not in _QUANTITY or not (metres := unchecked_metres(links)):
        return ""
    return (
        f"{_QUANTITY[physics['utility']]} is not checked on {metres:,.0f} m of existing plant, "
        "which is taken to lose nothing. The figures and any limit hold for the new work alone, "
        "and customers may be far worse off."
    )
