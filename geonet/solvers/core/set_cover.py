"""Reductions and greedy moves on a covering matrix. Every row needs one of its columns.

On the block-cut tree these are the thesis's preprocessing: dropping a dominated column is its edge
elimination, taking a row's only column is its fixing, and dropping covered rows is its shrinking.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, groups_of, indices
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock


class Incidence(NamedTuple):
    row_start: Ints
    row_column: Ints
    column_start: Ints
    column_row: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Incidence":
        by_column = matrix.tocsc()
        return cls(
            *map(indices, (matrix.indptr, matrix.indices, by_column.indptr, by_column.indices))
        )


def reduce_cover(
    matrix: sparse.csr_array, cost: Floats, spared: Mask, clock: Clock
) -> tuple[Ints, Ints, Ints]:
    """The rows and columns left, and the columns taken. A `spared` column is never dropped."""
    rows, columns = np.arange(matrix.shape[0]), np.arange(matrix.shape[1])
    taken = [columns[:0]]
    while not clock.expired:
        shape = matrix.shape
        only = np.zeros(len(columns), np.bool_)
        only[matrix.indices[matrix.indptr[:-1][np.diff(matrix.indptr) == 1]]] = True
        only |= cost[columns] == 0
        taken.append(columns[only])
        kept = matrix @ only == 0
        matrix, rows, columns = matrix[kept][:, ~only], rows[kept], columns[~only]

        cover = Incidence.of(matrix)
        kept = np.ones(len(rows), np.bool_)
        _dominance(cover, np.zeros(len(rows)), kept, True, np.full(len(columns), -1, np.int32))
        matrix, rows = matrix[kept], rows[kept]

        cover = Incidence.of(matrix)
        kept = np.diff(cover.column_start) > 0
        turned = Incidence(*cover[2:], *cover[:2])
        _dominance(turned, cost[columns], kept, False, np.full(len(rows), -1, np.int32))
        kept |= spared[columns]
        matrix, columns = matrix[:, kept], columns[kept]
        if matrix.shape == shape:
            break
    return rows, columns, np.concatenate(taken)


@kernel
def _dominance(
    lines: Incidence, cost: Floats, kept: Mask, drop_supersets: bool, mark: Ints
) -> None:
    """Drop each line that holds another; or, if not that, each within one that is no dearer."""
    start, member, holders_start, holder = lines
    for line in range(len(kept)):
        size = start[line + 1] - start[line]
        if not kept[line] or size == 0:
            continue
        rarest, fewest = -1, len(kept) + 1
        for at in range(start[line], start[line + 1]):
            mark[member[at]] = line
            if holders_start[member[at] + 1] - holders_start[member[at]] < fewest:
                rarest = member[at]
                fewest = holders_start[rarest + 1] - holders_start[rarest]
        for at in range(holders_start[rarest], holders_start[rarest + 1]):
            other = holder[at]
            spare = start[other + 1] - start[other] - size
            if other == line or not kept[other] or spare < 0 or cost[other] > cost[line]:
                continue
            for position in range(start[other], start[other + 1]):
                spare -= mark[member[position]] != line
                if spare < 0:
                    break
            if spare >= 0:
                kept[other if drop_supersets else line] = False
                if not drop_supersets:
                    break


def independent_parts(matrix: sparse.csr_array) -> list[tuple[Ints, Ints]]:
    """The rows and columns of each part that shares nothing with the rest, smallest first."""
    count, width = matrix.shape
    row, column = matrix.nonzero()
    part = Graph.of(count + width, row, count + column, np.zeros(len(row))).components()
    parts = [(group[group < count], group[group >= count] - count) for group in groups_of(part)]
    return sorted((part for part in parts if len(part[0])), key=lambda part: len(part[1]))


def greedy_cover(cover: Incidence, cost: Floats, order: Ints, forced: int = 0) -> Ints:
    """Take the first `forced` of `order` and then each that helps; drop spares, dearest first."""
    times = np.zeros(len(cover.row_start) - 1, np.int32)
    order = indices(order)
    chosen = order[_take_helpful(cover, order, forced, times)]
    chosen = chosen[np.argsort(-cost[chosen], kind="stable")]
    return np.sort(chosen[_keep_needed(cover, chosen, times)])


@kernel
def _take_helpful(cover: Incidence, order: Ints, forced: int, times: Ints) -> Mask:
    _, _, start, row = cover
    taken, open_rows = np.zeros(len(order), np.bool_), len(times)
    for at in range(len(order)):
        if open_rows == 0:
            break
        taken[at] = at < forced
        for entry in range(start[order[at]], start[order[at] + 1]):
            if times[row[entry]] == 0:
                taken[at] = True
                break
        if taken[at]:
            for entry in range(start[order[at]], start[order[at] + 1]):
                open_rows -= times[row[entry]] == 0
                times[row[entry]] += 1
    return taken


@kernel
def _keep_needed(cover: Incidence, chosen: Ints, times: Ints) -> Mask:
    _, _, start, row = cover
    needed = np.zeros(len(chosen), np.bool_)
    for at in range(len(chosen)):
        for entry in range(start[chosen[at]], start[chosen[at] + 1]):
            needed[at] |= times[row[entry]] == 1
        if not needed[at]:
            for entry in range(start[chosen[at]], start[chosen[at] + 1]):
                times[row[entry]] -= 1
    return needed
