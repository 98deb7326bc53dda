"""Pipes with their choices, the situations that they must hold in, and their balance in each."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import indices
from geonet.solvers.core.jit import kernel, lean, wide
from geonet.solvers.plant.pipes.headloss import SHUT, headloss, usage
from geonet.solvers.plant.pipes.laplacian import Pattern, factor, solve

LOW, HIGH, FIRE = range(3)  # The limits at a node.
SPEED, LOADING = range(2)  # Those on a link.
# A pump or valve loses `OFFSET + LINEAR * flow + SQUARE * flow * |flow|`, and passes on no more
# head than it `HOLDS`.
OFFSET, LINEAR, SQUARE, HOLDS = range(4)
FULL_PIPE = 20.0  # The metres of head that a link's whole capacity counts for.
SETTLED, MOST_ROUNDS = 2e-6, 60
_FIXED, _FLATTEST = 1e30, 1e-5


class PipeNetwork(NamedTuple):
    """Link k has the choices from `start[k]` to `start[k + 1]`. Flows are in m³/s."""

    tail: Ints
    head: Ints
    one_way: Mask
    device: Ints  # By link: its number among the pumps and valves, or -1.
    fixed: Mask  # By node: its head is given.
    start: Ints
    cost: Floats
    carries: Mask
    in_job: Mask
    laws: Floats
    most: Floats  # The flow that is allowed: by choice, limit on a link, and pipe of a pair.
    job_cost: float


class Situations(NamedTuple):
    """A row for each moment or fire that is watched, as the simulator found it under some work."""

    heads: Floats
    flows: Floats
    demands: Floats
    shut: Mask
    devices: Floats
    fire: Ints  # The hydrant that is drawn from, or -1. Only low pressure counts in a fire.
    shift: Floats  # What is added to our own heads to give the simulator's. Infinite to excuse one.

    def only(self, rows: Ints | Mask) -> "Situations":
        return Situations(*(own[rows] for own in self))


class PipeGoal(NamedTuple):
    """A limit that does not apply, or is given up, is infinite."""

    least: Floats  # Head, by node.
    most: Floats
    usage: Floats  # By link and limit.


class PipeState(NamedTuple):
    work: Ints
    heads: Floats
    flows: Floats

    def copy(self) -> "PipeState":
        return PipeState(*(own.copy() for own in self))


class Scratch(NamedTuple):
    pattern: Pattern
    pivot: Floats
    lower: Floats
    steps: Floats
    conductance: Floats
    excess: Floats  # The flow that each link would shed, were the heads to stay.
    last: (
        Floats  # By link: the choice and flow at which its law was last worked out, and the result.
    )
    effort: Floats  # In nanoseconds.

    @classmethod
    def of(cls, pattern: Pattern) -> "Scratch":
        n, m = len(pattern.order), len(pattern.entry)
        sizes = ((n,), (len(pattern.neighbour),), (n, 1), (m,), (m,))
        pivot, lower, steps, conductance, excess = (np.zeros(own) for own in sizes)
        return cls(pattern, pivot, lower, steps, conductance, excess, -np.ones((m, 5)), np.zeros(1))


@lean
def _pipe(laws: Floats, last: Floats, link: int, choice: int, flow: float) -> tuple[float, float]:
    """Most flows hardly change from one trial to the next, and a tangent then serves."""
    if last[link, 0] != choice or abs(flow - last[link, 1]) > 1e-4 * abs(flow):
        last[link, 0], last[link, 1] = choice, flow
        last[link, 2], last[link, 3], last[link, 4] = headloss(laws, choice, flow)
    return last[link, 2] + last[link, 3] * (flow - last[link, 1]), last[link, 3]


@lean
def _tangents(
    net: PipeNetwork, cases: Situations, case: int, state: PipeState, scratch: Scratch
) -> float:
    """Set up Newton's equations, and return by how many metres the balance is out."""
    heads, flows, error = state.heads[case], state.flows[case], 0.0
    ground, weight, steps = scratch.pivot, scratch.lower, scratch.steps
    for node in range(len(heads)):
        ground[node], steps[node, 0] = _FIXED * net.fixed[node], -cases.demands[case, node]
    for entry in range(len(weight)):
        weight[entry] = 0.0
    for link in range(len(flows)):
        tail, head, choice = net.tail[link], net.head[link], wide(state.work[link])
        flow, fall, holds = flows[link], heads[tail] - heads[head], np.inf
        device = net.device[link]
        if device < 0:
            loss, slope = _pipe(net.laws, scratch.last, link, choice, flow)
        else:
            own = cases.devices[case, device]
            slope = own[LINEAR] + 2 * own[SQUARE] * abs(flow)
            loss, holds = own[OFFSET] + (slope - own[SQUARE] * abs(flow)) * flow, own[HOLDS]
        is_held = flow < 1e-7 and (fall < loss or heads[head] > holds + SETTLED or flow < -1e-7)
        if cases.shut[case, link] or not net.carries[choice] or (net.one_way[link] and is_held):
            flows[link] = flow = fall / SHUT
            loss, slope = fall, SHUT
        elif heads[tail] > holds and not net.fixed[head]:
            ground[head], loss, slope = _FIXED, fall, SHUT
            error = max(error, abs(heads[head] - holds))
            steps[head, 0] += _FIXED * (holds - heads[head])
            slope = -slope
        elif abs(fall) > 9 * abs(loss) and device < 0:
            # From next to no flow, the tangent would overshoot by far.
            slope = max(slope, 2 * np.sqrt(abs(fall) * headloss(net.laws, choice, 0.1)[0]) / 0.2)
        error = max(error, abs(loss - fall))
        scratch.conductance[link] = conductance = 1 / max(abs(slope), _FLATTEST)
        scratch.excess[link] = excess = conductance * (loss - fall) if slope > -1 else np.nan
        excess = excess if slope > -1 else 0.0
        weight[scratch.pattern.entry[link]] += conductance
        steps[tail, 0] -= flow - excess
        steps[head, 0] += flow - excess
    return error


@lean
def _regulate(net: PipeNetwork, demands: Floats, flows: Floats, scratch: Scratch) -> float:
    """A valve that holds a head passes what is wanted beyond it. Returns the greatest change."""
    lack, change = scratch.steps, 0.0
    for node in range(len(demands)):
        lack[node, 0] = demands[node]
    for link in range(len(flows)):
        lack[net.tail[link], 0] += flows[link]
        lack[net.head[link], 0] -= flows[link]
    for link in range(len(flows)):
        if np.isnan(scratch.excess[link]):
            flows[link] += lack[net.head[link], 0]
            change = max(change, abs(lack[net.head[link], 0]))
    return change


@lean
def balance(
    net: PipeNetwork, cases: Situations, case: int, state: PipeState, scratch: Scratch
) -> bool:
    """Todini's gradient method, from the state as it is. It leaves the last tangents unfactored."""
    heads, flows, steps, moved = state.heads[case], state.flows[case], scratch.steps, 1.0
    for _ in range(MOST_ROUNDS):
        error = _tangents(net, cases, case, state, scratch)
        scratch.effort[0] += 30 * len(flows) + 2 * len(scratch.pattern.pair) + 100
        if error < SETTLED and moved < 1e-6:
            return True
        factor(scratch.pattern, scratch.pivot, scratch.lower)
        solve(scratch.pattern, scratch.pivot, scratch.lower, steps, len(steps[0]))
        regulates, moved = False, 0.0
        for link in range(len(flows)):
            if np.isnan(scratch.excess[link]):
                regulates = True
            else:
                fall = steps[net.tail[link], 0] - steps[net.head[link], 0]
                flows[link] += scratch.conductance[link] * fall - scratch.excess[link]
        for node in range(len(heads)):
            heads[node] += steps[node, 0] * (not net.fixed[node])
        if regulates:
            moved = _regulate(net, cases.demands[case], flows, scratch)
    return _tangents(net, cases, case, state, scratch) < 1e-2


@lean
def used(
    net: PipeNetwork, scratch: Scratch, link: int, choice: int, kind: int, flow: float
) -> float:
    """Just after a `balance`."""
    share = scratch.last[link, 4] if net.device[link] < 0 else 1.0
    return usage(net.most, choice, kind, flow, share)


class Balanced(NamedTuple):
    """By work."""

    heads: Floats  # By situation and node.
    usage: Floats  # By link and limit: the greatest outside fires.
    is_solved: Mask


def balanced(
    net: PipeNetwork, cases: Situations, works: Ints, state: PipeState, scratch: Scratch
) -> Balanced:
    """Every situation under each of the `works` in turn. The `state` is left at the last."""
    count = len(works)
    usage, is_solved = np.zeros((count, len(net.tail), 2)), np.ones(count, np.bool_)
    found = Balanced(np.zeros((count, *state.heads.shape)), usage, is_solved)
    _balance_all(net, cases, indices(works), state, scratch, found)
    return found


@kernel
def _balance_all(
    net: PipeNetwork,
    cases: Situations,
    works: Ints,
    state: PipeState,
    scratch: Scratch,
    found: Balanced,
) -> None:
    for row in range(len(works)):
        for link in range(len(state.work)):
            state.work[link] = works[row, link]
        for case in range(len(cases.fire)):
            found.is_solved[row] &= balance(net, cases, case, state, scratch)
            for node in range(len(net.fixed)):
                found.heads[row, case, node] = state.heads[case, node]
            for link in range(len(state.work) * (cases.fire[case] < 0)):
                for kind in range(2):
                    choice, flow = wide(state.work[link]), state.flows[case, link]
                    own = used(net, scratch, link, choice, kind, flow)
                    found.usage[row, link, kind] = max(found.usage[row, link, kind], own)
