"""A plan with sites: each area, each site's load and cost, the feeder, the light and the equipment."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.plan.plan import Plan
from geonet.plan.schema import LAYERS
from geonet.verify import comparing, loads
from geonet.verify.loads import ROUNDING, SUPPLY, Homes, LoadRules, SupplyTree, differ

AT_A_NODE = 0.02  # Metres.
_PRICED_AS = {"splitter": "splitter", "exchange port": "exchange_port", "drop terminal": "terminal"}
_PRICED_AS |= {"flats terminal": "flats_terminal", "closure": "closure", "splice": "splice"}
_PRICED_AS |= {"feeder closure": "closure", "feeder splice": "splice"}


def structure(plan: Plan) -> Iterator[str]:
    kept = plan.summary["catalogue"]
    wanted = {
        "sites": [column.name for column in LAYERS["sites"].columns if column.needed],
        "links": [
            "site_id",
            "feeder",
            *["feeder_load", "feeder_size", "feeder_runs", "feeder_cost"] * bool(kept["feeder"]),
        ],
        "customers": ["site_id"],
    } | ({"equipment": LAYERS["equipment"].names()} if kept["fibre"] else {})
    for name, columns in wanted.items():
        if name not in plan.layers:
            yield f"The layer '{name}' is missing."
            return
        if missing := [column for column in columns if column not in plan.layers[name]]:
            yield f"The layer '{name}' has lost its column '{missing[0]}'."
            return
    sites = plan.sites
    places = (
        plan.nodes.drop_duplicates("node_id")
        .set_index("node_id")
        .geometry.reindex(sites["node_id"])
    )
    astray = ~shapely.dwithin(np.asarray(places.array), np.asarray(sites.geometry.array), AT_A_NODE)
    twice = sites["site_id"].duplicated() | sites["node_id"].duplicated() | sites["site_id"].isna()
    yield from (
        f"Site {id_} is not on a node of its own." for id_ in sites["site_id"][astray | twice]
    )


def two_tiers(plan: Plan) -> Iterator[str]:
    links, sites, rules = (
        plan.links[plan.links["kind"] != "backup"],
        plan.sites,
        LoadRules(plan.summary),
    )
    lower = links[links["site_id"].notna()]
    areas = loads.supplied(lower, sites["node_id"].tolist())
    home: dict[Any, Any] = {}  # Each node's site, as its node.
    for node, above in areas.above.items():
        home[node] = node if above == SUPPLY else home[above]
    if faults := list(_areas(plan, lower, areas, home)):
        yield from faults
        return
    below = loads.gathered(loads.homes_by_node(plan, rules, statuses=("connected",)), areas, rules)
    yield from loads.sized(links, rules, areas, below, lower.index)
    yield from loads.paths(plan, areas)
    yield from _sites(plan, rules, below)
    upper = links[links["feeder"].fillna(False).astype(bool) | (links["kind"] == "existing")]
    ways = loads.supplied(upper, loads.live(plan))
    if unfed := sites["site_id"][~sites["node_id"].isin(ways.distance)].tolist():
        yield from (f"Site {id_} has no feeder from supply." for id_ in unfed)
        return
    at_sites = loads.homes_by_node(plan, rules, statuses=("already_served",))
    for node in sites["node_id"].tolist():
        at_sites[node] = rules.joined(at_sites[node], below[node])
    carried = loads.gathered(at_sites, ways, rules)
    yield from loads.capacities(plan, rules, ways, carried, set(sites["node_id"].tolist()))
    yield from _feeder(plan, ways)
    from_supply = {node: ways.distance[home[node]] + areas.distance[node] for node in home}
    yield from chain(loads.light(plan, from_supply), loads.distances(plan, from_supply))
    yield from loads.on_plant(plan, rules, ways, carried)
    furthest = (
        pd.Series({node: areas.distance[node] for node in home}, dtype=float).groupby(home).max()
    )
    for name, actual in (
        ("homes", [below[node].homes for node in sites["node_id"]]),
        ("longest_path_m", sites["node_id"].map(furthest)),
    ):
        yield from comparing.column("sites", sites, name, actual, 1e-4)
    if plan.summary["catalogue"]["fibre"]:
        yield from _equipment(plan, plan.summary["catalogue"]["fibre"], below)


def _areas(
    plan: Plan, lower: pd.DataFrame, areas: SupplyTree, home: Mapping[Any, Any]
) -> Iterator[str]:
    site_id = dict(zip(plan.sites["node_id"].tolist(), plan.sites["site_id"].tolist(), strict=True))

    def astray(rows: pd.DataFrame, column: str) -> pd.Series:
        return rows[column].map(home).map(site_id).astype(float) != rows["site_id"].astype(float)

    wrong = (
        astray(lower, "from_node")
        | astray(lower, "to_node")
        | ~lower.index.isin(areas.link.values())
    )
    yield from (
        f"Link {id_} is not part of the tree from its site." for id_ in lower["link_id"][wrong]
    )
    connected = plan.customers[plan.customers["status"] == "connected"]
    yield from (
        f"Customer {id_} has no path from its site."
        for id_ in connected["customer_id"][astray(connected, "node_id")]
    )


def _sites(plan: Plan, rules: LoadRules, below: Mapping[Any, Homes]) -> Iterator[str]:
    sizes = defaultdict(list)
    for size in plan.summary["catalogue"]["site_sizes"]:
        sizes[size["name"]].append(size)
    sites = plan.sites.reindex(columns=LAYERS["sites"].names()).fillna(
        {"equipment_cost": 0.0, "load_cost": 0.0, "served_load": 0.0, "capacity": np.inf}
    )
    served = plan.customers["demand"][plan.customers["status"] == "already_served"].sum()
    if sites["served_load"].sum() * (1 - ROUNDING) > served:
        yield "The sites' served_load is more than those who are served already can draw."
    is_told = rules.ranked and not plan.summary.get("revision", {}).get("built")
    if (
        is_told
        and served
        and "served_load" not in plan.sites
        and (sites["size"] == "existing").any()
    ):
        yield "What those who are served already draw is not counted at the sites that exist."
    for site in sites.itertuples():
        some, own_cost = (
            below[site.node_id],
            site.cost - site.equipment_cost - site.load_cost * site.load,
        )
        load = rules.load(some)
        if differ(site.load, load) or differ(site.customers, some.customers):
            served = f"{some.customers} customer(s) with a load of {load:g}"
            yield f"Site {site.site_id} serves {served}, but says otherwise."
        load += site.served_load + rules.fire_at_supply
        if load * (1 - ROUNDING) > site.capacity:
            yield f"Site {site.site_id} gives {load:g}, above its capacity of {site.capacity:g}."
        listed = any(
            site.capacity <= size["capacity"] and not differ(own_cost, size["cost"])
            for size in sizes[site.size]
        )
        if not listed and site.size != "own" and (site.size != "existing" or differ(own_cost, 0)):
            yield f"Site {site.site_id} does not have the capacity and cost of its size, {site.size}."


def _splitters(load: Any, fibre: Mapping[str, float]) -> Any:
    return np.maximum(np.ceil(load / fibre["split"] - 1e-9), 1)


def _feeder(plan: Plan, ways: SupplyTree) -> Iterator[str]:
    kept = plan.summary["catalogue"]
    if not kept["feeder"]:
        return
    cables = LoadRules({"catalogue": kept["feeder"]})
    own = _splitters(plan.sites["load"], kept["fibre"]) if kept["fibre"] else plan.sites["load"]
    beyond: dict[Any, float] = defaultdict(float, zip(plan.sites["node_id"], own, strict=True))
    for node in reversed(ways.above):
        beyond[ways.above[node]] += beyond[node]
    due = {row: beyond[node] for node, row in ways.link.items()}
    for link in plan.links[plan.links["feeder"].fillna(False).astype(bool)].itertuples():
        load = link.feeder_load if link.kind == "backup" else due.get(link.Index, 0.0)
        size, runs = cables.size_for(np.nan_to_num(load))
        if differ(link.feeder_load, load):
            yield f"The feeder in link {link.link_id} carries {load:g}, but says {link.feeder_load}."
        elif str(link.feeder_size) != size["name"] or differ(link.feeder_runs, runs):
            yield f"The feeder in link {link.link_id} needs {runs} × {size['name']}."
        elif differ(
            link.feeder_cost, cost := size["cost"] * runs * link.length_m
        ) or not loads.pays(link, cost):
            yield f"Link {link.link_id} does not pay the {cost:.2f} that its feeder costs."


def _equipment(plan: Plan, fibre: Mapping[str, float], below: Mapping[Any, Homes]) -> Iterator[str]:
    parts = pd.DataFrame(plan.layers["equipment"])
    price = parts["item"].map(_PRICED_AS).map(fibre).astype(float)
    for item in parts["item"][
        ~np.isclose(parts["cost"].astype(float), price * parts["count"].astype(float))
    ].unique():
        yield f"Some of the equipment '{item}' is not at its price."
    yield from _equipment_in_place(plan)
    counts = parts.groupby(["site_id", "item"])["count"].sum().to_dict()
    costs = parts.groupby("site_id")["cost"].sum()
    for site in plan.sites.reindex(
        columns=["site_id", "node_id", "load", "equipment_cost"]
    ).itertuples():
        own = {item: counts.get((site.site_id, item), 0) for item in _PRICED_AS}
        ports = (
            own["drop terminal"] * fibre["terminal_ports"]
            + own["flats terminal"] * fibre["flats_ports"]
        )
        if min(own["splitter"], own["exchange port"]) < _splitters(site.load, fibre):
            yield f"Site {site.site_id} has too few splitters or exchange ports."
        if ports < below[site.node_id].homes:
            yield f"Site {site.site_id} has too few terminals for its homes."
        if differ(site.equipment_cost, costs.get(site.site_id, 0.0)):
            yield f"Site {site.site_id} does not pay for its equipment."


def _equipment_in_place(plan: Plan) -> Iterator[str]:
    """Each item stands at its site or on a link of its area, and the feeder's on the feeder."""
    parts = plan.layers["equipment"]
    routes = pd.concat([plan.links, plan.sites.assign(feeder=True)], ignore_index=True)
    part, route = routes.sindex.query(parts.geometry, "dwithin", distance=AT_A_NODE)
    own = np.where(
        parts["item"].str.startswith("feeder").to_numpy(bool)[part],
        (comparing.numbers(routes["feeder"]) == 1)[route]
        | (routes["kind"] == "existing").to_numpy(bool)[route],
        comparing.numbers(parts["site_id"])[part] == comparing.numbers(routes["site_id"])[route],
    )
    astray = parts[~np.isin(np.arange(len(parts)), part[own])].head(comparing.MOST_NAMED)
    for row in astray.drop_duplicates(["site_id", "item"]).itertuples():
        yield f"Some of the equipment '{row.item}' of site {row.site_id} is not on its network."


def built_first(plan: Plan) -> Iterator[str]:
    links, sites = (
        plan.links,
        plan.sites.reindex(columns=["site_id", "node_id", "phase", "ready_time"]),
    )
    upper = links[
        (links["feeder"].astype(bool) & (links["kind"] != "backup")) | (links["kind"] == "existing")
    ]
    ways, ends, ready = (
        loads.supplied(upper, loads.live(plan)),
        links["end_time"].fillna(0),
        {SUPPLY: 0.0},
    )
    for node, above in ways.above.items():
        ready[node] = max(ready[above], ends.get(ways.link[node], 0.0))
    early = ~(sites["ready_time"] >= sites["node_id"].map(ready).astype(float) - 1e-6)
    yield from (f"Site {id_} is ready before its feeder." for id_ in sites["site_id"][early])
    customers = plan.customers[plan.customers["status"] == "connected"]
    own = (
        sites.set_index("site_id")
        .reindex(customers["site_id"])
        .set_axis(customers.index)
        .astype(float)
    )
    early = ~(customers["connection_time"] >= own["ready_time"] - 1e-6) | ~(
        customers["phase"].astype(float) >= own["phase"]
    )
    yield from (
        f"Customer {id_} is connected before its site is built."
        for id_ in customers["customer_id"][early]
    )
