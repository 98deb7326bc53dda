"""Whom to connect, and along which streets."""

from dataclasses import replace

from geonet.arrays import Mask
from geonet.plan.plan import Plan
from geonet.planning.design.fixed_cost import fixed_cost_paid, or_nothing, warn_of_loss
from geonet.planning.design.layers import customer_figures, lay_out_design
from geonet.planning.design.left_out import decide_status
from geonet.planning.design.levels import with_levels
from geonet.planning.design.locks import Locks
from geonet.planning.design.objective import check_objective
from geonet.planning.design.on_plant.reading import read_on_plant
from geonet.planning.design.physics import Physics, kept_for_checks
from geonet.planning.design.pose import pose
from geonet.planning.design.reading import build, read
from geonet.planning.design.revise.revision import Revision, problem_key, start_for_later
from geonet.planning.design.solving import answer, frontier_table, solver_figures
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.assembly import assemble, plant_warnings
from geonet.settings.config import Settings
from geonet.solvers.core.limits import Limits


def design(settings: Settings, inputs: Inputs, limits: Limits, among: Mask | None = None) -> Plan:
    """`among` picks the rows of the customers that are in the area being planned."""
    check_objective(settings)
    if plant := read_on_plant(settings, inputs, among):
        from geonet.planning.design.on_plant.recipe import design_on_plant  # Loads the simulators.

        return design_on_plant(plant, inputs, limits)
    problems, physics = inputs.problems, Physics.of(settings)
    with_frontier = settings.objective.frontier
    survey = read(settings, inputs, among, physics.catalogue.tariff.curves)
    revision, survey = Revision.of(survey, settings, problems)
    customers, (network, rows) = survey.customers, build(survey, settings, problems)
    network = with_levels(network, survey, rows, settings)
    locks = Locks.none(len(network.links), len(rows.offered))
    locks = revision.locks(network, survey, rows) if revision else locks
    question = pose(network, survey, rows, physics, locks, settings, problems)
    question = replace(question, begun=bool(revision and revision.built.anything))
    key = problem_key(network, survey, rows, settings)
    with limits.start() as clock:
        clock = clock.counting()
        part = clock.part(0.7 if with_frontier else 1.0, clock.gap, loud=True)
        if revision:
            question, solved = revision.solve(question, rows, key, settings, part)
        else:
            question, solved = answer(question, part)
        tables = {"frontier": frontier_table(question, solved, clock)} if with_frontier else {}
        start = start_for_later(question, solved, customers.required, key)
        nearest, solved = solved.found, or_nothing(question, solved)
        decide_status(question, solved, nearest, customers, rows.offered, clock)
    layers, physical = lay_out_design(question, solved.found, customers, rows, settings, problems)
    figures = solver_figures(question, solved) | customer_figures(customers, settings) | physical
    figures |= plant_warnings(network) | {
        "catalogue": kept_for_checks(physics, question.sites, settings)
    }
    figures |= {"recipe": settings.recipe, "start": start}
    figures["fixed_cost_paid"] = fixed_cost_paid(question, solved.found)
    layers |= tables | (revision.edits.forbidden_sites() if revision else {})
    plan = assemble(layers, figures, settings, inputs.credits)
    if revision:
        revision.finish(plan, question.built(solved.found), network, key)
    warn_of_loss(plan.summary)
    return plan
