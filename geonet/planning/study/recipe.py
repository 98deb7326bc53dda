"""The existing network as it is."""

import logging
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.models.model import NetworkModel, Note
from geonet.arrays import Mask
from geonet.network.problems import Problems
from geonet.plan.plan import Plan
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.assembly import assemble
from geonet.planning.study.caveats import caveats, unchecked_metres
from geonet.planning.study.failures import Failure, Switcher
from geonet.planning.study.layers import Findings
from geonet.planning.study.limits import OperatingLimit, limits_of
from geonet.planning.study.loads import evened
from geonet.planning.study.outages import Situation
from geonet.planning.study.reading import Studied, read
from geonet.planning.study.spare import Spare, moments_for
from geonet.settings.config import Settings
from geonet.settings.load_cases import LoadCase
from geonet.simulation.simulator import Extremes, Simulator
from geonet.solvers.core.limits import Clock, Limits

log = logging.getLogger("geonet")


class Calculated(NamedTuple):
    periods: list[Extremes]  # By case.
    spare: dict[str, Any]  # Columns of the nodes.
    failures: list[Failure | None] | None  # By link. None for one that was not reached.
    facts: dict[str, Any]  # How those were found.
    status: str
    seconds: float


def study(settings: Settings, inputs: Inputs, allowed: Limits) -> Plan:
    studied = read(settings, inputs)
    limits = limits_of(studied.model, studied.table, settings)
    allowed = allowed if "time_limit" in settings.given else replace(allowed, time=np.inf)
    with allowed.start() as clock:
        found = calculated(studied, limits, settings, clock)
    layers, figures = described(studied, limits, found, settings, inputs.problems)
    return assemble(layers, figures, settings, inputs.credits)


def described(
    studied: Studied,
    limits: list[OperatingLimit],
    found: Calculated,
    settings: Settings,
    problems: Problems,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The layers and the figures."""
    model, fire_flow = studied.model, settings.physics.fire_flow
    findings = Findings(model, studied.cases, found.periods)
    drawing = next((own.applies for own in limits if own.quantity.endswith("_m")), model.fed())
    layers = {
        "links": findings.links(found.spare, found.failures),
        "nodes": findings.nodes(found.spare),
        "customers": findings.customers(studied.customers, problems),
        "sites": findings.sites(),
        "violations": findings.violations(limits, found.spare.get("spare"), fire_flow),
        "cases": findings.cases(limits, drawing),
        "readings": findings.readings() if len(studied.cases) > 1 else None,
        "model": model_table(model),
    }
    layers = {name: layer for name, layer in layers.items() if layer is not None}
    layers |= findings.failures(found.failures, layers["customers"]) if found.failures else {}
    finished = found.status == "optimal"
    notes = list(
        caveats(model, layers, found.periods, found.facts, studied.table, settings, finished)
    )
    layers["problems"] = _problems(model, notes, problems)
    figures = _figures(studied, found, layers)
    figures["limits"] = {own.name: own.bound for own in limits}
    figures["limits"] |= {"fire_flow": fire_flow} if fire_flow else {}
    figures["physics"] = findings.figures_of(found.periods, drawing) | {
        "unchecked_m": unchecked_metres(model),
        "utility": model.utility,
        "warnings": [note.message for note in notes],
    }
    return layers, figures


def model_table(model: NetworkModel) -> pd.DataFrame:
    return pd.DataFrame(list(model.packed().items()), columns=["part", "content"])


def calculated(
    studied: Studied,
    limits: list[OperatingLimit],
    settings: Settings,
    clock: Clock,
    hydrants: Mask | None = None,
) -> Calculated:
    """With `hydrants`, spare capacity is sought only as far as tells which of them fail."""
    with ExitStack() as stack:
        simulators = _simulators(stack, studied.model, studied.cases, limits)
        periods, failures = [own.period() for own in simulators], None
        fire_flow = settings.physics.fire_flow
        wanted = settings.study.spare or bool(fire_flow)
        spare, facts = (
            _spare(simulators, limits, fire_flow, hydrants, clock) if wanted else ({}, {})
        )
        if settings.study.failures:
            if (studied.model.loads["role"] == "diversity").any():
                simulators = _simulators(stack, evened(studied.model), studied.cases, limits)
                for simulator in simulators:
                    simulator.period()
            failures, facts["failure_hours"] = _failures(simulators, limits, clock)
    finished = facts.pop("finished", True) and None not in (failures or ())
    status = "optimal" if finished else "interrupted" if clock.interrupted else "time_limit"
    return Calculated(periods, spare, failures, facts, status, round(clock.elapsed, 3))


def _simulators(
    stack: ExitStack, model: NetworkModel, cases: list[LoadCase], limits: list[OperatingLimit]
) -> list[Simulator]:
    return [stack.enter_context(closing(simulator_of(model, case, limits))) for case in cases]


def _figures(studied: Studied, found: Calculated, layers: dict[str, Any]) -> dict[str, Any]:
    """Nothing is chosen, so the objective is the count of violations, and is exact once finished."""
    model, count, finished = studied.model, len(layers["violations"]), found.status == "optimal"
    figures: dict[str, Any] = {
        "status": found.status,
        "objective": float(count),
        "bound": float(count) if finished else None,
        "gap": 0.0 if finished else None,
        "seconds": found.seconds,
        "goal": "violations",
        "violations": count,
        "customers": len(layers["customers"]),
        "network_m": float(layers["links"]["length_m"].sum()),
        "study": {
            "format": model.format,
            "hours": found.periods[0].hours,
            "cases": [own._asdict() for own in studied.cases],
            "drawing_scale": model.figures.get("drawing_scale", 1.0),
            **found.facts,
        },
    }
    if found.failures and (shares := layers["failures"]["share_served"]).notna().any():
        figures["share_served"] = float(shares.min())
        figures["worst_failure"] = model.link_names()[~model.is_transformer][shares.idxmin()]
    return figures


def simulator_of(model: NetworkModel, case: LoadCase, limits: list[OperatingLimit]) -> Simulator:
    """Each library is imported only for its own utility."""
    wanted = {own.quantity for own in limits}
    if model.utility == "power":
        from geonet.simulation.load_flow import LoadFlow

        return LoadFlow(model, case, wanted)
    if model.utility in ("water", "heat"):
        from geonet.simulation.hydraulics import Hydraulics

        return Hydraulics(model, case, wanted)
    return Simulator(model, case, wanted)


def _spare(
    simulators: list[Simulator],
    limits: list[OperatingLimit],
    fire_flow: float | None,
    hydrants: Mask | None,
    clock: Clock,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The nodes' columns, and the moments at which they were found."""
    model = simulators[0].model
    if hydrants is None:
        log.info(f"Finding the spare capacity of {len(model.nodes):,} nodes.")
    signs = {"spare": 1} | ({"spare_generation": -1} if model.utility == "power" else {})
    searches = {
        name: Spare(model, limits, sign, fire_flow, hydrants) for name, sign in signs.items()
    }
    hours: list[list[float]] = []
    for simulator in simulators:
        hours.append([])
        for hour in simulator.moments(moments_for(model)):
            hours[-1].append(hour)
            for search in searches.values():
                search.lower(simulator, clock)
    columns = {}
    for name, search in searches.items():
        columns[name], columns[f"{name}_limited_by"] = search.found()
    facts = {"spare_hours": hours, "moments": simulators[0].moment_count}
    facts["trips"] = searches["spare"].trips
    return columns, facts | {"finished": not any(own.unfinished for own in searches.values())}


def _failures(
    simulators: list[Simulator], limits: list[OperatingLimit], clock: Clock
) -> tuple[list[Failure | None], list[float]]:
    """Also returns the hour of each case's peak."""
    model = simulators[0].model
    log.info(f"Failing each of {len(model.links):,} links.")
    hours = [next(own.moments(1)) for own in simulators]
    switcher = Switcher([Situation(own, limits) for own in simulators])
    found: list[Failure | None] = [None] * len(model.links)
    # Those of one island come together, while it is at hand.
    for link in np.argsort(simulators[0].part[model.ends[1]], kind="stable").tolist():
        if not clock.expired:
            found[link] = switcher.after(link)
    return found, hours


def _problems(model: NetworkModel, notes: list[Note], problems: Problems) -> pd.DataFrame:
    xy = model.xy
    for kind, message, node in notes:
        log.warning(message)
        problems.add(kind, message, shapely.points(xy[node]) if node >= 0 else None)
    return problems.frame(model.crs)
