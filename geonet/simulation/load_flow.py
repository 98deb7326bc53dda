"""Balanced load flow, by power-grid-model. Each island is a model of its own."""

from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.settings.load_cases import LoadCase
from geonet.simulation.simulator import Area, Extremes, Readings, Simulator, Switching, members_by
from geonet.solvers.core.graph import Graph, mask_of, shortest_paths

LEAST_IMPEDANCE = 1e-7  # Per unit of 1 MVA, for a switch or a line that has no figures.
STIFF = 1e16  # The short-circuit power, in VA, of a source whose voltage nothing moves.
COLLAPSED = 0.3  # Per unit. A solution below this is not one at which a network can run.
CELLS = 400_000  # Trials times nodes, in one batch.
_LOAD_TYPES = np.array([0, 2, 1])  # The library's number for each exponent of the voltage.
_EVERY = ("voltage_pu", "voltage_drop", "loading", "load")


def _rows(component: str, first_id: int, count: int, **columns: Any) -> np.ndarray:
    rows = initialize_array("input", component, count)
    rows["id"] = first_id + np.arange(count)
    for name, values in columns.items():
        rows[name] = values
    return rows


class LoadFlow(Simulator):
    def __init__(self, model: NetworkModel, case: LoadCase, wanted: Collection[str]) -> None:
        super().__init__(model, case, wanted)
        sources, loads, (tail, head) = model.sources, model.loads, model.ends
        self.volts, self.load_node = model.nodes["volts"].to_numpy(), loads["node"].to_numpy()
        self.power = self.drawn + 1j * loads["reactive"].to_numpy() * self.factors
        self.exponent, self.holds = loads["exponent"].to_numpy(), loads["holds_pu"].to_numpy()
        self.is_generation = (loads["role"] == "generation").to_numpy()
        self.branches = self._branches()
        self.amps = model.links[["tail_amps", "head_amps"]].to_numpy().T
        self.length = np.nan_to_num(model.links["length_m"].to_numpy()) + 1e-3
        self.sources = _rows(
            "source",
            0,
            len(sources),
            node=sources["node"],
            status=1,
            u_ref=case.supply_voltage or sources["level"],
            u_ref_angle=sources["angle"],
            sk=sources["fault_va"].clip(upper=STIFF),
            rx_ratio=sources["rx_ratio"],
        )
        self.stiff = mask_of(
            len(self.volts), self.sources["node"][self.sources["sk"] >= STIFF / 100]
        )
        self.part = model.pieces(~self.shut & ~self.stiff[tail] & ~self.stiff[head])
        first, second = (np.where(self.stiff[a], b, a) for a, b in ((tail, head), (head, tail)))
        self._links = members_by(
            self.part[np.append(first, second)], np.tile(np.arange(len(tail)), 2)
        )
        self._nodes = members_by(self.part, np.arange(len(self.part)))
        self._loads = members_by(self.part[self.load_node], np.arange(len(loads)))
        self._sources = members_by(self.sources["node"], np.arange(len(sources)))
        self._recent = lru_cache(64)(self._circuit)

    def _branches(self) -> np.ndarray:
        links, (tail, head) = self.model.links, self.model.ends
        ohms = np.nan_to_num(links["r_ohm"]) + 1j * np.nan_to_num(links["x_ohm"])
        least = LEAST_IMPEDANCE * self.volts[head] ** 2 / 1e6
        # Where nothing is known of a ring's lines, its load divides by their lengths.
        unknown = links["r_ohm"].isna() * np.nan_to_num(links["length_m"]) / 1000
        ohms = np.where(abs(ohms) < least, least * (1 + unknown) * (0.8 + 0.6j), ohms)
        return _rows(
            "generic_branch",
            0,
            len(links),
            from_node=tail,
            to_node=head,
            from_status=~self.shut | (links["live_end"] == "tail"),
            to_status=~self.shut | (links["live_end"] == "head"),
            r1=ohms.real,
            x1=ohms.imag,
            g1=links["g_siemens"],
            b1=links["b_siemens"],
            k=links["ratio"],
            theta=links["shift"],
            sn=1e6,
        )

    def area(self, parts: tuple[int, ...]) -> "Circuit":
        return self._recent(parts)

    def _circuit(self, parts: tuple[int, ...]) -> "Circuit":
        def members(of: dict[int, Ints], keys: Any) -> Ints:
            return np.unique(
                np.concatenate([np.empty(0, int), *(of[key] for key in keys if key in of)])
            )

        links, own = members(self._links, parts), members(self._nodes, parts)
        ends = self.branches[links]
        nodes = np.union1d(own, np.append(ends["from_node"], ends["to_node"]))
        sources = members(self._sources, np.union1d(own, nodes[self.stiff[nodes]]).tolist())
        return Circuit(self, nodes, links, members(self._loads, parts), sources)

    def period(self) -> Extremes:
        found, n, m = Extremes(), len(self.part), len(self.shut)
        values = {name: np.full(m if name.startswith("load") else n, np.nan) for name in _EVERY}
        fed = self.model.fed()
        for part in np.unique(self.part[fed]).tolist():
            circuit = self._circuit((part,))
            readings = circuit.regulated()
            found.collapsed += [int(self._nodes[part][0])] * (not readings.solved[0])
            for name, (own,) in readings.values.items():
                at = circuit.links if name.startswith("load") else circuit.nodes
                values[name][at] = np.fmax(values[name][at], own)
        found.include(values, 0.0)
        return found


class Circuit(Area):
    """The far ends of its open lines are among its nodes, and are dead."""

    def __init__(
        self, whole: LoadFlow, nodes: Ints, links: Ints, loads: Ints, sources: Ints
    ) -> None:
        super().__init__(nodes, links)
        self._whole, self._loads, n = whole, loads, len(nodes)
        self.at_once = max(1, CELLS // n)
        self._at = np.searchsorted(nodes, whole.load_node[loads])
        # Each node has one load of constant power, and the few that follow the voltage come after.
        self._varying = np.flatnonzero(whole.exponent[loads])
        self._slot = self._at.copy()
        self._slot[self._varying] = n + np.arange(len(self._varying))
        self._branches, self._sources = whole.branches[links], whole.sources[sources]
        self._branches["id"] = n + np.arange(len(links))
        self._sources["id"] = n + len(links) + np.arange(len(sources))
        self._sources["node"] = np.searchsorted(nodes, self._sources["node"])
        for end in ("from_node", "to_node"):
            self._branches[end] = np.searchsorted(nodes, self._branches[end])
        self._first_load = n + len(links) + len(sources)
        self._fixed = {
            "node": _rows("node", 0, n, u_rated=whole.volts[nodes]),
            "source": self._sources,
        }

    def _power(self, shares: Any = 1.0) -> np.ndarray:
        """In VA, by slot."""
        power = np.zeros(len(self.nodes) + len(self._varying), complex)
        np.add.at(power, self._slot, 1000 * self._whole.power[self._loads] * shares)
        return power

    def _model(self, branches: np.ndarray, power: np.ndarray) -> PowerGridModel:
        n, varying = len(self.nodes), self._varying
        loads = _rows(
            "sym_load",
            self._first_load,
            len(power),
            node=np.append(np.arange(n), self._at[varying]),
            status=1,
            type=np.append(np.zeros(n), _LOAD_TYPES[self._whole.exponent[self._loads[varying]]]),
            p_specified=power.real,
            q_specified=power.imag,
        )
        data: Any = self._fixed | {"generic_branch": branches, "sym_load": loads}
        return PowerGridModel({name: rows for name, rows in data.items() if len(rows)})

    @cached_property
    def _as_usual(self) -> tuple[PowerGridModel, np.ndarray]:
        power = self._power()
        return self._model(self._branches, power), power

    def with_more(self, at: Ints, amounts: Floats) -> Readings:
        cosine = self._whole.model.figures["power_factor"]
        more = 1000 * amounts * np.where(amounts > 0, complex(cosine, np.sqrt(1 - cosine**2)), 1)
        model, power = self._as_usual
        return self._solved(model, self._branches, self._update(at, power[at] + more))

    def _update(self, at: Ints, power: np.ndarray) -> np.ndarray:
        update = initialize_array("update", "sym_load", (len(at), 1))
        update["id"][:, 0] = self._first_load + at
        update["p_specified"][:, 0], update["q_specified"][:, 0] = power.real, power.imag
        return update

    def switched(self, switching: Switching, drawing: Floats, generating: Floats) -> Readings:
        branches = self._branches.copy()
        for end in ("from_status", "to_status"):
            branches[end][list(switching.closed)], branches[end][list(switching.opened)] = 1, 0
        gives = self._whole.is_generation[self._loads]
        power = self._power(np.where(gives, generating[self._at], drawing[self._at]))
        return self._solved(self._model(branches, power), branches)

    def regulated(self) -> Readings:
        """Generators that hold their voltage get the reactive power for it, by Newton's method."""
        whole = self._whole
        holding = np.flatnonzero(
            (whole.holds[self._loads] > 0) & ~whole.stiff[self.nodes[self._at]]
        )
        at, first = np.unique(self._at[holding], return_index=True)
        rows = self._loads[holding[first]]
        for _ in range(30):
            model = self._model(self._branches, power := self._power())
            readings = self._solved(model, self._branches, wanted=_EVERY)
            now = readings.values["voltage_pu"][0, at]
            if not (abs(whole.holds[rows] - now) > 1e-7).any():
                return readings
            step = 1e-4 * max(abs(power).sum(), 1e4)
            nudged = self._solved(
                model, self._branches, self._update(at, power[at] + 1j * step), _EVERY
            )
            slopes = np.nan_to_num((nudged.values["voltage_pu"][:, at] - now).T / step)
            change = np.linalg.lstsq(slopes, np.nan_to_num(whole.holds[rows] - now))[0]
            whole.power[rows] += 1j * change / 1000
        return readings._replace(solved=np.zeros(1, np.bool_))

    def _solved(
        self,
        model: PowerGridModel,
        branches: np.ndarray,
        update: np.ndarray | None = None,
        wanted: Collection[str] | None = None,
    ) -> Readings:
        wanted, whole = wanted or self._whole.wanted, self._whole
        count = 1 if update is None else len(update)
        voltage = np.full((count, len(self.nodes)), np.nan)
        amps, left = np.zeros((2, count, len(branches))), np.arange(count)
        # The first factorises once for all trials. The second gets nearer to a collapse.
        for method, rounds in (("iterative_current", 30), ("newton_raphson", 25)):
            found, failed = _calculated(
                model, method, rounds, update if update is None else update[left], len(branches)
            )
            if found:
                done = left[~failed]
                voltage[done] = found["node"]["u_pu"].reshape(len(left), -1)[~failed]
                for side, name in enumerate(("i_from", "i_to") if len(branches) else ()):
                    amps[side, done] = found["generic_branch"][name].reshape(len(left), -1)[~failed]
                left = left[failed]
            if not len(left):
                break
        voltage[voltage == 0] = np.nan
        solved = (np.fmin.reduce(voltage, axis=1, initial=1) > COLLAPSED) & ~mask_of(count, left)
        voltage[~solved], amps[:, ~solved] = np.nan, np.nan
        values = {"voltage_pu": voltage}
        values["loading"] = np.fmax(*(amps / whole.amps[:, None, self.links]))
        if "voltage_drop" in wanted:
            values["voltage_drop"] = voltage[:, self._busbars(branches)] - voltage
        if "load" in wanted:
            at_ends = voltage[:, [branches["from_node"], branches["to_node"]]].swapaxes(0, 1)
            volts = whole.volts[self.nodes[[branches["from_node"], branches["to_node"]]]]
            values["load"] = np.fmax(*(np.sqrt(3) * amps * at_ends * volts[:, None] / 1000))
        return Readings(values, solved)

    def _busbars(self, branches: np.ndarray) -> Ints:
        """For each node, the source or the transformer's busbar that is nearest along the lines."""
        closed: Mask = (branches["from_status"] & branches["to_status"]) == 1
        length = np.where(closed, self._whole.length[self.links], np.inf)
        graph = Graph.of(len(self.nodes), branches["from_node"], branches["to_node"], length)
        paths = shortest_paths(adjacency := graph.adjacency(), graph.cost, self._sources["node"])
        stepping = self._whole.is_transformer[self.links]
        farther = np.where(
            paths.distance[graph.head] >= paths.distance[graph.tail], graph.head, graph.tail
        )
        bars = np.append(self._sources["node"], farther[stepping & closed])
        return shortest_paths(adjacency, np.where(stepping, np.inf, graph.cost), bars).source()


def _calculated(
    model: PowerGridModel, method: str, rounds: int, update: np.ndarray | None, branches: int
) -> tuple[Any, Mask]:
    """The output, and the trials that have none."""
    outputs: Any = {"node": ["u_pu"]} | ({"generic_branch": ["i_from", "i_to"]} if branches else {})
    batch: Any = None if update is None else {"sym_load": update}
    try:
        found = model.calculate_power_flow(
            calculation_method=method,
            max_iterations=rounds,
            error_tolerance=1e-8,
            update_data=batch,
            output_component_types=outputs,
            continue_on_batch_error=True,
        )
    except PowerGridError:
        return None, np.ones(1, np.bool_)
    error = None if update is None else model.batch_error
    return found, mask_of(
        1 if update is None else len(update), error.failed_scenarios if error else []
    )
