"""Heat demand from footprints, where nothing better is known."""

import logging

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Geometries
from geonet.errors import InputError
from geonet.settings.config import Settings

log = logging.getLogger("geonet")

FLOOR_FIELDS = ("building:levels", "building_levels", "levels", "floors", "storeys")
MOST_FLOORS = 200


def estimated(layer: Layer, footprints: Geometries, settings: Settings) -> dict[str, Floats]:
    """The `energy` and `demand` of each row, or nothing where that is not called for."""
    heat, options, area = settings.tables.heat, settings.customers, shapely.area(footprints)
    known = bool({"demand", "energy"} & settings.given)
    if not heat or known or not (area > 0).any():
        if options.floors is not None:
            raise InputError(
                "--floors is for customers that are footprints, with no --demand or --energy."
            )
        return {}
    if options.floors is None:  # A tag may hold anything, and is only a hint.
        floors = pd.to_numeric(layer.labels(*FLOOR_FIELDS).str.replace(",", "."), errors="coerce")
        floors = floors.where(floors.between(1, MOST_FLOORS)).to_numpy(float)
    else:
        floors = layer.known_numbers(options.floors, "--floors")
    energy = area * np.nan_to_num(floors, nan=heat.usual_floors) * heat.kwh_per_m2
    energy[~(area > 0)] = np.median(energy[area > 0])
    log.warning(
        f"Demand is only estimated: {heat.kwh_per_m2:g} kWh a year for each m² of floor, with "
        f"{heat.usual_floors:g} floors for the {np.isnan(floors).sum():,} building(s) that do not say. "
        "Give --demand and --energy if you have them."
    )
    return {"energy": energy, "demand": energy / heat.full_load_hours}
