"""What `check` finds in work on plant whose layers agree with each other, but not with its model."""

from dataclasses import replace

import pandas as pd
import pytest

import geonet
from geonet.plan.work import kept_model
from geonet.planning.study.recipe import model_table


@pytest.fixture
def plan(plans):
    whole = plans["reinforce", "power"]
    return geonet.Plan({name: own.copy() for name, own in whole.layers.items()}, whole.summary)


@pytest.mark.parametrize(
    ("work", "complaint"), [("parallel", "figures of a size"), ("", "no work on it is paid for")]
)
def test_a_cable_that_is_better_than_its_size(plan, work, complaint):
    model, parts = kept_model(plan.layers), plan.layers["model"]
    ohms = model.links["r_ohm"].mask(model.links["work"] == work, model.links["r_ohm"] / 2)
    better = model_table(replace(model, links=model.links.assign(r_ohm=ohms)))
    plan.layers["model"] = pd.concat([parts[~parts["part"].isin(better["part"])], better])
    assert any(complaint in fault for fault in geonet.check(plan).faults)


def test_a_cure_that_is_left_out(plan):
    plan.layers["cured"] = plan.layers["cured"][1:]
    plan.summary = plan.summary | {"cured": plan.summary["cured"] - 1}
    assert "but `cured` does not say so" in geonet.check(plan).faults[0]


def test_work_beyond_the_budget(plan):
    plan.summary = plan.summary | {"settings": plan.summary["settings"] | {"budget": 9}}
    assert "over the budget" in geonet.check(plan).faults[0]
