"""The examples in the config that `geonet init` writes work once their # is removed."""

import re

import pytest

import geonet
from geonet.settings.config import parse_toml, resolve, usual_tables


def example(text, heading):
    block = re.search(rf"^(# )?{re.escape(heading)}.*\n(.+\n)+", text, re.MULTILINE)[0]
    return parse_toml(re.sub(r"^# ", "", block, flags=re.MULTILINE), heading)


@pytest.mark.parametrize("preset", [None, "power", "heat"])
def test_it_shows_a_class_of_load_and_how_cables_are_rated(tmp_path, preset):
    path = geonet.init(tmp_path / "geonet.toml", preset=preset)
    text = path.read_text("utf-8")
    assert resolve("design", {"config": path}).tables.curves == {}
    power = example(text, "[power]")
    assert {"conductor_temperature", "grouping"} <= power["power"].keys()
    tables = resolve("design", {"config": example(text, "[simultaneity.") | power}).tables
    assert list(tables.curves) == ["heat_pump"] and tables.utility == usual_tables("power").utility
    assert '# load_class = "field"' in text and '# dem_unit = "m"' in text
