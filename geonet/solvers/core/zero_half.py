"""Zero-half cuts (Caprara and Fischetti), for binary columns.

Half the sum of some rows, rounded up, cuts off a point at which they are all tight if the sum is
even on every fractional column and its floor is odd. Elimination modulo 2 finds such sums.
"""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats
from geonet.solvers.core.linear import Constraints

WHOLE = 0.1  # A column so near to 0 or 1 counts as being there,
TIGHT = 0.05  # and a row with no more slack as tight.
MOST_COLUMNS = 6_000
MOST_SUMS = 3_000
MOST_CUTS = 100
VIOLATION = 0.2


def zero_half_cuts(rows: sparse.csr_array, x: Floats) -> Constraints:
    """Rows that `x` violates, and that hold for every binary point with `rows` @ point >= 0."""
    doubt = np.minimum(x, 1 - x)
    fractional, one = np.flatnonzero(doubt > WHOLE), x > 0.5
    inexact = sparse.csr_array((rows.data % 1, rows.indices, rows.indptr), rows.shape).sum(axis=1)
    slack = rows @ x
    rows = rows[(np.abs(slack) < TIGHT) & (inexact == 0) & (abs(rows) @ (doubt > WHOLE) > 0)]
    if not rows.shape[0] or len(fractional) > MOST_COLUMNS:
        return Constraints(rows[:0], np.empty(0))
    rows = rows[np.argsort(np.diff(rows.indptr), kind="stable")]
    sums = _odd_sums(rows[:, fractional], rows @ (one & (doubt <= WHOLE))) @ rows
    # An odd entry is made even by x >= 0 or by -x >= -1, whichever is the tighter.
    odd = sparse.csr_array((sums.data % 2, sums.indices, sums.indptr), sums.shape)
    cuts = sparse.csr_array((sums + odd * np.where(one, -1.0, 1.0)) / 2)
    floor = np.ceil(-(odd @ one) / 2)
    violation = floor - cuts @ x
    found = np.flatnonzero(violation > VIOLATION)
    size = (odd.sum(axis=1) + 0.1 * np.diff(cuts.indptr))[found]
    found = found[np.argsort(size / violation[found], kind="stable")[:MOST_CUTS]]
    return Constraints(cuts[found], floor[found])


def _odd_sums(rows: sparse.csr_array, floors: Floats) -> sparse.csr_array:
    """Sets of rows whose sum is even in each column, and odd in `floors`. Integers serve as bit sets."""
    pivots: dict[int, tuple[int, int]] = {}
    start, column, entry = rows.indptr.tolist(), rows.indices.tolist(), (rows.data % 2).tolist()
    sums: list[int] = []
    for row, parity in enumerate((floors % 2).astype(int).tolist()):
        odd = parity + sum(2 << column[at] for at in range(start[row], start[row + 1]) if entry[at])
        members = 1 << row
        while pivot := pivots.get(odd.bit_length()):
            odd, members = odd ^ pivot[0], members ^ pivot[1]
        if odd > 1:
            pivots[odd.bit_length()] = odd, members
        elif odd:
            sums.append(members)
    sums, width = sorted(sums, key=int.bit_count)[:MOST_SUMS], rows.shape[0] // 8 + 1
    octets = np.frombuffer(b"".join(each.to_bytes(width, "little") for each in sums), np.uint8)
    bits = np.unpackbits(octets.reshape(-1, width), axis=1, count=rows.shape[0], bitorder="little")
    return sparse.csr_array(bits).astype(float)
