"""Add nodes and links to a prospect: cuts in its mains, and the links of a street network."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from shapely.ops import substring

from geonet.adapters.models.model import NetworkModel, table_of
from geonet.arrays import Floats, Ints, Mask
from geonet.network.leads import BESIDE
from geonet.network.mesh import SAME_PLACE
from geonet.network.wired import between
from geonet.planning.outputs.layout import STREET_COLUMNS, merge_runs
from geonet.planning.reinforce.meeting import AT_A_NODE, Meeting
from geonet.planning.reinforce.prospect import GROUND, MOST_RUNS, Prospect
from geonet.solvers.core.graph import mask_of

_BY_LENGTH = ["length_m", "r_ohm", "x_ohm", "g_siemens", "b_siemens", "minor_loss"]


class Grafted(NamedTuple):
    prospect: Prospect
    node: Ints  # For each of the network's: its row in the prospect, or -1.
    links: pd.DataFrame  # As the network's, indexed by their rows in the prospect.
    link: Ints  # For each of the network's: the row in the prospect that it is part of, or -1.


def with_nodes(prospect: Prospect, xy: Floats, **columns: Any) -> tuple[Prospect, Ints]:
    """Also returns their rows."""
    model = prospect.model
    nodes = table_of("nodes", model.nodes, {"x": xy[:, 0], "y": xy[:, 1]} | columns)
    rows = np.arange(len(model.nodes), len(nodes))
    return prospect._replace(model=replace(model, nodes=nodes)), rows


def with_links(prospect: Prospect, links: Mapping[str, Any], ground: Mapping[str, Any]) -> Prospect:
    """New ones, which are lines or pipes unless they say otherwise. Each is drawn to its nodes."""
    model, is_power = prospect.model, prospect.model.utility == "power"
    usual = {"asset": _asset_of(model), "work": "new", "switchable": True}
    own = pd.DataFrame(usual | dict(links)).reset_index(drop=True)
    if own.empty:
        return prospect
    lines = own["geometry"].to_numpy(copy=True) if "geometry" in own else np.full(len(own), None)
    own["geometry"] = between(lines, model.xy[own["tail"]], model.xy[own["head"]])
    under = GROUND | {"kind": "trench", "most_runs": MOST_RUNS if is_power else 1} | dict(ground)
    under["optional"] &= own["open"].to_numpy() | is_power  # Only cables are re-hung.
    return Prospect(
        replace(model, links=table_of("links", model.links, own)),
        pd.concat([prospect.ground, pd.DataFrame(under, own.index)], ignore_index=True),
    )


def _asset_of(model: NetworkModel) -> str:
    return "line" if model.utility == "power" else "pipe"


def with_cuts(prospect: Prospect, link: Ints, share: Floats) -> tuple[Prospect, Ints]:
    """Each link keeps its first part. Also returns the node at each cut."""
    if not len(link):
        return prospect, link
    places, which = np.unique(link + 1j * share, return_inverse=True)
    link, share, model = places.real.astype(int), places.imag, prospect.model
    old, height = model.links.iloc[link], model.nodes["ground_m"].to_numpy()
    lines, first, last = old["geometry"].to_numpy(), height[old["tail"]], height[old["head"]]
    prospect, node = with_nodes(
        prospect,
        shapely.get_coordinates(shapely.line_interpolate_point(lines, share, normalized=True)),
        volts=model.nodes["volts"].to_numpy()[old["head"]],
        ground_m=first + share * (last - first),
    )

    def parts(rows: pd.DataFrame, start: Floats, end: Floats) -> pd.DataFrame:
        spans = zip(rows["geometry"], start, end, strict=True)
        shapes = np.array([substring(*own, normalized=True) for own in spans], object)
        return rows.assign(**rows[_BY_LENGTH].mul(end - start, axis=0), geometry=shapes)

    more = np.append(np.diff(link) == 0, False)
    opening = ~np.roll(more, 1)
    kept = parts(old[opening], 0 * share[opening], share[opening]).assign(head=node[opening])
    rest = parts(old, share, np.where(more, np.roll(share, -1), 1.0)).assign(
        tail=node,
        head=np.where(more, np.roll(node, -1), old["head"]),
        model_id="",
        key="",
        switchable=False,
        part_of=link,
    )
    links = table_of("links", pd.concat([model.links.drop(kept.index), kept]).sort_index(), rest)
    ground = pd.concat([prospect.ground, prospect.ground.iloc[link]], ignore_index=True)
    return Prospect(replace(prospect.model, links=links), ground), node[which]


def with_street_rates(prospect: Prospect, meeting: Meeting) -> Prospect:
    """A link is dug at the rate of the street beside its middle, if there is one."""
    links, ground = meeting.network.links, prospect.ground.copy()
    streets = links[links["kind"] == "trench"]
    lines = prospect.model.links["geometry"].to_numpy()
    found, street = shapely.STRtree(streets["geometry"].to_numpy()).query_nearest(
        shapely.line_interpolate_point(lines, 0.5, normalized=True), BESIDE, all_matches=False
    )
    for column in ("rate", *STREET_COLUMNS):
        ground.loc[found, column] = streets[column].to_numpy()[street]
    return prospect._replace(ground=ground)


def route_links(meeting: Meeting, taps: Mask | bool = False) -> Mask:
    """The network's links that a new route may take. It leaves a main at a node, or at one of `taps`."""
    links, within = meeting.network.links, (meeting.link >= 0) & ~np.asarray(taps)
    at_a_cut = within[links["tail"]] | within[links["head"]]
    is_way = links["kind"].isin(["trench", "duct", "lead"]).to_numpy()
    return is_way & ~at_a_cut & ~_locked(links, "forbid")


def _locked(links: pd.DataFrame, lock: str) -> Mask:
    return links.reindex(columns=["lock"])["lock"].eq(lock).to_numpy(bool)


def grafted(
    prospect: Prospect, meeting: Meeting, drawn: Mask, offered: Mask, stops: Ints
) -> Grafted:
    """With the network's links that are `drawn` or `offered`, and its nodes `stops`."""
    network, on_plant = meeting.network, (meeting.node >= 0) | (meeting.link >= 0)
    kept = mask_of(len(network.xy), stops)
    used = without_dead_ends(network.links, offered & ~drawn, drawn, kept | on_plant)
    links = network.links.assign(in_plan=drawn, first=np.arange(len(drawn)))[used]
    crests = network.relief.crest if network.relief else False
    links = merge_runs(links, kept | on_plant | crests)
    kept[links[["tail", "head"]].to_numpy(int)] = True
    node, cut, fresh = meeting.node.copy(), kept & (meeting.link >= 0), kept & ~on_plant
    prospect, node[cut] = with_cuts(prospect, meeting.link[cut], meeting.share[cut])
    height = network.relief.height[fresh] if network.relief else 0.0
    prospect, node[fresh] = with_nodes(
        prospect, network.xy[fresh], volts=meeting.mains.volts, ground_m=height
    )
    tail, head = (node[links[end].to_numpy(int)] for end in ("tail", "head"))
    is_joint = _joints(links, head)
    length = links["length_m"].mask(links["length_m"] < SAME_PLACE, AT_A_NODE * ~is_joint)
    is_drawn, first = links["in_plan"].to_numpy(bool), len(prospect.model.links)
    own = {"tail": tail, "head": head, "length_m": length.to_numpy(), "open": ~is_drawn}
    own |= {"geometry": links["geometry"].to_numpy(), "service": (links["kind"] == "drop").array}
    own["asset"] = np.where(is_joint, "joint", _asset_of(prospect.model)).astype(object)
    ground = {key: links[key].to_numpy() for key in ("kind", "rate", *STREET_COLUMNS)}
    ground["extra_cost"] = (links["cost"] - links["rate"] * links["length_m"]).to_numpy()
    ground["optional"] = ~_locked(links, "keep") & ~is_drawn.all()
    prospect = with_links(prospect, own, ground | {"in_job": ~is_drawn})
    row = first - 1 + np.searchsorted(links["first"], np.arange(len(used)), "right")
    links = links.set_axis(first + np.arange(len(links)))
    return Grafted(prospect, node, links, np.where(used, row, -1))


def _joints(links: pd.DataFrame, head: Ints) -> Mask:
    """A street's node can become only one of the plant's. Any other there needs a short line."""
    short = np.flatnonzero(links["length_m"] < SAME_PLACE)
    short = short[np.argsort(~links["in_plan"].to_numpy(bool)[short], kind="stable")]
    return mask_of(len(links), short[np.unique(head[short], return_index=True)[1]])


def without_dead_ends(links: pd.DataFrame, offered: Mask, drawn: Mask, ends: Mask) -> Mask:
    tail, head, used = links["tail"].to_numpy(), links["head"].to_numpy(), offered | drawn
    while True:
        degree = np.bincount(np.append(tail[used], head[used]), minlength=len(ends))
        loose = (degree == 1) & ~ends
        if not (dead := used & ~drawn & (loose[tail] | loose[head])).any():
            return used
        used &= ~dead


def nearest_node(model: NetworkModel, among: Mask, xy: Floats) -> tuple[Floats, Ints]:
    """The metres to it, and its row."""
    metres, at = KDTree(model.xy[among]).query(xy)
    return metres, np.flatnonzero(among)[at]
