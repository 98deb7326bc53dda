"""In what order to do the work on calculated plant: the most gained for the money, first."""

import logging
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints
from geonet.plan.finance import DAYS_IN_A_YEAR
from geonet.plan.plan import Plan
from geonet.plan.totals import fixed_cost_of, own_costs
from geonet.planning.inputs.weights import weighed
from geonet.planning.schedule.cure_order import cure_order, in_best_order
from geonet.planning.schedule.phases import cut_into_phases, phase_table, time_figures
from geonet.planning.schedule.stages import Stages
from geonet.planning.schedule.steps import Steps
from geonet.planning.schedule.work import Work
from geonet.settings.config import Settings
from geonet.settings.subjects import ScheduleOptions
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock
from geonet.solvers.sequencing.crews import supplied_at

log = logging.getLogger("geonet")

_TIMES = ["build_order", "phase", "crew", "start_time", "end_time", "ready_from"]


class Ordered(NamedTuple):
    order: Ints
    bound: float
    after: Ints  # By step: the one without which it brings nothing, or -1.
    awaited: Ints  # The step for which each new customer, or else each cured violation, waits.
    weight: Floats  # Of those.

    def reached(self, done: Floats) -> Floats:
        """For each of them, if the steps are `done` at these times."""
        n = len(done)
        tree = Graph.of(n + 1, self.after + 1, 1 + np.arange(n), done)
        return (
            supplied_at(tree, tree.cost, 0)[self.awaited + 1] if n else np.zeros(len(self.awaited))
        )


def sequence_jobs(
    plan: Plan, settings: Settings, clock: Clock
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The layers and the figures."""
    options, job_cost = settings.schedule, plan.summary["work"]["job_cost"]
    steps = Steps.of(plan, options.by != "link")
    least, connected = steps.cost + job_cost * steps.sure_stretches(), _connected(plan)
    if connected.any():
        found = _for_customers(
            plan, steps, least, weighed(plan.customers, options.weight)[1], clock
        )
    else:
        found = _for_cures(plan, steps, least, settings, clock)
    cost, spent = steps.cost + job_cost * steps.stretches(found.order), np.zeros(len(least))
    spent[found.order] = np.cumsum(cost[found.order])
    waited, weight = float(found.weight @ found.reached(spent)), float(found.weight.sum())
    bound = waited if found.bound >= waited * (1 - 1e-9) else found.bound
    figures = clock.result(waited, bound, exact=False).figures()
    layers, times = _scheduled(plan, steps, found, cost, options)
    return layers, figures | times | {"mean_spent": waited / weight if weight else None}


def _connected(plan: Plan) -> np.ndarray:
    return (plan.customers["status"] == "connected").to_numpy()


def _needs(plan: Plan, steps: Steps) -> list[set[int]]:
    """The steps without which each cured violation would remain."""
    own = steps.rows[steps.rows["step"] < steps.jobs]
    step = dict(zip(own["job"].astype(str), own["step"], strict=True))
    named = plan.layers["cured"]["jobs"].astype(object).fillna("")
    return [{step[job] for job in jobs.split(", ") if job in step} for jobs in named]


def _for_customers(
    plan: Plan, steps: Steps, cost: Floats, weights: Floats, clock: Clock
) -> Ordered:
    """The jobs of an island come in a row, and its branches and customers hang from the last."""
    after, last = steps.after.copy(), np.full(len(steps.island_of_node), -1)
    for step in cure_order(cost[: steps.jobs], _needs(plan, steps), clock)[0]:
        after[step], last[steps.island[step]] = last[steps.island[step]], step
    is_top = (np.arange(len(after)) >= steps.jobs) & (steps.after < 0)
    after[is_top] = last[steps.island[is_top]]
    connected = _connected(plan)
    node, weight = plan.customers["node_id"][connected].to_numpy(int) - 1, weights[connected]
    awaited = np.where(
        steps.reaching[node] < 0, last[steps.island_of_node[node]], steps.reaching[node]
    )
    gain = np.bincount(awaited + 1, weight, len(cost) + 1)[1:].astype(float)
    return Ordered(*in_best_order(after, cost, gain, clock), after, awaited, weight)


def _for_cures(plan: Plan, steps: Steps, cost: Floats, settings: Settings, clock: Clock) -> Ordered:
    """A cure counts once the jobs that it needs are done, and the simulator finds that it lasts."""
    needs, weight = _needs(plan, steps), np.ones(len(plan.layers["cured"]))
    order, bound = cure_order(cost, needs, clock)
    after, cured, harmful = Stages(plan, steps, settings).walked(order, clock)
    if harmful:
        jobs = steps.rows.groupby("step")["job"].first()[harmful]
        log.warning(
            f"After job(s) {', '.join(map(str, jobs))}, a limit that held is broken until later jobs "
            "are done. Do those without a pause."
        )
    gain = np.bincount(cured + 1, weight, len(cost) + 1)[1:].astype(float)
    order = in_best_order(after, cost, gain, clock)[0]
    place = np.append(np.argsort(order), -1)
    last = [max({one, *own}, key=place.__getitem__) for one, own in zip(cured, needs, strict=True)]
    return Ordered(order, bound, np.full(len(cost), -1), np.array(last, int), weight)


def _scheduled(
    plan: Plan, steps: Steps, found: Ordered, cost: Floats, options: ScheduleOptions
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    order, connected = found.order, _connected(plan)
    table = pd.DataFrame({"length_m": steps.rows.groupby("step")["length_m"].sum(), "cost": cost})
    taps: Floats = np.zeros(len(order))
    if connected.any() and len(order):  # One that needs no drop is paid for when it is supplied.
        own = own_costs(plan.customers)[connected]
        taps = (
            np.bincount(found.reached(np.argsort(order) + 0.0).astype(int), own, len(order)) + taps
        )
    phase = cut_into_phases(cost[order] + taps, options, "job")
    yearly = options.phase_budget is not None and options.build_rate
    days = table["length_m"].to_numpy()[order] / (options.build_rate or 1.0)
    not_before = (phase - 1) * DAYS_IN_A_YEAR if yearly else None
    table = Work.shared_out(order, phase, days, options.crews, not_before).noted_on(table)
    waits = pd.DataFrame(
        {
            key: found.reached(table[key].to_numpy(float))
            for key in ("build_order", "phase", "end_time")
        }
    ).astype({"build_order": "Int64", "phase": "Int64"})
    waits["phase"] = waits["phase"].clip(lower=1)
    supplied = waits.set_axis(plan.customers.index[connected]) if connected.any() else waits[:0]
    customers = plan.customers.assign(connection_time=supplied["end_time"], phase=supplied["phase"])
    timed = {"links": table, "customers": customers}
    timed["phases"] = phase_table(timed, int(phase.max(initial=1)), fixed_cost_of(plan.summary))
    figures = time_figures(timed, options)
    layers = plan.layers | timed | _noted(plan, steps.rows.join(table.filter(_TIMES), on="step"))
    if not connected.any():
        layers["cured"] = plan.layers["cured"].assign(**waits[["build_order", "phase"]])
        cured = layers["phases"]["phase"].map(waits["phase"].value_counts()).fillna(0).astype(int)
        layers["phases"] = layers["phases"].assign(cured=cured, cumulative_cured=cured.cumsum())
    return layers, figures


def _noted(plan: Plan, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A job that is built in several steps has the order and start of its first, and else its last."""
    links, sites = (rows[rows["layer"] == name].set_index("row") for name in ("links", "sites"))
    by_job, jobs = rows.filter(["job", *_TIMES]).groupby("job"), plan.layers["jobs"]
    times = by_job.max().assign(**by_job[["build_order", "start_time"]].min()).drop(columns="crew")
    layers = {"links": plan.links.assign(**links.filter(_TIMES))}
    layers["jobs"] = jobs.assign(**times.reindex(jobs["job"]).set_axis(jobs.index))
    if "work" in plan.layers.get("sites", ()):
        own = sites[["build_order", "phase", "end_time"]].rename(columns={"end_time": "ready_time"})
        layers["sites"] = plan.sites.assign(**own)
    return layers
