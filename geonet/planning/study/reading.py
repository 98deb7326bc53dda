"""From the files to a model that can be calculated, with the customers on it."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel, Note, table_of
from geonet.errors import InputError, suggestion
from geonet.network.ground import Ground
from geonet.network.rules import fields_in, rule_met
from geonet.planning.inputs.customers import Customers, customer_layer, read_customers
from geonet.planning.inputs.exclusions import plant_in_use
from geonet.planning.inputs.layers import ANY_SHAPE, Inputs
from geonet.planning.inputs.plant.figures import behind_transformers, table_for, utility_stated
from geonet.planning.inputs.plant.from_layers import model_of_layers
from geonet.planning.inputs.plant.opening import open_model
from geonet.planning.inputs.plant.routing import check_on_earth
from geonet.planning.inputs.plant.services import with_services
from geonet.planning.inputs.town import source_places
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.study.loads import with_customers, with_diversity
from geonet.settings.config import Settings
from geonet.settings.load_cases import OTHERS, LoadCase
from geonet.settings.options import flag
from geonet.utilities.kinds import utility_for

log = logging.getLogger("geonet")

_ONLY_FOR = {
    "generation": ("power",),
    "max_velocity": ("water", "heat"),
    "elevation": ("water",),
    "spare": ("power", "water", "heat"),
}
_OF_NEW_WORK = ("head", "elevation", "dem")
_ONLY_WITH_LAYERS = ("source", "capacity", *_OF_NEW_WORK)


class Studied(NamedTuple):
    model: NetworkModel
    customers: Customers | None
    cases: list[LoadCase]
    table: Any  # The utility's figures.
    catalogue: Catalogue  # For its simultaneity.


def read(settings: Settings, inputs: Inputs) -> Studied:
    layer = customer_layer(settings, inputs) if settings.customers.layer else None
    model = plant_model(open_plant(settings, inputs), layer, settings, inputs)
    model, table = with_figures(model, settings)
    customers = None
    if layer is not None:
        check_on_earth([model], "the customers")
        customers = read_customers(layer, Ground(model.crs), settings, inputs.problems)
        model = with_customers(model, customers, settings, inputs.problems)
    return studied_of(model, customers, table, settings)


def with_figures(model: NetworkModel, settings: Settings) -> tuple[NetworkModel, Any]:
    """Those that hold throughout. Also returns the utility's table."""
    _check_utility(model, settings)
    table = table_for(model.utility, settings)
    if model.figures.get("table") and not settings.tables.utility:
        table = type(table)(**table._asdict() | model.figures["table"])
    model = replace(model, figures={**_figures(model.utility, table, settings), **model.figures})
    return behind_transformers(model) if model.utility == "power" else model, table


def studied_of(
    model: NetworkModel,
    customers: Customers | None,
    table: Any,
    settings: Settings,
    to_come: pd.DataFrame | None = None,
) -> Studied:
    """`model` has the loads that are there. A case may also name the class of one `to_come`."""
    from geonet.simulation.inp_writing import with_inp

    given = settings.tables.simultaneity or settings.customers.load_class
    own = None if given else model.figures.get("catalogue")
    catalogue = Catalogue.for_backups(own) if own else Catalogue.of(settings)
    model = with_diversity(with_services(model), catalogue)
    grown = (
        model.loads["role"].isin(["load", "diversity"]).to_numpy() * (settings.study.growth - 1) + 1
    )
    model = replace(
        model,
        loads=model.loads.assign(
            **{key: model.loads[key] * grown for key in ("active", "reactive")}
        ),
    )
    if model.utility in ("water", "heat") and model.format != "epanet":
        model = with_inp(model)
    every = replace(model, loads=pd.concat([model.loads, to_come]))
    return Studied(model, customers, _cases(every, settings), table, catalogue)


class OpenedPlant(NamedTuple):
    """Its models or, if there are none, its layers."""

    models: list[NetworkModel]
    layers: list[Layer]


def open_plant(settings: Settings, inputs: Inputs) -> OpenedPlant:
    supply = settings.supply
    if not supply.plant:
        raise InputError(
            f"`{settings.command}` needs --plant. Give it a model, a plan, or layers of lines and "
            "sources."
        )
    models = [model for named in supply.plant if (model := open_model(named, inputs, "study"))]
    if models:
        return OpenedPlant(models, [])
    fields = [supply.capacity, *fields_in(supply.exclude, supply.include)]
    layers = [inputs.read(named, ANY_SHAPE, fields) for named in supply.plant]
    return OpenedPlant([], plant_in_use(layers, supply))


def plant_model(
    opened: OpenedPlant, customers: Layer | None, settings: Settings, inputs: Inputs
) -> NetworkModel:
    supply, (models, layers) = settings.supply, opened
    if not models:
        return model_of_layers(layers, customers, settings, inputs)
    model = models[0]
    if len(supply.plant) > 1:
        raise InputError(
            f"{model.name} is a whole network, so `{settings.command}` takes no other --plant with it."
        )
    for name in _ONLY_WITH_LAYERS:
        for_new_work = name in _OF_NEW_WORK and settings.command != "study"
        needed = for_new_work or (name == "source" and model.sources.empty)
        if name in settings.passed and not needed:
            raise InputError(
                f"{model.name} has its own sources, sizes and heights. Leave out {flag(name)}."
            )
    return _less_excluded(_with_sources(model, settings, inputs), settings)


def _with_sources(model: NetworkModel, settings: Settings, inputs: Inputs) -> NetworkModel:
    """A fibre network need not say where it is fed."""
    if len(model.sources):
        return model
    if model.utility != "fibre":
        raise InputError(
            f"{model.name} has no source in service. Give it a grid, a reservoir or a plant."
        )
    if not settings.supply.source:
        raise InputError(f"{model.name} has no exchange. Give --source LON,LAT.")
    ground = Ground(model.crs)
    nodes = Layer(gpd.GeoDataFrame(geometry=shapely.points(model.xy), crs=model.crs), model.name)
    at = KDTree(model.xy).query(
        source_places(settings.supply.source, [nodes], ground, inputs.systems)
    )[1]
    return replace(
        model,
        sources=table_of(
            "sources", {"model_id": model.nodes["model_id"].to_numpy()[at], "node": at}
        ),
    )


def _less_excluded(model: NetworkModel, settings: Settings) -> NetworkModel:
    """A link that a rule leaves out is out of service."""
    supply, links = settings.supply, model.links
    if not supply.exclude:
        return model
    fields = links[["model_id", "asset", "size"]]
    if model.fields is not None:
        fields = fields.join(model.fields.drop(columns=list(fields), errors="ignore"))
    layer = Layer(gpd.GeoDataFrame(fields), model.name)
    out = rule_met(layer, supply.exclude, "--exclude-plant") != ""
    out &= rule_met(layer, supply.include, "--include-plant") == ""
    note = Note("assumed", f"--exclude-plant puts {out.sum():,} link(s) out of service.")
    links = links.assign(
        open=links["open"] | out,
        switchable=links["switchable"] & ~out,
        live_end=links["live_end"].mask(out, ""),
        key=links["key"].mask(out, ""),
    )
    removed = [*model.figures.get("removed", ()), *filter(None, model.links["key"][out])]
    return replace(
        model,
        links=links,
        notes=(*model.notes, note),
        figures={**model.figures, "removed": removed},
    )


def _check_utility(model: NetworkModel, settings: Settings) -> None:
    stated = utility_stated(settings)
    if model.utility == "gas":
        raise InputError(
            f"{model.name} carries gas, which `study` cannot calculate. `restore` and `patrol` take it."
        )
    if stated and stated != model.utility:
        raise InputError(
            f"{model.name} is a {model.utility or 'plain'} network, but the options are for {stated}. "
            f"Leave out the preset, tables and limits of {stated}."
        )
    for name, utilities in _ONLY_FOR.items():
        if name in settings.given and settings.record.get(name) and model.utility not in utilities:
            raise InputError(
                f"{flag(name)} is for {' or '.join(utilities)}, and {model.name} is "
                f"{'for ' + model.utility if model.utility else 'of no known utility'}. Leave it "
                "out, or give the plant its figures and a --preset."
            )


def _figures(utility: str | None, table: Any, settings: Settings) -> dict[str, Any]:
    if utility == "power":
        return {"power_factor": table.power_factor}
    if utility != "heat":
        return {"headloss": "H-W"}
    water: Any = utility_for(table, settings.physics)
    return {
        "headloss": "D-W",
        "litres_per_unit": 1000 * water.kg_per_kj / water.density,
        "viscosity": water.viscosity / water.density,
        "fittings": table.fittings,
        "substation_m": table.substation_head,
    }


def _cases(model: NetworkModel, settings: Settings) -> list[LoadCase]:
    for case in settings.tables.cases:
        if case.supply_voltage and model.utility != "power":
            raise InputError(f"[[cases]] {case.name}: supply_voltage is for power. Leave it out.")
        for role in ("load", "generation"):
            known = sorted(set(model.loads["load_class"][model.loads["role"] == role]) - {""})
            factor = getattr(case, role)
            for name in set(factor if isinstance(factor, dict) else ()) - {*known, OTHERS}:
                raise InputError(
                    f"[[cases]] {case.name}: no {role} has the class '{name}'. "
                    f"{suggestion(name, known, 'classes')}"
                )
    return settings.tables.cases or [LoadCase()]
