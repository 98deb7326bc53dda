"""`design --revise` and `compare`."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

import geonet
from geonet import InfeasibleError, InputError
from geonet.planning.design import solving
from geonet.solvers.bounds import fixed_costs

from ..town import (
    ORIGIN,
    about,
    checked,
    design,
    figures,
    grid,
    lines,
    points,
    problems_of,
    random_town,
    saved,
)

RING = lines([(0, 0), (200, 0)], [(200, 0), (200, 100), (0, 100), (0, 0)], name=["Short", "Long"])
HOUSES = points((190, -10), (20, -10), name=["far", "near"])


def lock(plan, layer, place, value):
    frame = plan.layers[layer]
    frame["lock"] = frame["lock"].astype(object)
    frame.loc[frame.distance(shapely.Point(ORIGIN + place)).idxmin(), "lock"] = value
    return plan


def ring(streets=RING, customers=HOUSES, **options):
    return design(streets, customers, id="name", max_drop=20, **options)


@pytest.mark.parametrize("seed", range(24))
def test_locks_agree_with_brute_force(seed):
    random, graph = np.random.default_rng(seed), nx.grid_2d_graph(3, 3)
    xy = {node: 100 * np.array(node) + random.uniform(-30, 30, 2) * any(node) for node in graph}
    edges, houses = list(graph.edges), list(graph)[1:]
    worth = dict(zip(houses, random.integers(0, 220, 8).tolist(), strict=True))
    town = lines(*([xy[a], xy[b]] for a, b in edges))
    town = town, points(*(tuple(xy[node]) for node in houses), worth=list(worth.values()))
    options = {"value": "worth", "max_drop": 1} | ({"budget": 520} if seed % 3 == 2 else {})
    plan, locks = design(*town, **options), {}
    for at in random.choice(12, 3, replace=False):
        locks[edges[at]] = str(random.choice(["keep", "forbid"]))
        middle = (xy[edges[at][0]] + xy[edges[at][1]]) / 2
        is_built = plan.links.distance(shapely.Point(ORIGIN + middle)).min() < 0.1
        lock(plan, "links" if is_built else "streets", middle, locks[edges[at]])
    wanted, shunned = (houses[at] for at in random.choice(8, 2, replace=False))
    lock(lock(plan, "customers", xy[wanted], "keep"), "customers", xy[shunned], "forbid")
    best = -np.inf
    for free in itertools.product((False, True), repeat=9):
        chosen = itertools.compress([edge for edge in edges if edge not in locks], free)
        tree = nx.Graph([*chosen, *(edge for edge in locks if locks[edge] == "keep")])
        tree.add_nodes_from([(0, 0), wanted])
        cost = sum(np.hypot(*(xy[a] - xy[b])) for a, b in tree.edges)
        if nx.is_tree(tree) and cost <= options.get("budget", np.inf):
            best = max(best, sum(worth.get(node, 0) for node in tree if node != shunned) - cost)
    if best == -np.inf:
        with pytest.raises(InfeasibleError):
            design(*town, revise=plan, **options)
        return
    revised = design(*town, revise=plan, **options)
    assert revised.objective - 0.1 <= best <= revised.bound + 0.1
    assert revised.objective == pytest.approx(best, abs=0.1)


def test_a_revision_says_what_the_edits_cost_and_its_locks_carry_over():
    revised = ring(revise=lock(ring(), "links", (100, 0), "forbid"))
    said = revised.summary["revision"]
    assert (revised.objective, said["cost_change"], said["locks"]) == (
        about(450),
        about(240),
        1,
    )
    assert "The edits cost 240 more" in repr(revised)
    assert ring(revise=revised).objective == about(450)
    revised.layers["streets"]["lock"] = None
    assert ring(revise=revised).objective == about(210)


def test_a_lock_survives_a_street_that_is_redrawn_and_is_named_if_it_cannot():
    plan = lock(ring(), "links", (100, 0), "forbid")
    moved = lines([(0, 0), (70, 1.5), (140, 1), (200, 0)], [(200, 0), (200, 100), (0, 100), (0, 0)])
    assert ring(moved, revise=plan).objective > 400
    elsewhere = lines([(0, 0), (20, 0), (30, -60), (180, -60), (200, 0)])
    (message,) = problems_of(ring(elsewhere, revise=plan), "lock_unmatched")
    assert "(Short)" in message and "no longer run there" in message
    plan = lock(ring(), "customers", (190, -10), "keep")
    assert (
        "customer far"
        in ring(customers=HOUSES[1:], revise=plan).summary["revision"]["unmatched"][0]
    )


def test_locks_that_contradict_each_other_are_named():
    plan = ring()
    plan.links["lock"] = plan.layers["streets"]["lock"] = "keep"
    with pytest.raises(InfeasibleError, match=r"no rings.*link 1 \(Short\)"):
        ring(revise=plan)
    plan = lock(lock(ring(), "links", (190, -5), "keep"), "customers", (190, -10), "forbid")
    with pytest.raises(InfeasibleError, match="a drop is kept, but its customer is forbidden"):
        ring(revise=plan)
    with pytest.raises(InputError, match="'maybe' is neither keep nor forbid"):
        ring(revise=lock(ring(), "links", (100, 0), "maybe"))


@pytest.mark.parametrize("options", [{}, {"carry_cost": 0.001, "demand": 1}])
def test_a_budget_that_the_locks_use_up_is_named_as_it_was_given(options):
    options = options | {"value": 500, "budget": 220}
    plan = lock(lock(ring(**options), "links", (10, 0), "keep"), "customers", (20, -10), "keep")
    with pytest.raises(InfeasibleError, match=r"`keep` within --budget 25.00.*at least 30.0"):
        ring(revise=plan, **options | {"budget": 25})


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "power", "demand": 30, "max_voltage_drop": 0.03},
        {"preset": "water", "demand": 0.4, "head": 30, "min_pressure": 20},
    ],
    ids=["power", "water"],
)
def test_kept_links_give_the_engine_no_negative_cost(options, monkeypatch):
    town, least = random_town(5, 24), []
    plan = design(*town, **options, gap=0.1)
    plan.links["lock"] = np.where(np.arange(len(plan.links)) % 3, None, "keep")

    def watched(graph, *terms, original=fixed_costs.Tradeoff):
        least.append(graph.cost.min())
        return original(graph, *terms)

    monkeypatch.setattr(fixed_costs, "Tradeoff", watched)
    revised = design(*town, **options, revise=plan, time_limit=2)
    assert len(least) > 2 and min(least) >= 0 and revised.bound <= plan.objective


def test_a_drawn_route_is_offered_and_a_kept_one_is_built():
    def with_route(plan, path, **columns):
        plan.layers["links"] = pd.concat([plan.links, lines(path, **columns)], ignore_index=True)
        return plan

    house = points((210, 100), name=["corner"])
    short_cut = ring(customers=house, revise=with_route(ring(customers=house), [(2, 1), (198, 99)]))
    assert short_cut.objective == pytest.approx(234, abs=2)
    assert ring(customers=house, revise=short_cut).objective == about(short_cut.objective)
    spur = with_route(ring(), [(100, 3), (100, 50)], lock=["keep"], rate=[2.0])
    assert ring(revise=spur).objective == about(210 + 100)


def test_with_sites_a_budget_leaves_money_for_the_way_to_a_kept_street():
    streets = lines([(0, 0), (300, 0)], [(0, 0), (-100, 0)], [(-100, 0), (-120, 0)])
    town = streets, points((50, 10), (150, 10), (290, 10))
    options = {"sites": "anywhere", "site_cost": 10, "site_capacity": 8, "feeder_cost": 0.001}
    options |= {"budget": 340, "max_drop": 20, "drop_candidates": 1}
    plan = design(*town, **options)
    revised = design(*town, revise=lock(plan, "streets", (-110, 0), "keep"), **options)
    assert (plan.objective, revised.objective) == (3, 2)
    assert revised.links.distance(shapely.Point(*(ORIGIN + np.array([-110, 0])))).min() < 0.1


def test_a_kept_street_gets_a_site_to_supply_it_even_at_a_loss():
    town = lines([(0, 0), (300, 0)], [(300, 0), (400, 0)]), points((50, 10))
    options = {"sites": "anywhere", "site_cost": 100, "site_capacity": 8, "value": 5, "gap": 0}
    plan = lock(geonet.design(*town, **options), "streets", (350, 0), "keep")
    revised = checked(geonet.design(*town, revise=plan, **options))
    assert (revised.status, revised.objective) == ("optimal", about(5 - 100 - 10 - 350))
    with pytest.raises(InfeasibleError, match=r"There is no plan .* `keep` within --budget 400"):
        geonet.design(*town, revise=plan, budget=400, **options)


def test_with_sites_a_house_beside_the_way_to_a_kept_street_pays_only_for_its_drop():
    corners = [(0, 0), (100, 0), (200, 0), (200, 320), (0, 320), (0, 300), (0, 0)]
    houses = points((150, -5), (195, -5), (-5, 250), worth=[1000, 1000, 100])
    town = lines(*itertools.pairwise(corners)), houses
    options = {"sites": points((50, -3)), "site_cost": 5, "value": "worth", "max_drop": 20}
    plan = lock(design(*town, **options), "streets", (0, 310), "keep")
    kept = design(*town, revise=plan, frontier=True, **options)
    assert (kept.status, kept.objective, kept.summary["connected"]) == ("optimal", about(1562), 3)
    assert kept.layers["frontier"]["profit"].max() == about(1562)


def test_a_lock_that_cuts_off_every_site_is_named():
    town = lines([(0, 0), (1000, 0)], name=["Only"]), points((1000, 10))
    options = {"sites": points((900, -5)), "site_cost": 5}
    plan = lock(design(*town, **options), "links", (400, 0), "forbid")
    with pytest.raises(InfeasibleError, match=r"locked as `forbid`.*link 1 \(Only\)"):
        design(*town, revise=plan, **options)


def test_a_site_is_moved_kept_or_forbidden():
    town = grid(), points(*((x, y + 5) for x in (50, 150, 250) for y in (0, 100, 200)))
    options = {
        "sites": "anywhere",
        "site_cost": 100,
        "site_capacity": 5,
        "gap": 0.01,
        "time_limit": 3,
    }
    plan = design(*town, **options)
    gone, there = plan.sites.geometry[1], shapely.Point(ORIGIN + np.array([300, 250]))
    plan.sites.loc[0, "geometry"] = there
    revised = design(
        *town, revise=lock(plan, "sites", gone.coords[0] - ORIGIN, "forbid"), **options
    )
    for again in (revised, design(*town, revise=revised, **options)):
        assert again.sites.distance(there).min() < 0.1 < again.sites.distance(gone).min()
        assert len(again.layers["forbidden_sites"]) == 1


def test_mended_areas_keep_their_sites_and_need_no_second_solve(monkeypatch):
    streets, customers = random_town(4, 40)
    options = {"sites": "anywhere", "site_cost": 100, "site_capacity": 8, "gap": 0.3}
    plan = design(streets, customers, **options)
    plan.links["lock"] = plan.links["lock"].astype(object)
    plan.links.loc[(plan.links["kind"] == "trench").idxmax(), "lock"] = "keep"
    monkeypatch.setattr(solving, "solve", None)
    revised = design(streets, customers, revise=plan, **options)
    assert len(plan.sites) >= 5 and revised.objective <= plan.objective * (1 + 1e-9)
    assert revised.summary["revision"]["unchanged"] > 0.9


def test_within_the_gap_the_earlier_plan_stays():
    streets, customers = random_town(3, 30)
    plan = design(streets, customers, drop_cost=3)
    assert design(streets, customers, revise=plan, gap=0.3).summary["revision"][
        "unchanged"
    ] == about(1)
    assert design(streets, customers, revise=plan).objective == about(
        design(streets, customers).objective
    )


@pytest.mark.parametrize(
    "options", [{}, {"preset": "heat", "demand": 20}, {"preset": "fibre", "sites": "anywhere"}]
)
def test_built_phases_become_the_plant_of_the_next_plan(options):
    options |= {"gap": 0.02, "time_limit": 3}
    town = grid(), points(*((x, y + 5) for x in (50, 150, 250) for y in (0, 100, 200)))
    plan = geonet.sequence(design(*town, **options), phases=2)
    later = design(*town, revise=plan, built=1, **options)
    served = (plan.customers["phase"] == 1).tolist()
    for again in (later, design(*town, revise=later, **options)):
        assert (again.customers["status"] == "already_served").tolist() == served
        assert again.summary["cost"] < 0.8 * plan.summary["cost"]


def test_the_plan_remembers_its_options_and_the_planner_s_columns(tmp_path):
    figures(*saved(tmp_path, RING, HOUSES), "--trench-cost", 2, "--drop-cost", 2, "--max-drop", 20)
    plan = lock(geonet.read_plan(path := tmp_path / "plan.gpkg"), "customers", (190, -10), "forbid")
    plan.links["note"] = "seen"
    plan.to_file(path)
    assert figures("design", "--revise", path)["objective"] == about(60)
    assert checked(geonet.read_plan(path)).links["note"].tolist() == ["seen"] * 2
    assert figures("design", "--revise", path, "--trench-cost", 1)["objective"] == about(40)


def test_compare_gives_the_difference_in_figures_and_on_the_map(tmp_path):
    first = ring(output=tmp_path / "a.gpkg")
    edited = lock(lock(ring(), "links", (100, 0), "forbid"), "customers", (20, -10), "forbid")
    second = ring(revise=edited, output=tmp_path / "b.gpkg")
    found = figures("compare", first.path, second.path, "-o", tmp_path / "c.gpkg")
    assert (found["added_m"], found["dropped_m"], found["same_m"]) == (
        about(410),
        about(200),
        about(10),
    )
    assert (found["difference"]["cost"], found["customers_dropped"]) == (about(210), 1)
    with pytest.raises(InputError, match="is an input"):
        geonet.compare(first.path, second.path, output=first.path)
    light, heavy = (ring(preset="heat", demand=kw) for kw in (10, 500))
    assert geonet.compare(light, heavy).figures()["resized_m"] == about(210)
    assert set(geonet.compare(first, first).changes["change"]) == {"same"}
