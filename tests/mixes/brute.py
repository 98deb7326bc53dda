"""Every plan for a tiny town, from the manual's rules and with none of geonet's code.

Lengths on the ground differ a little from those on the map. So each limit can be eased or tightened by a
`margin`, and geonet's answer must lie between the two.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from .towns import DROP_M, DROP_RATE, HEAD, STREETS

MOST_RUNS = 4


class Outcome(NamedTuple):
    houses: frozenset
    cost: float
    worth: float


class BruteForce:
    def __init__(self, mix, margin):
        self.mix, self.ease, self.options = mix, 1 + margin, mix.options
        streets = mix.locked("street")
        self.kept = {frozenset(STREETS[at]) for at, lock in streets.items() if lock == "keep"}
        self.graph = nx.Graph()
        self.graph.add_nodes_from(range(6))
        for at in mix.streets:
            if streets.get(at) != "forbid":
                metres = math.dist(*map(mix.corner, STREETS[at]))
                self.graph.add_edge(*STREETS[at], metres=metres, dig=metres * mix.rates[at])
        edges = list(map(frozenset, self.graph.edges))
        self.subsets = [
            frozenset(own)
            for k in range(len(edges) + 1)
            for own in itertools.combinations(edges, k)
        ]
        self.load, self.area, self.rooted = (
            cache(self._load),
            cache(self._area),
            cache(self._rooted),
        )
        self.outcomes = [
            Outcome(own, cost, sum(mix.houses[at].worth for at in own))
            for own in self._choices()
            if (cost := self._with_sites(own) if mix.sites else self._without(own)) < math.inf
        ]

    def _choices(self):
        locks = self.mix.locked("house")
        options = [
            [()] * (not house.required and locks.get(at) != "keep")
            + [(at,)] * (locks.get(at) != "forbid")
            for at, house in enumerate(self.mix.houses)
        ]
        return [frozenset(itertools.chain(*own)) for own in itertools.product(*options)]

    def _load(self, houses):
        def class_of(house):
            return house.kind if "load_class" in self.options else ""

        table, load = self.mix.tables.get("simultaneity", {}), 0.0
        curves = {"": {key: own for key, own in table.items() if key.isdigit()}} | table
        own = [self.mix.houses[at] for at in houses]
        for kind in set(map(class_of, own)):
            counts, factors = zip((1, 1.0), *curves.get(kind, {}).items(), strict=True)
            alike = [one for one in own if class_of(one) == kind]
            homes = sorted(one.demand / one.homes for one in alike for _ in range(one.homes))
            number = np.arange(1, len(homes) + 1)
            peak = number * np.interp(np.log(number), np.log(np.array(counts, float)), factors)
            load += np.diff(peak, prepend=0) @ homes[::-1]
        return float(load)

    def _sum(self, edges, figure):
        return sum(self.graph.edges[tuple(edge)][figure] for edge in edges)

    def _rooted(self, root):
        """Every tree that holds this corner, with each corner's children."""
        trees = []
        for edges in self.subsets:
            tree = nx.Graph(map(tuple, edges))
            tree.add_node(root)
            if nx.is_tree(tree):
                trees.append((edges, frozenset(tree), dict(nx.bfs_successors(tree, root))))
        return trees

    def _laid(self, metres, houses):
        """The cost and the head lost, for each way to carry these houses."""
        load, sizes = self.load(houses), self.mix.tables.get("sizes")
        carry = self.options.get("carry_cost", 0) * sum(self.mix.houses[at].demand for at in houses)
        if not sizes:
            return [(metres * carry, 0.0)]
        most = max(MOST_RUNS, math.ceil(load / sizes[-1]["capacity"]))
        choices = [(size, 1) for size in sizes] + [(sizes[-1], runs) for runs in range(2, most + 1)]
        return [
            (
                metres * (size["cost"] * runs + carry),
                metres * 10.667 * (load / runs / 140e3) ** 1.852 / (size["bore_mm"] / 1e3) ** 4.871,
            )
            for size, runs in choices
            if load <= size["capacity"] * runs
        ]

    def _area(self, root, number, houses):
        """What the cables and drops of that tree from `root` cost, and whether each branch has a use."""
        _, corners, children = self.rooted(root)[number]
        at = {self.mix.houses[own].corner: own for own in houses}
        if not corners.issuperset(at):
            return math.inf, False
        room = (HEAD - self.options.get("min_pressure", -math.inf)) * (1 + 50 * (self.ease - 1))
        most, idle = self.options.get("max_path", math.inf) * self.ease, []

        def beneath(corner, path):
            """Its houses, and each pair of a cost and the most head lost that no other beats."""
            branches, served = [], frozenset()
            if corner in at:
                fee = DROP_M * DROP_RATE + self.options.get("connection_cost", 0)
                served = frozenset([at[corner]])
                ways = self._laid(DROP_M, served) if path + DROP_M <= most else []
                branches.append([(cost + fee, lost) for cost, lost in ways])
            for child in children.get(corner, ()):
                metres = self.graph.edges[corner, child]["metres"]
                own, ways = beneath(child, path + metres)
                idle.extend([child] * (not own))
                served, laid = served | own, self._laid(metres, own) * (path + metres <= most)
                branches.append([(a + c, b + d) for a, b in ways for c, d in laid])
            pairs = sorted(
                (sum(cost for cost, _ in own), max((lost for _, lost in own), default=0.0))
                for own in itertools.product(*branches)
            )
            best = []
            for cost, lost in pairs:
                best += [(cost, lost)] * (lost <= room and (not best or lost < best[-1][1]))
            return served, best

        ways = beneath(root, 0.0)[1]
        return (ways[0][0] if ways else math.inf), not idle

    def _fits_supply(self, houses):
        return self.load(houses) <= self.options.get("capacity", math.inf)

    def _without(self, houses):
        """A kept street has a pipe or cable, as has the way to it."""
        return min(
            (
                self._sum(edges, "dig") + self.area(0, number, houses)[0]
                for number, (edges, *_) in enumerate(self.rooted(0))
                if edges >= self.kept and self._fits_supply(houses)
            ),
            default=math.inf,
        )

    def _areas(self, site, houses):
        """The cost, streets and corners of each way to serve these houses from that site."""
        load = self.load(houses)
        sizes = [size["cost"] for size in self.mix.tables["site_sizes"] if load <= size["capacity"]]
        own = min(sizes, default=math.inf) + self.options.get("site_load_cost", 0) * load
        for number, (edges, corners, _) in enumerate(self.rooted(site)):
            cost, useful = self.area(site, number, houses)
            if useful and cost + own < math.inf:
                yield cost + own, edges, corners

    def _with_sites(self, houses):
        locks, least = self.mix.locked("site"), math.inf
        sites = [at for at in self.mix.sites if locks.get(at) != "forbid"]
        joined = cache(self._joined)
        for whose in itertools.product(sites, repeat=len(houses)):
            served = {
                site: frozenset(itertools.compress(houses, np.equal(whose, site))) for site in whose
            }
            if self._fits_supply(houses) and all(
                at in served for at in locks if locks[at] == "keep"
            ):
                for areas in itertools.product(*(self._areas(*own) for own in served.items())):
                    corners = [corner for *_, own in areas for corner in own]
                    if len(set(corners)) == len(corners):
                        dug = frozenset().union(*(edges for _, edges, _ in areas))
                        cost = sum(own for own, *_ in areas) + joined(dug, frozenset(served))
                        least = min(least, cost)
        return least

    def _joined(self, dug, sites):
        """All the digging and the feeder. A kept street, and the way to it, may be left empty."""
        feeders = [frozenset()]
        if self.mix.supplied:
            feeders = [edges for edges, corners, _ in self.rooted(0) if corners >= sites]
        starts = {0} if self.mix.supplied else sites
        return min(
            (
                self._sum(whole, "dig")
                + self.options.get("feeder_cost", 0) * self._sum(feeder, "metres")
                for whole in self.subsets
                if whole >= dug | self.kept and _all_reached(whole, frozenset(starts))
                for feeder in feeders
                if whole >= feeder
            ),
            default=math.inf,
        )

    def best(self, goal, everyone):
        """The best objective, or None. `everyone` are those that the least cost must connect."""
        options, fixed = self.options, self.options.get("fixed_cost", 0)
        least = math.ceil(options.get("coverage", 0) * len(self.mix.houses) - 1e-9)
        allowed = [
            own
            for own in self.outcomes
            if own.cost <= options.get("budget", math.inf) * self.ease
            and len(own.houses) >= least
            and (goal != "cost" or "coverage" in options or own.houses >= everyone)
        ]
        value = {
            "cost": lambda own: own.cost,
            "connected": lambda own: len(own.houses),
            "profit": lambda own: own.worth - own.cost - fixed * bool(own.houses or own.cost),
            "roi": lambda own: own.worth / (own.cost + fixed),
        }[goal]
        return (min if goal == "cost" else max)(map(value, allowed), default=None)


@cache
def _all_reached(edges, starts):
    reached, left = set(starts), set(edges)
    while near := {edge for edge in left if edge & reached}:
        reached, left = reached.union(*near), left - near
    return not left
