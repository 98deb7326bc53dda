import itertools

import networkx as nx
import pytest

import geonet
from geonet import InputError

from ..town import (
    about,
    checked,
    design,
    grid,
    length_of,
    lines,
    lonlat,
    points,
    problems_of,
    random_town,
)

RING = [(0, 0), (200, 0), (200, 100), (0, 100), (0, 0)]


def protect(plan=None, **options):
    return checked(geonet.protect(plan, gap=0, **options))


@pytest.mark.parametrize("against", ["node", "link"])
def test_the_failures_layer_matches_failing_everything_in_turn(against):
    plan = protect(design(*random_town(1, 20)), against=against, max_branch=30)
    drops = plan.links[plan.links["kind"] == "drop"]
    source = plan.nodes["node_id"][plan.nodes["kind"] == "source"].item()
    for when, kinds in (("before", ["trench"]), ("after", ["trench", "backup"])):
        links = plan.links[plan.links["kind"].isin(kinds)]
        for failure in plan.layers["failures"].itertuples():
            kept = links[links["link_id"] != failure.link_id] if failure.kind == "link" else links
            graph = nx.from_pandas_edgelist(
                kept, "from_node", "to_node", create_using=nx.MultiGraph
            )
            gone = [failure.node_id] if failure.kind == "node" else []
            graph.remove_nodes_from(gone)
            graph.add_node(source)
            supplied = {*nx.node_connected_component(graph, source), *gone}
            assert (~drops["from_node"].isin(supplied)).sum() == getattr(
                failure, f"customers_{when}"
            )
    assert plan.summary["protection"]["protected"] == 20


def test_a_ring_is_closed_and_a_dead_end_reported():
    plan = protect(
        design(lines(RING, [(200, 0), (400, 0)]), points((100, -5), (390, 5)), max_drop=9)
    )
    assert (plan.objective, plan.status) == (about(400), "optimal")
    assert plan.customers["protected"].tolist() == [True, False]
    assert len(problems_of(plan, "dead_end")) == 1


def test_short_branches_and_ordinary_customers_can_be_exempt():
    plan = design(lines(RING), points((100, -5), (-5, 30), vital=["no", "yes"]), max_drop=9)
    assert protect(plan, max_branch=101).objective == 0
    assert protect(plan, max_branch=50, critical="vital").objective == 0
    assert protect(plan, max_branch=50).objective == about(470)


def test_sources_back_each_other_up():
    plan = design(
        lines([(0, 0), (400, 0)]), points((100, 5), (350, 5)), source=[lonlat(0, 0), lonlat(400, 0)]
    )
    assert protect(plan).objective == about(250)


def test_a_trench_that_two_backups_share_is_paid_once():
    spokes = [[(0, 0), (-100, 100)], [(0, 0), (0, 100)], [(0, 0), (100, 100)]]
    streets = lines(*spokes, *([spoke[1], (0, 300)] for spoke in spokes))
    plan = protect(design(streets, points(*(spoke[1] for spoke in spokes)), max_drop=1))
    assert (plan.objective, plan.status) == (about(200 + 2 * 223.607), "optimal")


def test_a_backup_keeps_out_of_the_trench_of_plant_drawn_beside_the_street():
    options = {
        "plant": lines([(0, -3), (200, -3)]),
        "source": lonlat(0, -3),
        "customers": points((199, -9)),
    }
    assert protect(streets=lines([(0, 0), (200, 0)]), **options).objective == 0
    plan = protect(streets=lines(RING[:2], RING[1:]), **options)
    assert length_of(plan, "backup") == pytest.approx(406, abs=1.1)
    assert plan.customers["protected"].tolist() == [True]


def test_plant_without_customers_is_protected_throughout():
    plan = protect(plant=lines([(0, 0), (100, 0), (100, 100)]), source=lonlat(0, 0), streets=grid())
    assert plan.objective == about(200)


def test_a_source_typed_a_little_off_the_plant_is_no_weak_point():
    plan = protect(
        plant=lines(RING[:2], RING[1:]),
        source=lonlat(1, -4),
        streets=grid(),
        customers=points((200, 50)),
    )
    assert (plan.objective, plan.summary["protection"]["weak_points_before"]) == (0, 0)
    assert len(problems_of(plan, "source_moved")) == 1


def test_protecting_again_starts_afresh():
    plan = design(*random_town(2))
    again = protect(geonet.sequence(protect(plan)), max_branch=80)
    assert again.objective == about(protect(plan, max_branch=80).objective)
    assert "build_order" not in again.links and "phases" not in again.layers


def test_options_that_a_plan_settles_are_refused():
    with pytest.raises(InputError, match="--trench-cost cannot be used"):
        geonet.protect(design(*random_town(2)), trench_cost=5)


MAIN, WAY_ROUND = [(0, 0), (500, 0)], [(500, 0), (500, 200), (0, 200), (0, 0)]
SIDEWALK = [(0, 0), (0, -3), *((x, -3) for x in range(2, 500, 2)), (500, -3), (500, 0)]


@pytest.mark.parametrize(
    ("beside", "options"),
    [
        ([SIDEWALK], {}),
        (list(itertools.pairwise(SIDEWALK)), {}),
        ([[(0, 0), (250, 0), (500, 0)]], {}),
        ([], {"ducts": lines(MAIN), "duct_cost": 0.2}),
    ],
    ids=["sidewalk", "sidewalk in short links", "drawn twice", "duct"],
)
def test_a_backup_keeps_apart_from_a_new_route(beside, options):
    house = points((510, 0))
    plan = protect(design(lines(MAIN, WAY_ROUND, *beside), house, max_drop=10.1, **options))
    assert (plan.objective, plan.customers["protected"].tolist()) == (about(900), [True])
    plan = protect(design(lines(MAIN, *beside), house, max_drop=10.1, **options))
    assert plan.customers["protected"].tolist() == [False]


def test_check_measures_the_separation():
    plan = protect(design(lines(MAIN, SIDEWALK), points((510, 0)), max_drop=10.1), separation=2)
    assert plan.objective == about(506)
    plan.summary["protection"]["separation"] = 6
    assert "runs for 500 m within --separation 6" in geonet.check(plan).faults[0]


@pytest.mark.parametrize("off", [0, 0.009, 1])
def test_a_ring_that_crosses_the_plant_just_short_of_its_end(off):
    streets = lines([(0, 0), (300, 0)], [(0, 0), (150, 150), (300, 0)])
    options = {"plant": lines([(0, off), (300, off)]), "source": lonlat(0, off)}
    plan = protect(streets=streets, customers=points((310, 0)), **options)
    assert plan.objective == pytest.approx(424.3, abs=1.5)
    assert plan.customers["protected"].tolist() == [True] and not problems_of(plan, "dead_end")


@pytest.mark.parametrize("options", [{}, {"preset": "heat", "demand": 30}])
def test_more_money_protects_more_and_is_never_overspent(options):
    plan = design(*random_town(1, 20), **options)
    full = protect(plan)
    results = [protect(plan, budget=share * full.objective) for share in (0, 0.5, 1.5)]
    counts = [result.summary["protection"]["protected"] for result in results]
    assert counts[0] < counts[1] < counts[2] == full.summary["protection"]["protected"]
    assert results[1].summary["protection"]["cost"] <= full.objective / 2
    assert results[1].layers["backup_frontier"]["customers"].iloc[-1] == counts[2]


def test_plant_without_customers_has_one_cost_and_knows_its_utility(tmp_path):
    block = [(0, 0), (200, 0), (200, 100), (0, 100), (0, 0)]
    plan = geonet.protect(
        plant=lines(block[:2]),
        streets=lines(block),
        source=lonlat(0, 0),
        preset="water",
        output=tmp_path / "plan.gpkg",
    )
    for each in (plan, geonet.protect(plan.path)):
        assert [each.objective, checked(each).summary["cost"]] == about([400 * (130 + 4)] * 2)
        assert each.summary["catalogue"]["utility"]["name"] == "water"


def test_a_ring_that_is_there_is_not_taken_to_carry_everything(caplog):
    corners = [(0, 0), (1000, 0), (1000, 1000), (0, 0)]
    ring = lines(*itertools.pairwise(corners), mva=[10] * 3)
    plant, loads = [ring, points((0, 0), mva=[25])], points(*corners[1:3])
    options = {"demand": 8, "capacity": "mva", "against": "link"}
    plan = checked(geonet.protect(plant=plant, streets=ring, customers=loads, **options))
    assert plan.summary["protection"]["share_served"] == pytest.approx(0.625)
    assert plan.layers["failures"]["state"].tolist() == ["overloads"] * 2
    assert "too small" in caplog.text
