"""The cheapest work on water or heat pipes. Whatever is proposed has been run in EPANET."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.planning.reinforce.jobs import is_on_links
from geonet.planning.reinforce.pipe_routes import PipeWays, Route
from geonet.planning.reinforce.pipe_survey import Surveyed, Surveyor, broken_rows
from geonet.planning.reinforce.pipework import PosedPipes, Quirks
from geonet.planning.reinforce.question import WorkQuestion
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.exact import exhaustive
from geonet.solvers.plant.pipes.problem import PipeSurvey
from geonet.solvers.plant.pipes.solve import solve_pipes
from geonet.solvers.plant.problem import Plant, Proposal

MOST_TRIALS = 60  # Works that are worth running in EPANET one by one, for a proof.


@dataclass(frozen=True)
class _InEpanet(Plant):
    """The prospect's own links and offers. Of a margin, only the sign is known."""

    survey: Callable[[Ints], Surveyed]
    sizes: dict[str, int]  # Of each limit's places.

    @classmethod
    def of(cls, question: WorkQuestion, surveyor: Surveyor) -> "_InEpanet":
        model, names = question.prospect.model, [own.name for own in question.limits]
        sizes = {
            own: len(model.links if is_on_links(own) else model.nodes)
            for own in [*names, "fire_flow"]
        }
        was_broken = np.concatenate([question.was_broken(*own) for own in sizes.items()])
        return cls(
            **question.as_plant(), was_broken=was_broken, survey=surveyor.survey, sizes=sizes
        )

    def margins(self, work: Ints) -> Floats:
        found = self.survey(work)
        rows = broken_rows(found.broken, found.done)
        return 1.0 - 2 * np.concatenate(
            [mask_of(size, rows.get(name, [])) for name, size in self.sizes.items()]
        )


def propose(question: WorkQuestion, clock: Clock) -> tuple[Proposal, float]:
    quirks, surveyor = Quirks.of(question.before.studied.model), Surveyor(question, clock)
    plant = _InEpanet.of(question, surveyor)
    posed = PosedPipes(question, quirks, ways := _ways(question, plant), [])

    def survey(work: Ints) -> PipeSurvey:
        offers = posed.offers(work)
        return posed.survey(surveyor.survey(offers), plant.cost(offers))

    if ways.cheapest < np.inf and (routes := _routes(posed, ways, survey(posed.pipework.first))):
        posed = PosedPipes(question, quirks, ways, routes)
    found = solve_pipes(posed.pipework, survey, clock)
    found = found._replace(work=posed.offers(found.work))
    if not quirks.controlled and not clock.expired:
        found = _proved_if_few(plant, found, clock)
    return found, plant.cost(found.work)


def _proved_if_few(plant: Plant, found: Proposal, clock: Clock) -> Proposal:
    """Whatever pumps and valves do."""
    has_budget, cost = plant.budget < np.inf, plant.cost(found.work)
    is_large = np.log(np.diff(plant.start)).sum() > 10 * MOST_TRIALS
    if is_large or (not has_budget and clock.should_stop(cost, found.bound)):
        return found
    if (work := exhaustive(plant, found.work, clock, MOST_TRIALS)) is None:
        return found
    bound = float(sum(plant.score(work)[:2])) if has_budget else plant.cost(work)
    return Proposal(work, bound, bound, True)


def _ways(question: WorkQuestion, plant: Plant) -> PipeWays:
    """Along new links, shut pipes and any that have no supply."""
    model, (link, cost, carries, _) = question.prospect.model, plant.choices
    fed, price = model.fed(), np.full(len(model.links), np.inf)
    np.minimum.at(price, link[carries], cost[carries])
    price[fed[plant.tail] & ~model.links["open"].to_numpy()] = np.inf
    return PipeWays(Graph.of(plant.n, plant.tail, plant.head, price), fed)


def _routes(posed: PosedPipes, ways: PipeWays, seen: PipeSurvey) -> list[Route]:
    situations = seen.situations
    lack = posed.pipework.least - situations.heads - situations.shift
    heads, lack = (
        np.where(posed.node >= 0, own[:, posed.node], np.nan) for own in (situations.heads, lack)
    )
    return ways.routes(heads, np.nan_to_num(lack).clip(0))
