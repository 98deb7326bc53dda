"""The runs of a batch: every scenario on every area."""

import filecmp
import hashlib
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geonet import __version__
from geonet.adapters.download import download
from geonet.adapters.shapes import middles_of
from geonet.adapters.tables import distinct_names
from geonet.adapters.values import to_labels
from geonet.arrays import Mask
from geonet.errors import InputError
from geonet.exporters.files import draft_of, publish
from geonet.network.ground import Ground
from geonet.planning.batch.runs import Run, settings_of
from geonet.planning.inputs.customers import customer_ids
from geonet.planning.inputs.layers import POLYGONS, Inputs, needed
from geonet.settings.config import (
    Settings,
    check_entries,
    origin_of,
    overlaid,
    read_config,
)
from geonet.settings.declaring import NamedLayer, Origin
from geonet.settings.options import COMMANDS, LAYERS
from geonet.settings.subjects import ReadingOptions

OUTSIDE_COLUMNS = ("scenario", "customer_id", "status", "reason")


class Cases(NamedTuple):
    runs: list[Run]
    outside: pd.DataFrame  # The customers that are in no area.
    files: list[Path]


class _Division(NamedTuple):
    areas: list[tuple[str, Mask | None]]  # Each one's name and customers.
    strays: list[tuple[object, str, str]]  # The id, status and reason of each customer in none.


def cases_of(config: Path | dict[str, Any], settings: Settings, folder: Path) -> Cases:
    areas = (
        None
        if settings.batch.areas is None
        else _BatchAreas(settings.batch.areas, settings.batch.area_id)
    )
    runs, outside, files = [], [], list(settings.files)
    scenarios = list(_scenarios(read_config(config), origin_of(config), areas is not None))
    config = config if isinstance(config, Path) else {}
    for scenario, stated in scenarios:
        stated = _with_download(stated, folder)
        design = settings_of(config, stated)
        layers = [file for file in design.files if file != config]
        state = repr((__version__, sorted(stated.items()), _stamps(layers))).encode()
        division = areas.divide(design) if areas else _Division([("", None)], [])
        outside += [(scenario, *stray) for stray in division.strays]
        files += layers
        for area, among in division.areas:
            key = hashlib.sha256(state + (b"" if among is None else among.tobytes())).hexdigest()
            name = re.sub(r"[^\w-]+", "_", "-".join(filter(None, (scenario, area))))[:80]
            where = scenario or None, area or None
            runs.append(
                Run(name, *where, config, stated, among, folder, key, settings.run.overwrite)
            )
    names = distinct_names([run.name for run in runs])
    runs = [run._replace(name=name) for run, name in zip(runs, names, strict=True)]
    return Cases(runs, pd.DataFrame(outside, columns=OUTSIDE_COLUMNS), files)


def _with_download(stated: dict[str, Any], folder: Path) -> dict[str, Any]:
    """It is fetched once, and put where every worker can read it."""
    if "streets" in stated or not {"place", "bbox"} & stated.keys():
        return stated
    fetched = download(stated.get("place"), stated.get("bbox"))
    copy = folder / f"download-{fetched.stem[:8]}.json"
    if not copy.is_file() or not filecmp.cmp(fetched, copy, shallow=False):
        with draft_of(copy) as draft:
            publish(Path(shutil.copyfile(fetched, draft)), copy)
    return {"customers": str(copy)} | overlaid(stated, {"streets": str(copy)})


def _scenarios(
    base: dict[str, Any], config: Origin, has_areas: bool
) -> Iterator[tuple[str, dict[str, Any]]]:
    listed = base.pop("scenarios", None)
    if not listed and not has_areas:
        raise InputError(
            f"{config} has neither [[scenarios]] nor `areas`. Add one, or use `geonet design`."
        )
    if listed and not (
        isinstance(listed, list) and all(isinstance(entry, dict) for entry in listed)
    ):
        raise InputError(f"{config}: start each scenario with a line [[scenarios]].")
    base = {key: value for key, value in base.items() if key not in COMMANDS["batch"]}
    for key in base.keys() & {*LAYERS, "revise"}:
        items = base[key] if isinstance(base[key], list) else [base[key]]
        if not all(isinstance(item, str) for item in items):
            raise InputError(
                f"{config}: `batch` reads {key} anew for each run, so it must be a file. Save it, "
                "and give its path."
            )
    for at, entry in enumerate(listed or [{"name": ""}], 1):
        name = str(entry.pop("name", f"scenario-{at}"))
        if not name.strip() and not has_areas:
            raise InputError(
                f"{config}: scenario {at} has an empty `name`. Give it one, which its plan will bear."
            )
        yield name, overlaid(base, check_entries(entry, config))


def _stamps(files: list[Path]) -> list[tuple[int, int]]:
    """The size and time of each file, and of its side files."""
    return [
        (part.stat().st_size, part.stat().st_mtime_ns)
        for file in files
        if file.exists()
        for part in sorted(file.parent.iterdir())
        if part.stem == file.stem and part.is_file()
    ]


class _BatchAreas:
    """Divides each layer of customers once, however many scenarios use it."""

    def __init__(self, named: NamedLayer, field: str | None) -> None:
        layer = Inputs().read(named, POLYGONS)
        self._ground = Ground.under(layer)
        self._shapes = shapely.make_valid(self._ground.shapes_of(layer))
        field = field or layer.find("name")
        names = to_labels(layer.column(field, "--area-id")) if field else [""] * len(layer)
        self._names = [name or f"area-{at}" for at, name in enumerate(names, 1)]
        self._divided: dict[str, _Division] = {}

    def divide(self, design: Settings) -> _Division:
        named = needed(design.customers.layer, "--customers")
        reading = named, design.customers.id, design.reading
        if repr(reading) not in self._divided:
            self._divided[repr(reading)] = self._divide(*reading)
        return self._divided[repr(reading)]

    def _divide(
        self, named: NamedLayer, id_field: str | None, reading: ReadingOptions
    ) -> _Division:
        """A customer on a border goes to the first area that has it."""
        inputs = Inputs(reading)
        customers = inputs.read(named, fields=[id_field])
        points = middles_of(self._ground.shapes_of(customers))
        area, customer = shapely.STRtree(points).query(self._shapes, "intersects")
        home = np.full(len(customers), len(self._names))
        np.minimum.at(home, customer, area)
        ids = customer_ids(customers, id_field, inputs.problems, points).tolist()
        strays = [
            (ids[at], "invalid", "It has no usable position.")
            if np.isnan(shapely.get_x(points[at]))
            else (ids[at], "not_selected", "It lies in no area.")
            for at in np.flatnonzero(home == len(self._names))
        ]
        return _Division([(name, home == at) for at, name in enumerate(self._names)], strays)
