"""An order of work cut into phases, with their sums and dates."""

from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints
from geonet.errors import InputError
from geonet.plan.finance import DAYS_IN_A_YEAR
from geonet.plan.totals import own_costs
from geonet.settings.subjects import ScheduleOptions

DEFAULT_PHASES = 5
LONGEST_PROJECT = 200 * DAYS_IN_A_YEAR


def cut_into_phases(cost: Floats, options: ScheduleOptions, unit: str) -> Ints:
    if options.phase_budget is None:
        count = min(options.phases or DEFAULT_PHASES, len(cost))
        spent = np.cumsum(cost) - cost / 2 if cost.any() else np.arange(len(cost)) + 0.5
        ends = np.searchsorted(
            spent, np.arange(1, count) / max(count, 1) * (cost.sum() or len(cost))
        )
        # No phase is left empty, however lumpy the costs.
        ends = np.maximum.accumulate(
            np.clip(ends - np.arange(1, count), 0, len(cost) - count)
        ) + np.arange(1, count)
        return 1 + np.searchsorted(ends, np.arange(len(cost)), "right")
    if cost.max(initial=0) > options.phase_budget:
        raise InputError(
            f"--phase-budget {options.phase_budget:g} is less than one {unit}'s cost with any site, "
            f"{cost.max():,.2f}. Raise it."
        )
    phase, used, phases = 1, 0.0, []
    for price in cost.tolist():
        phase, used = (
            (phase + 1, price) if used + price > options.phase_budget else (phase, used + price)
        )
        phases.append(phase)
    return np.array(phases, int)


def phase_table(layers: dict[str, pd.DataFrame], count: int, fixed_cost: float) -> pd.DataFrame:
    links, customers = layers["links"], layers["customers"]
    work, won = links.groupby("phase"), customers.groupby("phase")
    sums = {
        "length_m": work["length_m"].sum(),
        "cost": work["cost"].sum(),
        "customers": won.size(),
        "value": won["value"].sum(),
    }
    if "yearly_revenue" in customers:
        sums["yearly_revenue"] = won["yearly_revenue"].sum()
    phases = pd.RangeIndex(1, count + 1, name="phase")
    table = pd.DataFrame(
        {name: column.reindex(phases, fill_value=0) for name, column in sums.items()}
    )
    table["cost"] += (
        own_costs(customers).groupby(customers["phase"]).sum().reindex(phases, fill_value=0)
    )
    if "sites" in layers:
        table["cost"] += (
            layers["sites"].groupby("phase")["cost"].sum().reindex(phases, fill_value=0)
        )
    table["cash_flow"] = table["value"] - table["cost"] - (phases == 1) * fixed_cost
    table = table.join(table.drop(columns="length_m").cumsum().add_prefix("cumulative_"))
    return table.reset_index()


def time_figures(layers: dict[str, pd.DataFrame], options: ScheduleOptions) -> dict[str, Any]:
    """With a start date, the layers get their dates too."""
    waits = layers["customers"]["connection_time"].dropna()
    figures = {"goal": "waiting", "phases": len(layers["phases"]), "crews": options.crews}
    figures["time_unit"] = "days" if options.build_rate else "metres built by a crew"
    figures["mean_time"] = float(waits.mean()) if len(waits) else None
    figures["finish_time"] = float(layers["links"]["end_time"].fillna(0).to_numpy().max(initial=0))
    if options.start_date and options.build_rate:
        figures["end_date"] = _add_dates(layers, options.start_date, options.build_rate)
    return figures


def _add_dates(layers: dict[str, pd.DataFrame], first_day: str, build_rate: float) -> str:
    """Give the links, customers and phases their dates, and return the last day."""
    links, customers, table = layers["links"], layers["customers"], layers["phases"]
    if links["end_time"].max() > LONGEST_PROJECT:
        raise InputError(
            f"At --build-rate {build_rate:g} the work takes centuries. Give metres per day."
        )
    # QGIS 3.22 drops the stored date field, and then guesses one with "from" in its name.
    links["ready_from"] = _dates(first_day, links["end_time"])
    customers["supplied_from"] = _dates(first_day, customers["connection_time"])
    phases = links.groupby("phase")
    table["start_date"] = _dates(first_day, table["phase"].map(phases["start_time"].min()))
    table["end_date"] = _dates(first_day, table["phase"].map(phases["end_time"].max()))
    return str(links["ready_from"].max().date()) if links["end_time"].notna().any() else first_day


def _dates(first_day: str, days: pd.Series) -> pd.Series:
    later = pd.to_timedelta(days.astype(float), "D").dt.round("s")
    return (pd.Timestamp(first_day) + later).astype("datetime64[ms]")
