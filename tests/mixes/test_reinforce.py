"""Work on tiny grids against brute force, under any mix of measures, limits, cases and budgets."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import geonet
from geonet.solvers.plant.grid import proof, solve

from ..town import checked
from .grids import EveryWork, tiny_grid
from .test_mixes import tried

DOUBT = 1e-6  # A margin this near to nothing may fall either way.


def assert_brackets(grid, plan):
    """Returns whether it is the best. The first of the works is to do nothing."""
    summary, budget = plan.summary, grid.options["budget"]
    ceiling = budget or (
        summary["cost"] if not summary["violations"] else max(summary["cost"], 25e3)
    )
    every = EveryWork(grid, ceiling)
    assume(not np.isnan(every.margins[0]).any() and not (abs(every.margins) < DOUBT).any())
    broken = ~(every.margins >= 0)
    assert summary["violations_before"] == broken[0].sum()
    harmless = ~(broken & ~broken[0]).any(axis=1) & (every.cost <= ceiling + 1e-6)
    left, cost = broken.sum(axis=1)[harmless], every.cost[harmless]
    assert ((left == summary["violations"]) & np.isclose(cost, summary["cost"])).any()
    if budget:
        assert plan.bound <= left.min()
        return left.min() == summary["violations"]
    if not summary["violations"]:
        assert plan.bound <= cost[left == 0].min() + 1e-6
    return (left.min(), cost[left == left.min()].min() + 1e-6) >= (
        summary["violations"],
        summary["cost"],
    )


@tried(25)
@given(st.integers(0, 2**32))
def test_the_work_on_a_tiny_grid_is_the_best_there_is(tmp_path_factory, seed):
    grid = tiny_grid(seed)
    plan = checked(
        geonet.reinforce(grid.saved(tmp_path_factory.mktemp("grid")), gap=0, **grid.options)
    )
    assert assert_brackets(grid, plan)


@tried(25)
@given(st.integers(0, 2**32), st.booleans())
def test_the_bounds_for_large_grids_hold_too(tmp_path_factory, seed, every_layout):
    grid = tiny_grid(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "TINY", 0)
        patch.setattr(proof, "MOST_LAYOUTS", 400 * every_layout)
        plan = geonet.reinforce(grid.saved(tmp_path_factory.mktemp("grid")), gap=0, **grid.options)
    is_best = assert_brackets(grid, plan)
    assert is_best or plan.status != "optimal"
