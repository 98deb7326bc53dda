"""How far an amount can be raised before some margin runs out, for many searches at once."""

from collections.abc import Callable

import numpy as np

from geonet.arrays import Floats, Ints

WITHIN = 0.002  # The share by which an answer may fall short.
NOTHING = 1e-5  # An amount below this is none.
NO_LIMIT, NO_SOLUTION = -2, -1
MOST_ROUNDS, SECANT_ROUNDS = 60, 10


def greatest(
    margins: Callable[[Ints, Floats], Floats],
    at_zero: Floats,
    first: Floats,
    most: Floats,
    within: float = WITHIN,
) -> tuple[Floats, Ints]:
    """For each search, an amount up to `most` that was tried and held, and the column that limits it.

    `margins` has a row for each of the searches and amounts that it is given. A secant is drawn for
    every column, since the least of them has corners which would mislead one.
    """
    count = len(first)
    held, broke, limit = np.zeros(count), np.full(count, np.inf), np.full(count, NO_LIMIT)
    rows, amount = np.arange(count), np.minimum(first, most)
    last, before = np.zeros(count), np.broadcast_to(at_zero, (count, at_zero.shape[-1]))
    for round_ in range(MOST_ROUNDS):
        now, each = margins(rows, amount), np.arange(len(rows))
        least = now.min(axis=1)
        holds, solved = least >= 0, ~np.isnan(least)
        held[rows[holds]], broke[rows[~holds]] = amount[holds], amount[~holds]
        with np.errstate(all="ignore"):
            falling = (before - now) / (amount - last)[:, None]
            roots = np.where(falling > 0, now / falling, np.inf)
        column = roots.argmin(axis=1)
        root = amount + roots[each, column]
        broken = np.where(now[each, column] < 0, column, np.nan_to_num(now).argmin(axis=1))
        limit[rows[~holds]] = np.where(solved, broken, NO_SOLUTION)[~holds]
        # A margin bends down as the amount grows, so it runs out no later than its secant does.
        is_near = holds & (root <= amount * (1 + within))
        limit[rows[is_near]] = column[is_near]
        low, high = held[rows], broke[rows]
        going = ~is_near & (low < most[rows]) & (high > np.maximum(low * (1 + within), NOTHING))
        aim = np.minimum(root * (1 - within / 3), 100 * amount)
        halfway = np.where(low > 0, np.sqrt(low * np.minimum(high, 100 * low)), amount / 5)
        useful = (aim > low) & (aim < high) & ((round_ < SECANT_ROUNDS) | (high == np.inf))
        aim = np.minimum(np.where(useful, aim, halfway), most[rows])
        last, before = np.where(solved, amount, last), np.where(solved[:, None], now, before)
        rows, amount, last, before = rows[going], aim[going], last[going], before[going]
        if not len(rows):
            break
    return held, np.where(held >= most, NO_LIMIT, limit)
