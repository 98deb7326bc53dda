"""What one case of a network does with some links opened and others closed."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.planning.study.headroom import greatest
from geonet.planning.study.limits import AMPLE, OperatingLimit, Watch
from geonet.simulation.simulator import Area, Simulator, Switching
from geonet.solvers.core.graph import (
    Adjacency,
    Graph,
    Paths,
    bucket,
    indices,
    mask_of,
    shortest_paths,
)

UNSOLVED = 1e3  # The excess of a trial that has no solution.


class District:
    """An area, with its limits and its graph. All is by place in the area."""

    def __init__(
        self, simulator: Simulator, area: Area, limits: list[OperatingLimit], demand: Floats
    ) -> None:
        model = simulator.model
        self.area, self.watch = area, Watch(area, limits, no_worse=True)
        tail, head = (np.searchsorted(area.nodes, end[area.links]) for end in simulator.ends)
        self.graph = Graph.of(
            len(area.nodes), tail, head, np.where(simulator.shut[area.links], np.inf, 1.0)
        )
        both = np.flatnonzero(~simulator.one_way[area.links])
        start, order = bucket(indices(np.append(tail, head[both])), len(area.nodes))
        self._onward = Adjacency(
            start,
            indices(np.append(head, tail[both])[order]),
            indices(np.append(np.arange(len(tail)), both)[order]),
        )
        self._sources = np.flatnonzero(np.isin(area.nodes, model.sources["node"].to_numpy()))
        self.steps = simulator.is_transformer[area.links]
        self.busbars = mask_of(
            len(area.nodes), np.concatenate([self._sources, tail[self.steps], head[self.steps]])
        )
        self.usual = self.paths(Switching())
        self.demand = demand[area.nodes] * (self.usual.distance < np.inf)

    def cost(self, switching: Switching) -> Floats:
        cost = self.graph.cost.copy()
        cost[list(switching.closed)], cost[list(switching.opened)] = 1.0, np.inf
        return cost

    def paths(self, switching: Switching) -> Paths:
        return shortest_paths(self._onward, self.cost(switching), self._sources)


class Outage(NamedTuple):
    """A trial with all that can be reached drawing in full."""

    district: District
    switching: Switching  # By place in the district.
    paths: Paths
    margins: Floats

    @property
    def alive(self) -> Mask:
        return self.paths.distance < np.inf

    @property
    def cut_off(self) -> Mask:
        return ~self.alive & (self.district.usual.distance < np.inf)

    @property
    def lost(self) -> float:
        return float(self.district.demand[~self.alive].sum())

    @property
    def excess(self) -> float:
        """By how much the worst limit is broken."""
        return max(0.0, float(np.nan_to_num(-self.margins.min(initial=0), nan=UNSOLVED)))

    @property
    def worst(self) -> int | None:
        """Its column, unless there is no solution."""
        return (
            None
            if np.isnan(self.margins).any() or not len(self.margins)
            else int(self.margins.argmin())
        )

    @property
    def worst_node(self) -> int:
        """That of the worst limit or, for a link, its end that is further from supply."""
        watch, graph, distance = self.district.watch, self.district.graph, self.paths.distance
        if (column := self.worst) is None:
            return int(self.paths.order[-1])
        at: Any = watch.place[column]
        return int(
            max(graph.tail[at], graph.head[at], key=distance.__getitem__)
            if watch.on_link[column]
            else at
        )


class Shedding(NamedTuple):
    lost: float  # The demand that is cut off or shed.
    curtails: bool = False  # Whether generation is switched off instead.


class Situation:
    """A simulator at the peak of its case. Links are the model's."""

    def __init__(self, simulator: Simulator, limits: list[OperatingLimit]) -> None:
        self.simulator, self._limits, model = simulator, limits, simulator.model
        role, at, n = (
            model.loads["role"].to_numpy(),
            model.loads["node"].to_numpy(),
            len(model.nodes),
        )
        amounts = np.hypot(simulator.drawn, model.loads["reactive"].to_numpy() * simulator.factors)
        self.demand: Floats = np.bincount(at, amounts * (role == "load"), n) * model.fed()
        if not (role == "load").any():  # Then each node counts as one.
            self.demand = 1.0 * (model.fed() & ~mask_of(n, model.sources["node"]))
        self._generates = mask_of(n, at[(role == "generation") & (simulator.drawn != 0)])
        self._district = lru_cache(64)(self._new_district)

    def _new_district(self, parts: tuple[int, ...]) -> District:
        return District(self.simulator, self.simulator.area(parts), self._limits, self.demand)

    def outage(self, switching: Switching) -> Outage:
        district = self._district(self.simulator.parts_at([*switching.opened, *switching.closed]))
        own = Switching(
            *(tuple(np.searchsorted(district.area.links, links).tolist()) for links in switching)
        )
        outage = Outage(district, own, district.paths(own), np.empty(0))
        return outage._replace(margins=self._margins(outage, 1.0 * outage.alive))

    def _margins(
        self,
        outage: Outage,
        drawing: Floats,
        generating: Floats | None = None,
        serving: Mask | None = None,
    ) -> Floats:
        district, watch = outage.district, outage.district.watch
        readings = district.area.switched(
            outage.switching, drawing, drawing if generating is None else generating
        )
        margins, served = watch.margins(readings)[0], outage.alive if serving is None else serving
        if readings.solved[0]:
            margins[~watch.on_link & ~served[np.where(watch.on_link, 0, watch.place)]] = AMPLE
        return margins

    def shedding(self, outage: Outage, restored: Ints) -> Shedding:
        """The least that is found to bring it within the limits. `restored` nodes give way first."""
        district, alive = outage.district, outage.alive
        if not outage.excess:
            return Shedding(outage.lost)
        groups = [np.isin(district.area.nodes, restored) & alive, self._feeder(outage), alive]
        groups = [
            own
            for at, own in enumerate(groups)
            if own.any() and not any((own == other).all() for other in groups[:at])
        ]
        for group in groups if self._generates[district.area.nodes].any() else ():
            if self._margins(outage, 1.0 * alive, 1.0 * (alive & ~group)).min() >= 0:
                return Shedding(outage.lost, True)
        found = next(
            (shed for group in groups if (shed := self._evenly(outage, group)) is not None), np.inf
        )
        return Shedding(
            min(outage.lost + min(found, self._worst_off(outage)), float(district.demand.sum()))
        )

    def _feeder(self, outage: Outage) -> Mask:
        """All that is joined to the worst place by other ways than through a busbar."""
        district, graph = outage.district, outage.district.graph
        inner = (
            (district.cost(outage.switching) < np.inf)
            & ~district.busbars[graph.tail]
            & ~district.busbars[graph.head]
        )
        piece = graph.only(inner).components()
        return (piece == piece[outage.worst_node]) & outage.alive

    def _evenly(self, outage: Outage, group: Mask) -> float | None:
        """What the `group` loses when each of it draws the same share. None if no share will do."""

        def margins(_: Ints, shares: Floats) -> Floats:
            if shares[0] == 1:
                return outage.margins[None]
            return self._margins(outage, np.where(group, shares[0], outage.alive))[None]

        at_zero = margins(np.zeros(1, int), np.zeros(1))
        if not at_zero.min() >= 0:
            return None
        share = greatest(margins, at_zero, np.ones(1), np.ones(1), within=4e-4)[0][0]
        return float((1 - share) * outage.district.demand[group].sum())

    def _worst_off(self, outage: Outage) -> float:
        """What is lost if just the nodes that are beyond a limit go without."""
        watch = outage.district.watch
        failing = mask_of(len(outage.alive), watch.place[(outage.margins < 0) & ~watch.on_link])
        serving = outage.alive & ~failing
        if failing.any() and self._margins(outage, 1.0 * serving, serving=serving).min() >= 0:
            return float(outage.district.demand[failing].sum())
        return np.inf
