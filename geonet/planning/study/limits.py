"""The limits that a network must keep, and how much room each still has."""

from typing import Any, NamedTuple

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Mask
from geonet.errors import InputError
from geonet.settings.config import Settings
from geonet.settings.options import flag
from geonet.simulation.simulator import ON_LINKS, Area, Readings
from geonet.solvers.core.graph import mask_of

ROUNDING = 1e-7  # Of a limit's own scale.
AMPLE = 1e9  # The margin of what is dead, or has no rating.
NO_WORSE = 1e-3
# What each limit is on, and its word in a sentence.
QUANTITIES = {
    "min_voltage": ("voltage_pu", "low voltage"),
    "max_voltage": ("voltage_pu", "high voltage"),
    "max_voltage_drop": ("voltage_drop", "voltage drop"),
    "max_loading": ("loading", "loading"),
    "min_pressure": ("pressure_m", "low pressure"),
    "max_pressure": ("pressure_m", "high pressure"),
    "max_velocity": ("velocity", "velocity"),
    "max_pump_head": ("pump_head_m", "pump head"),
}
_SCALES = {"voltage_pu": 0.1, "voltage_drop": 0.1, "pressure_m": 20.0, "pump_head_m": 20.0}


class OperatingLimit(NamedTuple):
    name: str  # That of its option.
    bound: float
    applies: Mask  # By node, or by link.

    @property
    def quantity(self) -> str:
        return QUANTITIES[self.name][0]

    @property
    def on_links(self) -> bool:
        return self.quantity in ON_LINKS

    @property
    def is_least(self) -> bool:
        return self.name.startswith("min_")

    def margins(self, values: Floats) -> Floats:
        """Negative where it is broken, and on a like scale for all limits."""
        room = (values - self.bound) * (
            (1 if self.is_least else -1) / _SCALES.get(self.quantity, 1.0)
        )
        room[np.isnan(room)] = AMPLE
        return room + ROUNDING

    def at(self, asset: str) -> str:
        return f"{asset}: {QUANTITIES[self.name][1]}"


def limits_of(model: NetworkModel, table: Any, settings: Settings) -> list[OperatingLimit]:
    """Pressure and pump head count where something is drawn or, if nothing is, at every junction."""
    options, n, links = settings.physics, len(model.nodes), model.links
    _check(settings)
    loads, is_source = model.loads, mask_of(n, model.sources["node"])
    drawing = mask_of(n, loads["node"][loads["role"] == "load"])
    drawing = drawing if drawing.any() else ~is_source
    bounds: dict[str, tuple[float | None, Mask]] = {}
    if model.utility == "power":
        for name in ("min_voltage", "max_voltage", "max_voltage_drop"):
            bounds[name] = (
                getattr(options, name),
                ~model.nodes["model_id"].str.startswith("star ").to_numpy(bool),
            )
    elif model.utility == "water":
        least = table.usual_min_pressure if options.min_pressure is None else options.min_pressure
        bounds = {"min_pressure": (least, drawing), "max_pressure": (options.max_pressure, drawing)}
    elif model.utility == "heat":
        own = model.figures.get("lift_m", np.nan) + model.figures["substation_m"]
        usual = own if own > 0 else table.usual_pump_head
        bounds["max_pump_head"] = (
            usual if options.max_pump_head is None else options.max_pump_head,
            drawing,
        )
    if bounds:
        bounds["max_velocity"] = options.max_velocity, (links["bore_mm"] > 0).to_numpy()
        rated = (links["capacity"] > 0).to_numpy()
        bounds["max_loading"] = options.max_loading if rated.any() else None, rated
    return [
        OperatingLimit(name, float(bound), applies)
        for name, (bound, applies) in bounds.items()
        if bound is not None
    ]


def _check(settings: Settings) -> None:
    options = settings.physics
    for name in ("min_voltage", "max_voltage", "max_loading"):
        if (value := getattr(options, name)) > 5:
            raise InputError(
                f"{flag(name)} is {value:g}, but is a share of the rating. For 90 %, write 0.9."
            )
    for least, most in (("min_voltage", "max_voltage"), ("min_pressure", "max_pressure")):
        if (getattr(options, least) or 0) >= (getattr(options, most) or np.inf):
            raise InputError(f"{flag(least)} must be less than {flag(most)}. Change one.")


class Watch:
    """An area's limits side by side, a column for each node or link that one applies to.

    One that is broken as things stand is ignored or, with `no_worse`, must get no worse.
    """

    def __init__(self, area: Area, limits: list[OperatingLimit], no_worse: bool = False) -> None:
        self._limits = limits
        self._places = [
            np.flatnonzero(own.applies[area.links if own.on_links else area.nodes])
            for own in limits
        ]
        self.limit = np.repeat(np.arange(len(limits)), [len(own) for own in self._places])
        self.place = np.concatenate([np.empty(0, int), *self._places])
        self.on_link = np.array([own.on_links for own in limits], np.bool_)[self.limit]
        self._shift = np.zeros(len(self.place))
        self.usual = area.usual()
        before = self.margins(self.usual)[0]
        # In a mesh of pipes every failure is felt a little, so a low pressure is never held to that.
        is_pressure = np.array([own.name == "min_pressure" for own in limits], np.bool_)[self.limit]
        self._shift = np.where(
            before < 0, np.where(no_worse & ~is_pressure, NO_WORSE - before, AMPLE), 0
        )
        self.before = before + self._shift

    def margins(self, readings: Readings) -> Floats:
        """A row for each trial, which is NaN if that has no solution."""
        columns = [
            own.margins(readings.values[own.quantity][:, at])
            for own, at in zip(self._limits, self._places, strict=True)
        ]
        found = np.hstack([np.empty((len(readings.solved), 0)), *columns]) + self._shift
        found[~readings.solved] = np.nan
        return found

    def in_words(self, column: int, area: Area, names: tuple[np.ndarray, np.ndarray]) -> str:
        """`names` are those of all the model's nodes, and of its links."""
        limit, at = self._limits[self.limit[column]], self.place[column]
        return limit.at(names[1][area.links[at]] if limit.on_links else names[0][area.nodes[at]])
