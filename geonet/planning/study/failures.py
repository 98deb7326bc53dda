"""Each link's failure, and the switching that then serves the most within the limits.

The search is an operator's: close an open point, and if that overloads the helping feeder, move some of
its load on to another. It proves no switching best, but every share that it gives was simulated.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Ints
from geonet.planning.study.outages import Outage, Situation
from geonet.simulation.simulator import Switching
from geonet.solvers.core.graph import Paths, shortest_paths

MOST_TIES, MOST_HELPERS, MOST_TRANSFERS = 8, 3, 2


class Failure(NamedTuple):
    cut_off: Ints  # The nodes, before any switching,
    still_off: Ints  # and after it.
    share_served: float
    switching: str | None
    limited_by: str | None


class _SwitchingChoice(NamedTuple):
    """One switching, in every case."""

    switching: Switching
    outages: list[Outage]

    @property
    def hardest(self) -> Outage:
        return max(self.outages, key=lambda own: own.excess)

    @property
    def rank(self) -> tuple[float, float]:
        return round(sum(own.lost for own in self.outages), 9), self.hardest.excess

    def off(self) -> Ints:
        return np.unique(
            np.concatenate([own.district.area.nodes[own.cut_off] for own in self.outages])
        )


class Switcher:
    def __init__(self, situations: list[Situation]) -> None:
        self._situations, model = situations, situations[0].simulator.model
        self._names, self._is_power = (
            (model.node_names(), model.link_names()),
            model.utility == "power",
        )
        self._switchable, self._fed = model.links["switchable"].to_numpy(), model.fed()
        self._ties = np.any([own.simulator.shut for own in situations], axis=0) & self._switchable
        # To open one of two lines that lie side by side would move no load.
        pairs = pd.DataFrame(np.sort(model.ends, axis=0).T).assign(open=model.links["open"])
        self._can_open = self._switchable & ~pairs.duplicated(keep=False).to_numpy()
        self._ends, self._asset = model.ends, model.links["asset"].to_numpy()
        self._totals = [own.demand.sum() or 1.0 for own in situations]

    def _tried(self, switching: Switching) -> _SwitchingChoice:
        return _SwitchingChoice(switching, [own.outage(switching) for own in self._situations])

    def options(self, link: int) -> list[_SwitchingChoice]:
        """To do nothing, and then each further switching that helps."""
        alone = best = self._tried(Switching((link,)))
        options = [alone]
        for tie in self._ties_for(alone, link) if any(alone.rank) else ():
            option = self._tried(alone.switching._replace(closed=(tie,)))
            best = min(best, option, key=lambda own: own.rank)
            if not any(best.rank):
                break
        options += [best] * (best is not alone)
        for _ in range(MOST_TRANSFERS if self._is_power else 0):
            moved = (
                min(self._transfers(best), key=lambda own: own.rank, default=best)
                if best.rank[1]
                else best
            )
            if not moved.rank < (best.rank[0], best.rank[1] - 1e-3):
                break
            options.append(best := moved)
        return options

    def after(self, link: int) -> Failure:
        options = self.options(link)
        cut_off, best = options[0].off(), options[-1]
        shares = [self._served(own, cut_off) for own in (options if any(best.rank) else [best])]
        options = options[-len(shares) :]
        at = max(
            range(len(options)), key=lambda at: round(shares[at][0], 6)
        )  # The first has least to do.
        share, curtails = shares[at]
        hardest = (options[at] if options[at].rank[1] else best).hardest
        return Failure(
            cut_off,
            options[at].off(),
            share,
            self._in_words(options[at].switching, curtails),
            self._limit(hardest),
        )

    def _served(self, option: _SwitchingChoice, restored: Ints) -> tuple[float, bool]:
        shed = [
            own.shedding(outage, restored)
            for own, outage in zip(self._situations, option.outages, strict=True)
        ]
        share = min(1 - own.lost / total for own, total in zip(shed, self._totals, strict=True))
        return float(np.clip(share, 0, 1)), any(own.curtails for own in shed)

    def _ties_for(self, option: _SwitchingChoice, failed: int) -> list[int]:
        """Open links that could help, the nearest first. Cables are closed only onto what is dead."""
        outage = max(option.outages, key=lambda own: (own.lost, own.excess))
        area, graph, off = outage.district.area, outage.district.graph, outage.cut_off
        useful = self._ties[area.links] & (area.links != failed)
        useful &= self._fed[self._ends[0][area.links]] & self._fed[self._ends[1][area.links]]
        if self._is_power or not outage.excess:
            useful &= off[graph.tail] != off[graph.head]
        if not useful.any():
            return []
        ends = graph.tail[outage.switching.opened[0]], graph.head[outage.switching.opened[0]]
        steps = shortest_paths(
            graph.adjacency(), outage.district.cost(outage.switching), ends
        ).distance
        at = np.flatnonzero(useful)
        nearest = np.argsort(
            np.minimum(steps[graph.tail[at]], steps[graph.head[at]]), kind="stable"
        )
        return area.links[at[nearest[:MOST_TIES]]].tolist()

    def _transfers(self, option: _SwitchingChoice) -> Iterator[_SwitchingChoice]:
        """For a few open points, the best place to open instead, on the way from there to supply."""
        outage = option.hardest
        area, graph, paths = outage.district.area, outage.district.graph, outage.paths
        strained = set(_way_up(paths, outage.worst_node))
        is_free = self._ties[area.links] & ~np.isin(
            area.links, option.switching.opened + option.switching.closed
        )
        helpers = []
        for tie in np.flatnonzero(
            is_free & self._fed[self._ends[0][area.links]] & self._fed[self._ends[1][area.links]]
        ):
            ways = [_way_up(paths, end[tie]) for end in (graph.tail, graph.head)]
            for own, other in (ways, ways[::-1]):
                way = [link for link in own if link not in other]
                places = [int(link) for link in area.links[way] if self._can_open[link]]
                if (shared := len(strained.intersection(way))) and places:
                    helpers.append((-shared, int(area.links[tie]), places))
        for _, link, places in sorted(helpers)[:MOST_HELPERS]:
            yield self._best_opening(option.switching, link, places)

    def _best_opening(self, switching: Switching, tie: int, places: list[int]) -> _SwitchingChoice:
        @cache
        def opening(at: int) -> _SwitchingChoice:
            return self._tried(Switching((*switching.opened, places[at]), (*switching.closed, tie)))

        return opening(_lowest(lambda at: opening(at).rank, len(places)))

    def _limit(self, outage: Outage) -> str | None:
        if not outage.excess:
            return None
        if outage.worst is None:
            return "voltage collapse" if self._is_power else "no hydraulic solution"
        return outage.district.watch.in_words(outage.worst, outage.district.area, self._names)

    def _in_words(self, switching: Switching, curtails: bool) -> str | None:
        """A switch is closed to let power through, and a valve is opened to let water."""
        steps = [f"open {self._names[1][link]}" for link in switching.opened[1:]]
        for link in switching.closed:
            verb = (
                "start"
                if self._asset[link] == "pump"
                else "open"
                if self._asset[link] in ("pipe", "valve")
                else "close"
            )
            steps.append(f"{verb} {self._names[1][link]}")
        return "; ".join(steps + ["curtail generation"] * curtails) or None


def _way_up(paths: Paths, node: int) -> list[int]:
    links = []
    while paths.previous[node] >= 0:
        links.append(int(paths.edge[node]))
        node = paths.previous[node]
    return links


def _lowest(rank: Callable[[int], tuple[float, float]], count: int) -> int:
    """Where a rank that falls and then rises is least, or is nil."""
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) // 2
        if not any(rank(middle)):
            return middle
        low, high = (middle + 1, high) if rank(middle + 1) <= rank(middle) else (low, middle)
    return low
