"""Solve a directed prize-collecting problem, rooted or not, by the method asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.errors import UnreachableError
from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.core.limits import Clock, Stop
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.trees.ascent import ascend
from geonet.solvers.trees.branch_and_cut import branch_and_cut
from geonet.solvers.trees.connectivity import reachable
from geonet.solvers.trees.heuristics import follow_dual
from geonet.solvers.trees.instance import ROOT, TreeInstance, arcs_of, assemble
from geonet.solvers.trees.iterated import iterated_local_search
from geonet.solvers.trees.reductions import Reduced
from geonet.solvers.trees.search import TreeSearch

HEURISTIC_ROOTS = 3  # A heuristic rules no root out, and would else try them all.


class BoundedTree(NamedTuple):
    """A tree, and how much more it may lose than the best one. `slack` is 0 only for a proof."""

    root: int
    arcs: Ints
    slack: float

    def vertices(self, arcs: Graph) -> Ints:
        return np.sort(np.append(arcs.head[self.arcs], self.root))


Method = Callable[[TreeInstance, Clock, Tolerance, float, Stop, Mask], tuple[Ints, float, float]]
"""From an instance, a cutoff and a hint: a tree, an upper bound on its loss, and a lower bound."""


def branch_and_bound(
    instance: TreeInstance,
    clock: Clock,
    tolerance: Tolerance,
    cutoff: float,
    stop: Stop,
    hint: Mask,
) -> tuple[Ints, float, float]:
    search = TreeSearch(instance, clock, tolerance, hint)
    while not search.finished:
        search.step(cutoff)
        if min(search.upper, cutoff) < np.inf and stop(search.upper, search.lower):
            break
    return search.tree(), search.upper, search.lower


def rooted_instance(arcs: Graph, prize: Floats, root: int) -> tuple[TreeInstance, Ints, Ints]:
    """The instance with `root` and vertex 0 swapped, its arcs' origins, and that swap."""
    swap = np.arange(arcs.n, dtype=np.int32)
    swap[[ROOT, root]] = root, ROOT
    graph = Graph(arcs.n, swap[arcs.tail], swap[arcs.head], arcs.cost)
    return *assemble(graph, prize[swap]), swap


METHODS: dict[str, Method] = {
    "branch-and-bound": branch_and_bound,
    "branch-and-cut": branch_and_cut,
    "local-search": iterated_local_search,
}


def check_reachable(arcs: Graph, prize: Floats, root: int) -> None:
    if prize.max() == np.inf:
        instance, _, swap = rooted_instance(arcs, prize, root)
        stranded = ~reachable(instance) & (instance.prize == np.inf)
        if stranded.any():
            raise UnreachableError(sorted(swap[stranded].tolist()))


@dataclass
class Engine:
    """One problem: `arcs` cost nothing negative, and an infinite `prize` means required."""

    arcs: Graph
    prize: Floats
    clock: Clock
    stop: Stop
    method: Method = branch_and_bound

    def __post_init__(self) -> None:
        self.tolerance = Tolerance.of(self.arcs.cost, self.prize)

    def _from_root(
        self, arcs: Graph, root: int, cutoff: float, stop: Stop, hint: Mask | None = None
    ) -> tuple[BoundedTree, float]:
        """The outcome and its loss, or the cutoff where nothing beats that."""
        instance, origin, swap = rooted_instance(arcs, self.prize, root)
        state = Reduced(instance, np.zeros(arcs.n, np.bool_) if hint is None else hint[swap])
        self.clock.spend(5e5 + 150 * instance.m)
        state.reduce(self.clock)
        offset = state.offset
        # The method sees only what is left, so a huge constant cannot drown its tolerance.
        tree, upper, lower = self.method(
            state.instance,
            self.clock,
            self.tolerance,
            cutoff - offset,
            lambda upper, lower: stop(upper + offset, lower + offset),
            state.hint,
        )
        slack = max(0.0, min(upper, cutoff - offset) - lower)
        if upper >= cutoff - offset:
            return BoundedTree(root, indices([]), slack), cutoff
        tree = state.lift(tree)
        loss = instance.loss(tree)
        if slack:  # Lifting may have found a better tree still.
            slack = max(loss - (lower + offset), 0.0 if self.tolerance.unit else 1e-9 * slack)
        return BoundedTree(root, origin[arcs_of(tree)], slack), loss

    def solve(self, root: int | None, hint: Mask | None = None) -> BoundedTree:
        """The best tree at `root`. Without one, any prize vertex must serve equally well as root."""
        if root is None and self.prize.max() == np.inf:
            root = int(self.prize.argmax())
        if root is not None:
            check_reachable(self.arcs, self.prize, root)
            return self._from_root(self.arcs, root, np.inf, self.stop, hint)[0]
        return self._single_model() if self.method is branch_and_cut else self._root_by_root()

    def quick_bound(self, root: int | None) -> float:
        """The dual ascent's bound on the least loss."""
        if root is None:
            roots = self.prize > 0
            bound = self._root_bounds(self.arcs, roots)[0][roots].min() if roots.any() else 0.0
        else:
            instance = rooted_instance(self.arcs, self.prize, root)[0]
            state = Reduced(instance, np.zeros(instance.n, np.bool_))
            state.reduce(self.clock)
            bound = state.offset + ascend(state.instance, self.clock).bound
        return self.tolerance.round_up(bound)

    def _root_by_root(self) -> BoundedTree:
        """Solve from one root and then delete it, since all trees through it are then known.

        One dual ascent over all roots rules out most of the others.
        """
        prize, arcs = self.prize, self.arcs
        best, least = BoundedTree(int(prize.argmax()), indices([]), 0.0), self._loss_of_one_vertex()
        roots = prize > 0
        untried = 0.0  # A bound on the trees through the roots not yet tried.
        slack, tries = 0.0, 0
        while roots.any():
            bounds, promise = self._root_bounds(arcs, roots)
            hopeless = roots & (bounds >= self.tolerance.threshold(least))
            roots &= ~hopeless
            if not roots.any():
                break
            untried = max(untried, self.tolerance.round_up(bounds[roots].min()))
            enough = tries == HEURISTIC_ROOTS and self.method is iterated_local_search
            if enough or (tries and self.stop(least, min(untried, least - slack))):
                return best._replace(slack=max(slack, least - untried))
            arcs = arcs._replace(cost=np.where(hopeless[arcs.head], np.inf, arcs.cost))
            root = int(np.where(roots, promise, -np.inf).argmax())

            def stop(upper: float, lower: float, least: float = least) -> bool:
                return self.stop(min(upper, least), lower)

            outcome, loss = self._from_root(arcs, root, least, stop)
            slack = max(slack - (least - loss), outcome.slack)
            if loss < least:
                best, least = outcome, loss
            roots[root], tries = False, tries + 1
            arcs = arcs._replace(cost=np.where(arcs.head == root, np.inf, arcs.cost))
        return best._replace(slack=slack)

    def _single_model(self) -> BoundedTree:
        """Hand the method all roots at once, behind an artificial one."""
        if not self.prize.any():
            return BoundedTree(0, indices([]), 0.0)
        top = int(self.prize.argmax())
        rooted = rooted_instance(self.arcs, self.prize, top)[0]
        known = rooted.loss(follow_dual(rooted, ascend(rooted, self.clock), self.clock))
        if self.prize[top] >= known:  # No better tree leaves it out.
            return self._from_root(self.arcs, top, np.inf, self.stop)[0]
        instance, origin, price = self._with_artificial_root(self.arcs, self.prize > 0, known)
        tree, upper, lower = branch_and_cut(
            instance,
            self.clock,
            self.tolerance,
            np.inf,
            lambda upper, lower: self.stop(upper - price, lower - price),
            np.zeros(instance.n, np.bool_),
            single_entry=True,
        )
        arcs = arcs_of(tree)
        entries = arcs[instance.tail[arcs] == ROOT]
        if len(entries) > 1:  # Stopped with a forest in hand, so fall back on one vertex.
            slack = self._loss_of_one_vertex() - max(0.0, lower - price)
            return BoundedTree(int(self.prize.argmax()), indices([]), slack)
        real = origin[arcs][origin[arcs] < len(self.arcs.cost)]
        return BoundedTree(
            int(instance.head[entries[0]]) - 1, real, min(upper - lower, upper - price)
        )

    def _loss_of_one_vertex(self) -> float:
        return float(np.delete(self.prize, self.prize.argmax()).sum())

    def _with_artificial_root(
        self, arcs: Graph, roots: Mask, known: float
    ) -> tuple[TreeInstance, Ints, float]:
        """A new root leads to each of `roots` at a price above a `known` loss, so it is paid only once.

        A new required vertex behind each of them makes sure that it is paid.
        """
        n, candidates = arcs.n, np.flatnonzero(roots) + 1
        price, count = 2 * known + self.tolerance.unit, len(candidates)
        graph = Graph.of(
            n + 2,
            np.concatenate([arcs.tail + 1, np.zeros(count), candidates]),
            np.concatenate([arcs.head + 1, candidates, np.full(count, n + 1)]),
            np.concatenate([arcs.cost, np.full(count, price), np.zeros(count)]),
        )
        return *assemble(graph, np.concatenate([[0], self.prize, [np.inf]])), price

    def _root_bounds(self, arcs: Graph, roots: Mask) -> tuple[Floats, Floats]:
        """For each of `roots`, a bound on the trees through it, and its promise as the next root."""
        instance, _, price = self._with_artificial_root(arcs, roots, self._loss_of_one_vertex())
        dual = ascend(instance, self.clock)
        bounds = np.full(instance.n, np.inf)
        entries = instance.tail == ROOT
        bounds[instance.head[entries]] = (dual.bound - price) + dual.cost[entries]
        bounds = np.maximum(bounds[1:-1] - 1e-14 * price, 0)
        return bounds, dual.prize[1:-1] + 1e-6 * self.prize - bounds
