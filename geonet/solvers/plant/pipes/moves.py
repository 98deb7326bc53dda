"""What changing each link's choice would do to the limits that are nearest to breaking.

The link itself follows its own law. The rest of the network is linearised, and so acts on it as a
source behind a resistance.
"""

import math
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.jit import lean, wide
from geonet.solvers.plant.pipes.headloss import headloss, usage
from geonet.solvers.plant.pipes.laplacian import factor, invert, solve
from geonet.solvers.plant.pipes.network import (
    FULL_PIPE,
    PipeGoal,
    PipeNetwork,
    PipeState,
    Scratch,
    Situations,
    balance,
    used,
)

MOST_ROWS, FEWEST_ROWS, FIRE_ROWS = 240, 24, 3
FROM_NOTHING = 0b10010101110  # The steps up from no work, as bits. Digging favours a long one.


class Moves(NamedTuple):
    """Each puts a `link` to a `choice`. Each row is a limit at a place in a situation."""

    sizes: Ints  # How many moves there are, how many of them save, and how many rows.
    reach: Ints  # By link: how many choices up or down it may step.
    link: Ints
    choice: Ints
    barred: Mask
    effect: np.ndarray  # By row and move.
    slack: Floats
    case: Ints
    place: Ints
    slacks: Floats  # Of every place: the nodes' least heads, their greatest, and the links' limits.
    sides: Floats
    inverse: Floats
    between: Floats
    push: Floats  # By move: the flow from head to tail that would have the same effect.
    relief: Floats  # By move and limit: the usage of its own link afterwards.

    @classmethod
    def of(cls, net: PipeNetwork, reach: Ints, fire: Ints, entries: int) -> "Moves":
        n, m, moments = len(net.fixed), len(net.tail), int((fire < 0).sum())
        count = int(np.minimum(np.diff(net.start) - 1, 2 * reach + FROM_NOTHING.bit_count()).sum())
        each = min(max(MOST_ROWS // max(moments, 1), FEWEST_ROWS), 2 * (n + m))
        each = max(each, FIRE_ROWS)
        rows = each * moments + FIRE_ROWS * (len(fire) - moments)
        link, choice, case, place = (np.zeros(own, np.int32) for own in (count, count, rows, rows))
        return cls(
            np.zeros(3, np.int32),
            reach,
            link,
            choice,
            np.zeros(count, np.bool_),
            np.zeros((rows, count), np.float32),
            np.zeros(rows),
            case,
            place,
            np.zeros(2 * (n + m)),
            np.zeros((n, each)),
            np.zeros(n),
            np.zeros(entries),
            np.zeros(count),
            np.zeros((count, 2)),
        )


@lean
def least_slack(
    net: PipeNetwork,
    cases: Situations,
    case: int,
    goal: PipeGoal,
    state: PipeState,
    scratch: Scratch,
    slacks: Floats,
) -> float:
    """Balance one situation, and fill in the `slacks`."""
    is_solved = balance(net, cases, case, state, scratch)
    n, is_fire, least = len(net.fixed), cases.fire[case] >= 0, np.inf
    for node in range(n):
        head = state.heads[case, node] + cases.shift[case, node]
        slacks[node] = head - goal.least[node]
        slacks[n + node] = np.inf if is_fire or head == np.inf else goal.most[node] - head
        least = min(least, slacks[node], slacks[n + node])
    for link in range(len(net.tail)):
        for kind in range(2):
            slack = np.inf
            if not is_fire and goal.usage[link, kind] < np.inf:
                choice, flow = wide(state.work[link]), state.flows[case, link]
                slack = FULL_PIPE * (
                    goal.usage[link, kind] - used(net, scratch, link, choice, kind, flow)
                )
            slacks[2 * (n + link) + kind], least = slack, min(least, slack)
    return least if is_solved else min(least, -1.0)


@lean
def _list(net: PipeNetwork, work: Ints, moves: Moves, frozen: Mask) -> None:
    """Those that save come first."""
    count = 0
    for way in (-1, 1):
        for link in range(len(work)):
            if frozen[link]:
                continue
            now, first = work[link], net.start[link]
            is_optional = net.cost[first] == 0
            for step in range(1, (now - first if way < 0 else net.start[link + 1] - 1 - now) + 1):
                is_long = now == first and step < 16 and (FROM_NOTHING >> step) & 1 == 1
                is_long |= now + way * step == first
                if step <= moves.reach[link] or (is_optional and is_long):
                    moves.link[count], moves.choice[count] = link, now + way * step
                    moves.barred[count], count = False, count + 1
        moves.sizes[int(way < 0)] = count


@lean
def _across(net: PipeNetwork, scratch: Scratch, moves: Moves, link: int) -> float:
    """The resistance between a link's ends, its own included."""
    ends = moves.inverse[net.tail[link]] + moves.inverse[net.head[link]]
    return max(ends - 2 * moves.between[scratch.pattern.entry[link]], 1e-12)


@lean
def _choose_rows(
    net: PipeNetwork,
    goal: PipeGoal,
    flows: Floats,
    scratch: Scratch,
    moves: Moves,
    case: int,
    most: int,
) -> int:
    """The `most` places with least slack, of those whose limit follows from no other's."""
    n, slacks, first = len(net.fixed), moves.slacks, moves.sizes[2]
    for link in range(len(flows)):
        upper, lower = net.tail[link], net.head[link]
        upper, lower = (upper, lower) if flows[link] > 0 else (lower, upper)
        is_pipe = net.device[link] < 0 and abs(flows[link]) > 1e-7
        if is_pipe and goal.least[lower] >= goal.least[upper] and slacks[lower] < 1e30:
            moves.sides[upper, 0] = 1.0
        # Nothing but its own choice changes the usage of a link that is in no loop.
        is_alone = scratch.conductance[link] * _across(net, scratch, moves, link) > 0.999
        for place in range(2 * (n + link), 2 * (n + link + 1)):
            if slacks[place] > (0.0 if is_alone else FULL_PIPE / 2):
                slacks[place] = np.inf
    for node in range(n):
        slacks[node] = np.inf if moves.sides[node, 0] else slacks[node]
    count, worst = 0, first
    for place in range(len(slacks)):
        if slacks[place] < (1e30 if count < most else moves.slack[worst]):
            row = first + count if count < most else worst
            moves.slack[row], moves.place[row], moves.case[row] = slacks[place], place, case
            count = min(count + 1, most)
            for other in range(first, first + count * (count == most)):
                worst = other if moves.slack[other] > moves.slack[worst] else worst
    return count


@lean
def _respond(
    net: PipeNetwork, state: PipeState, scratch: Scratch, moves: Moves, case: int, count: int
) -> None:
    """How each new row's slack answers to a flow put in at each node."""
    n, sides, first = len(net.fixed), moves.sides, moves.sizes[2]
    for node in range(n):
        for side in range(max(count, 1)):
            sides[node, side] = 0.0
    for side in range(count):
        place = moves.place[first + side]
        if place < 2 * n:
            sides[place % n, side] = 1.0 if place < n else -1.0
        else:
            link, kind = place // 2 - n, place % 2
            unit = used(net, scratch, link, wide(state.work[link]), kind, 1.0)
            unit = math.copysign(
                FULL_PIPE * unit * scratch.conductance[link], state.flows[case, link]
            )
            sides[net.tail[link], side], sides[net.head[link], side] = -unit, unit
    solve(scratch.pattern, scratch.pivot, scratch.lower, sides, count)


@lean
def _push(
    net: PipeNetwork,
    cases: Situations,
    case: int,
    goal: PipeGoal,
    state: PipeState,
    scratch: Scratch,
    moves: Moves,
) -> None:
    heads, is_fire = state.heads[case], cases.fire[case] >= 0
    for move in range(moves.sizes[0]):
        link, choice = wide(moves.link[move]), wide(moves.choice[move])
        flow, fall = state.flows[case, link], heads[net.tail[link]] - heads[net.head[link]]
        moves.push[move] = moves.relief[move, 0] = moves.relief[move, 1] = 0.0
        if cases.shut[case, link] or (is_fire and move >= moves.sizes[1] and abs(fall) < 1e-3):
            continue
        across = _across(net, scratch, moves, link)
        others = max(1 / across - scratch.conductance[link], 1e-9)
        drive, after, loss, share = flow + others * fall, 0.0, 0.0, 1.0
        if net.carries[choice] and (drive > 0 or not net.one_way[link]):
            after = abs(flow) if net.carries[state.work[link]] else abs(drive) / 2
            for _ in range(1 if is_fire or others * across < 1e-3 else 2):
                loss, _, share = headloss(net.laws, choice, after)
                square = loss / (after * after + 1e-30)
                after = 2 * abs(drive) / (1 + math.sqrt(1 + 4 * others * square * abs(drive)))
                loss = math.copysign(square * after * after, drive)
        else:
            loss = drive / others
        moves.push[move] = min(max((loss - fall) / across, -1e9), 1e9)
        for kind in range(2 * (not is_fire)):
            moves.relief[move, kind] = own = usage(net.most, choice, kind, after, share)
            moves.barred[move] |= move < moves.sizes[1] and own > goal.usage[link, kind]


@lean
def linearise(
    net: PipeNetwork,
    cases: Situations,
    goal: PipeGoal,
    state: PipeState,
    scratch: Scratch,
    moves: Moves,
    frozen: Mask,
) -> float:
    """Balance every situation, and list the moves with their effects. Returns the least slack."""
    _list(net, state.work, moves, frozen)
    n, count, sides, least = len(net.fixed), moves.sizes[0], moves.sides, np.inf
    moves.sizes[2] = 0
    for case in range(len(cases.fire)):
        least = min(least, least_slack(net, cases, case, goal, state, scratch, moves.slacks))
        factor(scratch.pattern, scratch.pivot, scratch.lower)
        invert(scratch.pattern, scratch.pivot, scratch.lower, moves.inverse, moves.between)
        for node in range(n):
            sides[node, 0] = 0.0
        most = sides.shape[1] if cases.fire[case] < 0 else FIRE_ROWS
        rows = _choose_rows(net, goal, state.flows[case], scratch, moves, case, wide(most))
        _respond(net, state, scratch, moves, case, rows)
        _push(net, cases, case, goal, state, scratch, moves)
        first = moves.sizes[2]
        for block in range(
            0, rows, 8
        ):  # So that what is read and what is written stay in the cache.
            for move in range(count):
                tail, head = net.tail[moves.link[move]], net.head[moves.link[move]]
                for side in range(block, min(block + 8, rows)):
                    fall = sides[tail, side] - sides[head, side]
                    moves.effect[first + side, move] = fall * moves.push[move]
        for row in range(first, first + rows):
            link, kind = moves.place[row] // 2 - n, moves.place[row] % 2
            for move in range(count * (link >= 0)):
                if moves.link[move] == link:
                    slack = FULL_PIPE * (goal.usage[link, kind] - moves.relief[move, kind])
                    moves.effect[row, move] = slack - moves.slack[row]
        moves.sizes[2] += rows
        scratch.effort[0] += count * (40 + 2 * rows) + n * (60 + 3 * rows)
    return least
