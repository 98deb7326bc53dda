"""A grid's physics and limits, and the areas into which a layout parts it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.model.simultaneity import Curves, Demands
from geonet.solvers.plant.problem import Plant

# The limits. A node has the first three, and a link the last.
LOW, HIGH, DROP, LOADING = range(4)


class Sections(NamedTuple):
    """By choice: a pi section, behind an ideal transformer at the link's tail."""

    impedance: np.ndarray
    shunt: np.ndarray  # At each end.
    tail_rating: Floats  # The most current.
    head_rating: Floats


class Diversity(NamedTuple):
    """Those that do not all draw at once. What they save depends on the layout."""

    demands: Demands
    curves: Curves
    saving: np.ndarray  # By case: the power that each unit of it gives back.


@dataclass(frozen=True)
class Grid(Plant):
    """Its margins are each node's `LOW`, `HIGH` and `DROP`, each link's `LOADING`, and the layout's.

    A layout must feed every node that is `needed`, and may close no ring.
    """

    sections: Sections
    ratio: Floats  # By link.
    steps_down: Mask  # By link: the drop counts afresh beyond it.
    usual: Mask  # By link: it carries now, or is drawn.
    sources: Ints
    supply: Floats  # By case and source.
    # By case, by the power of the voltage with which it goes, and by node.
    drawn: np.ndarray
    homes: Diversity | None
    needed: Mask
    limits: Floats  # By `LOW`, `HIGH` and `DROP`, and by node. Infinite where there is none.
    regulated: Mask  # By node: its reactive power follows the voltage in a way that is not known.

    def margins(self, work: Ints) -> Floats:
        from geonet.solvers.plant.grid.area import GridArea

        carrying = self.choices.carries[work]
        found = np.append(np.full(3 * self.n + len(work), np.inf), self.allows(carrying) - 0.5)
        for links in self.areas(np.flatnonzero(carrying)):
            area = GridArea(self, links)
            own = area.flow(work[area.link]).margins
            found[area.rows[area.rows >= 0]] = own[area.rows >= 0]
        return found

    def _joined(self, links: Ints | Mask) -> Ints:
        """All sources count as one node."""
        graph = Graph.of(self.n, self.tail[links], self.head[links], 0.0 * self.tail[links])
        between = Graph.of(self.n, self.sources[1:], self.sources[:-1], 0.0 * self.sources[1:])
        return graph.plus(between).components()

    def allows(self, carrying: Mask) -> bool:
        rings = [
            own.sum() + len(np.unique(piece := self._joined(own)))
            for own in (carrying & self.usual, carrying)
        ]
        return bool(rings[0] == rings[1] and (piece[self.needed] == piece[self.sources[0]]).all())

    @cached_property
    def source_at(self) -> Ints:
        at = np.full(self.n, -1)
        at[self.sources] = np.arange(len(self.sources))
        return at

    def areas(self, links: Ints) -> list[Ints]:
        """Those of these links that a source feeds, in groups that do not affect each other."""
        nodes, ends = np.unique([self.tail[links], self.head[links]], return_inverse=True)
        ends = ends.reshape(2, -1)
        piece = Graph.of(len(nodes), ends[0], ends[1], 0.0 * links).components()
        fed = mask_of(len(nodes), piece[self.source_at[nodes] >= 0])
        own = piece[ends[0]]
        return [links[own == one] for one in np.flatnonzero(fed)]

    @cached_property
    def usually_fed(self) -> Mask:
        """By link."""
        areas = self.areas(np.flatnonzero(self.usual))
        return mask_of(len(self.tail), np.concatenate([np.empty(0, int), *areas]))

    @cached_property
    def cheapest(self) -> Ints:
        """By whether it carries, and by link: that choice, or -1."""
        found, at = np.full((2, len(self.tail)), -1), np.arange(len(self.choices.link))[::-1]
        found[self.choices.carries[at].astype(int), self.choices.link[at]] = at
        return found

    @cached_property
    def strongest(self) -> Ints:
        """By link: the choice that loses least, and then carries most."""
        own, (link, _, carries, _) = self.sections, self.choices
        order = np.lexsort((-own.head_rating, abs(own.impedance).round(14), ~carries, link))
        return order[self.start[:-1]]

    @cached_property
    def priceless(self) -> float:
        """More than any work costs."""
        dearest = self.choices.cost[self.start[1:] - 1] + self.job_cost
        return float(dearest.sum()) + 1
