"""The changes, in a pandapower file of any version."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from geonet.adapters.models.pandapower import PowerNet, taps_of
from geonet.exporters.formats.common import Exported, plain
from geonet.exporters.formats.grid import FEEDER_FAULT_KVA, ZERO_SEQUENCE
from geonet.exporters.formats.models.changes import Changes, Ids, nameplate_of, save
from geonet.exporters.formats.models.edited_tables import EditedNet, Row
from geonet.exporters.formats.pandapower import DEPENDENCE, END_CELSIUS, empty_net, geojson
from geonet.exporters.formats.pandapower_types import TAP_CHANGER, ZERO_SEQUENCE_OF_DYN
from geonet.solvers.model.tariff import rated_runs

SHORTEST_KM, LEAST_OHMS, UNRATED_KA = 1e-3, 1e-6, 99_999.0
_ANY: Row = {"name": None, "in_service": True}
_POWER: Row = _ANY | {"p_mw": 0.0, "q_mvar": 0.0, "sn_mva": np.nan, "scaling": 1.0, "type": "wye"}
_BRANCH: Row = _ANY | {"std_type": None, "parallel": 1, "df": 1.0}
_USUAL: dict[str, Row] = {
    "bus": _ANY | {"type": "b", "zone": None, "geo": None},
    "line": _BRANCH | {"c_nf_per_km": 0.0, "g_us_per_km": 0.0, "type": "cs", "geo": None},
    "trafo": _BRANCH | TAP_CHANGER | {"tap_pos": 0, "tap_dependency_table": False},
    "switch": {"name": None, "type": None, "closed": True, "z_ohm": 0.0, "in_ka": np.nan},
    "ext_grid": _ANY | {"va_degree": 0.0, "slack_weight": 1.0},
    "load": _POWER | dict.fromkeys(DEPENDENCE, 0.0),
    "sgen": _POWER | {"current_source": True},
    "gen": _ANY | {"sn_mva": np.nan, "scaling": 1.0, "slack": False, "slack_weight": 0.0},
}
_USUAL["trafo"] |= dict.fromkeys(("pfe_kw", "i0_percent", "shift_degree"), 0.0)
_USUAL["gen"] |= dict.fromkeys(("min_q_mvar", "max_q_mvar"), np.nan)
_SCALED = ("storage", "motor", "asymmetric_load")
_OLDER = {name: {"scaling": 1.0} for name in _SCALED}
_OLDER["load"] = {"const_z_percent": 0.0, "const_i_percent": 0.0}
# The first version's names, with the factor on each value.
_FIRST_VERSION = {"p_mw": ("p_kw", 1e3), "q_mvar": ("q_kvar", 1e3), "sn_mva": ("sn_kva", 1e3)}
_FIRST_VERSION |= {"vk_percent": ("vsc_percent", 1), "vkr_percent": ("vscr_percent", 1)}


def write(path: Path, plan: Exported) -> None:
    changes = Changes(plan, "pandapower")
    net = EditedNet(
        json.loads(changes.text) if changes.is_own else empty_net(plan.title), _USUAL, _OLDER
    )
    writer = _PowerEditor(net, changes)
    writer.add_buses()
    writer.change_links()
    writer.add_sources()
    writer.change_loads()
    save(path, net.saved())


class _PowerEditor:
    def __init__(self, net: EditedNet, changes: Changes) -> None:
        self._net, self._changes, self._ids = net, changes, dict[str, Ids]()
        self._is_first_version = "p_kw" in net["load"].columns or "sn_kva" in net["trafo"].columns
        self._has_geo = "geo" in net["bus"].columns
        self._given = {name: deepcopy(net[name].rows) for name in ("line", "trafo")}
        table = PowerNet(changes.model.name, net.entries)["trafo"]
        taps = np.column_stack([*taps_of(table, "hv"), *taps_of(table, "lv")])
        self._taps = dict(zip(table.ids, taps, strict=True))

    def _add(self, name: str, wanted: str = "", like: Row | None = None, /, **values: Any) -> int:
        if name not in self._ids:
            links = self._changes.links["model_id"] if name in ("line", "trafo") else ()
            self._ids[name] = Ids(self._net[name].rows, links)
        id_ = self._ids[name].take(wanted)
        self._net[name].add(id_, like, **self._in_its_version(name, values))
        return id_

    def _in_its_version(self, name: str, values: Row) -> Row:
        """The first counts generation as negative."""
        found = dict(values)
        for key in values.keys() & _FIRST_VERSION if self._is_first_version else ():
            older, factor = _FIRST_VERSION[key]
            found[older] = found.pop(key) * factor * (-1 if name in ("sgen", "gen") else 1)
        return found

    def add_buses(self) -> None:
        nodes = self._changes.nodes
        for node in nodes[nodes["is_new"]].itertuples():
            self._net["bus"].add(node.id, name=plain(node.model_id), vn_kv=node.volts / 1000)
            if self._has_geo and not np.isnan(node.x):
                place = [round(node.x, 9), round(node.y, 9)]
                self._net["bus"].set(node.id, geo=geojson("Point", place))
            elif not np.isnan(node.x):
                self._net["bus_geodata"].add(node.id, x=node.x, y=node.y)

    def change_links(self) -> None:
        links, ids = self._changes.links, {}
        for link in links.itertuples():
            if link.asset == "transformer":
                ids[link.Index] = self._transformer(link)
            elif link.asset == "line" or (link.is_new and abs(link.r_ohm) + abs(link.x_ohm) > 0):
                ids[link.Index] = "line", self._line(link)
            elif link.is_new:
                ends = {"bus": link.start, "element": link.end, "et": "b"}
                ids[link.Index] = "switch", self._add("switch", name=plain(link.model_id), **ends)
            else:
                ids[link.Index] = tuple(link.model_id.split())
        for link in links[links["is_new"] & (links["origin"] >= 0)].itertuples():
            self._move_switches(link, ids[link.Index][1])
        for link in links[links["switched"] | (links["recut"] & links["open"])].itertuples():
            self._switch(link, *ids[link.Index])

    def _given_id(self, row: int) -> str:
        return str(self._changes.given.links["model_id"][row]) if row >= 0 else ""

    def _line(self, link: Any) -> Any:
        lines, id_ = self._net["line"], link.model_id
        km = link.length_m / 1000 or SHORTEST_KM
        if link.is_new:
            like = self._given["line"].get(self._given_id(link.origin))
            id_ = self._add("line", id_, like, **({} if like else {"name": plain(id_)}))
        if link.recut:
            lines.set(id_, from_bus=link.start, to_bus=link.end, length_km=km)
            if (route := self._changes.route(link)) and self._has_geo:
                lines.set(id_, geo=geojson("LineString", route))
            elif route:
                self._net["line_geodata"].add(id_, coords=route)
        if link.relaid:
            self._lay(link, id_, km)
        return id_

    def _lay(self, link: Any, id_: Any, km: float) -> None:
        lines, runs = self._net["line"], round(link.runs)
        kept = self._changes.summary.get("work") or self._changes.model.figures.get("catalogue", {})
        rated = float(rated_runs(runs, kept.get("grouping", 0.0)))
        # pandapower's first guess divides by them.
        r, x = (np.nan_to_num(own) * runs / km or LEAST_OHMS for own in (link.r_ohm, link.x_ohm))
        hertz = self._net.entries.get("f_hz") or 50
        figures = {
            "r_ohm_per_km": r,
            "x_ohm_per_km": x,
            "c_nf_per_km": 1e9 * link.b_siemens / (2 * np.pi * hertz * km * runs),
            "max_i_ka": link.head_amps / 1000 / rated if link.head_amps > 0 else UNRATED_KA,
        }
        figures = {key: float(f"{own:.10g}") for key, own in figures.items()}
        faults = {"r0_ohm_per_km": ZERO_SEQUENCE * r, "x0_ohm_per_km": ZERO_SEQUENCE * x}
        faults |= {"c0_nf_per_km": 0.0, "g0_us_per_km": 0.0, "endtemp_degree": END_CELSIUS}
        lines.set(id_, **figures, std_type=link.size or None, parallel=runs, df=rated / runs)
        lines.set(id_, g_us_per_km=1e6 * link.g_siemens / km / runs)
        (lines.set_known if self._changes.is_own else lines.set)(id_, **faults, type="cs")
        self._net.add_type("line", link.size, figures | {"type": "cs"})

    def _transformer(self, link: Any) -> tuple[str, Any]:
        """It keeps the tap changer of the one that it replaces or stands beside, and its position."""
        if not link.is_new and not link.relaid:
            number, *winding = link.model_id.split()
            return "trafo3w" if winding else "trafo", number
        table, twin = self._net["trafo"], self._given_id(self._changes.twin_of(link))
        high, ahead, low, behind = self._taps.get(twin, (1.0, 0.0, 1.0, 0.0))
        plate, id_ = nameplate_of(link, (high, low)), link.model_id
        figures = {
            "sn_mva": plate.kva / 1000,
            "vn_hv_kv": plate.tail_volts / 1000,
            "vn_lv_kv": plate.head_volts / 1000,
            "vk_percent": 100 * plate.impedance,
            "vkr_percent": 100 * plate.resistance,
            "pfe_kw": plate.iron_loss * plate.kva,
            "i0_percent": 100 * plate.no_load_current,
            "shift_degree": round(np.degrees(link.shift) - ahead + behind, 9),
        }
        faults = {"vk0_percent": figures["vk_percent"], "vkr0_percent": figures["vkr_percent"]}
        if link.is_new:
            ends = {"hv_bus": link.start, "lv_bus": link.end, "in_service": True}
            id_ = self._add("trafo", id_, self._given["trafo"].get(twin), name=plain(id_), **ends)
            faults |= {} if twin else ZERO_SEQUENCE_OF_DYN
        figures = self._in_its_version("trafo", figures)
        table.set(id_, **figures, std_type=link.size or None, parallel=round(link.runs), df=1.0)
        (table.set_known if self._changes.is_own else table.set)(id_, **faults)
        table.set_known(id_, tap_dependency_table=False)
        self._net.add_type("trafo", link.size, figures)
        return "trafo", id_

    def _move_switches(self, piece: Any, id_: int) -> None:
        """From a line that is cut, to the piece that now ends where they are."""
        switches, whole = self._net["switch"], self._given_id(piece.origin)
        line = self._net["line"].rows[whole]
        for bus in {piece.start, piece.end} - {line["from_bus"], line["to_bus"]}:
            for switch in switches.where(et="l", element=int(whole), bus=bus):
                switches.set(switch, element=id_)

    def _switch(self, link: Any, name: str, id_: Any) -> None:
        """What has no switch is taken out of service."""
        table, switches = self._net[name], self._net["switch"]
        if name == "switch":
            table.set(id_, closed=not link.open)
            return
        kind = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(name)
        own = list(switches.where(et=kind, element=int(id_)))
        if link.live_end and link.is_new and not own:
            bus = link.end if link.live_end == "tail" else link.start
            own = [str(self._add("switch", bus=bus, element=id_, et=kind))]
        for switch in own if link.switched else ():
            switches.set(switch, closed=not link.open)
        table.set(id_, in_service=bool(own) or not link.open)

    def add_sources(self) -> None:
        table = self._net["ext_grid"]
        for own in self._changes.sources.itertuples():
            level = {"vm_pu": own.level, "va_degree": np.degrees(own.angle)}
            id_ = self._add("ext_grid", own.model_id, name=plain(own.model_id), bus=own.at, **level)
            mva = own.fault_va / 1e6 if own.fault_va < np.inf else FEEDER_FAULT_KVA / 1000
            for case in ("max", "min"):
                faults = {f"s_sc_{case}_mva": mva, f"x0x_{case}": 1.0}
                faults |= dict.fromkeys((f"rx_{case}", f"r0x0_{case}"), own.rx_ratio)
                (table.set_known if self._changes.is_own else table.set)(id_, **faults)

    def change_loads(self) -> None:
        for name, factor in self._changes.growth.items():
            table, id_ = self._net[name.split()[0]], name.split()[1]
            scaling = table.rows[id_].get("scaling")
            table.set(id_, scaling=factor * (1.0 if scaling is None else scaling))
        for own in self._changes.loads.itertuples():
            mw, mvar = own.active / 1000, own.reactive / 1000
            values = {"name": plain(own.name), "bus": own.at}
            values |= {"type": own.load_class} if own.load_class else {}
            if own.holds_pu > 0:
                self._add("gen", **values, p_mw=-mw, vm_pu=own.holds_pu)
            elif own.role == "generation" and not own.exponent:
                self._add("sgen", **values, p_mw=-mw, q_mvar=-mvar)
            else:
                shares = [
                    key for key in DEPENDENCE if key.startswith(f"const_{' iz'[own.exponent]}")
                ]
                self._add("load", **values, p_mw=mw, q_mvar=mvar, **dict.fromkeys(shares, 100.0))
