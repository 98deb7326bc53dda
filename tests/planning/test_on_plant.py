"""`design` on plant that has physical figures: every limit holds, for old and new customers."""

import numpy as np
import pytest

import geonet

from ..study.networks import inp, panda
from ..town import CRS, ORIGIN, about, boxes, checked, design, length_of, lines, lonlat, points

POWER = {"preset": "power", "demand": "kva", "max_voltage_drop": 0.05}
WATER = {"preset": "water", "demand": "flow"}


def on_a_cable(customers, length=400, size="4x50 Al", beyond=100, **options):
    """A cable from the source along one street, which goes on `beyond` it."""
    plant, streets = (
        lines([(0, 0), (length, 0)], size=[size]),
        lines([(0, 0), (length + beyond, 0)]),
    )
    return design(streets, customers, plant=plant, source=lonlat(0, 0), **POWER | options)


def on_a_main(customers, length=2000, bore=100, **options):
    plant = lines([(0, 0), (length, 0)], diameter_mm=[bore], roughness=[130])
    streets = lines([(length, 0), (length + 100, 0)])
    return design(streets, customers, plant=plant, source=lonlat(0, 0), **WATER | options)


def metres_of(plan):
    return plan.links.groupby("work")["length_m"].sum().to_dict()


def statuses(plan):
    return plan.customers["status"].tolist()


def test_a_small_customer_taps_a_cable_where_it_is_nearest():
    plan = on_a_cable(points((150, 10), kva=[5]))
    assert plan.status == "optimal" and metres_of(plan) == {"new": about(10)}
    assert plan.summary["cost"] == about(600 + 10 * (40 + 4))
    assert plan.links["length_m"][plan.links["kind"] == "existing"].tolist() == about([150, 250])
    assert plan.customers["path_m"][0] == about(160) and plan.summary["work"]["prior_cost"] == 0
    drop = plan.links.iloc[-1]
    assert (drop["customers"], drop["demand"], drop["kind"]) == (1, about(5), "drop")
    assert drop["cost_detail"] == "10.00 m × (40 drop) + 600.00 connection + 40.00 size"


def test_a_large_customer_at_the_end_of_a_long_cable_pays_for_more_cable():
    plan = on_a_cable(points((1050, 10), kva=[150]), 1000, "4x150 Al", gap=0.2)
    assert plan.summary["violations"] == 0 and plan.summary["physics"]["unchecked_m"] == 0
    assert 0.03 < plan.customers["voltage_drop"][0] <= 0.05
    assert sum(metres_of(plan).values()) == about(1051)
    assert 0.8 * plan.objective < plan.bound <= plan.objective


def test_an_old_customer_is_kept_within_its_limits_too():
    both = points((400, 5), (200, 10), kva=[20, 25], old=[True, False])
    plan = on_a_cable(both, served="old", gap=0.99)
    assert statuses(plan) == ["already_served", "connected"]
    assert plan.customers["voltage_drop"].max() <= 0.05 and plan.summary["work"]["prior_cost"] == 0
    assert plan.summary["cost"] > on_a_cable(both[1:]).summary["cost"] + 1000


def test_what_was_broken_before_is_costed_apart(caplog):
    both = points((400, 5), (450, 10), kva=[60, 3], old=[True, False])
    plan, old = on_a_cable(both, served="old", measures="parallel"), both[:1]
    alone = geonet.reinforce(
        lines([(0, 0), (400, 0)], size=["4x50 Al"]), old, source=lonlat(0, 0), **POWER
    )
    assert plan.summary["work"]["prior_cost"] == about(alone.summary["cost"])
    assert plan.layers["jobs"]["prior_cost"].sum() == about(alone.summary["cost"])
    assert "breaks its limits before anyone new is connected" in caplog.text
    with pytest.raises(geonet.InfeasibleError, match="before anyone new is connected"):
        on_a_cable(both, served="old", budget=5000)


def test_a_plant_with_no_new_customer_is_not_said_to_lose_nothing():
    plan = on_a_cable(points((1000, 0), kva=[150], old=[True]), 1000, "4x150 Al", served="old")
    assert plan.summary["violations_before"] > 0 == plan.summary["violations"]
    assert plan.summary["cost"] == about(plan.summary["work"]["prior_cost"])


def test_a_feeder_of_its_own_is_laid_where_the_plant_goes_a_long_way_round():
    round_about = [(0, 0), (0, 400), (200, 400), (200, 0)]
    plan = design(
        lines(round_about, [(0, 0), (200, 0)]),
        points((200, -10), kva=[80]),
        plant=lines(round_about, size=["4x50 Al"]),
        source=lonlat(0, 0),
        measures=["replace", "parallel"],
        **POWER,
    )
    assert metres_of(plan) == {"new": about(210)} and plan.status == "optimal"


def test_no_service_cable_is_tapped():
    plant = lines([(0, 0), (100, 0)], [(100, 0), (100, 60)], size=["4x150 Al", "4x16 Al"])
    both = points((100, 60), (110, 55), kva=[5, 5], old=[True, False])
    plan = design(
        lines([(0, 0), (100, 0)]), both, plant=plant, source=lonlat(0, 0), served="old", **POWER
    )
    assert metres_of(plan) == {"new": about(np.hypot(10, 55))}


def test_the_work_on_the_plant_decides_who_pays():
    two = points((100, 10), (450, 10), kva=[5, 70], worth=[3000, 20_000])
    plan = on_a_cable(two, value="worth", gap=0.9)
    assert statuses(plan) == ["connected", "not_selected"] and plan.objective > 0
    assert "work that it needs on the plant" in plan.customers["reason"][1]


def test_a_customer_whom_nothing_supplies_has_a_reason_or_is_refused():
    streets, two = lines([(400, 0), (500, 0)]), points((100, 10), (450, 10), kva=[5, 70])
    plant = lines([(0, 0), (400, 0)], size=["4x50 Al"])
    options = {"plant": plant, "source": lonlat(0, 0), "measures": "switch"} | POWER
    plan = design(streets, two, **options)
    assert statuses(plan) == ["connected", "unreachable"] and plan.summary["violations"] == 0
    assert "--max-voltage-drop" in plan.customers["reason"][1] and plan.summary["goal"] == "cost"
    with pytest.raises(geonet.InfeasibleError, match="Even alone, it was not for 2"):
        design(streets, two.assign(must=[False, True]), required="must", **options)


def test_every_case_holds_with_generation():
    cases = [
        {"name": "night", "generation": 0},
        {"name": "noon", "load": 0, "supply_voltage": 1.06},
    ]
    roof = points((400, 10), kva=[3], pv=[60])
    plan = on_a_cable(roof, generation="pv", cases=cases)
    assert plan.summary["physics"]["greatest_voltage_pu"] <= 1.1 and len(plan.layers["cases"]) == 2
    assert plan.summary["cost"] > 10 * on_a_cable(roof, cases=cases).summary["cost"]


def test_a_model_gets_a_larger_transformer_and_keeps_its_ids(tmp_path):
    streets, park = lines([(0, 0), (-80, 0)]), points((-60, 10), kva=[380])
    plan = design(streets, park, plant=panda(tmp_path), **POWER)
    assert plan.sites["work"].notna().all() and plan.summary["violations"] == 0
    assert set("01234") <= set(plan.links["model_id"]) and plan.summary["connected"] == 1


def test_a_new_site_is_built_for_a_far_estate(tmp_path):
    streets, park = lines([(0, -9), (-1500, -9)]), points((-1490, 10), kva=[200])
    options = {"plant": panda(tmp_path), "sites": points((-1480, -20), name=["yard"])} | POWER
    plan = design(streets, park, **options)
    new = plan.sites[plan.sites["work"] == "new"]
    assert new["candidate"].tolist() == ["yard"] and new["size"].tolist() == ["250 kVA"]
    assert plan.customers["site_id"][0] == new["site_id"].iloc[0]


def medium_voltage(customers, **options):
    plant = lines([(0, 0), (3000, 0)], r_ohm_per_km=[0.6], vn_kv=[20], max_i_ka=[0.02])
    streets, sites = lines([(3000, 0), (3600, 0)]), points((3200, -10), (3500, -10))
    return design(
        streets, customers, plant=plant, source=lonlat(0, 0), sites=sites, **POWER | options
    )


def test_sites_on_medium_voltage_are_calculated_with_their_feeder():
    light = medium_voltage(points((3180, 10), (3520, 10), kva=[150, 150]))
    assert set(light.links["work"].dropna()) == {"new"} and light.summary["feeder_m"] > 200
    heavy = medium_voltage(points((3180, 10), (3520, 10), kva=[450, 450]))
    assert heavy.summary["violations"] == 0 and metres_of(heavy).keys() & {"parallel", "replace"}
    assert heavy.customers["path_m"].max() < 100 < heavy.customers["distance_m"].min()


def test_a_fire_flow_through_a_thin_main_needs_work():
    plan = on_a_main(points((2050, 10), flow=[0.5]), head=40, min_pressure=20, fire_flow=16)
    assert plan.summary["violations"] == 0 and metres_of(plan).keys() & {"parallel", "replace"}
    assert 20 <= plan.customers["fire_pressure_m"][0] < plan.customers["pressure_m"][0] < 40
    with pytest.raises(geonet.InfeasibleError, match="capacity of supply"):
        on_a_main(points((2050, 10), flow=[0.5]), head=40, fire_flow=16, capacity=9)


def test_a_house_on_a_hill_cannot_be_supplied():
    two = points((2050, 10), (2090, 10), flow=[0.5, 0.5], z=[5, 30])
    plan = on_a_main(two, head=40, elevation="z")
    assert (
        statuses(plan) == ["connected", "unreachable"] and "too high" in plan.customers["reason"][1]
    )


def test_a_meshed_water_model_keeps_its_pressure_all_day(tmp_path):
    model = inp(tmp_path)
    text, places = model.read_text().removesuffix("[END]\n").split("[COORDINATES]\n")
    rows = [row.split() for row in places.splitlines()]
    moved = [f"{name} {float(x) + ORIGIN[0]} {float(y) + ORIGIN[1]}" for name, x, y in rows]
    model.write_text(text + "\n".join(["[COORDINATES]", *moved, "[END]"]))
    streets, two = lines([(400, 0), (400, -200)]), points((410, -150), (200, 10), flow=[6, 1])
    plan = design(streets, two, plant=model, plant_crs=CRS, min_pressure=25, **WATER)
    assert plan.summary["violations"] == 0 and plan.summary["connected"] == 2
    assert plan.links["length_m"][plan.links["model_id"] == "AB"].tolist() == about([200])


def test_heat_keeps_its_pump_head_and_its_figures():
    plant, streets = lines([(0, 0), (900, 0)], bore_mm=[40]), lines([(900, 0), (1000, 0)])
    options = {"preset": "heat", "demand": 400, "max_pump_head": 30, "price": 200, "years": 20}
    plan = design(streets, points((980, 10)), plant=plant, source=lonlat(0, 0), **options)
    figures = plan.summary["physics"]
    assert figures["pump_head_m"] <= 30 and metres_of(plan).keys() & {"parallel", "replace"}
    assert figures["heat_loss_kw"] > 0 < plan.summary["running_cost"] and "cash_flow" in plan.layers


def test_plant_without_figures_is_not_checked_and_says_so(caplog):
    plan = design(
        lines([(400, 0), (500, 0)]),
        points((450, 10), kva=[70]),
        plant=lines([(0, 0), (400, 0)]),
        min_voltage=0.95,
        **POWER,
    )
    assert "work" not in plan.links and plan.summary["physics"]["unchecked_m"] == about(400)
    assert "not checked and has no effect: --min-voltage" in caplog.text


def test_a_second_and_a_third_phase_are_true():
    streets = lines([(0, 0), (1000, 0)])
    houses = points((500, 10), (700, 10), (900, 10), kva=[12, 60, 30], name=list("abc"))
    plan = design(streets, houses[:1], id="name", **POWER)
    for count in (2, 3):
        phased = geonet.sequence(plan, phases=1)
        plan = checked(
            geonet.design(
                streets,
                houses[:count],
                source=lonlat(0, 0),
                id="name",
                revise=phased,
                built=1,
                **POWER,
            )
        )
        assert statuses(plan) == ["already_served"] * (count - 1) + ["connected"]
        assert plan.customers["voltage_drop"].max() <= 0.05 and plan.summary["violations"] == 0
        assert plan.customers["path_m"].iloc[-1] == about(310 + 200 * count)
    again = checked(
        geonet.design(streets, houses, source=lonlat(0, 0), id="name", revise=plan, **POWER)
    )
    assert again.summary["cost"] == about(plan.summary["cost"]) and statuses(again) == statuses(
        plan
    )


def test_a_second_phase_with_sites_counts_the_feeder_and_the_transformers():
    streets, sites = lines([(0, 0), (2000, 0)]), points((500, -10), (1500, -10))
    houses = points((520, 10), (540, 10), (1520, 10), kva=[100, 50, 150], name=list("abc"))
    options = {"source": lonlat(0, 0), "id": "name", "sites": sites} | POWER
    plan = design(streets, houses[:1], **options)
    for count in (2, 3):
        plan = design(
            streets, houses[:count], revise=geonet.sequence(plan, phases=1), built=1, **options
        )
        assert plan.summary["physics"]["unchecked_m"] == 0 and len(plan.sites) == count - 1
        assert plan.sites["load"].iloc[0] > 100 and statuses(plan)[-1] == "connected"


def test_a_lock_on_a_street_holds_for_routes_too():
    round_about, direct = [(0, 0), (0, 100), (200, 100), (200, 0)], [(0, 0), (200, 0)]
    options = {
        "plant": lines([(-50, 0), (0, 0)], size=["4x240 Al"]),
        "source": lonlat(-50, 0),
    } | POWER
    streets, house = lines(round_about, direct), points((210, 0), kva=[20])
    plan = design(streets, house, **options)
    plan.links.loc[plan.links["kind"] == "trench", "lock"] = "forbid"
    revised = design(streets, house, revise=plan, **options)
    assert metres_of(revised) == {"new": about(410)} and revised.summary["revision"]["locks"] == 1
    assert revised.layers["streets"]["lock"].dropna().tolist() == ["forbid"]


def test_surveyed_levels_of_tanks_and_customers():
    tanks = points((0, 0), (1000, 0), head=[25, 45], elevation=[110, 120])
    houses = points((100, 10), (900, 10), elevation=[105, 130])
    options = {"plant": tanks, "preset": "water", "demand": 0.3}
    plan = design(lines([(0, 0), (1000, 0)]), houses, head="head", **options)
    assert plan.customers["pressure_m"].tolist() == pytest.approx([28.6, 33.6], abs=0.1)
    with pytest.raises(geonet.InputError, match="level"):
        design(lines([(0, 0), (1000, 0)]), houses, head="level", **options)


def test_a_design_on_plant_can_be_protected_ordered_and_reported(tmp_path, caplog):
    streets = lines([(0, 0), (200, 0)], [(200, 0), (200, 100)], [(200, 100), (0, 100), (0, 0)])
    options = {
        "plant": lines([(0, 0), (200, 0)], size=["4x150 Al"]),
        "source": lonlat(0, 0),
    } | POWER
    plan = design(streets, points((210, 50), kva=[20]), output=tmp_path / "plan.gpkg", **options)
    assert "Worst case" in repr(checked(geonet.protect(plan, max_branch=500)))
    for _ in range(2):  # The second starts afresh.
        ringed = checked(geonet.protect(plan.path, output=plan.path))
        assert length_of(ringed, "backup") == about(400) and ringed.customers["protected"].all()
        assert ringed.summary["cost"] == about(plan.summary["cost"] + ringed.objective)
    checked(geonet.sequence(plan.path, phases=1, output=plan.path))
    assert "`sequence` leaves them out" in caplog.text
    assert "backup" in geonet.report(plan.path).read_text(encoding="utf-8")
    ringed.links.loc[ringed.links["kind"] == "backup", "cost"] = 1.0
    assert not geonet.check(ringed).ok


def test_the_feeder_to_new_sites_can_be_ringed():
    plant = lines([(0, 0), (300, 0)], r_ohm_per_km=[0.6], vn_kv=[20], max_i_ka=[0.2])
    streets = lines([(0, 0), (300, 0), (300, 200), (0, 200), (0, 0)])
    options = {"plant": plant, "source": lonlat(0, 0), "sites": points((310, 100))} | POWER
    plan = design(streets, points((290, 150), kva=[150]), **options)
    ringed = checked(geonet.protect(plan))
    assert length_of(ringed, "backup") == about(600) and ringed.sites["protected"].all()


def test_each_area_of_a_batch_counts_the_loads_of_the_others(tmp_path):
    files = {
        "streets": lines([(0, 0), (400, 0)]),
        "plant": lines([(0, 0), (400, 0)], size=["4x50 Al"]),
        "customers": points((400, 5), (150, 10), kva=[20, 30], old=[True, False]),
        "areas": boxes((0, -50, 200, 50)),
    }
    for name, layer in files.items():
        layer.to_file(tmp_path / f"{name}.gpkg")
    config = {name: str(tmp_path / f"{name}.gpkg") for name in files}
    config |= POWER | {"source": lonlat(0, 0), "served": "old", "gap": 0.9}
    geonet.batch(config, output=tmp_path / "out", jobs=1)
    (path,) = (
        own for own in (tmp_path / "out").rglob("*.gpkg") if "area" in own.name or own.stem == "1"
    )
    plan = checked(geonet.read_plan(path))
    assert plan.summary["connected"] == 1 and plan.summary["length_m"] > 100  # A tap will not do.


def test_reinforce_lays_a_route_along_a_street_at_its_rate():
    round_about = [(0, 0), (0, 400), (200, 400), (200, 0)]
    options = {"source": lonlat(0, 0), "trench_cost": "rate", "job_cost": 0} | POWER
    plant, park = lines(round_about, size=["4x50 Al"]), points((200, -5), kva=[80])
    streets = lines(round_about, [(0, 0), (200, 0)], rate=[50, 90])
    plan = checked(geonet.reinforce(plant, park, streets=streets, **options))
    assert metres_of(plan)["new"] == about(200) and plan.summary["cost"] == about(200 * 90)
    plan = checked(geonet.reinforce(plant, park, streets=streets, measures="replace", **options))
    assert plan.summary["cost"] == about(1000 * 50)


@pytest.mark.parametrize("streets", [None, lines([(0, 0), (900, 0)])])
def test_reinforce_builds_a_site_at_its_own_cost(streets):
    plant = [lines([(0, 0), (900, 0)], size=["4x50 Al"]), points((0, 0), kva=[400])]
    sites = points((900, -10), cost=[9000], capacity=[300], name=["yard"])
    options = {"streets": streets, "sites": sites, "measures": "site"} | POWER
    plan = checked(geonet.reinforce(plant, points((900, 5), kva=[150]), **options))
    assert plan.summary["violations"] == 0 and plan.summary["work"]["site_cost"] == 9000


def test_reinforce_builds_a_source_of_water():
    plant = lines([(0, 0), (5000, 0)], diameter_mm=[60], roughness=[130])
    options = {"sites": points((5000, -10)), "source": lonlat(0, 0)} | WATER
    plan = checked(geonet.reinforce(plant, points((5000, 5), flow=[6]), **options))
    assert plan.summary["violations"] == 0 and 90_000 < plan.summary["cost"] < 100_000


def test_layers_may_mark_what_is_unbuilt():
    plant = lines([(0, 0), (99, 0)], [(99, 0), (150, 0)], size=["4x150 Al", ""], drawn=[0, 1])
    options = {"source": lonlat(0, 0), "unbuilt": "drawn"} | POWER
    plan = checked(geonet.reinforce(plant, points((150, 5), kva=[60]), **options))
    assert metres_of(plan) == {"new": about(51)}


def test_a_new_source_serves_a_customer_whom_the_main_cannot():
    plan = on_a_main(points((5050, 10), flow=[6]), 5000, 60, sites=points((5060, -10)), gap=0.2)
    assert len(plan.sites) == 2 and plan.customers["site_id"][0] == 2
    assert 90_000 < plan.summary["cost"] < 110_000 and plan.summary["violations"] == 0
