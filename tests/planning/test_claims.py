"""Figures that an engineer would work out by hand, and that `check` must notice if they are wrong."""

import re

import numpy as np
import pytest

import geonet
from geonet import InfeasibleError

from ..town import about, checked, design, lines, lonlat, points, random_town

STREET = lines([(0, 0), (100, 0)])
SIZES = """
    sizes = [{ name = "thin", capacity = 10, cost = 1 }, { name = "thick", capacity = 50, cost = 100 }]
"""


def trench(plan):
    return plan.links[plan.links["kind"] == "trench"].iloc[0]


def faults(plan):
    return " ".join(geonet.check(plan).faults)


def test_a_large_customer_hides_no_homes():
    customers = points((100, 10), (100, -10), kva=[150, 320], homes=[1, 40])
    plan = design(STREET, customers, preset="power", demand="kva", units="homes")
    assert trench(plan)["load"] == pytest.approx(242, abs=0.5)
    plan.links.loc[plan.links["kind"] == "trench", "load"] = 150.0
    assert "load" in faults(plan)


def test_classes_of_load_add(config, caplog):
    curves = (
        "[simultaneity]\n2 = 0.6\n[simultaneity.heated]\n2 = 0.9\n[simultaneity.shopp]\n2 = 0.5"
    )
    kinds = [None, "", "Heated", "heated ", "shop", "shop"]
    customers = points(*((100, 4 + 3 * at) for at in range(6)), kind=kinds)
    plan = design(STREET, customers, demand=10, load_class="kind", config=config(SIZES + curves))
    assert trench(plan)["load"] == about(12 + 18 + 20)
    assert re.search(r"simultaneity.shopp.*Did you mean 'shop'", caplog.text)
    checked(geonet.protect(plan))


def test_a_study_of_a_plan_has_its_classes(config):
    customers = points((100, 10), (100, -10), (90, 10), kind=["", "", "pump"])
    plan = design(STREET, customers, preset="power", demand=30, load_class="kind")
    load = geonet.study(plan).links["loading"].max()
    assert load == pytest.approx(plan.links["loading"].max(), rel=0.02)


def test_a_cable_loses_as_it_does_when_hot(config):
    def lost(**options):
        plan = design(STREET, points((100, 5)), preset="power", demand=60, **options)
        sizes = {own["name"]: own["r_ohm_per_km"] for own in plan.summary["catalogue"]["sizes"]}
        return sizes[trench(plan)["size"]], plan.customers["voltage_drop"][0]

    hot, cold = lost(), lost(config=config("[power]\nconductor_temperature = 20"))
    assert hot[0] / cold[0] == pytest.approx(1.2, abs=0.005) and hot[1] > 1.15 * cold[1]


def test_runs_side_by_side_carry_less(config):
    table = 'sizes = [{ name = "a", capacity = 100, r_ohm_per_km = 0.01, x_ohm_per_km = 0 }]\n'
    options = {"preset": "power", "demand": 190}
    plan = design(STREET, points((100, 5)), config=config(table), **options)
    apart = design(
        STREET, points((100, 5)), config=config(f"{table}[power]\ngrouping = 0"), **options
    )
    assert (trench(plan)["runs"], trench(apart)["runs"]) == (3, 2)
    apart.summary["catalogue"]["grouping"] = 0.25
    assert faults(apart)


def test_a_tank_gives_the_fire_flow_too():
    options = {"preset": "water", "demand": 0.5, "min_pressure": 20, "fire_flow": 26.7}
    plan = checked(geonet.design(STREET, points((100, 10)), sites=points((0, 0)), **options))
    assert plan.sites["capacity"].tolist() == [30]
    plan.sites["capacity"] = 10.0
    assert "above its capacity" in faults(plan)
    with pytest.raises(InfeasibleError, match=r"can give 0.3 beside a fire flow of 26.7"):
        design(STREET, points((100, 10)), capacity=27, **options)


class TestServedCustomers:
    customers = points((10, 15), (100, 10), kva=[200, 150], served=[True, False])
    options = (("demand", "kva"), ("served", "served"))

    @pytest.mark.parametrize("supply", [{"source": lonlat(0, -5)}, {"plant": points((0, -5))}])
    def test_draw_on_a_point_of_supply(self, supply):
        options = supply | dict(self.options)
        with pytest.raises(InfeasibleError, match="supply can give 50"):
            geonet.design(STREET, self.customers, capacity=250, **options)
        plan = checked(geonet.design(STREET, self.customers, capacity=400, **options))
        assert plan.nodes["load"].dropna().tolist() == [350]

    def test_far_from_a_source_are_said_to_count_nowhere(self, caplog):
        options = {"capacity": 250, "max_drop": 12} | dict(self.options)
        assert design(STREET, self.customers, **options).summary["connected"] == 1
        assert "their demand of 200 is taken off the capacity of nothing" in caplog.text

    @pytest.mark.parametrize(("capacity", "size"), [(250, "own"), (400, "existing")])
    def test_draw_on_a_site_that_exists(self, capacity, size):
        sites = points((0, -5), (50, -5), existing=[True, False], capacity=[capacity, 500])
        options = {"sites": sites, "site_cost": 1000} | dict(self.options)
        plan = checked(geonet.design(STREET, self.customers, **options))
        assert plan.sites[["size", "served_load"]].values.tolist() == [
            [size, 200 * (size != "own")]
        ]
        plan.sites["served_load"] = 900.0
        assert "served_load" in faults(plan)


def figures(reason):
    return [int(own.replace(",", "")) for own in re.findall(r"\d[\d,]*", reason)]


def test_a_subsidy_pays_for_the_size_that_is_needed(config):
    options = {"demand": 20, "config": config(SIZES)}
    row = design(STREET, points((100, 10)), value=100, **options).customers.iloc[0]
    assert row["extra_value_needed"] == about(110 * 101 - 100)
    wrong = design(STREET, points((100, 10)), value=100, **options)
    wrong.customers["extra_value_needed"] = 120.0
    assert "not the sum that its reason gives" in faults(wrong)
    plan = design(STREET, points((100, 10)), value=100 + row["extra_value_needed"], **options)
    assert plan.summary["connected"] == 1


def test_where_nothing_is_built_a_subsidy_makes_up_the_loss():
    customers = points((50, 10), (60, 10), (100, -10), worth=[400, 400, 5])
    plan = design(STREET, customers, value="worth", fixed_cost=1000)
    assert plan.customers["extra_value_needed"].tolist() == [about(280), about(280), about(325)]


def test_no_subsidy_gets_past_a_budget():
    row = design(STREET, points((100, 10)), value=1e9, budget=50).customers.iloc[0]
    assert np.isnan(row["extra_value_needed"]) and "the budget of 50 has no room" in row["reason"]


@pytest.mark.parametrize("options", [{}, {"budget": 600}, {"capacity": 30}, {"max_path": 330}])
def test_each_subsidy_in_a_town_is_enough_and_adds_up(config, options):
    streets, customers = random_town(2)
    options = options | {"value": "worth", "demand": 4, "config": config(SIZES.replace("100", "2"))}
    table = design(streets, customers, **options).customers.dropna(subset="extra_value_needed")
    assert len(table) > 2
    for row, (extra, reason) in table[["extra_value_needed", "reason"]].head(5).iterrows():
        owed, brought = reason.split("It is worth")
        given_up = figures(owed)[-1] * ("loses" in owed)
        *worths, stated = figures(brought)
        assert figures(owed)[0] + given_up - sum(worths) == stated == pytest.approx(extra, abs=4)
        more = customers.assign(worth=customers["worth"] + (customers.index == row) * extra)
        assert design(streets, more, **options).customers["status"][row] == "connected"
