"""A bare graph problem, the solver that it goes to, and the answer in the caller's own labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Mask
from geonet.errors import InfeasibleError, InputError, UnreachableError
from geonet.settings.subjects import SEARCH_PROBLEMS
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock, Limits, check_method
from geonet.solvers.core.result import Result


@dataclass(frozen=True)
class Solution:
    """An answer with its bound. `edges` are pairs, or triples with the key in a multigraph."""

    problem: str
    status: str
    objective: float
    bound: float | None
    gap: float | None
    seconds: float
    vertices: list[Any]
    edges: list[tuple[Any, ...]]
    routes: list[list[Any]]
    uncovered: list[Any]
    """What no answer could protect or see: vertices, or edges for `bridge-connect`."""

    def figures(self) -> dict[str, Any]:
        """What `--json` prints."""
        absent = ("vertices", "edges") if self.problem in SEARCH_PROBLEMS else ("routes",)
        return {key: value for key, value in vars(self).items() if key not in absent}


@dataclass
class GraphProblem:
    kind: str
    graph: Graph
    labels: Sequence[Hashable]
    values: Floats  # Prizes or weights.
    required: Mask
    root: int | None = None
    existing: Mask | None = None
    keys: Sequence[Hashable] | None = None
    sees: sparse.csr_array | None = None
    fixed_cost: float = 0.0
    steps: int | None = None
    period: int | None = None

    def solve(self, limits: Limits, method: str | None) -> Solution:
        try:
            with limits.start() as clock:
                result = self._dispatch(clock, *([method] if method else []))
        except UnreachableError as error:
            names = ", ".join(repr(self.labels[vertex]) for vertex in error.vertices[:10])
            raise InfeasibleError(
                f"{len(error.vertices):,} vertices that must be reached cannot be: {names}. "
                "Add edges, or stop requiring them."
            ) from None
        labels, bridges = self.labels, self.kind == "bridge-connect"
        return Solution(
            self.kind,
            **result.figures(),
            vertices=[labels[vertex] for vertex in result.vertices.tolist()],
            edges=self._edges(
                result.edges, result.vertices[1:] if self.kind == "expanding-search" else None
            ),
            routes=[[labels[vertex] for vertex in route] for route in result.routes],
            uncovered=self._edges(result.uncovered)
            if bridges
            else [labels[v] for v in result.uncovered.tolist()],
        )

    def _edges(self, edges: np.ndarray, towards: np.ndarray | None = None) -> list[tuple[Any, ...]]:
        tail, head = self.graph.tail[edges], self.graph.head[edges]
        if towards is not None:
            tail, head = tail + head - towards, towards
        pairs = [
            (self.labels[u], self.labels[v])
            for u, v in zip(tail.tolist(), head.tolist(), strict=True)
        ]
        return (
            pairs
            if self.keys is None
            else [(*pair, self.keys[edge]) for pair, edge in zip(pairs, edges, strict=True)]
        )

    def _dispatch(self, clock: Clock, *method: str) -> Result:
        """Each solver is imported only if it is needed."""
        kind, graph, values, root = self.kind, self.graph, self.values, self.root
        if kind == "pcst":
            from geonet.solvers.trees.prize_collecting import solve_prize_collecting

            return solve_prize_collecting(
                graph, np.where(self.required, np.inf, values), root, clock, *method
            )
        if kind == "mwcs":
            from geonet.solvers.trees.connected_subgraph import solve_connected_subgraph

            return solve_connected_subgraph(graph, values, root, clock, *method)
        if kind in ("biconnect", "bridge-connect"):
            from geonet.solvers.augmentation.biconnect import solve_augmentation

            existing = graph.cost == 0 if self.existing is None else self.existing
            return solve_augmentation(graph, existing, kind == "biconnect", clock, *method)
        if kind in SEARCH_PROBLEMS:
            from geonet.solvers.searching.graph_search import rules_of, solve_graph_search

            rules = rules_of(kind, self.steps, self.period)
            return partial(solve_graph_search, sees=self.sees)(graph, rules, clock, *method)
        if root is None:
            raise InputError(f"{kind} needs a root. In an STP file, add a line such as `RootP 1`.")
        if kind == "arborescence":
            from geonet.solvers.trees.arborescence import solve_arborescence

            return solve_arborescence(graph, root, self.required, clock, *method)
        if kind == "expanding-search":
            from geonet.solvers.sequencing.expanding_search import solve_expanding_search

            return solve_expanding_search(graph, values, root, clock, *method)
        from geonet.solvers.trees.fractional import solve_fractional
        from geonet.solvers.trees.tradeoff import Tradeoff

        check_method(method[0] if method else "newton", ["newton"])
        result = solve_fractional(
            Tradeoff(graph.both_ways(), values, self.required, root), self.fixed_cost, clock
        )
        return replace(result, edges=result.edges % max(1, len(graph.cost)))
