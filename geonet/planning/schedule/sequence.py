"""In what order to build."""

from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints
from geonet.errors import InputError
from geonet.plan.finance import DAYS_IN_A_YEAR
from geonet.plan.plan import Plan
from geonet.plan.schema import without_work_of
from geonet.plan.totals import fixed_cost_of, own_costs
from geonet.planning.inputs.earlier import usable
from geonet.planning.inputs.layers import Inputs
from geonet.planning.inputs.weights import weighed
from geonet.planning.outputs.assembly import assemble
from geonet.planning.schedule.packages import Packaged, done_by, in_packages, places_of
from geonet.planning.schedule.phases import cut_into_phases, phase_table, time_figures
from geonet.planning.schedule.site_first import first_steps
from geonet.planning.schedule.work import Work
from geonet.planning.schedule.works import Works
from geonet.settings.config import Settings
from geonet.settings.subjects import ScheduleOptions
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.core.result import Result
from geonet.solvers.sequencing.crews import in_turn, schedule, with_crews
from geonet.solvers.sequencing.expanding_search import solve_expanding_search


def sequence(source: Any, settings: Settings, inputs: Inputs, limits: Limits) -> Plan:
    options, earlier = settings.schedule, usable(source, "sequence")
    plan = _without_order(earlier, options)
    if "work" in plan.summary:
        return _on_plant(plan, earlier, settings, limits)
    works = Works.of(plan, weighed(plan.customers, options.weight)[1])
    with limits.start() as clock:
        result, order = _free_order(plan, works, options.crews, clock)
        figures, packaged = result.figures(), None
        if options.by != "link":
            packaged = in_packages(plan, works, order, options.by, options.crews, not clock.gap)
            figures = _against(packaged, plan, works, result, order, options.crews, clock)
    layers = plan.layers | _scheduled(
        plan, works, packaged.order if packaged else order, packaged, options
    )
    figures |= time_figures(layers, options)
    return assemble(layers, figures, settings, inputs.credits, earlier)


def _on_plant(plan: Plan, earlier: Plan, settings: Settings, limits: Limits) -> Plan:
    """What was calculated still holds, so its figures are kept."""
    from geonet.planning.schedule.on_plant import sequence_jobs

    if faults := plan.summary.get("faults"):
        raise InputError(f"`sequence` needs sound jobs. {faults[0]} Undo the edit, or plan again.")
    with limits.start() as clock:
        layers, figures = sequence_jobs(plan, settings, clock)
    kept = {key: value for key, value in plan.summary.items() if key != "end_date"}
    return assemble(layers, kept | figures, settings, (), earlier)


def _without_order(plan: Plan, options: ScheduleOptions) -> Plan:
    if options.build_rate == 0 or (options.start_date and not options.build_rate):
        raise InputError(
            "Dates need a --build-rate above 0: the metres that a crew builds in a day."
        )
    if options.by == "site" and "sites" not in plan.layers:
        raise InputError("--by site needs a plan that was made with --sites. Use --by street.")
    return Plan(without_work_of("sequence", plan.layers), plan.summary)


def _free_order(plan: Plan, works: Works, crews: int, clock: Clock) -> tuple[Result, Ints]:
    """What brings customers on comes first, then any other route, and backups last."""
    kind = plan.links["kind"]
    is_route = ~kind.isin(["existing", "backup"])
    edges = np.flatnonzero(is_route.to_numpy()[works.link])
    graph = works.graph.only(edges)
    if (works.weight[graph.components() != 0] > 0).any():
        raise InputError(
            "Some customers have no path to supply. Run `geonet check`, and mend the plan."
        )
    result = solve_expanding_search(graph, works.weight, 0, clock)
    result = with_crews(graph, works.weight, 0, result, crews, clock)
    order = pd.unique(works.link[edges[result.edges]])
    if len(works.site_vertex):  # An area may get to a shared link first.
        work = Work.shared_out(order, order, works.links.cost[order], crews)
        result = _result(works.waited(work.finished_at(len(kind))), result.bound, crews == 1, clock)
    return result, works.followed_by(works.followed_by(order, is_route), kind == "backup")


def _result(waited: float, bound: float | None, exact: bool, clock: Clock) -> Result:
    return clock.result(
        waited, waited if (bound or 0) >= waited * (1 - 1e-11) else bound, exact=exact
    )


def _against(
    packaged: Packaged,
    plan: Plan,
    works: Works,
    free: Result,
    order: Ints,
    crews: int,
    clock: Clock,
) -> dict[str, Any]:
    """The figures of the packages, beside those of the free `order`."""
    bound, place = max(free.bound or 0.0, packaged.bound / crews), places_of(plan.links)

    def moved(links: Ints, crew: Ints) -> float:
        return float(
            pd.Series(place[links])
            .groupby(crew)
            .agg(lambda own: np.abs(np.diff(own)).sum())
            .sum()
            .real
        )

    return _result(works.waited(done_by(packaged, works)), bound, True, clock).figures() | {
        "packages": int(packaged.package.max(initial=0)),
        "moved_m": moved(packaged.order, packaged.crew),
        "free_waiting": free.objective,
        "free_moved_m": moved(order, schedule(works.links.cost[order], crews).crew),
    }


def _scheduled(
    plan: Plan, works: Works, order: Ints, packaged: Packaged | None, options: ScheduleOptions
) -> dict[str, pd.DataFrame]:
    step, site_step, cost = _steps(plan, works, order)
    phase = _phases(cost, packaged, options)
    yearly = options.phase_budget is not None and options.build_rate
    times = works.links.cost[order] / (options.build_rate or 1.0)
    not_before = (phase - 1) * DAYS_IN_A_YEAR if yearly else None
    links = plan.links
    if packaged:
        work = Work(order, phase, *in_turn(times, packaged.crew, not_before))
        links = links.assign(package=pd.Series(packaged.package, order, "Int64"))
    else:
        work = Work.shared_out(order, phase, times, options.crews, not_before)
    supplied, phase_of = works.supplied_at(work.finished_at(len(links))), np.append(phase, 1)
    layers = {"links": work.noted_on(links)}
    layers["customers"] = plan.customers.assign(
        connection_time=pd.Series(supplied[works.vertex], works.waiting),
        phase=pd.Series(phase_of[step], works.waiting, "Int64"),
    )
    if "sites" in plan.layers:
        layers["sites"] = plan.sites.assign(
            phase=phase_of[site_step], ready_time=supplied[works.site_vertex]
        )
    fixed_cost = fixed_cost_of(plan.summary)
    return layers | {"phases": phase_table(layers, int(phase.max(initial=1)), fixed_cost)}


def _phases(cost: Floats, packaged: Packaged | None, options: ScheduleOptions) -> Ints:
    """No street is split between phases, nor is a site unless one costs more than a year's budget."""
    if not packaged:
        return cut_into_phases(cost, options, "link")
    unit = packaged.package - 1
    if np.bincount(unit, cost).max(initial=0) > (options.phase_budget or np.inf):
        unit = packaged.street
    return cut_into_phases(np.bincount(unit, cost).astype(float), options, "street")[unit]


def _steps(plan: Plan, works: Works, order: Ints) -> tuple[Ints, Ints, Floats]:
    """The step that reaches each customer and each site, and each step's cost.

    A site, and a customer who needs no drop, are paid for with the link that reaches them.
    """
    place = np.full(len(plan.links), np.inf)
    place[order] = np.arange(len(order))
    reached = np.minimum(works.supplied_at(place), max(len(order) - 1, 0)).astype(int)
    taps = own_costs(plan.customers).to_numpy(float)
    step, site_step, extra = reached[works.vertex], reached[works.site_vertex], taps[works.waiting]
    if "sites" in plan.layers:
        site_step = np.where(
            works.site_vertex > 0, site_step, first_steps(plan, place, works.waiting, step)
        )
        extra = np.append(extra, plan.sites["cost"])
    extra = np.bincount(np.append(step, site_step), extra, len(order))[: len(order)]
    return step, site_step, plan.links["cost"].to_numpy()[order] + extra
