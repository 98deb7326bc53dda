"""Rows for nodes with too many sides to list their splits.

If a hub's sides are put in groups, and k groups hold a needy side but not the parent's, then k
links must run between groups. With two groups that is a split, and with more it is stronger.
"""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.linear import Constraints

VIOLATION = 1e-3


class Hub:
    """Side 0 is the parent's. Each of `columns` joins the sides `one` and `other`."""

    def __init__(self, passes: sparse.csr_array, needy: Mask) -> None:
        side, column = passes.nonzero()
        self.columns, column = np.unique(column, return_inverse=True)
        self.one, total = (
            np.zeros(len(self.columns), int),
            np.bincount(column, side + 1).astype(int),
        )
        np.maximum.at(self.one, column, side + 1)
        self.other = total - self.one
        self.needy = np.append(False, needy)

    def _demand(self, group: Ints) -> int:
        return len(set(group[self.needy].tolist()) - {group[0]})

    def violated(self, x: Floats) -> list[tuple[Ints, int]]:
        """Merge the most strongly joined groups, step by step, and report the worst groupings."""
        weight, group = x[self.columns], np.arange(len(self.needy))
        between = np.zeros((len(group), len(group)))
        np.add.at(between, (self.one, self.other), weight)
        between += between.T
        found = []
        while True:
            if (shortfall := self._demand(group) - between.sum() / 2) > VIOLATION:
                found.append((shortfall, group.copy()))
            kept, gone = np.unravel_index(between.argmax(), between.shape)
            if between[kept, gone] < VIOLATION / len(group):
                break
            group[group == gone] = kept
            between[kept] += between[gone]
            between[:, kept] += between[:, gone]
            between[gone] = between[:, gone] = between[kept, kept] = 0
        worst = [grouping for _, grouping in sorted(found, key=lambda pair: -pair[0])[:2]]
        worst += [group] * (self._demand(group) > 0)
        return [(self.columns[g[self.one] != g[self.other]], self._demand(g)) for g in worst]

    def completion(self, chosen: Mask, cost: Floats) -> Ints:
        """Cheap columns that, with those `chosen`, join every needy side to the parent's."""
        have = chosen[self.columns]
        sides = Graph.of(
            len(self.needy), self.one, self.other, np.where(have, -1, cost[self.columns])
        )
        if not self._demand(sides.only(have).components()):
            return self.columns[:0]
        return self.columns[sides.spanning_forest()]


def separate(hubs: list[Hub], x: Floats) -> Constraints:
    found = [row for hub in hubs for row in hub.violated(x)]
    columns = np.concatenate([np.empty(0, int), *(row for row, _ in found)])
    start = np.cumsum([0, *(len(row) for row, _ in found)])
    matrix = sparse.csr_array((np.ones(len(columns)), columns, start), (len(found), len(x)))
    return Constraints(matrix, np.array([demand for _, demand in found], float))
