"""Many works at once, in the situations that are exact. What breaks here breaks in the simulator."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.network import FIRE, HIGH, LOW, PipeState, Scratch, balanced
from geonet.solvers.plant.pipes.problem import PipeSurvey, Pipework
from geonet.solvers.plant.pipes.search import Search

DOUBT = 2e-5  # Metres, by which the simulator's heads may differ from ours.
FULL = 1 + 1e-6
MOST_WORKS, MOST_FIGURES = 60_000, 2e7
MOST_LOOKS = 12


def tried_all(search: Search, clock: Clock) -> bool:
    """If the works are few, the best of them all is found. Says whether it was."""
    pipework, seen = search.pipework, search.own.seen
    start, size = pipework.net.start, len(pipework.applies) * len(seen.burns)
    count = np.exp(np.log(np.diff(start)).sum().clip(max=50))
    if count > MOST_WORKS or count * size > MOST_FIGURES or not seen.is_exact.any():
        return False
    varied = np.flatnonzero(np.diff(start) > 1)
    works = np.tile(start[:-1], (round(count), 1))
    works[:, varied] += (
        np.indices(np.diff(start)[varied].tolist(), np.int32).reshape(len(varied), len(works)).T
    )
    costs, known = (
        costs_of(pipework, works),
        np.zeros((len(works), len(pipework.applies)), np.bool_),
    )
    for _ in range(MOST_LOOKS):
        known |= surely_broken(search, seen, works, clock)
        left = (known & pipework.was_broken).sum(axis=1)
        ranks = np.array(
            [known.sum(axis=1) - left, costs * (costs > pipework.budget * (1 + 1e-9)), left, costs]
        )
        lead = (ranks.T - search.rank(search.score)).round(6)
        better = lead[np.arange(len(lead)), (lead != 0).argmax(axis=1)] < 0
        if not better.any() or clock.expired:
            return not better.any()
        at = np.lexsort(ranks[::-1])[0]
        seen, better[at] = search.look(works[at]), False
        works, costs, known = works[better], costs[better], known[better]
    return not len(works)


def surely_broken(search: Search, seen: PipeSurvey, works: Ints, clock: Clock) -> Mask:
    """By work and place."""
    pipework, cases = search.pipework, seen.situations.only(seen.is_exact)
    state = PipeState(pipework.first.copy(), cases.heads.copy(), cases.flows.copy())
    scratch = Scratch.of(search.own.scratch.pattern)
    heads, usage, is_solved = balanced(pipework.net, cases, works, state, scratch)
    clock.spend(scratch.effort[0] + 10 * heads.size + 2e5)
    is_fire, counts = cases.fire >= 0, pipework.parted(pipework.applies)[0][LOW]
    at_nodes, lack = np.zeros((len(works), 3, len(counts)), np.bool_), pipework.least - heads
    at_nodes[:, LOW] = (lack[:, ~is_fire] > DOUBT).any(axis=1)
    at_nodes[:, HIGH] = (heads[:, ~is_fire] > pipework.most + DOUBT).any(axis=1)
    # In a fire, a node counts if it held before. That is sure only if all moments are here.
    held = counts & (lack[:, ~is_fire] < -DOUBT).all(axis=1) & seen.is_whole
    for case in np.flatnonzero(is_fire):
        low, hydrant = lack[:, case] > DOUBT, cases.fire[case]
        at_nodes[:, FIRE, hydrant] = low[:, hydrant] | (low & held).any(axis=1)
    parts = at_nodes, usage > FULL
    broken = np.hstack([own.reshape(len(works), np.prod(own.shape[1:])) for own in parts])
    return broken & pipework.applies & is_solved[:, None]


def costs_of(pipework: Pipework, works: Ints) -> Floats:
    net, n = pipework.net, len(pipework.least)
    if not net.job_cost:
        return net.cost[works].sum(axis=1)
    row, link = np.nonzero(net.in_job[works])
    graph = Graph.of(n * len(works), n * row + net.tail[link], n * row + net.head[link], 0 * row)
    stretches = np.bincount(np.unique(graph.components()[graph.tail]) // n, minlength=len(works))
    return net.cost[works].sum(axis=1) + net.job_cost * stretches
