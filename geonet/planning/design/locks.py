"""A planner's locks, in the terms of the network."""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Ints, Mask
from geonet.errors import InfeasibleError


class Locks(NamedTuple):
    closed: Mask  # By link.
    kept: Mask  # By link, and never a drop.
    names: np.ndarray  # By link: the lock that is on it, in words.
    shunned: Mask  # By customer offered.

    @classmethod
    def none(cls, links: int, customers: int) -> "Locks":
        free = np.zeros(links, np.bool_)
        return cls(free, free, np.full(links, "", object), np.zeros(customers, np.bool_))

    def named(self, links: Ints | Mask) -> str:
        return ", ".join(list(filter(None, dict.fromkeys(self.names[links])))[:10])

    def refusal(self, links: Ints | Mask, why: str) -> InfeasibleError:
        return InfeasibleError(
            f"The locks cannot all be met: {why}: {self.named(links)}. Clear one of them."
        )
