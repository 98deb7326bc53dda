"""The work as jobs that a crew would take, and what each of them cures."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Ints, Mask
from geonet.planning.reinforce.question import Verdict, WorkQuestion
from geonet.planning.reinforce.worked import Worked
from geonet.planning.study.limits import QUANTITIES
from geonet.simulation.simulator import ON_LINKS
from geonet.solvers.core.graph import Graph, shortest_paths
from geonet.solvers.core.limits import Clock

MOST_TRIALS = 40  # Simulations, in each of which a job of every island is left undone.


class WorkJobs(NamedTuple):
    of_link: Ints  # By the prospect's links, from 1. 0 where nothing is done.
    stretches: Ints  # By job, from 0.
    # What would be broken without each: its `job`, the `limit`, and its row `at` in the prospect.
    cures: pd.DataFrame


def is_on_links(limit: str) -> bool:
    return limit in QUANTITIES and QUANTITIES[limit][0] in ON_LINKS


def jobs_of(
    question: WorkQuestion, work: Ints, done: Worked, after: Verdict, clock: Clock
) -> WorkJobs:
    model, chosen = question.prospect.model, question.offers.iloc[work]
    job, (tail, _) = _grouped(question, chosen), model.ends
    in_job = chosen["in_job"].to_numpy()
    stretch = np.unique(np.stack([job, model.pieces(in_job)[tail]])[:, in_job], axis=1)[0]
    stretches = np.bincount(stretch, minlength=job.max(initial=0) + 1)[1:]
    return WorkJobs(job, stretches, _cures(question, work, job, broken_at(after, done), clock))


def _grouped(question: WorkQuestion, chosen: pd.DataFrame) -> Ints:
    """Links that meet are one job. One that is opened goes with those that bring supply round it."""
    model, m = question.prospect.model, len(chosen)
    work, (tail, head), n = chosen["work"].to_numpy(), model.ends, len(model.nodes)
    laid = np.isin(work, ("new", "replace", "parallel"))
    in_job, pairs = chosen["in_job"].to_numpy(), [np.empty((2, 0), int)]
    for together in (in_job, laid & ~in_job & (~model.is_transformer | (work == "new"))):
        links = np.flatnonzero(together)
        _, first, own = np.unique(model.pieces(together)[tail[links]], True, True)
        pairs.append(np.stack([links, links[first][own]]))
    carrying = Graph.of(n, tail, head, np.where(chosen["carries"], 1.0, np.inf))
    paths = shortest_paths(carrying.adjacency(), carrying.cost, model.sources["node"])
    for link in np.flatnonzero(work == "open"):
        ring = np.setxor1d(paths.edges_to([tail[link]]), paths.edges_to([head[link]]))
        ring = ring[np.isin(work[ring], ("new", "close"))]
        pairs.append(np.stack([ring, np.full(len(ring), link)]))
    ends = np.hstack(pairs)
    group, job = (
        Graph.of(m, ends[0], ends[1], np.zeros(ends.shape[1])).components(),
        np.zeros(m, int),
    )
    job[work != ""] = 1 + np.unique(group[work != ""], return_inverse=True)[1]
    return job


def broken_at(verdict: Verdict, done: Worked) -> pd.DataFrame:
    """Each `limit` that is broken, with the row `at` of its node or link in the prospect."""
    nodes = np.flatnonzero(done.node >= 0)
    nodes = nodes[np.unique(done.node[nodes], return_index=True)[1]]
    parts = [
        pd.DataFrame({"limit": name, "at": (done.link if is_on_links(name) else nodes)[own]})
        for name, own in verdict.broken.items()
    ]
    return pd.concat(parts, ignore_index=True).drop_duplicates()


def _cures(
    question: WorkQuestion, work: Ints, job: Ints, left: pd.DataFrame, clock: Clock
) -> pd.DataFrame:
    """Each job is left undone in turn. Islands do not affect each other, so they share the trials."""
    model, offers = question.prospect.model, question.offers
    untouched = np.searchsorted(offers["link"], np.arange(len(work)))
    island = model.pieces(offers["carries"].to_numpy()[work] | ~model.links["open"].to_numpy())
    is_drawn: Mask = ((model.links["work"] == "new") & ~model.links["open"]).to_numpy()
    tried = pd.DataFrame({"job": job, "island": island[model.ends[1]]})
    tried = tried[(job > 0) & ~np.isin(job, job[is_drawn])].drop_duplicates("job")
    found = [left.assign(job=0)[:0]]
    for turn, some in tried.groupby(tried.groupby("island").cumcount()):
        if turn == MOST_TRIALS or clock.interrupted:
            break
        done = question.worked(np.where(np.isin(job, some["job"]), untouched, work))
        broken = broken_at(question.verdict(done, clock, of_cures=True), done)
        node = broken["at"].to_numpy(copy=True)
        on_links = broken["limit"].map(is_on_links).to_numpy(bool)
        node[on_links] = model.ends[1][node[on_links]]
        owner = some.set_index("island")["job"].reindex(island[node], fill_value=0)
        found.append(broken.assign(job=owner.to_numpy()))
    cures = pd.concat(found).merge(left, how="left", indicator=True)
    return cures[(cures.pop("_merge") == "left_only") & (cures["job"] > 0)]
