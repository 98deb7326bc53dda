"""Work on small invented grids, whose right answers can be seen."""

import logging

import pandas as pd
import pytest

import geonet

from ..study.networks import cable, panda, panda_tables, two_stations
from ..town import checked, lines, lonlat, points

IN_PLACE = "replace,parallel,site"


def reinforce(*arguments, **options):
    return checked(geonet.reinforce(*arguments, **options))


def work_of(plan, layer="links"):
    return plan.layers[layer].dropna(subset="work").set_index("model_id")["work"].to_dict()


def lopsided(folder, kw):
    """One feeder has all the load, and the other could take bus 12."""
    return panda(folder, load=pd.DataFrame({"bus": [11, 12], "p_mw": kw / 1000}))


def test_a_grid_within_its_limits_needs_nothing(tmp_path):
    plan = reinforce(panda(tmp_path))
    assert (plan.status, plan.objective, plan.summary["jobs"]) == ("optimal", 0, 0)


def test_an_open_point_is_moved_before_anything_is_dug(tmp_path):
    grid = lopsided(tmp_path, 100)
    moved, dug = (reinforce(grid, min_voltage=0.85, measures=own) for own in (None, IN_PLACE))
    assert work_of(moved) == {"1": "open", "4": "close"} and moved.objective == 0
    assert moved.layers["jobs"]["work"].tolist() == ["close line 4; open line 1"]
    assert work_of(dug) == {"0": "parallel"} and dug.status == "optimal"
    assert dug.layers["jobs"]["cures"].tolist() == ["line 0: loading"]


def test_the_limits_hold_at_high_load_and_in_full_sun_together(tmp_path):
    grid = panda(tmp_path, 70, sgen=pd.DataFrame({"bus": [12], "p_mw": 0.15}))
    load = {"name": "load", "generation": 0, "supply_voltage": 0.965}
    sun = {"name": "sun", "load": 0.1, "supply_voltage": 1.055}
    first, second, both = (
        reinforce(grid, cases=own, measures=IN_PLACE, min_voltage=0.91)
        for own in ([load], [sun], [load, sun])
    )
    assert both.objective >= max(first.objective, second.objective) > 0
    assert {"min_voltage", "max_voltage"} <= set(both.layers["cured"]["limit"])
    assert not both.summary["violations"]


def test_a_job_cost_gathers_scattered_work():
    bores = ["4x50 Al", "4x150 Al"] * 3
    plant = lines(*([(40 * at, 0), (40 * at + 40, 0)] for at in range(6)), size=bores)
    options = {"source": lonlat(0, 0), "demand": 110, "preset": "power"}
    apart, joined = (
        reinforce(plant, points((240, 5)), job_cost=own, **options) for own in (0, 10_000)
    )
    assert (apart.summary["jobs"], joined.summary["jobs"]) == (3, 1)
    assert joined.objective == pytest.approx(joined.links["cost"].sum() + 10_000)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_losses_that_feed_on_each_other_do_not_overflow():
    spans = [[(20 * at, 0), (20 * at + 20, 0)] for at in range(200)]
    options = {"source": lonlat(0, 0), "demand": 500, "preset": "power", "time_limit": 5}
    plan = reinforce(
        lines(*spans, size=["4x50 Al"] * 200), points((4000, 5)), unbuilt="all", **options
    )
    assert 0 < plan.bound <= plan.objective and plan.summary["violations"]


def test_a_larger_budget_cures_more(tmp_path, caplog):
    grid = panda(tmp_path, 110)
    whole = reinforce(grid, measures=IN_PLACE).objective
    plans = [reinforce(grid, measures=IN_PLACE, budget=share * whole) for share in (0, 0.5, 1)]
    left = [own.summary["violations"] for own in plans]
    assert left[0] > left[1] > left[2] == 0 and plans[1].summary["cost"] <= whole / 2
    assert "Without --budget" in caplog.text


def test_what_nothing_can_cure_is_said_and_the_rest_is_cured(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        plan = reinforce(panda(tmp_path, 110), measures="parallel")
    assert plan.layers["violations"]["place"].tolist() == ["transformer 0"]
    assert plan.summary["cured"] and "No work can cure more" in caplog.text


def test_a_grid_that_collapses_is_brought_back():
    plan = reinforce(**cable(size="4x16 Al"), demand=120, preset="power")
    assert plan.layers["cured"]["limit"].tolist() == ["collapse"]
    assert not plan.summary["violations"] and plan.status == "optimal"


def test_a_ring_that_is_closed_is_reinforced_as_it_runs(tmp_path):
    switches = panda_tables()["switch"].assign(closed=1)
    plan = reinforce(panda(tmp_path, 95, switch=switches), measures=IN_PLACE)
    assert not plan.summary["violations"] and not plan.links["open_switch"].any()
    assert plan.objective > 0


def test_load_moves_to_the_station_that_has_room(tmp_path):
    load = pd.DataFrame({"bus": [10, 12], "p_mw": [0.36, 0.05]})
    plan = reinforce(panda(tmp_path, load=load, **two_stations()))
    assert plan.objective == 0 and work_of(plan) == {"1": "open", "4": "close"}


def test_a_plan_is_plant_for_the_next_round_of_growth(tmp_path):
    first = reinforce(panda(tmp_path, 110), measures=IN_PLACE)
    assert reinforce(first, measures=IN_PLACE).objective == 0
    second = reinforce(first, measures=IN_PLACE, growth=2.2)
    assert second.objective > 0 and not second.summary["violations"]


def test_a_street_gives_a_short_cut_to_the_end_of_a_long_feeder():
    plant = lines([(0, 0), (600, 0), (600, 100)], [(600, 100), (0, 100)], size=["4x150 Al"] * 2)
    options = {"source": lonlat(0, 0), "demand": 100, "preset": "power"}
    plan = reinforce(plant, points((0, 105)), streets=lines([(0, 0), (0, 100)]), **options)
    assert sorted(plan.links["work"].dropna()) == ["new", "open"]
    assert plan.summary["length_m"] == pytest.approx(100, abs=1) and plan.status == "optimal"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measures": "paralel"}, "parallel"),
        ({"sizes": [{"name": "thick", "capacity": 200}]}, "r_ohm_per_km"),
        ({"unbuilt": "drawn"}, "drawn"),
    ],
)
def test_bad_options_are_named(tmp_path, options, words):
    with pytest.raises(geonet.InputError, match=words):
        geonet.reinforce(panda(tmp_path), **options)
