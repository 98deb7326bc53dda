"""The parts of the solver for pipes that its proofs rest on."""

import numpy as np
import pytest

from geonet.adapters.models.epanet_toolkit import EpanetProject, NodeValue
from geonet.simulation.inp_writing import EPANET_VISCOSITY
from geonet.solvers.core.graph import indices
from geonet.solvers.plant.pipes.boxes import CELLS, Box, PipeMesh, floors_of, tabulate
from geonet.solvers.plant.pipes.headloss import at_flows, laws_of, side_by_side

ROUGHNESS = {"H-W": 110, "D-W": 0.3, "C-M": 0.012}


def laws_for(formula):
    """A pipe alone, and with another beside it."""
    pipes = np.array([[800, bore, ROUGHNESS[formula]] for bore in (50, 80)], float)
    first, second = laws_of(formula, pipes, np.array([4.0, 0.0]), EPANET_VISCOSITY)[:, None]
    return np.vstack([first, side_by_side(first, second)])


def losses(laws, row, flows):
    return at_flows(laws, np.ones((2, 2, 2)), np.full(len(flows), row), flows)[0]


@pytest.mark.parametrize("formula", ROUGHNESS)
@pytest.mark.parametrize("doubled", [False, True])
def test_a_loss_is_epanet_s_from_laminar_to_rough_flow(formula, doubled):
    litres, rough = np.geomspace(0.02, 4, 25), ROUGHNESS[formula]
    lines = ["[JUNCTIONS]", *(f"J{at} 0 {own}" for at, own in enumerate(litres))]
    lines += ["[RESERVOIRS]\nR 0\n[PIPES]"]
    for at in range(len(litres)):
        lines += [f"P{at} R J{at} 800 50 {rough} 4", f"Q{at} R J{at} 800 80 {rough}" * doubled]
    lines += [f"[OPTIONS]\nUNITS LPS\nHEADLOSS {formula}\nACCURACY 0.00001"]
    with EpanetProject("\n".join(lines)) as project:
        project.call("openH")
        project.call("initH", 0)
        project.solve()
        expected = -project.gauge(NodeValue.HEAD, 1 + np.arange(len(litres)))()
    np.testing.assert_allclose(
        losses(laws_for(formula), int(doubled), litres / 1000), expected, atol=2e-6, rtol=1e-7
    )


@pytest.mark.parametrize("formula", ["H-W", "D-W"])
def test_no_state_of_a_pipe_is_cheaper_than_its_cell_s_floor(formula):
    random, laws = np.random.default_rng(0), laws_for(formula)
    ends = indices([0]), indices([1]), indices([0, 2])
    mesh = PipeMesh(*ends, np.array([5.0, 9.0]), laws, np.zeros(2, np.bool_), np.zeros(2))
    for _ in range(40):
        box = Box(np.sort(random.uniform(0, 30, (2, 2))), np.sort(random.normal(0, 2e-3, (2, 2))))
        prices = random.normal(0, [1e3, 1, 1e3, 1, 1e3], (1, 5))
        table, floors = np.zeros((2, CELLS + 1, 3)), np.zeros((2, CELLS))
        tabulate(mesh, box, table)
        floors_of(mesh, box, table, np.zeros(2), prices, floors)
        for choice, (least, most) in enumerate(box.flows):
            along = random.uniform(0, 1, 2000)
            flow = least + (most - least) * along
            loss = losses(laws, choice, flow)
            low = np.maximum(box.heads[0, 0], box.heads[1, 0] + loss)
            high = np.minimum(box.heads[0, 1], box.heads[1, 1] + loss)
            for head in (low, high):
                terms = [flow, head, flow * head, head - loss, flow * (head - loss)]
                lead = (
                    mesh.cost[choice]
                    + prices[0] @ terms
                    - floors[choice, (along * CELLS).astype(int)]
                )
                assert (lead[low <= high] >= -1e-9).all()
