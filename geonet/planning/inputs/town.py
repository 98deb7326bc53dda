"""Read all that is on the ground."""

from collections.abc import Sequence

import numpy as np
import shapely

from geonet.adapters.heights import Heights
from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Geometries, Ints
from geonet.errors import InputError
from geonet.network.costs import Costs, Zone
from geonet.network.ground import WGS84, Ground
from geonet.network.rules import fields_in
from geonet.network.town import Town
from geonet.planning.inputs.exclusions import plant_in_use
from geonet.planning.inputs.layers import (
    ANY_SHAPE,
    LINES,
    POLYGONS,
    Inputs,
    any_near,
    check_near,
    sample_of,
)
from geonet.planning.inputs.obstacles import charged_for, parts_of, read_obstacles
from geonet.planning.inputs.plant.opening import open_model
from geonet.planning.inputs.plant.routing import check_on_earth, for_routing, layers_of
from geonet.settings.config import Settings
from geonet.settings.declaring import NamedLayer
from geonet.settings.subjects import SupplyOptions
from geonet.settings.tables import ZoneEntry


def read_streets(settings: Settings, inputs: Inputs) -> Layer:
    return inputs.streets(settings.streets, (settings.costs.trench_cost, *settings.tables.by_field))


def read_plant(supply: SupplyOptions, inputs: Inputs) -> list[Layer]:
    fields = [supply.capacity, *fields_in(supply.exclude, supply.include)]
    layers = []
    for number, named in enumerate(supply.plant):
        model = open_model(named, inputs)
        layers += layers_of(model, number) if model else [inputs.read(named, ANY_SHAPE, fields)]
    return plant_in_use(layers, supply)


def read_town(
    settings: Settings,
    inputs: Inputs,
    ground: Ground,
    streets: Layer | None,
    plant: list[Layer],
    footprints: Geometries,
    calculated: bool = False,
) -> tuple[Town, Ints]:
    """The streets and plant with all else that the options name, and each of `footprints` in it.

    Plant that is to be `calculated` keeps all its rows.
    """
    if streets is not None or settings.supply.source or len(settings.supply.plant) > 1:
        check_on_earth(inputs.models, "other places" if streets is None else "the streets")
    if plant and not calculated:
        plant = for_routing(plant, settings, inputs.problems)
    drawn = [layer for layer in (streets, *plant) if layer is not None]
    for layer in drawn[1:]:
        check_near(layer, drawn[:1], ground)
    sources = source_places(settings.supply.source, drawn, ground, inputs.systems)
    obstacles, building = read_obstacles(settings, inputs, ground, streets, footprints)
    costs, ducts = Costs(settings.tables, settings.costs), settings.routes.ducts
    if streets is not None:
        costs.zones = [_zone(zone, inputs, ground) for zone in settings.tables.zones]
        costs.barriers = charged_for(obstacles, streets, settings.streets.class_field, ground)
    in_ducts = [] if ducts is None else [inputs.read(ducts, LINES)]
    physics = settings.physics
    heights = Heights(physics.dem, physics.dem_crs, physics.dem_unit) if physics.dem else None
    town = Town(
        ground,
        streets,
        settings.streets,
        in_ducts,
        plant,
        sources,
        obstacles,
        costs,
        settings.supply.capacity,
        heights,
    )
    return town, building


def _zone(entry: ZoneEntry, inputs: Inputs, ground: Ground) -> Zone:
    layer = inputs.read(NamedLayer("[[costs.zone]]", entry.layer, entry.crs), POLYGONS)
    area = shapely.union_all(parts_of(ground.shapes_of(layer), 2))
    return Zone(entry.name, area, entry.factor, entry.extra)


def source_places(
    places: Sequence[tuple[float, float]], drawn: list[Layer], ground: Ground, systems: list[object]
) -> Floats:
    """Each is in degrees or, failing that, in the first of the layers' `systems` that fits."""
    extent = np.vstack([sample_of(layer, ground) for layer in drawn])

    def placed(x: float, y: float) -> Floats | None:
        for crs in (WGS84, *systems):
            xy = shapely.get_coordinates(ground.project(shapely.points([(x, y)]), crs))
            if (crs != WGS84 or abs(x) <= 180) and any_near(xy, extent):
                return xy
        return None

    found = [np.empty((0, 2))]
    for x, y in places:
        if (xy := placed(x, y)) is None:
            cause = "Write it as LON,LAT in degrees, or as X,Y in the CRS of a layer."
            if placed(y, x) is not None:
                both = "Latitude and longitude" if abs(y) <= 180 else "X and Y"
                cause = f"{both} look swapped: try {y},{x}."
            raise InputError(f"--source {x},{y} is far from {drawn[0].name}. {cause}")
        found.append(xy)
    return np.vstack(found)
