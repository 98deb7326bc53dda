"""How a town is drawn does not change its optimum, and every plan passes `check`."""

import numpy as np
import pytest
import shapely
from shapely.ops import substring

import geonet

from ..town import checked, design, random_town


def shuffled(streets, customers, random):
    return streets.sample(frac=1, random_state=random), customers.sample(
        frac=1, random_state=random
    )


def reversed_lines(streets, customers, random):
    return streets.set_geometry(
        streets.reverse().where(random.random(len(streets)) < 0.6, streets.geometry)
    ), customers


def split(streets, customers, random):
    cuts = random.uniform(0.1, 0.9, len(streets))
    halves = [
        shapely.MultiLineString(
            [substring(line, 0, cut, normalized=True), substring(line, cut, 1, normalized=True)]
        )
        for line, cut in zip(streets.geometry, cuts, strict=True)
    ]
    return streets.set_geometry(halves, crs=streets.crs).explode(ignore_index=True), customers


def reprojected(streets, customers, random):
    return streets.to_crs(random.choice([4326, 3857, 3035])), customers.to_crs(
        random.choice([4326, 25833])
    )


def doubled(streets, customers, random):
    return streets.iloc[np.tile(np.arange(len(streets)), 2)], customers


@pytest.mark.parametrize("change", [shuffled, reversed_lines, split, reprojected, doubled])
def test_the_optimum_is_unchanged(change):
    for seed in range(6):
        town = random_town(seed)
        changed = design(*change(*town, np.random.default_rng(seed)), value="worth")
        assert changed.objective == pytest.approx(design(*town, value="worth").objective, abs=0.05)
        assert changed.status == "optimal"


@pytest.mark.parametrize("seed", range(8))
def test_every_plan_passes_check(seed):
    plan = design(*random_town(seed, 25), value="worth", connection_cost=3, trench_cost=0.5)
    plan = checked(
        geonet.protect(plan, against=["node", "link"][seed % 2], max_branch=40 * (seed % 3))
    )
    assert checked(geonet.sequence(plan, crews=1 + seed % 3)).summary["connected"] > 0


def test_the_same_seed_gives_the_same_plan():
    first, second = (design(*random_town(3, 300), value=9, gap=0.01, seed=5) for _ in range(2))
    assert first.links.equals(second.links)
