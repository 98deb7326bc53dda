"""The package as a user gets it, and the code that the README shows."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict

import pytest

from geonet.settings.options import OPTIONS, flag

from .town import KOTKA, ROOT, need


def run(*command, **options):
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_it_installs_and_runs_outside_the_checkout(tmp_path, form):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "geonet", source / "geonet", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    if form == "wheel":
        run(*pip, "wheel", *offline, "-w", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        need(shutil.which("git"), "git")
        for step in (["init"], ["add", "."], ["commit", "-m", "All", "--no-gpg-sign"]):
            run(
                "git",
                "-c",
                "user.name=test",
                "-c",
                "user.email=test@example.invalid",
                *step,
                cwd=source,
            )
        package = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--target", site, package)

    # Compiling is tested elsewhere, and would take a minute here.
    outside = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"},
    }
    assert run(sys.executable, "-c", "import geonet; print(geonet.__file__)", **outside).startswith(
        str(site)
    )
    inputs = [
        "--streets",
        KOTKA / "kotka.osm.pbf",
        "--customers",
        KOTKA / "customers.shp",
        "--plant",
        KOTKA / "plant.shp",
    ]
    printed = run(
        site / "bin" / "geonet",
        "design",
        *inputs,
        "--preset",
        "fibre",
        "--time-limit",
        0,
        "--json",
        **outside,
    )
    assert json.loads(printed)["connected"] > 1000
    run(site / "bin" / "geonet", "report", "plan.gpkg", **outside)
    assert (site / "geonet" / "py.typed").exists() and (tmp_path / "plan.html").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_code_in_the_manual_runs(tmp_path, monkeypatch, page):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )
    names = {}
    exec("\n".join(blocks), names)
    assert names["plan"].gap <= 0.001


def test_the_manual_names_every_option():
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert [
        name
        for name in OPTIONS
        if flag(name) not in manual and not name.endswith(("_crs", "_encoding"))
    ] == []


def test_no_two_classes_have_one_name():
    places = defaultdict(list)
    for path in (ROOT / "geonet").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(path.relative_to(ROOT).as_posix())
    assert "Plan" in places
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
