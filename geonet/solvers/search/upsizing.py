"""The larger sizes that a path needs for one more customer, so that everyone keeps their level."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import Paths, indices, mask_of, reals, subtree_maxima, subtree_sums
from geonet.solvers.core.jit import kernel, lean
from geonet.solvers.model.evaluation import Evaluation, forest_of
from geonet.solvers.model.levels import NO_LEVEL
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.simultaneity import Bands, banded_load
from geonet.solvers.model.sizing import Forest, LevelRange, losses
from geonet.solvers.model.steps import SizeSteps, least_step, loss_at, rate_at, top_step
from geonet.solvers.model.tariff import FITS


class Upsized(NamedTuple):
    cable: Floats  # By vertex: what its link costs for its own piece alone.
    # The rest are by customer.
    surcharge: Floats
    load: Floats  # At the start of its path,
    demand: Floats  # and how much more demand that is.
    short: Mask
    overloads: Mask


class _Pieces(NamedTuple):
    """By vertex, with what lies beyond it in its own piece."""

    above: Ints  # Along the routes.
    forest: Forest
    step: Ints
    demand: Floats
    filled: Floats  # And by band.
    limit: Floats
    beside: Floats  # The level that the vertex above it needs for its other branches.


def upsize(problem: Problem, base: Evaluation, routes: Paths, pieces: Paths, at: Ints) -> Upsized:
    """A customer brings each of the `pieces` of the `routes` that its path runs through."""
    tariff, levels, n = problem.tariff, problem.levels, problem.n
    customers = problem.homes_at[routes.edge[problem.homes_at] >= 0]
    flows, length = problem.flows(pieces, customers), np.append(problem.arcs.length, 0)[routes.edge]
    found = Upsized(
        length * tariff.per_metre(flows.load, flows.demand),
        *np.zeros((3, len(at))),
        *np.zeros((2, len(at)), np.bool_),
    )
    if not (problem.follows_load or problem.has_sites):
        return found
    forest = Forest(
        pieces, length, flows.load, np.zeros(n, np.bool_), np.full(n, NO_LEVEL), 0 * length
    )
    steps = SizeSteps(tariff.capacity, tariff.rate, 0 * tariff.rate, 0 * tariff.rate + 1, 0, 0.0)
    steps = steps._replace(grouping=tariff.grouping)
    if levels:
        forest, steps = forest_of(problem, routes, flows)._replace(paths=pieces), levels.steps
    step = indices(subtree_maxima(pieces, LevelRange.of(steps, forest).step))
    if levels and base.step is not None:
        step[base.serving.order] = base.step[base.serving.order]
        rate = steps.rates(step) + levels.discount
        found.cable[:] = length * (rate + tariff.carry * flows.demand)
        forest = forest._replace(
            need=np.where(forest.level > levels.ceiling, -NO_LEVEL, forest.need)
        )
    demands = problem.demands(customers)
    bands = Bands.of(demands, tariff.curves)
    filled = np.empty((n, len(bands.width)))
    for band, own in enumerate(bands.filled_by(demands).T):
        filled[:, band] = subtree_sums(pieces, np.bincount(customers, own, n))
    limit = np.append(problem.arcs.limit, np.inf)[routes.edge]
    beside = _beside(routes, forest, losses(steps, forest, step))
    own = _Pieces(routes.previous, forest, step, reals(flows.demand), filled, limit, beside)
    _climb(own, steps, bands, tariff.carry, indices(at), found)
    return found


def _beside(routes: Paths, forest: Forest, lost: Floats) -> Floats:
    pieces, n = forest.paths, len(lost)
    at_the_top = subtree_maxima(pieces, forest.need + lost)
    child = np.flatnonzero(pieces.previous >= 0)
    child = child[np.argsort(at_the_top[child], kind="stable")]
    neediest, (most, second) = np.full(n, -1), np.tile(forest.need + lost, (2, 1))
    neediest[pieces.previous[child]] = child
    is_neediest = mask_of(n, neediest[neediest >= 0])
    for row, among in ((most, child), (second, child[~is_neediest[child]])):
        np.maximum.at(row, pieces.previous[among], at_the_top[among])
    above = routes.previous
    return np.where(
        above > ROOT, np.where(is_neediest, second[above], most[above]) - lost[above], NO_LEVEL
    )


class _PathToSupply(NamedTuple):
    """The links that have a length, from the customer upwards."""

    vertex: Ints
    step: Ints
    load: Floats
    need: Floats  # At its far end.
    merit: Floats  # The level that one step more would save, for its cost.


@kernel
def _climb(
    pieces: _Pieces, steps: SizeSteps, bands: Bands, carry: float, at: Ints, found: Upsized
) -> None:
    forest, n = pieces.forest, len(pieces.above)
    path = _PathToSupply(
        np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n), np.empty(n), np.empty(n)
    )
    more, both = np.empty(len(bands.width)), np.empty(len(bands.width))
    for row in range(len(at)):
        vertex, count, step, demand, more[:] = at[row], 0, 0, 0.0, 0.0
        need, level = forest.need[vertex], forest.level[vertex]
        while vertex >= 0:
            load = forest.load[vertex]
            if demand > 0:
                for band in range(len(both)):
                    both[band] = pieces.filled[vertex, band] + more[band]
                load = banded_load(bands, both)
            found.overloads[row] |= load * FITS > pieces.limit[vertex]
            if forest.length[vertex] > 0:
                step = max(step, pieces.step[vertex], least_step(steps, load, forest.main[vertex]))
                path.vertex[count], path.step[count] = vertex, step
                path.load[count], path.need[count] = load, need
                found.surcharge[row] += forest.length[vertex] * carry * demand
                count, need = count + 1, NO_LEVEL
            need, found.load[row] = max(need, pieces.beside[vertex]), load
            if forest.paths.previous[vertex] < 0 and pieces.above[vertex] >= 0:
                demand += pieces.demand[vertex]
                for band in range(len(more)):
                    more[band] += pieces.filled[vertex, band]
            vertex = pieces.above[vertex]
        found.demand[row] = demand
        found.short[row] = level < need or not _keep_level(forest, steps, path, count, level)
        for link in range(count):
            own = path.vertex[link]
            dearer = rate_at(steps, path.step[link]) - rate_at(steps, pieces.step[own])
            found.surcharge[row] += forest.length[own] * dearer


@lean
def _keep_level(
    forest: Forest, steps: SizeSteps, path: _PathToSupply, count: int, level: float
) -> bool:
    """From the source down, the best step at a time. No link gets larger than the one before it."""
    for link in range(count - 1, -1, -1):
        level -= _loss(forest, steps, path, link, 0)
        path.merit[link] = -1.0
        while level < path.need[link]:
            best = -1
            for own in range(link, count):
                most = top_step(steps, 0) if own == count - 1 else path.step[own + 1]
                if path.step[own] < min(most, top_step(steps, 0)):
                    if path.merit[own] < 0:
                        path.merit[own] = _merit(forest, steps, path, own)
                    if best < 0 or path.merit[own] > path.merit[best]:
                        best = own
            if best < 0:
                return False
            level += _loss(forest, steps, path, best, 0) - _loss(forest, steps, path, best, 1)
            path.step[best] += 1
            path.merit[best] = -1.0
    return True


@lean
def _loss(forest: Forest, steps: SizeSteps, path: _PathToSupply, link: int, up: int) -> float:
    own = path.vertex[link]
    return forest.length[own] * loss_at(
        steps, path.step[link] + up, path.load[link], forest.main[own]
    )


@lean
def _merit(forest: Forest, steps: SizeSteps, path: _PathToSupply, link: int) -> float:
    dearer = rate_at(steps, path.step[link] + 1) - rate_at(steps, path.step[link])
    saved = _loss(forest, steps, path, link, 0) - _loss(forest, steps, path, link, 1)
    return max(saved, 0.0) / max(dearer * forest.length[path.vertex[link]], 1e-300)
