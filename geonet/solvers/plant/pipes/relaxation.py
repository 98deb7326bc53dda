"""A Lagrangian bound on a mesh, in which each pipe picks its own size, flow and heads.

Multipliers price what ties the pipes together: one head at each node, and there the balance both of
flow and of power. Newton's method finds good ones, on a dual whose minima are softened. The bound is
then worked out afresh, over whole cells of flows, and holds whatever they are.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import indices, reals
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.boxes import CELLS, Box, PipeMesh, floors_of, narrow, tabulate

MOST_STEPS = 200
WITHIN = 0.12  # The share of the gap that softening may cost.
COOLING = 0.35
TERMS = 5  # That have a price: a flow, and at each end a head and its product with the flow.


class Stairs(NamedTuple):
    """What a node's branches cost at least, from each head upwards. Heads rise, and costs fall."""

    heads: Floats
    costs: Floats


class RelaxedFlows(NamedTuple):
    bound: float
    multipliers: Floats
    floors: Floats  # By choice and cell: what being there adds to the bound.
    flows: Floats  # By choice: the ends of the cells.
    mean: Floats  # By link: its cost and its flow, in the mixture of states that it picks,
    spread: Floats  # and how much they vary there.


class _Soft(NamedTuple):
    """By link and then by node. The first of each term is the cost."""

    value: Floats
    mean: Floats
    covariance: Floats


@kernel
def _soften(
    start: Ints, states: Floats, prices: Floats, heat: float, values: Floats, soft: _Soft
) -> None:
    """Each part takes each of its `states` with a weight that falls as its value rises."""
    for part in range(len(start) - 1):
        least, total, mean, second = np.inf, 0.0, soft.mean[part], soft.covariance[part]
        best = start[part]
        for at in range(start[part], start[part + 1]):
            value = states[at, 0]
            for term in range(TERMS):
                value += prices[part, term] * states[at, 1 + term]
            values[at] = value
            if value < least:
                least, best = value, at
        for at in range(start[part], start[part + 1]):
            if values[at] < least + 12 * heat:
                weight = math.exp((least - values[at]) / heat)
                total += weight
                for term in range(TERMS + 1):
                    own = weight * (states[at, term] - states[best, term])
                    mean[term] += own
                    for other in range(term + 1):
                        second[term, other] += own * (states[at, other] - states[best, other])
        soft.value[part] = least - heat * math.log(total)
        for term in range(TERMS + 1):
            mean[term] /= total
            for other in range(term + 1):
                second[term, other] = second[term, other] / total - mean[term] * mean[other]
                second[other, term] = second[term, other]
        for term in range(TERMS + 1):
            mean[term] += states[best, term]


class FlowRelaxation:
    """The multipliers are the prices of each link's two heads, and of each node's flow and power."""

    def __init__(self, mesh: PipeMesh, stairs: list[Stairs], root: Box) -> None:
        self.mesh, self._datum = mesh, root.heads[:, 0].copy()  # Heads count from here.
        self.m, self.n = m, n = len(mesh.tail), len(mesh.fixed)
        self.link = np.repeat(np.arange(m), np.diff(mesh.start))
        self._node = np.repeat(np.arange(n), [len(own.heads) for own in stairs])
        self._stairs = Stairs(*map(np.concatenate, zip(*stairs, strict=True)))
        self._next_head = np.concatenate([np.append(own.heads[1:], np.inf) for own in stairs])
        tail, head, links, nodes = mesh.tail, mesh.head, np.arange(m), np.arange(n)
        flow, power = 2 * m + nodes, 2 * m + n + nodes
        entries: list[tuple[Any, ...]] = [  # The part, its term, the multiplier and its factor.
            (links, 0, flow[tail], 1),
            (links, 0, flow[head], -1),
            (links, 1, links, -1),
            (links, 2, power[tail], 1),
            (links, 3, m + links, -1),
            (links, 4, power[head], -1),
            (m + tail, 1, links, 1),
            (m + head, 1, m + links, 1),
            (m + nodes, 1, power, mesh.demands),
        ]
        part, term, column, factor = np.hstack([np.broadcast_arrays(*own) for own in entries])
        where = (TERMS * part + term).astype(int), column.astype(int)
        is_free = np.flatnonzero(~mesh.fixed[np.concatenate([tail, head, nodes, nodes])])
        prices = sparse.csc_array((factor, where), (TERMS * (m + n), 2 * (m + n)))[:, is_free]
        self._prices, self._back = sparse.csr_array(prices), sparse.csr_array(prices.T)
        self._gain = np.concatenate([np.zeros(2 * m), mesh.demands, np.zeros(n)])[is_free]
        rows = np.arange(TERMS * (m + n))
        self._blocks = (
            (rows[:, None] // TERMS * TERMS + np.arange(TERMS)).ravel(),
            TERMS * np.arange(len(rows) + 1),
        )

    def narrowed(self, box: Box, clock: Clock) -> bool:
        """In place. False if it holds no balance."""
        clock.spend(1e4 + 1500 * len(self.link))
        return narrow(
            self.mesh, box, np.tile([-np.inf, np.inf], (self.m, 1)), np.zeros((self.n, 2))
        )

    def _states(self, box: Box, table: Floats) -> tuple[Ints, Floats]:
        """Where each part's begin; and the cost and the terms of each."""
        mesh, choice = self.mesh, np.flatnonzero(box.alive)
        link, (flow, loss) = self.link[choice], table[choice, :, :2].transpose(2, 0, 1)[..., None]
        tail, head = mesh.tail[link], mesh.head[link]
        upper = box.heads[head, None] + loss
        upper = np.clip(upper, box.heads[tail, None, :1], box.heads[tail, None, 1:])
        upper, lower = (
            upper - self._datum[tail, None, None],
            upper - loss - self._datum[head, None, None],
        )
        terms = np.broadcast_arrays(
            mesh.cost[choice, None, None], flow, upper, flow * upper, lower, flow * lower
        )
        low, high = box.heads[self._node].T
        within = np.flatnonzero(
            (self._next_head > low) & (self._stairs.heads <= np.maximum(high, low))
        )
        last = within[np.diff(self._node[within], append=-1) != 0]
        stair = np.append(within, last)
        heads = np.append(np.maximum(self._stairs.heads, low)[within], high[last])
        at_nodes, order = np.zeros((len(stair), 1 + TERMS)), np.argsort(stair, kind="stable")
        at_nodes[:, 0], at_nodes[:, 2] = (
            self._stairs.costs[stair],
            heads - self._datum[self._node[stair]],
        )
        counts = (
            np.bincount(link, minlength=self.m) * flow[0].size * 2,
            np.bincount(self._node[stair]),
        )
        states = np.vstack([np.stack(terms, axis=-1).reshape(-1, 1 + TERMS), at_nodes[order]])
        return indices(np.cumsum([0, *np.concatenate(counts)])), reals(states)

    def _softened(
        self, start: Ints, states: Floats, multipliers: Floats, heat: float
    ) -> tuple[float, _Soft]:
        parts, prices = len(start) - 1, (self._prices @ multipliers).reshape(-1, TERMS)
        soft = _Soft(
            np.zeros(parts), np.zeros((parts, 1 + TERMS)), np.zeros((parts, 1 + TERMS, 1 + TERMS))
        )
        _soften(start, states, prices, heat, np.empty(len(states)), soft)
        return float(soft.value.sum() + self._gain @ multipliers), soft

    def _hard(
        self, box: Box, table: Floats, start: Ints, states: Floats, multipliers: Floats
    ) -> tuple[float, Floats]:
        """The bound, and what each cell adds to it."""
        m, prices = self.m, (self._prices @ multipliers).reshape(-1, TERMS)
        floors = np.full((len(self.link), CELLS), np.inf)
        floors_of(self.mesh, box, table, self._datum, prices, floors)
        least = np.minimum.reduceat(floors.min(axis=1), self.mesh.start[:-1])
        own = states[start[m] :]
        at_nodes = own[:, 0] + own[:, 2] * np.repeat(prices[m:, 1], np.diff(start[m:]))
        at_nodes = np.minimum.reduceat(at_nodes, start[m:-1] - start[m])
        terms = np.concatenate([least, at_nodes, self._gain * multipliers])
        return float(terms.sum() - 1e-10 * abs(terms).sum()), floors - least[self.link, None]

    def solve(
        self, box: Box, multipliers: Floats | None, floor: float, ceiling: float, clock: Clock
    ) -> RelaxedFlows:
        """From a bound of `floor`. There is no need to pass the `ceiling`."""
        table = np.zeros((len(self.link), CELLS + 1, 3))
        tabulate(self.mesh, box, table)
        start, states = self._states(box, table)
        parts, size = len(start) - 1, len(self._gain)
        multipliers = np.zeros(size) if multipliers is None else multipliers
        widths = np.maximum.reduceat(states, start[:-1]) - np.minimum.reduceat(states, start[:-1])
        stiffness = self._back.power(2) @ (widths[:, 1:].ravel() ** 2) + 1e-14
        heat, damping = 0.3 * (ceiling - floor) / parts, 1e-4
        value, soft = self._softened(start, states, multipliers, heat)
        clock.spend(1e6 + 120 * len(states))
        for _ in range(MOST_STEPS):
            slope = self._back @ soft.mean[:, 1:].ravel() + self._gain
            blocks = sparse.csr_array((soft.covariance[:, 1:, 1:].ravel(), *self._blocks))
            curvature = self._back @ blocks @ self._prices + sparse.diags_array(damping * stiffness)
            move = heat * splu(
                curvature.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
            ).solve(slope)
            hoped, length = float(slope @ move), 1.0
            while True:
                tried, own = self._softened(start, states, multipliers + length * move, heat)
                clock.spend(3e4 + 6 * len(states))
                if tried - value >= 0.1 * length * hoped or length < 1e-3:
                    break
                length /= 4
            clock.spend(5e5 + 2500 * size)
            damping = max(damping * (0.1 if length == 1 else 0.5 / length), 1e-12)
            if tried > value:
                multipliers, value, soft = multipliers + length * move, tried, own
            if value >= ceiling or clock.expired:
                break
            if hoped < 0.03 * heat * parts and damping < 1e-7:
                if heat * parts <= WITHIN * (ceiling - value):
                    break
                heat *= COOLING
                value, soft = self._softened(start, states, multipliers, heat)
        bound, floors = self._hard(box, table, start, states, multipliers)
        spread = np.sqrt(soft.covariance[: self.m, [0, 1], [0, 1]].clip(0))
        return RelaxedFlows(
            bound, multipliers, floors, table[:, :, 0], soft.mean[: self.m, :2], spread
        )
