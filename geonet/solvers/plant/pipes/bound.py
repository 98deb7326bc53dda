"""The least that any work costs which keeps the limits that the best so far does, in the same links."""

import numpy as np

from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.forest import AMPLE_HEAD, Forest, Loads, gathered, hung
from geonet.solvers.plant.pipes.network import FIRE, HIGH, LOW, Goal
from geonet.solvers.plant.pipes.search import Search

DOUBT = 2e-5  # Metres, by which the simulator's heads may differ from ours.
LABELS = 200, 2_000, 20_000


class Bounder:
    def __init__(self, search: Search) -> None:
        self._search, self._pipework = search, search.pipework
        pipework, self._seen = search.pipework, search.best_seen
        self._links = ~pipework.is_optional
        self._at_nodes, on_links = pipework.parted(pipework.applies & ~self._seen.broken)
        self._goal = Goal(
            pipework.least - DOUBT,
            np.where(self._at_nodes[HIGH], pipework.most + DOUBT, np.inf),
            np.where(on_links, 1 + 1e-6, np.inf),
        )

    def on_branches(self, clock: Clock) -> float:
        """A branch's flows are known. It starts from its own source, or at best from the highest."""
        pipework, net, seen, search = self._pipework, self._pipework.net, self._seen, self._search
        pendant, cheapest = pipework.pendant(self._links), net.cost[net.start[:-1]]
        is_mesh, moments = self._links & ~pendant, np.flatnonzero(seen.situations.fire < 0)
        if not pipework.fixed_demands or not pendant.any():
            return float(cheapest.sum())
        is_root = net.fixed.copy()
        is_root[net.tail[is_mesh]] = is_root[net.head[is_mesh]] = True
        paths = hung(net, pendant, np.flatnonzero(is_root))
        flows, heads = (
            gathered(paths, seen.situations.demands[moments]),
            seen.situations.heads[moments],
        )
        # No node is higher than the highest source, unless some node gives water.
        gives = (flows[:, is_root & ~net.fixed] < -1e-9).any(axis=1)
        top = np.where(gives, AMPLE_HEAD, heads[:, net.fixed].max(axis=1))
        heads = np.where(net.fixed, heads, top[:, None])
        heads[~seen.is_exact[moments]] = AMPLE_HEAD
        is_forest = not is_mesh.any()
        goal = self._goal
        if not (is_forest and seen.is_exact.all()):
            goal = goal._replace(most=np.full(len(goal.most), np.inf))
        loads = Loads(heads, flows, seen.burns[moments], self._at_nodes[FIRE], pipework.fire_flow)
        forest = Forest(net, paths, loads, goal, self._at_nodes[LOW])
        bound = float(cheapest.sum())
        for most in LABELS:
            job_cost = net.job_cost * is_forest
            work, cost, is_exact = forest.cheapest(net.start[:-1], job_cost, most, True, clock)
            bound = max(bound, cost + cheapest[is_mesh].sum()) if work is not None else bound
            if is_forest and work is not None and bound < search.score.cost * (1 - 1e-9):
                work = work if is_exact else forest.cheapest(work, job_cost, most, False, clock)[0]
                if work is not None:
                    search.look(work)
            if is_exact or not is_forest or clock.should_stop(search.score.cost, bound):
                break
        return search.score.cost if bound >= search.score.cost * (1 - 1e-9) else bound
