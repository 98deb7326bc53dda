"""Load flow by the bus impedance method, with scipy alone. All is per unit of 1 MVA."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from geonet.adapters.models.model import NetworkModel
from geonet.verify.study.trials import Trial, Unphysical, Values, closed_in

ROUNDS, SETTLED, NO_IMPEDANCE = 400, 1e-9, 1e-7


class BusImpedanceFlow(Unphysical):
    def __init__(self, model: NetworkModel, case: Mapping[str, Any], drops: bool = True) -> None:
        super().__init__(model, case)
        links, loads, sources = model.links, model.loads, model.sources
        self._volts, self._drops = model.nodes["volts"].to_numpy(), drops
        base = self._volts[links["head"]] ** 2 / 1e6
        z = (links["r_ohm"].fillna(0) + 1j * links["x_ohm"].fillna(0)).to_numpy() / base
        by_length = 1 + (links["length_m"] / 1000).where(links["r_ohm"].isna(), 0).to_numpy()
        self._series = 1 / np.where(
            abs(z) < NO_IMPEDANCE, NO_IMPEDANCE * by_length * (0.8 + 0.6j), z
        )
        self._half = (links["g_siemens"] + 1j * links["b_siemens"]).to_numpy() * base / 2
        self._turns = (links["ratio"] * np.exp(1j * links["shift"])).to_numpy()
        self._power = np.zeros((3, len(self._volts)), complex)
        own = (loads["active"] + 1j * loads["reactive"]).to_numpy() * self.factors / 1000
        np.add.at(self._power, (loads["exponent"], loads["node"]), own)
        slope = (sources["rx_ratio"] + 1j).to_numpy()
        self._grid = sources["fault_va"].clip(upper=1e16).to_numpy() / 1e6 * abs(slope) / slope
        level = case["supply_voltage"] or sources["level"].to_numpy()
        self._behind = level * np.exp(1j * sources["angle"].to_numpy())
        holding = loads[(loads["holds_pu"] > 0) & ~loads["node"].isin(sources["node"])]
        self._holding = holding.groupby("node")["holds_pu"].first()
        self._usual = self._solved(Trial(), regulating=len(self._holding) > 0)

    def extremes(self) -> Values:
        return self._usual | {"max_voltage_pu": self._usual["voltage_pu"]}

    def tried(self, trial: Trial) -> Values:
        return self._usual if trial == Trial() else self._solved(trial)

    def _two_ports(self, closed: np.ndarray, trial: Trial) -> np.ndarray:
        """Each link's admittances: tail to tail, tail to head, head to tail and head to head."""
        y, half, turns = self._series, self._half, self._turns
        end = self.model.links["live_end"].to_numpy(copy=True)
        end[list(trial.opened)] = ""
        stub, ends = half + y * half / (y + half), y + half
        at_tail = np.where(closed, ends, stub * (end == "tail")) / abs(turns) ** 2
        across = -y / np.conj(turns) * closed, -y / turns * closed
        return np.array([at_tail, *across, np.where(closed, ends, stub * (end == "head"))])

    def _solved(self, trial: Trial, regulating: bool = False) -> Values:
        model, n, closed = self.model, len(self._volts), closed_in(self.shut, trial)
        (tail, head), at, ports = (
            model.ends,
            model.sources["node"].to_numpy(),
            self._two_ports(closed, trial),
        )
        piece = model.pieces(closed)
        dead = np.flatnonzero(~np.isin(piece, piece[at]))
        rows, columns = (
            np.concatenate([*own, at, dead])
            for own in ((tail, tail, head, head), (tail, head, tail, head))
        )
        entries = np.concatenate([*ports, self._grid, np.ones(len(dead))])
        factors = splu(sparse.csc_array((entries, (rows, columns)), (n, n)))
        fed, power = np.zeros(n, complex), self._power if regulating else self._power.copy()
        np.add.at(fed, at, self._grid * self._behind)
        cosine = model.figures["power_factor"] if trial.more > 0 else 1.0
        power[0, trial.node] += trial.more / 1000 * complex(cosine, np.sqrt(1 - cosine**2))
        power[:, dead] = 0
        voltage = factors.solve(fed)
        for _ in range(ROUNDS):
            voltage[dead] = 1
            drawn = power[0] + power[1] * abs(voltage) + power[2] * abs(voltage) ** 2
            before, voltage = voltage, factors.solve(fed - np.conj(drawn / voltage))
            voltage[dead] = 1
            if regulating:
                self._regulate(factors, voltage)
            if not (abs(voltage - before) > SETTLED).any():
                break
        # An island is lost as a whole, but a source that is stiff keeps the others apart from it.
        stiff = abs(self._grid) >= 1e8
        island = model.pieces(closed & ~np.isin(tail, at[stiff]) & ~np.isin(head, at[stiff]))
        lost = np.isin(island, island[~(abs(voltage - before) < 1e-6) | (abs(voltage) < 0.3)])
        voltage[dead], voltage[lost] = 0, np.nan
        voltage[at[lost[at] & stiff]] = self._behind[lost[at] & stiff]
        flows = abs(ports[::2] * voltage[tail] + ports[1::2] * voltage[head])
        amps = flows * 1e6 / np.sqrt(3) / self._volts[[tail, head]]
        level = np.where(voltage == 0, np.nan, abs(voltage))
        values = {"voltage_pu": level, "link load": 1000 * np.fmax(*(flows * level[[tail, head]]))}
        values["link loading"] = np.fmax(
            *(amps / model.links[["tail_amps", "head_amps"]].to_numpy().T)
        )
        values["link loading"][np.isnan(values["link load"])] = np.nan
        return values | (
            {"voltage_drop": level[self._busbars(closed)] - level} if self._drops else {}
        )

    def _regulate(self, factors: Any, voltage: np.ndarray) -> None:
        at, own = self._holding.index.to_numpy(), voltage[self._holding.index]
        units = np.zeros((len(voltage), len(at)), complex)
        units[at, np.arange(len(at))] = 1j / np.conj(own)
        slopes = (factors.solve(units)[at] * (np.conj(own) / abs(own))[:, None]).real
        short = np.nan_to_num(self._holding.to_numpy() - abs(own))
        self._power[0, at] += 0.7j * np.linalg.lstsq(np.nan_to_num(slopes), short)[0]

    def _busbars(self, closed: np.ndarray) -> np.ndarray:
        model, graph = self.model, nx.Graph()
        links = model.links[closed].sort_values("length_m", ascending=False)
        steps, sources = links[links["asset"] == "transformer"], model.sources["node"].tolist()
        graph.add_nodes_from(range(len(model.nodes)))
        graph.add_weighted_edges_from(
            zip(links["tail"], links["head"], links["length_m"] + 1e-3, strict=True)
        )
        far = nx.multi_source_dijkstra_path_length(graph, set(sources))
        pairs = list(zip(steps["tail"], steps["head"], strict=True))
        bars = {*sources, *(max(b, a, key=lambda node: far.get(node, np.inf)) for a, b in pairs)}
        graph.remove_edges_from(pairs)
        busbar = np.arange(len(model.nodes))
        for bar, nodes in nx.voronoi_cells(graph, bars).items():
            busbar[list(nodes)] = busbar[list(nodes)] if bar == "unreachable" else bar
        return busbar
