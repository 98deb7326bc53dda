"""What each algorithm asks for. Whatever is left blank is left to the config, or to geonet."""

from typing import NamedTuple


class Input(NamedTuple):
    name: str
    kind: str  # layer, plan, raster, file, point, number, whole, text, flag, choice or field.
    label: str
    option: str = ""  # geonet's option, where it is not the name. "-" is the plain argument.
    choices: tuple = ()
    needed: bool = False
    advanced: bool = False


class Command(NamedTuple):
    name: str
    title: str
    help: str
    inputs: tuple
    writes: str = ""  # The filter of a file that is no plan.
    runs: str = ""  # geonet's command, where it is not the name.


def _field(name: str, layer: str, label: str, option: str = "", needed: bool = False) -> Input:
    return Input(name, f"field of {layer}", label, option, needed=needed)


_STREETS = (
    Input("STREETS", "layer", "Streets"),
    Input("OSM", "file", "Or an OpenStreetMap file of streets", "streets"),
)
_SUPPLY = (
    Input("SOURCE", "point", "Source"),
    Input("SOURCES", "layer", "Or a layer of sources", "plant"),
)
_MODEL = (
    Input("MODEL", "file", "Model of the plant (EPANET .inp, JSON, or a plan)", "plant"),
    Input("PLANT_CRS", "text", "Its CRS, if it has none (EPSG:25832)"),
)
_LIMITS_AND_LEVELS = (
    *("MAX_VOLTAGE_DROP", "MIN_PRESSURE", "MAX_PRESSURE", "FIRE_FLOW", "MAX_PUMP_HEAD"),
    *("DEM", "DEM_UNIT", "HEAD", "CAPACITY_FIELD"),
)
_COSTS = (
    Input("PRESET", "choice", "Illustrative costs", choices=("fibre", "heat", "water", "power")),
    Input("TRENCH_COST", "number", "Trench cost per metre"),
    Input("BUILDINGS", "layer", "Buildings (an OpenStreetMap file brings its own)"),
    Input("AVOID", "layer", "Areas to avoid", advanced=True),
    Input("RAILWAYS", "layer", "Railways", advanced=True),
    Input("WATER", "layer", "Open water", advanced=True),
)
_RULES = (
    Input("EXCLUDE_CUSTOMERS", "text", "Leave out customers where FIELD=VALUE", advanced=True),
    Input("INCLUDE_CUSTOMERS", "text", "Keep customers where FIELD=VALUE", advanced=True),
    Input("EXCLUDE_PLANT", "text", "Leave out plant where FIELD=VALUE", advanced=True),
    Input("INCLUDE_PLANT", "text", "Keep plant where FIELD=VALUE", advanced=True),
)
_ID = _field("ID", "CUSTOMERS", "Customer id")
_UNITS = _field("UNITS", "CUSTOMERS", "Homes in each")
_LOAD_CLASS = _field("LOAD_CLASS", "CUSTOMERS", "Class of load, for a config's simultaneity")
_CREWS = Input("CREWS", "whole", "Crews")
_WEIGHT = Input("WEIGHT", "choice", "Weight customers by", choices=("value", "demand", "count"))
_SNAP = Input("SNAP", "number", "Widest gap closed (m)", advanced=True)
_RUN = (
    Input("CONFIG", "file", "Config (TOML) with any other options"),
    Input("TIME_LIMIT", "number", "Seconds of solving", advanced=True),
    Input("GAP", "number", "Stop at this relative gap", advanced=True),
    Input("SEED", "whole", "Seed", advanced=True),
    Input("OVERWRITE", "flag", "Replace a file that geonet did not write", advanced=True),
)
_WORK = (
    Input("MEASURES", "text", "Work on plant: any of replace, parallel, site, switch and route"),
    Input("JOB_COST", "number", "Cost of each separate stretch of work on plant"),
)
_DESIGN = (
    *_STREETS,
    Input("CUSTOMERS", "layer", "Customers", needed=True),
    _ID,
    Input("VALUE", "number", "Value of each connection"),
    _field("VALUE_FIELD", "CUSTOMERS", "Or a field of values", "value"),
    _field("DEMAND", "CUSTOMERS", "Demand"),
    _UNITS,
    _LOAD_CLASS,
    _field("ENERGY", "CUSTOMERS", "Yearly energy or volume"),
    Input("PRICE", "number", "Yearly revenue for each unit of that"),
    Input("TAKE_UP", "number", "Share of homes expected to sign"),
    Input("DROPS_ON_TAKE_UP", "flag", "Pay for drops only on take-up"),
    _field("REQUIRED", "CUSTOMERS", "Must be connected"),
    _field("SERVED", "CUSTOMERS", "Is connected already"),
    _SUPPLY[0],
    Input("PLANT", "layer", "Existing plant (points or lines)"),
    *_MODEL,
    Input("CAPACITY", "number", "Capacity of each source"),
    _field("CAPACITY_FIELD", "PLANT", "Or the plant's field of capacities", "capacity"),
    Input("SITES", "layer", "Candidate sites (points or footprints)"),
    Input("ANYWHERE", "choice", "Or sites along the streets", "sites", choices=("anywhere",)),
    Input("SITE_COST", "number", "Cost of a site, in place of the preset's sizes"),
    Input("SITE_CAPACITY", "number", "Capacity of a site"),
    _field("SITE_COST_FIELD", "SITES", "Or the sites' field of costs", "site_cost"),
    _field("SITE_CAPACITY_FIELD", "SITES", "Or their field of capacities", "site_capacity"),
    _field("SITE_EXISTING", "SITES", "Site is there already"),
    Input("FEEDER_COST", "number", "Feeder cost per metre"),
    Input("MAX_PATH", "number", "Longest path to a customer (m)"),
    Input("LOSS_BUDGET", "number", "Loss budget for fibre (dB)"),
    Input("MAX_VOLTAGE_DROP", "number", "Power: greatest voltage drop (0.05 for 5 %)"),
    Input("DEM", "raster", "Water: ground heights"),
    Input("DEM_UNIT", "text", "Water: their unit, if not stated (m, dm, cm, mm, ft or us-ft)"),
    Input("HEAD", "number", "Water: head above the ground at supply (m)"),
    Input("MIN_PRESSURE", "number", "Water: least pressure (m)"),
    Input("MAX_PRESSURE", "number", "Water: greatest pressure (m)"),
    Input("FIRE_FLOW", "number", "Water: fire flow (l/s)", advanced=True),
    Input("LEAST_MAIN", "text", "Least size of a main", advanced=True),
    Input("MAX_PUMP_HEAD", "number", "Heat: greatest pump head (m)"),
    _field("FLOORS", "CUSTOMERS", "Heat: floors, to estimate demand"),
    Input("YEARS", "whole", "Years of revenue and running costs"),
    Input("DISCOUNT_RATE", "number", "Discount rate (0.08 for 8 %)"),
    *(
        Input(name, "text", f"{label} (a number or a field)", advanced=True)
        for name, label in (
            ("ALTERNATIVE", "Cost of a customer's own supply"),
            ("ALTERNATIVE_PRICE", "Its yearly cost for each unit of energy"),
            ("ENERGY_COST", "Cost of a unit of energy at supply or a site"),
            ("EMISSIONS", "Heat: kg of CO2 for a kWh"),
            ("SITE_LOAD_COST", "Cost of a site for each unit of load"),
        )
    ),
    *_COSTS,
    Input("DROP_COST", "number", "Drop cost per metre"),
    Input("CONNECTION_COST", "number", "Cost per connection"),
    Input("CARRY_COST", "number", "Cost per metre and unit of demand", advanced=True),
    Input("OBJECTIVE", "choice", "Objective", choices=("profit", "roi")),
    Input("FIXED_COST", "number", "Fixed cost"),
    Input("BUDGET", "number", "Budget"),
    Input("COVERAGE", "number", "Share of customers to cover"),
    Input("FRONTIER", "flag", "Add a table of cost against value"),
    *(entry._replace(advanced=True) for entry in _WORK),
    Input("DUCTS", "layer", "Ducts to reuse", advanced=True),
    Input("MAX_DROP", "number", "Longest drop (m)", advanced=True),
    *_RULES,
    _SNAP,
    *_RUN,
)
_STUDIED = (
    *_MODEL,
    Input("PLANT", "layer", "Or a layer of lines or pipes"),
    *_SUPPLY,
    Input("NODES", "layer", "Junctions or loads of that layer", "plant"),
    Input("PUMPS", "layer", "Pumps, valves or further sources", "plant", advanced=True),
    Input("CUSTOMERS", "layer", "Customers, on top of a model's own loads"),
    _ID,
    _field("DEMAND", "CUSTOMERS", "Demand"),
    _UNITS,
    _LOAD_CLASS,
    _field("GENERATION", "CUSTOMERS", "Power: generation (kW)"),
    Input("GROWTH", "number", "Factor on the loads"),
    _COSTS[0]._replace(label="Utility, with its sizes and simultaneity"),
    Input("MIN_VOLTAGE", "number", "Power: least voltage (per unit)"),
    Input("MAX_VOLTAGE", "number", "Power: greatest voltage (per unit)"),
    Input("MAX_LOADING", "number", "Greatest loading (1 for 100 %)"),
    Input("MAX_VELOCITY", "number", "Greatest velocity (m/s)"),
    *(entry for entry in _DESIGN if entry.name in _LIMITS_AND_LEVELS),
    Input("ELEVATION", "text", "Water: the field of surveyed heights", advanced=True),
    *_RULES,
    _SNAP,
)

COMMANDS = (
    Command(
        "design",
        "Design a network",
        "Chooses whom to connect, and along which streets. Without a value, connects everyone.",
        _DESIGN,
    ),
    Command(
        "revise",
        "Revise a plan",
        "Saves your edits to the loaded plan, and solves it again. Set `lock` to keep or forbid on "
        "links, streets, customers or sites, draw a route in `links`, or move a site. The plan "
        "remembers its inputs and options, so give only those that are to change.",
        (
            Input("PLAN", "plan", "Any layer of the plan", "revise"),
            Input("BUILT", "whole", "Phases that are built, and become plant"),
            *(entry._replace(needed=False, advanced=True) for entry in _DESIGN),
        ),
        runs="design",
    ),
    Command(
        "compare",
        "Compare two plans",
        "Draws what the second plan adds to the first, drops and resizes.",
        (
            Input("FIRST_PLAN", "file", "First plan", "-", needed=True),
            Input("SECOND_PLAN", "file", "Second plan", "-", needed=True),
            _RUN[-1],
        ),
    ),
    Command(
        "study",
        "Study an existing network",
        "Calculates voltage or pressure in a model, a plan or layers with attributes, and marks each "
        "limit that is broken. Load cases, and fields with unusual names, go in a config.",
        (
            *_STUDIED,
            Input("SPARE", "flag", "Find each node's spare capacity"),
            Input("FAILURES", "flag", "Fail each link in turn"),
            *(entry for entry in _RUN if entry.name not in ("GAP", "SEED")),
        ),
    ),
    Command(
        "reinforce",
        "Reinforce an existing network",
        "Finds the cheapest work that brings a network within its limits, and lists it as jobs. "
        "With streets it may lay new routes. Load cases, sizes and prices go in a config.",
        (
            *_STUDIED,
            *_WORK,
            Input("BUDGET", "number", "Budget, with which the most is cured"),
            Input("UNBUILT", "text", "Links that are only drawn: all, or a field", advanced=True),
            *_STREETS,
            Input("SITES", "layer", "Candidate sites for transformers"),
            *_COSTS[1:],
            *_RUN,
        ),
    ),
    Command(
        "protect",
        "Protect against one failure",
        "Adds backup routes to a plan, or to existing plant with its sources and streets.",
        (
            Input("PLAN", "file", "Plan", "-"),
            Input("AGAINST", "choice", "Failure to survive", choices=("node", "link")),
            Input("HOLD_LIMITS", "flag", "Keep the limits after a failure, with larger sizes"),
            Input("MAX_BRANCH", "number", "Exempt the last metres of a branch"),
            Input("CRITICAL", "text", "Customers' field that marks who needs protection"),
            Input("BUDGET", "number", "Budget for backups"),
            _WEIGHT,
            Input("PLANT", "layer", "Or existing plant"),
            *_MODEL,
            *_SUPPLY,
            *_STREETS,
            Input("CUSTOMERS", "layer", "Customers of the plant"),
            _field("DEMAND", "CUSTOMERS", "Demand"),
            _UNITS,
            _LOAD_CLASS,
            *_COSTS,
            Input("SEPARATION", "number", "Metres between a backup and its route", advanced=True),
            *_RULES,
            _SNAP,
            *_RUN,
        ),
    ),
    Command(
        "sequence",
        "Put the work in order",
        "Orders a plan's links so that customers come on soonest, and cuts the order into phases.",
        (
            Input("PLAN", "file", "Plan", "-", needed=True),
            _WEIGHT,
            Input("BY", "choice", "Build in packages by", choices=("link", "street", "site")),
            Input("PHASES", "whole", "Phases"),
            Input("PHASE_BUDGET", "number", "Or a yearly budget"),
            _CREWS,
            Input("START_DATE", "text", "Start date (YYYY-MM-DD)"),
            Input("BUILD_RATE", "number", "Metres a crew builds in a day"),
            *_RUN,
        ),
    ),
    Command(
        "restore",
        "Restore after damage",
        "Chooses which damaged links to repair, and in what order.",
        (
            Input("PLANT", "layer", "Plant"),
            *_MODEL,
            *_SUPPLY,
            _field("DAMAGED_FIELD", "PLANT", "Field that marks damage", "damaged"),
            Input("DAMAGED", "layer", "Or a layer of damage"),
            Input("DAMAGED_LINKS", "text", "Or a rule, such as model_id=12,40", "damaged"),
            Input("REPAIR_TIME", "text", "Repair time (a number or a field)"),
            Input("CUSTOMERS", "layer", "Customers, if not a model's own loads"),
            _ID,
            _field("PRIORITY", "CUSTOMERS", "Priority"),
            _CREWS,
            Input("TRAVEL_SPEED", "number", "Metres that a crew travels in a unit of repair time"),
            Input("DEPOTS", "layer", "Depots, if not the sources"),
            *_RULES,
            _SNAP,
            *_RUN,
        ),
    ),
    Command(
        "patrol",
        "Patrol a network",
        "Finds the fewest crews, and their routes, that find any fault or intruder in time.",
        (
            Input("NETWORK", "layer", "Network"),
            Input("PLAN", "file", "Or a plan or a model", "network"),
            Input("NETWORK_CRS", "text", "The model's CRS, if it has none", advanced=True),
            Input(
                "PROBLEM",
                "choice",
                "Problem",
                choices=("hide-and-seek", "pursuit", "patrol", "timed-patrol"),
            ),
            Input("STEPS", "whole", "Steps within which to find it"),
            Input("PERIOD", "whole", "Steps in a circuit"),
            Input("STEP_LENGTH", "number", "Metres in a step"),
            Input("DETECTION_RANGE", "number", "Detection range (m)"),
            Input("STEP_MINUTES", "number", "Minutes in a step"),
            Input("DEPOTS", "layer", "Depots"),
            _SNAP,
            *_RUN,
        ),
    ),
    Command(
        "report",
        "Write a report",
        "Writes a plan as a page with a map, a workbook or a picture.",
        (Input("PLAN", "file", "Plan", "-", needed=True), _RUN[-1]),
        "Page (*.html);;Workbook (*.xlsx);;Picture (*.png)",
    ),
    Command(
        "export",
        "Export a plan",
        "Writes a plan for a simulator, the Open Fibre Data Standard or CAD.",
        (
            Input("PLAN", "file", "Plan", "-", needed=True),
            Input(
                "FORMAT",
                "choice",
                "Format",
                choices=("power-grid-model", "pandapower", "epanet", "pandapipes", "ofds", "dxf"),
            ),
            _RUN[-1],
        ),
        "JSON (*.json);;EPANET (*.inp);;DXF (*.dxf)",
    ),
)
