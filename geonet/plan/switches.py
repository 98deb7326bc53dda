"""The links of a plan that are there, but switched off."""

import numpy as np

from geonet.arrays import Mask
from geonet.plan.plan import Plan


def open_links(plan: Plan) -> Mask:
    """A column of that name which the user has added says nothing."""
    if (
        "open_switch" not in plan.summary.get("columns", {}).get("links", ())
        or "open_switch" not in plan.links
    ):
        return np.zeros(len(plan.links), np.bool_)
    return plan.links["open_switch"].astype("boolean").fillna(False).to_numpy(bool)


def as_switched(plan: Plan) -> Plan:
    """The plan without them."""
    if not (is_open := open_links(plan)).any():
        return plan
    return Plan(plan.layers | {"links": plan.links[~is_open].reset_index(drop=True)}, plan.summary)
