"""`geonet compare`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geonet.errors import InputError
from geonet.exporters.comparison import comparison_rows, write_comparison
from geonet.plan.plan import Plan
from geonet.planning.compare.changes import link_changes, point_changes
from geonet.planning.inputs.earlier import truthful

FIGURES = (
    *("cost", "value", "profit", "irr", "payback_years", "connected", "cost_per_customer"),
    *("length_m", "sites", "feeder_m", "median_path_m", "longest_path_m", "jobs", "violations"),
)
PHYSICS = (
    "least_voltage_pu",
    "worst_voltage_drop",
    "least_pressure_m",
    "pump_head_m",
    "heat_loss_kw",
    "levelised_cost",
)


@dataclass(repr=False, eq=False)
class Comparison:
    """`table` has each figure of both plans, `changes` their links, and `points` their customers
    and sites.
    """

    table: pd.DataFrame
    changes: gpd.GeoDataFrame
    points: gpd.GeoDataFrame
    path: Path | None = None

    def figures(self) -> dict[str, Any]:
        """What `--json` prints."""
        table = self.table.set_index("figure").astype(object)
        figures: dict[str, Any] = table.where(table.notna(), None).to_dict()
        metres, counts = (
            self.changes.groupby("change")["length_m"].sum(),
            self.points.value_counts(["what", "change"]),
        )
        figures |= {
            f"{change}_m": float(metres.get(change, 0))
            for change in ("added", "dropped", "resized", "same")
        }
        for what, change in (
            ("customer", "added"),
            ("customer", "dropped"),
            *(("site", own) for own in ("added", "dropped", "resized")),
        ):
            figures[f"{what}s_{change}"] = int(counts.get((what, change), 0))
        return figures | {"output": str(self.path) if self.path else None}

    def __repr__(self) -> str:
        rows = comparison_rows(self.figures())
        return "\n".join(["geonet comparison", *(f"  {label:<18} {text}" for label, text in rows)])


def compare(
    first: Any, second: Any, output: str | os.PathLike[str] | None, overwrite: bool
) -> Comparison:
    plans = [truthful(plan, "compare") for plan in (first, second)]
    for plan in plans:
        if "cost" not in plan.summary and "study" not in plan.summary:
            raise InputError(
                f"`compare` needs plans of new work or studies, and {plan.path or 'one'} is from "
                f"`{plan.summary['command']}`."
            )
    if len({plan.links.crs.is_engineering for plan in plans}) > 1:
        raise InputError(
            "Only one of the plans has a place on the globe. Make both with the same --plant-crs."
        )
    table = pd.DataFrame(
        dict(zip(("first", "second"), map(_figures, plans), strict=True)), dtype=float
    ).dropna(how="all")
    table = table.assign(difference=table["second"] - table["first"]).reset_index(names="figure")
    found = Comparison(table, link_changes(*plans), point_changes(*plans))
    if output:
        found.path, sources = Path(output), [plan.path for plan in plans if plan.path]
        credit = "; ".join(sorted({plan.summary.get("credit") or "" for plan in plans} - {""}))
        write_comparison(
            found.path,
            {"changes": found.changes, "point_changes": found.points, "figures": table},
            credit,
            overwrite,
            sources,
        )
    return found


def _figures(plan: Plan) -> dict[str, Any]:
    summary, valued = plan.summary, "npv" in plan.summary
    figures = {key: summary.get(key) for key in FIGURES if valued or key not in ("value", "profit")}
    figures |= {key: summary.get("physics", {}).get(key) for key in PHYSICS}
    if "study" in summary:
        figures |= {key: summary.get(key, 0) for key in ("cost", "length_m", "jobs")}
        figures["worst_loading"] = summary.get("physics", {}).get("worst_loading")
    return figures | {"protected": summary.get("protection", {}).get("protected")}
