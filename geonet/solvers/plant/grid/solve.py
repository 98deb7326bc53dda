"""The way in: the cheapest work on a grid, and how far from the best it can be."""

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.exact import exhaustive
from geonet.solvers.plant.grid.every_layout import Possible
from geonet.solvers.plant.grid.exchange import Exchanges
from geonet.solvers.plant.grid.layout import GridLayout
from geonet.solvers.plant.grid.problem import Grid
from geonet.solvers.plant.grid.proof import bounded
from geonet.solvers.plant.grid.spending import on_a_budget
from geonet.solvers.plant.problem import Proposal

TINY = 60  # Links, of a grid whose every work may be tried.


def solve_grid(grid: Grid, clock: Clock) -> Proposal:
    possible, start = Possible(grid), grid.areas(np.flatnonzero(grid.usual))
    best = usual = GridLayout(grid, []).with_areas(start, clock)
    if (movable := bool(possible.in_doubt.any())) and any(best.score):
        found = Exchanges(grid, np.inf, clock.part(0.75 if grid.budget == np.inf else 0.3)).best(
            start
        )
        best = min(best, best.with_areas(found.links, clock), key=lambda own: own.score)
    if grid.budget < np.inf:
        proposal = on_a_budget(best, usual, movable, clock)
    else:
        proposal = bounded(best, possible, clock)
    is_proved = proposal.cures_most and proposal.bound >= _objective(grid, proposal.work)
    if is_proved or len(grid.tail) > TINY:
        return proposal
    if (work := exhaustive(grid, proposal.work, clock)) is None:
        return proposal
    return Proposal(work, _objective(grid, work), _objective(grid, work), True)


def _objective(grid: Grid, work: Ints) -> float:
    if grid.budget == np.inf:
        return grid.cost(work)
    caused, left, _ = grid.score(work)
    return caused + left
