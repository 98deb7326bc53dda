import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from geonet.solvers.core.graph import Graph
from geonet.solvers.core.zero_half import zero_half_cuts
from geonet.solvers.trees import formulation
from geonet.solvers.trees.edmonds import spanning_arborescence
from geonet.solvers.trees.instance import assemble
from geonet.solvers.trees.relaxation import ROUGH_ROUNDS, Relaxation
from geonet.solvers.trees.separation import violated_cuts

from .brute import clock, random_graph
from .test_trees import directed_case, facility_case, optimum_of


def test_zero_half_cuts_spare_every_binary_point_and_not_the_fractional_one():
    points, found = np.array(list(itertools.product((0, 1), repeat=9))), 0
    for seed in range(200):
        random, rows = np.random.default_rng(seed), np.zeros((14, 9))
        rows[:, 0] = -1  # Column 0 is held at 1, so each row asks for one of a pair.
        for row in rows:
            row[1 + random.choice(8, 2, replace=False)] = random.choice([1, 1, 1, 1, 2, 3], 2)
        x = linprog(1 + random.random(9), -rows, np.zeros(14), bounds=[(1, 1)] + [(0, 1)] * 8).x
        cuts, floor = zero_half_cuts(sparse.csr_array(rows), x)
        feasible = points[(points @ rows.T >= 0).all(axis=1)]
        assert (cuts @ feasible.T >= floor[:, None]).all()
        assert (cuts @ x < floor).all()
        found += len(floor) > 0
    assert found > 30


@pytest.mark.parametrize("widen", [False, True])
def test_directed_cuts_spare_trees_and_not_the_fractional_one(widen):
    found = 0
    for seed in range(200):
        random = np.random.default_rng(seed)
        arcs = random_graph(random, 12, 8, connected=True).both_ways()
        instance = assemble(arcs, np.ones(12))[0]
        x = random.random(instance.m) * (random.random(instance.m) < 0.7)
        x /= np.maximum(np.bincount(instance.head, x, 12), 1)[instance.head]
        y = np.append(1, np.bincount(instance.head, x, 12)[1:])
        cuts = violated_cuts(instance, x, y, 0.05, nested=1, widen=widen, clock=clock())
        assert (cuts @ np.append(x, y) < 0).all()
        for _ in range(10):
            priced = instance._replace(cost=random.random(instance.m))
            tree = spanning_arborescence(priced, np.ones(12, bool))
            for _ in range(random.integers(6)):
                tree[
                    random.choice(np.setdiff1d(np.arange(12), instance.tail[tree[tree >= 0]]))
                ] = -1
            assert (cuts @ formulation.columns_of(instance, tree) >= 0).all()
        found += cuts.shape[0]
    assert found > 200


def bounds_of(instance, rounds):
    relaxation = Relaxation(instance, np.full(instance.n, -1, np.int32), clock())
    for _ in range(rounds):
        with relaxation.advance() as dual:
            yield dual.bound


def test_the_fine_rounds_give_true_bounds():
    cases = [(case, optimum_of(case)) for case in map(directed_case, range(60))]
    for arcs, needed, optimum in map(facility_case, range(40)):
        cases.append((assemble(arcs, np.where(needed, np.inf, 0))[0], optimum))
    for instance, optimum in cases:
        if optimum < np.inf and instance.m:
            assert max(bounds_of(instance, ROUGH_ROUNDS + 4)) <= optimum + 1e-8 * (1 + optimum)


def test_an_odd_ring_of_houses_is_not_half_served():
    """Each of five houses stands between two of five streets. Halves would cost 25, not 30."""
    streets, houses = np.arange(1, 6), np.arange(6, 11)
    tail = np.concatenate([np.zeros(5), streets, np.roll(streets, 1)])
    arcs = Graph.of(11, tail, np.concatenate([streets, houses, houses]), 10 * (tail == 0))
    instance = assemble(arcs, np.where(np.arange(11) > 5, np.inf, 0))[0]
    bounds = list(bounds_of(instance, ROUGH_ROUNDS + 6))
    assert max(bounds[:3]) <= 25 + 1e-6 and max(bounds) == pytest.approx(30, abs=0.1)
