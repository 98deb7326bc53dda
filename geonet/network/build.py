"""Put streets, ducts, supply and customers together into one priced network."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geonet.adapters.layer import Layer
from geonet.adapters.sources import simple_parts
from geonet.arrays import Floats, Geometries, Ints, Mask
from geonet.errors import InputError
from geonet.network import contacts
from geonet.network.costs import Costs
from geonet.network.ground import Ground
from geonet.network.lines import MAJOR_ROADS, describe, left_out, matches, plant_mesh, street_mesh
from geonet.network.mesh import SAME_PLACE, Mesh, straight_lines
from geonet.network.noding import drop_duplicates, joining_advice
from geonet.network.problems import Problems
from geonet.network.taps import find_taps
from geonet.solvers.core.graph import Graph, mask_of

BESIDE = 25.0  # Metres within which a duct is beside a street, or a source beside plant.
AT_A_NODE = 2.0  # Metres within which a source typed in degrees means a junction of the plant.
_BLANK_FEATURE: dict[str, object] = dict.fromkeys(
    ["street_id", "street_name", "street_class", "surface", "rate_note"], ""
)
_BLANK_FEATURE |= {"bridge": False, "tunnel": False, "level": 0, "rate": 0.0}


@dataclass
class Network:
    """Every link that could be built or is there already. A drop runs from its tap to its customer."""

    ground: Ground
    xy: Floats
    links: pd.DataFrame  # tail, head, feature, kind, length_m, rate, cost, geometry, and more.
    sources: Ints
    supply: Mask  # Sources, and every node of the plant.
    customer_node: Ints  # For each customer offered, its own node.
    attached_node: Ints  # For each customer attached to plant, its node there.

    def graph(self) -> Graph:
        return Graph.of(len(self.xy), self.links["tail"], self.links["head"], self.links["cost"])


@dataclass
class Builder:
    """Add streets first, then ducts, plant and sources, then customers, and `finish`."""

    ground: Ground
    costs: Costs
    problems: Problems
    snap: float
    max_drop: float
    avoid: Geometries = field(default_factory=lambda: np.empty(0, object))

    def __post_init__(self) -> None:
        nothing = np.empty(0, int)
        self.mesh = Mesh.empty()
        self.features = pd.DataFrame([_BLANK_FEATURE | {"kind": ""}]).iloc[:0]
        self.sources = self.cabinets = self._customers = self._attached = nothing
        self._leads: list[contacts.Pairs] = []
        self._drops = nothing, nothing
        self._usual_rate = 1.0
        self.advice: str | None = None  # On joining streets that are in pieces.

    def _add_features(self, kind: str, table: pd.DataFrame | None = None, rate: float = 0.0) -> int:
        blank = _BLANK_FEATURE | {"kind": kind}
        if kind != "existing":
            blank |= {"rate": rate, "rate_note": f"{rate:g} {kind}"}
        table = pd.DataFrame(index=[0]) if table is None else table
        table = table.assign(**{name: value for name, value in blank.items() if name not in table})
        self.features = pd.concat([self.features, table], ignore_index=True)
        return len(self.features) - len(table)

    def segments_of(self, *kinds: str) -> Mask:
        return self.features["kind"].isin(kinds).to_numpy()[self.mesh.feature]

    def _on_ground(self, *kinds: str) -> Mask:
        raised = (self.features["bridge"] | self.features["tunnel"]).to_numpy(bool)
        chosen = self.segments_of(*kinds)
        level = chosen & ~raised[self.mesh.feature]
        return level if level.any() else chosen

    def add_streets(
        self, layer: Layer, class_field: str | None, exclude: list[str], include: list[str]
    ) -> None:
        streets = describe(layer, class_field)
        used = ~left_out(layer, streets["street_class"], exclude, include)
        shapes = np.asarray(layer.frame.geometry.array)

        def placed(rows: Mask) -> Geometries:
            return self.ground.project(shapes[rows], layer.frame.crs)

        out = streets[~used]
        messages = "Street " + out["street_id"] + " (" + out["street_class"] + ") is not to be dug."
        self.problems.add_each("street_left_out", messages, placed(~used))
        barriers = self.costs.barriers
        major = matches(streets["street_class"], MAJOR_ROADS) & ~(
            streets["bridge"] | streets["tunnel"]
        )
        barriers["major_road"] = placed(major.to_numpy())
        for name, lines in layer.others.items():
            barriers.setdefault(name, self.ground.project(lines))
        rates, self._usual_rate = self.costs.street_rates(layer, streets, used)
        mesh = street_mesh(
            layer, self.ground, self.problems, self.snap, streets["level"].to_numpy(), used
        )
        drop_duplicates(mesh, rates["rate"].to_numpy(), self.problems)
        if not len(mesh.a):
            raise InputError(f"{layer.name} has no street that can be dug. See --include.")
        if layer.node_ids is None and (advice := joining_advice(mesh)):
            self.advice = advice
            self.problems.add("in_pieces", f"{layer.name}: {advice}")
        self.mesh.absorb(
            mesh, self._add_features("trench", streets.drop(columns="label").join(rates))
        )

    def add_ducts(self, layer: Layer) -> None:
        mesh, names = plant_mesh([layer], self.ground, self.problems, self.snap)
        self.mesh.absorb(
            mesh, self._add_features("duct", names, self.costs.duct_rate(self._usual_rate))
        )

    def add_plant(self, layers: list[Layer]) -> None:
        """Lines and points that are live. Lines of different layers meet as those of one do."""
        for layer in layers:
            parts, _ = simple_parts(self.ground.shapes_of(layer))
            points = shapely.get_coordinates(parts[shapely.get_dimensions(parts) == 0])
            self.cabinets = np.append(self.cabinets, self.mesh.add_vertices(points))
        mesh, table = plant_mesh(layers, self.ground, self.problems, self.snap)
        self.mesh.absorb(mesh, self._add_features("existing", table))

    def add_sources(self, xy: Floats) -> None:
        self.sources = self.mesh.add_vertices(xy)

    def move_onto_plant(self, points: Ints, reach: float) -> Ints:
        """Supply within `reach` of plant feeds it. A stub between the two would seem a weak point."""
        mesh, plant = self.mesh, self.segments_of("existing")
        found, spots = mesh.nearest(mesh.xy[points], plant, reach)
        if not len(found):
            return points
        nodes = np.intersect1d(
            np.flatnonzero(mesh.degree() != 2), np.append(mesh.a[plant], mesh.b[plant])
        )
        (targets,) = mesh.cut(spots)
        if len(nodes):
            apart, node = KDTree(mesh.xy[nodes]).query(mesh.xy[targets])
            targets = np.where(apart <= AT_A_NODE, nodes[node], targets)
        gap = mesh.distance(points[found], targets)
        messages = [
            f"Supply was moved {width:.1f} m, onto the plant." for width in gap[gap > self.snap]
        ]
        self.problems.add_each("source_moved", messages, mesh.xy[points[found][gap > self.snap]])
        moved = points.copy()
        moved[found] = targets
        return moved

    def connect_supply(self) -> None:
        """Find where leads could run."""
        mesh, reach = self.mesh, self.max_drop
        self.sources = self.move_onto_plant(self.sources, BESIDE)
        self.cabinets = self.move_onto_plant(self.cabinets, self.snap)
        points = np.append(self.sources, self.cabinets)
        if not self.segments_of("trench").any():
            return
        streets = self._on_ground("trench")
        self._leads.append(contacts.from_sources(mesh, points, streets, reach, self.problems))
        self._leads.append(contacts.from_vertices(mesh, points, self.segments_of("duct"), reach))
        for one, other, within in (
            ("existing", "trench", reach),
            ("existing", "duct", BESIDE),
            ("duct", "trench", BESIDE),
        ):
            pairs = contacts.between_lines(
                mesh,
                self.segments_of(one),
                self._on_ground(other),
                within,
                (one, other) == ("existing", "trench"),
            )
            self._leads.append(pairs)

    def _live_vertices(self) -> Ints:
        plant = self.segments_of("existing")
        return np.concatenate([self.sources, self.cabinets, self.mesh.a[plant], self.mesh.b[plant]])

    def _avoided(self, lines: Geometries) -> Mask:
        return mask_of(len(lines), shapely.STRtree(lines).query(self.avoid, "intersects")[1])

    def _supplied(self) -> Mask:
        """The segments that supply could reach, at least in part. The rest are reported."""
        mesh = self.mesh
        tail = np.concatenate([mesh.a, *(pair[0] for pair in self._leads)])
        head = np.concatenate([mesh.b, *(pair[1] for pair in self._leads)])
        graph = Graph.of(len(mesh.xy), tail, head, mesh.distance(tail, head))
        if len(self.avoid):
            is_plant = np.append(
                self.segments_of("existing"), np.zeros(len(tail) - len(mesh.a), bool)
            )
            graph = graph.only(
                is_plant | ~self._avoided(straight_lines(mesh.xy[tail], mesh.xy[head]))
            )
        piece = graph.components()
        live = mask_of(graph.n, piece[self._live_vertices()])[piece]
        supplied = live[mesh.a] | live[mesh.b]
        stray = np.flatnonzero(~supplied)
        whole = mesh.graph().only(stray)
        _, first, group = np.unique(
            whole.components()[whole.tail], return_index=True, return_inverse=True
        )
        messages = [
            f"No supply reaches these {length:,.0f} m of street."
            for length in np.bincount(group, whole.cost)
        ]
        self.problems.add_each("unsupplied_streets", messages, mesh.xy[whole.tail[first]])
        return supplied

    def add_customers(self, xy: Floats, candidates: int) -> None:
        """Offer each customer drops from the nearest streets, and from the nearest duct and plant."""
        mesh, supplied = self.mesh, self._supplied()
        reach = (
            self.max_drop * 1.003
        )  # The projection's scale may be off; true lengths decide later.
        spare = 2 * bool(len(self.avoid))  # Some drops will be closed.
        found = [
            find_taps(mesh, supplied & self.segments_of(kind), xy, count, reach)
            for kind, count in (("trench", candidates + spare), ("duct", 1), ("existing", 1))
        ]
        whose = np.concatenate([customers for customers, _ in found])
        taps = np.concatenate(mesh.cut(*(spots for _, spots in found)))
        self._customers = mesh.add_vertices(xy)
        if len(self.cabinets) and len(xy):
            # A point of plant counts as one of the nearest streets, where it is as near as they.
            length, nearest = KDTree(mesh.xy[self.cabinets]).query(xy)
            nearer = mesh.distance(taps, self._customers[whose]) < length[whose]
            served = np.flatnonzero(
                (length <= reach) & (np.bincount(whose, nearer, len(xy)) < candidates)
            )
            whose, taps = np.append(whose, served), np.append(taps, self.cabinets[nearest[served]])
        self._drops = taps, self._customers[whose]

    def attach_to_plant(self, xy: Floats) -> Ints:
        """Give a node on the plant to each point near enough to it, and return those points."""
        mesh = self.mesh
        found, spots = mesh.nearest(xy, self.segments_of("existing"), self.max_drop)
        (self._attached,) = mesh.cut(spots)
        return found

    def finish(self) -> Network:
        mesh = self.mesh
        self._add_leads_at_nodes()
        start, end = (np.concatenate([pair[side] for pair in self._leads]) for side in range(2))
        touching = mesh.distance(start, end) < SAME_PLACE
        live = self._live_vertices()
        became = mesh.weld(start[touching], end[touching])
        leads = np.unique(became[np.stack([start, end])[:, ~touching]], axis=1)
        mesh.add_segments(leads[0], leads[1], self._add_features("lead", rate=self._usual_rate))
        taps, customers = self._drops
        drop = self._add_features("drop", rate=self.costs.drop_rate(self._usual_rate))
        mesh.add_segments(became[taps], customers, drop)

        sources = np.unique(became[np.append(self.sources, self.cabinets)])
        stops = became[np.concatenate([sources, self._customers, self._attached, taps, start, end])]
        runs = mesh.runs(stops)
        nodes = np.flatnonzero(mask_of(len(mesh.xy), np.concatenate([runs.tail, runs.head, stops])))
        links = self.features.iloc[runs.feature].reset_index(drop=True)
        links["feature"], links["geometry"] = runs.feature, runs.lines
        links["tail"], links["head"] = (
            np.searchsorted(nodes, runs.tail),
            np.searchsorted(nodes, runs.head),
        )
        length = self.ground.lengths(runs.lines)
        is_drop = runs.feature == drop
        links["length_m"] = np.where(is_drop & (length < SAME_PLACE), 0, length)
        closed = is_drop & (length > self.max_drop + SAME_PLACE)
        if len(self.avoid):
            closed |= (
                self._avoided(runs.lines) & ~links["kind"].isin(["existing", "duct"]).to_numpy()
            )
        links = links[~closed].reset_index(drop=True)
        self.costs.add_extras(links, self.ground)
        return Network(
            self.ground,
            mesh.xy[nodes],
            links,
            np.searchsorted(nodes, sources),
            mask_of(len(mesh.xy), became[live])[nodes],
            np.searchsorted(nodes, became[self._customers]),
            np.searchsorted(nodes, became[self._attached]),
        )

    def _add_leads_at_nodes(self) -> None:
        """Let a route leave plant or a duct opposite any junction or tap."""
        mesh, streets = self.mesh, self._on_ground("trench")
        on_street = mask_of(len(mesh.xy), np.append(mesh.a[streets], mesh.b[streets]))
        nodes = np.flatnonzero(
            on_street & ((mesh.degree() != 2) | mask_of(len(mesh.xy), self._drops[0]))
        )
        for kind, reach in (("existing", self.max_drop), ("duct", BESIDE)):
            node, spot = contacts.from_vertices(mesh, nodes, self.segments_of(kind), reach)
            self._leads.append((spot, node))
