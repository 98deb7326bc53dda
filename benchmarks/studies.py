"""`study` against the simulators that the models come from."""

import ctypes
import gzip
import json
import logging
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import shapely

import geonet
from benchmarks.common import data, header, percent, process, row

SAMPLE = 20
COPIES = 35


def _models() -> list[Path]:
    logging.getLogger("geonet").setLevel(logging.ERROR)
    return sorted(path for path in data("models").glob("*/*") if path.suffix != ".toml")


def _name(path: Path) -> str:
    return path.name.partition(".")[0]


def _in_pandapower(path: Path, buses: Any = ()) -> dict[str, Any]:
    python = Path(os.environ["GEONET_SIMULATORS"], "bin", "python")
    script = Path(__file__).with_name("in_pandapower.py")
    return json.loads(
        subprocess.check_output(
            [python, script, path, *buses], stderr=subprocess.DEVNULL
        ).splitlines()[-1]
    )


class _Toolkit:
    """The file as it is, in the library that wntr loads. Values are read with no wrapper between."""

    def __init__(self, path: Path, folder: str) -> None:
        from wntr.epanet.toolkit import ENepanet

        plain = Path(folder, "model.inp")
        plain.write_bytes(
            gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        )
        self.epanet = epanet = ENepanet()
        epanet.ENopen(str(plain), str(plain.with_suffix(".rpt")), "")
        self.lib, self.project = epanet.ENlib, epanet._project
        self.lib.EN_setstatusreport(self.project, 0)
        self.lib.EN_setreport(self.project, b"MESSAGES NO")
        self.junctions = range(1, epanet.ENgetcount(0) - epanet.ENgetcount(1) + 1)
        self.ids = [epanet.ENgetnodeid(at) for at in self.junctions]
        units = epanet.ENgetflowunits()
        self.metres, self.litres = (
            (0.3048 if units < 5 else 1.0),
            {1: 28.317 / 448.831, 5: 1.0, 8: 1 / 3.6}.get(units),
        )
        self._value = ctypes.c_double()
        self.ground = self.values(0, self.junctions)

    def values(self, code: int, nodes: Any) -> np.ndarray:
        get, project, value, found = self.lib.EN_getnodevalue, self.project, self._value, []
        slot = ctypes.byref(value)
        for at in nodes:
            get(project, at, code, slot)
            found.append(value.value)
        return np.array(found)

    def pressures(self) -> np.ndarray:
        return (self.values(10, self.junctions) - self.ground) * self.metres

    def solve(self) -> None:
        self.lib.EN_runH(self.project, ctypes.byref(ctypes.c_long()))

    def period(self) -> Iterator[np.ndarray]:
        self.epanet.ENopenH()
        self.epanet.ENinitH(0)
        while True:
            self.solve()
            yield self.pressures()
            if not self.epanet.ENnextH():
                return


@contextmanager
def in_epanet(path: Path) -> Iterator[_Toolkit]:
    with TemporaryDirectory() as folder:
        toolkit = _Toolkit(path, folder)
        yield toolkit
        toolkit.epanet.ENclose()


def agreement() -> None:
    header("Network", "Nodes", "Greatest difference", "In loading", "Note")
    for path in _models():
        plan = geonet.study(path)
        nodes, note, loading = plan.nodes.set_index("model_id"), "", ""
        if ".json" in path.suffixes:
            peer = _in_pandapower(path)
            gap = f"{(nodes['voltage_pu'] - pd.Series(peer['voltage'])).abs().max(skipna=False):.1e} pu"
            ours = plan.links.set_index("model_id")["loading"]
            loading = f"{(ours - pd.Series(peer['loading'])).abs().max():.1e}"
            if "worst_phase" in peer:
                note = (
                    f"Least {nodes['voltage_pu'].min():.4f} pu; the worst phase has "
                    f"{peer['worst_phase']:.4f}"
                )
        else:
            with in_epanet(path) as toolkit:
                steps = pd.DataFrame(toolkit.period(), columns=toolkit.ids)
            gaps = (
                nodes["pressure_m"][steps.columns] - steps.min(),
                nodes["max_pressure_m"][steps.columns] - steps.max(),
            )
            gap, note = (
                f"{pd.concat(gaps).abs().max(skipna=False):.1e} m",
                f"{len(steps):,} moments" * (len(steps) > 1),
            )
        row(_name(path), f"{len(nodes):,}", gap, loading, note)


def _timed(path: Path, **options: Any) -> tuple[geonet.Plan, float]:
    """CPU seconds, from the file to the layers."""
    began = time.process_time()
    return geonet.study(path, **options), time.process_time() - began


def _fire_flows(toolkit: _Toolkit, drawing: set[str], everywhere: bool) -> tuple[pd.Series, float]:
    """Bisection to 0.5 % from 0 to 1,000 l/s, watching every customer or only the junction itself."""
    lib, project, found, began = toolkit.lib, toolkit.project, {}, time.process_time()
    lib.EN_addpattern(project, b"fire")
    held = next(toolkit.period()) >= 20
    watched, count = held & np.isin(toolkit.ids, list(drawing)), ctypes.c_int()
    for at, id_ in zip(toolkit.junctions, toolkit.ids, strict=True):
        lib.EN_adddemand(project, at, ctypes.c_double(0), b"fire", b"")
        lib.EN_getnumdemands(project, at, ctypes.byref(count))
        low, high = 0.0, 1000.0
        while high - low > max(0.005 * low, 1e-3):
            middle = (low + high) / 2
            lib.EN_setbasedemand(project, at, count, ctypes.c_double(middle / toolkit.litres))
            toolkit.solve()
            holds = (
                toolkit.values(10, [at])[0] - toolkit.ground[at - 1]
            ) * toolkit.metres >= 20 or not held[at - 1]
            if everywhere and holds:
                holds = (toolkit.pressures()[watched] >= 20).all()
            low, high = (middle, high) if holds else (low, middle)
        lib.EN_setbasedemand(project, at, count, ctypes.c_double(0))
        found[id_] = (low + high) / 2 if high < 1000 else np.nan
    return pd.Series(found), time.process_time() - began


def spare() -> None:
    header(
        "Network",
        "Compared at",
        "Greatest difference",
        "geonet, s",
        "Bisection, s",
        "Times quicker",
    )
    for path in _models():
        if _name(path) in (
            "schutterwald",
            "schutterwald_3kw",
            "oberrhein_load",
            "simbench_mv_rural",
            "simbench_lv_urban6",
            "ky4",
        ):
            geonet.study(path)  # Imports are not timed, here or for the peer.
            plan, seconds = _timed(path, spare=True)
            ours = plan.nodes.set_index("model_id")["spare"].dropna()
            if _name(path) == "ky4":
                for everywhere in (True, False):
                    with in_epanet(path) as toolkit:
                        theirs, taken = _fire_flows(
                            toolkit, set(plan.customers["customer_id"]), everywhere
                        )
                    theirs = theirs.dropna()
                    gap = (
                        percent((ours / theirs - 1).abs().max())
                        if everywhere
                        else "Not the same question"
                    )
                    row(
                        "ky4" + ", watching one junction" * (not everywhere),
                        len(theirs),
                        gap,
                        seconds,
                        taken,
                        taken / seconds,
                    )
                continue
            peer = _in_pandapower(path, ours.sample(SAMPLE, random_state=0).index)
            theirs, taken = pd.Series(peer["spare"]), peer["seconds"] / SAMPLE * len(ours)
            row(
                _name(path),
                SAMPLE,
                percent((ours / theirs - 1).abs().max()),
                seconds,
                taken,
                taken / seconds,
            )


def failures() -> None:
    header("Network", "Links", "No loss", "No loss after switching", "Worst share served", "CPU s")
    for path in _models():
        if _name(path) in ("oberrhein_load", "schutterwald_3kw", "ky4", "l-town"):
            plan, seconds = _timed(path, failures=True)
            rows = plan.layers["failures"]
            whole, switched = rows["share_served"] > 1 - 1e-9, rows["switching"].notna()
            row(
                _name(path),
                len(rows),
                (whole & ~switched).sum(),
                (whole & switched).sum(),
                percent(rows["share_served"].min()),
                seconds,
            )


def copied(path: Path, copies: int, folder: str) -> Path:
    """Side by side in one file, each with its own ids."""
    saved = json.loads(gzip.decompress(path.read_bytes()))
    for name, table in list(saved["_object"].items()):
        if name.startswith("res_"):
            del saved["_object"][name]
        elif name in ("bus", "line", "trafo", "switch", "load", "ext_grid"):
            content = json.loads(table["_object"])
            rows, parts = pd.DataFrame(content["data"], content["index"], content["columns"]), []
            for copy in range(copies):
                own = rows.set_axis(rows.index + 100_000 * copy)
                own[own.filter(regex="bus$|^element$").columns] += 100_000 * copy
                if "geo" in own:
                    offset = 0.04 * np.array(divmod(copy, 6))
                    own["geo"] = shapely.to_geojson(
                        shapely.transform(shapely.from_geojson(own["geo"]), offset.__add__)
                    )
                parts.append(own)
            table["_object"] = pd.concat(parts).to_json(orient="split", double_precision=15)
    (copied := Path(folder, f"{copies}.json")).write_text(json.dumps(saved))
    return copied


def _command(path: Path, options: tuple[str, ...], output: Path) -> tuple[float, float]:
    """CPU seconds and peak MB."""
    began = sum(os.times()[2:4])
    run = process("geonet", "study", "--plant", path, *options, "-o", output, "--json")
    return sum(os.times()[2:4]) - began, run.megabytes


def scale() -> None:
    header("Copies", "Options", "Buses", "CPU s", "ms a bus", "Without start-up", "Peak MB")
    with TemporaryDirectory() as folder:
        paths = {
            copies: copied(data("models/power/schutterwald.json.gz"), copies, folder)
            for copies in (1, COPIES)
        }
        output = Path(folder, "study.gpkg")
        for options in ((), ("--spare",)):
            start_up, _ = _command(data("models/power/simbench_lv_rural1.json.gz"), options, output)
            for copies, path in paths.items():
                seconds, megabytes = _command(path, options, output)
                buses = len(geonet.read_plan(output).nodes)
                each = [1000 * own / buses for own in (seconds, seconds - start_up)]
                row(copies, " ".join(options), f"{buses:,}", seconds, *each, megabytes)
