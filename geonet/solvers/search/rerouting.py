"""Local search at true costs.

A move cuts a subtree off, hangs it from any of its own vertices, and joins that by the cheapest way
to the rest, counting what its load saves on the old way to the root and costs on the new. Or it drops
the subtree, or adds one customer. A load is taken as if all homes were alike, times the ratio
by which that was too low on its link when the sweep began.

A limit on each customer's level is moved into the cost by a Lagrange multiplier, its *weight*, and each
link takes the size that is best at the weights beyond it. No move joins a vertex to a source that cannot
serve it.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.heap import Heap, clear, new_heap, pop, push
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.model.levels import LevelLimit
from geonet.solvers.model.problem import KEPT, ROOT, Arcs, Loads
from geonet.solvers.model.steps import SizeSteps, economic
from geonet.solvers.model.tariff import FITS, Tariff, rate_for

WORK_PER_CALL = 3_000_000
COST, COVERED, WORK, STAMP, MOVES, METRES = range(6)


class Terms(NamedTuple):
    """A move must lower cost - `price` * gain, with a penalty for each unit beyond a limit."""

    price: float
    budget: float
    quota: float
    overspent: float  # The penalties: on the budget,
    short: float  # on the quota,
    overload: float  # and on load above an arc's limit.
    straight: float  # The cost of each metre of each home's path.
    max_path: float
    foresight: int  # The arcs above a cut whose saving is worked out before any way is sought.
    reroute: bool
    choose: bool
    enough: float = -np.inf  # A sweep ends once the cost, without that of the paths, is this low.


class LevelPrices(NamedTuple):
    """A limit on the level, with each customer's multiplier. Without one, `main` is empty."""

    steps: SizeSteps
    level: Floats
    highest: float  # Of those levels.
    need: Floats
    ceiling: Floats
    main: Mask
    discount: Floats
    weight: Floats  # Each customer's own.

    @classmethod
    def of(cls, levels: LevelLimit, highest: float, weight: Floats) -> "LevelPrices":
        steps, level, need, ceiling, main, discount = levels[:6]
        return cls(steps, level, highest, need, ceiling, main, discount, weight)

    @classmethod
    def none(cls) -> "LevelPrices":
        empty = np.empty(0)
        steps = SizeSteps(empty, empty, empty, empty, 0, 0.0)
        return cls(steps, empty, 0.0, empty, empty, np.empty(0, np.bool_), empty, empty)


class MoveModel(NamedTuple):
    arcs: Arcs
    customers: Loads
    tariff: Tariff
    terms: Terms
    levels: LevelPrices
    demand_cost: Floats  # Or empty.
    unlike: Floats  # By vertex: that ratio.


class Burden(NamedTuple):
    """What some customers put on a link."""

    demand: float
    homes: int
    weight: float


class MoveState(NamedTuple):
    """By vertex, but for `totals`."""

    tree: Ints
    demand: Floats
    homes: Ints
    weight: Floats
    distance: Floats
    level: Floats  # Of its source.
    per_unit: Floats  # About what a unit of demand costs from here to the root.
    totals: Floats


class ReroutingScratch(NamedTuple):
    """By vertex. A mark holds while it equals the stamp of the move in hand."""

    members: Ints
    inside: Ints
    label: Floats
    labelled: Ints
    onward: Ints
    reach: Floats  # The furthest of the subtree's customers, if it hung from here.
    need: Floats  # The highest level that is needed from here on.
    below: Floats  # The two furthest beneath it.
    joining: Floats  # What it costs from here to the root, less what the old way saves.
    known: Ints
    above_cut: Ints
    trail: Ints
    top: Ints  # How far the old way has been followed.
    heap: Heap

    @classmethod
    def of(cls, n: int) -> "ReroutingScratch":
        members, inside, labelled, onward, known, above_cut, trail = np.zeros((7, n), np.int32)
        label, reach, need, joining = np.zeros((4, n))
        return cls(
            *(members, inside, label, labelled, onward, reach, need, np.zeros((n, 2))),
            *(joining, known, above_cut, trail, np.zeros(1, np.int64), new_heap(n)),
        )


@kernel
def sweep(
    model: MoveModel, state: MoveState, scratch: ReroutingScratch, order: Ints, slack: Floats
) -> int:
    """Try a move at each vertex of `order`, worse by at most its `slack`. Returns how many it tried."""
    state.totals[WORK] = 0
    for at in range(len(order)):
        vertex = wide(order[at])
        arc = state.tree[vertex]
        state.totals[STAMP] += 1
        if arc >= 0:
            above = model.arcs.tail[arc]
            branches = above == ROOT or state.homes[above] > state.homes[vertex]
            if branches and model.arcs.state[arc] != KEPT:
                _move(model, state, scratch, vertex, slack[at])
        elif model.customers.required[vertex] or (
            model.terms.choose and model.customers.homes[vertex]
        ):
            _add(model, state, scratch, vertex, slack[at])
        if state.totals[COST] - model.terms.straight * state.totals[METRES] <= model.terms.enough:
            break
        if state.totals[WORK] > WORK_PER_CALL:
            return at + 1
    return len(order)


@lean
def _at(state: MoveState, vertex: int) -> Burden:
    return Burden(state.demand[vertex], state.homes[vertex], state.weight[vertex])


@lean
def _plus(one: Burden, other: Burden, sign: int) -> Burden:
    return Burden(
        one.demand + sign * other.demand,
        one.homes + sign * other.homes,
        one.weight + sign * other.weight,
    )


@lean
def _lay(state: MoveState, vertex: int, arc: int, burden: Burden) -> None:
    used = burden.homes > 0
    state.tree[vertex], state.homes[vertex] = arc if used else -1, burden.homes
    state.demand[vertex], state.weight[vertex] = burden.demand * used, burden.weight * used


@lean
def _cost(model: MoveModel, arc: int, burden: Burden) -> float:
    demand, homes, weight = burden
    if homes == 0:
        return 0.0
    arcs, tariff, terms, levels = model.arcs, model.tariff, model.terms, model.levels
    load = demand * tariff.factor[min(homes, len(tariff.factor) - 1)] * model.unlike[arcs.head[arc]]
    if len(levels.main):
        rate, loss = economic(levels.steps, load, levels.main[arcs.head[arc]], weight)
        rate += weight * loss + levels.discount[arcs.head[arc]]
    else:
        rate = rate_for(tariff, load)
    cost = arcs.base[arc] + arcs.length[arc] * (rate + tariff.carry * demand)
    if arcs.tail[arc] == ROOT:
        if load * FITS > arcs.limit[arc]:
            cost += terms.overload * (load - arcs.limit[arc])
        if len(levels.main):
            cost += weight * (levels.highest - levels.level[arc])
        if len(model.demand_cost):
            cost += demand * model.demand_cost[arc]
    return cost + terms.straight * homes * arcs.path[arc] if terms.straight else cost


@lean
def _change(model: MoveModel, state: MoveState, vertex: int, burden: Burden, sign: int) -> float:
    """What more demand, or less, costs on the arc into `vertex`."""
    arc, now = wide(state.tree[vertex]), _at(state, vertex)
    return _cost(model, arc, _plus(now, burden, sign)) - _cost(model, arc, now)


@lean
def _level_by(model: MoveModel, state: MoveState, arc: int) -> float:
    tail = model.arcs.tail[arc]
    return model.levels.level[arc] if tail == ROOT else state.level[tail]


@lean
def _merit(terms: Terms, totals: Floats, cost: float, gain: float, covered: float) -> float:
    """What a change of cost, gain and cover does to all that is to be least."""
    over, lacking = totals[COST] - terms.budget, terms.quota - totals[COVERED]
    beyond = max(over + cost, 0.0) - max(over, 0.0)
    short = max(lacking - covered, 0.0) - max(lacking, 0.0)
    return cost - terms.price * gain + terms.overspent * beyond + terms.short * short


@lean
def _climb(model: MoveModel, state: MoveState, scratch: ReroutingScratch, burden: Burden) -> None:
    """Follow the old way one arc further up."""
    vertex = scratch.top[0]
    above = wide(model.arcs.tail[state.tree[vertex]])
    scratch.joining[above] = scratch.joining[vertex] + _change(
        model, state, vertex, burden, wide(-1)
    )
    scratch.known[above] = scratch.above_cut[above] = int(state.totals[STAMP])
    scratch.top[0] = above
    state.totals[WORK] += 1


@lean
def _joining(
    model: MoveModel, state: MoveState, scratch: ReroutingScratch, vertex: int, burden: Burden
) -> float:
    """Above where the old and new ways meet nothing changes, so neither is followed beyond that."""
    stamp, count = int(state.totals[STAMP]), 0
    while True:
        # Homes only grow towards the root, so the old way cannot meet this vertex any higher up.
        while scratch.top[0] != ROOT and (
            vertex == ROOT or state.homes[scratch.top[0]] <= state.homes[vertex]
        ):
            _climb(model, state, scratch, burden)
        if scratch.known[vertex] == stamp:
            break
        scratch.trail[count], vertex = vertex, wide(model.arcs.tail[state.tree[vertex]])
        count += 1
    cost = scratch.joining[vertex]
    for at in range(count - 1, -1, -1):
        vertex = wide(scratch.trail[at])
        cost += _change(model, state, vertex, burden, wide(1))
        scratch.joining[vertex], scratch.known[vertex] = cost, stamp
    state.totals[WORK] += count
    return cost


@lean
def _survey(
    model: MoveModel, state: MoveState, scratch: ReroutingScratch, top: int
) -> tuple[int, float, float, float]:
    """List a subtree, with the cost of hanging it from each vertex.

    Returns its size, cost, gain and cover.
    """
    arcs, customers, stamp = model.arcs, model.customers, int(state.totals[STAMP])
    whole, count, at, inner, gain, covers = _at(state, top), 1, 0, 0.0, 0.0, 0.0
    scratch.members[0], scratch.label[top], scratch.inside[top] = top, 0.0, stamp
    while at < count:
        vertex = scratch.members[at]
        gain += np.inf if customers.required[vertex] else customers.gain[vertex]
        covers += customers.covers[vertex]
        for out in range(arcs.out_start[vertex], arcs.out_start[vertex + 1]):
            arc = wide(arcs.out_arc[out])
            child = wide(arcs.head[arc])
            if state.tree[child] == arc:
                cost = _cost(model, arc, _at(state, child))
                rest = _plus(whole, _at(state, child), wide(-1))
                back = np.inf if rest.homes else 0.0
                if arcs.reverse[arc] >= 0:
                    back = _cost(model, wide(arcs.reverse[arc]), rest)
                scratch.label[child], inner = scratch.label[vertex] - cost + back, inner + cost
                scratch.members[count], scratch.inside[child] = child, stamp
                count += 1
        at += 1
    state.totals[WORK] += 2 * count
    return count, inner, gain, covers


@lean
def _measure(model: MoveModel, state: MoveState, scratch: ReroutingScratch, count: int) -> None:
    """How far the furthest customer of the subtree is from each of its vertices."""
    arcs, below, reach = model.arcs, scratch.below, scratch.reach
    for vertex in scratch.members[:count]:
        below[vertex, 0] = 0.0 if model.customers.homes[vertex] else -np.inf
        below[vertex, 1] = reach[vertex] = -np.inf
    for at in range(count - 1, 0, -1):
        arc = state.tree[scratch.members[at]]
        far, above = below[scratch.members[at], 0] + arcs.path[arc], arcs.tail[arc]
        below[above, 1] = max(below[above, 1], min(below[above, 0], far))
        below[above, 0] = max(below[above, 0], far)
    for vertex in scratch.members[1:count]:
        arc = state.tree[vertex]
        above = arcs.tail[arc]
        sibling = below[above, int(below[above, 0] == below[vertex, 0] + arcs.path[arc])]
        reach[vertex] = max(reach[above], sibling) + arcs.path[arc]
    for vertex in scratch.members[:count]:
        reach[vertex] = max(reach[vertex], below[vertex, 0])


@lean
def _best_way(
    model: MoveModel,
    state: MoveState,
    scratch: ReroutingScratch,
    count: int,
    burden: Burden,
    best: float,
    saving: float,
) -> tuple[int, float]:
    """Search back from the subtree for an arc out of the tree, by which it costs less than `best`."""
    arcs, heap, stamp, found = model.arcs, scratch.heap, int(state.totals[STAMP]), -1
    levels, need, ceiling = model.levels, -np.inf, np.inf
    for vertex in scratch.members[: count * (len(levels.main) > 0)]:
        need, ceiling = max(need, levels.need[vertex]), min(ceiling, levels.ceiling[vertex])
    for vertex in scratch.members[:count]:
        scratch.onward[vertex], scratch.need[vertex] = -1, need
        if scratch.label[vertex] < best + saving:
            _offer_arcs_into(model, state, scratch, wide(vertex))
    while heap.size[0] and heap.keys[0] < best + saving:
        vertex = wide(pop(heap))
        state.totals[WORK] += 3
        for arc in range(arcs.in_start[vertex], arcs.in_start[vertex + 1]):
            tail = wide(arcs.tail[arc])
            if scratch.inside[tail] == stamp or arc == state.tree[vertex]:
                continue
            cost = scratch.label[vertex] + _cost(model, wide(arc), burden)
            reach = scratch.reach[vertex] + arcs.path[arc]
            if cost >= best + saving or reach * FITS > model.terms.max_path:
                continue
            if tail == ROOT or state.tree[tail] >= 0:
                if (state.distance[tail] + reach) * FITS <= model.terms.max_path and (
                    not len(levels.main)
                    or scratch.need[vertex] < _level_by(model, state, wide(arc)) <= ceiling
                ):
                    cost += _joining(model, state, scratch, tail, burden)
                    if cost < best:
                        best, found = cost, arc
            elif scratch.labelled[tail] != stamp or cost < scratch.label[tail]:
                if len(levels.main):
                    if levels.need[tail] >= min(levels.highest, ceiling):
                        continue
                    scratch.need[tail] = max(scratch.need[vertex], levels.need[tail])
                scratch.labelled[tail], scratch.label[tail] = stamp, cost
                scratch.onward[tail], scratch.reach[tail] = arc, reach
                push(heap, tail, cost)
    clear(heap)
    return found, best


@lean
def _offer_arcs_into(
    model: MoveModel, state: MoveState, scratch: ReroutingScratch, vertex: int
) -> None:
    """Most of a subtree has no way in from outside, and need not go through the heap."""
    arcs = model.arcs
    for arc in range(arcs.in_start[vertex], arcs.in_start[vertex + 1]):
        if scratch.inside[arcs.tail[arc]] != state.totals[STAMP] and arc != state.tree[vertex]:
            push(scratch.heap, vertex, scratch.label[vertex])
            return


@lean
def _move(
    model: MoveModel, state: MoveState, scratch: ReroutingScratch, top: int, slack: float
) -> None:
    terms, burden = model.terms, _at(state, top)
    count, inner, gain, covers = _survey(model, state, scratch, top)
    scratch.top[0], scratch.joining[top] = top, 0.0
    for _ in range(terms.foresight):
        if scratch.top[0] != ROOT:
            _climb(model, state, scratch, burden)
    seen = scratch.top[0]
    further = burden.demand * state.per_unit[seen]
    further += terms.straight * burden.homes * state.distance[seen]
    saving, best, arc = further - scratch.joining[seen], slack, -1
    if terms.reroute:
        if terms.max_path < np.inf:
            _measure(model, state, scratch, count)
        arc, best = _best_way(model, state, scratch, count, burden, best, saving)
    merit = _merit(terms, state.totals, best, 0.0, 0.0) if arc >= 0 else slack
    if (
        terms.choose
        and gain < np.inf
        and _merit(terms, state.totals, -inner - saving - further, -gain, -covers) < merit
    ):
        cost = _joining(model, state, scratch, wide(ROOT), burden) - inner
        if _merit(terms, state.totals, cost, -gain, -covers) < merit:
            _carry(
                model, state, wide(model.arcs.tail[state.tree[top]]), wide(ROOT), burden, wide(-1)
            )
            for vertex in scratch.members[:count]:
                _lay(state, wide(vertex), wide(-1), Burden(0.0, wide(0), 0.0))
            _record(state, cost, -covers)
            return
    if arc >= 0:
        meeting = wide(model.arcs.tail[arc])
        while scratch.above_cut[meeting] != state.totals[STAMP]:
            meeting = wide(model.arcs.tail[state.tree[meeting]])
        _carry(model, state, wide(model.arcs.tail[state.tree[top]]), meeting, burden, wide(-1))
        _hang(model, state, scratch, top, arc, meeting, burden)
        _record(state, best, 0.0)


@lean
def _add(
    model: MoveModel, state: MoveState, scratch: ReroutingScratch, vertex: int, slack: float
) -> None:
    terms, stamp = model.terms, int(state.totals[STAMP])
    customers = model.customers
    weight = model.levels.weight[vertex] if len(model.levels.main) else 0.0
    burden = Burden(customers.demand[vertex], wide(customers.homes[vertex]), weight)
    gain, slack = customers.gain[vertex], np.inf if customers.required[vertex] else slack
    scratch.members[0], scratch.inside[vertex], scratch.top[0] = vertex, stamp, ROOT
    scratch.label[vertex] = scratch.reach[vertex] = scratch.joining[ROOT] = 0.0
    scratch.known[ROOT] = stamp
    covers = customers.covers[vertex]
    most = slack - _merit(terms, state.totals, 0.0, gain, covers)
    arc, cost = _best_way(model, state, scratch, wide(1), burden, most, 0.0)
    if arc >= 0 and _merit(terms, state.totals, cost, gain, covers) < slack:
        _hang(model, state, scratch, vertex, arc, wide(ROOT), burden)
        _record(state, cost, covers)


@lean
def _record(state: MoveState, cost: float, covered: float) -> None:
    state.totals[COST] += cost
    state.totals[COVERED] += covered
    state.totals[MOVES] += 1


@lean
def _carry(
    model: MoveModel, state: MoveState, vertex: int, until: int, burden: Burden, sign: int
) -> None:
    while vertex != until:
        arc = wide(state.tree[vertex])
        _lay(state, vertex, arc, _plus(_at(state, vertex), burden, sign))
        vertex = wide(model.arcs.tail[arc])


@lean
def _hang(
    model: MoveModel,
    state: MoveState,
    scratch: ReroutingScratch,
    top: int,
    first: int,
    meeting: int,
    burden: Burden,
) -> None:
    """Lay the new way from the arc `first`, and turn the subtree's arcs between its end and `top`."""
    arcs, arc = model.arcs, first
    _carry(model, state, wide(arcs.tail[first]), meeting, burden, wide(1))
    vertex = wide(arcs.head[arc])
    while scratch.inside[vertex] != state.totals[STAMP]:
        _lay(state, vertex, arc, burden)
        arc = wide(scratch.onward[vertex])
        vertex = wide(arcs.head[arc])
    carried = burden
    while True:
        old, own = state.tree[vertex], _at(state, vertex)
        _lay(state, vertex, arc, carried)
        if vertex == top:
            break
        carried = _plus(burden, own, wide(-1))
        arc, vertex = wide(arcs.reverse[old]), wide(arcs.tail[old])
    scratch.trail[0], waiting = first, 1
    while waiting:
        waiting -= 1
        arc = wide(scratch.trail[waiting])
        vertex = wide(arcs.head[arc])
        distance = state.distance[arcs.tail[arc]] + arcs.path[arc]
        state.totals[METRES] += model.customers.homes[vertex] * (distance - state.distance[vertex])
        state.distance[vertex] = distance
        state.per_unit[vertex] = state.per_unit[arcs.tail[arc]]
        if len(model.levels.main):
            state.level[vertex] = _level_by(model, state, arc)
        for out in arcs.out_arc[arcs.out_start[vertex] : arcs.out_start[vertex + 1]]:
            if state.tree[arcs.head[out]] == out:
                scratch.trail[waiting] = out
                waiting += 1
