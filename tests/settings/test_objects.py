"""Tables and configs may be Python objects, and then mean what the same TOML does."""

import copy
import json
import tomllib
from decimal import Decimal
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

import geonet
from geonet import InputError
from geonet.settings.config import resolve
from geonet.settings.options import COMMANDS

from ..town import about, boxes, checked, design, lines, lonlat, points

STREET, HOUSES = lines([(0, 0), (200, 0)]), points((100, 5), (200, 5))
TOML = """
costs = { default = 2, drop = 1 }
sizes = [
    { name = "thin", capacity = 12, cost = 1, r_ohm_per_km = 1 },
    { name = "thick", capacity = 40, cost = 3, r_ohm_per_km = 0.5, x_ohm_per_km = 0.1 },
]
site_sizes = [{ name = "kiosk", capacity = 100, cost = 7 }]
simultaneity = { 1 = 1, 2 = 0.75, shop = { 1 = 0.9 } }
power = { volts = 415 }
"""
TABLES = tomllib.loads(TOML)


def test_keywords_a_dict_and_a_file_give_one_plan(config):
    options = {"demand": 10, "sites": points((0, 0))}
    plans = [
        design(STREET, HOUSES, **options, **tables)
        for tables in ({"config": config(TOML)}, {"config": TABLES}, TABLES)
    ]
    for plan in plans:
        assert plan.objective == about(100 * (2 + 3) + 100 * (2 + 1) + 10 * (1 + 1) + 7)
        assert plan.summary["recipe"] == plans[0].summary["recipe"]
        assert plan.summary["catalogue"] == plans[0].summary["catalogue"]
    assert tomllib.loads(TOML) == TABLES


def test_frames_arrays_and_other_numbers_are_kept_as_plain_json():
    objects = {
        "costs": MappingProxyType({"default": np.int64(2), "drop": Decimal(1), "duct": None}),
        "sizes": pd.DataFrame(TABLES["sizes"]),
        "site_sizes": tuple(pd.DataFrame(TABLES["site_sizes"]).itertuples(index=False)),
        "simultaneity": {np.int64(1): 1, 2: np.float32(0.75), "shop": pd.Series({1: 0.9})},
        "power": {"volts": 415},
    }
    for arguments in (objects, {"config": objects}):
        settings = resolve("design", arguments)
        assert settings.tables == resolve("design", TABLES).tables
        assert json.loads(json.dumps(settings.recipe)) == TABLES
        json.dumps(settings.record)


def test_a_keyword_changes_a_config_s_figures_and_replaces_its_curves(config):
    changes = {"costs": {"drop": 9}, "power": {"grouping": 0.1}, "simultaneity": {5: 0.5}}
    tables = resolve("design", {"config": config(TOML), **changes}).tables
    assert (tables.default, tables.drop) == (2, 9)
    assert (tables.utility.volts, tables.utility.grouping) == (415, 0.1)
    assert (tables.simultaneity, tables.curves) == ([(5, 0.5)], {})


def test_a_dict_may_hold_layers_and_goes_with_later_commands(tmp_path):
    config = {"streets": STREET, "customers": HOUSES, "source": lonlat(0, 0), "value": None}
    config |= {"output": tmp_path / "plan.gpkg", "phases": 2, "demand": 10} | TABLES
    plan = checked(geonet.design(config=config))
    assert plan.path == tmp_path / "plan.gpkg"
    assert checked(geonet.sequence(plan, config=config)).summary["phases"] == 2


def test_study_and_protect_take_tables():
    ring = lines([(0, 0), (200, 0), (200, 100), (0, 100), (0, 0)])
    plant = {"plant": STREET.assign(size="thin"), "source": lonlat(0, 0), "customers": HOUSES}
    plan = geonet.protect(streets=ring, costs={"default": 3}, against="link", **plant)
    assert plan.summary["cost"] == about(3 * 400)
    loadings = [
        geonet.study(demand=6, sizes=TABLES["sizes"], power={}, simultaneity=curve, **plant)
        .links["loading"]
        .max()
        for curve in ({1: 1}, {1: 1, 2: 0.75})
    ]
    assert loadings[1] / loadings[0] == pytest.approx(0.75, rel=0.02)


def test_a_revision_remembers_the_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STREET.to_file("street.gpkg"), HOUSES.to_file("houses.gpkg")
    boxes((100, -1, 200, 1)).to_file("zone.gpkg")
    costs = {"default": 2, "drop": 1, "zone": {"layer": Path("zone.gpkg"), "extra": 10}}
    first = design("street.gpkg", "houses.gpkg", costs=costs, output="plan.gpkg")
    assert first.objective == pytest.approx(400 + 10 + 1000, abs=25)
    assert checked(geonet.design(revise="plan.gpkg")).objective == about(first.objective)
    dearer = checked(geonet.design(revise="plan.gpkg", costs={"default": 3}))
    assert dearer.objective == about(first.objective + 200)


def test_a_batch_runs_from_a_dict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STREET.to_file("street.gpkg"), HOUSES.to_file("houses.gpkg")
    config = {"streets": Path("street.gpkg"), "customers": "houses.gpkg", "source": lonlat(0, 0)}
    config["costs"] = {"default": 1, "drop": 1}
    config["scenarios"] = [{"name": "cheap"}, {"name": "dear", "costs": {"default": np.int64(2)}}]
    before = copy.deepcopy(config)
    assert geonet.batch(config)["cost"].tolist() == about([210, 410])
    assert config == before and (tmp_path / "geonet-batch" / "dear.gpkg").exists()
    with pytest.raises(InputError, match="reads customers anew for each run, so it must be a file"):
        geonet.batch(config | {"customers": HOUSES})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": ["4x16"]}, r"`sizes=`: \[\[sizes\]\] must be a table"),
        ({"sizes": [{"name": "a"}]}, "`sizes=`.* each entry needs `capacity`"),
        ({"sizes": [None]}, "is of the type NoneType"),
        ({"site_sizes": [{"name": "a", "capacity": np.nan}]}, "capacity is nan"),
        ({"simultaneity": [(1, 1.0)]}, "in Python a dict"),
        ({"simultaneity": {1: 1, "1": 0.5}}, "both as a number and as text"),
        ({"simultaneity": {1: 55}}, "at most 1"),
        ({"power": {"volt": 400}}, "`power=`.* Did you mean 'volts'"),
        ({"power": 400}, "must be a table"),
        ({"power": {}, "heat": {}}, "Plan one at a time"),
        ({"costs": {1: 2}}, "unknown key '1'"),
        ({"costs": {"default": {1, 2}}}, "costs default is of the type set"),
        ({"costs": {"zone": [{"layer": STREET}]}}, "names a layer by its path"),
        ({"config": {"trench_cots": 5}}, "`config=`: unknown key .* Did you mean 'trench_cost'"),
        ({"config": {5: 5}}, "unknown key '5'"),
        ({"config": {"budget": [1]}}, "`config=`: budget is"),
        ({"config": {"output": STREET}}, "Give a file's path"),
        ({"config": {"sizes": [{"name": "a"}]}}, "`config=`.* each entry needs `capacity`"),
    ],
)
def test_a_wrong_table_is_named_with_its_cure(arguments, message):
    with pytest.raises(InputError, match=message):
        design(STREET, HOUSES, **arguments)


@pytest.mark.parametrize("command", [name for name in COMMANDS if "config" in COMMANDS[name]])
def test_every_command_checks_its_config(command):
    plain = ["file"] * (command in ("sequence", "solve"))
    with pytest.raises(InputError, match="`config=`: unknown key 'sed'"):
        getattr(geonet, command)(*plain, config={"sed": 1})
    for wrong in (5, [{}], pd.DataFrame({"a": [1, 2]})):
        with pytest.raises(InputError, match="Give a file's path, or a dict"):
            getattr(geonet, command)(*plain, config=wrong)
