"""The attributes of a layer of plant, each in geonet's unit. A unit that is in doubt is asked for."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.layer import Layer
from geonet.adapters.values import simplified
from geonet.arrays import Floats, Mask
from geonet.errors import InputError, suggestion
from geonet.network.ground import Ground
from geonet.settings.plant_fields import ATTRIBUTES, FieldEntry

SHAPEFILE_NAME = 10  # The letters that it keeps of a field's name.
_SIGNED = ("elevation", "total_head", "kw", "kvar", "base_demand")
_IN_SI = {"base_demand": "m3/s", "pump_power": "w", "setting": "m", "pump_flow": "m3/s"}
_SHUT = {"closed": True, "shut": True, "open": False, "opened": False, "active": False, "cv": False}


class MatchedField(NamedTuple):
    field: str | float
    unit: str | None


def check_named(entries: Mapping[str, FieldEntry], layers: list[Layer]) -> None:
    for key, (field, _) in entries.items():
        if isinstance(field, str) and not any(layer.find(field) for layer in layers):
            hint = suggestion(
                field, sorted({own for layer in layers for own in layer.fields}), "fields"
            )
            raise InputError(f"[plant] {key}: no layer has the field '{field}'. {hint}")


class Attributes:
    """`in_si` says that the plant's diameters are in metres, as in what WNTR writes."""

    def __init__(
        self, layer: Layer, entries: Mapping[str, FieldEntry], in_si: bool = False
    ) -> None:
        self.layer, self._entries, self.in_si = layer, entries, in_si

    def find(self, key: str) -> MatchedField | None:
        layer, (field, unit) = self.layer, self._entries.get(key, FieldEntry())
        spellings = ATTRIBUTES[key].spellings()
        if isinstance(field, str) and (own := layer.find(field)):
            said = {simplified(name): implied for name, implied in spellings}
            return MatchedField(own, unit or said.get(simplified(own)))
        for name, implied in spellings:
            if own := layer.find(name):
                return MatchedField(own, unit or implied)
        for name in ATTRIBUTES[key].names.split():
            name, _, implied = name.partition(":")
            if own := layer.find(name[:SHAPEFILE_NAME]):
                return MatchedField(own, unit or implied or None)
        return MatchedField(field, unit) if isinstance(field, float) else None

    def has(self, *keys: str) -> bool:
        """Whether any is a field of the layer."""
        return any(isinstance(found.field, str) for found in map(self.find, keys) if found)

    def labels(self, key: str) -> np.ndarray:
        found = self.find(key)
        texts: pd.Series = self.layer.labels(*[str(found.field)] if found else [])
        return texts.str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True).to_numpy(object, copy=True)

    def flags(self, key: str, blank: bool = False) -> Mask:
        if not self.has(key) or not (found := self.find(key)):
            return np.full(len(self.layer), blank)
        return np.where(
            self.labels(key) == "", blank, self.layer.flags(str(found.field), f"[plant] {key}")
        )

    def _as_written(self, key: str, found: MatchedField) -> Floats:
        values = self.layer.numbers(found.field, f"[plant] {key}", key in _SIGNED)
        usual = self._entries.get(key, FieldEntry()).field
        return np.where(np.isnan(values), usual, values) if isinstance(usual, float) else values

    def unit(self, key: str) -> str | None:
        """None where there are no figures."""
        if not (found := self.find(key)):
            return None
        values = abs(self._as_written(key, found))
        if not (values > 0).any():
            return found.unit or (
                None if np.isnan(values).all() else next(iter(ATTRIBUTES[key].units))
            )
        if unit := found.unit or self._evident_unit(key, values[values > 0]):
            return unit
        raise InputError(
            f"{self.layer.name}: the unit of '{found.field}' is in doubt, with values from "
            f"{np.nanmin(values):g} to {np.nanmax(values):g}. Under [plant] in a config, give "
            f'{key}_unit = "…", as one of: {", ".join(ATTRIBUTES[key].units)}.'
        )

    def numbers(self, key: str) -> Floats:
        """NaN where it is blank."""
        found, unit = self.find(key), self.unit(key)
        if not found or not unit:
            return np.full(len(self.layer), np.nan)
        return self._as_written(key, found) * ATTRIBUTES[key].units[unit]

    def positive(self, key: str) -> Floats:
        """Records have 0 for what is not known."""
        return np.where((values := self.numbers(key)) > 0, values, np.nan)

    def _evident_unit(self, key: str, values: Floats) -> str | None:
        """Where only one unit gives figures that such plant could have."""
        middle, most = float(np.median(values)), float(values.max())
        if key == "diameter":
            return "mm" if middle >= 50 else "m" if middle < 0.45 and most <= 3 else None
        if key == "roughness":
            return (
                "c"
                if values.min() >= 40 and most <= 200
                else "mm"
                if middle >= 0.03 and most <= 10
                else None
            )
        if key == "volts":
            return "v" if middle >= 200 else "kv" if middle < 70 else None
        if key == "max_i_ka":
            return "ka" if most < 5 else "a"
        if key == "length":
            return self._unit_of_length
        if key in ("elevation", "head", "total_head"):
            crs = self.layer.frame.crs
            in_feet = crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1
            return "m" if self.in_si or not in_feet else None
        return _IN_SI.get(key) if self.in_si and (key != "base_demand" or middle < 0.01) else None

    @cached_property
    def _unit_of_length(self) -> str | None:
        """That in which the lines are about as long as they are drawn."""
        found, ground = self.find("length"), Ground.under(self.layer)
        assert found
        drawn, stated = (
            ground.lengths(ground.shapes_of(self.layer)),
            self._as_written("length", found),
        )
        both = (drawn > 0) & (stated > 0)
        ratio = np.median(drawn[both] / stated[both]) if both.any() else 0
        fitting = [
            unit
            for unit, metres in ATTRIBUTES["length"].units.items()
            if 0.8 < ratio / metres < 1.1
        ]
        return fitting[0] if fitting else None

    def out_of_service(self) -> Mask:
        return ~self.flags("in_service", blank=True)

    def carrying_nothing(self) -> Mask:
        """A valve that is closed carries nothing, and so does a switch that is open."""
        found = self.find("status")
        if not found or not self.has("status"):
            return self.flags("open_switch") | self.out_of_service()
        words = np.array([word.casefold() or "cv" for word in self.labels("status")], object)
        if (odd := ~np.isin(words, list(_SHUT))).any():
            complaint = f"'{words[odd.argmax()]}' is neither open nor closed. Use one of those"
            self.layer.refuse(int(odd.argmax()), str(found.field), complaint)
        is_switch = (
            self.has("r_ohm_per_km", "max_i_ka", "kva") or "switch" in str(found.field).casefold()
        )
        stopped = (
            np.isin(words, ("open", "opened"))
            if is_switch
            else np.array([_SHUT[own] for own in words])
        )
        return stopped | self.flags("open_switch") | self.out_of_service()
