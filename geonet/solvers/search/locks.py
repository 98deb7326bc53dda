"""Moves that make a design use the links and sites that are kept."""

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.graph import Graph, mask_of, shortest_paths
from geonet.solvers.model.evaluation import Design, Evaluation
from geonet.solvers.model.problem import Problem


def through_kept_links(problem: Problem, found: Evaluation) -> Ints:
    """A tree in which each stretch of kept links is fed from its end at supply, or else its nearest."""
    arcs, kept, order = problem.arcs, problem.kept, found.serving.order
    stretch = Graph(problem.n, arcs.tail[kept], arcs.head[kept], arcs.base[kept]).components()
    ends = order[mask_of(problem.n, arcs.tail[kept])[order]]
    ends = ends[np.argsort(~mask_of(problem.n, arcs.head[problem.entry])[ends], kind="stable")]
    within = problem.along(kept, ends[np.unique(stretch[ends], return_index=True)[1]]).edge
    return np.where(within >= 0, within, found.tree)


def idle_sites(problem: Problem, found: Evaluation) -> Ints:
    """The kept sites that serve no one or, where no site supplies a kept link, its nearest."""
    if len(idle := found.breaks("kept site")) or not len(ends := found.breaks("kept link")):
        return idle
    vertex = problem.candidates.vertex
    return vertex[[problem.from_sites(ends).distance[vertex].argmin()]]


def with_site(problem: Problem, design: Design, site: int) -> Design:
    """`site` takes its nearest customer, and all that hangs from the way to it."""
    arcs, tree = problem.arcs, np.full(problem.n, -1, np.int32)
    closed = problem.entry | mask_of(problem.n, design.sites)[arcs.head]
    paths = shortest_paths(problem.forwards, np.where(closed, np.inf, arcs.path), [site])
    way = paths.edges_to(problem.homes_at[[paths.distance[problem.homes_at].argmin()]])
    for own in (design.serving, way):
        tree[arcs.head[own]] = own
    tree[site] = -1
    return design._replace(serving=tree[tree >= 0], sites=np.union1d(design.sites, [site]))
