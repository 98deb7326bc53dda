"""What `sequence` and `restore` claim: the order, the crews, the times and the phases."""

import heapq
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import shapely

from geonet.plan.fixed_cost import fixed_cost_of
from geonet.plan.plan import Plan
from geonet.verify import comparing
from geonet.verify.loads import SUPPLY, live

YEAR = 365.25


def _reached(
    links: pd.DataFrame, times: pd.Series, starts: Mapping[Any, float]
) -> dict[Any, float]:
    """When each node is first joined to one of `starts`, if each link is there from its time."""
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(
        zip(links["from_node"].tolist(), links["to_node"].tolist(), times.tolist(), strict=True)
    )
    graph.add_node(SUPPLY)
    graph.add_weighted_edges_from((SUPPLY, node, time) for node, time in starts.items())
    tree, time = nx.Graph(nx.minimum_spanning_tree(graph)), {SUPPLY: 0.0}
    for near, far in nx.bfs_edges(tree, SUPPLY):
        time[far] = max(time[near], tree[near][far]["weight"])
    return time


def _live_from_the_start(plan: Plan) -> list[int]:
    plant = plan.links[plan.links["kind"] == "existing"]
    return [*live(plan), *plant["from_node"].tolist(), *plant["to_node"].tolist()]


def _supplied(plan: Plan, times: pd.Series) -> tuple[pd.Series, pd.Series]:
    """By connected customer, and by site."""
    links, times = plan.links, times.astype(float).reindex(plan.links.index).fillna(0)
    starts = dict.fromkeys(_live_from_the_start(plan), 0.0)
    nodes = plan.customers["node_id"][plan.customers["status"] == "connected"]
    if "sites" not in plan.layers:
        return nodes.map(_reached(links, times, starts)).astype(float), pd.Series(dtype=float)
    upper, lower = (
        links["feeder"].fillna(False).astype(bool) & (links["kind"] != "backup"),
        links["site_id"].notna(),
    )
    ready = plan.sites["node_id"].map(_reached(links[upper], times[upper], starts)).astype(float)
    starts = dict(zip(plan.sites["node_id"].tolist(), ready.tolist(), strict=True))
    return nodes.map(_reached(links[lower], times[lower], starts)).astype(float), ready


def _numbered(work: pd.DataFrame, crews: int) -> Iterator[str]:
    if work["build_order"].tolist() != list(range(1, len(work) + 1)):
        yield "The build_order does not count the work from 1."
    if not work["phase"].is_monotonic_increasing or not (work["phase"] >= 1).all():
        yield "The phases do not follow the build order."
    yield from (
        f"Link {link} has no crew of the {crews}."
        for link in work["link_id"][~work["crew"].isin(range(1, crews + 1))]
    )


def _in_turn(
    work: pd.DataFrame, durations: pd.Series, earliest: pd.Series | float = 0.0
) -> pd.Series:
    """The end of each job, if its crew starts it as soon as it can."""
    free: dict[Any, float] = {}
    ends = []
    for crew, duration, release in zip(
        work["crew"], durations, 0 * durations + earliest, strict=True
    ):
        free[crew] = max(free.get(crew, 0.0), release) + duration
        ends.append(free[crew])
    return pd.Series(ends, work.index, float)


def building(plan: Plan) -> Iterator[str]:
    links, summary = plan.links, plan.summary
    new, settings = links[links["kind"] != "existing"], summary["settings"]
    blank = new[["build_order", "phase", "crew", "start_time", "end_time"]].isna().any(axis=1)
    if blank.any():
        yield from (
            f"Link {link} has no build_order, phase, crew or times."
            for link in new["link_id"][blank]
        )
        return
    new = new.sort_values("build_order")
    yield from _joined_in_turn(plan, new)
    yield from _numbered(new, summary["crews"])
    rate, budget = settings.get("build_rate"), settings.get("phase_budget")
    durations = new["length_m"] / (rate or 1)
    ends = _in_turn(
        new, durations, (new["phase"].astype(float) - 1) * YEAR * bool(rate and budget is not None)
    )
    yield from comparing.column("links", new, "end_time", ends)
    yield from comparing.column("links", new, "start_time", ends - durations)
    connected = plan.customers[plan.customers["status"] == "connected"]
    (times, ready), phase = (
        _supplied(plan, new["end_time"]),
        _supplied(plan, new["phase"])[0].clip(lower=1),
    )
    yield from comparing.column("customers", connected, "connection_time", times)
    yield from comparing.column("customers", connected, "phase", phase)
    if "sites" in plan.layers:
        yield from comparing.column("sites", plan.sites, "ready_time", ready)
    figures = {"mean_time": times.mean(), "finish_time": ends.to_numpy().max(initial=0)}
    yield from comparing.figures(
        summary, figures | {"phases": new["phase"].to_numpy(int).max(initial=1)}, always=False
    )
    yield from comparing.figures(summary, {"objective": _waiting(plan, new, connected)})
    yield from phases(plan, new, connected, plan.layers.get("sites", new[:0]))
    yield from dates(plan, new, connected)
    yield from _packages(plan, new)


def _joined_in_turn(plan: Plan, new: pd.DataFrame) -> Iterator[str]:
    reached = set(_live_from_the_start(plan))
    for link, *ends in new[["link_id", "from_node", "to_node"]].itertuples(index=False):
        if reached.isdisjoint(ends):
            yield f"Link {link} is built before anything joins it to supply."
        reached.update(ends)
    if not (new["kind"] == "backup").is_monotonic_increasing:
        yield "A backup is built before the routes that it protects."


def _waiting(plan: Plan, new: pd.DataFrame, connected: pd.DataFrame) -> float:
    """In metres built, and with no pause between phases."""
    if "package" in new:
        ends = _in_turn(new, new["length_m"])
    else:
        free, ends = [0.0] * min(plan.summary["crews"], len(new)), pd.Series(0.0, new.index)
        ends[:] = [
            heapq.heapreplace(free, free[0] + length) + length
            for length in new["length_m"].tolist()
        ]
    return float((weights_of(plan, connected) * _supplied(plan, ends)[0]).sum())


def weights_of(plan: Plan, connected: pd.DataFrame) -> np.ndarray:
    by = plan.summary["settings"].get("weight") or (
        "value" if plan.customers["value"].notna().any() else "count"
    )
    return np.ones(len(connected)) if by == "count" else connected[by].fillna(0).to_numpy(float)


def phases(
    plan: Plan, new: pd.DataFrame, connected: pd.DataFrame, sites: pd.DataFrame
) -> Iterator[str]:
    budget = plan.summary["settings"].get("phase_budget")
    own = connected.filter(["tap_cost", "energy_cost_today"]).astype(float).sum(axis=1)
    costs = pd.concat(
        [part[["phase", "cost"]].astype(float) for part in (new, sites, connected.assign(cost=own))]
    )
    index = pd.RangeIndex(1, new["phase"].to_numpy(int).max(initial=1) + 1, name="phase")
    won = connected.groupby("phase")
    sums = {
        "length_m": new.groupby("phase")["length_m"].sum(),
        "cost": costs.groupby("phase")["cost"].sum(),
        "customers": won.size(),
    }
    sums |= {name: won[name].sum() for name in ("value", "yearly_revenue") if name in connected}
    table = pd.DataFrame(
        {name: values.reindex(index, fill_value=0) for name, values in sums.items()}
    )
    for phase in index[table["cost"] > (np.inf if budget is None else budget) * (1 + 1e-9)]:
        yield f"Phase {phase} costs {table['cost'][phase]:.2f}, which is over --phase-budget {budget:g}."
    table["cash_flow"] = table["value"] - table["cost"] - (index == 1) * fixed_cost_of(plan.summary)
    if "phases" in plan.layers:
        table = table.join(table.cumsum().add_prefix("cumulative_")).reset_index()
        yield from comparing.table("phases", plan.layers["phases"], table)


def dates(plan: Plan, new: pd.DataFrame, connected: pd.DataFrame) -> Iterator[str]:
    if "ready_from" not in plan.links:
        return
    first, by_phase = pd.Timestamp(plan.summary["settings"]["start_date"]), new.groupby("phase")
    table = plan.layers.get("phases", pd.DataFrame(columns=["phase", "start_date", "end_date"]))
    timed = {"links": plan.links} | (
        {"jobs": plan.layers["jobs"]} if "work" in plan.summary else {}
    )
    for name, frame, field, days in (
        *((name, own, "ready_from", own["end_time"]) for name, own in timed.items()),
        ("customers", connected, "supplied_from", connected["connection_time"]),
        ("phases", table, "start_date", table["phase"].map(by_phase["start_time"].min())),
        ("phases", table, "end_date", table["phase"].map(by_phase["end_time"].max())),
    ):
        stated = (pd.to_datetime(frame[field]).dt.tz_localize(None) - first) / pd.Timedelta(days=1)
        if comparing.unlike(stated, days, 1e-4).any():
            yield f"Some {field} of `{name}` is not the date of its time."
    last = first + pd.Timedelta(days=new["end_time"].to_numpy(float).max(initial=0)).round("s")
    if plan.summary.get("end_date") != str(last.date()):
        yield (
            f"The summary's end_date is {plan.summary.get('end_date')}, but the work ends on "
            f"{last.date()}."
        )


def _packages(plan: Plan, new: pd.DataFrame) -> Iterator[str]:
    if "package" not in new:
        return
    steps, by = (
        np.diff(comparing.numbers(new["package"]), prepend=0),
        plan.summary["settings"].get("by"),
    )
    if not np.isin(steps, (0, 1)).all():
        yield "Some package is not done in one go."
    yield from comparing.figures(plan.summary, {"packages": new["package"].nunique()})
    if by == "street":
        if (new.groupby("package")[["crew", "phase"]].nunique() > 1).any(axis=None):
            yield "Some street is split between crews or phases."
        routes, drops = new[new["kind"] != "drop"], new[new["kind"] == "drop"]
        dug = {
            pair
            for end in ("from_node", "to_node")
            for pair in zip(routes[end], routes["package"], strict=True)
        }
        # A drop straight from supply waits for no street.
        taps = {node for node, _ in dug} - set(_live_from_the_start(plan))
        for link, tap, package in drops[["link_id", "from_node", "package"]].itertuples(
            index=False
        ):
            if tap in taps and (tap, package) not in dug:
                yield f"Link {link} is a drop, but is not built with its street."
    elif (new[~new["feeder"].astype(bool)].groupby("site_id")["package"].nunique() > 1).any():
        yield "Some site's area is split between packages."


def repairs(plan: Plan) -> Iterator[str]:
    links, summary = plan.links, plan.summary
    damaged, work = (
        links["damaged"].astype(bool),
        links[links["build_order"].notna()].sort_values("build_order"),
    )
    if (damaged != links["repair_time"].notna()).any() or not damaged[work.index].all():
        yield "The links that are damaged are not those that have a repair time."
    yield from _numbered(work, summary["crews"])
    way = _ways(plan, work)
    ends = _in_turn(work, way + work["repair_time"])
    if "travel_time" in work:
        yield from comparing.column("links", work, "travel_time", way)
    yield from comparing.column("links", work, "end_time", ends)
    yield from comparing.column("links", work, "start_time", ends - work["repair_time"])
    usable = links[~damaged | links["end_time"].notna()]
    time = _reached(usable, usable["end_time"].fillna(0), dict.fromkeys(live(plan), 0.0))
    customers = plan.customers[plan.customers["status"].isin(["connected", "already_served"])]
    actual = customers["node_id"].map(time).astype(float).fillna(np.inf)
    wrong = comparing.unlike(customers["restore_time"], actual) | (
        (customers["status"] == "already_served") & (actual > 0)
    )
    yield from (
        f"Customer {name} is not back when the plan says."
        for name in customers["customer_id"][wrong]
    )
    back = actual[customers["status"] == "connected"]
    figures = {
        "objective": actual @ customers["priority"],
        "damaged": damaged.sum(),
        "repairs": len(work),
    }
    figures |= {"finish_time": ends.to_numpy().max(initial=0), "customers": len(plan.customers)}
    figures |= {"connected": len(back), "mean_time": back.mean(), "travel_time": way.sum()}
    yield from comparing.figures(summary, figures, always=False)


def _ways(plan: Plan, work: pd.DataFrame) -> pd.Series:
    speed, way = plan.summary["settings"].get("travel_speed"), pd.Series(0.0, work.index)
    if speed:
        depots = shapely.multipoints(np.asarray(plan.layers["depots"].geometry.array))
        for _, own in work.groupby("crew"):
            stops = shapely.line_interpolate_point(
                np.asarray(own.geometry.array), 0.5, normalized=True
            )
            way[own.index] = (
                shapely.distance(np.append(np.array([depots]), stops[:-1]), stops) / speed
            )
    return way
