"""Which links are damaged, and how long each takes to repair."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.layer import Layer
from geonet.arrays import Floats, Geometries, Ints, Mask, none_unless
from geonet.errors import InputError
from geonet.network.build import Network
from geonet.network.lines import describe
from geonet.network.problems import Problems
from geonet.network.rules import fields_in, rule_met
from geonet.network.wired import switched_off
from geonet.paths import split_layer
from geonet.planning.inputs.layers import Inputs, needed
from geonet.planning.inputs.plant.routing import check_on_earth
from geonet.planning.outputs.layout import Layout
from geonet.settings.config import Settings
from geonet.settings.declaring import FieldOrPath
from geonet.settings.subjects import Amount

log = logging.getLogger("geonet")

DAMAGE_REACH = 10.0  # Metres within which a reported damage is on a link, unless --snap is more.


def repair_times(
    settings: Settings, inputs: Inputs, plant: list[Layer], network: Network, layout: Layout
) -> Floats:
    """Each link's repair time, or NaN where it is whole."""
    damaged, time = needed(settings.schedule.damaged, "--damaged"), settings.schedule.repair_time
    links = layout.layers["links"]
    if name := _field_meant(damaged.source, plant):
        by_feature = _marked(plant, name, time, network.feature_count)
        lost = np.setdiff1d(np.flatnonzero(~np.isnan(by_feature)), layout.feature)
        names = pd.concat([describe(layer)["label"] for layer in plant]).iloc[lost]
        is_open = np.concatenate(list(map(switched_off, plant)))[lost]
        _report_unmatched(inputs.problems, names[~is_open], np.full((~is_open).sum(), None))
        _report_idle(inputs.problems, names[is_open], np.full(is_open.sum(), None))
        # A feature that junctions cut into several links shares its time among them by length.
        length = links["length_m"].to_numpy()
        share = length / np.bincount(layout.feature, length)[layout.feature]
        return by_feature[layout.feature] * share
    check_on_earth(inputs.models, "a layer of damage")
    layer = inputs.read(damaged)
    times, shapes = (
        _times(layer, np.ones(len(layer), np.bool_), time),
        network.ground.shapes_of(layer),
    )
    reach = max(DAMAGE_REACH, settings.routes.snap)
    idle = layout.layers["streets"].query("kind == 'duct'")
    report, link = _matches(shapes, np.append(links.geometry.array, idle.geometry.array), reach)
    lost, on_idle = (
        np.setdiff1d(np.arange(len(layer)), report),
        np.unique(report[link >= len(links)]),
    )
    _report_idle(inputs.problems, describe(layer)["label"].iloc[on_idle], shapes[on_idle])
    _report_unmatched(inputs.problems, describe(layer)["label"].iloc[lost], shapes[lost])
    # An area's time is for each link in it. A line's is shared among the links that it lies on.
    shares = np.where(shapely.get_dimensions(shapes[report]) == 2, 1, np.bincount(report)[report])
    total = np.bincount(link, times[report] / shares, len(links))
    return np.where(np.bincount(link, minlength=len(links)) > 0, total, np.nan)[: len(links)]


def _field_meant(source: object, plant: list[Layer]) -> str | None:
    """A field of the plant goes before a file or folder that happens to have its name."""
    if not isinstance(source, FieldOrPath):
        return None
    if "=" in source.field and not split_layer(source)[0].exists():
        return source.field
    is_no_path = not split_layer(source)[0].exists() and not Path(source).suffix
    is_a_word = Path(source.field).name == source.field and not Path(source.field).suffix
    is_a_field = is_a_word and any(layer.find(source.field) for layer in plant)
    return source.field if is_no_path or is_a_field else None


def _marked(plant: list[Layer], field: str, time: Amount, features: int) -> Floats:
    """The time for each of the network's features. The plant's rows are the first of them."""
    rules = [rule.strip() for rule in field.split(",")] if "=" in field else []
    having = [
        layer for layer in plant if layer.find(fields_in(rules)[0] if rules else field)
    ] or plant[:1]
    for at, rule in enumerate(rules):  # In `id=1,2`, the field is said once.
        rules[at] = rule if "=" in rule else f"{rules[at - 1].rpartition('=')[0]}={rule}"
        if not any(
            (rule_met(layer, rules[at : at + 1], "--damaged") != "").any() for layer in having
        ):
            raise InputError(f"--damaged: no link of {having[0].name} has {rules[at]}. Correct it.")
    times, first = np.full(features, np.nan), 0
    for layer in plant:
        if any(layer is other for other in having):
            marked = (
                (rule_met(layer, rules, "--damaged") != "").to_numpy()
                if rules
                else layer.flags(field, "--damaged")
            )
            times[first : first + len(layer)] = _times(layer, marked, time)
        first += len(layer)
    return times


def _times(layer: Layer, marked: Mask, field: Amount) -> Floats:
    times = layer.numbers(field, "--repair-time", signed=True)
    wrong = np.flatnonzero(marked & ~(times >= 0))
    if len(wrong):
        names = ", ".join(describe(layer)["label"].iloc[wrong[:10]])
        layer.refuse(
            int(wrong[0]),
            str(field),
            f"the repair time is negative or blank for {names}. Give 0 or more",
        )
    return np.where(marked, times, np.nan)


def _matches(shapes: Geometries, lines: Geometries, reach: float) -> tuple[Ints, Ints]:
    """An area damages all that it touches, a line what it lies along, and a point its nearest link."""
    size, tree = shapely.get_dimensions(shapes), shapely.STRtree(lines)
    areas = tree.query(none_unless(size == 2, shapely.make_valid(shapes)), "intersects")
    along = tree.query(shapely.buffer(none_unless(size == 1, shapes), 0.1), "contains")
    rest = none_unless((size < 2) & ~np.isin(np.arange(len(shapes)), along[0]), shapes)
    is_line = shapely.get_dimensions(rest) == 1
    rest[is_line] = shapely.line_interpolate_point(rest[is_line], 0.5, normalized=True)
    report, link = np.concatenate(
        [areas, along, tree.query_nearest(rest, reach, all_matches=False)], axis=1
    )
    return report, link


def _report_idle(problems: Problems, names: pd.Series, places: Geometries) -> None:
    messages = "The damage " + names + " is on a line that is switched off, and waits."
    problems.add_each("damage_switched_off", messages, places)
    if len(names):
        log.warning(
            f"{len(names):,} damage(s) cost no supply, and are left out. {messages.iloc[0]}"
        )


def _report_unmatched(problems: Problems, names: pd.Series, places: Geometries) -> None:
    problems.add_each("damage_unmatched", "The damage " + names + " lies on no link.", places)
    if len(names):
        log.warning(
            f"{len(names):,} damage(s) lie on no link: {', '.join(names.head(10))}. See `problems`."
        )
