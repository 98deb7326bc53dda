"""The commands as functions. Keywords are the options with underscores; None means not given.

Each imports its work when it is called, so that a command loads only the libraries it uses.
"""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geonet.settings.docstrings import with_keywords

if TYPE_CHECKING:
    import pandas as pd

    from geonet.graphs import Solution
    from geonet.plan.plan import Plan
    from geonet.planning.compare.recipe import Comparison
    from geonet.verify.check import Check

FilePath = str | os.PathLike[str]
LayerLike = Any  # A path, PATH:LAYER, a (Geo)DataFrame, an open Fiona collection or an OSMnx graph.
CrsLike = Any  # Whatever pyproj takes.
Place = Any  # "LON,LAT", a pair of numbers, or a shapely Point in degrees.
Table = Mapping[Any, Any]
Rows = Any  # A list of dicts, or a DataFrame.
Config = FilePath | Mapping[str, Any]
Progress = Callable[[float, float, float | None], None]


@with_keywords
def design(
    streets: LayerLike | None = None,
    customers: LayerLike | None = None,
    *,
    place: str | None = None,
    bbox: str | Sequence[float] | None = None,
    class_field: str | None = None,
    exclude: str | Sequence[str] | None = None,
    include: str | Sequence[str] | None = None,
    buildings: LayerLike | None = None,
    avoid: LayerLike | None = None,
    railways: LayerLike | None = None,
    water: LayerLike | None = None,
    preset: str | None = None,
    trench_cost: float | str | None = None,
    id: str | None = None,
    value: float | str | None = None,
    required: str | None = None,
    served: str | None = None,
    demand: float | str | None = None,
    units: float | str | None = None,
    load_class: str | None = None,
    capacity: float | str | None = None,
    carry_cost: float | None = None,
    source: Place | Sequence[Place] | None = None,
    plant: LayerLike | Sequence[LayerLike] | None = None,
    ducts: LayerLike | None = None,
    duct_cost: float | None = None,
    drop_cost: float | None = None,
    connection_cost: float | None = None,
    max_drop: float | None = None,
    drop_candidates: int | None = None,
    snap: float | None = None,
    objective: str | None = None,
    fixed_cost: float | None = None,
    budget: float | None = None,
    coverage: float | None = None,
    frontier: bool | None = None,
    revenue: float | str | None = None,
    price: float | str | None = None,
    take_up: float | str | None = None,
    years: int | None = None,
    discount_rate: float | None = None,
    energy: float | str | None = None,
    sites: LayerLike | None = None,
    site_id: str | None = None,
    site_cost: float | str | None = None,
    site_capacity: float | str | None = None,
    site_existing: str | None = None,
    feeder_cost: float | None = None,
    drops_on_take_up: bool | None = None,
    loss_budget: float | None = None,
    max_path: float | None = None,
    max_voltage_drop: float | None = None,
    dem: FilePath | Sequence[FilePath] | None = None,
    dem_crs: CrsLike | None = None,
    dem_unit: str | None = None,
    head: float | str | None = None,
    min_pressure: float | None = None,
    max_pressure: float | None = None,
    fire_flow: float | None = None,
    least_main: str | None = None,
    max_pump_head: float | None = None,
    floors: float | str | None = None,
    alternative: float | str | None = None,
    alternative_price: float | str | None = None,
    energy_cost: float | str | None = None,
    emissions: float | str | None = None,
    site_load_cost: float | str | None = None,
    reach: float | None = None,
    revise: Plan | FilePath | None = None,
    built: int | None = None,
    measures: str | Sequence[str] | None = None,
    job_cost: float | None = None,
    generation: float | str | None = None,
    growth: float | None = None,
    min_voltage: float | None = None,
    max_voltage: float | None = None,
    max_loading: float | None = None,
    max_velocity: float | None = None,
    elevation: str | None = None,
    cases: Sequence[Mapping[str, Any]] | None = None,
    plant_fields: Mapping[str, Any] | None = None,
    exclude_customers: str | Sequence[str] | None = None,
    include_customers: str | Sequence[str] | None = None,
    exclude_plant: str | Sequence[str] | None = None,
    include_plant: str | Sequence[str] | None = None,
    decimal: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    costs: Table | None = None,
    sizes: Rows | None = None,
    site_sizes: Rows | None = None,
    simultaneity: Table | None = None,
    fibre: Table | None = None,
    power: Table | None = None,
    hydraulics: Table | None = None,
    heat: Table | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    streets_crs: CrsLike | None = None,
    streets_encoding: str | None = None,
    buildings_crs: CrsLike | None = None,
    buildings_encoding: str | None = None,
    avoid_crs: CrsLike | None = None,
    avoid_encoding: str | None = None,
    railways_crs: CrsLike | None = None,
    railways_encoding: str | None = None,
    water_crs: CrsLike | None = None,
    water_encoding: str | None = None,
    customers_crs: CrsLike | None = None,
    customers_encoding: str | None = None,
    plant_crs: CrsLike | None = None,
    plant_encoding: str | None = None,
    ducts_crs: CrsLike | None = None,
    ducts_encoding: str | None = None,
    sites_crs: CrsLike | None = None,
    sites_encoding: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Choose whom to connect, and along which streets. The plan is written if `output` is given.

    A layer is a path, a GeoDataFrame, an open Fiona collection or an OSMnx graph. The plan's
    `bound` says how good any other could be. Bad input raises `InputError`, and demands that no
    plan can meet `InfeasibleError`.

    >>> import geonet, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> plan = geonet.design(street, house, source=(9, 50), value=5000, trench_cost=50)
    >>> plan.status, round(plan.objective)
    ('optimal', 859)
    """
    arguments = dict(locals())
    from geonet.planning.design.recipe import design as design_plan
    from geonet.planning.design.revise.earlier import recalled
    from geonet.planning.outputs.saving import run

    arguments, stated = recalled(arguments)
    return run("design", arguments, design_plan, stated)


@with_keywords
def study(
    plant: LayerLike | Sequence[LayerLike] | None = None,
    customers: LayerLike | None = None,
    *,
    spare: bool | None = None,
    failures: bool | None = None,
    cases: Sequence[Mapping[str, Any]] | None = None,
    plant_fields: Mapping[str, Any] | None = None,
    source: Place | Sequence[Place] | None = None,
    id: str | None = None,
    demand: float | str | None = None,
    generation: float | str | None = None,
    units: float | str | None = None,
    load_class: str | None = None,
    growth: float | None = None,
    preset: str | None = None,
    capacity: float | str | None = None,
    min_voltage: float | None = None,
    max_voltage: float | None = None,
    max_voltage_drop: float | None = None,
    max_loading: float | None = None,
    max_velocity: float | None = None,
    min_pressure: float | None = None,
    max_pressure: float | None = None,
    fire_flow: float | None = None,
    max_pump_head: float | None = None,
    head: float | str | None = None,
    elevation: str | None = None,
    dem: FilePath | Sequence[FilePath] | None = None,
    dem_crs: CrsLike | None = None,
    dem_unit: str | None = None,
    max_drop: float | None = None,
    snap: float | None = None,
    exclude_customers: str | Sequence[str] | None = None,
    include_customers: str | Sequence[str] | None = None,
    exclude_plant: str | Sequence[str] | None = None,
    include_plant: str | Sequence[str] | None = None,
    decimal: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    sizes: Rows | None = None,
    simultaneity: Table | None = None,
    power: Table | None = None,
    hydraulics: Table | None = None,
    heat: Table | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    plant_crs: CrsLike | None = None,
    plant_encoding: str | None = None,
    customers_crs: CrsLike | None = None,
    customers_encoding: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Calculate an existing network as it is: its limits, its spare capacity and its failures.

    The plan's `summary["violations"]` counts the limits that are broken.

    >>> import geonet, geopandas as gpd
    >>> line = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.005 50)"], crs=4326)
    >>> cable = gpd.GeoDataFrame({"size": ["4x150 Al"]}, geometry=line)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.005 50.0001)"], crs=4326)
    >>> plan = geonet.study(cable, house, source=(9, 50), demand=50, preset="power", spare=True)
    >>> plan.summary["violations"], plan.nodes["spare_limited_by"].iloc[-1]
    (0, 'bus 2: low voltage')
    """
    arguments = dict(locals())
    from geonet.planning.outputs.saving import run
    from geonet.planning.study.recipe import study as study_plan

    return run("study", arguments, study_plan)


@with_keywords
def reinforce(
    plant: LayerLike | Sequence[LayerLike] | None = None,
    customers: LayerLike | None = None,
    *,
    measures: str | Sequence[str] | None = None,
    job_cost: float | None = None,
    unbuilt: str | None = None,
    budget: float | None = None,
    streets: LayerLike | None = None,
    place: str | None = None,
    bbox: str | Sequence[float] | None = None,
    class_field: str | None = None,
    exclude: str | Sequence[str] | None = None,
    include: str | Sequence[str] | None = None,
    buildings: LayerLike | None = None,
    avoid: LayerLike | None = None,
    railways: LayerLike | None = None,
    water: LayerLike | None = None,
    trench_cost: float | str | None = None,
    sites: LayerLike | None = None,
    site_id: str | None = None,
    cases: Sequence[Mapping[str, Any]] | None = None,
    plant_fields: Mapping[str, Any] | None = None,
    source: Place | Sequence[Place] | None = None,
    id: str | None = None,
    demand: float | str | None = None,
    generation: float | str | None = None,
    units: float | str | None = None,
    load_class: str | None = None,
    growth: float | None = None,
    preset: str | None = None,
    capacity: float | str | None = None,
    min_voltage: float | None = None,
    max_voltage: float | None = None,
    max_voltage_drop: float | None = None,
    max_loading: float | None = None,
    max_velocity: float | None = None,
    min_pressure: float | None = None,
    max_pressure: float | None = None,
    fire_flow: float | None = None,
    max_pump_head: float | None = None,
    head: float | str | None = None,
    elevation: str | None = None,
    dem: FilePath | Sequence[FilePath] | None = None,
    dem_crs: CrsLike | None = None,
    dem_unit: str | None = None,
    max_drop: float | None = None,
    snap: float | None = None,
    exclude_customers: str | Sequence[str] | None = None,
    include_customers: str | Sequence[str] | None = None,
    exclude_plant: str | Sequence[str] | None = None,
    include_plant: str | Sequence[str] | None = None,
    decimal: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    costs: Table | None = None,
    sizes: Rows | None = None,
    site_sizes: Rows | None = None,
    simultaneity: Table | None = None,
    power: Table | None = None,
    hydraulics: Table | None = None,
    heat: Table | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    streets_crs: CrsLike | None = None,
    streets_encoding: str | None = None,
    buildings_crs: CrsLike | None = None,
    buildings_encoding: str | None = None,
    avoid_crs: CrsLike | None = None,
    avoid_encoding: str | None = None,
    railways_crs: CrsLike | None = None,
    railways_encoding: str | None = None,
    water_crs: CrsLike | None = None,
    water_encoding: str | None = None,
    sites_crs: CrsLike | None = None,
    sites_encoding: str | None = None,
    plant_crs: CrsLike | None = None,
    plant_encoding: str | None = None,
    customers_crs: CrsLike | None = None,
    customers_encoding: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find the cheapest work that brings an existing network within its limits.

    The network is read as `study` reads it. `work` in the plan's links and sites says what is done
    to each, and the layer `jobs` what each job costs and cures.

    >>> import geonet, geopandas as gpd
    >>> line = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.005 50)"], crs=4326)
    >>> cable = gpd.GeoDataFrame({"size": ["4x50 Al"]}, geometry=line)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.005 50.0001)"], crs=4326)
    >>> plan = geonet.reinforce(cable, house, source=(9, 50), demand=70, preset="power")
    >>> plan.status, plan.links["work"].dropna().tolist(), plan.summary["violations"]
    ('optimal', ['parallel'], 0)
    """
    arguments = dict(locals())
    from geonet.planning.outputs.saving import run
    from geonet.planning.reinforce.recipe import reinforce as reinforce_plan

    return run("reinforce", arguments, reinforce_plan)


@with_keywords
def protect(
    plan: Plan | FilePath | None = None,
    *,
    against: str | None = None,
    hold_limits: bool | None = None,
    max_branch: float | None = None,
    critical: str | None = None,
    separation: float | None = None,
    budget: float | None = None,
    backup_budget: float | None = None,
    weight: str | None = None,
    plant: LayerLike | Sequence[LayerLike] | None = None,
    source: Place | Sequence[Place] | None = None,
    streets: LayerLike | None = None,
    place: str | None = None,
    bbox: str | Sequence[float] | None = None,
    class_field: str | None = None,
    exclude: str | Sequence[str] | None = None,
    include: str | Sequence[str] | None = None,
    buildings: LayerLike | None = None,
    avoid: LayerLike | None = None,
    railways: LayerLike | None = None,
    water: LayerLike | None = None,
    preset: str | None = None,
    trench_cost: float | str | None = None,
    customers: LayerLike | None = None,
    id: str | None = None,
    demand: float | str | None = None,
    units: float | str | None = None,
    load_class: str | None = None,
    capacity: float | str | None = None,
    carry_cost: float | None = None,
    max_drop: float | None = None,
    snap: float | None = None,
    exclude_customers: str | Sequence[str] | None = None,
    include_customers: str | Sequence[str] | None = None,
    exclude_plant: str | Sequence[str] | None = None,
    include_plant: str | Sequence[str] | None = None,
    decimal: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    min_voltage: float | None = None,
    max_voltage: float | None = None,
    max_voltage_drop: float | None = None,
    max_loading: float | None = None,
    max_velocity: float | None = None,
    min_pressure: float | None = None,
    max_pressure: float | None = None,
    fire_flow: float | None = None,
    max_pump_head: float | None = None,
    head: float | str | None = None,
    growth: float | None = None,
    job_cost: float | None = None,
    cases: Sequence[Mapping[str, Any]] | None = None,
    site_sizes: Rows | None = None,
    costs: Table | None = None,
    sizes: Rows | None = None,
    simultaneity: Table | None = None,
    fibre: Table | None = None,
    power: Table | None = None,
    hydraulics: Table | None = None,
    heat: Table | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    plant_crs: CrsLike | None = None,
    plant_encoding: str | None = None,
    streets_crs: CrsLike | None = None,
    streets_encoding: str | None = None,
    buildings_crs: CrsLike | None = None,
    buildings_encoding: str | None = None,
    avoid_crs: CrsLike | None = None,
    avoid_encoding: str | None = None,
    railways_crs: CrsLike | None = None,
    railways_encoding: str | None = None,
    water_crs: CrsLike | None = None,
    water_encoding: str | None = None,
    customers_crs: CrsLike | None = None,
    customers_encoding: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Add backup routes to a plan, or to `plant`, so that customers survive any one failure.

    `plan` is a Plan or its path. It brings its own streets, costs and customers. With
    `hold_limits`, the result is a plan of work on the calculated network, as `reinforce` gives.

    >>> import geonet, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50, 9 49.999, 9 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> plan = geonet.protect(geonet.design(street, house, source=(9, 50)))
    >>> plan.customers["protected"].tolist()
    [True]
    """
    arguments = dict(locals())
    from geonet.planning.outputs.saving import run
    from geonet.planning.protect.recipe import protect as protect_plan

    return run("protect", arguments, partial(protect_plan, plan))


@with_keywords
def sequence(
    plan: Plan | FilePath,
    *,
    weight: str | None = None,
    phases: int | None = None,
    phase_budget: float | None = None,
    crews: int | None = None,
    start_date: str | datetime.date | None = None,
    build_rate: float | None = None,
    by: str | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Put a plan's new links in the order that brings customers on soonest.

    `plan` is a Plan or its path. The jobs of `reinforce` go by what they cure for their cost.

    >>> import geonet, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> plan = geonet.design(street, house, source=(9, 50))
    >>> geonet.sequence(plan, phases=2).links["phase"].tolist()
    [1, 2]
    """
    arguments = dict(locals())
    from geonet.planning.outputs.saving import run
    from geonet.planning.schedule.sequence import sequence as sequence_plan

    return run("sequence", arguments, partial(sequence_plan, plan))


@with_keywords
def restore(
    *,
    plant: LayerLike | Sequence[LayerLike] | None = None,
    source: Place | Sequence[Place] | None = None,
    damaged: LayerLike | None = None,
    customers: LayerLike | None = None,
    id: str | None = None,
    priority: float | str | None = None,
    repair_time: float | str | None = None,
    crews: int | None = None,
    travel_speed: float | None = None,
    depots: LayerLike | None = None,
    max_drop: float | None = None,
    snap: float | None = None,
    exclude_customers: str | Sequence[str] | None = None,
    include_customers: str | Sequence[str] | None = None,
    exclude_plant: str | Sequence[str] | None = None,
    include_plant: str | Sequence[str] | None = None,
    decimal: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    plant_crs: CrsLike | None = None,
    plant_encoding: str | None = None,
    damaged_crs: CrsLike | None = None,
    damaged_encoding: str | None = None,
    depots_crs: CrsLike | None = None,
    depots_encoding: str | None = None,
    customers_crs: CrsLike | None = None,
    customers_encoding: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Choose which damaged links to repair, and in what order, for the least time without supply.

    >>> import geonet, geopandas as gpd
    >>> main = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.002 50.0001)"], crs=4326)
    >>> plan = geonet.restore(
    ...     plant=main, source=(9, 50), customers=house, damaged=main, repair_time=4
    ... )
    >>> plan.customers["restore_time"].tolist()
    [4.0]
    """
    arguments = dict(locals())
    from geonet.planning.outputs.saving import run
    from geonet.planning.schedule.restore import restore as restore_plan

    return run("restore", arguments, restore_plan)


@with_keywords
def patrol(
    network: LayerLike | None = None,
    *,
    problem: str | None = None,
    steps: int | None = None,
    period: int | None = None,
    step_length: float | None = None,
    detection_range: float | None = None,
    step_minutes: float | None = None,
    depots: LayerLike | None = None,
    snap: float | None = None,
    method: str | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    network_crs: CrsLike | None = None,
    network_encoding: str | None = None,
    depots_crs: CrsLike | None = None,
    depots_encoding: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find the fewest crews, and their routes, that find any fault or intruder in time.

    >>> import geonet, geopandas as gpd
    >>> main = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.02 50)"], crs=4326)
    >>> geonet.patrol(main, steps=5).objective
    2.0
    """
    arguments = dict(locals())
    from geonet.planning.outputs.saving import run
    from geonet.planning.patrol.recipe import patrol as patrol_plan

    return run("patrol", arguments, patrol_plan)


@with_keywords
def solve(
    file: FilePath,
    *,
    problem: str | None = None,
    method: str | None = None,
    fixed_cost: float | None = None,
    steps: int | None = None,
    period: int | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Solve the bare graph problem in an STP file. Vertices are numbered as in the file.

    `file` is its path.

    >>> import geonet, pathlib
    >>> graph = ["SECTION Graph", "Nodes 2", "Edges 1", "E 1 2 3", "END"]
    >>> prizes = ["SECTION Terminals", "Terminals 2", "TP 1 5", "TP 2 4", "END", "EOF"]
    >>> _ = pathlib.Path("two.stp").write_text("\\n".join(graph + prizes))
    >>> geonet.solve("two.stp").edges
    [(1, 2)]
    """
    arguments = dict(locals())
    from geonet.graphs.stp import solve_file

    return solve_file(Path(file), arguments)


def check(plan: Plan | FilePath) -> Check:
    """Work out a plan's connections, costs and claims afresh, and list the faults.

    `plan` is a Plan or its path. The answer has `ok`, `faults`, `checked` and `cost`.

    >>> import geonet, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> plan = geonet.design(street, house, source=(9, 50))
    >>> geonet.check(plan).faults
    []
    """
    from geonet.plan.plan import as_plan
    from geonet.verify.check import check_plan

    return check_plan(as_plan(plan, "check"))


@with_keywords
def report(
    plan: Plan | FilePath,
    output: FilePath | None = None,
    *,
    overwrite: bool | None = None,
) -> Path:
    """Write a plan as a web page, a workbook or a picture, by the suffix of `output`.

    `plan` is a Plan or its path. Returns the path written.

    >>> import geonet, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> plan = geonet.design(street, house, source=(9, 50))
    >>> geonet.report(plan, "quantities.xlsx").name
    'quantities.xlsx'
    """
    from geonet.exporters.report import write_report
    from geonet.planning.inputs.earlier import truthful

    read = truthful(plan, "report")
    name = read.path or Path("plan.gpkg")
    path = Path(output) if output else name.with_suffix(".html")
    write_report(path, read.layers, read.summary, name.stem, bool(overwrite))
    return path


@with_keywords
def export(
    plan: Plan | FilePath,
    output: FilePath | None = None,
    *,
    format: str | None = None,
    overwrite: bool | None = None,
) -> Path:
    """Write a plan for a simulator, the Open Fibre Data Standard or CAD.

    `plan` is a Plan or its path. A simulator's file holds the design case, and runs as it is. A plan
    on a model gives that model back with the work done in it. Returns the path written.

    >>> import geonet, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> plan = geonet.design(street, house, source=(9, 50), preset="water", demand=0.2)
    >>> geonet.export(plan, format="epanet").name
    'plan.inp'
    """
    arguments = dict(locals())
    from geonet.exporters.formats.export import export as export_plan
    from geonet.planning.inputs.earlier import sound
    from geonet.settings.config import resolve

    settings = resolve("export", arguments)
    return export_plan(sound(plan, "export"), settings.export.format, settings.run)


@with_keywords
def compare(
    first: Plan | FilePath,
    second: Plan | FilePath,
    output: FilePath | None = None,
    *,
    overwrite: bool | None = None,
) -> Comparison:
    """Say what `second` adds to `first`, drops and resizes. It is written if `output` is given.

    `first` and `second` are each a Plan or its path. The answer has `table`, `changes` and `figures()`.

    >>> import geonet, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> low, high = (geonet.design(street, house, source=(9, 50), value=v) for v in (50, 500))
    >>> geonet.compare(low, high).changes["change"].tolist()
    ['added', 'added']
    """
    from geonet.planning.compare.recipe import compare as compare_plans

    return compare_plans(first, second, output, bool(overwrite))


@with_keywords
def inspect(
    file: FilePath,
    *,
    crs: CrsLike | None = None,
    encoding: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    snap: float | None = None,
) -> dict[str, Any]:
    """Say what a file holds: its layers, CRS, fields, counts, pieces and likely problems.

    `file` is its path, or PATH:LAYER.

    >>> import geonet, pathlib
    >>> _ = pathlib.Path("houses.csv").write_text("lon,lat,worth\\n9.001,50.0001,900")
    >>> geonet.inspect("houses.csv")["layers"][0]["geometry"]
    {'Point': 1}
    """
    arguments = dict(locals())
    from geonet.planning.inspection import inspect_file
    from geonet.settings.config import resolve

    settings = resolve("inspect", arguments)
    return inspect_file(os.fspath(file), settings.reading, settings.routes.snap)


@with_keywords
def init(
    output: FilePath | None = None,
    *,
    preset: str | None = None,
    overwrite: bool | None = None,
) -> Path:
    """Write a commented config to start from, `geonet.toml` by default.

    >>> import geonet
    >>> geonet.init(preset="heat").name
    'geonet.toml'
    """
    arguments = dict(locals())
    from geonet.exporters.template import write_template
    from geonet.settings.config import resolve

    settings = resolve("init", arguments)
    return write_template(settings.run, settings.costs.preset)


@with_keywords
def batch(
    config: Config | None = None,
    *,
    areas: LayerLike | None = None,
    area_id: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: FilePath | None = None,
    overwrite: bool | None = None,
    areas_crs: CrsLike | None = None,
    areas_encoding: str | None = None,
) -> pd.DataFrame:
    """Run a config's scenarios, on each of its areas if it has any, and return the comparison.

    >>> import geonet, pathlib, geopandas as gpd
    >>> street = gpd.GeoSeries.from_wkt(["LINESTRING (9 50, 9.002 50)"], crs=4326)
    >>> house = gpd.GeoSeries.from_wkt(["POINT (9.001 50.0001)"], crs=4326)
    >>> street.to_file("street.gpkg"), house.to_file("house.gpkg")
    (None, None)
    >>> _ = pathlib.Path("town.toml").write_text('''
    ... streets = "street.gpkg"
    ... customers = "house.gpkg"
    ... source = "9,50"
    ... scenarios = [{ name = "low", value = 50 }, { name = "high", value = 500 }]
    ... ''')
    >>> geonet.batch("town.toml")["connected"].tolist()
    [0, 1]
    """
    arguments = dict(locals())
    from geonet.planning.batch.recipe import run_batch

    return run_batch(arguments)
