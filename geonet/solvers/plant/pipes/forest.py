"""Where the flows are known, each choice loses a known head, and labels find the cheapest."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, Paths, indices, shortest_paths, subtree_sums
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.labels import NO_NEED, Branches, cheapest_choices
from geonet.solvers.plant.pipes.headloss import at_flows
from geonet.solvers.plant.pipes.network import HIGH, LOW, PipeGoal, PipeNetwork

MOST_LEVELS = 4
NS_PER_LABEL = 15
AMPLE_HEAD = 1e7


class PipeLoads(NamedTuple):
    """By moment, and then by node."""

    heads: Floats  # At the roots.
    flows: Floats  # Into each other node, from its parent.
    burns: Mask
    hydrants: Mask  # By node: those at which a fire must be met.
    fire_flow: float


class Waivers(NamedTuple):
    """What it costs to break each limit."""

    at_nodes: Floats  # By kind and node.
    on_links: Floats  # By link and kind.


def hung(net: PipeNetwork, links: Mask, roots: Ints) -> Paths:
    """These links must make a forest, with one root in each tree."""
    graph = Graph.of(len(net.fixed), net.tail, net.head, np.where(links, 1.0, np.inf))
    return shortest_paths(graph.adjacency(), graph.cost, roots)


def spanning(net: PipeNetwork, order: Ints) -> Paths:
    """The forest from the fixed heads that takes links in this order."""
    roots = np.flatnonzero(net.fixed)
    merged = np.where(net.fixed, roots[0], np.arange(len(net.fixed)))
    graph = Graph.of(len(merged), merged[net.tail], merged[net.head], np.zeros(len(net.tail)))
    return hung(net, np.isin(np.arange(len(net.tail)), graph.spanning_forest(order)), roots)


def gathered(paths: Paths, demands: Floats) -> Floats:
    return np.array([subtree_sums(paths, own) for own in demands])


class PipeForest:
    """Each moment gives a level, the head. An upper limit on that gives another, its negative."""

    def __init__(
        self,
        net: PipeNetwork,
        paths: Paths,
        loads: PipeLoads,
        goal: PipeGoal,
        counts: Mask,
        waivers: Waivers | None = None,
    ) -> None:
        """The least head `counts` at some nodes."""
        self._net, self.node = net, paths.order
        self.link, self._is_root = paths.edge[self.node], paths.previous[self.node] < 0
        rank = np.zeros(len(net.fixed) + 1, int)
        rank[self.node] = 1 + np.arange(len(self.node))
        number = np.where(self._is_root, 1, np.diff(net.start)[self.link])
        start, at = np.cumsum([0, 0, *number]), np.repeat(np.arange(len(number)), number)
        self.choice = net.start[self.link][at] + np.arange(len(at)) - start[1:][at]
        self.choice[self._is_root[at]] = 0
        is_link, self._at = ~self._is_root[at], at
        cost = np.where(net.carries[self.choice], net.cost[self.choice], np.inf)
        # A node is worst off in a fire at the hydrant that shares most of its path.
        to_fire = subtree_sums(paths, loads.hydrants)[self.node] > 0
        losses, needs, limits = list[Floats](), list[Floats](), list[int]()
        overused = np.zeros((len(at), 2), np.bool_)
        for heads, flows, burns in zip(loads.heads, loads.flows, loads.burns, strict=True):
            loss, used = self._lost(heads, flows[self.node])
            overused |= used > goal.usage[self.link][at]
            if (goal.most < np.inf).any():
                losses, needs = [*losses, -loss], [*needs, -goal.most[self.node]]
                limits.append(HIGH)
            if burns := burns and to_fire.any():
                loss = self._lost(heads, flows[self.node] + loads.fire_flow * to_fire)[0]
            need = np.where(counts | (loads.hydrants & burns), goal.least, NO_NEED)
            losses, needs, limits = [*losses, loss], [*needs, need[self.node]], [*limits, LOW]
        cost += np.where(overused, waivers.on_links[self.link][at] if waivers else np.inf, 0).sum(
            axis=1
        )
        cost[~is_link] = 0.0
        loss, need = np.array(losses), np.array(needs).clip(NO_NEED)
        levels = self._levels(loss, need, np.array(limits))
        need = np.vstack([np.full(len(levels), NO_NEED), need[levels].T])
        penalty, limit = np.full(need.shape, np.inf), indices(np.array(limits)[levels])
        if waivers:
            penalty[1:] = waivers.at_nodes[limit][:, self.node].T
        self.branches = Branches(
            indices([0, *rank[paths.previous[self.node]]]),
            indices(start),
            cost,
            net.in_job[self.choice] & is_link,
            np.ascontiguousarray(loss[levels].T),
            np.ascontiguousarray(need),
            penalty,
            limit,
            np.zeros(len(levels)),
        )

    def _lost(self, heads: Floats, flows: Floats) -> tuple[Floats, Floats]:
        """A root gains its head."""
        net, at = self._net, self._at
        loss, used = at_flows(net.laws, net.most, self.choice, flows[at])
        loss[net.device[self.link][at] >= 0] = 0.0
        return np.where(self._is_root[at], -heads[self.node][at].clip(max=AMPLE_HEAD), loss), used

    def _levels(self, loss: Floats, need: Floats, limit: Ints) -> Ints:
        """The hardest of each limit first, and none that another implies."""
        kept: list[int] = []
        for level in np.argsort(-loss.sum(axis=1), kind="stable"):
            implied = (loss[kept] >= loss[level] - 1e-9).all(axis=1)
            implied &= (need[kept] >= need[level]).all(axis=1)
            if (
                not implied.any()
                and (limit[kept] == limit[level]).sum() < MOST_LEVELS - limit.max()
            ):
                kept.append(level)
        return np.array(kept)

    def cheapest(
        self, work: Ints, job_cost: float, most: int, optimistic: bool, clock: Clock
    ) -> tuple[Ints | None, float, bool]:
        """`work` with the forest's choices, if any will do; their cost; and whether it is exact."""
        found = cheapest_choices(self.branches, job_cost, most, optimistic)
        clock.spend(
            NS_PER_LABEL * len(self.branches.limit) ** 2 * found.labels
            + 300 * len(self.choice)
            + 4e5
        )
        if found.cost == np.inf:
            return None, np.inf, found.exact
        return self.with_choices(work, found.choice), found.cost, found.exact

    def with_choices(self, work: Ints, chosen: Ints) -> Ints:
        work, is_link = work.copy(), ~self._is_root
        work[self.link[is_link]] = self.choice[chosen[1:][is_link]]
        return work
