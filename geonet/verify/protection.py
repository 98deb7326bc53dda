"""What `protect` claims: each weak point, each customer's protection, and their counts."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from geonet.plan.plan import Plan
from geonet.verify import comparing
from geonet.verify.loads import SUPPLY, live
from geonet.verify.summary import marked, runs_of


def _ends(plan: Plan, links: pd.DataFrame, plant_too: bool = True) -> list[tuple[Any, Any]]:
    merged = dict.fromkeys(live(plan, plant_too), SUPPLY)
    pairs = zip(links["from_node"].tolist(), links["to_node"].tolist(), strict=True)
    return [(merged.get(one, one), merged.get(other, other)) for one, other in pairs]


def _subdivided(plan: Plan, links: pd.DataFrame, plant_too: bool) -> nx.Graph:
    """Each link is a vertex too, so that it can fail as a node does."""
    graph = nx.Graph()
    graph.add_node(SUPPLY)
    for link, ends, length in zip(
        links["link_id"].tolist(),
        _ends(plan, links, plant_too),
        links["length_m"].tolist(),
        strict=True,
    ):
        graph.add_edges_from(((("link", link), end) for end in ends), weight=length / 2)
    return graph


def _last_weak_point(graph: nx.Graph) -> dict[Any, Any]:
    """For each vertex, the nearest other whose failure cuts it off. Those above it do so too.

    This gives the outcome of failing every vertex in turn, without a search for each.
    """
    depth = nx.single_source_shortest_path_length(graph, SUPPLY)
    above: dict[Any, Any] = {}
    for block in nx.biconnected_components(graph.subgraph(depth).copy()):
        gate = min(block, key=depth.__getitem__)
        above |= dict.fromkeys(block - {gate}, gate)
    return {vertex: above[vertex] for vertex in depth if vertex != SUPPLY}


def _cut_off(above: dict[Any, Any], taps: list[Any], amounts: Any) -> Counter[Any]:
    """What the failure of each vertex cuts off, not counting its own."""
    own: Counter[Any] = Counter()
    for tap, amount in zip(taps, amounts, strict=True):
        own[tap] += amount
    lost: Counter[Any] = Counter()
    for vertex in reversed(above):
        lost[above[vertex]] += lost[vertex] + own[vertex]
    return lost


def _dependants(plan: Plan, distance: dict[Any, float]) -> pd.DataFrame:
    """The customers on the network or, without any, its nodes. Each has its `tap`."""
    customers, drops = plan.customers, plan.links[plan.links["kind"] == "drop"]
    if not len(customers):
        nodes = [node for node in distance if isinstance(node, int)]
        return pd.DataFrame({"tap": nodes, "demand": 1.0, "critical": True})
    on = customers[
        customers["status"].isin(["connected", "already_served"]) & customers["node_id"].notna()
    ]
    tap = dict(zip(drops["to_node"].tolist(), drops["from_node"].tolist(), strict=True))
    on = pd.DataFrame(on).assign(tap=[tap.get(node, node) for node in on["node_id"].tolist()])
    return on.assign(
        demand=on["demand"].fillna(0), **{name: on.get(name) for name in ("critical", "protected")}
    )


def protection(plan: Plan, weights: pd.Series | None = None) -> Iterator[str]:
    """`weights` are by customer, where the plan is for a budget."""
    claim, routes = plan.summary["protection"], plan.links[plan.links["kind"] != "drop"]
    plant_too = claim.get("counts_on_plant", True)
    unprotected = _subdivided(plan, routes[routes["kind"] != "backup"], plant_too)
    distance = nx.single_source_dijkstra_path_length(unprotected, SUPPLY)
    fed = np.array([("link", link) in distance for link in routes["link_id"].tolist()], bool)
    routes = routes[fed | (routes["kind"] == "backup")]
    before, above = map(_last_weak_point, (unprotected, _subdivided(plan, routes, plant_too)))
    on = _dependants(plan, distance)
    distance |= dict.fromkeys(live(plan, plant_too), 0.0)
    begins = _failures_that_count(above, routes, distance, claim["against"])
    topmost: dict[Any, float] = {SUPPLY: np.inf}  # How far from supply the first of those is.
    for vertex, gate in above.items():
        topmost[vertex] = min(topmost[gate], begins.get(gate, np.inf))
    critical = comparing.numbers(on["critical"]) == 1
    beyond = np.array(
        [
            distance[tap] - topmost.get(tap, np.inf) if tap in distance else np.inf
            for tap in on["tap"]
        ]
    )
    protected = critical & (beyond <= claim["max_branch"] + 1e-6)
    if len(plan.customers):
        stated = comparing.numbers(on["protected"]) == 1
        for wrong, complaint in (
            (stated & ~protected, "is marked as protected, but one failure cuts it off"),
            (protected & ~stated, "survives any one failure, but is not marked as protected"),
        ):
            yield from (f"Customer {name} {complaint}." for name in on["customer_id"][wrong])
    furthest = dict.fromkeys([SUPPLY, *above], -np.inf)  # The critical tap that each cuts off.
    taps = {tap for tap in on["tap"][critical] if tap in distance}
    for vertex in reversed(above):
        own = distance[vertex] if vertex in taps else -np.inf
        furthest[above[vertex]] = max(furthest[above[vertex]], furthest[vertex], own)
    remains = {
        gate for gate, metres in begins.items() if furthest[gate] - metres > claim["max_branch"]
    }
    actual = _failure_table(
        before, above, on[on["tap"].isin(list(before)).to_numpy(bool)], remains, claim["against"]
    )
    rows = plan.layers["failures"]
    on_rings = rows[rows["state"] == "overloads"]
    if on_rings.filter(regex="^(customers|demand)_").to_numpy(float).any():
        yield "A failure that only overloads a ring is said to cut someone off."
    yield from _as_listed(rows.drop(index=on_rings.index), actual)
    figures = {
        "to_protect": critical.sum(),
        "protected": protected.sum(),
        "weak_points_before": len(actual),
    }
    yield from comparing.figures(
        claim, figures | {"weak_points_after": (actual["state"] == "remains").sum()}
    )
    if "budget" in claim:
        yield from _within_budget(plan, (1.0 if weights is None else weights[on.index]) * protected)


def _failures_that_count(
    above: dict[Any, Any], routes: pd.DataFrame, distance: dict[Any, float], against: str
) -> dict[Any, float]:
    """Each with its distance from supply. A source's only lead, and its foot, are part of that source."""
    leads = {("link", link) for link in routes["link_id"][routes["kind"] == "lead"].tolist()}
    return {
        gate: distance.get(above[gate] if isinstance(gate, tuple) else gate, 0)
        for gate in set(above.values()) - {SUPPLY}
        if (isinstance(gate, tuple) or against == "node")
        and not any(part in leads and above.get(part) == SUPPLY for part in (gate, above.get(gate)))
    }


def _failure_table(
    before: dict[Any, Any], after: dict[Any, Any], on: pd.DataFrame, remains: set[Any], against: str
) -> pd.DataFrame:
    lost = {
        f"{name}_{when}": _cut_off(above, on["tap"].tolist(), amounts)
        for when, above in (("before", before), ("after", after))
        for name, amounts in (("customers", [1] * len(on)), ("demand", on["demand"].tolist()))
    }
    weak = [
        vertex
        for vertex in before
        if lost["customers_before"][vertex] and (isinstance(vertex, tuple) or against == "node")
    ]
    names = [
        f"link {vertex[1]}" if isinstance(vertex, tuple) else f"node {vertex}" for vertex in weak
    ]
    table = pd.DataFrame(
        {name: [counts[vertex] for vertex in weak] for name, counts in lost.items()}, names
    )
    left = np.where(table["customers_after"] > 0, "exempt", "removed")
    return table.assign(
        state=np.where(np.array([vertex in remains for vertex in weak], bool), "remains", left)
    )


def named(failures: pd.DataFrame) -> list[str]:
    ids = failures["link_id"].where(failures["kind"] == "link", failures["node_id"])
    return [
        f"{kind} {id_:.0f}"
        for kind, id_ in zip(failures["kind"], comparing.numbers(ids), strict=True)
    ]


def _as_listed(failures: pd.DataFrame, actual: pd.DataFrame) -> Iterator[str]:
    names = pd.Index(named(failures))
    for name in actual.index.difference(names)[: comparing.MOST_NAMED]:
        yield (
            f"The failure of {name} cuts off {actual['customers_before'][name]} without backups, "
            "but is not listed."
        )
    known = names.isin(actual.index) & ~names.duplicated()
    yield from (
        f"`failures` lists {name}, which is no weak point or is there twice."
        for name in names[~known]
    )
    yield from comparing.table("failures", failures[known], actual.loc[names[known]])


def _within_budget(plan: Plan, won: Any) -> Iterator[str]:
    claim, cost = (
        plan.summary["protection"],
        plan.links["cost"][plan.links["kind"] == "backup"].sum(),
    )
    if cost > claim["budget"] * (1 + 1e-9):
        yield f"The backups cost {cost:.2f}, which is over the budget of {claim['budget']:g}."
    yield from comparing.figures(claim, {"cost": cost})
    if (run := runs_of(plan.summary)["protect"])["objective"] is not None:
        yield from comparing.figures(run, {"objective": won.sum()})


def who_counts(plan: Plan) -> Iterator[str]:
    """Whether those who are marked as critical are the ones that `--critical` names."""
    customers, field = plan.customers, plan.summary["settings"].get("critical")
    wanted = marked(customers, field) if field else np.ones(len(customers), np.bool_)
    if wanted is None or not len(customers):
        return
    if "sites" in plan.layers:
        yield from comparing.column(
            "sites",
            plan.sites,
            "critical",
            plan.sites["site_id"].isin(customers["site_id"][wanted]),
        )
        return
    on = (
        customers["status"].isin(["connected", "already_served"]) & customers["node_id"].notna()
    ).to_numpy()
    if on.any():
        yield from comparing.column("customers", customers[on], "critical", wanted[on])


def weights_of(plan: Plan) -> pd.Series | None:
    by, customers = plan.summary["protection"].get("weight"), plan.customers
    if by is None or not len(customers):
        return None
    weight = pd.Series(1.0, customers.index) if by == "count" else customers[by].fillna(0)
    if "sites" in plan.layers:
        return plan.sites["site_id"].map(weight.groupby(customers["site_id"]).sum()).fillna(0)
    return weight
