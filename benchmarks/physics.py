"""Plans within a physical limit, beside their bounds and in the simulators."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

import geonet
from benchmarks.common import ROOT, data, header, percent, process, row
from benchmarks.loads import flags, kampen, kotka, village
from benchmarks.routes import SOURCES, extract_of
from geonet.exporters.formats.common import records
from geonet.utilities.power import PER_KELVIN

POWER = {"preset": "power", "sites": "anywhere", "max_voltage_drop": 0.05}
RATED_VOLTS, POWER_FACTOR = 400.0, 0.97


def _simulated(name: str, path: Path) -> dict[str, Any]:
    apart = name in ("pandapower", "pandapipes")
    python = Path(os.environ["GEONET_SIMULATORS"], "bin", "python") if apart else sys.executable
    printed = subprocess.check_output(
        [python, ROOT / "tests" / "simulate.py", name, path], text=True
    )
    return json.loads(printed.splitlines()[-1])


def _run(options: dict[str, object], name: str) -> tuple[geonet.Plan, dict[str, Any], float]:
    """The plan, what the simulator finds, and the design's MB."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plan.gpkg")
        megabytes = process("geonet", "design", *flags(options), "-o", path).megabytes
        found, plan = _simulated(name, geonet.export(path, format=name)), geonet.read_plan(path)
    customers = plan.customers.query("status == 'connected'")
    if "by_node" in found:
        found["customers"] = customers["node_id"].astype(str).map(found["by_node"])
        found["error"] = abs(
            found["customers"] - customers.filter(["voltage_drop", "pressure_m"]).iloc[:, 0]
        ).max()
    return plan, found, megabytes


def voltage() -> None:
    geonet.design(**kotka() | POWER, time_limit=2)
    header(
        "Run",
        "Cost",
        "Gap",
        "Sites",
        "Solving s",
        "MB",
        "Worst drop",
        "Worst loading",
        "Points apart",
    )
    buildings = kotka() | {"customers": kotka()["streets"]}
    for label, options in (
        ("Kotka's 2,201 buildings at 10 kVA", buildings | {"demand": 10, "time_limit": 10}),
        ("The same at 2.5 kVA", buildings | {"demand": 2.5, "time_limit": 10}),
        ("The sample's 1,389 at 10 kVA", kotka() | {"demand": 10, "time_limit": 10}),
        ("The same at `peak_kw`, of up to 866", kotka() | {"time_limit": 10}),
        ("Kampen at 4 kVA", kampen() | {"demand": 4, "time_limit": 60}),
    ):
        plan, found, megabytes = _run(options | POWER, "pandapower")
        ours = (
            plan.objective,
            percent(plan.gap),
            len(plan.sites),
            plan.summary["seconds"],
            megabytes,
        )
        worst = f"{100 * found['customers'].max():.2f} %", percent(max(found["loading"].values()))
        row(label, *ours, *worst, f"{100 * found['error']:.4f}")


def _as_built(folder: Path, layers: dict[str, gpd.GeoDataFrame]) -> dict[str, Any]:
    lines, loads = layers["lines"], layers["loads"]
    km, watts = lines["length_m"] / 1000, 1000 * loads["kw"]
    ends = {
        "from_node": lines["from_bus"],
        "to_node": lines["to_bus"],
        "from_status": 1,
        "to_status": 1,
    }
    figures = {
        "r1": lines["r_ohm_per_km"] * km,
        "x1": lines["x_ohm_per_km"] * km,
        "c1": 0.0,
        "tan1": 0.0,
    }
    drawn = {"p_specified": watts, "q_specified": watts * np.tan(np.arccos(POWER_FACTOR))}
    grid = {
        "node": records(id=np.union1d(lines["from_bus"], lines["to_bus"]), u_rated=RATED_VOLTS),
        "line": records(**ends, **figures, i_n=1000 * lines["max_i_ka"]),
        "source": records(node=layers["transformers"]["lv_bus"], status=1, u_ref=1.0, sk=1e15),
        "sym_load": records(node=loads["bus"], status=1, type=0, **drawn),
    }
    ids = iter(range(10**6, 10**7))
    grid = {name: [{"id": next(ids)} | one for one in rows] for name, rows in grid.items()}
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (folder / "built.json").write_text(json.dumps(head | {"data": grid}))
    found = _simulated("power-grid-model", folder / "built.json")
    return found | {"customers": loads["bus"].astype(str).map(found["by_node"])}


def schutterwald() -> None:
    path = data("gis/plant_schutterwald_lv/schutterwald.gpkg")
    layers = {
        name: gpd.read_file(path, layer=name).to_crs(25832)
        for name in ("lines", "loads", "transformers")
    }
    routes, lines = layers["lines"], layers["lines"].query("not open_switch")
    layers["lines"] = lines = lines.assign(length_m=lines.length)
    header("Grid", "Cost", "Gap", "Trench km", "Transformers", "Worst drop", "Worst cable loading")
    with tempfile.TemporaryDirectory() as name:
        folder, plans = Path(name), []
        routes[["geometry"]].to_file(folder / "routes.gpkg")
        layers["loads"].assign(kva=layers["loads"]["kw"] / POWER_FACTOR).to_file(
            folder / "loads.gpkg"
        )
        (folder / "coincident.toml").write_text("[simultaneity]\n1 = 1.0\n")
        options = POWER | {"streets": folder / "routes.gpkg", "customers": folder / "loads.gpkg"}
        options |= {
            "demand": "kva",
            "config": folder / "coincident.toml",
            "connection_cost": 0,
            "snap": 3,
        }
        for label, sites in (
            ("on its own sites", f"{path}:transformers"),
            ("with sites anywhere", "anywhere"),
        ):
            plans.append(
                (f"Redesigned {label}", *_run(options | {"sites": sites}, "power-grid-model")[:2])
            )
        built = _as_built(folder, layers)
    kept = plans[0][1].summary["catalogue"]
    hot = 1 + PER_KELVIN * (kept["utility"]["figures"]["conductor_temperature"] - 20)
    prices = {round(size["r_ohm_per_km"] / hot, 6): size["cost"] for size in kept["sizes"]}
    cable = lines["r_ohm_per_km"].round(6).map(prices)
    cost = lines["length_m"] @ (plans[0][1].links["rate"].max() + cable)
    cost += (
        layers["transformers"]["kva"]
        .map({size["capacity"]: size["cost"] for size in kept["site_sizes"]})
        .sum()
    )
    rows = [("As built", cost, "", lines["length_m"].sum(), len(layers["transformers"]), built)]
    rows += [
        (label, plan.objective, percent(plan.gap), plan.summary["length_m"], len(plan.sites), found)
        for label, plan, found in plans
    ]
    for label, cost, gap, metres, sites, found in rows:
        worst = f"{100 * found['customers'].max():.2f} %", percent(found["loading"]["line"])
        row(label, cost, gap, metres / 1000, sites, *worst)


def pressure() -> None:
    town = {"streets": extract_of("monaco"), "customers": extract_of("monaco"), "preset": "water"}
    town |= {"dem": data("gis/osm_monaco/srtm.tif"), "source": "{},{}".format(*SOURCES["monaco"])}
    town |= {"demand": 0.5, "min_pressure": 20, "least_main": "PE63"}
    header(
        "Run on Monaco",
        "Connected",
        "Cost",
        "Gap",
        "Tanks",
        "Solving s",
        "Least m",
        "Greatest m",
        "Metres apart",
    )
    for options in (
        {"head": 60},
        {"head": 180},
        {"head": 30, "sites": "anywhere"},
        {"head": 30, "sites": "anywhere", "fire_flow": 10},
        {"head": 40, "sites": "anywhere", "max_pressure": 100},
    ):
        plan, found, _ = _run(town | options, "epanet")
        label, figures = f"`{' '.join(flags(options)).replace('=', ' ')}`", plan.summary
        ours = (
            figures["connected"],
            figures["cost"],
            percent(plan.gap),
            figures["sites"],
            figures["seconds"],
        )
        row(
            label,
            *ours,
            found["customers"].min(),
            figures["physics"]["greatest_pressure_m"],
            f"{found['error']:.4f}",
        )


def heat() -> None:
    years = {"preset": "heat", "years": 30, "discount_rate": 0.04}
    geonet.design(**village() | years, max_pump_head=20, time_limit=1)
    header(
        "Run",
        "Cost",
        "Gap",
        "Solving s",
        "Loss kW",
        "In pandapipes",
        "Pump head m",
        "In pandapipes",
    )
    for label, options in (
        ("The village in a second", village() | {"time_limit": 1}),
        ("The village", village()),
        ("The village at `--max-pump-head 25`", village() | {"max_pump_head": 25}),
        ("Kotka at `--max-pump-head 80`", kotka() | {"max_pump_head": 80}),
    ):
        plan, found, _ = _run(options | years, "pandapipes")
        figures, substation = (
            plan.summary["physics"],
            plan.summary["catalogue"]["utility"]["figures"]["substation_head"],
        )
        lost = figures["heat_loss_kw"], found["heat_loss_kw"]
        head = figures["pump_head_m"], found["lift_m"] - found["least_left_m"] + substation
        row(label, plan.objective, percent(plan.gap), plan.summary["seconds"], *lost, *head)
