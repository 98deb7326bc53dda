"""How few crews find any fault or intruder in time, and by which routes."""

import logging

import numpy as np

from geonet.arrays import Floats
from geonet.errors import InputError
from geonet.network.problems import Problems
from geonet.plan.plan import Plan
from geonet.planning.inputs.layers import Inputs, needed
from geonet.planning.outputs.assembly import assemble
from geonet.planning.patrol.drawing import network_layers, route_layer, stop_layer
from geonet.planning.patrol.stops import cut_into_steps, read_depots, read_network, within
from geonet.settings.config import Settings
from geonet.settings.subjects import SEARCH_PROBLEMS, PatrolOptions, ProblemOptions
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Limits
from geonet.solvers.searching.game import GameRules
from geonet.solvers.searching.graph_search import (
    METHODS,
    check_horizon,
    rules_of,
    solve_graph_search,
)

log = logging.getLogger("geonet")


def patrol(settings: Settings, inputs: Inputs, limits: Limits) -> Plan:
    options, method = settings.patrol, settings.problem.method or METHODS[0]
    problem, rules = _rules(settings.problem)
    sight = _sight(options)
    ground, mesh = read_network(needed(options.network, "--network"), settings, inputs)
    xy, steps = cut_into_steps(mesh, ground, options.step_length, rules)
    graph = Graph.of(len(xy), steps.tail, steps.head, ground.lengths(steps.lines))
    depots = read_depots(options.depots, inputs, ground, xy, graph)
    with limits.start() as clock:
        result = solve_graph_search(graph, rules, clock, method, within(graph, sight), depots)
    _report_unseen(xy[result.uncovered], inputs.problems)
    layers = network_layers(graph, xy, steps.lines, result.uncovered, depots, ground.crs)
    layers["routes"] = route_layer(result.routes, rules, graph, steps.lines, ground.crs)
    layers["stops"] = stop_layer(result.routes, xy, options.step_minutes, ground.crs)
    layers["problems"] = inputs.problems.frame(ground.crs)
    figures = result.figures() | {"goal": "crews", "problem": problem, "crews": len(result.routes)}
    figures |= {"network_m": float(graph.cost.sum()), "parts": len(np.unique(graph.components()))}
    figures |= {"detection_range": sight, "steps": rules.steps, "period": rules.period}
    return assemble(layers, figures, settings, inputs.credits)


def _rules(options: ProblemOptions) -> tuple[str, GameRules]:
    problem = options.problem or SEARCH_PROBLEMS[0]
    if problem not in SEARCH_PROBLEMS:
        raise InputError(
            f"--problem {problem} is not a patrol. Use one of {', '.join(SEARCH_PROBLEMS)}."
        )
    rules = rules_of(problem, options.steps, options.period)
    check_horizon(rules, 1)
    return problem, rules


def _sight(options: PatrolOptions) -> float:
    if not options.step_length > 0:
        raise InputError(
            "--step-length must be above 0. Give the metres that a crew covers in a step."
        )
    sight = options.step_length if options.detection_range is None else options.detection_range
    if sight < options.step_length / 2:
        log.warning(
            "The range is under half a step, so only the stops are sure to be seen. "
            "Shorten --step-length."
        )
    return sight


def _report_unseen(xy: Floats, problems: Problems) -> None:
    if len(xy):
        problems.add_each("out_of_reach", "No crew from a depot can see this place in time.", xy)
        log.warning(f"{len(xy):,} places cannot be seen in time. Raise --steps or add depots.")
