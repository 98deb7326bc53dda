"""The one interface behind which each utility has its formulas."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints, Mask
from geonet.settings.subjects import PhysicsOptions
from geonet.settings.tables import Size
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.model.problem import Problem
from geonet.utilities.case import Case

ANY_LOAD = 1e30  # JSON has no infinity.


class Levels(NamedTuple):
    """A limit on voltage or head, by node."""

    given: Floats  # By a source or a site there.
    need: Floats
    ceiling: Floats
    leeway: float  # What `given` keeps in hand, for the error of `Utility.loss`.


class Items(NamedTuple):
    """Equipment of one kind, at vertices."""

    name: str
    price: float
    vertex: Ints
    site: Ints  # The vertex of the site that it is billed to.
    number: Floats


class Finances(NamedTuple):
    """What is needed beside the case, to reckon a year."""

    capital: float
    annuity: float
    energy_cost: float  # Where a site has none of its own.
    emissions: float


@dataclass
class Figures:
    """The columns that a utility adds to each layer, its part of the summary, and its warnings."""

    columns: dict[str, dict[str, pd.Series]] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Utility(ABC):
    """What it does not override, it does not have."""

    table: Any
    limits: PhysicsOptions

    name: ClassVar[str]
    needs: ClassVar[str] = "capacity"  # The figure that each size must have.
    columns: ClassVar[tuple[str, ...]]  # That it adds to the customers.

    @abstractmethod
    def figures(self, case: Case, finances: Finances) -> Figures:
        """What the case comes to."""

    def kept(self, with_sites: bool) -> dict[str, Any]:
        """Its part of the plan's catalogue, from which `check` and the exports work."""
        return {"utility": {"name": self.name, "figures": self.table._asdict()}}

    # Its sizes.

    def completed(self, size: Size) -> Size:
        """With the figures that follow from those given."""
        return size

    def spare(self, with_sites: bool) -> float:
        """The share of its load that each size must have room for as well."""
        return self.headroom - 1

    @property
    def grouping(self) -> float:
        """Each of k runs side by side carries k to the power of minus this, times its capacity."""
        return 0.0

    def yearly_cost(self, size: Size, energy_cost: float) -> float:
        """Of a metre's losses and upkeep."""
        return 0.0

    def yearly_pumping(self) -> float:
        """The cost of pushing a unit of peak demand through a metre."""
        return 0.0

    # Its limits.

    @property
    def limit(self) -> str:
        """The options that put a hard limit on its level, or nothing."""
        return ""

    @property
    def headroom(self) -> float:
        """The most by which that limit keeps loads below capacities."""
        return 1.0

    def loss(self, size: Size) -> tuple[float, float]:
        """A metre loses at most the first, times the load to the power of the second."""
        return 0.0, 1.0

    def levels(self, ground: Floats, is_customer: Mask) -> Levels:
        """Those of the `limit`."""
        return no_levels(len(ground))

    def why_not(self, need: float, given: float, crest: bool) -> str:
        """Why a customer cannot have the level that it needs, even alone on the largest size."""
        return f"Even alone on the largest size, it is too far to keep {self.limit}."

    def reach(self, with_sites: bool) -> float:
        """The most metres from supply, whatever the load."""
        return np.inf

    # Its sites.

    @property
    def split(self) -> float:
        """The load that one strand of the feeder feeds, if it has strands."""
        return 0.0

    def feeder_sizes(self, sizes: Sequence[Size], rate: float | None) -> Sequence[Size]:
        """`sizes` are those of the areas, and `rate` is --feeder-cost."""
        return any_feeder(rate)

    def equipment(self, problem: Problem, found: Evaluation) -> Iterator[Items]:
        yield from ()

    def least_equipment(self, problem: Problem) -> Floats | None:
        """By vertex: the least that its customer adds to the cost of that, if there is any."""
        return None

    def dearest_equipment(self, problem: Problem) -> Floats | float:
        """And the most that it is taken to add."""
        return 0.0

    @property
    def dearest_strand(self) -> float:
        return 0.0


def no_levels(nodes: int) -> Levels:
    zero = np.zeros(nodes)
    return Levels(zero, zero - 1, zero + np.inf, 0.0)


def any_feeder(rate: float | None) -> Sequence[Size]:
    return (Size("feeder", ANY_LOAD, rate or 0.0),)
