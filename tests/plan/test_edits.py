"""A plan that someone has edited: its own columns survive, and no false claim is repeated."""

import datetime
import shutil
import sqlite3
from contextlib import closing

import openpyxl
import pytest

import geonet
from geonet import InputError
from geonet.exporters.words import verdict

from ..town import ROOT, about, cli, design, lines, points, random_town


@pytest.fixture
def plan(tmp_path):
    return design(*random_town(0), output=tmp_path / "plan.gpkg").path


def edit(path, script):
    with closing(sqlite3.connect(path)) as base:
        for name in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"):
            base.create_function(f"ST_{name}", 1, lambda _: None)
        base.executescript(script)


def query(path, text):
    with closing(sqlite3.connect(path)) as base:
        return base.execute(text).fetchall()


@pytest.mark.parametrize("layer", ["links", "nodes", "customers", "quantities"])
def test_a_user_s_columns_outlive_every_command(plan, layer, caplog):
    own = {"done": "BOOLEAN", "gang": "MEDIUMINT", "due": "DATE", "photo": "BLOB", "ref": "INTEGER"}
    values = (1, 7, "2027-03-04", b"\0\xff", 871687120012345679)
    added = "".join(f"ALTER TABLE {layer} ADD {name} {kind};" for name, kind in own.items())
    setting = "done = 1, gang = 7, due = '2027-03-04', photo = x'00ff', ref = 871687120012345679"
    edit(plan, f"{added} UPDATE {layer} SET {setting} WHERE fid = 1")
    for command in (geonet.protect, geonet.sequence):
        command(plan, output=plan)
        kinds = {row[1]: row[2] for row in query(plan, f"PRAGMA table_info({layer})")}
        assert {name: kinds[name] for name in own} == own
        assert query(plan, f"SELECT {', '.join(own)} FROM {layer} WHERE done") == [values]
    assert geonet.check(plan).ok and not list(plan.parent.glob("*edited*"))


def test_a_column_with_one_of_our_names_is_renamed_with_a_warning(plan, caplog):
    edit(plan, "ALTER TABLE links ADD crew TEXT; UPDATE links SET crew = 'north'")
    links = geonet.sequence(plan).links
    assert (links["input_crew"] == "north").all() and (links["crew"] == 1).all()
    assert "'crew' of `links` is kept as 'input_crew'" in caplog.text


def test_a_new_design_keeps_a_copy_of_an_edited_plan_only(plan, caplog):
    design(*random_town(1), output=plan)
    assert [path.name for path in plan.parent.iterdir()] == ["plan.gpkg"]
    edit(plan, "UPDATE links SET street_name = 'surveyed'")
    design(*random_town(2), output=plan)
    (copy,) = plan.parent.glob("plan-edited-*.gpkg")
    assert geonet.read_plan(copy).links["street_name"][0] == "surveyed" and copy.name in caplog.text


def test_no_command_repeats_a_claim_that_an_edit_has_made_false(plan, tmp_path):
    edit(plan, "DELETE FROM links WHERE kind = 'trench'")
    for command in (geonet.protect, geonet.sequence):
        with pytest.raises(InputError, match="has no path to supply"):
            command(plan)
    with pytest.raises(InputError, match="needs a sound plan"):
        geonet.export(plan, tmp_path / "p.dxf")
    page = geonet.report(plan, tmp_path / "p.html").read_text()
    assert "not sound" in page and "Proved optimal" not in page
    book = openpyxl.load_workbook(geonet.report(plan, tmp_path / "p.xlsx"))
    assert "optimal" not in str([list(sheet.values) for sheet in book])


def test_a_plan_of_the_first_release_notes_no_edit_and_so_is_always_checked(tmp_path):
    plan = shutil.copyfile(ROOT / "tests" / "released" / "plan.gpkg", tmp_path / "plan.gpkg")
    assert "Proved optimal" in geonet.report(plan, tmp_path / "p.html").read_text()
    edit(plan, "DELETE FROM links WHERE kind != 'drop'")
    with pytest.raises(InputError, match="has no path to supply"):
        geonet.protect(plan)
    assert "Proved optimal" not in geonet.report(plan, tmp_path / "p.html").read_text()


def test_a_changed_price_voids_the_proof_but_not_the_plan(plan):
    edit(plan, "UPDATE links SET cost = 0 WHERE fid = 1")
    assert geonet.sequence(plan).summary["earlier"]["design"]["bound"] is None


def test_a_deleted_list_of_problems_is_an_empty_one(plan):
    edit(plan, "DROP TABLE problems")
    assert [cli(command, plan).exit_code for command in ("check", "report", "protect")] == [0] * 3


def test_the_cash_flow_is_year_by_year():
    options = {"revenue": 10, "years": 5, "discount_rate": 0.1, "required": "all"}
    plan = design(lines([(0, 0), (100, 0)]), points((50, 10)), **options)
    table = plan.layers["cash_flow"]
    assert table["cash_flow"].tolist() == [about(-60), *[10] * 5]
    assert table["cumulative_present_value"].iloc[-1] == about(plan.summary["npv"])
    assert plan.summary["payback_years"] is None and "payback never" in repr(plan)
    start = datetime.date(2027, 1, 1)
    slow = geonet.sequence(plan, build_rate=0.1, start_date=start).layers["cash_flow"]
    assert slow["revenue"].tolist() == [0, 0, *[10] * 5]


@pytest.mark.parametrize(
    ("objective", "bound", "words"),
    [
        (33, 6, "up to 5.5 times the best possible"),
        (130, 100, "up to 30 % above the best possible"),
        (101, 100, "Within 0.99 %"),
        (-5, 40, "no answer can be above 40"),
    ],
)
def test_a_gap_reads_plainly(objective, bound, words):
    gap = abs(objective - bound) / max(objective, bound)
    assert words in verdict(
        {"status": "time_limit", "objective": objective, "bound": bound, "gap": gap}
    )
