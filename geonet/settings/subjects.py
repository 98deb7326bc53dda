"""Every option, once, by subject. The first line of a docstring is its heading in `--help`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geonet.errors import InputError
from geonet.settings.declaring import NamedLayer, option

PRESETS = ("fibre", "heat", "water", "power")
SEARCH_PROBLEMS = ("hide-and-seek", "pursuit", "patrol", "timed-patrol")
PROBLEMS = (
    *("pcst", "mwcs", "arborescence", "fractional", "biconnect", "bridge-connect"),
    *("expanding-search", *SEARCH_PROBLEMS),
)

FORMATS = ("power-grid-model", "pandapower", "epanet", "pandapipes", "ofds", "dxf")
ANYWHERE = "anywhere"
MEASURES = ("replace", "parallel", "site", "switch", "route")

Amount = float | str  # One number for all, or the name of a field.
FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class BackupOptions:
    """Backups"""

    against: str = option("choice", "The kind of failure to survive.", "node", ("node", "link"))
    hold_limits: bool = option(
        "flag",
        "Keep the limits after a link fails too, with whatever larger sizes that takes.",
        False,
    )
    max_branch: float = option("number", "Exempt the last so many metres of a branch.", 0.0)
    critical: str | None = option("text", "The customers' field that marks who needs protection.")
    separation: float = option(
        "number", "Metres that a backup keeps from a route alongside it.", 6.0
    )
    budget: float | None = option(
        "number",
        "As --budget. A config needs this name, since its `budget` is the design's.",
        name="backup_budget",
    )


@dataclass(frozen=True)
class ScheduleOptions:
    """Schedule"""

    damaged: NamedLayer | None = option(
        "field_or_layer", "The plant's field that marks damage, FIELD=VALUE,… or a layer of it."
    )
    repair_time: Amount = option("amount", "The time to repair a damaged link.", 1.0)
    weight: str | None = option(
        "choice",
        "What a customer's waiting, or protection on a budget, counts by.",
        None,
        ("value", "demand", "count"),
    )
    phases: int | None = option("positive", "Cut the order into this many phases of like cost.")
    phase_budget: float | None = option(
        "number", "Cut the order into yearly phases of at most this cost."
    )
    crews: int = option("positive", "Crews working at once.", 1)
    start_date: str | None = option("date", "The first day of work, for dates that QGIS can play.")
    build_rate: float | None = option("number", "Metres that a crew builds in a day.")
    by: str = option("choice", "What is built in one go.", "link", ("link", "street", "site"))
    travel_speed: float | None = option(
        "number", "Metres that a crew travels in a unit of --repair-time."
    )


@dataclass(frozen=True)
class ProblemOptions:
    """Problem"""

    problem: str | None = option("choice", "The problem to solve.", None, PROBLEMS)
    method: str | None = option("text", "The algorithm, where the default is not wanted.")
    steps: int | None = option("count", "Steps within which to find any fault or intruder.")
    period: int | None = option("positive", "The steps in one circuit of a patrol.")


@dataclass(frozen=True)
class PatrolOptions:
    """Patrol"""

    network: NamedLayer | None = option("layer", "A plan, a simulator's model, or any line layer.")
    step_length: float = option("number", "Metres that a crew covers in a step.", 100.0)
    detection_range: float | None = option(
        "number", "Metres along the network that a crew sees. One step by default."
    )
    step_minutes: float | None = option("number", "Minutes that a step takes, for timed stops.")
    depots: NamedLayer | None = option("layer", "Points at which crews start.")


@dataclass(frozen=True)
class StudyOptions:
    """Study"""

    spare: bool = option("flag", "Find what each node can still take, and what limits that.", False)
    failures: bool = option("flag", "Fail each link in turn, and switch to serve the most.", False)
    growth: float = option("number", "A factor on the loads that are there.", 1.0)


@dataclass(frozen=True)
class WorkOptions:
    """Work on existing plant"""

    measures: tuple[str, ...] = option(
        "texts", f"What may be done. All by default: {', '.join(MEASURES)}.", choices=MEASURES
    )
    job_cost: float | None = option(
        "number", "For each separate stretch of work. That of digging 30 m by default."
    )
    unbuilt: str | None = option(
        "text", "`all`, or the plant's field that marks links which are only drawn."
    )


@dataclass(frozen=True)
class BatchOptions:
    """Batch"""

    areas: NamedLayer | None = option("layer", "Polygons, each of which gets its own plan.")
    area_id: str | None = option("text", "The areas' field that names them.")
    jobs: int | None = option("positive", "Local processes. One per core by default.")
    scheduler: str | None = option("text", "The address of a Dask scheduler to run on.")


@dataclass(frozen=True)
class ExportOptions:
    """Export"""

    format: str | None = option("choice", "The program or standard to write for.", None, FORMATS)


@dataclass(frozen=True)
class RevisionOptions:
    """Revision"""

    plan: object = option(
        "plan", "An earlier plan to start from, whose locks are obeyed.", name="revise"
    )
    built: int | None = option("positive", "Its phases up to this one are built, and now plant.")


@dataclass(frozen=True)
class StreetOptions:
    """Streets"""

    layer: NamedLayer | None = option("layer", "Lines, or an OSM file.", name="streets")
    place: str | None = option("text", "Download the streets of this place.")
    bbox: tuple[float, ...] | None = option("bbox", "Download the streets in this box of degrees.")
    class_field: str | None = option(
        "text", "The streets' field for their class, if not `highway`."
    )
    exclude: tuple[str, ...] = option(
        "texts", "A street class, or FIELD=VALUE, that must not be dug."
    )
    include: tuple[str, ...] = option(
        "texts", "A street class, or FIELD=VALUE, that may be dug after all."
    )


@dataclass(frozen=True)
class CustomerOptions:
    """Customers"""

    layer: NamedLayer | None = option(
        "layer",
        "Points, footprints, a table, or an OSM file's buildings. A download brings its own.",
        name="customers",
    )
    id: str | None = option("text", "The customers' field that identifies them.")
    required: str | None = option("text", "The field that marks who must be connected, or `all`.")
    served: str | None = option("text", "The field that marks who is connected already.")
    demand: Amount = option("amount", "The peak load to carry, in the unit of the sizes.", 1.0)
    generation: Amount | None = option("amount", "With power: the kW that a customer feeds in.")
    energy: Amount | None = option(
        "amount", "Yearly energy or volume, which --price then multiplies."
    )
    units: Amount | None = option("amount", "The homes or premises at a customer; 1 by default.")
    load_class: str | None = option(
        "text", "The customers' field that names their class of load, for [simultaneity.CLASS]."
    )
    exclude: tuple[str, ...] = option(
        "texts",
        "FIELD=VALUE or FIELD!=VALUE, for rows that are no customers.",
        name="exclude_customers",
    )
    include: tuple[str, ...] = option(
        "texts",
        "The same, for customers after all, such as building=garage.",
        name="include_customers",
    )
    floors: Amount | None = option(
        "amount", "With heat and no --demand: the floors from which demand is estimated."
    )
    priority: Amount = option("amount", "How much a customer's time without supply counts.", 1.0)

    @property
    def all_required(self) -> bool:
        return (self.required or "").lower() == "all"


@dataclass(frozen=True)
class WorthOptions:
    """Worth of a customer"""

    value: Amount | None = option(
        "amount", "What a connection is worth, once. Without it, connect everyone."
    )
    revenue: Amount | None = option("amount", "Yearly revenue from a customer, instead of --value.")
    price: Amount | None = option(
        "amount", "Yearly revenue per unit of --energy or else --demand, instead of --value."
    )
    alternative: Amount | None = option(
        "amount", "What its own supply would cost to build, which a connection then saves."
    )
    alternative_price: Amount | None = option(
        "amount", "What its own supply would cost each year, per unit of --energy."
    )
    take_up: Amount = option("amount", "The share of yearly revenue expected to be won.", 1.0)
    years: int = option("positive", "Years of revenue.", 20)
    discount_rate: float = option("rate", "Per year, as a share: 0.08 for 8 %.", 0.0)

    @property
    def stated(self) -> bool:
        return (self.value, self.revenue, self.price) != (None, None, None) or self.avoids

    @property
    def avoids(self) -> bool:
        """Whether a connection is worth the customer's own supply."""
        return (self.alternative, self.alternative_price) != (None, None)


@dataclass(frozen=True)
class SupplyOptions:
    """Supply"""

    source: tuple[tuple[float, float], ...] = option(
        "points", "A point of supply, in degrees or in the CRS of a layer."
    )
    plant: tuple[NamedLayer, ...] = option(
        "layers", "Existing points, lines or footprints, a simulator's model, or a plan."
    )
    capacity: Amount | None = option(
        "amount", "What each source, or feature of the plant, can give or carry."
    )
    energy_cost: Amount | None = option(
        "amount", "What supply, or each site, pays for a unit of --energy."
    )
    emissions: Amount | None = option(
        "amount", "With heat: the kg of CO2 that supply, or each site, emits for a kWh."
    )
    exclude: tuple[str, ...] = option(
        "texts", "FIELD=VALUE or FIELD!=VALUE, for plant that is out of use.", name="exclude_plant"
    )
    include: tuple[str, ...] = option(
        "texts", "The same, for plant that is in use after all.", name="include_plant"
    )


@dataclass(frozen=True)
class SiteOptions:
    """Sites"""

    layer: NamedLayer | None = option(
        "layer",
        "Where cabinets, transformers, plants or tanks may stand: points, footprints, or `anywhere`.",
        choices=(ANYWHERE,),
        name="sites",
    )
    id: str | None = option("text", "The sites' field that names them.", name="site_id")
    cost: Amount | None = option(
        "amount",
        "A site's own cost, in place of its size's. The field `cost` by default.",
        name="site_cost",
    )
    capacity: Amount | None = option(
        "amount", "The most load on a site. The field `capacity` by default.", name="site_capacity"
    )
    load_cost: Amount | None = option(
        "amount", "A site's cost for each unit of its load, on top.", name="site_load_cost"
    )
    existing: str | None = option(
        "text",
        "The field that marks sites which are there, and free. `existing` by default.",
        name="site_existing",
    )
    feeder_cost: float | None = option(
        "number", "Per metre of link that carries a feeder. Fibre is otherwise sized by count."
    )

    @property
    def anywhere(self) -> bool:
        source = self.layer and self.layer.source
        return isinstance(source, str) and source == ANYWHERE


@dataclass(frozen=True)
class RouteOptions:
    """Routes"""

    ducts: NamedLayer | None = option("layer", "Routes that are cheap to reuse but supply nothing.")
    buildings: NamedLayer | None = option(
        "layer", "Footprints that nothing new passes through. An OSM file brings its own."
    )
    avoid: NamedLayer | None = option("layer", "Polygons that nothing new may enter.")
    railways: NamedLayer | None = option(
        "layer",
        "Lines that only a street or a priced crossing gets over. An OSM file brings its own.",
    )
    water: NamedLayer | None = option(
        "layer", "The same for open water, as lines or polygons. An OSM file brings its own."
    )
    max_drop: float = option("number", "The longest drop, in metres to the wall.", 100.0)
    drop_candidates: int = option("positive", "Streets tried for each customer.", 2)
    snap: float = option("number", "The widest gap closed, in metres.", 0.5)
    max_path: float | None = option(
        "number", "No customer is further than this along the plan from its site, or from supply."
    )
    reach: float | None = option(
        "number", "Flag customers further than this from supply, in metres."
    )


@dataclass(frozen=True)
class PhysicsOptions:
    """Voltage, pressure and heat"""

    loss_budget: float | None = option(
        "number", "With fibre: the most dB lost on the way to a customer."
    )
    max_voltage_drop: float | None = option(
        "rate", "With power: the most lost from the site, or from supply. 0.05 for 5 %."
    )
    min_voltage: float = option("number", "The least at any bus, per unit.", 0.9)
    max_voltage: float = option("number", "The most at any bus, per unit.", 1.1)
    max_loading: float = option(
        "number", "Of a line or transformer, as a share of its rating.", 1.0
    )
    max_velocity: float | None = option("number", "In a pipe, in metres a second.")
    elevation: str | None = option("text", "The field of surveyed heights, of plant and customers.")
    dem: tuple[FilePath, ...] = option(
        "rasters", "With water: ground heights, as a GeoTIFF, an SRTM tile or a folder of them."
    )
    dem_crs: object = option("text", "The CRS of --dem, if it does not say.")
    dem_unit: str | None = option("text", "The unit of its heights: m, dm, cm, mm, ft or us-ft.")
    head: Any = option(
        "amount",
        "Metres of head above the ground at supply, or at a tank.",
    )
    min_pressure: float | None = option("number", "The least metres of head at a customer.")
    max_pressure: float | None = option("number", "The most, when nothing is drawn.")
    fire_flow: float | None = option(
        "number", "Litres a second that any main can give on top, within the least pressure."
    )
    least_main: str | None = option("text", "The smallest size for any link but a drop.")
    max_pump_head: float | None = option(
        "number", "With heat: the most metres of head at the pump."
    )


@dataclass(frozen=True)
class CostOptions:
    """Costs"""

    preset: str | None = option(
        "choice", "Illustrative costs and sizes to start from.", None, PRESETS
    )
    trench_cost: Amount | None = option(
        "amount", "Per metre of street; 1 by default. Overrides any table."
    )
    drop_cost: float | None = option("number", "Per metre of drop; as for trench by default.")
    duct_cost: float | None = option(
        "number", "Per metre of duct. A tenth of the trench cost by default."
    )
    carry_cost: float = option("number", "Per metre, for each unit of demand carried.", 0.0)
    connection_cost: float = option("number", "Per customer connected.", 0.0)
    drops_on_take_up: bool = option(
        "flag", "Pay for drops and connections only as far as --take-up expects them.", False
    )


@dataclass(frozen=True)
class ObjectiveOptions:
    """Objective"""

    objective: str = option("choice", "What to make greatest.", "profit", ("profit", "roi"))
    fixed_cost: float = option("number", "The cost of the project that no route changes.", 0.0)
    budget: float | None = option(
        "number", "The most that new work, or for `protect` backups, may cost."
    )
    coverage: float | None = option(
        "share", "Least cost that connects this share of the customers."
    )
    frontier: bool = option("flag", "Add a table of cost against customers and value.", False)


@dataclass(frozen=True)
class ReadingOptions:
    """Reading files"""

    decimal: str | None = option(
        "choice", "The decimal mark, where 1,234 is unclear.", None, ("point", "comma")
    )
    x_field: str | None = option("text", "A table's column of eastings or longitudes.")
    y_field: str | None = option("text", "Its column of northings or latitudes.")
    crs: object = option("text", "The file's CRS, if it does not say.")
    encoding: str | None = option("text", "The file's text encoding, if it does not say.")

    @property
    def xy_fields(self) -> tuple[str, str] | None:
        if (self.x_field is None) != (self.y_field is None):
            raise InputError("--x-field and --y-field go together. Give both.")
        return (self.x_field, self.y_field) if self.x_field and self.y_field else None


@dataclass(frozen=True)
class RunOptions:
    """Run"""

    output: FilePath | None = option("path", "The file to write.")
    overwrite: bool = option("flag", "Replace a file that geonet did not write.", False)
    config: FilePath | Mapping[str, Any] | None = option(
        "path", "A TOML file of options and tables. Flags win over it."
    )
    time_limit: float = option("number", "Seconds of solving.", 30.0)
    gap: float = option("number", "Stop within this share of the bound. 0 asks for proof.", 0.001)
    seed: int = option("count", "The same seed gives the same answer.", 0)


@dataclass(frozen=True)
class Subjects:
    """The subjects, in the order of `--help`. An option that a command lacks has its default."""

    study: StudyOptions
    work: WorkOptions
    backups: BackupOptions
    patrol: PatrolOptions
    problem: ProblemOptions
    schedule: ScheduleOptions
    batch: BatchOptions
    export: ExportOptions
    revision: RevisionOptions
    streets: StreetOptions
    customers: CustomerOptions
    worth: WorthOptions
    supply: SupplyOptions
    sites: SiteOptions
    routes: RouteOptions
    physics: PhysicsOptions
    costs: CostOptions
    objective: ObjectiveOptions
    reading: ReadingOptions
    run: RunOptions
