"""What gets through after the failure that a plan calls its worst, and what the backups carry then."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from geonet.plan.plan import Plan
from geonet.plan.switches import open_links
from geonet.verify.loads import (
    ROUNDING,
    SUPPLY,
    Homes,
    LoadRules,
    SupplyTree,
    homes_by_node,
    live,
    supplied,
)
from geonet.verify.protection import named

# With more different demands than this, `protect` may take a load to be up to so much higher.
EXACT_DEMANDS, CAUTION = 32, 0.1
EVERY_FAILURE = 1_000  # Failures times links. In a larger plan, only the worst is worked out.


def worst_failure(plan: Plan) -> Iterator[str]:
    claim, failures = plan.summary["protection"], plan.layers.get("failures", pd.DataFrame())
    if "share_served" not in claim or failures.empty:
        return
    if "share_served" not in failures or not np.isclose(
        failures["share_served"].min(), claim["share_served"]
    ):
        yield "The summary's share_served is not that of the worst of the failures."
        return
    shares = dict(zip(named(failures), failures["share_served"], strict=True))
    shares[claim["worst_failure"]] = claim["share_served"]
    outages, every = _Outages(plan), len(failures) * len(plan.links) <= EVERY_FAILURE
    for name in shares if every else [claim["worst_failure"]]:
        yield from outages.after(name, shares[name])
    if (failures["share_served"] > 1 + 1e-9).any():
        yield "After some failure, more is said to get through than there is."


class _Outages:
    def __init__(self, plan: Plan) -> None:
        links, ranked = plan.links, "load_rule" in plan.summary["protection"]
        self._rules = LoadRules(plan.summary, ranked)
        self._load = self._rules.load if ranked else self._rules.roughly
        drops, routes = links[links["kind"] == "drop"], links[links["kind"] != "drop"]
        taps = dict(zip(drops["to_node"], drops["from_node"], strict=True))
        self._homes = homes_by_node(plan, self._rules, taps)
        own = plan.customers.reindex(columns=["demand", "units"]).drop_duplicates()
        self._caution = CAUTION * (ranked and len(own) > EXACT_DEMANDS)
        table = routes.reindex(columns=["link_id", "kind", "load", "size", "runs", "capacity"])
        sizes = table["size"].map({size["name"]: size["capacity"] for size in self._rules.sizes})
        of_size = sizes.astype(float) * self._rules.lone_runs(table["runs"].astype(float))
        self._limits = of_size.fillna(table["capacity"].astype(float)).to_dict()
        self._sources = plan.nodes.set_index("node_id").reindex(columns=["capacity"])["capacity"]
        is_backup, self._ids = routes["kind"] == "backup", table["link_id"].to_dict()
        self._backups = table["load"][is_backup].to_dict()
        is_open = open_links(plan)[links["kind"] != "drop"]
        plant_too = plan.summary["protection"].get("counts_on_plant", True)
        self._usual = supplied(routes[~is_backup & ~is_open], live(plan, plant_too))
        usable = routes[is_backup | is_open | routes["from_node"].isin(self._usual.distance)]
        usable = usable[::-1].sort_values("length_m", ascending=False, kind="stable")
        self._usable = list(usable[["from_node", "to_node", "length_m"]].itertuples())

    def after(self, failure: str, stated: float) -> Iterator[str]:
        (kind, _, number), rules = str(failure).partition(" "), self._rules
        ways, below = self._switched(kind, int(number)), self._homes.copy()
        demand = sum(some.demand for some in below.values())
        through = defaultdict(float, {node: some.demand for node, some in below.items()})
        for node in reversed(ways.above):
            row, above, load = ways.link[node], ways.above[node], self._load(below[node])
            if load * (1 - ROUNDING) > (meant := self._backups.get(row, np.inf)):
                yield f"Backup {self._ids[row]} must carry {load:g}, but is for {meant:g}."
            limit = self._limits[row] if row >= 0 else self._sources[node]
            if load * (1 - 1e-9) > limit:
                through[node] = min(through[node], below[node].demand * limit / load)
            below[above] = rules.joined(below.get(above, Homes()), below[node])
            through[above] += through[node]
        own = below[int(number)].demand if kind == "node" else 0.0
        share = (through[SUPPLY] + own) / demand if demand else 1.0
        if not -1e-6 <= share - stated <= self._caution * share + 1e-6:
            yield f"When {kind} {number} fails, {share:.2%} gets through, not {stated:.2%}."

    def _switched(self, kind: str, number: int) -> SupplyTree:
        """Those whom the failure cuts off take the shortest way that is left. The others keep theirs."""
        usual = self._usual
        failed = {row for row, id_ in self._ids.items() if (kind, id_) == ("link", number)}
        cut: set[Any] = set()
        for node, above in usual.above.items():
            if above in cut or usual.link[node] in failed or (kind, node) == ("node", number):
                cut.add(node)
        kept = {node: row for node, row in usual.link.items() if node not in cut}
        # Backups are switched in only for those cut off, and not for plant that no source ever fed.
        unkept = nx.Graph((a, b) for _, a, b, _ in self._usable if a not in kept and b not in kept)
        moved = cut.union(*(part for part in nx.connected_components(unkept) if part & cut))
        graph = nx.DiGraph()
        graph.add_node(SUPPLY)
        graph.add_weighted_edges_from((SUPPLY, node, usual.distance[node]) for node in kept)
        for row, one, other, length in self._usable:
            for tail, head in () if row in failed else ((one, other), (other, one)):
                if head in moved and (kind, head) != ("node", number):
                    graph.add_edge(tail, head, weight=length, row=row)
        before, distance = nx.dijkstra_predecessor_and_distance(graph, SUPPLY)
        new = {node: before[node][0] for node in distance if node != SUPPLY and node not in kept}
        above = {node: usual.above[node] for node in kept} | new
        return SupplyTree(
            distance, above, kept | {node: graph[up][node]["row"] for node, up in new.items()}
        )
