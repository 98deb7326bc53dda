"""What a plan's network has that the user's file has not."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geonet.adapters.models.branches import Nameplate
from geonet.adapters.models.files import model_in
from geonet.adapters.models.model import COLUMNS, NetworkModel, table_of
from geonet.arrays import Floats, Ints, Mask
from geonet.exporters.formats.common import Exported
from geonet.plan.work import earlier_rows, kept_model
from geonet.text import decode

LARGEST_ID = 2**31 - 1
LEAST_IMPEDANCE = 1e-4  # Of a transformer, since no load flow takes one that has none.
UNRATED_KVA = 1e6


class Ids:
    """Whole numbers that no two rows share. A row keeps its `model_id` wherever that is one."""

    def __init__(self, used: Iterable[Any], wanted: Iterable[Any] = ()) -> None:
        self._used = set(map(_number, used))
        self._fresh = count(1 + max([0, *filter(None, (*self._used, *map(_number, wanted)))]))

    def take(self, wanted: Any = "") -> int:
        number = _number(wanted)
        while number is None or number in self._used:
            number = next(self._fresh)
        self._used.add(number)
        return number


def _number(name: Any) -> int | None:
    return int(name) if str(name).isdecimal() and int(name) <= LARGEST_ID // 2 else None


def _matched(rows: pd.DataFrame, given: pd.DataFrame, *keys: str) -> Ints:
    """For each row, that of `given` with the same keys, or -1. Namesakes are paired in turn."""
    old, new = (
        pd.MultiIndex.from_frame(own[list(keys)].assign(turn=own.groupby(list(keys)).cumcount()))
        for own in (given, rows)
    )
    return old.get_indexer(new) if len(given) else np.full(len(rows), -1)


class Changes:
    """`given` is the file as it is read afresh, so work of an earlier plan is a change too."""

    def __init__(self, plan: Exported, name: str) -> None:
        """For a file of the format `name`."""
        model = self.model = kept_model(plan.layers, f"The model in {plan.name}")
        self.summary, self.is_own = plan.summary, model.format == name
        encoding = plan.summary["settings"].get("plant_encoding")
        self.text = decode(model.source, model.name, encoding) if self.is_own else ""
        given = model_in(model.name, self.text) if self.is_own else None
        self.given = given or NetworkModel("", "", None, *map(table_of, COLUMNS))
        self._node = _matched(model.nodes, self.given.nodes, "model_id")

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """All, with the `id` and the coordinates that they have in the file."""
        own, is_new = self.model.nodes, self._node < 0
        ids = Ids(own["model_id"][~is_new], own["model_id"])
        numbers = [
            ids.take(name) if new else int(name) if name.isdecimal() else name
            for name, new in zip(own["model_id"], is_new, strict=True)
        ]
        x, y = self._placed(self.model.xy).T
        return own.assign(id=pd.Series(numbers, dtype=object), is_new=is_new, x=x, y=y)

    @cached_property
    def links(self) -> pd.DataFrame:
        """Those that are new, cut short, relaid or switched. `origin` is a row of `given`, or -1."""
        model, given = self.model, self.given
        own, (tail, head) = model.links, model.ends
        row, origin = _matched(own, given.links, "asset", "model_id"), earlier_rows(model, given)
        origin = np.where(row < 0, np.append(row, -1)[origin], row)
        old = given.links.reindex(origin).set_axis(own.index)
        recut = (self._node[tail] != old["tail"]) | (self._node[head] != old["head"])
        whole = own["length_m"].groupby(origin).transform("sum")
        share = (own["length_m"] / whole).where(whole > 0, 1.0)
        relaid = (own["size"] != old["size"]) | _differ(own["r_ohm"], old["r_ohm"] * share)
        for key in ("head_amps", "bore_mm", "roughness"):
            relaid |= _differ(own[key], old[key])
        switched = own["open"] != old["open"].fillna(False).astype(bool)
        ids, volts = self.nodes["id"].to_numpy(), model.nodes["volts"].to_numpy()
        own = own.assign(origin=origin, is_new=row < 0, recut=recut, relaid=relaid, share=share)
        own = own.assign(switched=switched, start=ids[tail], end=ids[head])
        own = own.assign(tail_volts=volts[tail], head_volts=volts[head])
        return own[(row < 0) | recut | relaid | switched]

    @cached_property
    def sources(self) -> pd.DataFrame:
        """Those that are new."""
        own = self.model.sources
        return self._at_nodes(own[_matched(own, self.given.sources, "model_id") < 0])

    @cached_property
    def _load(self) -> Ints:
        return _matched(self.model.loads, self.given.loads, "model_id", "role", "exponent")

    @cached_property
    def loads(self) -> pd.DataFrame:
        """Those that are new, each with its `name`."""
        own = self.model.loads[self._load < 0]
        name = own["model_id"].mask(own["role"] == "diversity", "diversity")
        return self._at_nodes(own.assign(name=name))

    @cached_property
    def growth(self) -> dict[str, float]:
        """The factor on each of the file's loads that has grown, by its `model_id`."""
        own, old = (
            self.model.loads[self._load >= 0],
            self.given.loads.iloc[self._load[self._load >= 0]],
        )
        now, then = (
            np.hypot(rows["active"], rows["reactive"]).groupby(rows["model_id"]).sum()
            for rows in (own, old)
        )
        factor = (now / then)[then > 0].round(12)
        return dict(factor[factor != 1])

    @cached_property
    def sizes(self) -> dict[str, Mapping[str, Any]]:
        """What is known of each size, by its name."""
        kept = self.model.figures.get("catalogue", {}), self.summary.get("work", {})
        return {size["name"]: size for own in kept for size in own.get("sizes", ())}

    def _at_nodes(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(at=self.nodes["id"].to_numpy()[rows["node"]])

    def twin_of(self, link: Any) -> int:
        """The row of `given` whose taps a transformer takes: its own, or one beside it. Or -1."""
        links = self.given.links
        beside = (links["tail"] == self._node[link.tail]) & (links["head"] == self._node[link.head])
        return int(next(iter(links.index[beside & self.given.is_transformer]), link.origin))

    def route(self, link: Any) -> list[list[float]] | None:
        """In the file's coordinates, if it has any."""
        xy = self._placed(shapely.get_coordinates(link.geometry))
        return None if np.isnan(xy).any() else xy.round(9).tolist()

    @cached_property
    def _placed(self) -> Callable[[Floats], Floats]:
        """From the plan's coordinates to the file's. A new pandapower file has degrees."""
        crs, stated = self.model.crs, self.summary["settings"].get("plant_crs")
        ways: list[Callable[[Floats], Floats]] = [lambda xy: xy]
        if not crs.is_engineering:
            ways += [_projection(crs, own) for own in (stated, 4326) if own]
        if not self.is_own:
            return ways[-1 if self.model.utility == "power" else 0]
        there = self.given.xy[self._node[self._node >= 0]]
        known = ~np.isnan(there[:, 0])
        here, there = self.model.xy[self._node >= 0][known], there[known]
        if not known.any() or not np.ptp(there, axis=0).any():
            return lambda xy: xy * np.nan
        close = 1e-6 * np.ptp(there, axis=0).max()
        fitting = (way for way in ways if np.allclose(way(here), there, rtol=0, atol=close))
        return next(fitting, None) or _fitted(here, there)


def save(path: Path, content: Any) -> None:
    """The user's own file may hold a NaN, which JSON proper may not."""
    path.write_text(json.dumps(content, separators=(",", ":")), encoding="ascii")


def _differ(now: pd.Series, then: pd.Series) -> Mask:
    return ~np.isclose(now, then.astype(float), rtol=1e-7, atol=0, equal_nan=True)


def _projection(crs: pyproj.CRS, target: Any) -> Callable[[Floats], Floats]:
    way = pyproj.Transformer.from_crs(crs, target, always_xy=True)
    return lambda xy: np.column_stack(way.transform(*xy.T))


def _fitted(here: Floats, there: Floats) -> Callable[[Floats], Floats]:
    """Where only an earlier run knew the file's CRS. Over a town, all are alike but for a shear."""
    origins = here.mean(axis=0), there.mean(axis=0)
    matrix = np.linalg.lstsq(here - origins[0], there - origins[1])[0]
    return lambda xy: (xy - origins[0]) @ matrix + origins[1]


def nameplate_of(link: Any, taps: tuple[float, float] = (1.0, 1.0)) -> Nameplate:
    """That of one of a transformer's `runs`, with these factors on its windings."""
    kva = link.capacity if link.capacity > 0 else UNRATED_KVA
    rated = 1000 * kva / np.sqrt(3) / link.head_amps if link.head_amps > 0 else link.head_volts
    head = rated * taps[1]
    tail = link.ratio * head * link.tail_volts / link.head_volts / taps[0]
    base, ohms = head**2 / (1000 * kva), complex(link.r_ohm, link.x_ohm)
    impedance = np.copysign(max(abs(ohms) / base, LEAST_IMPEDANCE), link.x_ohm)
    idle = abs(complex(link.g_siemens, link.b_siemens)) * base, link.g_siemens * base
    figures = kva / link.runs, tail, rated, impedance, ohms.real / base, *idle
    return Nameplate(*(float(f"{own:.10g}") for own in figures))
