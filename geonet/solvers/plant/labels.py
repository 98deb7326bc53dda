"""The cheapest choices on a forest, where each choice loses a known amount of each of some levels.

From the leaves up, each vertex gets a list of labels: the levels that it needs, and the least cost
beneath for those. A vertex may go without a level at a penalty. A long list is thinned, either so
that the answer still holds or so that its cost is still a bound.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.jit import helper, kernel, lean

# A label's columns. `TOUCHED` says that work reaches its vertex, so that more there is no new job.
COST, TOUCHED, FIRST, SECOND, NEEDS = range(5)
NO_NEED = -1e9
LOOK_BACK = 64  # Labels that are asked whether they beat the next. One that is spared does no harm.


class Branches(NamedTuple):
    """Vertex 0 is the root, and each other comes after its `parent`. Its choices are its link's."""

    parent: Ints
    start: Ints
    cost: Floats  # By choice. Infinite for one that is ruled out.
    in_job: Mask
    loss: Floats  # By choice and level. It may be negative.
    need: Floats  # By vertex and level.
    # By vertex and level: what going without costs. Of the levels of one `limit`, it is paid once.
    penalty: Floats
    limit: Ints  # By level.
    given: Floats  # By level, at the root.
    floor: Floats = np.empty((0, 0))  # By choice and level: what its vertex then needs at least.


class Labelled(NamedTuple):
    choice: Ints  # By vertex.
    cost: float  # With penalties. Infinite if no choices will do.
    exact: bool  # No list was thinned.
    labels: int  # A measure of the effort.
    least: Floats  # By vertex: the least that its link and all beneath add to any cost.


def cheapest_choices(
    branches: Branches,
    job_cost: float,
    most: int,
    optimistic: bool,
    ceiling: Floats | float = np.inf,
) -> Labelled:
    """Lists have about `most` labels. The cost of an `optimistic` answer is a bound, and no more.

    Nothing is sought in which a vertex's link and all beneath it cost more than its `ceiling`.
    """
    choice, least = np.zeros(len(branches.parent), np.int32), np.zeros(len(branches.parent))
    given = float(job_cost), max(most, 4), optimistic, least + ceiling
    cost, thinned, labels = _solve(branches, *given, choice, least)
    return Labelled(choice, cost, not thinned, labels, least)


@kernel
def ceilings(branches: Branches, least: Floats, whole: float) -> Floats:
    """By vertex: what is left of the `whole` for it, once all else has its `least`."""
    left = np.zeros(len(least))
    for vertex in range(1, len(least)):
        left[branches.parent[vertex]] -= least[vertex]
    beneath = left.copy()
    beneath[0] += whole
    left[0] = whole
    for vertex in range(1, len(least)):
        left[vertex], own = beneath[branches.parent[vertex]] + least[vertex], np.inf
        for at in range(branches.start[vertex], branches.start[vertex + 1]):
            own = min(own, branches.cost[at])
        beneath[vertex] += left[vertex] - own
    return left


@helper
def _ranges(branches: Branches) -> tuple[Floats, Floats]:
    """The least and the most that each vertex can have of each level."""
    n, levels = branches.need.shape
    lowest, highest = np.empty((n, levels)), np.empty((n, levels))
    for level in range(levels):
        lowest[0, level] = highest[0, level] = branches.given[level]
        for vertex in range(1, n):
            least, most = np.inf, -np.inf
            for at in range(branches.start[vertex], branches.start[vertex + 1]):
                if branches.cost[at] < np.inf:
                    least = min(least, branches.loss[at, level])
                    most = max(most, branches.loss[at, level])
            lowest[vertex, level] = lowest[branches.parent[vertex], level] - most
            highest[vertex, level] = highest[branches.parent[vertex], level] - least
    return lowest, highest


@kernel
def _solve(
    branches: Branches,
    job_cost: float,
    most: int,
    optimistic: bool,
    ceiling: Floats,
    choice: Ints,
    least: Floats,
) -> tuple[float, bool, int]:
    """Each list is kept, with the two labels or the label and the choice that each came from."""
    n, (lowest, highest) = len(branches.parent), _ranges(branches)
    own = [_own(branches, vertex, lowest[vertex], highest[vertex]) for vertex in range(n)]
    through, joined, thinned, labels = own.copy(), own.copy(), False, 0
    for vertex in range(n - 1, 0, -1):
        above = branches.parent[vertex]
        found = _through(branches, vertex, own[vertex], job_cost, lowest[above], highest[above])
        through[vertex], cut = _kept(found, job_cost, most, optimistic, ceiling[vertex])
        labels, thinned = labels + len(found), thinned or cut
        least[vertex] = np.inf
        for label in through[vertex]:
            least[vertex] = min(least[vertex], label[COST] - job_cost * label[TOUCHED])
        found = _joined(own[above], through[vertex], job_cost)
        joined[vertex], cut = _kept(found, job_cost, most, optimistic, ceiling[above])
        labels, thinned, own[above] = labels + len(found), thinned or cut, joined[vertex]
        if not len(own[above]):
            return np.inf, thinned, labels
    if not len(own[0]):
        return np.inf, thinned, labels
    taken = np.zeros(n, np.int64)
    for at in range(len(own[0])):
        if own[0][at, COST] < own[0][taken[0], COST]:
            taken[0] = at
    cost = own[0][taken[0], COST]
    for vertex in range(1, n):
        both = joined[vertex][taken[branches.parent[vertex]]]
        taken[branches.parent[vertex]], link = int(both[FIRST]), through[vertex][int(both[SECOND])]
        taken[vertex], choice[vertex] = int(link[FIRST]), int(link[SECOND])
    return cost, thinned, labels


@helper
def _own(branches: Branches, vertex: int, lowest: Floats, highest: Floats) -> Floats:
    """A label for each set of limits that the vertex may go without."""
    waivable, levels = 0, len(lowest)
    for level in range(levels):
        if (
            branches.need[vertex, level] > lowest[level]
            and branches.penalty[vertex, level] < np.inf
        ):
            waivable |= 1 << branches.limit[level]
    labels, count = np.zeros((waivable + 1, NEEDS + levels)), 0
    for waived in range(waivable + 1):
        if waived & ~waivable:
            continue
        paid, labels[count, COST] = 0, 0.0
        for level in range(levels):
            bit, need = 1 << branches.limit[level], branches.need[vertex, level]
            if waived & bit & ~paid:
                labels[count, COST] += branches.penalty[vertex, level]
                paid |= bit
            labels[count, NEEDS + level] = max(NO_NEED if waived & bit else need, lowest[level])
        count += _within(labels[count], highest)
    return labels[:count]


@lean
def _within(label: Floats, highest: Floats) -> bool:
    fits = True
    for level in range(len(highest)):
        fits &= label[NEEDS + level] <= highest[level] + 1e-13
    return fits


@helper
def _through(
    branches: Branches, vertex: int, below: Floats, job_cost: float, lowest: Floats, highest: Floats
) -> Floats:
    first, last = branches.start[vertex], branches.start[vertex + 1]
    labels, count = np.empty(((last - first) * len(below), below.shape[1])), 0
    for choice in range(first, last):
        if branches.cost[choice] == np.inf:
            continue
        is_job = branches.in_job[choice] and job_cost > 0
        for at in range(len(below)):
            label = labels[count]
            label[COST] = below[at, COST] + branches.cost[choice]
            label[COST] += job_cost * (is_job and not below[at, TOUCHED])
            label[TOUCHED], label[FIRST], label[SECOND] = is_job, at, choice
            for level in range(len(lowest)):
                need = below[at, NEEDS + level]
                need = max(need, branches.floor[choice, level]) if len(branches.floor) else need
                label[NEEDS + level] = max(need + branches.loss[choice, level], lowest[level])
            count += _within(label, highest)
    return labels[:count]


@lean
def _join(one: Floats, mine: int, other: Floats, theirs: int, job_cost: float, out: Floats) -> None:
    touched, also = one[mine, TOUCHED], other[theirs, TOUCHED]
    out[COST] = one[mine, COST] + other[theirs, COST] - job_cost * touched * also
    out[TOUCHED], out[FIRST], out[SECOND] = max(touched, also), mine, theirs
    for column in range(NEEDS, len(out)):
        out[column] = max(one[mine, column], other[theirs, column])


@helper
def _joined(one: Floats, other: Floats, job_cost: float) -> Floats:
    """Two branches from one vertex. With one level, a label needs only its best partners."""
    width, count = one.shape[1], 0
    if width > NEEDS + 1 or len(one) * len(other) < 64:
        return _paired(one, other, job_cost)
    labels, needs = np.empty((2 * (len(one) + len(other)), width)), np.empty(len(one) + len(other))
    for at in range(len(needs)):
        needs[at] = one[at, NEEDS] if at < len(one) else other[at - len(one), NEEDS]
    best = np.full((2, 2), -1)  # So far: the cheapest of each list, untouched and touched.
    for at in _order(needs):
        side = int(at >= len(one))
        own, mine = (other, at - len(one)) if side else (one, at)
        touched = int(own[mine, TOUCHED])
        if best[side, touched] >= 0 and own[best[side, touched], COST] <= own[mine, COST]:
            continue
        best[side, touched] = mine
        for theirs in best[1 - side]:
            if theirs >= 0:
                first, second = (theirs, mine) if side else (mine, theirs)
                _join(one, first, other, second, job_cost, labels[count])
                count += 1
    return labels[:count]


@helper
def _paired(one: Floats, other: Floats, job_cost: float) -> Floats:
    """Every pair, but for those in which the next cheaper of either would do as well."""
    before, their_before, count = _cheaper(one), _cheaper(other), 0
    for filling in range(2):
        labels, count = np.empty((count, one.shape[1])), 0
        for mine in range(len(one)):
            for theirs in range(len(other)):
                if _would_do(one, before[mine], mine, other, theirs):
                    continue
                if not _would_do(other, their_before[theirs], theirs, one, mine):
                    if filling:
                        _join(one, mine, other, theirs, job_cost, labels[count])
                    count += 1
    return labels


@helper
def _cheaper(labels: Floats) -> Ints:
    """For each, the last before it that is as touched and costs no more, or -1."""
    found, last = np.empty(len(labels), np.int64), np.full(2, -1)
    for at in range(len(labels)):
        own = last[int(labels[at, TOUCHED])]
        found[at] = own if own >= 0 and labels[own, COST] <= labels[at, COST] else -1
        last[int(labels[at, TOUCHED])] = at
    return found


@lean
def _would_do(labels: Floats, instead: int, own: int, other: Floats, partner: int) -> bool:
    if instead < 0:
        return False
    for column in range(NEEDS, labels.shape[1]):
        if labels[instead, column] > max(labels[own, column], other[partner, column]):
            return False
    return True


@helper
def _order(keys: Floats) -> Ints:
    """A stable sort that is quick on keys which come in a few sorted runs, as labels do."""
    n = len(keys)
    order, spare, ends, runs = np.arange(n), np.empty(n, np.int64), np.zeros(n + 2, np.int64), 0
    for at in range(1, n + 1):
        if at == n or keys[at] < keys[at - 1]:
            runs += 1
            ends[runs] = at
    while runs > 1:
        for run in range(0, runs, 2):
            left, middle, end = ends[run], ends[run + 1], ends[min(run + 2, runs)]
            right = middle
            for at in range(left, end):
                if right == end or (left < middle and keys[order[left]] <= keys[order[right]]):
                    spare[at], left = order[left], left + 1
                else:
                    spare[at], right = order[right], right + 1
            ends[run // 2 + 1] = end
        order, spare, runs = spare, order, (runs + 1) // 2
    return order


@lean
def _beats(one: Floats, other: Floats, job_cost: float, slack: Floats) -> bool:
    """`one` costs no more. Untouched, it may have a job still to pay for."""
    beats = one[TOUCHED] >= other[TOUCHED] or one[COST] + job_cost <= other[COST]
    for level in range(len(slack)):
        # Negated, so that thinning ends even if a need is not a number.
        beats &= not one[NEEDS + level] > other[NEEDS + level] + slack[level]
    return beats


@helper
def _kept(
    labels: Floats, job_cost: float, most: int, optimistic: bool, ceiling: float
) -> tuple[Floats, bool]:
    """Those that no other beats, by rising cost. Also returns whether more than that had to go."""
    levels, costs = labels.shape[1] - NEEDS, np.empty(len(labels))
    for at in range(len(labels)):
        costs[at] = labels[at, COST]
    order, kept, slack, count = _order(costs), np.empty_like(labels), np.zeros(levels), 0
    for at in order:
        if labels[at, COST] <= ceiling:
            count = _added(labels[at], kept, count, job_cost, slack, False)
    if count <= most:
        return kept[:count].copy(), False
    for level in range(levels):
        low, high = np.inf, -np.inf
        for at in range(count):
            low, high = min(low, kept[at, NEEDS + level]), max(high, kept[at, NEEDS + level])
        slack[level] = (high - low) / most
    while count > most:
        size, last = 0, kept[count - 1].copy()
        for at in range(count - (not optimistic)):
            size = _added(kept[at], kept, size, job_cost, slack, optimistic)
        if not optimistic:  # The dearest may be the only one that will do.
            size = _added(last, kept, size, job_cost, 0 * slack, False)
        count, slack = size, 1.5 * slack + 1e-15
    return kept[:count].copy(), True


@lean
def _added(
    label: Floats, kept: Floats, count: int, job_cost: float, slack: Floats, optimistic: bool
) -> int:
    """An `optimistic` label that stands in for another takes the lesser of their needs."""
    seen = 0
    for at in range(count - 1, -1, -1):
        if _beats(kept[at], label, job_cost, slack):
            for column in range(NEEDS, len(label) * optimistic):
                kept[at, column] = min(kept[at, column], label[column])
            return count
        # With one level, the last of each kind needs least.
        seen |= 1 << int(kept[at, TOUCHED])
        if count - at > LOOK_BACK or (len(slack) < 2 and (seen == 3 or not job_cost)):
            break
    for column in range(len(label)):
        kept[count, column] = label[column]
    return count + 1
