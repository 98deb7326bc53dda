"""`check` finds what an editor has broken."""

import pytest

import geonet

from ..town import design, lines, points, random_town


def delete_first(plan, kind):
    plan.layers["links"] = plan.links.drop(index=(plan.links["kind"] == kind).idxmax())


def change(layer, column, value):
    def edit(plan):
        plan.layers[layer].loc[plan.layers[layer].index[3], column] = value

    return edit


def move(plan):
    plan.links.loc[3, "geometry"] = plan.links.geometry.translate(0, 5)[3]


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda plan: delete_first(plan, "drop"), "has no path to supply"),
        (lambda plan: delete_first(plan, "backup"), "is marked as protected, but"),
        (move, "does not end on its from_node"),
        (change("links", "cost", 1.0), "its rate and extras give"),
        (change("links", "length_m", 999.0), "but says 999.00 m"),
        (change("links", "to_node", 10**6), "names a node that is not in"),
        (change("links", "geometry", None), "is not one line"),
        (change("links", "build_order", 10**6), "before anything joins it"),
        (change("customers", "value", 10**6), "The summary's value"),
        (change("customers", "status", "maybe"), "no known status"),
        (
            lambda plan: plan.layers.update(links=plan.links.drop(columns="cost")),
            "lost its column 'cost'",
        ),
    ],
)
def test_an_edit_is_found(edit, fault):
    plan = geonet.sequence(geonet.protect(design(*random_town(0), value=900)))
    edit(plan)
    result = geonet.check(plan)
    assert not result.ok and any(fault in found for found in result.faults)


def test_a_missing_crew_is_found():
    plan = geonet.patrol(lines([(0, 0), (2000, 0)]), steps=3)
    plan.layers["stops"] = plan.layers["stops"].query("crew > 1")
    assert any("unseen" in fault for fault in geonet.check(plan).faults)


@pytest.mark.parametrize("step", [(5000, 5000), (0, 1)])
def test_moved_equipment_is_found_even_without_a_seal(step):
    plan = design(
        lines([(0, 0), (200, 0)]), points((190, 9)), preset="fibre", sites=points((50, 0))
    )
    del plan.summary["seals"]
    parts = plan.layers["equipment"]
    parts.geometry = parts.translate(*step)
    assert "'splitter' of site 1 is not on its network" in " ".join(geonet.check(plan).faults)


def test_a_moved_customer_is_found_though_it_was_left_out(tmp_path):
    made = design(lines([(0, 0), (999, 0)]), points((999, 10), None), value=100)
    plan = geonet.read_plan(made.to_file(tmp_path / "plan.gpkg"))
    plan.layers["customers"] = plan.customers[::-1].copy()
    assert geonet.check(plan).ok
    plan.customers.geometry = plan.customers.translate(-998, -10)
    assert "place in `customers` has been changed" in geonet.check(plan).faults[0]


def test_a_heat_demand_must_follow_from_the_energy_that_alone_was_given(caplog):
    def as_if_from_energy(demand):
        town = lines([(0, 0), (90, 0)]), points((50, 9), kwh=[20_000])
        plan = design(*town, preset="heat", energy="kwh", demand=demand)
        del plan.summary["recipe"]["demand"]
        return geonet.check(plan)

    assert as_if_from_energy(10).ok and "lan again" not in caplog.text
    assert as_if_from_energy(5).faults == ["Customer 1 says that its demand is 5, but it is 10."]
    # An earlier release gave each 1 kW, and its plans still pass.
    assert as_if_from_energy(1).ok and "though its --energy gives up to 10 kW" in caplog.text
    assert "use more in a year than their peak could give" in caplog.text
