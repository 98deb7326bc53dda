"""The candidate sites, and the sizes that each could have."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geonet.adapters.layer import Layer
from geonet.adapters.shapes import middles_of
from geonet.adapters.values import to_labels
from geonet.arrays import Floats, Ints, Mask
from geonet.errors import InputError
from geonet.network.ground import Ground
from geonet.network.places import Places
from geonet.network.problems import Problems
from geonet.planning.inputs.layers import POINTS, POLYGONS, Inputs, check_near
from geonet.planning.inputs.running import Running
from geonet.settings.config import Settings
from geonet.settings.options import flag
from geonet.settings.subjects import Amount, SiteOptions
from geonet.settings.tables import Size

log = logging.getLogger("geonet")

SHUNNED = 50.0  # Metres round a forbidden site in which `anywhere` offers no other.
SAME_SITE = 2.0


class Offer(NamedTuple):
    """With `anywhere`, the first ladder of sizes is for every place that is not a row."""

    name: str  # Of the layer.
    places: Places
    labels: np.ndarray
    ladder: Ints
    ladders: list[list[Size]]  # Each rises in capacity and in cost.
    # By ladder: whichever of `load_cost`, `energy_cost`, `emissions` and `served_load` count.
    rates: pd.DataFrame
    kept: Mask = np.empty(0, np.bool_)  # By row, as far as any is locked so.
    forbidden: Floats = np.empty((0, 2))  # Places.
    layer: Layer | None = None

    def shuns(self, xy: Floats) -> Mask:
        if not len(self.forbidden):
            return np.zeros(len(xy), np.bool_)
        return KDTree(self.forbidden).query(xy)[0] <= (
            SHUNNED if self.places.anywhere else SAME_SITE
        )

    def with_site(
        self, label: str, xy: Floats, kept: bool, sizes: list[Size] | None = None
    ) -> "Offer":
        """The candidate of that name, moved there, or else a new one. It gets a ladder of its own."""
        named = np.flatnonzero(self.labels == label)
        row = (
            named[np.hypot(*(self.places.xy[named] - xy).T).argmin()]
            if len(named)
            else len(self.labels)
        )
        like = (
            self.ladder[row]
            if len(named)
            else np.bincount(self.ladder, minlength=1).argmax() * (not self.places.anywhere)
        )
        rows = (
            self.places.xy,
            self.labels,
            self.ladder,
            np.pad(self.kept, (0, len(self.labels) - len(self.kept))),
        )
        own = xy[None], np.array([label], object), [len(self.ladders)], [kept]
        places, labels, ladder, locks = (
            np.concatenate([old[:row], new, old[row + 1 :]])
            for old, new in zip(rows, own, strict=True)
        )
        rates = self.rates.iloc[[*range(len(self.ladders)), like]].reset_index(drop=True)
        if "served_load" in rates and not len(named):
            rates.loc[len(self.ladders), "served_load"] = 0.0
        return self._replace(
            places=self.places._replace(xy=places),
            labels=labels,
            ladder=ladder,
            kept=locks,
            ladders=[*self.ladders, sizes or self.ladders[like]],
            rates=rates,
        )


def read_sites(settings: Settings, inputs: Inputs, ground: Ground, streets: Layer) -> Offer | None:
    options, sizes = settings.sites, settings.tables.site_sizes
    if options.layer is None:
        unused = {
            "site_id",
            "site_cost",
            "site_capacity",
            "site_existing",
            "feeder_cost",
            "site_load_cost",
        }
        for name in sorted(unused & settings.passed):
            log.warning(f"{flag(name)} has no effect without --sites.")
        return None
    if options.anywhere:
        return _anywhere(options, sizes, settings)
    fields = options.id, options.cost, options.capacity, options.existing
    layer = inputs.read(options.layer, POINTS + POLYGONS, fields)
    points = middles_of(ground.shapes_of(layer))
    xy = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
    if not np.isnan(xy).all():
        check_near(layer, [streets], ground)
    marks = options.existing or layer.find("existing")
    existing = layer.flags(marks, "--site-existing") if marks else np.zeros(len(layer), np.bool_)
    own = {
        f"site_{name}": _given_or_field(layer, getattr(options, name), name)
        for name in ("cost", "capacity")
    }
    supply = settings.supply
    rated = {
        "site_load_cost": options.load_cost,
        "energy_cost": supply.energy_cost,
        "emissions": supply.emissions,
    }
    if not (known := _has_figures(layer, own | rated, existing, xy, inputs.problems)).all():
        layer, xy, existing = layer.only(known), xy[known], existing[known]
    cost, capacity = (
        layer.known_numbers(np.nan if given is None else given, flag(name))
        for name, given in own.items()
    )
    if not sizes and (unknown := np.isnan(cost) & ~existing).any():
        raise InputError(
            f"{layer.name}, row {layer.row(unknown.argmax())}: the site has no cost. Give "
            "--site-cost, [[site_sizes]] in a config, or a --preset."
        )
    rates = _rates(settings, layer)
    terms, first, ladder = np.unique(
        np.nan_to_num(np.column_stack([cost, capacity, existing, rates]), nan=-1),
        return_index=True,
        axis=0,
        return_inverse=True,
    )
    named = options.id or layer.find("site_id", "name", "id")
    rows = np.array([f"row {layer.row(at)}" for at in range(len(layer))], object)
    labels = to_labels(layer.column(named, "--site-id")).to_numpy(object) if named else rows
    ladders = [_ladder(sizes, *row) for row in terms[:, :3].tolist()]
    return Offer(
        layer.name,
        Places(xy),
        np.where(labels == "", rows, labels),
        ladder.ravel(),
        ladders,
        rates.iloc[first],
        layer=layer,
    )


def _anywhere(options: SiteOptions, sizes: list[Size], settings: Settings) -> Offer:
    for name in ("id", "cost", "capacity", "existing", "load_cost"):
        if isinstance(getattr(options, name), str):
            raise InputError(
                f"{flag(f'site_{name}')} names a field, but --sites anywhere has none. Give a layer."
            )
    if not sizes and options.cost is None:
        raise InputError(
            "--sites needs to know what a site costs. Give --site-cost, [[site_sizes]] in a config, "
            "or a --preset."
        )
    cost, capacity = (
        -1.0 if own is None else float(own) for own in (options.cost, options.capacity)
    )
    spaced = (settings.routes.max_path, settings.physics.loss_budget) != (None, None)
    places = Places(np.empty((0, 2)), True, spaced)
    ladders = [_ladder(sizes, cost, capacity, False)]
    return Offer(
        "--sites anywhere",
        places,
        np.empty(0, object),
        np.empty(0, int),
        ladders,
        _rates(settings, None),
    )


def _rates(settings: Settings, layer: Layer | None) -> pd.DataFrame:
    """A blank takes the figure that holds for all."""
    running, supply, rows = Running.of(settings), settings.supply, range(len(layer) if layer else 1)

    def column(given: Amount | None, name: str, usual: float) -> Floats:
        if layer and isinstance(given, str):
            return np.nan_to_num(layer.numbers(given, flag(name)), nan=usual)
        return np.full(len(rows), usual if given is None else given, float)

    rates, emissions = {}, column(supply.emissions, "emissions", running.emissions)
    if settings.sites.load_cost is not None:
        rates["load_cost"] = column(settings.sites.load_cost, "site_load_cost", 0.0)
    if running.energy_cost is not None:
        bare = running.energy_cost - running.carbon_price * running.emissions
        rates["energy_cost"] = (
            column(supply.energy_cost, "energy_cost", bare) + running.carbon_price * emissions
        )
    return pd.DataFrame(
        rates | ({} if supply.emissions is None else {"emissions": emissions}), rows
    )


def _given_or_field(layer: Layer, given: Amount | None, name: str) -> Amount | None:
    if given is None and (given := layer.find(name)):
        log.info(f"Each site's {name} is its field '{given}', where that is filled in.")
    return given


def _has_figures(
    layer: Layer, amounts: dict[str, Amount | None], existing: Mask, xy: Floats, problems: Problems
) -> Mask:
    """A blank takes the usual figure, but `n/a` or a failed formula rules the candidate out."""
    faults: dict[int, str] = {}
    for name, field in amounts.items():
        for at, text in layer.unknowns(field or 0.0, flag(name)).items():
            if not (name == "site_cost" and existing[at]):
                faults[at] = f"{layer.name}, row {layer.row(at)}, field '{field}', holds '{text}'"
    rows = np.array(sorted(faults), int)
    if len(rows):
        first = f"{faults[rows[0]]}. Give it a number, or empty it for the usual figure."
        if len(rows) == len(layer):
            raise InputError(f"No candidate site has its figures. {first}")
        log.warning(f"{len(rows):,} candidate site(s) are left out for want of a figure. {first}")
        messages = [f"{faults[at]}, so the site cannot be used." for at in rows]
        problems.add_each("unusable_site", messages, xy[rows])
    return ~np.isin(np.arange(len(layer)), rows)


def _ladder(sizes: list[Size], cost: float, capacity: float, existing: bool) -> list[Size]:
    """A figure that a candidate does not have is negative. Its own take the place of the sizes'."""
    largest = max((size.capacity for size in sizes), default=np.inf)
    if existing or cost >= 0:
        most = capacity if capacity >= 0 else largest
        return [Size("existing", most, 0.0) if existing else Size("own", most, cost)]
    ladder: list[Size] = []
    for size in sorted(sizes, key=lambda size: (size.cost, -size.capacity)):
        size = size._replace(capacity=min(size.capacity, capacity if capacity >= 0 else np.inf))
        ladder += [size] * (not ladder or size.capacity > ladder[-1].capacity)
    return ladder
