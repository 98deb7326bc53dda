"""`reinforce` on real grids, each plan confirmed in pandapower on the model that it exports."""

import json
import logging
import os
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import geopandas as gpd

import geonet
from benchmarks.common import data, header, percent, row
from benchmarks.studies import copied

EDISGO_CABLES, EDISGO_STATIONS = 188_960, 100_000  # What it spends on schutterwald_3kw.
# Its 2 % in the station and 6.5 % from the busbar leave 0.915 pu.
EDISGO_TERMS: dict[str, Any] = {
    "max_voltage_drop": 0.065,
    "min_voltage": 0.915,
    "costs": {"default": 51},
    "power": {"conductor_temperature": 20, "grouping": 0},
    "sizes": [
        {"name": "NAYY 4x150", "cost": 9, "max_i_ka": 0.275}
        | {"r_ohm_per_km": 0.206, "x_ohm_per_km": 0.0804}
    ],
    "site_sizes": [{"name": "630 kVA", "capacity": 630, "cost": 10_000}],
}
IN_PLACE = "replace,parallel,site"
CONFIRMED = "Least and greatest pu, drop and loading"


def in_pandapower(plan: geonet.Plan, cases: Any = ({},)) -> str:
    python = Path(os.environ["GEONET_SIMULATORS"], "bin", "python")
    script = Path(__file__).with_name("limits_in_pandapower.py")
    with TemporaryDirectory() as folder:
        model = geonet.export(plan, output=Path(folder, "model.json"))
        printed = subprocess.check_output(
            [python, script, model, json.dumps(cases)], stderr=subprocess.DEVNULL
        )
    least, most, drop, loading = json.loads(printed.splitlines()[-1])
    return f"{least:.4f}, {most:.4f}, {100 * drop:.3f} %, {100 * loading:.1f} %"


def main_routes() -> gpd.GeoSeries:
    """Schutterwald comes with no streets, so those of its main cables stand in for them."""
    lines = gpd.read_file(data("gis/plant_schutterwald_lv/schutterwald.gpkg"), layer="lines")
    return lines.geometry[lines["std_type"].str.contains("150")]


def _gaps(plan: geonet.Plan) -> tuple[str, str]:
    return percent(plan.gap or 0), percent(plan.summary.get("layout_gap", plan.gap))


def schutterwald() -> None:
    logging.getLogger("geonet").setLevel(logging.ERROR)
    path, routes = data("models/power/schutterwald_3kw.json.gz"), {"streets": main_routes()}
    header(
        *("Measures", "Job cost", "Cost", "Cables", "Of eDisGo's", "Transformers", "Jobs"),
        *("Gap", "In its layout", "Seconds", "Status", CONFIRMED),
    )
    row(
        "eDisGo 0.3.0",
        0,
        f"{EDISGO_CABLES + EDISGO_STATIONS:,}",
        f"{EDISGO_CABLES:,}",
        "",
        f"{EDISGO_STATIONS:,}",
    )
    for name, job_cost, options in (
        ("In place", 0, {"measures": IN_PLACE}),
        ("And switching", 0, {}),
        ("And routes", 0, routes),
        ("And new sites", 0, routes | {"sites": "anywhere"}),
        ("In place", None, {"measures": IN_PLACE}),
        ("And switching", None, {}),
    ):
        plan = geonet.reinforce(path, job_cost=job_cost, **options, **EDISGO_TERMS)
        summary, work = plan.summary, plan.summary["work"]
        row(
            *(name, work["job_cost"], summary["cost"], work["link_cost"]),
            *(percent(work["link_cost"] / EDISGO_CABLES), work["site_cost"], summary["jobs"]),
            *(*_gaps(plan), summary["seconds"], plan.status, in_pandapower(plan)),
        )


def simbench() -> None:
    logging.getLogger("geonet").setLevel(logging.ERROR)
    header("Grid", "Broken before", "After", "Cost", "Gap", "In its layout", "Seconds", CONFIRMED)
    cases = [
        {"name": "high load", "generation": 0, "supply_voltage": 0.965},
        {"name": "full PV", "load": 0.1, "supply_voltage": 1.055},
    ]
    for path in sorted(data("models/power").glob("simbench_*")):
        plan = geonet.reinforce(path, cases=cases, preset="power")
        own = [plan.summary[key] for key in ("violations_before", "violations", "cost")]
        name = path.name.partition(".")[0]
        row(name, *own, *_gaps(plan), plan.summary["seconds"], in_pandapower(plan, cases))


def scale() -> None:
    logging.getLogger("geonet").setLevel(logging.ERROR)
    header("Copies", "Cost a copy", "Gap", "Seconds of solving", "CPU s in all", "Times one")
    options, seconds = {"measures": IN_PLACE, "job_cost": 0, "time_limit": 600} | EDISGO_TERMS, []
    path = data("models/power/schutterwald_3kw.json.gz")
    geonet.reinforce(path, **options)  # The libraries load.
    with TemporaryDirectory() as folder:
        for copies in (1, 10):
            model, began = copied(path, copies, folder), time.process_time()
            plan = geonet.reinforce(model, **options)
            seconds.append(time.process_time() - began)
            cost, solving = plan.objective / copies, plan.summary["seconds"]
            row(
                copies, cost, percent(plan.gap or 0), solving, seconds[-1], seconds[-1] / seconds[0]
            )
