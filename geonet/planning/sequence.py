"""In what order to build."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints
from geonet.errors import InputError, UnreachableError
from geonet.planning.plan import Plan, as_plan
from geonet.planning.topology import check_usable, graph_of, vertices_of
from geonet.settings.config import Settings
from geonet.solvers.core.graph import Graph, mask_of, shortest_paths
from geonet.solvers.core.limits import Limits
from geonet.solvers.sequencing.crews import schedule, supplied_at, with_crews
from geonet.solvers.sequencing.expanding_search import solve_expanding_search

DEFAULT_PHASES = 5
DAYS_IN_A_YEAR = 365.25
LONGEST_PROJECT = 200 * DAYS_IN_A_YEAR
_LINK_COLUMNS = ["build_order", "phase", "crew", "start_time", "end_time", "ready_from"]
_CUSTOMER_COLUMNS = ["connection_time", "supplied_from", "phase"]


def without_order(layers: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    kept = {name: layer for name, layer in layers.items() if name != "phases"}
    for name, columns in (("links", _LINK_COLUMNS), ("customers", _CUSTOMER_COLUMNS)):
        kept[name] = kept[name].drop(columns=columns, errors="ignore").reset_index(drop=True)
    return kept


def sequence(source: Any, settings: Settings, limits: Limits) -> Plan:
    if settings.build_rate == 0 or (settings.start_date and not settings.build_rate):
        raise InputError(
            "Dates need a --build-rate above 0: the metres that a crew builds in a day."
        )
    plan = as_plan(source, "sequence")
    check_usable(plan, "sequence")
    layers = without_order(plan.layers)
    links, customers = layers["links"], layers["customers"]
    vertex = vertices_of(plan, live_plant=True)
    graph = graph_of(links, vertex, "length_m")
    connected = np.flatnonzero(customers["status"] == "connected")
    at = vertex[customers["node_id"].iloc[connected].to_numpy(int)]
    weight = np.bincount(at, _weights(customers, settings.weight)[connected], graph.n).astype(float)
    routes = np.flatnonzero(~links["kind"].isin(["existing", "backup"]))
    with limits.start() as clock:
        try:
            result = solve_expanding_search(graph.only(routes), weight, 0, clock)
        except UnreachableError:
            raise InputError(
                "Some customers have no path to supply. Run `geonet check`, and mend the plan."
            ) from None
        result = with_crews(graph.only(routes), weight, 0, result, settings.crews, clock)
    order = routes[result.edges]
    for later in (routes, np.flatnonzero(links["kind"] == "backup")):
        order = _followed_by(graph, order, later)

    # A customer who needs no drop is paid for with the link that reaches it.
    step = np.full(len(links), np.inf)
    step[order] = np.arange(len(order))
    reached_at = np.minimum(supplied_at(graph, step, 0)[at], max(len(order) - 1, 0)).astype(int)
    taps = (
        customers["tap_cost"].fillna(0).to_numpy()[connected]
        if "tap_cost" in customers
        else 0.0 * at
    )
    cost = links["cost"].to_numpy()[order] + np.bincount(reached_at, taps, len(order))[: len(order)]
    phase = _phases(cost, settings)
    rate, yearly = (
        settings.build_rate or 1.0,
        settings.phase_budget is not None and settings.build_rate,
    )
    work = schedule(
        graph.cost[order] / rate, settings.crews, (phase - 1) * DAYS_IN_A_YEAR if yearly else None
    )
    done = np.full(len(links), np.inf)
    done[order] = work.end
    connection_time = supplied_at(graph, done, 0)[at]

    counted = {"build_order": np.arange(1, len(order) + 1), "phase": phase, "crew": work.crew}
    links = links.assign(
        **{name: pd.Series(values, order, "Int64") for name, values in counted.items()}
    )
    links = links.assign(
        start_time=pd.Series(work.start, order), end_time=pd.Series(work.end, order)
    )
    customers = customers.assign(
        connection_time=pd.Series(connection_time, connected),
        phase=pd.Series(np.append(phase, 1)[reached_at], connected, "Int64"),
    )
    figures = result.figures() | {
        "goal": "waiting",
        "phases": int(phase.max(initial=1)),
        "crews": settings.crews,
    }
    figures["time_unit"] = "days" if settings.build_rate else "metres built by a crew"
    fixed_cost = plan.summary["settings"].get("fixed_cost", 0.0)
    table = _phase_table(links, customers, int(phase.max(initial=1)), fixed_cost)
    if first_day := settings.start_date:
        if work.end.max(initial=0) > LONGEST_PROJECT:
            raise InputError(
                f"At --build-rate {rate:g} the work takes centuries. Give metres per day."
            )
        # QGIS 3.22 drops the stored date field, and then guesses one with "from" in its name.
        links["ready_from"] = _dates(first_day, links["end_time"])
        customers["supplied_from"] = _dates(first_day, customers["connection_time"])
        phases = links.groupby("phase")
        table["start_date"] = _dates(first_day, table["phase"].map(phases["start_time"].min()))
        table["end_date"] = _dates(first_day, table["phase"].map(phases["end_time"].max()))
        figures["end_date"] = str(links["ready_from"].max().date()) if len(order) else first_day
    layers |= {"links": links, "customers": customers, "phases": table}
    return Plan.assemble("sequence", layers, figures, settings, earlier=plan)


def _dates(first_day: str, days: pd.Series) -> pd.Series:
    later = pd.to_timedelta(days.astype(float), "D").dt.round("s")
    return (pd.Timestamp(first_day) + later).astype("datetime64[ms]")


def _weights(customers: pd.DataFrame, by: str | None) -> Floats:
    valued = customers["value"].notna().any()
    if by == "value" and not valued:
        raise InputError("--weight value needs a plan made with --value. Use demand or count.")
    by = by or ("value" if valued else "count")
    return np.ones(len(customers)) if by == "count" else customers[by].fillna(0).to_numpy(float)


def _followed_by(graph: Graph, order: Ints, later: Ints) -> Ints:
    """`order`, and then the rest of `later`, each joined to what is built before it."""
    rest = np.setdiff1d(later, order)
    built = mask_of(graph.n, np.concatenate([[0], graph.tail[order], graph.head[order]]))
    part = graph.only(rest)
    hops = shortest_paths(part.adjacency(), np.ones(len(rest)), np.flatnonzero(built)).distance
    # One route is finished before the next is begun, since half of one is of no use.
    route = part.only(~built[part.tail] & ~built[part.head]).components()
    own = np.where(built[part.tail], route[part.head], route[part.tail])
    return np.append(order, rest[np.lexsort((np.minimum(hops[part.tail], hops[part.head]), own))])


def _phases(cost: Floats, settings: Settings) -> Ints:
    if settings.phase_budget is None:
        count = min(settings.phases or DEFAULT_PHASES, len(cost))
        spent = np.cumsum(cost) - cost / 2 if cost.any() else np.arange(len(cost)) + 0.5
        ends = np.searchsorted(
            spent, np.arange(1, count) / max(count, 1) * (cost.sum() or len(cost))
        )
        # No phase is left empty, however lumpy the costs.
        ends = np.maximum.accumulate(
            np.clip(ends - np.arange(1, count), 0, len(cost) - count)
        ) + np.arange(1, count)
        return 1 + np.searchsorted(ends, np.arange(len(cost)), "right")
    if cost.max(initial=0) > settings.phase_budget:
        raise InputError(
            f"--phase-budget {settings.phase_budget:g} is less than one link's cost, "
            f"{cost.max():,.2f}. Raise it."
        )
    phase, used, phases = 1, 0.0, []
    for price in cost.tolist():
        phase, used = (
            (phase + 1, price) if used + price > settings.phase_budget else (phase, used + price)
        )
        phases.append(phase)
    return np.array(phases, int)


def _phase_table(
    links: pd.DataFrame, customers: pd.DataFrame, count: int, fixed_cost: float
) -> pd.DataFrame:
    work, won = links.groupby("phase"), customers.groupby("phase")
    sums = {
        "length_m": work["length_m"].sum(),
        "cost": work["cost"].sum(),
        "customers": won.size(),
        "value": won["value"].sum(),
    }
    if "yearly_revenue" in customers:
        sums["yearly_revenue"] = won["yearly_revenue"].sum()
    phases = pd.RangeIndex(1, count + 1, name="phase")
    table = pd.DataFrame(
        {name: column.reindex(phases, fill_value=0) for name, column in sums.items()}
    )
    if "tap_cost" in customers:
        table["cost"] += won["tap_cost"].sum().reindex(phases, fill_value=0)
    table["cash_flow"] = table["value"] - table["cost"] - (phases == 1) * fixed_cost
    table = table.join(table.drop(columns="length_m").cumsum().add_prefix("cumulative_"))
    return table.reset_index()
