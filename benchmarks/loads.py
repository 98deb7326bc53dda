"""Plans whose costs follow the load, beside their bounds and the single-flow MILP."""

import time
from unittest import mock

import geopandas as gpd
import numpy as np
from scipy import optimize, sparse

import geonet
from benchmarks.common import ROOT, data, header, percent, row
from benchmarks.routes import ADDRESSES, SOURCES, extract_of
from benchmarks.towns import geonet_run
from geonet.planning.design import recipe
from geonet.planning.design.pose import Question
from geonet.planning.design.solving import answer
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.problem import Problem
from geonet.solvers.search.directness import median_detour
from geonet.solvers.search.solve import Solved

KOTKA = ROOT / "data" / "kotka"
LINEAR = {"trench_cost": 567.335, "carry_cost": 0.018377}  # topotherm's line for a metre of pipe.
MILP_SECONDS = 120


def village(roads: str = "roads") -> dict[str, object]:
    folder = data("gis/cust_topotherm")
    files = {"streets": f"{roads}.gpkg", "customers": "sinks.gpkg", "plant": "source.gpkg"}
    return {name: folder / file for name, file in files.items()} | {"demand": "ts_0"}


def kotka() -> dict[str, object]:
    files = {"streets": KOTKA / "kotka.osm.pbf", "customers": KOTKA / "customers.shp"}
    return files | {"source": "{},{}".format(*SOURCES["kotka"]), "demand": "peak_kw"}


def kampen() -> dict[str, object]:
    files = {"streets": extract_of("kampen"), "customers": data(ADDRESSES)}
    return files | {"source": "{},{}".format(*SOURCES["kampen"])}


def flags(options: dict[str, object]) -> list[str]:
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def sizes() -> None:
    heat = {"preset": "heat"}
    geonet_run("design", *flags(village() | heat))
    header("Run", "Objective", "Gap", "Status", "Solving s", "MB")
    for label, options in (
        ("The topotherm village", village() | heat),
        ("Kotka", kotka() | heat),
        ("`examples/heat.toml`", {"config": ROOT / "examples" / "heat.toml"}),
        ("Kampen, at 10 kW an address", kampen() | heat | {"demand": 10}),
    ):
        run = geonet_run("design", *flags(options))
        figures = run.printed
        row(
            label,
            figures["objective"],
            percent(figures["gap"]),
            figures["status"],
            figures["seconds"],
            run.megabytes,
        )


def posed(options: dict[str, object]) -> tuple[Question, Solved]:
    """What `design` asks the solver, and its answer."""
    seen = []

    def watched(question: Question, clock: Clock) -> tuple[Question, Solved]:
        seen.append(answer(question, clock))
        return seen[0]

    with mock.patch.object(recipe, "answer", watched):
        geonet.design(**options)
    return seen[0]


def _milp(problem: Problem) -> tuple[float, float, float]:
    """One flow, and a binary for each arc, as DHNx and topotherm have it. Its cost, bound and seconds."""
    arcs, demand, m = problem.arcs, problem.customers.demand, problem.m
    into, out_of = (
        sparse.csr_array((np.ones(m), (ends, np.arange(m))), (problem.n, m))[1:]
        for ends in (arcs.head, arcs.tail)
    )
    most = np.where(demand[arcs.head] > 0, demand[arcs.head], demand.sum())
    constraints = [
        optimize.LinearConstraint(sparse.hstack([0 * into, into - out_of]), demand[1:], demand[1:]),
        optimize.LinearConstraint(sparse.hstack([-sparse.diags(most), sparse.eye(m)]), ub=0),
        optimize.LinearConstraint(sparse.hstack([into, 0 * into]), ub=1),
    ]
    began = time.perf_counter()
    found = optimize.milp(
        np.append(arcs.base, problem.tariff.carry * arcs.length),
        constraints=constraints,
        integrality=np.repeat([1, 0], m),
        bounds=optimize.Bounds(0, np.append(np.ones(m), most)),
        options={"time_limit": MILP_SECONDS, "mip_rel_gap": 1e-7},
    )
    return found.fun or np.inf, found.mip_dual_bound, time.perf_counter() - began


def carry() -> None:
    prepared = village("roads_connnected")
    plan = geonet.design(**prepared, **LINEAR, max_drop=0.01)
    on_the_grid = plan.links.length @ (567.335 + 0.018377 * plan.links["demand"])
    print(f"The village's plan costs {on_the_grid:,.0f} in grid metres.\n")
    customers = gpd.read_file(KOTKA / "customers.shp")
    source = gpd.GeoSeries.from_xy(*zip(SOURCES["kotka"]), crs=4326).to_crs(customers.crs)[0]
    nearest = customers.iloc[np.argsort(customers.distance(source))]
    header(
        "Customers",
        "Cost",
        "Gap",
        "Seconds",
        "Hurried: above the MILP",
        "Ratio to its time",
        "Its gap",
    )
    for label, options in (
        ("The village's 200", prepared | {"max_drop": 0.01}),
        ("400 of Kotka", kotka() | {"customers": nearest[:400]}),
        ("800 of Kotka", kotka() | {"customers": nearest[:800]}),
        ("All of Kotka", kotka()),
    ):
        question, solved = posed(options | LINEAR)
        result, (cost, bound, seconds) = solved.result, _milp(question.problem)
        quick = posed(options | LINEAR | {"time_limit": max(seconds / 25, 0.1)})[1].result
        above = percent(round(quick.objective / cost - 1, 9))
        row(
            label,
            result.objective,
            percent(result.gap),
            result.seconds,
            above,
            quick.seconds / seconds,
            percent(1 - bound / cost),
        )


def detours() -> None:
    header("Run on Kampen", "Median detour", "Gap", "Solving s")
    for options in (
        {"preset": "fibre"},
        {"preset": "heat", "demand": 10},
        {"preset": "water", "demand": 0.1},
        {"preset": "power", "demand": 4},
        {},
        {"value": 40},
        {"trench_cost": 50, "drop_cost": 20},
        {"gap": 0.002},
        {"value": 40, "gap": 0.002},
    ):
        question, solved = posed(kampen() | options)
        label = f"`{' '.join(flags(options)).replace('=', ' ')}`" if options else "No options"
        row(
            label,
            median_detour(question.problem, solved.found),
            percent(solved.result.gap),
            solved.result.seconds,
        )
