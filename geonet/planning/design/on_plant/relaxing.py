"""The tree problem with the plant at its best, and free. No plan does better than its bound."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geonet.adapters.models.branches import amps_of, kva_of
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats
from geonet.network.build import Network
from geonet.network.problems import Problems
from geonet.planning.design.graph import Laid, Supply
from geonet.planning.design.locks import Locks
from geonet.planning.design.on_plant.reading import OnPlant
from geonet.planning.design.physics import Physics
from geonet.planning.design.pose import Question, pose
from geonet.planning.design.reading import CustomerRows
from geonet.planning.reinforce.question import Verdict
from geonet.planning.reinforce.routes import StreetOffer
from geonet.planning.study.limits import OperatingLimit
from geonet.settings.options import flag
from geonet.settings.tables import Size
from geonet.solvers.core.graph import Graph, Paths, mask_of, shortest_paths
from geonet.solvers.model.levels import NO_LEVEL
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.simultaneity import Demands

LEVEL_LIMITS = ("min_voltage", "max_voltage_drop", "min_pressure", "max_pump_head")
ANY_HEAD = 10_000.0  # Metres.
CHARGING = 1.005  # The most by which idle cables are taken to raise the voltage.
NO_LOAD = 1e-6


class BestCase(NamedTuple):
    """The load case in which the new customers draw the most, with the plant at its best."""

    factor: float  # On their demand.
    top: float  # No voltage is higher, in per unit.
    room: float  # The most that may be lost from a busbar.
    lifted: bool  # Something on the plant may raise the level.

    @classmethod
    def of(cls, plant: OnPlant, rows: CustomerRows) -> "BestCase":
        model, options = plant.studied.model, plant.settings.physics
        new, factors = plant.loads[plant.loads["customer"].isin(rows.offered)], []
        for case in plant.studied.cases:
            own = {
                (role, case.factor(role, name))
                for role, name in zip(new["role"], new["load_class"], strict=True)
            }
            drawing = [factor for role, factor in own if role == "load"] or [1.0]
            unknown = any(role == "generation" and factor for role, factor in own)
            unknown |= min(drawing) < case.factor("diversity", "") and len(set(drawing)) > 1
            factors.append(0.0 if unknown else min(drawing))
        case, old = plant.studied.cases[int(np.argmax(factors))], model.loads
        giving = old[
            (old["role"] != "diversity")
            & ((old[["active", "reactive"]] < 0).any(axis=1) | (old["holds_pu"] > 0))
        ]
        lifted = any(map(case.factor, giving["role"], giving["load_class"]))
        lifted |= bool((model.links["asset"] == "pump").any())
        top = options.max_voltage
        if not lifted:
            top = min(top, (case.supply_voltage or model.sources["level"].max()) * _gain(model))
        room = min(
            top - options.min_voltage, np.inf if lifted else options.max_voltage_drop or np.inf
        )
        return cls(max(*factors, NO_LOAD), top, float(np.clip(room, 1e-6, 0.5)), lifted)


def _gain(model: NetworkModel) -> float:
    """The most by which taps and idle cables raise the voltage."""
    steps = model.links[model.is_transformer]
    ratios = steps["ratio"].groupby(model.nodes["volts"].to_numpy()[steps["head"]]).min()
    charged = (model.links["b_siemens"] > 0).any()
    return float((1 / ratios.clip(upper=1)).prod()) * (CHARGING if charged else 1.0)


@dataclass(frozen=True)
class _AtBest(Physics):
    named: str = ""  # The limits in the user's words.
    head: float | None = None  # With water: the highest at any tap.

    @property
    def limit(self) -> str:
        return self.named

    def limited(self, laid: Laid, network: Network, offered: Demands, with_sites: bool) -> Problem:
        problem = super().limited(laid, network, offered, with_sites)
        if self.head is None or not problem.levels:
            return problem
        level = np.where(problem.arcs.tail == ROOT, self.head, NO_LEVEL)
        need = np.where(mask_of(problem.n, offered.node + 1), problem.levels.need, NO_LEVEL)
        return replace(problem, levels=problem.levels._replace(level=level, need=need))


def limits_in_words(limits: list[OperatingLimit], fire_flow: float | None) -> str:
    own = [(limit.name, limit.bound) for limit in limits if limit.name in LEVEL_LIMITS]
    own += [("fire_flow", fire_flow)] if fire_flow else []
    return " and ".join(f"{flag(name)} {bound:g}" for name, bound in own)


def _physics(plant: OnPlant, before: Verdict, best: BestCase, candidates: StreetOffer) -> Physics:
    settings, model, terms = plant.settings, plant.studied.model, plant.terms
    options, table, head = settings.physics, terms.table, None
    bounds = {own.name: own.bound for own in before.limits if own.name in LEVEL_LIMITS}
    unsure = best.lifted or best.factor < 1
    if model.utility == "power":
        options = replace(options, max_voltage_drop=best.room)
        volts = terms.volts if plant.two_tiers else plant.mains.volts
        slack = slack_of(plant, best) / (1 - 2 * terms.table.usual_drop)
        table = terms.table._replace(volts=volts, feeder_amps=terms.table.feeder_amps * slack)
    elif model.utility == "water":
        options = replace(options, min_pressure=bounds["min_pressure"], max_pressure=None, head=0.0)
        head = _highest_head(before, candidates) + ANY_HEAD * unsure
    else:
        options = replace(options, max_pump_head=bounds["max_pump_head"] + ANY_HEAD * unsure)
    own = Physics.of(
        replace(settings, physics=options, tables=replace(settings.tables, utility=table))
    )
    sizes = tuple(
        _at_best(size._replace(running=priced.running), plant, best, table)
        for size, priced in zip(terms.sizes, own.catalogue.sizes, strict=True)
    )
    if model.utility == "water":
        sizes = tuple(
            size._replace(hazen_williams=size.hazen_williams or table.hazen_williams)
            for size in sizes
        )
    least = own.catalogue.least_main * slack_of(plant, best)
    catalogue = replace(own.catalogue, sizes=sizes, least_main=least)
    named = limits_in_words(before.limits, options.fire_flow)
    return _AtBest(catalogue, own.utility, own.running, own.max_path, own.max_total, named, head)


def slack_of(plant: OnPlant, best: BestCase) -> float:
    """The factor by which a rating may be exceeded by the customers' stated demand."""
    is_power = plant.studied.model.utility == "power"
    most = plant.settings.physics.max_loading
    return most * (best.top / best.factor if is_power else 1 / min(best.factor, 1))


def _at_best(size: Size, plant: OnPlant, best: BestCase, table: object) -> Size:
    if (volts := getattr(table, "volts", None)) is None:
        return size._replace(capacity=size.capacity * slack_of(plant, best))
    amps = 1000 * size.max_i_ka if size.max_i_ka else amps_of(size.capacity, plant.terms.volts)
    r, x = (best.factor / best.top * (own or 0) for own in (size.r_ohm_per_km, size.x_ohm_per_km))
    capacity = float(kva_of(amps, volts)) * slack_of(plant, best)
    return size._replace(capacity=capacity, r_ohm_per_km=r, x_ohm_per_km=x)


def _highest_head(before: Verdict, candidates: StreetOffer) -> float:
    model, network = before.studied.model, candidates.meeting.network
    heads = [
        own.high["pressure_m"] + model.nodes["ground_m"].to_numpy() for own in before.found.periods
    ]
    assert network.relief
    tanks = network.relief.height[network.sites[candidates.site_rows]] + candidates.head
    return float(np.nanmax(np.concatenate([*heads, model.sources["level"], tanks])))


def from_sources(model: NetworkModel) -> Paths:
    """Along the links that carry."""
    length = np.where(model.links["open"], np.inf, np.nan_to_num(model.links["length_m"]))
    graph = Graph.of(len(model.nodes), *model.ends, length)
    return shortest_paths(graph.adjacency(), graph.cost, model.sources["node"])


def _supply(before: Verdict, candidates: StreetOffer, fire_flow: float) -> Supply:
    """Only a source of water or heat has a capacity that no work raises."""
    model, meeting = before.studied.model, candidates.meeting
    network, paths = meeting.network, from_sources(model)
    along = np.nan_to_num(meeting.along(model, paths.distance))
    source, room = np.arange(len(along)), np.full(len(network.sources), np.inf)
    if "given" in before.found.periods[0].high:
        given = np.fmax.reduce([own.high["given"] for own in before.found.periods])
        left = (model.sources["capacity"] - given - fire_flow).fillna(np.inf).clip(lower=0)
        room = (
            left.groupby(model.sources["node"])
            .sum()
            .reindex(meeting.mains.busbars, fill_value=np.inf)
            .to_numpy()
        )
        at = np.where(meeting.node >= 0, meeting.node, np.append(model.ends[0], -1)[meeting.link])
        feeding = np.full(len(model.nodes) + 1, -1)
        feeding[meeting.mains.busbars] = network.sources
        feeding = feeding[np.append(paths.source(), -1)[at]]
        source = np.where(feeding >= 0, feeding, source)
    return Supply(source, along, room)


def _site_costs(plant: OnPlant, candidates: StreetOffer, before: Verdict) -> Floats:
    """The least, for each that is on offer. Infinite if it cannot be fed."""
    offer, rows, terms = candidates.sites, candidates.site_rows, plant.terms
    if not offer:
        return np.empty(0)
    cost = np.array([offer.ladders[at][0].cost for at in offer.ladder[rows]], float)
    cost *= ~np.isin(rows, np.flatnonzero(offer.kept))
    if before.studied.model.utility != "power":
        return cost
    routes = candidates.feeder_routes(before.studied.model)
    feeder = (routes["cost"] + terms.feeder_rate * routes["length_m"]).astype(float)
    return cost + feeder.reindex(range(len(rows)), fill_value=np.inf).to_numpy()


def relaxed_question(
    plant: OnPlant,
    before: Verdict,
    candidates: StreetOffer,
    rows: CustomerRows,
    locks: Locks,
    problems: Problems,
) -> tuple[Question, BestCase]:
    """With one tier, a new site is one more place of supply, at its least cost."""
    best, settings, network = BestCase.of(plant, rows), plant.settings, candidates.meeting.network
    physics, sites = _physics(plant, before, best, candidates), plant.survey.sites
    supply = _supply(before, candidates, physics.catalogue.fire_flow)
    cost, node = _site_costs(plant, candidates, before), network.sites[candidates.site_rows]
    own = (cost < np.inf) & ~network.supply[node]
    network = replace(network, supply=network.supply | mask_of(len(network.xy), node[own]))
    if sites:
        slack = slack_of(plant, best)
        ladders = [
            [size._replace(capacity=size.capacity * slack) for size in ladder]
            for ladder in sites.ladders
        ]
        sites = sites._replace(ladders=ladders)
    assert physics.utility
    settings = replace(
        settings,
        sites=replace(settings.sites, feeder_cost=plant.terms.feeder_rate),
        tables=replace(settings.tables, utility=physics.utility.table),
    )
    survey = plant.survey._replace(sites=sites if plant.two_tiers else None)
    question = pose(network, survey, rows, physics, locks, settings, problems, supply)
    if not sites or not own.any():
        return question, best
    arcs, (dearer, most) = (
        question.problem.arcs,
        np.array([[0.0], [np.inf]]).repeat(question.problem.n, 1),
    )
    dearer[node[own] + 1] = cost[own]
    most[node[own] + 1] = [
        sites.ladders[at][-1].capacity for at in sites.ladder[candidates.site_rows[own]]
    ]
    arcs = arcs._replace(
        base=arcs.base + dearer[arcs.head], limit=np.minimum(arcs.limit, most[arcs.head])
    )
    return replace(question, problem=replace(question.problem, arcs=arcs)), best
