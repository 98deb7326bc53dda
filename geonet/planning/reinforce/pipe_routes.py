"""The few ways along optional links that are worth offering as new mains."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, Paths, shortest_paths

MOST_LOOPS = 400
MOST_TARGETS, MAINS_EACH = 12, 4
NEIGHBOURS = 6  # The nodes next to a target, which its mains would serve too.


class Route(NamedTuple):
    tail: int
    head: int
    links: Ints


class PipeWays:
    """`graph` has the cost of making each link carry, and an infinite one if it cannot or does."""

    def __init__(self, graph: Graph, fed: Mask) -> None:
        self._graph, self._fed, self._adjacency = graph, fed, graph.adjacency()
        self._nearest = paths = shortest_paths(self._adjacency, graph.cost, np.flatnonzero(fed))
        source, (_, tail, head, cost) = paths.source(), graph
        self._ends = np.sort([source[tail], source[head]], axis=0)
        self._price = paths.distance[tail] + cost + paths.distance[head]
        self._price[self._ends[0] == self._ends[1]] = np.inf

    @property
    def cheapest(self) -> float:
        """No work that joins two fed nodes anew costs less."""
        return float(self._price.min(initial=np.inf))

    def are_all(self, routes: list[Route]) -> bool:
        """Whether each way is a single link, and is among these."""
        single = sum(len(own.links) == 1 for own in routes)
        return single == len(routes) == (self._graph.cost < np.inf).sum()

    def routes(self, heads: Floats, lack: Floats) -> list[Route]:
        """For `heads` by situation and node, and the head that each node is short of in each."""
        if self.cheapest == np.inf:
            return []
        found = {frozenset(own.links.tolist()): own for own in self._mains(heads, lack)}
        found |= {frozenset(own.links.tolist()): own for own in self._loops(heads)}
        return list(found.values())

    def _loops(self, heads: Floats) -> list[Route]:
        """Between neighbouring nodes, and first where most head is to be had for the money."""
        links = np.argsort(self._price, kind="stable")[: int((self._price < np.inf).sum())]
        links = links[np.unique(self._ends[:, links], axis=1, return_index=True)[1]]
        fall = np.nan_to_num(abs(heads[:, self._ends[0, links]] - heads[:, self._ends[1, links]]))
        worth = fall.max(axis=0) / (self._price[links] + 1e-9)
        routes = []
        for link in links[np.argsort(-worth, kind="stable")[:MOST_LOOPS]]:
            tail, before = _back(self._nearest, self._graph.tail[link])
            head, after = _back(self._nearest, self._graph.head[link])
            routes.append(Route(tail, head, np.array([*before, link, *after])))
        return routes

    def _mains(self, heads: Floats, lack: Floats) -> list[Route]:
        """To the worst nodes from far off, past other nodes and without tapping them."""
        (_, tail, head, cost), fed, routes = self._graph, self._fed, []
        is_way = cost < np.inf
        waiting = np.isin(np.arange(len(fed)), [tail[is_way], head[is_way]]) & fed
        waiting &= lack.max(axis=0) > 0
        inner, outer = np.where(fed[tail], head, tail), np.where(fed[tail], tail, head)
        taps = np.flatnonzero(is_way & (fed[tail] != fed[head]))
        for _ in range(min(MOST_TARGETS, int(waiting.sum()))):
            target = int(np.argmax(np.where(waiting, lack.max(axis=0), -np.inf)))
            passable = (~fed[tail] | (tail == target)) & (~fed[head] | (head == target))
            paths = shortest_paths(self._adjacency, np.where(passable, cost, np.inf), [target])
            own = heads[lack[:, target].argmax()]
            gain, price = own[outer[taps]] - own[target], paths.distance[inner[taps]] + cost[taps]
            useful = np.flatnonzero((gain > 0) & (price < np.inf))
            # The higher the power, the further afield the best tap is.
            for power in (1 + np.arange(MAINS_EACH)) ** 1.5 if len(useful) else ():
                tap = taps[useful[np.argmax(gain[useful] / (price[useful] + 1e-9) ** (1 / power))]]
                links = np.array([tap, *_back(paths, inner[tap])[1]])
                routes.append(Route(int(outer[tap]), target, links))
            waiting[target] = False
            waiting[outer[taps[np.argsort(price, kind="stable")[:NEIGHBOURS]]]] = False
        return routes


def _back(paths: Paths, node: int) -> tuple[int, list[int]]:
    """The source of its path, and the links on the way there."""
    links = []
    while paths.edge[node] >= 0:
        links.append(int(paths.edge[node]))
        node = paths.previous[node]
    return int(node), links
