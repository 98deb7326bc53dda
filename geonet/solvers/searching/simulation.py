"""Confirm an answer by following everywhere an intruder could still be.

This is plain sets and loops on purpose: it shares nothing with the solvers that it checks.
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def hiding_places(
    problem: str,
    neighbours: Mapping[Vertex, Collection[Vertex]],
    sees: Mapping[Vertex, Collection[Vertex]],
    routes: Sequence[Sequence[Vertex]],
    steps: int,
) -> set[Vertex]:
    """Where a fault or intruder could be, unseen, when its time is up. Empty if the routes work."""
    cycle = math.lcm(*map(len, routes))

    def seen(time: int) -> set[Vertex]:
        return {vertex for route in routes for vertex in sees[route[time % len(route)]]}

    def spread(places: set[Vertex], time: int) -> set[Vertex]:
        return (places | {near for vertex in places for near in neighbours[vertex]}) - seen(time)

    places = set(neighbours) - seen(0)
    if problem in ("hide-and-seek", "pursuit"):
        for time in range(1, steps + 1):
            places = spread(places, time) if problem == "pursuit" else places - seen(time)
        return places
    if problem == "patrol":
        before = None
        while places != before:
            before = places
            for time in range(1, cycle + 1):
                places = spread(places, time)
        return places
    age = dict.fromkeys(places, 0)  # The most steps that an intruder here can have lasted.
    for time in range(1, cycle + steps + 1):
        if late := {vertex for vertex, lasted in age.items() if lasted >= steps}:
            return late
        age = {
            vertex: 1 + max(age.get(near, -1) for near in (vertex, *neighbours[vertex]))
            for vertex in set(neighbours) - seen(time)
        }
    return set()


def is_walk(
    neighbours: Mapping[Vertex, Collection[Vertex]], route: Sequence[Vertex], closed: bool
) -> bool:
    onward = [*route[1:], *route[:closed]]
    return all(
        there == here or there in neighbours[here]
        for here, there in zip(route, onward, strict=False)
    )
