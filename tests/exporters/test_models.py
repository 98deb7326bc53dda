"""A plan on a model gives that model back with the work done in it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import geonet
from geonet.adapters.models.branches import Nameplate
from geonet.adapters.models.model import table_of
from geonet.exporters.formats.export import export
from geonet.plan.work import kept_model
from geonet.planning.study.recipe import model_table
from geonet.settings.subjects import RunOptions
from geonet.verify.study.load_flow import BusImpedanceFlow

from ..plans import reinforced
from ..study.networks import by_id, cable, in_its_first_version, inp, panda, panda_tables, study
from ..town import design, grid, lonlat, points, refusal, run_in_simulator, simulated

AS_IT_STANDS = {"load": 1, "generation": 1, "supply_voltage": None}


def saved_tables(path):
    saved = json.loads(path.read_text())["_object"]
    tables = {name: json.loads(own["_object"]) for name, own in saved.items() if "_object" in own}
    return {name: pd.DataFrame(**own) for name, own in tables.items() if "data" in own}


def with_a_branch(model, row, **figures):
    """The link in `row` is cut in half, and a new one leads from there to a new customer."""
    n, links, whole = len(model.nodes), model.links.copy(), model.links.loc[row]
    middle = whole.geometry.interpolate(0.5, normalized=True).coords[0]
    ends = [whole.geometry.coords[0], middle, whole.geometry.coords[-1], np.add(middle, 30)]
    links.loc[row, ["length_m", "r_ohm", "x_ohm", "g_siemens", "b_siemens"]] /= 2
    rest = links.loc[[row]].assign(tail=n, part_of=row, geometry=shapely.LineString(ends[1:3]))
    links.loc[row, ["head", "geometry"]] = n, shapely.LineString(ends[:2])
    branch = rest.assign(head=n + 1, part_of=-1, geometry=shapely.LineString(ends[1::2]), **figures)
    nodes = model.nodes.iloc[[whole["head"]] * 2].assign(model_id=["901", "902"])
    nodes[["x", "y"]] = ends[1::2]
    return replace(
        model,
        nodes=table_of("nodes", model.nodes, nodes),
        links=table_of("links", links, rest.assign(model_id="903"), branch.assign(model_id="904")),
        loads=table_of(
            "loads", model.loads, {"model_id": ["new house"], "node": n + 1, "active": 9}
        ),
    )


def with_every_change(model):
    """Also a line that is opened, one that is closed, and a station with a supply of its own."""
    model = with_a_branch(model, 3, size="thin", r_ohm=0.1, head_amps=90, tail_amps=90)
    n, links = len(model.nodes), model.links.copy()
    links.loc[[1, 4], ["open", "live_end"]] = [[True, ""], [False, ""]]
    station = Nameplate(250, 20e3, 400, 0.04, 0.01).section((20e3, 400))
    station |= {"model_id": ["907"], "tail": n, "head": n + 1, "size": "250 kVA"}
    station["geometry"] = [shapely.LineString(model.xy[[-1, -1]])]
    nodes = model.nodes.iloc[[-1, -1]].assign(model_id=["905", "906"], volts=[20e3, 400])
    loads = {"model_id": ["park", "roof"], "role": ["load", "generation"], "active": [150, -20]}
    return replace(
        model,
        nodes=table_of("nodes", model.nodes, nodes),
        links=table_of("links", links, station),
        sources=table_of("sources", model.sources, {"model_id": ["908"], "node": n}),
        loads=table_of("loads", model.loads, loads | {"node": n + 1}),
    )


def exported(plan, model, path, name=None):
    layers = plan.layers | {"model": model_table(model)}
    return export(geonet.Plan(layers, plan.summary), name, RunOptions(output=path))


def in_another_format(name):
    return lambda folder: geonet.export(study(panda(folder)), folder / "other.json", format=name)


@pytest.mark.parametrize(
    "source", [panda, in_its_first_version, in_another_format("power-grid-model")]
)
@pytest.mark.parametrize("name", ["pandapower", "power-grid-model"])
def test_every_change_to_a_grid_reads_back(tmp_path, source, name):
    plan = study(source(tmp_path), growth=1.3)
    model = with_every_change(kept_model(plan.layers))
    again = study(exported(plan, model, tmp_path / "out.json", name))
    due = BusImpedanceFlow(model, AS_IT_STANDS).extremes()
    found = by_id(again, "nodes", "voltage_pu")[model.nodes["model_id"]]
    assert found.to_numpy() == pytest.approx(due["voltage_pu"], abs=1e-5)
    assert again.sites["loading"].to_numpy() == pytest.approx(
        due["link loading"][model.is_transformer], abs=1e-4
    )
    if name == "pandapower" and plan.links.crs.is_projected:
        assert again.nodes.get_coordinates().to_numpy() == pytest.approx(model.xy, abs=0.01)


def test_all_else_stays_as_it_was(tmp_path):
    lines = panda_tables()["line"].assign(owner="ours")
    switches = panda_tables()["switch"].assign(bus=[11, 22, 22])
    plan = study(source := panda(tmp_path, line=lines, switch=switches))
    assert json.loads(geonet.export(plan, tmp_path / "same.json").read_text()) == json.loads(
        source.read_text()
    )
    model = with_every_change(kept_model(plan.layers))
    old, new = map(saved_tables, (source, exported(plan, model, tmp_path / "out.json")))
    for name, changed in (("bus", []), ("trafo", []), ("load", []), ("line", [3])):
        kept = old[name].drop(index=changed)
        pd.testing.assert_frame_equal(
            new[name].loc[kept.index, kept.columns], kept, check_dtype=False
        )
    assert new["line"]["owner"][903] == "ours" and new["line"]["std_type"][904] == "thin"
    assert new["switch"][["element", "closed"]].values.tolist() == [[1, 0], [903, 1], [4, 1]]


def test_a_second_phase_has_the_work_of_the_first(tmp_path):
    first = reinforced(tmp_path, measures="parallel,site")
    second = geonet.reinforce(first, growth=1.2, measures="parallel,site")
    again = study(geonet.export(second, tmp_path / "out.json"))
    added = sum((plan.links["work"] == "parallel").sum() for plan in (first, second))
    assert len(again.links) == 5 + added and again.summary["violations"] == 0
    assert np.allclose(again.nodes["voltage_pu"], second.nodes["voltage_pu"], atol=1e-6)


def test_pandapower_agrees_on_its_own_file_and_on_a_new_one(tmp_path):
    source = geonet.export(
        study(in_another_format("power-grid-model")(tmp_path)),
        tmp_path / "new.json",
        format="pandapower",
    )
    plan = study(source, growth=1.3)
    model = with_every_change(kept_model(plan.layers))
    found = run_in_simulator("pandapower", exported(plan, model, tmp_path / "out.json"))
    due = BusImpedanceFlow(model, AS_IT_STANDS).extremes()
    drops = model.nodes["model_id"].map(found["by_node"]).to_numpy()
    assert drops == pytest.approx(1 - due["voltage_pu"], abs=1e-5)
    assert found["names"][-2:] == ["new house", "park"]


def test_a_sensor_s_id_is_not_given_to_new_work(tmp_path):
    source = in_another_format("power-grid-model")(tmp_path)
    content = json.loads(source.read_text())
    last = max(row["id"] for rows in content["data"].values() for row in rows)
    sensor = {"id": last + 1, "measured_object": 10, "u_sigma": 1, "u_measured": 400}
    content["data"]["sym_voltage_sensor"] = [sensor]
    source.write_text(json.dumps(content))
    plan = geonet.reinforce(source, growth=6, measures="parallel,site")
    found = simulated(plan, "power-grid-model", tmp_path)
    assert plan.summary["jobs"] and max(found["loading"].values()) <= 1
    assert kept_model(plan.layers).links["model_id"].astype(int).max() > last + 1


def test_layers_are_exported_from_the_network_that_was_calculated(tmp_path):
    plan = geonet.reinforce(**cable(size="4x50 Al"), demand=50, preset="power")
    assert "needs --format" in refusal("export", plan.to_file(tmp_path / "work.gpkg"))
    assert "cannot hold" in refusal("export", plan.path, "--format", "epanet")
    drop = max(simulated(plan, "power-grid-model", tmp_path)["by_node"].values())
    assert drop == pytest.approx(1 - plan.nodes["voltage_pu"].min(), abs=1e-6)
    plan = study(**cable(diameter=80, roughness=130), demand=3, preset="water")
    pressure = simulated(plan, "epanet", tmp_path)["by_node"]
    assert min(pressure.values()) == pytest.approx(plan.nodes["pressure_m"].min(), abs=0.01)


def test_an_inp_comes_back_with_its_growth(tmp_path):
    plan = geonet.reinforce(inp(tmp_path), growth=1.5, min_pressure=30, preset="water")
    again = study(geonet.export(plan, tmp_path / "out.inp"), min_pressure=30)
    assert plan.summary["jobs"] and again.summary["violations"] == 0
    assert np.allclose(again.nodes["pressure_m"], plan.nodes["pressure_m"], atol=0.01)


def test_a_heat_network_is_changed_out_and_back(tmp_path):
    houses = points((40, 110), (260, 90), (210, 290))
    first = study(design(grid(), houses, source=lonlat(0, 0), preset="heat", demand=40))
    plan = study(geonet.export(first, tmp_path / "heat.json", format="pandapipes"), growth=1.1)
    model = kept_model(plan.layers)
    model = with_a_branch(model, model.links["length_m"].idxmax(), size="thin", bore_mm=20.0)
    path = exported(plan, model, tmp_path / "out.json")
    old, new = map(saved_tables, (tmp_path / "heat.json", path))
    assert [len(new[name]) - len(old[name]) for name in ("junction", "pipe")] == [4, 4]
    assert new["heat_consumer"]["qext_w"].sum() == pytest.approx(1.1 * 120e3 + 9e3)
    found, again = run_in_simulator("pandapipes", path), study(path).summary["physics"]
    lost = found["lift_m"] - found["least_left_m"]
    assert lost == pytest.approx(again["pump_head_m"] - model.figures["substation_m"], rel=0.05)
