"""What the exact searches share: they try every design that could beat the incumbent."""

import numpy as np

from geonet.solvers.model.evaluation import Design, Evaluation
from geonet.solvers.model.incumbent import Incumbent
from geonet.solvers.model.problem import Problem


class Proof:
    """A design must keep the margins of caution, but a bound holds only for the problem without them."""

    def __init__(self, incumbent: Incumbent, lenient: Problem) -> None:
        self._incumbent = self._without_margins = incumbent
        if lenient.levels:
            self._without_margins = Incumbent(lenient, incumbent.objective, incumbent.clock)

    def offer(self, design: Design) -> Evaluation:
        if self._without_margins is not self._incumbent:
            self._without_margins.offer(design)
        return self._incumbent.offer(design)

    def bound(self, untried: float = np.inf) -> float:
        """No design that has not been offered loses less than `untried`."""
        return min(untried, self._incumbent.loss, self._without_margins.loss)
