"""Work on pipes, written into the user's own .inp."""

import codecs

import numpy as np
import pytest

import geonet
from geonet.adapters.models.epanet_writing import written_back
from geonet.adapters.models.model import NetworkModel

from ..town import checked, lines, lonlat, points

US_MAIN = """[TITLE]
Brücke ; in gallons and feet
[JUNCTIONS]
 Süd\t30\t60\tday ; the school
 B\t35\t90
[RESERVOIRS]
 R\t160
[PIPES]
 1\tR\tSüd\t3000\t4\t110 ; laid in 1931
 2\tSüd\tB\t2000\t3\t110\t2\tOpen
[PATTERNS]
 day 1 1.5
[TIMES]
 Duration 1
[OPTIONS]
 Units GPM
 Demand Multiplier 1.2
[END]
notes after the end
"""


def back(plan):
    parts = plan.layers["model"]
    kept = dict(zip(parts["part"], parts["content"], strict=True))
    return written_back(NetworkModel.unpacked("the plan", kept))


def assert_alike(plan, path, **options):
    """The file gives the plan's pressures."""
    again, own = (one.nodes.set_index("model_id") for one in (geonet.study(path, **options), plan))
    np.testing.assert_allclose(again["pressure_m"][own.index], own["pressure_m"], atol=2e-3)


@pytest.mark.parametrize(
    ("measure", "encoding", "ending"),
    [("replace", "cp1252", "\r\n"), ("parallel", "utf-8-sig", "\n"), ("replace", "utf-16", "\n")],
)
def test_only_the_work_is_written(tmp_path, measure, encoding, ending):
    source = US_MAIN.replace("\n", ending).encode(encoding)
    (tmp_path / "old.inp").write_bytes(source)
    assert back(geonet.study(tmp_path / "old.inp")) == source
    plan = geonet.reinforce(tmp_path / "old.inp", measures=measure)
    (tmp_path / "new.inp").write_bytes(written := back(plan))
    assert written.startswith(codecs.BOM_UTF8) == source.startswith(codecs.BOM_UTF8)
    old, new = (own.decode(encoding).split(ending) for own in (source, written))
    worked = plan.links["work"].notna().sum()
    assert len(set(new) - set(old)) == worked > 0
    assert len(set(old) - set(new)) == worked * (measure == "replace")
    assert "laid in 1931" in written.decode(encoding)
    assert_alike(plan, tmp_path / "new.inp")


def test_work_on_a_plan_adds_to_that_plan_s(tmp_path):
    (tmp_path / "old.inp").write_text(US_MAIN, "utf-8")
    first = geonet.reinforce(tmp_path / "old.inp", measures="parallel")
    second = checked(geonet.reinforce(first, measures="parallel", min_pressure=28))
    assert second.summary["cost"] > 0 == second.summary["violations"]
    (tmp_path / "new.inp").write_bytes(back(second))
    assert_alike(second, tmp_path / "new.inp")


@pytest.fixture
def horseshoe(tmp_path):
    """A thin main round three sides of a block, drawn in degrees."""
    corners = {"R": (0, 0), "A": (0, 400), "B": (100, 400), "C": (100, 0)}
    text = "[JUNCTIONS]\nA 0 1\nB 0 1\nC 0 3\n[RESERVOIRS]\nR 40\n[PIPES]\nRA R A 400 80 120\n"
    text += "AB A B 100 80 120\nBC B C 400 80 120\n[OPTIONS]\nUNITS LPS\n[COORDINATES]\n"
    text += "".join(
        f"{name} {lonlat(*xy)[0]:.9f} {lonlat(*xy)[1]:.9f}\n" for name, xy in corners.items()
    )
    (tmp_path / "old.inp").write_text(text)
    streets = lines(
        [(0, 0), (0, 400), (100, 400), (100, 0)],
        [(0, 0), (50, -20), (100, 0)],
        [(100, 200), (300, 200)],
    )
    return {"plant": tmp_path / "old.inp", "plant_crs": 4326, "streets": streets}


def test_a_new_route_closes_a_loop(tmp_path, horseshoe):
    plan = checked(geonet.reinforce(**horseshoe, growth=2.5, time_limit=5))
    assert set(plan.links["work"].dropna()) == {"new"}
    assert (plan.summary["length_m"], plan.summary["violations"]) == (pytest.approx(108, abs=1), 0)
    (tmp_path / "new.inp").write_bytes(back(plan))
    assert_alike(plan, tmp_path / "new.inp", growth=2.5)


def test_a_tap_and_its_customer_are_written(tmp_path, horseshoe):
    plan = geonet.design(
        **horseshoe, customers=points((290, 210)), preset="water", demand=2, time_limit=5
    )
    (tmp_path / "new.inp").write_bytes(back(plan))
    assert_alike(plan, tmp_path / "new.inp")
    again = geonet.study(tmp_path / "new.inp", plant_crs=4326)
    assert again.customers["demand"].sum() == pytest.approx(7)
    own, drawn = (one.nodes.set_index("model_id").geometry for one in (plan, again))
    assert own.distance(drawn.to_crs(own.crs)[own.index]).max() < 0.1
