"""The network's links as the arcs of a problem. Node k is vertex k + 1, after the root."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.network.build import Network
from geonet.planning.design.locks import Locks
from geonet.planning.outputs.flow import from_supply
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.model.problem import EXISTING, KEPT, NEW, ROOT, Loads, Problem, arcs_between
from geonet.solvers.model.simultaneity import Demands, flows_on
from geonet.solvers.model.tariff import Tariff


class Supply(NamedTuple):
    source: Ints  # By node: the one that feeds it along the plant, or -1,
    along: Floats  # and the metres of that.
    room: Floats  # What each of the network's sources has left to give.

    @classmethod
    def of(cls, network: Network, served: Demands, tariff: Tariff, fire_flow: float) -> "Supply":
        plant = network.links[network.links["kind"] == "existing"]
        graph = Graph.of(len(network.xy), plant["tail"], plant["head"], plant["length_m"])
        paths = from_supply(graph, np.ones(len(plant), np.bool_), network.sources, network.supply)
        drawn = flows_on(paths, served, tariff.curves).load[network.sources] + fire_flow
        along = np.where(network.supply, paths.distance, 0)
        return cls(paths.source(), along, np.maximum(network.source_capacity - drawn, 0))


class Laid(NamedTuple):
    """A problem that has no customers yet."""

    problem: Problem
    link: Ints  # By arc, or -1.
    source: Ints  # By vertex: the node whose level an arc to it from the root gives.
    ends: (
        Ints  # Without sites, a vertex beyond each end of a kept link, which every tree must reach.
    )
    joined: Mask  # By vertex: whether supply would get to it but for the locks.


def lay(network: Network, supply: Supply, locks: Locks, tariff: Tariff, with_sites: bool) -> Laid:
    """A source with a capacity is a vertex of its own, between the root and the plant that it feeds."""
    links, n = network.links, len(network.xy)
    link, tail, head = _directed(network, with_sites)
    if network.supply.any():
        live = np.flatnonzero(network.supply & (mask_of(n, tail) | with_sites))
    else:
        live = np.unique(network.sites[network.sites >= 0])
    limited = network.sources[supply.room < np.inf]
    hubs, before = n + 1 + np.arange(len(limited)), np.full(n + 1, ROOT)
    before[limited] = hubs
    kept = np.unique(links[["tail", "head"]].to_numpy(int)[locks.kept & (not with_sites)])
    ends = n + 1 + len(hubs) + np.arange(len(kept))
    length, cost = (links[name].to_numpy()[link] for name in ("length_m", "cost"))
    is_kept = locks.kept[link]
    # Each row is some arcs: their tails, heads, costs, lengths, paths, limits, links and states.
    rows = (
        (tail + 1, head + 1, cost * ~is_kept, length, length, np.inf, link, KEPT * is_kept),
        (before[supply.source[live]], live + 1, 0, 0, supply.along[live], np.inf, -1, EXISTING),
        (ROOT, hubs, 0, 0, 0, supply.room[supply.room < np.inf], -1, EXISTING),
        (kept + 1, ends, 0, 0, 0, np.inf, -1, NEW),
    )
    *graph, length, path, limit, link, state = (
        np.concatenate(column)
        for column in zip(*(np.broadcast_arrays(*row) for row in rows), strict=True)
    )
    size, pair = n + 1 + len(hubs) + len(ends), np.where(link < 0, -1 - np.arange(len(link)), link)
    arcs, origin = arcs_between(Graph.of(size, *graph), length, path, limit, pair, state)
    problem = Problem(arcs, Loads.none(size), tariff, sunk=float(links["cost"][locks.kept].sum()))
    link, joined = link[origin], problem.shortest.distance < np.inf
    if locks.closed.any():
        problem, origin = problem.restricted(np.where(by_arc(locks.closed, link), np.inf, 0))
        link = link[origin]
    if (lost := locks.kept & ~mask_of(len(links), link[link >= 0])).any():
        raise locks.refusal(lost, "no open street leads from supply to")
    own = np.arange(n) if with_sites else supply.source
    return Laid(problem, link, np.concatenate([[-1], own, limited, 0 * ends - 1]), ends, joined)


def by_arc(values: np.ndarray, link: Ints) -> np.ndarray:
    """From values by link. An arc that is no link gets nothing."""
    return np.append(values, np.zeros(1, values.dtype))[link]


def _directed(network: Network, with_sites: bool) -> tuple[Ints, Ints, Ints]:
    """Each way in which a link could be used: the link, and the nodes from and to.

    A drop runs one way, so no route passes through a house.
    """
    kind, (tail, head) = network.links["kind"], network.links[["tail", "head"]].to_numpy(int).T
    new = np.flatnonzero(kind != "existing")
    back = np.flatnonzero(~kind.isin(["existing", "drop", "service"]))
    link = np.append(new, back)
    tail, head = np.append(tail[new], head[back]), np.append(head[new], tail[back])
    usable = ~network.supply[head]
    if with_sites:  # An area may run past supply, but gets to a tap on it only by a lead or a site.
        is_drop = (kind == "drop").to_numpy()[link]
        usable = ~is_drop | np.isin(tail, np.append(tail[~is_drop], network.sites))
    return link[usable], tail[usable], head[usable]
