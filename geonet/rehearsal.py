"""`geonet compile`: every kind of run on a made-up hamlet, so that each kernel is compiled and kept."""

import logging
import time
from typing import Any

import geopandas as gpd
import networkx as nx
import numpy as np
import shapely

from geonet import api, graphs
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.searching.few import cover_with

log = logging.getLogger("geonet")

_CORNER = np.array([500_000.0, 5_500_000.0])
_QUICK: dict[str, Any] = {"time_limit": 2}


def rehearse() -> dict[str, float]:
    began, level = time.perf_counter(), log.level
    try:
        for subject, runs in (
            ("designs", _designs),
            ("work on plant", _reinforcements),
            ("backups and schedules", _later_steps),
            ("patrols and graph problems", _graphs),
        ):
            log.setLevel(level)
            log.info(f"Compiling for {subject}.")
            log.setLevel(logging.ERROR)  # What is wrong with the hamlet is of no interest.
            runs()
    finally:
        log.setLevel(level)
    return {"seconds": time.perf_counter() - began}


def _layer(shapes: Any) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(geometry=shapely.transform(shapes, lambda xy: xy + _CORNER), crs=32632)


def _hamlet(houses: int) -> dict[str, Any]:
    """One house is walled in, and one has a moat."""
    random = np.random.default_rng(0)
    corners = 100.0 * np.stack(np.meshgrid(range(5), range(5)), axis=-1)
    x, y = 100 * random.integers(4, size=(2, houses)) + random.uniform(10, 80, (2, houses))
    wall, moat = (shapely.Point(x[at] + 2, y[at] + 2).buffer(6).exterior for at in range(2))
    return {
        "streets": _layer(shapely.linestrings([*corners, *corners.transpose(1, 0, 2)])),
        "customers": _layer(shapely.box(x, y, x + 4, y + 4)).assign(kw=x % 30),
        "buildings": _layer([wall.buffer(0.5)]),
        "water": _layer([moat]),
        "source": tuple(_CORNER),
    }


def _designs() -> None:
    tight: dict[str, Any] = {"preset": "power", "demand": 10, "max_voltage_drop": 0.02}
    options: dict[str, Any]
    for houses in (6, 120):
        for options in (
            tight,
            tight | {"sites": "anywhere"},
            {"preset": "fibre", "sites": "anywhere", "max_path": 200},
            {"preset": "fibre", "sites": "anywhere", "value": 100},
            {"preset": "water", "demand": 1, "min_pressure": 20, "value": 2e4, "budget": 1e5},
        ):
            api.design(**_hamlet(houses) | options | _QUICK)


def _reinforcements() -> None:
    """A comb of cables with streets between its teeth, and then pipes as that comb and as a mesh."""
    town = _hamlet(120)
    mains = {"source": town["source"], "customers": town["customers"]} | _QUICK
    comb, mesh = town["streets"][4:], town["streets"]
    api.reinforce(comb.assign(size="4x150 Al"), streets=mesh, preset="power", demand=8, **mains)
    for pipes in (comb, mesh):
        for options in ({}, {"budget": 3e4}, {"fire_flow": 8}):
            api.reinforce(pipes.assign(size="PE63"), preset="water", demand=0.6, **mains | options)
    api.reinforce(mesh.assign(diameter=99), demand=0.6, min_pressure=20, unbuilt="all", **mains)


def _later_steps() -> None:
    town = _hamlet(120)
    plan = api.design(**town, preset="heat", demand="kw", **_QUICK)
    api.sequence(api.protect(plan, **_QUICK), by="street")
    api.design(
        town["streets"],
        town["customers"],
        plant=_layer([shapely.LineString([(5, 5), (95, 5)])]),
        **_QUICK,
    )
    api.protect(plan, budget=1e5, **_QUICK)
    mains = {"plant": town["streets"], "source": town["source"], "customers": town["customers"]}
    for size, speed in ((60, 50), (250, 50), (250, None)):
        damaged = _layer([shapely.box(-1, -1, size, size)])
        api.restore(damaged=damaged, travel_speed=speed, **mains | _QUICK)


def _graphs() -> None:
    graph, random = nx.gnm_random_graph(40, 110, seed=1), np.random.default_rng(0)
    for _, node in graph.nodes(data=True):
        node.update(prize=int(random.integers(2)) * 90, weight=int(random.integers(-20, 9)))
    for *_, edge in graph.edges(data=True):
        edge["weight"] = int(random.integers(20, 30))
    for method in ("branch-and-bound", "primal-dual", "memetic"):
        graphs.prize_collecting_tree(graph, method=method, **_QUICK)
    graphs.connected_subgraph(graph, **_QUICK)
    graphs.arborescence(graph.to_directed(), 0, **_QUICK)
    graphs.expanding_search(graph, 0, **_QUICK)
    for problem in ("hide-and-seek", "pursuit"):
        graphs.graph_search(nx.grid_2d_graph(5, 5), problem=problem, steps=2, **_QUICK)
    cover_with(np.eye(2, dtype=np.bool_), 2, Clock(Limits()))  # Few problems get as far as this.
