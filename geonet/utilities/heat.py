"""District heating: what a pair of pipes carries, what it loses in heat and in head, and what that
costs.
"""

from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Mask
from geonet.settings import utilities
from geonet.settings.tables import Size
from geonet.solvers.core.graph import path_sums, subtree_maxima, subtree_sums
from geonet.utilities.case import Case
from geonet.utilities.utility import Figures, Finances, Levels, Utility

GRAVITY, SPECIFIC_HEAT, HOURS = 9.81, 4.19, 8_760  # The heat is in kJ for a kg and a kelvin.
_CELSIUS = (0, 20, 40, 60, 80, 100, 120, 140, 180)
_DENSITY = (999.8, 998.2, 992.2, 983.2, 971.8, 958.4, 943.1, 926.1, 887.0)
_VISCOSITY = (1.79, 1.002, 0.653, 0.466, 0.354, 0.282, 0.232, 0.197, 0.150)  # mPa s.
POOR_DENSITY = 0.75  # MWh a year for a metre of trench.
PART_LOAD = 0.4  # The mean friction of the year's water, as a share of the design gradient.


class Heat(Utility):
    table: utilities.HeatTable
    name, needs, columns = "heat", "bore_mm", ("pump_head_m",)

    @property
    def limit(self) -> str:
        most = self.limits.max_pump_head
        return "" if most is None else f"--max-pump-head {most:g}"

    @property
    def mean_temperature(self) -> float:
        return (self.table.supply_temperature + self.table.return_temperature) / 2

    @property
    def density(self) -> float:
        return float(np.interp(self.mean_temperature, _CELSIUS, _DENSITY))

    @property
    def viscosity(self) -> float:
        return float(np.exp(np.interp(self.mean_temperature, _CELSIUS, np.log(_VISCOSITY)))) / 1000

    @property
    def kg_per_kj(self) -> float:
        return 1 / SPECIFIC_HEAT / (self.table.supply_temperature - self.table.return_temperature)

    def speed(self, kw: Any, bore_mm: Any) -> Any:
        return kw * self.kg_per_kj / self.density / (np.pi * (bore_mm / 2000) ** 2)

    def gradient(self, kw: Any, bore_mm: Any) -> Any:
        """Pa a metre in one pipe, by Darcy and Weisbach with the friction of Swamee and Jain."""
        speed, bore = self.speed(kw, bore_mm), bore_mm / 1000
        reynolds = np.maximum(self.density * speed * bore / self.viscosity, 2_000)
        friction = (
            0.25 / np.log10(self.table.roughness_mm / bore_mm / 3.7 + 5.74 / reynolds**0.9) ** 2
        )
        return friction / bore * self.density * speed**2 / 2

    def head_of(self, pascals: Any) -> Any:
        """Out and back, with the fittings."""
        return 2 * (1 + self.table.fittings) * pascals / self.density / GRAVITY

    def completed(self, size: Size) -> Size:
        assert size.bore_mm
        capacity, conductance = size.capacity, size.loss_w_per_m_k
        if np.isnan(capacity):
            loads = np.geomspace(1e-3, 1e8, 4_000)
            gradients = np.log(self.gradient(loads, size.bore_mm))
            capacity = float(f"{np.interp(np.log(self.table.gradient), gradients, loads):.3g}")
        if conductance is None:  # THERMOS's fit for a pair of insulated pipes.
            conductance = max(0.16807 * float(np.log(size.bore_mm / 1000)) + 0.85684, 0.1)
        return size._replace(capacity=capacity, loss_w_per_m_k=conductance)

    def loss(self, size: Size) -> tuple[float, float]:
        """On logarithmic scales friction bends upwards, so this chord is a little above it."""
        low, high = self.gradient(size.capacity * np.array([1 / 20, 1]), size.bore_mm)
        exponent = float(np.log(high / low) / np.log(20))
        return float(self.head_of(high)) / size.capacity**exponent, exponent

    def levels(self, ground: Floats, is_customer: Mask) -> Levels:
        room, zero = (self.limits.max_pump_head or 0) - self.table.substation_head, 0 * ground
        return Levels(zero + 0.98 * room, zero, zero + np.inf, 0.1 * abs(room))

    def why_not(self, need: float, given: float, crest: bool) -> str:
        if given <= 0:
            return (
                f"Its own substation takes {self.table.substation_head:g} m, beyond {self.limit}."
            )
        return super().why_not(need, given, crest)

    def watts_lost(self, conductance: Any) -> Any:
        return conductance * max(self.mean_temperature - self.table.ground_temperature, 0)

    def yearly_cost(self, size: Size, energy_cost: float) -> float:
        lost = self.watts_lost(size.loss_w_per_m_k) * HOURS / 1000
        return lost * energy_cost + self.table.upkeep * size.cost

    def _pump_kwh(self, heat_kwh: Any, head: Any) -> Any:
        return heat_kwh * self.kg_per_kj * GRAVITY * head / 1000 / self.table.pump_efficiency

    def yearly_pumping(self) -> float:
        """An estimate, at a usual part load."""
        head = self.head_of(PART_LOAD * self.table.gradient)
        return self._pump_kwh(self.table.full_load_hours, head) * self.table.electricity_cost

    def heads(self, case: Case) -> Floats:
        """What the pump must give for a customer at each node."""
        gradient = self.gradient(case.load / case.runs, case.of_size("bore_mm", 1.0))
        return (
            path_sums(case.tree.paths, self.head_of(gradient) * case.length)
            + self.table.substation_head
        )

    def figures(self, case: Case, finances: Finances) -> Figures:
        tree, found, energy = case.tree, Figures(), case.customers["energy_sold"].to_numpy(float)
        head, bore = self.heads(case), case.of_size("bore_mm", 1.0)
        lost = self.watts_lost(case.of_size("loss_w_per_m_k")) * case.runs * case.length / 1000
        sold, trench, losses = (
            subtree_sums(tree.paths, own) for own in (case.of_customers(energy), case.length, lost)
        )
        found.columns["customers"] = {"pump_head_m": case.by_customer(head)}
        found.columns["links"] = {
            "velocity": tree.by_link(self.speed(case.load / case.runs, bore)),
            "heat_loss_kw": tree.by_link(lost),
            "heat_density": tree.by_link(sold / 1000 / np.maximum(trench, 1e-9)),
        }
        pump, roots = subtree_maxima(tree.paths, head), tree.roots
        if case.sites is not None:
            found.columns["sites"] = {
                "pump_head_m": case.by_site(pump),
                "heat_loss_kw": case.by_site(losses),
            }
        made = sold[roots] + HOURS * losses[roots]
        found.summary = {
            "pump_head_m": float(pump[roots].max(initial=0)),
            "heat_sold_kwh": float(energy.sum()),
            "heat_loss_kw": float(lost.sum()),
            "heat_loss_kwh": float(lost.sum()) * HOURS,
            "pumping_kwh": float(self._pump_kwh(made, pump[roots]).sum()),
            "heat_density": float(energy.sum() / 1000 / case.length.sum())
            if case.length.any()
            else None,
        }
        self._money(case, finances, made, found.summary)
        self._warn(found)
        return found

    def _money(self, case: Case, finances: Finances, made: Floats, figures: dict[str, Any]) -> None:
        """`made` is each root's yearly heat."""
        table, sold = self.table, figures["heat_sold_kwh"]
        plants = pd.DataFrame() if case.sites is None else case.sites.set_index("node_id")
        plants = plants.reindex(index=case.tree.roots, columns=["energy_cost", "emissions"]).astype(
            float
        )
        emissions = plants["emissions"].fillna(finances.emissions).to_numpy()
        fuel = plants["energy_cost"].fillna(finances.energy_cost).to_numpy()
        upkeep = table.upkeep * (case.of_size("cost") * case.runs) @ case.length
        yearly = made @ fuel + upkeep + figures["pumping_kwh"] * table.electricity_cost
        figures["emissions_t"] = float(made @ emissions) / 1000
        figures["emissions_saved_t"] = sold * table.own_emissions / 1000 - figures["emissions_t"]
        whole = finances.capital / finances.annuity + yearly
        figures["levelised_cost"] = float(whole / sold) if sold else None

    def _warn(self, found: Figures) -> None:
        figures, usual = found.summary, self.limits.max_pump_head or self.table.usual_pump_head
        if figures["pump_head_m"] > usual:
            found.warnings.append(
                f"The pump must give {figures['pump_head_m']:,.0f} m of head, which is more than "
                f"{usual:g} m. Give --max-pump-head."
            )
        if figures["heat_density"] is not None and figures["heat_density"] < POOR_DENSITY:
            share = figures["heat_loss_kwh"] / (
                figures["heat_loss_kwh"] + figures["heat_sold_kwh"] or 1
            )
            found.warnings.append(
                f"The network sells {figures['heat_density']:.2f} MWh a year for a metre of "
                f"trench, which is poor, and loses {share:.0%} of its heat. See whether it pays at "
                "your --price, and which customers do."
            )
