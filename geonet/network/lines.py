"""A layer of streets, ducts or plant as a noded mesh."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.osm import tags
from geonet.adapters.shapes import simple_parts
from geonet.arrays import Ints, Mask
from geonet.errors import InputError, suggestion
from geonet.network.ground import Ground
from geonet.network.mesh import Mesh
from geonet.network.noding import join_lines
from geonet.network.problems import Problems
from geonet.network.rules import matches, parts_of, rule_met
from geonet.network.wired import WiredLayer, add_wired_lines, wired_nodes, with_drawn_lines
from geonet.settings.subjects import StreetOptions

UNDIGGABLE = (
    *("motorway", "motorway_link", "raceway", "bus_guideway", "services", "rest_area"),
    *("proposed", "planned", "construction", "abandoned", "razed", "no"),
    *("disused", "dismantled", "demolished", "removed"),
    *("corridor", "elevator", "platform", "via_ferrata", "ladder", "bus_stop", "traffic_island"),
)
MOTORWAYS = ("motorway", "motorway_link")
MAJOR_ROADS = (*MOTORWAYS, "trunk", "trunk_link", "primary", "primary_link")
OSM_CLASSES = (
    *UNDIGGABLE,
    *MAJOR_ROADS,
    *("secondary", "secondary_link", "tertiary", "tertiary_link", "unclassified", "residential"),
    *("living_street", "service", "pedestrian", "track", "road", "busway", "footway", "cycleway"),
    *("bridleway", "path", "steps"),
)


def street_classes(layer: Layer, class_field: str | None) -> pd.Series:
    if class_field:
        layer.column(class_field, "--class-field")
    return layer.labels(class_field or "highway", "fclass", "street_class", "class")


def describe(layer: Layer, class_field: str | None = None) -> pd.DataFrame:
    """What a plan says about each feature, and the level that it lies on."""
    ids = layer.labels("osm_id", "osmid", "street_id", "link_id", "id", "arc_id", "objectid")
    rows = pd.Series([str(layer.row(at)) for at in range(len(layer))], dtype=object)
    table = pd.DataFrame(
        {
            "street_id": ids.where(ids != "", rows),
            "label": ids.where(ids != "", layer.labels("name"))
            .replace("", None)
            .fillna("in row " + rows),
            "street_name": layer.labels("name", "street_name", "street", "nam", "naam", "nom"),
            "street_class": street_classes(layer, class_field),
            "surface": layer.labels("surface"),
        }
    )
    table["bridge"], table["tunnel"] = tags.is_bridge(layer), tags.is_tunnel(layer)
    level = np.where(table["tunnel"], -1, table["bridge"])
    storey = pd.to_numeric(layer.labels("layer", "level"), errors="coerce").fillna(0).to_numpy()
    # A `layer` of 7 is a drawing's layer, not a height.
    heights = (np.abs(storey) <= 5).all() and (storey == 0).any()
    table["level"] = np.where(heights & (storey != 0), storey, level).astype(int)
    return table


def check_values(
    wanted: Iterable[str], values: pd.Series, where: str, usual: Iterable[str] = ()
) -> None:
    """Refuse a name that is neither in the data nor a usual one: it is most likely misspelt."""
    known = {part for text in values.unique() for part in text.split(";") if part} | set(usual)
    for name in wanted:
        if name.casefold() not in {value.casefold() for value in known}:
            hint = suggestion(name, sorted(known), "values in the streets")
            raise InputError(f"{where}: no street has '{name}'. {hint}")


def why_left_out(layer: Layer, classes: pd.Series, options: StreetOptions) -> pd.Series:
    """For each street that cannot be dug, the class, tag or rule that says so. Else ''."""

    def met(rules: Sequence[str], option: str) -> pd.Series:
        # A rule on `building` is meant for the customers.
        rules = [rule for rule in rules if parts_of(rule)[0] != "building"]
        bare = [value for field, _, value in map(parts_of, rules) if not field]
        check_values(bare, classes, option, OSM_CLASSES)
        return rule_met(layer, rules, option, classes)

    why = met(options.exclude, "--exclude")
    if tags.is_from_osm(layer):
        why = why.where(why != "", tags.why_no_ground(layer))
    why = why.mask(matches(classes, UNDIGGABLE), classes)
    return why.mask(met(options.include, "--include") != "", "")


def drawn_lines(layer: Layer, ground: Ground, problems: Problems, points_too: bool) -> Mesh:
    """The layer's lines, joined only where the layer itself says so."""
    for kind, message, point in layer.notes:
        problems.add(kind, message, ground.project(np.array([point]))[0])
    shapes = ground.shapes_of(layer)
    parts, row = simple_parts(shapes)
    if points_too and (areas := shapely.get_dimensions(parts) == 2).any():
        parts = parts.copy()
        parts[areas] = shapely.get_exterior_ring(parts[areas])  # Work starts at a footprint's wall.
    size = shapely.get_dimensions(parts)
    is_line = (size == 1) & (shapely.length(parts) > 0)
    lost = np.setdiff1d(np.arange(len(layer)), row[is_line | ((size == 0) & points_too)])
    messages = [f"Row {layer.row(at)} of {layer.name} has no usable line." for at in lost]
    problems.add_each("unusable_feature", messages, shapes[lost])
    if layer.node_ids is None:
        return Mesh.of(parts[is_line], row[is_line])
    counts = shapely.get_num_coordinates(np.asarray(layer.frame.geometry.array))
    mesh = Mesh.of(parts, row, layer.node_ids[np.repeat(~shapely.is_missing(shapes), counts)])
    together = mesh.distance(mesh.a, mesh.b) == 0
    mesh.weld(mesh.a[together], mesh.b[together])
    return mesh


def street_mesh(
    layer: Layer, ground: Ground, problems: Problems, snap: float, level: Ints, used: Mask
) -> Mesh:
    mesh = drawn_lines(layer, ground, problems, points_too=False)
    mesh.keep(used[mesh.feature])
    if layer.node_ids is None and len(mesh.a):
        join_lines(mesh, level, snap, True, problems)
    return mesh


def plant_mesh(
    layers: list[Layer], ground: Ground, problems: Problems, snap: float
) -> tuple[Mesh, pd.DataFrame]:
    """The lines of all `layers`, joined as pipes are, and the id and name of each feature.

    The nodes of those that are wired are its first vertices.
    """
    mesh, wired, first = Mesh.empty(), wired_nodes(layers, ground), 0
    for layer in layers:
        if isinstance(layer, WiredLayer):
            add_wired_lines(wired, layer, ground, first)
        else:
            mesh.absorb(drawn_lines(layer, ground, problems, points_too=True), first)
        first += len(layer)
    if len(mesh.a):
        join_lines(mesh, np.zeros(first + 1, int), snap, False, problems)
    mesh = with_drawn_lines(wired, mesh, snap) if len(wired.xy) else mesh
    table = pd.concat([describe(layer) for layer in layers], ignore_index=True)
    return mesh, table[["street_id", "street_name"]].reindex(range(first + 1), fill_value="")
