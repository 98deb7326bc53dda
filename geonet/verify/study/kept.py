"""The model that a study keeps, and the limits that it was held to."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.plan.plan import Plan
from geonet.plan.work import kept_model
from geonet.verify.study.hydraulics import EpanetAgain
from geonet.verify.study.load_flow import BusImpedanceFlow
from geonet.verify.study.trials import Unphysical, Values, reached

# Each limit's column at one moment, that of its worst over a period, and how far rounding may go.
_COLUMNS = {
    "min_voltage": ("voltage_pu", "voltage_pu", 2e-5),
    "max_voltage": ("voltage_pu", "max_voltage_pu", 2e-5),
    "max_voltage_drop": ("voltage_drop", "voltage_drop", 2e-5),
    "max_loading": ("link loading", "link loading", 1e-3),
    "min_pressure": ("pressure_m", "pressure_m", 0.05),
    "max_pressure": ("pressure_m", "max_pressure_m", 0.05),
    "max_velocity": ("link velocity", "link velocity", 0.01),
    "max_pump_head": ("pump_head_m", "pump_head_m", 0.05),
}


class KeptLimit(NamedTuple):
    name: str
    bound: float
    applies: np.ndarray
    now: str
    worst: str
    leeway: float

    def room(self, values: np.ndarray) -> np.ndarray:
        """Negative where it is broken, and NaN where there is no figure."""
        return (values - self.bound) * (1 if self.name.startswith("min") else -1)


class KeptStudy:
    def __init__(self, plan: Plan, is_before: bool = False) -> None:
        self.plan, self._is_before = plan, is_before

    @cached_property
    def before(self) -> "KeptStudy":
        """The network before the plan's work."""
        return KeptStudy(self.plan, is_before=True)

    @property
    def cases(self) -> list[dict[str, Any]]:
        return list(self.plan.summary["study"]["cases"])

    @cached_property
    def whole(self) -> NetworkModel:
        """As it is calculated."""
        return kept_model(self.plan.layers, before=self._is_before)

    @cached_property
    def model(self) -> NetworkModel:
        """As the layers have it, where a link and what is laid beside it share a row."""
        links = self.whole.links
        capacity = self.folded({"link load": links["capacity"].to_numpy()})["link load"]
        return replace(self.whole, links=links[links["beside"] < 0].assign(capacity=capacity))

    def folded(self, values: Values) -> Values:
        """Such a row has the load of both, and the worse of their other figures."""
        beside, found = self.whole.links["beside"].to_numpy(), dict(values)
        at = beside[beside >= 0]
        for key in (key for key in values if key.startswith("link ")):
            found[key], together = (
                values[key][beside < 0],
                np.add if key == "link load" else np.fmax,
            )
            found[key][at] = together(found[key][at], values[key][beside >= 0])
        return found

    @cached_property
    def fed(self) -> np.ndarray:
        return reached(self.model, ~self.model.links["open"].to_numpy())

    @cached_property
    def drawing(self) -> np.ndarray:
        nodes, loads = np.arange(len(self.model.nodes)), self.model.loads
        own = np.isin(nodes, loads["node"][loads["role"] == "load"])
        return own if own.any() else ~np.isin(nodes, self.model.sources["node"])

    @cached_property
    def limits(self) -> list[KeptLimit]:
        model, found = self.model, []
        for name, bound in self.plan.summary["limits"].items():
            if name != "fire_flow":
                column = _COLUMNS[name][0]
                applies = (
                    self.drawing
                    if column.endswith("_m")
                    else ~model.nodes["model_id"].str.startswith("star ").to_numpy(bool)
                )
                applies = np.ones(1, np.bool_) if column.startswith("link") else applies
                found.append(KeptLimit(name, bound, applies, *_COLUMNS[name]))
        return found

    @cached_property
    def extremes(self) -> list[Values]:
        """By case."""
        runs = list(self.calculations(drops=True))
        found = [self.folded(own.extremes()) for own in runs]
        self.hours = runs[0].hours
        return found

    def calculations(self, drops: bool = False, evenly: bool = False) -> Iterator[Unphysical]:
        """By case. `evenly`, each island's loads share its diversity."""
        model, loads = self.whole, self.whole.loads
        if evenly and (loads["role"] == "diversity").any():
            island = model.pieces(~model.links["open"].to_numpy())[loads["node"]]
            drawn, whole = (
                loads["active"].where(loads["role"].isin(roles), 0).groupby(island).transform("sum")
                for roles in (["load"], ["load", "diversity"])
            )
            share = (
                (whole / drawn)
                .fillna(1)
                .where(loads["role"] == "load", 1.0 * (loads["role"] != "diversity"))
            )
            model = replace(
                model,
                loads=loads.assign(
                    active=loads["active"] * share, reactive=loads["reactive"] * share
                ),
            )
        kinds = {"power": BusImpedanceFlow, "water": EpanetAgain, "heat": EpanetAgain}
        for case in self.cases:
            yield kinds.get(model.utility or "", Unphysical)(
                model, case, drops or "max_voltage_drop" in self.plan.summary["limits"]
            )
