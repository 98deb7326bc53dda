import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import fiona
import pytest

import geonet
from geonet import InputError
from geonet.exporters import files

from ..town import (
    ROOT,
    SYSTEM_PYTHON,
    about,
    checked,
    design,
    lines,
    need_system_module,
    points,
    saved,
)

STREET = lines([(0, 0), (100, 0)])


def sql(path, statement):
    with closing(sqlite3.connect(path)) as base, base:
        return base.execute(statement).fetchall()


def validate(path):
    need_system_module("osgeo_utils", "python3-gdal")
    command = [SYSTEM_PYTHON, "-I", "-m", "osgeo_utils.samples.validate_gpkg", "-k", path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stdout + run.stderr) == (0, "")


def test_fiona_reads_the_layers_that_users_script_against(kotka_plan):
    expected = {
        "links": (
            "LineString",
            "link_id from_node to_node kind length_m cost customers demand street_id "
            "street_name size build_order phase crew",
        ),
        "nodes": ("Point", "node_id kind"),
        "customers": ("Point", "customer_id node_id value status reason homes"),
        "problems": ("Point", "kind message"),
        "summary": ("None", "key value"),
    }
    for name, (shape, columns) in expected.items():
        with fiona.open(kotka_plan, layer=name) as layer:
            assert layer.schema["geometry"] == shape and set(columns.split()) <= set(
                layer.schema["properties"]
            )
            assert len(list(layer)) > 0
    summary = dict(sql(kotka_plan, "SELECT key, value FROM summary"))
    assert (summary["format_version"], summary["status"]) == ("1", "optimal")
    assert "OpenStreetMap" in summary["credit"] and str(ROOT) not in summary["settings"]


def test_it_is_a_valid_geopackage_with_default_styles(kotka_plan):
    assert sql(kotka_plan, "PRAGMA user_version") == [(10200,)]
    styled = sql(
        kotka_plan,
        "SELECT f_table_name FROM layer_styles WHERE useAsDefault AND f_table_schema = ''",
    )
    assert sorted(styled) == sorted(sql(kotka_plan, "SELECT table_name FROM gpkg_geometry_columns"))
    validate(kotka_plan)


def test_a_second_run_keeps_what_the_user_added(tmp_path):
    path = design(STREET, points((50, 10)), frontier=True, output=tmp_path / "plan.gpkg").path
    points((1, 2), note=["mine"]).to_file(path, layer='my "notes"')
    sql(path, "UPDATE layer_styles SET owner = '', styleName = 'mine' WHERE f_table_name = 'links'")
    assert design(STREET, points((90, 10)), output=path).path == path
    assert geonet.read_plan(path).objective == about(100)
    assert 'my "notes"' in fiona.listlayers(path) and "frontier" not in fiona.listlayers(path)
    assert sql(
        path, "SELECT styleName FROM layer_styles WHERE useAsDefault AND f_table_name = 'links'"
    ) == [("mine",)]
    validate(path)


FAILURES = {
    "killed": "import os, pyogrio; real = pyogrio.write_dataframe\n"
    "pyogrio.write_dataframe = lambda *a, **k: (real(*a, **k), os._exit(9))",
    "disk full": "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    "resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))",
    "abandoned": "import pyogrio, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    "pyogrio.write_dataframe = lambda *a, **k: [signal.raise_signal(signal.SIGINT) for _ in 'ab']",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
@pytest.mark.parametrize(
    ("failure", "status"), [("killed", 9), ("disk full", 2), ("abandoned", 130)]
)
def test_a_failed_run_leaves_the_earlier_plan_whole(tmp_path, failure, status):
    arguments = saved(tmp_path, STREET, points((90, 10)))
    before = design(STREET, points((50, 10)), output=tmp_path / "plan.gpkg").path.read_bytes()
    code = f"{FAILURES[failure]}\nimport geonet.cli; geonet.cli.main()"
    run = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True
    )
    assert run.returncode == status and "Traceback" not in run.stderr
    assert ("could not be written: File too large" in run.stderr) == (failure == "disk full")
    assert ("A plan was found, but a second Ctrl-C" in run.stderr) == (failure == "abandoned")
    assert (tmp_path / "plan.gpkg").read_bytes() == before


def test_a_read_only_folder_is_refused_before_any_work(tmp_path, monkeypatch):
    def refuse(*_, **__):  # Root may write anywhere. On Windows `os.access` says yes, as here.
        raise PermissionError

    monkeypatch.setattr(files.Path, "mkdir", refuse)
    with pytest.raises(InputError, match="not a writable folder"):
        geonet.design("unread.shp", "unread.shp", output=tmp_path / "plan.gpkg")


def test_odd_columns_are_written(tmp_path):
    customers = points(
        (50, 10),
        (60, 10),
        tags=[["a"], {"b": 1}],
        mixed=[1, "x"],
        Name=["a", "b"],
        NAME=[None, None],
    )
    table = geonet.read_plan(
        design(STREET, customers, output=tmp_path / "plan.gpkg").path
    ).customers
    assert (
        table[["tags", "mixed", "Name"]].values.tolist()[0] == ["['a']", "1", "a"]
        and "NAME_2" in table
    )


def test_format_version_1_always_opens(tmp_path):
    """Never remake this fixture. It stands for the plans that users have saved."""
    path = shutil.copy(ROOT / "tests" / "fixtures" / "plan-v1.gpkg", tmp_path)
    plan = checked(geonet.read_plan(path))
    assert set(plan.layers) == {
        "links",
        "nodes",
        "streets",
        "customers",
        "problems",
        "quantities",
        "frontier",
        "failures",
        "phases",
    }
    assert (len(plan.customers), plan.summary["format_version"]) == (14, 1)
    again = checked(geonet.sequence(geonet.protect(path), output=path))
    assert again.summary["cost"] == about(plan.summary["cost"])
    sql(path, "UPDATE summary SET value = '99' WHERE key = 'format_version'")
    with pytest.raises(InputError, match="Upgrade geonet"):
        geonet.read_plan(path)
