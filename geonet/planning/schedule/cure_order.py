"""The order of jobs in which violations are cured for the least money spent before.

A violation needs some jobs, and waits for the last of them. Jobs that share no violation do not
affect each other's order, so each group is ordered alone. The groups are then chains to interleave.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock
from geonet.solvers.sequencing.expanding_search import solve_expanding_search

MOST_EXACT = 16  # Jobs in a group, of whose every subset the best order is found.

Needs = Mapping[frozenset[int], int]  # How many violations need just these jobs.


def cure_order(cost: Floats, needs: Iterable[Iterable[int]], clock: Clock) -> tuple[Ints, float]:
    """Also returns a bound on the sum, over the violations, of what is spent until each is cured."""
    counts, n = Counter(map(frozenset, needs)), len(cost)
    unknown = counts.pop(frozenset(), 0)
    pairs = np.array([(min(own), job) for own in counts for job in own], int).reshape(-1, 2)
    group = Graph.of(n, pairs[:, 0], pairs[:, 1], np.zeros(len(pairs))).components()
    chained, relaxed = np.full((2, n), -1)
    gain, relaxed_gain = np.zeros((2, n))
    for first in np.unique(group):
        jobs = np.flatnonzero(group == first)
        own = {needed: count for needed, count in counts.items() if group[min(needed)] == first}
        is_exact = len(jobs) <= MOST_EXACT
        chain = (_best if is_exact else _greedy)(jobs, cost, own).tolist()
        chained[chain[1:]] = chain[:-1]
        relaxed[chain[1:]] = chain[:-1] if is_exact else -1
        for needed, count in own.items():
            last = max(needed, key=chain.index)
            gain[last] += count
            relaxed_gain[last if is_exact else max(needed, key=cost.__getitem__)] += count
    bound = in_best_order(relaxed, cost, relaxed_gain, clock)[1]
    bound += unknown * min(cost, default=0.0)  # Each of these needs some job.
    return in_best_order(chained, cost, gain, clock)[0], bound


def in_best_order(after: Ints, cost: Floats, weight: Floats, clock: Clock) -> tuple[Ints, float]:
    """Each step comes `after` one other, or -1. What leads to no weight comes last."""
    n = len(cost)
    if not n:
        return np.empty(0, int), 0.0
    tree = Graph.of(n + 1, after + 1, 1 + np.arange(n), cost)
    found = solve_expanding_search(tree, np.append(0.0, weight), 0, clock)
    order = dict.fromkeys(found.edges.tolist())
    for step in np.argsort(cost, kind="stable").tolist():
        path = []
        while step >= 0 and step not in order:
            path.append(step)
            step = int(after[step])
        order |= dict.fromkeys(reversed(path))
    return np.array(list(order), int), found.objective


def _best(jobs: Ints, cost: Floats, needs: Needs) -> Ints:
    sets, bits = np.arange(2 ** len(jobs)), 1 << np.arange(len(jobs))
    waiting, least, last = np.zeros(len(sets)), np.zeros(len(sets)), np.zeros(len(sets), int)
    for needed, count in needs.items():
        mask = bits[np.isin(jobs, list(needed))].sum()
        waiting += count * (sets & mask != mask)
    sizes = (sets[:, None] & bits > 0).sum(axis=1)
    for size in range(1, len(jobs) + 1):
        own = sets[sizes == size]
        before = own[:, None] ^ bits
        sums = np.where(before < own[:, None], least[before] + waiting[before] * cost[jobs], np.inf)
        least[own], last[own] = sums.min(axis=1), sums.argmin(axis=1)
    done, order = sets[-1], []
    while done:
        order.append(jobs[last[done]])
        done ^= bits[last[done]]
    return np.array(order[::-1], int)


def _greedy(jobs: Ints, cost: Floats, needs: Needs) -> Ints:
    """Each time, all that some violation still needs, where that cures the most for its cost."""
    wants = np.array([np.isin(jobs, list(own)) for own in needs], float)
    count, order = np.array(list(needs.values()), float), list[int]()
    while len(wants):
        cures = (wants @ (1 - wants).T == 0).T @ count
        chosen = wants[np.argmin(wants @ cost[jobs] / cures)] > 0
        order += sorted(jobs[chosen].tolist(), key=cost.__getitem__)
        wants[:, chosen] = 0
        wants, count = wants[wants.any(axis=1)], count[wants.any(axis=1)]
    return np.array(order, int)
