"""A power plan as buses, lines, transformers and loads, for both simulators.

Each transformer's taps are set to give the rated voltage at the design load.
"""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.arrays import Ints
from geonet.exporters.formats.common import Exported, plain
from geonet.exporters.formats.rings import Backups
from geonet.solvers.model.tariff import rated_runs
from geonet.utilities.case import Case, NodeTree
from geonet.utilities.power import Power

log = logging.getLogger("geonet")

# A short circuit needs these, and a plan does not know them.
FEEDER_FAULT_KVA, FEEDER_R_OVER_X = 250_000.0, 0.1
LEAST_UPSTREAM_KVA = 250.0  # Of the transformer that low-voltage supply is taken to come from.
ZERO_SEQUENCE = 4.0  # Times a cable's own impedance, for a return through a like conductor.


class PowerGrid(NamedTuple):
    """A bus is numbered as its node, and one on the feeder by `Case.n` more. Powers are in kVA."""

    buses: pd.DataFrame  # volts, name, node.
    cables: pd.DataFrame  # By size: r and x by the km, amps.
    # start, end, metres, runs, derating, name, size, route, standby, and those of its cable.
    lines: pd.DataFrame
    transformers: pd.DataFrame  # high, low, kva, name; tap, as a share of the rated ratio.
    sources: pd.DataFrame  # bus, fault_kva, r_over_x; current, in kVA at the rated voltage.
    loads: pd.DataFrame  # bus, power, name. With their diversity, they sum to the design load.


def grid_of(plan: Exported) -> PowerGrid:
    power, case = plan.utility, plan.case
    assert isinstance(power, Power)
    table, tree, flow, cables = power.table, case.tree, power.flow(case), _cables(plan, power)
    tiers = [_tier(plan, tree, 0, "", table.volts)]
    transformers = pd.DataFrame(columns=["high", "low", "kva", "tap", "name"], dtype=float)
    if feeder := case.feeder:
        assert case.sites is not None
        tiers.append(_tier(plan, feeder, case.n, "feeder_", table.feeder_volts))
        high, at = power.feeder_flow(case, feeder, flow), tree.roots
        inner = abs(1 + power.impedances(case) * flow.current[at])
        transformers = pd.DataFrame({"high": at + case.n, "low": at}).assign(
            kva=power.ratings(case),
            tap=np.where(high.settled[at], abs(high.voltage[at]), 1) / inner,
            name=[f"site {id_}" for id_ in case.sites.set_index("node_id")["site_id"][at]],
        )
        sources = pd.DataFrame({"bus": feeder.roots + case.n}).assign(
            fault_kva=FEEDER_FAULT_KVA, r_over_x=FEEDER_R_OVER_X, current=high.current[feeder.roots]
        )
    else:
        sources = _behind_transformers(power, case).assign(current=flow.current[tree.roots])
    log.info(
        f"For short circuits, the file takes supply to give {sources['fault_kva'].max() / 1000:.3g} "
        f"MVA at most, and a cable's zero-sequence impedance to be {ZERO_SEQUENCE:g} times its own. "
        "A plan knows neither, so put in your own."
    )
    names = case.customers["customer_id"].map(plain).to_numpy(object)
    at = np.flatnonzero(case.diversity)
    loads = [
        pd.DataFrame({"bus": case.at, "power": case.each_customer() * power.phase, "name": names}),
        pd.DataFrame({"bus": at, "power": -flow.diversity[at], "name": "diversity"}),
    ]
    buses, parts = zip(*tiers, strict=True)
    lines = pd.concat(parts, ignore_index=True).join(cables, on="size")
    return PowerGrid(
        pd.concat(buses),
        cables,
        lines.assign(derating=rated_runs(lines["runs"], power.grouping) / lines["runs"]),
        transformers,
        sources,
        pd.concat(loads, ignore_index=True),
    )


def _cables(plan: Exported, power: Power) -> pd.DataFrame:
    table, rows = power.table, {}
    for size in plan.case.sizes:
        amps = size.capacity * 1000 / np.sqrt(3) / table.volts
        rows[plan.size_names["", size.name]] = size.r_ohm_per_km or 0, size.x_ohm_per_km or 0, amps
    for (tier, _), name in plan.size_names.items():
        if tier == "feeder_":
            rows[name] = (
                power.in_service(table.feeder_r_ohm_per_km),
                table.feeder_x_ohm_per_km,
                table.feeder_amps,
            )
    return pd.DataFrame.from_dict(rows, "index", float, ["r", "x", "amps"])


def _behind_transformers(power: Power, case: Case) -> pd.DataFrame:
    """Low-voltage sources, each as strong as its site's transformer, or one that bears its load."""
    roots, whole = case.tree.roots, power.table.transformer_impedance
    real = power.table.transformer_resistance
    kva = (
        np.maximum(case.load[roots], LEAST_UPSTREAM_KVA)
        if case.sites is None
        else power.ratings(case)
    )
    reactive = max(np.sqrt(whole**2 - real**2), 1e-6)
    return pd.DataFrame({"bus": roots, "fault_kva": kva / whole, "r_over_x": real / reactive})


def _tier(
    plan: Exported, tree: NodeTree, first: int, tier: str, volts: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its buses and its lines."""
    backups = Backups.of(plan, tree.paths.order, tier)
    links = tree.links.iloc[tree.paths.edge[tree.fed]].reset_index(drop=True)
    outwards = links.assign(
        geometry=links.geometry.where(links["to_node"] == tree.fed, links.geometry.reverse()),
        from_node=tree.paths.previous[tree.fed],
        to_node=tree.fed,
        standby=False,
    )
    links = (
        pd.concat([outwards, backups.links], ignore_index=True) if len(backups.links) else outwards
    )
    nodes = np.union1d(tree.paths.order, backups.nodes)
    return _buses(nodes, first, volts), _lines(plan, links, first, tier)


def _buses(nodes: Ints, first: int, volts: float) -> pd.DataFrame:
    names = [f"{'feeder ' * bool(first)}node {node}" for node in nodes]
    return pd.DataFrame(
        {"volts": float(volts), "name": names, "node": nodes}, nodes.astype(int) + first
    )


def _lines(plan: Exported, links: pd.DataFrame, first: int, tier: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "start": links["from_node"].astype(int) + first,
            "end": links["to_node"].astype(int) + first,
            "standby": links["standby"].astype(bool),
            "metres": links["length_m"],
            "runs": links[f"{tier}runs"].astype(int),
            "name": tier.replace("_", " ") + "link " + links["link_id"].astype(str),
            "size": np.array(
                [plan.size_names[tier, str(size)] for size in links[f"{tier}size"]], object
            ),
            "route": np.asarray(links.geometry.to_crs(4326).array),
        }
    )
