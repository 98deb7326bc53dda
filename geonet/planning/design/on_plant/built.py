"""The phases of an earlier plan that are built, as a model of the plant."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geonet.adapters.models.branches import Nameplate
from geonet.adapters.models.model import NetworkModel, table_of
from geonet.arrays import Ints, Mask
from geonet.network.mesh import straight_lines
from geonet.plan.plan import Plan
from geonet.plan.work import earlier_rows, has_jobs, kept_model
from geonet.planning.design.revise.earlier import earlier_plan
from geonet.planning.design.revise.revision import Revision
from geonet.planning.inputs.plant.from_plan import as_built
from geonet.planning.reinforce.offers import FIGURES
from geonet.settings.config import Settings
from geonet.settings.utilities import PowerTable
from geonet.solvers.core.graph import mask_of
from geonet.solvers.model.tariff import rated_runs
from geonet.utilities.power import PER_KELVIN

_NAME = "the phases that are built"


def built_model(settings: Settings) -> NetworkModel | None:
    """None where nothing is built, or nothing that is built has figures to calculate."""
    if settings.revision.plan is None:
        return None
    plan, phases = earlier_plan(settings.revision.plan), settings.revision.built or 0
    if not (phases and "phases" in plan.summary) and not plan.summary.get("revision", {}).get(
        "built"
    ):
        return None
    if has_jobs(plan.layers):
        return _of_work(plan, phases)
    kept = plan.summary.get("catalogue", {})
    utility = kept.get("utility", {}).get("name")
    with_feeder = utility == "power" and kept.get("feeder") and "feeder_load" in plan.links
    if (
        not phases
        or utility not in ("power", "water", "heat")
        or ("site_sizes" in kept and not with_feeder)
    ):
        return None
    return _of_design(plan, phases)


def _done(rows: pd.DataFrame, phases: int) -> Mask:
    return (rows.reindex(columns=["phase"])["phase"].astype(float) <= phases).to_numpy()


def _of_design(plan: Plan, phases: int) -> NetworkModel:
    links, layers = plan.links, dict(plan.layers)
    there = _done(links, phases) | (links["kind"] == "existing").to_numpy()
    layers["links"] = links[there & (links["kind"] != "backup")]
    if "sites" in layers:
        layers["sites"] = plan.sites[_done(plan.sites, phases)]
    part = Plan(layers, plan.summary)
    model = as_built(part, _NAME, "sites" in layers)
    customers = plan.customers.assign(node_id=plan.customers["node_id"].astype(float))
    rows = np.flatnonzero(customers["node_id"].notna())
    node = pd.Index(plan.nodes["node_id"]).get_indexer(customers["node_id"].iloc[rows])
    model = replace(model, loads=table_of("loads", {"node": node, "customer": rows}), notes=())
    return _connected(_under_its_feeder(model, part) if "sites" in layers else model)


def _under_its_feeder(model: NetworkModel, plan: Plan) -> NetworkModel:
    """The feeder gets nodes of its own, and each site becomes a transformer from there."""
    table, n, links = PowerTable(**model.figures["table"]), len(model.nodes), plan.links
    links = links[links["feeder"].astype(bool) | (links["kind"] == "existing")]
    place, runs = pd.Index(plan.nodes["node_id"]).get_indexer, links["feeder_runs"].astype(float)
    km, amps = (
        links["length_m"] / 1000 / runs,
        table.feeder_amps * rated_runs(runs.fillna(1), table.grouping),
    )
    warm = 1 + PER_KELVIN * (table.conductor_temperature - 20)
    feeder = {"tail": n + place(links["from_node"]), "head": n + place(links["to_node"])}
    feeder |= {"model_id": "feeder " + links["link_id"].astype(str), "length_m": links["length_m"]}
    feeder |= {
        "r_ohm": km * table.feeder_r_ohm_per_km * warm,
        "x_ohm": km * table.feeder_x_ohm_per_km,
    }
    feeder |= dict.fromkeys(("tail_amps", "head_amps"), np.where(runs > 0, amps, np.nan))
    feeder |= {"capacity": np.sqrt(3) * table.feeder_volts * feeder["head_amps"] / 1000}
    feeder |= {
        "size": links["feeder_size"].astype(object).fillna(""),
        "geometry": np.asarray(links.geometry.array),
    }
    sites, volts = model.sources, (np.array(table.feeder_volts), np.array(table.volts))
    low, kva = sites["node"].to_numpy(), sites["capacity"].fillna(1e6).to_numpy()
    shares = table.transformer_impedance, table.transformer_resistance
    steps = Nameplate(kva, *volts, *shares).section(volts) | {"tail": n + low, "head": low}
    steps |= {"model_id": sites["model_id"], "size": plan.sites["size"].to_numpy(object)}
    steps |= {"geometry": straight_lines(model.xy[low], model.xy[low])}
    high = model.nodes.assign(model_id="above " + model.nodes["model_id"], volts=table.feeder_volts)
    supply = np.flatnonzero(plan.nodes["supply"].notna())
    sources = {"model_id": model.nodes["model_id"].to_numpy()[supply], "node": n + supply}
    return replace(
        model,
        nodes=table_of("nodes", model.nodes, high),
        links=table_of("links", model.links, feeder, steps),
        sources=table_of(
            "sources",
            sources
            | {
                "capacity": plan.nodes.reindex(columns=["capacity"])["capacity"].to_numpy(float)[
                    supply
                ]
            },
        ),
        fields=None,
    )


def _of_work(plan: Plan, phases: int) -> NetworkModel:
    """The network that the plan leaves, with the work of its later phases undone."""
    from geonet.simulation.inp_writing import with_work

    model, before = (kept_model(plan.layers, _NAME, own) for own in (False, True))
    links, beside = model.links.copy(), model.links["beside"].to_numpy()
    done, stepping = np.zeros(len(links), np.bool_), model.is_transformer
    for name, own in (("links", ~stepping), ("sites", stepping)):
        if len(rows := np.flatnonzero(own & (beside < 0))):
            key, layer = f"{name[:-1]}_id", plan.layers[name].dropna(subset=f"{name[:-1]}_id")
            layer = layer.drop_duplicates(key).set_index(key).reindex(1 + np.arange(len(rows)))
            done[rows] = _done(layer, phases)
    work = links["work"].where(~done[np.where(beside < 0, links.index, beside)], "")
    old = before.links.iloc[earlier_rows(model, before)].set_axis(links.index)
    along = ["r_ohm", "x_ohm", "g_siemens", "b_siemens"]
    old[along] = old[along].mul((links["length_m"] / old["length_m"]).fillna(1), axis=0)
    links.loc[work == "replace", FIGURES] = old.loc[work == "replace", FIGURES]
    links["open"] ^= work.isin(["open", "close"])
    links = links.assign(work="", was="", beside=-1)[~work.isin(["new", "parallel"])]
    loads = model.loads[(model.loads["role"] != "diversity") | (model.loads["model_id"] != "")]
    # The growth is applied afresh.
    shrunk = np.where(loads["role"] == "load", plan.summary["settings"].get("growth") or 1.0, 1.0)
    model = replace(
        model,
        links=links,
        sources=model.sources.assign(work=""),
        loads=loads.assign(active=loads["active"] / shrunk, reactive=loads["reactive"] / shrunk),
    )
    model = _connected(model, len(before.nodes))
    return model if model.utility == "power" else with_work(model)


def _connected(model: NetworkModel, always: int = 0) -> NetworkModel:
    """Less the nodes that no link meets, but for the first so many and the plan's own sources."""
    links, sources = model.links, model.sources
    kept = mask_of(len(model.nodes), np.concatenate([*model.ends, np.arange(always)]))
    kept[sources["node"][: 0 if always else None]] = True
    node, row = np.where(kept, np.cumsum(kept) - 1, -1), pd.Series(range(len(links)), links.index)
    part_of = links["part_of"].map(row).fillna(-1).astype(int)
    sources, loads = (own.assign(node=node[own["node"]]) for own in (sources, model.loads))
    return replace(
        model,
        nodes=model.nodes[kept].reset_index(drop=True),
        links=table_of(
            "links",
            links.assign(tail=node[links["tail"]], head=node[links["head"]], part_of=part_of),
        ),
        sources=table_of("sources", sources[sources["node"] >= 0]),
        loads=table_of("loads", loads[loads["node"] >= 0]),
    )


def built_nodes(model: NetworkModel, revision: Revision, rows: Ints) -> tuple[NetworkModel, Ints]:
    """The model without the earlier plan's customers, and the node that each of `rows` had, or -1."""
    earlier = model.loads["customer"] >= 0
    node = model.loads[earlier].groupby("customer")["node"].first()
    node = node.reindex(revision.row[rows], fill_value=-1).to_numpy()
    return replace(model, loads=model.loads[~earlier].reset_index(drop=True)), node
