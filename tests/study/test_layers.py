"""Layers with attributes as a model."""

import numpy as np
import pytest

import geonet

from ..town import about, lines, lonlat, points, problems_of, real_data
from .networks import by_id, cable, study


def loss(metres, bore_mm, litres, c=130):
    return 10.667 * metres * (litres / 1000 / c) ** 1.852 / (bore_mm / 1000) ** 4.871


def test_a_cable_loses_what_pandapower_finds():
    plan = study(**cable(r_ohm_per_km=0.208, x_ohm_per_km=0.08, kva=187), demand=150)
    assert plan.customers["voltage_pu"].tolist() == about([0.705])
    assert plan.links["loading"].tolist() == about([1.14])
    assert sorted(plan.layers["violations"]["limit"]) == ["max_loading", "min_voltage"]
    assert not geonet.check(plan).unchecked


def test_only_the_catalogue_is_warmed_to_the_conductor_temperature(config):
    def voltage(celsius, **columns):
        warm = config(f"[power]\nconductor_temperature = {celsius}")
        return study(**cable(**columns), demand=5, config=warm).customers["voltage_pu"][0]

    cold, hot = (voltage(celsius, size="4x16 Al") for celsius in (20, 70))
    assert 1.19 < (1 - hot) / (1 - cold) < 1.23
    assert voltage(70, size="4x16 Al", r_ohm_per_km=1.91) == about(cold)


def test_plant_without_figures_is_said_to_be_unchecked():
    plan = study(**cable(kva=100), demand=150)
    assert plan.summary["physics"]["unchecked_m"] == about(1000) and plan.summary["violations"] == 1
    assert "not checked on 1,000 m" in problems_of(plan, "not_checked")[0]
    assert "Voltage " not in repr(plan)
    assert geonet.check(plan).unchecked == problems_of(plan, "not_checked")


def test_a_load_that_cannot_be_carried_is_a_collapse():
    plan = study(**cable(size="4x16 Al"), demand=150, preset="power", spare=True, failures=True)
    assert plan.layers["violations"]["limit"].tolist() == ["collapse"]
    assert plan.customers["voltage_pu"].isna().all() and plan.nodes["spare"].max() == 0


@pytest.mark.parametrize(
    ("columns", "fields"),
    [
        ({"bore_mm": 101.6}, None),
        ({"diameter": 0.1016}, None),
        ({"Diameter (in)": 4}, None),
        ({"diameter": 4}, {"diameter_unit": "in"}),
        ({"D": "10,16"}, {"diameter": {"field": "D", "unit": "cm"}}),
        ({}, {"bore_mm": 101.6}),
    ],
)
def test_a_bore_in_any_unit(columns, fields):
    plan = study(
        **cable(**columns, roughness=130), plant_fields=fields, demand=5, head=40, preset="water"
    )
    assert plan.customers["pressure_m"].tolist() == about([40 - loss(1000, 101.6, 5)])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"diameter": 6}, "'diameter' is in doubt.*diameter_unit"),
        ({"bore_mm": 99, "roughness": 0.012}, "roughness_unit"),
        ({"bore_mm": 99, "length": 77}, "length_unit"),
        ({"bore_mm": "wide"}, "row 1, field 'bore_mm'"),
    ],
)
def test_a_unit_in_doubt_is_asked_for(columns, words):
    with pytest.raises(geonet.InputError, match=words):
        geonet.study(**cable(**columns))


def test_the_plant_table_of_a_config_names_its_file_and_fields(tmp_path, config):
    given = cable(DN=4, C=130)
    given.pop("plant").to_file(tmp_path / "mains.gpkg")
    text = '[plant]\nfile = "mains.gpkg"\ndiameter_in = "DN"\nhazen_williams = "C"'
    assert study(**given, demand=5, config=config(text)).customers["pressure_m"][0] == about(
        40 - loss(1000, 101.6, 5)
    )
    with pytest.raises(geonet.InputError, match="no layer has the field 'DM'"):
        geonet.study(**given, config=config(text.replace("DN", "DM")))


def test_a_hydrant_test_is_a_source_with_that_curve():
    hydrant = points((0, 0), static_bar=[5], residual_bar=[3], test_flow_lps=[20], elevation=[100])
    main = lines([(0, 0), (100, 0)], bore_mm=[500])
    plan = study([main, hydrant], points((100, 0)), demand=10, spare=True)
    static, lost = 5 * 10.197, 2 * 10.197
    assert plan.customers["pressure_m"][0] == pytest.approx(static - lost * 0.5**1.85, abs=0.02)
    most = 20 * ((static - 20) / lost) ** (1 / 1.85) - 10
    assert plan.nodes["spare"].tolist() == pytest.approx([most] * 2, rel=0.01)


def test_surveyed_levels():
    mains = lines([(0, 0), (100, 0)], [(900, 0), (1000, 0)], bore_mm=[300, 300])
    tanks = points((0, 0), (1000, 0), wsp=[25, 45], z=[110, 120])
    homes = points((100, 9), (900, 9), z=[105, 130])
    plan = study([mains, tanks], homes, demand=0.3, head="wsp", elevation="z")
    assert plan.customers["pressure_m"].tolist() == about([30, 35])


def test_node_ids_decide_and_the_drawing_does_not():
    """The second is drawn backwards and short. The third touches the first, but is not joined."""
    paths = [(0, 0), (100, 0)], [(200, 0), (108, 0)], [(100, 0), (100, 80)], [(200, 0), (0, 9)]
    cables = lines(
        *paths,
        from_bus=[1, 2, 8, 3],
        to_bus=[2, 3, 9, 1],
        open_switch=[0, 0, 0, 1],
        size=["4x150 Al"] * 4,
    )
    homes = points((0, 50), (100, 70), (0, 900), bus=[3, None, None])
    plan = study([cables, points((5, 5), lv_bus=[1], kva=[250])], homes, demand=50)
    assert plan.customers["status"].tolist() == ["already_served", "unreachable", "unreachable"]
    assert by_id(plan, "links", "load").fillna(0).round().tolist() == [51, 50, 0, 0]
    assert plan.sites["loading"].tolist() == about([0.205])


def test_medium_voltage_must_be_stated(config):
    plant = [lines([(0, 0), (1000, 0)], max_i_ka=[0.3]), points((0, 0), sn_mva=[25])]
    given = {"customers": points((1000, 0), p_mw=[5]), "demand": "p_mw"}
    with pytest.raises(geonet.InputError, match="give `volts`"):
        geonet.study(plant, **given)
    plan = study(plant, **given, config=config("[power]\nvolts = 20000"))
    assert plan.links["loading"][0] == about(5000 / (np.sqrt(3) * 20 * 300))


def test_customers_of_a_preset_do_not_all_draw_at_once():
    homes = points(*[(100, 5)] * 20)
    plan = study(
        lines([(0, 0), (100, 0)], size=["4x240 Al"]),
        homes,
        source=lonlat(0, 0),
        demand=5,
        preset="power",
        failures=True,
    )
    assert plan.links["load"][0] == pytest.approx(20 * 5 * 0.35, rel=0.01)


def test_ky4_from_its_layers_is_ky4_even_where_its_pipes_do_not_meet():
    names = "disconnected_pipes", "junctions", "tanks", "reservoirs", "pumps"
    layers = [real_data("gis/plant_ky4_water") / f"ky4_{name}.geojson" for name in names]
    ours = by_id(study(layers, growth=0.33), "nodes", "pressure_m")  # Its pattern's first hour.
    theirs = by_id(geonet.study(real_data("models/water/ky4.inp.gz")), "nodes", "pressure_m")
    assert (ours - theirs).abs().max(skipna=False) < 0.05
