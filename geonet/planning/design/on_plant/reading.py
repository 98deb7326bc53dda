"""From the files to a model of the plant with the town around it, if the plant can be calculated."""

import copy
import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.layer import Layer
from geonet.adapters.models.model import NetworkModel, table_of
from geonet.adapters.values import simplified
from geonet.arrays import Mask
from geonet.errors import InputError
from geonet.network.ground import Ground
from geonet.network.problems import Problems
from geonet.network.wired import has_lines
from geonet.planning.design.on_plant.built import built_model, built_nodes
from geonet.planning.design.reading import Survey, check_heights
from geonet.planning.design.revise.revision import Revision
from geonet.planning.design.served import placed, with_served_loads
from geonet.planning.inputs.customers import Customers, customer_layer, read_customers
from geonet.planning.inputs.exclusions import no_building
from geonet.planning.inputs.layers import Inputs, check_near
from geonet.planning.inputs.plant.attributes import Attributes
from geonet.planning.inputs.plant.figures import utility_stated
from geonet.planning.inputs.plant.routing import check_on_earth
from geonet.planning.inputs.sites import Offer, read_sites
from geonet.planning.inputs.town import read_streets
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.reinforce.meeting import Mains, town_around
from geonet.planning.reinforce.new_sites import feeding_buses, on_the_streets, thinned
from geonet.planning.reinforce.offers import feeder_cable
from geonet.planning.reinforce.terms import LOW_VOLTAGE, WorkTerms
from geonet.planning.study.loads import customer_loads, nodes_of, with_loads
from geonet.planning.study.reading import (
    OpenedPlant,
    Studied,
    open_plant,
    plant_model,
    studied_of,
    with_figures,
)
from geonet.settings.config import Settings, usual_tables
from geonet.settings.options import flag

log = logging.getLogger("geonet")

CALCULATED = ("power", "water", "heat")
_OF_CALCULATED_PLANT = (
    *("measures", "job_cost", "generation", "growth"),
    *("min_voltage", "max_voltage", "max_loading", "max_velocity"),
)


class OnPlant(NamedTuple):
    settings: Settings  # With the utility's usual tables, where none were given.
    survey: Survey
    revision: Revision | None
    studied: Studied  # With the loads that are there.
    loads: pd.DataFrame  # Of every customer, at no node.
    terms: WorkTerms
    mains: Mains
    two_tiers: bool  # The mains feed new transformers, and those the customers.


class _NotCalculatedError(Exception):
    """The plant has figures, but this run cannot use them."""


def read_on_plant(settings: Settings, inputs: Inputs, among: Mask | None) -> OnPlant | None:
    """None leaves `inputs` as they were, for a design that takes its plant to lose nothing."""
    own, found = copy.deepcopy(inputs), None
    try:
        found = _read(settings, own, among)
    except _NotCalculatedError as error:
        log.warning(message := f"The plant is not calculated. {error}")
        inputs.problems.add("not_checked", message)
    if found:
        vars(inputs).update(vars(own))
    else:
        _warn_of_unheeded(settings, inputs.problems)
    return found


def _warn_of_unheeded(settings: Settings, problems: Problems) -> None:
    names = [flag(name) for name in _OF_CALCULATED_PLANT if name in settings.given]
    if names := names + ["[[cases]]"] * bool(settings.tables.cases):
        message = (
            f"Without plant that can be calculated, this is not checked and has no effect: "
            f"{', '.join(names)}. Run `reinforce --plant` on the plan to heed it."
        )
        problems.add("not_checked", message)
        log.warning(message)


def _read(settings: Settings, inputs: Inputs, among: Mask | None) -> OnPlant | None:
    model = built = built_model(settings)
    if not built and not (opened := _with_physics(settings, inputs)):
        return None
    whole = customer_layer(settings, inputs)
    marks = settings.customers.served
    served = whole.flags(marks, "--served") if marks else np.zeros(len(whole), np.bool_)
    try:
        if not model:
            assert opened
            model = plant_model(opened, whole.only(served), settings, inputs)
        model, table = with_figures(model, settings)
    except InputError as error:
        if settings.given & set(_OF_CALCULATED_PLANT):
            raise
        raise _NotCalculatedError(error) from None
    if not _loses_anything(model):
        return None
    check_on_earth([model], "the streets")
    if model.format != "layers" and settings.physics.elevation:
        whole.column(settings.physics.elevation, "--elevation")
    settings, terms, mains, two_tiers = _terms(model, table, settings, bool(built))
    streets, ground = read_streets(settings, inputs), Ground(model.crs)
    layer = whole if among is None else whole.only(among)
    customers = read_customers(layer, ground, settings, inputs.problems)
    footprints = customers.footprints
    if among is not None:  # The next area's buildings are in the way, and its loads are there.
        footprints = np.append(footprints, ground.shapes_of(whole)[~among & ~no_building(whole)])
        model = _with_neighbours(model, whole.only(served & ~among), settings)
    town, building = town_around(model, mains, terms, streets, footprints, settings, inputs)
    if not np.isnan(customers.xy).all():
        check_near(layer, [streets, *town.plant], ground)
    if town.heights:
        check_heights(town, town.heights, customers, inputs.problems)
    sites = read_sites(settings, inputs, ground, streets)
    if sites and two_tiers:
        sites = with_served_loads(sites, customers, Catalogue.of(settings).tariff.curves)
    loads = customer_loads(model, customers, settings)
    survey = Survey(town, customers, building[: len(layer)], sites)
    revision, survey = Revision.of(survey, settings, inputs.problems)
    model = _with_served(model, customers, loads, revision if built else None, settings)
    studied = studied_of(model, customers, settings.tables.utility, settings, loads)
    # Only its loads tell a service from a main.
    mains = Mains.of(studied.model, terms._replace(volts=mains.volts))
    sites = _usable_sites(survey.sites, model, mains, terms, two_tiers)
    if sites and not two_tiers:
        sites = thinned(sites, model, mains, on_the_streets(customers, streets, ground))
    survey = survey._replace(sites=sites, town=replace(survey.town, plant=mains.layers(model)))
    return OnPlant(settings, survey, revision, studied, loads, terms, mains, two_tiers)


def _with_physics(settings: Settings, inputs: Inputs) -> OpenedPlant | None:
    """A model tells its utility. Layers are calculated only for one that the options name."""
    stated = utility_stated(settings)
    if not settings.supply.plant or stated not in (*CALCULATED, None):
        return None
    opened, names = (
        open_plant(settings, inputs),
        {simplified(own.name) for own in settings.tables.sizes},
    )
    if opened.models:
        utility = opened.models[0].utility
        return opened if utility in CALCULATED and stated in (utility, None) else None

    def has_figures(layer: Layer) -> bool:
        own = Attributes(layer, settings.tables.plant_fields)
        figure = own.find("r_ohm_per_km" if stated == "power" else "diameter")
        return bool(figure or names & set(map(simplified, set(own.labels("size")))))

    known = stated and any(has_lines(own) and has_figures(own) for own in opened.layers)
    return opened if known else None


def _loses_anything(model: NetworkModel) -> bool:
    return bool((model.links["r_ohm"] > 0).any() or (model.links["bore_mm"] > 0).any())


def _terms(
    model: NetworkModel, table: Any, settings: Settings, is_built: bool
) -> tuple[Settings, WorkTerms, Mains, bool]:
    """Power plant that has no mains for the sizes feeds new sites, or else takes the feeder cable."""
    terms = WorkTerms.of(model, table, settings)._replace(budget=np.inf)
    usual, own = usual_tables(str(model.utility)), settings.tables
    sizes, mains = own.sizes or usual.sizes, Mains.of(model, terms)
    volts = model.nodes["volts"].to_numpy()[model.ends[1]][model.links["asset"] == "line"]
    high = float(pd.Series(volts[volts > LOW_VOLTAGE]).mode().min())
    two_tiers = bool(settings.sites.layer and high > 0 and high > table.volts * 2)
    two_tiers = two_tiers and (is_built or not len(mains.links) or mains.volts > LOW_VOLTAGE)
    if two_tiers:
        table = table._replace(feeder_volts=high)
        terms = terms._replace(table=table, volts=table.volts)
        mains = Mains.of(model, terms._replace(volts=high))
    elif high > 0 and not mains.nodes.any():
        log.info(
            f"The plant is at {high / 1000:g} kV, so customers get the feeder cable of [power]."
        )
        terms = terms._replace(table=table._replace(feeder_volts=high), volts=high)
        terms = terms._replace(sizes=(feeder_cable(terms),))
        sizes, mains, table = list(terms.sizes), Mains.of(model, terms), terms.table
    if not mains.nodes.any():
        raise _NotCalculatedError(f"{model.name} has nothing live for which the sizes are.")
    tables = replace(own, sizes=sizes, site_sizes=list(terms.site_sizes), utility=table)
    return replace(settings, tables=tables), terms, mains, two_tiers


def _usable_sites(
    sites: Offer | None, model: NetworkModel, mains: Mains, terms: WorkTerms, two_tiers: bool
) -> Offer | None:
    if not sites:
        return None
    if (
        "served_load" in sites.rates
        or sites.rates.nunique().max() > 1
        or "load_cost" in sites.rates
    ):
        raise _NotCalculatedError(
            "Its sites have loads, or rates for load or energy, of their own."
        )
    if two_tiers:
        return sites
    if model.utility == "power" and not feeding_buses(model, mains).any():
        raise _NotCalculatedError(
            "It has no medium voltage from which to feed --sites. Give its lines a field `vn_kv`."
        )
    if "site" not in terms.measures:
        log.warning("--sites has no effect without the measure `site`.")
        return None
    return sites


def _with_served(
    model: NetworkModel,
    customers: Customers,
    loads: pd.DataFrame,
    revision: Revision | None,
    settings: Settings,
) -> NetworkModel:
    rows = placed(customers)
    node = nodes_of(model, customers, rows, settings)
    if revision:
        model, known = built_nodes(model, revision, rows)
        node = np.where(known < 0, node, known)
    if lost := int((node < 0).sum()):
        log.warning(
            f"{lost:,} customer(s) who are served already are beyond --max-drop from the plant, so "
            "their demand is not counted. If it does supply them, raise --max-drop."
        )
    return with_loads(model, loads, rows, node)


def _with_neighbours(model: NetworkModel, layer: Layer, settings: Settings) -> NetworkModel:
    if not len(layer):
        return model
    others = read_customers(layer, Ground(model.crs), settings, Problems())
    model = _with_served(model, others, customer_loads(model, others, settings), None, settings)
    return replace(model, loads=table_of("loads", model.loads.assign(customer=-1)))
