"""The way in: the cheapest work on a grid, and how far from the best it can be."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.budget import fewest_left
from geonet.solvers.plant.exact import exhaustive
from geonet.solvers.plant.grid.area import Area
from geonet.solvers.plant.grid.bound import CLOSE, Bounder, outside_rings
from geonet.solvers.plant.grid.every_layout import Possible
from geonet.solvers.plant.grid.exchange import Exchanges
from geonet.solvers.plant.grid.layout import Layout, pruned
from geonet.solvers.plant.grid.problem import Grid
from geonet.solvers.plant.grid.sizing import FINE, Sized, penalties, sized
from geonet.solvers.plant.grid.spending import within_budget
from geonet.solvers.plant.problem import Proposal, Score

MOST_LAYOUTS, TRIED_VERTICES = 400, 20_000  # Of a part whose every layout is tried.
TINY = 60  # Links, of a grid whose every work may be tried.


def solve_grid(grid: Grid, clock: Clock) -> Proposal:
    possible, start = Possible(grid), grid.areas(np.flatnonzero(grid.usual))
    best = usual = _finely(grid, start, clock)
    if possible.in_doubt.any() and any(_score(best)):
        share = 0.7 if grid.budget == np.inf else 0.3
        found = Exchanges(grid, np.inf, clock.part(share)).best(start)
        best = min(best, _finely(grid, _links_of(found), clock, best), key=_score)
    if grid.budget < np.inf:
        proposal = _on_a_budget(best, usual, possible, clock)
    else:
        proposal = _bounded(best, possible, clock)
    if len(grid.tail) > TINY or proposal.bound >= _objective(grid, proposal.work):
        return proposal
    work = exhaustive(grid, proposal.work, clock)
    return proposal if work is None else Proposal(work, *[_objective(grid, work)] * 2)


def _objective(grid: Grid, work: Ints) -> float:
    caused, left, cost = grid.score(work)
    return cost if grid.budget == np.inf else caused + left


def _links_of(layout: Layout) -> list[Ints]:
    return [own.area.links for own in layout.areas.values()]


def _finely(grid: Grid, areas: Iterable[Ints], clock: Clock, known: Layout | None = None) -> Layout:
    same = {own.area.links.tobytes(): own for own in known.areas.values()} if known else {}
    return Layout(
        grid,
        [same.get(own.tobytes()) or sized(Area(grid, own), np.inf, FINE, clock) for own in areas],
    )


def _score(layout: Layout) -> Score:
    caused, left = (sum(int(own.score[part]) for own in layout.areas.values()) for part in (0, 1))
    return Score(caused, left, layout.grid.cost(layout.work()))


def _waived(layout: Layout) -> Mask:
    waived = np.zeros(len(layout.grid.was_broken), np.bool_)
    for own in layout.areas.values():
        waived[own.area.rows[own.flow.margins < 0]] = True
    return waived


def _least(own: Sized, waived: Mask, ceiling: float, clock: Clock) -> tuple[float, Sized]:
    """A bound on the cost of an area that keeps all limits but the `waived`, and its best sizes."""
    area = own.area
    plain = float(area.grid.choices.cost[area.grid.cheapest[1, area.links]].sum())
    if area.grid.regulated[area.node].any() or plain >= ceiling:
        return plain, own
    if own.score.cost <= plain and waived[area.rows[own.flow.margins < 0]].all():
        return plain, own
    if len(area.twins):
        if not (eased := outside_rings(area)):
            return plain, own
        tree, unknown = eased
        start = Sized.of(tree, area.grid.strongest[tree.link], [], clock)
        penalty = penalties(tree, waived[tree.rows] | unknown, np.inf)
        return max(Bounder(start, penalty, min(ceiling, own.score.cost), clock).bound(), plain), own
    bounder = Bounder(own, penalties(area, waived[area.rows], np.inf), ceiling, clock)
    return max(bounder.bound(), plain), bounder.best


def _bounded(best: Layout, possible: Possible, clock: Clock) -> Proposal:
    grid, bound, of_parts = best.grid, 0.0, list[tuple[Ints, float | None]]()
    for links in grid.areas(possible.links):
        most = min(MOST_LAYOUTS, TRIED_VERTICES // len(links))
        keys = np.setdiff1d(best.area_of[grid.tail[links]], [-1]).tolist()
        if not possible.in_doubt[links].any():
            of_parts.append((links, None))
        elif (
            any(any(best.areas[key].score) for key in keys)
            or (best.carrying != grid.usual)[links].any()
        ):
            layouts = possible.layouts(links, most)
            least = layouts and _over_layouts(best, keys, links, layouts, clock)
            of_parts.append((links, least or possible.floor(links, _waived(best))))
    waived, floors = _waived(best), {}
    waiting = sorted(best.areas, key=lambda key: best.areas[key].area.size)
    costly = sum(any(own.score) for own in best.areas.values())
    for key in waiting:
        part = clock.part(1 / max(costly, 1), clock.gap)
        costly -= any(best.areas[key].score)
        floors[key], own = _least(best.areas[key], waived, np.inf, part)
        best.change([key], [own])
    cost = grid.cost(work := best.work())
    layout_bound = cost - sum(own.score.cost - floors[key] for key, own in best.areas.items())
    for links, least in of_parts:
        keys = np.setdiff1d(best.area_of[grid.tail[links]], [-1]).tolist()
        bound += sum(floors[key] for key in keys) if least is None else least
    bounds = (cost if own >= cost * (1 - 4 * CLOSE) else own for own in (bound, layout_bound))
    return Proposal(work, *bounds)


def _over_layouts(
    best: Layout, keys: list[int], links: Ints, layouts: list[Ints], clock: Clock
) -> float:
    """Put the best of these layouts of one part into `best`, and bound them all. 0 if time runs out."""
    grid = best.grid

    @cache
    def size(key: bytes) -> Sized:
        return sized(pruned(grid, np.frombuffer(key, int)), np.inf, FINE, clock)

    def idle(areas: list[Sized]) -> float:
        unused = np.setdiff1d(
            links, np.concatenate([links[:0], *(own.area.links for own in areas)])
        )
        return float(grid.choices.cost[grid.cheapest[0, unused]] @ (grid.cheapest[0, unused] >= 0))

    def score(areas: list[Sized]) -> tuple[float, ...]:
        return tuple(np.sum([(0, 0, idle(areas)), *(own.score for own in areas)], axis=0))

    tried = [[best.areas[key] for key in keys]]
    for carrying in layouts:
        if clock.expired:
            return 0.0
        tried.append([size(own.astype(int).tobytes()) for own in grid.areas(carrying)])
    tried.sort(key=score)
    best.change(keys, chosen := tried[0])
    bound, waived = score(chosen)[2], _waived(best)
    for areas in tried:
        floor, found = idle(areas), list[Sized]()
        for own in areas:
            least, own = _least(own, waived, score(chosen)[2] - floor, clock.part(0.2))
            floor, found = floor + least, [*found, own]
        if score(found) < score(chosen):
            best.change([int(own.area.node[1]) for own in chosen], chosen := found)
        bound = min(bound, floor)
    return float(min(bound, score(chosen)[2]))


def _on_a_budget(fullest: Layout, usual: Layout, possible: Possible, clock: Clock) -> Proposal:
    grid, movable = fullest.grid, possible.in_doubt.any()
    if grid.affords(_score(fullest).cost) and not any(_score(fullest)[:2]):
        return Proposal(fullest.work(), 0.0, 0.0)
    tried = [within_budget(usual, clock.part(0.3 if movable else 0.7))]
    if movable:
        tried.append(within_budget(fullest, clock.part(0.3)))
        start = min(
            tried, key=lambda own: (not grid.affords(_score(own.layout).cost), _score(own.layout))
        )
        found = Exchanges(grid, start.penalty, clock.part(0.5)).best(_links_of(start.layout))
        tried.append(
            within_budget(_finely(grid, _links_of(found), clock, fullest), clock.part(0.6))
        )
    best, penalty = min(
        tried, key=lambda own: (not grid.affords(_score(own.layout).cost), _score(own.layout))
    )
    value, score = grid.cost(best.work()), _score(best)
    for own in best.areas.values():
        least, area = 0.0, own.area
        if any(own.score) and not len(area.twins) and not grid.regulated[area.node].any():
            caused = (own.flow.margins < 0) & ~area.was_broken
            least = Bounder(own, penalties(area, caused, penalty), np.inf, clock).bound(1)
        value += least - own.score.cost
    fewest = min(fewest_left(value, penalty, grid.budget), score.left)
    return Proposal(best.work(), 0.0 if movable else fewest, fewest)
