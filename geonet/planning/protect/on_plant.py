"""Backups that were chosen along the routes of a design on calculated plant, put into that plan."""

from typing import Any

import pandas as pd

from geonet.plan.plan import Plan
from geonet.plan.schema import without_work_of
from geonet.planning.outputs.switched import with_ends


def with_calculations(
    earlier: Plan, protected: dict[str, pd.DataFrame], figures: dict[str, Any]
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """What was calculated still holds, since a backup stands open."""
    own = without_work_of("sequence", earlier.layers)
    links, nodes = own["links"][own["links"]["kind"] != "backup"], own["nodes"]
    new = protected["links"][protected["links"]["kind"] == "backup"]
    new = new.assign(link_id=len(links) + 1 + pd.RangeIndex(len(new)), open_switch=False)
    layers = protected | {
        "links": pd.concat([links, new], ignore_index=True) if len(new) else links,
        "nodes": with_ends(nodes[nodes["model_id"].notna()], new),
    }
    if "sites" in own:
        marks = protected.get("sites", pd.DataFrame()).filter(["critical", "protected"])
        layers["sites"] = own["sites"].assign(**marks)
    ordered = ("phases", "mean_time", "mean_spent", "finish_time", "end_date", "time_unit", "crews")
    return layers, {
        key: value for key, value in earlier.summary.items() if key not in ordered
    } | figures
