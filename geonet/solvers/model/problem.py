"""The problem: links that could be built, customers, sizes, sites and limits. It never changes.

Vertex 0 is the root, from which arcs lead to supply. A customer is a vertex with homes, and no arc
leaves it. Without sites there is one tier: a tree from the root. With them, each site serves a tree of
its own, no two of those meet, and a feeder joins the sites to the root along any links. A link is dug
once, and each tier pays for its own cable in it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.graph import (
    Adjacency,
    Graph,
    Paths,
    bucket,
    indices,
    mask_of,
    reals,
    shortest_paths,
)
from geonet.solvers.model.levels import LevelLimit
from geonet.solvers.model.simultaneity import Demands, Flows, flows_on
from geonet.solvers.model.tariff import FITS, Tariff

if TYPE_CHECKING:
    from geonet.solvers.model.evaluation import Evaluation

ROOT = 0
# A kept link is in every design, and an existing one stands for supply. A forbidden one has no arc.
NEW, KEPT, EXISTING = range(3)
SMALL, LARGE, HUGE = 2_000, 15_000, 200_000  # Vertices, at which searches change their effort.
ROUGH = 0.005  # The gap for a solve that only has to give a start.


class Arcs(NamedTuple):
    """Sorted by head. There may be parallel arcs, but no loops and none into the root."""

    tail: Ints
    head: Ints
    base: Floats  # The cost that no load changes. A kept link's is in `Problem.sunk`.
    length: Floats  # The metres that the tariff is paid for.
    path: Floats  # The metres that it adds to a path, with any along plant before it.
    limit: Floats  # The most load. Only an arc from the root has one.
    state: Ints
    reverse: Ints  # Or -1.
    in_start: Ints
    out_start: Ints
    out_arc: Ints


def arcs_between(
    graph: Graph, length: Floats, path: Floats, limit: Floats, link: Ints, state: Ints | int = NEW
) -> tuple[Arcs, Ints]:
    """The arcs that the root reaches, and where each is in `graph`. Two of one `link` are opposite."""
    start, order = bucket(graph.tail, graph.n)
    reached = shortest_paths(
        Adjacency(start, graph.head[order], order), reals(path), [ROOT]
    ).distance
    usable = np.flatnonzero(
        (reached[graph.tail] < np.inf) & (graph.head != ROOT) & (graph.head != graph.tail)
    )
    in_start, order = bucket(graph.head[usable], graph.n)
    origin = usable[order]
    by_link, reverse = np.argsort(link[origin], kind="stable"), np.full(len(origin), -1, np.int32)
    pair = np.flatnonzero(np.diff(link[origin][by_link]) == 0)
    reverse[by_link[pair]], reverse[by_link[pair + 1]] = by_link[pair + 1], by_link[pair]
    tail, head = graph.tail[origin], graph.head[origin]
    amounts = [reals(values[origin]) for values in (graph.cost, length, path, limit)]
    state = indices(np.broadcast_to(state, len(link))[origin])
    return Arcs._make(
        [tail, head, *amounts, state, reverse, in_start, *bucket(tail, graph.n)]
    ), origin


class Loads(NamedTuple):
    """The customers, by vertex."""

    demand: Floats
    homes: Ints
    gain: Floats
    required: Mask
    covers: Floats  # What it counts for towards a quota.
    load_class: Ints

    @classmethod
    def of(cls, demand: Floats, homes: Ints, gain: Floats, required: Mask) -> "Loads":
        """Where a quota is one of gain."""
        return cls(demand, homes, gain, required, gain, np.zeros(len(demand), np.int64))

    @classmethod
    def none(cls, n: int) -> "Loads":
        return cls.of(np.zeros(n), np.zeros(n, np.int64), np.zeros(n), np.zeros(n, np.bool_))

    def only(self, kept: Mask) -> "Loads":
        return Loads._make(column * kept for column in self)


class Candidates(NamedTuple):
    """Where sites may stand, each at a vertex of its own.

    A *ladder* is a row of sizes that rise in capacity and cost. A kept site serves someone in every
    design, and its least size is in `Problem.sunk`.
    """

    vertex: Ints
    ladder: Ints
    capacity: Floats  # By ladder and rung. A short ladder repeats its last.
    cost: Floats
    kept: Mask

    def rung(self, chosen: Ints, load: Floats) -> Ints:
        """The least that holds each load, or else the last."""
        too_small = self.capacity[self.ladder[chosen], :-1] < (load * FITS)[:, None]
        return too_small.sum(axis=1)

    def only(self, chosen: Mask) -> "Candidates":
        return self._replace(
            vertex=self.vertex[chosen], ladder=self.ladder[chosen], kept=self.kept[chosen]
        )

    @property
    def largest(self) -> Floats:
        return self.capacity[self.ladder, -1]


NO_SITES = Candidates._make(
    [*np.empty((2, 0), np.int32), *np.empty((2, 0, 1)), np.empty(0, np.bool_)]
)


class Feeder(NamedTuple):
    tariff: Tariff  # By the strands that it carries.
    split: float = 0.0  # The load that one strand feeds. Without it, strands are load.
    dearest: float = 0.0  # The most that one more strand is taken to add to `extras`.

    def strands(self, load: Floats) -> Floats:
        return np.maximum(np.ceil(load * FITS / self.split), 1) if self.split else load


@dataclass(frozen=True)
class Problem:
    """`max_path` and the `levels` count from a site where there are any, and `max_total` from supply."""

    arcs: Arcs
    customers: Loads
    tariff: Tariff
    max_path: float = np.inf
    levels: LevelLimit | None = None
    # What a unit of demand costs where it is supplied: by arc from the root, or about that by ladder.
    demand_cost: Floats | None = None
    sunk: float = 0.0  # Paid by every design.
    candidates: Candidates = NO_SITES
    feeder: Feeder | None = None  # Without one, the existing arcs lead to the candidates.
    max_total: float = np.inf
    # What sites and equipment cost beyond their sizes and the customers' `base`. Never negative.
    extras: Callable[["Problem", "Evaluation"], float] | None = None
    dearest: Floats | None = None  # By vertex: the most that its customer is taken to add to those.

    @property
    def n(self) -> int:
        return len(self.customers.demand)

    @property
    def m(self) -> int:
        return len(self.arcs.tail)

    @property
    def has_sites(self) -> bool:
        return len(self.candidates.vertex) > 0

    @cached_property
    def homes_at(self) -> Ints:
        """The vertices that are customers."""
        return np.flatnonzero(self.customers.homes)

    @cached_property
    def entry(self) -> Mask:
        return self.arcs.state == EXISTING

    @cached_property
    def kept(self) -> Ints:
        """The arcs of the kept links, in both directions."""
        return np.flatnonzero(self.arcs.state == KEPT)

    @cached_property
    def link(self) -> Ints:
        """For each arc, a number that it shares with its reverse."""
        own, reverse = np.arange(self.m), self.arcs.reverse
        return np.where(reverse >= 0, np.minimum(own, reverse), own)

    @cached_property
    def candidate_at(self) -> Ints:
        at = np.full(self.n, -1, np.int32)
        at[self.candidates.vertex] = np.arange(len(self.candidates.vertex))
        return at

    @cached_property
    def private(self) -> Mask:
        """The customers, and the buildings that lead only to customers and that no route can leave."""
        arcs, customer = self.arcs, self.customers.homes > 0
        onward = np.bincount(arcs.tail, ~customer[arcs.head] | (arcs.length > 0), self.n)
        private = customer | ((onward == 0) & (np.diff(arcs.out_start) > 0))
        private[arcs.head[self.entry | (arcs.limit < np.inf)]] = False
        private[self.candidates.vertex] = private[ROOT] = False
        return private

    @cached_property
    def may_feed(self) -> Mask:
        """By arc. A feeder leaves supply, and never runs back into it."""
        head = self.arcs.head
        return self.entry | ~(mask_of(self.n, head[self.entry]) | self.private)[head]

    @cached_property
    def forwards(self) -> Adjacency:
        return Adjacency(self.arcs.out_start, self.arcs.head[self.arcs.out_arc], self.arcs.out_arc)

    @cached_property
    def backwards(self) -> Adjacency:
        return Adjacency(self.arcs.in_start, self.arcs.tail, indices(np.arange(self.m)))

    @cached_property
    def shortest(self) -> Paths:
        return shortest_paths(self.forwards, self.arcs.path, [ROOT])

    @cached_property
    def follows_load(self) -> bool:
        """Whether any arc's cost or use can depend on what it carries."""
        if self.levels or self.demand_cost is not None:
            return True
        least, most = self.tariff.per_metre(
            np.array([0, self.customers.demand.sum()]), np.array([0, 1])
        )
        return bool(least < most or (self.arcs.limit < self.customers.demand.sum()).any())

    @cached_property
    def slack(self) -> Floats:
        """The metres by which each vertex is within reach, from the site that suits it best."""
        if not self.has_sites:
            return min(self.max_path, 1e9) - self.shortest.distance
        vertex = self.candidates.vertex
        reach = np.minimum(self.reach(self.shortest.distance[vertex]), 1e9)
        return reach.max() - self.from_sites(vertex, reach.max() - reach).distance

    def from_sites(self, vertices: Ints, handicap: Floats | float = 0.0) -> Paths:
        path = np.where(self.entry, np.inf, self.arcs.path)
        return shortest_paths(self.forwards, path, vertices, handicap)

    def reach(self, from_supply: Floats) -> Floats:
        """How far a site can reach, with so many metres of feeder before it."""
        return np.minimum(self.max_path, self.max_total - from_supply)

    def along(self, chosen: Ints, sources: object) -> Paths:
        """The paths from `sources` that keep to these arcs."""
        start, order = bucket(self.arcs.tail[chosen], self.n)
        within = Adjacency(start, self.arcs.head[chosen[order]], indices(chosen[order]))
        return shortest_paths(within, self.arcs.path, sources)

    def either_way(self, chosen: Ints) -> Mask:
        """These arcs, and their reverses."""
        return mask_of(self.m, self.link[chosen])[self.link]

    def demands(self, customers: Ints, at: Ints | None = None) -> Demands:
        own = self.customers
        columns = (column[customers] for column in (own.demand, own.homes, own.load_class))
        return Demands(customers if at is None else at, *columns)

    def flows(self, paths: Paths, customers: Ints, at: Ints | None = None) -> Flows:
        """Of these `customers`, who draw at their own vertices or else `at` others."""
        return flows_on(paths, self.demands(customers, at), self.tariff.curves)

    def least_supply(self) -> float:
        """What must be given between them by any that share the required customers, or 0 if unknown.

        While more homes never raise the factor, that is no less than one would give alone.
        """
        if not self.tariff.curves.never_rise:
            return 0.0
        return float(self.flows(self.shortest, np.flatnonzero(self.customers.required)).load[ROOT])

    def most_demand(self, capacity: Floats) -> Floats:
        """No customers whose load fits have a larger summed demand."""
        demand, at = self.customers.demand, self.homes_at
        each = demand[at] / self.customers.homes[at]
        order, factor = np.argsort(each), self.tariff.factor
        homes = np.append(0, np.cumsum(self.customers.homes[at][order]))
        summed = np.append(0, np.cumsum(demand[at][order]))
        count = np.arange(min(len(factor), homes[-1] + 1))
        least_load = np.interp(count, homes, summed) * factor[count]
        fits = np.minimum.accumulate(least_load[::-1])[::-1]
        most_homes = np.searchsorted(fits, capacity / FITS, "right") - 1
        return np.minimum(capacity / FITS / factor[most_homes], summed[-1])

    def requiring(self, more: Mask) -> "Problem":
        required = self.customers.required | more
        return replace(self, customers=self.customers._replace(required=required))

    def with_levels(self, levels: LevelLimit) -> "Problem":
        base = self.arcs.base - self.arcs.length * levels.discount[self.arcs.head]
        return replace(self, arcs=self.arcs._replace(base=base), levels=levels)

    def lenient(self) -> "Problem":
        """The problem without its margins of caution, for bounds."""
        if not self.levels:
            return self
        tariff = self.tariff._replace(capacity=self.tariff.capacity * self.levels.headroom)
        candidates = self.candidates._replace(
            capacity=self.candidates.capacity * self.levels.headroom
        )
        return replace(self, tariff=tariff, levels=self.levels.lenient(), candidates=candidates)

    def restricted(self, extra: Floats, allowed: Mask | bool = True) -> tuple["Problem", Ints]:
        """With `extra` on each arc's cost, less the arcs that it closes and the sites not `allowed`.

        Also returns where each arc was. A customer that is cut off is no longer one.
        """
        old, sites = self.arcs, self.candidates
        allowed = allowed | np.zeros(len(sites.vertex), np.bool_)
        unwanted = mask_of(self.n, sites.vertex[~allowed & (self.feeder is None)])[old.head]
        at = np.flatnonzero((extra < np.inf) & ~(unwanted & self.entry))
        graph = Graph(self.n, old.tail[at], old.head[at], (old.base + extra)[at])
        own = (values[at] for values in (old.length, old.path, old.limit, self.link, old.state))
        arcs, origin = arcs_between(graph, *own)
        part, origin = replace(self, arcs=arcs), at[origin]
        if self.has_sites:
            reached = part.shortest.distance[sites.vertex] < np.inf
            part = replace(part, candidates=sites.only(allowed & reached))
        elif self.levels:
            part = replace(part, levels=self.levels._replace(level=self.levels.level[origin]))
        within = (part.slack >= -1e-9 * min(self.max_path, self.max_total, 1e9)) & (
            part.has_sites == self.has_sites
        )
        return replace(part, customers=self.customers.only(within)), origin
