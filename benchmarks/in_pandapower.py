"""The peer for `studies`, run in the simulators' environment: python in_pandapower.py FILE [BUS ...].

It prints each bus's voltage, and for those named the spare load that bisection finds.
"""

import gzip
import json
import sys
import time
import warnings

import numpy as np
import pandapower as pp

POWER_FACTOR, WITHIN = 0.97, 0.005


def kept(net: pp.pandapowerNet) -> np.ndarray:
    voltage = net.res_bus["vm_pu"].to_numpy()
    loading = np.append(net.res_line["loading_percent"], net.res_trafo["loading_percent"])
    return np.concatenate([voltage >= 0.9, voltage <= 1.1, loading <= 100])


def spare(net: pp.pandapowerNet, bus: int, before: np.ndarray) -> float:
    load = pp.create_load(net, bus, 0.0)

    def holds(kva: float) -> bool:
        net.load.loc[load, ["p_mw", "q_mvar"]] = (
            kva / 1000 * np.array([POWER_FACTOR, np.sqrt(1 - POWER_FACTOR**2)])
        )
        try:
            pp.runpp(net)
        except pp.LoadflowNotConverged:
            return False
        return bool(kept(net)[before].all())

    low, high = 0.0, 2000 * net.trafo["sn_mva"].max()
    while high - low > max(WITHIN * low, 1e-4):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    net.load = net.load.drop(index=load)
    return (low + high) / 2


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with gzip.open(sys.argv[1], "rt") as file:
        net = pp.from_json_string(file.read(), convert=True)
    pp.runpp(net)
    found = {
        "voltage": net.res_bus["vm_pu"].to_dict(),
        "loading": (net.res_line["loading_percent"] / 100).to_dict(),
    }
    before, began = kept(net), time.process_time()
    found["spare"] = {bus: spare(net, int(bus), before) for bus in sys.argv[2:]}
    found["seconds"] = time.process_time() - began
    if len(net.asymmetric_load):
        pp.runpp_3ph(net)
        found["worst_phase"] = net.res_bus_3ph.filter(regex="vm_._pu").min().min()
    print(json.dumps(found))
