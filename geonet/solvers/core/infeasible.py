"""The one way in which a solver says that it has no design."""

from typing import Literal, NamedTuple

import numpy as np

from geonet.arrays import Ints
from geonet.errors import InfeasibleError

Limit = Literal[
    "budget", "quota", "required", "supply", "site", "path", "level", "kept link", "kept site"
]


class Violation(NamedTuple):
    """A limit that is broken `at` some vertices. Where it is known, it would have to be `needed`."""

    limit: Limit
    at: Ints = np.empty(0, np.int32)
    needed: float | None = None


class Infeasible(InfeasibleError):
    """The `violations` are those of the nearest attempt. Unless it is `proved`, there may be a design."""

    def __init__(self, *violations: Violation, proved: bool) -> None:
        limits = ", ".join(violation.limit for violation in violations)
        super().__init__(f"No design was found within the limits: {limits}.")
        self.violations, self.proved = violations, proved

    def of(self, limit: Limit) -> Violation | None:
        return next((own for own in self.violations if own.limit == limit), None)
