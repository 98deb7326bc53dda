"""What a study asks of a simulator, whatever the utility."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.settings.load_cases import LoadCase
from geonet.solvers.core.graph import groups_of

ON_LINKS = ("load", "loading", "velocity", "lift_m")  # Any other quantity is a node's.


class Readings(NamedTuple):
    """A row for each trial, and a column for each node or link of an area. NaN where it is dead."""

    values: dict[str, Floats]
    solved: Mask


@dataclass
class Extremes:
    """The least and greatest of each quantity over a period, and the hours at which they came."""

    low: dict[str, Floats] = field(default_factory=dict)
    high: dict[str, Floats] = field(default_factory=dict)
    low_at: dict[str, Floats] = field(default_factory=dict)
    high_at: dict[str, Floats] = field(default_factory=dict)
    collapsed: list[int] = field(default_factory=list)  # A node of each part that has no solution.
    hours: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def include(self, values: dict[str, Floats], hour: float) -> None:
        self.hours = hour
        for name, now in values.items():
            for kept, when, passes in (
                (self.low, self.low_at, np.less),
                (self.high, self.high_at, np.greater),
            ):
                if name not in kept:
                    kept[name], when[name] = now.copy(), np.full(len(now), hour)
                beyond = passes(now, kept[name]) | np.isnan(kept[name])
                kept[name][beyond], when[name][beyond] = now[beyond], hour


class Switching(NamedTuple):
    """Links of an area, by their places in it, that are not as usual."""

    opened: tuple[int, ...] = ()
    closed: tuple[int, ...] = ()


class Area:
    """Some nodes and links, which can be calculated without the rest. This one has no physics."""

    exponent = 1.0  # Losses go roughly as this power of what is drawn.
    trips = False  # Whether some trial has made a pump or a valve close or open by itself.
    at_once = 1  # The trials that it is best given together.

    def __init__(self, nodes: Ints, links: Ints) -> None:
        self.nodes, self.links = nodes, links

    def with_more(self, at: Ints, amounts: Floats) -> Readings:
        """A trial for each amount, drawn at that one of its nodes. Generation is negative."""
        return Readings({}, np.ones(len(at), np.bool_))

    def switched(self, switching: Switching, drawing: Floats, generating: Floats) -> Readings:
        """One trial, in which each node draws and generates these shares of what it usually does."""
        return Readings({}, np.ones(1, np.bool_))

    def usual(self) -> Readings:
        return self.with_more(np.zeros(1, int), np.zeros(1))


class Simulator:
    """One case of a model. Trials give the `wanted` quantities. This one has no physics."""

    def __init__(self, model: NetworkModel, case: LoadCase, wanted: Collection[str]) -> None:
        self.model, self.case, self.wanted = model, case, wanted
        loads = model.loads
        self.factors = np.array(list(map(case.factor, loads["role"], loads["load_class"])), float)
        self.shut: Mask = model.links["open"].to_numpy(copy=True)  # At the present moment.
        self.drawn: Floats = loads["active"].to_numpy() * self.factors  # Likewise, by load.
        self.ends, self.is_transformer = model.ends, model.is_transformer
        self.one_way: Mask = model.links["one_way"].to_numpy()
        self.stiff: Mask = np.zeros(len(model.nodes), np.bool_)  # Nothing moves these nodes.
        self.part: Ints = np.zeros(len(model.nodes), int)  # Parts do not affect each other.

    def period(self) -> Extremes:
        return Extremes()

    def moments(self, most: int) -> Iterator[float]:
        """After `period`: stand at each of its hardest hours in turn, the peak of demand first."""
        yield 0.0

    def parts_at(self, links: list[int]) -> tuple[int, ...]:
        """A link is calculated with the parts at its ends, unless only a stiff source is there."""
        nodes = np.array([end[links] for end in self.ends])
        return tuple(np.unique(self.part[np.where(self.stiff[nodes], nodes[::-1], nodes)]).tolist())

    @property
    def moment_count(self) -> int:
        return 1

    def area(self, parts: tuple[int, ...]) -> Area:
        return Area(np.arange(len(self.model.nodes)), np.arange(len(self.model.links)))

    def close(self) -> None:
        pass


def members_by(labels: Ints, members: Ints) -> dict[int, Ints]:
    return {int(labels[at[0]]): members[at] for at in groups_of(labels) if len(at)}
