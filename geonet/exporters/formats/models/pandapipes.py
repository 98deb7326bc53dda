"""The changes, in a pandapipes file. In a heat network, each is made on the return side too."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from geonet.errors import InputError
from geonet.exporters.formats.common import Exported, plain
from geonet.exporters.formats.models.changes import Changes, Ids, save
from geonet.exporters.formats.models.edited_tables import EditedNet, Row
from geonet.exporters.formats.pandapipes import (
    KELVIN,
    RETURN_BAR,
    component,
    empty_net,
    transmittance,
)
from geonet.settings.config import usual_tables
from geonet.settings.subjects import PhysicsOptions
from geonet.utilities.heat import GRAVITY, Heat

FRICTION = 0.02  # The usual factor, by which fittings are turned into a loss coefficient.
WIDE_MM, SHORTEST_M = 1000.0, 0.01
_ANY: Row = {"name": None, "in_service": True}
_USUAL: dict[str, Row] = {
    "junction": _ANY | {"height_m": 0.0, "type": "junction"},
    "pipe": _ANY | {"std_type": None, "loss_coefficient": 0.0, "sections": 1, "type": "pipe"},
    "heat_consumer": _ANY | {"deltat_k": np.nan, "treturn_k": np.nan, "type": "heat_consumer"},
    "circ_pump_pressure": _ANY | {"type": "pt"},
    "ext_grid": _ANY | {"type": "pt"},
    **{name: _ANY | {"scaling": 1.0, "type": name} for name in ("sink", "source")},
}
_USUAL["pipe"] |= {"u_w_per_m2k": 0.0, "text_k": np.nan, "qext_w": 0.0}
_OLDER: dict[str, Row] = {"pipe": {"alpha_w_per_m2k": 0.0}, "mass_storage": {"scaling": 1.0}}
_ACROSS = {"heat_consumer": ("from", "to"), "flow_control": ("from", "to")}
_ACROSS |= dict.fromkeys(("circ_pump_pressure", "circ_pump_mass"), ("flow", "return"))
_BRANCHES = ("pipe", "valve", "heat_exchanger", "pump", "press_control")


def write(path: Path, plan: Exported) -> None:
    changes = Changes(plan, "pandapipes")
    table: Any = usual_tables("heat").utility
    if changes.model.utility == "heat":
        figures = changes.model.figures.get("table", {}) | plan.summary["settings"].get("heat", {})
        table = table._replace(**figures)
    heat = Heat(table, PhysicsOptions())
    saved = json.loads(changes.text) if changes.is_own else empty_net(plan.title, heat)
    net = EditedNet(saved, _USUAL, _OLDER)
    writer = _PipeEditor(net, changes, heat)
    writer.add_junctions()
    writer.change_links()
    writer.add_sources()
    writer.change_loads()
    save(path, net.saved())


def _ends(row: Row) -> tuple[Any, Any]:
    if "from_junction" in row:
        return row["from_junction"], row["to_junction"]
    return row["junction"], row["element"] if row["et"] == "ju" else None


def _return_side(net: EditedNet) -> dict[Any, Any]:
    """Each supply junction's twin: across a consumer or a plant, and from there along like pipes."""
    twin = {
        row[f"{hot}_junction"]: row[f"{cold}_junction"]
        for name, (hot, cold) in _ACROSS.items()
        for row in net[name].rows.values()
    }
    near: dict[Any, dict[Any, float]] = defaultdict(dict)
    for row in (row for name in _BRANCHES for row in net[name].rows.values()):
        if (ends := _ends(row))[1] is not None:
            near[ends[0]][ends[1]] = near[ends[1]][ends[0]] = round(row.get("length_km", 0), 6)
    taken, waiting = set(twin.values()), list(twin)
    while waiting:
        hot = waiting.pop()
        ahead = {own: km for own, km in near[hot].items() if own not in twin}
        back = {own: km for own, km in near[twin[hot]].items() if own not in taken}
        for own, km in ahead.items():
            alike = [one for one in back if back[one] == km or len(ahead) == len(back) == 1]
            if len(alike) == 1 and list(ahead.values()).count(km) == 1:
                twin[own] = alike[0]
                taken.add(alike[0])
                waiting += [own, *(one for one in near[own] if one in twin)]
    return twin


class _PipeEditor:
    def __init__(self, net: EditedNet, changes: Changes, heat: Heat) -> None:
        self._net, self._changes, self._heat, self._ids = net, changes, heat, dict[str, Ids]()
        self._is_heat = changes.model.utility == "heat"
        self._twin = _return_side(net) if self._is_heat else {}
        self._given = {id_: dict(row) for id_, row in net["pipe"].rows.items()}
        self._density = changes.given.figures.get("density", heat.density)
        self._kg = changes.model.figures.get("litres_per_unit", 1.0) * self._density / 1000
        self._ids["junction"] = Ids([*net["junction"].rows, *changes.nodes["id"]])
        self._ids["pipe"] = Ids(net["pipe"].rows, changes.links["model_id"])

    def _add(self, name: str, wanted: str = "", like: Row | None = None, /, **values: Any) -> int:
        if name not in self._ids:
            self._ids[name] = Ids(self._net[name].rows)
        id_ = self._ids[name].take(wanted)
        self._net[name].add(id_, like, **values)
        self._list(name)
        return id_

    def _list(self, name: str) -> None:
        """pandapipes calculates only the tables that its list of components has."""
        listed, own = self._net.entries.setdefault("component_list", []), component(name)
        if isinstance(listed, list) and own["_class"] not in [one["_class"] for one in listed]:
            listed.append(own)

    def _back(self, junction: Any) -> Any:
        if junction not in self._twin:
            raise InputError(
                f"The return side of the model does not mirror its supply at junction {junction}, "
                "so the work cannot be written into it. Give that junction a return pipe like its "
                "supply pipe, and plan again."
            )
        return self._twin[junction]

    def add_junctions(self) -> None:
        """Each starts from the pressure and temperature of the nearest on its side."""
        nodes, junctions, table = self._changes.nodes, self._net["junction"], self._heat.table
        old, xy = nodes[~nodes["is_new"]], self._changes.model.xy
        old = old[old["id"].isin(self._twin)] if self._is_heat else old
        self._list("junction")
        for node in nodes[nodes["is_new"]].itertuples():
            apart = np.hypot(*(xy[old.index] - xy[node.Index]).T)
            near = old["id"].iloc[apart.argmin()] if len(old) else None
            sides = [(node.id, near, table.supply_temperature)]
            if self._is_heat:
                self._twin[node.id] = self._ids["junction"].take()
                sides.append((self._twin[node.id], self._twin.get(near), table.return_temperature))
            for id_, like, celsius in sides:
                start = {"pn_bar": RETURN_BAR, "tfluid_k": celsius + KELVIN, "height_m": 0.0}
                start = {key: junctions.rows.get(str(like), start)[key] for key in start}
                start |= {} if self._is_heat else {"height_m": node.ground_m}
                junctions.add(id_, name=plain(node.model_id), **start)
                if not np.isnan(node.x):
                    self._net["junction_geodata"].add(id_, x=node.x, y=node.y)

    def change_links(self) -> None:
        given = self._changes.given
        for link in self._changes.links.itertuples():
            name, id_ = ["pipe", *given.links["model_id"].get(link.origin, "new").split()][-2:]
            self._change(link, name, id_, link.start, link.end)
            if self._is_heat:
                ends = self._back(link.end), self._back(link.start)
                self._change(link, name, self._mirrored(name, id_), *ends, is_return=True)

    def _mirrored(self, name: str, id_: str) -> str | None:
        """Of several between the same junctions, each has the one that comes in the same turn."""
        rows = self._given if name == "pipe" else self._net[name].rows
        if id_ not in rows:
            return None
        ends = set(_ends(rows[id_]))
        ahead, back = (
            [key for key, row in rows.items() if set(_ends(row)) == own]
            for own in (ends, set(map(self._back, ends)))
        )
        return back[ahead.index(id_)] if ahead.index(id_) < len(back) else None

    def _change(
        self, link: Any, name: str, id_: str | None, start: Any, end: Any, is_return: bool = False
    ) -> None:
        table, ids = self._net[name], [id_] if id_ else []
        if link.is_new:
            like, wanted = self._given.get(id_ or ""), "" if is_return else link.model_id
            named = {} if like else {"name": plain(link.model_id)}
            ids = [str(self._add("pipe", wanted, like, **named)) for _ in range(round(link.runs))]
        for own in ids:
            if link.recut:
                km = max(link.length_m, SHORTEST_M) / 1000
                table.set(own, from_junction=start, to_junction=end, length_km=km)
                table.set(own, loss_coefficient=link.minor_loss)
                if route := self._changes.route(link):
                    self._net["pipe_geodata"].add(own, coords=route[:: -1 if is_return else 1])
            if link.relaid:
                self._lay(link, own)
            if link.is_new and id_ in self._given:
                self._move_valves(int(str(id_)), int(own), (start, end))
            if link.switched:
                self._switch(name, own, link.open)

    def _lay(self, link: Any, id_: str) -> None:
        pipes, size = self._net["pipe"], self._changes.sizes.get(link.size, {})
        bore = link.bore_mm if link.bore_mm > 0 else WIDE_MM
        rough = link.roughness if link.roughness > 0 else self._heat.table.roughness_mm
        figures = dict.fromkeys(("inner_diameter_mm", "outer_diameter_mm"), bore) | {"k_mm": rough}
        if "inner_diameter_mm" not in pipes.columns:
            pipes.set(id_, diameter_m=bore / 1000)
        pipes.set(id_, std_type=link.size or None, k_mm=rough)
        if loss := size.get("loss_w_per_m_k"):
            figures["u_w_per_m2k"] = transmittance(loss, bore)
            pipes.set_known(id_, alpha_w_per_m2k=figures["u_w_per_m2k"])
        if link.is_new and link.origin < 0:
            around = next(iter(self._given.values()), {}).get("text_k")
            pipes.set_known(id_, text_k=around or self._heat.table.ground_temperature + KELVIN)
        if fittings := self._changes.model.figures.get("fittings"):
            straight = FRICTION * 1000 * link.length_m / bore
            pipes.set(id_, loss_coefficient=link.minor_loss + fittings * straight)
        pipes.set_known(id_, **figures)
        self._net.add_type("pipe", link.size, figures)

    def _move_valves(self, whole: int, piece: int, ends: tuple[Any, Any]) -> None:
        """From a pipe that is cut, to the piece that now ends where they are."""
        valves = self._net["valve"]
        for junction in set(ends) - set(_ends(self._net["pipe"].rows[str(whole)])):
            for valve in valves.where(et="pi", element=whole, junction=junction):
                valves.set(valve, element=piece)

    def _switch(self, name: str, id_: str, is_shut: bool) -> None:
        valves = self._net["valve"]
        own = list(valves.where(et="pi", element=int(id_))) if name == "pipe" else []
        own += [id_] * (name == "valve")
        for valve in own:
            valves.set(valve, opened=not is_shut)
        self._net[name].set_known(id_, in_service=bool(own) or not is_shut)

    def add_sources(self) -> None:
        per_metre, physics = self._density * GRAVITY / 1e5, self._changes.summary["physics"]
        for own in self._changes.sources.itertuples():
            kelvin, name = self._net["junction"].rows[str(own.at)]["tfluid_k"], plain(own.model_id)
            if self._is_heat:
                lift = per_metre * (physics["pump_head_m"] or 0)
                values = {"flow_junction": own.at, "return_junction": self._back(own.at)}
                values |= {"p_flow_bar": RETURN_BAR + lift, "plift_bar": lift, "t_flow_k": kelvin}
                self._add("circ_pump_pressure", name=name, **values)
            else:
                bar = per_metre * (own.level - self._changes.nodes["ground_m"][own.node])
                self._add("ext_grid", name=name, junction=own.at, p_bar=bar, t_k=kelvin)

    def change_loads(self) -> None:
        for load, factor in self._changes.growth.items():
            self._grow(factor, *load.split())
        for own in self._changes.loads.itertuples():
            kg, name = abs(own.active) * self._kg, plain(own.name)
            if self._is_heat and own.active > 0:
                ends = {"from_junction": own.at, "to_junction": self._back(own.at)}
                heat = {"qext_w": 1000 * own.active, "controlled_mdot_kg_per_s": kg}
                self._add("heat_consumer", name=name, **ends, **heat)
            elif own.active:
                kind = "sink" if own.active > 0 else "source"
                self._add(kind, name=name, junction=own.at, mdot_kg_per_s=kg)
                if self._is_heat:
                    self._add("sink", name=name, junction=self._back(own.at), mdot_kg_per_s=kg)

    def _grow(self, factor: float, name: str, id_: str) -> None:
        table = self._net[name]
        row = table.rows[id_]
        keys = ["qext_w", "controlled_mdot_kg_per_s"] if name in _ACROSS else ["mdot_kg_per_s"]
        table.set(id_, **{key: factor * row[key] for key in keys if row.get(key)})
        if name == "source" and row["junction"] in self._twin:  # Diversity, and so is its twin.
            for sink in self._net["sink"].where(junction=self._twin[row["junction"]]):
                self._grow(factor, "sink", sink)
