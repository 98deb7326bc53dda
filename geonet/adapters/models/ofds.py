"""The Open Fibre Data Standard's JSON. What is not built yet, or no longer, carries nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel, Note, left_out, table_of
from geonet.adapters.models.saved_tables import SavedTable, line_through
from geonet.errors import InputError

_SUPPLYING = {"exchange", "pointOfPresence", "internetExchange", "dataCentre", "cableLanding"}
_IN_USE = ("operational", "")


def read_ofds(name: str, content: Mapping[str, Any]) -> NetworkModel:
    networks = content.get("networks", [content])

    def table(kind: str) -> SavedTable:
        rows = []
        for number, network in enumerate(networks, 1):
            prefix = f"{number}/" * (len(networks) > 1)  # Ids are unique only within a network.
            for at, row in enumerate(network.get(f"{kind}s") or (), 1):
                ids = {key: f"{prefix}{row[key]}" for key in ("start", "end") if row.get(key)}
                rows.append(row | ids | {"id": f"{prefix}{row.get('id', f'in row {at}')}"})
        return SavedTable(name, kind, pd.DataFrame(rows, [row["id"] for row in rows]))

    nodes, spans = table("node"), table("span")
    if not len(spans):
        raise InputError(f"{name} has no spans of its own. Give --plant a file that embeds them.")
    places = [_coordinates(row.get("location")) for row in nodes.rows.to_dict("records")]
    xy = np.array([own[:2] if own else (np.nan, np.nan) for own in places], float).reshape(-1, 2)
    routes = [line_through(_coordinates(row.get("route"))) for row in spans.rows.to_dict("records")]
    ends, loose = _ends(spans, nodes, routes)
    built = np.isin(spans.texts("status"), _IN_USE)
    notes = left_out(int((~built).sum()), "span(s) are not operational", "they carry nothing")
    if not built.any():
        built, notes = (
            ~built,
            [Note("assumed", "No span is operational, so all are taken as built.")],
        )
    supplying = np.flatnonzero([_supplies(row) for row in nodes.rows.to_dict("records")])
    fibres = spans.rating("fibreCount")
    links = {
        "model_id": spans.ids,
        "asset": "span",
        "length_m": 1000 * spans.rating("fibreLength"),
        "capacity": fibres,
        "size": [f"{count:g} fibres" * bool(count > 0) for count in fibres],
        "open": ~built,
        "switchable": False,
        "geometry": pd.Series(routes, dtype=object),
    }
    return NetworkModel(
        name,
        "ofds",
        "fibre",
        table_of("nodes", {"model_id": nodes.ids, "x": xy[:, 0], "y": xy[:, 1]}, loose),
        table_of("links", links | ends),
        table_of("sources", {"model_id": nodes.ids[supplying], "node": supplying}),
        table_of("loads"),
        tuple(notes),
        crs="EPSG:4326",
        fields=pd.DataFrame({key: spans.texts(key) for key in ("name", "status")}, dtype=object),
    )


def _coordinates(shape: Any) -> Any:
    return shape.get("coordinates") if isinstance(shape, dict) else None


def _supplies(node: Mapping[str, Any]) -> bool:
    """Version 0.4 has the exchange as the building that supports a node."""
    kinds, within = node.get("type"), node.get("supportingInfrastructure")
    kinds = kinds if isinstance(kinds, list) else [kinds]
    kinds = [*kinds, within.get("type") if isinstance(within, dict) else None]
    return bool(_SUPPLYING & set(map(str, kinds)))


def _ends(
    spans: SavedTable, nodes: SavedTable, routes: list[Any]
) -> tuple[dict[str, Any], pd.DataFrame]:
    """A span need not name its nodes. Those that do not meet where their routes end."""
    ends: dict[str, Any] = {}
    loose: dict[tuple[float, float], int] = {}
    for end, field, vertex in (("tail", "start", 0), ("head", "end", -1)):
        named = (spans.texts(field) != "") | np.array([route is None for route in routes])
        ends[end] = np.zeros(len(spans), int)
        ends[end][named] = spans.only(named).places_in(nodes, field)
        for at in np.flatnonzero(~named):
            ends[end][at] = len(nodes) + loose.setdefault(routes[at].coords[vertex], len(loose))
    rows = pd.DataFrame(list(loose), columns=["x", "y"])
    return ends, rows.assign(model_id=[f"end {at + 1}" for at in range(len(rows))])
