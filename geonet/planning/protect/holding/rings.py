"""The backups that give everyone a second way to supply: new routes, and second cables."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Ints, Mask
from geonet.planning.protect.trenches import too_near
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.question import WorkQuestion
from geonet.planning.study.loads import with_diversity
from geonet.settings.subjects import BackupOptions
from geonet.solvers.augmentation.protection import SUPPLY, Protection
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.core.limits import Clock


class Ringed(NamedTuple):
    """All is by the links of `prospect`, which has the backups drawn and no other candidate."""

    prospect: Prospect
    backup: Mask
    doubled: Mask  # It needs a second cable.
    bound: float  # On the cost of any backups, at their least sizes.


def rings_for(
    question: WorkQuestion, critical: Mask, options: BackupOptions, clock: Clock
) -> Ringed:
    """`critical` are the nodes that need protection."""
    model, offers = question.prospect.model, question.offers
    links, m = model.links, len(model.links)
    is_candidate = ((links["work"] == "new") & links["open"]).to_numpy()
    fed, vertex = model.fed(), _vertices(model)
    there = ~is_candidate & fed[np.array(model.ends)].all(axis=0) & ~links["service"].to_numpy()
    there &= (~links["open"] | links["switchable"]).to_numpy()
    tail, head = (vertex[end] for end in model.ends)
    graph = Graph.of(vertex.max() + 1, tail, head, links["length_m"].fillna(0))
    lines, streets = (
        links["geometry"].to_numpy(),
        np.flatnonzero(is_candidate & ~model.is_transformer),
    )
    dug = there & (links["length_m"] > 0).to_numpy()
    is_plant = (links["work"] != "new").to_numpy()[dug]
    near = too_near(graph.only(streets), lines[streets], lines[dug], is_plant, options.separation)
    doubling = (offers["work"] == "parallel") & (model.utility == "power")
    doubling &= (there & ~model.is_transformer)[offers["link"]]
    laying = (offers["work"] == "new") & mask_of(m, streets[~near])[offers["link"]]
    spare = offers[doubling | laying].drop_duplicates("link")
    edge = spare["link"].to_numpy()
    problem = Protection(
        graph.only(there & (graph.tail != graph.head)),
        Graph.of(graph.n, graph.tail[edge], graph.head[edge], spare["cost"]),
        mask_of(graph.n, vertex[model.hydrants(critical) & fed]),
        options.against == "node",
        options.max_branch,
    )
    result = problem.solve(clock)[0]
    chosen = spare.iloc[result.edges]
    routes, work = chosen[chosen["work"] == "new"], _as_it_stands(question)
    work[routes["link"]] = routes.index
    done = question.worked(work)
    backup = is_candidate[done.link]
    ringed = _run_open(done.model, backup) if model.utility == "power" else done.model
    ground = question.prospect.ground.iloc[done.link].reset_index(drop=True)
    ground = ground.assign(optional=False, in_job=ground["in_job"] & ~backup)
    ringed = with_diversity(ringed, question.before.studied.catalogue)
    doubled = mask_of(m, chosen["link"][chosen["work"] == "parallel"])[done.link]
    return Ringed(Prospect(ringed, ground), backup, doubled, result.bound or 0.0)


def _as_it_stands(question: WorkQuestion) -> Ints:
    return np.searchsorted(question.offers["link"], np.arange(len(question.prospect.model.links)))


def _vertices(model: NetworkModel) -> Ints:
    """Supply is one vertex, with the transformers that it feeds directly."""
    stepping = model.is_transformer & ~model.links["open"].to_numpy()
    piece = model.pieces(
        stepping | ((model.links["asset"] == "switch") & ~model.links["open"]).to_numpy()
    )
    is_supply = np.isin(piece, piece[model.sources["node"]])
    return np.where(is_supply, SUPPLY, 1 + np.arange(len(piece)))


def _run_open(model: NetworkModel, backup: Mask) -> NetworkModel:
    """Each new ring gets an open point, on a backup."""
    closed, (tail, head) = np.flatnonzero(~model.links["open"]), model.ends
    node = np.arange(len(model.nodes))
    node[model.sources["node"]] = model.sources["node"].iloc[0]
    graph = Graph.of(len(node), node[tail], node[head], backup)
    tree = mask_of(len(tail), closed[graph.only(closed).spanning_forest()])
    return replace(model, links=model.links.assign(open=model.links["open"] | (backup & ~tree)))
