"""An earlier plan as a model: a study gives its own back, and any other is taken as built."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from geonet.adapters.models.branches import amps_of
from geonet.adapters.models.model import NetworkModel, Note, left_out, table_of
from geonet.errors import InputError
from geonet.plan.plan import Plan
from geonet.plan.switches import open_links
from geonet.planning.inputs.customers import homes_of
from geonet.planning.inputs.earlier import sound
from geonet.solvers.model.tariff import rated_runs


def model_of_plan(source: Any, command: str) -> NetworkModel:
    """To be calculated, a plan's areas are fed by their sites. Otherwise it has its feeder too."""
    plan = sound(source, command)
    name = str(plan.path or "the plan")
    if "study" in plan.summary:
        return _kept_by(plan, name)
    return as_built(plan, name, command == "study")


def as_built(plan: Plan, name: str, to_calculate: bool) -> NetworkModel:
    kept = plan.summary.get("catalogue", {})
    utility = kept.get("utility") or {"name": "fibre" if kept.get("light") else None, "figures": {}}
    by_site = to_calculate and "site_sizes" in kept and bool(utility["figures"])
    nodes, links = plan.nodes.reset_index(drop=True), plan.links.assign(open=open_links(plan))
    on_feeder = links["site_id"].isna() if by_site else pd.Series(False, links.index)
    notes = left_out(
        int(on_feeder.sum()),
        "link(s) above the sites are left out",
        "each site is taken to have all the supply that it needs",
    )
    links = links[~on_feeder].reset_index(drop=True)
    place = pd.Index(nodes["node_id"]).get_indexer
    given = nodes.reindex(columns=["ground_m", "head_m", "capacity"]).astype(float)
    at = place(plan.sites["node_id"]) if by_site else np.flatnonzero(nodes["supply"].notna())
    sources = pd.DataFrame(
        {
            "model_id": nodes["node_id"].astype(str),
            "level": given["head_m"],
            "capacity": given["capacity"],
        }
    ).iloc[at]
    if by_site:
        sources = sources.assign(
            model_id=plan.sites["site_id"].astype(str).to_numpy(),
            capacity=plan.sites["capacity"].to_numpy(float),
        )
    volts = utility["figures"].get("volts", np.nan)
    table = {"model_id": nodes["node_id"].astype(str), "x": nodes.geometry.x, "y": nodes.geometry.y}
    ends = {"tail": place(links["from_node"]), "head": place(links["to_node"])}
    usual = {
        "power": 1.0,
        "water": given["ground_m"].fillna(0) + utility["figures"].get("usual_head", 0),
    }
    return NetworkModel(
        name,
        "plan",
        utility["name"],
        table_of("nodes", table | {"volts": volts, "ground_m": given["ground_m"].fillna(0)}),
        table_of("links", _links(links, kept, utility, volts) | ends),
        table_of(
            "sources",
            sources.assign(node=at, level=sources["level"].fillna(usual.get(utility["name"], 0.0))),
        ),
        _loads(plan, place, utility["figures"].get("power_factor", 1.0)),
        (
            *notes,
            *[Note("assumed", "The plan's backups stand open until something fails.")]
            * bool((links["kind"] == "backup").any()),
        ),
        crs=links.crs,
        figures={
            "catalogue": kept,
            "table": utility["figures"],
            "credit": plan.summary.get("credit"),
        },
        fields=pd.DataFrame(links.drop(columns=["geometry", "open"])),
    )


def _kept_by(study: Plan, name: str) -> NetworkModel:
    if "model" not in study.layers:
        raise InputError(
            f"{name} has lost its table `model`. Run `study` again on the network itself."
        )
    parts = study.layers["model"]
    model = NetworkModel.unpacked(name, dict(zip(parts["part"], parts["content"], strict=True)))
    own = study.links.set_index("link_id").reindex(1 + np.cumsum(~model.is_transformer) - 1)
    done = {"work": "", "was": ""}
    return replace(
        model,
        crs=pyproj.CRS.from_wkt(model.crs),
        links=model.links.assign(**done, beside=-1),
        sources=model.sources.assign(**done),
        loads=model.loads.assign(customer=-1),
        fields=pd.DataFrame(own.drop(columns="geometry"))
        .reset_index(drop=True)
        .where(pd.Series(~model.is_transformer), axis=0),
    )


def _links(links: pd.DataFrame, kept: Any, utility: Any, volts: float) -> dict[str, Any]:
    own = links.reindex(columns=["size", "runs", "capacity"])
    figures = ["capacity", "r_ohm_per_km", "x_ohm_per_km", "bore_mm", "hazen_williams"]
    sizes = pd.DataFrame(kept.get("sizes", []), columns=["name", *figures]).drop_duplicates("name")
    size = sizes.set_index("name").reindex(own["size"]).astype(float).reset_index(drop=True)
    runs, km = own["runs"].astype(float).fillna(1), links["length_m"] / 1000
    capacity = size["capacity"] * rated_runs(runs, kept.get("grouping", 0.0))
    capacity = capacity.fillna(own["capacity"].astype(float))
    return {
        "model_id": links["link_id"].astype(str),
        "asset": "pipe" if utility["name"] in ("water", "heat") else "line",
        "length_m": links["length_m"],
        "size": own["size"].astype(object).fillna(""),
        "capacity": capacity,
        "open": links["open"] | (links["kind"] == "backup"),
        "geometry": np.asarray(links.geometry.array),
        "r_ohm": size["r_ohm_per_km"] * km / runs,
        "x_ohm": size["x_ohm_per_km"] * km / runs,
        "tail_amps": amps_of(capacity, volts),
        "head_amps": amps_of(capacity, volts),
        "bore_mm": size["bore_mm"],
        "runs": runs,
        "service": links["kind"] == "drop",
        "roughness": size["hazen_williams"].fillna(utility["figures"].get("roughness_mm", np.nan)),
    }


def _loads(plan: Plan, place: Any, power_factor: float) -> pd.DataFrame:
    customers = plan.layers.get("customers", pd.DataFrame()).reindex(
        columns=["customer_id", "node_id", "status", "demand", "units", "load_class"]
    )
    on = customers[
        customers["status"].isin(["connected", "already_served"]) & customers["node_id"].notna()
    ]
    demand = on["demand"].astype(float).fillna(0)
    counted = plan.summary["settings"].get("units") is not None
    loads = {
        "model_id": on["customer_id"].astype(str),
        "node": place(on["node_id"]),
        "active": demand * power_factor,
        "reactive": demand * np.sqrt(1 - power_factor**2),
        "homes": homes_of(on["units"].to_numpy(float)) if counted else 1,
        "load_class": on["load_class"].astype(object).fillna("").astype(str),
    }
    return table_of("loads", loads)
