"""What every solver returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from geonet.arrays import Ints

Status = Literal["optimal", "gap_reached", "time_limit", "heuristic", "interrupted"]


def relative_gap(objective: float, bound: float) -> float:
    """|objective - bound| / max(|objective|, |bound|): 0 when they agree, 1 for no finite bound."""
    if objective == bound:
        return 0.0
    scale = max(abs(objective), abs(bound))
    return abs(objective - bound) / scale if np.isfinite(scale) else 1.0


def _nothing() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Result:
    """An answer, and a bound that no answer can beat. `edges` index the graph's own edges."""

    status: Status
    objective: float
    bound: float | None
    seconds: float
    vertices: Ints = field(default_factory=_nothing)
    edges: Ints = field(default_factory=_nothing)
    routes: tuple[tuple[int, ...], ...] = ()
    uncovered: Ints = field(default_factory=_nothing)

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else relative_gap(self.objective, self.bound)

    def figures(self) -> dict[str, Any]:
        """The fields that every command's JSON starts with."""
        return {
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap,
            "seconds": round(self.seconds, 3),
        }
