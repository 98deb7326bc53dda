"""`design`, `protect`, `restore` and `patrol` on models, ids and open switches."""

import pytest

import geonet

from ..town import about, checked, design, length_of, lines, lonlat, points, problems_of
from .networks import BUSES, LINES, inp, panda

ROUTES = [[BUSES[bus] for bus in ends] for ends in LINES.values()]


def test_restore_counts_on_no_open_line(tmp_path):
    plan = checked(geonet.restore(plant=panda(tmp_path), damaged="model_id=0,4", repair_time=3))
    assert plan.customers["restore_time"].tolist() == [3, 3, 0, 0]
    assert plan.links.query("open_switch")["model_id"].tolist() == ["4"]
    assert problems_of(plan, "damage_switched_off")


@pytest.mark.parametrize("ids", [{}, {"from_bus": [1, 2, 3], "to_bus": [2, 3, 1]}])
def test_an_open_switch_of_a_layer_is_heeded_too(ids):
    ring = lines(
        [(0, 0), (200, 0)], [(200, 0), (0, 200)], [(0, 200), (0, 0)], open_switch=[0, 1, 0], **ids
    )
    given = {"plant": ring, "source": lonlat(0, 0), "customers": points((200, 0), (0, 200))}
    plan = checked(geonet.restore(**given, damaged=points((100, 0), (100, 100))))
    assert plan.customers["restore_time"].tolist() == [1, 0] and plan.summary["repairs"] == 1


def test_protect_closes_an_open_line_and_builds_none_beside_it(tmp_path):
    model = panda(tmp_path, kw=60)
    first = geonet.protect(
        plant=model, streets=lines(*ROUTES), separation=0, output=tmp_path / "p.gpkg"
    )
    for plan in map(checked, (first, geonet.protect(first.path, separation=0))):
        assert plan.objective == 0 and plan.customers["protected"].all()
        assert plan.links.set_index("model_id")["demand"].sort_index().tolist() == about(
            [120, 60, 120, 60, 0]
        )


def test_two_cables_in_one_trench_are_not_joined_by_a_street():
    cables = lines([(0, 0), (200, 0)], [(0, 0), (200, 0), (300, 0)], from_bus=[1, 1], to_bus=[2, 3])
    streets = lines([(100, -50), (100, 50)])
    plan = checked(
        geonet.protect(
            plant=cables, source=lonlat(0, 0), streets=streets, customers=points((300, 0))
        )
    )
    assert length_of(plan, "existing") == about(500)
    assert len(plan.links.query("kind == 'existing'")) == len(plan.nodes) - 1


def test_design_takes_only_the_live_lines_of_a_model_or_a_plan(tmp_path):
    plan = design(
        lines(*ROUTES), points((150, 235)), plant=panda(tmp_path), output=tmp_path / "1.gpkg"
    )
    assert set(plan.links.query("kind == 'existing' and not open_switch")["street_id"]) == set(
        "0123"
    )
    later = design(lines(*ROUTES), points((100, -10)), plant=plan.path)
    assert length_of(later, "existing") == about(plan.links["length_m"].sum())


def test_a_patrol_walks_open_lines_too(tmp_path):
    plan = checked(geonet.patrol(panda(tmp_path), steps=9))
    assert plan.summary["network_m"] == pytest.approx(lines(*ROUTES).length.sum(), rel=1e-3)


def test_a_model_needs_a_crs_only_to_meet_a_map(tmp_path):
    plan = checked(geonet.restore(plant=inp(tmp_path), damaged="model_id=ED"))
    assert plan.customers.query("status == 'connected'")["customer_id"].tolist() == ["D"]
    with pytest.raises(geonet.InputError, match=r"cannot meet the streets.*--plant-crs"):
        geonet.protect(plant=inp(tmp_path), streets=lines(*ROUTES))
