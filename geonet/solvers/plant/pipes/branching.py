"""Branch and bound on a mesh's flows. A box with few works left in it has each of them tried."""

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.boxes import Box
from geonet.solvers.plant.pipes.relaxation import FlowRelaxation, RelaxedFlows

MOST_WORKS = 20_000


class FlowBranching:
    """`settle` tries works, by the mesh's choices, and says whether none of them is better."""

    def __init__(
        self, relaxation: FlowRelaxation, root: Box, settle: Callable[[Ints], bool] | None
    ) -> None:
        self._relaxation, self._settle, self._serial = relaxation, settle, count()
        self._open: list[tuple[float, int, Box, Floats | None]] = [(0.0, -1, root, None)]
        self.boxes = 0

    @property
    def bound(self) -> float:
        """Of any work that costs less than every ceiling so far."""
        return self._open[0][0] if self._open else np.inf

    def step(self, ceiling: float, clock: Clock) -> None:
        bound, _, box, start = heapq.heappop(self._open)
        relaxation, self.boxes = self._relaxation, self.boxes + 1
        if bound >= ceiling or not relaxation.narrowed(box, clock):
            return
        found = relaxation.solve(box, start, bound, ceiling, clock)
        if max(bound, found.bound) >= ceiling:
            return
        bound, inside = max(bound, found.bound), found.floors < ceiling - found.bound
        box.flows[:, 0] = np.where(inside, found.flows[:, :-1], np.inf).min(axis=1)
        box.flows[:, 1] = np.where(inside, found.flows[:, 1:], -np.inf).max(axis=1)
        if not relaxation.narrowed(box, clock):
            return
        if self._settle and not clock.expired:
            works = self._works(box, found, ceiling)
            if works is not None and self._settle(works):
                return
        for part in self._parts(box, found):
            heapq.heappush(self._open, (bound, next(self._serial), part, found.multipliers))

    def _works(self, box: Box, found: RelaxedFlows, ceiling: float) -> Ints | None:
        """All that could cost less than the ceiling, if they are few."""
        mesh, alive, adds = self._relaxation.mesh, box.alive, found.floors.min(axis=1)
        prices = np.where(alive, [adds, mesh.cost], np.inf)
        least = np.minimum.reduceat(prices, mesh.start[:-1], axis=1)
        means = (np.array([ceiling - found.bound, ceiling]) - least.sum(axis=1))[None]
        prices, steps = (prices - least[:, self._relaxation.link]).T, []
        for first, last in zip(mesh.start, mesh.start[1:], strict=False):
            left = means[:, None] - prices[first:last]
            before, choice = np.nonzero((left > 0).all(axis=2))
            if len(before) > MOST_WORKS:
                return None
            means = left[before, choice]
            steps.append((before, first + choice))
        rows, works = np.arange(len(means)), []
        for before, choice in steps[::-1]:
            works.append(choice[rows])
            rows = before[rows]
        return np.array(works[::-1]).T

    def _parts(self, box: Box, found: RelaxedFlows) -> list[Box]:
        """Split the flow that the relaxation spreads most, or failing that the cost."""
        relaxation, mesh = self._relaxation, self._relaxation.mesh
        (cost, flow), (by_cost, by_flow), alive = found.mean.T, found.spread.T, box.alive
        low = np.minimum.reduceat(np.where(alive, box.flows[:, 0], np.inf), mesh.start[:-1])
        high = np.maximum.reduceat(np.where(alive, box.flows[:, 1], -np.inf), mesh.start[:-1])
        doubt = by_flow / (abs(flow) + by_flow + 1e-9)
        parts, several = [box, box.copy()], np.add.reduceat(alive, mesh.start[:-1]) > 1
        if ((doubt > 0.02) & (by_cost > 0)).any() or not several.any():
            at = int(
                np.argmax((doubt + 1e-9 * (high - low)) * (by_cost + 1e-3 * cost.mean() + 1e-9))
            )
            middle = np.clip(
                flow[at], 0.9 * low[at] + 0.1 * high[at], 0.1 * low[at] + 0.9 * high[at]
            )
            own = np.arange(mesh.start[at], mesh.start[at + 1])
            parts[0].flows[own, 1] = parts[0].flows[own, 1].clip(max=middle)
            parts[1].flows[own, 0] = parts[1].flows[own, 0].clip(middle)
            return parts
        at = int(np.argmax(np.where(several, by_cost, -1)))
        own = np.flatnonzero(alive & (relaxation.link == at))
        cheaper = np.clip(np.searchsorted(mesh.cost[own], cost[at], "right"), 1, len(own) - 1)
        parts[0].flows[own[cheaper:]] = parts[1].flows[own[:cheaper]] = np.inf, -np.inf
        return parts
