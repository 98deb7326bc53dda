"""Change one value of each column that the schema declares, or one figure, and `check` must object."""

import copy
import zlib

import numpy as np
import pandas as pd
import pytest

import geonet
from geonet.plan.schema import LAYERS

# These describe the input or give advice. Nothing else in a plan rests on them or could confirm them.
NO_CLAIM = {
    "service_areas": "site_id",
    "links": "link_id street_id street_name street_class lock",
    "streets": "street_id street_name street_class surface cost_detail lock",
    "customers": "customer_id reason lock",
    "sites": "candidate lock",
    "forbidden_sites": "lock",
    "problems": "kind message",
}
MOST = 2  # Plans tried for each column.
NO_FIGURE = {"format_version", "seconds"}
CLAIMS = [
    (name, column)
    for name, table in LAYERS.items()
    for column in table.columns
    if column.name not in NO_CLAIM.get(name, "").split()
]


def changed(value, column, random):
    if column.values:
        return str(random.choice([other for other in column.values if other != value]))
    if column.type == "boolean":
        return not value
    if column.type == "date":
        return value + pd.Timedelta(days=int(random.integers(2, 99)))
    if column.type == "binary":
        return value[:-1]
    if column.type == "text":
        return f"{value} too"
    return value + int(random.integers(1, 9)) + (abs(value) / 2 if column.type == "real" else 0)


def edited(plan):
    return geonet.Plan({name: layer.copy() for name, layer in plan.layers.items()}, plan.summary)


def test_the_plans_are_sound_to_begin_with(plans):
    assert {made: geonet.check(plan).faults for made, plan in plans.items()} == {
        m: [] for m in plans
    }


@pytest.mark.parametrize(("name", "column"), CLAIMS, ids=[f"{n}.{c.name}" for n, c in CLAIMS])
def test_a_changed_value_is_found(plans, name, column):
    random, missed = np.random.default_rng(zlib.crc32(f"{name}{column.name}".encode())), []
    having = {
        made: plan
        for made, plan in plans.items()
        if column.name in plan.layers.get(name, ()) and plan.layers[name][column.name].notna().any()
    }
    assert having
    for at in random.permutation(len(having))[:MOST]:
        made = list(having)[at]
        plan = edited(having[made])
        values = plan.layers[name][column.name]
        row = random.choice(values.dropna().index)
        new = changed(values[row], column, random)
        plan.layers[name].loc[row, column.name] = float(new) if values.dtype == float else new
        missed += [(made, int(row), values[row], new)] * geonet.check(plan).ok
    assert missed == []


def test_a_lost_column_or_layer_never_crashes(plans):
    random = np.random.default_rng(0)
    for whole in plans.values():
        columns = [(name, column) for name, layer in whole.layers.items() for column in layer]
        for at in random.permutation(len(columns))[:4]:
            (name, column), plan = columns[at], edited(whole)
            plan.layers[name] = plan.layers[name].drop(columns=column)
            needed = any(own.needed for own in LAYERS[name].columns if own.name == column)
            assert not geonet.check(plan).ok or not needed or name == "streets"
            del plan.layers[name]
            assert not geonet.check(plan).ok or name not in ("links", "nodes", "customers")


def test_a_changed_figure_is_found(plans):
    tried, missed = set(), set()
    for whole in plans.values():
        for group in (None, "protection", "physics"):
            for key, figure in (whole.summary.get(group, {}) if group else whole.summary).items():
                name = (whole.summary["command"], group, key)
                if type(figure) in (int, float) and key not in NO_FIGURE and name not in tried:
                    plan = geonet.Plan(whole.layers, copy.deepcopy(whole.summary))
                    (plan.summary[group] if group else plan.summary)[key] = 2 * abs(figure) + 3
                    tried.add(name)
                    missed |= {name} if geonet.check(plan).ok else set()
    assert not missed, missed
