"""A pandapower network, for `pandapower.from_json`. A low-voltage bus has its node's id as its index."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.exporters.formats.common import Exported, panda_table, write_json
from geonet.exporters.formats.grid import ZERO_SEQUENCE, PowerGrid, grid_of
from geonet.exporters.formats.pandapower_types import TAP_CHANGER, USUAL_TYPES, ZERO_SEQUENCE_OF_DYN
from geonet.settings import utilities
from geonet.utilities.power import Power

VERSION = "3.1.0"  # Of its format.
END_CELSIUS = 160.0  # Of a conductor after a fault, for the least short-circuit current.
DEPENDENCE = ("const_z_p_percent", "const_z_q_percent", "const_i_p_percent", "const_i_q_percent")


def write(path: Path, plan: Exported) -> None:
    assert isinstance(plan.utility, Power)
    table, grid = plan.utility.table, grid_of(plan)
    buses, lines, power = grid.buses, grid.lines, grid.loads["power"].to_numpy(complex) / 1000
    places = plan.places(degrees=True)[buses["node"]].round(7).tolist()
    offered = {size["capacity"] for size in plan.summary["catalogue"].get("site_sizes", ())}
    ratings = sorted(filter(np.isfinite, offered | set(grid.transformers["kva"])))
    types = {"line": _cable_types(grid.cables), "trafo": _transformer_types(table, ratings)}
    tables = {
        "bus": pd.DataFrame({"name": buses["name"], "vn_kv": buses["volts"] / 1000}).assign(
            type="b", zone=None, geo=[geojson("Point", at) for at in places]
        ),
        "line": pd.DataFrame({"name": lines["name"], "std_type": lines["size"]})
        .assign(
            from_bus=lines["start"],
            to_bus=lines["end"],
            length_km=lines["metres"] / 1000,
            df=lines["derating"],
            parallel=lines["runs"],
            geo=[
                geojson("LineString", shapely.get_coordinates(route).round(7).tolist())
                for route in lines["route"]
            ],
        )
        .join(types["line"], on="std_type"),
        "ext_grid": _external_grids(grid.sources),
        "load": grid.loads[["name", "bus"]].assign(
            p_mw=power.real,
            q_mvar=power.imag,
            sn_mva=np.nan,
            scaling=1.0,
            type="wye",
            **dict.fromkeys(DEPENDENCE, 0.0),
        ),
        "trafo": _transformers(grid, types["trafo"]),
    }
    saved = empty_net(plan.title)
    for kind, rows in types.items():
        saved["_object"]["std_types"][kind] |= rows.to_dict("index")
    saved["_object"] |= {
        name: panda_table(rows.assign(in_service=True))
        for name, rows in tables.items()
        if len(rows)
    }
    if len(open_points := lines[lines["standby"]]):
        switches = pd.DataFrame({"bus": open_points["end"], "element": open_points.index})
        switches = switches.assign(et="l", type="LBS", closed=False, name="open point")
        switches = switches.assign(z_ohm=0.0, in_ka=np.nan).reset_index(drop=True)
        saved["_object"]["switch"] = panda_table(switches)
    write_json(path, saved)


def empty_net(title: str) -> dict[str, Any]:
    net: dict[str, Any] = {"name": title, "version": VERSION, "format_version": VERSION}
    net |= {"f_hz": 50.0, "sn_mva": 1}
    # A link of a few centimetres leaves more rounding than the default tolerance allows.
    net["user_pf_options"] = {"tolerance_mva": 1e-7}
    kinds = ("line_dc", "trafo3w", "fuse", "line", "trafo")
    net["std_types"] = {kind: dict(USUAL_TYPES.get(kind, {})) for kind in kinds}
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": net}


def geojson(kind: str, coordinates: object) -> str:
    return json.dumps({"coordinates": coordinates, "type": kind})


def _cable_types(cables: pd.DataFrame) -> pd.DataFrame:
    r, x = (cables[part].clip(lower=1e-6) for part in "rx")  # Its first guess divides by them.
    return pd.DataFrame({"r_ohm_per_km": r, "x_ohm_per_km": x}).assign(
        r0_ohm_per_km=ZERO_SEQUENCE * r,
        x0_ohm_per_km=ZERO_SEQUENCE * x,
        **dict.fromkeys(("c_nf_per_km", "c0_nf_per_km", "g_us_per_km", "g0_us_per_km"), 0.0),
        max_i_ka=cables["amps"] / 1000,
        endtemp_degree=END_CELSIUS,
        type="cs",
    )


def _type_name(kva: float) -> str:
    return f"{kva:.15g} kVA"


def _transformer_types(table: utilities.PowerTable, ratings: list[float]) -> pd.DataFrame:
    whole, real = 100 * table.transformer_impedance, 100 * table.transformer_resistance
    by_name = {_type_name(kva): kva / 1000 for kva in ratings}
    return pd.DataFrame({"sn_mva": pd.Series(by_name, dtype=float)}).assign(
        vn_hv_kv=table.feeder_volts / 1000,
        vn_lv_kv=table.volts / 1000,
        vk_percent=whole,
        vkr_percent=real,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=150.0,  # As pandapower's own types have, so that one may run beside it.
        vk0_percent=whole,
        vkr0_percent=real,
        **ZERO_SEQUENCE_OF_DYN,
        **TAP_CHANGER,
    )


def _transformers(grid: PowerGrid, types: pd.DataFrame) -> pd.DataFrame:
    own = grid.transformers
    position = 100 * (own["tap"] - 1) / TAP_CHANGER["tap_step_percent"]
    taps = np.maximum(np.ceil(position.abs()), TAP_CHANGER["tap_max"])
    names = own["kva"].map(_type_name).astype(object)
    return (
        pd.DataFrame({"name": own["name"], "std_type": names})
        .join(types, on="std_type")
        .assign(hv_bus=own["high"], lv_bus=own["low"], parallel=1, df=1.0)
        .assign(tap_pos=position, tap_min=-taps, tap_max=taps, tap_dependency_table=False)
    )


def _external_grids(sources: pd.DataFrame) -> pd.DataFrame:
    rows = pd.DataFrame({"name": "supply", "bus": sources["bus"]})
    for case in ("max", "min"):
        rows[f"s_sc_{case}_mva"] = sources["fault_kva"] / 1000
        rows[f"rx_{case}"] = rows[f"r0x0_{case}"] = sources["r_over_x"]
        rows[f"x0x_{case}"] = 1.0
    return rows.assign(vm_pu=1.0, va_degree=0.0, slack_weight=1.0)
