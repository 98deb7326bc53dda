"""Backups that were chosen along the routes of a design on calculated plant, put into that plan."""

from typing import Any

import pandas as pd

from geonet.arrays import none_unless
from geonet.plan.plan import Plan
from geonet.plan.schema import without_work_of
from geonet.planning.outputs.switched import with_ends
from geonet.planning.protect.backup_sizes import worst_case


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
    layers["failures"] = _as_in_a_study(protected["failures"], links, protected["customers"])
    if "sites" in own:
        marks = protected.get("sites", pd.DataFrame()).filter(["critical", "protected"])
        layers["sites"] = own["sites"].assign(**marks)
    ordered = ("phases", "mean_time", "mean_spent", "finish_time", "end_date", "time_unit", "crews")
    kept = {key: value for key, value in earlier.summary.items() if key not in ordered}
    return layers, kept | figures | worst_case(layers["failures"])


def _as_in_a_study(
    failures: pd.DataFrame, links: pd.DataFrame, customers: pd.DataFrame
) -> pd.DataFrame:
    """With the columns by which the failures of calculated plant are shown."""
    demand = customers["demand"][customers["node_id"].notna()].sum() or 1.0
    reached = 1 - failures["demand_after"] / demand
    share = failures.get("share_served", reached)
    return failures.assign(
        share_served=share,
        model_id=failures["link_id"].map(links.set_index("link_id")["model_id"]),
        switching=none_unless(
            failures["customers_after"] < failures["customers_before"], "close a backup"
        ),
        limited_by=none_unless(share < reached - 1e-6, "the ratings on the way round"),
    )
