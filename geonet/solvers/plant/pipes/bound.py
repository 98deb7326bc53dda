"""The least cost of keeping the limits that the best work so far does, without optional links."""

from functools import cached_property

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.plant.pipes.branching import FlowBranching
from geonet.solvers.plant.pipes.forest import (
    AMPLE_HEAD,
    PipeForest,
    PipeLoads,
    Waivers,
    gathered,
    hung,
)
from geonet.solvers.plant.pipes.meshes import meshed
from geonet.solvers.plant.pipes.network import FIRE, HIGH, LOW, PipeGoal
from geonet.solvers.plant.pipes.relaxation import FlowRelaxation
from geonet.solvers.plant.pipes.search import Search
from geonet.solvers.plant.pipes.trials import DOUBT, FULL, costs_of, surely_broken

UNFOLDED = 40  # Links. With more, no proof is to be hoped for, and branches are folded.
MOST_CHOICES = 12_000
MOST_LOOKS = 4
LABELS = 200, 2_000, 20_000
SAME = 1 - 1e-9


class PipeBounder:
    """Where it meets a better work, it has the search look at that."""

    def __init__(self, search: Search) -> None:
        self._search, self.pipework, self._seen = search, search.pipework, search.best_seen
        self._links, self._kept = (
            ~self.pipework.is_optional,
            self.pipework.applies & ~self._seen.broken,
        )
        self._pendant = self.pipework.pendant(self._links)
        self._is_mesh, self.can_go_on = self._links & ~self._pendant, False
        self.is_forest = not self._is_mesh.any() and self.pipework.fixed_demands
        self._clock = search.clock

    @property
    def is_current(self) -> bool:
        """Whether the best work still keeps every limit that the bounds count on."""
        return not (self._search.best_seen.broken & self._kept).any()

    def _goal(self, places: Mask) -> PipeGoal:
        pipework, (at_nodes, on_links) = self.pipework, self.pipework.parted(places)
        most = np.where(at_nodes[HIGH], pipework.most + DOUBT, np.inf)
        return PipeGoal(pipework.least - DOUBT, most, np.where(on_links, FULL, np.inf))

    def forest(self, penalty: float = np.inf, cost: Floats | None = None) -> PipeForest:
        """A branch's flows are known. It starts from its own source, or at best from the highest.

        With a `penalty`, a limit that was broken before may stay so at that price. Any `cost`
        displaces that of the choices.
        """
        pipework, net, seen = self.pipework, self.pipework.net, self._seen
        moments, is_root = np.flatnonzero(seen.situations.fire < 0), net.fixed.copy()
        is_root[net.tail[self._is_mesh]] = is_root[net.head[self._is_mesh]] = True
        paths, heads = (
            hung(net, self._pendant, np.flatnonzero(is_root)),
            seen.situations.heads[moments],
        )
        flows = gathered(paths, seen.situations.demands[moments])
        # No node is higher than the highest source, unless some node gives water.
        gives = (flows[:, is_root & ~net.fixed] < -1e-9).any(axis=1)
        top = np.where(gives, AMPLE_HEAD, heads[:, net.fixed].max(axis=1))
        heads = np.where(net.fixed, heads, top[:, None])
        heads[~seen.is_exact[moments]] = AMPLE_HEAD
        waived = pipework.applies & pipework.was_broken & (penalty < np.inf)
        at_nodes, goal = pipework.parted(self._kept | waived)[0], self._goal(self._kept | waived)
        if not (self.is_forest and seen.is_exact.all()):
            goal = goal._replace(most=np.full(len(goal.most), np.inf))
        # In a fire a node counts only while it holds without one, which labels cannot tell.
        hydrants = at_nodes[FIRE] & (penalty == np.inf)
        loads = PipeLoads(heads, flows, seen.burns[moments], hydrants, pipework.fire_flow)
        waivers = Waivers(*pipework.parted(np.where(waived, penalty, np.inf)))
        net = net if cost is None else net._replace(cost=cost)
        return PipeForest(net, paths, loads, goal, at_nodes[LOW], waivers)

    def curing_most(self, clock: Clock) -> Ints | None:
        """On a forest, labels can weigh limits that pull against each other."""
        net = self.pipework.net
        if not (self.is_forest and self._seen.is_exact.all()):
            return None
        forest = self.forest(float(net.cost.sum() + net.job_cost * len(net.tail) + 1))
        return forest.cheapest(net.start[:-1], net.job_cost, LABELS[0], False, clock)[0]

    def cures_most(self, clock: Clock) -> bool:
        """Whether no work on a forest leaves fewer limits broken, whatever it costs."""
        net, score = self.pipework.net, self._search.score
        if not self.is_forest or score.caused or not score.left:
            return not score.caused and not score.left
        forest = self.forest(1.0, np.zeros(len(net.cost)))
        return (
            score.left - 0.5
            < forest.cheapest(net.start[:-1], 0.0, LABELS[1], True, clock)[1]
            < np.inf
        )

    def on_branches(self, clock: Clock) -> float:
        net, search = self.pipework.net, self._search
        cheapest = net.cost[net.start[:-1]]
        bound, job_cost = float(cheapest.sum()), net.job_cost * self.is_forest
        if not self.pipework.fixed_demands or not self._pendant.any():
            return bound
        forest, is_true = self.forest(), self.is_forest and self._seen.is_exact.all()
        for most in LABELS:
            work, cost, is_exact = forest.cheapest(net.start[:-1], job_cost, most, True, clock)
            bound = max(bound, cost + cheapest[self._is_mesh].sum()) if work is not None else bound
            if is_true and work is not None and bound < search.score.cost * SAME:
                work = work if is_exact else forest.cheapest(work, job_cost, most, False, clock)[0]
                if (
                    work is not None
                    and costs_of(self.pipework, work[None])[0] < search.score.cost * SAME
                ):
                    search.look(work)
            if is_exact or not is_true or clock.should_stop(search.score.cost, bound):
                break
        return search.score.cost if bound >= search.score.cost * SAME else bound

    @cached_property
    def _tree(self) -> FlowBranching | None:
        """For the exact situation that has least room. The others count where works are tried."""
        pipework, net, cases = self.pipework, self.pipework.net, self._seen.situations
        at_nodes, is_fire = pipework.parted(self._kept)[0], cases.fire >= 0
        counts = at_nodes[LOW] | (cases.fire[:, None] == np.arange(len(pipework.least)))
        room = np.where(counts, cases.heads - pipework.least, np.inf).min(axis=1)
        usable = np.flatnonzero(self._seen.is_exact & (~is_fire | at_nodes[FIRE, cases.fire]))
        if not len(usable) or not 0 < np.diff(net.start)[self._is_mesh].sum() <= MOST_CHOICES:
            return None
        case = usable[room[usable].argmin()]
        goal = self._goal(self._kept & ~is_fire[case])
        goal = goal._replace(least=np.where(counts[case], goal.least, -np.inf))
        folded = self._pendant & (self._links.sum() > UNFOLDED)
        if not (
            own := meshed(net, self._links, folded, cases.heads[case], cases.demands[case], goal)
        ):
            return None

        def settle(works: Ints) -> bool:
            whole = np.tile(net.start[:-1], (len(works), 1))
            whole[:, own.links] = own.choices[works]
            return self._none_better(whole)

        return FlowBranching(
            FlowRelaxation(own.mesh, own.stairs, own.box), own.box, None if folded.any() else settle
        )

    def on_mesh(self, clock: Clock) -> float:
        """It gives up once twice the boxes have closed little more of the gap."""
        net, search, tree, self._clock = self.pipework.net, self._search, self._tree, clock
        # Jobs are left out of the mesh, but for the first.
        job = net.job_cost * bool(
            net.in_job[(net.cost > 0) & self._links[self.pipework.link]].all()
        )
        tolerance, earlier, self.can_go_on = (
            Tolerance.of(net.cost, np.array([job, net.job_cost])),
            -np.inf,
            False,
        )
        while tree:
            cost, bound = search.score.cost, tree.bound + job * (tree.bound > 0)
            ceiling = min(tolerance.threshold(cost), cost * SAME)
            if bound >= ceiling or not self.is_current:
                return cost * self.is_current
            if clock.should_stop(cost, bound):
                self.can_go_on = clock.expired
                return tolerance.round_up(bound)
            if tree.boxes >= 32 and tree.boxes.bit_count() == 1:
                if bound - earlier < 0.04 * (cost - bound):
                    return tolerance.round_up(bound)
                earlier = bound
            tree.step(ceiling - job, clock)
        return 0.0

    def _none_better(self, works: Ints) -> bool:
        """Whether each is now known to cost no less than the best, or to break what that keeps."""
        pipework, search, seen = self.pipework, self._search, self._seen
        costs = costs_of(pipework, works)
        for _ in range(MOST_LOOKS):
            left = costs < search.score.cost * SAME
            left[left] = ~(surely_broken(search, seen, works[left], self._clock) & self._kept).any(
                axis=1
            )
            if not left.any():
                return True
            at = np.flatnonzero(left)[costs[left].argmin()]
            seen, left[at] = search.look(works[at]), False
            works, costs = works[left], costs[left]
        return not (costs < search.score.cost * SAME).any()
