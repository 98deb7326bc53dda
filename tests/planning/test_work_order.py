"""`sequence` and the other commands, on work on an existing network."""

import itertools

import numpy as np
import pandas as pd
import pytest

import geonet
from geonet.planning.schedule import cure_order
from geonet.solvers.core.limits import Limits

from ..plans import extended, reinforced
from ..study.networks import panda, panda_tables, study
from ..town import checked, lines, refusal


def spent_on(order, cost, needs):
    spent = dict(zip(order, np.cumsum(cost[list(order)]), strict=True))
    return sum(max(spent[job] for job in own) for own in needs)


@pytest.mark.parametrize("most_exact", [16, 2])
def test_the_order_of_cures_against_brute_force(monkeypatch, most_exact):
    monkeypatch.setattr(cure_order, "MOST_EXACT", most_exact)
    random = np.random.default_rng(0)
    for _ in range(25):
        cost = random.integers(0, 9, 6).astype(float)
        needs = [set(random.choice(6, random.integers(1, 4)).tolist()) for _ in range(4)] * 2
        with Limits().start() as clock:
            order, bound = cure_order.cure_order(cost, needs, clock)
        best = min(spent_on(own, cost, needs) for own in itertools.permutations(range(6)))
        assert sorted(order) == list(range(6))
        assert bound <= best <= spent_on(order, cost, needs)
        assert most_exact < 6 or bound == spent_on(order, cost, needs)


def test_jobs_get_phases_crews_and_dates_and_can_be_ordered_again(tmp_path):
    plan = reinforced(tmp_path, output=tmp_path / "work.gpkg")
    dated = checked(geonet.sequence(plan.path, start_date="2027-01-04", build_rate=50, crews=2))
    assert dated.status == "optimal" and dated.summary["end_date"] == "2027-01-12"
    assert dated.layers["phases"]["cost"].sum() == pytest.approx(plan.summary["cost"])
    assert dated.layers["phases"]["cumulative_cured"].iloc[-1] == plan.summary["cured"]
    assert dated.sites["phase"].notna().all() and dated.layers["jobs"]["ready_from"].notna().all()
    again = checked(geonet.sequence(dated, phases=1))
    assert "ready_from" not in again.layers["jobs"] and "end_date" not in again.summary
    assert again.summary["earlier"]["reinforce"]["objective"] == plan.objective
    assert "less than one job's cost" in refusal("sequence", plan.path, "--phase-budget", 9)
    plan.links.loc[plan.links["work"].notna(), "cost"] = 1.0
    with pytest.raises(geonet.InputError, match="needs sound jobs"):
        geonet.sequence(plan)


def test_load_is_moved_only_once_its_new_feeder_can_take_it(tmp_path, caplog):
    """Line 0 is too long to relay. Bus 12 can go over to line 2 for nothing, if that is doubled."""
    tables = panda_tables()
    lines = tables["line"].assign(length_km=[0.3, 0.02, 0.02, 0.02, 0.02])
    loads = pd.DataFrame({"bus": [11, 12, 21], "p_mw": [0.12, 0.07, 0.14]})
    plan = geonet.reinforce(panda(tmp_path, line=lines, load=loads, sgen=tables["sgen"][:0]))
    links = checked(geonet.sequence(plan)).links.set_index("work")["build_order"]
    assert links["open"] == links["close"] == 2 and links["parallel"] == 1
    assert "a limit that held is broken" not in caplog.text


def test_new_customers_wait_for_the_work_that_they_need(tmp_path):
    plan = extended(tmp_path, gap=0.5)
    ordered = checked(geonet.sequence(plan, phases=9))
    house, park = ordered.customers["phase"][[1, 0]]
    assert ordered.sites["phase"].max() < house < park and ordered.status == "optimal"
    assert ordered.layers["phases"]["cost"].sum() == pytest.approx(plan.summary["cost"])
    whole = checked(geonet.sequence(plan, by="street")).links
    assert whole["build_order"][whole["work"] == "new"].nunique() == 1
    ordered.customers.loc[0, "phase"] = 1
    assert "Customer" in geonet.check(ordered).faults[0]


def test_a_network_that_needs_no_work(tmp_path):
    plan = checked(geonet.sequence(checked(geonet.reinforce(panda(tmp_path)))))
    assert plan.objective == 0 and "Do no work" in repr(plan)
    for suffix in ("html", "xlsx", "png"):
        assert geonet.report(plan, tmp_path / f"none.{suffix}").exists()


def test_work_is_compared_with_a_study_and_with_other_work(tmp_path):
    whole, part = (reinforced(tmp_path, budget=own) for own in (None, 20_000))
    figures = geonet.compare(study(panda(tmp_path, kw=120)), whole).figures()
    assert figures["difference"]["violations"] == -whole.summary["cured"]
    assert figures["difference"]["cost"] == whole.summary["cost"] and figures["sites_resized"] == 1
    assert figures["added_m"] == pytest.approx(whole.summary["length_m"])
    figures = geonet.compare(whole, part).figures()
    assert figures["dropped_m"] == pytest.approx(200) and figures["added_m"] == 0


def test_other_commands_take_the_network_with_its_work_done(tmp_path):
    path = geonet.sequence(reinforced(tmp_path)).to_file(tmp_path / "work.gpkg")
    assert study(path).summary["violations"] == 0
    assert checked(geonet.patrol(path, steps=9)).objective >= 1
    assert "give the plan as --plant" in refusal("protect", path)
    checked(geonet.protect(plant=path, streets=lines([(200, 0), (300, 0), (300, 200), (200, 200)])))
    restored = checked(geonet.restore(plant=path, damaged="model_id=1"))
    assert restored.summary["repairs"] == 1
