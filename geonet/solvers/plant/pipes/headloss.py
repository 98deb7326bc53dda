"""What a pipe loses at a flow, by EPANET's own formulas and constants. Units are metres and seconds.

A *law* is a row of figures for one pipe, or for two side by side.
"""

import math

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import indices, reals
from geonet.solvers.core.jit import kernel, lean, wide

# A law's columns: five for each pipe, and then the share of the flow that the first takes.
FRICTION, POWER, MINOR, ROUGHNESS, REYNOLDS = range(5)
SECOND, SHARE, COLUMNS = 5, 10, 11
SHUT = 1e10  # The loss for each unit of flow through a link that carries nothing.
_FOOT, _CUSEC = 0.3048, 0.028317
_LAMINAR, TURBULENT = 2000.0, 4000.0


def laws_of(formula: str, pipes: Floats, minor_loss: Floats, viscosity: float) -> Floats:
    """`pipes` has the metres, the bore in mm and the roughness of each."""
    feet, bore, roughness = pipes[:, 0] / _FOOT, pipes[:, 1] / 1000 / _FOOT, pipes[:, 2]
    laws, area = np.zeros((len(pipes), COLUMNS)), np.pi * bore**2 / 4
    power = 1.852 if formula == "H-W" else 2.0
    if formula == "H-W":
        friction = 4.727 * feet / roughness**power / bore**4.871
    elif formula == "C-M":
        friction = feet * (roughness / 1.49 / area) ** 2 * (bore / 4) ** -1.333
    else:
        friction = feet / 64.4 / bore / area**2
        laws[:, ROUGHNESS] = roughness / pipes[:, 1] / 3.7
        laws[:, REYNOLDS] = bore / area / (viscosity / _FOOT**2) / _CUSEC
    laws[:, FRICTION], laws[:, POWER] = friction * _FOOT / _CUSEC**power, power
    laws[:, MINOR], laws[:, SHARE] = 0.02517 * minor_loss / bore**4 * _FOOT / _CUSEC**2, 1.0
    return laws


def power_laws(friction: Floats, power: float) -> Floats:
    laws = np.zeros((len(friction), COLUMNS))
    laws[:, FRICTION], laws[:, POWER], laws[:, SHARE] = friction, power, 1.0
    return laws


def side_by_side(first: Floats, second: Floats) -> Floats:
    """Under a plain power law two pipes share any flow alike, and so act as one."""
    laws, power = first.copy(), first[:, POWER]
    laws[:, SHARE] = 1 / (1 + (first[:, FRICTION] / second[:, FRICTION]) ** (1 / power))
    plain = first[:, MINOR] + second[:, MINOR] + first[:, REYNOLDS] == 0
    laws[plain, FRICTION] *= (laws[:, SHARE] ** power)[plain]
    laws[~plain, SECOND:SHARE] = second[~plain, :SECOND]
    return laws


@lean
def _darcy(reynolds: float, roughness: float) -> tuple[float, float]:
    """Swamee and Jain's factor, or Dunlop's in the transition, and its slope by log(reynolds)."""
    term = 5.74 / max(reynolds, TURBULENT) ** 0.9
    root = -2 * math.log10(roughness + term)
    factor = 1 / (root * root)
    slope = -3.6 / math.log(10) * factor / root * term / (roughness + term)
    if reynolds >= TURBULENT:
        return factor, slope
    ratio, other = reynolds / _LAMINAR, 2 * (factor + slope / 2)
    linear, square = 0.128 - 17 * factor + 2.5 * other, -0.128 + 13 * factor - 2 * other
    cubic = 0.032 - 3 * factor + 0.5 * other
    return (
        7 * factor - other + ratio * (linear + ratio * (square + ratio * cubic)),
        ratio * (linear + ratio * (2 * square + 3 * ratio * cubic)),
    )


@lean
def _one_pipe(laws: Floats, row: int, at: int, flow: float) -> tuple[float, float]:
    """For a flow that is not negative: the loss, and its slope."""
    friction, power = laws[row, at + FRICTION], laws[row, at + POWER]
    minor, per_flow = laws[row, at + MINOR] * flow, laws[row, at + REYNOLDS]
    if per_flow == 0:
        drag = friction * flow ** (power - 1)
    elif per_flow * flow <= _LAMINAR:
        drag, power = friction * 64 / per_flow, 1.0
    else:
        factor, slope = _darcy(per_flow * flow, laws[row, at + ROUGHNESS])
        drag, power = friction * factor * flow, 2 + slope / factor
    return (drag + minor) * flow, power * drag + 2 * minor


@lean
def headloss(laws: Floats, row: int, flow: float) -> tuple[float, float, float]:
    """The loss, with the sign of the flow; its slope; and the first pipe's share of the flow."""
    size, share = abs(flow) + 1e-15, laws[row, SHARE]
    if laws[row, SECOND + FRICTION] == 0:
        loss, slope = _one_pipe(laws, row, 0, size)
        return math.copysign(loss, flow), slope, share
    loss = slope = 0.0
    for _ in range(20):
        loss, slope = _one_pipe(laws, row, 0, share * size)
        other, steep = _one_pipe(laws, row, SECOND, (1 - share) * size)
        step = (other - loss) / (slope + steep)
        loss, slope = loss + slope * step, slope * steep / (slope + steep)
        share = min(max(share + step / size, share / 4), (3 + share) / 4)
        if abs(step) < 1e-5 * size:
            break
    return math.copysign(loss, flow), slope, share


@lean
def usage(most: Floats, row: int, kind: int, flow: float, share: float) -> float:
    """Of the most that may flow, in whichever pipe is the fuller."""
    return abs(flow) * max(share / most[row, kind, 0], (1 - share) / most[row, kind, 1])


def at_flows(laws: Floats, most: Floats, rows: Ints, flows: Floats) -> tuple[Floats, Floats]:
    """The loss of each of these `rows` at its flow, and its `usage` of each kind."""
    losses, used = np.empty(len(rows)), np.empty((len(rows), most.shape[1]))
    _at_flows(laws, most, indices(rows), reals(flows), losses, used)
    return losses, used


@kernel
def _at_flows(
    laws: Floats, most: Floats, rows: Ints, flows: Floats, losses: Floats, used: Floats
) -> None:
    for at in range(len(rows)):
        row = wide(rows[at])
        losses[at], _, share = headloss(laws, row, flows[at])
        for kind in range(most.shape[1]):
            used[at, kind] = usage(most, row, kind, flows[at], share)
