"""The dynamic programme that places sites on a fixed tree, from its leaves up.

A label is one way to settle a subtree. An *open* one has customers who wait for a site further up. A
*giving* one has a site whose area reaches the top, with room and reach left for more. It has paid for
its sizes already, and the least of them is its room. Labels are thinned on a grid but keep their true
figures, so thinning may cost money but breaks no limit. Under a limit on the level, each link is tried at
larger sizes too, and a giving label loses as much as if all its room were taken.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.model.steps import least_step, loss_at, rate_at, top_step
from geonet.solvers.model.tariff import FITS, Tariff, rate_for
from geonet.solvers.search.rerouting import LevelPrices

COST, LOAD, FAR, HOMES, NEED, CEILING, KIND, EVENT, OTHER_EVENT, MERIT = range(10)
OPEN, FED, GIVING = range(3)  # FED is open too, and has a site beneath it that needs the feeder.
DEPTH, EVENTS, WORK = range(3)
NO_EVENT = -1
WORK_PER_CALL = 5_000_000
BOLDEST = 8.0  # Times the usual worth of level, beyond which no larger size is tried.


class Label(NamedTuple):
    """The meanings for a giving label are on the right."""

    cost: float
    load: float  # Its room.
    far: float  # Its reach.
    homes: float  # What a unit of demand costs from its site to here.
    need: float  # The level that is left.
    ceiling: float  # Its site's level.


class FixedTree(NamedTuple):
    """By vertex, with the link to its parent. `order` has the largest child first, and parents last."""

    order: Ints
    parent: Ints
    dig: Floats
    length: Floats
    feeder: Floats  # The cost of its cable.
    closed: Mask  # No area may use the link.
    one_way: Mask
    ladder: Ints  # Or -1 where no site may stand.
    reach: Floats
    demand: Floats
    homes: Ints
    forgone: Floats  # The cost of leaving its customer out.


class Rooms(NamedTuple):
    """A *room* is the summed demand that a size holds."""

    tariff: Tariff
    cable_room: Floats
    cable_rate: Floats
    site_room: Floats  # By ladder and rung.
    site_cost: Floats
    demand_cost: Floats
    each: float  # The mean demand of a home.
    has_feeder: bool
    most_load: float
    most_far: float
    per_load: float  # About what room and reach are worth, to choose within a cell of the grid.
    per_metre: float


class LevelGrid(NamedTuple):
    levels: LevelPrices
    span: Floats  # By vertex: from its need up to the highest level.
    worth: float  # Of a unit of level to a unit of demand.


class LabelModel(NamedTuple):
    tree: FixedTree
    prices: Rooms
    grid: LevelGrid


class Store(NamedTuple):
    grid: Floats  # By kind, load and distance.
    stack: Floats  # The labels of the subtrees that are under way,
    filled: Ints
    owner: Ints  # and the vertex at the top of each.
    # Pairs. An event below -1 is a site at a vertex if even, and a cut above it if odd.
    events: Ints
    state: Ints
    cheapest: Floats
    in_use: Mask  # By kind and load: whether that row of the grid has any label.

    @classmethod
    def of(cls, n: int, loads: int, distances: int) -> "Store":
        grid, depth = np.full((3, loads, distances, MERIT + 1), np.inf), int(np.log2(n)) + 4
        stack = np.zeros((depth, 3 * loads * distances, EVENT + 1))
        count, owner = np.zeros((2, depth), np.int32)
        events = np.zeros((4 * n + 8 * stack.shape[1], 2), np.int32)
        state, in_use = np.zeros(3, np.int64), np.zeros((3, loads), np.bool_)
        return cls(grid, stack, count, owner, events, state, np.zeros(distances), in_use)


@kernel
def settle(model: LabelModel, store: Store, first: int) -> int:
    """Go on from `first` in the order. Returns where it got to, or -1 if a subtree has no label."""
    tree, work, store.state[WORK] = model.tree, 0, 0
    for at in range(first, len(tree.order)):
        full = store.state[EVENTS] + 4 * store.stack.shape[1] > len(store.events)
        if work > WORK_PER_CALL or full:
            return at
        vertex, top = wide(tree.order[at]), store.state[DEPTH] - 1
        if top < 0 or store.owner[top] != vertex:
            top += 1
            _begin(model, store, vertex, top)
        if tree.parent[vertex] >= 0:
            if tree.ladder[vertex] >= 0:
                _open_site(model, store, vertex, top)
            _cross(model, store, vertex, top)
            store.owner[top] = tree.parent[vertex]
            if top and store.owner[top - 1] == tree.parent[vertex]:
                top -= 1
                work += store.filled[top] * store.filled[top + 1]
                _merge(model, store, wide(tree.parent[vertex]), top)
        store.state[DEPTH] = top + 1
        work += store.stack.shape[1] // 8 + 40 * store.filled[top]
        store.state[WORK] = work
        if not store.filled[top]:
            return -1
    return len(tree.order)


@lean
def _label(row: Floats) -> Label:
    return Label(row[COST], row[LOAD], row[FAR], row[HOMES], row[NEED], row[CEILING])


@lean
def _nobody(cost: float) -> Label:
    return Label(cost, 0.0, 0.0, 0.0, -np.inf, np.inf)


@lean
def _put(
    model: LabelModel,
    store: Store,
    vertex: int,
    kind: int,
    label: Label,
    event: float,
    other: float,
) -> None:
    """Cells rise with what a label needs, or fall with what it has to give."""
    prices, level_grid, grid = model.prices, model.grid, store.grid
    loads, distances = grid.shape[1] - 1, grid.shape[2]
    row = min(int(np.sqrt(max(label.load, 0.0) / prices.most_load) * loads), loads - 1)
    share = max(label.far, 0.0) / prices.most_far
    worth = prices.per_load * label.load + prices.per_metre * label.far
    if len(level_grid.levels.main) and label.need > -np.inf:
        below_the_top = level_grid.levels.highest - label.need
        own = max(1 - below_the_top / level_grid.span[vertex], 0.0)
        share = min(share, own) if kind == GIVING else max(share, own)
        worth += level_grid.worth * label.load * own * level_grid.span[vertex]
    column = min(int(share * distances), distances - 1)
    if kind == GIVING:
        row, column, worth = loads - row, distances - 1 - column, -worth
    elif label.homes:
        row += 1
    cell = grid[kind, row, column]
    if label.cost + worth < cell[MERIT]:
        cell[COST], cell[LOAD], cell[FAR], cell[HOMES], cell[NEED], cell[CEILING] = label
        cell[EVENT], cell[OTHER_EVENT], cell[MERIT] = event, other, label.cost + worth
        store.in_use[kind, row] = True


@lean
def _harvest(store: Store, top: int) -> None:
    """Empty the grid onto the stack, but for labels that need more than another and cost no less."""
    grid, cheapest, count = store.grid, store.cheapest, 0
    for kind in range(3):
        cheapest[:] = np.inf
        for row in range(grid.shape[1]):
            for column in range(grid.shape[2] * store.in_use[kind, row]):
                cell = grid[kind, row, column]
                if cell[MERIT] == np.inf:
                    continue
                cell[MERIT] = np.inf
                if cell[COST] < cheapest[column]:
                    for later in range(column, len(cheapest)):
                        cheapest[later] = min(cheapest[later], cell[COST])
                    label = store.stack[top, count]
                    for field in range(KIND):
                        label[field] = cell[field]
                    label[KIND] = kind
                    label[EVENT] = _joined(store, int(cell[EVENT]), int(cell[OTHER_EVENT]))
                    count += 1
            store.in_use[kind, row] = False
    store.filled[top] = count


@lean
def _joined(store: Store, one: int, other: int) -> int:
    if one == NO_EVENT or other == NO_EVENT:
        return one + other - NO_EVENT
    pair = store.state[EVENTS]
    store.events[pair, 0], store.events[pair, 1] = one, other
    store.state[EVENTS] += 1
    return pair


@lean
def _begin(model: LabelModel, store: Store, vertex: int, top: int) -> None:
    tree, levels, kind, label = model.tree, model.grid.levels, wide(OPEN), _nobody(0.0)
    homes = float(tree.homes[vertex])
    if homes:
        _put(model, store, vertex, kind, _nobody(tree.forgone[vertex]), -3.0 - 2 * vertex, -1.0)
        need, ceiling = label.need, label.ceiling
        if len(levels.main):
            need, ceiling = levels.need[vertex], levels.ceiling[vertex]
        label = Label(0.0, tree.demand[vertex], 0.0, homes, need, ceiling)
    _put(model, store, vertex, kind, label, -1.0, -1.0)
    _harvest(store, top)


@lean
def _open_site(model: LabelModel, store: Store, vertex: int, top: int) -> None:
    prices, levels = model.prices, model.grid.levels
    ladder, reach = model.tree.ladder[vertex], model.tree.reach[vertex]
    level, demand_cost = (
        levels.level[vertex] if len(levels.main) else 0.0,
        prices.demand_cost[ladder],
    )
    for row in store.stack[top, : store.filled[top]]:
        label, event = _label(row), row[EVENT]
        _put(model, store, vertex, wide(row[KIND]), label, event, -1.0)
        if (
            row[KIND] != GIVING
            and label.far * FITS <= reach
            and label.need <= level <= label.ceiling
        ):
            for rung in range(prices.site_room.shape[1]):
                room = prices.site_room[ladder, rung] - label.load
                cost = label.cost + prices.site_cost[ladder, rung] + demand_cost * label.load
                if room >= 0:
                    giving = Label(cost, room, reach, demand_cost, level, level)
                    _put(model, store, vertex, wide(GIVING), giving, event, -2.0 - 2 * vertex)
    _harvest(store, top)


@lean
def _cross(model: LabelModel, store: Store, vertex: int, top: int) -> None:
    tree, prices, above = model.tree, model.prices, wide(model.tree.parent[vertex])
    tariff, length, dig = prices.tariff, tree.length[vertex], tree.dig[vertex]
    feeder, fed = tree.feeder[vertex], wide(FED if prices.has_feeder else OPEN)
    idle = dig + feeder if prices.has_feeder else 0.0
    for row in store.stack[top, : store.filled[top]]:
        cost, load, far, homes, need, ceiling = _label(row)
        kind, event = wide(row[KIND]), row[EVENT]
        if kind == GIVING:
            _put(model, store, above, fed, _nobody(cost + idle), event, -3.0 - 2 * vertex)
            if far < length or tree.closed[vertex] or tree.one_way[vertex]:
                continue
            for size in range(len(prices.cable_room)):
                room, per_unit = min(load, prices.cable_room[size]), homes + tariff.carry * length
                label = Label(cost + dig + feeder, room, far - length, per_unit, need, ceiling)
                factor = tariff.factor[int(min(room / prices.each, len(tariff.factor) - 1))]
                _lay(
                    model, store, vertex, kind, label, room * factor, prices.cable_rate[size], event
                )
                if room == load:
                    break
        elif not homes:
            _put(model, store, above, kind, _nobody(cost + idle * kind), event, -1.0)
        elif not tree.closed[vertex] and (far + length) * FITS <= prices.most_far:
            carried = load * tariff.factor[min(int(homes), len(tariff.factor) - 1)]
            cost += dig + length * tariff.carry * load + feeder * kind
            label = Label(cost, load, far + length, homes, need, ceiling)
            _lay(model, store, vertex, kind, label, carried, rate_for(tariff, carried), event)
    _harvest(store, top)


@lean
def _lay(
    model: LabelModel,
    store: Store,
    vertex: int,
    kind: int,
    label: Label,
    carried: float,
    least_rate: float,
    event: float,
) -> None:
    """Put `label` with each size that is worth trying on the link above `vertex`."""
    levels, above, length = (
        model.grid.levels,
        model.tree.parent[vertex],
        model.tree.length[vertex],
    )
    cost, load, far, homes, need, ceiling = label
    if not len(levels.main):
        label = Label(cost + length * least_rate, load, far, homes, need, ceiling)
        _put(model, store, wide(above), kind, label, event, -1.0)
        return
    steps, main, laid = levels.steps, levels.main[vertex], False
    least = least_step(steps, carried, main)
    for step in range(least, top_step(steps, least) + 1):
        rate, loss = rate_at(steps, step), loss_at(steps, step, carried, main)
        if kind == GIVING:
            level = need - length * loss
            holds = level >= levels.need[above]
        else:
            level = max(need + length * loss, levels.need[above])
            holds = level <= min(levels.highest, ceiling)
        if holds:
            whole = cost + length * (rate + levels.discount[vertex])
            label = Label(whole, load, far, homes, level, ceiling)
            _put(model, store, wide(above), kind, label, event, -1.0)
            laid = True
        if not length or (
            laid and rate_at(steps, step + 1) - rate > BOLDEST * model.grid.worth * load * loss
        ):
            break


@lean
def _merge(model: LabelModel, store: Store, vertex: int, top: int) -> None:
    """Join the two subtrees on top of the stack. Giving labels come last in each."""
    for side in range(2):
        theirs = store.stack[top + 1 - side, : store.filled[top + 1 - side]]
        for row in store.stack[top + side, : store.filled[top + side]]:
            one, kind, event = _label(row), row[KIND], row[EVENT]
            if side and kind != GIVING:
                continue
            for other_row in theirs:
                if other_row[KIND] == GIVING:
                    break
                other = _label(other_row)
                cost = one.cost + other.cost
                if kind == GIVING:
                    fits = other.load <= one.load and other.far * FITS <= one.far
                    fits = fits and other.need <= one.need and one.ceiling <= other.ceiling
                    cost += other.load * one.homes
                    both = Label(
                        cost, one.load - other.load, one.far, one.homes, one.need, one.ceiling
                    )
                else:
                    both = Label(
                        cost,
                        one.load + other.load,
                        max(one.far, other.far),
                        one.homes + other.homes,
                        max(one.need, other.need),
                        min(one.ceiling, other.ceiling),
                    )
                    fits = both.load <= model.prices.most_load and both.need <= both.ceiling
                if fits:
                    joint = wide(max(kind, other_row[KIND]))
                    _put(model, store, vertex, joint, both, event, other_row[EVENT])
    _harvest(store, top)


@kernel
def unfold(events: Ints, first: int, pending: Ints, is_site: Mask, is_cut: Mask) -> None:
    """Mark the sites and cuts that an event stands for."""
    pending[0], count = first, 1
    while count:
        count -= 1
        event = pending[count]
        if event >= 0:
            pending[count], pending[count + 1] = events[event, 0], events[event, 1]
            count += 2
        elif event != NO_EVENT:
            marks = is_cut if event % 2 else is_site
            marks[(-2 - event) // 2] = True
