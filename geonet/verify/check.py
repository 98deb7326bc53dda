"""The verifier. It works from the plan alone, with networkx, and shares no code with the solvers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pyproj
import shapely

from geonet.plan.backups import as_calculated, as_routes
from geonet.plan.feeder import feeder_plan
from geonet.plan.ownership import set_apart
from geonet.plan.plan import Plan
from geonet.plan.schema import LAYERS, STATUSES
from geonet.plan.switches import as_switched
from geonet.plan.unchecked import unchecked_in_words
from geonet.verify import (
    comparing,
    ground,
    loads,
    order,
    outages,
    outdated,
    patrols,
    physics,
    protection,
    sites,
    structure,
    subsidies,
    summary,
)
from geonet.verify.study import designed, figures, what_if, work
from geonet.verify.study import order as order_of_work
from geonet.verify.study.kept import KeptStudy

ENDS_WITHIN = 0.02  # Metres.


@dataclass(frozen=True)
class Check:
    """The faults found, what was checked, and the cost as worked out afresh."""

    faults: list[str]
    checked: list[str]
    cost: float
    summary: dict[str, Any]
    unchecked: list[str] = field(default_factory=list)  # What the plan's figures leave out.

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def figures(self) -> dict[str, Any]:
        stated = {
            key: self.summary.get(key) for key in ("status", "objective", "bound", "gap", "seconds")
        }
        return stated | {
            "ok": self.ok,
            "faults": self.faults,
            "checked": self.checked,
            "unchecked": self.unchecked,
            "cost": self.cost,
        }


def check_plan(plan: Plan) -> Check:
    plan = Plan(set_apart(plan.layers, plan.summary, quietly=True), plan.summary)
    found = faults_by_topic(plan)
    faults = [fault for own in found.values() for fault in own]
    if "layers" in found:
        return Check(faults, list(found), 0.0, plan.summary)
    unchecked = [*_left_out(plan), *(() if faults else outdated.by_todays_rules(plan))]
    return Check(faults, list(found), _cost(plan), plan.summary, unchecked)


def _left_out(plan: Plan) -> list[str]:
    if "study" in plan.summary:  # It calculates the existing plant.
        problems = plan.layers.get("problems", plan.links[:0]).reindex(columns=["kind", "message"])
        return problems["message"][problems["kind"] == "not_checked"].dropna().tolist()
    words = "physics" in plan.summary and unchecked_in_words(plan.links, plan.summary["physics"])
    return [words] if words else []


def faults_by_topic(plan: Plan) -> dict[str, list[str]]:
    """The user's columns must have been set apart. With the topic `layers`, there is no other."""
    if faults := structure.unreadable(plan):
        return {"layers": faults}
    is_study = "study" in plan.summary
    checks = _study_checks(plan) if is_study else _checks(plan)
    found = {topic: _guarded(topic, check) for topic, check in checks.items()}
    if "physics" in plan.summary and not is_study:  # It builds on sound loads and sizes.
        unsound = found["connection"] or found["loads"] or found.get("sites")
        found["physics"] = (
            ["The physics rests on loads that are wrong."]
            if unsound
            else _guarded("physics", lambda: physics.switched_on(plan))
        )
    found["summary"] = [*structure.lost(plan), *found["summary"]]
    if not any(found.values()):  # Any other fault says more.
        found["summary"] = _guarded("summary", lambda: summary.broken_seals(plan))
    return found


def _guarded(topic: str, check: Callable[[], Iterable[str]]) -> list[str]:
    """An edit can break what a check takes for granted in more ways than could be listed."""
    faults: list[str] = []
    try:
        with np.errstate(all="ignore"):
            faults.extend(check())
    except (
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RuntimeError,
        nx.NetworkXException,
    ) as error:
        faults.append(
            f"The plan's {topic} cannot be checked to the end, for want of sound data: {error}."
        )
    return faults


def _study_checks(plan: Plan) -> dict[str, Callable[[], Iterable[str]]]:
    whole, plan = plan, as_calculated(plan)
    study = KeptStudy(plan)
    checks: dict[str, Callable[[], Iterable[str]]] = {
        "network": lambda: figures.network(study),
        "physics": lambda: figures.calculated(study),
        "violations": lambda: figures.violations(study),
    }
    if "work" in plan.summary:
        checks["work"] = lambda: work.done(study)
        checks["costs"] = lambda: chain(_link_costs(plan), work.costs(study))
        checks["cures"] = lambda: work.cured(study)
    if "design" in summary.runs_of(plan.summary):
        checks["customers"] = lambda: chain(designed.connection(study), designed.prior_costs(study))
    if plan.summary["command"] == "sequence":
        checks["order"] = lambda: order_of_work.building(study)
    if "protection" in whole.summary:
        checks["protection"] = lambda: _backups_on_plant(whole)
    if "spare" in plan.nodes:
        checks["a sample of spare capacities"] = lambda: what_if.spare(study)
    if "failures" in plan.layers:
        checks["a sample of failures"] = lambda: what_if.failures(study)
    return checks | {"summary": lambda: summary.verdicts(whole)}


def _backups_on_plant(plan: Plan) -> Iterator[str]:
    routes = as_routes(plan)
    yield from chain(_link_costs(plan), summary.money(plan, _cost(plan)), summary.tables(plan))
    yield from _protection(routes, feeder_plan(routes) if "sites" in routes.layers else routes)


def _checks(plan: Plan) -> dict[str, Callable[[], Iterable[str]]]:
    stated, sited = plan.summary, structure.has_sites(plan)
    checks: dict[str, Callable[[], Iterable[str]]] = {"geometry": lambda: _geometry(plan)}
    if "cost" in stated:
        checks["connection"] = lambda: connection(plan)
        checks["costs"] = lambda: chain(
            _link_costs(plan),
            summary.money(plan, _cost(plan)),
            physics.fuel(plan),
            summary.tables(plan),
            subsidies.subsidies(plan),
        )
        checks["demands"] = lambda: summary.demands(plan)
        checks["loads"] = lambda: () if sited else loads.carried(as_switched(plan))
    if sited:
        checks["sites"] = lambda: sites.two_tiers(plan)
    if "protection" in stated:
        checks["protection"] = lambda: _protection(plan, feeder_plan(plan) if sited else plan)
    if stated["command"] == "sequence" and "phases" in stated:
        checks["order"] = lambda: chain(
            order.building(plan), sites.built_first(plan) if sited else ()
        )
    if stated["command"] == "restore":
        checks["order"] = lambda: chain(
            order.repairs(as_switched(plan)), loads.carried(as_switched(plan))
        )
    if stated["command"] == "patrol":
        checks["routes"] = lambda: patrols.routes(plan)
    return checks | {"summary": lambda: summary.verdicts(plan)}


def _cost(plan: Plan) -> float:
    if "work" in plan.summary:
        return work.cost_of(plan)
    links, customers = plan.links, plan.layers.get("customers", pd.DataFrame())
    cost = links["cost"][links["kind"] != "existing"].sum()
    cost += customers.filter(["tap_cost", "energy_cost_today"]).sum().sum()
    return float(cost + (plan.sites["cost"].sum() if structure.has_sites(plan) else 0.0))


def _protection(plan: Plan, ringed: Plan) -> Iterator[str]:
    yield from protection.who_counts(plan)
    yield from protection.protection(ringed, protection.weights_of(plan))
    yield from chain(ground.separation(ringed), outages.worst_failure(ringed))


def _differ(stated: Any, actual: Any, within: Any = 1e-6) -> Any:
    return ~np.isclose(np.asarray(stated, float), actual, rtol=1e-7, atol=within)


def _geometry(plan: Plan) -> Iterator[str]:
    links, places = plan.links, plan.nodes.set_index("node_id").geometry
    lines = np.asarray(links.geometry.array)
    for column, end in (("from_node", 0), ("to_node", -1)):
        nodes = np.asarray(places.loc[links[column]].array)
        apart = ~shapely.dwithin(shapely.get_point(lines, end), nodes, ENDS_WITHIN)
        yield from (f"Link {id_} does not end on its {column}." for id_ in links["link_id"][apart])
    lonlat, link = shapely.get_coordinates(links.geometry.to_crs(4326).array, return_index=True)
    steps = pyproj.Geod(ellps="WGS84").inv(*lonlat[:-1].T, *lonlat[1:].T)[2]
    actual = np.bincount(link[1:], steps * (link[1:] == link[:-1]), len(links))
    for at in np.flatnonzero(
        _differ(links["length_m"], actual, 0.01 + 1e-4 * actual) | (actual == 0)
    ):
        row = links.iloc[at]
        yield f"Link {row['link_id']} is {actual[at]:.2f} m long, but says {row['length_m']:.2f} m."
    for name in plan.layers.keys() & {"links", "nodes", "failures"}:
        for declared in (one for one in LAYERS[name].columns if one.values and not one.gives_way):
            found = set(plan.layers[name].get(declared.name, pd.Series()).dropna())
            if wrong := found - set(declared.values):
                yield (
                    f"The {declared.name} '{wrong.pop()}' in `{name}` is not one of "
                    f"{', '.join(declared.values)}."
                )
    nodes = plan.nodes
    for node in nodes["node_id"][
        (nodes["kind"] == "source") & nodes["supply"].isna()
        | (nodes["supply"] == "source") & (nodes["kind"] != "source")
    ]:
        yield f"Node {node} is a source by only one of its `kind` and its `supply`."
    if "cost" in plan.summary:
        yield from ground.customers_at_their_nodes(plan)
        yield from ground.off_the_streets(plan)


def connection(plan: Plan) -> Iterator[str]:
    links, nodes, customers = plan.links, plan.nodes, plan.customers
    graph = nx.MultiGraph()
    graph.add_nodes_from(nodes["node_id"].tolist())
    graph.add_edges_from(zip(links["from_node"].tolist(), links["to_node"].tolist(), strict=True))
    drops = links[links["kind"] == "drop"]
    yield from (
        f"A route passes through the customer at node {node}."
        for node in drops["to_node"]
        if graph.degree(node) > 1
    )
    existing = links[links["kind"] == "existing"]
    live = pd.concat(
        [nodes["node_id"][nodes["supply"].notna()], existing["from_node"], existing["to_node"]]
    )
    graph.add_edges_from(("supply", node) for node in live.tolist())
    supplied = nx.node_connected_component(graph, "supply") if len(live) else set()
    cut_off = (customers["status"] == "connected") & ~customers["node_id"].isin(supplied)
    yield from (
        f"Customer {id_} has no path to supply." for id_ in customers["customer_id"][cut_off]
    )
    yield from (
        f"Link {id_} has no path to supply."
        for id_ in links["link_id"][~links["from_node"].isin(supplied)]
    )
    unknown = ~customers["status"].isin(STATUSES)
    yield from (f"Customer {id_} has no known status." for id_ in customers["customer_id"][unknown])


def _link_costs(plan: Plan) -> Iterator[str]:
    for name in sorted(plan.layers.keys() & {"links", "streets"}):
        rows = plan.layers[name].dropna(subset="from_node")
        if {"rate", "extra_cost"} <= set(rows.columns):
            due = (rows["length_m"] * rows["rate"] + rows["extra_cost"]).to_numpy(float)
            for at in np.flatnonzero(_differ(rows["cost"], due))[: comparing.MOST_NAMED]:
                which = (
                    f"Link {rows['link_id'].iloc[at]}"
                    if name == "links"
                    else f"The street in row {at + 1}"
                )
                yield (
                    f"{which} says it costs {rows['cost'].iloc[at]}, but its rate and extras give "
                    f"{due[at]:.2f}."
                )
