"""`sequence` and `restore`."""

import pandas as pd
import pytest

import geonet
from geonet import InputError

from ..town import about, boxes, checked, design, lines, lonlat, points, problems_of, random_town


def sequence(plan, **options):
    return checked(geonet.sequence(plan, gap=0, **options))


@pytest.fixture(scope="module")
def two_ways():
    return design(
        lines([(-100, 0), (300, 0)]),
        points((-100, 10), (300, 10), worth=[200, 9000]),
        value="worth",
    )


def test_the_weight_decides_who_is_first(two_ways):
    by_value, by_count = sequence(two_ways), sequence(two_ways, weight="count")
    assert by_value.customers["connection_time"].tolist() == [about(420), about(310)]
    assert (by_count.objective, by_count.status) == (about(110 + 420), "optimal")


def test_crews_work_side_by_side(two_ways):
    plan = sequence(two_ways, crews=2)
    assert plan.customers["connection_time"].tolist() == [about(120), about(300)]
    assert plan.status == "heuristic" and 0.5 * plan.objective <= plan.bound < plan.objective


def test_yearly_budgets_and_dates(two_ways):
    plan = sequence(two_ways, phase_budget=350, start_date="2027-01-01", build_rate=10)
    table = plan.layers["phases"]
    assert table["cost"].tolist() == [about(310), about(110)]
    assert table["cumulative_cash_flow"].iloc[-1] == about(two_ways.objective)
    assert plan.customers["supplied_from"].dt.round("D").tolist() == [
        pd.Timestamp("2028-01-12"),
        pd.Timestamp("2027-02-01"),
    ]
    with pytest.raises(InputError, match="less than one link's cost"):
        sequence(two_ways, phase_budget=200)
    with pytest.raises(InputError, match="--build-rate"):
        sequence(two_ways, start_date="2027-01-01")


@pytest.mark.parametrize("phases", [1, 3, 7])
def test_phases_are_never_empty_and_backups_come_last(phases):
    plan = sequence(geonet.protect(design(*random_town(0))), phases=phases)
    links = plan.links.sort_values("build_order")
    assert links["phase"].unique().tolist() == list(range(1, phases + 1))
    assert links["kind"].iloc[-1] == "backup"
    assert plan.layers["phases"]["cumulative_cost"].iloc[-1] == about(plan.summary["cost"])


def test_a_plan_that_builds_nothing():
    plan = sequence(geonet.protect(design(*random_town(0), value=0)))
    assert (plan.objective, len(plan.links)) == (0, 0)


MESH = [
    [(0, 0), (100, 0)],
    [(100, 0), (100, 100)],
    [(100, 100), (0, 100)],
    [(0, 100), (0, 0)],
    [(0, 0), (-100, 0)],
]


def restore(hours=(9, 0, 0, 2, 3), **options):
    plant = lines(
        *MESH, [(500, 0), (600, 0)], id=list("abcdef"), broken=[1, 0, 0, 1, 1, 0], hours=[*hours, 0]
    )
    customers = points(
        (100, 5), (-100, 5), (0, -5), (600, 5), name=list("pqrs"), rank=[1, 10, 1, 1]
    )
    options = {"damaged": "broken", "repair_time": "hours"} | options
    return checked(
        geonet.restore(
            plant=plant, source=lonlat(0, 0), customers=customers, id="name", gap=0, **options
        )
    )


def test_restore_chooses_what_to_repair_and_when():
    plan = restore(priority="rank")
    assert plan.links.dropna(subset="build_order").sort_values("build_order")[
        "street_id"
    ].tolist() == ["e", "d"]
    assert (plan.objective, plan.status) == (10 * 3 + 5, "optimal")
    assert plan.customers["status"].tolist() == [
        "connected",
        "connected",
        "already_served",
        "unreachable",
    ]
    assert problems_of(plan, "unreachable_customer") == [
        "Customer s: No repair joins it to a source."
    ]
    assert restore().objective == 2 + 5


def test_a_field_goes_before_a_folder_of_its_name(tmp_path, monkeypatch, config):
    (tmp_path / "broken").mkdir()
    assert restore(damaged=None, config=config('damaged = "broken"')).objective == 2 + 5
    monkeypatch.chdir(tmp_path)
    assert restore().objective == 2 + 5
    points((50, 2), (-2, 50), hours=[1, 5]).to_file(tmp_path / "broken" / "reports.shp")
    assert restore(damaged="./broken").objective == 1


def test_two_crews_repair_at_once():
    plan = restore(crews=2)
    assert (plan.objective, plan.summary["finish_time"]) == (5, 3)


def test_damage_as_a_layer():
    reports = points((50, 2), (-2, 50), (300, 300), id=["r1", "r2", "lost"], hours=[1, 5, 1])
    plan = restore(damaged=reports)
    assert (plan.objective, problems_of(plan, "damage_unmatched")) == (
        1,
        ["The damage lost lies on no link."],
    )
    assert restore(damaged=boxes((-10, -10, 10, 10)), repair_time=4).objective == 4 + 8


def test_a_negative_time_is_named():
    with pytest.raises(InputError, match="negative or blank for d"):
        restore(hours=(9, 0, 0, -2, 3))


def test_crews_travel_from_their_depot_and_between_repairs():
    plan = restore(priority="rank", travel_speed=10)
    assert (plan.objective, plan.status) == (about(10 * 8 + 8 + 50**0.5 + 2), "optimal")
    from_the_north = restore(travel_speed=10, depots=points((0, 50)))
    assert from_the_north.customers["restore_time"][0] == about(2)
    with pytest.raises(InputError, match="--travel-speed"):
        restore(depots=points((0, 50)))


@pytest.mark.parametrize("gap", [0, 0.001])
@pytest.mark.parametrize("crews", [1, 3])
def test_a_street_is_dug_once_with_its_drops(crews, gap):
    plan = geonet.protect(design(*random_town(2, 30), value="worth", required="all"))
    packed = checked(geonet.sequence(plan, by="street", crews=crews, gap=gap, phases=3))
    routes = packed.links[packed.links["kind"] == "trench"]
    assert routes.groupby("package")["street_id"].nunique().max() == 1
    assert packed.summary["free_waiting"] == about(geonet.sequence(plan, crews=crews).objective)
    assert packed.status == "optimal" or crews > 1 or gap
    assert "than in the free order" in repr(packed)


def test_a_drop_straight_from_supply_waits_for_no_street():
    plan = design(lines([(0, 0), (200, 0)]), points((0, 10), (190, 10)))
    assert checked(geonet.sequence(plan, by="street")).summary["packages"] == 2


@pytest.mark.parametrize("gap", [0, 0.001])
def test_a_site_s_area_is_finished_before_the_next(gap):
    options = {
        "sites": "anywhere",
        "site_cost": 50,
        "site_capacity": 8,
        "time_limit": 2,
        "gap": 0.05,
    }
    plan = checked(geonet.sequence(design(*random_town(2, 30), **options), by="site", gap=gap))
    times = (
        plan.customers.groupby("site_id")["connection_time"].agg(["min", "max"]).sort_values("min")
    )
    assert len(times) > 3 and (times["max"].to_numpy()[:-1] <= times["min"].to_numpy()[1:]).all()
    with pytest.raises(InputError, match="--by street"):
        geonet.sequence(design(*random_town(2)), by="site")


def test_the_headline_is_in_days(two_ways):
    plan = sequence(two_ways, weight="count", build_rate=5)
    assert "The average customer is connected after 53 days" in repr(plan)
