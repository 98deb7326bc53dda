"""A plan as a page for a client: the decision, what needs action, the map, and then the tables."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.exporters.actions import NEEDING_ACTION, Group, actions, routine
from geonet.exporters.charts import line_chart
from geonet.exporters.headlines import decision, headlines
from geonet.exporters.map_data import map_data, on_the_map
from geonet.exporters.markup import ROWS_SHOWN, Page, section, table_of
from geonet.exporters.own_drawing import in_metres
from geonet.exporters.palette import Look, Theme, themes
from geonet.exporters.picture import extent
from geonet.exporters.study_words import basis, is_sound_study, study_cards
from geonet.exporters.words import GOALS, amount, length, rounded, steps_of, time_of, verdict
from geonet.exporters.work_words import is_sound_work, quality
from geonet.exporters.workbook import tables_of

FEW = 3  # The longest list that starts open.
_HEADINGS = {"site_quantities": "Quantities by site", "backup_frontier": "What protection costs"}
_HEADINGS |= {"jobs": "Jobs, and what each cures", "work": "The work, link by link"}
_HEADINGS |= {"site_failures": "Failures of transformers"}
_HEADINGS |= {"failures": "Failures, the worst first", "violations": "Limits that are broken"}
_HEADINGS |= {"cash_flow": "Cash flow by year", "frontier": "Frontier: what each sum buys"}


def _cards(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if summary.get("connected"):
        state = "connected" if "cost" in summary else "brought back"
        yield f"of {summary['customers']:,} customers {state}", f"{summary['connected']:,}"
    if "cost" in summary:
        yield from (("cost", rounded(summary["cost"])), ("new work", length(summary["length_m"])))
    if is_sound_work(summary):
        yield from (("jobs", f"{summary['jobs']:,}"), ("violations cured", f"{summary['cured']:,}"))
    if is_sound_study(summary):
        yield from study_cards(summary)
    elif summary.get("sites"):
        yield "sites", f"{summary['sites']:,}"
    if "npv" in summary:
        yield "net present value", rounded(summary["npv"])
    if summary.get("irr") is not None:
        yield "internal rate of return", f"{100 * summary['irr']:.1f} %"
    if summary.get("goal") in ("roi", "crews") and "faults" not in summary:
        yield GOALS[summary["goal"]], amount(summary["objective"])
    if summary.get("time_unit") == "days" and summary.get("mean_time") is not None:
        yield "until the average customer is connected", time_of(summary["mean_time"], summary)


def _charts(
    name: str, table: pd.DataFrame, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> Iterator[str]:
    valued = "npv" in summary
    if name == "frontier" and len(table):
        links = layers["links"]  # The frontier's plans have no backups.
        cost = summary["cost"] - links["cost"][links["kind"] == "backup"].sum()
        if valued:
            yield line_chart(
                table["cost"],
                {"Value": table["value"], "Profit": table["profit"]},
                "Cost",
                cost,
            )
        yield line_chart(table["cost"], {"Customers": table["customers"]}, "Cost", cost)
    elif name == "phases":
        money = ("cost", "value", "cash_flow") if valued and "value" in table else ("cost",)
        for keys in (money, ("cured" if "cured" in table else "customers",)):
            series = {
                key.replace("_", " ").capitalize(): [0, *table[f"cumulative_{key}"]] for key in keys
            }
            yield line_chart([0, *table["phase"]], series, "By the end of phase")
    elif name == "cash_flow":
        series = {
            "Cash flow": table["cumulative_cash_flow"],
            "Discounted": table["cumulative_present_value"],
        }
        yield line_chart(table["year"], series, "By the end of year")
    elif name == "backup_frontier":
        yield line_chart(
            table["cost"],
            {"Protected": table["customers"]},
            "Cost",
            summary.get("protection", {}).get("cost"),
        )
    elif name == "repairs" and len(table):
        back = layers["customers"]["restore_time"].value_counts().sort_index().cumsum()
        yield line_chart(back.index, {"Customers with supply": back}, "Time")


def _listed(groups: Iterable[Group], window: np.ndarray, open_: bool) -> Iterator[str]:
    for title, rows in groups:
        items = []
        for message, place in (
            rows[["message", "geometry"]].head(ROWS_SHOWN).itertuples(index=False)
        ):
            xy = on_the_map(shapely.get_coordinates(place), window)
            text = escape(str(message))
            items.append(
                f'<button data-x="{xy[0, 0]}" data-y="{xy[0, 1]}">{text}</button>'
                if len(xy)
                else text
            )
        more = f"<li>And {len(rows) - ROWS_SHOWN:,} more in the plan.</li>" * (
            len(rows) > ROWS_SHOWN
        )
        yield (
            f"<details{' open' * (open_ and len(rows) <= FEW)}><summary>{escape(title)}: "
            f"<b>{len(rows):,}</b></summary>"
            f"<ul>{''.join(f'<li>{item}</li>' for item in items)}{more}</ul></details>"
        )


def _worst_failures(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    shown = [
        "model_id",
        "customers_before",
        "customers_after",
        "share_served",
        "switching",
        "limited_by",
    ]
    tables = {}
    for name in ("failures", "site_failures") if is_sound_study(summary) else ():
        if name in layers:
            rows = pd.DataFrame(layers[name]).sort_values("share_served", kind="stable")[shown]
            tables[name] = rows[(rows["share_served"] < 1) | rows["switching"].notna()]
    return tables


def _sections(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any], window: np.ndarray
) -> Iterator[str]:
    facts = (row for row in headlines(layers, summary) if row[0] != "Problems")
    yield section(
        "summary",
        "Summary",
        "<dl>{}</dl>".format(
            "".join(f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>" for label, text in facts)
        ),
    )
    for name, table in (tables_of(layers) | _worst_failures(layers, summary)).items():
        if name == "cases" and len(table) == 1:  # The summary says the same.
            continue
        unshown = ["node_id", "lock", *["cost"] * (summary["command"] == "study")]
        charts = "".join(_charts(name, table, layers, summary))
        heading = _HEADINGS.get(name, name.capitalize())
        yield section(
            name,
            heading,
            f'<div class="charts">{charts}</div>'
            + table_of(table.drop(columns=unshown, errors="ignore")),
        ) * bool(len(table) or "study" not in summary)
    repairs = "".join(_listed(routine(layers["problems"]), window, False))
    yield section("problems", "Routine repairs to the input", repairs or "<p>None.</p>")


def _standing(summary: Mapping[str, Any]) -> str:
    """How far the plan can be relied on."""
    if is_sound_work(summary):
        return f"{quality(summary)} {basis(summary)}"
    if is_sound_study(summary):
        return basis(summary)
    return " ".join(f"{step}: {verdict(run)}" for step, run in steps_of(summary))


def write_page(
    path: Path, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any], title: str
) -> None:
    layers = in_metres(layers, summary)
    window, looks = extent(layers), themes(layers, summary)
    looks["links"] = [
        theme
        for theme in looks["links"]
        if theme.column != "lock" or layers["links"]["lock"].notna().any()
    ]
    looks["problems"] = [
        Theme(
            "",
            "kind",
            dict.fromkeys(NEEDING_ACTION, Look("Needs action", "#c77c00", 2.0, "triangle")),
        )
    ]
    todo = "".join(_listed(actions(layers, summary), window, True))
    Page(
        title,
        decision(layers, summary),
        _standing(summary),
        _cards(summary),
        section("actions", "What needs action", todo) * bool(todo),
        map_data(layers, looks, window),
        "".join(_sections(layers, summary, window)),
        summary.get("credit") or "",
    ).write(path)
