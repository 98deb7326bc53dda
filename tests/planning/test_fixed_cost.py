"""Only a plan that builds something pays the fixed cost."""

import pytest

import geonet
from geonet.exporters.headlines import decision, headlines
from geonet.solvers.bounds import subsets
from geonet.solvers.model.incumbent import Incumbent

from ..town import about, checked, design, lines, points

# Both houses are reached for 210, and are worth 600.
STREET = lines([(0, 0), (200, 0)])
HOUSES = points((100, 5), (200, 5), must=[True, False])
LOSING = {"value": 300, "fixed_cost": 1000}


def money(plan):
    return [plan.summary[key] for key in ("connected", "cost", "profit", "fixed_cost_paid")]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"budget": 150},
        {"budget": 500, "coverage": 0},
        {"gap": 0.5},
        {"sites": points((50, 0)), "site_cost": 5},
        {"preset": "power", "max_voltage_drop": 0.05, "value": 3e4, "fixed_cost": 1e6},
        {"preset": "heat", "sites": "anywhere", "value": 3e5, "fixed_cost": 1e7, "time_limit": 2},
        {"preset": "fibre", "sites": points((50, 0)), "value": 3e4, "fixed_cost": 1e6},
        {"preset": "water", "min_pressure": 20, "value": 3e4, "fixed_cost": 1e6},
    ],
)
def test_nothing_is_built_at_a_loss(options, caplog):
    plan = design(STREET, HOUSES, **LOSING | options)
    assert (plan.status, plan.objective, plan.bound, plan.gap) == ("optimal", 0, 0, 0)
    assert money(plan) == [0, 0, 0, 0]
    assert "Build nothing. The best plan" in caplog.text and "loses" not in caplog.text


def test_it_says_what_building_would_lose(caplog):
    plan = design(STREET, HOUSES, **LOSING)
    assert "would connect 2 customer(s) and lose 610.0" in caplog.text
    rows = dict(headlines(plan.layers, plan.summary))
    assert rows["Cost"] == "0" and rows["Advice"] == decision(plan.layers, plan.summary)
    assert rows["Advice"].startswith("Build nothing") and "1,000" in rows["Advice"]
    assert money(design(STREET, HOUSES, value=1, fixed_cost=1000)) == [0, 0, 0, 0]
    assert "would lose at least the fixed cost of 1,000" in caplog.text


def test_a_plan_that_pays_its_way_is_built(caplog):
    assert money(design(STREET, HOUSES, value=300, fixed_cost=380)) == about([2, 210, 10, 380])
    assert "lose" not in caplog.text


def test_a_bound_above_nothing_leaves_the_empty_plan_unproved(monkeypatch, caplog):
    monkeypatch.setattr(subsets, "STEPS_PER_SECOND", 0)
    monkeypatch.setattr(Incumbent, "raise_bound", lambda own, _: setattr(own, "bound", -50.0))
    plan = design(STREET, HOUSES, time_limit=1, **LOSING)
    assert (plan.objective, plan.bound, plan.gap) == (0, 50, 1)
    assert plan.status in ("heuristic", "time_limit") and "that was found" in caplog.text


@pytest.mark.parametrize(
    "options",
    [
        {"required": "must"},
        {"coverage": 1},
        {"coverage": 0.5, "budget": 500},
        {"objective": "roi"},
    ],
)
def test_any_other_plan_that_loses_money_says_so(options, caplog):
    assert money(design(STREET, HOUSES, **LOSING | options)) == about([2, 210, -610, 1000])
    assert "This plan loses 610.0" in caplog.text


def test_customers_without_a_value_make_no_loss(caplog):
    assert design(STREET, HOUSES, fixed_cost=1000).summary["fixed_cost_paid"] == 1000
    assert money(design(STREET, HOUSES, fixed_cost=1000, budget=1)) == [0, 0, 0, 0]
    assert "lose" not in caplog.text


def test_the_frontier_s_empty_row_pays_nothing():
    rows = design(STREET, HOUSES, frontier=True, **LOSING).layers["frontier"]
    assert rows["profit"].iloc[[0, -1]].tolist() == about([0, -610])


def test_later_commands_do_not_bring_the_fixed_cost_back(tmp_path):
    design(STREET, HOUSES, revenue=30, fixed_cost=1000, output=tmp_path / "plan.gpkg")
    plan = checked(geonet.sequence(checked(geonet.protect(tmp_path / "plan.gpkg"))))
    assert money(plan) == [0, 0, 0, 0] and plan.summary["npv"] == 0
    assert not plan.layers["cash_flow"]["cash_flow"].any()
    assert not plan.layers["phases"]["cash_flow"].any()


def test_a_revision_builds_what_is_kept_and_nothing_once_it_no_longer_pays(caplog):
    nothing = design(STREET, HOUSES, **LOSING)
    assert money(design(STREET, HOUSES, revise=nothing, **LOSING)) == [0, 0, 0, 0]
    nothing.customers["lock"] = ["keep", None]
    kept = design(STREET, HOUSES, revise=nothing, **LOSING)
    assert kept.status == "optimal" and money(kept) == about([2, 210, -610, 1000])

    options = {"value": 300, "fixed_cost": 380}
    paying = design(STREET, HOUSES, **options)
    paying.customers["lock"] = [None, "forbid"]
    revised = design(STREET, HOUSES, revise=paying, **options)
    assert revised.status == "optimal" and money(revised) == [0, 0, 0, 0]


def test_a_project_that_is_begun_is_not_dropped_for_its_fixed_cost():
    options = {"value": 300, "fixed_cost": 380}
    plan = geonet.sequence(design(STREET, HOUSES, **options), phases=2)
    rest = design(STREET, HOUSES, revise=plan, built=1, **options)
    assert money(rest) == about([1, 105, -185, 380])


def test_check_finds_a_fixed_cost_that_is_left_out_or_paid_for_nothing():
    for plan, paid in (
        (design(STREET, HOUSES, **LOSING), 1000),
        (design(STREET, HOUSES, required="all", **LOSING), 0),
    ):
        change = plan.summary["fixed_cost_paid"] - paid
        plan.summary |= {key: plan.summary[key] + change for key in ("profit", "npv")}
        plan.summary["fixed_cost_paid"] = paid
        assert any("fixed_cost_paid" in fault for fault in geonet.check(plan).faults)


def test_an_empty_plan_of_a_release_that_charged_it_is_still_sound():
    plan = design(STREET, HOUSES, value=1, fixed_cost=1000)
    del plan.summary["fixed_cost_paid"]
    plan.summary |= dict.fromkeys(("objective", "bound", "profit", "npv"), -1000.0)
    later = checked(geonet.sequence(checked(geonet.protect(checked(plan)))))
    assert later.summary["profit"] == later.layers["phases"]["cash_flow"].sum() == -1000
