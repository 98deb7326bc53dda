"""Power: voltage and current on balanced three-phase cables, and the feeder to the transformers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from geonet.arrays import Floats, Mask
from geonet.settings import utilities
from geonet.settings.tables import Size
from geonet.solvers.core.graph import Paths, path_sums, subtree_maxima, subtree_sums
from geonet.solvers.model.tariff import rated_runs
from geonet.utilities.case import Case, NodeTree
from geonet.utilities.utility import Figures, Finances, Levels, Utility

SWEEPS, SETTLED = 200, 1e-12
# The share by which aluminium's resistance rises above 20 °C. Copper's is 0.00393.
PER_KELVIN = 0.00403
COLLAPSED = 0.5  # Below this voltage, no current can bring the power that is asked for.


class PowerFlow(NamedTuple):
    """By node. Voltages are per unit, and currents in kVA at the rated voltage."""

    voltage: np.ndarray
    current: np.ndarray  # Into it, or out of a root.
    diversity: np.ndarray  # In kVA.
    settled: Mask  # Else the figures are only a first estimate.


class Power(Utility):
    table: utilities.PowerTable
    name, needs, columns = "power", "r_ohm_per_km", ("voltage_drop",)

    @property
    def limit(self) -> str:
        most = self.limits.max_voltage_drop
        return "" if most is None else f"--max-voltage-drop {most:g}"

    @property
    def headroom(self) -> float:
        """The current that brings a load rises as the voltage falls."""
        return 1 / (1 - (self.limits.max_voltage_drop or 0))

    @property
    def phase(self) -> complex:
        return complex(self.table.power_factor, np.sqrt(1 - self.table.power_factor**2))

    @property
    def feeder_capacity(self) -> float:
        return np.sqrt(3) * self.table.feeder_volts * self.table.feeder_amps / 1000

    @property
    def grouping(self) -> float:
        return self.table.grouping

    def in_service(self, ohms_at_20: float) -> float:
        return ohms_at_20 * (1 + PER_KELVIN * (self.table.conductor_temperature - 20))

    def completed(self, size: Size) -> Size:
        if np.isnan(size.capacity) and size.max_i_ka:
            size = size._replace(capacity=float(np.sqrt(3) * self.table.volts * size.max_i_ka))
        return size._replace(r_ohm_per_km=self.in_service(size.r_ohm_per_km or 0.0))

    def feeder_sizes(self, sizes: Sequence[Size], rate: float | None) -> Sequence[Size]:
        capacity = self.feeder_capacity * (1 - 2 * self.table.usual_drop)
        return (Size(f"{self.table.feeder_volts / 1000:g} kV", float(capacity), rate or 0.0),)

    def loss(self, size: Size) -> tuple[float, float]:
        ohms = (size.r_ohm_per_km or 0) * self.phase.real + (
            size.x_ohm_per_km or 0
        ) * self.phase.imag
        return ohms / self.table.volts**2, 1.0

    def levels(self, ground: Floats, is_customer: Mask) -> Levels:
        """The plain sum of losses is low, by at most the voltage's own drop and a little for its
        turning.
        """
        most, zero = self.limits.max_voltage_drop or 0.0, np.zeros(len(ground))
        given = most * (1 - most) * (1 - most / 4)
        return Levels(zero + given, zero, zero + np.inf, most - given)

    def flow(self, case: Case) -> PowerFlow:
        ohms = case.of_size("r_ohm_per_km") + 1j * case.of_size("x_ohm_per_km")
        passing = np.divide(
            case.load, case.load + case.diversity, out=np.ones(case.n), where=case.load > 0
        )
        impedance = ohms * case.length / case.runs / self.table.volts**2
        return _swept(case.tree.paths, impedance, case.drawn * self.phase, passing)

    def _from_the_feeder(self, case: Case, low: PowerFlow) -> np.ndarray:
        """Each transformer draws what its area does, and its own losses."""
        current = low.current[case.tree.roots]
        return np.conj(current) + self.impedances(case) * abs(current) ** 2

    def feeder_flow(self, case: Case, feeder: NodeTree, low: PowerFlow) -> PowerFlow:
        table, power = self.table, np.zeros(case.n, complex)
        power[case.tree.roots] = self._from_the_feeder(case, low)
        ohms = complex(self.in_service(table.feeder_r_ohm_per_km), table.feeder_x_ohm_per_km)
        metres = feeder.by_node(feeder.links["length_m"] / feeder.links["feeder_runs"])
        return _swept(feeder.paths, ohms * metres / table.feeder_volts**2, power, np.ones(case.n))

    def ratings(self, case: Case) -> Floats:
        """Of the transformer at each root. One without a capacity is as large as its load."""
        assert case.sites is not None
        sites = case.sites.set_index("node_id").loc[case.tree.roots]
        return np.maximum(sites["capacity"].fillna(1.1 * sites["load"]).to_numpy(float), 1.0)

    def impedances(self, case: Case) -> np.ndarray:
        whole, real = self.table.transformer_impedance, self.table.transformer_resistance
        return complex(real, np.sqrt(whole**2 - real**2)) / self.ratings(case)

    def figures(self, case: Case, finances: Finances) -> Figures:
        flow, tree, found = self.flow(case), case.tree, Figures()
        drop, current = 1 - abs(flow.voltage), abs(flow.current)
        drop[~flow.settled] = np.minimum(1 - flow.voltage.real, 1)[~flow.settled]
        loading = current / np.maximum(
            case.of_size("capacity") * rated_runs(case.runs, self.grouping), 1e-300
        )
        found.columns["customers"] = {"voltage_drop": case.by_customer(drop)}
        found.columns["links"] = {
            "voltage_drop": tree.by_link(drop),
            "loading": tree.by_link(loading),
        }
        found.summary["worst_voltage_drop"] = worst = float(drop[case.at].max(initial=0))
        found.summary["worst_loading"] = float(loading[tree.fed].max(initial=0))
        usual = self.limits.max_voltage_drop or self.table.usual_drop
        if over := int((drop[case.at] > usual).sum()):
            collapsed = " The voltage collapses, so that is an estimate." * (not flow.settled.all())
            found.warnings.append(
                f"{over:,} customer(s) lose more than {100 * usual:g} % of their voltage, and the worst "
                f"{100 * worst:.1f} %.{collapsed} Give --max-voltage-drop, and --sites for transformers."
            )
        if (hot := loading[tree.fed] > 1 + 1e-9).any() and flow.settled.all():
            found.warnings.append(
                f"At the voltage that is left, {case.length[tree.fed][hot].sum():,.0f} m of cable "
                f"carries up to {found.summary['worst_loading']:.0%} of its rating. "
                "--max-voltage-drop allows "
                "for that."
            )
        if case.sites is not None:
            self._at_sites(case, flow, drop, found)
        return found

    def _at_sites(self, case: Case, flow: PowerFlow, drop: Floats, found: Figures) -> None:
        tree, loading = case.tree, np.zeros(case.n)
        current = abs(flow.current) + case.of_sites("served_load")
        loading[tree.roots] = current[tree.roots] / self.ratings(case)
        found.columns["sites"] = {
            "feeders": case.by_site(tree.onward(case.runs)).astype(int),
            "voltage_drop": case.by_site(subtree_maxima(tree.paths, drop)),
            "loading": case.by_site(loading),
        }
        if case.feeder:
            high = self.feeder_flow(case, case.feeder, flow)
            lost = np.minimum(1 - np.where(high.settled, abs(high.voltage), high.voltage.real), 1)
            found.columns["sites"]["feeder_drop"] = case.by_site(lost)
            if (worst := lost[tree.roots].max(initial=0)) > self.table.usual_drop:
                found.warnings.append(
                    f"The feeder loses up to {worst:.1%} of its voltage, which the transformers' "
                    "taps may not make up. Add a source, or raise `feeder_volts` under [power]."
                )
            taken = abs(self._from_the_feeder(case, flow))
            primary = taken / np.maximum(1 - lost[tree.roots], COLLAPSED) / self.ratings(case)
            if (over := (primary > 1) & (loading[tree.roots] <= 1)).any():
                found.warnings.append(
                    f"{over.sum():,} transformer(s) are within rating at the busbar, but take up to "
                    f"{primary[over].max():.1%} of their rated current from the feeder, whose voltage "
                    "is lower. Lower the capacities of [[site_sizes]] to leave room for that."
                )


def _summed(gather: Any, paths: Paths, values: np.ndarray) -> np.ndarray:
    return gather(paths, values.real) + 1j * gather(paths, values.imag)


def _swept(paths: Paths, impedance: np.ndarray, power: np.ndarray, passing: Floats) -> PowerFlow:
    """Backward and forward sweeps. Of the currents that leave a node, the share `passing` comes in."""
    scale, root = np.exp(path_sums(paths, np.log(passing))), paths.source()

    def swept(voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        current = _summed(subtree_sums, paths, scale * np.conj(power / voltage)) * passing / scale
        return 1 - _summed(path_sums, paths, impedance * current), current

    first = voltage, current = swept(np.ones(len(power), complex))
    failed = np.zeros(len(power) + 1, np.bool_)
    for _ in range(SWEEPS):
        failed[root[voltage.real < COLLAPSED]] = True
        before, (voltage, current) = voltage, swept(np.where(failed[root], 1, voltage))
        if abs(voltage - before).max() < SETTLED:
            break
    failed[root[abs(voltage - before) > 1e-7]] = True
    voltage, current = np.where(failed[root], first, (voltage, current))
    return PowerFlow(
        voltage, current, voltage * np.conj(current) * (1 / passing - 1), ~failed[root]
    )
