"""The cheapest work on water or heat pipes. Whatever is proposed has been run in EPANET."""

import logging
from dataclasses import dataclass

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.planning.reinforce.pipe_routes import Route, Ways
from geonet.planning.reinforce.pipe_survey import Surveyor
from geonet.planning.reinforce.pipework import PosedPipes, Quirks
from geonet.planning.reinforce.question import WorkQuestion
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.pipes.problem import Survey
from geonet.solvers.plant.pipes.solve import solve_pipes
from geonet.solvers.plant.problem import Plant, Proposal

log = logging.getLogger("geonet")


@dataclass(frozen=True)
class _Priced(Plant):
    """The prospect's own links and offers, on which routes that meet are paid for once."""

    def margins(self, work: Ints) -> Floats:
        return np.empty(0)


def propose(question: WorkQuestion, clock: Clock) -> tuple[Proposal, float]:
    priced = _Priced(**question.as_plant(), was_broken=np.empty(0, np.bool_))
    quirks, surveyor = Quirks.of(question.before.studied.model), Surveyor(question, clock)
    posed, ways = PosedPipes(question, quirks, []), _ways(question, priced)

    def survey(work: Ints) -> Survey:
        offers = posed.offers(work)
        return posed.survey(surveyor.survey(offers), priced.cost(offers))

    if ways.cheapest < np.inf and (routes := _routes(posed, ways, survey(posed.pipework.first))):
        posed = PosedPipes(question, quirks, routes)
    found = solve_pipes(posed.pipework, survey, ways.cheapest, clock)
    work = posed.offers(found.work)
    return found._replace(work=work), priced.cost(work)


def _ways(question: WorkQuestion, priced: Plant) -> Ways:
    """Along new links, shut pipes and any that have no supply."""
    model, (link, cost, carries, _) = question.prospect.model, priced.choices
    fed, price = model.fed(), np.full(len(model.links), np.inf)
    np.minimum.at(price, link[carries], cost[carries])
    price[fed[priced.tail] & ~model.links["open"].to_numpy()] = np.inf
    return Ways(Graph.of(priced.n, priced.tail, priced.head, price), fed)


def _routes(posed: PosedPipes, ways: Ways, seen: Survey) -> list[Route]:
    situations = seen.situations
    lack = posed.pipework.least - situations.heads - situations.shift
    heads, lack = (
        np.where(posed.node >= 0, own[:, posed.node], np.nan) for own in (situations.heads, lack)
    )
    return ways.routes(heads, np.nan_to_num(lack).clip(0))
