"""The outlines round the sites' customers."""

import numpy as np
import shapely

from geonet.planning.outputs.service_areas import ServedPremises, service_areas

from ..town import CRS, ORIGIN, boxes, design, lines, points


def test_each_home_lies_in_its_own_area_and_in_no_other():
    streets = lines([(200, 0), (0, 0), (0, 40), (200, 40)])
    # A terrace, whose ends are nearer to the houses behind it than to its own middle.
    buildings = boxes((20, 5, 180, 20), (20, 22, 30, 30), (170, 22, 180, 30))
    homes = points((22, 18), (100, 10), (178, 20.2), (25, 25), (175, 25), (100, 30))
    sites = {"sites": points((5, 0), (5, 40)), "site_cost": 1, "site_capacity": 3}
    plan = design(streets, homes, buildings=buildings, **sites)
    areas = plan.layers["service_areas"]
    inside = plan.customers.sjoin(areas, predicate="within").sort_index()
    assert len(areas) == 2 and areas.is_valid.all()
    assert inside["site_id_right"].tolist() == plan.customers["site_id"].tolist()


def test_areas_do_not_overlap_where_customers_mingle_or_coincide():
    xy = ORIGIN + 5 * np.indices((12, 12)).reshape(2, -1).T
    site = np.random.default_rng(0).integers(3, size=len(xy))
    twice = ServedPremises(np.vstack([xy, xy + 1e-7]), np.full(288, None), np.tile(site, 2))
    shapes = np.asarray(service_areas(xy, site, twice, CRS).geometry.array)
    holds = shapely.contains_xy(shapes[:, None], *xy.T)
    assert (holds == (site == np.arange(3)[:, None])).all()
    assert np.isclose(shapely.area(shapes).sum(), shapely.union_all(shapes).area)
    shared = service_areas(
        xy[:2], np.arange(2), ServedPremises(xy[[0, 0]], np.full(2, None), np.arange(2)), CRS
    )
    assert shared.contains(shapely.Point(xy[0])).all()
