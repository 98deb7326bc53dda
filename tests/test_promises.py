"""What worked with the first release still does. That release made the files in `released/`."""

import json
import shutil
import subprocess
import sys

import geonet

from .released.surface import surface
from .town import ROOT

RELEASED = ROOT / "tests" / "released"


def test_a_released_program_config_and_plan_give_the_same_answers(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path)
    answer = json.loads((RELEASED / "answer.json").read_text())
    # One result is corrected: that release left the pipe out of a backup's cost. Here it is 1 a metre.
    pipe = answer["lengths"]["backup"]
    assert json.loads(printed) == answer | {
        "cost": answer["cost"] + pipe,
        "npv": answer["npv"] - pipe,
    }


def test_no_released_name_is_gone():
    plan = geonet.protect(geonet.design(config=RELEASED / "town.toml"), gap=0)
    now = surface(ROOT, geonet.sequence(plan, start_date="2027-01-04", build_rate=100))
    released = json.loads((RELEASED / "surface.json").read_text())
    gone = {where: set(names) - set(now[where]) for where, names in released.items()}
    assert {where: names for where, names in gone.items() if names} == {}


def test_a_released_plan_is_sound_by_its_own_rules_and_told_of_today_s():
    path = ROOT / "tests" / "fixtures" / "power-v1.gpkg"
    check = geonet.check(path)
    assert check.ok and len(check.unchecked) == 3
    assert "carries a load of 242.171, but says 150" in check.unchecked[0]
    assert geonet.check(geonet.sequence(geonet.protect(path))).ok
