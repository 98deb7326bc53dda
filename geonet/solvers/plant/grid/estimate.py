"""A quick estimate of what an area's work would cost, for a search that tries many thousands.

It takes two rough load flows, and after each mends the worst voltage at the best price until all
hold. It is within a few per cent of what the labels find.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Adjacency, Graph, reals
from geonet.solvers.core.jit import lean, wide
from geonet.solvers.plant.grid.problem import DROP, HIGH, LOW, Grid

MOST_STEPS = 60
IN_HAND = 0.992  # Of a transformer's rating, for what the estimate leaves out.
# It takes several exchanges to spare a transformer. So that each of them pays, one that is barely
# overloaded costs only this part of its cure, and the whole once it is so far over.
FIRST_PART, WHOLLY_OVER = 0.35, 0.3


class Sketch(NamedTuple):
    """A grid in real numbers."""

    adjacency: Adjacency
    head: Ints
    ratio: Floats
    steps_down: Mask
    start: Ints
    cost: Floats  # Infinite for a choice that does not carry.
    in_job: Mask
    r: Floats
    x: Floats
    rating: Floats
    idle: Floats  # By link: what it costs if it does not carry.
    droppable: Mask
    active: Floats  # By case and node.
    reactive: Floats
    supply: Floats  # By case and node.
    needed: Mask
    limits: Floats
    job_cost: float
    hopeless: float  # The price of a limit that cannot be kept.

    @classmethod
    def of(cls, grid: Grid, drawn: np.ndarray, idle: Floats) -> "Sketch":
        own, (_, cost, carries, in_job) = grid.sections, grid.choices
        supply = np.zeros(drawn.shape)
        supply[:, grid.sources] = grid.supply
        rating = own.head_rating * np.where(grid.steps_down[grid.choices.link], IN_HAND, 1)
        fields = [
            Graph.of(grid.n, grid.tail, grid.head, grid.ratio).adjacency(),
            *(grid.head, grid.ratio, grid.steps_down, grid.start),
            *(np.where(carries, cost, np.inf), in_job),
            *map(reals, (own.impedance.real, own.impedance.imag, rating, idle)),
            grid.cheapest[0] >= 0,
            *map(reals, (drawn.real, drawn.imag, supply)),
            *(grid.needed, reals(grid.limits), float(grid.job_cost), 10 * float(cost.max())),
        ]
        return cls._make(fields)


class AreaScratch(NamedTuple):
    """By vertex, in the order in which they are reached. The last three are by case as well."""

    node: Ints
    parent: Ints
    link: Ints
    busbar: Ints
    choice: Ints
    wanted: Mask  # Someone is fed through it.
    touched: Mask
    seen: Mask  # By node.
    active: Floats
    reactive: Floats
    square: Floats

    @classmethod
    def of(cls, n: int, cases: int) -> "AreaScratch":
        parts = np.zeros((5, n), np.int32), np.zeros((3, n), np.bool_), np.zeros((3, cases, n))
        return cls._make(row for part in parts for row in part)


@lean
def reach(sketch: Sketch, carrying: Mask, source: int, own: AreaScratch) -> int:
    """Put the tree that `source` feeds into `own`, and return its size."""
    (start, neighbour, edge), size, vertex = sketch.adjacency, 1, 0
    own.node[0], own.busbar[0], own.seen[source] = source, 0, True
    while vertex < size:
        for at in range(start[own.node[vertex]], start[own.node[vertex] + 1]):
            node, link = neighbour[at], edge[at]
            if carrying[link] and not own.seen[node] and not sketch.supply[0, node]:
                own.node[size], own.parent[size], own.link[size] = node, vertex, link
                own.busbar[size] = size if sketch.steps_down[link] else own.busbar[vertex]
                own.seen[node], own.wanted[size] = (
                    True,
                    sketch.needed[node] or not sketch.droppable[link],
                )
                size += 1
        vertex += 1
    for vertex in range(size - 1, -1, -1):
        own.seen[own.node[vertex]] = False
        own.wanted[own.parent[vertex]] |= own.wanted[vertex]
    return size


@lean
def estimate(sketch: Sketch, size: int, own: AreaScratch) -> float:
    """Of the tree in `own`, less what its links would cost if they were idle."""
    own.square[:, :size], own.choice[:size] = 1.0, -1
    _flows(sketch, size, own)
    total = _carried(sketch, size, own)
    for _ in range(2):
        _voltages(sketch, size, own, 1)
        _flows(sketch, size, own)
        total = _carried(sketch, size, own)
        _voltages(sketch, size, own, 1)
        mending = _mended(sketch, size, own)
        total += mending
        if not mending:
            break
    for vertex in range(1, size):
        above = own.parent[vertex]
        if own.wanted[vertex] and sketch.in_job[own.choice[vertex]]:
            total += sketch.job_cost * (not own.touched[above])
            own.touched[above] = own.touched[vertex] = True
    own.touched[:size] = False
    return total


@lean
def _flows(sketch: Sketch, size: int, own: AreaScratch) -> None:
    for case in range(len(own.active)):
        active, reactive = own.active[case], own.reactive[case]
        for vertex in range(size):
            node = own.node[vertex]
            active[vertex], reactive[vertex] = (
                sketch.active[case, node],
                sketch.reactive[case, node],
            )
        for vertex in range(size - 1, 0, -1):
            choice, above = own.choice[vertex], own.parent[vertex]
            current = (active[vertex] ** 2 + reactive[vertex] ** 2) / own.square[case, vertex]
            current *= choice >= 0
            active[above] += active[vertex] + sketch.r[choice] * current
            reactive[above] += reactive[vertex] + sketch.x[choice] * current


@lean
def _carried(sketch: Sketch, size: int, own: AreaScratch) -> float:
    """Give each link the cheapest choice that carries its current."""
    total = 0.0
    for vertex in range(1, size):
        link, current = own.link[vertex], 0.0
        for case in range(len(own.active)):
            power = own.active[case, vertex] ** 2 + own.reactive[case, vertex] ** 2
            current = max(current, power / own.square[case, vertex])
        for choice in range(sketch.start[link], sketch.start[link + 1]):
            if sketch.cost[choice] < np.inf:
                own.choice[vertex] = choice
                if sketch.rating[choice] ** 2 >= current:
                    break
        choice = own.choice[vertex]
        share = 1.0
        if (
            sketch.steps_down[link]
            and sketch.cost[sketch.start[link]] == 0
            and choice > sketch.start[link]
        ):
            over = np.sqrt(current) / sketch.rating[sketch.start[link]] - 1
            share = min(FIRST_PART + over / WHOLLY_OVER * (1 - FIRST_PART), 1.0)
        total += (share * sketch.cost[choice] - sketch.idle[link]) * own.wanted[vertex]
        total += sketch.hopeless * (sketch.rating[choice] ** 2 < current)
    return total


@lean
def _voltages(sketch: Sketch, size: int, own: AreaScratch, first: int) -> None:
    for case in range(len(own.active)):
        square = own.square[case]
        square[0] = sketch.supply[case, own.node[0]] ** 2
        for vertex in range(first, size):
            choice, link, sent = own.choice[vertex], own.link[vertex], square[own.parent[vertex]]
            if sketch.ratio[link] != 1:
                sent *= sketch.ratio[link] ** (-2 if sketch.head[link] == own.node[vertex] else 2)
            lost = sketch.r[choice] * own.active[case, vertex]
            lost += sketch.x[choice] * own.reactive[case, vertex]
            square[vertex] = max(sent - 2 * lost - lost**2, 0.25)


@lean
def _worst(sketch: Sketch, size: int, own: AreaScratch) -> tuple[float, int, int, int]:
    """By how much the square of the voltage is out, and the vertex, case and limit."""
    most, where, when, which = 1e-9, 0, 0, 0
    for case in range(len(own.active)):
        for vertex in range(1, size):
            if own.wanted[vertex] and not own.touched[vertex]:
                node, now = own.node[vertex], own.square[case, vertex]
                low = max(sketch.limits[LOW, node], 0.0) ** 2 - now
                high, drop = now - sketch.limits[HIGH, node] ** 2, -1.0
                if sketch.limits[DROP, node] < np.inf:
                    top = np.sqrt(own.square[case, own.busbar[vertex]])
                    drop = (top - sketch.limits[DROP, node]) ** 2 - now
                if max(low, high, drop) > most:
                    most, where, when = max(low, high, drop), vertex, case
                    which = LOW if most == low else HIGH if most == high else DROP
    return most, where, when, which


@lean
def _mended(sketch: Sketch, size: int, own: AreaScratch) -> float:
    """A step that does more than is needed is only partly paid for, since a smaller one may do."""
    total = least = 0.0
    for step in range(MOST_STEPS + 1):
        short, vertex, case, limit = _worst(sketch, size, own)
        if not vertex or step == MOST_STEPS:
            total += min(2 * least * short, sketch.hopeless) if vertex else 0.0
            break
        least, paid, where, taken, at, below = np.inf, 0.0, 0, 0, vertex, False
        while at > (own.busbar[vertex] if limit == DROP else 0):
            now, link = own.choice[at], own.link[at]
            joins = below or sketch.in_job[now] or sketch.in_job[own.choice[own.parent[at]]]
            for choice in range(now + 1, sketch.start[link + 1]):
                gain = (sketch.r[now] - sketch.r[choice]) * own.active[case, at]
                gain += (sketch.x[now] - sketch.x[choice]) * own.reactive[case, at]
                gain *= -2 if limit == HIGH else 2
                price = (sketch.cost[choice] - sketch.cost[now]) * min(1, 0.5 + 0.5 * short / gain)
                # A new job's cost is spread over the steps that are likely to follow it.
                setup = sketch.job_cost / short * (sketch.in_job[choice] and not joins)
                if gain > 0 and price / min(gain, short) + setup < least:
                    least, paid, where, taken = price / min(gain, short) + setup, price, at, choice
            at, below = wide(own.parent[at]), sketch.in_job[now]
        if where:
            total, own.choice[where] = total + paid, taken
            _voltages(sketch, size, own, where)
        else:
            total, own.touched[vertex] = total + sketch.hopeless, True
    own.touched[:size] = False
    return total
