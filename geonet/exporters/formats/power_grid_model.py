"""power-grid-model's JSON input. A low-voltage node has the id of the plan's node."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geonet.exporters.formats.common import Exported, records, write_json
from geonet.exporters.formats.grid import ZERO_SEQUENCE, grid_of
from geonet.utilities.power import Power

_CONNECTED = {"from_status": 1, "to_status": 1}


def write(path: Path, plan: Exported) -> None:
    assert isinstance(plan.utility, Power)
    table, (buses, _, lines, transformers, sources, loads) = plan.utility.table, grid_of(plan)
    km, power = lines["metres"] / 1000 / lines["runs"], 1e3 * loads["power"].to_numpy(complex)
    r, x = np.maximum(lines["r"] * km, 1e-9), lines["x"] * km
    data = {
        "node": records(id=buses.index, u_rated=buses["volts"].to_numpy()),
        "line": records(
            from_node=lines["start"],
            to_node=lines["end"],
            r1=r,
            x1=x,
            r0=ZERO_SEQUENCE * r,
            x0=ZERO_SEQUENCE * x,
            **dict.fromkeys(("c1", "tan1", "c0", "tan0"), 0.0),
            i_n=lines["amps"] * lines["runs"] * lines["derating"],
            from_status=1,
            to_status=1 - lines["standby"].astype(int),
        ),
        "transformer": records(
            from_node=transformers["high"],
            to_node=transformers["low"],
            u1=table.feeder_volts * transformers["tap"],
            u2=table.volts,
            sn=transformers["kva"] * 1e3,
            uk=table.transformer_impedance,
            pk=transformers["kva"] * 1e3 * table.transformer_resistance,
            **dict.fromkeys(("i0", "p0", "tap_size"), 0.0),
            **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom"), 0),
            winding_from=2,
            winding_to=1,
            clock=5,  # Dyn5.
            **_CONNECTED,
        ),
        "source": records(
            node=sources["bus"],
            status=1,
            u_ref=_inner_voltage(sources),
            sk=1e3 * sources["fault_kva"],
            rx_ratio=sources["r_over_x"],
        ),
        "sym_load": records(
            node=loads["bus"], status=1, type=0, p_specified=power.real, q_specified=power.imag
        ),
    }
    number = itertools.count(2 * plan.case.n)
    data = {
        name: [{"id": next(number)} | row for row in rows] for name, rows in data.items() if rows
    }
    write_json(path, empty_input(plan.title) | {"data": data})


def empty_input(title: str) -> dict[str, Any]:
    head = {"comment": title, "version": "1.0", "type": "input", "is_batch": False}
    return head | {"attributes": {}, "data": {}}


def _inner_voltage(sources: pd.DataFrame) -> pd.Series:
    """Its load flow has a source behind its impedance, so this leaves the rated voltage at the bus."""
    angle = sources["r_over_x"] + 1j
    return (1 + angle / angle.abs() / sources["fault_kva"] * sources["current"]).abs()
