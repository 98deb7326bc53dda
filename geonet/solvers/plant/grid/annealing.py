"""Simulated annealing over layouts, on estimated costs. It only proposes a start."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices, mask_of
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.estimate import AreaScratch, Sketch, estimate, reach
from geonet.solvers.plant.grid.layout import GridLayout, Ring

STAGES, MOVES_PER_RING = 200, 600
FIRST_HEAT, LAST_HEAT = 0.07, 0.003  # As shares of what an area that needs work costs.
NS_PER_VERTEX = 170
NEARER = 0.6  # The chance that a link which could be opened is passed over, for one further up.


class Forests(NamedTuple):
    """By node, but for `carrying`. A source is the `root` of its area, and has its `value`."""

    carrying: Mask
    root: Ints
    above: Ints
    link: Ints
    value: Floats


class RingMoves(NamedTuple):
    """Ring k has `links` from `start[k]` on. The later ones are single links that may be opened."""

    start: Ints
    links: Ints
    ends: Ints
    tail: Ints  # By link.
    can_open: Mask


def annealed(layout: GridLayout, rings: list[Ring], idle: Floats, clock: Clock) -> Mask:
    """The links that carry. `idle` is what each costs if it does not."""
    grid = layout.grid
    drawn = grid.drawn.sum(axis=1)
    for area in (own.area for own in layout.areas.values()):
        drawn[:, area.node[area.has_node]] = area.drawn.sum(axis=1)[:, area.has_node]
    sketch, scratch = Sketch.of(grid, drawn, idle), AreaScratch.of(grid.n, len(drawn))
    can_open = (grid.cheapest[0] >= 0) & ~layout.on_rings()
    there = can_open & (layout.carrying | grid.usual | mask_of(len(can_open), _ties(rings)))
    rings = [own for own in rings if len(own.links) > 1]
    idle_ones = len(rings) or (there & ~layout.carrying).any()
    rings += [Ring((grid.tail[at], grid.head[at]), (at,)) for at in np.flatnonzero(there).tolist()]
    if not idle_ones:
        return layout.carrying
    moves = RingMoves(
        indices(np.cumsum([0, *(len(own.links) for own in rings)])),
        indices([link for own in rings for link in own.links]),
        indices([own.ends for own in rings]),
        grid.tail,
        can_open,
    )
    root, above, link = np.full((3, grid.n), -1, np.int32)
    state = Forests(layout.carrying.copy(), root, above, link, np.zeros(grid.n))
    _begin(sketch, state, grid.sources, scratch)
    usual = np.median([own.score.cost for own in layout.areas.values() if any(own.score)] or [0])
    began, allotted = clock.now, max(clock.allotted, 1e-9)
    best, least = state.carrying.copy(), state.value.sum()
    draws = int(np.clip(MOVES_PER_RING * len(rings) // STAGES, 100, 2_000))
    stages = MOVES_PER_RING * len(rings) // draws
    for stage in range(stages):
        if (done := max(stage / stages, (clock.now - began) / allotted)) >= 1 or clock.expired:
            break
        heat = (usual or sketch.hopeless / 100) * FIRST_HEAT * (LAST_HEAT / FIRST_HEAT) ** done
        vertices = _anneal(sketch, state, moves, scratch, heat, clock.random.random((draws, 5)))
        clock.spend(1e5 + NS_PER_VERTEX * vertices * len(drawn))
        if state.value.sum() < least:
            best, least = state.carrying.copy(), state.value.sum()
    return best


def _ties(rings: list[Ring]) -> list[int]:
    return [own.links[0] for own in rings if len(own.links) == 1]


@kernel
def _begin(sketch: Sketch, state: Forests, sources: Ints, scratch: AreaScratch) -> None:
    for source in sources:
        size = reach(sketch, state.carrying, wide(source), scratch)
        state.value[source] = estimate(sketch, size, scratch)
        _settle(sketch, state, wide(source), scratch)


@lean
def _settle(sketch: Sketch, state: Forests, source: int, own: AreaScratch) -> None:
    """Take the area as it now is, less the links that lead to no one."""
    state.root[source] = source
    for vertex in range(1, reach(sketch, state.carrying, source, own)):
        node, link = own.node[vertex], own.link[vertex]
        state.above[node], state.link[node] = own.node[own.parent[vertex]], link
        state.root[node], state.carrying[link] = (
            source if own.wanted[vertex] else -1,
            own.wanted[vertex],
        )


@lean
def _is_free(sketch: Sketch, state: Forests, moves: RingMoves, ring: int) -> bool:
    fed = 0
    for link in moves.links[moves.start[ring] : moves.start[ring + 1]]:
        if state.carrying[link]:
            return False
        fed += int(state.root[moves.tail[link]] >= 0) + int(state.root[sketch.head[link]] >= 0)
    return fed == 2 and min(state.root[moves.ends[ring, 0]], state.root[moves.ends[ring, 1]]) >= 0


@lean
def _cut(
    state: Forests, moves: RingMoves, node: int, other: int, skipped: int, marked: Mask
) -> int:
    """A link that can open above `node` but not above `other`, past so many of those, or -1."""
    at, found = other, -1
    while at >= 0:
        marked[at], at = True, wide(state.above[at])
    while not marked[node] and state.above[node] >= 0 and skipped >= 0:
        if moves.can_open[state.link[node]]:
            found, skipped = wide(state.link[node]), skipped - 1
        node = wide(state.above[node])
    while other >= 0:
        marked[other], other = False, wide(state.above[other])
    return found


@kernel
def _anneal(
    sketch: Sketch,
    state: Forests,
    moves: RingMoves,
    scratch: AreaScratch,
    heat: float,
    draws: Floats,
) -> int:
    """Returns how many vertices were estimated."""
    vertices = 0
    for draw in draws:
        ring, side = int(draw[0] * len(moves.ends)), int(2 * draw[1])
        if not _is_free(sketch, state, moves, ring):
            continue
        node, other = wide(moves.ends[ring, side]), wide(moves.ends[ring, 1 - side])
        # Most cuts are near, but some are anywhere.
        skipped = np.log(1 - draw[2]) / np.log(NEARER) if draw[3] < 0.8 else 40 * draw[2]
        cut = _cut(state, moves, node, other, int(skipped), scratch.seen)
        if cut < 0:
            continue
        links = moves.links[moves.start[ring] : moves.start[ring + 1]]
        for link in links:
            state.carrying[link] = True
        state.carrying[cut], giver, taker = False, wide(state.root[node]), wide(state.root[other])
        size = reach(sketch, state.carrying, taker, scratch)
        gained = lost = estimate(sketch, size, scratch)
        change, vertices = gained - state.value[taker], vertices + size
        if giver != taker:
            size = reach(sketch, state.carrying, giver, scratch)
            lost = estimate(sketch, size, scratch)
            change, vertices = change + lost - state.value[giver], vertices + size
        if change < -heat * np.log(1 - draw[4]):
            state.value[taker], state.value[giver] = gained, lost
            _settle(sketch, state, taker, scratch)
            _settle(sketch, state, giver, scratch)
        else:
            state.carrying[cut] = True
            for link in links:
                state.carrying[link] = False
    return vertices
