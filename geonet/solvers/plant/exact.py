"""The best work of a tiny problem, by trying every one that could beat the best so far."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.problem import Plant

MOST_WORKS = 4_000
NS_PER_TRIAL = 500_000


def exhaustive(plant: Plant, best: Ints, clock: Clock, most: int = MOST_WORKS) -> Ints | None:
    """The best work, or None if there are more than `most` to try, or the time runs out."""
    score = plant.score(best)
    settled = not score.caused and not score.left
    ceiling = score.cost * (1 - 1e-12) if settled else plant.budget * (1 + 1e-9)
    works = list(islice(_within(plant, ceiling), most + 1))
    if len(works) > most:
        return None
    costs = [plant.cost(work) for work in works]
    for at in np.argsort(costs, kind="stable"):
        if not plant.affords(costs[at]) or (0, 0, costs[at]) >= score:
            break
        if clock.expired:
            return None
        clock.spend(NS_PER_TRIAL)
        if (own := plant.score(works[at])) < score:
            best, score = works[at], own
    return best


def _within(plant: Plant, ceiling: float) -> Iterator[Ints]:
    """Each work whose choices, with one job if there is any, cost no more than `ceiling`."""
    (link, cost, _, in_job), work = plant.choices, plant.untouched
    extra: Floats = cost - cost[work][link]
    others = np.flatnonzero(np.arange(len(link)) != work[link])
    waiting = [(work, others, ceiling - cost[work].sum(), False)] * bool(
        cost[work].sum() <= ceiling
    )
    while waiting:
        work, others, means, begun = waiting.pop()
        yield work
        price = extra[others] + plant.job_cost * (in_job[others] & (not begun))
        others, price = others[price <= means], price[price <= means]
        if len(others) > MOST_WORKS:
            yield from [work] * len(others)
        for choice, own in zip(others, price, strict=True):
            changed = work.copy()
            changed[link[choice]] = choice
            later = others[link[others] > link[choice]]
            waiting.append((changed, later, means - own, begun or bool(in_job[choice])))
