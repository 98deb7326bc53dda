"""Plans and the plugin, in real QGIS."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import zipfile

import pytest

from geonet.settings.options import COMMANDS, OPTIONS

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
    styles = {
        "streets": "kind",
        "links": "phase",
        "customers": "status",
        "failures": "state",
        "problems": "",
        "nodes": "supply",
    }
    assert found["styles"] == styles and "Warning" not in done.stderr
    assert 500 < found["early_ink"] < 0.7 * found["ink"]


def test_the_plugin_in_the_toolbox_and_in_a_model(in_qgis, tmp_path):
    install_plugin(tmp_path)
    found = json.loads(
        in_qgis(SYSTEM_PYTHON, ROOT / "tests" / "in_qgis.py", "process", tmp_path).stdout
    )
    assert "needs --steps" in found.pop("error")
    objectives = {"design": 60, "protect": 550, "sequence": 60, "restore": 1, "patrol": 1}
    assert found == objectives | {"style": "kind", "model": True, "cancelled": True}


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
            assert option in COMMANDS[command.name] and set(entry.choices) <= set(
                OPTIONS[option].choices
            )
