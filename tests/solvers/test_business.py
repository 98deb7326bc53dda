import numpy as np
import pytest

from geonet.errors import InfeasibleError, InputError
from geonet.solvers.core.graph import Graph
from geonet.solvers.trees.constrained import solve_budget, solve_coverage
from geonet.solvers.trees.fractional import solve_fractional
from geonet.solvers.trees.frontier import frontier
from geonet.solvers.trees.profit import solve_least_cost, solve_profit
from geonet.solvers.trees.tradeoff import Tradeoff

from .brute import (
    MODERATE,
    SCALES,
    assert_honest,
    assert_tree,
    clock,
    connected_sets,
    numbers,
    random_graph,
)

SEEDS = range(200)


class Case:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        n, scale = int(random.integers(1, 10)), SCALES[seed % len(SCALES)]
        self.graph = random_graph(random, n, random.integers(0, n + 1), scale, connected=True)
        self.arcs = self.graph.both_ways()
        self.gain = 2 * numbers(random, n, scale) * (random.random(n) < 0.7)
        self.required, self.root = random.random(n) < 0.1, int(random.integers(n))
        self.moderate = scale in MODERATE
        self.cost, self.worth, self.gains = np.array(
            [
                (cost, self.gain[inside].sum(), np.count_nonzero(self.gain[inside]))
                for inside, cost in connected_sets(self.graph, self.root)
                if self.required[inside].sum() == self.required.sum()
            ]
        ).T

    def problem(self):
        return Tradeoff(self.arcs, self.gain, self.required, self.root)

    def figures(self, result):
        assert_tree(self.arcs, result, self.root)
        assert self.required[result.vertices].sum() == self.required.sum()
        return self.arcs.cost[result.edges].sum(), self.gain[result.vertices].sum()


def test_profit_and_least_cost():
    for case in map(Case, SEEDS):
        result = solve_profit(case.problem(), 3.0, clock())
        cost, gain = case.figures(result)
        assert result.objective == pytest.approx(gain - cost - 3)
        assert_honest(result, (case.worth - case.cost).max() - 3, True, maximise=True)
        everything = case.gains == np.count_nonzero(case.gain)
        assert_honest(solve_least_cost(case.problem(), clock()), case.cost[everything].min(), True)


@pytest.mark.parametrize(("time", "gap"), [(60, 0), (60, 0.2), (0, 0)])
def test_return_on_investment(time, gap):
    for case in map(Case, SEEDS):
        fixed = case.random.uniform(0.01, 1) * (case.cost.max() + 1)
        result = solve_fractional(case.problem(), fixed, clock(time=time, gap=gap))
        cost, gain = case.figures(result)
        assert result.objective == pytest.approx(gain / (fixed + cost))
        optimum = (case.worth / (fixed + case.cost)).max()
        assert_honest(result, optimum, time and not gap, maximise=True)
        assert not time or result.gap <= gap


def test_return_needs_a_fixed_cost():
    with pytest.raises(InputError, match="one best customer"):
        solve_fractional(Case(1).problem(), 0, clock())


@pytest.mark.parametrize("net", [True, False])
def test_budget(net):
    for case in map(Case, SEEDS):
        budget = case.random.choice(case.cost) * case.random.choice([0.8, 1, 1.2])
        within = case.cost <= budget * (1 + 1e-12)
        if not within.any():
            with pytest.raises(InfeasibleError, match="budget"):
                solve_budget(case.problem(), budget, net, 0, clock())
            continue
        result = solve_budget(case.problem(), budget, net, 0, clock())
        cost, gain = case.figures(result)
        assert cost <= budget * (1 + 1e-12)
        assert result.objective == pytest.approx(gain - net * cost, rel=1e-12, abs=1e-9)
        assert_honest(
            result, (case.worth - net * case.cost)[within].max(), case.moderate, maximise=True
        )


@pytest.mark.parametrize("time", [60, 0])
def test_coverage(time):
    for case in map(Case, SEEDS):
        quota = case.random.choice([0, 0.2, 0.5, 0.9]) * 0.999 * case.gain.sum()
        result = solve_coverage(case.problem(), quota, clock(time=time))
        cost, gain = case.figures(result)
        assert gain >= quota
        assert result.objective == pytest.approx(cost)
        assert_honest(result, case.cost[case.worth >= quota].min(), time and case.moderate)


def test_a_budget_optimum_that_no_price_reaches():
    """The middle customer has the worst return, but is the best that the budget buys."""
    star = Graph.of(4, [0, 0, 0], [1, 2, 3], [2, 10, 11])
    problem = Tradeoff(star, np.array([0, 5, 12, 30.0]), np.zeros(4, bool), 0)
    result = solve_budget(problem, 10, False, 0, clock())
    assert (result.status, result.objective, result.edges.tolist()) == ("optimal", 12, [1])


def test_frontier_rises_and_its_bounds_hold():
    for case in map(Case, SEEDS):
        points, most_gain = frontier(case.problem(), 6, clock())
        rows = [(point, most_gain(point.cost)) for point in points]
        assert (np.diff([point.gain for point, _ in rows]) > 0).all()
        assert rows[-1][0].gain == pytest.approx(case.gain.sum())
        for point, bound in rows:
            best = case.worth[case.cost <= point.cost * (1 + 1e-12)].max()
            assert point.gain <= best * (1 + 1e-9) <= bound * (1 + 1e-6) + 1e-9
