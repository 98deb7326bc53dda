"""What the work leaves undone or takes for granted, in words."""

import logging
from collections.abc import Iterator

import pandas as pd

from geonet.adapters.models.model import Note
from geonet.network.problems import Problems
from geonet.plan.work import LAYING
from geonet.planning.reinforce.jobs import broken_at, is_on_links
from geonet.planning.reinforce.offers import of_the_catalogue
from geonet.planning.reinforce.question import WorkQuestion
from geonet.planning.reinforce.solving import WorkAnswer
from geonet.settings.options import flag
from geonet.solvers.plant.problem import Proposal

log = logging.getLogger("geonet")


def warn_of_caveats(question: WorkQuestion, found: WorkAnswer, problems: Problems) -> None:
    for kind, message, _ in _caveats(question, found.proposal, broken_at(found.after, found.done)):
        problems.add(kind, message)
        log.warning(message)


def _caveats(question: WorkQuestion, proposal: Proposal, left: pd.DataFrame) -> Iterator[Note]:
    terms, model = question.terms, question.prospect.model
    chosen = question.offers.iloc[proposal.work]
    laid = chosen[chosen["work"].isin(LAYING)]
    if len(left):
        yield Note("not_cured", _why_left(question, proposal, left))
    if len(laid) and terms.illustrative:
        what = " and ".join(terms.illustrative)
        yield Note(
            "assumed",
            f"The prices of {what} are the invented ones of --preset {model.utility}. Put your own "
            "in a config: see `geonet init`.",
        )
    if model.utility != "power":
        return
    stepping = model.is_transformer[laid["link"]]
    volts = model.nodes["volts"].to_numpy()[model.ends[1][laid["link"]]]
    if (~stepping & ~of_the_catalogue(volts, terms)).any() and "sizes" not in terms.illustrative:
        yield Note(
            "assumed",
            f"[[sizes]] are for {terms.volts:g} V, so medium-voltage lines get the feeder cable of "
            f"[power], at {terms.feeder_rate:g} a metre.",
        )
    if not laid["size"][stepping].isin([size.name for size in terms.site_sizes]).all():
        yield Note(
            "assumed",
            "Some transformers are far larger than any in [[site_sizes]], so they get more of their "
            "own rating, at the largest size's price for each kVA. Give their sizes and prices.",
        )
    if (chosen["work"] != "").any():
        yield Note(
            "not_checked",
            "Fuses and fault levels are not checked. The work may raise the fault current, and a "
            "longer feeder may no longer blow its fuse.",
        )


def _why_left(question: WorkQuestion, proposal: Proposal, left: pd.DataFrame) -> str:
    model, (limit, at) = question.prospect.model, left[["limit", "at"]].iloc[0]
    place = (model.link_names() if is_on_links(limit) else model.node_names())[at]
    start = f"{len(left):,} limit(s) stay broken, such as {flag(limit)} at {place}."
    if question.terms.budget < float("inf"):
        return f"{start} Without --budget, the run cures all that it can."
    verdict = (
        "No work can cure more" if proposal.cures_most else "No work was found that cures more"
    )
    measures = ", ".join(sorted(question.terms.measures))
    return f"{start} {verdict} with these sizes and measures ({measures}). Allow more, or ease the limit."
