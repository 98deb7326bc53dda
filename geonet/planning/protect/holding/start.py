"""The network that is to be protected, with the streets along which backups could run."""

import logging
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Mask
from geonet.errors import InputError
from geonet.network.obstacles import Obstacles
from geonet.plan.plan import Plan
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.layout import STREET_COLUMNS
from geonet.planning.reinforce.grafting import nearest_node, with_links, with_nodes
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.routes import with_routes
from geonet.planning.reinforce.terms import WorkTerms
from geonet.planning.study.reading import Studied, read
from geonet.settings.config import Settings
from geonet.settings.declaring import NamedLayer
from geonet.settings.tables import Size

log = logging.getLogger("geonet")


class Unprotected(NamedTuple):
    studied: Studied
    prospect: Prospect
    terms: WorkTerms
    settings: Settings
    obstacles: Obstacles | None = None


def of_plant(settings: Settings, inputs: Inputs) -> Unprotected:
    studied = read(settings, inputs)
    terms = WorkTerms.of(studied.model, studied.table, settings)
    prospect = Prospect.of(studied.model, terms, np.zeros(len(studied.model.links), np.bool_))
    prospect, obstacles = with_routes(prospect, terms, settings, inputs)
    return Unprotected(studied, prospect, terms, settings, obstacles)


def of_plan(plan: Plan, settings: Settings, inputs: Inputs) -> Unprotected:
    """A design's new links are sized afresh. A plan's work on plant is taken to be done."""
    settings = _with_its_terms(plan, settings)
    studied = read(settings, inputs)
    if "study" in plan.summary:
        cases = settings.tables.cases or [
            type(studied.cases[0])(**own) for own in plan.summary["study"]["cases"]
        ]
        studied = studied._replace(cases=cases)
    model, kept = studied.model, plan.summary.get("work") or plan.summary["catalogue"]
    terms = WorkTerms.of(model, studied.table, settings)
    sizes = tuple(Size(**{"capacity": np.nan} | own) for own in kept.get("sizes", ()))
    terms = terms._replace(sizes=sizes or terms.sizes, illustrative=())
    if "study" in plan.summary:
        log.info("The plan's own work is taken to be done, and its cost is not counted again.")
        terms = terms._replace(job_cost=kept.get("job_cost", terms.job_cost))
        prospect = Prospect.of(model, terms, np.zeros(len(model.links), np.bool_))
    else:
        prospect = _drawn(plan, Prospect.of(model, terms, _is_new(plan)), sizes)
    streets = plan.layers.get("streets")
    return Unprotected(
        studied, prospect if streets is None else _with_streets(prospect, streets), terms, settings
    )


def _is_new(plan: Plan) -> Mask:
    return (plan.links["kind"] != "existing").to_numpy()


def _with_its_terms(plan: Plan, settings: Settings) -> Settings:
    """Its limits hold unless others are given, and its rate of digging."""
    recorded, physics = plan.summary["settings"], settings.physics
    names = {own.name for own in fields(physics)} - settings.given - {"dem", "head", "elevation"}
    limits = {name: recorded[name] for name in names if recorded.get(name) is not None}
    rates = plan.links["rate"][plan.links["rate"] > 0] if "rate" in plan.links else pd.Series()
    return replace(
        settings,
        supply=replace(
            settings.supply, plant=(NamedLayer("--plant", plan),), source=(), capacity=None
        ),
        customers=replace(settings.customers, layer=None),
        physics=replace(physics, **limits),
        tables=replace(settings.tables, default=float(rates.median()))
        if len(rates)
        else settings.tables,
    )


def _drawn(plan: Plan, prospect: Prospect, sizes: tuple[Size, ...]) -> Prospect:
    """Each link keeps all of its cost but that of its size."""
    links, is_new = plan.links.reset_index(drop=True), _is_new(plan)
    if len(links) != len(prospect.ground):
        raise InputError("The plan's links are not all of one network. Run `design` again.")
    price = links["size"].map({size.name: size.cost for size in sizes}).astype(float).fillna(0)
    laid = price * links["runs"].astype(float).fillna(1) * links["length_m"]
    own = links[["kind", "rate", *STREET_COLUMNS]].assign(extra_cost=links["extra_cost"] - laid)
    ground = prospect.ground.copy()
    for column in own:
        ground.loc[is_new, column] = own[column][is_new].fillna(
            "" if column in STREET_COLUMNS else 0
        )
    ground["most_runs"] = np.maximum(
        ground["most_runs"], 2 * links["runs"].fillna(0).to_numpy(int) - 1
    )
    return prospect._replace(ground=ground)


def _with_streets(prospect: Prospect, streets: pd.DataFrame) -> Prospect:
    """A node that only streets have is as high as the plan's nearest. Nothing is drawn there."""
    streets = streets.dropna(subset=["from_node", "to_node"])
    streets = streets[
        streets.reindex(columns=["lock"])["lock"].ne("forbid") & (streets["kind"] != "drop")
    ]
    model, lines = prospect.model, np.asarray(streets.geometry.array)
    ends = streets[["from_node", "to_node"]].to_numpy(int).T.ravel() - 1
    xy = np.vstack([shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1)])
    beyond = ends >= len(model.nodes)
    _, first, which = np.unique(ends[beyond], return_index=True, return_inverse=True)
    xy = xy[beyond][first]
    like = model.nodes.iloc[nearest_node(model, np.ones(len(model.nodes), np.bool_), xy)[1]]
    prospect, rows = with_nodes(
        prospect, xy, **{key: like[key].to_numpy() for key in ("volts", "ground_m")}
    )
    ends[beyond] = rows[which]
    tail, head = ends.reshape(2, -1)
    own = {
        "tail": tail,
        "head": head,
        "length_m": streets["length_m"].to_numpy(),
        "geometry": lines,
    }
    ground = {key: streets[key].to_numpy() for key in ("kind", "rate", "extra_cost")}
    ground |= {key: streets[key].astype(object).fillna("").to_numpy() for key in STREET_COLUMNS}
    return with_links(prospect, own | {"open": True}, ground)
