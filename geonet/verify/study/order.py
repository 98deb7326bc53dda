"""What `sequence` claims of work on plant: the steps, their crews and times, and what waits for them."""

import heapq
from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd

from geonet.plan.work import LAYING
from geonet.verify import comparing, order
from geonet.verify.study.kept import KeptStudy
from geonet.verify.study.work import compared, each, work_rows


def building(study: KeptStudy) -> Iterator[str]:
    plan, rows = study.plan, work_rows(study)
    unordered = (rows["work"] != "") != rows[["build_order", "phase"]].notna().all(axis=1)
    if unordered.any():
        yield from each(
            study, unordered, "should have a build_order and a phase just if it has work"
        )
        return
    rows, connected = rows[rows["work"] != ""], plan.customers.query("status == 'connected'")
    rows = rows.astype({"build_order": int, "phase": int})
    steps = _steps(study, rows)
    if steps.index.tolist() != list(range(1, len(steps) + 1)):
        yield "The build_order does not count the work from 1."
    if not steps["phase"].is_monotonic_increasing or (steps["phase"] < 1).any():
        yield "The phases do not follow the build order."
    due = steps.reindex(rows["build_order"]).set_axis(rows.index)
    is_link, branches = rows["layer"] == "links", _branches(study) if len(connected) else []
    yield from compared(rows, phase=due["phase"])
    yield from compared(rows[is_link], **due[["crew", "start_time", "end_time"]])
    yield from compared(rows[~is_link], ready_time=due["end_time"])
    whole = rows.drop(index=branches).groupby("job")["build_order"].nunique()
    yield from (f"Job {job:g} is not done in one go." for job in whole.index[whole > 1])
    yield from _jobs(study, due.assign(job=rows["job"], build_order=rows["build_order"]))
    if len(connected):
        waits = {key: _supplied(study, due[key], branches, connected) for key in steps}
        yield from comparing.column("customers", connected, "connection_time", waits["end_time"])
        yield from comparing.column("customers", connected, "phase", waits["phase"].clip(1))
        weight, spent = order.weights_of(plan, connected), waits["spent"]
    else:
        yield from _cured(study, rows, steps)
        spent = plan.layers["cured"]["build_order"].map(steps["spent"]).fillna(0).to_numpy(float)
        weight = np.ones(len(spent))
    figures = {"objective": weight @ spent, "mean_spent": weight @ spent / weight.sum()}
    figures |= {"mean_time": connected["connection_time"].mean()}
    figures |= {"finish_time": steps["end_time"].to_numpy().max(initial=0)}
    figures |= {"phases": steps["phase"].to_numpy().max(initial=1)}
    yield from comparing.figures(plan.summary, figures)
    yield from order.phases(plan, steps, connected, steps[:0])
    yield from order.dates(plan, steps, connected)


def _steps(study: KeptStudy, rows: pd.DataFrame) -> pd.DataFrame:
    """Each goes to the crew that is free first. A stretch's first step pays its job cost."""
    summary = study.plan.summary
    rate, budget = (summary["settings"].get(key) for key in ("build_rate", "phase_budget"))
    dug = rows["length_m"].fillna(0) * rows["work"].isin(LAYING)
    steps = rows.assign(length_m=dug).groupby("build_order")
    steps = steps.agg({"phase": "min", "length_m": "sum", "cost": "sum"})
    begun = rows.groupby("stretch")["build_order"].min().value_counts()
    steps["cost"] += summary["work"]["job_cost"] * begun.reindex(steps.index, fill_value=0)
    free, turns = [(0.0, crew) for crew in range(1, min(summary["crews"], len(steps)) + 1)], []
    for phase, metres in zip(steps["phase"], steps["length_m"], strict=True):
        start = max(free[0][0], (phase - 1) * order.YEAR * bool(rate and budget is not None))
        turns.append((free[0][1], start, start + metres / (rate or 1)))
        heapq.heapreplace(free, (turns[-1][2], free[0][1]))
    times = pd.DataFrame(turns, steps.index, ["crew", "start_time", "end_time"], float)
    return steps.join(times).assign(spent=steps["cost"].cumsum())


def _branches(study: KeptStudy) -> list[int]:
    """The new links that lead to a dead end."""
    links, graph = study.whole.links, nx.MultiGraph()
    graph.add_edges_from(zip(links["tail"], links["head"], links.index, strict=True))
    sources, is_new = set(study.whole.sources["node"]), (links["work"] == "new").to_numpy()
    waiting, found = list(graph), []
    while waiting:
        if (node := waiting.pop()) not in sources and graph.degree(node) == 1:
            ((_, other, link),) = graph.edges(node, keys=True)
            if is_new[link]:
                graph.remove_edge(node, other)
                found.append(link)
                waiting.append(other)
    return found


def _supplied(
    study: KeptStudy, done: pd.Series, branches: list[int], connected: pd.DataFrame
) -> np.ndarray:
    """A customer waits for its own branch, and for all other work on its island."""
    model = study.model
    island = model.pieces((~model.links["open"] | (model.links["work"] == "open")).to_numpy())
    jobs = done.drop(index=branches)
    time = jobs.groupby(island[model.ends[1][jobs.index]]).max().reindex(island, fill_value=0)
    times, far = time.to_numpy(float, copy=True), set(model.links["tail"].drop(index=branches))
    far |= {*model.links["head"].drop(index=branches), *model.sources["node"]}
    for link in reversed(branches):
        ends = sorted((end[link] for end in model.ends), key=far.__contains__)
        times[ends[0]] = max(times[ends[1]], done[link])
        far.add(ends[0])
    return times[connected["node_id"].to_numpy(int) - 1]


def _jobs(study: KeptStudy, rows: pd.DataFrame) -> Iterator[str]:
    ways = {"build_order": "min", "phase": "max", "start_time": "min", "end_time": "max"}
    stated = study.plan.layers["jobs"].sort_values("job")
    yield from comparing.table("jobs", stated, rows.groupby("job").agg(ways))


def _cured(study: KeptStudy, rows: pd.DataFrame, steps: pd.DataFrame) -> Iterator[str]:
    """That it is cured no later is the simulator's word, and is sealed."""
    cured, layers = study.plan.layers["cured"], study.plan.layers
    step = dict(zip(rows["job"].astype(int).astype(str), rows["build_order"], strict=True))
    for row in cured.dropna(subset="jobs").itertuples():
        if row.build_order < max(step[job] for job in row.jobs.split(", ")):
            yield f"{row.place.capitalize()} is said to be cured before the jobs that it needs."
    phase = cured["build_order"].map(steps["phase"]).fillna(1)
    yield from comparing.column("cured", cured, "phase", phase)
    if "phases" in layers:
        count = layers["phases"]["phase"].map(phase.value_counts()).fillna(0)
        actual = pd.DataFrame({"cured": count, "cumulative_cured": count.cumsum()})
        yield from comparing.table("phases", layers["phases"], actual)
