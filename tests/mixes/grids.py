"""Tiny random grids, and every work on them by a plain nodal load flow that shares no code."""

import itertools
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..study.networks import panda_text

DIG, RUNS = 40.0, 4
CABLES = {"thin": (0.64, 0.085, 0.14, 6.0), "thick": (0.21, 0.08, 0.27, 15.0)}  # r, x, kA, price.
STATION = (250.0, 9_000.0)  # kVA, and price.
OHMS = 0.4**2  # Of 1 MVA.


class TinyGrid(NamedTuple):
    """Bus 0 is the grid, and the busbars follow it."""

    stations: list[float]
    lines: pd.DataFrame
    kw: np.ndarray
    pv: np.ndarray
    options: dict

    def saved(self, folder):
        n, busbars = len(self.kw), 1 + np.arange(len(self.stations))
        plate = {"vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 4, "vkr_percent": 1.1, "hv_bus": 0}
        lines = self.lines
        tables = {
            "bus": pd.DataFrame({"vn_kv": [20] + [0.4] * (n - 1)}),
            "line": lines.drop(columns=["closed", "switch"]),
            "trafo": pd.DataFrame({"lv_bus": busbars, "sn_mva": self.stations} | plate),
            "switch": pd.DataFrame(
                {
                    "bus": lines["to_bus"],
                    "element": lines.index,
                    "et": "l",
                    "closed": lines["closed"],
                }
            )[lines["switch"]],
            "ext_grid": pd.DataFrame({"bus": [0], "vm_pu": 1.0}),
            "load": pd.DataFrame({"bus": range(n), "p_mw": self.kw / 1e3, "q_mvar": self.kw / 4e3}),
            "sgen": pd.DataFrame({"bus": range(n), "p_mw": self.pv / 1e3}),
        }
        (folder / "grid.json").write_text(panda_text(tables))
        return folder / "grid.json"


def tiny_grid(seed):
    random = np.random.default_rng(seed)

    def one_of(*values):
        return values[random.integers(len(values))]

    stations = [one_of(0.1, 0.16, 0.25) for _ in range(one_of(1, 1, 2))]
    first = 1 + len(stations)
    n = first + one_of(2, 3, 3, 4)
    ends = [(int(random.integers(max(1, bus - 3), bus)), bus) for bus in range(first, n)]
    unused = sorted(set(itertools.combinations(range(1, n), 2)) - set(ends) - {(1, 2)})
    ties = [unused[at] for at in random.permutation(len(unused))[: one_of(0, 0, 1, 1, 2)]]
    kinds = [CABLES[one_of("thin", "thick")] for _ in ends + ties]
    lines = pd.DataFrame(ends + ties, columns=["from_bus", "to_bus"]).assign(
        length_km=random.integers(2, 40, len(kinds)) / 100,
        **dict(
            zip(("r_ohm_per_km", "x_ohm_per_km", "max_i_ka"), np.transpose(kinds), strict=False)
        ),
    )
    meshed = len(stations) == 1 and random.random() < 0.25
    lines["closed"] = (lines.index < len(ends)) | (meshed & (lines.index == len(ends)))
    lines["switch"] = ~lines["closed"] | (random.random(len(lines)) < 0.7) | (lines.index == 0)
    kw, pv = (np.pad(random.integers(0, most, n - first), (first, 0)) * 1.0 for most in (85, 130))
    measures = ["replace", "parallel", "site", "switch"]
    options = {
        "measures": [own for own in measures if random.random() < 0.7] or ["parallel"],
        "job_cost": one_of(0, 0, 500, 6_000),
        "budget": one_of(None, None, None, int(random.integers(2, 30)) * 1_000),
        "max_voltage_drop": one_of(None, 0.03, 0.06),
        "min_voltage": one_of(0.9, 0.94),
        "max_loading": one_of(1, 1, 0.8),
        "cases": [{"name": "load", "generation": 0, "supply_voltage": one_of(0.98, 1.0)}]
        + [{"name": "sun", "load": 0.1, "supply_voltage": 1.055}] * one_of(0, 1),
        "costs": {"default": DIG},
        "power": {"conductor_temperature": 20, "grouping": 0},
        "sizes": [
            {"name": name, "r_ohm_per_km": r, "x_ohm_per_km": x, "max_i_ka": amps, "cost": cost}
            for name, (r, x, amps, cost) in CABLES.items()
        ],
        "site_sizes": [{"name": "250", "capacity": STATION[0], "cost": STATION[1]}],
    }
    return TinyGrid(stations, lines, kw, pv, options)


class Way(NamedTuple):
    """What becomes of one line or transformer. Each branch is an impedance and a rating, per unit."""

    cost: float
    branches: tuple
    dug: bool = False


def _ways(grid):
    measures, found = grid.options["measures"], []
    for line in grid.lines.itertuples():

        def branch(r, x, amps, runs=1, line=line):
            return complex(r, x) * line.length_km / runs / OHMS, amps * runs * 3**0.5 * 0.4

        old = branch(line.r_ohm_per_km, line.x_ohm_per_km, line.max_i_ka)
        ways = [Way(0, (old,) * line.closed)]
        ways += [Way(0, (old,) * (not line.closed))] * (line.switch and "switch" in measures)
        for name, runs in [("thin", 1), *(("thick", runs) for runs in range(1, RUNS + 1))]:
            *figures, price = CABLES[name]
            cost, new = 1e3 * line.length_km * (DIG + runs * price), branch(*figures, runs)
            for measure, branches in (("replace", (new,)), ("parallel", (old, new))):
                ways += [Way(cost, branches, True)] * (measure in measures and line.closed)
        found.append(ways)
    for mva in grid.stations:
        old, *new = (
            (complex(0.011, (0.04**2 - 0.011**2) ** 0.5) / own, own)
            for own in (mva, *(runs * STATION[0] / 1e3 for runs in range(1, RUNS + 1)))
        )
        more = [
            Way(runs * STATION[1], branches)
            for runs, own in enumerate(new, 1)
            for branches in ((own,), (old, own))
        ]
        found.append([Way(0, (old,)), *more * ("site" in measures)])
    return found


class EveryWork:
    """All that cost at most `ceiling`. `broken[work]` has a column for each limit at each place."""

    def __init__(self, grid, ceiling):
        self.grid, ways = grid, _ways(grid)
        self.ends = [*grid.lines[["from_bus", "to_bus"]].itertuples(index=False, name=None)]
        self.ends += [(0, 1 + at) for at in range(len(grid.stations))]
        works = [(0.0, ())]
        for own in ways:
            works = [(cost + way.cost, (*work, way)) for cost, work in works for way in own]
            works = [one for one in works if one[0] <= ceiling + 1e-6]
        usual = tuple(bool(own[0].branches) for own in ways)
        shapes = {tuple(bool(way.branches) for way in work) for _, work in works}
        self._busbars = {own: self._busbars_of(own, usual) for own in shapes}
        stretches = {own: self._stretches(own) for own in {_dug(work) for _, work in works}}
        works = [own for own in works if self._busbars[tuple(bool(way.branches) for way in own[1])]]
        job_cost = grid.options["job_cost"]
        self.cost = np.array([cost + job_cost * stretches[_dug(work)] for cost, work in works])
        self.margins = self._margins([work for _, work in works])

    def _graph(self, chosen):
        return nx.MultiGraph([ends for ends, own in zip(self.ends, chosen, strict=True) if own])

    def _stretches(self, dug):
        return nx.number_connected_components(self._graph(dug))

    def _busbars_of(self, carrying, usual):
        """None for a layout that cuts someone off, or closes a ring."""
        graph, n = self._graph(carrying), len(self.grid.kw)
        bridges = {frozenset(own) for own in nx.bridges(graph)}
        closed = [
            frozenset(own) for own, a, b in zip(self.ends, carrying, usual, strict=True) if a > b
        ]
        if len(graph) < n or not nx.is_connected(graph) or not bridges.issuperset(closed):
            return None
        return [0] + [nx.shortest_path(graph, 0, bus)[1] for bus in range(1, n)]

    def _margins(self, works):
        grid, n, (tail, head) = self.grid, len(self.grid.kw), np.transpose(self.ends)
        admittance = np.array(
            [[sum(1 / z for z, _ in way.branches) for way in own] for own in works]
        )
        most_drop = np.array(
            [
                [min((abs(z) * amps for z, amps in way.branches), default=np.inf) for way in own]
                for own in works
            ]
        )
        incidence = np.eye(n)[tail] - np.eye(n)[head]
        inverse = np.linalg.inv(
            np.einsum("ki,wk,kj->wij", incidence, admittance, incidence)[:, 1:, 1:]
        )
        busbar = np.array(
            [self._busbars[tuple(bool(way.branches) for way in own)] for own in works]
        )
        options, found = grid.options, []
        for case in options["cases"]:
            power = grid.kw * (1 + 0.25j) * case.get("load", 1) - grid.pv * case.get(
                "generation", 1
            )
            voltage = np.full((len(works), n), complex(supply := case["supply_voltage"]))
            for _ in range(200):
                before, current = voltage.copy(), np.conj(power / 1e3 / voltage)[:, 1:]
                voltage[:, 1:] = supply - np.einsum("wij,wj->wi", inverse, current)
                if (change := abs(voltage - before).max(axis=1)).max() < 1e-11:
                    break
            level = abs(voltage)
            rooms = level - options["min_voltage"], 1.1 - level
            rooms += (
                (options["max_voltage_drop"] or 9) - np.take_along_axis(level, busbar, 1) + level,
            )
            rooms += (
                options["max_loading"] - abs(voltage[:, tail] - voltage[:, head]) / most_drop,
            )
            found.append(np.where(change[:, None] < 1e-6, np.hstack(rooms), np.nan))
        return np.min(found, axis=0)


def _dug(work):
    return tuple(way.dug for way in work)
