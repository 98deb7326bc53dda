"""One situation of a network as a mesh to be bounded, with its branches folded into their roots."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, Paths, indices, shortest_paths, subtree_sums
from geonet.solvers.plant.pipes.boxes import Box, PipeMesh
from geonet.solvers.plant.pipes.forest import hung
from geonet.solvers.plant.pipes.headloss import FRICTION, SECOND, SHARE, at_flows
from geonet.solvers.plant.pipes.network import PipeGoal, PipeNetwork
from geonet.solvers.plant.pipes.relaxation import Stairs

MOST_STAIRS = 300
DEEPEST = 1e4  # Metres. Beyond this range of heads, the linear programs are of no use.


class Meshed(NamedTuple):
    mesh: PipeMesh
    stairs: list[Stairs]
    box: Box
    links: Ints  # The network's, and its
    choices: Ints  # choices, for those of the mesh.


def meshed(
    net: PipeNetwork, links: Mask, folded: Mask, heads: Floats, demands: Floats, goal: PipeGoal
) -> Meshed | None:
    """None where some node gives water, or the heads have no useful range."""
    links, is_kept = links & ~folded, net.fixed.copy()
    is_kept[net.tail[links]] = is_kept[net.head[links]] = True
    nodes, number = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
    paths, top = hung(net, folded, nodes), heads[net.fixed].max()
    drawn = subtree_sums(paths, demands)
    stairs = _folded(net, paths, drawn, goal)
    fixed, drawn = net.fixed[nodes], np.where(net.fixed, 0.0, drawn)[nodes]
    if (
        (drawn < -1e-7).any()
        or net.one_way[links].any()
        or any(not len(stairs[at].heads) for at in nodes)
    ):
        return None
    link = np.repeat(np.arange(len(links)), np.diff(net.start))
    choices, start = np.flatnonzero(links[link]), np.cumsum([0, *np.diff(net.start)[links]])
    ends = indices(number[net.tail[links]]), indices(number[net.head[links]])
    mesh = PipeMesh(*ends, indices(start), net.cost[choices], net.laws[choices], fixed, drawn)
    least = np.array([stairs[at].heads[0] for at in nodes])
    least = np.where(
        fixed, heads[nodes], np.maximum(least, _lowest(net, mesh, choices, heads[nodes], least))
    )
    if top - least.min() > DEEPEST:
        return None
    ranges = np.column_stack(
        [least, np.where(fixed, heads[nodes], np.minimum(top, goal.most[nodes]))]
    )
    most = _most_flows(net, choices, goal.usage[link[choices]]).clip(max=1e5)
    if np.ptp(heads[net.fixed]) == 0:  # Water runs downhill, so never round in a circle.
        most = most.clip(max=drawn.clip(0).sum() * (1 + 1e-9) + 1e-9)
    box = Box(ranges, np.column_stack([-most, most]))
    return Meshed(mesh, [stairs[at] for at in nodes], box, np.flatnonzero(links), choices)


def _most_flows(net: PipeNetwork, choices: Ints, usage: Floats) -> Floats:
    most, share = net.most[choices] * usage[:, :, None], net.laws[choices, SHARE, None]
    with np.errstate(divide="ignore"):
        as_one = np.minimum(most[:, :, 0] / share, most[:, :, 1] / (1 - share))
    return np.where(net.laws[choices, SECOND + FRICTION, None] > 0, most.sum(axis=2), as_one).min(
        axis=1
    )


def _lowest(
    net: PipeNetwork, mesh: PipeMesh, choices: Ints, heads: Floats, least: Floats
) -> Floats:
    """Below every source, no pipe has more than the whole demand. And the lowest node draws some."""
    whole, lowest = np.full(len(choices), mesh.demands.clip(0).sum()), heads[mesh.fixed].min()
    worst = np.maximum.reduceat(at_flows(net.laws, net.most, choices, whole)[0], mesh.start[:-1])
    graph = Graph.of(len(heads), mesh.tail, mesh.head, worst)
    own = lowest - shortest_paths(graph.adjacency(), worst, np.flatnonzero(mesh.fixed)).distance
    return own.clip(np.maximum(own, least)[mesh.demands > 1e-9].min(initial=lowest) - 1e-6)


def _folded(net: PipeNetwork, paths: Paths, flows: Floats, goal: PipeGoal) -> list[Stairs]:
    stairs = [Stairs(np.array([least]), np.zeros(1)) for least in goal.least]
    for node in paths.order[::-1]:
        if (link := paths.edge[node]) >= 0:
            own = np.arange(net.start[link], net.start[link + 1])
            loss, used = at_flows(net.laws, net.most, own, np.full(len(own), flows[node]))
            fits, below = (used <= goal.usage[link]).all(axis=1), stairs[node]
            heads, costs = (
                np.add.outer(*pair).ravel()
                for pair in zip((loss[fits], net.cost[own[fits]]), below, strict=True)
            )
            stairs[paths.previous[node]] = _beside(
                stairs[paths.previous[node]], _falling(heads, costs)
            )
    return stairs


def _falling(heads: Floats, costs: Floats) -> Stairs:
    """Where there are too many, a stair takes the cost of the next ones, so that it stays a bound."""
    order = np.lexsort((costs, heads))
    heads, costs = heads[order], costs[order]
    kept = costs < np.append(np.inf, np.minimum.accumulate(costs)[:-1])
    heads, costs = heads[kept], costs[kept]
    if len(heads) <= MOST_STAIRS:
        return Stairs(heads, costs)
    rank = np.log(costs - costs[-1] + (costs[0] - costs[-1]) / MOST_STAIRS)
    first = np.flatnonzero(np.diff(np.floor(rank * MOST_STAIRS / np.ptp(rank)), prepend=np.inf))
    return Stairs(heads[first], np.minimum.reduceat(costs, first))


def _beside(one: Stairs, other: Stairs) -> Stairs:
    if not len(one.heads) or not len(other.heads):
        return Stairs(np.empty(0), np.empty(0))
    heads = np.union1d(one.heads, other.heads)
    heads = heads[heads >= max(one.heads[0], other.heads[0])]
    first, second = (
        own.costs[np.searchsorted(own.heads, heads, "right") - 1] for own in (one, other)
    )
    return _falling(heads, first + second)
