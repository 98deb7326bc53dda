"""The Open Fibre Data Standard, version 0.4.0: a proposed network of nodes and spans."""

import hashlib
import json
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.errors import InputError
from geonet.exporters.formats.common import Exported, write_json
from geonet.settings.utilities import TABLE_OF

SCHEMA = "https://standard.ofds.info/en/0__4__0/network-schema.json"
CRS = {"name": "urn:ogc:def:crs:OGC::CRS84", "uri": "http://www.opengis.net/def/crs/OGC/1.3/CRS84"}


def write(path: Path, plan: Exported) -> None:
    if (utility := _utility_name(plan)) != "fibre":
        raise InputError(f"--format ofds is for fibre, and this plan is for {utility}. Try dxf.")
    links = plan.layers["links"].to_crs(4326)
    network = {
        "name": plan.title,
        "id": _network_id(plan),
        "links": [{"rel": "describedby", "href": SCHEMA}],
        "crs": CRS,
        "nodes": _nodes(plan),
        "spans": _spans(plan, links),
    }
    write_json(path, {"networks": [{key: value for key, value in network.items() if value}]})


def _utility_name(plan: Exported) -> str:
    """A plan whose sizes have no physical figures still tells by its preset or its tables."""
    if plan.utility:
        return plan.utility.name
    recipe = plan.summary.get("recipe", {})
    tabled = (name for name, table in TABLE_OF.items() if table in recipe)
    return str(plan.summary["settings"].get("preset") or next(tabled, "fibre"))


def _network_id(plan: Exported) -> str:
    """From its sources and all who could be served, which backups and new routes leave alone."""
    layers, links = plan.layers, plan.layers["links"]
    lasting = (
        layers["customers"]
        if len(layers.get("customers", ()))
        else links[links["kind"] != "backup"]
    )
    places = np.unique(lasting.to_crs(4326).get_coordinates().dropna().round(7), axis=0)
    sources = json.dumps(plan.summary["settings"].get("source"))
    digest = hashlib.sha256(places.astype("<f8").tobytes() + sources.encode()).hexdigest()
    return str(uuid.uuid5(uuid.NAMESPACE_OID, digest))


def _status(built: bool) -> str:
    """`planned` would say that it is financed."""
    return "operational" if built else "proposed"


def _nodes(plan: Exported) -> list[dict[str, Any]]:
    layers, links = plan.layers, plan.layers["links"]
    built = set(links[links["kind"] == "existing"][["from_node", "to_node"]].to_numpy().ravel())
    sites = layers.get("sites", pd.DataFrame(columns=["node_id", "site_id", "size"])).set_index(
        "node_id"
    )
    nodes = []
    for row in layers["nodes"].to_crs(4326).itertuples():
        there = row.node_id in built or (row.supply == "source" and row.node_id not in sites.index)
        node: dict[str, Any] = {
            "id": str(row.node_id),
            "name": f"{row.kind.capitalize()} {row.node_id}",
        }
        if row.node_id in sites.index:
            node["name"] = f"Cabinet {sites['site_id'][row.node_id]}"
            node["supportingInfrastructure"] = {"type": "cabinet"}
            there = sites["size"][row.node_id] == "existing"
        elif row.supply == "source":
            node["supportingInfrastructure"] = {"type": "exchange"}
        place = {"type": "Point", "coordinates": np.round(row.geometry.coords[0], 7).tolist()}
        nodes.append(node | {"status": _status(there), "location": place})
    return nodes


def _spans(plan: Exported, links: pd.DataFrame) -> list[dict[str, Any]]:
    kept = plan.summary.get("catalogue", {})
    fibres = pd.Series(0.0, links.index)
    for tier, catalogue in (("", kept), ("feeder_", kept.get("feeder") or {})):
        counts = {
            size["name"]: size["capacity"]
            for size in catalogue.get("sizes", ())
            if size["capacity"] < 1e6
        }
        own = links.reindex(columns=[f"{tier}size", f"{tier}runs"])
        fibres += (own.iloc[:, 0].map(counts).astype(float) * own.iloc[:, 1].astype(float)).fillna(
            0
        )
    spans = []
    for link, count in zip(links.itertuples(), fibres, strict=True):
        span = {
            "id": str(link.link_id),
            "name": f"{link.kind.capitalize()} {link.link_id}",
            "status": _status(link.kind == "existing"),
            "start": str(link.from_node),
            "end": str(link.to_node),
            "route": {
                "type": "LineString",
                "coordinates": shapely.get_coordinates(link.geometry).round(7).tolist(),
            },
            "transmissionMedium": ["fibre"],
            "fibreLength": round(link.length_m / 1000, 5),
        }
        spans.append(span | ({"fibreCount": int(count)} if count >= 1 else {}))
    return spans
