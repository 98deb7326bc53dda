"""Which damaged links to repair, and in what order."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Geometries, Ints, none_unless
from geonet.errors import InputError
from geonet.network.build import Network
from geonet.network.lines import describe
from geonet.paths import split_layer
from geonet.planning.customers import Customers
from geonet.planning.existing import leave_out, survey, too_far
from geonet.planning.inputs import Inputs
from geonet.planning.layout import Layout, lay_out
from geonet.planning.plan import Plan
from geonet.planning.topology import graph_of
from geonet.settings.config import Settings
from geonet.settings.tables import Tables
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.core.limits import Limits
from geonet.solvers.sequencing.crews import schedule, supplied_at, waiting, with_crews
from geonet.solvers.sequencing.expanding_search import solve_expanding_search

log = logging.getLogger("geonet")

DAMAGE_REACH = 10.0  # Metres within which a reported damage is on a link, unless --snap is more.
WAVES = 5


def restore(settings: Settings, limits: Limits) -> Plan:
    for name in ("plant", "damaged", "customers"):
        if getattr(settings, name) is None or (name == "plant" and not settings.plant):
            raise InputError(f"`restore` needs --{name}.")
    inputs = Inputs(settings)
    plant = inputs.plant()
    builder, customers = survey(inputs, None, plant)
    assert customers is not None
    network = builder.finish()
    rows, nodes = _attach(network, customers, inputs)
    layout = lay_out(network, rows[:0], nodes, np.ones(len(rows)), Tables(), inputs.problems)
    links, table = layout.layers["links"], layout.layers["nodes"]
    table.loc[table["supply"] == "plant", ["kind", "supply"]] = "junction", None
    repair_time = _damage(inputs, plant, network, layout)
    damaged = np.flatnonzero(~np.isnan(repair_time))

    vertex = np.arange(table["node_id"].max() + 1)
    vertex[table["node_id"][table["supply"].notna()]] = 0
    whole = graph_of(links, vertex, "length_m")
    # Whatever undamaged links join comes back at once, so it is one vertex.
    part = whole.only(np.isnan(repair_time)).components()
    graph = Graph.of(
        whole.n, part[whole.tail[damaged]], part[whole.head[damaged]], repair_time[damaged]
    )
    at = part[vertex[layout.node_id]]
    reachable = graph.components()[at] == 0
    leave_out(customers, rows[~reachable], "No repair joins it to a source.", inputs)
    rows, at = rows[reachable], at[reachable]
    weight = np.bincount(at, customers.table["priority"].to_numpy()[rows], graph.n).astype(float)
    with limits.start() as clock:
        result = solve_expanding_search(graph, weight, 0, clock)
        result = with_crews(graph, weight, 0, result, settings.crews, clock)

    order = _and_the_rest(graph, result.edges, result.vertices, at)
    work, done = schedule(graph.cost[order], settings.crews), np.full(len(damaged), np.inf)
    done[order] = work.end
    counted = {"build_order": np.arange(1, len(order) + 1), "crew": work.crew}
    counted["phase"] = 1 + np.arange(len(order)) * min(WAVES, len(order)) // max(len(order), 1)
    links = links.assign(damaged=~np.isnan(repair_time), repair_time=repair_time)
    links = links.assign(
        **{name: pd.Series(values, damaged[order], "Int64") for name, values in counted.items()}
    )
    links = links.assign(
        start_time=pd.Series(work.start, damaged[order]),
        end_time=pd.Series(work.end, damaged[order]),
    )
    customers.decide(rows[at == 0], "already_served", "It never lost supply.")
    customers.decide(rows[at != 0], "connected")
    customers.note("node_id", rows, layout.node_id[reachable])
    customers.note("restore_time", rows, supplied_at(graph, done, 0)[at])
    if lost := (customers.table["status"] == "unreachable").sum():
        names = customers.table["customer_id"][customers.table["status"] == "unreachable"].head(10)
        log.warning(
            f"No repair reaches {lost:,} customer(s): {', '.join(map(str, names))}. See `problems`."
        )

    distance = shortest_paths(whole.adjacency(), whole.cost, [0]).distance
    nearness = np.minimum(distance[whole.tail], distance[whole.head])[damaged]
    nearest_first = graph.spanning_forest(np.argsort(nearness, kind="stable"))
    figures = result.figures() | {"goal": "outage", "damaged": len(damaged), "repairs": len(order)}
    figures |= {"crews": settings.crews, "finish_time": float(work.end.max(initial=0))}
    figures |= {"customers": len(customers.table), "connected": int((at != 0).sum())}
    figures["nearest_first"] = waiting(graph, weight, 0, nearest_first, settings.crews)
    layers = {"links": links, "nodes": table, "customers": customers.table}
    layers["problems"] = inputs.problems.frame(network.ground.crs)
    return Plan.assemble("restore", layers, figures, settings, inputs.credits)


def _and_the_rest(graph: Graph, order: Ints, reached: Ints, wanted: Ints) -> Ints:
    """Customers of no priority are still brought back, after everyone else."""
    paths = shortest_paths(graph.adjacency(), graph.cost, reached)
    in_turn = paths.edge[paths.order]
    return np.append(order, in_turn[np.isin(in_turn, paths.edges_to(wanted))])


def _attach(network: Network, customers: Customers, inputs: Inputs) -> tuple[Ints, Ints]:
    """Each customer draws from the nearer end of its nearest link."""
    links, rows = network.links, np.flatnonzero(customers.open)
    lines, points = links["geometry"].to_numpy(), shapely.points(customers.xy[rows])
    found, link = shapely.STRtree(lines).query_nearest(
        points, max(inputs.settings.max_drop, 0.01), all_matches=False
    )
    leave_out(customers, np.delete(rows, found), too_far(inputs), inputs)
    along = shapely.line_locate_point(lines[link], points[found], normalized=True)
    return rows[found], np.where(
        along <= 0.5, links["tail"].to_numpy()[link], links["head"].to_numpy()[link]
    )


def _times(layer: Layer, marked: np.ndarray, inputs: Inputs) -> Floats:
    field = inputs.settings.repair_time
    times = layer.numbers(field, "--repair-time", signed=True)
    wrong = np.flatnonzero(marked & ~(times >= 0))
    if len(wrong):
        names = ", ".join(describe(layer)["label"].iloc[wrong[:10]])
        layer.refuse(
            int(wrong[0]),
            field,
            f"the repair time is negative or blank for {names}. Give 0 or more",
        )
    return np.where(marked, times, np.nan)


def _damage(inputs: Inputs, plant: list[Layer], network: Network, layout: Layout) -> Floats:
    """Each link's repair time, or NaN where it is whole."""
    source, links = inputs.settings.damaged, layout.layers["links"]
    if isinstance(source, str) and not split_layer(source)[0].exists() and not Path(source).suffix:
        having = [layer for layer in plant if layer.find(source)] or plant[:1]
        by_layer = [
            _times(layer, layer.flags(source, "--damaged"), inputs)
            if any(layer is other for other in having)
            else np.full(len(layer), np.nan)
            for layer in plant
        ]
        by_feature = np.concatenate([*by_layer, np.full(len(layout.feature) + 3, np.nan)])
        lost = np.setdiff1d(np.flatnonzero(~np.isnan(by_feature)), layout.feature)
        names = pd.concat([describe(layer)["label"] for layer in plant]).iloc[lost]
        _report_unmatched(inputs, names, np.full(len(lost), None))
        # A feature that junctions cut into several links shares its time among them by length.
        length = links["length_m"].to_numpy()
        return by_feature[layout.feature] * (
            length / np.bincount(layout.feature, length)[layout.feature]
        )
    layer = inputs.read("damaged")
    times, shapes = (
        _times(layer, np.ones(len(layer), np.bool_), inputs),
        network.ground.shapes_of(layer),
    )
    report, link = _matches(
        shapes, np.asarray(links.geometry.array), max(DAMAGE_REACH, inputs.settings.snap)
    )
    lost = np.setdiff1d(np.arange(len(layer)), report)
    _report_unmatched(inputs, describe(layer)["label"].iloc[lost], shapes[lost])
    # An area's time is for each link in it. A line's is shared among the links that it lies on.
    shares = np.where(shapely.get_dimensions(shapes[report]) == 2, 1, np.bincount(report)[report])
    total = np.bincount(link, times[report] / shares, len(links))
    return np.where(np.bincount(link, minlength=len(links)) > 0, total, np.nan)


def _matches(shapes: Geometries, lines: Geometries, reach: float) -> tuple[Ints, Ints]:
    """An area damages all that it touches, a line what it lies along, and a point its nearest link."""
    size, tree = shapely.get_dimensions(shapes), shapely.STRtree(lines)
    areas = tree.query(none_unless(size == 2, shapely.make_valid(shapes)), "intersects")
    along = tree.query(shapely.buffer(none_unless(size == 1, shapes), 0.1), "contains")
    rest = none_unless((size < 2) & ~np.isin(np.arange(len(shapes)), along[0]), shapes)
    is_line = shapely.get_dimensions(rest) == 1
    rest[is_line] = shapely.line_interpolate_point(rest[is_line], 0.5, normalized=True)
    report, link = np.concatenate(
        [areas, along, tree.query_nearest(rest, reach, all_matches=False)], axis=1
    )
    return report, link


def _report_unmatched(inputs: Inputs, names: pd.Series, places: Geometries) -> None:
    inputs.problems.add_each(
        "damage_unmatched", "The damage " + names + " lies on no link.", places
    )
    if len(names):
        log.warning(
            f"{len(names):,} damage(s) lie on no link: {', '.join(names.head(10))}. See `problems`."
        )
