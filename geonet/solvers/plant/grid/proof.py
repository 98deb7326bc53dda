"""Bounds for a whole grid: on the layout that was found, and on any."""

from functools import cache

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.bound import CLOSE, AreaBounder, outside_rings
from geonet.solvers.plant.grid.every_layout import Possible
from geonet.solvers.plant.grid.layout import GridLayout, pruned
from geonet.solvers.plant.grid.sizing import FINE, SizedArea, penalties, sized
from geonet.solvers.plant.problem import Proposal

MOST_LAYOUTS, TRIED_VERTICES = 400, 20_000  # Of a part whose every layout is tried.


def bounded(best: GridLayout, possible: Possible, clock: Clock) -> Proposal:
    """Any better work that turns up goes into `best`."""
    grid, fixed, bound, cures_most = best.grid, [], 0.0, True
    for links in grid.areas(possible.links):
        own = best.areas_on(links)
        if not possible.in_doubt[links].any():
            fixed += own
            cures_most &= all([_cure_most(best, key, clock) for key in own])  # noqa: C419
        elif (
            any(any(best.areas[key].score) for key in own)
            or (best.carrying != grid.usual)[links].any()
        ):
            layouts = possible.layouts(links, min(MOST_LAYOUTS, TRIED_VERTICES // len(links)))
            least = _over_layouts(best, links, layouts, clock.part(0.5)) if layouts else 0.0
            bound += max(least, possible.floor(links, best.broken))
            cures_most &= not any(any(best.areas[key].score[:2]) for key in best.areas_on(links))
    waived, floors = best.broken, {}
    costly = sum(any(own.score) for own in best.areas.values())
    for key in sorted(best.areas, key=lambda key: best.areas[key].area.size):
        part = clock.part(1 / max(costly, 1), clock.gap)
        costly -= any(best.areas[key].score)
        floors[key], found = _least(best.areas[key], waived, np.inf, part)
        best.change([key], [found])
    bound, cost = bound + sum(floors[key] for key in fixed), best.score.cost
    in_layout = cost - sum(one.score.cost - floors[key] for key, one in best.areas.items())
    bound, in_layout = (
        cost if one >= cost * (1 - 4 * CLOSE) else one for one in (bound, in_layout)
    )
    return Proposal(best.work(), bound, max(bound, in_layout), cures_most)


def _cure_most(best: GridLayout, key: int, clock: Clock) -> bool:
    """Whether it is proved that no sizes leave fewer of an area's limits broken than it then has."""
    while (own := best.areas[key]).score.left and not own.score.caused and own.area.can_be_bounded:
        area, priceless = own.area, best.grid.priceless
        nowhere, ceiling = np.zeros(area.rows.shape, np.bool_), priceless * own.score.left - 0.5
        bounder = AreaBounder(own, penalties(area, nowhere, priceless), ceiling, clock.part(0.2))
        least = bounder.bound(20)
        if bounder.best is own:
            return least >= ceiling
        best.change([key], [bounder.best])
    return not any(own.score[:2])


def _least(own: SizedArea, waived: Mask, ceiling: float, clock: Clock) -> tuple[float, SizedArea]:
    """A bound on the cost of an area that keeps all limits but the `waived`, and its best sizes."""
    area = own.area
    plain = float(area.grid.choices.cost[area.grid.cheapest[1, area.links]].sum())
    holds = waived[area.rows[own.flow.margins < 0]].all()
    if plain >= ceiling or (holds and own.score.cost <= plain):
        return plain, own
    if area.can_be_bounded:
        bounder = AreaBounder(own, penalties(area, waived[area.rows], np.inf), ceiling, clock)
        return max(bounder.bound(), plain), bounder.best
    if not (eased := outside_rings(area)):
        return plain, own
    tree, unknown = eased
    start = SizedArea.of(tree, area.grid.strongest[tree.link], [], clock)
    penalty = penalties(tree, waived[tree.rows] | unknown, np.inf)
    return max(AreaBounder(start, penalty, min(ceiling, own.score.cost), clock).bound(), plain), own


def _over_layouts(best: GridLayout, links: Ints, layouts: list[Ints], clock: Clock) -> float:
    """Put the best of these layouts of one part into `best`, and bound them all. 0 if time runs out."""
    grid = best.grid

    @cache
    def size(key: bytes) -> SizedArea:
        return sized(pruned(grid, np.frombuffer(key, int)), np.inf, FINE, clock)

    def idle(areas: list[SizedArea]) -> float:
        unused = np.setdiff1d(
            links, np.concatenate([links[:0], *(own.area.links for own in areas)])
        )
        return float(grid.choices.cost[grid.cheapest[0, unused]] @ (grid.cheapest[0, unused] >= 0))

    def score(areas: list[SizedArea]) -> tuple[float, ...]:
        return tuple(np.sum([(0, 0, idle(areas)), *(own.score for own in areas)], axis=0))

    tried = [[best.areas[key] for key in best.areas_on(links)]]
    for carrying in layouts:
        if clock.expired:
            return 0.0
        tried.append([size(own.astype(int).tobytes()) for own in grid.areas(carrying)])
    tried.sort(key=score)
    best.change(best.areas_on(links), chosen := tried[0])
    bound, waived = score(chosen)[2], best.broken
    for areas in tried:
        floor, found = idle(areas), list[SizedArea]()
        for own in areas:
            least, own = _least(own, waived, score(chosen)[2] - floor, clock.part(0.2))
            floor, found = floor + least, [*found, own]
        if score(found) < score(chosen):
            best.change(best.areas_on(links), chosen := found)
        bound = min(bound, floor)
    return float(min(bound, score(chosen)[2]))
