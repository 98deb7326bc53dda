"""What a design is to be best at, and the limits on the design as a whole."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from geonet.solvers.trees.constrained import ROUNDING

Goal = Literal["profit", "cost", "roi", "connected"]


@dataclass(frozen=True)
class Objective:
    """Any goal goes with a `budget` and a `quota` of what the customers cover.

    `connected` is the greatest gain, and then the least cost. Without a quota, the least `cost` is
    that of connecting everyone.
    """

    goal: Goal
    fixed_cost: float = 0.0
    budget: float = np.inf
    quota: float | None = None

    @property
    def sign(self) -> int:
        return 1 if self.goal == "cost" else -1

    @property
    def takes_everyone(self) -> bool:
        return self.goal == "cost" and self.quota is None

    @property
    def constrained(self) -> bool:
        """Whether the price of gain is unknown until the problem is solved."""
        return self.budget < np.inf or self.quota is not None or self.goal == "connected"

    def value(self, cost: Any, gain: Any) -> Any:
        if self.goal == "roi":
            return gain / (self.fixed_cost + cost)
        return {"cost": cost, "connected": gain, "profit": gain - cost - self.fixed_cost}[self.goal]

    def affords(self, cost: Any) -> Any:
        return cost <= self.budget * (1 + ROUNDING)

    def allows(self, cost: Any, covered: Any) -> Any:
        return self.affords(cost) & (covered >= (self.quota or 0))

    def loss(self, cost: Any, gain: Any, covered: Any) -> Any:
        """What is to be least. It is infinite beyond a limit."""
        return np.where(self.allows(cost, covered), self.sign * self.value(cost, gain), np.inf)
