"""The way in: the cheapest work on pipes, and how far from the best it can be."""

import numpy as np

from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.bound import Bounder
from geonet.solvers.plant.pipes.problem import Pipework, Surveying
from geonet.solvers.plant.pipes.search import Search
from geonet.solvers.plant.problem import Proposal


def solve_pipes(pipework: Pipework, survey: Surveying, opening: float, clock: Clock) -> Proposal:
    """No work that makes an optional link of use, offered here or not, costs less than `opening`."""
    search = Search(pipework, survey, clock)
    if not search.best_seen.broken.any() and not pipework.is_drawn.any():
        return Proposal(search.best, 0.0, 0.0)
    rungs = search.descend()
    if pipework.budget < np.inf and search.own.cost(rungs) > pipework.budget:
        return Proposal(search.best, 0.0, 0.0)
    bounder = Bounder(search)
    bound = bounder.on_branches(clock)
    choices = int((np.diff(search.own.net.start) > 1).sum())
    search.improve(rungs, bound, 20 + 4 * choices, clock.part(0.8, clock.gap, True))
    if pipework.budget < np.inf:
        return Proposal(search.best, 0.0, 0.0)
    bound = Bounder(search).on_branches(clock)
    anyhow = min(bound, pipework.net.cost[pipework.net.start[:-1]].sum() + opening)
    opened = pipework.net.carries[search.best][pipework.is_optional].any()
    return Proposal(search.best, anyhow, anyhow if opened else bound)
