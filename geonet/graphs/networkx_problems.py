"""Problems posed as NetworkX graphs."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from geonet.errors import InputError
from geonet.graphs.solution import GraphProblem, Solution
from geonet.settings.checks import check_option, number
from geonet.settings.subjects import SEARCH_PROBLEMS
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.core.limits import Limits

if TYPE_CHECKING:
    import networkx as nx


class _Reader:
    def __init__(self, graph: nx.Graph, directed: bool = False) -> None:
        if not hasattr(graph, "is_directed") or not len(graph):
            raise InputError("Give a NetworkX graph with at least one node.")
        if graph.is_directed() != directed:
            cure = "to_directed" if directed else "to_undirected"
            raise InputError(
                f"This problem needs a{' ' if directed else 'n un'}directed graph. "
                f"Use graph.{cure}()."
            )
        self.graph, self.index = graph, {node: at for at, node in enumerate(graph)}

    def vertices(self, nodes: Iterable[Hashable]) -> list[int]:
        try:
            return [self.index[node] for node in nodes]
        except KeyError as error:
            raise InputError(
                f"{error.args[0]!r} is not a node of the graph. Add it, or leave it out."
            ) from None

    def problem(
        self,
        kind: str,
        cost: str | None,
        value: str | None = None,
        root: Hashable | None = None,
        required: Iterable[Hashable] = (),
    ) -> GraphProblem:
        graph, multi = self.graph, self.graph.is_multigraph()
        edges = list(graph.edges(keys=True, data=True) if multi else graph.edges(data=True))
        for name, default, items in (
            (cost, "weight", edges),
            (value, None, graph.nodes(data=True)),
        ):
            if (
                name not in (None, default, "prize")
                and len(items)
                and not any(name in item[-1] for item in items)
            ):
                raise InputError(
                    f"Nothing in the graph has the attribute '{name}'. Check its spelling."
                )
        costs = [
            number(data.get(cost, 1), f"The {cost} of edge {tuple(ends)!r}", kind == "arborescence")
            if cost
            else 0
            for *ends, data in edges
        ]
        values = [
            number(data.get(value, 0), f"The {value} of node {node!r}", kind == "mwcs")
            if value
            else 0
            for node, data in graph.nodes(data=True)
        ]
        tail, head = (self.vertices(edge[side] for edge in edges) for side in range(2))
        return GraphProblem(
            kind,
            Graph.of(len(graph), tail, head, costs),
            list(graph),
            np.array(values, float),
            mask_of(len(graph), self.vertices(required)),
            None if root is None else self.vertices([root])[0],
            keys=[edge[2] for edge in edges] if multi else None,
        )


def prize_collecting_tree(
    graph: nx.Graph,
    *,
    root: Hashable | None = None,
    required: Iterable[Hashable] = (),
    weight: str = "weight",
    prize: str = "prize",
    method: str | None = None,
    time_limit: float = 30.0,
    gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """The tree with the least edge weight plus prizes left out.

    `weight` and `prize` name attributes of the edges and nodes of `graph`. The tree holds `root`
    and all that is `required`. `method` is `branch-and-bound` (the default) or `branch-and-cut`,
    which are exact; `primal-dual`, within twice the optimum; or `memetic` or `local-search`.
    It stops after `time_limit` seconds or at a relative `gap`, and one `seed` gives one answer.

    >>> import networkx as nx
    >>> from geonet import graphs
    >>> graph = nx.path_graph(4)
    >>> nx.set_node_attributes(graph, {1: 5, 3: 1}, "prize")
    >>> graphs.prize_collecting_tree(graph, root=0).vertices
    [0, 1]
    """
    problem = _Reader(graph).problem("pcst", weight, prize, root, required)
    return problem.solve(Limits(time_limit, gap, seed), method)


def fractional_tree(
    graph: nx.Graph,
    root: Hashable,
    fixed_cost: float,
    *,
    required: Iterable[Hashable] = (),
    weight: str = "weight",
    prize: str = "prize",
    time_limit: float = 30.0,
    gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """The tree from `root` with the greatest prizes / (`fixed_cost` + edge weight). It is exact.

    `weight` and `prize` name attributes of the edges and nodes of `graph`. The tree holds all that
    is `required`.
    It stops after `time_limit` seconds or at a relative `gap`, and one `seed` gives one answer.

    >>> import networkx as nx
    >>> from geonet import graphs
    >>> graph = nx.path_graph(4)
    >>> nx.set_node_attributes(graph, {1: 5, 3: 1}, "prize")
    >>> graphs.fractional_tree(graph, 0, fixed_cost=1).objective
    2.5
    """
    problem = _Reader(graph).problem("fractional", weight, prize, root, required)
    problem.fixed_cost = number(fixed_cost, "fixed_cost")
    return problem.solve(Limits(time_limit, gap, seed), None)


def connected_subgraph(
    graph: nx.Graph,
    *,
    root: Hashable | None = None,
    weight: str = "weight",
    method: str | None = None,
    time_limit: float = 30.0,
    gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """The connected set of one or more nodes with the greatest node weight, which may be negative.

    `weight` names an attribute of the nodes of `graph`. The set holds `root`. `method` is
    `branch-and-bound` (the default) or `branch-and-cut`, which are exact, or `local-search`.
    It stops after `time_limit` seconds or at a relative `gap`, and one `seed` gives one answer.

    >>> import networkx as nx
    >>> from geonet import graphs
    >>> graph = nx.path_graph(4)
    >>> nx.set_node_attributes(graph, {0: 3, 1: -1, 2: 2, 3: -4}, "weight")
    >>> graphs.connected_subgraph(graph).vertices
    [0, 1, 2]
    """
    return (
        _Reader(graph)
        .problem("mwcs", None, weight, root)
        .solve(Limits(time_limit, gap, seed), method)
    )


def arborescence(
    graph: nx.DiGraph,
    root: Hashable,
    *,
    required: Iterable[Hashable] = (),
    weight: str = "weight",
    method: str | None = None,
    time_limit: float = 30.0,
    gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """The lightest arborescence from `root` that holds `required`. Arc weights may be negative.

    `weight` names an attribute of the arcs of `graph`. `method` is `branch-and-bound` (the
    default) or `branch-and-cut`, which are exact, or `local-search`.
    It stops after `time_limit` seconds or at a relative `gap`, and one `seed` gives one answer.

    >>> import networkx as nx
    >>> from geonet import graphs
    >>> graph = nx.DiGraph([(0, 1, {"weight": 2}), (1, 2, {"weight": -5})])
    >>> graphs.arborescence(graph, 0).objective
    -3.0
    """
    problem = _Reader(graph, directed=True).problem("arborescence", weight, None, root, required)
    return problem.solve(Limits(time_limit, gap, seed), method)


def augment(
    graph: nx.Graph,
    candidates: Iterable[tuple[Hashable, Hashable, float]],
    *,
    against: str = "node",
    method: str | None = None,
    time_limit: float = 30.0,
    gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """The cheapest `candidates` (u, v, cost) that let `graph` survive one failure.

    That is of a node or a link, as `against` says. What cannot be protected is listed as
    `uncovered`, and all the rest is. `method` is `branch-and-cut`, which is exact, or `memetic`.
    It stops after `time_limit` seconds or at a relative `gap`, and one `seed` gives one answer.

    >>> import networkx as nx
    >>> from geonet import graphs
    >>> graph = nx.path_graph(4)
    >>> graphs.augment(graph, [(0, 3, 5), (0, 2, 2), (1, 3, 2)]).objective
    4.0
    """
    kind = (
        "biconnect" if check_option("against", against, "against") == "node" else "bridge-connect"
    )
    reader, offers = _Reader(graph), [tuple(offer) for offer in candidates]
    if any(len(offer) != 3 for offer in offers):
        raise InputError("Each candidate must be a triple (u, v, cost).")
    problem = reader.problem(kind, None)
    ends = [reader.vertices(offer[side] for offer in offers) for side in range(2)]
    costs = [number(offer[2], f"The cost of {offer[:2]!r}") for offer in offers]
    problem.existing = np.arange(len(problem.graph.cost) + len(offers)) < len(problem.graph.cost)
    problem.graph = problem.graph.plus(Graph.of(len(graph), ends[0], ends[1], costs))
    problem.keys = None
    return problem.solve(Limits(time_limit, gap, seed), method)


def expanding_search(
    graph: nx.Graph,
    root: Hashable,
    *,
    weight: str = "weight",
    prize: str = "prize",
    method: str | None = None,
    time_limit: float = 30.0,
    gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """The order of edges with the least sum of each node's prize times the length built on arrival.

    It starts from `root`. `weight` and `prize` name attributes of the edges and nodes of `graph`.
    `method` is `dynamic-programming` (the default, exact up to 250 nodes), `branch-and-cut`
    (exact), `local-search` or `greedy`.
    It stops after `time_limit` seconds or at a relative `gap`, and one `seed` gives one answer.

    >>> import networkx as nx
    >>> from geonet import graphs
    >>> graph = nx.path_graph(4)
    >>> nx.set_node_attributes(graph, {1: 5, 3: 1}, "prize")
    >>> graphs.expanding_search(graph, 0).objective
    8.0
    """
    problem = _Reader(graph).problem("expanding-search", weight, prize, root)
    return problem.solve(Limits(time_limit, gap, seed), method)


def graph_search(
    graph: nx.Graph,
    problem: str,
    *,
    steps: int | None = None,
    period: int | None = None,
    visibility: Mapping[Any, Iterable[Hashable]] | None = None,
    method: str | None = None,
    time_limit: float = 30.0,
    gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """The fewest searchers on `graph` for `hide-and-seek`, `pursuit`, `patrol` or `timed-patrol`.

    The `problem` has `steps` in which to find the intruder, or circuits of a `period`, or both.
    `visibility` gives all that is seen from each node: by default, itself and its neighbours.
    `method` is `auto` (the default), `cp-sat`, `branch-cut-price` or `heuristic`.
    It stops after `time_limit` seconds or at a relative `gap`, and one `seed` gives one answer.

    >>> import networkx as nx
    >>> from geonet import graphs
    >>> graph = nx.path_graph(4)
    >>> graphs.graph_search(graph, "hide-and-seek", steps=1).objective
    1.0
    """
    if problem not in SEARCH_PROBLEMS:
        raise InputError(f"problem cannot be '{problem}'. Use one of {', '.join(SEARCH_PROBLEMS)}.")
    reader = _Reader(graph)
    posed = reader.problem(problem, None)
    posed.steps = None if steps is None else check_option("steps", steps, "steps")
    posed.period = None if period is None else check_option("period", period, "period")
    if visibility is not None:
        pairs = [(viewer, seen) for viewer, sight in visibility.items() for seen in sight]
        entries = tuple(
            np.array(reader.vertices(pair[side] for pair in pairs), int) for side in range(2)
        )
        posed.sees = sparse.csr_array((np.ones(len(pairs)), entries), (len(graph), len(graph)))
    return posed.solve(Limits(time_limit, gap, seed), method)
