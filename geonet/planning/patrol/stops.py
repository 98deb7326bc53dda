"""A network as the stops and steps of a patrol, with what is seen from each and its depots."""

import logging
import os

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from geonet.adapters.layer import Layer
from geonet.arrays import Mask, each_of
from geonet.errors import InputError
from geonet.exporters.geopackage import is_plan
from geonet.network.gaps import WIDEST_IN_PLANT, joining_advice
from geonet.network.ground import Ground
from geonet.network.lines import drawn_lines, plant_mesh
from geonet.network.mesh import Mesh, Runs, Spots
from geonet.network.wired import WiredLayer
from geonet.paths import split_layer
from geonet.plan.plan import Plan, as_plan
from geonet.planning.inputs.layers import LINES, Inputs
from geonet.planning.inputs.plant.opening import open_model
from geonet.planning.inputs.plant.routing import check_on_earth, for_routing, layers_of
from geonet.settings.config import Settings
from geonet.settings.declaring import NamedLayer
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.searching.game import GameRules
from geonet.solvers.searching.graph_search import check_horizon

log = logging.getLogger("geonet")

MOST_STOPS = 200_000
MOST_SIGHTINGS = 20_000_000
DEPOT_REACH = 2_000.0


def read_network(named: NamedLayer, settings: Settings, inputs: Inputs) -> tuple[Ground, Mesh]:
    source, snap = named.source, settings.routes.snap
    if isinstance(source, str | os.PathLike):
        path, name = split_layer(os.fspath(source))
        source = as_plan(path, "patrol") if name is None and is_plan(path) else source
    if (
        isinstance(source, Plan) and "study" not in source.summary
    ):  # Its drops are on private ground.
        links = source.links[source.links["kind"] != "drop"].reset_index(drop=True)
        size = links.count_coordinates().to_numpy()
        ids = -1 - np.arange(size.sum())
        ids[np.cumsum(size) - size], ids[np.cumsum(size) - 1] = links["from_node"], links["to_node"]
        layer = Layer(links, "the plan", node_ids=ids)
        inputs.credits |= set(filter(None, [source.summary.get("credit")]))
        ground = Ground(links.crs)
    else:
        model = open_model(named, inputs)
        if settings.patrol.depots:
            check_on_earth(inputs.models, "the depots", named.option)
        layer = layers_of(model, 0)[0] if model else inputs.read(named, LINES)
        ground = Ground.under(layer)
        if layer.node_ids is None:
            (layer,) = for_routing([layer], settings, inputs.problems)
    if isinstance(layer, WiredLayer):
        mesh, _ = plant_mesh([layer], ground, inputs.problems, snap)
    elif layer.node_ids is None:
        mesh, _ = plant_mesh([layer], ground, inputs.problems, snap)
        if advice := joining_advice(mesh, None, WIDEST_IN_PLANT):
            inputs.problems.add("in_pieces", f"{layer.name}: {advice}")
            log.warning(f"{layer.name}: {advice}")
    else:
        mesh = drawn_lines(layer, ground, inputs.problems, points_too=False)
    if not len(mesh.a):
        raise InputError(f"{layer.name} has no lines to patrol. Give --network some that has.")
    return ground, mesh


def cut_into_steps(
    mesh: Mesh, ground: Ground, step: float, rules: GameRules
) -> tuple[np.ndarray, Runs]:
    """Cut each stretch between junctions into equal steps of at most `step`."""
    mesh.keep(mesh.distance(mesh.a, mesh.b) > 0)
    chain = np.unique(mesh.chains(), return_inverse=True)[1]
    order = np.argsort(chain, kind="stable")
    lines = shapely.get_parts(
        shapely.line_merge(shapely.multilinestrings(mesh.shapes(order), indices=chain[order]))
    )
    count = np.maximum(np.ceil(ground.lengths(lines) / step * (1 - 1e-6)), 1)
    if count.sum() > MOST_STOPS:
        raise InputError(
            f"--step-length {step:g} gives {count.sum():,.0f} steps, and {MOST_STOPS:,} is "
            "the most. Lengthen it."
        )
    check_horizon(rules, int(count.sum()))
    count = count.astype(int)
    xy, line = shapely.get_coordinates(lines, return_index=True)
    is_end = np.append(True, np.diff(line) > 0) | np.append(np.diff(line) > 0, True)
    # A ring may have been given a new start, so its junction need not be one of its ends.
    is_end |= np.isin(xy @ [1, 1j], mesh.xy[mesh.degree() > 2] @ [1, 1j])
    ids = -1 - np.arange(len(xy))
    ids[is_end] = np.unique(xy[is_end], axis=0, return_inverse=True)[1].ravel()
    mesh = Mesh.of(lines, np.arange(len(lines)), ids)
    length = mesh.distance(mesh.a, mesh.b)
    total = np.bincount(mesh.feature, length)
    owner, rank = each_of(count - 1)
    along = (np.cumsum(total) - total)[owner] + total[owner] * (rank + 1) / count[owner]
    segment = np.searchsorted(np.cumsum(length), along)
    (cuts,) = mesh.cut(Spots(segment, 1 - (np.cumsum(length)[segment] - along) / length[segment]))
    runs = mesh.runs(cuts)
    stops, ends = np.unique(np.append(runs.tail, runs.head), return_inverse=True)
    return mesh.xy[stops], Runs(
        ends[: len(runs.tail)], ends[len(runs.tail) :], runs.feature, runs.lines
    )


def within(graph: Graph, reach: float) -> sparse.csr_array:
    """Which vertices are within `reach` of each other along the graph."""
    start, neighbour, edge = graph.adjacency()
    known = fresh = pd.Series(0.0, np.arange(graph.n, dtype=np.int64) * (graph.n + 1))
    while len(fresh):
        origin, at = np.divmod(fresh.index.to_numpy(), graph.n)
        degree = np.diff(start)[at]
        arcs = np.repeat(start[at] - np.cumsum(degree) + degree, degree) + np.arange(degree.sum())
        distance = np.repeat(fresh.to_numpy(), degree) + graph.cost[edge[arcs]]
        fresh = pd.Series(distance, np.repeat(origin, degree) * graph.n + neighbour[arcs])
        fresh = fresh[distance <= reach * (1 + 2e-6)].groupby(level=0).min()
        fresh = fresh[~(known.reindex(fresh.index) <= fresh)]
        known = fresh.combine_first(known)
        if len(known) > MOST_SIGHTINGS:
            raise InputError("--detection-range spans too many steps. Lengthen --step-length.")
    return sparse.csr_array(
        (np.ones(len(known)), np.divmod(known.index.to_numpy(), graph.n)), (graph.n, graph.n)
    )


def read_depots(
    named: NamedLayer | None, inputs: Inputs, ground: Ground, xy: np.ndarray, graph: Graph
) -> Mask | None:
    if named is None:
        return None
    layer = inputs.read(named)
    points = shapely.get_coordinates(shapely.centroid(ground.shapes_of(layer)))
    distance, nearest = KDTree(xy).query(points)
    if len(points) < len(layer) or distance.max() > DEPOT_REACH:
        raise InputError(
            f"A depot in {layer.name} is not within {DEPOT_REACH:g} m of the network. "
            "Check its position and CRS."
        )
    piece = graph.components()
    alone = np.setdiff1d(piece, piece[nearest])
    inputs.problems.add_each(
        "no_depot", "This part has no depot, so its crews start anywhere.", xy[alone]
    )
    return mask_of(len(xy), nearest)
