"""When a bound proves an answer optimal."""

from dataclasses import dataclass

import numpy as np

from geonet.arrays import Floats


@dataclass(frozen=True)
class Tolerance:
    """Every objective is a multiple of `unit`, or `unit` is 0 and nothing is known."""

    unit: float = 0.0
    rounding: float = 1e-12  # Relative error allowed in sums. A proof holds to this precision.

    @classmethod
    def of(cls, *terms: Floats) -> "Tolerance":
        """The tolerance for an objective that is a sum of some of these terms."""
        values = np.abs(np.concatenate(terms))
        values = values[np.isfinite(values)]
        if values.sum() < 2**53 and np.array_equal(values, np.rint(values)):
            return cls(float(np.gcd.reduce(values.astype(np.int64))))
        return cls()

    def threshold(self, incumbent: float) -> float:
        """The least lower bound which shows that nothing costs less than `incumbent`."""
        if not np.isfinite(incumbent):
            return incumbent
        rounding = self.rounding * abs(incumbent)
        if self.unit:
            return incumbent - max(0.0, self.unit * (1 - 1e-6) - rounding)
        return incumbent - rounding

    def round_up(self, bound: float) -> float:
        """The least objective that a lower bound leaves possible."""
        if not self.unit or not np.isfinite(bound):
            return bound
        units = bound / self.unit
        return float(np.ceil(units - min(0.5, 1e-6 + self.rounding * abs(units)))) * self.unit
