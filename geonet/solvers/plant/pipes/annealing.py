"""Mend a work until it keeps its goal, and make it cheaper by annealing over compound moves.

A compound move forces one link, mends what that breaks and trims what it frees, all on the linear
effects. Only one that promises well is balanced in full.
"""

import math
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import unite
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.plant.pipes.moves import Moves, least_slack, linearise
from geonet.solvers.plant.pipes.network import PipeGoal, PipeNetwork, PipeState, Scratch, Situations

MOST_STEPS, MOST_MENDING = 14, 6  # In a compound move.
BEYOND = 1e-4  # Metres. A repair aims past the limit, which the linear effects would only approach.


class PipeTrial(NamedTuple):
    """Moves that are made on the linear effects."""

    work: Ints
    slack: Floats
    taken: Mask  # By link: it has moved since the effects were found, or must not.
    touching: Ints  # By node: the links at it that are in a job.
    made: Ints  # The moves, in order.
    gain: np.ndarray
    blocker: Ints  # By move: the row that last ruled it out.
    leader: Ints
    affected: Mask  # By situation.

    @classmethod
    def of(cls, state: PipeState, moves: Moves) -> "PipeTrial":
        (cases, n), m, count = state.heads.shape, len(state.work), len(moves.link)
        work, touching, made, blocker, leader = (
            np.zeros(own, np.int32) for own in (m, n, MOST_STEPS + 1, count, n)
        )
        taken, affected, gain = (
            np.zeros(m, np.bool_),
            np.zeros(cases, np.bool_),
            np.zeros(count, "f"),
        )
        return cls(work, moves.slack.copy(), taken, touching, made, gain, blocker, leader, affected)


@lean
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@kernel
def cost_of(net: PipeNetwork, work: Ints, trial: PipeTrial) -> float:
    """Also counts what is `touching` each node."""
    cost, stretches = 0.0, 0
    for node in range(len(trial.leader)):
        trial.leader[node], trial.touching[node] = node, 0
    for link in range(len(work)):
        cost += net.cost[work[link]]
        if net.in_job[work[link]] and net.job_cost > 0:
            for node in (net.tail[link], net.head[link]):
                stretches += trial.touching[node] == 0
                trial.touching[node] += 1
            stretches -= unite(trial.leader, net.tail[link], net.head[link])
    return cost + net.job_cost * stretches


@lean
def _price(net: PipeNetwork, trial: PipeTrial, link: int, choice: int) -> float:
    """Stretches are counted as if none closed a loop."""
    now = trial.work[link]
    price, joins = net.cost[choice] - net.cost[now], int(net.in_job[choice]) - int(net.in_job[now])
    if joins and net.job_cost > 0:
        own = int(joins < 0)
        met = int(trial.touching[net.tail[link]] > own) + int(trial.touching[net.head[link]] > own)
        price += net.job_cost * joins * (1 - met)
    return price


@lean
def _put(net: PipeNetwork, trial: PipeTrial, link: int, choice: int) -> None:
    joins = int(net.in_job[choice]) - int(net.in_job[trial.work[link]])
    trial.touching[net.tail[link]] += joins
    trial.touching[net.head[link]] += joins
    trial.work[link] = choice


@lean
def _make(net: PipeNetwork, moves: Moves, trial: PipeTrial, move: int) -> tuple[float, float]:
    """Returns its price, and the slack that is then lacking."""
    link, choice = moves.link[move], moves.choice[move]
    price, lack = _price(net, trial, link, choice), 0.0
    _put(net, trial, link, choice)
    trial.taken[link] = True
    for row in range(moves.sizes[2]):
        trial.slack[row] += moves.effect[row, move]
        lack -= min(trial.slack[row], 0.0)
    return price, lack


@lean
def _best_remedy(
    net: PipeNetwork, moves: Moves, trial: PipeTrial, scratch: Scratch, least: float, most: float
) -> int:
    """The move that makes up most for its price, if it makes up the `least` and costs under `most`."""
    count, gain, best, ratio = moves.sizes[0], trial.gain, -1, 0.0
    for move in range(count):
        gain[move] = 0
    for row in range(moves.sizes[2]):
        if trial.slack[row] < 0:
            lack, effect = np.float32(-trial.slack[row]), moves.effect[row]
            for move in range(count):
                gain[move] += effect[move] if effect[move] < lack else lack
            scratch.effort[0] += count / 4
    for move in range(count):
        if gain[move] > least and not (trial.taken[moves.link[move]] or moves.barred[move]):
            price = _price(net, trial, moves.link[move], moves.choice[move])
            # A saving that helps a little would else come first, and be undone in the next round.
            weight = max(price if most < np.inf else abs(price), 1e-9)
            if price < most and gain[move] > ratio * weight:
                best, ratio = move, gain[move] / weight
    scratch.effort[0] += 1.5 * count + 3 * moves.sizes[2]
    return best


@lean
def _best_saving(net: PipeNetwork, moves: Moves, trial: PipeTrial, scratch: Scratch) -> int:
    """The move that saves most, of those that fit."""
    best, saving, slack, rows = -1, 0.0, trial.slack, moves.sizes[2]
    for move in range(moves.sizes[1]):
        row = trial.blocker[move]
        if row < rows and slack[row] + moves.effect[row, move] < 0:
            continue
        if trial.taken[moves.link[move]] or moves.barred[move]:
            continue
        price, least = _price(net, trial, moves.link[move], moves.choice[move]), 0.0
        if price <= saving:
            for row in range(rows):
                if slack[row] + moves.effect[row, move] < least:
                    trial.blocker[move], least = row, slack[row] + moves.effect[row, move]
            scratch.effort[0] += 2 * rows
            if least == 0:
                best, saving = move, price
    scratch.effort[0] += 3 * moves.sizes[1] + 3 * rows
    return best


@lean
def _begin(net: PipeNetwork, work: Ints, moves: Moves, trial: PipeTrial, frozen: Mask) -> float:
    _copy(work, trial.work)
    _copy(moves.slack, trial.slack)
    _copy(frozen, trial.taken)
    return cost_of(net, work, trial)


@kernel
def mend(
    net: PipeNetwork,
    cases: Situations,
    goal: PipeGoal,
    state: PipeState,
    scratch: Scratch,
    moves: Moves,
    trial: PipeTrial,
    frozen: Mask,
    trimming: bool,
) -> tuple[float, int]:
    """One round of greedy moves. Returns the least slack before them, and how many were made.

    If nothing is broken, they are savings, and are made only when `trimming`.
    """
    least, made, lack = linearise(net, cases, goal, state, scratch, moves, frozen), 0, 1e-6
    _begin(net, state.work, moves, trial, frozen)
    for row in range(moves.sizes[2] * (least < 0)):
        trial.slack[row] -= BEYOND * (trial.slack[row] < 0)
        lack -= min(trial.slack[row], 0.0)
    # Far from the goal, the effects soon cease to hold, and are better found again.
    enough, first = lack * 0.3 * (least < -1), 0.0
    while lack > enough and (least < 0 or trimming):
        if least < 0:
            move = _best_remedy(net, moves, trial, scratch, 1e-7 + 1e-5 * lack, np.inf)
        else:
            move = _best_saving(net, moves, trial, scratch)
        if move < 0:
            break
        price = abs(_price(net, trial, moves.link[move], moves.choice[move]))
        ratio = trial.gain[move] / price if price else first
        first = first or ratio
        if least < 0 and ratio < first / 8:
            break
        left, made = _make(net, moves, trial, move)[1], made + 1
        lack = left if least < 0 else lack
    _copy(trial.work, state.work)
    return least, made


@lean
def _compound(
    net: PipeNetwork, moves: Moves, trial: PipeTrial, scratch: Scratch, move: int, allowed: float
) -> tuple[int, bool]:
    """Returns how many moves it took, and whether they promise to hold for the price `allowed`."""
    _copy(moves.slack, trial.slack)
    total = lack = most = 0.0
    steps = 0
    while move >= 0 and steps < MOST_STEPS:
        trial.made[steps] = move
        price, lack = _make(net, moves, trial, move)
        most = most if steps else allowed + abs(price)
        total, steps = total + price, steps + 1
        if lack == 0:
            move = _best_saving(net, moves, trial, scratch)
        elif steps < MOST_MENDING:
            move = _best_remedy(
                net, moves, trial, scratch, lack / 10, most + 2 * abs(price) - total
            )
        else:
            move = -1
    return steps, lack == 0 and total <= allowed


@lean
def _seems_free(moves: Moves, move: int) -> bool:
    fits = move < moves.sizes[1]
    for row in range(moves.sizes[2] * fits):
        fits &= moves.slack[row] + moves.effect[row, move] >= 0
    return fits


@lean
def _holds(
    net: PipeNetwork,
    cases: Situations,
    goal: PipeGoal,
    state: PipeState,
    tried: PipeState,
    scratch: Scratch,
    moves: Moves,
    trial: PipeTrial,
) -> bool:
    """Balance the situations that the trial bears on, and adopt it if they hold."""
    for case in range(len(cases.fire)):
        trial.affected[case] = cases.fire[case] < 0
    for row in range(moves.sizes[2]):
        change = abs(trial.slack[row] - moves.slack[row])
        trial.affected[moves.case[row]] |= change > 0.3 * trial.slack[row]
    _copy(trial.work, tried.work)
    for case in range(len(cases.fire)):
        if trial.affected[case]:
            _copy(state.heads[case], tried.heads[case])
            _copy(state.flows[case], tried.flows[case])
            if least_slack(net, cases, case, goal, tried, scratch, moves.slacks) < 0:
                return False
            for row in range(moves.sizes[2]):
                if moves.case[row] == case:
                    trial.slack[row] = moves.slacks[moves.place[row]]
    for case in range(len(cases.fire)):
        if trial.affected[case]:
            _copy(tried.heads[case], state.heads[case])
            _copy(tried.flows[case], state.flows[case])
    _copy(trial.work, state.work)
    _copy(trial.slack, moves.slack)
    return True


@kernel
def anneal(
    net: PipeNetwork,
    cases: Situations,
    goal: PipeGoal,
    state: PipeState,
    tried: PipeState,
    scratch: Scratch,
    moves: Moves,
    trial: PipeTrial,
    frozen: Mask,
    best: Ints,
    heats: Floats,
    seed: int,
) -> bool:
    """A sweep of the moves at each of the `heats`. False if the work is found not to hold.

    `best` holds, and is replaced by any cheaper work that does.
    """
    np.random.seed(seed)
    cheapest, stale, turn, tries = cost_of(net, best, trial), 0, np.random.randint(2**30), 0
    cost, batch = np.inf, (len(best) + 20 * len(cases.fire)) // 40
    while True:
        count, saving = moves.sizes[0], moves.sizes[1]
        sweep = min(tries // (3 * saving + 8), len(heats))
        if cost == np.inf or stale > batch or (stale and sweep == len(heats)):
            if linearise(net, cases, goal, state, scratch, moves, frozen) < 0:
                return False
            cost, stale = _begin(net, state.work, moves, trial, frozen), 0
            if cost < cheapest:
                cheapest = cost
                _copy(state.work, best)
            continue
        if sweep == len(heats) or not count:
            return True
        tries, turn = tries + 1, turn + 1
        # Where few links have work, a move that saves is far the likelier to lead anywhere.
        move = np.random.randint(saving if turn % 3 == 0 and saving else count)
        if trial.taken[moves.link[move]] or moves.barred[move]:
            continue
        allowed = -heats[sweep] * math.log(1 - np.random.random())
        steps, promises = _compound(net, moves, trial, scratch, wide(move), allowed)
        if promises and _holds(net, cases, goal, state, tried, scratch, moves, trial):
            cost, stale = cost_of(net, state.work, trial), stale + 1
            if cost < cheapest and cases.fire[len(cases.fire) - 1] < 0:
                cheapest = cost
                _copy(state.work, best)
            continue
        for step in range(steps):
            link = moves.link[trial.made[step]]
            _put(net, trial, link, state.work[link])
            trial.taken[link] = False
            # A saving that only seems to fit would else spoil every compound move from now on.
            moves.barred[trial.made[step]] |= promises and _seems_free(moves, trial.made[step])
