"""The cheapest sizes for a fixed forest that keep every vertex at the level that it needs.

From the leaves up, each link gets a list of labels: a level needed at its near end, and the least cost
beneath for that. Long lists keep only points of their lower hull, which may cost money but breaks
no limit.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Paths, bucket, indices, path_sums, subtree_maxima
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.model.steps import SizeSteps, economic, least_step, loss_at, rate_at, top_step

NEED, COST, STEP = range(3)
ON_THE_HULL, EXACT = 32, 1_024  # The most labels in a list.
ROUNDING = 1e-12


class Forest(NamedTuple):
    """By vertex, with the link into it."""

    paths: Paths
    length: Floats
    load: Floats
    main: Mask
    need: Floats
    level: Floats  # At its source. Each link from a root that stands for all supply has its own.


class LevelRange(NamedTuple):
    """By vertex: the least step, and the level that is left with the least sizes and with the largest."""

    step: Ints
    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, steps: SizeSteps, forest: Forest, rated: Floats | None = None) -> "LevelRange":
        """Each size must carry what is `rated`, or else its load."""
        step, losses = np.zeros(len(forest.load), np.int32), np.zeros((2, len(forest.load)))
        _extremes(steps, forest, forest.load if rated is None else rated, step, losses)
        return cls(step, *(forest.level - path_sums(forest.paths, loss) for loss in losses))


@kernel
def _extremes(steps: SizeSteps, forest: Forest, rated: Floats, step: Ints, losses: Floats) -> None:
    for vertex in forest.paths.order:
        if forest.length[vertex]:
            load, main = forest.load[vertex], forest.main[vertex]
            least = step[vertex] = least_step(steps, rated[vertex], main)
            for row, own in enumerate((least, top_step(steps, least))):
                losses[row, vertex] = forest.length[vertex] * loss_at(steps, own, load, main)


def losses(steps: SizeSteps, forest: Forest, step: Ints) -> Floats:
    """What is lost on the way to each vertex."""
    size = np.minimum(step, len(steps.rate) - 1)
    each = (forest.load + steps.reserve * forest.main) / (step - size + 1)
    return path_sums(
        forest.paths, forest.length * steps.resistance[size] * each ** steps.exponent[size]
    )


@kernel
def economic_losses(steps: SizeSteps, forest: Forest, price: Floats, loss: Floats) -> None:
    for vertex in forest.paths.order:
        if forest.length[vertex]:
            own = economic(steps, forest.load[vertex], forest.main[vertex], price[vertex])[1]
            loss[vertex] = forest.length[vertex] * own


class _Lists(NamedTuple):
    first: Ints  # By vertex: where its children are,
    child: Ints
    start: Ints  # and where the labels of its link are.
    end: Ints
    labels: Floats
    work: Floats  # Four lists.


def cheapest_steps(
    steps: SizeSteps, forest: Forest, extremes: LevelRange, exact: bool, optimistic: bool
) -> tuple[Ints, float]:
    """Each link's step, and a cost above the least steps' that no sizing beats if it is `optimistic`.

    The largest sizes must be enough. Unless it is `exact`, no link is smaller than one beyond it.
    """
    paths, n = forest.paths, len(forest.load)
    short = np.zeros(n)
    short[paths.order] = (forest.need > extremes.lowest)[paths.order]
    order = paths.order[(subtree_maxima(paths, short) > 0)[paths.order]]
    order, step = order[paths.previous[order] >= 0], extremes.step.copy()
    if not len(order):
        return step, 0.0
    most, (first, child) = EXACT if exact else ON_THE_HULL, bucket(paths.previous[order], n)
    lists = _Lists(
        first,
        order[child],
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
        np.empty((len(order) * most, 3)),
        np.empty((4, (len(steps.rate) + 5) * most, 3)),
    )
    _gather(steps, forest, extremes, order, lists, most, optimistic)
    above = _choose(steps, forest, extremes.lowest.copy(), order, lists, step, not exact)
    return (step if exact else indices(subtree_maxima(paths, step))), above


@kernel
def _gather(
    steps: SizeSteps,
    forest: Forest,
    extremes: LevelRange,
    order: Ints,
    lists: _Lists,
    most: int,
    optimistic: bool,
) -> None:
    used, below, spare, shifted, crossed = (
        0,
        lists.work[0],
        lists.work[1],
        lists.work[2],
        lists.work[3],
    )
    tapering = most == ON_THE_HULL
    for at in range(len(order) - 1, -1, -1):
        vertex, count = order[at], wide(1)
        below[0, NEED], below[0, COST], below[0, STEP] = forest.need[vertex], 0.0, 0.0
        for child in lists.child[lists.first[vertex] : lists.first[vertex + 1]]:
            count = _both(below, count, lists.labels[lists.start[child] : lists.end[child]], spare)
            count, below, spare = _thinned(spare, count, most, optimistic), spare, below
        above, least, total = forest.paths.previous[vertex], wide(extremes.step[vertex]), wide(0)
        length, rise = forest.length[vertex], forest.level[vertex] - forest.level[above]
        lowest, highest = extremes.lowest[above] + rise, extremes.highest[above] + rise
        for step in range(least, max(top_step(steps, least), int(below[0, STEP]) * tapering) + 1):
            loss = length * loss_at(steps, step, forest.load[vertex], forest.main[vertex])
            cost, size = length * (rate_at(steps, step) - rate_at(steps, least)), wide(0)
            for label in range(count):
                need = max(below[label, NEED] + loss, lowest)
                if need > highest + 1e3 * ROUNDING:
                    break
                if tapering and below[label, STEP] > step:
                    continue
                size -= size > 0 and need == lowest
                shifted[size, NEED], shifted[size, COST] = need, below[label, COST] + cost
                shifted[size, STEP] = step
                size += 1
            total = _either(crossed, total, shifted, size, spare)
            crossed, spare = spare, crossed
            enough = not length or below[count - 1, NEED] + loss <= lowest
            if enough and (length or not tapering) and below[count - 1, STEP] * tapering <= step:
                break
        total = _thinned(crossed, total, most, optimistic)
        for label in range(total):
            _copy(crossed[label], lists.labels[used + label])
        lists.start[vertex], lists.end[vertex], used = used, used + total, used + total


@lean
def _copy(label: Floats, target: Floats) -> None:
    target[NEED], target[COST], target[STEP] = label[NEED], label[COST], label[STEP]


@lean
def _both(one: Floats, count: int, other: Floats, result: Floats) -> int:
    """Two branches from one vertex. A list rises in need and falls in cost."""
    mine, theirs, size, need = 0, 0, 0, max(one[0, NEED], other[0, NEED])
    while need < np.inf:
        while mine + 1 < count and one[mine + 1, NEED] <= need:
            mine += 1
        while theirs + 1 < len(other) and other[theirs + 1, NEED] <= need:
            theirs += 1
        result[size, NEED], result[size, COST] = need, one[mine, COST] + other[theirs, COST]
        result[size, STEP] = max(one[mine, STEP], other[theirs, STEP])
        size += 1
        need = one[mine + 1, NEED] if mine + 1 < count else np.inf
        need = min(need, other[theirs + 1, NEED]) if theirs + 1 < len(other) else need
    return size


@lean
def _either(one: Floats, count: int, other: Floats, other_count: int, result: Floats) -> int:
    """The labels of two lists that no other beats."""
    mine, theirs, size = 0, 0, 0
    while mine < count or theirs < other_count:
        if theirs == other_count or (mine < count and one[mine, NEED] <= other[theirs, NEED]):
            label, mine = one[mine], mine + 1
        else:
            label, theirs = other[theirs], theirs + 1
        if not size or label[COST] < result[size - 1, COST]:
            size -= size > 0 and label[NEED] == result[size - 1, NEED]
            _copy(label, result[size])
            size += 1
    return size


@lean
def _thinned(labels: Floats, count: int, most: int, optimistic: bool) -> int:
    """An `optimistic` label takes the cost of the dearer in need that it stands in for."""
    if not optimistic and (count > most or most == ON_THE_HULL):
        size = 0
        for at in range(count):
            while size > 1 and _is_above(labels[size - 2], labels[size - 1], labels[at]):
                size -= 1
            _copy(labels[at], labels[size])
            size += 1
        count = size
    if count <= most:
        return count
    apart, size = (labels[count - 1, NEED] - labels[0, NEED]) / (most - 2), 1
    for at in range(1, count):
        if at == count - 1 or labels[at, NEED] - labels[size - 1, NEED] > apart:
            _copy(labels[at], labels[size])
            size += 1
        elif optimistic:
            labels[size - 1, COST] = labels[at, COST]
    return size


@lean
def _is_above(before: Floats, label: Floats, after: Floats) -> bool:
    rise = (label[COST] - before[COST]) * (after[NEED] - before[NEED])
    return rise >= (after[COST] - before[COST]) * (label[NEED] - before[NEED])


@kernel
def _choose(
    steps: SizeSteps,
    forest: Forest,
    left: Floats,
    order: Ints,
    lists: _Lists,
    step: Ints,
    tapering: bool,
) -> float:
    """From the sources out, the cheapest label that the level `left` allows."""
    total = 0.0
    for vertex in order:
        above, label = forest.paths.previous[vertex], lists.end[vertex] - 1
        level = left[above] + forest.level[vertex] - forest.level[above]
        largest = step[above] if tapering and forest.paths.previous[above] >= 0 else 2**30
        while label > lists.start[vertex] and (
            lists.labels[label, NEED] > level + ROUNDING or lists.labels[label, STEP] > largest
        ):
            label -= 1
        own = step[vertex] = int(lists.labels[label, STEP])
        loss = loss_at(steps, own, forest.load[vertex], forest.main[vertex])
        left[vertex] = level - forest.length[vertex] * loss
        total += lists.labels[label, COST] * (forest.paths.previous[above] < 0)
    return total
