"""What a network is built from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.heights import Heights
from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Ints
from geonet.network.costs import Costs
from geonet.network.ground import Ground
from geonet.network.obstacles import Obstacles
from geonet.settings.subjects import Amount, StreetOptions


@dataclass(frozen=True)
class Town:
    """All that is on the ground but the customers."""

    ground: Ground
    streets: Layer | None
    street_options: StreetOptions
    ducts: list[Layer]
    plant: list[Layer]
    sources: Floats
    obstacles: Obstacles
    costs: Costs
    capacity: Amount | None
    heights: Heights | None
    drawn: pd.DataFrame | None = None  # A planner's own routes: street_id, rate and geometry.
    # The plant is the mains of a model. Only leads join it to streets, so a route may pass it by.
    apart: bool = False


class Addresses(NamedTuple):
    """Customers who want a drop."""

    xy: Floats
    building: Ints  # Among the town's, or -1.

    @classmethod
    def none(cls) -> "Addresses":
        return cls(np.empty((0, 2)), np.empty(0, int))
