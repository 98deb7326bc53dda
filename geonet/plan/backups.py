"""A design on calculated plant and its backups, which stand open and are no part of its model."""

import numpy as np
import pandas as pd

from geonet.plan.cash_flow import cash_flow
from geonet.plan.plan import Plan
from geonet.plan.totals import quantities, totals


def as_calculated(plan: Plan) -> Plan:
    """The plan without them, and with the sums that it then has."""
    if "work" not in plan.summary or "protection" not in plan.summary:
        return plan
    links, nodes = plan.links, plan.nodes
    layers = {name: own for name, own in plan.layers.items() if name != "failures"}
    layers["links"] = links[links["kind"] != "backup"].drop(columns="built_as", errors="ignore")
    layers["nodes"] = nodes[nodes["model_id"].notna()]
    layers |= quantities(layers) | (
        cash_flow(layers, plan.summary) if "cash_flow" in layers else {}
    )
    earlier = {name: run for name, run in plan.summary["earlier"].items() if name != "protect"}
    summary = plan.summary | totals(layers, plan.summary) | {"earlier": earlier}
    if summary["command"] == "protect":
        summary |= earlier["design"] | {"command": "design"}
    return Plan(layers, summary)


def as_routes(plan: Plan) -> Plan:
    """As a design that has ratings and no physics, which is how `protect` reckons."""
    if "work" not in plan.summary:
        return plan
    links, nodes, layers = plan.links, plan.nodes, dict(plan.layers)
    summary = {key: value for key, value in plan.summary.items() if key not in ("work", "study")}
    if "feeder" in summary["columns"]["links"]:
        return Plan(layers | _in_shared_trenches(plan), summary)
    sites = layers.pop("sites", pd.DataFrame(columns=["node_id", "capacity"]))
    capacity = sites["capacity"].astype(float).groupby(sites["node_id"]).sum(min_count=1)
    supply = nodes["supply"].astype(object).mask(nodes["node_id"].isin(sites["node_id"]), "source")
    layers["nodes"] = nodes.assign(supply=supply, capacity=nodes["node_id"].map(capacity))
    layers["links"] = links.assign(size=links["size"].where(links["kind"] == "backup"))
    return Plan(layers, summary)


def _in_shared_trenches(plan: Plan) -> dict[str, pd.DataFrame]:
    """A node of an area takes the number of the feeder's in the same place."""
    links, nodes, sites, ends = plan.links, plan.nodes, plan.sites, ["from_node", "to_node"]
    inside = links["site_id"].notna()
    is_low = nodes["node_id"].isin(np.append(links[ends][inside], sites["node_id"]))
    place = nodes.geometry.x.round(3) + 1j * nodes.geometry.y.round(3)
    above = place.map(nodes["node_id"][~is_low].groupby(place).first())
    number = above.where(is_low).fillna(nodes["node_id"]).astype(int).set_axis(nodes["node_id"])
    links = links[~inside | (links["kind"] != "existing")]
    links = links.assign(**{end: links[end].map(number) for end in ends})
    twice = pd.DataFrame(np.sort(links[ends], axis=1), links.index).duplicated(keep=False)
    return {
        "links": links[~twice | links["site_id"].isna()],
        "sites": sites.assign(node_id=sites["node_id"].map(number)),
    }
