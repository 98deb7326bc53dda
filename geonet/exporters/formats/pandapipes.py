"""A pandapipes network, for `pandapipes.from_json`.

A node's supply junction has its id as its index, and its return junction has `Case.n` more.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.exporters.formats.common import Exported, panda_table, plain, write_json
from geonet.exporters.formats.rings import Backups
from geonet.solvers.core.graph import subtree_maxima
from geonet.utilities.heat import GRAVITY, SPECIFIC_HEAT, Heat

VERSION = "0.12.0"  # Of its format.
KELVIN, RETURN_BAR = 273.15, 3.0


def write(path: Path, plan: Exported) -> None:
    heat, case = plan.utility, plan.case
    assert isinstance(heat, Heat)
    tree, table, n = case.tree, heat.table, case.n
    nodes, hot = (
        np.sort(tree.paths.order[case.load[tree.paths.order] > 0]),
        table.supply_temperature + KELVIN,
    )
    backups = Backups.of(plan, nodes)
    live, nodes = nodes, np.union1d(nodes, backups.nodes)
    roots, diverse = np.intersect1d(tree.roots, live), np.flatnonzero(case.diversity)
    lift = subtree_maxima(tree.paths, heat.heads(case))[roots] * heat.density * GRAVITY / 1e5
    both, names = (
        np.append(nodes, nodes + n),
        [f"{side} {node}" for side in ("supply", "return") for node in nodes],
    )
    drawn, pipes = case.each_customer(), _pipes(plan, heat, backups.links)
    tables = {
        "junction": pd.DataFrame({"name": names}, both).assign(
            pn_bar=RETURN_BAR,
            tfluid_k=np.where(both < n, hot, table.return_temperature + KELVIN),
            height_m=0.0,
            type="junction",
            in_service=np.isin(both % n, live),
        ),
        "pipe": pipes.drop(columns="coords"),
        "heat_consumer": pd.DataFrame(
            {"name": case.customers["customer_id"].map(plain).to_numpy()}
        ).assign(
            from_junction=case.at,
            to_junction=case.at + n,
            qext_w=1000 * drawn,
            controlled_mdot_kg_per_s=drawn * heat.kg_per_kj,
            deltat_k=np.nan,
            treturn_k=np.nan,
            type="heat_consumer",
        )[drawn > 0],
        "circ_pump_pressure": pd.DataFrame({"name": "plant", "return_junction": roots + n}).assign(
            flow_junction=roots,
            p_flow_bar=RETURN_BAR + lift,
            t_flow_k=hot,
            plift_bar=lift,
            type="pt",
        ),
    }
    for name, at in (("source", diverse), ("sink", diverse + n)):
        tables[name] = pd.DataFrame({"name": "diversity", "junction": at}).assign(
            mdot_kg_per_s=case.diversity[diverse] * heat.kg_per_kj, scaling=1.0, type=name
        )
    tables = {
        name: rows.assign(in_service=rows.get("in_service", True))
        for name, rows in tables.items()
        if len(rows)
    }
    x, y = plan.places()[both % n].T
    saved = empty_net(plan.title, heat)
    net = saved["_object"]
    net["component_list"] = [component(name) for name in tables]
    net |= {name: panda_table(rows) for name, rows in tables.items()}
    net["junction_geodata"] = panda_table(pd.DataFrame({"x": x, "y": y}, both))
    net["pipe_geodata"] = panda_table(pipes[["coords"]])
    net["std_types"]["pipe"] = _pipe_types(plan, heat)
    write_json(path, saved)


def empty_net(title: str, heat: Heat) -> dict[str, Any]:
    net: dict[str, Any] = {"name": title, "version": VERSION, "format_version": VERSION}
    net["user_pf_options"] = {"mode": "sequential", "friction_model": "swamee-jain", "iter": 100}
    net["user_pf_options"]["ambient_temperature"] = heat.table.ground_temperature + KELVIN
    net |= {"component_list": [], "fluid": _fluid(heat), "std_types": {"pipe": {}, "pump": {}}}
    return {"_module": "pandapipes.pandapipes_net", "_class": "pandapipesNet", "_object": net}


def _pipes(plan: Exported, heat: Heat, backups: pd.DataFrame) -> pd.DataFrame:
    """Out and back for each run. Each has its fittings. A backup is out of service, since it is cold."""
    case, tree = plan.case, plan.case.tree
    at = tree.fed[case.load[tree.fed] > 0]
    links = tree.links.iloc[tree.paths.edge[at]].assign(load=case.load[at])
    links = pd.concat([links, backups]) if len(backups) else links
    links = links.iloc[np.repeat(np.arange(len(links)), links["runs"].to_numpy(int))]
    links = links.reset_index(drop=True)
    sizes = pd.DataFrame(case.sizes).drop_duplicates("name").set_index("name").loc[links["size"]]
    bore, length = sizes["bore_mm"].to_numpy(float), links["length_m"].to_numpy()
    load = np.maximum((links["load"] / links["runs"]).to_numpy(float), 1e-3)
    pressure = heat.density * heat.speed(load, bore) ** 2 / 2
    routes = [shapely.get_coordinates(line).round(2).tolist() for line in links.geometry]
    pair = pd.DataFrame({"name": "link " + links["link_id"].astype(str)}).assign(
        std_type=[plan.size_names["", str(size)] for size in links["size"]],
        length_km=length / 1000,
        diameter_m=bore / 1000,
        k_mm=heat.table.roughness_mm,
        loss_coefficient=heat.table.fittings * heat.gradient(load, bore) * length / pressure,
        u_w_per_m2k=transmittance(np.nan_to_num(sizes["loss_w_per_m_k"].to_numpy(float)), bore),
        text_k=heat.table.ground_temperature + KELVIN,
        qext_w=0.0,
        sections=1,
        type="pipe",
        in_service=links["kind"] != "backup",
    )
    above, at = (links[end].to_numpy(int) for end in ("from_node", "to_node"))
    out = pair.assign(from_junction=above, to_junction=at, coords=routes)
    back = pair.assign(from_junction=at + case.n, to_junction=above + case.n)
    back["coords"] = [route[::-1] for route in routes]
    return pd.concat([out, back], ignore_index=True)


def transmittance(pair_w_per_m_k: Any, bore_mm: Any) -> Any:
    """Of one pipe's inner wall, which passes half of what the pair loses."""
    return pair_w_per_m_k / 2 / (np.pi * bore_mm / 1000)


def _pipe_types(plan: Exported, heat: Heat) -> dict[str, dict[str, float | None]]:
    """A plan knows no wall, so the outer diameter is the bore."""
    return {
        plan.size_names["", size.name]: {
            "inner_diameter_mm": size.bore_mm,
            "outer_diameter_mm": size.bore_mm,
            "k_mm": heat.table.roughness_mm,
            "u_w_per_m2k": transmittance(size.loss_w_per_m_k, size.bore_mm),
        }
        for size in plan.case.sizes
    }


def _saved(module: str, kind: str, content: object) -> dict[str, str]:
    return {"_module": f"pandapipes.{module}", "_class": kind, "_object": json.dumps(content)}


def component(table: str) -> dict[str, str]:
    name = table.replace("circ_", "circulation_")
    return _saved(f"component_models.{name}_component", name.title().replace("_", ""), {})


def _fluid(heat: Heat) -> dict[str, str]:
    """Water at the mean temperature."""
    figures = {
        "density": heat.density,
        "viscosity": heat.viscosity,
        "heat_capacity": 1000 * SPECIFIC_HEAT,
    }
    figures |= {"compressibility": 1.0, "der_compressibility": 0.0, "molar_mass": 18.015}
    constant = {
        name: _saved(
            "properties.fluids",
            "FluidPropertyConstant",
            {"value": value, "warn_dependent_variables": False},
        )
        for name, value in figures.items()
    }
    fluid = {"name": "water", "fluid_type": "liquid", "is_gas": False, "all_properties": constant}
    return _saved("properties.fluids", "Fluid", fluid)
