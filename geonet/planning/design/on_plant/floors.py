"""What every design must spend, beyond what the tree problem knows of."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from geonet.arrays import Floats, Ints, Mask
from geonet.network.mesh import SAME_PLACE
from geonet.planning.design.on_plant.relaxing import slack_of
from geonet.planning.design.on_plant.trial import Pricing
from geonet.planning.reinforce.grafting import Grafted, without_dead_ends
from geonet.planning.reinforce.jobs import is_on_links
from geonet.planning.reinforce.solving import WorkAnswer, answer
from geonet.solvers.core.graph import Graph, reals, shortest_paths
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.problem import Problem


def _cuts(pricing: Pricing) -> Ints:
    """The network's nodes at which a main could be cut for a tap."""
    meeting = pricing.candidates.meeting
    links = meeting.network.links
    return np.intersect1d(
        links["tail"][links["kind"] != "existing"], np.flatnonzero(meeting.link >= 0)
    )


def _at_its_finest(pricing: Pricing, drawn: Mask, stops: Ints, with_routes: bool) -> Grafted:
    candidates, terms = pricing.candidates, pricing.candidates.terms
    terms = terms._replace(measures=terms.measures | {"route"}) if with_routes else terms
    stops = np.append(_cuts(pricing), stops)
    return candidates._replace(terms=terms).added_to(pricing.prospect, drawn, stops, stops[:0])


def _in_loops(pricing: Pricing) -> Mask:
    """The plant's links that may share their load with another way from supply."""
    model = pricing.prospect.model
    node = np.arange(len(model.nodes))
    node[model.sources["node"]] = model.sources["node"].iloc[0]
    links, closed = (
        pd.DataFrame({"tail": node[model.ends[0]], "head": node[model.ends[1]]}),
        ~model.links["open"].to_numpy(),
    )
    return without_dead_ends(links, closed, closed & False, np.zeros(len(node), np.bool_))


def owed_before(pricing: Pricing, prior: WorkAnswer, clock: Clock) -> float:
    """The least for the limits that were broken before, where more load cannot cure any of them.

    A tap lets the parts of a main be treated apart, so the bound is for mains cut at every tap.
    """
    loads = pd.concat([pricing.prospect.model.loads, pricing.plant.loads])
    broken = {name for name, own in pricing.before.broken.items() if own.any()}
    may_help = (loads["role"] == "generation").any() or broken & {"max_voltage", "max_pressure"}
    # In a mesh of pipes, more demand in one place may ease a pipe in another.
    may_ease = any(map(is_on_links, broken)) and pricing.prospect.model.utility != "power"
    if may_help or (may_ease and _in_loops(pricing).any()):
        return 0.0
    if not prior.proposal.bound or not len(_cuts(pricing)):
        return min(prior.proposal.bound, prior.cost)
    none = np.zeros(len(pricing.candidates.meeting.network.links), np.bool_)
    finest = _at_its_finest(pricing, none, np.empty(0, int), False).prospect
    return min(answer(pricing.ask(finest), clock).proposal.bound, prior.cost)


def own_costs(problem: Problem) -> Floats:
    """By vertex: the least for a customer's own drop, which no other work can share."""
    arcs, least = problem.arcs, np.full(problem.n, np.inf)
    np.minimum.at(least, arcs.head, (arcs.base + arcs.length * problem.tariff.rate.min()).clip(0))
    return np.where(problem.customers.homes > 0, least, 0.0)


def way_to(pricing: Pricing, vertex: int) -> float:
    """The least that the one way from supply to this customer costs, were nothing else on it.

    It is a shortest path over streets and plant, with a size or a measure for each link. The limit
    on its voltage drop is moved into the cost with a Lagrange multiplier.
    """
    plant, network, problem = (
        pricing.plant,
        pricing.candidates.meeting.network,
        pricing.tree.problem,
    )
    best = pricing.case
    if pricing.prospect.model.utility != "power" or best.lifted or plant.two_tiers:
        return 0.0
    links = network.links
    building = np.append(
        links["tail"][(links["kind"] == "service") & (links["head"] == vertex - 1)], vertex - 1
    )[:1]
    drops = ((links["kind"] == "drop") & (links["head"] == building[0])).to_numpy()
    finest = _at_its_finest(pricing, drops, building, True)
    model, offers = finest.prospect.model, pricing.ask(finest.prospect).offers.query("carries")
    link, doubling = offers["link"].to_numpy(), (offers["work"] == "parallel").to_numpy()
    old = model.links.iloc[link]
    ohms, was = (
        np.nan_to_num((own["r_ohm"] + 1j * own["x_ohm"]).to_numpy()) for own in (offers, old)
    )
    ohms[doubling] = (ohms * was)[doubling] / (ohms + was)[doubling]
    capacity = offers["capacity"].to_numpy() + np.where(doubling, old["capacity"], 0)
    row = np.where(old["part_of"] < 0, link, old["part_of"])
    nominal = np.isin(link, finest.links.index[finest.links["length_m"] < SAME_PLACE])
    shared = np.isin(row, np.flatnonzero(_in_loops(pricing))) | nominal
    load = problem.flows(problem.shortest, np.array([vertex])).load[vertex]
    volts, cosine = model.nodes["volts"].to_numpy()[old["head"]], model.figures["power_factor"]
    drop = (
        1000
        * load
        * best.factor
        * (ohms.real * cosine + ohms.imag * np.sqrt(1 - cosine**2))
        / volts**2
    )
    drop *= (volts == plant.mains.volts) & (old["asset"] == "line").to_numpy() & ~shared
    cost = np.where(
        capacity * slack_of(plant, best) < load * ~shared, np.inf, offers["cost"] * ~nominal
    )
    allowed = best.top * best.room - best.room**2 / 2
    adjacency = Graph.of(len(model.nodes), *model.ends, np.zeros(len(model.links))).adjacency()

    def dual(multiplier: float) -> float:
        each = np.full(len(model.links), np.inf)
        np.minimum.at(each, link, cost + multiplier * drop)
        paths = shortest_paths(adjacency, reals(each), model.sources["node"])
        return float(paths.distance[finest.node[building[0]]]) - multiplier * allowed

    if (plain := dual(0.0)) == np.inf:
        return 0.0
    scale = np.log((plain + 1) / allowed)
    found = minimize_scalar(lambda power: -dual(np.exp(power)), bounds=(scale - 8, scale + 8))
    return max(plain, -float(found.fun))
