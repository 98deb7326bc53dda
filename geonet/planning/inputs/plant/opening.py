"""Open a model or a plan, and put it on the map."""

import os
from dataclasses import replace

from geonet.adapters.models.files import read_model
from geonet.adapters.models.model import NetworkModel
from geonet.exporters.geopackage import is_plan
from geonet.paths import split_layer
from geonet.plan.plan import Plan
from geonet.planning.inputs.layers import Inputs
from geonet.planning.inputs.plant.drawing import drawn
from geonet.planning.inputs.plant.from_plan import model_of_plan
from geonet.settings.declaring import NamedLayer


def open_model(named: NamedLayer, inputs: Inputs, command: str = "design") -> NetworkModel | None:
    """None for a map layer."""
    source, is_a_plan = named.source, isinstance(named.source, Plan)
    if isinstance(source, str | os.PathLike):
        path, layer = split_layer(os.fspath(source))
        source, is_a_plan = path, layer is None and is_plan(path)
        inputs.files.append(path)
    model = model_of_plan(source, command) if is_a_plan else read_model(named)
    if model is None:
        return None
    if not is_a_plan:
        model = drawn(model, named)
    elif named.crs is not None:
        model = drawn(replace(model, crs=None), named) if model.crs.is_engineering else model
    inputs.credits |= set(filter(None, [model.figures.get("credit")]))
    inputs.systems += [] if model.crs.is_engineering else [model.crs]
    inputs.models.append(model)
    return model
