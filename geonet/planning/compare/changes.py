"""The links, customers and sites that one plan has and another has not."""

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.values import to_labels
from geonet.arrays import Geometries, Ints
from geonet.network.overlay import overlay
from geonet.plan.plan import Plan
from geonet.plan.work import has_jobs, worked_on

SAME_TRENCH, SAME_POINT = 0.5, 1.0  # Metres.
SLIVER = 0.05


def _shapes(frame: pd.DataFrame) -> Geometries:
    return np.asarray(frame.geometry.array)


def new_work(plan: Plan, crs: object) -> gpd.GeoDataFrame:
    """With `size` as all that lies in the trench, in words."""
    links = worked_on(plan.layers).to_crs(crs)
    links = links[links.length > 0].reset_index(drop=True)
    table = links.reindex(columns=["size", "runs", "feeder_size", "feeder_runs", "street_name"])

    def cable(tier: str) -> pd.Series:
        runs = to_labels(table[f"{tier}runs"])
        return (runs + " × ").where(~runs.isin(["", "1"]), "") + to_labels(table[f"{tier}size"])

    size = (cable("") + " + " + cable("feeder_")).str.strip(" +")
    size = _with_work(links, size) if has_jobs(plan.layers) else size
    return links[["kind", "length_m", "geometry"]].assign(
        size=size, street_name=table["street_name"]
    )


def _with_work(rows: pd.DataFrame, size: pd.Series) -> pd.Series:
    """Of a link, what is done to it. Of one that is doubled, both its sizes."""
    size = size.mask(rows["work"] == "parallel", to_labels(rows["was"]) + " + " + size)
    return size.mask(rows["work"].isin(["open", "close"]), rows["work"])


def link_changes(first: Plan, second: Plan) -> gpd.GeoDataFrame:
    crs = second.links.crs
    old, new = new_work(first, crs), new_work(second, crs)
    parts = []
    for own, others, lone in ((new, old, "added"), (old, new, "dropped")):
        found = overlay(_shapes(own), _shapes(others), SAME_TRENCH)
        sizes = (
            own["size"].to_numpy(object)[found.pieces.feature],
            np.append(others["size"].to_numpy(object), "")[found.other],
        )
        change = np.where(found.other < 0, lone, np.where(sizes[0] != sizes[1], "resized", "same"))
        kind = pd.factorize(change.astype(object) + sizes[1])[0]
        lines, at = found.joined(kind, (found.other < 0) | (own is new))
        rows = own.iloc[found.pieces.feature[at]]
        after, before = (size[at] for size in (sizes if own is new else sizes[::-1]))
        table = {
            "change": change[at].astype(object),
            "kind": rows["kind"].array,
            "street_name": rows["street_name"].array,
        }
        table |= {"length_m": shapely.length(lines) * (rows["length_m"] / rows.length).to_numpy()}
        parts.append(
            gpd.GeoDataFrame(
                table | {"size_before": before, "size_after": after}, geometry=lines, crs=crs
            )
        )
    changes = pd.concat(parts, ignore_index=True)
    return changes[(changes["length_m"] > SLIVER) | (changes["change"] == "same")].reset_index(
        drop=True
    )


def point_changes(first: Plan, second: Plan) -> gpd.GeoDataFrame:
    crs, parts = second.links.crs, []
    for name, what in (("customers", "customer"), ("sites", "site")):
        old, new = (_present(_sized(plan, name), crs, what) for plan in (first, second))
        for own, others, lone in ((new, old, "added"), (old, new, "dropped")):
            row, other = shapely.STRtree(_shapes(others)).query(_shapes(own), "dwithin", SAME_POINT)
            # Of several in one place, as many are there still as the other plan has, namesakes first.
            namesake = own["name"].to_numpy()[row] == others["name"].to_numpy()[other]
            row, other = _paired(row[np.argsort(~namesake)], other[np.argsort(~namesake)])
            parts.append(own.drop(index=np.unique(row)).assign(change=lone, what=what))
            resized = own["size"].to_numpy()[row] != others["size"].to_numpy()[other]
            parts.append(own.iloc[row[resized & (own is new)]].assign(change="resized", what=what))
    return pd.concat(parts, ignore_index=True)[["change", "what", "name", "size", "geometry"]]


def _sized(plan: Plan, name: str) -> pd.DataFrame | None:
    rows = plan.layers.get(name)
    if rows is None or name != "sites" or "work" not in rows or not has_jobs(plan.layers):
        return rows
    runs = (to_labels(rows["runs"]) + " × ").where(rows["runs"].fillna(1) > 1, "")
    return rows.assign(size=_with_work(rows, runs + to_labels(rows["size"])))


def _paired(one: Ints, other: Ints) -> tuple[Ints, Ints]:
    pairs: dict[int, int] = {}
    taken = set()
    for left, right in zip(one.tolist(), other.tolist(), strict=True):
        if left not in pairs and right not in taken:
            pairs[left] = right
            taken.add(right)
    return np.array(list(pairs), int), np.array(list(pairs.values()), int)


def _present(frame: pd.DataFrame | None, crs: object, what: str) -> gpd.GeoDataFrame:
    frame = gpd.GeoDataFrame(geometry=[], crs=crs) if frame is None else frame.to_crs(crs)
    frame = frame[frame["status"] == "connected"] if "status" in frame else frame
    table = frame.reindex(columns=[f"{what}_id", "size"][: 1 + (what == "site")]).reindex(
        columns=[f"{what}_id", "size"]
    )
    own = {
        "name": to_labels(table[f"{what}_id"]).to_numpy(object),
        "size": to_labels(table["size"]).to_numpy(object),
    }
    return gpd.GeoDataFrame(own, geometry=_shapes(frame), crs=crs)


def streets_built(plans: Iterable[tuple[str, Plan]]) -> gpd.GeoDataFrame:
    """Each stretch that any plan digs, with `built_in`: the set of those plans' names."""
    lines, sets, crs = np.empty(0, object), list[frozenset[str]](), None
    for name, plan in plans:
        crs = crs or plan.links.crs
        own = _shapes(new_work(plan, crs).query("kind != 'drop'"))
        known, fresh = overlay(lines, own, SAME_TRENCH), overlay(own, lines, SAME_TRENCH)
        again, at = known.joined((known.other >= 0).astype(int), known.other >= -1)
        added = fresh.joined(fresh.other, fresh.other < 0)[0]
        added = added[shapely.length(added) > SLIVER]
        sets = [
            sets[known.pieces.feature[piece]] | ({name} if known.other[piece] >= 0 else set())
            for piece in at
        ]
        lines, sets = np.append(again, added), sets + [frozenset([name])] * len(added)
    return gpd.GeoDataFrame({"built_in": pd.Series(sets, dtype=object)}, geometry=lines, crs=crs)
