"""A plan's money year by year."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geonet.plan.finance import DAYS_IN_A_YEAR, annuity
from geonet.plan.fixed_cost import fixed_cost_of
from geonet.plan.work import setting_up, worked_on

LONGEST = 1_000  # Years. No one reads a longer table.


def cash_flow(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    """Work is paid for at the start of its year, and all else at the end of each of the years after."""
    customers, settings = layers["customers"], summary["settings"]
    if "yearly_revenue" not in customers:
        return {}
    span, rate = settings["years"], settings["discount_rate"]
    won, work = customers[customers["status"] == "connected"], worked_on(layers)
    sites = worked_on(layers, "sites")

    def year_of(rows: pd.DataFrame, time: str) -> pd.Series:
        if "phase" in rows and summary.get("time_unit") == "days":
            return (rows[time].fillna(0) / DAYS_IN_A_YEAR + 1e-9).astype(int)
        if "phase" in rows and "phase_budget" in settings:
            return rows["phase"].fillna(1).astype(int) - 1
        return pd.Series(0, rows.index)

    built, joined = year_of(work, "start_time"), year_of(won, "connection_time")
    opened = year_of(sites, "ready_time")
    count = int(np.concatenate([[0], built, joined, opened]).max()) + span + 1
    if count > LONGEST:
        return {}

    def by_year(years: pd.Series, rows: pd.DataFrame, column: str) -> np.ndarray:
        amounts = rows.reindex(columns=[column])[column].astype(float).fillna(0)
        return np.bincount(years.to_numpy(int), amounts, count).astype(float)

    def thereafter(starting: np.ndarray) -> np.ndarray:
        return np.convolve(starting, np.append(0, np.ones(span)))[:count]

    upkeep = by_year(built, work, "running_cost")
    capital = by_year(built, work, "cost") - upkeep + by_year(joined, won, "tap_cost")
    capital += by_year(opened, sites, "cost")
    capital[0] += fixed_cost_of(summary) + setting_up(layers)
    revenue = thereafter(by_year(joined, won, "yearly_revenue"))
    running = thereafter(upkeep + by_year(joined, won, "energy_cost_today")) / annuity(span, rate)
    table = pd.DataFrame(
        {"year": range(count), "capital": capital, "revenue": revenue, "running": running}
    )
    net = table["cash_flow"] = revenue - running - capital
    table["cumulative_cash_flow"] = np.cumsum(net)
    table["cumulative_present_value"] = np.cumsum(net * (1.0 + rate) ** -np.arange(count))
    return {"cash_flow": table}
