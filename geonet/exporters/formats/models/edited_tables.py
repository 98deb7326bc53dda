"""The tables of a pandapower or pandapipes file, edited as plain data and saved as they were laid out."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from geonet.adapters.models.saved_tables import unwrapped
from geonet.exporters.formats.common import panda_table

Row = dict[str, Any]


def rewrapped(saved: Any, content: Any) -> Any:
    """`content` in the wrapping of `saved`."""
    if isinstance(saved, dict) and "_object" in saved:
        return saved | {"_object": rewrapped(saved["_object"], content)}
    return json.dumps(content, separators=(",", ":")) if isinstance(saved, str) else content


class EditedTable:
    """`rows` are by their index, as text. `usual` has the columns that a new table gets."""

    def __init__(self, saved: Any, usual: Row, older: Row) -> None:
        self._saved, self._content, self._usual = saved, unwrapped(saved) or {}, usual | older
        content, self.is_edited = self._content, False
        self.rows: dict[str, Row]
        if self._is_split:
            self.rows = {
                str(id_): dict(zip(content["columns"], row, strict=True))
                for id_, row in zip(content["index"], content["data"], strict=True)
            }
            columns = content["columns"]
        elif "features" in content:
            self.rows = {str(own["id"]): own["properties"] for own in content["features"]}
            columns = next(iter(self.rows.values()), ())
        else:
            ids, columns = next(iter(content.values()), ()), content
            self.rows = {id_: {key: content[key].get(id_) for key in content} for id_ in ids}
        self.columns = list(columns or usual)

    @property
    def _is_split(self) -> bool:
        return "data" in self._content and "columns" in self._content

    def add(self, id_: Any, like: Row | None = None, /, **values: Any) -> None:
        kinds = self._saved.get("dtype", {}) if isinstance(self._saved, dict) else {}
        self.rows[str(id_)] = dict(like or {}) or {
            key: self._usual.get(key, False if kinds.get(key) == "bool" else None)
            for key in self.columns
        }
        self.set(id_, **values)

    def set(self, id_: Any, **values: Any) -> None:
        """A column that the table lacks is added only for a value that is not the usual one."""
        for key, value in values.items():
            if key not in self.columns and value != self._usual.get(key):
                self.columns.append(key)
                for row in self.rows.values():
                    row[key] = self._usual.get(key)
        self.set_known(id_, **values)

    def set_known(self, id_: Any, **values: Any) -> None:
        """Only those for which it has a column."""
        self.rows[str(id_)] |= {key: values[key] for key in values if key in self.columns}
        self.is_edited = True

    def where(self, **values: Any) -> Iterator[str]:
        wanted = values.items()
        return iter([id_ for id_, row in self.rows.items() if wanted <= row.items()])

    def saved(self) -> Any:
        rows = {id_: {key: _plain(row[key]) for key in row} for id_, row in self.rows.items()}
        index, content = [int(id_) if id_.isdecimal() else id_ for id_ in rows], self._content
        if not content:
            return panda_table(pd.DataFrame(rows.values(), index, self.columns))
        if self._is_split:
            data = [[row[key] for key in self.columns] for row in rows.values()]
            content = content | {"columns": self.columns, "index": index, "data": data}
        elif "features" in content:
            old = {str(own["id"]): own for own in content["features"]}
            features = [_feature(id_, row, old.get(id_, {})) for id_, row in rows.items()]
            content = content | {"features": features}
        else:
            content = {key: {id_: row[key] for id_, row in rows.items()} for key in self.columns}
        return rewrapped(self._saved, content)


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value


def _feature(id_: str, row: Row, old: Row) -> Row:
    shape = old.get("geometry")
    if row.get("coords"):
        shape = {"type": "LineString", "coordinates": row["coords"]}
    elif "x" in row:
        shape = {"type": "Point", "coordinates": [row["x"], row["y"]]}
    return old | {"id": id_, "type": "Feature", "properties": row, "geometry": shape}


class EditedNet:
    """`usual` and `older` have, by table, the usual values of today's columns and of earlier ones."""

    def __init__(self, saved: Any, usual: Mapping[str, Row], older: Mapping[str, Row]) -> None:
        self._saved, self.entries = saved, unwrapped(saved)
        self._usual, self._older, self._tables = usual, older, dict[str, EditedTable]()

    def __getitem__(self, name: str) -> EditedTable:
        if name not in self._tables:
            defaults = self._usual.get(name, {}), self._older.get(name, {})
            self._tables[name] = EditedTable(self.entries.get(name), *defaults)
        return self._tables[name]

    def add_type(self, kind: str, name: str, figures: Row) -> None:
        """A type that the user has under that name stays as it is."""
        saved = self.entries.get("std_types") or {}
        types = unwrapped(saved)
        if name:
            types.setdefault(kind, {}).setdefault(name, {k: _plain(v) for k, v in figures.items()})
            self.entries["std_types"] = rewrapped(saved, types)

    def _forget_results(self) -> None:
        """They are of the network as it was."""
        for name in [name for name in self.entries if name.startswith("res_")]:
            if self[name].rows:
                self[name].rows, self[name].is_edited = {}, True
        self.entries |= {
            key: False for key in ("converged", "OPF_converged") if key in self.entries
        }

    def saved(self) -> Any:
        if any(own.is_edited for own in self._tables.values()):
            self._forget_results()
        edited = {name: own.saved() for name, own in self._tables.items() if own.is_edited}
        return rewrapped(self._saved, self.entries | edited)
