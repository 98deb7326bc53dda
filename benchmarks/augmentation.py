"""Biconnectivity augmentation, beside the plain covering ILP on HiGHS and beside networkx."""

import itertools
import time

import networkx as nx
import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph
from scipy.spatial import distance

from benchmarks.common import header, instances, percent, row, solve
from geonet.adapters.stp import read_stp
from geonet.solvers.augmentation.biconnect import solve_augmentation
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock, Limits


def _plain_ilp(graph: Graph) -> tuple[float, float]:
    """A row for every split of the components around every cut vertex."""
    began, tree, links, rows = (
        time.perf_counter(),
        graph.only(graph.cost == 0),
        graph.only(graph.cost > 0),
        [],
    )
    for vertex in range(graph.n):
        side = tree.only((tree.tail != vertex) & (tree.head != vertex)).components()
        others = np.setdiff1d(side, side[vertex])[1:]
        alive = (links.tail != vertex) & (links.head != vertex)
        for size in range(1, len(others) + 1):
            for chosen in itertools.combinations(others, size):
                inside = np.isin(side, chosen)
                rows.append(
                    sparse.csr_array((alive & (inside[links.tail] != inside[links.head]))[None])
                )
    covering = optimize.LinearConstraint(sparse.vstack(rows), lb=1)
    answer = optimize.milp(
        links.cost, constraints=covering, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    )
    return answer.fun, time.perf_counter() - began


def _networkx(graph: Graph) -> float:
    triples = list(zip(*(array.tolist() for array in graph[1:]), strict=True))
    offers = {(min(u, v), max(u, v)): cost for u, v, cost in triples if cost}
    added = nx.k_edge_augmentation(
        nx.Graph([(u, v) for u, v, cost in triples if not cost]), 2, offers
    )
    return sum(offers[min(pair), max(pair)] for pair in added)


def biconnect() -> None:
    cases, totals = instances("biconnect"), np.zeros(2)
    solve(cases[1], problem="biconnect")
    header(
        "Instance",
        "Status",
        "Wall s",
        "Ratio to the ILP",
        "Memetic above",
        "Against edges, networkx above",
    )
    for case in cases:
        graph = read_stp(case.path).graph
        began, (exact, _) = time.perf_counter(), solve(case, problem="biconnect")
        seconds, (optimum, peer_seconds) = time.perf_counter() - began, _plain_ilp(graph)
        assert case.agrees(exact.objective) and case.agrees(optimum)
        memetic, edges = (
            solve(case, problem="biconnect", method="memetic")[0],
            solve(case, problem="bridge-connect")[0],
        )
        above = memetic.objective / case.best - 1, _networkx(graph) / edges.objective - 1
        row(case.name, exact.status, seconds, seconds / peer_seconds, *map(percent, above))
        totals += seconds, peer_seconds
    row("All", "", totals[0], totals[0] / totals[1], "", "")


def _points(known: Graph) -> tuple[np.ndarray, float]:
    """The files give rounded distances but no points. Recover them, and say how well they fit."""
    lengths = sparse.csr_array((known.cost, (known.tail, known.head)), (known.n, known.n))
    squares = csgraph.dijkstra(lengths, directed=False) ** 2
    values, vectors = np.linalg.eigh(
        squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares
    )
    xy = vectors[:, -2:] * np.sqrt(values[-2:] / 2)
    identity = sparse.eye_array(known.n, format="csr")
    ends = identity[known.tail] - identity[known.head]

    def stress(flat: np.ndarray) -> tuple[float, np.ndarray]:
        step = ends @ flat.reshape(-1, 2)
        length = np.hypot(*step.T) + 1e-9
        error = length - known.cost
        return error @ error, 2 * (ends.T @ (step * (error / length)[:, None])).ravel()

    fit = optimize.minimize(stress, xy.ravel(), jac=True, method="L-BFGS-B")
    return fit.x.reshape(-1, 2), float(np.sqrt(fit.fun / len(known.cost)))


def complete() -> None:
    header(
        "Points",
        "Misfit",
        "Candidates",
        "Objective",
        "Best with the sparse set",
        "Status",
        "Wall s",
    )
    cases = instances("biconnect")
    solve(cases[1], problem="biconnect")
    for triangulated, near in zip(cases[::2], cases[1::2], strict=True):
        graphs = [read_stp(case.path).graph for case in (triangulated, near)]
        n = graphs[0].n
        listed = np.full((n, n), np.nan)
        for graph in graphs:
            listed[np.minimum(graph.tail, graph.head), np.maximum(graph.tail, graph.head)] = (
                graph.cost
            )
        xy, misfit = _points(Graph.of(n, *np.nonzero(listed > 0), listed[listed > 0]))
        tail, head = np.triu_indices(n, 1)
        cost = np.where(
            np.isnan(listed[tail, head]),
            np.maximum(np.rint(distance.pdist(xy)), 1),
            listed[tail, head],
        )
        result = solve_augmentation(
            Graph.of(n, tail, head, cost), cost == 0, True, Clock(Limits(120))
        )
        row(
            near.name[:-3],
            misfit,
            f"{len(cost):,}",
            result.objective,
            near.best,
            result.status,
            result.seconds,
        )
