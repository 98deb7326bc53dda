"""Limits, cases, spare capacity and failures."""

import json
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import geonet

from ..town import about, cli, figures, lines, points, problems_of, refusal
from .networks import by_id, inp, panda, panda_tables, study

CASES = [
    {"name": "winter", "load": {"HP": 6}, "generation": 0, "supply_voltage": 0.965},
    {"name": "summer", "load": 0.1, "generation": 15, "supply_voltage": 1.055},
]


def test_limits_hold_in_every_case(tmp_path):
    plan = study(panda(tmp_path), cases=CASES)
    worst = plan.layers["violations"].drop_duplicates("limit").set_index("limit")["case"]
    assert worst.to_dict() == {"min_voltage": "winter", "max_voltage": "summer"}
    assert plan.layers["cases"]["load"].tolist() == about([280, 8])
    least = plan.layers["readings"].groupby("node_id")["voltage_pu"].min()
    assert least.tolist() == plan.nodes["voltage_pu"].tolist()
    with pytest.raises(geonet.InputError, match="no load has the class 'WP'"):
        geonet.study(panda(tmp_path), cases=[{"name": "a", "load": {"WP": 2}}])


def test_customers_and_their_generation_come_on_top_of_a_model(tmp_path):
    roofs = points((200, 210), kwp=[200], kva=[0])
    plan = study(panda(tmp_path), roofs, demand="kva", generation="kwp", max_voltage=1.05)
    assert plan.customers["status"].tolist() == ["already_served"] * 5
    assert plan.layers["violations"]["place"][0] == "bus 12"


@pytest.mark.parametrize("limits", [{}, {"max_voltage_drop": 0.03}, {"max_loading": 0.4}])
def test_spare_power_is_the_most_that_breaks_nothing(tmp_path, limits):
    plan = study(panda(tmp_path), spare=True, **limits)
    for bus in ("10", "12"):
        node = plan.nodes.set_index("model_id").loc[bus]
        for column, option in (("spare", "demand"), ("spare_generation", "generation")):
            held, broken = (
                geonet.study(
                    panda(tmp_path),
                    points((0, 0), bus=[bus]),
                    **{"demand": 0, option: share * node[column]},
                    **limits,
                ).layers["violations"]
                for share in (1, 1.01)
            )
            assert held.empty and node[f"{column}_limited_by"].split(":")[0] in set(broken["place"])


def test_a_limit_that_is_broken_already_does_not_count(tmp_path):
    plan = study(panda(tmp_path), spare=True, max_loading=0.21)
    assert plan.layers["violations"]["place"].tolist() == ["line 2"]
    assert by_id(plan, "nodes", "spare_limited_by")["21"] == "transformer 0: loading"
    assert "broken already" in problems_of(plan, "assumed")[0]


def test_fire_flow_is_the_least_over_the_period(tmp_path):
    plan = study(inp(tmp_path, "ABOVE 4.2", "ABOVE 7"), fire_flow=15)
    spare = by_id(plan, "nodes", "spare")
    assert (
        plan.layers["violations"]["place"].tolist() == ["node D"] and spare[["R", "T"]].isna().all()
    )
    for share, count in ((0.97, 0), (1.03, 1)):  # A tank that cannot drain holds the rest still.
        changes = (
            "ABOVE 4.2",
            "ABOVE 7",
            "D 0 2",
            f"D 0 {2 + share * spare['D']}",
            "0 8 12",
            "0 8 900",
        )
        assert geonet.study(inp(tmp_path, *changes)).summary["violations"] == count


def test_a_ring_that_cannot_carry_its_load():
    ring = lines([(0, 0), (900, 0)], [(900, 0), (0, 900)], [(0, 900), (0, 0)], mva=[10] * 3)
    loads = points((900, 0), (0, 900), mva=[8, 8])
    plan = study([ring, points((0, 0), mva=[25])], loads, demand="mva", failures=True)
    assert plan.layers["failures"]["share_served"].tolist() == pytest.approx(
        [0.625, 1, 0.625], abs=5e-4
    )
    assert plan.layers["site_failures"]["share_served"].tolist() == [0]


def test_switching_restores_whom_a_failure_cuts_off(tmp_path):
    rows = study(panda(tmp_path), failures=True).layers["failures"].set_index("model_id")
    assert (
        rows["customers_before"].tolist() == [2, 1, 2, 1, 0]
        and rows["cut_off"]["0"] == "load 0, load 1"
    )
    assert rows["switching"].fillna("").tolist() == ["close line 4"] * 4 + [""]
    assert (rows["share_served"] == 1).all() and not rows["customers_after"].any()


def test_the_share_served_is_the_most_that_keeps_the_limits(tmp_path):
    row = study(panda(tmp_path, kw=40), failures=True).layers["failures"].iloc[2]
    assert 0.5 < row["share_served"] < 1 and row["limited_by"] == "bus 21: low voltage"
    tables = panda_tables(40)
    switched = {"line": tables["line"].drop(index=2), "switch": tables["switch"].assign(closed=1)}
    for more, broken in ((0, False), (0.01, True)):
        kept = [1, 1] + [2 * row["share_served"] - 1 + more] * 2
        load = tables["load"].assign(scaling=kept)
        assert (
            bool(geonet.study(panda(tmp_path, load=load, **switched)).summary["violations"])
            == broken
        )


def test_load_is_moved_on_where_one_feeder_cannot_take_it_all():
    """Three feeders, with open points from the middle one's end to each of the others."""
    paths = [[(0, 0), (x, 100)] for x in (-90, 0, 90)] + [[(0, 100), (0, 200)]]
    paths += [[(0, 100), (-90, 100)], [(0, 200), (90, 100)]]
    cables = lines(*paths, id=list("abcdef"), kva=[100] * 6, open_switch=[0, 0, 0, 0, 1, 1])
    loads = points((-90, 100), (0, 100), (0, 200), (90, 100))
    plan = study([cables, points((0, 0))], loads, demand=45, failures=True)
    row = plan.layers["failures"].set_index("model_id").loc["b"]
    assert (row["share_served"], set(row["switching"].split("; "))) == (
        1,
        {"open line d", "close line e", "close line f"},
    )


def test_a_shut_valve_is_opened_and_water_never_goes_back_through_a_pump(tmp_path):
    rows = study(inp(tmp_path), failures=True).layers["failures"].set_index("model_id")
    assert rows.loc["V", ["cut_off", "switching", "share_served"]].tolist() == [
        "D",
        "open pipe tie",
        1,
    ]
    assert rows.loc["BT", ["customers_before", "switching"]].tolist() == [3, "start pump P"]


def test_a_time_limit_leaves_blanks_and_says_so(tmp_path):
    plan = study(panda(tmp_path), spare=True, failures=True, time_limit=0)
    assert plan.status == "time_limit" and problems_of(plan, "unfinished")
    assert plan.nodes["spare"].isna().all() and plan.layers["failures"]["share_served"].isna().all()


def test_the_command_and_its_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = "study", "--plant", inp(tmp_path), "--min-pressure", 35, "--spare", "--failures"
    found = figures(*arguments)
    assert (found["violations"], found["output"]) == (2, "study.gpkg")
    assert "Pressure too low, at 2 places. Node D: 29." in cli(*arguments).stdout
    assert cli("check", "study.gpkg").exit_code == 0
    for name in ("study.html", "study.png", "study.xlsx"):
        assert cli("report", "study.gpkg", "-o", name).exit_code == 0
    page = (tmp_path / "study.html").read_text("utf-8")
    assert "breaks its limits at 2 places" in page and "open pipe tie" in page
    assert {"Violations", "Nodes", "Failures"} < set(
        openpyxl.load_workbook("study.xlsx").sheetnames
    )
    assert "cannot hold" in refusal("export", "study.gpkg", "--format", "ofds")
    assert "is a water network" in refusal(*arguments[:3], "--min-voltage", 0.9)
    assert "Leave out --head" in refusal(*arguments, "--head", 9)


def test_an_edited_study_is_reported_without_its_claims(tmp_path):
    plan = geonet.study(panda(tmp_path), spare=True, failures=True)
    plan.nodes.loc[2, "voltage_pu"] = 1.0
    assert "not sound" in geonet.report(plan, tmp_path / "edited.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("column", "factor"), [("spare", 1.05), ("spare", 0.9), ("spare_generation", 1.05)]
)
def test_check_tries_spare_capacity_itself(tmp_path, column, factor):
    plan = geonet.study(panda(tmp_path), spare=True)
    plan.nodes[column] *= factor
    assert any(f"'s {column} of" in fault for fault in geonet.check(plan).faults)


def test_check_tries_switching_itself(tmp_path):
    plan = geonet.study(panda(tmp_path, kw=40), failures=True)
    plan.layers["failures"]["share_served"] = 1.0
    assert any("its switching breaks a limit" in fault for fault in geonet.check(plan).faults)


def test_design_imports_no_simulator():
    program = (
        "import json, sys, geonet.planning.design.recipe; print(json.dumps(list(sys.modules)))"
    )
    modules = pd.Series(json.loads(subprocess.check_output([sys.executable, "-c", program])))
    assert not modules.str.match("power_grid_model|wntr|geonet.simulation").any()
