"""The bill of materials and the plan's tables, as a workbook."""

import contextlib
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from geonet.exporters.headlines import headlines
from geonet.plan.work import has_jobs, worked_on

MOST_ROWS = 1_048_575  # A sheet holds no more, under its header.
EXACT = 10**15  # Excel keeps fifteen digits.
FIRST_DATE = pd.Timestamp(1900, 3, 1)  # Spreadsheets have none before 1900, and disagree till then.
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def tables_of(layers: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables that a report shows, without their geometry."""
    tables = _of_work(layers) if has_jobs(layers) else {}
    tables |= {
        name: layers[name]
        for name in (
            "cases",
            "violations",
            "quantities",
            "sites",
            "site_quantities",
            "phases",
            "cash_flow",
            "frontier",
            "backup_frontier",
            "routes",
        )
        if name in layers
    }
    if "cured" in tables.get("phases", ()):  # No one is connected, and nothing is earned.
        tables["phases"] = tables["phases"].filter(regex="^phase$|length|cost|cured|date")
    links = layers["links"]
    if "damaged" in links and "crew" in links:
        columns = [
            "build_order",
            "link_id",
            "street_id",
            "street_name",
            "crew",
            "start_time",
            "end_time",
        ]
        tables["repairs"] = (
            links[links["build_order"].notna()]
            .sort_values("build_order")
            .filter([*columns, "travel_time"])
        )
    return {
        name: pd.DataFrame(table).drop(columns="geometry", errors="ignore")
        for name, table in tables.items()
    }


def _of_work(layers: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    shown = ["job", "asset", "model_id", "street_name", "work", "was", "runs", "size", "length_m"]
    shown += ["cost", "loading", "velocity", "phase"]
    parts = [worked_on(layers, name).filter(shown) for name in ("links", "sites")]
    rows = pd.concat([parts[0], *[parts[1]] * bool(len(parts[1]))]).filter(shown)
    jobs = layers["jobs"].sort_values(list(layers["jobs"].filter(["build_order", "job"])))
    first = list(jobs.filter(["build_order", "phase", "job", "cost", "cures"]))
    return {
        "jobs": jobs[[*first, *jobs.columns.drop(first)]],
        "work": rows.sort_values("job", kind="stable").dropna(axis="columns", how="all"),
    }


def write_workbook(
    path: Path, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> None:
    book = Workbook(write_only=True)
    book.properties.creator = "geonet"
    words = [
        *headlines(layers, summary),
        *([("Data", summary["credit"])] if summary.get("credit") else []),
    ]
    flat = {**summary, **summary.get("physics", {})}
    figures = [(key, value) for key, value in flat.items() if isinstance(value, int | float)]
    tables = tables_of(layers) | {
        "summary": pd.DataFrame(words + figures, columns=["item", "value"])
    }
    studied: tuple[str, ...] = ()
    if "study" in summary:
        studied = ("cured", "nodes", "links", "failures", "site_failures", "readings")
    for name in (*studied, "stops", "customers", "problems"):
        if name in layers:
            tables[name] = pd.DataFrame(layers[name]).drop(columns="geometry", errors="ignore")
    try:
        for name, table in tables.items():
            for page, first in enumerate(range(0, max(len(table), 1), MOST_ROWS), 1):
                title = name.replace("_", " ").capitalize() + f" {page}" * (page > 1)
                _write_sheet(
                    sheet := book.create_sheet(title), table.iloc[first : first + MOST_ROWS]
                )
                sheet.close()
        book.save(packed := io.BytesIO())
    except OSError:
        # Left open, a sheet's scratch file would fail again when it is collected, with a traceback.
        for stream in (sheet._rows, sheet._writer and sheet._writer.xf):
            with contextlib.suppress(Exception):
                stream.close()
        raise
    path.write_bytes(packed.getvalue())


def _write_sheet(sheet: Any, table: pd.DataFrame) -> None:
    def text(value: object, bold: bool = False) -> WriteOnlyCell:
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("", str(value))[:32_000])
        cell.data_type = "s"  # Or text that starts with = would become a formula.
        if bold:
            cell.font = Font(bold=True)
        return cell

    def content(value: object) -> object:
        if isinstance(value, pd.Timestamp):
            moment = value.tz_localize(None)
            if moment < FIRST_DATE:
                return text(moment.isoformat(" ").removesuffix(" 00:00:00"))
            return moment.to_pydatetime()
        if isinstance(value, float):
            return round(value, 6) if abs(value) < float("inf") else text(value)
        return (
            value
            if value is None or (isinstance(value, int) and abs(value) < EXACT)
            else text(value)
        )

    sheet.freeze_panes = "A2"
    for at, name in enumerate(table.columns):
        widest = max(
            len(str(value)[: 14 if isinstance(value, float) else 80])
            for value in [name, *table.iloc[:200, at]]
        )
        sheet.column_dimensions[get_column_letter(at + 1)].width = widest + 2
    sheet.append([text(name, bold=True) for name in table.columns])
    for row in table.astype(object).where(table.notna(), None).itertuples(index=False):
        sheet.append([content(value) for value in row])
