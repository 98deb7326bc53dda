"""Existing plant as a network, for the commands that start from it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Ints
from geonet.errors import InputError
from geonet.network.build import Builder
from geonet.network.ground import Ground
from geonet.planning.customers import Customers, customer_layer, read_customers
from geonet.planning.inputs import Inputs


def survey(
    inputs: Inputs, streets: Layer | None, plant: list[Layer]
) -> tuple[Builder, Customers | None]:
    """The plant, fed by its sources, and the customers if there are any."""
    ground = Ground.under(plant[0], [*plant[1:], *([streets] if streets is not None else [])])
    builder = inputs.builder(ground, streets, plant)
    if not builder.segments_of("existing").any():
        raise InputError(f"{plant[0].name} has no lines. Give --plant the pipes or cables.")
    if not len(builder.sources) and not len(builder.cabinets):
        raise InputError(
            "The plant needs a supply. Give --source LON,LAT, or its sources as another --plant."
        )
    builder.sources = builder.move_onto_plant(builder.sources, np.inf)
    builder.cabinets = builder.move_onto_plant(builder.cabinets, builder.max_drop)
    builder.connect_supply()
    if inputs.settings.customers is None:
        return builder, None
    layer = customer_layer(inputs)
    customers = read_customers(layer, ground, inputs)
    if customers.open.any():
        inputs.check_near(builder, customers.xy, layer, plant[0])
    return builder, customers


def leave_out(customers: Customers, rows: Ints, reason: str, inputs: Inputs) -> None:
    customers.decide(rows, "unreachable", reason)
    lost = customers.table.iloc[rows]
    messages = "Customer " + lost["customer_id"].astype(str) + f": {reason}"
    inputs.problems.add_each("unreachable_customer", messages, shapely.points(customers.xy[rows]))


def too_far(inputs: Inputs) -> str:
    return f"It is more than --max-drop {inputs.settings.max_drop:g} m from the plant."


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
