"""What a design on calculated plant says of its customers and their areas, beyond the work."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd

from geonet.verify import comparing, summary
from geonet.verify.study.kept import KeptStudy


def connection(study: KeptStudy) -> Iterator[str]:
    """Each new customer is a load of the network that was calculated."""
    plan, model = study.plan, study.model
    connected = plan.customers[plan.customers["status"] == "connected"]
    drawing = set(zip(model.loads["model_id"], model.loads["node"] + 1, strict=True))
    for own in connected.itertuples():
        if (str(own.customer_id), own.node_id) not in drawing:
            yield f"Customer {own.customer_id} is connected, but draws nothing at its node."
    graph, links = nx.MultiGraph(), model.links[~model.links["open"]]
    graph.add_nodes_from(model.sources["node"])
    graph.add_weighted_edges_from(zip(links["tail"], links["head"], links["length_m"], strict=True))
    metres = nx.multi_source_dijkstra_path_length(graph, set(model.sources["node"]))
    placed = plan.customers.dropna(subset="distance_m")
    yield from comparing.column(
        "customers", placed, "distance_m", (placed["node_id"] - 1).map(metres)
    )
    paths = connected["path_m"].astype(float)
    figures = {
        "median_path_m": paths.median() if len(paths) else None,
        "longest_path_m": paths.max(),
    }
    yield from comparing.figures(plan.summary, figures, always=False)
    yield from summary.demands(plan)
    yield from _areas(study)


def _areas(study: KeptStudy) -> Iterator[str]:
    plan, links = study.plan, study.plan.links
    written = plan.summary["columns"]
    loading = links.reindex(columns=["loading"])["loading"]
    yield from comparing.column("links", links, "over_capacity", loading > 1 + 1e-9)
    if "customers" in written.get("sites", ()):
        served, sites = plan.customers.groupby("site_id"), plan.sites
        for field, values in (
            ("customers", served.size()),
            ("longest_path_m", served["path_m"].max()),
        ):
            yield from comparing.column(
                "sites", sites, field, sites["site_id"].map(values).fillna(0)
            )
        yield from comparing.figures(plan.summary, {"site_cost": sites["cost"].sum()})
    if "feeder" in written["links"]:
        feeds = links["site_id"].isna() & (links["work"] == "new")
        actual = {f"feeder_{key}": links[key].where(feeds) for key in ("load", "size", "runs")}
        actual |= {"feeder": feeds, "feeder_cost": links["size_cost"] * feeds}
        yield from comparing.table("links", links, pd.DataFrame(actual))
        yield from comparing.figures(plan.summary, {"feeder_m": links["length_m"][feeds].sum()})


def prior_costs(study: KeptStudy) -> Iterator[str]:
    """What was due before is the solver's word, and is sealed. The jobs can only share it."""
    jobs, whole = study.plan.layers["jobs"], study.plan.summary["work"]["prior_cost"]
    shares = jobs["prior_cost"].to_numpy(float)
    if (
        not np.all((shares >= 0) & (shares <= jobs["cost"] + 1e-6))
        or not shares.sum() <= whole + 1e-6
    ):
        yield "The jobs' prior_cost is more than they cost, or than was due before."
