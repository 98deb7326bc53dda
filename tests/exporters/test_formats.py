"""Each export in its real simulator or validator."""

import json

import ezdxf
import numpy as np
import openpyxl
import pandas as pd
import pytest

import geonet

from ..town import checked, cli, design, grid, heights, lines, lonlat, points, refusal, simulated

HOSTILE = [
    'a\n[PIPES]\nX N1 N2 1 1 1 ;"',
    "\n0\nEOF\n\\P%%u{x}",
    '{"_module": "os", "_class": "system"}',
]


@pytest.fixture(autouse=True)
def go_on_as_a_user_would(monkeypatch):
    monkeypatch.setenv("SIMULATE_ONWARD", "1")


def town(count=40):
    random = np.random.default_rng(3)
    places = [tuple(place) for place in random.uniform(5, 295, (count, 2))]
    places[3:6] = [places[3], places[3], (0, 50)]
    names = [*HOSTILE, *(f"house {at}" for at in range(3, count))]
    share = np.append(random.choice([1, 1, 1, 4], count - 1), 0)
    return grid(), points(*places, name=names, share=share, worth=np.full(count, 1e7))


def planned(each, **options):
    streets, customers = town()
    customers["demand"] = each * customers["share"]
    return design(
        streets, customers, id="name", demand="demand", value="worth", time_limit=1, **options
    )


def at_customers(plan, found):
    connected = plan.customers.query("status == 'connected'")
    assert len(connected) == 40
    return connected["node_id"].astype(str).map(found["by_node"]).to_numpy()


@pytest.mark.parametrize("name", ["power-grid-model", "pandapower"])
@pytest.mark.parametrize(
    "more", [{}, {"sites": "anywhere"}, {"sites": "anywhere", "source": None}], ids=str
)
def test_power(tmp_path, name, more):
    plan = planned(25, preset="power", max_voltage_drop=0.03, **more)
    found = simulated(plan, name, tmp_path)
    drop = at_customers(plan, found)
    assert (
        drop == pytest.approx(plan.customers["voltage_drop"], abs=1e-5)
        and 0.02 < drop.max() <= 0.03
    )
    assert max(found["loading"].values()) <= 1
    assert ("transformer" in found["loading"]) == (len(more) == 1)
    at_once = (
        plan.sites["load"].sum() if more else plan.links["load"][plan.links["from_node"] == 1].sum()
    )
    assert found["load_kw"] == pytest.approx(0.97 * at_once, rel=0.03)
    assert at_once < plan.customers["demand"].sum() / 1.5 and found["generators"] == 0
    assert 0.5 < found["fault_ka"]["1ph"] < found["fault_ka"]["3ph"] < 30
    if name == "pandapower":
        assert 0 < found["fault_ka"]["least"] < found["fault_ka"]["1ph"] and found["drawn"] >= 3
        assert found["moved_by_types"] < 1e-7 and found["as_in_the_library"] == [True] * 12
        ohms = next(
            size for size in plan.summary["catalogue"]["sizes"] if size["name"] == "4x50 Al"
        )
        assert found["added_drop"] == pytest.approx(0.05 * ohms["r_ohm_per_km"] / 16, rel=0.3)


@pytest.mark.parametrize("name", ["power-grid-model", "pandapower"])
def test_a_short_circuit_is_limited_by_the_cable_and_what_lies_before_it(tmp_path, name):
    plan = design(lines([(0, 0), (200, 0)]), points((200, 0)), preset="power", demand=20)
    size = plan.summary["catalogue"]["sizes"][0]
    assert plan.links["size"].tolist() == [size["name"]]
    cable = 0.2 * complex(size["r_ohm_per_km"], size["x_ohm_per_km"])
    transformer = complex(0.011, np.sqrt(0.04**2 - 0.011**2)) * 400**2 / 250e3
    ka = 1.1 * 0.4 / np.sqrt(3) / abs(cable + transformer)
    assert simulated(plan, name, tmp_path)["fault_ka"]["3ph"] == pytest.approx(ka, rel=0.2)


@pytest.mark.parametrize(
    "more", [{"head": 45}, {"sites": "anywhere", "head": 22, "fire_flow": 5}], ids=str
)
def test_water(tmp_path, more):
    dem = heights(tmp_path / "dem.tif", lambda x, y: 10 + 9 * np.sin(x / 45) + y / 30)
    plan = planned(0.6, preset="water", dem=dem, min_pressure=20, **more)
    found = simulated(plan, "epanet", tmp_path)
    pressure = at_customers(plan, found)
    assert (
        pressure == pytest.approx(plan.customers["pressure_m"], abs=0.01) and pressure.min() >= 20
    )
    assert found["pipes"] == plan.links["runs"].sum() + max(plan.summary["sites"], 1)
    roots = plan.nodes["node_id"][plan.nodes["head_m"].notna()]
    given = plan.sites if "sites" in more else plan.links[plan.links["from_node"].isin(roots)]
    assert found["demand"] == pytest.approx(given["load"].sum())
    assert found["drawn"] >= 2 and found["added_loss"] == pytest.approx(0.685, abs=0.01)


@pytest.mark.parametrize(
    "more", [{}, {"sites": points((0, 9), (300, 291)), "source": None}], ids=["one", "two"]
)
def test_heat(tmp_path, more):
    plan = planned(35, preset="heat", max_pump_head=18, **more)
    found, figures = simulated(plan, "pandapipes", tmp_path), plan.summary["physics"]
    assert found["heat_loss_kw"] == pytest.approx(figures["heat_loss_kw"], 0.05)
    needed = found["lift_m"] - found["least_left_m"] + 7
    assert needed == pytest.approx(figures["pump_head_m"], 0.01) and needed <= 18
    assert found["drawn"] >= 2 and found["routes"] == 1
    assert found["added_kg_per_s"] == pytest.approx(0.08)


def network_of(plan, folder):
    path = geonet.export(plan, folder / "plan.json", format="ofds")
    return json.loads(path.read_text())["networks"][0]


def test_fibre_meets_the_standard(tmp_path):
    designed = planned(1, preset="fibre", sites=points((200, 209)))
    plan = checked(geonet.protect(designed))
    assert simulated(plan, "ofds", tmp_path) == {"errors": []}
    network = network_of(plan, tmp_path)
    nodes, spans = network["nodes"], network["spans"]
    assert len(spans) == len(plan.links) > len(designed.links)
    assert all(span["fibreCount"] and span["status"] == "proposed" for span in spans)
    housed = [node for node in nodes if "supportingInfrastructure" in node]
    assert {node["supportingInfrastructure"]["type"]: node["status"] for node in housed} == {
        "cabinet": "proposed",
        "exchange": "operational",
    }
    assert not any("type" in node for node in nodes)
    other = design(grid(), points((50, 9)))
    assert (
        network["id"] == network_of(designed, tmp_path)["id"] != network_of(other, tmp_path)["id"]
    )


def test_only_fibre_is_called_fibre(tmp_path, config):
    bare = config('[[sizes]]\nname = "pipe"\ncapacity = 9')
    town = {"streets": lines([(0, 0), (90, 0)]), "customers": points((50, 9))}
    assert len(network_of(design(**town, config=bare), tmp_path)["spans"]) == 2
    with pytest.raises(geonet.InputError, match="this plan is for water"):
        network_of(design(**town, config=bare, preset="water"), tmp_path)
    plant = {"plant": lines([(0, 0), (200, 0)]), "source": lonlat(0, 0), "preset": "water"}
    with pytest.raises(geonet.InputError, match="this plan is for water"):
        network_of(geonet.protect(streets=grid(), **plant), tmp_path)


def test_text_survives_and_names_stay_apart(tmp_path, config):
    names = ["труба малая", "труба большая", "труба<большая"]
    sizes = "".join(
        f'[[sizes]]\nname = "{name}"\ncapacity = {at}\ncost = {at}\nbore_mm = {50 * at}\n'
        for at, name in enumerate(names, 1)
    )
    ids = ["Müller", "Mu\u0308hle", "शर्मा " * 40]
    customers = points((30, 9), (60, 9), (90, 9), name=ids)
    options = {"preset": "water", "id": "name", "config": config(sizes + "[simultaneity]\n1 = 1")}
    plan = design(lines([(0, 0), (90, 0)]), customers, **options)
    assert len(simulated(plan, "epanet", tmp_path)["by_node"]) == len(plan.nodes)
    rows = (tmp_path / "epanet.out").read_text(encoding="utf-8").splitlines()
    comments = {row.partition(";")[2][:16].strip() for row in rows}
    assert {"Müller", "Mühle", ids[2][:16], *names[:2], "труба большая_2"} <= comments
    assert max(len(row.encode()) for row in rows) < 255
    drawing = ezdxf.readfile(geonet.export(plan, tmp_path / "plan.dxf"))
    layers = {line.dxf.layer for line in drawing.modelspace().query("LWPOLYLINE")}
    assert len(layers) == 4 and "TRENCH_ТРУБА_МАЛАЯ" in layers and not drawing.audit().errors


def test_a_date_before_spreadsheets_have_any_is_text(tmp_path):
    built = pd.to_datetime(["1850-06-01", "1950-06-01"])
    plan = design(lines([(0, 0), (90, 0)]), points((30, 9), (60, 9), raised=built))
    sheet = openpyxl.load_workbook(geonet.report(plan, tmp_path / "plan.xlsx"))["Customers"]
    column = next(cells for cells in zip(*sheet.values, strict=True) if cells[0] == "raised")
    assert column[1:] == ("1850-06-01", built[1])


def test_a_file_that_is_unsound_is_refused_though_it_shows_no_edit(tmp_path):
    path = design(lines([(0, 0), (90, 0)]), points((50, 9))).to_file(tmp_path / "plan.gpkg")
    plan = geonet.read_plan(path)
    plan.summary["cost"] += 1
    assert not geonet.read_plan(plan.to_file(path)).summary["edited"]
    assert "needs a sound plan" in refusal("export", path, "--format", "dxf")


def test_a_drawing_has_every_link_and_no_text_adds_to_it(tmp_path):
    plan = planned(25, preset="power", sites="anywhere")
    drawing = ezdxf.readfile(geonet.export(plan, tmp_path / "plan.dxf"))
    space = drawing.modelspace()
    assert not drawing.audit().errors and "SITES" in drawing.layers
    assert len(space.query("LWPOLYLINE")) == len(plan.links) + plan.links["feeder"].sum()
    labels = [text.dxf.text for text in space.query("TEXT[layer=='CUSTOMERS_LABELS']")]
    assert len(labels) == 40 and labels[1] == "0 EOF P u x"
    space.add_text("surveyed", dxfattribs={"layer": "SITES"})
    drawing.saveas(tmp_path / "marked.dxf")
    assert len(ezdxf.readfile(tmp_path / "marked.dxf").modelspace()) == len(space)


def test_the_command_refuses_what_it_cannot_do_and_replaces_only_its_own(tmp_path):
    path = design(lines([(0, 0), (90, 0)]), points((50, 9)), preset="water").to_file(
        tmp_path / "plan.gpkg"
    )
    assert "--preset power" in refusal("export", path, "--format", "pandapower")
    assert "is for fibre" in refusal("export", path, "--format", "ofds")
    assert "needs --format" in refusal("export", path)
    for name in ("epanet", "dxf") * 2:
        assert cli("export", path, "--format", name).exit_code == 0
    (tmp_path / "plan.inp").write_text("mine")
    assert "--overwrite" in refusal("export", path, "--format", "epanet")
    plan = geonet.read_plan(path)
    plan.links.loc[0, "size"] = "PE400"
    with pytest.raises(geonet.InputError, match="needs a sound plan"):
        geonet.export(plan, tmp_path / "other.inp")


@pytest.mark.parametrize(
    ("name", "each", "options"),
    [
        ("epanet", 0.5, {"preset": "water"}),
        ("pandapipes", 30, {"preset": "heat"}),
        ("power-grid-model", 5, {"preset": "power"}),
        ("pandapower", 5, {"preset": "power"}),
        ("pandapower", 60, {"preset": "power", "sites": "anywhere"}),
    ],
)
def test_an_export_holds_the_rings_and_runs_as_the_plan_does(
    tmp_path, monkeypatch, name, each, options
):
    monkeypatch.delenv("SIMULATE_ONWARD")
    radial = planned(each, **options)
    ringed = checked(geonet.protect(radial, against="link"))
    before, after = (simulated(plan, name, tmp_path) for plan in (radial, ringed))
    if "by_node" in before:
        close = 1e-3 if name == "epanet" else 1e-4  # EPANET's closed pipes leak a little.
        assert at_customers(ringed, after) == pytest.approx(at_customers(radial, before), abs=close)
    else:
        assert after == pytest.approx(before)
    files = [
        geonet.export(
            plan, format=name, output=tmp_path / f"{at}.{'inp' if name == 'epanet' else 'json'}"
        )
        for at, plan in enumerate((radial, ringed))
    ]
    tree, rings = (geonet.study(own).links for own in files)
    backups = ringed.links[ringed.links["kind"] == "backup"]
    assert len(backups) and len(rings) - len(tree) >= len(backups)
    assert not tree["open_switch"].any() and rings["open_switch"].any()
