"""What the local search needs of a limit on the level: its multipliers, and trees that can keep it."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import path_maxima, path_sums, subtree_sums
from geonet.solvers.model.evaluation import Evaluation, forest_of
from geonet.solvers.model.levels import NO_LEVEL
from geonet.solvers.model.problem import Problem
from geonet.solvers.model.sizing import Forest, economic_losses
from geonet.solvers.search.rerouting import LevelPrices

MEMORY = 0.5  # The share of a weight that is kept from the sweep before.
SHED = 0.08  # The share of those short of their level who are left out at once.


class LevelPricer:
    def __init__(self, problem: Problem) -> None:
        assert problem.levels
        self._problem, self._levels = problem, problem.levels
        self._own: Floats | None = None

    def _forest(self, found: Evaluation) -> Forest:
        return forest_of(self._problem, found.serving, found.flows)

    def weighed(self, found: Evaluation) -> tuple[LevelPrices, Floats, Floats, Floats]:
        """Also, by vertex: the weight beyond it, its level, and what the weights make a demand cost."""
        levels, forest, arcs = self._levels, self._forest(found), self._problem.arcs
        own = levels.weights(forest, self._problem.customers.demand)
        self._own = own = own if self._own is None else own + MEMORY * (self._own - own)
        weight, loss = subtree_sums(forest.paths, own) * (found.tree >= 0), np.zeros(len(own))
        economic_losses(levels.steps, forest, weight, loss)
        dearer = path_sums(forest.paths, 2 * weight * loss / np.maximum(found.flows.demand, 1e-300))
        highest = float(levels.level[arcs.tail == 0].max(initial=NO_LEVEL))
        return LevelPrices.of(levels, highest, own), weight, forest.level, dearer

    def credit(self, levels: LevelPrices) -> Floats:
        """What each customer may lose for nothing, so that its weight alone never leaves it out."""
        room = np.where(levels.weight > 0, levels.highest - levels.need, 0)
        return levels.weight * np.clip(room, 0, 1e9)

    def without_misplaced(self, found: Evaluation) -> Ints:
        """Less what lies too high or too low for its source. A sweep adds the required ones again."""
        forest, levels = self._forest(found), self._levels
        wrong = (levels.need >= forest.level) | (forest.level > levels.ceiling)
        return np.where(wrong, -1, found.tree)

    def shed(self, found: Evaluation) -> Ints:
        """Leave out optional customers, the lowest first, until the largest sizes serve the rest."""
        problem, customers = self._problem, self._problem.customers
        paths, at = found.serving, found.customers
        while True:
            flows = problem.flows(paths, at)
            short = self._levels.shortfall(forest_of(problem, paths, flows))
            own = path_maxima(paths, short)[at]
            if own.any() and customers.required[at[own > 0]].all():
                # Only their neighbours can give way, and those who share most of the way go first.
                shared = subtree_sums(paths, short) > 0
                own = path_sums(paths, shared * np.append(problem.arcs.length, 0)[paths.edge])[at]
            own = own * ~customers.required[at]
            if not own.any():
                return np.where(flows.homes > 0, found.tree, -1)
            count = int(np.ceil(SHED * np.count_nonzero(own)))
            at = np.delete(at, np.argsort(-own, kind="stable")[:count])
