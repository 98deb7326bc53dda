"""Run in the simulators' environment: save a net of each kind in a folder, and print what it finds."""

import json
import sys
import warnings
from pathlib import Path

import pandapipes as pi
import pandapower as pp


def of_every_element():
    net = pp.create_empty_network()
    high, mid, ten, far, low, twin, end = (
        pp.create_bus(net, kv) for kv in (110, 20, 10, 20, 0.4, 20, 20)
    )
    pp.create_ext_grid(net, high, 1.02)
    pp.create_transformer3w(net, high, mid, ten, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    kind = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_line(net, mid, far, 4, kind, parallel=2)
    pp.create_line(net, twin, end, 3, kind, df=0.8)
    pp.create_switch(net, end, pp.create_line(net, mid, end, 9, kind), "l", closed=False)
    pp.create_line(net, far, end, 1, kind, in_service=False)
    pp.create_switch(net, far, twin, "b")
    pp.create_impedance(net, mid, twin, 0.05, 0.08, 10)
    pp.create_transformer(net, far, low, "0.4 MVA 20/0.4 kV", tap_pos=-1, parallel=2)
    pp.create_load(net, ten, 9, 3, const_z_p_percent=30, const_i_q_percent=40)
    pp.create_load(net, end, 3, 1, scaling=0.8)
    pp.create_load(net, end, 50, in_service=False)
    pp.create_motor(net, low, 0.3, 0.85, efficiency_percent=90)
    pp.create_sgen(net, low, 0.05)
    pp.create_storage(net, far, 0.4, 1)
    pp.create_shunt(net, twin, -0.5, step=2, max_step=3)
    pp.create_ward(net, far, 0.2, 0.1, 0.3, 0.1)
    pp.create_gen(net, end, 0.5, 0.975)
    return net


def water():
    net = pi.create_empty_network(fluid="water")
    a, b, c, d = (pi.create_junction(net, 4, 293.15, height) for height in (30, 20, 25, 25))
    pi.create_ext_grid(net, a, 3)
    for ends in ((a, b), (b, c), (a, c)):
        pi.create_pipe_from_parameters(net, *ends, 0.5, 100, k_mm=0.1)
    pi.create_valve(net, c, d, "ju", 80, loss_coefficient=3)
    pi.create_sink(net, b, 6)
    pi.create_sink(net, d, 8, scaling=0.5)
    return net


warnings.simplefilter("ignore")
grid, pipes, folder = of_every_element(), water(), Path(sys.argv[1])
pp.to_json(grid, folder / "grid.json")
pi.to_json(pipes, str(folder / "pipes.json"))
pp.runpp(grid)
pi.pipeflow(pipes, friction_model="swamee-jain")
found = {
    "voltage": grid.res_bus["vm_pu"],
    "metres": pipes.res_junction["p_bar"] * 1e5 / 9.81 / 998.2,
}
found |= {
    name: grid[f"res_{name}"]["loading_percent"].fillna(0) / 100 for name in ("line", "trafo")
}
print(json.dumps({name: values.to_dict() for name, values in found.items()}))
