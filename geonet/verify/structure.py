"""The faults that leave nothing else to be checked or built on."""

from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.plan.ownership import commands_of
from geonet.plan.plan import Plan
from geonet.plan.schema import LAYERS, LINK_KINDS
from geonet.verify import sites

# No claim is lost with these.
_DESCRIBING = {
    "street_id",
    "street_name",
    "street_class",
    "reason",
    "lock",
    "candidate",
    "obstacle",
}
_FOR_THE_EYE = {"streets", "buildings", "barriers", "problems", "service_areas", "forbidden_sites"}
_SUMMED_UP = {"quantities", "site_quantities", "frontier", "backup_frontier", "cash_flow", "phases"}
_SCHEDULE = ["build_order", "phase", "crew", "start_time", "end_time"]
# What each command adds, for a plan that has no record of its columns.
_ADDED: dict[str, dict[str, list[str]]] = {
    "protect": {"failures": ["kind", "node_id", "link_id", "state", "customers_after"]},
    "sequence": {"links": _SCHEDULE, "customers": ["connection_time", "phase"]},
    "restore": {
        "links": [*_SCHEDULE, "damaged", "repair_time"],
        "customers": ["restore_time", "priority"],
    },
    "patrol": {"nodes": ["in_reach", "depot"], "stops": ["crew", "step", "node_id"]},
}
_KINDS: dict[str, Any] = {"status": str, "objective": int | float, "command": str, "settings": dict}
_KINDS |= {"bound": int | float | None, "gap": int | float | None, "earlier": dict}


def has_sites(plan: Plan) -> bool:
    designed = "cost" in plan.summary and "study" not in plan.summary
    return designed and "site_sizes" in plan.summary.get("catalogue", {})


def unreadable(plan: Plan) -> list[str]:
    for step in (_summary, _layers, _types, _references):
        if faults := list(step(plan)):
            return faults
    return list(sites.structure(plan)) if has_sites(plan) else []


def _summary(plan: Plan) -> Iterator[str]:
    optional = ("catalogue", "columns", "protection", "physics", "seals", "study", "work")
    for key, kind in (_KINDS | {key: dict for key in optional if key in plan.summary}).items():
        if key not in plan.summary or not isinstance(plan.summary[key], kind):
            yield f"The summary has lost its {key}."


def _layers(plan: Plan) -> Iterator[str]:
    for name in ("links", "nodes", "customers")[: 2 + (plan.summary["command"] != "patrol")]:
        yield from _missing(
            plan, name, [column.name for column in LAYERS[name].columns if column.needed]
        )
    for name in plan.layers.keys() & LAYERS.keys():
        frame = plan.layers[name]
        if LAYERS[name].geometry and not (
            isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name and frame.crs
        ):
            yield f"The layer '{name}' has lost its geometry or its CRS."


def _missing(plan: Plan, name: str, columns: list[str]) -> Iterator[str]:
    if name not in plan.layers:
        yield f"The layer '{name}' is missing."
        return
    lost = [column for column in columns if column not in plan.layers[name]]
    yield from (f"The layer '{name}' has lost its column '{column}'." for column in lost)


def lost(plan: Plan) -> Iterator[str]:
    """The columns and layers that some claim rests on."""
    summary = plan.summary
    records = (
        [summary["columns"]]
        if "columns" in summary
        else [_ADDED.get(one, {}) for one in commands_of(summary)]
    )
    for name, columns in (pair for record in records for pair in record.items()):
        if name not in _FOR_THE_EYE and (name in plan.layers or name not in _SUMMED_UP):
            yield from _missing(
                plan, name, [column for column in columns if column not in _DESCRIBING]
            )


def _types(plan: Plan) -> Iterator[str]:
    for name in plan.layers.keys() & LAYERS.keys():
        frame = plan.layers[name]
        for column in LAYERS[name].columns:
            counted = column.type in ("integer", "real", "boolean") and not column.gives_way
            if counted and column.name in frame and frame[column.name].dtype.kind not in "biuf":
                values = frame[column.name]
                if (
                    text := values.dropna().map(
                        lambda value: not isinstance(value, int | float | np.number | np.bool_)
                    )
                ).any():
                    yield (
                        f"The column '{column.name}' of '{name}' holds '{values[text.idxmax()]}', "
                        "which is no number."
                    )


def _references(plan: Plan) -> Iterator[str]:
    links, nodes = plan.links, plan.nodes
    for name, table in (("link", links), ("node", nodes)):
        ids = table[f"{name}_id"]
        yield from (
            f"The {name} id {id_} is blank or used twice."
            for id_ in ids[ids.duplicated() | ids.isna()]
        )
    if "customers" in plan.layers:
        customers = plan.customers
        astray = (customers["status"] == "connected") & ~customers["node_id"].isin(nodes["node_id"])
        yield from (
            f"Customer {id_} names a node that is not in `nodes`."
            for id_ in customers["customer_id"][astray]
        )
    known = links["from_node"].isin(nodes["node_id"]) & links["to_node"].isin(nodes["node_id"])
    shape = shapely.get_type_id(np.asarray(links.geometry.array))
    for wrong, complaint in (
        (~known, "names a node that is not in `nodes`. If you drew it, run `design --revise`"),
        (~links["kind"].isin(LINK_KINDS), f"has a kind that is not one of {', '.join(LINK_KINDS)}"),
        ((shape != 1) | links.geometry.is_empty, "is not one line"),
        (pd.isna(links["length_m"]) | pd.isna(links["cost"]), "has no length or no cost"),
    ):
        yield from (f"Link {id_} {complaint}." for id_ in links["link_id"][wrong])
