"""Run in the simulators' environment: python limits_in_pandapower.py FILE CASES.

It prints the extremes of a model over the cases, which are given as JSON.
"""

import json
import sys
import warnings

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph


def extremes(path: str, case: dict) -> list[float]:
    net = pp.from_json(path, convert=True)
    load, generation = case.get("load", 1), case.get("generation", 1)
    net.load["scaling"] *= load
    net.sgen["scaling"] *= generation
    net.storage["scaling"] *= np.where(net.storage["p_mw"] < 0, generation, load)
    net.ext_grid["vm_pu"] = case.get("supply_voltage", net.ext_grid["vm_pu"])
    pp.runpp(net)
    voltage, lines = net.res_bus["vm_pu"], create_nxgraph(net, include_trafos=False)
    drop = max(
        voltage[bus] - voltage[list(nx.node_connected_component(lines, bus))].min()
        for bus in net.trafo["lv_bus"]
    )
    loading = max(own["loading_percent"].max() for own in (net.res_line, net.res_trafo)) / 100
    return [voltage.min(skipna=False), voltage.max(), drop, loading]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = np.array([extremes(sys.argv[1], case) for case in json.loads(sys.argv[2])])
    print(json.dumps([found[:, 0].min(), *found[:, 1:].max(axis=0)]))
