"""The changes, in power-grid-model's JSON input."""

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.models.power_grid_model import HERTZ, tap_of
from geonet.adapters.models.saved_tables import SavedTable
from geonet.exporters.formats.common import Exported
from geonet.exporters.formats.grid import ZERO_SEQUENCE
from geonet.exporters.formats.models.changes import Changes, Ids, nameplate_of, save
from geonet.exporters.formats.power_grid_model import empty_input

log = logging.getLogger("geonet")

Row = dict[str, Any]

LEAST_OHMS, STIFF_VA = 1e-9, 1e20
_WYE_N, _DELTA = 1, 2
_TYPE_OF_EXPONENT = (0, 2, 1)
_NO_TAPS = dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)


def write(path: Path, plan: Exported) -> None:
    changes = Changes(plan, "power-grid-model")
    content = json.loads(changes.text) if changes.is_own else empty_input(plan.title)
    file = _Components(content, changes)
    for node in changes.nodes[changes.nodes["is_new"]].itertuples():
        file.put("node", {"id": node.id, "u_rated": node.volts})
    for link in changes.links.itertuples():
        _change_link(file, changes, link)
    for own in changes.sources.itertuples():
        row = {"id": file.ids.take(own.model_id), "node": own.at, "status": 1, "u_ref": own.level}
        row |= {"u_ref_angle": own.angle, "sk": min(own.fault_va, STIFF_VA)}
        file.put("source", row | {"rx_ratio": own.rx_ratio})
    _change_loads(file, changes)
    save(path, content)


class _Components:
    """A row may be a list, of the `attributes` of its kind. One that is edited becomes a dict."""

    def __init__(self, content: Row, changes: Changes) -> None:
        self._data, self._places = content.get("data", content), dict[str, tuple[str, int]]()
        self.given: dict[str, tuple[str, Row]] = {}
        names = content.get("attributes") or {}
        for kind, rows in self._data.items():
            for at, row in enumerate(rows if isinstance(rows, list) else ()):
                own = dict(zip(names[kind], row, strict=True)) if isinstance(row, list) else row
                self.given[str(own["id"])], self._places[str(own["id"])] = (kind, own), (kind, at)
        self.ids = Ids([*self.given, *changes.nodes["id"]], changes.links["model_id"])

    def put(self, kind: str, row: Row) -> None:
        """In place of any that has its id."""
        was, at = self._places.get(str(row["id"]), (None, 0))
        if was == kind:
            self._data[kind][at] = row
            return
        if was is not None:
            del self._data[was][at]
            self._places |= {
                id_: (was, own - 1)
                for id_, (other, own) in self._places.items()
                if other == was and own > at
            }
        self._data.setdefault(kind, []).append(row)
        self._places[str(row["id"])] = kind, len(self._data[kind]) - 1

    def now(self, id_: str) -> Any:
        kind, at = self._places[id_]
        return (
            self._data[kind][at] if isinstance(self._data[kind][at], dict) else self.given[id_][1]
        )


def _change_link(file: _Components, changes: Changes, link: Any) -> None:
    origin = changes.twin_of(link) if link.asset == "transformer" else link.origin
    id_, *winding = changes.given.links["model_id"].get(origin, "new").split()
    kind, old = file.given.get(id_, ("", {}))
    if winding and not link.is_new:
        file.put(kind, file.now(id_) | {f"status_{winding[0]}": int(not link.open)})
        return
    row = {"id": file.ids.take(link.model_id) if link.is_new else int(link.model_id)}
    row |= {"from_node": link.start, "to_node": link.end}
    for side, end in (("from", "tail"), ("to", "head")):
        row[f"{side}_status"] = int(not link.open or link.live_end == end)
    if not link.relaid and not link.recut:
        file.put(kind, old | row)
    elif link.asset == "transformer":
        kind, figures = _transformer(link, old if kind == "transformer" else {})
        file.put(kind, figures | row)
    elif kind == "line" and not link.relaid:
        by_length = old.keys() & {"r1", "x1", "c1", "r0", "x0", "c0"}
        file.put(kind, old | {key: old[key] * link.share for key in by_length if old[key]} | row)
    elif link.asset == "line" or abs(link.r_ohm) + abs(link.x_ohm) > 0:
        file.put("line", (old if kind == "line" else {}) | _line(link) | row)
    else:
        file.put("link", row)


def _line(link: Any) -> Row:
    r, x = np.nan_to_num([link.r_ohm, link.x_ohm]).tolist()
    row = {"r1": r or LEAST_OHMS, "x1": x, "c1": link.b_siemens / (2 * np.pi * HERTZ)}
    row["tan1"] = link.g_siemens / link.b_siemens if link.b_siemens else 0.0
    row |= {"r0": ZERO_SEQUENCE * row["r1"], "x0": ZERO_SEQUENCE * x, "c0": 0.0, "tan0": 0.0}
    return row | ({"i_n": link.head_amps} if link.head_amps > 0 else {})


def _transformer(link: Any, twin: Row) -> tuple[str, Row]:
    """It keeps the tap changer of its twin. One that no nameplate describes is a generic branch."""
    clock = link.shift / (np.pi / 6)
    if abs(clock - round(clock)) > 1e-9 or link.x_ohm < 0 or link.r_ohm < 0:
        row = {"r1": link.r_ohm, "x1": link.x_ohm, "g1": link.g_siemens, "b1": link.b_siemens}
        row |= {"sn": 1000 * link.capacity} if link.capacity > 0 else {}
        return "generic_branch", row | {"k": link.ratio, "theta": link.shift}
    row = {key: own for key, own in twin.items() if key.startswith(("tap_", "winding_", "clock"))}
    taps, table = [1.0, 1.0], SavedTable("", "transformer", pd.DataFrame([row]))
    for side in (0, 1) if twin else ():
        taps[side] = float(tap_of(table, side, np.array([twin[f"u{side + 1}"]]))[0])
    plate = nameplate_of(link, (taps[0], taps[1]))
    va, volts = 1000 * plate.kva * link.runs, (plate.tail_volts, plate.head_volts)
    if twin:
        side = int(twin.get("tap_side", 0))
        row["tap_size"] = twin.get("tap_size", 0) * volts[side] / twin[f"u{side + 1}"]
    else:
        row = _NO_TAPS | {"clock": round(clock) % 12, "winding_to": _WYE_N}
        row["winding_from"] = _DELTA if round(clock) % 2 else _WYE_N
    row |= {"u1": volts[0], "u2": volts[1], "sn": va, "uk": plate.impedance}
    row |= {"pk": va * plate.resistance, "i0": plate.no_load_current, "p0": va * plate.iron_loss}
    return "transformer", row


def _change_loads(file: _Components, changes: Changes) -> None:
    for id_, factor in changes.growth.items():
        kind, old = file.given[id_]
        powers = (key for key in ("p_specified", "q_specified") if old.get(key) is not None)
        file.put(kind, old | {key: (np.array(old[key]) * factor).tolist() for key in powers})
    for own in changes.loads.itertuples():
        kind, watts = ("sym_gen", -1000) if own.role == "generation" else ("sym_load", 1000)
        row = {"id": file.ids.take(), "node": own.at, "status": 1}
        row |= {"p_specified": watts * own.active, "q_specified": watts * own.reactive}
        file.put(kind, row | {"type": _TYPE_OF_EXPONENT[own.exponent]})
    if holding := int((changes.loads["holds_pu"] > 0).sum()):
        log.warning(
            f"{holding:,} generator(s) that hold a voltage give no reactive power in the file."
        )
