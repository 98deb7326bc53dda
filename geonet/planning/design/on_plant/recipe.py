"""Whom to connect and along which streets, together with the work that the plant then needs."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from geonet.arrays import Ints
from geonet.plan.plan import Plan
from geonet.planning.design.fixed_cost import warn_of_loss
from geonet.planning.design.layers import customer_figures
from geonet.planning.design.left_out import decide_status
from geonet.planning.design.levels import surveyed_heights
from geonet.planning.design.locks import Locks
from geonet.planning.design.on_plant.areas import PlantAreas
from geonet.planning.design.on_plant.layers import lay_out_on_plant
from geonet.planning.design.on_plant.reading import OnPlant
from geonet.planning.design.on_plant.relaxing import relaxed_question
from geonet.planning.design.on_plant.solving import BestDesign, choose
from geonet.planning.design.on_plant.trial import Pricing, dug_links
from geonet.planning.design.pose import Question
from geonet.planning.design.reading import build
from geonet.planning.design.revise.revision import start_for_later
from geonet.planning.design.solving import answer, frontier_table
from geonet.planning.inputs.customers import Customers
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.assembly import assemble
from geonet.planning.reinforce.grafting import with_street_rates
from geonet.planning.reinforce.meeting import Meeting
from geonet.planning.reinforce.new_sites import head_of_sites
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.question import Verdict
from geonet.planning.reinforce.routes import StreetOffer, report_unusable
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.search.solve import Solved

log = logging.getLogger("geonet")

_COVERS = (
    "Every plan on these streets that closes no new ring, with the work on the plant that "
    "--measures allows, within its limits."
)
_FRONTIER = "The frontier is that of the new links alone. Work on the plant comes on top."


def design_on_plant(plant: OnPlant, inputs: Inputs, limits: Limits) -> Plan:
    settings, survey, revision, studied = plant[:4]
    model, problems, customers = studied.model, inputs.problems, survey.customers
    network, rows = build(survey, settings, problems)
    locks = Locks.none(len(network.links), len(rows.offered))
    locks = revision.locks(network, survey, rows) if revision else locks
    surveyed = (
        surveyed_heights(network, survey, rows, settings) if model.utility == "water" else np.nan
    )
    meeting = Meeting.of(network, model, plant.mains).with_heights(model, surveyed)
    sites = None if plant.two_tiers else survey.sites
    if sites:
        report_unusable(sites, network.sites < 0, "a street", problems)
    candidates = StreetOffer(meeting, sites, plant.terms, head_of_sites(plant.terms, settings))
    alone = Prospect.of(model, plant.terms, np.zeros(len(model.links), np.bool_))
    alone, areas = with_street_rates(alone, meeting), PlantAreas.of(model, plant.mains)

    def solve_tree(question: Question, clock: Clock) -> tuple[Question, Solved]:
        return (
            revision.solve(question, rows, "", settings, clock)
            if revision
            else answer(question, clock)
        )

    with limits.start() as clock:
        clock = clock.counting()
        before = Verdict.of(studied, settings, clock)
        tree, case = relaxed_question(plant, before, candidates, rows, locks, problems)
        tree = replace(tree, begun=bool(revision and revision.built.anything))
        pricing = Pricing(plant, tree, candidates, alone, before, case, rows.offered)
        part = clock.part(0.8 if settings.objective.frontier else 1.0, clock.gap, loud=True)
        chosen = choose(pricing, areas, solve_tree, part)
        tree, tables = chosen.tree, {}
        figures: dict[str, Any] = {}
        if settings.objective.frontier:
            tables["frontier"] = frontier_table(tree, chosen.relaxed, clock)
            log.warning(figures.setdefault("frontier_covers", _FRONTIER))
        _decide_status(chosen, customers, rows.offered, clock)
        layers, own = lay_out_on_plant(replace(pricing, tree=tree), chosen, areas, problems, clock)
    figures |= own | _figures(chosen, plant) | customer_figures(customers, settings)
    layers |= tables | (revision.edits.forbidden_sites() if revision else {})
    plan = assemble(layers, figures, settings, inputs.credits)
    if revision:
        revision.finish(plan, np.flatnonzero(dug_links(chosen.best)), network, "")
    warn_of_loss(plan.summary)
    return plan


def _figures(chosen: BestDesign, plant: OnPlant) -> dict[str, Any]:
    tree, best, settings = chosen.tree, chosen.best, plant.settings
    builds = best.cost > 0 or best.graft.connected.any() or tree.begun
    start = start_for_later(tree, chosen.relaxed, plant.survey.customers.required, "")
    return chosen.result.figures() | {
        "goal": tree.objective.goal,
        "bound_covers": _COVERS,
        "fixed_cost_paid": settings.objective.fixed_cost if builds else 0.0,
        "recipe": settings.recipe,
        "start": start | {"bound": None},  # It rests on the plant, which a revision may change.
    }


def _decide_status(chosen: BestDesign, customers: Customers, offered: Ints, clock: Clock) -> None:
    """The tree problem explains those whom it leaves out itself, and the plant the rest."""
    tree, relaxed, connected = chosen.tree, chosen.relaxed, chosen.best.graft.connected
    decide_status(tree, relaxed, relaxed.found, customers, offered, clock)
    wanted, goal = tree.connected(relaxed.found), tree.objective.goal
    unwanted = offered[tree.reachable & ~wanted & ~connected]
    reasons = customers.table["reason"].iloc[unwanted] + " Any work on the plant comes on top."
    customers.decide(unwanted, "not_selected", reasons)
    why = "it does not pay" if goal in ("profit", "roi") else "others cost less"
    if tree.objective.budget < np.inf:
        why += f", or the budget of {tree.objective.budget:,.0f} has no room for it"
    none_found = f"No work on the plant was found that supplies it within {chosen.limits}"
    shed = tree.reachable & chosen.shed & ~connected
    for rows, status, reason in (
        (wanted & ~connected, "not_selected", f"With the work that it needs on the plant, {why}."),
        (shed, "not_selected", f"{none_found}, beside those who are connected."),
        (chosen.hopeless, "unreachable", f"{none_found}, even alone."),
        (connected, "connected", ""),
    ):
        customers.decide(offered[rows], status, reason)
        customers.note("extra_value_needed", offered[rows], np.full(rows.sum(), np.nan))
    if count := int((shed | chosen.hopeless).sum()):
        log.warning(
            f"No work on the plant was found that supplies {count:,} customer(s) within "
            f"{chosen.limits}, so they are left out. Add --sites or larger sizes."
        )
