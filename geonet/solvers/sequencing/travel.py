"""Repairs by crews that take time to get from one to the next.

A *tour* lists every job, with a mark wherever the next crew takes over. A few jobs are solved by
trying every tour, and many by annealing.
"""

import math
from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.core.graph import Graph, find, indices, reals, shortest_paths
from geonet.solvers.core.jit import kernel, lean
from geonet.solvers.core.limits import Clock
from geonet.solvers.core.result import Result
from geonet.solvers.sequencing.crews import Schedule, supplied_at, with_crews
from geonet.solvers.sequencing.expanding_search import solve_expanding_search

MARK = -1
LONGEST_LISTED = 10  # Jobs and marks.
WORK_PER_CALL = 3_000_000  # Jobs priced between two looks at the clock.
TRIES = 400  # For each pair of jobs, in all,
WORK_PER_SECOND = 8_000_000  # or as many as the time limit usually allows.
NEIGHBOURS = 8


class Jobs(NamedTuple):
    """The edges of a graph whose vertex 0 has supply. Places are in units of time."""

    tail: Ints
    head: Ints
    duration: Floats
    weight: Floats  # By vertex.
    x: Floats
    y: Floats
    from_depot: Floats

    @property
    def graph(self) -> Graph:
        return Graph(len(self.weight), self.tail, self.head, self.duration)

    def between(self, job: int, others: Ints | slice = slice(None)) -> Floats:
        return np.hypot(self.x[others] - self.x[job], self.y[others] - self.y[job])


class _TravelScratch(NamedTuple):
    end: Floats  # By place in the tour.
    next_of: Ints  # By crew: the place of its first job that is not yet counted.
    leader: Ints
    held: Floats


def solve_with_travel(jobs: Jobs, crews: int, clock: Clock) -> tuple[Result, Ints]:
    """The least weighted wait, and a tour of the jobs that anyone needs."""
    m = len(jobs.duration)
    crews, nearest, least_way = max(min(crews, m), 1), *_neighbours(jobs)
    quickest = jobs.graph._replace(cost=jobs.duration + least_way)
    alone = solve_expanding_search(quickest, jobs.weight, 0, clock.part(0.25, clock.gap))
    bound = with_crews(quickest, jobs.weight, 0, alone, crews, clock).bound or 0.0
    # Nor can a job be done before a crew has come straight from a depot.
    earliest = supplied_at(jobs.graph, jobs.from_depot + jobs.duration, 0)
    bound = max(bound, float(jobs.weight[jobs.weight > 0] @ earliest[jobs.weight > 0]))
    tour = dealt(jobs, np.append(alone.edges, np.setdiff1d(np.arange(m), alone.edges)), crews)
    scratch = _TravelScratch(
        np.zeros(len(tour)),
        np.zeros(crews, np.int32),
        np.zeros(len(jobs.weight), np.int32),
        jobs.weight.copy(),
    )
    listed = len(tour) <= LONGEST_LISTED
    if listed and len(tour):
        _try_every_tour(jobs, tour, tour.copy(), np.zeros(len(tour), np.int32), scratch)
    elif len(tour):
        tour = _annealed(jobs, tour, nearest, scratch, bound, clock)
    objective = waiting_of(jobs, tour)
    proved = listed or bound >= objective * (1 - 1e-12)
    return clock.result(objective, objective if proved else bound), tour


def _neighbours(jobs: Jobs) -> tuple[Ints, Floats]:
    """Some jobs near each, and the least time in which any crew could get to it."""
    m = len(jobs.duration)
    nearest, least = np.zeros((m, NEIGHBOURS), np.int32), jobs.from_depot.copy()
    for job in range(m if m > 1 else 0):
        way = jobs.between(job)
        way[job] = np.inf
        close = np.argpartition(way, min(NEIGHBOURS, m - 1) - 1)[: min(NEIGHBOURS, m - 1)]
        nearest[job], least[job] = np.resize(close, NEIGHBOURS), min(least[job], way.min())
    return nearest, least


def dealt(jobs: Jobs, order: Ints, crews: int) -> Ints:
    """Each job in turn goes to the crew that can be there first."""
    rounds: list[list[int]] = [[] for _ in range(crews)]
    free, last = np.zeros(crews), np.full(crews, -1)
    for job in order.astype(int).tolist():
        arrival = free + np.where(last < 0, jobs.from_depot[job], jobs.between(job, last))
        crew = int(arrival.argmin())
        free[crew], last[crew] = arrival[crew] + jobs.duration[job], job
        rounds[crew].append(job)
    return indices([job for own in rounds for job in (*own, MARK)][:-1])


def timed(jobs: Jobs, tour: Ints) -> tuple[Ints, Schedule, Floats]:
    """The jobs of `tour`, their crews and times, and the time on the way to each."""
    own, crew = tour[tour != MARK], np.cumsum(tour == MARK)[tour != MARK]
    first = np.diff(crew, prepend=-1) > 0
    steps = np.hypot(np.diff(jobs.x[own], prepend=0), np.diff(jobs.y[own], prepend=0))
    way = np.where(first, jobs.from_depot[own], steps)
    parts = np.split(way + jobs.duration[own], np.flatnonzero(first)[1:])
    end = np.concatenate([np.cumsum(part) for part in parts])
    return own, Schedule(np.cumsum(first), end - jobs.duration[own], end), way


def _done(jobs: Jobs, tour: Ints) -> Floats:
    own, turns, _ = timed(jobs, tour)
    done = np.full(len(jobs.duration), np.inf)
    done[own] = turns.end
    return done


def waiting_of(jobs: Jobs, tour: Ints) -> float:
    waits = jobs.weight > 0
    return float(jobs.weight[waits] @ supplied_at(jobs.graph, _done(jobs, tour), 0)[waits])


def needed(jobs: Jobs, tour: Ints, wanted: Ints) -> Ints:
    """`tour`, less the jobs that bring no `wanted` vertex back. Leaving one out delays no other."""
    forest = jobs.graph._replace(cost=_done(jobs, tour)).spanning_forest()
    tree = jobs.graph.only(forest)
    used = forest[shortest_paths(tree.adjacency(), tree.cost, [0]).edges_to(wanted)]
    return tour[(tour == MARK) | np.isin(tour, used)]


def _annealed(
    jobs: Jobs, tour: Ints, nearest: Ints, scratch: _TravelScratch, bound: float, clock: Clock
) -> Ints:
    size, best = len(tour), tour.copy()
    calls = math.ceil(min(TRIES * size**3, WORK_PER_SECOND * clock.limit) / WORK_PER_CALL)
    least = waiting_of(jobs, tour)
    for call in range(calls):
        if clock.should_stop(least, bound):
            break
        heat = least / size * 0.2 * 0.002 ** (call / max(calls - 1, 1))
        dice = reals(clock.random.random((1 + WORK_PER_CALL // size, 4)))
        least = _anneal(jobs, tour, best, tour.copy(), nearest, dice, heat, scratch)
    return best


@lean
def _waiting(jobs: Jobs, tour: Ints, scratch: _TravelScratch) -> float:
    """The crews' jobs are merged in order of their ends, and join vertices as they come."""
    end, next_of, leader, held = scratch
    time, last, crews = 0.0, MARK, 1
    next_of[0] = 0
    for at in range(len(tour)):
        job = tour[at]
        if job == MARK:
            time, next_of[crews], end[at] = 0.0, at + 1, np.inf
            crews += 1
        else:
            way = jobs.from_depot[job]
            if last != MARK:
                way = math.sqrt(
                    (jobs.x[job] - jobs.x[last]) ** 2 + (jobs.y[job] - jobs.y[last]) ** 2
                )
            time += way + jobs.duration[job]
            end[at] = time
        last = job
    for vertex in range(len(leader)):
        leader[vertex], held[vertex] = vertex, jobs.weight[vertex]
    total = 0.0
    for _ in range(len(tour) + 1 - crews):
        first, time = 0, np.inf
        for crew in range(crews):
            if next_of[crew] < len(tour) and end[next_of[crew]] < time:
                first, time = crew, end[next_of[crew]]
        job = tour[next_of[first]]
        next_of[first] += 1
        one, other = find(leader, jobs.tail[job]), find(leader, jobs.head[job])
        if one != other:
            low, high = min(one, other), max(one, other)
            leader[high] = low
            held[low] += held[high]
            total += time * held[high] if low == 0 else 0.0
    return total


@kernel
def _try_every_tour(
    jobs: Jobs, best: Ints, tour: Ints, swaps: Ints, scratch: _TravelScratch
) -> None:
    """Heap's algorithm."""
    least, at = _waiting(jobs, tour, scratch), 1
    while at < len(tour):
        if swaps[at] < at:
            other = swaps[at] if at % 2 else 0
            tour[at], tour[other] = tour[other], tour[at]
            swaps[at] += 1
            at, wait = 1, _waiting(jobs, tour, scratch)
            if wait < least:
                least = wait
                for place in range(len(tour)):
                    best[place] = tour[place]
        else:
            swaps[at] = 0
            at += 1


@lean
def _reverse(tour: Ints, first: int, last: int) -> None:
    for step in range((last - first + 1) // 2):
        tour[first + step], tour[last - step] = tour[last - step], tour[first + step]


@kernel
def _anneal(
    jobs: Jobs,
    tour: Ints,
    best: Ints,
    tried: Ints,
    nearest: Ints,
    dice: Floats,
    heat: float,
    scratch: _TravelScratch,
) -> float:
    """A move swaps two jobs, reverses a run, or takes a run elsewhere: mostly to a job that is near."""
    size, now, least = len(tour), _waiting(jobs, tour, scratch), _waiting(jobs, best, scratch)
    for roll in range(len(dice)):
        one, other = int(dice[roll, 0] * size), int(dice[roll, 1] * size)
        near = (
            nearest[tour[one], int(dice[roll, 1] * NEIGHBOURS)]
            if roll % 3 and tour[one] != MARK
            else -2
        )
        for at in range(size):
            tried[at] = tour[at]
            other = min(at + roll % 2, size - 1) if tour[at] == near else other
        low, high, kind = min(one, other), max(one, other), dice[roll, 2]
        if kind < 0.15:
            tried[one], tried[other] = tried[other], tried[one]
        else:
            _reverse(tried, low, high)
        if kind > 0.3 and low < high:
            run = min(high - low, int(12 ** max(0.0, 2.5 * (kind - 0.6))))
            split = high - run if one < other else low + run - 1
            _reverse(tried, low, split)
            _reverse(tried, split + 1, high)
        wait = _waiting(jobs, tried, scratch)
        if wait <= now - heat * math.log(dice[roll, 3] + 1e-300):
            now = wait
            for at in range(size):
                tour[at] = tried[at]
                best[at] = tried[at] if wait < least else best[at]
            least = min(least, wait)
    return least
