"""Whether a handful of columns can cover every row, by depth-first search on bit sets.

A small team's relaxation is weak, so this is far quicker than branching on it.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from geonet.arrays import Ints, Mask
from geonet.solvers.core.graph import bit_sets, indices
from geonet.solvers.core.jit import kernel, wide
from geonet.solvers.core.limits import Clock

HANDFUL = 5
WORK_PER_CALL = 20_000_000


def cover_with(catches: Mask, count: int, clock: Clock) -> tuple[Ints | None, bool]:
    """At most `count` columns that cover, if there are such; and whether the search was finished."""
    catches = catches[np.argsort(catches.sum(axis=1), kind="stable")]  # Hardest rows first.
    by_size = np.argsort(-catches.sum(axis=0), kind="stable")
    row, column = np.nonzero(catches[:, by_size])
    start = indices(np.searchsorted(row, np.arange(len(catches) + 1)))
    bits = bit_sets(catches.T[by_size])
    left = np.repeat(bit_sets(np.ones((1, len(catches)), np.bool_)), count + 1, axis=0)
    # For each level: the next of its row's columns to try, and the end of them. Then the depth.
    state = np.zeros(2 * count + 1, np.int64)
    state[count] = start[1]
    while not clock.expired:
        if outcome := _search(bits, start, indices(column), left, state):
            depth = state[-1]
            return (by_size[column[state[: depth + 1] - 1]] if outcome > 0 else None), True
    return None, False


@kernel
def _search(bits: np.ndarray, start: Ints, column: Ints, left: np.ndarray, state: Ints) -> int:
    """1 when a cover is found, -1 when there is none, and 0 to be called again."""
    count, depth = len(left) - 1, state[-1]
    for _ in range(WORK_PER_CALL):
        if state[depth] == state[count + depth]:
            depth -= 1
            if depth < 0:
                return -1
            continue
        chosen, hardest = column[state[depth]], -1
        state[depth] += 1
        for word in range(bits.shape[1]):
            rest = left[depth + 1, word] = left[depth, word] & ~bits[chosen, word]
            if rest and hardest < 0:
                hardest = 64 * word + wide(trailing_zeros(rest))  # type: ignore[call-arg]
                if depth == count - 1:
                    break
        if hardest < 0:
            state[-1] = depth
            return 1
        if depth < count - 1:
            depth += 1
            state[depth], state[count + depth] = start[hardest], start[hardest + 1]
    state[-1] = depth
    return 0
