"""The way in: the cheapest work on a grid, and how far from the best it can be."""

import numpy as np

from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.grid.area import Area
from geonet.solvers.plant.grid.bound import Bounder
from geonet.solvers.plant.grid.problem import Grid
from geonet.solvers.plant.grid.sizing import FINE, penalties, sized
from geonet.solvers.plant.problem import Proposal


def solve_grid(grid: Grid, clock: Clock) -> Proposal:
    work, bound = grid.untouched, 0.0
    for links in grid.areas(np.flatnonzero(grid.usual)):
        area = Area(grid, links)
        best = sized(area, np.inf, FINE, clock)
        if best.score.cost and not len(area.twins):
            bounder = Bounder(best, penalties(area, best.flow.margins < 0, np.inf), np.inf, clock)
            bound += bounder.bound(8)
            best = bounder.best
        work[area.link[area.first :]] = best.choice[area.first :]
    fixed = not ((grid.cheapest >= 0).all(axis=0) & ~grid.usual).any()
    bound = grid.cost(work) if bound >= grid.cost(work) * (1 - 1e-9) else bound
    return Proposal(work, bound * fixed, bound)
