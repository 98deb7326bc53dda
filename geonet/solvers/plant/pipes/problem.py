"""The problem on pipes, and what a simulator finds of some work on them.

A *place* is one limit at one node or link: the nodes' three kinds in turn, and then each link's two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.plant.pipes.headloss import at_flows
from geonet.solvers.plant.pipes.network import PipeNetwork, Situations
from geonet.solvers.plant.problem import Score

USUAL_LOSS = 0.5  # Metres. Choices are compared at the flow which loses so much in the first.


def joined(at_nodes: np.ndarray, on_links: np.ndarray) -> np.ndarray:
    return np.append(at_nodes, on_links)


class PipeSurvey(NamedTuple):
    broken: Mask  # By place.
    cost: float
    low: Floats  # The least and the greatest head of each node, outside fires.
    high: Floats
    usage: Floats
    situations: Situations  # Moments come before fires. `shift` only says which nodes count.
    is_exact: Mask  # By situation: it is the same under any work, and our hydraulics hold in it.
    burns: Mask  # By situation: a fire may come on top of it.
    is_whole: bool  # The situations have every moment of every case.


Surveying = Callable[[Ints], PipeSurvey]


@dataclass(frozen=True)
class Pipework:
    """A link's choices are sorted by cost. One whose first does not carry is optional."""

    net: PipeNetwork
    usable: Mask  # By choice: it may be proposed.
    least: Floats  # Head, by node.
    most: Floats
    applies: Mask  # By place.
    was_broken: Mask
    fire_flow: float
    budget: float
    fixed_demands: bool  # What is drawn does not go by the pressure.
    opening: float  # No work in which an optional link is of use, be it here or not, costs less.
    is_complete: bool  # All optional links are here.

    def parted(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views by kind and node, and by link and kind."""
        n = len(self.least)
        return places[: 3 * n].reshape(3, n), places[3 * n :].reshape(-1, 2)

    def score(self, survey: PipeSurvey) -> Score:
        left = int((survey.broken & self.was_broken).sum())
        return Score(int(survey.broken.sum()) - left, left, survey.cost)

    @cached_property
    def link(self) -> Ints:
        """By choice."""
        return np.repeat(np.arange(len(self.net.tail)), np.diff(self.net.start))

    @cached_property
    def drag(self) -> Floats:
        """By choice: what it loses, at one flow for all of a link's."""
        net, choices = self.net, np.arange(len(self.link))
        flow = np.full(len(choices), 0.01)
        for _ in range(3):
            loss = at_flows(net.laws, net.most, choices, flow)[0]
            middle = np.exp(np.bincount(self.link, np.log(loss)) / np.diff(net.start))
            flow *= np.sqrt(USUAL_LOSS / middle)[self.link]
        return np.where(net.carries, loss, np.inf)

    @cached_property
    def strongest(self) -> Ints:
        """For each link, the cheapest choice that loses least."""
        order = np.lexsort((np.where(self.usable, self.drag, np.inf), self.link))
        return indices(order[self.net.start[:-1]])

    @cached_property
    def is_drawn(self) -> Mask:
        """By link: it must be laid in some size."""
        return self.net.cost[self.net.start[:-1]] > 0

    @cached_property
    def is_optional(self) -> Mask:
        return ~self.net.carries[self.net.start[:-1]]

    def pendant(self, links: Mask) -> Mask:
        """Those of these links that are in no loop, and lead to no loop and no fixed head."""
        net, left = self.net, links.copy()
        near = Graph.of(len(net.fixed), net.tail, net.head, links).only(links).adjacency()
        numbers, degree = np.flatnonzero(links), np.diff(near.start)
        waiting = np.flatnonzero((degree == 1) & ~net.fixed).tolist()
        while waiting:
            node = waiting.pop()
            for at in range(near.start[node], near.start[node + 1]):
                if left[link := numbers[near.edge[at]]]:
                    left[link], other = False, near.neighbour[at]
                    degree[other] -= 1
                    waiting += [other] * bool(degree[other] == 1 and not net.fixed[other])
        return links & ~left

    @cached_property
    def looped(self) -> Ints:
        """The links with a choice whose flow some work could change."""
        every = np.ones(len(self.net.tail), np.bool_)
        return np.flatnonzero(~self.pendant(every) & (np.diff(self.net.start) > 1))

    @property
    def first(self) -> Ints:
        """No work but what is drawn, and that so large that a simulator can make sense of it."""
        return indices(np.where(self.is_drawn, self.strongest, self.net.start[:-1]))


def with_choices(net: PipeNetwork, choices: Ints) -> PipeNetwork:
    """They are sorted, and each link has at least one."""
    own = {key: getattr(net, key)[choices] for key in ("cost", "carries", "in_job", "laws", "most")}
    return net._replace(start=indices(np.searchsorted(choices, net.start)), **own)
