"""power-grid-model's JSON input."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.models.branches import Nameplate, kva_of, star_of
from geonet.adapters.models.model import NetworkModel, Note, left_out, table_of
from geonet.adapters.models.saved_tables import SavedTable
from geonet.arrays import Floats
from geonet.errors import InputError

HERTZ = 50.0  # The library's default. A file does not state its frequency.
_LOADS = {"sym_load": 1, "asym_load": 1, "sym_gen": -1, "asym_gen": -1}
_READ = {"node", "line", "link", "generic_branch", "transformer", "three_winding_transformer"}
_READ |= {"asym_line", "source", "shunt", "fault", *_LOADS}

Part = dict[str, Any]


def read_power_grid_model(name: str, content: Mapping[str, Any]) -> NetworkModel:
    if content.get("type", "input") != "input" or content.get("is_batch"):
        raise InputError(f"{name} holds updates or results. Give --plant the file of input data.")
    data, attributes = content.get("data", content), content.get("attributes") or {}

    def table(kind: str) -> SavedTable:
        rows = pd.DataFrame(
            dict(zip(attributes[kind], row, strict=True)) if isinstance(row, list) else dict(row)
            for row in data.get(kind, ())
        )
        ids = SavedTable(name, f"{kind} in row", rows.set_axis(range(1, len(rows) + 1))).numbers(
            "id"
        )
        return SavedTable(name, kind, rows.set_axis(ids.astype(int)))

    nodes, triple = table("node"), table("three_winding_transformer")
    volts, sources = nodes.positive("u_rated"), _joined(table("source"))
    stars = {"model_id": "star " + triple.ids, "volts": volts[triple.places_in(nodes, "node_1")]}
    kinds = [kind for kind, rows in data.items() if isinstance(rows, list)]
    lines = [_lines(table(kind), nodes, volts) for kind in ("line", "asym_line")]
    return NetworkModel(
        name,
        "power-grid-model",
        "power",
        table_of("nodes", {"model_id": nodes.ids, "volts": volts}, stars),
        table_of(
            "links",
            *lines,
            _ends(table("link"), nodes)
            | {"asset": "switch", "length_m": 0, "r_ohm": 0, "x_ohm": 0},
            _generic(table("generic_branch"), nodes, volts),
            _transformers(table("transformer"), nodes, volts),
            *_windings(triple, nodes, volts),
        ),
        table_of(
            "sources",
            {
                "model_id": sources.ids,
                "node": sources.places_in(nodes, "node"),
                "level": sources.positive("u_ref", 1),
                "angle": sources.numbers("u_ref_angle", 0),
                "fault_va": pd.to_numeric(pd.Series(sources.texts("sk")), errors="coerce")
                .fillna(1e10)
                .clip(lower=1),
                "rx_ratio": sources.numbers("rx_ratio", 0.1, 0),
            },
        ),
        table_of(
            "loads",
            *(_loads(_joined(table(kind)), sign, nodes) for kind, sign in _LOADS.items()),
            _shunts(_joined(table("shunt")), nodes, volts),
        ),
        tuple(_notes({kind: len(data[kind]) for kind in kinds})),
        figures={
            "last_id": max(int(table(kind).rows.index.to_numpy().max(initial=0)) for kind in kinds)
        },
    )


def _joined(table: SavedTable) -> SavedTable:
    return table.only(table.flags("status"))


def _ends(table: SavedTable, nodes: SavedTable) -> Part:
    at_tail, at_head = table.flags("from_status"), table.flags("to_status")
    return {
        "model_id": table.ids,
        "tail": table.places_in(nodes, "from_node"),
        "head": table.places_in(nodes, "to_node"),
        "open": ~(at_tail & at_head),
        "live_end": np.where(at_tail == at_head, "", np.where(at_tail, "tail", "head")).astype(
            object
        ),
    }


def _positive_sequence(table: SavedTable, letter: str) -> Floats:
    """Of a line that is given phase by phase, as if it were transposed and its neutral earthed."""
    own, mutual = (
        np.mean([table.numbers(f"{letter}_{pair}", 0) for pair in pairs], axis=0)
        for pairs in (("aa", "bb", "cc"), ("ba", "ca", "cb"))
    )
    return table.numbers(
        f"{letter}1", None if table.name == "line" and letter != "c" else own - mutual
    )


def _lines(table: SavedTable, nodes: SavedTable, volts: Floats) -> Part:
    part, amps = _ends(table, nodes), table.rating("i_n")
    charging = 2 * np.pi * HERTZ * _positive_sequence(table, "c")
    return part | {
        "r_ohm": _positive_sequence(table, "r"),
        "x_ohm": _positive_sequence(table, "x"),
        "g_siemens": charging * table.numbers("tan1", 0),
        "b_siemens": charging,
        "tail_amps": amps,
        "head_amps": amps,
        "capacity": kva_of(amps, volts[part["head"]]),
    }


def _generic(table: SavedTable, nodes: SavedTable, volts: Floats) -> Part:
    part, kva = _ends(table, nodes), table.rating("sn") / 1000
    tail, head = volts[part["tail"]], volts[part["head"]]
    section = Nameplate(kva, tail, head, 0.0, 0.0).section((tail, head))
    return (part | section) | {
        "asset": np.where(tail == head, "line", "transformer").astype(object),
        "length_m": np.where(tail == head, np.nan, 0.0),
        "r_ohm": table.numbers("r1"),
        "x_ohm": table.numbers("x1"),
        "g_siemens": table.numbers("g1", 0),
        "b_siemens": table.numbers("b1", 0),
        "ratio": table.positive("k", 1),
        "shift": table.numbers("theta", 0),
    }


def tap_of(table: SavedTable, side: int, rated: Floats) -> Floats:
    usual, first, last = (table.numbers(f"tap_{own}", 0) for own in ("nom", "min", "max"))
    steps = table.numbers("tap_pos", usual).clip(np.minimum(first, last), np.maximum(first, last))
    volts = (steps - usual) * np.where(last < first, -1, 1) * table.numbers("tap_size", 0)
    return 1 + volts / rated * (table.numbers("tap_side", 0) == side)


def _at_tap(table: SavedTable, field: str, unit: str = "") -> Floats:
    """A figure that runs straight from its usual value to those at the first and last taps."""
    usual, neutral = table.numbers(field + unit), table.numbers("tap_nom", 0)
    steps, value = table.numbers("tap_pos", neutral) - neutral, usual
    for end in ("min", "max"):
        span = table.numbers(f"tap_{end}", 0) - neutral
        share = np.divide(steps, span, out=0 * steps, where=span != 0).clip(0, 1)
        value = value + share * (table.numbers(f"{field}{unit}_{end}", usual) - usual)
    return value


def _transformers(table: SavedTable, nodes: SavedTable, volts: Floats) -> Part:
    part, va = _ends(table, nodes), table.positive("sn")
    rated = table.positive("u1"), table.positive("u2")
    plate = Nameplate(
        va / 1000,
        *rated,
        _at_tap(table, "uk"),
        _at_tap(table, "pk") / va,
        table.numbers("i0", 0),
        table.numbers("p0", 0) / va,
    )
    taps = tap_of(table, 0, rated[0]), tap_of(table, 1, rated[1])
    part |= plate.section((volts[part["tail"]], volts[part["head"]]), taps)
    return part | {"shift": table.numbers("clock", 0) * np.pi / 6}


def _windings(table: SavedTable, nodes: SavedTable, volts: Floats) -> Iterator[Part]:
    va = np.array([table.positive(f"sn_{side}") for side in "123"])
    impedance, loss = (
        np.array([_at_tap(table, field, f"_{pair}") for pair in ("12", "23", "13")])
        for field in ("uk", "pk")
    )
    impedance, resistance = star_of(va, impedance, loss / np.minimum(va, np.roll(va, -1, axis=0)))
    first, star = table.positive("u1"), len(nodes) + np.arange(len(table))
    at_star, turns = volts[table.places_in(nodes, "node_1")], tap_of(table, 0, first)
    for at, side in enumerate("123"):
        node, rated = table.places_in(nodes, f"node_{side}"), table.positive(f"u{side}")
        plate = Nameplate(va[at] / 1000, first, rated, impedance[at], resistance[at])
        if at == 0:
            plate = plate._replace(
                no_load_current=table.numbers("i0", 0), iron_loss=table.numbers("p0", 0) / va[0]
            )
            part = plate.section((at_star, at_star), (turns, 1.0)) | {"tail": node, "head": star}
        else:
            part = plate.section((at_star, volts[node]), (1.0, tap_of(table, at, rated)))
            part |= {"tail": star, "head": node}
            part["shift"] = table.numbers(f"clock_1{side}", 0) * np.pi / 6
        yield part | {"model_id": table.ids + f" {side}", "open": ~table.flags(f"status_{side}")}


def _loads(table: SavedTable, sign: int, nodes: SavedTable) -> Part:
    for field in ("p_specified", "q_specified"):
        if field in table and table.name.startswith("asym"):
            table.rows[field] = table.rows[field].map(
                lambda phases: sum(phases) if isinstance(phases, list) else 3 * phases
            )
    kind = table.numbers("type", 0)
    return {
        "model_id": table.ids,
        "role": "load" if sign > 0 else "generation",
        "node": table.places_in(nodes, "node"),
        "active": sign * table.numbers("p_specified") / 1000,
        "reactive": sign * table.numbers("q_specified", 0) / 1000,
        "exponent": np.where(kind == 1, 2, np.where(kind == 2, 1, 0)),
    }


def _shunts(table: SavedTable, nodes: SavedTable, volts: Floats) -> Part:
    node = table.places_in(nodes, "node")
    return {
        "model_id": table.ids,
        "role": "shunt",
        "node": node,
        "active": table.numbers("g1", 0) * volts[node] ** 2 / 1000,
        "reactive": -table.numbers("b1", 0) * volts[node] ** 2 / 1000,
        "exponent": 2,
    }


def _notes(counts: Mapping[str, int]) -> Iterator[Note]:
    yield from left_out(
        sum(counts.get(f"asym_{kind}", 0) for kind in ("load", "gen", "line")),
        "unbalanced load(s) or line(s) are taken as balanced",
        "the worst phase has a lower voltage and a higher current than is shown",
    )
    for kind, count in counts.items():
        if kind not in _READ and not kind.endswith("_sensor"):
            effect = "taps and set points stay as they were saved"
            effect = effect if kind.endswith("regulator") else "they draw, give and carry nothing"
            yield from left_out(count, f"row(s) of '{kind[:40]}' are left out", effect)
