"""The tables of a JSON model. They are read as plain data: no class that the file names is loaded."""

import json
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.errors import InputError
from geonet.settings.checks import LARGEST_NUMBER


class SavedTable:
    """Rows by the file's own ids, which knows how to name them in a complaint."""

    def __init__(self, file: str, name: str, rows: pd.DataFrame) -> None:
        self.file, self.name, self.rows = file, name, rows
        self.ids = np.array([str(id_) for id_ in rows.index], object)
        self._index = pd.Index(self.ids, dtype=object)
        if self._index.has_duplicates:
            self.refuse(self._index.duplicated(), "id", "is used twice. Give each its own")

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, field: str) -> bool:
        return field in self.rows

    def only(self, kept: Mask) -> "SavedTable":
        return SavedTable(self.file, self.name, self.rows[kept])

    def refuse(self, wrong: Mask, field: str, complaint: str) -> NoReturn:
        raise InputError(
            f"{self.file}, {self.name} {self.ids[wrong.argmax()][:40]}: '{field}' {complaint}."
        )

    def numbers(self, field: str, blank: Any = None, least: float = -np.inf) -> Floats:
        """Without a value for a `blank`, each row must have one."""
        given = self.rows[field] if field in self else pd.Series(np.nan, self.rows.index)
        if given.dtype == object:
            given = given.map(lambda value: "?" if isinstance(value, list | dict) else value)
        values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
        if (wrong := np.isnan(values) & given.notna().to_numpy()).any():
            self.refuse(wrong, field, "is not a number. Correct it")
        if blank is None and np.isnan(values).any():
            self.refuse(np.isnan(values), field, "is blank or missing. Fill it in")
        if (wrong := np.abs(values) > LARGEST_NUMBER).any():
            self.refuse(wrong, field, "is too large. Correct it")
        if (wrong := values < least).any():
            bound = "0 or more" if least == 0 else "more than 0"
            self.refuse(wrong, field, f"is {values[wrong.argmax()]:g}. Give {bound}")
        return values if blank is None else np.where(np.isnan(values), blank, values)

    def positive(self, field: str, blank: Any = None) -> Floats:
        return self.numbers(field, blank, 1e-12)

    def rating(self, field: str) -> Floats:
        """NaN for one that is blank, 0 or boundless, as files say that there is none."""
        values = pd.to_numeric(pd.Series(self.texts(field)), errors="coerce").to_numpy(float)
        return np.where((values > 0) & (values < LARGEST_NUMBER), values, np.nan)

    def flags(self, field: str, blank: bool = True) -> Mask:
        return self.numbers(field, float(blank)) != 0

    def texts(self, field: str) -> np.ndarray:
        values = self.rows[field].tolist() if field in self else [None] * len(self)
        return np.array([_text(value) for value in values], object)

    def places_in(self, other: "SavedTable", field: str) -> Ints:
        """The row of `other` that each row's `field` names."""
        wanted = self.texts(field)
        found = other._index.get_indexer(pd.Index(wanted, dtype=object))
        if (wrong := found < 0).any():
            named = wanted[wrong.argmax()][:40] or "blank"
            self.refuse(wrong, field, f"is {named}, and there is no such {other.name}. Correct it")
        return found


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else str(int(value)) if value % 1 == 0 else str(value)
    return "" if value is None else str(value).encode("utf-8", "replace").decode()


def unwrapped(saved: Any) -> Any:
    """What pandapower and pandapipes wrap with the name of a class, perhaps as JSON within JSON."""
    inner = saved.get("_object", saved) if isinstance(saved, dict) else saved
    return json.loads(inner) if isinstance(inner, str) else inner


class PandaTables:
    """The tables of a pandapower or pandapipes net. One that it lacks is empty."""

    def __init__(self, file: str, net: Mapping[str, Any]) -> None:
        self.file, self.net = file, net

    def __getitem__(self, name: str) -> SavedTable:
        try:
            content = unwrapped(self.net.get(name)) or {}
            if "data" in content and "columns" in content:
                rows = pd.DataFrame(content["data"], content["index"], content["columns"])
            elif "features" in content:
                rows = pd.DataFrame.from_dict(
                    {one["id"]: one["properties"] for one in content["features"]}, "index"
                )
            else:
                rows = pd.DataFrame(content)
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{self.file}: the table '{name}' is damaged. Save the model again."
            ) from None
        return SavedTable(self.file, name, rows.loc[:, ~rows.columns.duplicated()])

    def in_service(self, name: str) -> SavedTable:
        table = self[name]
        return table.only(table.flags("in_service"))

    def others(self, known: set[str]) -> dict[str, int]:
        """How many rows are in service in each table of equipment that is not `known`."""
        names = [
            name
            for name, saved in self.net.items()
            if isinstance(saved, dict) and saved.get("_class") == "DataFrame"
            if name not in known and not name.startswith(("res_", "_"))
        ]
        return {name: len(self.in_service(name)) for name in names if "in_service" in self[name]}

    def points(self, table: SavedTable) -> Floats:
        """From `geo`, or from the older table of geodata."""
        shapes, older = _shapes(table, 0), self[f"{table.name}_geodata"]
        xy = np.column_stack([shapely.get_x(shapes), shapely.get_y(shapes)])
        places = pd.DataFrame({axis: older.numbers(axis, np.nan) for axis in "xy"}, older.ids)
        xy = np.where(np.isnan(xy), places.reindex(table.ids).to_numpy(float), xy)
        return np.where(np.isfinite(xy).all(axis=1, keepdims=True), xy, np.nan)

    def lines(self, table: SavedTable) -> Geometries:
        shapes, older = _shapes(table, 1), self[f"{table.name}_geodata"]
        if "coords" in older:
            paths = older.rows["coords"].set_axis(older.ids).reindex(table.ids)
            for at in np.flatnonzero(shapely.is_missing(shapes)):
                shapes[at] = line_through(paths.iloc[at])
        return shapes


def _shapes(table: SavedTable, dimension: int) -> Geometries:
    given = table.rows["geo"].tolist() if "geo" in table else [None] * len(table)
    texts = [own if isinstance(own, str) else json.dumps(own) for own in given]
    shapes = shapely.from_geojson(np.array(texts, object), on_invalid="ignore")
    shapes[(shapely.get_type_id(shapes) != dimension) | shapely.is_empty(shapes)] = None
    return shapely.force_2d(shapes)


def line_through(path: Any) -> Any:
    """None where that is no line. It is then drawn straight."""
    try:
        xy = np.array(path, float)[:, :2]
        return shapely.linestrings(xy) if len(xy) > 1 and np.isfinite(xy).all() else None
    except (ValueError, TypeError, IndexError, OverflowError):
        return None
