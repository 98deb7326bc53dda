"""A plan of work, with its backups marked and a row for the failure of each link."""

import logging
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Ints
from geonet.network.problems import Problems
from geonet.plan.plan import Plan
from geonet.planning.protect.holding.solving import Held
from geonet.planning.reinforce.caveats import warn_of_caveats
from geonet.planning.reinforce.jobs import jobs_of
from geonet.planning.reinforce.layers import lay_out_work
from geonet.planning.reinforce.question import Verdict
from geonet.planning.reinforce.solving import WorkAnswer
from geonet.planning.reinforce.worked import Worked
from geonet.planning.study.failures import Failure
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.problem import Proposal

log = logging.getLogger("geonet")

ALL = 1 - 1e-9
_PHYSICAL = ("voltage_pu", "voltage_drop", "pressure_m", "pump_head_m")


def lay_out_held(
    found: Held, earlier: Plan | None, problems: Problems, clock: Clock
) -> tuple[dict[str, Any], dict[str, Any]]:
    question, work, settings = found.question, found.work, found.question.settings
    done = question.worked(work)
    failing = replace(settings, study=replace(settings.study, failures=True))
    after = Verdict.of(question.before.studied._replace(model=done.model), failing, clock)
    failures, shown = after.found.failures or [], int((done.model.links["beside"] < 0).sum())
    warn_of_caveats(question, WorkAnswer(Proposal(work, 0, 0), 0.0, done, after), problems)
    claim = _claim(found, done, [own for own in failures if own], problems)
    after = after._replace(found=after.found._replace(failures=failures[:shown]))
    jobs = jobs_of(question, work, done, after, clock)
    layers, figures = lay_out_work(question, work, done, after, jobs, problems)
    links, row = layers["links"], done.link[:shown][~done.model.is_transformer[:shown]]
    links.insert(len(links.columns) - 1, "backup", found.rings.backup[row])
    reasons = layers["jobs"]["job"].map(_reasons(found, jobs.of_link))
    layers["jobs"]["cures"] = layers["jobs"]["cures"].fillna(reasons).astype(object)
    if earlier:
        layers |= {
            name: earlier.layers[name] for name in earlier.layers.keys() & {"buildings", "barriers"}
        }
        layers["customers"] = _as_before(earlier.customers, layers["nodes"])
        figures["customers"] = len(layers["customers"])
    return layers, figures | {"held": claim}


def _claim(
    found: Held, done: Worked, failures: list[Failure], problems: Problems
) -> dict[str, Any]:
    """Also warns of each kind of failure that is not survived."""
    model, options = done.model, found.question.settings.backups
    names, middle = model.link_names(), model.xy[np.array(model.ends)].mean(axis=0)
    counts = (~model.is_transformer & ~model.links["service"]).to_numpy()
    drawing = np.isin(
        np.arange(len(model.nodes)), model.loads["node"][model.loads["role"] == "load"]
    )
    cut_off = counts & [bool(drawing[own.still_off].any()) for own in failures]
    strained = ~cut_off & [own.limited_by is not None for own in failures]
    for kind, wrong, words in (
        ("dead_end", cut_off, "cuts customers off. No backup reaches them, or they are exempt"),
        ("not_held", counts & strained, "breaks a limit, and no sizes were found that mend it"),
        (
            "not_held",
            model.is_transformer & [own.share_served < ALL for own in failures],
            "is not covered",
        ),
    ):
        messages = [f"The failure of {name} {words}." for name in names[wrong]]
        problems.add_each(kind, messages, middle[wrong])
        if messages:
            more = f" See `problems` for {len(messages) - 1:,} more." * (len(messages) > 1)
            log.warning(messages[0] + more)
    if options.against == "node":
        message = (
            "The limits hold after a link's failure. After that of a node they are not checked."
        )
        problems.add("not_checked", message)
        log.warning(message)
    return {
        "against": options.against,
        "max_branch": options.max_branch,
        "separation": options.separation,
        "weak_points_after": int((cut_off | (counts & strained)).sum()),
    }


def _reasons(found: Held, job: Ints) -> dict[int, str]:
    """For each job that is there for a failure, the first such."""
    names, needs = found.question.prospect.model.link_names(), defaultdict[int, set[int]](set)
    for link in np.flatnonzero(found.rings.doubled).tolist():
        needs[job[link]].add(link)
    for state, links, _ in found.steps:
        for own in set(job[links].tolist()) if state.failed >= 0 else ():
            needs[own].add(state.failed)
    words = {
        own: f"the failure of {names[min(links)]}"
        + f", and {len(links) - 1:,} more" * (len(links) > 1)
        for own, links in needs.items()
    }
    return dict.fromkeys(job[found.rings.backup].tolist(), "a second way to supply") | words


def _as_before(customers: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """The plan's own, with the levels that they have now."""
    customers = customers.drop(
        columns=["fire_pressure_m", "protected", "critical", "phase"], errors="ignore"
    )
    at = nodes.set_index("node_id").reindex(customers["node_id"].astype(float))
    return customers.assign(**{key: at[key].to_numpy() for key in _PHYSICAL if key in nodes})
