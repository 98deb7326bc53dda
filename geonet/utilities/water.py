"""Water: head lost by Hazen and Williams's formula, over ground that rises and falls."""

from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Mask
from geonet.settings import utilities
from geonet.settings.options import flag
from geonet.settings.tables import Size
from geonet.solvers.core.graph import path_sums
from geonet.utilities.case import Case
from geonet.utilities.utility import Figures, Finances, Levels, Utility

EXPONENT = 1.852
IN_HAND = 0.005  # Metres, for the rounding of other programs.


def resistance(bore_mm: Any, hazen_williams: Any) -> Any:
    """The head that a metre loses at a litre a second, with the constants of EPANET."""
    return 10.667 / (1000 * hazen_williams) ** EXPONENT / (bore_mm / 1000) ** 4.871


class Water(Utility):
    table: utilities.WaterTable
    name, needs, columns = "water", "bore_mm", ("pressure_m", "fire_pressure_m")

    @property
    def limit(self) -> str:
        own = {
            name: getattr(self.limits, name)
            for name in ("min_pressure", "max_pressure", "fire_flow")
        }
        return " and ".join(
            f"{flag(name)} {value:g}" for name, value in own.items() if value is not None
        )

    @property
    def head(self) -> float:
        """Where supply has none of its own."""
        given = self.limits.head
        return self.table.usual_head if given is None or isinstance(given, str) else given

    @property
    def least(self) -> float:
        return (
            self.table.usual_min_pressure
            if self.limits.min_pressure is None
            else self.limits.min_pressure
        )

    @property
    def most(self) -> float:
        return (
            self.table.usual_max_pressure
            if self.limits.max_pressure is None
            else self.limits.max_pressure
        )

    def completed(self, size: Size) -> Size:
        return size._replace(hazen_williams=size.hazen_williams or self.table.hazen_williams)

    def loss(self, size: Size) -> tuple[float, float]:
        return resistance(size.bore_mm, size.hazen_williams), EXPONENT

    def levels(self, ground: Floats, is_customer: Mask) -> Levels:
        """No main is under a vacuum. With only a greatest pressure, that holds for customers too."""
        limits = self.limits
        least = self.least if limits.min_pressure is not None or limits.fire_flow else 0.0
        most = np.inf if limits.max_pressure is None else limits.max_pressure
        ceiling = np.where(is_customer, ground + most - IN_HAND + 1e-9, np.inf)
        need = ground + np.where(is_customer, least, -2 * IN_HAND)
        return Levels(ground + self.head - IN_HAND, need, ceiling, IN_HAND)

    def why_not(self, need: float, given: float, crest: bool) -> str:
        if crest:
            return (
                "Every way to it is over ground above the head of supply, so it cannot have "
                f"{self.limit}."
            )
        if need >= given:
            return (
                f"It lies too high for {self.limit}: it needs {need - given:,.1f} m more head at "
                "supply."
            )
        return super().why_not(need, given, crest)

    def static(self, case: Case) -> Floats:
        """The level of each node's source."""
        return case.of_nodes("head_m")[case.tree.paths.source()]

    def pressures(self, case: Case, fire_flow: float = 0.0) -> Floats:
        """With a fire, each node's own worst case is a fire on the main at its tap."""
        each = resistance(case.of_size("bore_mm", 1.0), case.of_size("hazen_williams", 1.0))
        lost = case.length * each * ((case.load + fire_flow * case.is_main) / case.runs) ** EXPONENT
        return self.static(case) - path_sums(case.tree.paths, lost) - case.of_nodes("ground_m")

    def figures(self, case: Case, finances: Finances) -> Figures:
        tree, at, found, nodes = case.tree, case.at, Figures(), case.layers["nodes"]
        pressure = worst = self.pressures(case)
        static = self.static(case) - case.of_nodes("ground_m")
        speed = case.load / case.runs / 1000 / (np.pi * (case.of_size("bore_mm", 1.0) / 2000) ** 2)
        own = nodes["node_id"][nodes["node_id"].isin(tree.paths.order)]
        found.columns = {
            "customers": {"pressure_m": case.by_customer(pressure)},
            "links": {"pressure_m": tree.by_link(pressure), "velocity": tree.by_link(speed)},
            "nodes": {"pressure_m": pd.Series(pressure[own.to_numpy(int)], own.index)},
        }
        found.summary["least_pressure_m"] = float(pressure[at].min()) if len(at) else None
        found.summary["greatest_pressure_m"] = float(static[at].max()) if len(at) else None
        if self.limits.fire_flow:
            worst = self.pressures(case, self.limits.fire_flow)
            found.columns["customers"]["fire_pressure_m"] = case.by_customer(worst)
            found.summary["least_fire_pressure_m"] = float(worst[at].min()) if len(at) else None
        if low := int((worst[at] < self.least).sum()):
            found.warnings.append(
                f"{low:,} customer(s) have less than {self.least:g} m of pressure, and the worst "
                f"{worst[at].min():,.1f} m. Give --min-pressure, with more --head or --sites for tanks."
            )
        if high := int((static[at] > self.most + 1e-6).sum()):
            found.warnings.append(
                f"{high:,} customer(s) have more than {self.most:g} m of pressure at night, and "
                f"the worst {static[at].max():,.0f} m. They need reducing valves, or "
                "--max-pressure with --sites."
            )
        if dry := int((pressure[tree.fed] < -3 * IN_HAND)[case.is_main[tree.fed]].sum()):
            found.warnings.append(
                f"At {dry:,} node(s), a main lies above the head that is left, so nothing would "
                "get past. --min-pressure finds ways round."
            )
        return found
