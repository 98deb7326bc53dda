"""Branch and bound that can be stopped after any step.

A `TreeSearch` reduces its instance, bounds it, and fixes what the bound allows. Where the instance
falls apart, each part gets a search of its own, and with it a gap of its own: a town's hard spots
then add up, where in one search tree they would multiply.
"""

from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, shortest_paths, subtree_sums
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.trees.ascent import Dual, ascend
from geonet.solvers.trees.connectivity import parts
from geonet.solvers.trees.depth_first import DepthFirst
from geonet.solvers.trees.heuristics import follow_dual, follow_relaxation, improve, respan
from geonet.solvers.trees.instance import ROOT, TreeInstance, arcs_of, assemble, members
from geonet.solvers.trees.pieces import bundled, join, pieces_of, renumber
from geonet.solvers.trees.reductions import Reduced
from geonet.solvers.trees.relaxation import Relaxation

WORTH_RESTARTING = 0.85  # Reduce again once fixing keeps less than this share of the arcs.
RELAXATION_RESTART = 0.5  # The same, where that throws a warm relaxation away.
WORTH_SPLITTING = 0.8  # While one part has more of the arcs than this, relax before splitting.
RELAXATION_ARCS = 400  # Below this, branching on the dual ascent alone is quicker.
DIVE_DROPS = 0.3  # The share of the doubtful vertices that a dive leaves out.
DIVE_FLOOR = 0.15  # It leaves out none with more presence.
SETTLED = 0.03  # With no greater share of doubtful vertices, it may use any arc between those kept.
DIVE_KEEPS = 0.9  # A dive that keeps more of the arcs is no easier than the search itself.
TANGLED = 3  # Arcs to a vertex. Streets have fewer, and with more, little falls apart.
TANGLED_VERTICES = 700
KERNEL_ARCS = 1_500  # Up to here, the search in a kernel gets a trial
TRIAL_ASCENTS = 60  # of this length,
PATIENCE = 10  # and up to so many more if it is getting on.
KERNEL_WORK = 500_000  # Arcs between two looks at the clock.
LARGE, TREE_EVERY = 10_000, 3  # With so many arcs, only every third relaxation is rounded.
DEEPEST = 200  # Each level is a few frames of Python's stack.

Steps = Generator[None, None, bool]


class TreeSearch:
    """`lower` <= the least loss <= `upper`, and each `step` may bring them closer."""

    def __init__(
        self,
        instance: TreeInstance,
        clock: Clock,
        tolerance: Tolerance,
        hint: Mask | None = None,
        depth: int = 0,
    ) -> None:
        self.lower, self.upper = 0.0, np.inf
        self.finished = False
        self.tree: Callable[[], Ints] = partial(np.full, instance.n, -1, np.int32)
        """Builds the tree that loses no more than `upper`."""
        self._clock, self._tolerance, self._depth = clock, tolerance, depth
        self._state = Reduced(instance, np.zeros(instance.n, np.bool_) if hint is None else hint)
        self._cutoff = np.inf
        self._guide = np.empty(0, np.int32)  # The best tree of the present, reduced instance.
        self._guide_loss = np.inf
        self._presence: Floats | None = None
        self._arc_use = np.empty(0)
        self._diving = False  # A dive looks for trees, and does not branch on what is large.
        self._steps = self._work()

    def step(self, cutoff: float = np.inf) -> None:
        """Do a little more. Trees that lose `cutoff` or more are of no use to the caller."""
        self._cutoff = min(self._cutoff, cutoff)
        if not self._closed() and next(self._steps, True):
            self.finished = True
        if self._closed():
            self.lower = max(self.lower, self._target)
            self.finished = True
        if self.finished:
            self._steps.close()

    @property
    def _target(self) -> float:
        return min(self.upper, self._cutoff)

    def _closed(self) -> bool:
        return self.lower >= self._tolerance.threshold(self._target)

    def _threshold(self) -> float:
        """The bound on the reduced instance that would close this search."""
        return self._tolerance.threshold(self._target) - self._state.offset

    def _raise(self, bound: float) -> None:
        """Take a bound on the reduced instance. What fixing removed loses the target or more."""
        bound = self._tolerance.round_up(bound) + self._state.offset
        self.lower = max(self.lower, min(bound, self._target))

    def _accept(self, loss: float, tree: Callable[[], Ints]) -> None:
        if loss + self._state.offset < self.upper:
            state, depth = self._state, len(self._state.trail)
            self.upper = loss + state.offset
            self.tree = lambda: state.lift(tree(), depth)

    def _offer(self, tree: Ints) -> None:
        loss = self._state.instance.loss(tree)
        if loss < self._guide_loss:
            self._guide, self._guide_loss = tree, loss
            self._state.hint = members(tree)
            self._accept(loss, lambda: tree)

    def _work(self) -> Generator[None, None, None]:
        state, clock = self._state, self._clock
        while True:
            state.reduce(clock)
            instance = state.instance
            self._guide_loss, self._presence = np.inf, None
            self._raise(0)
            if state.offset == np.inf or self._closed():
                return
            if instance.m == 0:
                self._offer(np.full(instance.n, -1, np.int32))
                return
            if state.hint[1:].any():
                self._offer(improve(instance, respan(instance, state.hint), clock, rounds=1))
            part = parts(instance)
            largest = np.bincount(part[instance.head]).max() / instance.m
            may_descend = self._depth < DEEPEST
            if largest < WORTH_SPLITTING and self.upper < np.inf and may_descend:
                yield from self._split(part)
                return
            dual = ascend(instance, clock)
            self._raise(dual.bound)
            if self._closed():
                return
            self._offer(follow_dual(instance, dual, clock))
            yield
            if self._fix(dual, WORTH_RESTARTING):
                continue
            tangled = instance.m > TANGLED * instance.n and instance.n <= TANGLED_VERTICES
            if largest == 1 and (tangled or instance.m <= KERNEL_ARCS):
                ascents = TRIAL_ASCENTS * (3 if tangled else 1)
                yield from self._in_a_kernel(ascents * instance.m)
            relaxed = instance.m >= RELAXATION_ARCS and (
                largest >= WORTH_SPLITTING or not may_descend
            )
            if relaxed and (yield from self._relax()):
                continue
            if self._diving and relaxed:
                return
            if largest < 1 and may_descend:
                yield from self._split(part)
            elif not relaxed or not may_descend:
                yield from self._in_a_kernel(np.inf)
            else:
                yield from self._branch()
            return

    def _in_a_kernel(self, trial: float) -> Iterator[None]:
        """After the work of a `trial`, it goes on only while the end seems near."""
        search, work = DepthFirst(self._state.instance, self._tolerance), 0
        while work < trial * (1 + PATIENCE * search.progress) and not search.finished:
            target, each = self._target - self._state.offset, int(min(trial, KERNEL_WORK))
            search.run(target, each)
            work += each
            self._clock.spend(1e5 + 60 * each * (0.2 if search.finished else 1))
            if search.upper < target:
                self._offer(search.tree.copy())
            if search.finished:
                self._raise(np.inf)
            yield

    def _survivors(self, dual: Dual) -> tuple[Mask, Mask]:
        """The guide is spared."""
        arcs, required = dual.survivors(self._state.instance, self._threshold())
        self._clock.spend(2e5 + 400 * len(arcs))
        if self._guide_loss + self._state.offset <= self._target < np.inf:
            arcs[arcs_of(self._guide)] = True
            required &= members(self._guide)
        return arcs, required

    def _fix(self, dual: Dual, share: float) -> bool:
        """Drop what no better tree uses, if that leaves less than `share`."""
        instance, (arcs, required) = self._state.instance, self._survivors(dual)
        optional = (instance.prize > 0) & (instance.prize < np.inf)
        if arcs.sum() - (required & optional).sum() >= share * instance.m:
            return False
        self._state.restrict(arcs, required)
        return True

    def _falls_apart(self, dual: Dual) -> bool:
        """Dropping a few arcs may set off reductions that take many more."""
        instance = self._state.instance
        trial = Reduced(instance, self._state.hint)
        trial.restrict(*self._survivors(dual))
        trial.reduce(self._clock)
        largest = np.bincount(parts(trial.instance)[trial.instance.head]).max(initial=0)
        return bool(largest < WORTH_SPLITTING * instance.m)

    def _relax(self) -> Steps:
        """Bound by the linear relaxation until it stalls. True if the instance has shrunk."""
        instance, clock = self._state.instance, self._clock
        relaxation = Relaxation(instance, self._guide, clock)
        best = Dual(0.0, instance.cost, instance.prize)
        bounds: list[float] = []
        dived_at = 0
        while True:
            with relaxation.advance() as dual:
                self._raise(dual.bound)
                self._presence, self._arc_use = relaxation.presence, relaxation.arc_use
                due = instance.m < LARGE or len(bounds) % TREE_EVERY == TREE_EVERY - 1
                if due and not self._closed() and not clock.expired:
                    self._offer(
                        follow_relaxation(instance, relaxation.arc_use, self._presence, clock)
                    )
            best = dual if dual.bound > best.bound else best
            yield
            bounds.append(best.bound)
            room = self._threshold() - best.bound
            stalled = len(bounds) > 2 and bounds[-1] - bounds[-3] < 0.15 * room
            slowing = len(bounds) > 2 and bounds[-1] - bounds[-2] < 0.2 * room
            if self._fix(best, WORTH_RESTARTING if stalled else RELAXATION_RESTART):
                return True
            top = not self._diving and not self._depth
            hopeful = not self._diving and relaxation.estimate - best.bound > 0.5 * room
            if (stalled and not dived_at) or (top and slowing and len(bounds) >= 1.5 * dived_at):
                dived_at = len(bounds)
                yield from self._dive(relaxation)
                if top and self._falls_apart(best) and self._fix(best, 1.0):
                    return True
            elif stalled and (not (top or hopeful) or bounds[-1] - bounds[-6:][0] < 0.1 * room):
                return self._fix(best, 0.97)

    def _dive(self, relaxation: Relaxation) -> Iterator[None]:
        """Search the part of the instance that the relaxation favours. That gives trees only."""
        instance, presence = self._state.instance, relaxation.presence
        inside = self._state.hint
        doubtful = ~inside & (presence > 0.02) & (presence < 0.98)
        floor = np.quantile(presence[doubtful], DIVE_DROPS) if doubtful.any() else 0.02
        kept = inside | (presence > min(floor, DIVE_FLOOR))
        arcs = kept[instance.head] & kept[instance.tail]
        if instance.m > TANGLED * instance.n or doubtful.sum() > SETTLED * instance.n:
            arcs &= relaxation.arc_use > 0.005
        arcs[arcs_of(self._guide)] = True
        if arcs.sum() > DIVE_KEEPS * instance.m:
            return
        state = Reduced(instance, inside)
        state.restrict(arcs, inside & (presence > 0.9))
        search = self._child(state.instance, inside)
        search._diving, taken = True, self._guide_loss
        while not search.finished:
            search.step()
            if search.upper < taken:
                taken = search.upper
                self._offer(improve(instance, state.lift(search.tree()), self._clock, rounds=1))
            yield

    def _child(self, instance: TreeInstance, hint: Mask) -> "TreeSearch":
        child = TreeSearch(instance, self._clock, self._tolerance, hint, self._depth + 1)
        child._diving = self._diving
        return child

    def _branch(self) -> Iterator[None]:
        """One vertex is in the tree or it is not. Work on the side with the lower bound."""
        instance, hint = self._state.instance, self._state.hint
        degree = np.diff(instance.out_start) + np.diff(instance.in_start)
        doubt = hint * 1.0 if self._presence is None else 0.5 - np.abs(self._presence - 0.5)
        if self._presence is not None:  # A vertex on which many doubtful ones hang settles most.
            paths = shortest_paths(
                instance.forwards(), 1.001 - np.minimum(self._arc_use, 1), [ROOT]
            )
            degree = degree * (0.1 + subtree_sums(paths, doubt))
        score = np.where(instance.prize < np.inf, (doubt + 1e-3) * degree, -1)
        score[ROOT] = -1
        vertex = score.argmax()
        if score[vertex] < 0:  # With every vertex required, the spanning arborescence is the best.
            self._offer(respan(instance, np.ones(instance.n, np.bool_)))
            self._raise(self._guide_loss)
            return
        inside, outside = instance.prize.copy(), instance.head != vertex
        inside[vertex] = np.inf
        without = Graph(instance.n, instance.tail, instance.head, instance.cost).only(outside)
        sides = [
            self._child(instance._replace(prize=inside), hint),
            self._child(assemble(without, instance.prize)[0], hint),
        ]
        origins = [np.arange(instance.m), np.flatnonzero(outside)]
        while unfinished := [side for side in sides if not side.finished]:
            side = min(unfinished, key=lambda side: side.lower)
            side.step(self._target - self._state.offset)
            self._accept(side.upper, partial(renumber, side.tree, origins[sides.index(side)]))
            self._raise(min(side.lower for side in sides))
            yield
        self._settle(sides)

    def _split(self, part: Ints) -> Iterator[None]:
        """Search each part alone, the one with the widest gap first."""
        instance, hint = self._state.instance, self._state.hint
        pieces = list(pieces_of(instance, bundled(part, instance)))
        searches = [self._child(piece, hint[vertices]) for piece, vertices, _ in pieces]
        places = [(vertices, arcs) for _, vertices, arcs in pieces]
        del pieces
        while unfinished := [search for search in searches if not search.finished]:
            search = max(unfinished, key=lambda search: search.upper - search.lower)
            others = sum(other.lower for other in searches if other is not search)
            search.step(self._target - self._state.offset - others)
            trees = [search.tree for search in searches]
            upper = sum(search.upper for search in searches)
            self._accept(upper, partial(join, instance.n, trees, places))
            self._raise(others + search.lower)
            if search.finished and search.lower >= search._cutoff:
                self._raise(np.inf)  # This part alone rules out any gain.
            yield
        self._settle(searches)

    def _settle(self, children: list["TreeSearch"]) -> None:
        """Once every child is proved, so is this search, whatever rounding did to their sum."""
        if all(child._closed() for child in children):
            self._raise(np.inf)
