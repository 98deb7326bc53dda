"""Voltage, pressure and heat, worked out afresh from the links, their sizes and their loads."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.plan.fixed_cost import fixed_cost_of
from geonet.plan.plan import Plan
from geonet.verify.loads import SUPPLY, LoadRules, SupplyTree, differ, supplied

_WATER = np.array(
    [
        (0, 20, 40, 60, 80, 100, 120, 140, 180),
        (999.8, 998.2, 992.2, 983.2, 971.8, 958.4, 943.1, 926.1, 887.0),
        np.log((1.79, 1.002, 0.653, 0.466, 0.354, 0.282, 0.232, 0.197, 0.150)),
    ]
)


class _Net(NamedTuple):
    plan: Plan
    table: Mapping[str, float]
    ways: SupplyTree
    link: dict[Any, Any]  # Into each node that has one,
    size: dict[Any, Mapping[str, Any]]  # and its size.
    root: dict[Any, Any]
    customers: pd.DataFrame

    def along(self, each: Mapping[Any, Any]) -> dict[Any, Any]:
        total: dict[Any, Any] = {SUPPLY: 0.0}
        for node, above in self.ways.above.items():
            total[node] = total[above] + each.get(node, 0.0)
        return total

    def beyond(self, each: Mapping[Any, float]) -> dict[Any, float]:
        total = defaultdict(float, each)
        for node in reversed(self.ways.above):
            total[self.ways.above[node]] += total[node]
        return total

    def worst(self, values: Mapping[Any, float]) -> dict[Any, float]:
        most: dict[Any, float] = defaultdict(float)
        for node, root in self.root.items():
            most[root] = max(most[root], values[node])
        return most

    def of_customers(self, values: Any) -> dict[Any, float]:
        return dict(
            pd.Series(values, self.customers.index).groupby(self.customers["node_id"]).sum()
        )

    def at_customers(self, values: Mapping[Any, float]) -> pd.Series:
        return self.customers["node_id"].map(values).astype(float)

    def stated(self, layer: str, column: str, values: Mapping[Any, float]) -> Iterator[str]:
        """Each row of `layer` that is at one of these nodes says its value."""
        rows = (
            self.customers if layer == "customers" else self.plan.layers.get(layer, pd.DataFrame())
        )
        if layer == "links":
            actual = pd.Series(
                {link.Index: values[node] for node, link in self.link.items()}, dtype=float
            )
        else:
            actual = rows.reindex(columns=["node_id"])["node_id"].map(values).astype(float).dropna()
        said = rows.reindex(columns=[column])[column].astype(float)[actual.index]
        for row in actual.index[~np.isclose(said, actual, rtol=1e-5, atol=1e-7)]:
            name = f"{layer[:-1].capitalize()} {rows[f'{layer[:-1]}_id'][row]}"
            yield f"{name} has a {column} of {actual[row]:.6g}, but says {said[row]:.6g}."

    def summed_up(self, **figures: float | None) -> Iterator[str]:
        for key, figure in figures.items():
            said = self.plan.summary["physics"].get(key)
            if figure is not None and not np.isnan(figure) and differ(said, figure):
                yield f"The summary's {key} is {said}, but the layers give {figure:.10g}."

    def beyond_limit(self, wrong: pd.Series, option: str, limit: float) -> Iterator[str]:
        for name in self.customers["customer_id"][wrong]:
            yield f"Customer {name} is not within --{option.replace('_', '-')} {limit:g}."


def switched_on(plan: Plan) -> Iterator[str]:
    kept, links = plan.summary["catalogue"], plan.links
    links = links[links["size"].notna() & (links["kind"] != "backup")]
    customers = plan.customers[plan.customers["status"] == "connected"]
    roots = {*links["from_node"].tolist(), *customers["node_id"].tolist()} - set(links["to_node"])
    ways, sizes = supplied(links, sorted(roots)), {size["name"]: size for size in kept["sizes"]}
    rows = {row.Index: row for row in links.itertuples()}
    link = {node: rows[row] for node, row in ways.link.items() if row >= 0}
    root: dict[Any, Any] = {}
    for node, above in ways.above.items():
        root[node] = root.get(above, node)
    size = {node: sizes[row.size] for node, row in link.items()}
    net = _Net(plan, kept["utility"]["figures"], ways, link, size, root, customers)
    if "unchecked_m" in plan.summary["physics"]:
        yield from net.summed_up(
            unchecked_m=plan.links.query("kind == 'existing'")["length_m"].sum()
        )
    yield from {"power": _power, "water": _water, "heat": _heat}[kept["utility"]["name"]](net)


def _power(net: _Net) -> Iterator[str]:
    table, sites = net.table, net.plan.layers.get("sites")
    phase = complex(table["power_factor"], math.sqrt(1 - table["power_factor"] ** 2))
    load = {node: row.load for node, row in net.link.items()}
    load |= {} if sites is None else dict(zip(sites["node_id"], sites["load"], strict=True))
    own = {
        node: min(sum_, load.get(node, sum_))
        for node, sum_ in net.of_customers(net.customers["demand"]).items()
    }
    leaving = defaultdict(float, own)
    for node, row in net.link.items():
        leaving[net.ways.above[node]] += row.load
    ohms = {
        node: complex(net.size[node]["r_ohm_per_km"], net.size[node].get("x_ohm_per_km", 0))
        * row.length_m
        / row.runs
        for node, row in net.link.items()
    }
    voltage, collapsed, first = dict.fromkeys(net.root, 1 + 0j), set(), None
    for _ in range(200):
        current: dict[Any, complex] = defaultdict(complex)
        for node in reversed(net.ways.above):
            current[node] += (own.get(node, 0) * phase / voltage[node]).conjugate()
            current[node] *= (
                min(load.get(node, math.inf) / leaving[node], 1) if leaving[node] else 1
            )
            current[net.ways.above[node]] += current[node]
        lost = net.along({node: ohms[node] * current[node] / table["volts"] ** 2 for node in ohms})
        first = first or (lost, current)
        collapsed |= {root for node, root in net.root.items() if lost[node].real > 0.5}
        before, voltage = (
            voltage,
            {node: 1 - lost[node] * (root not in collapsed) for node, root in net.root.items()},
        )
        moved = {net.root[node] for node in voltage if abs(voltage[node] - before[node]) > 1e-11}
        if not moved:
            break
    assert first
    collapsed |= {net.root[node] for node in voltage if abs(voltage[node] - before[node]) > 1e-7}
    drop, amps = {}, {}
    for node, root in net.root.items():
        drop[node] = min(first[0][node].real, 1) if root in collapsed else 1 - abs(voltage[node])
        amps[node] = abs((first[1] if root in collapsed else current)[node])
    lone_runs = LoadRules(net.plan.summary).lone_runs
    loading = {
        node: amps[node] / net.size[node]["capacity"] / lone_runs(row.runs)
        for node, row in net.link.items()
    }
    for layer in ("customers", "links"):
        yield from net.stated(layer, "voltage_drop", drop)
    yield from net.stated("links", "loading", loading)
    yield from net.summed_up(
        worst_voltage_drop=net.at_customers(drop).max(),
        worst_loading=max(loading.values(), default=None),
    )
    if sites is not None:
        yield from _transformers(net, sites, drop, amps)
    if (limit := net.plan.summary["settings"].get("max_voltage_drop")) is not None:
        yield from net.beyond_limit(
            net.at_customers(drop) > limit + 1e-9, "max_voltage_drop", limit
        )
        for node in (node for node, share in loading.items() if share > 1 + 1e-6):
            yield f"Link {net.link[node].link_id} carries more current than its rating."


def _transformers(
    net: _Net, sites: pd.DataFrame, drop: Mapping[Any, float], amps: Mapping[Any, float]
) -> Iterator[str]:
    rating = sites["capacity"].fillna(1.1 * sites["load"]).clip(lower=1)
    served = sites.reindex(columns=["served_load"])["served_load"].astype(float).fillna(0)
    feeders = dict.fromkeys(sites["node_id"].tolist(), 0)
    for node, row in net.link.items():
        feeders[net.root[node]] += row.runs * (net.ways.above[node] == net.root[node])
    yield from net.stated("sites", "voltage_drop", net.worst(drop))
    yield from net.stated("sites", "feeders", feeders)
    yield from net.stated(
        "sites",
        "loading",
        {
            node: (amps[node] + more) / kva
            for node, kva, more in zip(feeders, rating, served, strict=True)
        },
    )


def _water(net: _Net) -> Iterator[str]:
    settings, nodes = net.plan.summary["settings"], net.plan.nodes.set_index("node_id")
    ground, head = (
        nodes.reindex(columns=[name])[name].astype(float).to_dict()
        for name in ("ground_m", "head_m")
    )
    static = {node: head[root] - ground[node] for node, root in net.root.items()}
    if unknown := [node for node, metres in static.items() if math.isnan(metres)]:
        yield f"Node {unknown[0]} has no ground_m, or its source no head_m."
        return
    above_ground = settings.get("head", net.table["usual_head"])
    surveyed = isinstance(above_ground, str)  # Then each has its own.
    sources = nodes["ground_m"][nodes["supply"] == "source"] + (0 if surveyed else above_ground)
    for root in () if surveyed else set(net.root.values()):
        if differ(static[root], above_ground) and not np.isclose(sources, head[root]).any():
            yield f"Node {root} gives a head that neither it nor any source has."

    def pressures(fire: float) -> dict[Any, float]:
        each = {}
        for node, row in net.link.items():
            size, flow = net.size[node], (row.load + fire * (row.kind != "drop")) / row.runs / 1000
            slope = (
                10.667
                * (flow / size["hazen_williams"]) ** 1.852
                / (size["bore_mm"] / 1000) ** 4.871
            )
            each[node] = slope * row.length_m
        return {
            node: static[node] - lost for node, lost in net.along(each).items() if node != SUPPLY
        }

    pressure = worst = pressures(0.0)
    for layer in ("customers", "links", "nodes"):
        yield from net.stated(layer, "pressure_m", pressure)
    speed = {
        node: row.load / row.runs * 4e3 / math.pi / net.size[node]["bore_mm"] ** 2
        for node, row in net.link.items()
    }
    yield from net.stated("links", "velocity", speed)
    yield from net.summed_up(
        least_pressure_m=net.at_customers(pressure).min(),
        greatest_pressure_m=net.at_customers(static).max(),
    )
    least = settings.get("min_pressure")
    if settings.get("fire_flow"):
        worst, least = (
            pressures(settings["fire_flow"]),
            settings.get("min_pressure", net.table["usual_min_pressure"]),
        )
        yield from net.stated("customers", "fire_pressure_m", worst)
        yield from net.summed_up(least_fire_pressure_m=net.at_customers(worst).min())
    if least is not None:
        yield from net.beyond_limit(net.at_customers(worst) < least - 1e-9, "min_pressure", least)
        yield from (
            f"Node {node} is under a vacuum." for node, metres in worst.items() if metres < -0.02
        )
    if (most := settings.get("max_pressure")) is not None:
        yield from net.beyond_limit(net.at_customers(static) > most + 1e-6, "max_pressure", most)


def _heat(net: _Net) -> Iterator[str]:
    table, settings = net.table, net.plan.summary["settings"]
    mean = (table["supply_temperature"] + table["return_temperature"]) / 2
    density, viscosity = (
        np.interp(mean, *_WATER[:2]),
        math.exp(np.interp(mean, *_WATER[::2])) / 1000,
    )
    kj_per_m3 = density * 4.19 * (table["supply_temperature"] - table["return_temperature"])
    speed, friction, lost = {}, {}, {}
    for node, row in net.link.items():
        bore = net.size[node]["bore_mm"] / 1000
        speed[node] = row.load / row.runs / kj_per_m3 * 4 / math.pi / bore**2
        reynolds = max(density * speed[node] * bore / viscosity, 2_000)
        factor = 0.25 / math.log10(table["roughness_mm"] / 3_700 / bore + 5.74 / reynolds**0.9) ** 2
        friction[node] = (
            (1 + table["fittings"]) * factor * row.length_m / bore * speed[node] ** 2 / 9.81
        )
        kelvins = max(mean - table["ground_temperature"], 0)
        lost[node] = net.size[node]["loss_w_per_m_k"] * kelvins * row.runs * row.length_m / 1000
    head = {node: metres + table["substation_head"] for node, metres in net.along(friction).items()}
    energy = net.plan.summary["catalogue"]["running"]
    sold, losses = net.beyond(net.of_customers(energy_sold(net.plan))), net.beyond(lost)
    trench = net.beyond({node: row.length_m for node, row in net.link.items()})
    yield from net.stated("customers", "pump_head_m", head)
    yield from net.stated("links", "velocity", speed)
    yield from net.stated("links", "heat_loss_kw", lost)
    yield from net.stated(
        "links", "heat_density", {node: sold[node] / 1000 / trench[node] for node in net.link}
    )
    yield from net.stated("sites", "pump_head_m", pump := net.worst(head))
    yield from net.stated("sites", "heat_loss_kw", losses)
    made = pd.Series({root: sold[root] + 8_760 * losses[root] for root in pump}, dtype=float)
    pumping = (
        sum(made[root] / kj_per_m3 * density * 9.81 * pump[root] for root in pump)
        / 1000
        / table["pump_efficiency"]
    )
    plants = net.plan.layers.get("sites", pd.DataFrame({"node_id": []})).set_index("node_id")
    plants = plants.reindex(index=made.index, columns=["energy_cost", "emissions"]).astype(float)
    emitted = made @ plants["emissions"].fillna(energy["emissions"]) / 1000
    upkeep = table["upkeep"] * sum(
        net.size[node]["cost"] * row.runs * row.length_m for node, row in net.link.items()
    )
    yearly = (
        made @ plants["energy_cost"].fillna(energy["heat_cost"])
        + upkeep
        + pumping * table["electricity_cost"]
    )
    whole = _capital(net.plan) / energy["annuity"] + yearly
    yield from net.summed_up(
        pump_head_m=max(pump.values(), default=0.0),
        heat_sold_kwh=sold[SUPPLY],
        heat_loss_kw=losses[SUPPLY],
        heat_loss_kwh=8_760 * losses[SUPPLY],
        pumping_kwh=pumping,
        heat_density=sold[SUPPLY] / 1000 / trench[SUPPLY] if trench[SUPPLY] else None,
        emissions_t=emitted,
        emissions_saved_t=sold[SUPPLY] * table["own_emissions"] / 1000 - emitted,
        levelised_cost=whole / sold[SUPPLY] if sold[SUPPLY] else None,
    )
    if (limit := settings.get("max_pump_head")) is not None:
        yield from net.beyond_limit(net.at_customers(head) > limit + 1e-9, "max_pump_head", limit)


def _capital(plan: Plan) -> float:
    """Of the design, without any backups."""
    links, summary = plan.links, plan.summary
    backups = links["cost"][links["kind"] == "backup"].sum()
    return float(summary.get("capital_cost", summary["cost"]) - backups + fixed_cost_of(summary))


def energy_sold(plan: Plan) -> pd.Series:
    customers = plan.customers[plan.customers["status"] == "connected"]
    return customers.reindex(columns=["energy_sold"])["energy_sold"].astype(float).fillna(0)


def fuel(plan: Plan) -> Iterator[str]:
    running = plan.summary.get("catalogue", {}).get("running", {})
    if running.get("energy_cost") is not None:
        customers, rate = (
            plan.customers[plan.customers["status"] == "connected"],
            running["energy_cost"],
        )
        if "sites" in plan.layers:
            sites = plan.sites.reindex(columns=["site_id", "energy_cost"]).set_index("site_id")
            rate = customers["site_id"].map(sites["energy_cost"]).astype(float)
        said = customers.reindex(columns=["energy_cost_today"])["energy_cost_today"].astype(float)
        wrong = ~np.isclose(said, energy_sold(plan) * rate * running["annuity"])
        yield from (
            f"Customer {name} does not pay for its energy."
            for name in customers["customer_id"][wrong]
        )
