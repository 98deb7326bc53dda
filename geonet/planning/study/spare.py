"""The most that each node alone can still take, and what limits it."""

from collections.abc import Iterator

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.planning.study.headroom import NO_LIMIT, NO_SOLUTION, WITHIN, greatest
from geonet.planning.study.limits import AMPLE, OperatingLimit, Watch
from geonet.simulation.simulator import Area, Simulator, members_by
from geonet.solvers.core.blocks import depth_first_blocks
from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.core.limits import Clock

BOUNDLESS = 1e7
FIRST_TRY = 10.0
MOST_MOMENTS = 50
EFFORT = 5_000_000  # Nodes squared times moments, beyond which only the hardest moments are tried.


def moments_for(model: NetworkModel) -> int:
    """How many of a period's hardest moments are tried."""
    return int(np.clip(EFFORT // len(model.nodes) ** 2, 2, MOST_MOMENTS))


def fire_margins(area: Area, least: OperatingLimit, hydrants: Ints, flow: float) -> Floats:
    """With a fire at each in turn: the least margin there, and wherever the pressure held before."""
    watch, found = Watch(area, [least]), np.full(len(hydrants), -AMPLE)
    for row in range(len(hydrants) * bool(watch.usual.solved[0])):
        readings = area.with_more(hydrants[row : row + 1], np.array([flow]))
        there = least.margins(readings.values[least.quantity][0, hydrants[row : row + 1]])
        found[row] = watch.margins(readings).min(initial=there[0]) if readings.solved[0] else -AMPLE
    return found


class Spare:
    """The least so far, over cases and moments. `sign` is -1 for generation.

    With a `fire_flow` it is what a fire could draw, which only low pressure limits. With
    `hydrants` too, it is sought only at those, and no further than that flow.
    """

    def __init__(
        self,
        model: NetworkModel,
        limits: list[OperatingLimit],
        sign: int,
        fire_flow: float | None = None,
        hydrants: Mask | None = None,
    ) -> None:
        self._fire_flow = fire_flow and fire_flow * (1 + 1e-12)
        limits = [own for own in limits if own.name == "min_pressure" or not fire_flow]
        self._model, self._limits, self._sign, n = model, limits, sign, len(model.nodes)
        self.amount, self.limited_by = np.full(n, BOUNDLESS), np.full(n, None, object)
        self._names = model.node_names(), model.link_names()
        # A node that is drawn from has a customer's limits, whether it had one before or not.
        self._own = next(
            (own for own in limits if own.name in ("min_pressure", "max_pump_head")), None
        )
        self._open, self._is_capped = model.fed(), hydrants is not None
        if hydrants is not None:
            self._open &= hydrants
            self.amount[:], self.limited_by[:] = self._fire_flow, "not sought beyond the fire flow"
        graph = Graph.of(n, *model.ends, np.where(model.links["open"], np.inf, 1.0))
        closed = graph.only(graph.cost < np.inf).adjacency()
        self._paths = depth_first_blocks(closed, indices(model.sources["node"])).paths
        self.unfinished = self.trips = False

    def found(self) -> tuple[Floats, np.ndarray]:
        """Blank for a node that is dead, or that nothing limits."""
        known = (self.amount < BOUNDLESS) & self._open
        return np.where(known, self.amount, np.nan), np.where(
            known, self.limited_by, np.array(None)
        )

    def lower(self, simulator: Simulator, clock: Clock) -> None:
        nodes = np.flatnonzero(self._open & ~simulator.stiff)
        for part, own in members_by(simulator.part[nodes], nodes).items():
            area = simulator.area((part,))
            watch = Watch(area, self._limits)
            if not watch.usual.solved[0]:
                self.amount[own], self.limited_by[own] = 0.0, self._no_solution
                continue
            if self._is_capped and self._own and self._fire_flow:
                own = own[fire_margins(area, self._own, own, self._fire_flow) < 0]
            for some in self._in_turn(own, area.at_once):
                if clock.expired:
                    self._open[some], self.unfinished = False, True
                else:
                    self._search(area, watch, some)
            self.trips |= area.trips

    @property
    def _no_solution(self) -> str:
        return "voltage collapse" if self._model.utility == "power" else "no hydraulic solution"

    def _in_turn(self, nodes: Ints, most: int) -> Iterator[Ints]:
        """So that most searches can start from the answer of the node before."""
        if most == 1:
            yield from self._paths.order[np.isin(self._paths.order, nodes)][:, None]
            return
        depth = np.nan_to_num(self._paths.distance[nodes], posinf=0) % 4
        for own in members_by(depth.astype(int), nodes).values():
            yield from np.array_split(own, -(-len(own) // most))

    def _search(self, area: Area, watch: Watch, nodes: Ints) -> None:
        at, own, power = np.searchsorted(area.nodes, nodes), self._own, area.exponent
        room = (
            own.margins(watch.usual.values[own.quantity][0, at]) if own else np.full(len(at), AMPLE)
        )
        if self._fire_flow and own and room[0] < 0:  # Nodes of water come one at a time.
            self.amount[nodes], self.limited_by[nodes] = 0.0, own.at(self._names[0][nodes[0]])
            return
        excused = np.where(room < 0, AMPLE, 0.0)

        def margins(rows: Ints, amounts: Floats) -> Floats:
            readings = area.with_more(at[rows], self._sign * amounts ** (1 / power))
            there = (
                own.margins(readings.values[own.quantity][np.arange(len(rows)), at[rows]])
                if own
                else room[rows]
            )
            return np.column_stack([watch.margins(readings), there + excused[rows]])

        so_far, before = (
            self.amount[nodes],
            np.append(self.amount, BOUNDLESS)[self._paths.previous[nodes]],
        )
        first = np.where((before > 0) & (before < BOUNDLESS), 0.9 * before, FIRST_TRY)
        at_zero = np.column_stack([np.tile(watch.before, (len(at), 1)), room + excused])
        first = np.where(so_far < BOUNDLESS, so_far, first)
        amount, column = greatest(margins, at_zero, first**power, so_far**power, power * WITHIN)
        amount **= 1 / power
        if (
            flow := self._fire_flow
        ):  # An answer may fall a little short, which must not fail a hydrant.
            for row in np.flatnonzero((amount < flow) & (amount * 1.05 > flow) & (so_far >= flow)):
                if margins(np.array([row]), np.array([flow**power])).min() >= 0:
                    amount[row] = flow
        for row in np.flatnonzero(column != NO_LIMIT):
            self.amount[nodes[row]] = amount[row]
            if column[row] == NO_SOLUTION:
                self.limited_by[nodes[row]] = self._no_solution
            elif own and column[row] == len(watch.before):
                self.limited_by[nodes[row]] = own.at(self._names[0][nodes[row]])
            else:
                self.limited_by[nodes[row]] = watch.in_words(column[row], area, self._names)
