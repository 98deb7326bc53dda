"""Sizes, capacities and paths, as a planner meets them."""

import numpy as np
import pytest

import geonet
from geonet import InfeasibleError, InputError
from geonet.planning.design import solving
from geonet.solvers.model.evaluation import evaluate
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.objective import Objective
from geonet.solvers.search.directness import pulled
from geonet.solvers.search.improvement import Improver
from geonet.solvers.search.skeleton import Skeleton
from geonet.solvers.search.solve import solve

from ..town import (
    KOTKA,
    about,
    checked,
    design,
    grid,
    lines,
    lonlat,
    points,
    problems_of,
    random_town,
)

STREET = [(0, 0), (400, 0)]
RING = [(0, 0), (200, 0), (200, 100), (0, 100), (0, 0)]
SIZES = """
    sizes = [{ name = "thin", capacity = 10, cost = 1 }, { name = "thick", capacity = 20, cost = 3 }]
"""
CURVE = "simultaneity = { 1 = 1, 2 = 0.75 }"


def trenches(plan):
    return plan.links[plan.links["kind"] == "trench"]


def test_sizes_follow_the_load_and_runs_are_paid_in_full(config):
    customers = points((100, 10), (200, 10), (300, 10), kw=[30, 8, 8])
    plan = design(lines(STREET), customers, demand="kw", config=config(SIZES + CURVE), reach=250)
    assert trenches(plan)[["customers", "load", "size", "runs"]].values.tolist() == [
        [3, 40, "thick", 2],
        [2, 12, "thick", 1],
        [1, 8, "thin", 1],
    ]
    assert (plan.objective, plan.status) == (about(700 + 400 + 200 + 70 + 20 + 20), "optimal")
    assert not plan.links["over_capacity"].any() and len(problems_of(plan, "beyond_reach")) == 1
    bill = plan.layers["quantities"].set_index(["kind", "size"])
    assert bill.loc[("trench", "thick"), ["length_m", "run_m"]].tolist() == [about(200), about(300)]
    assert bill["cost"].sum() == about(plan.objective)


def test_two_thin_routes_can_beat_one_thick(config):
    streets = lines([(0, 0), (100, 0)], [(0, 0), (0, 30), (100, 30)], [(100, 0), (100, 30)])
    sizes = 'sizes = [{ name = "a", capacity = 10 }, { name = "b", capacity = 20, cost = 5 }]'
    options = {"demand": 8, "config": config(sizes), "max_drop": 5}
    customers = points((100, 0), (100, 30))
    assert design(streets, customers, **options).objective == about(230)
    assert design(streets, customers, required="all", budget=300, **options).objective == 2
    with pytest.raises(InfeasibleError, match=r"There is no plan .* --budget 200"):
        design(streets, customers, required="all", budget=200, **options)


def test_a_budget_holds_once_links_are_sized(config):
    for budget in (500, 1500):
        options = {"value": 500, "demand": 6, "config": config(SIZES + CURVE), "time_limit": 3}
        plan = design(*random_town(4, 20), budget=budget, **options)
        assert 0.8 * budget < plan.summary["cost"] <= budget


def test_each_customer_adds_to_a_load():
    random = np.random.default_rng(0)
    customers = points(*((20 + at, 5) for at in range(14)), kw=[100, 100, *[1] * 8, 40, 3, 900, 2])
    customers["homes"] = [1] * 10 + random.integers(1, 30, 4).tolist()
    options = {"preset": "heat", "demand": "kw", "units": "homes"}
    loads = [
        design(lines(STREET), customers[:count], **options).links["load"][0]
        for count in range(2, 15)
    ]
    assert loads[0] == pytest.approx(191, abs=0.1) and (np.diff(loads) > 0).all()


def test_simultaneity_counts_units():
    plan = design(lines(STREET), points((50, 5)), preset="heat", demand=100, units=10)
    assert plan.links["load"].tolist() == [about(85), about(85)]


def test_carrying_costs_by_the_metre_and_the_unit():
    customers = points((200, -5), (5, 105), kw=[100, 1])
    plan = design(lines(RING), customers, demand="kw", carry_cost=0.01, max_drop=9)
    assert (plan.objective, plan.status) == (about(205 * 2 + 110 * 1.01), "optimal")
    assert "200.00 carry" in "".join(plan.links["cost_detail"])


def test_a_backup_of_plant_pays_for_carrying_where_there_are_no_sizes():
    plant, houses = lines([(0, 0), (200, 0)]), points((190, -5), kw=[10])
    streets = lines([(0, 0), (0, 100), (200, 100), (200, 0)])
    plan = design(streets, houses, plant=plant, source=lonlat(0, 0), demand="kw", carry_cost=0.01)
    links = checked(geonet.protect(plan)).links
    assert links["load"][links["kind"] == "backup"].unique().tolist() == [10]


def test_customers_right_at_a_source_count_against_it_after_a_failure():
    houses = points((-5, -5), (190, -5), kw=[30, 10])
    streets = lines([(0, 0), (0, 100), (200, 100), (200, 0)])
    plant = {"plant": lines([(0, 0), (200, 0)]), "source": lonlat(0, 0), "capacity": 20}
    plan = checked(geonet.protect(streets=streets, customers=houses, demand="kw", **plant))
    assert plan.layers["failures"]["share_served"].min() == about(0.5)


def test_a_failure_elsewhere_moves_no_load_to_plant_that_no_source_feeds():
    streets = lines([(0, 0), (100, 0), (100, 100), (0, 160), (0, 0)], [(0, 0), (-50, 0)])
    houses = points((-45, -5), (60, -5), (100, 105), kw=[1, 2, 30], served=[0, 0, 1])
    supply = {"plant": lines([(100, 100), (150, 50)]), "source": lonlat(0, 0), "served": "served"}
    plan = design(streets, houses, preset="power", demand="kw", max_drop=9, **supply)
    links = checked(geonet.protect(plan, against="link")).links
    loads = links["load"][links["kind"] == "backup"]
    assert loads.min() == about(2) and loads.max() >= 30


def test_price_multiplies_energy_and_sizes_go_by_the_peak(caplog):
    house = points((5, 5), kw=[12], kwh=[24_000])
    plan = design(lines(STREET), house, preset="heat", demand="kw", energy="kwh", price=0.1)
    assert (plan.summary["yearly_revenue"], plan.links["size"][0], caplog.text) == (
        2400,
        "DN20",
        "",
    )
    design(lines(STREET), house, preset="heat", demand="kwh", price=0.1)
    assert "sizes are in kW" in caplog.text and "--energy" in caplog.text


def test_a_source_gives_no_more_than_its_capacity():
    customers = points((50, 5), (60, 5), (70, 5), kw=[6, 5, 4], worth=[500, 400, 350])
    plan = design(lines(STREET), customers, demand="kw", value="worth", capacity=10)
    assert plan.customers["status"].tolist() == ["connected", "not_selected", "connected"]
    assert "Within the --capacity of supply" in plan.customers["reason"][1]
    assert plan.customers["extra_value_needed"][1] == pytest.approx(100, abs=0.1)
    assert plan.nodes[["capacity", "load"]].dropna().values.tolist() == [[10, 10]]
    with pytest.raises(InfeasibleError, match="They draw 15 at once, and supply can give 10"):
        design(lines(STREET), customers, demand="kw", capacity=10)


def test_a_full_source_hands_customers_to_another():
    cabinets = points((0, 0), (400, 0), ports=[2, 1])
    customers = points((50, 5), (60, 5), (70, 5))
    plan = design(lines(STREET), customers, plant=cabinets, capacity="ports", max_drop=9)
    assert (plan.objective, plan.status) == (about(60 + 330 + 15), "optimal")
    with pytest.raises(InputError, match="no field 'port'"):
        design(lines(STREET), customers, plant=cabinets, capacity="port")


def test_those_who_are_served_already_use_up_a_source():
    customers = points((20, 5), (150, 5), (160, 5), has=[1, 0, 0])
    options = {"plant": lines([(0, 0), (100, 0)]), "source": lonlat(0, 0), "served": "has"}
    plan = design(lines(STREET), customers, value=900, capacity=2, max_drop=9, **options)
    assert plan.customers["status"].tolist() == ["already_served", "connected", "not_selected"]


@pytest.mark.parametrize("supply", [{"source": lonlat(0, 0)}, {}], ids=["fed", "live throughout"])
def test_overloaded_plant_is_named(caplog, supply):
    mains = lines([(0, 0), (50, 0)], [(50, 0), (100, 0)], name=["Big", "Small"], kw=[99, 5])
    plan = design(
        lines(STREET), points((150, 5)), plant=mains, capacity="kw", demand=8, max_drop=9, **supply
    )
    assert "would be overloaded: Small (8 of 5)" in caplog.text and plan.summary["connected"] == 1
    assert plan.links["street_name"][plan.links["over_capacity"]].tolist() == ["Small"]


def test_max_path_is_hard_and_says_whom_it_rules_out():
    customers = points((200, -5), (200, 105), (100, 105), name=["a", "b", "c"])
    options = {"max_drop": 9, "id": "name"}
    streets = lines(RING[:2], RING[1:3], RING[2:], price=[1, 1, 9])
    free = design(streets, customers, trench_cost="price", **options)
    assert (free.summary["median_path_m"], free.summary["longest_path_m"]) == (
        about(305),
        about(405),
    )
    plan = design(streets, customers, trench_cost="price", max_path=310, **options)
    assert plan.customers["path_m"].tolist() == [about(205), about(305), about(205)]
    assert plan.status == "optimal" and plan.objective > free.objective
    reason = design(streets, customers, max_path=300, **options).customers["reason"][1]
    assert reason == "Its shortest path from supply is 305 m, beyond --max-path 300."


def test_a_path_counts_the_plant_from_its_source():
    options = {"plant": lines([(0, 0), (300, 0)]), "source": lonlat(0, 0), "max_drop": 9}
    plan = design(lines(STREET), points((310, 5), (390, 5)), max_path=350, **options)
    assert plan.customers["status"].tolist() == ["connected", "unreachable"]


def test_shorter_paths_are_preferred_within_the_gap():
    streets = lines([(0, 0), (0, 900), (100, 900), (100, 0)], [(0, 0), (100, 0)])
    places = [(x, y) for x in (-5, 105) for y in np.linspace(0, 900, 31)]
    places += [(x, 905) for x in (30, 60)]
    costs = {"trench_cost": 1, "drop_cost": 1, "max_drop": 5.1}
    best, direct = (design(streets, points(*places), gap=gap, **costs) for gap in (0, 0.05))
    assert (best.status, direct.status) == ("optimal", "gap_reached")
    assert direct.summary["longest_path_m"] < 0.6 * best.summary["longest_path_m"]
    assert direct.bound <= best.objective < direct.objective and direct.gap <= 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"max_path": 1800},
        {
            "preset": "heat",
            "demand": "peak_kw",
            "value": 30_000,
            "capacity": 4000,
            "units": "homes",
        },
        {
            "preset": "fibre",
            "value": "worth",
            "budget": 400_000,
            "max_path": 1500,
            "frontier": True,
        },
        {"carry_cost": 0.01, "coverage": 0.5},
    ],
)
def test_a_town_keeps_its_limits_in_little_time(options):
    inputs = KOTKA / "kotka.osm.pbf", KOTKA / "customers.shp"
    for seconds in (0, 2):
        plan = design(*inputs, source=(26.949, 60.531), gap=0.001, time_limit=seconds, **options)
        assert plan.summary["connected"] > 50 and 0 <= plan.gap <= 1
    if "frontier" in options:
        rows = plan.layers["frontier"]
        assert len(rows) > 3 and (rows["value"] <= rows["bound"]).all()


def test_backups_are_sized_for_what_they_take_over(config, caplog):
    customers = points((100, -5), (205, 50), kw=[9, 8])
    plan = design(lines(RING), customers, demand="kw", config=config(SIZES), max_drop=9)
    protected = checked(geonet.protect(plan, gap=0))
    backups = protected.links[protected.links["kind"] == "backup"]
    assert (backups["load"].tolist(), backups["size"].tolist()) == ([17], ["thick"])
    assert (protected.objective, protected.bound) == (about(350 * 4), about(350 * 2))
    # Fed from the far side, the first customer is behind a link that was sized for the second.
    assert (
        protected.summary["protection"]["share_served"] == 1 and "must be shed" not in caplog.text
    )
    again = checked(geonet.protect(protected, gap=0))
    assert again.links[["cost", "cost_detail"]].equals(protected.links[["cost", "cost_detail"]])


def test_a_thin_link_on_the_way_round_lets_only_part_through(config, caplog):
    customers = points((100, -5), (205, 50), kw=[16, 4])
    plan = design(lines(RING), customers, demand="kw", config=config(SIZES), max_drop=9)
    protected = checked(geonet.protect(plan, against="link"))
    assert protected.summary["protection"]["share_served"] == about(0.7)
    assert "70 % of the demand gets through when link 1 fails" in repr(protected)
    assert "must be shed" in caplog.text


@pytest.mark.parametrize("seed", range(5))
def test_what_gets_through_agrees_with_the_verifier_for_every_failure(seed, config):
    streets, customers = random_town(seed, 12)
    options = {"demand": "worth", "units": 2, "config": config(SIZES.replace("0,", "00,") + CURVE)}
    sources = [lonlat(0, 0), lonlat(300, 200)][: 1 + seed % 2]
    plan = checked(
        geonet.protect(
            design(streets, customers, source=sources, capacity=1200 - 500 * (seed % 2), **options)
        )
    )
    failures = plan.layers["failures"]
    del plan.summary["seals"]  # They would tell of the edit, where only the sum is in question.
    for at, failure in failures.iterrows():
        plan.layers["failures"] = failures.assign(share_served=failure["share_served"])
        name = f"{failure['kind']} {failure[failure['kind'] + '_id']}"
        plan.summary["protection"] |= {
            "worst_failure": name,
            "share_served": failure["share_served"],
        }
        assert geonet.check(plan).faults == [], at


@pytest.mark.parametrize(
    ("layer", "column", "value", "fault"),
    [
        ("links", "size", "DN20", "needs 1 × DN"),
        ("links", "runs", 3, "but has 3 ×"),
        ("links", "load", 1.0, "carries a load of"),
        ("links", "customers", 1, "but says otherwise"),
        ("customers", "demand", 900.0, "but says otherwise"),
        ("customers", "path_m", 1.0, "not its path"),
        ("nodes", "capacity", 1.0, "above its capacity"),
    ],
)
def test_check_works_out_loads_sizes_and_paths(layer, column, value, fault):
    plan = design(
        grid(), points((150, 5), (250, 5)), preset="heat", demand=50, capacity=200, max_path=400
    )
    plan.layers[layer].loc[0, column] = value
    assert fault in " ".join(geonet.check(plan).faults)


def test_check_holds_a_plan_to_its_max_path():
    plan = design(grid(), points((150, 5)), max_path=400)
    plan.summary["settings"]["max_path"] = 100
    assert geonet.check(plan).faults == ["Customer 1 is beyond --max-path 100."]


@pytest.mark.parametrize("seed", range(6))
def test_a_skeleton_prices_changes_as_the_whole_tree_does(seed, monkeypatch):
    seen = []

    def watched(problem, aim, clock):
        seen.append((problem, solve(problem, aim, clock), clock))
        return seen[0][1]

    monkeypatch.setattr(solving, "solve", watched)
    design(*random_town(seed, 120), value=45 if seed % 2 else None)
    ((problem, solved, clock),) = seen
    bare = Skeleton(problem, solved.found)
    assert evaluate(problem, bare.filled(bare.tree)).cost == about(solved.found.cost)
    small = pulled(
        Improver(Incumbent(bare.problem, Objective("cost"), clock)),
        bare.tree,
        1e4,
        clock.unhurried(),
    )
    whole = evaluate(problem, bare.filled(small))
    assert whole.gain == solved.found.gain and bare.problem.n < problem.n / 3
    assert solved.found.cost - 1e-6 <= whole.cost <= small.cost + bare.apart + 1e-6
