"""Amounts, lengths, times and gaps as people say them."""

from collections.abc import Mapping
from typing import Any

GOALS = {
    "profit": "profit",
    "cost": "cost",
    "roi": "return on investment",
    "connected": "customers connected",
    "backup_cost": "cost of backups",
    "whole_cost": "cost",
    "protected": "protection",
    "waiting": "weighted waiting",
    "outage": "weighted time without supply",
    "crews": "crews",
    "violations": "limits broken",
}
CLOSE = 0.1  # The largest gap that reads truly as "within".
EDITED = "The plan has been edited since, so no bound holds."
_STEPS = {"design": "Design", "reinforce": "Work", "protect": "Backups", "sequence": "Order"}
_STEPS |= {"restore": "Repair order", "patrol": "Patrol"}
_STOPPED = {
    "time_limit": " The time limit ended the search.",
    "interrupted": " It was interrupted.",
}


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:.4g}"


def length(metres: float) -> str:
    return f"{metres / 1000:,.1f} km" if metres >= 2000 else f"{metres:,.0f} m"


def share(value: float) -> str:
    return f"{100 * value:.2g} %" if value < 0.1 else f"{100 * value:.0f} %"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def rounded(value: float) -> str:
    """A sum of money, for a headline."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:,.3g} {word}" if abs(value) < 999 * size else amount(value)
    return amount(value)


def time_of(value: float, summary: Mapping[str, Any]) -> str:
    if summary.get("time_unit") == "days":
        return (
            f"{value / 365.25:.1f} years"
            if value > 1000
            else counted(value, "day")
            if value >= 10
            else f"{value:.2g} days"
        )
    return (
        f"{length(value)} of a crew's work"
        if "time_unit" in summary
        else f"{amount(value)} units of repair time"
    )


def verdict(figures: Mapping[str, Any]) -> str:
    """The gap in plain words."""
    status, objective, bound = figures["status"], figures["objective"], figures["bound"]
    if "faults" in figures or objective is None:
        return EDITED
    if status == "optimal":
        return "Proved optimal: no answer is better."
    if bound is None:
        return f"No bound is known.{_STOPPED.get(status, '')}"
    unitless = figures.get("goal") in ("waiting", "outage")
    limit = f"no answer can be {'above' if bound > objective else 'below'} {amount(bound)}"
    low, high = sorted((objective, bound))
    if figures["gap"] <= CLOSE:
        text = f"Within {share(figures['gap'])} of the best possible" + f": {limit}" * (
            not unitless
        )
    elif low <= 0:
        text = f"It may be far from the best: all that is proved is that {limit}"
    else:
        size = f"{high / low:.3g} times" if high >= 2 * low else f"{share(high / low - 1)} above"
        text = (
            f"The best possible may be up to {size} this"
            if bound > objective
            else f"This may be up to {size} the best possible"
        )
        text += f": {limit}" * (not unitless)
    return f"{text}.{_STOPPED.get(status, '')}"


def steps_of(summary: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any]]]:
    """The runs that made a plan, first to last. Each has an objective and a bound of its own."""
    runs = {**summary.get("earlier", {}), summary["command"]: summary}
    return [(title, runs[command]) for command, title in _STEPS.items() if command in runs]
