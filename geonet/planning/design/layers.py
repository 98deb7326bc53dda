"""From the solver's answer to the layers of a design, with what each customer gets."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints
from geonet.network.problems import Problems
from geonet.planning.design.fixed_cost import fixed_cost_paid
from geonet.planning.design.physics import report_heights
from geonet.planning.design.pose import Question
from geonet.planning.design.reading import CustomerRows
from geonet.planning.inputs.customers import Customers, counts_homes
from geonet.planning.outputs.layout import Layout, lay_out
from geonet.settings.config import Settings
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.model.simultaneity import Demands


def lay_out_design(
    question: Question,
    found: Evaluation,
    customers: Customers,
    rows: CustomerRows,
    settings: Settings,
    problems: Problems,
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Also returns the physical figures."""
    network, physics, connected = question.network, question.physics, question.connected(found)
    new, link = rows.offered[connected], question.laid.link
    if found.step is not None:
        step = np.zeros(len(network.links) + 1, int)
        step[link[found.design.serving]] = found.step[found.tree >= 0]
        network = replace(network, links=network.links.assign(step=step[:-1]))
    demands = Demands(*map(np.append, question.offered.only(connected), question.served))
    sites = question.sites
    sited = (sites.tiers(question.problem, found, network, link), len(new)) if sites else None
    layout = lay_out(network, question.built(found), demands, physics.as_rated, problems, sited)
    _note_places(customers, layout, new, rows.served)
    cost: Any = physics.running.energy_cost
    if cost is not None and sited:
        cost = layout.layers["sites"]["energy_cost"].to_numpy()[layout.site_id - 1]
    note_energy(customers, settings, new, question.yearly[connected], cost)
    note_service(customers, settings, problems)
    report_heights(network, np.flatnonzero(layout.id_of <= len(layout.layers["nodes"])), problems)
    layers = layout.layers | {
        "customers": customers.table,
        "problems": problems.frame(network.ground.crs),
    }
    fixed_cost, source = fixed_cost_paid(question, found), question.laid.source[1:]
    return layers, physics.work_out(layers, network, layout.id_of, source, fixed_cost)


def customer_figures(customers: Customers, settings: Settings) -> dict[str, Any]:
    paths = customers.table["path_m"][customers.having("connected")]
    figures: dict[str, Any] = {
        "median_path_m": float(paths.median()) if len(paths) else None,
        "longest_path_m": float(paths.max()) if len(paths) else None,
    }
    if customers.estimated:
        figures["demand_estimated"] = True
    if settings.worth.avoids:
        alone = customers.having("not_selected", "unreachable") & ~customers.excluded
        figures["standalone_cost"] = float(customers.table["value"][alone].sum())
    return figures | {"excluded": int(customers.excluded.sum())}


def _note_places(customers: Customers, layout: Layout, new: Ints, served: Ints) -> None:
    on_network = np.append(new, served)
    customers.note("node_id", on_network, layout.node_id)
    customers.note("distance_m", on_network, layout.distance)
    customers.note("path_m", on_network, layout.path)
    if "sites" in layout.layers:
        customers.note("site_id", new, layout.site_id)
        customers.table["site_id"] = customers.table["site_id"].astype("Int64")
    if layout.tap_cost.any():
        customers.note("tap_cost", on_network, layout.tap_cost)


def note_energy(
    customers: Customers, settings: Settings, new: Ints, yearly: Floats, cost: Floats | float | None
) -> None:
    if settings.tables.heat or cost is not None:
        customers.note("energy_sold", new, customers.energy_sold(new))
    if cost is not None:
        customers.note("energy_cost_today", new, yearly * cost)


def note_service(customers: Customers, settings: Settings, problems: Problems) -> None:
    _flag_distant(customers, settings.routes.reach, problems)
    if counts_homes(settings):
        rows = np.flatnonzero(customers.having("connected"))
        customers.note(
            "homes_connected",
            rows,
            (customers.homes * np.nan_to_num(customers.take_up, nan=1.0))[rows],
        )


def _flag_distant(customers: Customers, reach: float | None, problems: Problems) -> None:
    if reach is not None:
        far = customers.table[customers.table["distance_m"] > reach]
        messages = [
            f"Customer {name} is {distance:,.0f} m from supply, beyond --reach {reach:g}."
            for name, distance in zip(far["customer_id"], far["distance_m"], strict=True)
        ]
        problems.add_each("beyond_reach", messages, np.asarray(far.geometry.array))
