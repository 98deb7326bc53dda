"""A quick, smooth stand-in for the tree engine, while the prices of load are still moving.

Each vertex picks an arc by itself, and multipliers on the dual ascent's cuts hold the picks together.
It only steers the prices, so nothing that it says is taken as a bound.
"""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Mask
from geonet.solvers.bounds.pricing import MEMORY, MOMENTUM
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.jit import kernel
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.problem import ROOT, Arcs, Problem
from geonet.solvers.trees.ascent import ascend
from geonet.solvers.trees.instance import assemble

STEP = 0.4  # Of the softness.


class StandIn:
    def __init__(self, problem: Problem) -> None:
        self._problem, arcs = problem, problem.arcs
        self.columns = np.zeros(problem.m + problem.n)
        # An arc and its reverse are used no more than their tail is.
        own = np.flatnonzero(arcs.tail != ROOT)
        paired = np.flatnonzero(arcs.reverse[own] >= 0)
        every = np.arange(len(own))
        self._rows = sparse.csr_array(
            (
                np.concatenate([np.ones(len(own)), -np.ones(len(own) + len(paired))]),
                (
                    np.concatenate([every, every, paired]),
                    np.concatenate([problem.m + arcs.tail[own], own, arcs.reverse[own[paired]]]),
                ),
            ),
            (len(own), len(self.columns)),
        )
        self._lasting, self._state = len(own), np.zeros((3, len(own)))
        self._started = False

    @property
    def arc_use(self) -> Floats:
        return self.columns[: self._problem.m]

    @property
    def presence(self) -> Floats:
        return self.columns[self._problem.m :]

    def add_cuts(self, cost: Floats, prize: Floats, clock: Clock, work: float) -> None:
        """The first cuts come with the ascent's multipliers. Later ones must earn theirs."""
        problem, arcs = self._problem, self._problem.arcs
        graph = Graph.of(problem.n, arcs.tail, arcs.head, np.maximum(cost, 0))
        instance, _ = assemble(graph, np.where(problem.customers.required, np.inf, prize))
        found: list[tuple[sparse.csr_array, Floats]] = []
        ascend(instance, clock, rows=found, work=work)
        if not found:
            return
        # Parallel arcs share the instance's column.
        keys = instance.head.astype(np.int64) * problem.n + instance.tail
        order, usable = np.argsort(keys), np.flatnonzero(cost < np.inf)
        column = order[
            np.searchsorted(
                keys[order], arcs.head[usable].astype(np.int64) * problem.n + arcs.tail[usable]
            )
        ]
        vertices = np.arange(problem.n)
        places = np.append(column, instance.m + vertices), np.append(usable, problem.m + vertices)
        spread = sparse.csr_array(
            (np.ones(len(places[0])), places), (instance.m + problem.n, len(self.columns))
        )
        cuts = sparse.vstack([rows for rows, _ in found], format="csr") @ spread
        state = np.zeros((3, cuts.shape[0]))
        if not self._started:
            state[0], self._started = np.concatenate([value for _, value in found]), True
        kept = self._state[0] > 0
        kept[: self._lasting] = True
        self._rows = sparse.vstack([self._rows[kept], cuts], format="csr")
        self._state = np.hstack([self._state[:, kept], state])

    def respond(self, cost: Floats, prize: Floats, softness: float) -> None:
        """Pick the arcs, and move the multipliers."""
        problem, (multiplier, trend, noise) = self._problem, self._state
        credit = multiplier @ self._rows
        net = np.append(cost, -prize) - credit
        _pick(problem.arcs, net, problem.customers.required, softness, self.columns)
        short = -(self._rows @ self.columns)
        trend += (1 - MOMENTUM) * (short - trend) + 1e-30
        noise += (1 - MEMORY) * (short**2 - noise) + 1e-30
        multiplier += STEP * softness * np.clip(trend / (np.sqrt(noise) + 0.3), -2, 2)
        np.maximum(multiplier, 0, out=multiplier)


@kernel
def _pick(arcs: Arcs, net: Floats, required: Mask, softness: float, columns: Floats) -> None:
    m = len(arcs.tail)
    columns[m + ROOT] = 1.0
    for vertex in range(1, len(required)):
        first, last, own = arcs.in_start[vertex], arcs.in_start[vertex + 1], net[m + vertex]
        least = np.inf if required[vertex] else 0.0
        for arc in range(first, last):
            least = min(least, net[arc] + own)
        absent = 0.0 if required[vertex] else np.exp(max(least / softness, -30.0))
        present = 0.0
        for arc in range(first, last):
            above = (net[arc] + own - least) / softness
            columns[arc] = np.exp(-above) if above < 12 else 0.0
            present += columns[arc]
        for arc in range(first, last):
            columns[arc] /= present + absent
        columns[m + vertex] = present / (present + absent)
