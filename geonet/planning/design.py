"""Whom to connect, and along which streets."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Ints, Mask
from geonet.errors import InfeasibleError
from geonet.network.build import Builder
from geonet.network.ground import Ground
from geonet.planning.choice import Choice, check_objective
from geonet.planning.customers import Customers, customer_layer, read_customers
from geonet.planning.inputs import Inputs
from geonet.planning.layout import lay_out
from geonet.planning.left_out import why_not_selected, why_unreachable
from geonet.planning.plan import Plan
from geonet.planning.sizing import Sizing
from geonet.settings.config import Settings
from geonet.solvers.core.limits import Clock, Limits

log = logging.getLogger("geonet")


def design(settings: Settings, limits: Limits, among: Mask | None = None) -> Plan:
    """`among` picks the rows of the customers that are in the area being planned."""
    check_objective(settings)
    inputs = Inputs(settings)
    streets, layer, plant = inputs.streets(), customer_layer(inputs), inputs.plant()
    layer = layer if among is None else layer.only(among)
    ground = Ground.under(streets, [layer, *plant])
    customers = read_customers(layer, ground, inputs)
    table = customers.table

    builder = inputs.builder(ground, streets, plant)
    if not np.isnan(customers.xy).all():
        inputs.check_near(builder, customers.xy, layer, streets)
    builder.connect_supply()
    offered = np.flatnonzero(customers.open)
    builder.add_customers(customers.xy[offered], settings.drop_candidates)
    served = np.flatnonzero((table["status"] == "already_served") & ~np.isnan(customers.xy[:, 0]))
    served = served[builder.attach_to_plant(customers.xy[served])]
    network = builder.finish()

    value = table["value"].fillna(0).to_numpy()[offered] if customers.valued else None
    counts = (
        int((table["status"] == "already_served").sum()),
        int((table["status"] != "invalid").sum()),
    )
    choice = Choice(network, settings, value, customers.required[offered], *counts)
    _rule_out_unreachable(choice, customers, offered, builder)
    demand = table["demand"].fillna(0).to_numpy()
    sizing = Sizing(choice, demand[offered])
    share = 0.7 if settings.frontier else 1.0
    with limits.start() as clock:
        result, link_cost, least_size_gap = sizing.solve(clock.part(share, clock.gap, loud=True))
        frontier = _frontier(sizing, clock) if settings.frontier else None

    connected = choice.connected(result)
    left_out = choice.reachable & ~connected
    reasons, needed = why_not_selected(choice, result, link_cost, left_out)
    customers.decide(offered[connected], "connected")
    customers.decide(offered[left_out], "not_selected", reasons)
    on_network = np.append(offered[connected], served)
    nodes = np.append(network.customer_node[connected], network.attached_node)
    layout = lay_out(
        network, result.edges, nodes, demand[on_network], settings.tables, inputs.problems
    )
    customers.note("node_id", on_network, layout.node_id)
    customers.note("distance_m", on_network, layout.distance)
    customers.note("extra_value_needed", offered[left_out], needed)
    if layout.tap_cost.any():
        customers.note("tap_cost", on_network, layout.tap_cost)
    if settings.reach is not None:
        far = table[table["distance_m"] > settings.reach]
        messages = [
            f"Customer {name} is {distance:,.0f} m from supply, beyond --reach {settings.reach:g}."
            for name, distance in zip(far["customer_id"], far["distance_m"], strict=True)
        ]
        inputs.problems.add_each("beyond_reach", messages, np.asarray(far.geometry.array))

    layers = layout.layers | {"customers": table, "problems": inputs.problems.frame(ground.crs)}
    if frontier is not None:
        layers["frontier"] = frontier
    figures: dict[str, Any] = result.figures() | {"goal": choice.goal}
    if least_size_gap is not None:
        figures["least_size_gap"] = least_size_gap
        figures["bound_covers"] = (
            "Every plan with its sizes: it prices each link at its least possible size."
        )
    return Plan.assemble("design", layers, figures, settings, inputs.credits)


def _rule_out_unreachable(
    choice: Choice, customers: Customers, offered: Ints, builder: Builder
) -> None:
    table, stranded = customers.table, offered[~choice.reachable]
    customers.decide(stranded, "unreachable", why_unreachable(builder, customers.xy[stranded]))
    missed = table[customers.required & table["status"].isin(["unreachable", "invalid"])]
    if len(missed):
        listed = [
            f"{row.customer_id}: {row.reason}"
            for row in missed[["customer_id", "reason"]].head(10).itertuples()
        ]
        raise InfeasibleError(
            f"{len(missed):,} required customer(s) cannot be connected. Mend the streets or the "
            "customers, raise --max-drop or --snap, or stop requiring them.\n  "
            + "\n  ".join(listed)
        )
    if str(choice.settings.required).lower() == "all":
        choice.required = choice.reachable
    if len(stranded):
        advice = f" The street layer may have gaps. {builder.advice}" if builder.advice else ""
        log.warning(f"{len(stranded):,} customer(s) cannot be reached; see their `reason`.{advice}")


def _frontier(sizing: Sizing, clock: Clock) -> pd.DataFrame:
    choice, rows = sizing.choice, []
    for built, connected, bound in choice.frontier(sizing.least_cost, clock):
        cost = sizing.true_cost(built, connected)
        value = np.nan if choice.value is None else choice.value[connected].sum()
        profit = value - cost - choice.settings.fixed_cost
        rows.append((cost, int(connected.sum()), value, profit, bound))
    table = pd.DataFrame(rows, columns=["cost", "customers", "value", "profit", "bound"])
    if sizing.matters:
        table["bound"] = np.nan  # It is for the cost at the least sizes, not the cost shown.
    table = table.sort_values("cost", ignore_index=True)
    return table.assign(marginal_return=table["value"].diff() / table["cost"].diff())
