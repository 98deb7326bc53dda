"""Many scenarios, or many areas, and one table that compares them."""

import hashlib
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet import __version__
from geonet.adapters.tables import distinct_names
from geonet.adapters.values import to_labels
from geonet.arrays import Mask
from geonet.errors import InputError
from geonet.exporters.files import check_output, draft_of, publish
from geonet.exporters.geopackage import summary_at
from geonet.network.ground import Ground
from geonet.planning.batch_runs import Run, on_dask, on_this_machine
from geonet.planning.customers import customer_ids, customer_layer, points_of
from geonet.planning.inputs import POLYGONS, Inputs
from geonet.planning.saving import named_files
from geonet.settings.config import Settings, check_entries, overlaid, read_config, resolve
from geonet.settings.options import COMMANDS

log = logging.getLogger("geonet")

FIGURES = (
    "status",
    "objective",
    "bound",
    "gap",
    "cost",
    "value",
    "profit",
    "customers",
    "connected",
    "length_m",
    "cost_per_customer",
    "irr",
    "payback_years",
    "seconds",
)
COLUMNS = ("name", "scenario", "area", *FIGURES, "plan", "error")
OUTSIDE_COLUMNS = ("scenario", "customer_id", "status", "reason")


def run_batch(arguments: Mapping[str, Any]) -> pd.DataFrame:
    settings = resolve("batch", arguments)
    if not settings.config:
        raise InputError(
            "`batch` needs --config, with the design's options and [[scenarios]] or `areas`."
        )
    config = Path(settings.config).absolute()
    output = Path(settings.output or config.with_name(f"{config.stem}-batch")).absolute()
    folder = output.with_suffix("") if output.suffix.lower() in (".csv", ".gpkg") else output
    table_path = output if output.suffix.lower() == ".csv" else folder / "comparison.csv"
    runs, outside = _runs(config, settings, folder)
    empty = [run for run in runs if run.among is not None and not run.among.any()]
    _check_table(table_path, COLUMNS, settings)
    if settings.areas is not None:
        _check_table(folder / "outside.csv", OUTSIDE_COLUMNS, settings)
        _write_table(outside, folder / "outside.csv")
    if len(outside):
        log.warning(
            f"Some customers lie in no area, and so in no plan: see {folder / 'outside.csv'}."
        )

    done: dict[str, dict[str, Any]] = {run.name: {"error": "It has no customers."} for run in empty}
    for run in runs:
        earlier = summary_at(run.plan) if run.plan.is_file() else None
        if earlier and earlier.get("batch_key") == run.key and earlier["status"] != "interrupted":
            done[run.name] = earlier | {"plan": run.plan.name}
    waiting = [run for run in runs if run.name not in done]
    log.info(
        f"{len(waiting)} run(s) to do, and {len(runs) - len(empty) - len(waiting)} done before."
    )
    interrupted = False
    try:
        finishing = (
            on_dask(waiting, settings.scheduler)
            if settings.scheduler
            else on_this_machine(waiting, settings.jobs)
        )
        for run, figures in finishing:
            done[run.name] = figures
            (log.warning if "error" in figures else log.info)(
                f"{run.name}: {figures.get('error') or figures['status']}"
            )
    except KeyboardInterrupt:
        interrupted = True
    rows = []
    for run in runs:
        figures = done.get(run.name, {"error": "It was not run. Run the batch again to go on."})
        rows.append(
            {"status": "failed"}
            | figures
            | {"name": run.name, "scenario": run.scenario, "area": run.area}
        )
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"customers": "Int64", "connected": "Int64"})
    _write_table(table, table_path)
    table.attrs |= {"output": str(table_path), "interrupted": interrupted}
    return table


def _check_table(path: Path, columns: tuple[str, ...], settings: Settings) -> None:
    ours = path.is_file() and path.read_bytes().startswith(",".join(columns[:4]).encode())
    check_output(path, settings.overwrite, ours, settings.inputs)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    with draft_of(path) as draft:
        # A spreadsheet would take text that starts so for a formula.
        table.replace(r"^(?=[=+\-@])", "'", regex=True).to_csv(draft, index=False)
        publish(draft, path)


def _runs(config: Path, settings: Settings, folder: Path) -> tuple[list[Run], pd.DataFrame]:
    """Every scenario on every area, and the customers that are in no area."""
    base = read_config(config)
    listed = base.pop("scenarios", None)
    if not listed and settings.areas is None:
        raise InputError(
            f"{config} has neither [[scenarios]] nor `areas`. Add one, or use `geonet design`."
        )
    if listed and not (
        isinstance(listed, list) and all(isinstance(entry, dict) for entry in listed)
    ):
        raise InputError(f"{config}: start each scenario with a line [[scenarios]].")
    base = {key: value for key, value in base.items() if key not in COMMANDS["batch"]}
    cases, outside = [], []
    for at, entry in enumerate(listed or [{"name": ""}], 1):
        name = str(entry.pop("name", f"scenario-{at}"))
        stated = overlaid(base, check_entries(entry, config))
        design = resolve("design", {"config": config}, stated)
        files = [
            *named_files(design),
            *(Path(zone.layer.partition("|")[0]) for zone in design.tables.zones),
        ]
        parts = [
            part
            for file in files
            if file.exists()
            for part in sorted(file.parent.iterdir())
            if part.stem == file.stem
        ]
        state = (
            __version__,
            sorted(stated.items()),
            [(part.stat().st_size, part.stat().st_mtime_ns) for part in parts if part.is_file()],
        )
        areas, strays = _areas(settings, design)
        outside += [(name, *stray) for stray in strays]
        for area, among in areas:
            key = hashlib.sha256(
                repr(state).encode() + (b"" if among is None else among.tobytes())
            ).hexdigest()
            cases.append((name, area, stated, among, key))
        settings.inputs += files
    wanted = [re.sub(r"[^\w-]+", "_", "-".join(filter(None, case[:2])))[:80] for case in cases]
    runs = [
        Run(
            name,
            scenario or None,
            area or None,
            config,
            stated,
            among,
            folder / f"{name}.gpkg",
            key,
            settings.overwrite,
        )
        for name, (scenario, area, stated, among, key) in zip(
            distinct_names(wanted), cases, strict=True
        )
    ]
    return runs, pd.DataFrame(outside, columns=OUTSIDE_COLUMNS)


def _areas(
    settings: Settings, design: Settings
) -> tuple[list[tuple[str, Mask | None]], list[tuple[object, str, str]]]:
    """Each area's name and customers, and the id, status and reason of each customer in none.

    One on a border goes to the first area that has it.
    """
    if settings.areas is None:
        return [("", None)], []
    areas, customers = Inputs(settings).read("areas", POLYGONS), customer_layer(Inputs(design))
    ground = Ground.under(areas)
    points = points_of(ground.shapes_of(customers))
    tree = shapely.STRtree(points)
    area, customer = tree.query(shapely.make_valid(ground.shapes_of(areas)), "intersects")
    home = np.full(len(customers), len(areas))
    np.minimum.at(home, customer, area)
    ids = customer_ids(customers, design.id, Inputs(design), points).tolist()
    strays = [
        (ids[at], "invalid", "It has no usable position.")
        if np.isnan(shapely.get_x(points[at]))
        else (ids[at], "not_selected", "It lies in no area.")
        for at in np.flatnonzero(home == len(areas))
    ]
    field = settings.area_id or areas.find("name")
    names = to_labels(areas.column(field, "--area-id")) if field else [""] * len(areas)
    return [(name or f"area-{at + 1}", home == at) for at, name in enumerate(names)], strays
