"""Designs with sites, beside their bounds and beside clustering first and routing afterwards."""

import time
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from benchmarks.common import header, percent, row
from benchmarks.loads import flags, kampen, kotka, posed
from benchmarks.towns import geonet_run, porto
from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Graph, mask_of, subtree_sums
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.model.evaluation import Design, arcs_of, evaluate
from geonet.solvers.model.problem import Problem
from geonet.solvers.trees.profit import solve_least_cost
from geonet.solvers.trees.tradeoff import Tradeoff

FIBRE = {"preset": "fibre", "sites": "anywhere", "max_path": 1000, "demand": 1}


def _cheapest_tree(problem: Problem, cost: Floats, root: int, ends: Ints) -> Ints:
    arcs, wanted = problem.arcs, mask_of(problem.n, ends)
    graph = Graph.of(problem.n, arcs.tail, arcs.head, cost)
    return solve_least_cost(
        Tradeoff(graph, 1.0 * wanted, wanted, root), Clock(Limits(5, 0.002))
    ).edges


def _clusters(problem: Problem, xy: Floats) -> list[tuple[int, Ints]]:
    """k-means, with a site nearest each centre. A cluster that is too large or too wide is halved."""
    places = KDTree(xy[problem.candidates.vertex])
    most, done = problem.candidates.capacity.max(), []

    def split(members: Ints, count: int) -> list[Ints]:
        label = kmeans2(xy[members], count, 20, minit="++", seed=0)[1]
        return [members[label == own] for own in np.unique(label)]

    pending = split(problem.homes_at, int(np.ceil(problem.customers.demand.sum() / (0.8 * most))))
    while pending:
        members = pending.pop()
        alone = np.ptp(xy[members], axis=0).max() == 0
        site = problem.candidates.vertex[places.query(xy[members].mean(axis=0))[1]]
        if alone:  # The nearest street may be beyond a barrier.
            site = next(
                at for at in _way_back(problem, members[0]) if problem.candidate_at[at] >= 0
            )
        far = problem.from_sites([site]).distance[members].max() > problem.max_path
        if not alone and (far or problem.customers.demand[members].sum() > most):
            pending += split(members, 2)
        else:
            done.append((int(site), members))
    return done


def _way_back(problem: Problem, vertex: int) -> list[int]:
    way = [vertex]
    while way[-1] > 0:
        way.append(problem.shortest.previous[way[-1]])
    return way


def _cluster_then_route(problem: Problem, xy: Floats) -> tuple[float, int]:
    """The cost at the same prices, and the number of sites. A trench that trees share is paid once."""
    arcs = problem.arcs
    digging, dug = arcs.base + arcs.length * problem.tariff.rate[0], np.zeros(problem.m, np.bool_)
    once, cost, strands = problem.link == np.arange(problem.m), 0.0, np.zeros(problem.n)
    clusters = _clusters(problem, xy)
    for site, members in clusters:
        direct = problem.from_sites([site])
        near = ~problem.entry & (direct.distance[arcs.head] <= problem.max_path)
        tree = problem.along(
            _cheapest_tree(problem, np.where(near, digging, np.inf), site, members), [site]
        )
        while (tree.distance[members] > problem.max_path).any():
            moved = (
                subtree_sums(direct, mask_of(problem.n, members[[tree.distance[members].argmax()]]))
                > 0
            )
            chosen = np.where(moved, direct.edge, tree.edge)
            tree = problem.along(chosen[chosen >= 0], [site])
        area = evaluate(problem, Design(arcs_of(tree), np.array([site])))
        own = problem.either_way(arcs_of(area.serving))
        cost, dug = cost + area.cost - arcs.base[own & once].sum(), dug | own
        strands[site] += problem.feeder.strands(area.flows.load[site])
    least = arcs.base * ~dug + arcs.length * problem.feeder.tariff.rate[0]
    feeding = problem.along(_cheapest_tree(problem, least, 0, np.flatnonzero(strands)), [0])
    fed = feeding.edge >= 0
    cable = problem.feeder.tariff.per_metre(subtree_sums(feeding, strands)[fed], 0.0)
    cost += arcs.length[feeding.edge[fed]] @ cable
    return cost + arcs.base[(dug | problem.either_way(arcs_of(feeding))) & once].sum(), len(
        clusters
    )


def cabinets() -> None:
    geonet_run("design", *flags(kotka() | FIBRE))
    peer = "Saving on k-means", "Its sites", "Saving if it ignores the path limit"
    header("Run", "Cost", "Gap", "Sites", "Solving s", "MB", *peer, "Ratio to its time")
    for label, options in (
        ("Kotka", kotka() | FIBRE),
        (
            "Kotka, with a fibre for each home",
            kotka() | FIBRE | {"units": "homes", "demand": "homes"},
        ),
        ("Kotka, at `--max-path 500`", kotka() | FIBRE | {"max_path": 500}),
        ("Kampen", kampen() | FIBRE),
    ):
        run, question = geonet_run("design", *flags(options)), posed(options | {"time_limit": 0})[0]
        problem, xy = question.problem, np.vstack([[0, 0], question.network.xy])
        began, figures = time.perf_counter(), run.printed
        cost, sites = _cluster_then_route(problem, xy)
        ratio = figures["seconds"] / (time.perf_counter() - began)
        unlimited = replace(problem, max_path=1e9)
        savings = [
            percent(1 - figures["cost"] / own)
            for own in (cost, _cluster_then_route(unlimited, xy)[0])
        ]
        ours = figures["cost"], percent(figures["gap"]), figures["sites"], figures["seconds"]
        row(label, *ours, run.megabytes, savings[0], sites, savings[1], ratio)


def scale() -> None:
    geonet_run("design", *flags(kotka() | FIBRE))
    header(
        "Customers in Porto",
        "Wall s",
        "Ratio per customer",
        "Solving s",
        "Status",
        "Gap",
        "Sites",
        "MB",
    )
    first = None
    for size in (25_000, 80_000, 250_000):
        run = geonet_run("design", *porto(size), *flags(FIBRE | {"gap": 0.04, "time_limit": 300}))
        first, figures = first or run.seconds / size, run.printed
        solving = figures["seconds"], figures["status"], percent(figures["gap"]), figures["sites"]
        row(f"{size:,}", run.seconds, run.seconds / size / first, *solving, run.megabytes)
