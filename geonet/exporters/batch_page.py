"""The runs of a batch on one page: which streets each scenario builds, and their figures side by side."""

from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geonet.exporters.charts import bar_chart
from geonet.exporters.map_data import map_data
from geonet.exporters.markup import Page, section, table_of
from geonet.exporters.palette import Look, Theme
from geonet.exporters.picture import extent
from geonet.exporters.words import counted, length, share

MOST_BARS, MOST_VIEWS = 60, 30
_ALWAYS = Look("In every case", "#0b3d6b", 0.7)
_OFTEN = {
    3: Look("In a few", "#f0c987", 0.4),
    2: Look("In half or more", "#e66100", 0.5),
    1: _ALWAYS,
}


def _themes(streets: pd.DataFrame, cases: list[str]) -> Iterator[Theme]:
    def how_often(rows: pd.DataFrame) -> pd.Series:
        return 1 + (rows["cases"] < len(cases)).astype(int) + (2 * rows["cases"] < len(cases))

    yield Theme("How often it is built", "cases", _OFTEN, values=how_often)
    for case in cases[: MOST_VIEWS * (len(cases) > 1)]:

        def in_it(rows: pd.DataFrame, case: str = case) -> pd.Series:
            return streets["built_in"][rows.index].map(lambda names: case in names)

        looks = {False: Look("Only in others", "#d5d5d0", 0.3), True: Look("Built", "#0b62a4", 0.6)}
        yield Theme(case, "built_in", looks, values=in_it)


def write_batch_page(
    path: Path,
    title: str,
    table: pd.DataFrame,
    streets: gpd.GeoDataFrame,
    cases: list[str],
    credit: str,
) -> None:
    """`streets` have the set of the `cases` that each is `built_in`."""
    shown = streets.assign(
        cases=streets["built_in"].map(len).astype(int),
        built_in=streets["built_in"].map(lambda names: ", ".join(sorted(names))),
    )
    always, ever = streets.length[shown["cases"] == len(cases)].sum(), streets.length.sum()
    done = table[table["error"].isna()]
    sure = f"{length(always)} of street is built in every one of the {counted(len(cases), 'case')}"
    figures = ["cost", *["connected"] * bool(done["connected"].notna().all())]
    figures += ["profit"] * bool(done["value"].any())
    charts = "".join(
        bar_chart(
            done["name"].tolist()[:MOST_BARS],
            done[name].astype(float).tolist()[:MOST_BARS],
            name.capitalize(),
        )
        for name in figures
    )
    gaps = done["gap"].astype(float)
    Page(
        title,
        f"{sure}, and {length(ever - always)} more in some."
        if len(cases) > 1
        else f"{length(ever)} of street is built.",
        f"The largest gap between a run and its bound is {share(np.nan_to_num(gaps.max()))}.",
        [
            ("runs done", f"{len(done):,} of {len(table):,}"),
            ("built in every case", length(always)),
            ("built in any", length(ever)),
        ],
        "",
        map_data(
            {"links": shown},
            {"links": list(_themes(streets, cases))},
            extent({"links": shown, "nodes": shown}),
        ),
        section(
            "runs",
            "Runs",
            f'<div class="charts">{charts}</div>'
            + table_of(table.drop(columns=["scenario", "area", "seconds"])),
        ),
        credit,
    ).write(path)
