"""Ranges of flows and heads in a mesh: narrowing them, and each pipe's cheapest state within them."""

import math
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.plant.pipes.headloss import REYNOLDS, SECOND, TURBULENT, headloss

CELLS = 40
PASSES = 12


class PipeMesh(NamedTuple):
    """Pipes alone, in one situation. Link k has the choices from `start[k]` to `start[k + 1]`."""

    tail: Ints
    head: Ints
    start: Ints
    cost: Floats
    laws: Floats
    fixed: Mask
    demands: Floats


class Box(NamedTuple):
    """Each has a least and a greatest. A choice whose least flow is the greater is ruled out."""

    heads: Floats  # By node.
    flows: Floats  # By choice.

    def copy(self) -> "Box":
        return Box(self.heads.copy(), self.flows.copy())

    @property
    def alive(self) -> Mask:
        return self.flows[:, 0] <= self.flows[:, 1]


@lean
def _flow_at(laws: Floats, choice: int, fall: float, side: float) -> float:
    """The flow that loses `fall`, and a hair more towards that `side`."""
    flow, size = 0.01, abs(fall) + 1e-12
    for _ in range(50):
        loss, slope, _ = headloss(laws, choice, flow)
        step = math.log(size / loss) * loss / (slope * flow)
        flow *= math.exp(step)
        if abs(step) < 1e-8:
            return math.copysign(flow, fall) + side * (1e-6 * flow + 1e-8)
    return side * np.inf


@lean
def _by_law(mesh: PipeMesh, box: Box, link: int, span: Floats) -> None:
    """Narrow a link's flows by its heads, and those by its flows. `span` gets all its flows' range."""
    heads, flows, tail, head = box.heads, box.flows, mesh.tail[link], mesh.head[link]
    low, high = heads[tail, 0] - heads[head, 1], heads[tail, 1] - heads[head, 0]
    first, last, least, most = span[link, 0], span[link, 1], np.inf, -np.inf
    span[link, 0], span[link, 1] = np.inf, -np.inf
    for choice in range(wide(mesh.start[link]), wide(mesh.start[link + 1])):
        small, large = max(flows[choice, 0], first), min(flows[choice, 1], last)
        if small <= large:
            less, more = (
                headloss(mesh.laws, choice, small)[0],
                headloss(mesh.laws, choice, large)[0],
            )
            small = (
                max(small, _flow_at(mesh.laws, choice, low, -1.0)) if less < low - 1e-3 else small
            )
            large = (
                min(large, _flow_at(mesh.laws, choice, high, 1.0)) if more > high + 1e-3 else large
            )
            if small <= large:
                least, most = min(least, less), max(most, more)
                span[link, 0], span[link, 1] = min(span[link, 0], small), max(span[link, 1], large)
        flows[choice, 0], flows[choice, 1] = small, large
    heads[tail, 0] = max(heads[tail, 0], heads[head, 0] + least - 1e-9)
    heads[tail, 1] = min(heads[tail, 1], heads[head, 1] + most + 1e-9)
    heads[head, 0] = max(heads[head, 0], heads[tail, 0] - most - 1e-9)
    heads[head, 1] = min(heads[head, 1], heads[tail, 1] - least + 1e-9)


@lean
def _by_continuity(mesh: PipeMesh, span: Floats, inflow: Floats) -> None:
    for node in range(len(inflow)):
        inflow[node, 0] = inflow[node, 1] = -mesh.demands[node]
    for link in range(len(span)):
        for side in range(2):
            inflow[mesh.head[link], side] += span[link, side]
            inflow[mesh.tail[link], side] -= span[link, 1 - side]
    for link in range(len(span)):
        tail, head, width = mesh.tail[link], mesh.head[link], span[link, 1] - span[link, 0]
        rise = fall = -np.inf
        if not mesh.fixed[head]:
            rise, fall = width - inflow[head, 1], width + inflow[head, 0]
        if not mesh.fixed[tail]:
            rise, fall = max(rise, width + inflow[tail, 0]), max(fall, width - inflow[tail, 1])
        span[link, 0] += max(rise - 1e-9, 0.0)
        span[link, 1] -= max(fall - 1e-9, 0.0)


@kernel
def narrow(mesh: PipeMesh, box: Box, span: Floats, inflow: Floats) -> bool:
    """In place, from each link's flows within `span`. False if the box holds no balance."""
    m = len(span)
    for turn in range(PASSES):
        for step in range(m):
            link = step if turn % 2 else m - 1 - step
            _by_law(mesh, box, link, span)
            if span[link, 0] > span[link, 1]:
                return False
        for node in range(len(inflow)):
            if box.heads[node, 0] > box.heads[node, 1]:
                return False
        for _ in range(min(m, 40)):
            _by_continuity(mesh, span, inflow)
            for link in range(m):
                if span[link, 0] > span[link, 1]:
                    return False
    return True


@kernel
def tabulate(mesh: PipeMesh, box: Box, table: Floats) -> None:
    """By choice and point: a flow, its loss, and how far the loss strays from the chord to the next."""
    laws = mesh.laws
    for choice in range(len(laws)):
        small, large, before, was_convex = box.flows[choice, 0], box.flows[choice, 1], 0.0, False
        for point in range((CELLS + 1) * (small <= large)):
            flow = small + (large - small) * point / CELLS
            loss, slope, share = headloss(laws, choice, flow)
            table[choice, point, 0], table[choice, point, 1] = flow, loss
            slowest = laws[choice, REYNOLDS] * share
            if laws[choice, SECOND + REYNOLDS] > 0:
                slowest = min(slowest, laws[choice, SECOND + REYNOLDS] * (1 - share))
            is_convex = slowest == 0 or slowest * abs(flow) >= TURBULENT
            if point:
                last = table[choice, point - 1]
                is_curved = is_convex and was_convex and last[0] * flow > 0
                last[2] = (
                    (flow - last[0]) * abs(slope - before) / 4 if is_curved else loss - last[1]
                )
            before, was_convex = slope, is_convex


@lean
def _priced(prices: Floats, flow: float, upper: float, lower: float) -> float:
    return (
        prices[0] * flow
        + (prices[1] + prices[2] * flow) * upper
        + (prices[3] + prices[4] * flow) * lower
    )


@kernel
def floors_of(
    mesh: PipeMesh, box: Box, table: Floats, datum: Floats, prices: Floats, floors: Floats
) -> None:
    """By choice and cell of flows: a value that no state in it goes under, at its link's `prices`.

    A value is linear in the heads, so it is least where one of them is at a limit.
    """
    for link in range(len(mesh.tail)):
        own, above, below = prices[link], datum[mesh.tail[link]], datum[mesh.head[link]]
        tail = box.heads[mesh.tail[link], 0] - above, box.heads[mesh.tail[link], 1] - above
        head = box.heads[mesh.head[link], 0] - below, box.heads[mesh.head[link], 1] - below
        for choice in range(mesh.start[link], mesh.start[link + 1]):
            cost, was = mesh.cost[choice], (0.0, 0.0, 0.0, 0.0)
            for point in range((CELLS + 1) * (box.flows[choice, 0] <= box.flows[choice, 1])):
                flow, loss = table[choice, point, 0], table[choice, point, 1] - above + below
                now = (
                    _priced(own, flow, tail[0], tail[0] - loss),
                    _priced(own, flow, head[0] + loss, head[0]),
                    _priced(own, flow, tail[1], tail[1] - loss),
                    _priced(own, flow, head[1] + loss, head[1]),
                )
                if point:
                    last = table[choice, point - 1]
                    width = flow - last[0]
                    bow = width * (table[choice, point, 1] - last[1]) / 4
                    at_tail = (abs(own[3] + own[4] * flow) + abs(own[4]) * width) * last[2]
                    at_head = (abs(own[1] + own[2] * flow) + abs(own[2]) * width) * last[2]
                    at_tail, at_head = at_tail + abs(own[4]) * bow, at_head + abs(own[2]) * bow
                    low = max(min(was[0], now[0]) - at_tail, min(was[1], now[1]) - at_head)
                    high = max(min(was[2], now[2]) - at_tail, min(was[3], now[3]) - at_head)
                    floors[choice, point - 1] = cost + min(low, high)
                was = now
