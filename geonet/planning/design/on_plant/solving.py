"""The best design and its bound, or why there is none."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.errors import InfeasibleError
from geonet.planning.design.on_plant.areas import PlantAreas
from geonet.planning.design.on_plant.floors import owed_before, own_costs, way_to
from geonet.planning.design.on_plant.prior import Prior
from geonet.planning.design.on_plant.search import SearchOnPlant
from geonet.planning.design.on_plant.trial import PricedTree, Pricing
from geonet.planning.design.pose import Question
from geonet.planning.reinforce.jobs import broken_at
from geonet.planning.reinforce.solving import WorkAnswer, answer
from geonet.settings.options import flag
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result
from geonet.solvers.model.evaluation import Design, evaluate
from geonet.solvers.model.incumbent import PROVED
from geonet.solvers.model.objective import Objective
from geonet.solvers.search.solve import Solved

log = logging.getLogger("geonet")

MOST_TRIED_ALONE = 4
SolveTree = Callable[[Question, Clock], tuple[Question, Solved]]


class BestDesign(NamedTuple):
    tree: Question
    relaxed: Solved  # With the plant at its best, and free.
    best: PricedTree
    result: Result
    prior: Floats  # By area: what the plant needed before.
    shed: Mask  # By customer offered: no work was found for it,
    hopeless: Mask  # even alone.
    limits: str  # Those that were then broken, in words.


def choose(pricing: Pricing, areas: PlantAreas, solve_tree: SolveTree, clock: Clock) -> BestDesign:
    pricing, prior, spent = _with_prior_work(pricing, areas, clock)
    tree, cured = pricing.tree, prior.after if prior else pricing.before
    # A new route or site for that work might share its trench with the customers'.
    is_apart = "route" not in pricing.plant.terms.measures and not pricing.plant.survey.sites
    counts = prior and (is_apart or prior.proposal.bound > prior.cost / 2)
    owed = owed_before(pricing, prior, clock.part(0.15, clock.gap)) if prior and counts else 0.0
    tree = replace(tree, problem=replace(tree.problem, sunk=tree.problem.sunk + owed * is_apart))
    hopeless, broken = np.zeros(len(tree.customer), np.bool_), set()
    while True:
        tree, relaxed = solve_tree(tree, clock.part(0.1 if prior else 0.3, clock.gap))
        search = SearchOnPlant(replace(pricing, tree=tree), areas, cured, spent, clock)
        search.bound = _bound(search, relaxed, owed)
        search.run(relaxed.found.design)
        broken |= {name for trial in search.trials.values() for name in trial.broken["limit"]}
        limits = " and ".join(sorted(map(flag, broken - {"source"}))) or "its limits"
        if search.best:
            break
        tree, hopeless = _eased(search, hopeless, limits)
    sign, bound = tree.objective.sign, search.loss if search.proved else search.bound
    if search.bound > search.loss + 10 * PROVED * abs(
        search.loss
    ):  # A new ring has beaten every tree.
        bound = -np.inf
    result = clock.result(sign * search.loss, sign * bound if bound > -np.inf else None)
    return BestDesign(tree, relaxed, search.best, result, spent, search.shed, hopeless, limits)


def _with_prior_work(
    pricing: Pricing, areas: PlantAreas, clock: Clock
) -> tuple[Pricing, WorkAnswer | None, Floats]:
    """What `reinforce` alone would do. A limit that it cannot cure is not held against a design."""
    network, none = pricing.candidates.meeting.network, np.empty(0, int)
    counts = {name: int(own.sum()) for name, own in pricing.before.broken.items() if own.any()}
    model = pricing.prospect.model
    # Pipes that have no load yet were held to their limits at every junction.
    if not counts or (model.utility != "power" and not (model.loads["role"] == "load").any()):
        return pricing, None, areas.sums(network.xy[none], 0.0 * none)
    nothing, candidates = np.zeros(len(network.links), np.bool_), pricing.candidates
    graft = candidates.added_to(pricing.prospect, nothing, none, none)
    prior = answer(question := pricing.ask(graft.prospect), clock.part(0.25, clock.gap))
    left, budget = broken_at(prior.after, prior.done), pricing.tree.objective.budget
    listed = ", ".join(f"{flag(name)} at {count:,}" for name, count in counts.items())
    curing = f" Curing that alone costs {prior.cost:,.0f}, which is part of this plan's cost."
    log.warning(
        f"The plant breaks its limits before anyone new is connected: {listed} place(s)."
        + curing * bool(prior.cost)
        + f" No work was found for {len(left):,} of them." * bool(len(left))
    )
    if not pricing.tree.objective.affords(prior.cost):
        raise InfeasibleError(
            f"No plan was found within --budget {budget:,.2f}: the plant needs work for "
            f"{prior.cost:,.2f} before anyone new is connected. Raise the budget, ease its limits, "
            "or run `reinforce --budget` to cure the most that it allows."
        )
    return (
        replace(pricing, prior=Prior(graft, question, prior, areas)),
        prior,
        areas.work(question, prior),
    )


def _bound(search: SearchOnPlant, relaxed: Solved, owed: float) -> float:
    """The tree problem's or, if that is more, what the plant or the largest customer must cost."""
    objective, problem = search.objective, search.problem
    bound = -np.inf if relaxed.result.bound is None else objective.sign * relaxed.result.bound
    nothing = evaluate(problem, Design())  # It pays no fixed cost, which the solvers do not know.
    bounds = [min(bound, search.loss_at(nothing, nothing.cost))]
    if objective.goal in ("cost", "profit"):
        required, own = problem.customers.required, own_costs(problem)
        net = own - problem.customers.gain * (objective.goal == "profit")
        rest = float(np.where(required, net, net.clip(max=0)).sum())
        rest += objective.fixed_cost * (objective.goal == "profit")
        bounds += [owed + rest] * (owed > 0)
        if (demand := problem.customers.demand * required).any():
            largest = int(demand.argmax())
            bounds.append(way_to(search.pricing, largest) - own[largest] + rest)
    return max(bounds)


def _eased(search: SearchOnPlant, hopeless: Mask, limits: str) -> tuple[Question, Mask]:
    """The question without those whom nothing supplies, or else for as many as can be."""
    tree, failed = search.tree, [own for own in search.trials.values() if len(own.broken)]
    objective, required = tree.objective, tree.problem.customers.required
    if len(failed) < len(search.trials):
        cheapest = min(own.cost for own in search.trials.values() if not len(own.broken))
        if not objective.affords(cheapest):
            raise InfeasibleError(
                f"No plan was found within --budget {objective.budget:,.2f}, once the work on "
                f"the plant is paid for. The cheapest costs {cheapest:,.2f}. "
                "Raise the budget, or require fewer."
            )
    alone = _fail_alone(search, failed) if failed else np.empty(0, int)
    barred = mask_of(len(hopeless), alone)
    optional = not required[tree.problem.homes_at].all()
    if barred.any() and not required[tree.customer[alone]].any():
        kept = ~mask_of(tree.problem.n, tree.customer[alone])
        problem = replace(tree.problem, customers=tree.problem.customers.only(kept))
        return replace(tree, problem=problem, reachable=tree.reachable & ~barred), hopeless | barred
    if objective.takes_everyone and optional and not barred.any():
        return replace(tree, objective=Objective("connected")), hopeless
    ids = search.pricing.plant.survey.customers.table["customer_id"].iloc[
        search.pricing.rows[alone]
    ]
    raise InfeasibleError(
        f"No work on the plant was found that serves the customers who must be connected within "
        f"{limits}."
        + f" Even alone, it was not for {', '.join(map(str, ids))}." * bool(len(ids))
        + " Ease a limit, allow more --measures, add --sites or larger sizes, or require fewer."
    )


def _fail_alone(search: SearchOnPlant, failed: list[PricedTree]) -> Ints:
    """Of the few who are most to blame, those for whom no work is found on any way that was tried."""
    nearest, customer = min(failed, key=lambda own: len(own.broken)), search.tree.customer
    suspects = search.culprits(nearest, np.ones(search.problem.n, np.bool_))

    def fails(row: int) -> bool:
        others = np.delete(customer, row)
        designs = (search.without(own.found, others) for own in failed if own.graft.connected[row])
        trials = (search.price(design, in_any_case=True) for design in designs)
        return all(trial is None or len(trial.broken) for trial in trials)

    few = suspects if len(suspects) <= MOST_TRIED_ALONE else suspects[:0]
    return np.array([row for row in few if fails(row)], int)
