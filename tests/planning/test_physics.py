"""Voltage, pressure and heat: limits that hold, figures that are right, and reasons for the rest."""

import math

import numpy as np
import pytest
import rasterio

import geonet

from ..town import (
    about,
    boxes,
    checked,
    cli,
    design,
    grid,
    heights,
    lines,
    lonlat,
    points,
    problems_of,
)

ROAD = lines([(0, 0), (1000, 0)])
HOUSES = points(*((x, 10) for x in range(100, 1001, 100)))


def far_end(plan, column):
    return plan.customers[column].iloc[-1]


def test_one_load_on_one_cable_drops_as_the_quadratic_says(config):
    sizes = '[power]\npower_factor = 1\n[[sizes]]\nname = "a"\ncapacity = 99\nr_ohm_per_km = 0.5'
    plan = design(ROAD, points((1000, 0)), demand=16, config=config(sizes))
    hot = 0.5 * (1 + 0.00403 * 50)
    assert far_end(plan, "voltage_drop") == pytest.approx(
        0.5 - math.sqrt(0.25 - 16e3 * hot / 400**2), 1e-3
    )


def test_a_preset_warns_of_the_usual_limit_and_the_option_keeps_it(caplog):
    loose = design(ROAD, HOUSES, preset="power", demand=10)
    assert far_end(loose, "voltage_drop") > 0.1 and "more than 5 % of their voltage" in caplog.text
    caplog.clear()
    plan = design(ROAD, HOUSES, preset="power", demand=10, max_voltage_drop=0.05)
    assert 0.04 < far_end(plan, "voltage_drop") <= 0.05 and caplog.text == ""
    assert loose.objective <= plan.bound <= plan.objective < 1.02 * plan.bound
    assert plan.summary["physics"]["worst_voltage_drop"] == far_end(plan, "voltage_drop")


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "power", "demand": 50, "max_voltage_drop": 0.05},
        {"preset": "water", "demand": 1, "min_pressure": 20},
        {"preset": "heat", "demand": 50},
    ],
    ids=lambda options: options["preset"],
)
def test_what_is_not_checked_on_existing_plant_is_said_everywhere(options, caplog, tmp_path):
    town, said = (lines([(1000, 0), (1100, 0)]), points((1090, 10))), "not checked on 1,000 m"
    plan = design(*town, plant=ROAD, source=lonlat(0, 0), output=tmp_path / "a.gpkg", **options)
    assert plan.figures()["physics"]["unchecked_m"] == about(1000)
    page = geonet.report(plan, tmp_path / "a.html").read_text(encoding="utf-8")
    assert all(said in text for text in (caplog.text, repr(plan), page))
    assert said in cli("check", plan.path).stdout
    assert design(ROAD, HOUSES, **options).summary["physics"]["unchecked_m"] == 0


def test_a_looser_limit_derates_no_cable_by_more_than_its_own_drop():
    loose, tight = (
        design(ROAD, points((10, 5)), preset="power", demand=43, max_voltage_drop=limit)
        for limit in (0.05, 0.02)
    )
    assert (loose.status, loose.objective) == ("optimal", about(tight.objective))
    assert 0.95 < loose.summary["physics"]["worst_loading"] <= 1


def test_a_voltage_that_collapses_is_said_to(caplog):
    plan = design(lines([(0, 0), (9000, 0)]), points((9000, 0)), preset="power", demand=40)
    assert far_end(plan, "voltage_drop") == 1 and "collapses" in caplog.text


def test_a_tight_limit_adds_a_transformer_with_its_feeders():
    plan = design(
        ROAD,
        HOUSES,
        preset="power",
        demand=60,
        sites="anywhere",
        max_voltage_drop=0.01,
        time_limit=2,
    )
    assert len(plan.sites) > 1 and plan.customers["voltage_drop"].max() <= 0.01
    assert plan.sites["feeders"].max() >= 2 and (plan.sites["loading"] <= 1).all()
    assert set(plan.links["feeder_size"].dropna()) == {"20 kV"}


def test_those_whom_no_size_can_serve_are_left_out_with_that_reason(caplog):
    houses = points((50, 10), (500, 10), (510, 10), (1000, 10), kva=[5, 200, 200, 400])
    options = {"preset": "power", "demand": "kva", "max_voltage_drop": 0.015}
    plan = design(ROAD, houses, **options)
    assert sorted(plan.customers["status"]) == [
        "connected",
        "connected",
        "not_selected",
        "unreachable",
    ]
    assert plan.customers["reason"].str.contains("--max-voltage-drop 0.015").sum() == 2
    assert "1 customer(s) are left out" in caplog.text and plan.summary["goal"] == "connected"
    with pytest.raises(geonet.InfeasibleError, match=r"within --max-voltage-drop 0\.015"):
        design(ROAD, houses, required="all", **options)


def test_a_connection_is_worth_the_standalone_system_that_it_saves():
    plan = design(ROAD, points((20, 10), (1000, 10)), preset="power", alternative=9000)
    assert plan.customers["status"].tolist() == ["connected", "not_selected"]
    assert (plan.summary["value"], plan.summary["standalone_cost"]) == (9000, 9000)


def test_water_loses_head_by_hazen_and_williams_and_gains_it_downhill(tmp_path):
    dem = heights(tmp_path / "dem.tif", lambda x, y: 100 - x / 50, crs="EPSG:4326")
    plan = design(ROAD, points((1000, 0)), preset="water", demand=2, dem=dem, head=30)
    lost = 10.67 * 1000 * (0.002 / 140) ** 1.852 / 0.0554**4.87
    assert far_end(plan, "pressure_m") == pytest.approx(30 + 20 - lost, abs=0.1)
    assert plan.summary["physics"]["greatest_pressure_m"] == pytest.approx(50, abs=0.01)


def test_a_crest_between_two_nodes_sends_the_main_round(tmp_path, caplog):
    dem = heights(tmp_path / "dem.tif", lambda x, y: 50 * np.exp(-((x - 300) ** 2 + y**2) / 60**2))
    streets, house = lines([(0, 0), (600, 0)], [(0, 0), (300, 300), (600, 0)]), points((600, -9))
    options = {"preset": "water", "demand": 0.1, "dem": dem, "head": 40}
    assert far_end(design(streets, house, **options), "path_m") == about(609)
    assert "above the head that is left" in caplog.text
    assert far_end(design(streets, house, min_pressure=20, **options), "path_m") > 850
    assert "over ground above" in far_end(
        design(streets[:1], house, min_pressure=20, **options), "reason"
    )


def test_a_tunnel_does_not_climb_the_hill_above_it(tmp_path):
    dem = heights(tmp_path / "dem.tif", lambda x, y: 90 * np.exp(-((x - 300) ** 2) / 40**2))
    ways = [(0, 0), (100, 0)], [(100, 0), (300, 0)], [(300, 0), (500, 0)], [(500, 0), (600, 0)]
    streets = lines(*ways, tunnel=["no", "yes", "yes", "no"])
    plan = design(streets, points((600, 9)), preset="water", demand=0.1, dem=dem, min_pressure=20)
    assert far_end(plan, "status") == "connected" and plan.nodes["ground_m"].max() < 1


def test_a_hillside_gets_a_tank_for_each_zone_of_pressure(tmp_path):
    options = {"preset": "water", "demand": 0.2, "min_pressure": 20, "max_pressure": 70, "head": 25}
    options["dem"] = heights(tmp_path / "dem.tif", lambda x, y: x / 10)
    reasons = design(ROAD, HOUSES, **options).customers["reason"]
    assert reasons.str.contains("too high").sum() == 10
    plan = design(ROAD, HOUSES, sites="anywhere", time_limit=3, **options)
    figures = plan.summary["physics"]
    assert (len(plan.sites), plan.summary["connected"]) == (2, 10)
    assert figures["least_pressure_m"] >= 20 and figures["greatest_pressure_m"] <= 70
    low = design(ROAD, HOUSES, source=lonlat(1000, 0), **options).customers["reason"]
    assert low.str.contains("too low").sum() == 5


def test_mains_keep_their_least_size_and_carry_a_fire_but_drops_do_not():
    plain = design(ROAD, HOUSES, preset="water", demand=0.1, least_main="PE63")
    assert plain.links.groupby("kind")["size"].agg(set).to_dict() == {
        "drop": {"PE32"},
        "trench": {"PE63"},
    }
    assert plain.status == "optimal"
    fire = design(ROAD, HOUSES, preset="water", demand=0.1, fire_flow=10)
    assert fire.links.groupby("kind")["size"].agg(set).to_dict() == {
        "drop": {"PE32"},
        "trench": {"PE160"},
    }
    assert 20 < far_end(fire, "fire_pressure_m") < far_end(fire, "pressure_m")
    assert set(
        checked(
            geonet.protect(design(grid(), HOUSES[:3], preset="water", least_main="PE110"))
        ).links.query("kind == 'backup'")["size"]
    ) == {"PE110"}


def test_a_void_and_a_point_off_the_raster_are_named(tmp_path, caplog):
    dem = heights(
        tmp_path / "dem.tif", lambda x, y: np.where(abs(x - 300) < 40, np.nan, 5), span=(-100, 950)
    )
    plan = design(ROAD, HOUSES, preset="water", dem=dem, demand=0.1)
    reasons = plan.customers["reason"]
    assert (
        "in a void of" in reasons[2]
        and f"off {dem}" in reasons[9]
        and plan.summary["connected"] == 8
    )
    assert len(problems_of(plan, "no_height")) == 2 and "have no height" in caplog.text
    with pytest.raises(geonet.InputError, match=r"The source at .* is in a void of"):
        design(ROAD, HOUSES, preset="water", dem=dem, source=lonlat(300, 0))


def test_srtm_tiles_are_read_from_a_folder_and_feet_are_metres(tmp_path):
    lon, lat = map(int, lonlat(0, 0))
    np.full((1201, 1201), 123, ">i2").tofile(tmp_path / f"N{lat}E{lon:03}.hgt")
    assert design(ROAD, HOUSES, preset="water", dem=tmp_path).nodes["ground_m"].tolist() == about(
        [123] * 21
    )
    with rasterio.open(heights(tmp_path / "feet.tif", lambda x, y: 100), "r+") as raster:
        raster.units = ["ft"]
    plan = design(ROAD, HOUSES, preset="water", dem=tmp_path / "feet.tif")
    assert plan.nodes["ground_m"].max() == about(30.48)


def test_heat_capacity_follows_from_bore_spread_and_gradient(config):
    def capacity(text):
        plan = design(ROAD, HOUSES[:1], preset="heat", demand=9, config=config(f"[heat]\n{text}"))
        return {size["name"]: size["capacity"] for size in plan.summary["catalogue"]["sizes"]}

    usual, narrow = capacity("gradient = 300"), capacity("return_temperature = 65")
    assert narrow["DN50"] == pytest.approx(usual["DN50"] / 2, 0.03)
    assert all(usual[name] >= 0.99 * stated for name, stated in capacity("").items())


def test_losses_change_who_is_connected(config):
    houses = points((20, 10), (300, 10), kwh=[200_000, 85_000])
    options = {"preset": "heat", "demand": 30, "energy": "kwh", "price": 0.09}
    free = design(ROAD, houses, config=config("[heat]\nheat_cost = 0\nupkeep = 0"), **options)
    plan = design(ROAD, houses, **options)
    assert (free.summary["connected"], plan.summary["connected"]) == (2, 1)
    figures, metres = plan.summary["physics"], plan.summary["length_m"]
    assert figures["heat_loss_kw"] == about(
        metres * 57 * (0.16807 * math.log(0.0223) + 0.85684) / 1000
    )
    assert figures["heat_density"] == about(200 / metres)
    assert plan.summary["capital_cost"] + plan.summary["running_cost"] == about(
        plan.summary["cost"]
    )
    assert plan.layers["quantities"]["cost"].sum() == about(plan.summary["cost"])
    assert 0.04 < figures["levelised_cost"] < 0.05


def test_the_pump_head_is_kept():
    loose, plan = (
        design(ROAD, HOUSES, preset="heat", demand=45, max_pump_head=most) for most in (None, 20)
    )
    assert (
        17 < plan.summary["physics"]["pump_head_m"] <= 20 < loose.summary["physics"]["pump_head_m"]
    )


def test_the_plant_with_cheap_fuel_wins_over_the_years():
    plants = points(
        (0, 9),
        (1000, -9),
        name=["gas", "chips"],
        cost=[1e5, 4e5],
        fuel=[0.07, 0.03],
        kw=[50, 300],
        co2=[0.2, 0.02],
    )
    options = {
        "preset": "heat",
        "demand": 80,
        "sites": plants,
        "source": None,
        "site_load_cost": "kw",
    }
    options |= {"energy_cost": "fuel", "emissions": "co2", "time_limit": 3}
    short, long = (design(ROAD, HOUSES, years=years, **options) for years in (2, 30))
    assert (short.sites["candidate"].tolist(), long.sites["candidate"].tolist()) == (
        ["gas"],
        ["chips"],
    )
    assert long.sites["cost"][0] == about(4e5 + 300 * long.sites["load"][0])
    assert long.customers["energy_cost_today"][0] == about(80 * 2000 * 0.03 * 30)
    assert long.summary["physics"]["emissions_t"] < short.summary["physics"]["emissions_t"] / 9
    assert checked(geonet.sequence(long)).layers["phases"]["cost"].sum() == about(
        long.summary["cost"]
    )


def test_a_building_keeps_its_own_heating_where_that_is_cheaper():
    plan = design(
        ROAD,
        points((20, 10), (900, 10)),
        preset="heat",
        demand=20,
        alternative=8000,
        alternative_price=0.09,
    )
    assert plan.customers["value"].tolist() == about([8000 + 40_000 * 0.09 * 20] * 2)
    assert plan.customers["status"].tolist() == ["connected", "not_selected"]
    assert plan.customers["energy_cost_today"][0] == about(40_000 * 0.04 * 20)


def test_demand_from_footprints_is_marked_as_an_estimate(caplog):
    houses = boxes((20, 5, 30, 15), (50, 5, 70, 15), levels=["3", None])
    plan = design(ROAD, houses, preset="heat")
    assert plan.customers["energy"].tolist() == about([100 * 3 * 110, 200 * 2 * 110])
    assert (
        plan.customers["estimated"].all()
        and "only estimated" in caplog.text
        and "estimated" in repr(plan)
    )
    assert "estimated" not in design(ROAD, houses, preset="heat", demand=9).customers


def test_a_user_s_column_of_a_new_name_is_kept():
    plan = design(ROAD, points((50, 9), pressure_m=[7.0], voltage_drop=["high"]), preset="power")
    assert (far_end(plan, "pressure_m"), far_end(plan, "input_voltage_drop")) == (7, "high")


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        (
            {"preset": "heat", "max_voltage_drop": 0.05},
            "",
            "is for heat, and --max-voltage-drop for power",
        ),
        ({"max_voltage_drop": 5}, "", "write 0.05"),
        ({"min_pressure": 20}, "", "Give --preset water"),
        ({"max_pump_head": 20}, '[[sizes]]\nname = "a"\ncapacity = 9', "'a' its `bore_mm`"),
        ({"preset": "water", "least_main": "PE11"}, "", "Did you mean 'PE110'"),
        ({"preset": "water", "dem": __file__}, "", "cannot be read as heights"),
        ({"preset": "heat"}, "[heat]\nreturn_temperature = 90", "less than supply_temperature"),
        ({"preset": "power"}, "[power]\npower_factor = 97", "write 0.97"),
        ({"preset": "heat", "floors": 3}, "", "--floors is for customers that are footprints"),
        ({"energy_cost": 3}, "", "for each unit of --energy"),
    ],
)
def test_bad_input_is_refused_with_its_cure(config, options, text, message):
    with pytest.raises(geonet.InputError, match=message):
        design(ROAD, HOUSES, config=config(f"seed = 0\n{text}"), **options)


@pytest.mark.parametrize(
    ("options", "tighter"),
    [
        ({"preset": "power", "demand": 10}, {"max_voltage_drop": 0.05}),
        ({"preset": "water", "demand": 1}, {"min_pressure": 39}),
        ({"preset": "water", "demand": 1}, {"max_pressure": 30}),
        ({"preset": "heat", "demand": 45}, {"max_pump_head": 20}),
    ],
)
def test_check_fails_a_plan_that_breaks_a_limit_it_claims(options, tighter):
    plan = design(ROAD, HOUSES, **options)
    plan.summary["settings"] |= tighter
    assert "is not within --" in geonet.check(plan).faults[0]
