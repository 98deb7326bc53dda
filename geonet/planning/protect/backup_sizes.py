"""The sizes of backups, and how much of the load still gets through after each failure."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints
from geonet.plan.plan import Plan
from geonet.planning.outputs.catalogue import LOAD_RULE, Catalogue
from geonet.solvers.augmentation.outages import Switchable, outages
from geonet.solvers.core.graph import Graph
from geonet.solvers.model.simultaneity import Demands
from geonet.solvers.model.tariff import rated_runs

log = logging.getLogger("geonet")


class Switched(NamedTuple):
    backups: pd.DataFrame
    share_served: Floats  # For each failure.


def least_rate(catalogue: Catalogue) -> float:
    return float(catalogue.mains.rate[0])


def sized_backups(
    plan: Plan,
    network: Graph,
    routes: pd.DataFrame,
    backups: pd.DataFrame,
    demands: Demands,
    nodes: Ints,
    failures: pd.DataFrame,
    catalogue: Catalogue,
) -> Switched:
    """`network` has an edge for each of the `routes`, and then for each of the `backups`.

    The `demands` are at its vertices, and at these `nodes` of the plan.
    """
    edge = pd.Index(routes["link_id"]).get_indexer(failures["link_id"].fillna(-1))
    vertex: Ints = failures["node_id"].fillna(-1).to_numpy(int)
    capacity = np.append(_capacities(routes, catalogue), np.full(len(backups), np.inf))
    sources = plan.nodes.reindex(columns=["node_id", "capacity"]).set_index("node_id")["capacity"]
    ends = pd.concat([routes, backups])[["from_node", "to_node"]].to_numpy(int)
    source = np.where(network.tail == 0, ends[:, 0], ends[:, 1])
    limited = pd.Index(sources.dropna().index)
    grid = Switchable(
        network,
        int(
            (~routes["open_switch"]).sum()
        ),  # Those that are open come last, and wait as backups do.
        capacity,
        limited.get_indexer(source),
        sources.dropna().to_numpy(float),
    )
    grid, at = _with_own_customers(grid, demands.node, limited.get_indexer(nodes))
    load, served = outages(grid, demands._replace(node=at), catalogue.tariff.curves, vertex, edge)
    return Switched(
        with_sizes(backups, load[len(load) - len(backups) :], catalogue),
        served / demands.demand.sum() if demands.demand.any() else 1 + 0 * served,
    )


def with_sizes(backups: pd.DataFrame, load: Floats, catalogue: Catalogue) -> pd.DataFrame:
    fitted = catalogue.fitted(load, load, backups["length_m"].to_numpy()).set_axis(backups.index)
    extra = fitted["size cost"] + fitted["carry cost"]
    backups = backups.assign(
        load=load,
        cost=backups["cost"] + extra,
        extra_cost=backups["extra_cost"] + extra,
        cost_detail=backups["cost_detail"] + _detail(fitted),
    )
    if catalogue.sizes:
        backups = backups.assign(
            size=fitted["size"], runs=fitted["runs"].astype("Int64"), over_capacity=False
        )
    return backups


def _with_own_customers(grid: Switchable, at: Ints, source: Ints) -> tuple[Switchable, Ints]:
    """Customers right at a limited `source` draw on it too, so they hang from it by an edge."""
    graph, own = grid.graph, np.unique(source[source >= 0])

    def spliced(values: np.ndarray, new: Ints | Floats) -> np.ndarray:
        return np.insert(values, grid.usual, new)

    ends = spliced(graph.tail, 0 * own), spliced(graph.head, graph.n + np.arange(len(own)))
    wider = grid._replace(
        graph=Graph.of(graph.n + len(own), *ends, spliced(graph.cost, 0.0 * own)),
        usual=grid.usual + len(own),
        capacity=spliced(grid.capacity, own + np.inf),
        source=spliced(grid.source, own),
    )
    return wider, np.where(source < 0, at, graph.n + np.searchsorted(own, source))


def _capacities(routes: pd.DataFrame, catalogue: Catalogue) -> Floats:
    table = routes.reindex(columns=["size", "runs", "capacity"])
    new = table["size"].map({size.name: size.capacity for size in catalogue.sizes}).astype(float)
    own = np.where(
        table["size"].notna(),
        new * rated_runs(table["runs"].astype(float), catalogue.grouping),
        table["capacity"].astype(float),
    )
    return np.nan_to_num(own, nan=np.inf, posinf=np.inf)


def _detail(fitted: pd.DataFrame) -> pd.Series:
    size, carry = (
        fitted[f"{name} cost"]
        .map(f" + {{:.2f}} {name}".format)
        .astype(object)
        .where(fitted[f"{name} cost"] > 0, "")
        for name in ("size", "carry")
    )
    return size + carry


def unsized(backups: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    """Backups at the cost of digging them alone, as spare streets are."""
    if "load" not in backups or backups["load"].isna().all():
        return backups
    load = backups["load"].fillna(0).to_numpy(float)
    fitted = catalogue.fitted(load, load, backups["length_m"].to_numpy()).set_axis(backups.index)
    extra = fitted["size cost"] + fitted["carry cost"]
    return backups.assign(
        cost=backups["cost"] - extra,
        extra_cost=(backups["extra_cost"] - extra).round(9),
        cost_detail=backups["cost_detail"].str.replace(
            r" \+ [\d.]+ (size|carry)\b", "", regex=True
        ),
    )


def worst_case(failures: pd.DataFrame) -> dict[str, object]:
    """The figures of the failure after which least gets through."""
    if failures.empty:
        return {"share_served": 1.0, "worst_failure": "anything"}
    worst = failures.loc[failures["share_served"].idxmin()]
    return {
        "share_served": float(worst["share_served"]),
        "load_rule": LOAD_RULE,
        "worst_failure": f"{worst['kind']} {worst[worst['kind'] + '_id']}",
    }


def warn_of_thin_links(failures: pd.DataFrame, fed: float, demand: float) -> None:
    """Where a ring is closed, but the links round it cannot carry all that is fed back through them."""
    reached = (fed - failures["demand_after"]) / (demand or 1)
    thin = failures["share_served"] < reached - 1e-6
    if thin.any():
        log.warning(
            f"After {thin.sum():,} of the failures, some links or sources are too small "
            "for the load that is switched onto them, and some of it must be shed. "
            "See `share_served` in `failures`, and --hold-limits."
        )
