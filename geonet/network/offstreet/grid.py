"""A spatial index that kernels can read.

The grid wraps round, so its size follows from what it holds and not from how far that is spread.
A cell may therefore list things that are far away, and may list a thing twice.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, each_of
from geonet.solvers.core.graph import bucket, indices
from geonet.solvers.core.jit import lean

CELL = 16.0  # Metres.
MARGIN = 0.1  # A line is also listed in the cells that it comes this near to.


class CellIndex(NamedTuple):
    width: int  # A power of two.
    start: Ints
    item: Ints


def grid_of_boxes(low: Floats, high: Floats, item: Ints | None = None) -> CellIndex:
    width = 1 << int(np.clip(np.ceil(np.log2(2 * len(low) + 1) / 2), 6, 12))
    first = np.floor(low / CELL).astype(int)
    span = np.minimum(np.floor(high / CELL).astype(int) - first + 1, width)
    box, rank = each_of(span[:, 0] * span[:, 1])
    across, up = np.divmod(rank, span[box, 1])
    cells = ((first[box, 0] + across) & (width - 1)) * width + ((first[box, 1] + up) & (width - 1))
    start, order = bucket(indices(cells), width * width)
    return CellIndex(width, start, indices(box[order] if item is None else item[box[order]]))


def grid_of_segments(start: Floats, end: Floats) -> CellIndex:
    pieces = 1 + (np.abs(end - start).max(axis=1, initial=0) // CELL).astype(int)
    segment, rank = each_of(pieces)
    step = ((end - start) / pieces[:, None])[segment]
    one = start[segment] + rank[:, None] * step
    low, high = np.minimum(one, one + step), np.maximum(one, one + step)
    return grid_of_boxes(low - MARGIN, high + MARGIN, segment)


@lean
def cells_between(grid: CellIndex, low: float, high: float) -> range:
    first = int(np.floor(low / CELL))
    return range(first, min(int(np.floor(high / CELL)) + 1, first + grid.width))


@lean
def entries(grid: CellIndex, column: int, row: int) -> range:
    """The positions in `item` of what a cell holds."""
    cell = (column & (grid.width - 1)) * grid.width + (row & (grid.width - 1))
    return range(np.int64(grid.start[cell]), np.int64(grid.start[cell + 1]))


@lean
def gather(
    grid: CellIndex, box: tuple[float, float, float, float], by: float, seen: Ints, found: Ints
) -> int:
    """List once in `found` all that may be within `by` of a box. `seen` is left all zero."""
    count = 0
    for column in cells_between(grid, box[0] - by, box[2] + by):
        for row in cells_between(grid, box[1] - by, box[3] + by):
            for at in entries(grid, column, row):
                if not seen[grid.item[at]]:
                    seen[grid.item[at]], found[count] = 1, grid.item[at]
                    count += 1
    for at in range(count):
        seen[found[at]] = 0
    return count
