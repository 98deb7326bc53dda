"""Read the layers that the settings name, and start a network from them."""

import logging
from typing import Any

import numpy as np
import shapely

from geonet.adapters.download import download_streets
from geonet.adapters.layer import Layer, Request
from geonet.adapters.sources import read_layer, simple_parts
from geonet.arrays import Floats, Geometries
from geonet.errors import InputError
from geonet.network.build import Builder
from geonet.network.costs import Costs, Zone
from geonet.network.ground import GEOD, Ground, centre_of
from geonet.network.mesh import SAME_PLACE
from geonet.network.problems import Problems
from geonet.settings.config import Settings

log = logging.getLogger("geonet")

POINTS, LINES, POLYGONS = (0,), (1,), (2,)
FAR_OFF = 5_000.0  # Metres from the map, beyond which something is taken to be misplaced.


class Inputs:
    """Reads layers, and remembers which files were read and whom to credit."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.problems = Problems()
        self.credits: set[str] = set()

    def read(
        self,
        name: str,
        dimensions: tuple[int, ...] = (0, 1, 2),
        source: Any = None,
        fields: tuple[Any, ...] = (),
    ) -> Layer:
        """The layer of option `name`. `fields` are those that an OSM file must keep as well."""
        settings = self.settings
        source = getattr(settings, name) if source is None else source
        if source is None:
            raise InputError(f"--{name} is needed. Give it a layer.")
        return self._noted(read_layer(source, self._request(name, dimensions, fields)))

    def _request(self, name: str, dimensions: tuple[int, ...], fields: tuple[Any, ...]) -> Request:
        given = vars(self.settings)
        mark = {"point": ".", "comma": ","}.get(given.get("decimal") or "")
        tags = tuple(field for field in fields if isinstance(field, str))
        stated = given.get(f"{name}_crs"), given.get(f"{name}_encoding")
        return Request(f"--{name}", dimensions, *stated, mark, tags)

    def _noted(self, layer: Layer) -> Layer:
        self.settings.inputs += [layer.path] if layer.path else []
        self.credits |= {layer.credit} if layer.credit else set()
        return layer

    def streets(self) -> Layer:
        settings = self.settings
        rules = [rule.rpartition("=")[0] for rule in settings.exclude + settings.include]
        fields = (settings.trench_cost, settings.class_field, *settings.tables.by_field)
        fields += tuple(filter(None, rules))
        if settings.streets is not None:
            return self.read("streets", LINES, fields=fields)
        if not settings.place and not settings.bbox:
            raise InputError("Streets are needed. Give --streets, --place or --bbox.")
        request = self._request("streets", LINES, fields)
        return self._noted(download_streets(settings.place, settings.bbox, request))

    def plant(self) -> list[Layer]:
        return [self.read("plant", POINTS + LINES, source) for source in self.settings.plant]

    def parts(self, layer: Layer, ground: Ground, dimension: int) -> Geometries:
        """A layer's single shapes of one dimension, mended where they are invalid."""
        shapes, _ = simple_parts(shapely.make_valid(ground.shapes_of(layer)))
        return shapes[shapely.get_dimensions(shapes) == dimension]

    def _costs(self, ground: Ground) -> Costs:
        settings, given = self.settings, vars(self.settings)
        costs = Costs(settings.tables, given.get("trench_cost"), given.get("drop_cost"))
        costs.duct, costs.connection = given.get("duct_cost"), given.get("connection_cost", 0.0)
        for zone in settings.tables.zones if "trench_cost" in given else ():
            layer = self._noted(
                read_layer(zone.layer, Request("[[costs.zone]]", POLYGONS, zone.crs))
            )
            area = shapely.union_all(self.parts(layer, ground, 2))
            costs.zones.append(Zone(zone.name, area, zone.factor, zone.extra))
        for name, barrier in (("railways", "railway"), ("water", "water")):
            if given.get(name) is not None:
                costs.barriers[barrier] = self.parts(self.read(name, LINES), ground, 1)
        return costs

    def builder(self, ground: Ground, streets: Layer | None, plant: list[Layer]) -> Builder:
        """Everything but the customers."""
        settings, given = self.settings, vars(self.settings)
        builder = Builder(
            ground, self._costs(ground), self.problems, settings.snap, settings.max_drop
        )
        if given.get("avoid") is not None:
            # Shrunk a hair, so that a street along an area's edge stays open.
            areas = shapely.union_all(self.parts(self.read("avoid", POLYGONS), ground, 2))
            builder.avoid = shapely.get_parts(shapely.buffer(areas, -SAME_PLACE))
        if streets is not None:
            builder.add_streets(streets, settings.class_field, settings.exclude, settings.include)
            for barrier, option in (("railway", "--railways"), ("water", "--water")):
                wanted = barrier in settings.tables.named_by_user["crossing"]
                if wanted and barrier not in builder.costs.barriers:
                    log.warning(
                        f"A {barrier} crossing has a cost, but none is known. Give {option}."
                    )
        main = streets if streets is not None else plant[0]
        if given.get("ducts") is not None:
            builder.add_ducts(self.read("ducts", LINES))
        for layer in plant:
            if layer is not main:
                self.check_near(
                    builder, shapely.get_coordinates(ground.shapes_of(layer)), layer, main
                )
        if plant:
            builder.add_plant(plant)
        sources = ground.project(shapely.points(np.reshape(settings.source, (-1, 2))))
        for (lon, lat), point in zip(settings.source, sources, strict=True):
            if not _any_near(builder, shapely.get_coordinates(point)):
                swapped = _any_near(
                    builder, shapely.get_coordinates(ground.project(shapely.points([(lat, lon)])))
                )
                cause = f"Latitude and longitude look swapped: try {lat},{lon}." if swapped else ""
                raise InputError(
                    f"--source {lon},{lat} is far from {main.name}. "
                    f"{cause or 'Write it as LON,LAT.'}"
                )
        builder.add_sources(shapely.get_coordinates(sources))
        return builder

    def check_near(self, builder: Builder, xy: Floats, layer: Layer, main: Layer) -> None:
        """Refuse a layer none of whose points `xy` is anywhere near the map, and say why it may be."""
        if not len(builder.mesh.xy) or _any_near(builder, xy):
            return
        here, there = centre_of(main), centre_of(layer)
        raw = shapely.get_coordinates(np.asarray(layer.frame.geometry.array))[:2000, ::-1]
        swapped = builder.ground.project(shapely.points(raw), layer.frame.crs)
        cause = (
            "Its latitude and longitude (or x and y) look swapped. Swap them back."
            if _any_near(builder, shapely.get_coordinates(swapped))
            else f"Check that it is really in {layer.frame.crs.name}, or give its CRS with the "
            "layer's -crs option, and that latitude and longitude are not swapped."
        )
        distance = GEOD.inv(*here, *there)[2] / 1000
        raise InputError(f"{layer.name} lies {distance:,.0f} km from {main.name}. {cause}")


def _any_near(builder: Builder, xy: Floats) -> bool:
    low, high = builder.mesh.xy.min(axis=0), builder.mesh.xy.max(axis=0)
    margin = max(FAR_OFF, builder.max_drop, *(high - low))
    return bool(((xy > low - margin) & (xy < high + margin)).all(axis=1).any())
