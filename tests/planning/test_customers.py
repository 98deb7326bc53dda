"""Who is a customer."""

import pytest

from ..town import about, design, lines, lonlat, osm_map, outline, points, problems_of, relation

STREET = [(0, 0), (400, 0)]
ROAD = STREET, {"highway": "residential"}


def test_a_building_is_one_customer_however_it_is_mapped(tmp_path):
    house = {"building": "house"}
    ways = [(outline(20, 10, 30, 20), house), (outline(20, 10, 30, 20)[::-1], house)]
    ways += [(outline(90, 10, 120, 40), house), (outline(100, 20, 110, 30), {})]
    node = (
        '<node id="99" lon="{}" lat="{}"><tag k="building" v="yes"/><tag k="name" v="Mill"/></node>'
    )
    more = node.format(*lonlat(25, 15)) + relation(1, {4: "outer", 5: "inner"}, building="school")
    town = osm_map(tmp_path / "x.osm", ROAD, *ways, more=more)
    plan = design(town, town, value=1000)
    assert plan.customers["customer_id"].tolist() == ["way/2", "relation/1"]
    assert (plan.summary["value"], plan.customers["name"][0]) == (2000, "Mill")
    assert len(problems_of(plan, "duplicate_building")) == 3


@pytest.fixture
def yard(tmp_path):
    kinds = "house", "garage", "shed", "roof", "ruins"
    ways = [
        (outline(30 * at, 10, 30 * at + 9, 19), {"building": kind}) for at, kind in enumerate(kinds)
    ]
    return osm_map(tmp_path / "x.osm", ROAD, *ways)


def test_sheds_and_the_like_are_left_out_with_a_reason(yard):
    plan = design(yard, yard, coverage=1)
    assert plan.customers["status"].tolist() == ["connected"] + ["not_selected"] * 4
    assert "building=garage" in plan.customers["reason"][1] and plan.summary["excluded"] == 4


@pytest.mark.parametrize(
    ("rules", "kinds"),
    [
        ({"include_customers": "building=garage"}, ["house", "garage"]),
        ({"include": "building=shed", "exclude": "building=house"}, ["shed"]),
        ({"exclude_customers": "building!=roof", "include_customers": "building=ruins"}, ["ruins"]),
    ],
)
def test_customers_are_filtered_by_a_rule(yard, rules, kinds):
    table = design(yard, yard, **rules).customers
    assert table["building"][table["status"] == "connected"].tolist() == kinds
    assert (table["reason"][table["status"] != "connected"] != "").all()


def test_no_demand_and_no_value_is_no_customer_unless_it_is_required():
    customers = points((20, 5), (300, 5), kw=[9, 0], must=[0, 1])
    plan = design(lines(STREET), customers, demand="kw")
    assert (plan.objective, plan.customers["reason"][1][:18]) == (about(25), "Its demand is zero")
    assert design(lines(STREET), customers, demand="kw", value=999).summary["connected"] == 2
    assert design(lines(STREET), customers, demand="kw", required="must").objective == about(310)


def test_a_user_s_column_named_units_stays_unless_the_plan_has_its_own():
    customers = points((20, 5), units=["kW"], homes=[3])
    assert design(lines(STREET), customers).customers["units"].tolist() == ["kW"]
    table = design(lines(STREET), customers, units="homes").customers
    assert table[["units", "input_units"]].values.tolist() == [[3, "kW"]]


def test_a_heat_customer_s_peak_follows_from_its_energy():
    customers = points((100, 10), (300, 10), (200, 10), kwh=[20_000, 900_000, None])
    plan = design(lines(STREET), customers, preset="heat", energy="kwh")
    assert plan.customers["demand"][:2].tolist() == [10, 450]
    assert plan.customers["reason"][2] == "Its field 'kwh' is blank."
    assert plan.links.query("kind == 'drop'")["size"].tolist() == ["DN20", "DN80"]
