"""The best trial as a plan of work, with all that a design says of its links and customers."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints, none_unless
from geonet.network.costs import EXTRA, explain, extras_of
from geonet.network.problems import Problems
from geonet.plan.work import LAYING, earlier_rows
from geonet.planning.design.layers import note_energy, note_service
from geonet.planning.design.on_plant.areas import PlantAreas, is_drawn
from geonet.planning.design.on_plant.figures import utility_figures
from geonet.planning.design.on_plant.relaxing import from_sources
from geonet.planning.design.on_plant.solving import BestDesign
from geonet.planning.design.on_plant.streets import spare_streets
from geonet.planning.design.on_plant.trial import PricedTree, Pricing, busbars_of, paths_from_sites
from geonet.planning.outputs.layout import report_forced, turn
from geonet.planning.outputs.service_areas import ServedPremises, service_areas
from geonet.planning.outputs.surroundings import surroundings
from geonet.planning.reinforce.caveats import warn_of_caveats
from geonet.planning.reinforce.jobs import WorkJobs, jobs_of
from geonet.planning.reinforce.layers import lay_out_work
from geonet.solvers.core.limits import Clock

Layers = dict[str, Any]


def lay_out_on_plant(
    pricing: Pricing, chosen: BestDesign, areas: PlantAreas, problems: Problems, clock: Clock
) -> tuple[Layers, dict[str, Any]]:
    trial, network = _outwards(chosen.best), pricing.candidates.meeting.network
    question, (proposal, _, done, after) = trial.question, trial.answer
    shown = np.flatnonzero(~done.model.is_transformer & (done.model.links["beside"] < 0))
    streets = pd.concat([tier.links for tier in trial.graft.tiers])
    report_forced(streets[streets.index.isin(done.link)], problems)
    _note_customers(pricing, trial, problems)
    warn_of_caveats(question, trial.answer, problems)
    jobs = jobs_of(question, proposal.work, done, after, clock)
    customers = pricing.plant.survey.customers
    statuses = customers.table["status"].to_numpy(copy=True)
    layers, figures = lay_out_work(question, proposal.work, done, after, jobs, problems)
    layers["customers"].loc[np.flatnonzero(statuses == "connected"), "status"] = "connected"
    customers.decide(statuses == "connected", "connected")
    links = _with_details(layers["links"], trial, shown, streets.reindex(done.link[shown]))
    more = (links["cost"] - layers["links"]["cost"]).groupby(links["job"]).sum()
    layers["links"], layers["jobs"]["cost"] = (
        links,
        layers["jobs"]["cost"] + layers["jobs"]["job"].map(more).fillna(0),
    )
    due = _prior_costs(trial, jobs, areas, chosen.prior)
    layers["jobs"].insert(5, "prior_cost", due[layers["jobs"]["job"]])
    figures["work"] |= {
        "link_cost": float(links["cost"].sum()),
        "prior_cost": float(chosen.prior.sum()),
    }
    at = layers["customers"]["node_id"][layers["customers"]["status"] == "connected"]
    nodes = layers["nodes"]
    nodes.loc[nodes["node_id"].isin(links["to_node"][links["kind"] == "drop"]), "kind"] = "customer"
    if pricing.plant.survey.sites:
        figures |= _with_sites(layers, pricing, trial, shown)
    new = links[links["work"].isin(LAYING)]
    layers["streets"] = spare_streets(network, trial)
    layers |= surroundings(network.obstacles, new, nodes[nodes["node_id"].isin(at)])
    return layers, figures | utility_figures(layers, figures["physics"], pricing, trial)


def _outwards(trial: PricedTree) -> PricedTree:
    """With each new link drawn away from supply."""
    question, found = trial.question, trial.answer
    model, far = question.prospect.model, from_sources(found.done.model).distance[found.done.node]
    links, (tail, head) = model.links.copy(), model.ends
    turn(
        links, (links["work"] == "new").to_numpy() & ~model.is_transformer & (far[tail] > far[head])
    )
    links["geometry"] = pd.Series(np.array(links["geometry"], object), dtype=object)
    question = replace(
        question, prospect=question.prospect._replace(model=replace(model, links=links))
    )
    done = question.worked(found.proposal.work)
    after = found.after._replace(studied=found.after.studied._replace(model=done.model))
    return trial._replace(question=question, answer=found._replace(done=done, after=after))


def _note_customers(pricing: Pricing, trial: PricedTree, problems: Problems) -> None:
    customers, model, graft = pricing.plant.survey.customers, trial.answer.done.model, trial.graft
    loads = model.loads[model.loads["customer"] >= 0].drop_duplicates("customer")
    rows, node = loads["customer"].to_numpy(), loads["node"].to_numpy()
    for name, metres in (
        ("distance_m", from_sources(model).distance),
        ("path_m", paths_from_sites(model, pricing.plant.two_tiers)),
    ):
        customers.note(name, rows, np.where(metres[node] < np.inf, metres[node], np.nan))
    new = pricing.rows[graft.connected]
    if graft.tap_cost.any():
        customers.note("tap_cost", new, graft.tap_cost)
    cost = pricing.tree.physics.running.energy_cost
    note_energy(customers, pricing.plant.settings, new, pricing.tree.yearly[graft.connected], cost)
    note_service(customers, pricing.plant.settings, problems)


def _with_details(
    links: gpd.GeoDataFrame, trial: PricedTree, shown: Ints, streets: pd.DataFrame
) -> gpd.GeoDataFrame:
    """`shown` are their rows in the model, and `streets` the network's links that they are."""
    streets, is_laid = streets.reset_index(drop=True), links["work"].isin(LAYING)
    own = {
        "size": links["size_cost"],
        "carry": trial.carrying[shown],
        "running": trial.running[shown],
    }
    extras = (
        extras_of(streets).fillna(0).assign(**{EXTRA + name: cost for name, cost in own.items()})
    )
    more = own["carry"] + own["running"]
    links = links.assign(cost=links["cost"] + more, extra_cost=links["extra_cost"] + more)
    extras[f"{EXTRA}other"] = (links["extra_cost"] - extras.sum(axis=1)).round(6)
    note = streets["rate_note"].fillna(links["rate"].map("{:g}".format)).where(is_laid, "")
    columns = {
        "customers": trial.flows.customers[shown],
        "demand": trial.flows.demand[shown],
        "over_capacity": links.reindex(columns=["loading"])["loading"] > 1 + 1e-9,
        "cost_detail": pd.Series(
            explain(extras.assign(length_m=links["length_m"], rate_note=note)), dtype=object
        ),
        "lock": none_unless(streets.reindex(columns=["lock"])["lock"].eq("keep"), "keep"),
    }
    model, before = trial.answer.done.model, trial.question.before.studied.model
    own_id = before.links["model_id"].to_numpy()[earlier_rows(model, before)[shown]]
    columns["street_id"] = links["street_id"].mask(links["kind"] == "existing", own_id)
    if trial.running.any():
        columns["running_cost"] = own["running"]
    if (obstacle := streets["obstacle"].fillna("")).ne("").any():
        columns["obstacle"] = none_unless(obstacle != "", obstacle)
    return _before_geometry(links, columns)


def _before_geometry(layer: gpd.GeoDataFrame, columns: dict[str, Any]) -> gpd.GeoDataFrame:
    layer = layer.assign(**columns)
    return layer[[*layer.columns.drop("geometry"), "geometry"]]


def _prior_costs(trial: PricedTree, jobs: WorkJobs, areas: PlantAreas, prior: Floats) -> Floats:
    """What each area needed before is shared among the work on its plant, as far as that goes."""
    question, count = trial.question, len(jobs.stretches) + 1
    model, cost = (
        question.prospect.model,
        question.offers["cost"].to_numpy()[trial.answer.proposal.work],
    )
    cost = cost * ~is_drawn(model)
    summed = np.bincount(jobs.of_link, cost, count)
    setting_up = np.append(0, jobs.stretches) * question.terms.job_cost
    cost = (
        cost * (1 + np.divide(setting_up, summed, out=0.0 * summed, where=summed > 0))[jobs.of_link]
    )
    xy = model.xy[model.ends[1]]
    share = np.minimum(prior / np.maximum(areas.sums(xy, cost), 1e-300), 1)
    return np.bincount(jobs.of_link, cost * share[areas.at(xy)], count).astype(float)


def _with_sites(layers: Layers, pricing: Pricing, trial: PricedTree, shown: Ints) -> dict[str, Any]:
    """Each site's area and, with two tiers, the feeder. Returns their figures."""
    done, sites, customers = trial.answer.done, layers["sites"], layers["customers"]
    model, ground = done.model, trial.question.prospect.ground.iloc[done.link]
    start = busbars_of(model) if model.utility == "power" else from_sources(model).source()
    site_at = sites.drop_duplicates("node_id").set_index("node_id")["site_id"]
    site = pd.Series(start + 1).map(site_at).astype("Int64")
    on = customers[customers["node_id"].notna()]
    customers["site_id"] = own = (
        site.iloc[on["node_id"].to_numpy(int) - 1].set_axis(on.index).reindex(customers.index)
    )
    homes = pd.Series(pricing.plant.survey.customers.homes).reindex(on.index, fill_value=1)
    each = pd.DataFrame({"customers": 1, "homes": homes, "longest_path_m": on["path_m"]}).groupby(
        own
    )
    each = each.agg({"customers": "sum", "homes": "sum", "longest_path_m": "max"}).reindex(
        sites["site_id"]
    )
    built = ground["ladder"].notna().to_numpy()
    named = ground[built].set_axis(model.ends[model.utility == "power"][built] + 1)
    named = named[~named.index.duplicated()].reindex(sites["node_id"])
    columns = {
        key: each[key].fillna(0).to_numpy(float if key.endswith("_m") else int) for key in each
    }
    columns |= {"candidate": none_unless(named["candidate"].notna(), named["candidate"])}
    columns["lock"] = none_unless(named["optional"].eq(False), "keep")
    layers["sites"], links = _before_geometry(sites, columns), layers["links"]
    figures = {"site_cost": float(sites["cost"].sum())}
    if not pricing.plant.two_tiers:
        return figures
    area = site.iloc[model.ends[1][shown]].reset_index(drop=True)
    feeds = area.isna() & (links["work"] == "new")
    feeder = {"load": links["load"], "size": links["size"], "runs": links["runs"]}
    columns = {"site_id": area, "feeder": feeds} | {
        f"feeder_{key}": own.where(feeds) for key, own in feeder.items()
    }
    layers["links"] = _before_geometry(links, columns | {"feeder_cost": links["size_cost"] * feeds})
    inside, on = site.notna().to_numpy(), on[own[on.index].notna()]
    xy = model.xy[on["node_id"].to_numpy(int) - 1]
    obstacles = pricing.candidates.meeting.network.obstacles
    outlines = np.append(obstacles.buildings, np.array([None]))[obstacles.building_at(xy)]
    served = ServedPremises(xy, outlines, own[on.index].to_numpy(int) - 1)
    layers["service_areas"] = service_areas(
        model.xy[inside], site[inside].to_numpy(int) - 1, served, model.crs
    )
    return figures | {"feeder_m": float(links["length_m"][feeds].sum())}
