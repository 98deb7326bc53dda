"""Read the layers that the options name, and make sure that they are in one place."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely

from geonet.adapters.download import download, download_streets
from geonet.adapters.layer import Layer, Request
from geonet.adapters.models.model import NetworkModel
from geonet.adapters.sources import read_layer
from geonet.arrays import Floats
from geonet.errors import InputError
from geonet.network.ground import GEOD, Ground, centre_of
from geonet.network.problems import Problems
from geonet.network.rules import fields_in
from geonet.settings.declaring import NamedLayer
from geonet.settings.subjects import ReadingOptions, StreetOptions

POINTS, LINES, POLYGONS = (0,), (1,), (2,)
ANY_SHAPE = POINTS + LINES + POLYGONS
FAR_OFF = 5_000.0  # Metres from the map, beyond which something is taken to be misplaced.


class Inputs:
    """Reads layers, and remembers the files read, their problems and whom to credit."""

    def __init__(self, reading: ReadingOptions | None = None) -> None:
        reading = reading or ReadingOptions()
        self._decimal = {"point": ".", "comma": ","}.get(reading.decimal or "")
        self._xy_fields = reading.xy_fields
        self.systems: list[object] = []  # The CRS of each layer.
        self.problems = Problems()
        self.credits: set[str] = set()
        self.files: list[Path] = []
        self.models: list[NetworkModel] = []

    def read(
        self, named: NamedLayer, shapes: tuple[int, ...] = ANY_SHAPE, fields: Iterable[object] = ()
    ) -> Layer:
        """`fields` are those that an OSM file must keep as well."""
        return self._noted(read_layer(named.source, self._request(named, shapes, fields)))

    def streets(self, options: StreetOptions, priced_by: Iterable[object]) -> Layer:
        fields = (options.class_field, *priced_by, *fields_in(options.exclude, options.include))
        if options.layer is not None:
            return self.read(options.layer, LINES, fields)
        if not options.place and not options.bbox:
            raise InputError("Streets are needed. Give --streets, --place or --bbox.")
        request = self._request(NamedLayer("--streets", None), LINES, fields)
        return self._noted(download_streets(options.place, options.bbox, request))

    def _request(
        self, named: NamedLayer, shapes: tuple[int, ...], fields: Iterable[object]
    ) -> Request:
        tags = tuple(field for field in fields if field and isinstance(field, str))
        return Request(
            named.option, shapes, named.crs, named.encoding, self._decimal, tags, self._xy_fields
        )

    def _noted(self, layer: Layer) -> Layer:
        self.systems.append(layer.frame.crs)
        self.files += [layer.path] if layer.path else []
        self.credits |= {layer.credit} if layer.credit else set()
        return layer


def downloaded_buildings(options: StreetOptions) -> NamedLayer | None:
    if options.layer is None and (options.place or options.bbox):
        return NamedLayer("--customers", download(options.place, options.bbox))
    return None


def needed(named: NamedLayer | None, option: str) -> NamedLayer:
    if named is None:
        raise InputError(f"{option} is needed. Give it a layer.")
    return named


def check_near(layer: Layer, drawn: list[Layer], ground: Ground) -> None:
    """Refuse a layer that is nowhere near those `drawn`, and say why it may be."""
    extent = np.vstack([sample_of(other, ground) for other in drawn])
    if any_near(sample_of(layer, ground), extent) or any_near(
        shapely.get_coordinates(ground.shapes_of(layer)), extent
    ):
        return
    cause = (
        "Its latitude and longitude (or x and y) look swapped. Swap them back."
        if any_near(sample_of(layer, ground, swapped=True), extent)
        else f"Check that it is really in {layer.frame.crs.name}, or give its CRS with the "
        "layer's -crs option, and that latitude and longitude are not swapped."
    )
    distance = GEOD.inv(*centre_of(drawn[0]), *centre_of(layer))[2] / 1000
    raise InputError(f"{layer.name} lies {distance:,.0f} km from {drawn[0].name}. {cause}")


def sample_of(layer: Layer, ground: Ground, swapped: bool = False) -> Floats:
    xy = shapely.get_coordinates(np.asarray(layer.frame.geometry.array))
    xy = xy[:: 1 + len(xy) // 2000, :: -1 if swapped else 1]
    return shapely.get_coordinates(ground.project(shapely.points(xy), layer.frame.crs))


def any_near(xy: Floats, extent: Floats) -> bool:
    if not len(extent):
        return True
    low, high = extent.min(axis=0), extent.max(axis=0)
    margin = max(FAR_OFF, *(high - low))
    return bool(((xy > low - margin) & (xy < high + margin)).all(axis=1).any())
