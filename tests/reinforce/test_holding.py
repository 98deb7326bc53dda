"""`protect --hold-limits`: each failure is tried again on the network that the plan leaves."""

import numpy as np
import pandas as pd
import pytest
import wntr

import geonet

from ..study.networks import panda, panda_tables
from ..town import checked, lines, lonlat, points

BLOCK = lines(
    [(0, 0), (400, 0)], [(400, 0), (400, 300)], [(400, 300), (0, 300)], [(0, 300), (0, 0)]
)
HOMES = points(*((x, y) for x in (100, 200, 300) for y in (10, 290)), (390, 150))


def held(*arguments, **options):
    return checked(geonet.protect(*arguments, hold_limits=True, against="link", **options))


def shares(plan):
    """From a study of its own, of the links that are no drops."""
    failures = geonet.study(plan, failures=True).layers["failures"]
    drops = plan.links["model_id"][plan.links["kind"] == "drop"]
    return failures["share_served"][~failures["model_id"].isin(drops)]


def test_an_open_ring_that_could_not_carry_its_other_half_is_strengthened(tmp_path):
    grid = panda(tmp_path, 45)
    assert geonet.study(grid, failures=True).summary["share_served"] < 0.9
    plan = held(plant=grid)
    assert plan.bound <= plan.objective == plan.summary["cost"] > 0
    assert (shares(plan) == 1).all() and not plan.summary["held"]["weak_points_after"]
    assert plan.layers["jobs"]["cures"].str.startswith("the failure of line").all()
    assert plan.links.set_index("model_id")["open_switch"]["4"]


def test_a_ring_that_holds_needs_nothing(tmp_path):
    plan = held(plant=panda(tmp_path, 10))
    assert (plan.status, plan.objective) == ("optimal", 0)
    assert plan.layers["failures"]["switching"].dropna().eq("close line 4").all()


def test_a_spur_that_no_street_reaches_gets_a_second_cable(tmp_path):
    tables = panda_tables(10)
    grid = panda(tmp_path, 10, line=tables["line"][:4], switch=tables["switch"][:2])
    whole, short = held(plant=grid), held(plant=grid, max_branch=250)
    assert whole.links["work"].tolist() == ["parallel"] * 4 and (shares(whole) == 1).all()
    assert short.links["work"].count() == 2 == short.summary["held"]["weak_points_after"]


def test_a_new_grid_gets_a_ring_that_runs_open():
    options = {"preset": "power", "demand": 25, "max_voltage_drop": 0.08}
    plan = held(radial := geonet.design(BLOCK, HOMES, source=lonlat(0, 0), **options))
    backups = plan.links[plan.links["backup"]]
    assert backups["open_switch"].sum() == 1 and plan.summary["limits"]["max_voltage_drop"] == 0.08
    assert plan.layers["failures"]["switching"].str.startswith("close").any()
    assert (shares(plan) == 1).all() and plan.objective > radial.objective
    pd.testing.assert_series_equal(plan.customers["status"], radial.customers["status"])


def test_a_looped_water_plan_keeps_its_pressure_with_each_pipe_shut(tmp_path):
    options = {"preset": "water", "demand": 1, "head": 30, "min_pressure": 24, "fire_flow": 8}
    plan = held(geonet.design(BLOCK, HOMES, source=lonlat(0, 0), **options))
    assert not plan.links["open_switch"].any() and not plan.summary["violations"]
    network = wntr.network.WaterNetworkModel(str(geonet.export(plan, output=tmp_path / "loop.inp")))
    homes = plan.nodes.set_index("node_id")["model_id"][plan.customers["node_id"]]
    least = []
    for name in plan.links["model_id"][plan.links["kind"] != "drop"]:
        network.get_link(name).initial_status = "Closed"
        found = wntr.sim.EpanetSimulator(network).run_sim(str(tmp_path / "run"))
        least.append(found.node["pressure"][homes].min().min())
        network.get_link(name).initial_status = "Open"
    assert len(least) > 6 and np.min(least) > 24 - 0.01


def test_what_is_not_held_is_said(tmp_path, caplog):
    checked(geonet.protect(plant=panda(tmp_path, 10), hold_limits=True))
    assert "After that of a node they are not checked" in caplog.text
    assert "The failure of transformer 0 is not covered" in caplog.text
    with pytest.raises(geonet.InputError, match="budget"):
        geonet.protect(plant=panda(tmp_path), hold_limits=True, budget=1e4)
