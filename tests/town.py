"""Small towns for tests. Coordinates are metres from a point where the map's scale is true."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from typer.testing import CliRunner

import geonet
from geonet.cli.app import app

CRS = "EPSG:32632"
ORIGIN = np.array([680_500.0, 5_540_000.0])
ROOT = Path(__file__).parents[1]
KOTKA = ROOT / "data" / "kotka"
GEONET = [sys.executable, "-m", "geonet"]
SYSTEM_PYTHON = "/usr/bin/python3"


def layer(shapes, **columns):
    moved = [shape and shapely.transform(shape, lambda xy: xy + ORIGIN) for shape in shapes]
    return gpd.GeoDataFrame(columns, geometry=moved, crs=CRS)


def lines(*paths, **columns):
    return layer([shapely.LineString(path) for path in paths], **columns)


def points(*places, **columns):
    return layer([place and shapely.Point(place) for place in places], **columns)


def boxes(*corners, **columns):
    return layer([shapely.box(*box) for box in corners], **columns)


def lonlat(x, y):
    return points((x, y)).to_crs(4326).geometry[0].coords[0]


def about(expected):
    return pytest.approx(expected, rel=1e-4, abs=0.011)


def design(streets, customers, **options):
    """The proved plan from a source at the origin, which must pass its own check."""
    supply = {} if "plant" in options else {"source": lonlat(0, 0)}
    return checked(geonet.design(streets, customers, **(supply | {"gap": 0} | options)))


def checked(plan):
    faults = geonet.check(plan.path or plan).faults
    assert faults == [], faults
    return plan


def length_of(plan, kind):
    return plan.links["length_m"][plan.links["kind"] == kind].sum()


def problems_of(plan, kind):
    return plan.problems["message"][plan.problems["kind"] == kind].tolist()


def grid(size=4, block=100):
    """Streets that cross without sharing vertices."""
    far = block * (size - 1)
    across = [[(0, at), (far, at)] for at in range(0, far + 1, block)]
    return lines(*across, *([point[::-1] for point in street] for street in across))


def random_town(seed, customers=14):
    random = np.random.default_rng(seed)
    corners = 100.0 * np.stack(np.meshgrid(range(4), range(3)), axis=-1) + random.uniform(
        -20, 20, (3, 4, 2)
    )
    corners[0, 0] = 0
    streets = [*corners, *corners.transpose(1, 0, 2), [corners[0, 1], corners[2, 3] + 9]]
    places = [tuple(place) for place in random.uniform(0, 1, (customers, 2)) * [300, 200]]
    return lines(*streets), points(*places, worth=random.integers(10, 160, customers))


def relation(id_, roles, **tags):
    """A multipolygon for `osm_file`, of the ways that `roles` maps to `outer` or `inner`."""
    members = "".join(
        f'<member type="way" ref="{way}" role="{role}"/>' for way, role in roles.items()
    )
    labels = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    return f'<relation id="{id_}">{members}<tag k="type" v="multipolygon"/>{labels}</relation>'


def osm_map(path, *ways, more=""):
    """`ways` are lists of places with their tags. Those that share a place share its node."""
    ids = {place: id_ for id_, place in enumerate({p: 0 for way, _ in ways for p in way}, 1)}
    numbered = [([ids[place] for place in way], tags) for way, tags in ways]
    return osm_file(path, {id_: place for place, id_ in ids.items()}, numbered, more)


def outline(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def osm_file(path, nodes, ways, more=""):
    """`nodes` maps ids to places, and `ways` is a list of node ids with tags."""
    text = "".join(
        '<node id="{}" lon="{:.7f}" lat="{:.7f}"/>'.format(id_, *lonlat(*xy))
        for id_, xy in nodes.items()
    )
    for id_, (refs, tags) in enumerate(ways, 1):
        members = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        labels = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        text += f'<way id="{id_}">{members}{labels}</way>'
    path.write_text(f'<?xml version="1.0"?><osm version="0.6">{text}{more}</osm>', encoding="utf-8")
    return path


def saved(folder, streets, customers, suffix="gpkg"):
    """The arguments of `design` for these layers, written to files."""
    paths = folder / f"streets.{suffix}", folder / f"customers.{suffix}"
    streets.to_file(paths[0])
    customers.to_file(paths[1])
    source = "{},{}".format(*lonlat(0, 0))
    return [
        "design",
        "--streets",
        paths[0],
        "--customers",
        paths[1],
        "--source",
        source,
        "-o",
        folder / "plan.gpkg",
    ]


def cli(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def figures(*arguments):
    result = cli(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def refusal(*arguments, status=2):
    result = cli(*arguments)
    assert (result.exit_code, result.stdout) == (status, "")
    return result.stderr


def need(present, what):
    """Skip for want of a system program, unless CI insists that it is there."""
    if not present:
        (pytest.fail if os.environ.get("GEONET_REQUIRE_TOOLS") else pytest.skip)(
            f"{what} is not installed"
        )


def need_system_module(module, package):
    folder = Path("/usr/lib/python3/dist-packages", module)
    need(shutil.which(SYSTEM_PYTHON) and folder.exists(), f"Debian's {package}")


def real_data(name):
    if not os.environ.get("GEONET_DATA"):
        pytest.skip("GEONET_DATA is not set")
    return Path(os.environ["GEONET_DATA"], name)


def simulated(plan, name, folder):
    """What the real simulator makes of the plan's export."""
    return run_in_simulator(name, geonet.export(plan, folder / f"{name}.out", format=name))


def run_in_simulator(name, path):
    python = Path(sys.executable)
    if name in ("pandapower", "pandapipes", "ofds"):
        python = Path(os.environ.get("GEONET_SIMULATORS", "none"), "bin", "python")
        need(python.exists(), "The environment of `make simulators`")
    run = subprocess.run(
        [python, ROOT / "tests" / "simulate.py", name, path], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout.splitlines()[-1])


def heights(path, height, crs=CRS, span=(-200, 1200), cell=10.0, **profile):
    """A raster of `height(x, y)`, which is NaN in a void."""
    import rasterio

    corners = points(*((x, y) for x in span for y in span)).to_crs(crs).total_bounds
    count = int((span[1] - span[0]) / cell)
    grid = rasterio.transform.from_bounds(*corners, count, count)
    centres = rasterio.transform.xy(grid, *np.indices((count, count)).reshape(2, -1))
    x, y = (
        gpd.GeoSeries.from_xy(*centres, crs=crs).to_crs(CRS).get_coordinates().to_numpy() - ORIGIN
    ).T
    profile = {"crs": crs, "nodata": -9999} | profile
    with rasterio.open(
        path, "w", "GTiff", count, count, 1, transform=grid, dtype="float32", **profile
    ) as raster:
        raster.write(np.nan_to_num(height(x, y) + 0 * x, nan=-9999).reshape(count, count), 1)
    return path
