"""The charges of a facility-location Lagrangian, with neighbours gathered into cells.

A site can take in the charges of those within its reach, less the cable to them, up to its capacity.
Charges rise wherever no site is near to paying for itself, and fall where several are.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.bounds.cable import Cable
from geonet.solvers.bounds.cells import Cells
from geonet.solvers.core.graph import reals
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.problem import Problem

MOST_CELLS, MOST_VISITS, MOST_PAIRS = 3_000, 4e7, 1e6
STEPS, FIRST_SOFTNESS, LAST_SOFTNESS = 300, 0.2, 0.002  # As shares of a usual site's cost.
PAIRS_PER_SECOND, FINEST = 4e5, 8.0  # Of the time limit; and the metres of street in a cell.
SAMPLES, WIDER, WELL_PAID = 1_000, 1.2, 1.3


class Offers(NamedTuple):
    holds: Floats  # By ladder and rung.
    cost: Floats
    cable: Cable
    level: float  # A charge to start from.


class _Catchments(NamedTuple):
    """For each cell of sites, the cells of customers within its reach."""

    start: Ints
    cell: Ints
    cable: Floats  # For a unit of demand.
    ladder: Ints


def local_charges(
    problem: Problem, cells: Cells, offers: Offers, clock: Clock
) -> tuple[Floats, float] | None:
    """Each vertex's charge, and the offset. None where there is no time, or the town is too large."""
    candidates = problem.candidates
    if clock.expired:
        return None
    reach, radius = min(problem.max_path, problem.max_total), np.full(problem.n, np.inf)
    sample = candidates.vertex[:: 1 + len(candidates.vertex) // 4]
    seen = np.mean([(problem.from_sites(one).distance <= reach).sum() for one in sample[:, None]])
    count = min(MOST_CELLS, MOST_VISITS / seen, (MOST_PAIRS * problem.n / seen) ** 0.5)
    alone = len(candidates.vertex) <= count
    if not alone and len(np.unique(candidates.ladder)) > 1:
        return None
    levels = problem.levels
    if (
        len(offers.cable.price) > 1
        and levels
        and not alone
        and not np.ptp(levels.level[candidates.vertex])
    ):
        radius, share = _radii(problem, cells, offers, reach, clock)
        count = min(
            (PAIRS_PER_SECOND * min(clock.limit, 100) / share) ** 0.5, cells.metres / FINEST
        )
    top, at = cells.tops(count), problem.homes_at
    cell = cells.of_customers(top)
    group = np.arange(len(candidates.vertex)) if alone else top[candidates.vertex]
    group = np.unique(group, return_inverse=True)[1]
    near = cells.pairs(candidates.vertex, group, cells.reach_of(group), cell, radius, clock)
    if near is None:
        return None
    site, ladder = (
        np.repeat(np.arange(group.max() + 1), np.diff(near.start)),
        np.zeros(group.max() + 1, np.int32),
    )
    ladder[group], room, most = (
        candidates.ladder,
        np.zeros(len(site)),
        np.full(cell.max() + 1, np.inf),
    )
    if levels and len(offers.cable.price) > 1:
        level, need = (
            _greatest(group, levels.level[candidates.vertex]),
            -_greatest(cell[at], -levels.need[at]),
        )
        room, nearest = level[site] - need[near.cell], -_greatest(cell[at], -radius[at])
        # Beyond its radius, a customer is left out of the pairs, so no site there may gain by it.
        most = np.where(
            nearest < reach, offers.cable.cost(np.minimum(nearest, 1e9), level.max() - need), np.inf
        )
    pairs = _Catchments(near.start, near.cell, offers.cable.cost(near.metres, room), ladder)
    demand = reals(np.bincount(cell[at], problem.customers.demand[at]))
    charge, offset = _ascend(pairs, demand, offers, most, alone, clock)
    return np.append(charge, 0)[cell] * problem.customers.demand, offset


def _greatest(group: Ints, values: Floats) -> Floats:
    greatest = np.full(group.max() + 1, -np.inf)
    np.maximum.at(greatest, group, values)
    return greatest


def _radii(
    problem: Problem, cells: Cells, offers: Offers, reach: float, clock: Clock
) -> tuple[Floats, float]:
    """How far each customer's charge could be worth carrying it, and the share of all pairs so near.

    That is a little beyond where a site beside it would pay, if all had the same charge.
    """
    at, top = problem.homes_at, cells.tops(SAMPLES)
    assert problem.levels
    cell = cells.of_customers(cells.tops(20 * SAMPLES))
    demand = np.bincount(cell[at], problem.customers.demand[at])
    _, first, own = np.unique(top[at], return_index=True, return_inverse=True)
    centre, room = at[first], problem.levels.level.max() - problem.levels.need[at].min()
    while (inside := problem.private[centre]).any():
        centre = np.where(inside, problem.shortest.previous[centre], centre)
    radius, unpaid, metres, seen = np.zeros(len(centre)), np.arange(len(centre)), 50.0, 0.0
    everywhere, ladder = np.full(problem.n, np.inf), problem.candidates.ladder[0]
    while len(unpaid):
        radius[unpaid], count = metres, len(unpaid)
        near = cells.pairs(
            centre[unpaid], np.arange(count), np.full(count, metres), cell, everywhere, clock
        )
        if near is None:
            break
        site = np.repeat(np.arange(count), np.diff(near.start))
        margin = offers.cable.cost(np.array([metres]), room) - offers.cable.cost(near.metres, room)
        held, taken = (np.bincount(site, demand[near.cell] * each, count) for each in (1, margin))
        share = np.minimum(offers.holds[ladder] / np.maximum(held, 1e-300)[:, None], 1)
        paid = (taken[:, None] * share >= WELL_PAID * offers.cost[ladder]).any(axis=1)
        paid |= metres >= min(reach, cells.metres)
        seen += np.diff(near.start)[paid].sum()
        unpaid, metres = unpaid[~paid], metres * WIDER
    whole = np.full(problem.n, np.inf)
    whole[at] = radius[own]
    return whole, max(seen / len(centre) / len(demand), 1e-4)


def _ascend(
    pairs: _Catchments, demand: Floats, offers: Offers, most: Floats, alone: bool, clock: Clock
) -> tuple[Floats, float]:
    """A candidate `alone` opens once, so what it takes beyond its cost is an offset.

    A cell may hold several sites, so there the charges are scaled down until none takes more.
    """
    usual = max(
        offers.cost[pairs.ladder, -1].mean(), offers.cable.slope[0] * 5 * demand.sum(), 1e-9
    )
    charge = np.full(len(demand), max(offers.level, 0.2 * usual / max(offers.holds.max(), 1e-9)))
    charge, (profit, share) = (
        np.where(most < np.inf, 0.6 * most, charge),
        np.zeros((2, len(pairs.ladder))),
    )
    best, kept, step, done, time = -np.inf, (0 * charge, 0.0), 0, 0.0, clock.allotted + 1e-9
    while done < 1:
        step, done = (
            step + 1,
            max(step / (STEPS - 1), 1.1 * (1 - clock.allotted / time), clock.expired),
        )
        softness = FIRST_SOFTNESS * (LAST_SOFTNESS / FIRST_SOFTNESS) ** min(done, 1)
        cover = np.zeros(len(demand))
        _take(pairs, demand, offers, charge, softness * usual, alone, profit, share, cover)
        clock.spend(1e5 + 8 * len(pairs.cell) + 50 * len(profit))
        if alone or done >= 1 or (done > 0.5 and step % 12 == 0):
            safe, offset = charge.copy(), float(np.maximum(profit, 0).sum() * alone)
            if not alone:
                site = np.repeat(np.arange(len(share)), np.diff(pairs.start))
                pays = charge[pairs.cell] > pairs.cable
                cell, cable = pairs.cell[pays], pairs.cable[pays]
                np.minimum.at(safe, cell, cable + share[site[pays]] * (charge[cell] - cable))
            if safe @ demand - offset > best:
                best, kept = safe @ demand - offset, (safe, offset)
        charge *= np.exp(0.4 * softness * np.clip(-np.log(cover + 1e-9), -2, 2.5) * (demand > 0))
        np.minimum(charge, most, out=charge)
    return kept


@kernel
def _take(
    pairs: _Catchments,
    demand: Floats,
    offers: Offers,
    charge: Floats,
    softness: float,
    alone: bool,
    profit: Floats,
    share: Floats,
    cover: Floats,
) -> None:
    """Each site's best `profit`, and the `share` of its takings that would leave it none."""
    cell, cable = pairs.cell, pairs.cable
    for site in range(len(profit)):
        first, end, ladder = pairs.start[site], pairs.start[site + 1], pairs.ladder[site]
        for at in range(first + 1, end):  # The order changes little from one step to the next.
            own, own_cable, to = cell[at], cable[at], at
            while to > first and charge[cell[to - 1]] - cable[to - 1] < charge[own] - own_cable:
                cell[to], cable[to] = cell[to - 1], cable[to - 1]
                to -= 1
            cell[to], cable[to] = own, own_cable
        at, held, taken, best_room = first, 0.0, 0.0, 0.0
        profit[site], share[site] = -np.inf, 1.0
        for rung in range(offers.holds.shape[1]):
            room, cost, part = offers.holds[ladder, rung], offers.cost[ladder, rung], 0.0
            while at < end and charge[cell[at]] > cable[at]:
                margin = charge[cell[at]] - cable[at]
                if held + demand[cell[at]] > room:
                    part = (room - held) * margin
                    break
                held, taken, at = held + demand[cell[at]], taken + demand[cell[at]] * margin, at + 1
            if taken + part > cost:
                share[site] = min(share[site], cost / (taken + part))
            if taken + part - cost > profit[site]:
                profit[site], best_room = taken + part - cost, room
        opened = np.exp(min(profit[site] / softness, 30.0))
        opened = opened / (1 + opened) if alone else opened
        for at in range(first, end):
            if best_room <= 0 or charge[cell[at]] <= cable[at]:
                break
            cover[cell[at]] += opened * min(best_room / max(demand[cell[at]], 1e-300), 1.0)
            best_room -= demand[cell[at]]
