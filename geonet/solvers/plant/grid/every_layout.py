"""What can be said of all layouts: which parts have only one, all of a small part's, and a floor."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.blocks import depth_first_blocks
from geonet.solvers.core.graph import Graph, indices, mask_of, subtree_sums
from geonet.solvers.plant.grid.problem import HIGH, Grid

MOST_STEPS, MOST_CHAINS = 6_000, 120


class Possible:
    """The links that could carry, with all sources as one node."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.links = grid, np.flatnonzero(grid.cheapest[1] >= 0)
        node = np.where(grid.source_at >= 0, grid.sources[0], np.arange(grid.n))
        self._graph = Graph.of(grid.n, node[grid.tail], node[grid.head], 0.0 * grid.tail)
        own = self._graph.only(self.links)
        blocks = depth_first_blocks(own.adjacency(), indices(grid.sources[:1]))
        self._paths, self._beyond = blocks.paths, np.flatnonzero(blocks.below_bridge)
        self._bridges = self.links[blocks.paths.edge[self._beyond]]
        self.in_doubt = (grid.cheapest >= 0).all(axis=0) & ~mask_of(len(grid.tail), self._bridges)

    def layouts(self, links: Ints, most: int) -> list[Ints] | None:
        """Of one part: the links that carry in each layout with no idle branch. None if over `most`."""
        grid, graph = self._grid, self._graph
        doubtful, sure = links[self.in_doubt[links]], links[~self.in_doubt[links]]
        piece = graph.only(sure).components()
        own = Graph.of(
            grid.n, piece[graph.tail[doubtful]], piece[graph.head[doubtful]], 0.0 * doubtful
        )
        needed = mask_of(grid.n, piece[grid.needed | (grid.source_at >= 0)])
        chain = np.unique(own.chains(needed), return_inverse=True)[1]
        if chain.max(initial=0) >= MOST_CHAINS:
            return None
        ends = []
        for at in range(chain.max(initial=-1) + 1):
            nodes, count = np.unique(
                [own.tail[chain == at], own.head[chain == at]], return_counts=True
            )
            ends.append(
                tuple(np.resize(nodes[count == 1] if 1 in count else nodes[:1], 2).tolist())
            )
        is_new = (np.bincount(chain, ~grid.usual[doubtful], len(ends)) > 0).tolist()
        wanted = {node for pair in ends for node in pair if needed[node]}
        found: list[Ints] = []
        for taken in _forests(ends, is_new, wanted):
            if taken is None or len(found) == most:
                return None
            found.append(np.sort(np.append(sure, doubtful[np.isin(chain, taken)])))
        return found

    def floor(self, links: Ints, waived: Mask) -> float:
        """What a part costs in any layout, if it keeps all limits but the `waived`."""
        return max(self._of_bridges(links, waived), self._of_supply(links, waived))

    @cached_property
    def _least_drawn(self) -> Floats:
        """By case and node: the active power, at any voltage and with any diversity."""
        grid = self._grid
        drawn = grid.drawn[:, 0].real + (4 * grid.drawn[:, 1:].real.clip(max=0)).sum(axis=1)
        if grid.homes:
            own, curves, saving = grid.homes
            most = own.demand * (1 - curves.least_shares(np.unique(own.load_class)).min())
            drawn -= np.outer(saving.real, np.bincount(own.node, most, grid.n))
        return drawn

    def _of_supply(self, links: Ints, waived: Mask) -> float:
        """The links that leave its sources must carry all of its load between them."""
        grid, least = self._grid, 0.0
        leaving = links[
            (grid.source_at[grid.tail[links]] >= 0) | (grid.source_at[grid.head[links]] >= 0)
        ]
        nodes = np.setdiff1d([grid.tail[links], grid.head[links]], grid.sources)
        if waived[3 * grid.n + leaving].any():
            return 0.0
        for supply, load in zip(grid.supply, self._least_drawn[:, nodes].sum(axis=1), strict=True):
            cost, carried = np.zeros((2, 1))
            for link in leaving:
                own, is_tail = (
                    slice(*grid.start[link : link + 2]),
                    grid.source_at[grid.tail[link]] >= 0,
                )
                rating = (grid.sections.tail_rating if is_tail else grid.sections.head_rating)[own]
                power = np.where(grid.choices.carries[own], rating * supply.max() * (1 + 1e-8), 0)
                cost = np.add.outer(cost, grid.choices.cost[own]).ravel()
                carried = np.minimum(np.add.outer(carried, power).ravel(), load)
                order = np.lexsort((-carried, cost))
                kept = order[np.diff(np.maximum.accumulate(carried[order]), prepend=-np.inf) > 0]
                cost, carried = cost[kept], carried[kept]
            least = max(least, cost[-1])
        return float(least)

    def _of_bridges(self, links: Ints, waived: Mask) -> float:
        """What its bridges cost in any layout, at the least load that lies beyond each."""
        grid, (link, cost, carries, in_job) = self._grid, self._grid.choices
        at = np.isin(self._bridges, links)
        beyond, bridges = self._beyond[at], self._bridges[at]
        load = np.max([subtree_sums(self._paths, own) for own in self._least_drawn], axis=0)[beyond]
        highest = np.where(waived[grid.n + beyond], np.inf, grid.limits[HIGH, beyond])
        current, towards_head = np.zeros(len(grid.tail)), np.zeros(len(grid.tail), np.bool_)
        current[bridges] = load / highest * ~waived[3 * grid.n + bridges]
        towards_head[bridges] = grid.head[bridges] == beyond
        rating = np.where(towards_head[link], grid.sections.head_rating, grid.sections.tail_rating)
        used = mask_of(len(grid.tail), bridges[subtree_sums(self._paths, grid.needed)[beyond] > 0])
        able = (carries & (rating >= current[link])) | ~used[link]
        least, idle = (
            np.minimum.reduceat(np.where(own, cost, np.inf), grid.start[:-1])[links]
            for own in (able, able & ~in_job)
        )
        return float(
            least[least < np.inf].sum()
            + grid.job_cost * (idle > least).any() * (idle == np.inf).any()
        )


def _forests(
    ends: list[tuple[int, ...]], is_new: list[bool], wanted: set[int]
) -> Iterator[list[int] | None]:
    """Each set of chains that joins the `wanted`, with no new one on a ring or at a dead end.

    None says that the search has been given up.
    """
    order = sorted(range(len(ends)), key=is_new.__getitem__)
    waiting: list[tuple[int, list[int]]] = [(0, [])]
    for _ in range(MOST_STEPS):
        if not waiting:
            return
        depth, taken = waiting.pop()
        hopeful = [ends[at] for at in (*taken, *order[depth:])]
        leader, touched = _leaders(hopeful), [node for pair in hopeful for node in pair]
        dead_end = any(touched.count(node) == 1 for at in taken for node in set(ends[at]) - wanted)
        if dead_end or len({leader.get(node, node) for node in wanted}) > 1:
            continue
        if depth == len(order):
            yield taken
            continue
        (first, second), leader = ends[at := order[depth]], _leaders([ends[own] for own in taken])
        waiting.append((depth + 1, taken))
        if not is_new[at] or leader.get(first, first) != leader.get(second, second):
            waiting.append((depth + 1, [*taken, at]))
    yield None


def _leaders(pairs: list[tuple[int, ...]]) -> dict[int, int]:
    groups: dict[int, list[int]] = {}
    for pair in pairs:
        small, large = sorted((groups.setdefault(node, [node]) for node in pair), key=len)
        if small is not large:
            large += small
            groups |= dict.fromkeys(small, large)
    return {node: group[0] for node, group in groups.items()}
