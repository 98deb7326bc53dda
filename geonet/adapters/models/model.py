"""An existing network in one form, whatever file it came from."""

import gzip
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array, csgraph

from geonet.arrays import Floats, Ints, Mask

# Each table's columns, with the value of one that a reader leaves out. Rows are numbered from 0.
COLUMNS: dict[str, dict[str, Any]] = {
    "nodes": {
        "model_id": "",
        "x": np.nan,
        "y": np.nan,
        "volts": np.nan,  # Rated, between phases.
        "ground_m": 0.0,
        "key": "",  # Its name in `inp`.
    },
    "links": {
        "model_id": "",
        "asset": "line",  # Or transformer, switch, impedance, pipe, pump or valve.
        "tail": 0,
        "head": 0,
        "length_m": np.nan,
        "size": "",
        "capacity": np.nan,  # In the unit of the loads.
        "open": False,  # It carries nothing: an open switch, or a shut valve.
        "switchable": True,
        "one_way": False,
        "geometry": None,
        # A pi section, as seen from the head, behind an ideal transformer at the tail.
        "r_ohm": np.nan,
        "x_ohm": np.nan,
        "g_siemens": 0.0,
        "b_siemens": 0.0,
        "ratio": 1.0,  # Over that of the rated voltages of its nodes.
        "shift": 0.0,  # In radians.
        "tail_amps": np.nan,
        "head_amps": np.nan,
        "live_end": "",  # The `tail` or `head` at which an open line is still joined.
        "bore_mm": np.nan,
        "runs": 1.0,  # Such pipes side by side.
        "roughness": np.nan,
        "minor_loss": 0.0,
        "setting": "",  # Of a pump or valve that has no `inp` yet, in EPANET's words.
        "key": "",
        "service": False,  # It leads to one customer, so nothing taps it and no fire draws on it.
        "work": "",  # In a plan: new, replace, parallel, open or close.
        "was": "",  # The size before that.
        "beside": -1,  # The row of the link that a parallel one doubles. Such rows come last.
        "part_of": -1,  # The row of the link from which it was cut, for a tap.
    },
    "sources": {
        "model_id": "",
        "asset": "source",  # Or reservoir, tank or plant.
        "node": 0,
        "capacity": np.nan,  # Until a link of its own has been made for that.
        "level": 1.0,  # Per unit, or metres above the datum.
        "angle": 0.0,
        "fault_va": np.inf,  # Its short-circuit power.
        "rx_ratio": 0.1,
        "test_flow": np.nan,  # With a hydrant test: the l/s at which it lost `test_loss` metres.
        "test_loss": np.nan,
        "key": "",
        "work": "",
        "was": "",
    },
    "loads": {
        "model_id": "",
        "role": "load",  # Or generation; or diversity, or shunt, which are no one's.
        "node": 0,
        "load_class": "",
        "active": 0.0,  # Drawn, in kW or l/s. Generation is negative.
        "reactive": 0.0,
        "exponent": 0,  # Of the voltage, with which its power goes.
        "holds_pu": np.nan,  # The voltage that a generator keeps at its bus.
        "homes": 0,  # For simultaneity. With none, it counts in full.
        "slot": 0,  # Its number among its junction's demands in `inp`, or 0 if it is not there.
        "customer": -1,  # Its row among the customers, if it is one of them.
    },
}


class Note(NamedTuple):
    """Something that is not modelled, or is assumed, and what follows from that."""

    kind: str
    message: str
    node: int = -1


def table_of(name: str, *parts: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """The rows of all `parts`, with every column of the table `name`."""
    frames = [pd.DataFrame(part) for part in parts]
    columns = {}
    for column, blank in COLUMNS[name].items():
        kind = object if blank is None or isinstance(blank, str) else type(blank)
        values = [
            own[column].to_numpy(kind) if column in own else np.full(len(own), blank, kind)
            for own in frames
        ]
        columns[column] = pd.Series(np.concatenate([np.empty(0, kind), *values]), dtype=kind)
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class NetworkModel:
    """`source` is the user's file as it was, and each `model_id` an id in it."""

    name: str
    format: str
    utility: str | None
    nodes: pd.DataFrame
    links: pd.DataFrame
    sources: pd.DataFrame
    loads: pd.DataFrame
    notes: tuple[Note, ...] = ()
    source: bytes = b""
    crs: Any = None
    inp: str = ""  # What EPANET is given.
    figures: Mapping[str, Any] = field(default_factory=dict)  # Those that hold throughout.
    fields: pd.DataFrame | None = None  # The user's own columns, by link.

    @property
    def ends(self) -> tuple[Ints, Ints]:
        return self.links["tail"].to_numpy(), self.links["head"].to_numpy()

    @property
    def xy(self) -> Floats:
        return self.nodes[["x", "y"]].to_numpy(float, copy=True)

    @property
    def is_transformer(self) -> Mask:
        return (self.links["asset"] == "transformer").to_numpy()

    def fed(self) -> Mask:
        """The nodes that a source reaches, with the switches as they stand."""
        piece = self.pieces(~self.links["open"].to_numpy())
        return np.isin(piece, piece[self.sources["node"]])

    def pieces(self, joining: Mask) -> Ints:
        """A number for each node, shared by all that these links join."""
        ends, n = [end[joining] for end in self.ends], len(self.nodes)
        return csgraph.connected_components(coo_array((np.ones(len(ends[0])), ends), (n, n)))[1]

    def hydrants(self, drawing: Mask) -> Mask:
        """The nodes at which a fire is fought: those `drawing`, or their taps on the mains."""
        service, (tail, head) = self.links["service"].to_numpy(), self.ends
        on_main = np.isin(np.arange(len(self.nodes)), np.append(tail[~service], head[~service]))
        group = self.pieces(service)
        return on_main & np.isin(group, group[drawing])

    def link_names(self) -> np.ndarray:
        """As an operator says them, such as `line 12`."""
        asset, ids = self.links["asset"].to_numpy(), self.links["model_id"].to_numpy()
        return np.array(
            [
                own if f"{kind} " in own.casefold() else f"{kind} {own}"
                for kind, own in zip(asset, ids, strict=True)
            ],
            object,
        )

    def node_names(self) -> np.ndarray:
        return ("bus " if self.utility == "power" else "node ") + self.nodes["model_id"].to_numpy()

    def packed(self) -> dict[str, bytes]:
        """As a study keeps it, each part gzipped."""
        tables = {name: getattr(self, name) for name in COLUMNS}
        tables["links"] = self.links.assign(
            geometry=shapely.to_wkb(self.links["geometry"].to_numpy(), hex=True)
        )
        network: dict[str, Any] = {name: rows.to_dict("list") for name, rows in tables.items()}
        network |= {key: getattr(self, key) for key in ("format", "utility", "notes", "figures")}
        network["crs"] = self.crs and self.crs.to_wkt()
        parts = {"network": json.dumps(network).encode(), "source": self.source}
        parts["epanet"] = self.inp.encode()
        return {name: gzip.compress(own, 1, mtime=0) for name, own in parts.items() if own}

    @classmethod
    def unpacked(cls, name: str, parts: Mapping[str, bytes]) -> "NetworkModel":
        network = json.loads(gzip.decompress(parts["network"]))
        tables = {key: table_of(key, network[key]) for key in COLUMNS}
        tables["links"]["geometry"] = shapely.from_wkb(tables["links"]["geometry"].to_numpy())
        return cls(
            name,
            network["format"],
            network["utility"],
            **tables,
            notes=tuple(Note(*note) for note in network["notes"]),
            source=gzip.decompress(parts.get("source", b"")),
            crs=network["crs"],
            inp=gzip.decompress(parts.get("epanet", b"")).decode(),
            figures=network["figures"],
        )


def left_out(count: int, what: str, effect: str) -> list[Note]:
    return [Note("not_modelled", f"{count:,} {what}: {effect}.")] * bool(count)
