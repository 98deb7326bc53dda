"""The nodes, ways and relations of an OSM file, which may have been clipped."""

import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import shapely

from geonet import input_sizes
from geonet.adapters.osm.content import content_of
from geonet.arrays import Geometries, Ints
from geonet.errors import InputError

CREDIT = "© OpenStreetMap contributors, ODbL 1.0"
_ABSENT = 2**31 - 1


class OsmWays(NamedTuple):
    ids: list[int]
    tags: list[dict[str, str]]
    owner: Ints  # For each node, its way.
    node_ids: Ints
    lonlat: np.ndarray  # NaN where the file lacks the node.

    def lines(self) -> tuple[Geometries, Ints, Ints]:
        """Each stretch of two or more nodes that are present; its way; and all their node ids."""
        present = ~np.isnan(self.lonlat[:, 0])
        starts = np.append(True, (np.diff(self.owner) != 0) | ~present[:-1])[: len(present)]
        stretch = np.cumsum(starts)
        kept = present & (np.bincount(stretch, present)[stretch] > 1)
        _, first, number = np.unique(stretch[kept], return_index=True, return_inverse=True)
        lines = shapely.linestrings(self.lonlat[kept], indices=number) if len(first) else []
        return np.asarray(lines, object), self.owner[kept][first], self.node_ids[kept]

    def outlines(self) -> Geometries:
        present = ~np.isnan(self.lonlat[:, 0])
        corners = np.bincount(self.owner, present, len(self.ids))
        shapes = np.full(len(self.ids), None, object)
        whole = (corners == np.bincount(self.owner, minlength=len(shapes))) & (corners >= 4)
        for chosen, make in ((whole, shapely.linearrings), (~whole, shapely.multipoints)):
            nodes = present & chosen[self.owner]
            if nodes.any():
                make(self.lonlat[nodes], indices=self.owner[nodes], out=shapes)
        shapes[whole] = shapely.polygons(shapes[whole]) if whole.any() else []
        shapes[~whole] = shapely.convex_hull(shapes[~whole])
        return shapes

    def plus(self, other: "OsmWays") -> "OsmWays":
        return OsmWays(
            self.ids + other.ids,
            self.tags + other.tags,
            np.append(self.owner, other.owner + len(self.ids)),
            np.append(self.node_ids, other.node_ids),
            np.vstack([self.lonlat, other.lonlat]),
        )


class Multipolygon(NamedTuple):
    id: int
    tags: dict[str, str]
    ways: list[int]
    outer: list[int]


class OsmFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._errors():
            self._content = content_of(path)
        # Nodes get a pass of their own, since a file from Overpass lists them after the ways.
        self._locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        self._locations.ignore_errors()
        with self._errors(), osmium.io.Reader(self._content, osmium.osm.NODE) as reader:
            osmium.apply(reader, self._locations)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (
            SyntaxError,
            EOFError,
            KeyError,
            TypeError,
            zipfile.BadZipFile,
            zlib.error,
            RuntimeError,
            OSError,
            IndexError,
            osmium.InvalidLocationError,
            ValueError,
        ) as error:
            raise InputError(
                f"{self.path} is not a sound OSM file ({error}). Download or export it again."
            ) from None

    def objects(self, kind: Any, *filters: Any) -> Iterator[Any]:
        processor: Any = osmium.FileProcessor(self._content, kind)
        for step in filters:
            processor.with_filter(step)
        with self._errors():
            yield from (item for item in processor if item.visible)

    def ways(self, keep: Collection[str], *filters: Any) -> OsmWays:
        ids, tags, sizes = [], [], []
        nodes: list[int] = []
        for way in self.objects(osmium.osm.WAY, *filters, self._locations):
            ids.append(way.id)
            tags.append(_tags(way, keep))
            before = len(nodes)
            for node in islice(way.nodes, len(way.nodes)):
                place = node.location
                nodes += node.ref, place.x, place.y
            sizes.append((len(nodes) - before) // 3)
            self._check_size(len(nodes) // 3)
        table = np.array(nodes, np.int64).reshape(-1, 3)
        drafts = np.flatnonzero(table[:, 0] < 0)
        if len(drafts):  # An editor's unsaved nodes, which osmium's index cannot hold.
            places = {
                node.id: (node.location.x, node.location.y)
                for node in self.objects(osmium.osm.NODE)
                if node.id < 0
            }
            table[drafts, 1:] = [places.get(ref, (_ABSENT, _ABSENT)) for ref in table[drafts, 0]]
        lonlat = np.where(table[:, 1:2] == _ABSENT, np.nan, table[:, 1:] / 1e7)
        return OsmWays(
            ids, tags, np.repeat(np.arange(len(ids)), np.array(sizes, int)), table[:, 0], lonlat
        )

    def ways_numbered(self, ids: Collection[int]) -> OsmWays:
        if not ids:
            return OsmWays([], [], np.empty(0, int), np.empty(0, int), np.empty((0, 2)))
        # osmium's own filter cannot take the negative ids of an editor's unsaved ways.
        return self.ways((), osmium.filter.IdFilter(ids) if min(ids) >= 0 else _Among(ids))

    def outlines(
        self, keep: Collection[str], wanted: Any
    ) -> tuple[list[tuple[int, dict[str, str]]], Geometries]:
        """Each way's id and tags, and its polygon. One that is clipped gets its corners' hull."""
        factory, rows, drawn = osmium.geom.WKBFactory(), [], []
        for way in self.objects(osmium.osm.WAY, wanted, self._locations):
            rows.append((way.id, _tags(way, keep)))
            try:  # Far quicker than reading the nodes one by one.
                drawn.append(bytes.fromhex(factory.create_linestring(way)))
            except (RuntimeError, osmium.InvalidLocationError):
                drawn.append(b"")
        lines = shapely.from_wkb(np.array(drawn, object), on_invalid="ignore")
        self._check_size(int(shapely.get_num_coordinates(lines).sum()))
        shapes, whole = np.full(len(rows), None, object), shapely.get_num_coordinates(lines) > 3
        if whole.any():
            xy, ring = shapely.get_coordinates(lines[whole], return_index=True)
            shapes[whole] = shapely.polygons(shapely.linearrings(xy, indices=ring))
        if not whole.all():
            place = {rows[at][0]: at for at in np.flatnonzero(~whole)}
            rest = self.ways_numbered(place)
            shapes[[place[id_] for id_ in rest.ids]] = rest.outlines()
        return rows, shapes

    def multipolygons(self, wanted: Any) -> list[Multipolygon]:
        found = []
        for relation in self.objects(osmium.osm.RELATION, wanted):
            # Other kinds, such as routes and `building`, only group what is mapped anyway.
            if relation.tags.get("type", "multipolygon") == "multipolygon":
                roles = {one.ref: one.role for one in relation.members if one.type == "w"}
                outer = [way for way, role in roles.items() if role != "inner"]
                found.append(Multipolygon(relation.id, dict(relation.tags), list(roles), outer))
        return found

    def areas(self, relations: list[Multipolygon]) -> Geometries:
        """Each one's polygon, or its lines if the file lacks part of its outer rings."""
        rings = self.ways_numbered({way for relation in relations for way in relation.ways})
        lines, way, _ = rings.lines()
        way_ids = np.array(rings.ids, np.int64)[way]
        shapes = np.full(len(relations), None, object)
        for at, relation in enumerate(relations):
            if len(own := lines[np.isin(way_ids, relation.ways)]):
                outer = shapely.multilinestrings(lines[np.isin(way_ids, relation.outer)])
                edges = shapely.multilinestrings(own)
                closed = outer and not outer.is_empty and outer.boundary.is_empty
                area = shapely.build_area(shapely.node(edges)) if closed else None
                shapes[at] = area if area and not area.is_empty else edges
        return shapes

    def _check_size(self, vertices: int) -> None:
        input_sizes.check_size(str(self.path), vertices, input_sizes.VERTICES, "vertices or more")


class _Among:
    """A filter for ways, which osmium calls. It drops those for which it says True."""

    def __init__(self, ids: Collection[int]) -> None:
        self._ids = ids

    def way(self, way: Any) -> bool:
        return way.id not in self._ids


def _tags(item: Any, keep: Collection[str]) -> dict[str, str]:
    if not keep:
        return {}
    # Going to the end of osmium's iterator throws in C++, which costs more than all the rest.
    tags = item.tags
    return {key: value for key, value in islice(tags, len(tags)) if key in keep}
