"""A subsidy is stated only where a value could count, and is the sum that its reason gives."""

import re
from collections.abc import Iterator

import pandas as pd

from geonet.plan.plan import Plan
from geonet.verify.summary import runs_of

_OWED = re.compile(r"(?:costs|bring in|loses) ([\d,]*\d)(?=\.)")
_BROUGHT = re.compile(r"(?:worth|on the way) ([\d,]*\d)")
_STATED = re.compile(r"([\d,]+) more would make")
ROUNDED = 4.0  # Each of four figures is, to a whole number.


def _sum(pattern: re.Pattern[str], reason: str) -> int:
    return sum(int(figure.replace(",", "")) for figure in pattern.findall(reason))


def subsidies(plan: Plan) -> Iterator[str]:
    design = runs_of(plan.summary).get("design")
    if not design or "load_rule" not in plan.summary.get("catalogue", {}):
        return
    rows = plan.customers.reindex(columns=["customer_id", "status", "reason", "extra_value_needed"])
    for id_, status, reason, extra in rows.dropna(subset="extra_value_needed").to_numpy():
        reason = "" if pd.isna(reason) else reason
        stated, owed = _sum(_STATED, reason), _sum(_OWED, reason)
        if (
            status != "not_selected"
            or design["goal"] not in ("profit", "roi")
            or "No sum" in reason
        ):
            yield f"Customer {id_} has an extra_value_needed, but no sum would connect it."
        elif abs(extra - stated) > ROUNDED + 2e-6 * max(owed, stated) or (
            owed and stated != max(owed - _sum(_BROUGHT, reason), 0)
        ):
            yield f"The extra_value_needed of customer {id_} is not the sum that its reason gives."
