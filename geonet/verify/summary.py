"""The summary's figures and verdicts, the options that a plan must meet, and its derived tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.values import simplified, to_flags
from geonet.plan.cash_flow import cash_flow
from geonet.plan.plan import Plan
from geonet.plan.seals import seals
from geonet.plan.totals import quantities, totals
from geonet.plan.work import laid
from geonet.verify import comparing, inputs

_GREATEST = ("profit", "roi", "connected", "protected")
_STATUSES = ("optimal", "gap_reached", "time_limit", "heuristic", "interrupted")


def runs_of(summary: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    return {**summary["earlier"], summary["command"]: summary}


def marked(customers: pd.DataFrame, field: str) -> np.ndarray | None:
    """What the user's own column says, if the plan still has it."""
    names = {simplified(name): name for name in customers.columns}
    name = names.get(simplified(f"input_{field}"), names.get(simplified(field)))
    return None if name is None else to_flags(customers[name])


def verdicts(plan: Plan) -> Iterator[str]:
    summary = plan.summary
    for command, run in runs_of(summary).items():
        objective, bound, whose = run["objective"], run["bound"], f"The result of `{command}`"
        if run["status"] not in _STATUSES:
            yield f"{whose} has no known status."
        elif bound is None:
            if run["status"] in _STATUSES[:2] or run["gap"] is not None:
                yield f"{whose} claims a gap, but has no bound."
        elif (bound - objective) * (1 if run["goal"] in _GREATEST else -1) < -1e-9 * abs(objective):
            yield f"{whose} is better than its own bound."
        else:
            gap = abs(objective - bound) / (max(abs(objective), abs(bound)) or 1)
            yield from comparing.figures(run, {"gap": gap})
            asked = (
                summary["settings"].get("gap", 1)
                if command in ("design", "reinforce", "restore", "patrol")
                else 1
            )
            if (run["status"] == "optimal" and gap) or (
                run["status"] == "gap_reached" and gap > asked + 1e-12
            ):
                yield f"{whose} is called {run['status']}, but is {gap:.3%} from its bound."


def broken_seals(plan: Plan) -> Iterator[str]:
    stated = plan.summary.get("seals", {})
    for name, sums in seals(plan.layers, plan.summary).items():
        if name in stated and not np.allclose(stated[name], sums, rtol=1e-12):
            yield f"Some {name} has been changed since it was solved, so its bound need not hold."


def _fixed_cost(summary: Mapping[str, Any], builds: Any) -> Any:
    """It is paid in any case once a phase is built, and in plans that are older than the figure."""
    in_any_case = "fixed_cost_paid" not in summary or summary.get("revision", {}).get("built")
    return summary["settings"].get("fixed_cost", 0) * (True if in_any_case else builds)


def money(plan: Plan, cost: float) -> Iterator[str]:
    """`cost` is that of the layers."""
    links, summary, settings = plan.links, plan.summary, plan.summary["settings"]
    connected = plan.customers[plan.customers["status"] == "connected"]
    backups = links["cost"][links["kind"] == "backup"].sum()
    value, built = connected["value"].sum(), cost - backups
    fixed = _fixed_cost(summary, len(connected) > 0 or built > 1e-9 * cost)
    yield from comparing.figures(summary, {"fixed_cost_paid": fixed}, always=False)
    actual = {
        "cost": cost,
        "value": value,
        "profit": value - cost - fixed,
        "customers": len(plan.customers),
    }
    actual |= {
        "connected": len(connected),
        "length_m": laid(plan.layers)["length_m"].sum(),
    }
    yield from comparing.figures(summary, actual)
    derived = {
        key: figure for key, figure in totals(plan.layers, summary).items() if key not in actual
    }
    if "columns" not in summary and derived.get("payback_years", 0) is None:
        del derived["payback_years"]  # The first release gave one even beyond the years.
    yield from comparing.figures(summary, derived, always=False)
    objectives = {"cost": built, "profit": value - built - fixed, "connected": len(connected)}
    objectives |= {
        "roi": value / (built + fixed or np.inf),
        "backup_cost": backups,
        "whole_cost": cost,
    }
    for run in runs_of(summary).values():
        if run["goal"] in objectives and run["objective"] is not None:
            yield from comparing.figures(run, {"objective": objectives[run["goal"]]})
    if built > settings.get("budget", np.inf) * (1 + 1e-9):
        yield f"The cost, {built:.2f}, is over the budget of {settings['budget']:g}."


def demands(plan: Plan) -> Iterator[str]:
    """What each customer draws, who had to be connected, and what a revision's locks asked for."""
    summary, customers, run = plan.summary, plan.customers, runs_of(plan.summary).get("design")
    if run is None:
        return
    inputs.warn_of_height_units(plan)
    yield from inputs.heat_demands(plan)
    settings, status = summary["settings"], customers["status"]
    field, reason = settings.get("required"), customers.reindex(columns=["reason"])["reason"]
    if field and field.lower() != "all" and (required := marked(customers, field)) is not None:
        missed = required & ~status.isin(["connected", "already_served"])
        yield from (
            f"Customer {name} is required, but not connected."
            for name in customers["customer_id"][missed]
        )
    left_out = int((status == "not_selected").sum()) - summary.get("excluded", 0)
    unasked = left_out - int(
        reason.astype(str)
        .str.contains("locked as", na=False)
        .where(status == "not_selected", False)
        .sum()
    )
    everyone = str(field).lower() == "all" or (run["goal"] == "cost" and "coverage" not in settings)
    if left_out < 0 or (everyone and unasked > 0):
        yield (
            f"The summary leaves out {summary.get('excluded', 0):,} customer(s), but "
            f"{left_out + summary.get('excluded', 0):,} are not selected."
        )
    if "coverage" in settings:
        counted = int((status != "invalid").sum()) - summary.get("excluded", 0)
        covered = int(status.isin(["connected", "already_served"]).sum())
        if covered < settings["coverage"] * counted - 1e-9:
            yield f"Only {covered:,} of {counted:,} customers are covered, which is less than --coverage."
    alone = status.isin(["not_selected", "unreachable"])
    if summary.get("standalone_cost", 0) > customers["value"][alone].sum() * (1 + 1e-9) or (
        "standalone_cost" in summary
        and not summary.get("excluded")
        and comparing.unlike([summary["standalone_cost"]], [customers["value"][alone].sum()]).any()
    ):
        yield "The summary's standalone_cost is not that of the customers left out."


def tables(plan: Plan) -> Iterator[str]:
    layers, summary = plan.layers, plan.summary
    made = quantities(layers) | (cash_flow(layers, summary) if "cash_flow" in layers else {})
    for name in sorted(made.keys() & layers.keys()):
        yield from comparing.table(name, layers[name], made[name])
    if "frontier" in layers:
        rows = layers["frontier"]
        fixed = _fixed_cost(summary, (rows["customers"] > 0) | (rows["cost"] > 0))
        gain = rows["value"].fillna(rows["customers"])
        yield from comparing.column(
            "frontier", rows, "profit", rows["value"] - rows["cost"] - fixed
        )
        yield from comparing.column(
            "frontier", rows, "marginal_return", rows["value"].diff() / rows["cost"].diff()
        )
        if (rows["bound"] < gain * (1 - 1e-9)).any() or (
            rows["customers"] > len(plan.customers)
        ).any():
            yield "A row of `frontier` is better than its bound, or has more customers than there are."
    if "backup_frontier" in layers:
        rows = layers["backup_frontier"]
        rising = (rows[["cost", "weight"]].diff().dropna() > 0).all(axis=None)
        if not rising or rows["customers"].max() > summary.get("protection", {}).get(
            "to_protect", np.inf
        ):
            yield "`backup_frontier` does not rise, or protects more than there are."
