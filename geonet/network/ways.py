"""The first step: streets, ducts and plant as one mesh, in which they do not meet yet."""

import logging
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.adapters.shapes import simple_parts
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.errors import InputError
from geonet.network.drawn import lay_drawn, new_ones
from geonet.network.gaps import WIDEST_IN_STREETS, joining_advice
from geonet.network.lines import describe, plant_mesh, street_mesh, why_left_out
from geonet.network.mesh import Mesh
from geonet.network.noding import drop_duplicates
from geonet.network.offstreet.finder import Finder
from geonet.network.problems import Problems
from geonet.network.town import Town
from geonet.network.wired import nodes_of_points, switched_off
from geonet.settings.subjects import Amount, RouteOptions

log = logging.getLogger("geonet")

OWN_CAPACITY = "capacity as built"  # The field of plant that geonet planned, and so knows.
_BLANK_FEATURE: dict[str, object] = dict.fromkeys(
    ["street_id", "street_name", "street_class", "surface", "rate_note"], ""
)
_BLANK_FEATURE |= {"bridge": False, "tunnel": False, "level": 0, "rate": 0.0, "capacity": np.inf}


def _no_features() -> pd.DataFrame:
    return pd.DataFrame([_BLANK_FEATURE | {"kind": ""}]).iloc[:0]


@dataclass
class Ways:
    """Each segment of `mesh` belongs to a row of `features`. Later steps cut the mesh further."""

    town: Town
    options: RouteOptions
    problems: Problems
    mesh: Mesh = field(default_factory=Mesh.empty)
    features: pd.DataFrame = field(default_factory=_no_features)
    usual_rate: float = 1.0
    cabinets: Floats = field(default_factory=lambda: np.empty((0, 2)))  # The points of plant,
    stations: Geometries = field(default_factory=lambda: np.empty(0, object))  # and its footprints.
    capacities: Floats = field(default_factory=lambda: np.empty(0))  # Of both, in that order.
    wired_to: Ints = field(
        default_factory=lambda: np.empty(0, int)
    )  # Each cabinet's vertex, or -1.
    supply_points: Ints = field(default_factory=lambda: np.empty(0, int))
    warnings: list[str] = field(default_factory=list)

    def add_features(self, kind: str, table: pd.DataFrame | None = None, rate: float = 0.0) -> int:
        """Returns the number of the first."""
        blank = _BLANK_FEATURE | {"kind": kind}
        if kind != "existing":
            blank |= {"rate": rate, "rate_note": f"{rate:g} {kind}"}
        table = pd.DataFrame(index=[0]) if table is None else table
        table = table.assign(**{name: value for name, value in blank.items() if name not in table})
        self.features = pd.concat([self.features, table], ignore_index=True)
        return len(self.features) - len(table)

    def segments_of(self, *kinds: str) -> Mask:
        return self.features["kind"].isin(kinds).to_numpy()[self.mesh.feature]

    def on_ground(self, *kinds: str) -> Mask:
        raised = (self.features["bridge"] | self.features["tunnel"]).to_numpy(bool)
        return self.segments_of(*kinds) & ~raised[self.mesh.feature]

    def vertices_of(self, kind: str) -> Ints:
        chosen = self.segments_of(kind)
        return np.append(self.mesh.a[chosen], self.mesh.b[chosen])

    def finder(self, among: Mask) -> Finder:
        return Finder(self.town.obstacles.scene, self.town.obstacles.priced, self.mesh, among)


def lay_ways(town: Town, options: RouteOptions, problems: Problems) -> Ways:
    ways = Ways(town, options, problems)
    if town.streets is not None:
        _lay_streets(ways, town.streets)
    if town.drawn is not None and len(town.drawn):
        _lay_drawn(ways, town.drawn)
    if town.ducts:
        mesh, names = plant_mesh(town.ducts, town.ground, problems, options.snap)
        rate = town.costs.duct_rate(ways.usual_rate)
        ways.mesh.absorb(mesh, ways.add_features("duct", names, rate))
    if town.plant:
        _lay_plant(ways, town.plant)
    elif isinstance(town.capacity, str):
        raise InputError(
            f"--capacity {town.capacity} names a field, but there is no --plant. Give a number."
        )
    return ways


def _lay_streets(ways: Ways, layer: Layer) -> None:
    ground, costs, options = ways.town.ground, ways.town.costs, ways.town.street_options
    streets = describe(layer, options.class_field)
    why = why_left_out(layer, streets["street_class"], options)
    used = (why == "").to_numpy()
    messages = "Street " + streets["street_id"] + " (" + why + ") is not to be dug."
    places = ground.project(np.asarray(layer.frame.geometry.array)[~used], layer.frame.crs)
    ways.problems.add_each("street_left_out", messages[~used], places)
    rates, ways.usual_rate = costs.street_rates(layer, streets, used)
    level = streets["level"].to_numpy()
    mesh = street_mesh(layer, ground, ways.problems, ways.options.snap, level, used)
    drop_duplicates(mesh, rates["rate"].to_numpy(), ways.problems)
    if not len(mesh.a):
        raise InputError(f"{layer.name} has no street that can be dug. See --include.")
    if layer.node_ids is None and (advice := joining_advice(mesh, level, WIDEST_IN_STREETS)):
        ways.problems.add("in_pieces", f"{layer.name}: {advice}")
    ways.mesh.absorb(mesh, ways.add_features("trench", streets.drop(columns="label").join(rates)))


def _lay_drawn(ways: Ways, drawn: pd.DataFrame) -> None:
    drawn = drawn[new_ones(np.asarray(drawn.geometry.array), ways.mesh.shapes())]
    if len(drawn):
        rate, on_ground = drawn["rate"].fillna(ways.usual_rate), ways.on_ground("trench")
        table = pd.DataFrame(drawn[["street_id"]]).assign(
            rate=rate, rate_note=rate.map("{:g} drawn".format)
        )
        lay_drawn(ways.mesh, on_ground, drawn, ways.add_features("trench", table))
        lines = np.asarray(drawn.geometry.array)
        through = np.unique(
            shapely.STRtree(ways.town.obstacles.buildings).query(lines, "crosses")[0]
        )
        messages = "The route " + drawn["street_id"].iloc[through] + " passes through a building."
        ways.problems.add_each("drawn_through_building", messages, lines[through])
        for message in messages:
            log.warning(message)


def _lay_plant(ways: Ways, layers: list[Layer]) -> None:
    """Lines, points and footprints that are live. Lines of different layers meet as those of one do."""
    ground = ways.town.ground
    capacity = _capacities(layers, ways.town.capacity)
    parts, row = simple_parts(np.concatenate([ground.shapes_of(layer) for layer in layers]))
    points, areas = (shapely.get_dimensions(parts) == size for size in (0, 2))
    ways.cabinets, ways.stations = shapely.get_coordinates(parts[points]), parts[areas]
    ways.capacities = np.append(capacity[row[points]], capacity[row[areas]])
    capacity[row[areas]] = (
        np.inf
    )  # A footprint gives its capacity, and its outline carries nothing.
    mesh, table = plant_mesh(layers, ground, ways.problems, ways.options.snap)
    node = np.concatenate([nodes_of_points(layer) for layer in layers])[row[points]]
    ways.wired_to = np.where(node < 0, -1, node + len(ways.mesh.xy))
    # A line that is switched off is like a duct: it is there, and supplies nothing.
    is_open = np.concatenate([*map(switched_off, layers), [False]])
    table = table.assign(
        capacity=np.append(capacity, np.inf), kind=np.where(is_open, "duct", "existing")
    )
    ways.mesh.absorb(mesh, ways.add_features("existing", table))


def _capacities(layers: list[Layer], given: Amount | None) -> Floats:
    """For each row of the layers. One without a figure has no limit."""
    having = [
        given is not None and (not isinstance(given, str) or layer.find(given)) for layer in layers
    ]

    def of(layer: Layer, has: object) -> Floats:
        if OWN_CAPACITY in layer.fields:
            return layer.numbers(OWN_CAPACITY, "--built")
        if given is not None and (has or not any(having)):
            return layer.numbers(given, "--capacity")
        return np.full(len(layer), np.nan)

    values = list(map(of, layers, having))
    return np.nan_to_num(np.concatenate(values), nan=np.inf)
