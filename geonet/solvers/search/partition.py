"""Cut one tree into areas, each with its site, and choose whom they serve."""

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import (
    Paths,
    indices,
    mask_of,
    path_sums,
    reals,
    subtree_sums,
)
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design, Evaluation, arcs_of, evaluate, forest_of
from geonet.solvers.model.problem import Problem
from geonet.solvers.model.tariff import FITS
from geonet.solvers.search import labels
from geonet.solvers.search.rerouting import LevelPrices

FINE, COARSE = (120, 14), (16, 4)  # The grid's steps of load and distance,
FEW, MANY = 2_000, 200_000  # for trees of so many vertices.
MOST_RUNS, ATTEMPTS = 6, 6
NO_LIMIT = 1e9
PER_LEVEL = 6.0  # What the whole of its level is worth to a demand, against its share of a site.


def partitioned(problem: Problem, tree: Paths, price: float, clock: Clock) -> Evaluation | None:
    """The least cost - `price` * gain. Required customers are left out only if they must be.

    Rooms are for homes that are all alike. Where unlike ones overload a site or a link, it tries again
    with those counted as so much larger.
    """
    customers, candidates = problem.customers, problem.candidates
    forgone = np.where(customers.required, np.inf, price * customers.gain)
    design, demand = None, customers.demand
    for _ in range(ATTEMPTS):
        found = _solved(problem, tree, forgone, demand, clock)
        if found is None:
            if clock.expired or (forgone < np.inf).all():
                break
            dearest = problem.arcs.base[arcs_of(tree)].sum() + 10 * candidates.cost.max() + 1
            forgone = np.minimum(forgone, 10 * dearest)
            continue
        design, larger = found, _inflated(problem, found, demand)
        if larger is None:
            break
        demand = larger
    return design


def _inflated(problem: Problem, design: Evaluation, demand: Floats) -> Floats | None:
    """`demand`, with the largest homes of each area that fails counted as filling what they really do."""
    candidates, customers, at = problem.candidates, problem.customers, design.customers
    sites, site = candidates.vertex[design.opened], design.serving.source()[at]
    capacity, failing = (
        candidates.capacity[candidates.ladder[design.opened], -1],
        np.zeros(len(demand)),
    )
    failing[sites] = design.flows.load[sites] * FITS > capacity
    if levels := problem.levels:
        failing += subtree_sums(
            design.serving, levels.shortfall(forest_of(problem, design.serving, design.flows))
        )
    at, site = at[failing[site] > 0], site[failing[site] > 0]
    if not len(at):
        return None
    factor, counted = problem.tariff.factor.min(), np.bincount(site, demand[at], len(demand))
    weight = customers.demand[at] ** 2 / customers.homes[at]
    missing = np.maximum(design.flows.load / factor - counted, 0.03 * counted)[site]
    most = np.maximum(candidates.capacity.max() / factor * FITS**2, customers.demand[at])
    larger = demand.copy()
    larger[at] = np.minimum(
        demand[at] + missing * weight / np.bincount(site, weight + 1e-300)[site], most
    )
    return larger


def _solved(
    problem: Problem, paths: Paths, forgone: Floats, demand: Floats, clock: Clock
) -> Evaluation | None:
    if len(paths.order) == 1:
        return evaluate(problem, Design())
    tree, n = _as_tree(problem, paths, forgone), problem.n
    prices, tree = _prices(problem, tree, demand), tree._replace(demand=demand)
    level_grid = _level_grid(problem, prices, clock)
    loads, distances = (
        int(np.interp(np.log(len(paths.order)), np.log([FEW, MANY]), steps))
        for steps in zip(FINE, COARSE, strict=True)
    )
    limited = prices.most_far < NO_LIMIT or len(level_grid.levels.main)
    store, done = labels.Store.of(n, loads, distances if limited else 1), 0
    while done < len(tree.order):
        if 2 * store.state[labels.EVENTS] > len(store.events):
            store = store._replace(events=np.concatenate([store.events, store.events]))
        done = labels.settle(labels.LabelModel(tree, prices, level_grid), store, done)
        clock.spend(3.5 * store.state[labels.WORK])
        if done < 0 or (clock.expired and done < len(tree.order)):
            return None
    last = store.stack[0, : store.filled[0]]
    is_site, is_cut = np.zeros((2, n), np.bool_)
    best = int(last[last[:, labels.COST].argmin(), labels.EVENT])
    labels.unfold(store.events, best, np.zeros(2 * n + 2, np.int32), is_site, is_cut)
    inner = paths.edge[(paths.edge >= 0) & ~is_cut & ~tree.closed]
    back = problem.arcs.reverse[inner]
    clock.spend(1e6 + 300 * n)
    return evaluate(
        problem, Design(np.append(inner, back[back >= 0]), np.flatnonzero(is_site), arcs_of(paths))
    )


def _as_tree(problem: Problem, paths: Paths, forgone: Floats) -> labels.FixedTree:
    arcs, customers, arc = problem.arcs, problem.customers, paths.edge
    feeder, reach = np.zeros(len(arc)), problem.reach(np.zeros(len(arc)))
    if problem.feeder:
        below = subtree_sums(paths, customers.demand)
        feeder = problem.feeder.tariff.per_metre(problem.feeder.strands(below), 0.0)
        reach = problem.reach(np.minimum(paths.distance, NO_LIMIT))
    return labels.FixedTree(
        largest_first(paths),
        paths.previous,
        problem.arcs.base[arc],
        arcs.length[arc],
        feeder * arcs.length[arc],
        problem.entry[arc],
        arcs.reverse[arc] < 0,
        indices(np.append(problem.candidates.ladder, -1)[problem.candidate_at]),
        np.minimum(reach, NO_LIMIT),
        customers.demand,
        indices(customers.homes),
        reals(forgone),
    )


def largest_first(paths: Paths) -> Ints:
    """Children before their parent, and the largest first, so that few subtrees are under way."""
    size = subtree_sums(paths, mask_of(len(paths.edge), paths.order))
    child = paths.order[1:][np.lexsort((size[paths.order[1:]], paths.previous[paths.order[1:]]))]
    before = np.cumsum(size[child]) - size[child]
    eldest = np.diff(paths.previous[child], prepend=-1) != 0
    step = np.zeros(len(size))
    step[child] = 1 + before - np.maximum.accumulate(before * eldest)
    return paths.order[np.argsort(-path_sums(paths, step)[paths.order])]


def _prices(problem: Problem, tree: labels.FixedTree, counted: Floats) -> labels.Rooms:
    tariff, candidates = problem.tariff, problem.candidates
    demand, homes = tree.demand[tree.order].sum(), max(int(tree.homes[tree.order].sum()), 1)
    count = np.unique(np.append(np.arange(min(homes, len(tariff.factor)) + 1), homes))
    summed = count * demand / homes
    load = np.maximum.accumulate(tariff.roughly(summed, count))

    def room(capacity: Floats) -> Floats:
        beyond = np.minimum(capacity / tariff.factor.min(), counted[tree.order].sum())
        return np.where(capacity > load[-1], beyond, np.interp(capacity, load, summed)) * (
            1 + 1e-10
        )

    site_room = room(candidates.capacity)
    most_runs = min(tariff.runs(min(load[-1], candidates.capacity.max())), 1e9)
    runs = np.unique(np.ceil(np.geomspace(1, most_runs, MOST_RUNS)))[1:]
    reach = float(tree.reach[tree.order].max())
    most = max(site_room.max(), 1e-300)
    usual = candidates.cost[candidates.ladder, -1].mean()
    return labels.Rooms(
        tariff,
        room(np.append(tariff.capacity, tariff.holds(runs))),
        np.append(tariff.rate, runs * tariff.rate[-1]),
        site_room,
        candidates.cost,
        np.zeros(len(candidates.cost)) if problem.demand_cost is None else problem.demand_cost,
        float(demand / homes) or 1.0,
        problem.feeder is not None,
        most,
        max(reach, 1e-9),
        0.8 * usual / most * (most < demand),
        0.3 * usual / reach if 0 < reach < NO_LIMIT else 0.0,
    )


def _level_grid(problem: Problem, prices: labels.Rooms, clock: Clock) -> labels.LevelGrid:
    levels, candidates = problem.levels, problem.candidates
    if not levels:
        return labels.LevelGrid(LevelPrices.none(), np.full(1, NO_LIMIT), 0.0)
    highest = float(levels.level[candidates.vertex].max())
    span = np.clip(highest - levels.need, 1e-9, NO_LIMIT)
    usual = np.median(np.clip(levels.level - levels.need, 1e-9, NO_LIMIT)[candidates.vertex])
    per_load = max(
        candidates.cost[candidates.ladder, -1].mean() / prices.most_load,
        levels.steps.rate[-1] / levels.steps.capacity[-1] * 100,
    )
    worth = PER_LEVEL * per_load / usual * 2 ** clock.random.uniform(-1, 1)
    return labels.LevelGrid(LevelPrices.of(levels, highest, span), span, float(worth))
