"""The earlier plan's lines, found again in a network that may have been built from other files."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geonet.arrays import Floats, Ints, Mask
from geonet.network.build import Network
from geonet.network.overlay import overlay
from geonet.planning.design.locks import Locks
from geonet.planning.design.revise.edits import Edits, xy_of
from geonet.solvers.core.graph import Graph, mask_of

SHIFTED = 4.0  # Metres by which a street may have been redrawn.
ENOUGH = 0.8  # The share of a locked line that must be found.


class Before(NamedTuple):
    """The earlier plan, by link of the network."""

    built: Mask
    serving: Mask
    feeding: Mask
    sites: Ints  # Their nodes.
    metres: float  # Of all its new work, found or not.


def _along(lines: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Each `line`, as its position, with each `link` that it runs along, and the `metres` of that."""
    links, found = network.links, []
    for is_drop in (False, True):
        own = np.flatnonzero((lines["kind"] == "drop") == is_drop)
        others = np.flatnonzero(
            links["kind"] == "drop" if is_drop else links["kind"].isin(["trench", "duct", "lead"])
        )
        pieces = overlay(
            np.asarray(lines.geometry.array)[own], links["geometry"].to_numpy()[others], SHIFTED
        )
        met = pieces.other >= 0
        table = {
            "line": own[pieces.pieces.feature[met]],
            "link": others[pieces.other[met]],
            "metres": pieces.length[met],
        }
        found.append(pd.DataFrame(table))
    pairs = pd.concat(found).groupby(["line", "link"], as_index=False).sum()
    shorter = np.minimum(
        lines.length.to_numpy()[pairs["line"]], links["length_m"].to_numpy()[pairs["link"]]
    )
    return pairs[pairs["metres"] > 0.5 * shorter]


def _pairs(lines: pd.DataFrame, network: Network) -> pd.DataFrame:
    """A drawn route that became a street is known by its id, since its ends may have been moved."""
    ids = network.links["street_id"]
    laid = lines["drawn"].to_numpy() & lines["street_id"].isin(ids).to_numpy()
    pairs = _along(lines[~laid], network)
    pairs["line"] = np.flatnonzero(~laid)[pairs["line"]]
    link = np.flatnonzero(ids.isin(lines["street_id"][laid]))
    line = np.flatnonzero(laid)[pd.Index(lines["street_id"][laid]).get_indexer(ids.iloc[link])]
    return pd.concat(
        [
            pairs.assign(laid=False),
            pd.DataFrame({"line": line, "link": link, "metres": np.inf, "laid": True}),
        ]
    )


def find_again(
    edits: Edits, network: Network, shunned: Mask, sited: bool
) -> tuple[Locks, Before, Ints]:
    """Also notes the locks on the network's links, and returns the buildings whose drops are kept."""
    lines, links = edits.lines.reset_index(drop=True), network.links
    for line in lines[
        (lines["lock"] == "keep") & (lines["kind"] == "backup")
        | (lines["lock"] != "") & (lines["kind"] == "existing")
    ].itertuples():
        cure = (
            "`protect` chooses backups"
            if line.kind == "backup"
            else "it is plant. See --exclude-plant"
        )
        edits.not_matched(f"The lock on {line.name} is dropped, since {cure}.", line.geometry)
    lines = lines[
        (lines["kind"] != "existing") & ((lines["kind"] != "backup") | (lines["lock"] == "forbid"))
    ].reset_index(drop=True)
    pairs = _pairs(lines, network)
    pairs = pairs.join(
        lines[["lock", "name", "built", "reshaped", "kind", "site_id", "feeder"]], on="line"
    )
    pairs.loc[pairs["laid"] & pairs["reshaped"] & (pairs["lock"] == ""), "lock"] = "keep"
    _report_lost(edits, lines, np.bincount(pairs["line"], pairs["metres"], len(lines)))
    locks, buildings = _locks(pairs[pairs["lock"] != ""], network, shunned, sited)
    dug = pairs[pairs["built"] & (pairs["kind"] != "backup")]
    tiers = dug, dug[dug["site_id"].notna()], dug[dug["feeder"].astype(float) > 0]
    # A customer on the street, or one that shares a drop, has no line of its own.
    unseen = (links["length_m"] == 0).to_numpy()
    masks = [mask_of(len(links), tier["link"]) for tier in tiers]
    sites = edits.sites[edits.sites["lock"] != "forbid"].dropna(subset="site_id")
    nodes = network.sites[network.sites >= 0]
    if len(nodes) and len(sites):
        nodes = nodes[KDTree(network.xy[nodes]).query(xy_of(np.asarray(sites.geometry.array)))[1]]
    metres = float(lines["length_m"][lines["built"] & (lines["kind"] != "backup")].sum())
    return (
        locks,
        Before(masks[0] | unseen, masks[1] | unseen, masks[2], nodes[: len(sites)], metres),
        buildings,
    )


def _report_lost(edits: Edits, lines: pd.DataFrame, found: Floats) -> None:
    share = found / shapely.length(np.asarray(lines.geometry.array))
    for line in lines[(lines["lock"] != "") & (share < ENOUGH)].itertuples():
        part = share[line.Index]
        fate = f"holds on only {part:.0%} of it" if part else "is dropped"
        edits.not_matched(
            f"The lock on {line.name} {fate}, since the streets no longer run there.", line.geometry
        )


def _locks(
    locked: pd.DataFrame, network: Network, shunned: Mask, sited: bool
) -> tuple[Locks, Ints]:
    links = network.links
    keep, forbid = (
        mask_of(len(links), locked["link"][locked["lock"] == lock]) for lock in ("keep", "forbid")
    )
    names = np.full(len(links), "", object)
    for link, name in locked.groupby("link")["name"].agg(" and ".join).items():
        names[link] = name
    links["lock"] = np.where(keep, "keep", np.where(forbid, "forbid", np.array(None)))
    is_drop, head = (links["kind"] == "drop").to_numpy(), links["head"].to_numpy()
    buildings = head[keep & is_drop]
    locks = Locks(
        forbid | (is_drop & ~keep & np.isin(head, buildings)), keep & ~is_drop, names, shunned
    )
    if (keep & forbid).any():
        raise locks.refusal(keep & forbid, "one stretch is both to be kept and forbidden")
    if (
        twice := keep & is_drop & (np.bincount(buildings, minlength=len(network.xy))[head] > 1)
    ).any():
        raise locks.refusal(twice, "a building has one drop, but these are kept")
    vertex = np.where(network.supply, 0, np.arange(1, len(network.xy) + 1))
    kept = Graph.of(len(vertex) + 1, vertex[links["tail"]], vertex[head], links["cost"]).only(
        locks.kept
    )
    closing = np.setdiff1d(np.arange(len(kept.cost)), kept.spanning_forest())
    if len(closing) and not sited:
        piece = kept.components()[kept.tail]
        ring = np.flatnonzero(locks.kept)[np.isin(piece, piece[closing])]
        raise locks.refusal(
            ring, "a design has no rings, which are for `protect`, but these close one"
        )
    return locks, buildings
