"""A layer as read, which knows how to name its own rows and fields in a complaint."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import geopandas as gpd
import numpy as np
import pandas as pd

from geonet.adapters.values import (
    BadValueError,
    UnclearMarkError,
    is_failed_formula,
    is_unknown,
    simplified,
    to_flags,
    to_labels,
    to_numbers,
)
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.errors import InputError, suggestion
from geonet.settings.checks import LARGEST_NUMBER

log = logging.getLogger("geonet")


class Request(NamedTuple):
    """What a layer is wanted for, and what the user has said about how to read it."""

    option: str  # Such as `--customers`.
    dimensions: tuple[int, ...] = (0, 1, 2)  # Points, lines, polygons.
    crs: object = None
    encoding: str | None = None
    decimal: str | None = None
    tags: tuple[str, ...] = ()  # OSM tags to keep, beyond the usual ones.
    xy_fields: tuple[str, str] | None = None


@dataclass
class Layer:
    frame: gpd.GeoDataFrame
    name: str
    path: Path | None = None
    rows: Ints | None = None  # Row numbers as the user sees them, where they do not run from 1.
    ordinals: Ints | None = None  # Each row's place in the whole, where this is a part.
    decimal: str | None = None
    decimal_stated: bool = False  # By the user. Else it is only what the file suggests.
    wary: bool = False  # Whether its kind of file makes it rash to take 1.500 for a fraction.
    typed: bool = True  # False for a table, all of whose values are text.
    credit: str | None = None
    node_ids: Ints | None = None  # One per coordinate, where the source says which vertices join.
    notes: list[tuple[str, str, object]] = field(default_factory=list)  # Kind, message, point.
    surroundings: Callable[[], dict[str, Geometries]] = dict  # Reads OSM's buildings and barriers.

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def fields(self) -> list[str]:
        return [name for name in self.frame.columns if name != self.frame.active_geometry_name]

    def only(self, kept: Mask) -> "Layer":
        rows = np.flatnonzero(kept) + 1 if self.rows is None else self.rows[kept]
        part = replace(self, frame=self.frame[kept].reset_index(drop=True), rows=rows)
        part.ordinals = np.flatnonzero(kept) + 1
        if self.node_ids is not None:
            part.node_ids = self.node_ids[np.repeat(kept, self.frame.count_coordinates())]
        return part

    def row(self, position: int | np.integer) -> int:
        return int(position + 1 if self.rows is None else self.rows[position])

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a field, whatever its case or spacing."""
        for name in names:
            if name in self.fields:
                return name
            alike = [field for field in self.fields if simplified(field) == simplified(name)]
            if len(alike) == 1:
                return alike[0]
        return None

    def labels(self, *names: str) -> pd.Series:
        """The first of these fields that the layer has, as text. All '' if it has none."""
        found = self.find(*names)
        return to_labels(self.frame[found]) if found else pd.Series("", range(len(self)), object)

    def column(self, name: str, option: str) -> pd.Series:
        found = self.find(name)
        if found is None:
            hint = suggestion(name, self.fields, "fields")
            raise InputError(f"{option}: {self.name} has no field '{name}'. {hint}")
        return self.frame[found]

    def refuse(self, position: int, name: str, complaint: str) -> NoReturn:
        raise InputError(f"{self.name}, row {self.row(position)}, field '{name}': {complaint}.")

    def unknowns(self, number_or_field: float | str, option: str) -> pd.Series:
        """The text of each cell, such as `n/a` or `#DIV/0!`, that stands for a missing number."""
        if isinstance(number_or_field, str):
            column = self.column(number_or_field, option)
            if not pd.api.types.is_numeric_dtype(column):
                texts = to_labels(column).reset_index(drop=True)
                return texts[texts.isin([text for text in texts.unique() if is_unknown(text)])]
        return pd.Series([], dtype=object)

    def numbers(self, number_or_field: float | str, option: str, signed: bool = False) -> Floats:
        """A value for each row, NaN where it is blank. For a caller that has a default for those."""
        unknown, name = self.unknowns(number_or_field, option), str(number_or_field)
        for position, text in unknown.drop_duplicates().items():
            if is_failed_formula(text):
                self.refuse(position, name, f"'{text}' is a formula that failed. Mend or empty it")
        if len(unknown):
            log.warning(
                f"{self.name}, field '{name}', has '{unknown.iloc[0]}' in {len(unknown):,} row(s) "
                f"from row {self.row(unknown.index[0])}. {option} takes them to be blank."
            )
        return self.known_numbers(number_or_field, option, signed)

    def known_numbers(
        self, number_or_field: float | str, option: str, signed: bool = False
    ) -> Floats:
        """NaN for blanks and `unknowns` alike. For a caller that leaves such rows out."""
        if not isinstance(number_or_field, str):
            return np.full(len(self), float(number_or_field))
        try:
            values = self._parsed(number_or_field, option)
        except BadValueError as error:
            self.refuse(error.position, number_or_field, str(error))
        wrong = (np.abs(values) > LARGEST_NUMBER) | ((values < 0) & (not signed))
        if wrong.any():
            value = values[wrong.argmax()]
            fault = "negative" if value < 0 else "too large"
            complaint = f"{value:g} is {fault}, which {option} cannot be. Correct it"
            self.refuse(int(wrong.argmax()), number_or_field, complaint)
        return values

    def _parsed(self, name: str, option: str) -> Floats:
        column = self.column(name, option)
        try:
            return to_numbers(column, self.decimal, self.decimal_stated)
        except UnclearMarkError as error:
            if self.wary or not error.plain_point:
                raise
            log.warning(
                f"{self.name}, field '{name}', is read with a decimal point, though {error}."
            )
            return to_numbers(column, ".")

    def flags(self, name: str, option: str) -> Mask:
        try:
            return to_flags(self.column(name, option))
        except BadValueError as error:
            self.refuse(error.position, name, str(error))
