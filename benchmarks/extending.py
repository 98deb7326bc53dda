"""`design` on real plant, each plan confirmed in its own simulator on the model that it exports.

The plant is real. The new customers and their streets are invented, at its weakest end.
"""

import ctypes
import gzip
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geonet
from benchmarks.common import data, header, percent, row
from benchmarks.reinforcing import in_pandapower, main_routes
from benchmarks.studies import _in_pandapower, in_epanet

FIRE_FLOW = 16.0
KY4_CRS = "EPSG:3547"


def weak_end(study: geonet.Plan, mains: gpd.GeoDataFrame, weakness: pd.Series) -> np.ndarray:
    """Of the dead ends of `mains`, the weakest: its place, the way onward, and the way across that."""
    ends = pd.concat([mains["from_node"], mains["to_node"]]).value_counts()
    nodes = study.nodes.assign(weakness=weakness).set_index("node_id").loc[ends.index[ends == 1]]
    place = shapely.get_coordinates(nodes.geometry[nodes["weakness"].idxmax()])[0]
    others = study.nodes.get_coordinates().to_numpy() - place
    onward = -others[np.hypot(*others.T) < 400].mean(axis=0)
    onward /= np.hypot(*onward)
    return np.array([place, onward, [-onward[1], onward[0]]])


def estate(end: np.ndarray, crs: Any) -> tuple[gpd.GeoSeries, gpd.GeoSeries]:
    """A road with three streets across it, and 60 homes along those."""

    def placed(shapes: list[Any]) -> gpd.GeoSeries:
        return gpd.GeoSeries(shapely.transform(shapes, lambda xy: end[0] + xy @ end[1:]), crs=crs)

    across = (60, 120, 180)
    streets = [[(0, 0), (180, 0)], *([(at, -90), (at, 0), (at, 90)] for at in across)]
    homes = [(at + side, y) for at in across for side in (-12, 12) for y in range(-81, 82, 18)]
    return placed(list(map(shapely.LineString, streets))), placed(list(shapely.points(homes)))


def _with(streets: gpd.GeoSeries, more: gpd.GeoSeries) -> gpd.GeoSeries:
    return pd.concat([streets.to_crs(more.crs), more], ignore_index=True)


def on_schutterwald() -> Iterator[tuple[str, dict[str, Any]]]:
    """It has no streets, so the routes of its main cables stand in for them."""
    path = data("models/power/schutterwald.json.gz")
    study = geonet.study(path)
    mains = study.links[study.links["size"].str.contains("150")]
    streets, homes = estate(weak_end(study, mains, -study.nodes["voltage_pu"]), mains.crs)
    common = {"plant": path, "preset": "power"}
    yield (
        "60 homes",
        common | {"streets": _with(main_routes(), streets), "customers": homes, "demand": 10},
    )
    park = {
        "streets": _with(main_routes(), streets[:1]),
        "customers": homes[4:5],
        "demand": 150 / 0.97,
    }
    yield "A 150 kW charging park", common | park
    yield "The same, with `--sites anywhere`", common | park | {"sites": "anywhere"}


def on_ky4() -> dict[str, Any]:
    path = data("models/water/ky4.inp.gz")
    options = {"plant": path, "plant_crs": KY4_CRS, "fire_flow": FIRE_FLOW, "preset": "water"}
    study = geonet.study(**options)
    enough = study.nodes["spare"].where(study.nodes["spare"] >= FIRE_FLOW)
    streets, homes = estate(weak_end(study, study.links, -enough), study.links.crs)
    streets = _with(study.links.geometry[study.links["asset"] == "pipe"], streets)
    return options | {"streets": streets, "customers": homes, "demand": 0.3}


def second_phase() -> dict[str, Any]:
    """Half of the estate is built from a busbar 200 m away, and then the rest is planned."""
    streets, homes = estate(np.array([[500_200, 5_500_000], [1, 0], [0, 1]]), "EPSG:25832")
    road = gpd.GeoSeries.from_wkt(["LINESTRING (500000 5500000, 500200 5500000)"], crs=streets.crs)
    options = {"streets": _with(road, streets), "source": (500_000, 5_500_000), "demand": 10}
    options |= {"preset": "power", "max_voltage_drop": 0.05}
    first = geonet.sequence(geonet.design(customers=homes[:30], **options), phases=1)
    return options | {"customers": homes, "revise": first, "built": 1}


def _in_epanet(plan: geonet.Plan) -> str:
    """The least pressure at any customer, and the least with a fire at any new tap."""
    nodes, links, count = plan.nodes.set_index("node_id")["model_id"], plan.links, ctypes.c_int()
    taps = nodes[links["from_node"][links["kind"] == "drop"].unique()]
    with (
        TemporaryDirectory() as folder,
        in_epanet(geonet.export(plan, output=Path(folder, "model.inp"))) as toolkit,
    ):
        ids, lib, project = pd.Index(toolkit.ids), toolkit.lib, toolkit.project
        drawing = ids.get_indexer(nodes[plan.customers["node_id"].dropna()])

        def least() -> float:
            return np.min(list(toolkit.period()), axis=0)[drawing].min()

        usual, in_a_fire = least(), []
        lib.EN_addpattern(project, b"fire")
        for at in (ids.get_indexer(taps) + 1).tolist():
            lib.EN_adddemand(project, at, ctypes.c_double(FIRE_FLOW / toolkit.litres), b"fire", b"")
            in_a_fire.append(least())
            lib.EN_getnumdemands(project, at, ctypes.byref(count))
            lib.EN_deletedemand(project, at, count)
    return f"{usual:.2f} m at least, and {min(in_a_fire):.2f} m during a fire"


def _as_a_new_model(plan: geonet.Plan) -> str:
    """A plan that came from no model is exported as one, and has no transformer."""
    with TemporaryDirectory() as folder:
        model = geonet.export(plan, output=Path(folder, "model.json"), format="pandapower")
        (packed := model.with_suffix(".gz")).write_bytes(gzip.compress(model.read_bytes()))
        found = _in_pandapower(packed)
    least, *_, most = sorted(found["voltage"].values())
    loading = max(found["loading"].values())
    return f"{least:.4f}, {most:.4f}, {100 * (most - least):.3f} %, {100 * loading:.1f} %"


def _row(name: str, plan: geonet.Plan, confirmed: Callable[[geonet.Plan], str]) -> None:
    summary = plan.summary
    work = pd.concat(
        [own["work"] for own in (plan.links, plan.layers.get("sites", {})) if "work" in own]
    )
    row(
        *(name, summary.get("connected", ""), summary["violations_before"], summary["violations"]),
        *(
            summary["cost"],
            summary["work"].get("prior_cost", ""),
            ", ".join(sorted(work.dropna().unique())),
        ),
        *(percent(plan.gap or 0), summary["seconds"], "yes" if geonet.check(plan).ok else "NO"),
        confirmed(plan),
    )


def jobs() -> None:
    logging.getLogger("geonet").setLevel(logging.ERROR)
    header(
        *("Job", "Connected", "Broken before", "After", "Cost", "Due before", "Work", "Gap"),
        *("Seconds", "Sound", "In pandapower (pu, pu, drop, loading) or EPANET"),
    )
    for name, options in on_schutterwald():
        _row(f"Schutterwald: {name}", geonet.design(**options), in_pandapower)
    alone = geonet.reinforce(options["plant"], streets=main_routes(), preset="power")
    _row("Schutterwald with its heat pumps", alone, in_pandapower)
    _row("KY4: 60 homes and a fire", geonet.design(**on_ky4(), time_limit=120), _in_epanet)
    _row("A second phase", geonet.design(**second_phase()), _as_a_new_model)
