"""The label search on forests, against every choice."""

import itertools

import numpy as np
import pytest

from geonet.solvers.core.graph import indices
from geonet.solvers.plant.labels import Branches, ceilings, cheapest_choices


def forest(seed):
    random = np.random.default_rng(seed)
    n, levels = random.integers(3, 8), random.integers(0, 4)
    start = indices(np.cumsum([0, 1, *random.integers(1, 5, n - 1)]))
    cost = random.integers(0, 30, start[-1]).astype(float)
    cost[start[:-1]] = 0
    limit = indices(random.integers(0, 2, levels))
    penalty = random.choice([np.inf, np.inf, 7, 40], (n, 2))[:, limit].copy()
    need = random.uniform(-12, -1, (n, levels)) - 99 * (np.arange(n) == 0)[:, None]
    parent = indices([-1, *(random.integers(max(0, own - 3), own) for own in range(1, n))])
    loss = random.uniform(-1, 4, (start[-1], levels))
    floor = random.uniform(-30, 0, loss.shape) if seed % 2 else np.empty((0, 0))
    parts = parent, start, cost, cost > 0, loss, need, np.ascontiguousarray(penalty), limit
    return Branches(*parts, np.zeros(levels), floor), float(random.choice([0, 0, 5, 25]))


def cost_of(branches, job_cost, choice):
    level, total, touched = [branches.given], 0.0, set()
    for vertex, own in enumerate(choice[1:], 1):
        above = branches.parent[vertex]
        level.append(level[above] - branches.loss[own])
        if len(branches.floor) and (level[-1] < branches.floor[own]).any():
            return np.inf
        short = level[-1] < branches.need[vertex]
        total += sum(
            dict(zip(branches.limit[short], branches.penalty[vertex, short], strict=True)).values()
        )
        total += branches.cost[own]
        if branches.in_job[own]:
            total += job_cost * (above not in touched)
            touched |= {above, vertex}
    return total


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_labels_find_the_cheapest_choices_and_bracket_them_when_thinned(first):
    for seed in range(first, first + 100):
        branches, job_cost = forest(seed)
        every = itertools.product(*itertools.starmap(range, itertools.pairwise(branches.start)))
        least = min(cost_of(branches, job_cost, own) for own in every)
        found = cheapest_choices(branches, job_cost, 5_000, False)
        assert found.exact and found.cost == pytest.approx(least), seed
        assert cheapest_choices(branches, job_cost, 4, True).cost <= least + 1e-9, seed
        if least < np.inf:
            assert cost_of(branches, job_cost, found.choice) == pytest.approx(least), seed
            means = ceilings(branches, found.least, least + 1e-9)
            assert cheapest_choices(branches, job_cost, 5_000, True, means).cost == pytest.approx(
                least
            )
        if (rough := cheapest_choices(branches, job_cost, 4, False)).cost < np.inf:
            assert least - 1e-9 <= cost_of(branches, job_cost, rough.choice) <= rough.cost + 1e-9, (
                seed
            )
