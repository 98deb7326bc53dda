"""Plans and the plugin, in real QGIS."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import textwrap
import zipfile

import pytest

from geonet.settings.options import COMMANDS, OPTIONS

from .study.networks import panda
from .town import KOTKA, ROOT, SYSTEM_PYTHON, need, need_system_module


@pytest.fixture
def in_qgis(tmp_path):
    need_system_module("qgis", "python3-qgis")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    environment |= {
        "QT_QPA_PLATFORM": "offscreen",
        "GEONET_PYTHON": sys.executable,
        "PATH": "/usr/bin:/bin",
    }
    environment |= dict.fromkeys(
        ("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR"), str(tmp_path)
    )

    def run(*command):
        done = subprocess.run(
            list(map(str, command)), env=environment, capture_output=True, text=True
        )
        assert done.stdout, done.stderr
        return done

    return run


def install_plugin(folder):
    archive = runpy.run_path(ROOT / "qgis_plugin" / "build.py")["build"](folder / "plugin.zip")
    zipfile.ZipFile(archive).extractall(folder)


def test_a_plan_opens_styled_and_plays_in_time(in_qgis, kotka_plan, tmp_path):
    done = in_qgis(
        SYSTEM_PYTHON,
        ROOT / "tests" / "in_qgis.py",
        "render",
        shutil.copy(kotka_plan, tmp_path),
        tmp_path / "map.png",
    )
    found = json.loads(done.stdout)
    styles = {"streets": "kind", "links": "phase", "customers": "status", "failures": "state"}
    assert all(column in found["styles"][name] for name, column in styles.items())
    assert found["styles"]["nodes"] == "supply" and "Warning" not in done.stderr
    assert 500 < found["early_ink"] < 0.7 * found["ink"]


def test_the_plugin_in_the_toolbox_and_in_a_model(in_qgis, tmp_path):
    found = through_the_plugin(in_qgis, "process", tmp_path)
    assert "needs --steps" in found.pop("error")
    objectives = {"design": 60, "protect": 550, "sequence": 60, "restore": 1, "patrol": 1}
    assert found == objectives | {"style": True, "model": True, "cancelled": True}


def through_the_plugin(in_qgis, test, folder, *more):
    install_plugin(folder)
    return json.loads(
        in_qgis(SYSTEM_PYTHON, ROOT / "tests" / "in_qgis.py", test, folder, *more).stdout
    )


def test_the_plugin_plans_for_the_layers_on_screen_and_reloads_the_plan(in_qgis, tmp_path):
    found = through_the_plugin(in_qgis, "live", tmp_path)
    assert found == {"edited": [2000 - 70, 70], "overridden": [210, 210]}


def test_a_model_is_studied_and_every_style_draws_every_link(in_qgis, tmp_path):
    panda(tmp_path, kw=110)
    found = through_the_plugin(in_qgis, "study", tmp_path)
    assert found["objective"] > 0 and '"loading"' in found["default"]
    assert {"links", "sites", "violations", "failures"} < set(found["loaded"])
    assert len(found["drawn"]) > 6 and set(found["drawn"].values()) == {5}


def test_a_model_is_reinforced_and_opens_on_the_work(in_qgis, tmp_path):
    panda(tmp_path, kw=110)
    found = through_the_plugin(in_qgis, "study", tmp_path, "reinforce")
    assert found["objective"] > 0 and '"work"' in found["default"]
    assert {"links", "sites", "jobs", "cured"} < set(found["loaded"])
    assert set(found["drawn"].values()) == {5}


def test_a_planner_locks_draws_revises_and_compares(in_qgis, tmp_path):
    found = through_the_plugin(in_qgis, "revise", tmp_path)
    expected = {"widget": "ValueMap", "refused": True, "changes": "change"}
    assert found == expected | {"costs": [200, 420, 320]}


def test_the_plugin_makes_its_own_environment(in_qgis, tmp_path):
    """The wheel is a stand-in that needs no libraries, and says how it has been called."""
    main = """
        import json, pathlib, sys
        notes = pathlib.Path(sys.prefix, "notes")
        notes.open("a").write(sys.argv[1] + " ")
        print(json.dumps({"output": notes.read_text()}))
    """
    with zipfile.ZipFile(wheel := tmp_path / "geonet-9-py3-none-any.whl", "w") as archive:
        archive.writestr("geonet/__main__.py", textwrap.dedent(main))
        for name, text in {
            "METADATA": "Metadata-Version: 2.1\nName: geonet\nVersion: 9\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
            "RECORD": "",
        }.items():
            archive.writestr(f"geonet-9.dist-info/{name}", text)
    found = through_the_plugin(in_qgis, "install", tmp_path, wheel, sys.executable)
    assert found == {"OUTPUT": "compile report "}


def test_the_plugin_is_declared_and_written_for_qt_6():
    folder = ROOT / "qgis_plugin" / "geonet_qgis"
    assert "qgisMaximumVersion=4.99" in (folder / "metadata.txt").read_text()
    unscoped = r"PyQt5|QVariant|Qgs\w+\.(Flag|Type)[A-Z]|(?<!Type)\.(Double|Integer)\b"
    assert [
        path.name for path in folder.glob("*.py") if re.search(unscoped, path.read_text())
    ] == []


def test_the_plugin_in_qgis_process(in_qgis, tmp_path):
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    need(program, "qgis_process")
    plugins = tmp_path / "QGIS" / "QGIS3" / "profiles" / "default" / "python" / "plugins"
    install_plugin(plugins)
    in_qgis(program, "plugins", "enable", "geonet_qgis")
    inputs = {"OSM": "kotka.osm.pbf", "CUSTOMERS": "customers.shp", "PLANT": "plant.shp"}
    arguments = [f"{name}={KOTKA / file}" for name, file in inputs.items()]
    done = in_qgis(
        program, "run", "geonet:design", "--json", "--", *arguments, f"OUTPUT={tmp_path}/plan.gpkg"
    )
    assert json.loads(done.stdout)["results"]["GAP"] <= 0.001


def test_the_plugin_asks_only_for_real_options():
    for command in runpy.run_path(ROOT / "qgis_plugin" / "geonet_qgis" / "commands.py")["COMMANDS"]:
        for entry in (entry for entry in command.inputs if entry.option != "-"):
            option = entry.option or entry.name.lower()
            assert option in COMMANDS[command.runs or command.name] and set(entry.choices) <= set(
                OPTIONS[option].choices
            )


@pytest.mark.parametrize("option", ["load_class", "units", "dem_unit"])
def test_a_dialog_offers_classes_of_load_and_the_unit_of_heights_where_they_apply(option):
    for command in runpy.run_path(ROOT / "qgis_plugin" / "geonet_qgis" / "commands.py")["COMMANDS"]:
        kinds = {entry.name: entry.kind for entry in command.inputs}
        wanted = "text" if option == "dem_unit" else "field of CUSTOMERS"
        taken = option in COMMANDS[command.runs or command.name]
        assert kinds.get(option.upper()) == (wanted if taken else None), command.name
