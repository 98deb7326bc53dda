"""Small inputs that trouble other tools, each with its right answer."""

import sqlite3

import geopandas as gpd
import pytest
import shapely

import geonet

from ..town import (
    KOTKA,
    about,
    checked,
    cli,
    design,
    length_of,
    lines,
    lonlat,
    osm_file,
    points,
    problems_of,
    refusal,
    saved,
)

STREET = [(0, 0), (100, 0)]


def test_the_nearest_street_is_not_the_cheapest():
    plan = design(lines(STREET, [(100, 0), (200, 0), (200, 21), (0, 21)]), points((50, 11)))
    assert (plan.objective, length_of(plan, "drop")) == (about(61), about(11))


def test_a_house_is_no_route():
    plan = design(lines(STREET, [(0, 20), (400, 20)]), points((50, 10), (390, 25)))
    assert plan.customers["status"].tolist() == ["connected", "unreachable"]


def test_a_customer_on_the_street():
    plan = design(lines(STREET), points((50, 0)), connection_cost=7)
    assert plan.summary["cost"] == about(57)
    assert plan.links.length.tolist() == [about(50)]


def test_customers_in_one_place_keep_their_rows_and_share_a_drop():
    customers = points((50, 10), (50, -10), (50, 10), name=["a", "b", "c"], worth=[100, 200, 300])
    plan = design(lines(STREET), customers, id="name", value="worth")
    assert plan.customers[["customer_id", "value"]].values.tolist() == [
        ["a", 100],
        ["b", 200],
        ["c", 300],
    ]
    assert (length_of(plan, "trench"), plan.objective) == (about(50), about(530))


def test_a_small_gap_is_closed_and_reported():
    streets, house = lines(STREET, [(50, 0.2), (50, 50)]), points((55, 50))
    plan = design(streets, house, max_drop=20)
    assert (plan.objective, problems_of(plan, "gap_closed")) == (
        about(105),
        ["A gap of 0.20 m was closed."],
    )
    apart = design(streets, house, max_drop=20, snap=0.1)
    assert apart.customers["status"].tolist() == ["unreachable"]
    assert "--snap 0.3 would leave 1" in problems_of(apart, "in_pieces")[0]


@pytest.mark.parametrize("main", [STREET, [(0, 0), (50, 0), (100, 0)]])
def test_a_t_junction(main):
    plan = design(
        lines(main, [(50, 0), (50, 50)], name=["Main", "Side"]),
        points((55, 50), (100, 5)),
        max_drop=9,
    )
    trenches = plan.links[plan.links["kind"] == "trench"]
    assert sorted(trenches["street_name"]) == ["Main", "Main", "Side"]
    assert plan.objective == about(160)


@pytest.mark.parametrize(
    ("columns", "status"),
    [
        ({}, "connected"),
        ({"bridge": ["no", "yes"]}, "unreachable"),
        ({"TUNNEL": ["F", "T"]}, "unreachable"),
        ({"layer": [0, 1]}, "unreachable"),
    ],
)
def test_only_streets_on_one_level_meet(columns, status):
    plan = design(lines(STREET, [(50, -50), (50, 50)], **columns), points((55, 50)), max_drop=9)
    assert plan.customers["status"].tolist() == [status]


def test_a_bridge_joins_at_its_ends():
    streets = lines(STREET, [(100, 0), (200, 0)], [(200, -50), (200, 50)], bridge=[0, 1, 0])
    assert design(streets, points((205, 50)), max_drop=9).objective == about(255)


def test_in_osm_only_a_shared_node_joins(tmp_path):
    nodes = {1: (0, 0), 2: (50, 0), 3: (100, 0), 4: (50, -50), 5: (50, 0), 6: (50, 50)}
    for middle, status in ((2, "connected"), (5, "unreachable")):
        ways = [
            ([1, 2, 3], {"highway": "residential"}),
            ([4, middle, 6], {"highway": "residential"}),
        ]
        plan = design(osm_file(tmp_path / "x.osm", nodes, ways), points((55, 50)), max_drop=9)
        assert plan.customers["status"].tolist() == [status]


def test_a_stray_street(tmp_path):
    streets = lines(STREET, [(3000, 3000), (3100, 3000)])
    customers = points((50, 10), (3050, 3010), name=["near", "far"], must=["no", "yes"])
    assert design(streets, customers, required="all").customers["status"].tolist() == [
        "connected",
        "unreachable",
    ]
    assert "far: No route" in refusal(
        *saved(tmp_path, streets, customers), "--id", "name", "--required", "must", status=3
    )


def test_a_crescent_is_kept_and_is_a_backup():
    streets = lines([(-50, 0), (0, 0)], STREET, [(0, 0), (20, 30), (80, 30), (100, 0)])
    plan = design(streets, points((50, 35)), max_drop=9)
    assert plan.objective == about(36.056 + 30 + 5)
    assert checked(geonet.protect(plan, gap=0)).objective == about(100 + 36.056 + 30)


def test_a_shapefile_without_a_crs(tmp_path):
    arguments = saved(tmp_path, lines(STREET), points((50, 10)), "shp")
    (tmp_path / "customers.prj").unlink()
    message = refusal(*arguments)
    assert "customers.shp" in message and "--customers-crs" in message
    assert cli(*arguments, "--customers-crs", "EPSG:32632").exit_code == 0


@pytest.mark.parametrize(
    ("crs", "lon", "lat"), [(3857, 25, 60), (2263, -74, 40.7), (4326, 179.9995, -17)]
)
def test_lengths_are_true_on_the_ground(crs, lon, lat):
    local = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    street = gpd.GeoSeries([shapely.LineString(STREET)], crs=local).to_crs(crs)
    house = gpd.GeoSeries([shapely.Point(100, 10)], crs=local).to_crs(4326)
    assert length_of(design(street, house, source=(lon, lat)), "trench") == about(100)


def test_each_way_is_priced_by_its_own_class(tmp_path):
    ways = [([1, 2], {"highway": "primary"}), ([2, 3], {"highway": "track"})]
    streets = osm_file(tmp_path / "x.osm", {1: (0, 0), 2: (100, 0), 3: (200, 0)}, ways)
    (tmp_path / "c.toml").write_text("[costs.class]\nprimary = 10\ntrack = 2\n")
    plan = design(streets, points((200, 5)), config=tmp_path / "c.toml")
    trenches = plan.links[plan.links["kind"] == "trench"]
    assert trenches[["street_class", "rate"]].values.tolist() == [["primary", 10], ["track", 2]]


def test_columns_with_reserved_names(tmp_path):
    customers = points((50, 10), (60, 10), fid=[1.5, 1.5], status=["old", "new"])
    result = cli(*saved(tmp_path, lines(STREET), customers, "shp"))
    table = geonet.read_plan(tmp_path / "plan.gpkg").customers
    assert table[["input_fid", "input_status"]].values.tolist() == [[1.5, "old"], [1.5, "new"]]
    assert "'fid' is kept as 'input_fid'" in result.stderr


def test_a_clipped_way_is_broken_where_its_node_is_absent(tmp_path):
    nodes = {1: (0, 0), 2: (50, 0), 4: (150, 0), 5: (200, 0)}
    streets = osm_file(tmp_path / "x.osm", nodes, [([1, 2, 3, 4, 5], {"highway": "service"})])
    plan = design(streets, points((50, 5), (200, 5)), max_drop=9)
    assert plan.customers["status"].tolist() == ["connected", "unreachable"]
    assert plan.layers["streets"]["length_m"].sum() == pytest.approx(50, abs=0.05)
    assert "1 node(s)" in problems_of(plan, "clipped_way")[0]


def test_a_house_that_does_not_pay_says_why():
    plan = design(lines([(0, 0), (600, 0)]), points((5, 5), (500, 5)), value=100)
    assert plan.customers["status"].tolist() == ["connected", "not_selected"]
    assert "costs 500. It is worth 100. 400 more" in plan.customers["reason"][1]


def test_a_large_town_in_no_time():
    options = {"plant": KOTKA / "plant.shp", "value": 60, "time_limit": 0}
    plan = design(KOTKA / "kotka.osm.pbf", KOTKA / "customers.shp", **options)
    assert plan.status == "time_limit"
    assert 0 < plan.objective < plan.bound and 0 < plan.gap < 1


@pytest.mark.parametrize("holding", ["PRAGMA journal_mode = WAL", "BEGIN EXCLUSIVE", "BEGIN"])
def test_a_plan_that_is_open_elsewhere(tmp_path, holding):
    path = tmp_path / "plan.gpkg"
    design(lines(STREET), points((50, 10)), output=path)
    other_program = sqlite3.connect(path, isolation_level=None)
    other_program.execute(holding)
    other_program.execute("SELECT * FROM links").fetchall()
    second = design(lines(STREET), points((90, 10)), output=path)
    other_program.close()
    assert (second.path.name, geonet.read_plan(second.path).objective) == (
        "plan-2.gpkg",
        about(100),
    )
    assert checked(geonet.read_plan(path)).objective == about(60)


def test_swapped_coordinates(tmp_path):
    arguments = saved(tmp_path, lines(STREET), points((50, 10)))
    lon, lat = lonlat(50, 10)
    (tmp_path / "c.csv").write_text(f"lon,lat\n{lat},{lon}\n")
    assert "look swapped" in refusal(*arguments, "--customers", tmp_path / "c.csv")
    assert "look swapped" in refusal(*arguments, "--source", f"{lat},{lon}")
