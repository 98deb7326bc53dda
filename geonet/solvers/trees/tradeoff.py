"""Gain against cost: the trees that are best at some price of the one in the other."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.density import density_order
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result
from geonet.solvers.trees.connectivity import reachable
from geonet.solvers.trees.engine import Engine, check_reachable, rooted_instance
from geonet.solvers.trees.heuristics import grow
from geonet.solvers.trees.instance import ROOT, TreeInstance, arcs_of, members, prune


class Point(NamedTuple):
    cost: float
    gain: float
    tree: Ints


class Priced(NamedTuple):
    """No tree makes price * gain - cost exceed `ceiling`, which `point` meets if `slack` is 0."""

    point: Point
    price: float
    slack: float

    @property
    def ceiling(self) -> float:
        return self.price * self.point.gain - self.point.cost + self.slack


class Ladder(NamedTuple):
    """A tree that reaches everything, as a run of ever larger subtrees.

    Rung k holds the first k of `order`. The first `least` of them join the required vertices.
    """

    tree: Ints
    order: Ints
    cost: Floats
    gain: Floats
    least: int

    def rung(self, count: int) -> Ints:
        tree = np.full_like(self.tree, -1)
        tree[self.order[:count]] = self.tree[self.order[:count]]
        return tree


class Tradeoff:
    """Rooted trees on `arcs` that hold every `required` vertex. Gains are finite."""

    def __init__(self, arcs: Graph, gain: Floats, required: Mask, root: int) -> None:
        need = np.where(required, np.inf, 0)
        check_reachable(arcs, need, root)
        self.instance, self._origin, self._swap = rooted_instance(arcs, need, root)
        self.required = self.instance.prize == np.inf
        self.reached = reachable(self.instance)
        self.gain = gain[self._swap] * self.reached

    def with_gain(self, gain: Floats) -> "Tradeoff":
        other = copy.copy(self)
        other.gain = gain[self._swap] * self.reached
        return other

    def tree_of(self, arcs: Ints) -> Ints:
        """The inverse of `arcs_of`."""
        tree, own = (
            np.full(self.instance.n, -1, np.int32),
            np.flatnonzero(np.isin(self._origin, arcs)),
        )
        tree[self.instance.head[own]] = own
        return tree

    def point(self, tree: Ints) -> Point:
        cost = self.instance.cost[arcs_of(tree)].sum()
        return Point(float(cost), float(self.gain[members(tree)].sum()), tree)

    def at_price(self, price: float) -> TreeInstance:
        prize = np.where(self.gain > 0, price, 0) * self.gain
        prize[self.required], prize[ROOT] = np.inf, 0
        return self.instance._replace(prize=prize)

    def solve(
        self,
        price: float,
        clock: Clock,
        enough: Callable[[float, float], bool],
        hint: Ints | None = None,
    ) -> Priced:
        """Maximise price * gain - cost, until its value and ceiling are `enough`.

        At an infinite price every gain is required, and the value is minus the cost.
        """
        instance = self.at_price(price)
        total = price * self.gain.sum() if price < np.inf else 0.0

        def stop(upper: float, lower: float) -> bool:
            return enough(total - upper, total - lower) or clock.expired

        arcs = Graph(instance.n, instance.tail, instance.head, instance.cost)
        engine = Engine(arcs, instance.prize, clock, stop)
        outcome = engine.solve(ROOT, None if hint is None else members(hint))
        tree = np.full(instance.n, -1, np.int32)
        tree[instance.head[outcome.arcs]] = outcome.arcs
        return Priced(self.point(tree), price, outcome.slack)

    def ladder(self, tree: Ints | None = None) -> Ladder:
        """Extend `tree` to every gain, and put its vertices in order of return."""
        instance = self.instance
        tree = grow(instance, instance.cost, (self.gain > 0) | self.required, tree)
        needed = prune(instance, tree) >= 0
        parent = np.append(instance.tail, -1)[tree]
        cost = np.append(instance.cost, 0)[tree]
        order = density_order(parent, np.where(needed, 0, cost), self.gain, ROOT)
        order = np.concatenate([order[needed[order]], order[~needed[order]]])
        costs, gains = np.append(0, cost[order]), np.append(self.gain[ROOT], self.gain[order])
        return Ladder(tree, order, np.cumsum(costs), np.cumsum(gains), int(needed.sum()))

    def trimmed(self, tree: Ints) -> Point:
        """Without the branches that lead to nothing."""
        return self.point(prune(self.at_price(np.inf), tree))

    def arcs_of(self, point: Point) -> Ints:
        """Its arcs, as they were numbered when given."""
        return np.sort(self._origin[arcs_of(point.tree)])

    def result(self, clock: Clock, point: Point, objective: float, bound: float) -> Result:
        vertices = np.sort(self._swap[members(point.tree)])
        return clock.result(objective, bound, vertices=vertices, edges=self.arcs_of(point))
