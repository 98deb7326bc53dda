"""A level that falls along each path, as voltage and head do, and what keeping it up costs.

Each source gives a level, and each vertex needs one. A link loses by its length, its size and its load.
A tree's plain cost has every link at its least size, so all that this adds is a surcharge.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import (
    Paths,
    path_maxima,
    path_sums,
    reals,
    subtree_maxima,
    subtree_sums,
)
from geonet.solvers.model.simultaneity import Flows
from geonet.solvers.model.sizing import Forest, LevelRange, cheapest_steps, economic_losses, losses
from geonet.solvers.model.steps import SizeSteps
from geonet.solvers.model.tariff import Tariff

PRICE_ROUNDS, RATING_ROUNDS = 12, 3
NO_LEVEL = -1e30


class LevelLimit(NamedTuple):
    """By vertex, but for `level`. With no need anywhere, it only tells mains from drops."""

    steps: SizeSteps
    level: Floats  # By arc from the root or, with sites, by the vertex of a site.
    need: Floats
    ceiling: Floats  # The highest level that its source may have.
    main: Mask
    discount: Floats  # What the tariff, which is the mains', may overprice a metre of its drop by.
    exact: bool  # Whether the problem is small enough to be sized exactly.
    # The losses are worked out cautiously. In truth, a level might be this much higher,
    leeway: float = 0.0
    headroom: float = 1.0  # and each capacity this many times larger, for the current.
    optimistic: bool = False

    def lenient(self) -> "LevelLimit":
        """One under which no tree costs more than it truly must."""
        steps = self.steps._replace(capacity=self.steps.capacity * self.headroom)
        return self._replace(
            steps=steps, level=self.level + self.leeway, ceiling=self.ceiling + self.leeway
        )._replace(leeway=0.0, headroom=1.0, optimistic=True)

    def forest(self, paths: Paths, length: Floats, flows: Flows, level: Floats) -> Forest:
        """The part of `paths` that leads to customers. `length` and `level` are by vertex."""
        paths = paths._replace(order=paths.order[flows.homes[paths.order] > 0])
        return Forest(paths, reals(length), reals(flows.load), self.main, self.need, reals(level))

    def shortfall(self, forest: Forest, extremes: LevelRange | None = None) -> Floats:
        """By how much each vertex lacks its need with the largest sizes, or is above its ceiling."""
        at, short = forest.paths.order, np.zeros(len(self.need))
        highest = (extremes or LevelRange.of(self.steps, forest)).highest
        short[at] = np.maximum(self.need[at] - highest[at], forest.level[at] - self.ceiling[at])
        return np.maximum(short, 0)

    def sized(self, forest: Forest, tariff: Tariff) -> "Sized":
        """A small forest needs only the headroom that its own losses call for."""
        if not self.exact or self.headroom == 1:
            return self._sized(forest, tariff, forest.load)
        rated, at = forest.load / self.headroom, forest.paths.order
        for _ in range(RATING_ROUNDS):
            sized = self._sized(forest, tariff, rated)
            if len(sized.short):
                break
            lost = np.zeros(len(rated))
            lost[at] = losses(self.steps, forest, sized.step)[at] / (forest.level - self.need)[at]
            voltage = 1 - np.minimum(subtree_maxima(forest.paths, lost), 1) * (
                1 - 1 / self.headroom
            )
            current = forest.load / voltage / self.headroom
            if (LevelRange.of(self.steps, forest, current).step <= sized.step).all():
                return sized._replace(rated=current)
            rated = np.maximum(rated, current)
        return self._sized(forest, tariff, forest.load)

    def _sized(self, forest: Forest, tariff: Tariff, rated: Floats) -> "Sized":
        extremes, steps, at = (
            LevelRange.of(self.steps, forest, rated),
            self.steps,
            forest.paths.order,
        )
        step, above, short = extremes.step, 0.0, np.flatnonzero(self.shortfall(forest, extremes))
        if not len(short):
            step, above = cheapest_steps(steps, forest, extremes, self.exact, self.optimistic)
        paid = (extremes.step if self.optimistic else step)[at]
        rate = steps.rates(paid) + self.discount[at]
        surcharge = forest.length[at] @ (rate - tariff.per_metre(forest.load[at], 0.0))
        return Sized(step, float(surcharge) + above * self.optimistic, short, rated)

    def weights(self, forest: Forest, demand: Floats) -> Floats:
        """For each customer, the Lagrange multiplier of its level: about what one more unit would save.

        The rounds stop early, so that those who are nearly as tight as the tightest keep a weight too.
        """
        paths, steps, at = forest.paths, self.steps, forest.paths.order
        room, own = np.full(len(demand), np.inf), np.zeros(len(demand))
        room[at], own[at] = np.maximum(forest.level[at] - self.need[at], 1e-9), demand[at]
        if not (served := (own > 0) & (room < np.inf)).any():
            return 0 * own
        # At first, each may spend about what its share of the largest size costs.
        usual = steps.rate[-1] / steps.capacity[-1] * forest.load[at].max() / own.sum()
        weight = own * usual * np.median(paths.distance[served]) / np.median(room[served])
        loss = np.zeros(len(own))
        for _ in range(PRICE_ROUNDS):
            economic_losses(steps, forest, subtree_sums(paths, weight), loss)
            used = path_sums(paths, loss) / room
            weight *= np.clip(path_maxima(paths, used), 0.6, 2.0) ** 1.5
        return weight


class Sized(NamedTuple):
    step: Ints
    surcharge: float
    short: Ints  # The vertices that no sizes keep at their level.
    # Each load, as it counts against capacities that have the whole headroom taken off.
    rated: Floats
