"""Which columns of a plan are geonet's, and how the user's own outlive each command."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from geonet.plan.schema import LAYERS

log = logging.getLogger("geonet")

Layers = Mapping[str, pd.DataFrame]

# The tables that commands work out afresh, and the columns that tell their rows apart.
_KEYS = {
    "quantities": ["kind", "size", "surface"],
    "site_quantities": ["site_id", "kind", "size", "surface"],
    "phases": ["phase"],
    "cash_flow": ["year"],
    "backup_frontier": ["cost"],
    "failures": ["kind", "node_id", "link_id"],
}
# A plan of the first release has no record of its columns, and geonet wrote none of these in it.
_NEWER = {"runs", "capacity", "site_id", "obstacle", "package", "travel_time", "running_cost"}
_NEWER |= {
    "feeder",
    "feeder_load",
    "feeder_size",
    "feeder_runs",
    "feeder_cost",
    "energy_cost_today",
}
_NEWER |= {"voltage_drop", "loading", "pressure_m", "velocity", "heat_loss_kw", "heat_density"}
_NEWER |= {"model_id", "open_switch"}
_NULLABLE = {"bool": "boolean", "int16": "Int16", "int32": "Int32", "int64": "Int64"}


def record_of(layers: Layers) -> dict[str, list[str]]:
    """What a plan notes of its own columns, before anyone can have added to them."""
    return {
        name: [column for column in LAYERS[name].names() if column in frame]
        for name, frame in layers.items()
        if name in LAYERS
    }


def commands_of(summary: Mapping[str, Any]) -> set[str]:
    earlier = summary.get("earlier")
    return {*(earlier if isinstance(earlier, dict) else ()), str(summary.get("command"))}


def written_by_geonet(name: str, frame: pd.DataFrame, summary: Mapping[str, Any]) -> list[str]:
    if isinstance(summary.get("columns"), dict):
        return list(summary["columns"].get(name, ()))
    table, commands = LAYERS[name], commands_of(summary)
    return [
        column.name
        for column in table.columns
        if column.name in frame
        and column.name not in _NEWER
        and commands & set(column.owners or table.owners)
    ]


def _clashes(
    name: str, frame: pd.DataFrame, summary: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    own, taken = (
        written_by_geonet(name, frame, summary),
        {str(column).casefold() for column in frame},
    )
    reserved = {column.name for column in LAYERS[name].columns if not column.gives_way}
    for column in frame.columns:
        if column not in own and (renamed := str(column)).casefold() in reserved:
            while renamed.casefold() in taken:
                renamed = f"input_{renamed}"
            yield column, renamed


def set_apart(
    layers: Layers, summary: Mapping[str, Any], quietly: bool = False
) -> dict[str, pd.DataFrame]:
    """The user's columns get names that geonet has no use for, and types that can take blanks."""
    result = dict(layers)
    for name in layers.keys() & LAYERS.keys():
        names = dict(_clashes(name, layers[name], summary))
        for old, new in () if quietly else names.items():
            log.warning(
                f"Your column '{old}' of `{name}` is kept as '{new}', since geonet uses that name."
            )
        frame, declared = layers[name].rename(columns=names), LAYERS[name].names()
        kinds = {column: _NULLABLE.get(str(kind)) for column, kind in frame.dtypes.items()}
        changed = {key: kind for key, kind in kinds.items() if kind and key not in declared}
        result[name] = frame.astype(changed) if changed else frame  # Slow even for no columns.
    return result


def users_columns(name: str, frame: pd.DataFrame) -> list[str]:
    return [column for column in frame if column not in (*LAYERS[name].names(), "geometry")]


def carried_over(before: Layers, after: Layers) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """`after`, with the user's columns of the tables that were made anew, and where any were lost."""
    layers, lost = dict(after), []
    for name in (name for name in _KEYS if name in before):
        columns, keys = users_columns(name, before[name]), _KEYS[name]
        if not columns or set(columns) <= set(after.get(name, ())):
            continue
        if name not in after or not set(keys) <= set(before[name]):
            lost.append(name)
            continue
        old, new = (_keyed(frame[name], keys) for frame in (before, after))
        own = pd.DataFrame(before[name][columns]).set_axis(old)[~old.duplicated()]
        layers[name] = after[name].join(own.reindex(new).set_axis(after[name].index))
        lost += [name] * bool(own[~own.index.isin(new)].notna().any(axis=None))
    if "links" in before and (columns := users_columns("links", before["links"])):
        backups = before["links"][before["links"]["kind"] == "backup"]
        gone = ~backups.geometry.to_wkb().isin(after["links"].geometry.to_wkb())
        kept = after["links"][columns].notna().sum() >= before["links"][columns].notna().sum()
        lost += ["links"] * bool(backups[columns][gone].notna().any(axis=None) or not kept.all())
    return layers, lost


def _keyed(frame: pd.DataFrame, keys: list[str]) -> pd.Index:
    parts = [frame[key].astype(object).where(frame[key].notna(), "").map(str) for key in keys]
    return pd.Index(list(map("|".join, zip(*parts, strict=True))))
