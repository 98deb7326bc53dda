"""The network once some work is done."""

from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel, table_of
from geonet.arrays import Ints
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.reinforce.offers import FIGURES
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.study.loads import with_diversity
from geonet.simulation.inp_writing import with_work
from geonet.solvers.core.graph import mask_of


class Worked(NamedTuple):
    model: NetworkModel
    node: Ints  # For each node of the prospect, its row in `model`, or -1.
    link: Ints  # For each link of `model`, its row in the prospect. A parallel one shares that.


def worked(prospect: Prospect, chosen: pd.DataFrame, catalogue: Catalogue) -> Worked:
    """`chosen` has an offer for each link. What is new and has no `model_id` gets one."""
    model, chosen = prospect.model, chosen.reset_index(drop=True)
    old, work = model.links, chosen["work"]
    is_new, relaid = old["work"] == "new", work.isin(["new", "replace"])
    links = old.assign(
        **{key: old[key].mask(relaid, chosen[key]) for key in FIGURES},
        work=work.mask(work == "parallel", ""),
        was=old["size"].where(work == "replace", ""),
        open=~chosen["carries"],
        live_end=old["live_end"].where(work == "", ""),
    )
    beside = np.flatnonzero(work == "parallel")
    doubles = links.iloc[beside].assign(
        **{key: chosen[key].iloc[beside] for key in FIGURES},
        work="parallel",
        was=old["size"].iloc[beside],
        model_id="",
        key="",
        part_of=-1,
    )
    is_joint = is_new & (old["asset"] == "joint")
    kept = np.flatnonzero(~is_new | (chosen["carries"] & ~is_joint))
    links = table_of(
        "links", links.iloc[kept], doubles.assign(beside=np.searchsorted(kept, beside))
    )
    group = model.pieces((is_joint & chosen["carries"]).to_numpy())
    first = np.unique(group, return_index=True)[1][group]
    used = (model.nodes["model_id"] != "").to_numpy() & (first == np.arange(len(first)))
    used |= mask_of(len(used), first[np.concatenate([links["tail"], links["head"]])])
    used |= mask_of(len(used), first[model.loads["node"]])
    node = np.where(used, np.cumsum(used) - 1, -1)[first]
    sources = model.sources.assign(node=node[model.sources["node"]])
    after = replace(
        model,
        nodes=model.nodes[used].reset_index(drop=True),
        links=links.assign(tail=node[links["tail"]], head=node[links["head"]]),
        sources=sources[sources["node"] >= 0].reset_index(drop=True),
        loads=model.loads.assign(node=node[model.loads["node"]]),
        fields=None,
    )
    after = with_diversity(_with_ids(after), catalogue)
    after = after if model.utility == "power" else with_work(after)
    return Worked(after, node, np.append(kept, beside))


def _with_ids(model: NetworkModel) -> NetworkModel:
    """Each in the manner of the user's model, where most programs want a number."""
    tables = {name: getattr(model, name).copy() for name in ("nodes", "links", "sources")}
    taken = pd.concat([*(own["model_id"] for own in tables.values()), model.loads["model_id"]])
    if model.format == "epanet":
        known = set(taken.str.casefold())
        fresh = (name for at in count(1) if (name := f"new{at}") not in known)
    else:
        numbers = taken.str.extract(r"(\d{1,15})$")[0].dropna().astype(np.int64).to_numpy()
        last = max(numbers.max(initial=0), model.figures.get("last_id", 0))
        fresh = (str(at) for at in count(last + 1))
    for table in tables.values():
        if (nameless := table["model_id"] == "").any():
            table.loc[nameless, "model_id"] = list(islice(fresh, int(nameless.sum())))
    return replace(model, **tables)
