"""Sites, their feeder and a whole fibre design, as a planner meets them."""

import numpy as np
import openpyxl
import pytest

import geonet
from geonet import InfeasibleError, InputError

from ..town import (
    KOTKA,
    about,
    boxes,
    checked,
    design,
    figures,
    grid,
    lines,
    lonlat,
    points,
    problems_of,
    random_town,
    saved,
)

STREET = lines([(0, 0), (1000, 0)])
HAMLETS = points(*[(x, 10) for x in (100, 110, 120, 800, 810, 820)])
SIZES = """
site_sizes = [{ name = "small", capacity = 3, cost = 50 }, { name = "large", capacity = 6, cost = 80 }]
"""


def test_one_large_site_unless_paths_are_limited(config):
    options = {"sites": "anywhere", "config": config(SIZES), "feeder_cost": 0.1}
    one = design(STREET, HAMLETS, **options)
    assert (one.objective, one.status) == (about(820 + 60 + 80), "optimal")
    assert one.sites[["size", "load", "customers", "cost"]].values.tolist() == [["large", 6, 6, 80]]
    two = design(STREET, HAMLETS, max_path=35, **options)
    assert (two.objective, two.status) == (about(820 + 60 + 100 + 80), "optimal")
    assert two.customers["site_id"].tolist() == [1, 1, 1, 2, 2, 2]
    assert two.customers["path_m"].max() <= 35 < two.customers["distance_m"].min()
    assert two.summary["sites"] == 2 and two.summary["feeder_m"] == about(800)
    assert two.layers["quantities"]["cost"].sum() == about(two.objective)
    assert two.layers["site_quantities"]["cost"].sum() == about(two.objective)


def test_an_area_runs_past_the_source(config):
    streets, customers = lines([(-200, 0), (200, 0)]), points((-100, 10), (100, 10))
    plan = design(streets, customers, sites="anywhere", config=config(SIZES), feeder_cost=5)
    assert (plan.objective, plan.summary["feeder_m"]) == (about(220 + 50), 0)


def test_a_trench_is_paid_once_and_each_tier_pays_its_cable(config):
    cables = 'sizes = [{ name = "cable", capacity = 9, cost = 2 }]'
    plan = design(
        STREET,
        points((100, 10)),
        sites=points((300, 0)),
        feeder_cost=3,
        config=config(SIZES + cables),
    )
    assert plan.objective == about(310 + 2 * 210 + 3 * 300 + 50)
    shared = plan.links[plan.links["feeder"] & plan.links["site_id"].notna()]
    assert shared[["length_m", "cost"]].values.tolist() == [[about(200), about(1200)]]
    assert shared["from_node"].tolist() == plan.sites["node_id"].tolist()


def test_a_dear_feeder_takes_a_short_cut_of_its_own(config):
    streets = lines([(0, 0), (0, 200), (200, 200), (200, 0), (0, 0)])
    customers = points((-10, 100), (100, 210), (210, 100))
    plan = design(
        streets,
        customers,
        sites=points((200, 0)),
        feeder_cost=9,
        max_path=520,
        config=config(SIZES),
    )
    assert plan.summary["feeder_m"] == about(200) and plan.status == "optimal"


def test_candidates_have_their_own_costs_and_capacities_and_an_existing_one_is_free(config):
    sites = points(
        (110, -5),
        (115, -5),
        (810, -5),
        name=list("abc"),
        cost=[None, 1, 30],
        capacity=[2, 1, None],
        existing=["yes", "", ""],
    )
    customers = points(*[(x, 10) for x in (100, 110, 120, 800, 810)])
    plan = design(STREET, customers, sites=sites, config=config(SIZES), max_path=100)
    assert plan.sites[["candidate", "size", "capacity", "cost"]].values.tolist() == [
        ["a", "existing", 2, 0],
        ["b", "own", 1, 1],
        ["c", "own", 6, 30],
    ]


def test_a_footprint_can_be_a_site_and_its_lead_may_leave_the_building(config):
    plot = boxes((190, 20, 210, 40))
    plan = design(STREET, points((100, 10)), sites=plot, buildings=plot, config=config(SIZES))
    assert plan.objective == about(200 + 30 + 10 + 50)


def test_without_supply_each_site_is_a_source(config):
    plan = checked(geonet.design(STREET, HAMLETS, sites="anywhere", config=config(SIZES), gap=0))
    assert (plan.objective, plan.status) == (about(40 + 60 + 100), "optimal")
    assert set(plan.sites["node_id"]) == set(
        plan.nodes["node_id"][plan.nodes["supply"] == "source"]
    )
    ordered = checked(geonet.sequence(plan, phases=2))
    assert ordered.layers["phases"]["cost"].sum() == about(plan.objective)
    with pytest.raises(InputError, match="no feeder to ring"):
        geonet.protect(plan)


def test_a_site_at_its_only_customer_s_wall_needs_no_link(config):
    house = boxes((490, 0, 510, 10))
    plan = checked(geonet.design(STREET, house, sites="anywhere", config=config(SIZES), gap=0))
    assert (len(plan.links), len(plan.sites), len(plan.layers["buildings"])) == (0, 1, 1)


def test_a_site_in_the_middle_of_an_empty_street_can_serve_both_ends(config):
    plan = design(
        STREET, points((0, 10), (1000, 10)), sites="anywhere", max_path=560, config=config(SIZES)
    )
    assert len(plan.sites) == 1


def test_sites_are_fed_from_plant_within_a_sources_capacity(config):
    plant = lines([(0, -20), (500, -20)])
    options = {
        "sites": "anywhere",
        "config": config(SIZES),
        "plant": plant,
        "source": lonlat(0, -20),
    }
    plan = design(STREET, HAMLETS, value=2000, capacity=4, **options)
    assert plan.summary["connected"] == 4 and plan.nodes["load"].max() == 4
    with pytest.raises(InfeasibleError, match="--capacity of supply"):
        design(STREET, HAMLETS, capacity=4, **options)


def test_what_cannot_be_served_is_named(config, caplog):
    options = {"config": config(SIZES), "demand": "kw"}
    customers = points((100, 10), (110, 10), (900, 10), kw=[1, 7, 1], must=[0, 1, 0])
    plan = design(STREET, customers, sites=points((100, -5), (500, 400)), max_path=300, **options)
    assert plan.customers["status"].tolist() == ["connected", "unreachable", "unreachable"]
    assert "more than the largest site's 6" in plan.customers["reason"][1]
    assert "815 m away, and it is beyond --max-path 300" in plan.customers["reason"][2].replace(
        "816", "815"
    )
    assert "row 2 cannot be used: no lead" in problems_of(plan, "unusable_site")[0]
    assert "Add a larger size" in caplog.text
    with pytest.raises(InfeasibleError, match="more than the largest site's"):
        design(STREET, customers, sites="anywhere", required="must", **options)
    with pytest.raises(InputError, match="no usable candidate site: 1 where no lead"):
        design(STREET, customers, sites=points((500, 400)), **options)
    with pytest.raises(InfeasibleError, match="They draw 12 at once, and all the sites can give 6"):
        design(STREET, HAMLETS, sites=points((100, -5)), demand=2, config=options["config"])
    with pytest.raises(InputError, match="--site-cost"):
        design(STREET, HAMLETS, sites="anywhere")


def test_nothing_is_built_where_no_site_pays(config, tmp_path):
    plan = design(
        STREET, HAMLETS, sites="anywhere", value=5, preset="fibre", output=tmp_path / "p.gpkg"
    )
    assert (plan.objective, plan.summary["sites"], plan.status) == (0, 0, "optimal")
    assert set(plan.customers["status"]) == {"not_selected"}
    assert checked(geonet.sequence(plan)).layers["phases"]["cost"].sum() == 0
    assert geonet.report(plan, output=tmp_path / "p.html").exists()


AIMS = [
    {},
    {"value": "worth"},
    {"value": "worth", "objective": "roi", "fixed_cost": 200},
    {"value": "worth", "budget": 450, "frontier": True},
    {"budget": 500},
    {"coverage": 0.6},
]


@pytest.mark.parametrize("seed", [seed for seed in range(18) if seed % 3 < 2])
def test_every_objective_gives_a_sound_plan_that_can_be_ringed_and_ordered(seed, config):
    streets, customers = random_town(seed, 20)
    sites = (
        "anywhere"
        if seed % 3
        else points(*map(tuple, np.random.default_rng(seed).uniform(0, 200, (9, 2))))
    )
    options = {"sites": sites, "config": config(SIZES), "feeder_cost": 0.2, "max_path": 250}
    plan = design(streets, customers, time_limit=3, **options, **AIMS[seed // 3])
    assert plan.summary["connected"] and plan.sites["load"].max() <= 6
    ringed = checked(geonet.protect(plan))
    again = checked(geonet.protect(ringed))
    assert again.summary["cost"] == about(ringed.summary["cost"])
    ordered = checked(geonet.sequence(again, crews=1 + seed % 2))
    assert ordered.bound <= ordered.objective
    assert ordered.layers["phases"]["cost"].sum() == about(again.summary["cost"])


def test_the_feeder_alone_is_ringed_through_trenches_that_are_dug_already(config):
    streets = lines([(0, 0), (200, 0), (200, 100), (0, 100), (0, 0)])
    customers = points((210, 50), (20, 110), (100, -10), vital=[1, 0, 0])
    plan = design(streets, customers, sites=points((200, 0)), feeder_cost=2, config=config(SIZES))
    ringed = checked(geonet.protect(plan, critical="vital"))
    assert ringed.objective == about(230 + 2 * 400) and ringed.sites["protected"].all()
    assert ringed.summary["protection"]["counting"] == "sites"
    assert set(ringed.links["built_as"].dropna()) == {"shared", "trench"}


def test_a_site_is_built_before_those_whom_its_feeder_passes(config):
    plan = design(
        STREET, points((100, 10), (400, 10)), sites=points((300, 0)), config=config(SIZES)
    )
    ordered = checked(geonet.sequence(plan, phases=2))
    assert ordered.sites["ready_time"].tolist() == [about(300)]
    assert ordered.customers["connection_time"].tolist() == [about(310), about(420)]
    assert ordered.status == "optimal"


@pytest.fixture(scope="module")
def fibre():
    homes = [1] * 40 + [30]
    customers = points(*[(10 + 10 * at, 10) for at in range(40)], (300, -10), homes=homes)
    options = {"preset": "fibre", "sites": "anywhere", "units": "homes", "take_up": 0.5}
    return design(STREET, customers, gap=0.01, **options)


def test_a_fibre_design_has_its_equipment(fibre):
    bill = fibre.layers["quantities"].query("kind == 'equipment'").set_index("size")["count"]
    assert fibre.sites[["size", "load"]].values.tolist() == [["Cabinet 96", 70]]
    assert bill[["splitter", "exchange port", "flats terminal"]].tolist() == [3, 3, 2]
    assert bill["drop terminal"] in (5, 6) and bill["splice"] >= 140
    assert set(fibre.links["feeder_size"].dropna()) == {"12F"}
    assert fibre.links.query("kind == 'drop' and demand == 30")["size"].tolist() == ["48F"]
    summary = fibre.summary
    assert (summary["homes_passed"], summary["homes_connected"]) == (70, 35)
    assert summary["cost_per_home_connected"] == about(2 * summary["cost"] / 70)
    assert summary["cost"] == about(fibre.links["cost"].sum() + fibre.sites["cost"].sum())
    expected = 22.9 + 0.55e-3 * fibre.customers["distance_m"]
    assert fibre.customers["loss_db"].tolist() == pytest.approx(expected.tolist())


def test_drops_are_paid_by_their_chance_of_being_dug():
    customers = points((100, 10), (200, 10), (200, 10), signs=[0.25, 0.5, 0.5])
    options = {"take_up": "signs", "connection_cost": 8, "drops_on_take_up": True}
    plan = design(STREET, customers, **options)
    assert plan.objective == about(200 + 0.25 * 18 + 0.75 * 10 + 8)
    assert (plan.summary["homes_passed"], plan.summary["homes_connected"]) == (3, 1.25)


@pytest.mark.parametrize(("sites", "budget"), [(None, 5.5), ("anywhere", 23.2)])
def test_the_loss_budget_is_hard(sites, budget):
    plan = design(STREET, HAMLETS, preset="fibre", sites=sites, loss_budget=budget)
    assert plan.customers["status"].tolist() == ["connected"] * 3 + ["unreachable"] * 3
    assert (
        plan.customers["loss_db"].max() <= budget and "--loss-budget" in plan.customers["reason"][5]
    )
    with pytest.raises(InfeasibleError, match="dB of connectors"):
        design(STREET, HAMLETS, preset="fibre", sites=sites, loss_budget=4)
    with pytest.raises(InputError, match="is for fibre"):
        design(STREET, HAMLETS, loss_budget=28)


def test_a_users_fibre_figures_are_checked_and_used(config, caplog):
    options = {"preset": "fibre", "sites": "anywhere"}
    plan = design(STREET, HAMLETS, config=config("[fibre]\nsplit = 2\nmargin_db = 23"), **options)
    assert plan.layers["equipment"].query("item == 'splitter'")["count"].sum() == 3
    assert "more light than the usual 28 dB" in caplog.text
    with pytest.raises(InputError, match=r"\[fibre\] split is 0"):
        design(STREET, HAMLETS, config=config("[fibre]\nsplit = 0"), **options)


@pytest.fixture(scope="module")
def kotka():
    plan = geonet.design(
        config=KOTKA.parents[1] / "examples" / "cabinets.toml", time_limit=5, frontier=False
    )
    return checked(geonet.sequence(geonet.protect(plan)))


@pytest.mark.parametrize(
    ("layer", "column", "change", "fault"),
    [
        ("sites", "load", -1, "but says otherwise"),
        ("sites", "capacity", -90, "above its capacity"),
        ("sites", "capacity", 500, "capacity and cost of its size"),
        ("sites", "equipment_cost", -1, "does not pay for its equipment"),
        ("sites", "node_id", 1, "not on a node of its own"),
        ("sites", "ready_time", -1e6, "ready before its feeder"),
        ("sites", "phase", 9, "before its site is built"),
        ("links", "site_id", 1, "not part of the tree from its site"),
        ("links", "feeder_load", 1, "The feeder in link"),
        ("links", "feeder_cost", -1, "that its feeder costs"),
        ("customers", "site_id", 1, "no path from its site"),
        ("customers", "loss_db", -1, "not its loss"),
        ("customers", "path_m", -1, "not its path"),
        ("equipment", "count", -1, "too few splitters"),
        ("equipment", "cost", -1, "not at its price"),
    ],
)
def test_check_finds_each_false_claim(kotka, layer, column, change, fault):
    edited = kotka.layers[layer].assign(**{column: kotka.layers[layer][column] + change})
    faults = geonet.check(geonet.Plan(kotka.layers | {layer: edited}, kotka.summary)).faults
    assert any(fault in found for found in faults), faults[:3]


def test_check_finds_a_cut_feeder_and_a_lost_layer(kotka):
    cut = kotka.layers | {"links": kotka.links.assign(feeder=False)}
    assert "no feeder from supply" in " ".join(geonet.check(geonet.Plan(cut, kotka.summary)).faults)
    lost = {name: layer for name, layer in kotka.layers.items() if name != "sites"}
    assert geonet.check(geonet.Plan(lost, kotka.summary)).faults == [
        "The layer 'sites' is missing."
    ]


def test_the_tutorials_design_is_within_every_limit_and_reported(kotka, tmp_path):
    assert (kotka.sites["load"] <= kotka.sites["capacity"]).all()
    assert not kotka.problems["kind"].isin(["beyond_reach", "over_capacity"]).any()
    path = kotka.to_file(tmp_path / "plan.gpkg")
    assert geonet.check(path).ok
    book = openpyxl.load_workbook(geonet.report(path, output=tmp_path / "bill.xlsx"))
    assert book["Sites"].max_row == len(kotka.sites) + 1 and "Site quantities" in book
    assert 'id="sites"' in geonet.report(path).read_text("utf-8")


def test_the_command_line_counts_sites_and_keeps_a_users_column(tmp_path):
    customers = points((50, 10), (250, 210), site_id=["x", "y"])
    arguments = saved(tmp_path, grid(), customers)
    assert figures(*arguments)["sites"] == 0
    assert geonet.read_plan(arguments[-1]).customers["site_id"].tolist() == ["x", "y"]
    printed = figures(*arguments, "--sites", "anywhere", "--site-cost", 7, "--site-capacity", 1)
    assert (printed["sites"], printed["site_cost"]) == (2, 14)
    assert geonet.read_plan(arguments[-1]).customers["input_site_id"].tolist() == ["x", "y"]


def test_a_budget_buys_something_with_no_time_to_search():
    options = {"preset": "fibre", "sites": "anywhere", "value": 9000, "time_limit": 0}
    budget = 0.7 * design(*random_town(4, 60), **options).summary["cost"]
    assert (
        0.5 * budget
        < design(*random_town(4, 60), budget=budget, **options).summary["cost"]
        <= budget
    )
