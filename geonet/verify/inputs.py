"""What a plan shows of how its inputs were read.

Where an earlier release misread them, the plan holds for what was read. That is a warning, so that
released plans still pass.
"""

import logging
from collections.abc import Iterator

import pandas as pd
import pyproj

from geonet.adapters.height_units import is_in_feet
from geonet.plan.ownership import written_by_geonet
from geonet.plan.plan import Plan
from geonet.verify import comparing

log = logging.getLogger("geonet")

HOURS_IN_A_YEAR = 8_784
DEFAULT_DEMAND = 1.0


def heat_demands(plan: Plan) -> Iterator[str]:
    """With no --demand, each peak is the yearly energy over the full-load hours."""
    summary = plan.summary
    utility = summary.get("catalogue", {}).get("utility") or {}
    written = written_by_geonet("customers", plan.customers, summary)
    if utility.get("name") != "heat" or "energy" not in written or "energy" not in plan.customers:
        return
    connected = plan.customers[plan.customers["status"] == "connected"]
    demand, energy = connected["demand"], connected["energy"]
    due = energy / utility["figures"]["full_load_hours"]
    if "demand" in summary.get("recipe", {"demand": None}):
        if (beyond := energy > demand * HOURS_IN_A_YEAR).any():
            log.warning(
                f"{beyond.sum():,} customer(s), such as {connected['customer_id'][beyond].iloc[0]}, "
                "use more in a year than their peak could give. Give --energy in kWh and --demand "
                "in kW, and plan again."
            )
    elif (demand == DEFAULT_DEMAND).all() and comparing.unlike(demand, due).any():
        log.warning(
            f"Each customer draws {DEFAULT_DEMAND:g} kW in this plan, though its --energy gives up "
            f"to {due.max():,.4g} kW, so its sizes and costs are not to be trusted. Plan again."
        )
    else:
        yield from comparing.column("customers", connected, "demand", due)


def warn_of_height_units(plan: Plan) -> None:
    settings = plan.summary["settings"]
    problems = plan.layers.get("problems", pd.DataFrame()).reindex(columns=["kind", "message"])
    doubts = problems["message"][problems["kind"] == "height_unit"].tolist()
    if not doubts and settings.get("dem") and "dem_unit" not in settings:
        try:
            crs = pyproj.CRS.from_user_input(settings.get("dem_crs"))
        except pyproj.exceptions.CRSError:  # The raster had its own, which the plan does not keep.
            return
        if is_in_feet(crs) and len(crs.axis_info) == 2:
            doubts.append(
                f"--dem-crs is in feet. Unless {settings['dem'][0]} states the unit of its heights, "
                "they were taken for metres. Plan again with --dem-unit."
            )
    for doubt in doubts:
        log.warning(doubt)
