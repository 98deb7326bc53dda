"""The memetic operators for augmentation (Ljubić, section 3.3), on the covering matrix."""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints
from geonet.solvers.core.set_cover import Incidence, greedy_cover

NOISE = 0.35  # How far chance may stretch a cost, where cheap links are preferred.


class CoverOperators:
    """Each operator ends in the thesis's local improvement: spare links go, dearest first."""

    def __init__(self, matrix: sparse.csr_array, cost: Floats, random: np.random.Generator) -> None:
        self._cover, self._cost, self._random = Incidence.of(matrix), cost, random

    def _cheap_first(self, columns: Ints, noise: float = NOISE) -> Ints:
        chance = np.exp(noise * self._random.standard_normal(len(columns)))
        return columns[np.argsort(self._cost[columns] * chance)]

    def create(self) -> Ints:
        return greedy_cover(self._cover, self._cost, self._cheap_first(np.arange(len(self._cost))))

    def recombine(self, first: Ints, second: Ints) -> Ints:
        common = np.intersect1d(first, second, assume_unique=True)
        rest = self._cheap_first(np.setxor1d(first, second, assume_unique=True), 1.0)
        return greedy_cover(self._cover, self._cost, np.append(common, rest), len(common))

    def mutate(self, solution: Ints) -> Ints:
        """Delete a link, the dearer of two, and cover its rows again with others."""
        row_start, row_column, column_start, column_row = self._cover
        gone = max(self._random.choice(solution, 2), key=self._cost.__getitem__)
        kept = solution[solution != gone]
        rows = column_row[column_start[gone] : column_start[gone + 1]]
        rivals = np.unique(
            np.concatenate([row_column[row_start[row] : row_start[row + 1]] for row in rows])
        )
        rivals = self._cheap_first(rivals[~np.isin(rivals, solution, assume_unique=True)], 1.0)
        order = np.concatenate([kept, rivals, [gone]])
        return greedy_cover(self._cover, self._cost, order, len(kept))

    def improve(self, solution: Ints) -> tuple[Ints, float]:
        return solution, float(self._cost[solution].sum())
