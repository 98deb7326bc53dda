"""A study's findings as the layers of a plan."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask, none_unless
from geonet.network.problems import Problems
from geonet.planning.inputs.customers import Customers
from geonet.planning.inputs.existing import leave_out, no_customers
from geonet.planning.study.failures import Failure
from geonet.planning.study.limits import OperatingLimit
from geonet.settings.load_cases import LoadCase
from geonet.simulation.simulator import Extremes, members_by
from geonet.solvers.core.graph import mask_of

MOST_NAMED = 20  # Of the customers whom a failure cuts off.
UNFED = "No source feeds the plant that it is on."
# Each column of the nodes, with its quantity and whether it is the least of that.
_OF_NODES = {
    "voltage_pu": ("voltage_pu", True),
    "max_voltage_pu": ("voltage_pu", False),
    "voltage_drop": ("voltage_drop", False),
    "pressure_m": ("pressure_m", True),
    "max_pressure_m": ("pressure_m", False),
    "pump_head_m": ("pump_head_m", False),
}
_FIGURES = {
    "voltage_pu": "least_voltage_pu",
    "max_voltage_pu": "greatest_voltage_pu",
    "voltage_drop": "worst_voltage_drop",
    "loading": "worst_loading",
    "pressure_m": "least_pressure_m",
    "max_pressure_m": "greatest_pressure_m",
    "velocity": "greatest_velocity",
    "pump_head_m": "pump_head_m",
}
_OF_LINKS = {"load": "load", "loading": "loading", "velocity": "velocity", "pump_head_m": "lift_m"}


def _ids(numbers: Ints) -> pd.Series:
    return pd.Series(numbers, dtype="Int64").where(numbers > 0)


class Findings:
    """A transformer is a site and no link, and so is a tank, a reservoir or a plant."""

    def __init__(self, model: NetworkModel, cases: list[LoadCase], periods: list[Extremes]) -> None:
        self.model, self._cases, self._periods = model, cases, periods
        stepping = model.is_transformer
        self.link_id, self.site_id = (
            np.cumsum(~stepping) * ~stepping,
            np.cumsum(stepping) * stepping,
        )
        self._points, self._fed = shapely.points(model.xy), model.fed()
        self._lines = model.links["geometry"].to_numpy()

    @cached_property
    def _middles(self) -> np.ndarray:
        middles = shapely.line_interpolate_point(self._lines, 0.5, normalized=True)
        return np.where(self.model.is_transformer, self._points[self.model.ends[1]], middles)

    def _layer(self, table: Any, shapes: np.ndarray) -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes, crs=self.model.crs))

    @staticmethod
    def _of_nodes(periods: list[Extremes]) -> dict[str, Floats]:
        return {
            column: (np.fmin if least else np.fmax).reduce(
                [(own.low if least else own.high)[name] for own in periods]
            )
            for column, (name, least) in _OF_NODES.items()
            if name in periods[0].low
        }

    @staticmethod
    def _of_links(periods: list[Extremes]) -> dict[str, Floats]:
        found = {
            column: np.fmax.reduce([own.high[name] for own in periods])
            for column, name in _OF_LINKS.items()
            if name in periods[0].high
        }
        return {column: values for column, values in found.items() if not np.isnan(values).all()}

    @cached_property
    def by_node(self) -> dict[str, Floats]:
        return self._of_nodes(self._periods)

    @cached_property
    def by_link(self) -> dict[str, Floats]:
        return self._of_links(self._periods)

    def nodes(self, spare: Mapping[str, Any]) -> gpd.GeoDataFrame:
        own = self.model.nodes
        is_source = mask_of(len(own), self.model.sources["node"])
        table = {
            "node_id": 1 + np.arange(len(own)),
            "kind": np.where(is_source, "source", "junction").astype(object),
            "supply": none_unless(is_source, "source"),
            "model_id": own["model_id"],
        }
        table |= {"ground_m": own["ground_m"]} if self.model.utility == "water" else {}
        return self._layer(table | self.by_node | dict(spare), self._points)

    def links(
        self, spare: Mapping[str, Any], failures: list[Failure | None] | None
    ) -> gpd.GeoDataFrame:
        own, (tail, head) = self.model.links, self.model.ends
        table = {
            "link_id": self.link_id,
            "from_node": tail + 1,
            "to_node": head + 1,
            "kind": "existing",
        }
        table |= {
            "length_m": own["length_m"],
            "cost": 0.0,
            "model_id": own["model_id"],
            "asset": own["asset"],
        }
        table |= {"size": none_unless(own["size"] != "", own["size"]), "open_switch": own["open"]}
        table |= {"capacity": own["capacity"]} if own["capacity"].notna().any() else {}
        table |= self.by_link
        at_nodes = self.by_node | {
            key: spare[key] for key in ("spare", "spare_generation") if key in spare
        }
        is_source = mask_of(len(self._points), self.model.sources["node"])
        for column, values in at_nodes.items():
            if column == "pressure_m":  # That of a tank is only its depth.
                values = np.where(is_source, np.nan, values)
            worse = (
                np.fmax if column in ("max_voltage_pu", "voltage_drop", "pump_head_m") else np.fmin
            )
            if column != "max_pressure_m":
                table[column] = np.where(own["open"], np.nan, worse(values[tail], values[head]))
        if failures:
            table["share_served"] = [
                np.nan if one is None else one.share_served for one in failures
            ]
        return self._layer(table, self._lines)[self.link_id > 0].reset_index(drop=True)

    def sites(self) -> gpd.GeoDataFrame | None:
        model, stepping = self.model, self.model.is_transformer
        if "given" in self._periods[0].high:
            own, load = (
                model.sources.assign(size=model.sources["asset"]),
                np.fmax.reduce([one.high["given"] for one in self._periods]),
            )
            node, loading = own["node"].to_numpy(), load / own["capacity"].to_numpy()
        elif stepping.any():
            own, node = model.links[stepping], model.ends[1][stepping]
            own = own.assign(
                size=own["size"].where(own["size"] != "", own["capacity"].map("{:g} kVA".format))
            )
            load, loading = (
                self.by_link.get(key, np.full(len(stepping), np.nan))[stepping]
                for key in ("load", "loading")
            )
        else:
            return None
        table = {"site_id": 1 + np.arange(len(own)), "node_id": node + 1}
        table |= {key: own[key].to_numpy() for key in ("model_id", "asset", "size", "capacity")}
        return self._layer(
            table | {"load": load, "loading": loading, "cost": 0.0}, self._points[node]
        )

    def customers(self, given: Customers | None, problems: Problems) -> gpd.GeoDataFrame:
        """Those that were given, and then the model's own loads."""
        loads = self.model.loads[self.model.loads["role"] == "load"]
        own = (
            loads[loads["customer"] < 0]
            .groupby(["model_id", "node"], sort=False)[["active", "reactive"]]
            .sum()
            .reset_index()
        )
        node = own["node"].to_numpy(int)
        table = {
            "customer_id": own["model_id"].astype(object),
            "node_id": _ids(node + 1),
            "value": np.nan,
        }
        table["status"] = np.where(self._fed[node], "already_served", "unreachable").astype(object)
        table["reason"] = np.where(self._fed[node], "", UNFED).astype(object)
        table["demand"] = np.hypot(own["active"], own["reactive"])
        layer = self._layer(table, self._points[node]) if len(own) else no_customers(self.model.crs)
        if given:
            rows, node = (
                loads[key][loads["customer"] >= 0].to_numpy() for key in ("customer", "node")
            )
            given.decide(rows, "already_served")
            given.note("node_id", rows, node + 1)
            leave_out(given, rows[~self._fed[node]], UNFED, problems)
            first = given.table.astype({"customer_id": str}).astype({"customer_id": object})
            layer = pd.concat([first, layer], ignore_index=True) if len(own) else given.table
        at = layer["node_id"].fillna(0).to_numpy(int) - 1
        taken = {name.casefold(): name for name in layer.columns}
        for column in self.by_node.keys() & {
            "voltage_pu",
            "voltage_drop",
            "pressure_m",
            "pump_head_m",
        }:
            layer = layer.rename(columns={taken.get(column): f"input_{column}"})
            layer[column] = np.append(self.by_node[column], np.nan)[at]
        return layer

    def _broken(self, limit: OperatingLimit) -> pd.DataFrame:
        values, hours = (
            np.array(
                [
                    getattr(own, ("low" if limit.is_least else "high") + part)[limit.quantity]
                    for own in self._periods
                ]
            )
            for part in ("", "_at")
        )
        margins = limit.margins(values)
        at = np.flatnonzero((margins.min(axis=0) < 0) & limit.applies)
        at = at[np.argsort(margins.min(axis=0)[at], kind="stable")]
        case = margins[:, at].argmin(axis=0)
        return self._breaches(limit.name, at, limit.on_links).assign(
            value=values[case, at],
            bound=limit.bound,
            case=[self._cases[own].name for own in case],
            hour=hours[case, at],
        )

    def _breaches(self, limit: str, at: Ints, on_links: bool = False) -> pd.DataFrame:
        names = self.model.link_names() if on_links else self.model.node_names()
        ids = (0 * at, self.link_id[at], self.site_id[at]) if on_links else (at + 1, 0 * at, 0 * at)
        table = {"limit": np.full(len(at), limit, object), "place": names[at]}
        table |= dict(zip(("node_id", "link_id", "site_id"), map(_ids, ids), strict=True))
        return pd.DataFrame(table).assign(
            geometry=(self._middles if on_links else self._points)[at]
        )

    def violations(
        self, limits: list[OperatingLimit], spare: Floats | None, fire_flow: float | None
    ) -> gpd.GeoDataFrame:
        """One row for each limit at each place, in its worst case. The worst of each kind come first."""
        parts = [
            self._breaches("", np.empty(0, int)).assign(value=0.0, bound=0.0, case="", hour=0.0)
        ]
        collapsed = {
            node: case.name
            for case, own in zip(self._cases, self._periods, strict=True)
            for node in own.collapsed
        }
        parts.append(
            self._breaches("collapse", np.array(list(collapsed), int)).assign(
                case=list(collapsed.values())
            )
        )
        parts += map(self._broken, limits)
        if fire_flow and spare is not None:
            drawing = next(own.applies for own in limits if own.name == "min_pressure")
            at = np.flatnonzero((spare < fire_flow) & self.model.hydrants(drawing))
            at = at[np.argsort(spare[at], kind="stable")]
            parts.append(self._breaches("fire_flow", at).assign(value=spare[at], bound=fire_flow))
        table = pd.concat([parts[0], *(own for own in parts if len(own))], ignore_index=True)
        table = table.astype(dict.fromkeys(("limit", "place", "case"), object))
        shapes = np.array(table.pop("geometry"), object)
        return self._layer(table.drop(columns=[] if self._periods[0].hours else ["hour"]), shapes)

    def figures_of(self, periods: list[Extremes], drawing: Mask) -> dict[str, float | None]:
        """Pressure and pump head are those where something is drawn."""
        found = self._of_nodes(periods) | {
            key: own
            for key, own in self._of_links(periods).items()
            if key in ("loading", "velocity")
        }
        figures: dict[str, float | None] = {}
        for column, name in _FIGURES.items():
            if column in found:
                values = found[column][drawing] if column.endswith("_m") else found[column]
                best = (np.fmin if name.startswith("least") else np.fmax).reduce(
                    values, initial=np.nan
                )
                figures[name] = None if np.isnan(best) else float(best)
        return figures

    def cases(self, limits: list[OperatingLimit], drawing: Mask) -> pd.DataFrame:
        rows, loads = [], self.model.loads
        for case, period in zip(self._cases, self._periods, strict=True):
            active = (
                loads["active"]
                * list(map(case.factor, loads["role"], loads["load_class"]))
                * self._fed[loads["node"]]
            )
            broken = sum(
                int(
                    (
                        (
                            own.margins((period.low if own.is_least else period.high)[own.quantity])
                            < 0
                        )
                        & own.applies
                    ).sum()
                )
                for own in limits
            )
            row = {
                "case": case.name,
                "load": float(active[loads["role"].isin(["load", "diversity"])].sum()),
            }
            row["generation"] = 0.0 - active[loads["role"] == "generation"].sum()
            rows.append(
                row
                | self.figures_of([period], drawing)
                | {"violations": broken + len(period.collapsed)}
            )
        table = pd.DataFrame(rows)
        return table.astype(
            dict.fromkeys(table.columns.intersection(list(_FIGURES.values())), float)
        )

    def readings(self) -> pd.DataFrame:
        def rows() -> Iterator[pd.DataFrame]:
            for case, period in zip(self._cases, self._periods, strict=True):
                nodes = {"node_id": _ids(1 + np.arange(len(self._points)))} | self._of_nodes(
                    [period]
                )
                links = {
                    "link_id": _ids(self.link_id),
                    "site_id": _ids(self.site_id),
                } | self._of_links([period])
                nodes.pop("max_voltage_pu", None)
                yield from (pd.DataFrame({"case": case.name} | own) for own in (nodes, links))

        table = pd.concat(rows(), ignore_index=True)
        return table[
            sorted(table.columns, key=lambda name: name != "case" and not name.endswith("_id"))
        ]

    def failures(
        self, found: list[Failure | None], customers: pd.DataFrame
    ) -> dict[str, gpd.GeoDataFrame]:
        """A row is blank where the time ran out. Without customers, each node counts as one."""
        on, n = customers[customers["status"] == "already_served"], len(self._points)
        at, ids, demand = (
            on["node_id"].to_numpy(int) - 1,
            on["customer_id"].astype(str).to_numpy(object),
            on["demand"].to_numpy(float),
        )
        if not len(customers):
            at, ids, demand = np.arange(n), self.model.nodes["model_id"].to_numpy(), np.ones(n)
        by_node, rows = members_by(at, np.arange(len(at))), []
        count, amount = np.bincount(at, minlength=n), np.bincount(at, demand, n)
        for one in found:
            row: dict[str, Any] = {}
            if one is not None:
                for name, nodes in (("before", one.cut_off), ("after", one.still_off)):
                    row |= {
                        f"customers_{name}": count[nodes].sum(),
                        f"demand_{name}": amount[nodes].sum(),
                    }
                first = [
                    own
                    for node in one.cut_off[count[one.cut_off] > 0][:MOST_NAMED]
                    for own in by_node[node]
                ]
                named = ", ".join(ids[first[:MOST_NAMED]]) + ", …" * int(
                    row["customers_before"] > MOST_NAMED
                )
                row |= one._asdict() | {"cut_off": named or None}
            rows.append(row)
        kinds = {
            f"{what}_{when}": kind
            for when in ("before", "after")
            for what, kind in (("customers", "Int64"), ("demand", "float"))
        }
        kinds |= {"share_served": "float"} | dict.fromkeys(
            ("switching", "limited_by", "cut_off"), "object"
        )
        table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
        table.insert(0, "model_id", self.model.links["model_id"])
        ids = {
            "failures": pd.DataFrame({"kind": "link", "link_id": self.link_id})[self.link_id > 0],
            "site_failures": pd.DataFrame({"site_id": self.site_id})[self.site_id > 0],
        }
        return {
            name: self._layer(own.join(table).reset_index(drop=True), self._middles[own.index])
            for name, own in ids.items()
            if len(own) or name == "failures"
        }
