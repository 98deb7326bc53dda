"""Works to start from. The cheapest mesh is close to a forest, and on a forest labels find sizes."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Paths, indices, mask_of
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.forest import PipeForest, PipeLoads, gathered, hung, spanning
from geonet.solvers.plant.pipes.network import FIRE, LOW
from geonet.solvers.plant.pipes.surrogate import Surrogate

ROUGH, FINE = 50, 300  # Labels in a list.
PATIENCE = 12  # Exchanges in a row that save nothing, for each loop.


def _sized(
    own: Surrogate, paths: Paths, rungs: Ints, drawn: Floats, most: int
) -> tuple[Ints, float]:
    """A drawn link outside the forest gets its least size. The cost is infinite if no sizes will do."""
    net, pipework, moments = own.net, own.pipework, np.flatnonzero(own.cases.fire < 0)
    at_nodes = pipework.parted(own.required)[0]
    heads, burns = own.cases.heads[moments], own.seen.burns[moments]
    loads = PipeLoads(heads, gathered(paths, drawn), burns, at_nodes[FIRE], pipework.fire_flow)
    least = np.where(pipework.is_drawn, net.start[:-1], rungs)
    forest = PipeForest(net, paths, loads, own.goal, at_nodes[LOW])
    found = forest.cheapest(least, net.job_cost, most, False, own.clock)[0]
    return (rungs, np.inf) if found is None else (indices(found), own.cost(indices(found)))


def _greatest_flows(own: Surrogate, rungs: Ints, shut: Ints | None = None) -> tuple[Paths, Floats]:
    """Their forest, and the flows at each moment."""
    own.balance(rungs)
    flows = own.state.flows[own.cases.fire < 0]
    size = np.where(own.net.carries[rungs], abs(flows).max(axis=0), -1.0)
    size[shut if shut is not None else []] = -0.5
    return spanning(own.net, np.argsort(-size, kind="stable")), flows


def resized(own: Surrogate, rungs: Ints, rounds: int, shut: Ints | None = None) -> Ints:
    """For the forest of greatest flows: first as if it were alone, then with the others' flows."""
    net = own.net
    for turn in range(rounds):
        paths, flows = _greatest_flows(own, rungs, None if turn else shut)
        is_chord = ~np.isin(np.arange(len(rungs)), paths.edge) & bool(turn)
        drawn = own.cases.demands[own.cases.fire < 0]
        np.add.at(drawn.T, net.tail[is_chord], flows.T[is_chord])
        np.add.at(drawn.T, net.head[is_chord], -flows.T[is_chord])
        rungs = _sized(own, paths, rungs, drawn, ROUGH if is_chord.any() else FINE)[0]
    return rungs


def exchanged(own: Surrogate, rungs: Ints, kicks: int, clock: Clock) -> Ints:
    """For a forest found by branch exchange. The first few exchanges, `kicks`, are made blindly."""
    net, random, drawn = own.net, clock.random, own.cases.demands[own.cases.fire < 0]
    paths, roots = _greatest_flows(own, rungs)[0], np.flatnonzero(net.fixed)
    cost, idle = _sized(own, paths, rungs, drawn, ROUGH)[1], 0
    while not clock.expired:
        tree = mask_of(len(rungs), paths.edge[paths.edge >= 0])
        chords = np.flatnonzero(~tree & own.pipework.is_drawn)
        if idle >= PATIENCE * len(chords):
            break
        chord, idle = random.choice(chords), idle + 1
        node, other = random.permutation([net.tail[chord], net.head[chord]])
        shared, side = set(paths.edges_to([other]).tolist()), []
        while paths.edge[node] >= 0 and paths.edge[node] not in shared:
            side.append(paths.edge[node])
            node = paths.previous[node]
        if not side:
            continue
        # Most often the point at which the flows part moves only a little.
        is_near = not kicks and random.random() < 0.7
        step = min(random.geometric(0.3), len(side)) - 1 if is_near else random.integers(len(side))
        tree[chord], tree[side[step]] = True, False
        tried = hung(net, tree, roots)
        price = _sized(own, tried, rungs, drawn, ROUGH)[1]
        if price < cost or cost == np.inf or kicks:
            paths, cost, idle, kicks = tried, price, idle * (price >= cost), max(kicks - 1, 0)
    return _sized(own, paths, rungs, drawn, FINE)[0]
