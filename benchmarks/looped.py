"""Sizes in loops, and work on whole water networks. Each design is run again from its own .inp."""

import logging
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import geonet
from benchmarks.common import data, header, percent, row
from benchmarks.studies import _Toolkit
from geonet.adapters.models.epanet_writing import written_back
from geonet.adapters.models.model import NetworkModel
from geonet.plan.plan import Plan

BEST_KNOWN = {"two_loop": 419_000, "hanoi": 6_081_151, "new_york": 38_643_816, "balerma": 1_923_426}
NETWORKS: dict[str, dict[str, Any]] = {
    "net3": {"growth": 1.5, "min_pressure": 25},
    "ky4": {"fire_flow": 16},
    "l-town": {"growth": 1.5, "min_pressure": 26},
    "exn": {},
}


def _timed(**options: Any) -> tuple[Plan, float]:
    logging.getLogger("geonet").setLevel(logging.ERROR)
    began = time.process_time()
    return geonet.reinforce(**options), time.process_time() - began


def _least_pressure(plan: Plan) -> float:
    parts = dict(zip(plan.layers["model"]["part"], plan.layers["model"]["content"], strict=True))
    with TemporaryDirectory() as folder:
        path = Path(folder, "worked.inp")
        path.write_bytes(written_back(NetworkModel.unpacked("the plan", parts)))
        return float(np.min(list(_Toolkit(path, folder).period())))


def sizing() -> None:
    header(
        "Network", "Cost", "Above the best known", "Bound", "Gap", "Pressure to spare, m", "CPU s"
    )
    for name, best in BEST_KNOWN.items():
        config = data("models") / "sizing" / f"{name}.toml"
        plan, seconds = _timed(config=config)
        cost, bound, gap = (plan.summary[key] for key in ("cost", "bound", "gap"))
        spare = _least_pressure(plan) - tomllib.loads(config.read_text())["min_pressure"]
        over = percent(round(cost / best - 1, 5))
        row(name, cost, over, bound, percent(gap) if gap else "Proved", f"{spare:.4f}", seconds)


def networks() -> None:
    header("Network", "Options", "Broken before", "After", "Jobs", "Cost", "Bound", "CPU s")
    for name, options in NETWORKS.items():
        plan, seconds = _timed(plant=data("models") / "water" / f"{name}.inp.gz", **options)
        keys = "violations_before", "violations", "jobs", "cost", "bound"
        flags = " ".join(f"--{key.replace('_', '-')} {own}" for key, own in options.items())
        row(name, f"`{flags}`" if flags else "", *(plan.summary[key] for key in keys), seconds)
