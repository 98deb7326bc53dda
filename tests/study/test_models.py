"""Each program's model means here what it means there, and a bad one is refused in words."""

import gzip
import json
import os
import random
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr

import geonet

from ..town import design, grid, need, points, problems_of, real_data
from .networks import INP, by_id, in_its_first_version, inp, panda, panda_tables, panda_text, study


def in_wntr(model, folder):
    found = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run"))
    return found.node["pressure"][model.junction_name_list]


@pytest.mark.filterwarnings("ignore:Changing the headloss")
@pytest.mark.parametrize(
    ("units", "formula", "roughness"),
    [("GPM", "H-W", 120), ("CFS", "D-W", 0.3), ("MLD", "C-M", 0.012), ("CMH", "D-W", 0.3)],
)
def test_epanet_in_any_unit_and_formula(tmp_path, units, formula, roughness):
    changes = " 120", f" {roughness}", "Units LPS", f"Units LPS\nHeadloss {formula}"
    model = wntr.network.WaterNetworkModel(str(inp(tmp_path, *changes, "ABOVE 4.2", "ABOVE 7")))
    wntr.network.write_inpfile(model, str(tmp_path / "other.inp"), units)
    plan, expected = study(tmp_path / "other.inp"), in_wntr(model, tmp_path)
    for column, values in (("pressure_m", expected.min()), ("max_pressure_m", expected.max())):
        assert np.allclose(by_id(plan, "nodes", column)[values.index], values, atol=0.02)
    assert by_id(plan, "links", "length_m")["AB"] == pytest.approx(400)
    assert plan.customers.set_index("customer_id")["demand"]["C"] == pytest.approx(6, rel=1e-3)


def test_epanet_in_cubic_metres_a_second_with_any_names(tmp_path):
    usual = by_id(study(inp(tmp_path)), "nodes", "pressure_m").to_numpy()
    flows = "4 day", ".004 day", "6 day", ".006 day", "D 0 2", "D 0 .002", "lift 15", "lift .015"
    name = '"Müllerstraße 5, hinter dem alten Rathaus %s"'
    plan = study(inp(tmp_path, *flows, "LPS", "CMS", "BC B", f"{name} B"))
    assert np.allclose(by_id(plan, "nodes", "pressure_m"), usual, atol=1e-3)
    assert name.strip('"') in set(plan.links["model_id"])


def test_a_model_names_no_file_or_class_that_is_then_used(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    more = "Hydraulics SAVE made.hyd\nMap made.map\n[REPORT]\nFile made.rpt\n[LEAKAGE]\nAB 1 1"
    plan = study(inp(tmp_path, "Units LPS", f"Units LPS\n{more}"))
    assert "leaking" in problems_of(plan, "not_modelled")[0]
    call = {"_module": "os", "_class": "mkdir", "_object": "made"}
    controller = pd.DataFrame({"object": [call], "in_service": True})
    plan = study(
        panda(tmp_path, controller=controller, dcline=pd.DataFrame({"in_service": [True]}))
    )
    assert [text.split()[1] for text in problems_of(plan, "not_modelled")] == [
        "controller(s)",
        "row(s)",
    ]
    assert {path.name for path in tmp_path.iterdir()} == {"village.inp", "grid.json"}


def test_a_piece_without_a_source_is_named_and_the_rest_calculated(tmp_path):
    plan = study(
        inp(tmp_path, "E 0 0", "E 0 0\nX 0 1\nY 0 1", "[PUMPS]", "XY X Y 9 99 99\n[PUMPS]")
    )
    assert plan.customers.query("status == 'unreachable'")["customer_id"].tolist() == ["X", "Y"]
    assert by_id(plan, "nodes", "pressure_m").isna().sum() == 2 and problems_of(plan, "unfed_plant")


def test_a_study_keeps_the_file_and_the_drawing_and_can_be_studied_again(tmp_path):
    (packed := tmp_path / "village.inp.gz").write_bytes(gzip.compress(INP.encode()))
    plan = geonet.read_plan(study(packed, output=tmp_path / "study.gpkg").path)
    assert (
        gzip.decompress(plan.layers["model"].set_index("part")["content"]["source"]) == INP.encode()
    )
    assert plan.links.crs.is_engineering and by_id(plan, "nodes", "geometry")["C"].coords[0] == (
        400,
        300,
    )
    assert (
        study(plan.path, growth=2).summary["physics"] == study(packed, growth=2).summary["physics"]
    )
    assert study(packed, plant_crs=28992).links.crs.to_epsg() == 28992


def test_inspect_says_what_a_model_holds(tmp_path):
    (found,) = geonet.inspect(inp(tmp_path))["layers"]
    assert (found["geometry"], found["crs"]) == ({"pipe": 6, "pump": 1, "valve": 1}, None)


def test_pandapower_and_pandapipes_with_every_element(tmp_path):
    python = Path(os.environ.get("GEONET_SIMULATORS", "none"), "bin", "python")
    need(python.exists(), "The environment of `make simulators`")
    printed = subprocess.check_output(
        [python, Path(__file__).with_name("in_simulators.py"), tmp_path]
    )
    found = {key: pd.Series(own) for key, own in json.loads(printed.splitlines()[-1]).items()}
    plan, pipes = study(tmp_path / "grid.json", failures=True), study(tmp_path / "pipes.json")
    for name, ours, within in (
        ("voltage", by_id(plan, "nodes", "voltage_pu"), 1e-4),
        ("line", by_id(plan, "links", "loading").fillna(0), 2e-3),
        ("trafo", by_id(plan, "sites", "loading"), 2e-3),
        ("metres", by_id(pipes, "nodes", "pressure_m"), 0.05),
    ):
        assert np.allclose(ours[found[name].index], found[name], atol=within), name


def test_pandapower_of_its_first_version(tmp_path):
    old, new = study(in_its_first_version(tmp_path)), study(panda(tmp_path))
    assert np.allclose(old.nodes["voltage_pu"], new.nodes["voltage_pu"])
    assert np.allclose(old.nodes.get_coordinates(), new.nodes.get_coordinates(), rtol=0)


def test_power_grid_model_with_taps_and_compact_rows(tmp_path):
    from power_grid_model import PowerGridModel
    from power_grid_model.utils import json_deserialize

    on, taps = (
        {"from_status": 1, "to_status": 1},
        {"tap_pos": 2, "tap_min": -3, "tap_max": 3, "tap_nom": 0},
    )
    plate = {
        "u1": 10.5e3,
        "u2": 420,
        "sn": 4e5,
        "uk": 0.04,
        "pk": 4e3,
        "i0": 0.01,
        "p0": 500,
        "uk_max": 0.06,
    }
    plate |= {"winding_from": 2, "winding_to": 1, "clock": 5, "tap_side": 1, "tap_size": 8}
    line = {"r1": 0.1, "x1": 0.03, "c1": 1e-6, "tan1": 0, "i_n": 200}
    load = {"node": 3, "status": 1, "q_specified": 1e4}
    data = {
        "node": [[1, 1e4], [2, 400], [3, 400]],
        "transformer": [{"id": 4, "from_node": 1, "to_node": 2} | on | plate | taps],
        "line": [{"id": 5, "from_node": 2, "to_node": 3} | on | line],
        "source": [{"id": 6, "node": 1, "status": 1, "u_ref": 1.02, "sk": 2e7}],
        "sym_load": [
            load | {"id": 7 + kind, "type": kind, "p_specified": 3e4 * (1 + kind)}
            for kind in range(3)
        ],
        "shunt": [{"id": 10, "node": 3, "status": 1, "g1": 0.01, "b1": 0.1}],
    }
    head = {
        "version": "1.0",
        "type": "input",
        "is_batch": False,
        "attributes": {"node": ["id", "u_rated"]},
    }
    (path := tmp_path / "input.json").write_text(text := json.dumps(head | {"data": data}))
    expected = PowerGridModel(json_deserialize(text)).calculate_power_flow()
    plan = study(path)
    assert np.allclose(plan.nodes["voltage_pu"], expected["node"]["u_pu"], atol=1e-6)
    assert np.allclose(plan.links["loading"], expected["line"]["loading"]) and problems_of(
        plan, "no_coordinates"
    )


@pytest.mark.parametrize(
    ("preset", "each", "formats", "figure", "within"),
    [
        ("power", 3, ("pandapower", "power-grid-model"), "worst_voltage_drop", 1e-3),
        ("water", 0.9, ("epanet",), "least_pressure_m", 0.02),
        ("heat", 30, ("pandapipes",), "pump_head_m", 0.2),
    ],
)
@pytest.mark.parametrize("sites", [None, "anywhere"])
def test_a_plan_and_its_exports_are_read_back(
    tmp_path, preset, each, formats, figure, within, sites
):
    homes = points(*map(tuple, np.random.default_rng(1).uniform(5, 295, (12, 2))))
    plan = design(grid(), homes, preset=preset, demand=each, sites=sites, time_limit=0.3)
    for source in (
        plan,
        *(
            geonet.export(
                plan, tmp_path / f"{name}.{'inp' if name == 'epanet' else 'json'}", format=name
            )
            for name in formats
        ),
    ):
        physics = study(source).summary["physics"]
        assert physics[figure] == pytest.approx(plan.summary["physics"][figure], abs=within)


def test_ofds_is_read_back_and_its_failures_traced(tmp_path):
    plan = design(grid(), points((250, 10), (250, -10), (10, 250)), preset="fibre")
    found = study(geonet.export(plan, tmp_path / "fibre.json", format="ofds"), failures=True)
    assert found.summary["network_m"] == pytest.approx(plan.summary["length_m"], abs=0.1)
    drops = (
        found.layers["failures"]
        .set_index("model_id")
        .loc[plan.links.query("kind == 'drop'")["link_id"].astype(str)]
    )
    assert drops["customers_before"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("AB A B", "AB A Z"), "line 14: EPANET finds undefined node Z"),
        (("400 150", "400 1,5"), "line 14: '1,5' has a comma"),
        (("400 150", "400 nan"), "line 14: 'nan' is not a finite number"),
        (("4:00", "4:00:00:00"), "line 32: EPANET finds"),
        (("4:00", "9999999\nHydraulic Timestep 1 SEC"), "moments"),
        (("C 400 300", "C 400"), "line 39: C needs an x and a y"),
        ((INP, "[SUBCATCHMENTS]\nS1 1 1"), "no EPANET model"),
    ],
)
def test_a_bad_inp_is_refused_by_its_line(tmp_path, changes, words):
    with pytest.raises(geonet.InputError, match=f"village.inp.*{re.escape(words)}"):
        geonet.study(inp(tmp_path, *changes))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[" * 200_000, "nested too deeply"),
        ('{"_class": "pandapowerNet", "_object": {"bus": {', "cut short"),
        ('{"hello": 1}', "neither GeoJSON nor a model"),
        ('{"type": "sym_output", "is_batch": false, "data": {}}', "updates or results"),
        (panda_text(panda_tables() | {"ext_grid": pd.DataFrame()}), "no source"),
        (panda_text(panda_tables() | {"load": pd.DataFrame({"bus": [7]})}), "load 0: 'bus' is 7"),
        (panda_text(panda_tables()).replace("0.208", "null"), "line 0: 'r_ohm_per_km' is blank"),
    ],
    ids=range(7),
)
def test_bad_json_is_refused_in_words(tmp_path, text, words):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(geonet.InputError, match=f"bad.json.*{words}"):
        geonet.study(tmp_path / "bad.json")


def mangled(text, chance):
    """With a few of its words dropped, swapped or made absurd."""
    words = re.findall(r"[\w.:+-]+|.", text, re.DOTALL)
    odd = [
        "",
        "-1",
        "0",
        "1e300",
        "1e-300",
        "null",
        "[]",
        '"',
        "\0",
        "é" * 40,
        "9" * 400,
        "%n",
        "1:2:3:4",
    ]
    for at in chance.sample(
        [at for at, word in enumerate(words) if word[0].isalnum()], chance.randint(1, 3)
    ):
        words[at] = chance.choice([chance.choice(odd), chance.choice(words)])
    return "".join(words)


@pytest.mark.parametrize("name", ["village.inp", "grid.json"])
def test_a_mangled_model_is_calculated_or_refused(tmp_path, name):
    chance, outcomes = random.Random(0), set()
    text = INP if name.endswith("inp") else panda_text(panda_tables())
    for _ in range(30):
        (tmp_path / name).write_text(mangled(text, chance), encoding="utf-8")
        try:
            outcomes.add(geonet.study(tmp_path / name).status)
        except geonet.InputError as error:
            outcomes.add(name in str(error))
    assert outcomes == {"optimal", True}


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("power/schutterwald.json.gz", {"least_voltage_pu": 0.869, "worst_loading": 1.475}),
        (
            "power/oberrhein_load.json.gz",
            {"least_voltage_pu": 0.9756, "greatest_voltage_pu": 1.0288},
        ),
        ("water/ky4.inp.gz", {"least_pressure_m": 28.44, "greatest_pressure_m": 99.74}),
    ],
)
def test_real_models_give_their_known_figures(name, figures):
    physics = study(real_data("models") / name).summary["physics"]
    assert {key: physics[key] for key in figures} == pytest.approx(figures, rel=5e-4)
