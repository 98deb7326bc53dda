"""Links with a few choices each, and limits that the network must keep. It never changes.

A *work* is the number of the choice that each link gets. A limit that was broken before may stay so
only if no work within the budget cures it, and one that held must hold.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Graph, indices
from geonet.solvers.trees.constrained import ROUNDING


class Choices(NamedTuple):
    """Sorted by link. A link's first is its cheapest, which for one that exists is to stay as it is."""

    link: Ints
    cost: Floats
    carries: Mask  # Not if the link is then open, or is not built.
    in_job: Mask  # Such links that meet are one stretch, and each stretch costs `job_cost`.


class Score(NamedTuple):
    """Less is better, in this order."""

    caused: int  # Limits that held before, and are broken.
    left: int  # Those that stay broken.
    cost: float


class Proposal(NamedTuple):
    """`bound` is the least cost of any work that keeps the limits which this does.

    With a budget, it is the fewest limits that any work within it leaves broken. `layout_bound` is
    the same, among works in which the same links carry.
    """

    work: Ints
    bound: float
    layout_bound: float
    cures_most: bool = False  # It is proved that no work leaves fewer limits broken.


@dataclass(frozen=True)
class Plant(ABC):
    n: int
    tail: Ints
    head: Ints
    choices: Choices
    job_cost: float
    budget: float
    was_broken: Mask  # For each of the `margins`.

    @abstractmethod
    def margins(self, work: Ints) -> Floats:
        """The room that each limit has at each place, in its worst case. Negative if it is broken."""

    @cached_property
    def start(self) -> Ints:
        """Link k has the choices from `start[k]` to `start[k + 1]`."""
        return indices(np.searchsorted(self.choices.link, np.arange(len(self.tail) + 1)))

    @property
    def untouched(self) -> Ints:
        return self.start[:-1].copy()

    def stretches(self, work: Ints) -> int:
        own = self.choices.in_job[work]
        graph = Graph.of(self.n, self.tail[own], self.head[own], np.zeros(own.sum()))
        return len(np.unique(graph.components()[graph.tail]))

    def cost(self, work: Ints) -> float:
        jobs = self.job_cost and self.job_cost * self.stretches(work)
        return float(self.choices.cost[work].sum() + jobs)

    def affords(self, cost: float) -> bool:
        return cost <= self.budget * (1 + ROUNDING)

    def score(self, work: Ints) -> Score:
        broken = ~(self.margins(work) >= 0)
        left = int((broken & self.was_broken).sum())
        return Score(int(broken.sum()) - left, left, self.cost(work))
