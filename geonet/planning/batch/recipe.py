"""Many scenarios, or many areas, and one table that compares them."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from geonet.errors import InputError
from geonet.exporters.batch_page import write_batch_page
from geonet.exporters.files import check_output, draft_of, publish
from geonet.exporters.geopackage import summary_at
from geonet.exporters.report import is_ours
from geonet.plan.plan import Plan, read_plan
from geonet.planning.batch.cases import OUTSIDE_COLUMNS, cases_of
from geonet.planning.batch.runs import Run, on_dask, on_this_machine
from geonet.planning.compare.changes import streets_built
from geonet.settings.config import resolve
from geonet.settings.subjects import BatchOptions

log = logging.getLogger("geonet")

FIGURES = (
    *("status", "objective", "bound", "gap", "cost", "value", "profit", "customers", "connected"),
    *("length_m", "cost_per_customer", "irr", "payback_years", "seconds"),
)
COLUMNS = ("name", "scenario", "area", *FIGURES, "plan", "error")

Done = dict[str, dict[str, Any]]  # Each finished run's figures, by its name.


def run_batch(arguments: Mapping[str, Any]) -> pd.DataFrame:
    settings = resolve("batch", arguments)
    options = settings.run
    if not options.config:
        raise InputError(
            "`batch` needs --config, with the design's options and [[scenarios]] or `areas`."
        )
    config = options.config
    config = dict(config) if isinstance(config, Mapping) else Path(config).absolute()
    named = config if isinstance(config, Path) else Path("geonet")
    output = Path(options.output or named.with_name(f"{named.stem}-batch")).absolute()
    folder = output.with_suffix("") if output.suffix.lower() in (".csv", ".gpkg") else output
    table_path = output if output.suffix.lower() == ".csv" else folder / "comparison.csv"
    runs, outside, files = cases_of(config, settings, folder)
    _check_table(table_path, COLUMNS, options.overwrite, files)
    if settings.batch.areas is not None:
        _check_table(folder / "outside.csv", OUTSIDE_COLUMNS, options.overwrite, files)
        _list_outside(outside, folder / "outside.csv")
    done, interrupted = _do_what_is_left(runs, settings.batch)
    table = _comparison(runs, done)
    _write_table(table, table_path)
    page = (
        None
        if interrupted
        else _write_page(
            table, folder, table_path.with_suffix(".html"), named.stem, options.overwrite
        )
    )
    table.attrs |= {"output": str(table_path), "page": page, "interrupted": interrupted}
    return table


def _write_page(
    table: pd.DataFrame, folder: Path, path: Path, title: str, overwrite: bool
) -> str | None:
    done = table[table["error"].isna()]
    credits: set[str] = set()
    if done.empty:
        return None
    if path.exists() and not (overwrite or is_ours(path)):
        log.warning(f"{path} is not geonet's, so no page is written. Use --overwrite.")
        return None

    def plans() -> Iterator[tuple[str, Plan]]:
        for case, name in zip(cases, done["plan"], strict=True):
            plan = read_plan(folder / name)
            credits.add(plan.summary.get("credit") or "")
            yield case, plan

    cases = done["scenario"].fillna("All").tolist()
    streets = streets_built(plans())
    with draft_of(path) as draft:
        write_batch_page(
            draft,
            title,
            table,
            streets,
            list(dict.fromkeys(cases)),
            "; ".join(sorted(credits - {""})),
        )
        publish(draft, path)
    return str(path)


def _list_outside(outside: pd.DataFrame, path: Path) -> None:
    _write_table(outside, path)
    if len(outside):
        log.warning(f"Some customers lie in no area, and so in no plan: see {path}.")


def _do_what_is_left(runs: list[Run], options: BatchOptions) -> tuple[Done, bool]:
    """Also says whether it was interrupted."""
    empty = [run for run in runs if run.among is not None and not run.among.any()]
    done: Done = {run.name: {"error": "It has no customers."} for run in empty}
    for run in runs:
        earlier = summary_at(run.plan) if run.plan.is_file() else None
        if earlier and earlier.get("batch_key") == run.key and earlier["status"] != "interrupted":
            done[run.name] = earlier | {"plan": run.plan.name}
    waiting = [run for run in runs if run.name not in done]
    log.info(
        f"{len(waiting)} run(s) to do, and {len(runs) - len(empty) - len(waiting)} done before."
    )
    try:
        finishing = (
            on_dask(waiting, options.scheduler)
            if options.scheduler
            else on_this_machine(waiting, options.jobs)
        )
        for run, figures in finishing:
            done[run.name] = figures
            (log.warning if "error" in figures else log.info)(
                f"{run.name}: {figures.get('error') or figures['status']}"
            )
    except KeyboardInterrupt:
        return done, True
    return done, False


def _comparison(runs: list[Run], done: Done) -> pd.DataFrame:
    rows = [
        {"status": "failed"}
        | done.get(run.name, {"error": "It was not run. Run the batch again to go on."})
        | {"name": run.name, "scenario": run.scenario, "area": run.area}
        for run in runs
    ]
    on_plant = ["jobs", "violations"] * any("jobs" in row for row in rows)
    counts = dict.fromkeys(("customers", "connected", *on_plant), "Int64")
    return pd.DataFrame(rows, columns=[*COLUMNS, *on_plant]).astype(counts)


def _check_table(path: Path, columns: tuple[str, ...], overwrite: bool, inputs: list[Path]) -> None:
    ours = path.is_file() and path.read_bytes().startswith(",".join(columns[:4]).encode())
    check_output(path, overwrite, ours, inputs)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    with draft_of(path) as draft:
        # A spreadsheet would take text that starts so for a formula.
        table.replace(r"^(?=[=+\-@])", "'", regex=True).to_csv(draft, index=False)
        publish(draft, path)
