"""The steady-state memetic loop of Ljubić's thesis. A solution is a sorted array of edges."""

from typing import Protocol

import numpy as np

from geonet.arrays import Ints
from geonet.solvers.core.limits import Clock, Stop


class Operators(Protocol):
    def create(self) -> Ints: ...

    def recombine(self, first: Ints, second: Ints) -> Ints: ...

    def mutate(self, solution: Ints) -> Ints: ...

    def improve(self, solution: Ints) -> tuple[Ints, float]:
        """The local optimum that `solution` leads to, and its cost."""


def evolve(
    operators: Operators,
    clock: Clock,
    stop: Stop,
    bound: float,
    *,
    size: int,
    patience: int,
    mutation_rate: float,
) -> tuple[Ints, float]:
    """The best solution and its cost, after `patience` offspring in a row that are no better."""
    population: list[Ints] = []
    costs: list[float] = []
    known: set[bytes] = set()

    def parent() -> Ints:
        rivals = clock.random.integers(len(population), size=2)
        return population[min(rivals, key=costs.__getitem__)]

    born = idle = 0
    while not population or (idle < patience and not stop(min(costs), bound)):
        if born < size:
            child = operators.create()
        else:
            child = operators.recombine(parent(), parent())
            if clock.random.random() < mutation_rate:
                child = operators.mutate(child)
        child, cost = operators.improve(child)
        born += 1
        idle = 0 if born <= size or cost < min(costs) else idle + 1
        if child.tobytes() in known:  # Twins would soon fill the population.
            continue
        if len(population) == size:
            worst = int(np.argmax(costs))
            known.remove(population.pop(worst).tobytes())
            del costs[worst]
        known.add(child.tobytes())
        population.append(child)
        costs.append(cost)
    return population[int(np.argmin(costs))], min(costs)
