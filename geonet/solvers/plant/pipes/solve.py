"""The way in: the cheapest work on pipes, and how far from the best it can be."""

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.bound import PipeBounder
from geonet.solvers.plant.pipes.problem import Pipework, Surveying
from geonet.solvers.plant.pipes.search import Search
from geonet.solvers.plant.pipes.trials import tried_all
from geonet.solvers.plant.pipes.within_budget import Spender, fewest_on_forest
from geonet.solvers.plant.problem import Proposal


def solve_pipes(pipework: Pipework, survey: Surveying, clock: Clock) -> Proposal:
    search, net = Search(pipework, survey, clock), pipework.net
    if not search.best_seen.broken.any() and not pipework.is_drawn.any():
        return Proposal(search.best, 0.0, 0.0)
    rungs, has_budget = search.descend(), pipework.budget < np.inf
    if search.given_up.any() and (work := PipeBounder(search).curing_most(clock)) is not None:
        rungs = search.adopted(work, rungs)
    is_best = tried_all(search, clock)
    if is_best:
        bound = float(search.score.caused + search.score.left) if has_budget else search.score.cost
    else:
        bound = _fewest(search, rungs, clock) if has_budget else _cheapest(search, rungs, clock)
    if pipework.opening == np.inf or (is_best and pipework.is_complete):
        return Proposal(search.best, bound, bound, is_best or PipeBounder(search).cures_most(clock))
    least = float(net.cost[net.start[:-1]].sum() + pipework.opening)
    anyhow = bound * (least > pipework.budget) if has_budget else min(bound, least)
    is_opened = net.carries[search.best][pipework.is_optional].any()
    return Proposal(search.best, anyhow, anyhow if is_opened else bound)


def _cheapest(search: Search, rungs: Ints, clock: Clock) -> float:
    """Searching and bounding take turns. Returns the bound without optional links."""
    bounder, has_options = PipeBounder(search), search.pipework.is_optional.any()
    bound = bounder.on_branches(clock)
    patience = int(np.clip(4 * len(search.pipework.looped), 12, 200))
    for share, more in ((0.4, 0.5), (0.7, 0.6)):
        if not has_options and clock.should_stop(search.score.cost, bound):
            break
        rungs = (
            min(rungs, search.own.rungs(search.best), key=search.own.cost)
            if bounder.is_forest
            else rungs
        )
        rungs = search.improve(
            rungs, bound * (not has_options), patience, clock.part(share, clock.gap, True)
        )
        if not bounder.is_current:
            bounder = PipeBounder(search)
            bound = bounder.on_branches(clock)
        bound = max(bound, bounder.on_mesh(clock.part(more, clock.gap, True)))
        if search.is_settled and share < 0.5 and not bounder.can_go_on:
            break
    bound = bound if bounder.is_current else PipeBounder(search).on_branches(clock)
    return min(bound, search.score.cost)


def _fewest(search: Search, rungs: Ints, clock: Clock) -> float:
    budget = search.pipework.budget
    if search.own.cost(rungs) < 1.3 * budget:
        _cheapest(
            search, rungs, clock.part(0.5 if search.own.cost(rungs) > budget else 0.9, clock.gap)
        )
        rungs = search.latest
    if search.own.cost(rungs) > budget:
        return Spender(search, rungs).spend(clock)
    bounder = PipeBounder(search)
    # With a penalty beyond the budget, no cure that it can pay for is left out.
    return fewest_on_forest(bounder, 2 * budget + 1, budget, clock) if bounder.is_forest else 0.0
