"""Loads, sizes and paths, worked out afresh from the customers and the plan's catalogue."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from geonet.plan.plan import Plan
from geonet.text import class_key
from geonet.verify import comparing

ROUNDING = 1e-8
SUPPLY = "supply"


class Homes(NamedTuple):
    """Some customers. Beyond the last point of its curve, only the sum of a class's demands matters."""

    customers: int = 0
    homes: int = 0
    demand: float = 0.0
    classes: Mapping[str, tuple[float, tuple[float, ...]]] = {}  # That sum, and the largest.


def _shares(curve: Any) -> np.ndarray:
    counts, factors = np.array(sorted(({1: 1} | dict(curve)).items())).T
    homes = np.arange(1, min(np.ceil((counts * factors).max() / factors[-1]), 100_000) + 1)
    return np.interp(np.log(homes), np.log(counts), factors)


class LoadRules:
    def __init__(self, summary: Mapping[str, Any], ranked: bool | None = None) -> None:
        """Loads that are not `ranked` follow the rule of the first releases."""
        kept = summary.get("catalogue") or {"sizes": [], "carry_cost": 0.0, "simultaneity": []}
        self.sizes, self.carry_cost = kept["sizes"], kept["carry_cost"]
        self._spare, self.pumping = kept.get("spare", 0.0), kept.get("pumping", 0.0)
        self._least_main, self.fire_flow = kept.get("least_main", 0.0), kept.get("fire_flow", 0.0)
        limits = {"max_voltage_drop", "min_pressure", "max_pressure", "fire_flow", "max_pump_head"}
        # The physics checks each current, for which a design needs less spare than a backup has.
        self._rated_by_current = "max_voltage_drop" in summary.get("settings", {})
        self.may_size_up = bool(limits & summary.get("settings", {}).keys())
        self.ranked = "load_rule" in kept if ranked is None else ranked
        self.fire_at_supply = self.fire_flow * ("load_rule" in kept)
        self._grouping, self.has_classes = (
            kept.get("grouping", 0.0),
            kept.get("classes") is not None,
        )
        curves = {class_key(name): own for name, own in (kept.get("classes") or {}).items()}
        curves |= {"": kept["simultaneity"]}
        self._shares = defaultdict(
            lambda: np.ones(1), {name: _shares(own) for name, own in curves.items()}
        )

    def of(self, demand: float, units: float, load_class: str = "") -> Homes:
        homes, name = max(round(units), 1), class_key(load_class)
        largest = (demand / homes,) * min(homes, len(self._shares[name]))
        return Homes(1, homes, demand, {name: (demand, largest)})

    def joined(self, one: Homes, other: Homes) -> Homes:
        classes = dict(one.classes)
        for name, (demand, largest) in other.classes.items():
            before, others = classes.get(name, (0.0, ()))
            most = sorted(largest + others, reverse=True)[: len(self._shares[name])]
            classes[name] = before + demand, tuple(most)
        customers, homes = one.customers + other.customers, one.homes + other.homes
        return Homes(customers, homes, one.demand + other.demand, classes)

    def roughly(self, some: Homes) -> float:
        """As the first releases took it after a failure."""
        shares, (demand, largest) = self._shares[""], some.classes.get("", (0.0, ()))
        return max(demand * shares[min(some.homes, len(shares)) - 1], *largest[:1], 0.0)

    def load(self, some: Homes) -> float:
        total = 0.0
        for name, (demand, largest) in some.classes.items():
            shares, each = self._shares[name], np.array(largest)
            if not self.ranked:
                return max(self.roughly(some), (np.cumsum(each) * shares[: len(each)]).max())
            peak = np.maximum.accumulate(np.arange(1, len(each) + 1) * shares[: len(each)])
            total += each @ np.diff(peak, prepend=0) + (demand - each.sum()) * shares[-1]
        return total

    def lone_runs(self, runs: Any) -> Any:
        """What so many side by side carry, in runs that lie alone."""
        return runs * np.maximum(1 / runs**self._grouping, 0.5)

    def size_for(
        self, load: float, main: bool = True, idle: bool = False
    ) -> tuple[dict[str, Any], int]:
        """One that stands `idle` has no running cost."""
        spare = self._spare * (idle or not self._rated_by_current)
        load = (load + self.fire_flow * main) * (1 + spare) * (1 - 1e-9)
        largest = max(size["capacity"] for size in self.sizes)
        runs, least = max(int(np.ceil(load / largest)), 1), max(load, self._least_main * main)
        while self.lone_runs(runs) * largest < load:
            runs += 1
        fitting = [size for size in self.sizes if size["capacity"] >= min(least, largest)]

        def rank(size: Mapping[str, Any]) -> tuple[float, float]:
            return size["cost"] + size.get("running", 0.0) * (not idle), size["capacity"]

        return min(fitting, key=rank), runs


class SupplyTree(NamedTuple):
    """How each node is fed, with the nearest to supply first."""

    distance: dict[Any, float]
    above: dict[Any, Any]
    link: dict[Any, int]  # Its row.


def live(plan: Plan, plant_too: bool = True) -> list[Any]:
    kinds = ["source", "plant"] if plant_too else ["source"]
    return list(plan.nodes["node_id"][plan.nodes["supply"].isin(kinds)].tolist())


def supplied(links: pd.DataFrame, starts: list[int]) -> SupplyTree:
    graph = nx.Graph()
    graph.add_node(SUPPLY)
    # Of links side by side, the shortest is added last and stays, or else the first of them.
    rows = links[::-1].sort_values("length_m", ascending=False, kind="stable")
    for row, one, other, length in rows[["from_node", "to_node", "length_m"]].itertuples():
        graph.add_edge(one, other, weight=length, row=row)
    graph.add_edges_from(((SUPPLY, node) for node in starts), weight=0.0, row=-1)
    before, distance = nx.dijkstra_predecessor_and_distance(graph, SUPPLY)
    above = {node: before[node][0] for node in distance if node != SUPPLY}
    return SupplyTree(distance, above, {node: graph[node][up]["row"] for node, up in above.items()})


def homes_by_node(
    plan: Plan,
    rules: LoadRules,
    moved: Mapping[int, int] | None = None,
    statuses: tuple[str, ...] = ("connected", "already_served"),
) -> dict[Any, Homes]:
    customers = plan.customers
    on = customers[customers["status"].isin(statuses) & customers["node_id"].notna()]
    counted = plan.summary["settings"].get("units") is not None and "units" in on
    units = on["units"].fillna(1) if counted else pd.Series(1, on.index)
    at: dict[Any, Homes] = defaultdict(Homes)
    classes = on["load_class"].fillna("").astype(str) if rules.has_classes else [""] * len(on)
    for node, demand, homes, load_class in zip(
        on["node_id"].tolist(), on["demand"].fillna(0), units, classes, strict=True
    ):
        node = (moved or {}).get(node, node)
        at[node] = rules.joined(at[node], rules.of(demand, homes, load_class))
    return at


def differ(stated: Any, actual: Any) -> bool:
    return bool(pd.isna(stated)) or abs(stated - actual) > 1e-6 + 1e-7 * abs(actual)


def gathered(below: dict[Any, Homes], ways: SupplyTree, rules: LoadRules) -> dict[Any, Homes]:
    """The customers at each node, with all those who are fed through it."""
    for node in reversed(ways.above):
        below[ways.above[node]] = rules.joined(below[ways.above[node]], below[node])
    return below


def carried(plan: Plan) -> Iterator[str]:
    rules, links = LoadRules(plan.summary), plan.links
    ways = supplied(links[links["kind"] != "backup"], live(plan))
    below = gathered(homes_by_node(plan, rules), ways, rules)
    new = set(plan.customers["node_id"][plan.customers["status"] == "connected"].tolist())
    yield from on_plant(plan, rules, ways, below)
    if "cost" not in plan.summary:
        return
    if "catalogue" in plan.summary:
        yield from sized(links, rules, ways, below, links.index[links["kind"] != "existing"])
    yield from distances(plan, ways.distance)
    yield from capacities(plan, rules, ways, below, new)
    yield from paths(plan, ways)
    yield from light(plan, ways.distance)


def on_plant(
    plan: Plan, rules: LoadRules, ways: SupplyTree, below: Mapping[Any, Homes]
) -> Iterator[str]:
    """Round a loop of plant, two ways may be equally short, so what each carries is not checked."""
    links, starts = plan.links, live(plan)
    plant = links[
        (links["kind"] == "existing")
        & ~(links["from_node"].isin(starts) & links["to_node"].isin(starts))
    ]
    carrying = {row: below[node] for node, row in ways.link.items()}
    fed = plant[plant["from_node"].isin(ways.distance)]
    if not fed.index.isin(carrying).all() or "customers" not in links:
        return
    homes = [carrying[row] for row in fed.index]
    yield from comparing.column("links", fed, "customers", [some.customers for some in homes])
    yield from comparing.column("links", fed, "demand", [some.demand for some in homes])
    # With neither sizes nor capacities, only a backup states its load.
    if "load" in links and "catalogue" in plan.summary and (rules.sizes or "capacity" in links):
        yield from comparing.column("links", fed, "load", list(map(rules.load, homes)))


def distances(plan: Plan, from_supply: Mapping[Any, float]) -> Iterator[str]:
    connected = plan.customers[plan.customers["status"] == "connected"]
    if "distance_m" in connected:
        yield from comparing.column(
            "customers", connected, "distance_m", connected["node_id"].map(from_supply), 1e-4
        )


def sized(
    links: pd.DataFrame,
    rules: LoadRules,
    ways: SupplyTree,
    below: Mapping[Any, Homes],
    rows: pd.Index,
) -> Iterator[str]:
    on_link = {row: below[node] for node, row in ways.link.items()}
    columns = [
        "link_id",
        "kind",
        "customers",
        "demand",
        "load",
        "size",
        "runs",
        "length_m",
        "extra_cost",
        "cost_detail",
        "feeder_cost",
        "running_cost",
    ]
    for link in links.loc[rows].reindex(columns=columns).itertuples():
        some = on_link.get(link.Index, Homes())
        if link.kind == "backup":
            if pd.notna(link.load):
                yield from _sized(link, link.load, link.load, rules)
        elif differ(link.customers, some.customers) or differ(link.demand, some.demand):
            yield (
                f"Link {link.link_id} feeds {some.customers} customer(s) with a demand of "
                f"{some.demand:g}, but says otherwise."
            )
        else:
            yield from _sized(
                link, rules.load(some) if rules.sizes else link.load, some.demand, rules
            )


def _sized(link: Any, load: float, demand: float, rules: LoadRules) -> Iterator[str]:
    due, idle = rules.carry_cost * demand, link.kind == "backup"
    if rules.sizes:
        size, runs = rules.size_for(load, link.kind != "drop", idle)
        own = next((each for each in rules.sizes if each["name"] == str(link.size)), size)
        if (
            rules.may_size_up
            and not idle
            and own["capacity"] >= size["capacity"]
            and pd.notna(link.runs)
        ):
            size, runs = own, max(runs, link.runs)
        running = (size.get("running", 0.0) * runs + rules.pumping * demand) * (not idle)
        due += size["cost"] * runs + running
        if differ(link.load, load):
            yield f"Link {link.link_id} carries a load of {load:g}, but says {link.load}."
        elif str(link.size) != size["name"] or differ(link.runs, runs):
            yield f"Link {link.link_id} needs {runs} × {size['name']}, but has {link.runs} × {link.size}."
        elif running and differ(link.running_cost, running * link.length_m):
            yield (
                f"Link {link.link_id} has a running cost of {running * link.length_m:.2f}, but "
                "says otherwise."
            )
    feeder = 0.0 if link.kind == "backup" or pd.isna(link.feeder_cost) else link.feeder_cost
    if not pays(link, due * link.length_m + feeder):
        yield f"Link {link.link_id} does not pay the {due * link.length_m:.2f} that its load costs."


def discounts(detail: object) -> float:
    """A zone, or take-up, may make a link cheaper. That is in `extra_cost` too, and rounded here."""
    return sum(float(amount) + 0.01 for amount in re.findall(r" - ([\d.]+) ", str(detail)))


def pays(link: Any, due: float) -> bool:
    return bool(link.extra_cost + discounts(link.cost_detail) + 1e-9 >= due * (1 - ROUNDING))


def capacities(
    plan: Plan, rules: LoadRules, ways: SupplyTree, below: Mapping[Any, Homes], new: set[Any]
) -> Iterator[str]:
    """`new` are the nodes at which the plan adds load."""
    if "over_capacity" in plan.links and "catalogue" in plan.summary:
        own = plan.links.reindex(columns=["load", "capacity"]).astype(float)
        marked = plan.links[comparing.numbers(plan.links["over_capacity"]) == 1]
        for link in marked["link_id"][~(own["load"] > own["capacity"])[marked.index]]:
            yield f"Link {link} is marked as overloaded, but is not."
    if plan.summary["settings"].get("capacity") is None:
        return
    on_link = {row: below[node] for node, row in ways.link.items()}
    nodes, links = plan.nodes, plan.links
    sources = nodes[nodes["supply"] == "source"].reindex(columns=["node_id", "capacity", "load"])
    limited = sources.dropna(subset="capacity")
    yield from comparing.column(
        "nodes", limited, "load", [rules.load(below[node]) for node in limited["node_id"]]
    )
    for node in reversed(ways.above):
        new |= {ways.above[node]} if node in new else set()
    for node, capacity, _ in sources.itertuples(index=False):
        load = rules.load(below[node]) + rules.fire_at_supply
        if load * (1 - ROUNDING) > capacity and node in new:
            yield f"The source at node {node} gives {load:g}, above its capacity of {capacity:g}."
    plant = links[links["kind"] == "existing"].reindex(
        columns=["link_id", "capacity", "over_capacity"]
    )
    for row, link, capacity, flagged in plant.itertuples():
        if rules.load(on_link.get(row, Homes())) * (1 - ROUNDING) > capacity and (
            pd.isna(flagged) or not flagged
        ):
            yield f"Link {link} is overloaded, but is not marked so."


def paths(plan: Plan, ways: SupplyTree) -> Iterator[str]:
    summary, connected = plan.summary, plan.customers[plan.customers["status"] == "connected"]
    if "longest_path_m" not in summary or connected.empty:
        return
    actual = connected["node_id"].map(ways.distance).astype(float)
    stated = connected.reindex(columns=["path_m"])["path_m"].astype(float)
    limit = summary["settings"].get("max_path", np.inf)
    for wrong, complaint in (
        (~np.isclose(stated, actual, atol=1e-4), "has a path_m that is not its path"),
        (actual * (1 - ROUNDING) > limit, f"is beyond --max-path {limit:g}"),
    ):
        yield from (
            f"Customer {name} {complaint}."
            for name in connected["customer_id"][wrong & actual.notna()]
        )
    for key, figure in (("median_path_m", actual.median()), ("longest_path_m", actual.max())):
        if differ(summary.get(key), figure):
            yield f"The summary's {key} is {summary.get(key)}, but the layers give {figure:.10g}."


def light(plan: Plan, from_supply: Mapping[Any, float]) -> Iterator[str]:
    if kept := plan.summary.get("catalogue", {}).get("light"):
        connected = plan.customers[plan.customers["status"] == "connected"]
        actual = kept["fixed_db"] + kept["db_per_m"] * connected["node_id"].map(from_supply).astype(
            float
        )
        stated = connected.reindex(columns=["loss_db"])["loss_db"].astype(float)
        budget = plan.summary["settings"].get("loss_budget", np.inf)
        for wrong, complaint in (
            (~np.isclose(stated, actual), "has a loss_db that is not its loss"),
            (actual * (1 - ROUNDING) > budget, f"loses more than --loss-budget {budget:g}"),
        ):
            yield from (
                f"Customer {name} {complaint}."
                for name in connected["customer_id"][wrong & actual.notna()]
            )
