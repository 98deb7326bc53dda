"""Ways along idle links from one fed node to another: open points, streets and new sites."""

from collections.abc import Iterator

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import (
    Adjacency,
    Graph,
    Paths,
    bucket,
    mask_of,
    path_sums,
    shortest_paths,
)
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.layout import GridLayout, Ring

ROUTES_PER_AREA = 8  # From each search of the streets.


def rings_of(layout: GridLayout, troubled: Mask, clock: Clock) -> list[Ring]:
    """Those with an end in a `troubled` node's area. Routes are a new sample each time."""
    grid, fed = layout.grid, layout.area_of >= 0
    dead = mask_of(grid.n, [grid.tail[layout.carrying], grid.head[layout.carrying]]) & ~fed
    idle = ~layout.carrying & (grid.cheapest[1] >= 0) & ~dead[grid.tail] & ~dead[grid.head]
    direct = idle & fed[grid.tail] & fed[grid.head]
    ties = np.flatnonzero(direct & (troubled[grid.tail] | troubled[grid.head]))
    found = [Ring((int(grid.tail[at]), int(grid.head[at])), (int(at),)) for at in ties]
    if len(streets := np.flatnonzero(idle & ~direct)):
        found += _routes(layout, streets, troubled, clock)
    return list(dict.fromkeys(found))


def _routes(layout: GridLayout, links: Ints, troubled: Mask, clock: Clock) -> Iterator[Ring]:
    """Each search starts at every fed node, but a strained one starts later. None passes a fed node."""
    grid, fed = layout.grid, layout.area_of >= 0
    cost = grid.choices.cost[grid.cheapest[1, links]] + 1e-9
    arcs, link = (
        Graph.of(grid.n, grid.tail[links], grid.head[links], cost).both_ways(),
        np.tile(links, 2),
    )
    start, order = bucket(arcs.tail, grid.n)
    onward, adjacency = (
        np.where(fed[arcs.head], np.inf, arcs.cost),
        Adjacency(start, arcs.head[order], order),
    )
    last, nodes = np.flatnonzero(troubled[arcs.head]), np.flatnonzero(fed)
    at_stake, tier, is_busbar = np.zeros((3, grid.n))
    for area, _, _, score, _ in layout.areas.values():
        own = area.node[area.has_node]
        at_stake[own] = np.inf if score.caused or score.left else score.cost
        tier[own], is_busbar[own] = area.tier[area.has_node], area.is_busbar[area.has_node]
    strain = abs(layout.strain).max(axis=0)[nodes]
    usual = np.median(cost) * 20 / max(strain.max(), 1e-300)
    handicaps = [strain * usual * 10 ** clock.random.uniform(*span) for span in ((-2, -1), (-1, 1))]
    handicaps += [np.where(is_busbar[nodes] * (tier[nodes] == tier.max()), 0, np.inf)]
    if grid.steps_down[links].any():
        handicaps.append(np.where(tier[nodes] < tier.max(), 0, np.inf))
    ohms = abs(grid.sections.impedance[grid.strongest[link]]) * 4
    for handicap in handicaps:
        paths = shortest_paths(adjacency, onward, nodes, handicap)
        clock.spend(1e6 + 150 * len(link) + 100 * grid.n)
        arc = last[paths.distance[arcs.tail[last]] < np.inf]
        origin, end = paths.source()[arcs.tail[arc]], arcs.head[arc]
        price, length = (_along(paths, own)[arcs.tail[arc]] + own[arc] for own in (arcs.cost, ohms))
        apart = (abs(layout.strain[:, end] - layout.strain[:, origin]) ** 2).sum(axis=0)
        gain = apart / (layout.ohms[end] + layout.ohms[origin] + length + 1e-300)
        gain *= clock.random.lognormal(0, 0.7, len(arc)) / (price + np.median(cost))
        hopeful = np.flatnonzero((origin != end) & (price < at_stake[end] + at_stake[origin]))
        for at in _best_of_each(layout.area_of[end[hopeful]], gain[hopeful]):
            way, node = [arc[hopeful[at]]], arcs.tail[arc[hopeful[at]]]
            while paths.edge[node] >= 0:
                way.append(paths.edge[node])
                node = paths.previous[node]
            yield Ring((int(arcs.head[way[0]]), int(node)), tuple(link[way].tolist()))


def _along(paths: Paths, by_arc: Floats) -> Floats:
    return path_sums(paths, np.append(by_arc, 0)[paths.edge])


def _best_of_each(group: Ints, gain: Floats) -> Ints:
    order = np.lexsort((-gain, group))
    rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return order[rank < ROUTES_PER_AREA]
