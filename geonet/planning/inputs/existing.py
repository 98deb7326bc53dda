"""Existing plant as a network, for the commands that start from it."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Ints
from geonet.network.ground import Ground
from geonet.network.problems import Problems
from geonet.network.town import Town
from geonet.planning.inputs.customers import Customers, customer_layer, read_customers
from geonet.planning.inputs.layers import Inputs, check_near
from geonet.planning.inputs.plant.routing import MODEL_DEMAND, check_on_earth, customers_of
from geonet.planning.inputs.town import read_plant, read_town
from geonet.settings.config import Settings
from geonet.settings.declaring import NamedLayer


def survey(
    settings: Settings, inputs: Inputs, streets: Layer | None
) -> tuple[Town, Customers | None]:
    """The plant and all around it, and the customers, or else a model's loads, if there are any."""
    plant = read_plant(settings.supply, inputs)
    if streets is not None or settings.customers.layer is not None:
        check_on_earth(inputs.models, "the customers" if streets is None else "the streets")
    made_here: list[str] = []
    if settings.customers.layer is None and (loads := customers_of(inputs.models)) is not None:
        own: dict[str, Any] = {
            "layer": NamedLayer("--customers", loads),
            "id": "model_id",
            "demand": MODEL_DEMAND,
        }
        made_here = ["model_id", MODEL_DEMAND]
        settings = replace(settings, customers=replace(settings.customers, **own))
    drawn = [*plant, *([streets] if streets is not None else [])]
    ground = Ground.under(drawn[0], drawn[1:])
    customers, footprints = None, np.empty(0, object)
    if settings.customers.layer is not None:
        layer = customer_layer(settings, inputs)
        customers = read_customers(layer, ground, settings, inputs.problems)
        footprints = customers.footprints
        customers.table = customers.table.drop(columns=made_here)
    town, _ = read_town(settings, inputs, ground, streets, plant, footprints)
    if customers is not None and customers.open.any():
        check_near(customers.layer, drawn, ground)
    return town, customers


def leave_out(customers: Customers, rows: Ints, reason: str, problems: Problems) -> None:
    customers.decide(rows, "unreachable", reason)
    lost = customers.table.iloc[rows]
    messages = "Customer " + lost["customer_id"].astype(str) + f": {reason}"
    problems.add_each("unreachable_customer", messages, shapely.points(customers.xy[rows]))


def too_far(max_drop: float) -> str:
    return f"It is more than --max-drop {max_drop:g} m from the plant."


def no_customers(crs: object) -> pd.DataFrame:
    kinds = {
        "customer_id": int,
        "node_id": "Int64",
        "value": float,
        "status": object,
        "reason": object,
        "demand": float,
    }
    columns = {name: pd.Series(dtype=kind) for name, kind in kinds.items()}
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries([], crs=crs))
