import numpy as np
import pytest
import shapely

from geonet import InputError

from ..town import (
    about,
    boxes,
    design,
    grid,
    layer,
    length_of,
    lines,
    lonlat,
    osm_file,
    points,
    problems_of,
)

STREET = [(0, 0), (400, 0)]


def test_a_source_off_the_street_has_a_lead_at_trench_cost():
    plan = design(
        lines(STREET), points((50, 5)), source=lonlat(20, -30), trench_cost=3, drop_cost=1
    )
    assert (length_of(plan, "lead"), plan.objective) == (about(30), about(3 * 60 + 5))


def test_each_customer_uses_the_nearer_of_two_sources():
    plan = design(lines(STREET), points((50, 5), (370, 5)), source=[lonlat(0, 0), lonlat(400, 0)])
    assert plan.objective == about(55 + 35)


def test_a_source_beside_a_scrap_of_path_still_reaches_the_town():
    plan = design(
        lines(STREET, [(15, -35), (25, -35)]), points((50, 5)), source=lonlat(20, -30), max_drop=35
    )
    assert (plan.objective, len(problems_of(plan, "second_lead"))) == (about(65), 1)


def test_drops_and_routes_start_anywhere_on_plant():
    plant = lines([(200, -300), (200, 300)], [(900, 900), (950, 900)])
    plan = design(lines(STREET), points((260, 5), (210, 250), (925, 920)), plant=plant, max_drop=30)
    assert plan.objective == about(60 + 5 + 10 + 20)
    assert length_of(plan, "existing") == about(650)


def test_a_route_leaves_plant_that_runs_beside_the_street():
    streets = lines(STREET, [(300, 0), (300, 200)])
    plan = design(streets, points((305, 200)), plant=lines([(0, -4), (400, -4)]), max_drop=20)
    assert (length_of(plan, "lead"), plan.objective) == (about(4), about(209))


def test_points_and_lines_in_one_plant_layer():
    plant = layer([shapely.Point(0, -3), shapely.LineString([(400, -9), (400, 9)])])
    assert design(
        lines(STREET), points((60, 5), (350, 5)), plant=plant, max_drop=20
    ).objective == about(68 + 55)


def test_served_customers_cost_nothing():
    customers = points((10, -4), (200, 5), has_it=["yes", "no"])
    plan = design(lines(STREET), customers, plant=lines([(0, 0), (100, 0)]), served="has_it")
    assert plan.customers["status"].tolist() == ["already_served", "connected"]
    assert (plan.summary["connected"], plan.customers["node_id"].notna().all()) == (1, True)


def test_a_duct_is_cheap_but_supplies_nothing():
    ducts = lines([(50, 2), (350, 2)], [(2000, 0), (2100, 0)])
    plan = design(
        lines(STREET), points((400, 5), (2050, 5)), ducts=ducts, duct_cost=0.1, max_drop=10
    )
    assert (length_of(plan, "duct"), plan.objective) == (about(300), about(100 + 4 + 30 + 5))
    assert plan.customers["status"][1] == "unreachable"


def test_nothing_new_enters_an_area_to_avoid():
    avoid = boxes((40, -20, 60, 20), (190, 90, 260, 160))
    plan = design(grid(), points((105, 0), (230, 130)), avoid=avoid, max_drop=40)
    assert not plan.links.intersects(avoid.union_all()).any()
    assert plan.objective == about(305)
    assert plan.customers["reason"][1] == "It lies in an area to avoid."


def test_more_candidates_reach_a_further_street():
    streets = lines(STREET, [(400, 0), (400, 30), (0, 30)], [(400, 30), (400, 50), (0, 50)])
    costs = [design(streets, points((50, 38)), drop_candidates=count).objective for count in (2, 3)]
    assert costs == [about(400 + 30 + 350 + 8), about(88)]


def test_footprints_and_broken_rows_all_get_a_status():
    bow_tie = shapely.Polygon([(40, 5), (60, 25), (60, 5), (40, 25)])
    shapes = [shapely.box(10, 5, 20, 15), bow_tie, None, shapely.Point(), shapely.Point(70, 5)]
    plan = design(lines(STREET), layer(shapes, worth=[900, 900, 900, 900, np.nan]), value="worth")
    assert plan.customers["status"].tolist() == ["connected"] * 2 + ["invalid"] * 3
    assert len(problems_of(plan, "invalid_customer")) == 3


def test_the_rule_on_what_can_be_dug(tmp_path):
    ways = [
        ([1, 2], {"highway": "service", "access": "private"}),
        ([2, 3], {"highway": "motorway"}),
    ]
    streets = osm_file(tmp_path / "x.osm", {1: (0, 0), 2: (200, 0), 3: (400, 0)}, ways)
    assert design(streets, points((400, 5))).summary["connected"] == 0
    assert design(streets, points((400, 5)), include="motorway").summary["connected"] == 1
    with pytest.raises(InputError, match="no street that can be dug"):
        design(streets, points((400, 5)), exclude=["access=private"])
    with pytest.raises(InputError, match="Did you mean 'motorway'"):
        design(streets, points((400, 5)), include="motoway")
