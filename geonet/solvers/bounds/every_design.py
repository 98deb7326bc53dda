"""Branch and bound over every design, for a few customers on a few streets.

Each customer in turn is left out, or a path is laid back from it to an area or to a new site. A new
site's feeder is laid back in the same way. Dual ascent bounds the digging for those still to come.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.errors import UnreachableError
from geonet.solvers.bounds.charges import SiteCharges
from geonet.solvers.bounds.proof import Proof
from geonet.solvers.core.graph import Graph, indices, mask_of, reals
from geonet.solvers.core.heap import Heap, clear, new_heap, pop, push
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Design
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.problem import ROOT, Arcs, Candidates, Feeder, Problem
from geonet.solvers.model.simultaneity import subset_loads
from geonet.solvers.model.tariff import FITS, Tariff, rate_for
from geonet.solvers.trees.profit import solve_least_cost
from geonet.solvers.trees.tradeoff import Tradeoff

MOST_CUSTOMERS, MOST_VERTICES = 16, 160
STEPS_PER_CALL = 30_000
FREE, SITE = -1, -2
CHOOSE, SERVE, FEED = range(3)
STAGE, VERTEX, TURN, CHOICE = range(4)
FOUND, PAUSED, FINISHED = range(3)


class _DesignSpace(NamedTuple):
    arcs: Arcs  # `base` is the least that each costs.
    dig: Floats
    usable: Mask  # By tier and arc.
    link: Ints
    candidates: Candidates
    candidate_at: Ints
    customer: Ints  # By turn.
    gain: Floats
    covers: Floats
    required: Mask
    load: Floats  # By subset.
    per_metre: Floats
    least_sites: Floats
    feeder: Tariff
    split: float
    has_feeder: bool
    max_path: float
    max_total: float
    sunk: float
    kept: Ints  # An end of each kept link.


class _Wanted(NamedTuple):
    """A design is of use only if its cost - `price` * gain is `below` this."""

    price: float
    below: float
    budget: float
    quota: float
    gain: float  # The least.


class _Stack(NamedTuple):
    frames: Ints
    least: Floats  # By frame: a bound that leaves out the digging still to come.
    depth: Ints
    trees: Ints  # The serving and the feeding arc into each vertex,
    laid: Ints  # and the turn on which each was laid.
    dug: Ints  # By link: how many arcs use it.
    subset: Ints  # By tier and vertex.
    strands: Floats
    reduced: Floats
    distance: Floats
    heap: Heap

    @classmethod
    def of(cls, problem: Problem) -> "_Stack":
        n, m, depth = problem.n, problem.m, 2 * problem.n + len(problem.homes_at) + 2
        frames, least = np.zeros((depth, 4), np.int32), np.zeros(depth)
        trees, (laid, subset) = np.full((2, n), FREE, np.int32), np.zeros((2, 2, n), np.int32)
        return cls(
            *(frames, least, np.ones(1, np.int32), trees, laid, np.zeros(m, np.int32), subset),
            *(np.zeros(n), np.zeros(m), np.zeros(n), new_heap(n)),
        )


class DesignSearch:
    @staticmethod
    def suits(problem: Problem, customers: float = np.inf) -> bool:
        return (
            len(problem.homes_at) <= min(customers, MOST_CUSTOMERS) and problem.n <= MOST_VERTICES
        )

    def __init__(self, problem: Problem) -> None:
        self._problem = problem.lenient()
        self._model = _model(self._problem)

    def solve(self, incumbent: Incumbent, clock: Clock) -> float:
        """Offer it every design that could beat it. Returns a bound on the loss, if it got to the end."""
        problem, proof = self._problem, Proof(incumbent, self._problem)
        stack, wanted = _Stack.of(problem), _wanted(incumbent)
        while not clock.expired:
            before, wanted = wanted, _wanted(incumbent)
            if wanted.price != before.price:
                stack.least[:] = -np.inf
            outcome, steps = _advance(self._model, wanted, stack)
            clock.spend(5e4 + steps * (50 + 10 * problem.m))
            if outcome == FINISHED:
                return proof.bound()
            if outcome == FOUND:
                serving, feeding = stack.trees
                sites = np.flatnonzero(serving == SITE)
                design = Design(serving[serving >= 0], sites, feeding[feeding >= 0])
                proof.offer(design._replace(empty=_cheapest_ways(problem, design, clock)))
        return -np.inf


def _cheapest_ways(problem: Problem, design: Design, clock: Clock) -> Ints:
    """From the design to the kept links. Two of them may share a way that is neither's shortest."""
    arcs, kept = problem.arcs, problem.kept
    if len(np.unique(problem.link[kept])) < 2 or not (problem.feeder or len(design.sites)):
        return design.empty
    dug = problem.either_way(np.concatenate([design.serving, design.feeding, kept]))
    is_shut = problem.entry & ~mask_of(problem.n, design.sites)[arcs.head] & (not problem.feeder)
    cost = np.where(is_shut | problem.private[arcs.head], np.inf, arcs.base * ~dug)
    ends = mask_of(problem.n, arcs.tail[kept])
    try:
        trees = Tradeoff(Graph(problem.n, arcs.tail, arcs.head, cost), 0.0 * ends, ends, ROOT)
    except UnreachableError:
        return design.empty
    return solve_least_cost(trees, clock.unhurried().part()).edges


def _wanted(incumbent: Incumbent) -> _Wanted:
    objective, loss = incumbent.objective, incumbent.loss
    any_design = _Wanted(
        0.0, np.inf, objective.budget * (1 + 1e-9), float(objective.quota or 0), 0.0
    )
    if loss == np.inf:
        return any_design
    if objective.goal == "connected" or (objective.goal == "roi" and not loss):
        return any_design._replace(gain=-loss * (1 + 1e-11) + 1e-300)
    if objective.goal == "roi":
        return any_design._replace(price=-1 / loss, below=-objective.fixed_cost * (1 + 1e-11))
    below = loss - 1e-11 * abs(loss) - objective.fixed_cost * (objective.goal == "profit")
    return any_design._replace(price=float(objective.goal == "profit"), below=below)


def _model(problem: Problem) -> _DesignSpace:
    customers, charges = problem.customers, SiteCharges(problem, 0.0)
    at = problem.homes_at[np.argsort(-problem.shortest.distance[problem.homes_at], kind="stable")]
    members = np.arange(1 << len(at))[:, None] >> np.arange(len(at)) & 1
    load = subset_loads(problem.demands(at), members, problem.tariff.curves)
    demand = members @ customers.demand[at]
    feeder = problem.feeder or Feeder(Tariff.of())
    # The way to a kept link may be left empty, and then pays for no cable.
    bare = np.where(problem.private[problem.arcs.head], charges.bare, problem.arcs.base)
    return _DesignSpace(
        problem.arcs._replace(base=bare if len(problem.kept) else charges.bare),
        problem.arcs.base,
        np.array([~problem.entry, problem.may_feed]),
        indices(problem.link),
        problem.candidates._replace(
            vertex=indices(problem.candidates.vertex), ladder=indices(problem.candidates.ladder)
        ),
        problem.candidate_at,
        indices(at),
        reals(customers.gain[at]),
        reals(customers.covers[at]),
        customers.required[at],
        load,
        problem.tariff.per_metre(load, demand),
        charges.least_sites(demand) * members.any(axis=1),
        feeder.tariff,
        float(feeder.split),
        problem.feeder is not None,
        float(problem.max_path),
        float(problem.max_total),
        float(problem.sunk),
        indices(np.unique(problem.arcs.tail[problem.kept])),
    )


@kernel
def _advance(model: _DesignSpace, wanted: _Wanted, state: _Stack) -> tuple[int, int]:
    """Returns the outcome, and the steps taken."""
    arcs, trees = model.arcs, state.trees
    for step in range(STEPS_PER_CALL):
        top = state.depth[0] - 1
        if top < 0:
            return FINISHED, step
        stage, vertex, turn, choice = state.frames[top]
        state.frames[top, CHOICE] += 1
        least, following, onward = state.least[top], -1, 0
        if stage == CHOOSE:
            if choice == 0:
                least = state.least[top] = _bound(model, wanted, state, wide(turn))
                if least < np.inf and turn == len(model.customer):
                    state.depth[0] -= 1
                    return FOUND, step
                if least < np.inf:
                    following, onward = SERVE, model.customer[turn]
            elif choice == 1 and not model.required[turn]:
                following = CHOOSE
            if following < 0:
                state.depth[0] -= 1
        else:
            tier, arc = stage - SERVE, arcs.in_start[vertex] + choice
            if trees[tier, vertex] >= 0:
                state.dug[model.link[trees[tier, vertex]]] -= 1
            trees[tier, vertex], state.laid[tier, vertex] = FREE, turn
            if arc < arcs.in_start[vertex + 1]:
                onward = arcs.tail[arc]
                joins = onward == ROOT or trees[tier, onward] != FREE
                loops = trees[tier, onward] != FREE and state.laid[tier, onward] == turn
                if not state.dug[model.link[arc]] and arcs.reverse[arc] >= 0:
                    least += arcs.base[arc]
                if not loops and least < wanted.below and model.usable[tier, arc]:
                    trees[tier, vertex], following = arc, CHOOSE if joins else stage
                    state.dug[model.link[arc]] += 1
            elif (
                arc == arcs.in_start[vertex + 1]
                and stage == SERVE
                and model.candidate_at[vertex] >= 0
            ):
                trees[tier, vertex], onward = SITE, vertex
                following = FEED if model.has_feeder and trees[1, vertex] == FREE else CHOOSE
            else:
                state.depth[0] -= 1
        if following >= 0:
            frame = state.frames[top + 1]
            frame[STAGE], frame[VERTEX], frame[CHOICE] = following, onward, 0
            frame[TURN], state.least[top + 1] = turn + (following == CHOOSE), least
            state.depth[0] += 1
    return PAUSED, STEPS_PER_CALL


@lean
def _bound(model: _DesignSpace, wanted: _Wanted, state: _Stack, turn: int) -> float:
    """Infinite if no design of use can follow. Otherwise a bound, less the streets still to be dug."""
    arcs, gain, covered, subset = model.arcs, 0.0, 0.0, 0  # With all who are still to come.
    for own in range(len(model.customer)):
        if own >= turn or state.trees[0, model.customer[own]] != FREE:
            gain, covered = gain + model.gain[own], covered + model.covers[own]
            subset |= (own < turn or model.required[own]) << own
    links, sites = _cost(model, state, turn)
    cost = model.sunk + links + max(sites, model.least_sites[subset])
    if cost == np.inf or cost > wanted.budget or covered < wanted.quota or gain < wanted.gain:
        return np.inf
    least = with_digging = cost - wanted.price * gain
    for arc in range(len(arcs.tail)):
        state.reduced[arc] = 0.0 if state.dug[model.link[arc]] else arcs.base[arc]
    for own in range(turn, len(model.customer)):
        vertex = wide(model.customer[own])
        prize = cheapest = np.inf if model.required[own] else wanted.price * model.gain[own]
        for arc in range(arcs.in_start[vertex], arcs.in_start[vertex + 1]):
            cheapest = min(cheapest, arcs.base[arc])
        least += cheapest
        with_digging += _ascend(arcs, state, vertex, prize)
    for vertex in model.kept:
        with_digging += _ascend(arcs, state, wide(vertex), np.inf)
    return least if with_digging < wanted.below else np.inf


@lean
def _cost(model: _DesignSpace, state: _Stack, turn: int) -> tuple[float, float]:
    """Of the links and of the sites so far. It is infinite beyond a limit."""
    arcs, serving, feeding, links, sites = model.arcs, state.trees[0], state.trees[1], 0.0, 0.0
    served, fed = state.subset[0], state.subset[1]
    state.subset[:] = 0
    state.strands[:] = 0.0
    for own in range(turn):
        vertex, metres = model.customer[own], 0.0
        if serving[vertex] == FREE:
            continue
        while serving[vertex] >= 0:
            served[vertex] |= 1 << own
            metres, vertex = metres + arcs.path[serving[vertex]], arcs.tail[serving[vertex]]
        served[vertex] |= 1 << own
        total = metres
        while feeding[vertex] >= 0:
            fed[vertex] |= 1 << own
            if model.load[fed[vertex]] * FITS > arcs.limit[feeding[vertex]]:
                return np.inf, np.inf
            total, vertex = total + arcs.path[feeding[vertex]], arcs.tail[feeding[vertex]]
        if metres * FITS > model.max_path or total * FITS > model.max_total:
            return np.inf, np.inf
    for vertex in range(len(serving)):
        if serving[vertex] >= 0:
            links += arcs.length[serving[vertex]] * model.per_metre[served[vertex]]
        elif serving[vertex] == SITE:
            load, price = model.load[served[vertex]] * FITS, np.inf
            ladder = model.candidates.ladder[model.candidate_at[vertex]]
            for rung in range(model.candidates.cost.shape[1]):
                if load <= model.candidates.capacity[ladder, rung]:
                    price = min(price, model.candidates.cost[ladder, rung])
            sites, on_way = sites + price, vertex
            while feeding[on_way] >= 0:
                state.strands[on_way] += (
                    max(np.ceil(load / model.split), 1.0) if model.split else load
                )
                on_way = arcs.tail[feeding[on_way]]
    for vertex in range(len(serving)):
        if feeding[vertex] >= 0:
            links += arcs.length[feeding[vertex]] * rate_for(model.feeder, state.strands[vertex])
    for link in range(len(state.dug)):
        links += model.dig[link] if state.dug[link] else 0.0
    return links, sites


@lean
def _ascend(arcs: Arcs, state: _Stack, customer: int, prize: float) -> float:
    """Raise the cuts round a customer until they reach the root or use up its `prize`."""
    distance, heap, reduced = state.distance, state.heap, state.reduced
    distance[:] = np.inf
    distance[customer] = 0.0
    push(heap, customer, 0.0)
    while heap.size[0] and heap.keys[0] < min(prize, distance[ROOT]):
        vertex = pop(heap)
        for arc in range(arcs.in_start[vertex], arcs.in_start[vertex + 1]):
            if distance[vertex] + reduced[arc] < distance[arcs.tail[arc]]:
                distance[arcs.tail[arc]] = distance[vertex] + reduced[arc]
                push(heap, wide(arcs.tail[arc]), distance[arcs.tail[arc]])
    clear(heap)
    width = min(prize, distance[ROOT])
    for arc in range(len(reduced)):
        crossed = min(distance[arcs.tail[arc]], width) - distance[arcs.head[arc]]
        if crossed > 0:
            reduced[arc] = max(reduced[arc] - crossed, 0.0)
    return width
