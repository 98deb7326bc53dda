import inspect
import json
import os
import re
import signal
import subprocess
import sys
import tomllib

import pytest

import geonet
from geonet.settings.config import TABLES
from geonet.settings.options import COMMANDS
from geonet.settings.subjects import PRESETS

from ..town import (
    GEONET,
    KOTKA,
    about,
    checked,
    cli,
    figures,
    lines,
    points,
    random_town,
    refusal,
    saved,
)

STREET = lines([(0, 0), (100, 0)])


@pytest.mark.parametrize("command", COMMANDS)
def test_each_function_takes_its_command_s_options(command):
    keywords = set(inspect.signature(getattr(geonet, command)).parameters)
    others = {"plan", "file", "first", "second", "progress", *TABLES}
    assert keywords - others == set(COMMANDS[command])
    assert cli(command, "--help").exit_code == 0


def test_help_imports_nothing_heavy():
    code = "import sys, geonet.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_json_and_the_summary(tmp_path):
    arguments = [
        *saved(tmp_path, STREET, points((50, 10), (90, 500))),
        "--value",
        100,
        "--fixed-cost",
        5,
    ]
    expected = {"status": "optimal", "gap": 0, "customers": 2, "connected": 1, "value": 100}
    expected |= {
        "cost": about(60),
        "length_m": about(60),
        "objective": about(35),
        "profit": about(35),
        "bound": about(35),
    }
    result = figures(*arguments)
    assert {key: result[key] for key in expected} == expected
    assert "Proved optimal" in cli(*arguments).stdout


def test_one_plan_through_every_command(tmp_path):
    figures(*saved(tmp_path, *random_town(0)))
    plan = tmp_path / "plan.gpkg"
    assert figures("protect", plan)["objective"] > 0
    assert figures("sequence", plan, "--phases", 2)["phases"] == 2
    checked = figures("check", plan)["checked"]
    assert {"geometry", "connection", "costs", "protection", "order", "summary"} <= set(checked)
    assert figures("report", plan)["output"] == str(tmp_path / "plan.html")
    assert "is an input" in refusal("patrol", "--network", plan, "--steps", 3, "-o", plan)
    edited = geonet.read_plan(plan)
    edited.links.loc[0, "cost"] += 1
    edited.to_file(plan)
    assert cli("check", plan).exit_code == 1


def test_what_is_never_replaced(tmp_path):
    arguments = saved(tmp_path, STREET, points((50, 10)))
    STREET.to_file(tmp_path / "plan.gpkg")
    assert "Use --overwrite" in refusal(*arguments)
    assert "not a geonet plan" in refusal("check", tmp_path / "plan.gpkg")
    assert cli(*arguments, "--overwrite").exit_code == cli(*arguments).exit_code == 0
    assert "is an input" in refusal(*arguments, "-o", tmp_path / "streets.gpkg", "--overwrite")


@pytest.mark.parametrize("preset", [None, *PRESETS])
def test_init_writes_a_config_that_runs(tmp_path, preset):
    path = tmp_path / "geonet.toml"
    figures("init", "-o", path, *(["--preset", preset] if preset else []))
    assert "Use --overwrite" in refusal("init", "-o", path)
    cost = figures(*saved(tmp_path, STREET, points((50, 10))), "--config", path)["cost"]
    assert cost > 2000 if preset else cost == about(60)
    every_line = re.sub(r"(?m)^# (?=\w+ = |\[)", "", path.read_text(encoding="utf-8"))
    assert {"budget", "costs", "sizes"} <= set(tomllib.loads(every_line))


def test_inspect(tmp_path):
    lines([(0, 0), (100, 0)], [(103, 0), (200, 0)], [(50, -9), (50, 9)], name=list("abc")).to_file(
        tmp_path / "a.gpkg"
    )
    points((0, 0), (0, 0), None, kw=["1,5", "2", None]).to_file(tmp_path / "a.gpkg", layer="houses")
    streets, houses = figures("inspect", tmp_path / "a.gpkg")["layers"]
    assert (streets["components"], streets["length_m"], streets["crs"][:10]) == (
        2,
        about(215),
        "EPSG:32632",
    )
    assert "--snap 3.1 would leave 1" in streets["problems"][-1]
    assert (houses["fields"], len(houses["problems"])) == ({"kw": "number, 1 blank"}, 2)
    assert "buildings: 2," in cli("inspect", KOTKA / "kotka.osm.pbf").stdout


def test_ctrl_c_saves_the_best_plan(tmp_path):
    arguments = [*saved(tmp_path, *random_town(0, 3000)), "--gap", 0, "--budget", 5000, "--json"]
    # The signal is sent from the first progress report, so that it surely arrives mid-solve.
    code = (
        "import signal, geonet.cli, geonet.cli.running as running\n"
        "once = [signal.SIGINT]\n"
        "running._Terminal.progress = lambda *_: once and signal.raise_signal(once.pop())\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "geonet.cli.main()"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True
    )
    assert (run.returncode, json.loads(run.stdout)["status"]) == (
        128 + signal.SIGINT,
        "interrupted",
    )
    assert checked(geonet.read_plan(tmp_path / "plan.gpkg")).summary["connected"] > 0


def test_a_compile_cache_that_cannot_be_written_is_only_slow(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    STREET.to_file(tmp_path / "a.gpkg")
    run = subprocess.run(
        [*GEONET, "inspect", tmp_path / "a.gpkg"],
        env=os.environ | nowhere,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "Compiling" in run.stderr and "100 m in 1 piece" in run.stdout
