"""The sizes as steps, each with what it costs and what it loses. Beyond the last come parallel runs."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.jit import lean
from geonet.solvers.model.tariff import FITS, kernel_runs_for

MOST_RUNS = 4  # That are laid only to lose less. A load may need more.


class SizeSteps(NamedTuple):
    """A metre of one run loses `resistance` * load ** `exponent`."""

    capacity: Floats
    rate: Floats
    resistance: Floats
    exponent: Floats
    first_main: int  # The least step of a link that is no drop.
    reserve: float  # What each such link must carry on top of its load.
    grouping: float = 0.0  # As the tariff's.

    def rates(self, step: Ints) -> Floats:
        """As `rate_at`, for many steps."""
        size = np.minimum(step, len(self.rate) - 1)
        return self.rate[size] * (step - size + 1)


@lean
def least_step(steps: SizeSteps, load: float, main: bool) -> int:
    load, last = (load + steps.reserve * main) * FITS, len(steps.capacity) - 1
    for step in range(steps.first_main * main, last + 1):
        if load <= steps.capacity[step]:
            return step
    return last - 1 + int(kernel_runs_for(load / steps.capacity[last], steps.grouping))


@lean
def top_step(steps: SizeSteps, least: int) -> int:
    return max(least, len(steps.capacity) + MOST_RUNS - 2)


@lean
def rate_at(steps: SizeSteps, step: int) -> float:
    size = min(step, len(steps.rate) - 1)
    return steps.rate[size] * (step - size + 1)


@lean
def loss_at(steps: SizeSteps, step: int, load: float, main: bool) -> float:
    size = min(step, len(steps.rate) - 1)
    each, exponent = (
        max(load + steps.reserve * main, 0.0) / (step - size + 1),
        steps.exponent[size],
    )
    return steps.resistance[size] * (each if exponent == 1 else each**exponent)


@lean
def economic(steps: SizeSteps, load: float, main: bool, price: float) -> tuple[float, float]:
    """The rate and the loss of the best step, where a unit of loss has this `price`."""
    least = least_step(steps, load, main)
    rate, loss = rate_at(steps, least), loss_at(steps, least, load, main)
    for step in range(least + 1, top_step(steps, least) + 1):
        dearer = rate_at(steps, step)
        if dearer - rate >= price * loss:
            break
        smaller = loss_at(steps, step, load, main)
        if dearer - rate < price * (loss - smaller):
            rate, loss = dearer, smaller
    return rate, loss
