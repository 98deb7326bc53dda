"""A run that its time limit does not stop gives the same plan on a slower machine."""

import numpy as np
import pandas as pd
import pytest

from geonet.solvers.core import limits
from geonet.solvers.core.limits import WorkClock

from ..town import design, grid, points

HOUSES = points(*map(tuple, np.random.default_rng(0).uniform(0, 500, (90, 2))))
# Work counts so many times over, so that stages of a small town use up their shares.
DEARER = 100


def on_a_machine(seconds_per_work, **options):
    """The plan, and how often a stage ran out of work. The wall clock moves only with that work."""
    wall, used_up = [0.0], []
    spend, expired = WorkClock.spend, WorkClock.expired.fget

    def spending(clock, nanoseconds):
        wall[0] += seconds_per_work * DEARER * nanoseconds / 1e9
        spend(clock, DEARER * nanoseconds)

    def watched(clock):
        used_up.append(clock.allotted == 0)
        return expired(clock)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "working_time", lambda: wall[0])
        patch.setattr(WorkClock, "spend", spending)
        patch.setattr(WorkClock, "expired", property(watched))
        plan = design(grid(6), HOUSES, preset="power", demand=8, seed=3, **options)
    return plan, sum(used_up)


@pytest.mark.parametrize(
    "options",
    [{"gap": 0.002, "time_limit": 30}, {"gap": 0.01, "time_limit": 10, "sites": "anywhere"}],
    ids=["without sites", "with sites"],
)
def test_a_slower_machine_comes_to_the_same_plan(options):
    (quick, used_up), (slow, _) = (on_a_machine(pace, **options) for pace in (0.02, 0.3))
    assert used_up, "No stage was cut short, so this town shows nothing."
    assert slow.status == quick.status != "time_limit"
    assert (slow.objective, slow.bound) == (quick.objective, quick.bound)
    for name, layer in quick.layers.items():
        pd.testing.assert_frame_equal(slow.layers[name], layer)
