"""Every layer and column of a plan, once: its type, its meaning and the commands that write it.

Any other column is the user's.
"""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import pandas as pd

FORMAT_VERSION = 1
LINK_KINDS = ("existing", "lead", "trench", "duct", "drop", "backup")
STATUSES = ("connected", "already_served", "not_selected", "unreachable", "invalid")
LOCKS = ("keep", "forbid")
BARRIER_KINDS = ("motorway", "railway", "tram", "water", "avoid")

Type = Literal["integer", "real", "text", "boolean", "date", "integer or text", "binary"]
_DESIGN, _PROTECT, _SEQUENCE = ("design",), ("protect",), ("sequence",)
_RESTORE, _PATROL, _SCHEDULE = ("restore",), ("patrol",), ("sequence", "restore")
_NETWORK = ("design", "protect", "restore")
_SIZED, _DUG = ("design", "protect"), (*_NETWORK, "reinforce")
_STUDY, _WORK = ("study",), ("reinforce", "design")
_CALCULATED = (*_WORK, "study")
_ALL = (*_NETWORK, "patrol", "study", "reinforce")
_ON_MODELS = (*_CALCULATED, "protect", "restore")
_SIZED_OR_STUDIED, _PHYSICAL = (*_SIZED, "study", "reinforce"), _CALCULATED
WORKS = ("new", "replace", "parallel", "open", "close")
LIMITS = (
    *("min_voltage", "max_voltage", "max_voltage_drop", "max_loading", "min_pressure"),
    *("max_pressure", "max_velocity", "max_pump_head", "fire_flow", "collapse"),
)


class Column(NamedTuple):
    name: str
    type: Type
    meaning: str
    owners: tuple[str, ...] = ()  # Empty for those of its layer.
    values: tuple[str, ...] = ()
    needed: bool = False  # Nothing can be checked or built on a plan without it.
    # It is newer than some users' columns of that name, which keep it unless the run writes this.
    gives_way: bool = False


class Table(NamedTuple):
    geometry: str | None
    meaning: str
    owners: tuple[str, ...]
    columns: tuple[Column, ...]
    gives_way: bool = False  # To a layer of that name which a user has added.

    def names(self, of_type: Type | None = None) -> list[str]:
        return [column.name for column in self.columns if of_type in (None, column.type)]


def _studied(type_: Type, **meanings: str) -> tuple[Column, ...]:
    return tuple(
        Column(name, type_, text, _CALCULATED, gives_way=True) for name, text in meanings.items()
    )


_MODEL_ID = Column(
    "model_id", "text", "Its id in the user's model or layer", _ON_MODELS, gives_way=True
)
_WORK_DONE = (
    Column("work", "text", "On calculated plant: what is done to it", _WORK, WORKS, gives_way=True),
    Column(
        "was", "text", "Its size before. With `parallel`, that stays too", _WORK, gives_way=True
    ),
    Column("job", "integer", "Its row in `jobs`", _WORK, gives_way=True),
)
_LOCK = Column(
    "lock", "text", "Yours to set, for `design --revise`", _NETWORK, LOCKS, gives_way=True
)
_ROUTE = (
    Column("from_node", "integer", "The node nearer to its site, or else to supply", needed=True),
    Column("to_node", "integer", "The node at the other end", needed=True),
    Column("kind", "text", "What it is", values=LINK_KINDS, needed=True),
    Column("length_m", "real", "Metres on the ground", needed=True),
    Column("cost", "real", "Its whole cost: length × `rate` + `extra_cost`", needed=True),
    Column("street_id", "text", "The id, or else the row, of the feature that it follows", _DUG),
    Column("street_name", "text", "That feature's name", _DUG),
    Column("street_class", "text", "That street's class", _DUG),
    Column("surface", "text", "That street's surface", _DUG),
    Column("rate", "real", "The cost of digging a metre", _DUG),
    Column("extra_cost", "real", "Crossings, zones, connections and its size", _DUG),
    Column("cost_detail", "text", "The cost as a sum that can be redone", _NETWORK),
    _LOCK,
)
_LINKS = (
    Column("link_id", "integer", "Its number", needed=True),
    *_ROUTE,
    Column("customers", "integer", "The customers downstream", _NETWORK),
    Column("demand", "real", "Their summed demand", _NETWORK),
    Column(
        "load",
        "real",
        "The demand that comes at once; for a backup, after the worst failure. In a study, "
        "the most that it carries",
        _SIZED_OR_STUDIED,
    ),
    Column("size", "text", "With sizes: the pipe or cable", _SIZED_OR_STUDIED),
    Column(
        "runs", "integer", "With sizes: how many of those lie side by side", (*_SIZED, "reinforce")
    ),
    Column(
        "capacity", "real", "With `--capacity`: what existing plant can carry", _SIZED_OR_STUDIED
    ),
    Column(
        "over_capacity",
        "boolean",
        "Whether existing plant is overloaded. A new link never is",
        _SIZED,
    ),
    Column("site_id", "integer", "With sites: the one whose area it is in", _DESIGN),
    Column("feeder", "boolean", "With sites: whether it carries the feeder", _SIZED),
    Column(
        "feeder_load",
        "real",
        "The summed load of the sites beyond or, for fibre, their fibres",
        _SIZED,
    ),
    Column("feeder_size", "text", "The feeder's cable", _SIZED),
    Column("feeder_runs", "integer", "How many of those lie side by side", _SIZED),
    Column("feeder_cost", "real", "Their cost, which is part of `extra_cost`", _SIZED),
    Column(
        "running_cost",
        "real",
        "With heat: its losses, pumping and upkeep today, within `extra_cost`",
        _DESIGN,
    ),
    Column("voltage_drop", "real", "With power: the share lost by its far end", _PHYSICAL),
    Column("loading", "real", "With power: its current over its rating", _PHYSICAL),
    Column(
        "pressure_m",
        "real",
        "With water: at its far end, at the peak. In a study, the least at either end",
        _PHYSICAL,
    ),
    Column("velocity", "real", "With water or heat: metres a second at the peak", _PHYSICAL),
    Column("heat_loss_kw", "real", "With heat: what it loses to the ground", _DESIGN),
    Column("heat_density", "real", "With heat: MWh a year for each metre, from here on", _DESIGN),
    Column(
        "obstacle", "text", "What it passes through, having no other way", ("design", "protect")
    ),
    Column(
        "built_as",
        "text",
        "What a backup would else be, such as `trench`. `shared` is in an area's trench",
        _PROTECT,
    ),
    Column("backup", "boolean", "With `--hold-limits`: it closes a ring", _PROTECT, gives_way=True),
    Column("damaged", "boolean", "Whether it is out of service", _RESTORE),
    Column("repair_time", "real", "The time that its repair takes", _RESTORE),
    Column("travel_time", "real", "With `--travel-speed`: its crew's time on the way", _RESTORE),
    Column("package", "integer", "With `--by`: the street or site whose work it is", _SEQUENCE),
    Column(
        "build_order", "integer", "Its place in the order of work, shared within a job", _SCHEDULE
    ),
    Column("phase", "integer", "Its phase, or wave of repairs", _SCHEDULE),
    Column("crew", "integer", "The crew that does the work", _SCHEDULE),
    Column("start_time", "real", "When the work starts", _SCHEDULE),
    Column("end_time", "real", "When it ends", _SCHEDULE),
    Column("ready_from", "date", "With `--start-date`: that time as a date", _SEQUENCE),
    _MODEL_ID,
    *_WORK_DONE,
    Column(
        "size_cost", "real", "What its `size` costs, within `extra_cost`", _WORK, gives_way=True
    ),
    Column(
        "stretch",
        "integer",
        "The piece of digging that pays one `--job-cost`",
        _WORK,
        gives_way=True,
    ),
    Column(
        "open_switch",
        "boolean",
        "Whether it is switched off, or its valve is shut",
        _ON_MODELS,
        gives_way=True,
    ),
    *_studied("text", asset="A line, switch, pipe, pump or valve"),
    *_studied(
        "real",
        voltage_pu="With power: the least at either end",
        max_voltage_pu="The greatest",
        pump_head_m="With water: the most that a pump lifts. With heat: as at its far end",
        spare="With `--spare`: the lesser of its ends'",
        spare_generation="The same for generation",
        share_served="With `--failures`: as in its row of `failures`",
    ),
)
_NODES = (
    Column("node_id", "integer", "Its number", needed=True),
    Column(
        "kind",
        "text",
        "Where new work leaves plant that is live throughout, it is a source too",
        values=("source", "junction", "customer"),
        needed=True,
    ),
    Column(
        "supply",
        "text",
        "Set at a source, and on plant that is live throughout",
        values=("source", "plant"),
        needed=True,
    ),
    Column("capacity", "real", "With `--capacity`: what a source can give", _SIZED),
    Column("load", "real", "With `--capacity`: what it gives", _SIZED),
    Column("ground_m", "real", "With water: its height", _PHYSICAL),
    Column("head_m", "real", "With water: the level that supply or a tank gives here", _DESIGN),
    Column(
        "pressure_m",
        "real",
        "With water: at the peak. In a study, the least over the cases and the period",
        _PHYSICAL,
    ),
    Column("in_reach", "boolean", "Whether any crew can see it in time", _PATROL),
    Column("depot", "boolean", "Whether crews start here", _PATROL),
    _MODEL_ID,
    *_studied(
        "real",
        voltage_pu="With power: the least over the cases",
        max_voltage_pu="The greatest",
        voltage_drop="The most lost from its transformer's busbar, or else from supply",
        max_pressure_m="With water: the greatest over the cases and the period",
        pump_head_m="With heat: the head that it needs from the pump",
        spare=(
            "With `--spare`: the further kVA, l/s or kW that it alone can draw. Blank if nothing "
            "limits it"
        ),
        spare_generation="With power: the further kW that it alone can feed in",
    ),
    *_studied(
        "text",
        spare_limited_by="The place and the limit that more would break",
        spare_generation_limited_by="The same for generation",
    ),
)
_CUSTOMERS = (
    Column("customer_id", "integer or text", "From `--id`, or else its row", needed=True),
    Column("node_id", "integer", "Its node: on its wall, and shared with its drop", needed=True),
    Column("value", "real", "What its connection is worth today", needed=True),
    Column("status", "text", "What became of it", values=STATUSES, needed=True),
    Column("reason", "text", "Why it is not connected"),
    Column("demand", "real", "From `--demand`"),
    Column("load_class", "text", "With `--load-class`: its class of load", gives_way=True),
    Column("units", "real", "With `--units`: its homes or premises", gives_way=True),
    Column(
        "energy",
        "real",
        "With `--energy`, or as estimated: its yearly use",
        _DESIGN,
        gives_way=True,
    ),
    Column("tap_cost", "real", "The connection cost of one that needs no drop", _DESIGN),
    Column(
        "path_m",
        "real",
        "Metres along the plan from its site, or else from supply. `--max-path` limits it",
        _DESIGN,
        gives_way=True,
    ),
    Column("site_id", "integer", "With sites: the one that serves it", _DESIGN, gives_way=True),
    Column("loss_db", "real", "With fibre: the light lost on its way", _DESIGN, gives_way=True),
    *(
        Column(name, "real", meaning, _DESIGN if "fire" in name else _PHYSICAL, gives_way=True)
        for name, meaning in (
            ("voltage_drop", "With power: the share lost from its site, or else from supply"),
            ("pressure_m", "With water: metres of head at the peak"),
            ("fire_pressure_m", "With `--fire-flow`: the same during a fire at its tap"),
            ("pump_head_m", "With heat: the head that it needs from the pump"),
        )
    ),
    Column(
        "estimated", "boolean", "Its demand and energy are only estimates", _DESIGN, gives_way=True
    ),
    Column(
        "energy_sold",
        "real",
        "With heat or `--energy-cost`: in a year, after take-up",
        _DESIGN,
        gives_way=True,
    ),
    Column("energy_cost_today", "real", "With `--energy-cost`: all its years of that", _DESIGN),
    Column("homes_connected", "real", "Its homes times its take-up", _DESIGN, gives_way=True),
    Column("extra_value_needed", "real", "The subsidy at which it would be connected", _DESIGN),
    Column("distance_m", "real", "Metres along the network from supply", _DESIGN),
    Column("yearly_revenue", "real", "With `--revenue` or `--price`: after take-up", _DESIGN),
    _LOCK,
    Column("critical", "boolean", "Whether it needs protection", _PROTECT),
    Column("protected", "boolean", "Whether it survives any one failure", _PROTECT),
    Column("connection_time", "real", "When it gets supply", _SEQUENCE),
    Column("supplied_from", "date", "With `--start-date`: that time as a date", _SEQUENCE),
    Column("phase", "integer", "The phase in which it gets supply", _SEQUENCE),
    Column("restore_time", "real", "When its supply is back", _RESTORE),
    Column("priority", "real", "From `--priority`", _RESTORE),
    *_studied("real", voltage_pu="With power: the least at its node"),
)
_SITES = (
    Column("site_id", "integer", "Its number", needed=True),
    Column("node_id", "integer", "Its node", needed=True),
    Column("candidate", "text", "The name, or else the row, of its feature in `--sites`"),
    Column(
        "size",
        "text",
        "From `[[site_sizes]]`, or `existing`, or `own` at its own cost",
        needed=True,
    ),
    Column("capacity", "real", "The most load that it takes. Blank for no limit", needed=True),
    Column("load", "real", "The demand of its customers that comes at once", needed=True),
    Column(
        "served_load", "real", "For one that exists: what customers who are served already draw"
    ),
    Column("customers", "integer", "The customers that it serves", needed=True),
    Column("homes", "integer", "Their homes"),
    Column("longest_path_m", "real", "Metres to the furthest of them"),
    Column("cost", "real", "Its whole cost, with its equipment", needed=True),
    Column("equipment_cost", "real", "With fibre: the cost of its rows in `equipment`"),
    Column("load_cost", "real", "With `--site-load-cost`: what each unit of `load` adds to `cost`"),
    Column("energy_cost", "real", "With `--energy-cost`: what a unit costs here, with its carbon"),
    Column("emissions", "real", "With `--emissions`: kg of CO2 for a kWh"),
    Column("feeders", "integer", "With power: the cables that leave it"),
    Column("voltage_drop", "real", "With power: the worst in its area"),
    Column("loading", "real", "With power: its current over its rating"),
    Column(
        "feeder_drop", "real", "With power: the share of the medium voltage lost on the way to it"
    ),
    Column("pump_head_m", "real", "With heat: what its pump must give"),
    Column("heat_loss_kw", "real", "With heat: what its area loses"),
    _LOCK,
    Column("critical", "boolean", "Whether it needs protection", _PROTECT),
    Column("protected", "boolean", "Whether its feeder survives any one failure", _PROTECT),
    Column("build_order", "integer", "With `work`: its place in the order of work", _SEQUENCE),
    Column("phase", "integer", "The phase in which it is built", _SEQUENCE),
    Column("ready_time", "real", "When the feeder gets to it, or its `work` is done", _SEQUENCE),
    _MODEL_ID,
    *_WORK_DONE,
    Column("runs", "integer", "With `work`: how many of `size` are put in", _WORK, gives_way=True),
    *_studied("text", asset="A transformer, reservoir, tank, plant or source"),
)
_QUANTITIES = (
    Column(
        "kind",
        "text",
        "The kind of link, `connection`, `feeder`, `site`, `equipment`, `running` or `fuel`. "
        "On calculated plant also the `work`, or `job` for the job costs",
    ),
    Column("size", "text", "The pipe, cable, site or item"),
    Column("surface", "text", "The surface dug"),
    Column("count", "integer", "How many there are"),
    Column("length_m", "real", "Their length"),
    Column("run_m", "real", "The metres of pipe or cable, with each parallel run"),
    Column("cost", "real", "Their cost"),
)
_FAILURES = (
    Column("kind", "text", "What fails", values=("node", "link")),
    Column("node_id", "integer", "The node that fails", _PROTECT),
    Column("link_id", "integer", "The link that fails"),
    Column(
        "state",
        "text",
        "What the backups do to it",
        _PROTECT,
        ("removed", "exempt", "remains", "overloads"),
    ),
    Column(
        "customers_before", "integer", "The customers that it cuts off, before backups or switching"
    ),
    Column("demand_before", "real", "Their demand"),
    Column("customers_after", "integer", "Those that are cut off even so"),
    Column("demand_after", "real", "Their demand"),
    Column(
        "share_served",
        "real",
        "With sizes: the share of all demand that still gets through. In a study, within the limits",
    ),
    _MODEL_ID,
    *_studied(
        "text",
        switching="What to open and close for that share, once the link is isolated",
        limited_by="The place and the limit that the full load would break",
        cut_off="The first of the customers that it cuts off",
    ),
)
_PLACE = (
    Column("node_id", "integer", "Its node,"),
    Column("link_id", "integer", "or link,"),
    Column("site_id", "integer", "or transformer"),
)
_VIOLATIONS = (
    Column(
        "limit",
        "text",
        "The option that sets it, or `collapse` where there is no load flow",
        values=LIMITS,
    ),
    Column("place", "text", "Where it is broken, by the model's id"),
    *_PLACE,
    Column("value", "real", "The figure there"),
    Column("bound", "real", "The limit"),
    Column("case", "text", "The case in which it is worst"),
    Column("hour", "real", "With a period: when"),
)
_CASES = (
    Column("case", "text", "Its name"),
    Column("load", "real", "The kW or l/s drawn, before any pattern"),
    Column("generation", "real", "Those fed in"),
    *(
        Column(name, "real", meaning)
        for name, meaning in (
            ("least_voltage_pu", "At any bus"),
            ("greatest_voltage_pu", "The same"),
            ("worst_voltage_drop", "From a busbar"),
            ("worst_loading", "Of any link or transformer"),
            ("least_pressure_m", "Where something is drawn"),
            ("greatest_pressure_m", "The same"),
            ("greatest_velocity", "In any pipe"),
            ("pump_head_m", "With heat: the most that any customer needs"),
        )
    ),
    Column("violations", "integer", "The limits broken in it, without fire flow"),
)
_READINGS = (
    Column("case", "text", "The case"),
    *_PLACE,
    *(
        Column(name, "real", "As in `nodes` or `links`, for that case alone")
        for name in (
            *("voltage_pu", "voltage_drop", "pressure_m", "max_pressure_m", "pump_head_m"),
            *("load", "loading", "velocity"),
        )
    ),
)
_PHASE_SUMS = (
    Column("cost", "real", "The cost of its work"),
    Column("customers", "integer", "The customers that it brings on"),
    Column("value", "real", "Their value"),
    Column("yearly_revenue", "real", "Their yearly revenue"),
    Column(
        "cash_flow", "real", "All the years' value − cost, and in the first phase − the fixed cost"
    ),
)
_PHASES = (
    Column("phase", "integer", "Its number"),
    Column("length_m", "real", "The metres built"),
    *_PHASE_SUMS,
    *(
        Column(f"cumulative_{column.name}", column.type, f"`{column.name}` up to its end")
        for column in _PHASE_SUMS
    ),
    Column("cured", "integer", "After `reinforce`: the violations that it cures"),
    Column("cumulative_cured", "integer", "`cured` up to its end"),
    Column("start_date", "date", "With `--start-date`: its first day"),
    Column("end_date", "date", "Its last day"),
)

LAYERS = {
    "links": Table("LineString", "New work and existing plant", _ALL, _LINKS),
    "nodes": Table("Point", "The ends of the links", _ALL, _NODES),
    "customers": Table(
        "Point",
        "Every input row, with your own columns",
        (*_NETWORK, "study", "reinforce"),
        _CUSTOMERS,
    ),
    "sites": Table(
        "Point",
        "With `--sites`: those that are chosen. In a study: transformers, tanks and plants",
        _PHYSICAL,
        _SITES,
        gives_way=True,
    ),
    "forbidden_sites": Table(
        "Point", "After `--revise`: where no site may stand", _DESIGN, (_LOCK,), gives_way=True
    ),
    "service_areas": Table(
        "MultiPolygon",
        "An outline round each site's area, for the eye only",
        _DESIGN,
        (Column("site_id", "integer", "Its site"),),
        gives_way=True,
    ),
    "equipment": Table(
        "Point",
        "With fibre and sites: splitters, ports, terminals, closures and splices",
        _DESIGN,
        (
            Column("item", "text", "What it is"),
            Column("site_id", "integer", "The site that it is billed to"),
            Column("count", "integer", "How many there are here"),
            Column("cost", "real", "Their cost"),
        ),
        gives_way=True,
    ),
    "streets": Table(
        "LineString",
        "The streets, leads and ducts not used, along which backups can run",
        ("design", "protect"),
        _ROUTE,
    ),
    "buildings": Table(
        "MultiPolygon", "The footprints near the links", (*_SIZED, "reinforce"), (), gives_way=True
    ),
    "barriers": Table(
        "LineString",
        "The barriers near the links. An area is drawn as its edge",
        (*_SIZED, "reinforce"),
        (
            Column("kind", "text", "What it is", values=BARRIER_KINDS),
            Column("crossing_cost", "real", "Blank where nothing may cross it off a street"),
        ),
        gives_way=True,
    ),
    "problems": Table(
        "Point",
        "Each repair to the input, and each thing left out",
        _ALL,
        (
            Column("kind", "text", "The sort of problem"),
            Column("message", "text", "What it is, in words"),
        ),
    ),
    "quantities": Table(None, "The bill of materials", (*_SIZED, "reinforce"), _QUANTITIES),
    "site_quantities": Table(
        None,
        "With sites: the same for each",
        _SIZED,
        (
            Column("site_id", "integer", "Blank for the feeder's cable and its own trenches"),
            *_QUANTITIES,
        ),
        gives_way=True,
    ),
    "frontier": Table(
        None,
        "With `--frontier`: plans of rising cost",
        _DESIGN,
        (
            Column("cost", "real", "That plan's cost"),
            Column("customers", "integer", "The customers that it connects"),
            Column("value", "real", "Their value"),
            Column("profit", "real", "Value − cost − the fixed cost, if it builds anything"),
            Column("bound", "real", "The most value, or else customers, that this cost can buy"),
            Column(
                "marginal_return", "real", "The value gained for each unit spent since the last"
            ),
        ),
    ),
    "cash_flow": Table(
        None,
        "With a yearly revenue: the money year by year, on any schedule",
        ("design", "protect", "sequence"),
        (
            Column("year", "integer", "From 0, when work begins"),
            Column("capital", "real", "The work begun in it, and in year 0 the fixed cost"),
            Column("revenue", "real", "From those connected in earlier years, each for `--years`"),
            Column("running", "real", "Fuel, losses, pumping and upkeep"),
            Column("cash_flow", "real", "Revenue − running − capital"),
            Column("cumulative_cash_flow", "real", "`cash_flow` up to its end"),
            Column("cumulative_present_value", "real", "The same at `--discount-rate`"),
        ),
        gives_way=True,
    ),
    "backup_frontier": Table(
        None,
        "With `protect --budget`: sets of backups of rising cost",
        _PROTECT,
        (
            Column("cost", "real", "Their cost, at their least sizes"),
            Column("customers", "integer", "The customers, or sites, that they protect"),
            Column("weight", "real", "Those by `--weight`"),
        ),
        gives_way=True,
    ),
    "depots": Table(
        "Point", "With `--travel-speed`: where crews start", _RESTORE, (), gives_way=True
    ),
    "failures": Table(
        "Point",
        "Each single point of failure. In a study: every link",
        ("protect", "study"),
        _FAILURES,
    ),
    "site_failures": Table(
        "Point",
        "With `--failures`: the same for every transformer",
        ("protect", "study"),
        (
            Column("site_id", "integer", "The one that fails"),
            *(column._replace(owners=()) for column in _FAILURES[4:]),
        ),
        gives_way=True,
    ),
    "violations": Table(
        "Point",
        "Each limit that is broken, once for each place. After work, those that remain",
        _CALCULATED,
        _VIOLATIONS,
        gives_way=True,
    ),
    "cured": Table(
        "Point",
        "The violations that the work cures, with their figures before it",
        _WORK,
        (
            *_VIOLATIONS,
            Column("job", "integer", "The first job without which it would remain"),
            Column("jobs", "text", "All such jobs"),
            Column("build_order", "integer", "The step from which it stays cured", _SEQUENCE),
            Column("phase", "integer", "That step's phase", _SEQUENCE),
        ),
        gives_way=True,
    ),
    "jobs": Table(
        "Point",
        "The work, in pieces that a crew would take",
        _WORK,
        (
            Column("job", "integer", "Its number"),
            Column("work", "text", "What is done, in words"),
            Column("length_m", "real", "The metres that are dug"),
            Column("stretches", "integer", "How many times it pays `--job-cost`"),
            Column("cost", "real", "That, and the cost of its links and sites"),
            Column("prior_cost", "real", "In a design: the part of that which was due before"),
            Column("cures", "text", "What would be broken if it alone were left undone"),
            Column("violations", "integer", "How many limits those are"),
            Column("build_order", "integer", "Its place in the order of work", _SEQUENCE),
            Column("phase", "integer", "The phase in which it is finished", _SEQUENCE),
            Column("start_time", "real", "When it starts", _SEQUENCE),
            Column("end_time", "real", "When it ends", _SEQUENCE),
            Column("ready_from", "date", "With `--start-date`: that time as a date", _SEQUENCE),
        ),
        gives_way=True,
    ),
    "cases": Table(None, "Each load case's extremes", _CALCULATED, _CASES, gives_way=True),
    "readings": Table(
        None,
        "With several cases: each node and link in each",
        _CALCULATED,
        _READINGS,
        gives_way=True,
    ),
    "model": Table(
        None,
        "The network that was calculated, for `check` and later runs",
        _CALCULATED,
        (
            Column(
                "part",
                "text",
                "`source` is the user's file. `network before` lacks the work",
            ),
            Column("content", "binary", "Gzipped"),
        ),
        gives_way=True,
    ),
    "phases": Table(None, "The work in phases", _SEQUENCE, _PHASES),
    "routes": Table(
        "LineString",
        "Each crew's route. One that stands still has no line",
        _PATROL,
        (
            Column("crew", "integer", "Its number"),
            Column("stops", "integer", "How many stops it makes"),
            Column("length_m", "real", "How far it goes"),
        ),
    ),
    "stops": Table(
        "Point",
        "Where each crew is at each step",
        _PATROL,
        (
            Column("crew", "integer", "The crew"),
            Column("step", "integer", "The step, from 0"),
            Column("node_id", "integer", "Where it is"),
            Column("minute", "real", "With `--step-minutes`: when"),
        ),
    ),
}


def is_reserved(layer: str, name: str, written: Collection[str]) -> bool:
    """Whether a user's column needs another name. A GeoPackage ignores case."""
    own = [column.name for column in LAYERS[layer].columns if not column.gives_way]
    return name.casefold() in ("fid", "geom", "geometry", *own, *written)


def without_work_of(command: str, layers: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """`layers` less the layers and columns that `command` adds to a design."""

    def is_added(owners: tuple[str, ...]) -> bool:
        return command in owners and "design" not in owners

    kept = {}
    for name, frame in layers.items():
        if name not in LAYERS:
            kept[name] = frame
        elif not is_added(LAYERS[name].owners):
            added = [column.name for column in LAYERS[name].columns if is_added(column.owners)]
            kept[name] = frame.drop(columns=added, errors="ignore").reset_index(drop=True)
    return kept
