"""The cheapest work that brings an existing network within its limits."""

import logging
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Mask
from geonet.errors import InfeasibleError
from geonet.plan.plan import Plan
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.assembly import assemble
from geonet.planning.outputs.surroundings import surroundings
from geonet.planning.reinforce.caveats import warn_of_caveats
from geonet.planning.reinforce.jobs import broken_at, jobs_of
from geonet.planning.reinforce.layers import lay_out_work
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.question import Verdict, WorkQuestion
from geonet.planning.reinforce.routes import with_routes
from geonet.planning.reinforce.site_offers import SitedQuestion
from geonet.planning.reinforce.solving import WorkAnswer, answer
from geonet.planning.reinforce.terms import WorkTerms
from geonet.planning.study.reading import read
from geonet.settings.config import Settings
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.core.result import relative_gap

log = logging.getLogger("geonet")


def reinforce(settings: Settings, inputs: Inputs, limits: Limits) -> Plan:
    studied = read(settings, inputs)
    terms = WorkTerms.of(studied.model, studied.table, settings)
    prospect = Prospect.of(studied.model, terms, _unbuilt(studied.model, settings.work.unbuilt))
    prospect, obstacles = with_routes(prospect, terms, settings, inputs)
    with limits.start() as clock:
        clock = clock.counting()
        question = SitedQuestion(Verdict.of(studied, settings, clock), prospect, terms, settings)
        _check_budget(question)
        found = answer(question, clock)
        result = _result(question, found, clock)
        jobs = jobs_of(question, found.proposal.work, found.done, found.after, clock)
    work = found.proposal.work
    warn_of_caveats(question, found, inputs.problems)
    layers, figures = lay_out_work(question, work, found.done, found.after, jobs, inputs.problems)
    layers |= surroundings(obstacles, layers["links"], layers["nodes"]) if obstacles else {}
    return assemble(layers, figures | result, settings, inputs.credits)


def _unbuilt(model: NetworkModel, field: str | None) -> Mask:
    sizable = (model.links["asset"].isin(["line", "pipe"]) & ~model.links["open"]).to_numpy()
    if field is None or field.lower() == "all":
        return sizable & (field is not None)
    fields = gpd.GeoDataFrame(pd.DataFrame(model.fields).reindex(model.links.index))
    return sizable & Layer(fields, model.name).flags(field, "--unbuilt")


def _check_budget(question: WorkQuestion) -> None:
    least = question.offers.drop_duplicates("link")["cost"].sum()
    if least > question.terms.budget:
        raise InfeasibleError(
            f"The links that are drawn cost {least:,.0f} even in the cheapest size, which is over "
            "--budget. Raise it, or leave it out."
        )


def _result(question: WorkQuestion, found: WorkAnswer, clock: Clock) -> dict[str, Any]:
    objective, (_, bound, layout_bound, cures_most) = found.cost, found.proposal
    left = float(len(broken_at(found.after, found.done)))
    figures: dict[str, Any] = {"goal": "cost"}
    if question.terms.budget < np.inf:
        objective, figures["goal"] = left, "violations"
    elif left and not cures_most:  # The cost may be the least, but the cure is not surely the most.
        figures["status"] = "interrupted" if clock.interrupted else "heuristic"
    bound, layout_bound = min(bound, objective), min(layout_bound, objective)
    if layout_bound > bound:
        figures["layout_gap"] = relative_gap(objective, layout_bound)
    return clock.result(objective, bound).figures() | figures
