"""Water levels and heights of the ground that were surveyed, and are given as fields."""

import logging
from dataclasses import replace

import numpy as np
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Ints
from geonet.errors import InputError, suggestion
from geonet.network.build import Network
from geonet.network.relief import with_surveyed
from geonet.network.wired import has_lines
from geonet.planning.design.reading import CustomerRows, Survey
from geonet.planning.inputs.plant.attributes import Attributes
from geonet.planning.inputs.plant.from_layers import entries_of
from geonet.settings.config import Settings
from geonet.settings.options import flag
from geonet.settings.utilities import WaterTable

log = logging.getLogger("geonet")


def with_levels(
    network: Network, survey: Survey, rows: CustomerRows, settings: Settings
) -> Network:
    """With the `--head` and `--elevation` of the points of plant, the sites and the customers."""
    options = settings.physics
    if not isinstance(settings.tables.utility, WaterTable):
        if options.elevation:
            raise InputError("--elevation is for water. Leave it out, or give --preset water.")
        return network
    if not options.elevation and not isinstance(options.head, str):
        if not options.dem:
            log.info("There is no --dem or --elevation, so the ground is taken to be flat.")
        return network
    supply = [(own, network.sources) for own in survey.town.plant if not has_lines(own)]
    check_fields([own for own, _ in supply], survey, settings)
    supply += _sites(network, survey)
    height = surveyed_heights(network, survey, rows, settings, supply)
    head = _at_nodes(network, supply, "head", settings) if isinstance(options.head, str) else None
    if head is not None and np.isnan(head[np.concatenate([own for _, own in supply])]).any():
        usual = settings.tables.utility.usual_head
        log.warning(f"Where --head {options.head} is blank, supply gives {usual:g} m of head.")
    if np.isnan(height).all():
        log.info("No height is surveyed, so the ground is that of --dem, or else flat.")
        return replace(network, head=head)
    return replace(network, head=head, relief=with_surveyed(network.relief, network.links, height))


def check_fields(plant: list[Layer], survey: Survey, settings: Settings) -> None:
    supply = [*plant, survey.sites.layer] if survey.sites and survey.sites.layer else plant
    for name, layers in (("head", supply), ("elevation", [*supply, survey.customers.layer])):
        field = getattr(settings.physics, name)
        if isinstance(field, str) and not any(own.find(field) for own in layers):
            fields = sorted({one for own in layers for one in own.fields})
            raise InputError(
                f"{flag(name)}: no point of --plant or --sites{' or customer' * (name != 'head')} has "
                f"the field '{field}'. {suggestion(field, fields, 'fields') if fields else 'Give them'}"
            )


def _sites(network: Network, survey: Survey) -> list[tuple[Layer, Ints]]:
    layer = survey.sites and survey.sites.layer
    return [(layer, network.sites[network.sites >= 0])] if layer else []


def _at_nodes(
    network: Network, layers: list[tuple[Layer, Ints]], key: str, settings: Settings
) -> Floats:
    """Each of a layer's nodes takes the figure of the row that it was made for."""
    found, reach = np.full(len(network.xy), np.nan), max(settings.routes.snap, 1.0)
    for layer, nodes in layers:
        values, shapes = (
            Attributes(layer, entries_of(settings)).numbers(key),
            network.ground.shapes_of(layer),
        )
        points = shapely.points(network.xy[nodes])
        at, row = shapely.STRtree(shapes).query_nearest(points, reach, all_matches=False)
        found[nodes[at]] = np.fmax(found[nodes[at]], values[row])
    return found


def surveyed_heights(
    network: Network,
    survey: Survey,
    rows: CustomerRows,
    settings: Settings,
    supply: list[tuple[Layer, Ints]] | None = None,
) -> Floats:
    """By node, or NaN."""
    height, links = (
        _at_nodes(network, supply or _sites(network, survey), "elevation", settings),
        network.links,
    )
    own = Attributes(survey.customers.layer, entries_of(settings)).numbers("elevation")
    height[network.customer_node] = own[rows.offered]
    # An address is as high as its building, and one that needs no drop as its street.
    level = [
        links[(links["kind"] == kind) & (links["length_m"] == 0)][["tail", "head"]].to_numpy(int).T
        for kind in ("service", "drop")
    ]
    for tail, head in level:
        np.fmax.at(height, tail, height[head])
    for tail, head in level[::-1]:
        height[head] = height[tail]
    return height
