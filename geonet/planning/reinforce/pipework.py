"""A question on water or heat as a problem for the solver, and EPANET's findings in its terms."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.epanet_text import InpText, number_in
from geonet.adapters.models.epanet_toolkit import Analysis, EpanetProject
from geonet.adapters.models.epanet_writing import as_one_pipe
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.planning.reinforce.pipe_routes import PipeWays, Route
from geonet.planning.reinforce.pipe_survey import Surveyed, WatchedMoment, broken_rows, first_nodes
from geonet.planning.reinforce.question import WorkQuestion, hydrants_of, least_margins
from geonet.planning.study.limits import ROUNDING
from geonet.simulation.inp_writing import EPANET_VISCOSITY, HYDRANT_EXPONENT
from geonet.solvers.core.graph import indices, mask_of
from geonet.solvers.plant.pipes import headloss
from geonet.solvers.plant.pipes.network import (
    FIRE,
    HIGH,
    HOLDS,
    LINEAR,
    LOADING,
    LOW,
    OFFSET,
    SPEED,
    SQUARE,
    PipeNetwork,
    Situations,
)
from geonet.solvers.plant.pipes.problem import PipeSurvey, Pipework, joined

ON_NODES = {"min_pressure": LOW, "max_pump_head": LOW, "max_pressure": HIGH, "fire_flow": FIRE}
ON_LINKS = {"max_velocity": SPEED, "max_loading": LOADING}
PUMP_SLOPE = 0.8  # The share of its lift that a pump loses for as much flow again.


class Quirks(NamedTuple):
    """What a model has beside pipes and given heads, since a bound must allow for it."""

    viscosity: float
    controlled: set[str]  # Keys of links.
    fixed_demands: bool  # What is drawn does not go by the pressure.
    has_tanks: bool
    is_plain: bool  # No pump, valve, control, or tank that is full or empty at the start.

    @classmethod
    def of(cls, model: NetworkModel) -> "Quirks":
        text = InpText(model.name, model.inp)
        with EpanetProject(model.inp) as project:
            viscosity = project.real("getoption", Analysis.VISCOSITY) * EPANET_VISCOSITY
        lines, controlled = text.sections, text.controlled()
        by_pressure = any(own.words[-1].upper() == "PDA" for own in lines["OPTIONS"])
        by_pressure |= any(number_in(own.words[1]) for own in lines["EMITTERS"])
        levels = [list(map(number_in, own.words[2:5])) for own in lines["TANKS"] if own.words[4:]]
        is_plain = all(least < level < most for level, least, most in levels)
        is_plain &= not (by_pressure or controlled or _is_device(model)[~model.links["open"]].any())
        return cls(viscosity, controlled, not by_pressure, bool(levels), is_plain)


def _is_device(model: NetworkModel) -> Mask:
    links = model.links
    has_setting = (links["setting"] != "") | (model.format == "epanet")
    return (links["asset"].isin(["pump", "valve"]) & has_setting).to_numpy()


class PipeFigures(NamedTuple):
    """By offer, or by choice."""

    cost: Floats
    carries: Mask
    in_job: Mask
    usable: Mask
    laws: Floats
    most: Floats


def heads_at(model: NetworkModel, values: Any) -> Floats:
    """The head at each node for these pressures, or pump heads."""
    if model.utility == "water":
        return np.asarray(values + model.nodes["ground_m"].to_numpy())
    figures = model.figures
    return (figures["substation_m"] - values) / 2 / (1 + figures["fittings"]) + np.zeros(
        len(model.nodes)
    )


def figures_of(question: WorkQuestion, quirks: Quirks) -> PipeFigures:
    model, offers = question.prospect.model, question.offers
    old = model.links.iloc[offers["link"]].reset_index(drop=True)
    laid = old.assign(**offers[["bore_mm", "roughness", "runs", "capacity"]])
    formula, minor = model.figures["headloss"], np.nan_to_num(old["minor_loss"].to_numpy(float))
    laws, before = (
        headloss.laws_of(formula, as_one_pipe(own, formula), minor, quirks.viscosity)
        for own in (laid, old)
    )
    most = np.stack([_most(question, laid), _most(question, old)], axis=2)
    doubled = (offers["work"] == "parallel").to_numpy()
    laws[doubled] = headloss.side_by_side(laws[doubled], before[doubled])
    # A pipe beside one that a control shuts would undo that control.
    usable = ~(doubled & old["key"].isin(quirks.controlled).to_numpy())
    carries, in_job = (offers[key].to_numpy(np.bool_) for key in ("carries", "in_job"))
    return PipeFigures(offers["cost"].to_numpy(float), carries, in_job, usable, laws, most)


def _most(question: WorkQuestion, pipes: pd.DataFrame) -> Floats:
    per_unit = question.prospect.model.figures.get("litres_per_unit", 1.0) / 1000
    area = (np.pi * (pipes["bore_mm"] / 2000) ** 2 * pipes["runs"]).where(pipes["asset"] == "pipe")
    most = np.column_stack([area, pipes["capacity"] * per_unit]).astype(float)
    bounds = {own.name: own.bound + ROUNDING for own in question.limits}
    most *= [bounds.get(name, np.inf) for name in ON_LINKS]
    return np.where(most > 0, most, np.inf)


class PosedPipes:
    """The solver has the nodes that are fed, and the links that carry; then each route as one link.

    A source with a hydrant test gets a node and a link of its own, which come last.
    """

    def __init__(
        self, question: WorkQuestion, quirks: Quirks, ways: PipeWays, routes: list[Route]
    ) -> None:
        self._question, self._quirks, self._ways, self._routes = question, quirks, ways, routes
        self._model = model = question.prospect.model
        fed, (tail, head) = model.fed(), model.ends
        self._nodes, self.node = np.flatnonzero(fed), np.where(fed, np.cumsum(fed) - 1, -1)
        is_live = fed[tail] & (tail != head) & ~model.links["open"].to_numpy()
        self._links, self._tests = (
            np.flatnonzero(is_live),
            model.sources[model.sources["test_flow"] > 0],
        )
        self._link = np.where(is_live, np.cumsum(is_live) - 1, -1)
        for at, route in enumerate(routes):
            self._link[route.links] = len(self._links) + at
        self._of = question.offers["link"].to_numpy()
        self._start = np.searchsorted(self._of, np.arange(len(tail) + 1))
        self._figures = figures_of(question, quirks)
        self._offers = np.flatnonzero(is_live[self._of])
        self._laid = [self._sizes_along(route) for route in routes]
        self.pipework = self._posed()

    def _sizes_along(self, route: Route) -> Ints:
        """The offer of each link, for each choice of the route: not to be made, and then each size."""
        figures, columns = self._figures, []
        for link in route.links:
            own = np.arange(self._start[link], self._start[link + 1])
            own = own[figures.carries[own]]
            columns.append(own[np.argsort(-figures.laws[own, headloss.FRICTION], kind="stable")])
        ranks = np.arange(max(map(len, columns)))
        laid = np.column_stack([own[ranks.clip(max=len(own) - 1)] for own in columns])
        laid = laid[np.argsort(figures.cost[laid].sum(axis=1), kind="stable")]
        return np.vstack([self._start[route.links], laid])

    def _in_series(self, laid: Ints) -> PipeFigures:
        cost, carries, in_job, usable, laws, most = (own[laid] for own in self._figures)
        law = laws[np.arange(len(laid)), laws[:, :, headloss.FRICTION].argmax(axis=1)]
        for column in (headloss.FRICTION, headloss.MINOR):
            law[:, column] = laws[:, :, column].sum(axis=1)
        carries[0] = False
        carries, in_job, usable = np.array([carries.all(1), in_job.any(1), usable.all(1)])
        return PipeFigures(cost.sum(axis=1), carries, in_job, usable, law, most.min(axis=1))

    def _posed(self) -> Pipework:
        model, tests, terms = self._model, self._tests, self._question.terms
        links, more = model.links.iloc[self._links], len(tests)
        friction = tests["test_loss"] / (tests["test_flow"] / 1000) ** HYDRANT_EXPONENT
        laws, yes = (
            headloss.power_laws(friction.to_numpy(), HYDRANT_EXPONENT),
            np.ones(more, np.bool_),
        )
        parts = [PipeFigures(*(own[self._offers] for own in self._figures))]
        parts += map(self._in_series, self._laid)
        parts.append(
            PipeFigures(np.zeros(more), yes, ~yes, yes, laws, np.full((more, 2, 2), np.inf))
        )
        figures = PipeFigures(*map(np.concatenate, zip(*parts, strict=True)))
        counts = [*np.diff(self._start)[self._links], *map(len, self._laid), *[1] * more]
        own = len(self._nodes) + np.arange(more)
        tail = [*self.node[[*links["tail"], *(one.tail for one in self._routes)]], *own]
        head = self.node[[*links["head"], *(one.head for one in self._routes), *tests["node"]]]
        stiff = self.node[model.sources["node"][~(model.sources["test_flow"] > 0)]]
        is_device = mask_of(len(tail), np.flatnonzero(_is_device(model)[self._links]))
        net = PipeNetwork(
            indices(tail),
            indices(head),
            mask_of(len(tail), np.flatnonzero(links["one_way"])),
            indices(np.where(is_device, np.cumsum(is_device) - 1, -1)),
            mask_of(len(self._nodes) + more, [*stiff, *own]),
            indices(np.cumsum([0, *counts])),
            figures.cost,
            figures.carries,
            figures.in_job,
            figures.laws,
            figures.most,
            float(terms.job_cost),
        )
        return self._with_limits(net, figures.usable)

    def _with_limits(self, net: PipeNetwork, usable: Mask) -> Pipework:
        question, model, n = self._question, self._model, len(net.fixed)
        heads, applies = np.full((2, n), np.inf), np.zeros((3, n), np.bool_)
        for limit in (own for own in question.limits if not own.on_links):
            kind, fed = ON_NODES[limit.name], len(self._nodes)
            leeway = ROUNDING * 20 * (-1 if limit.is_least else 1)
            heads[kind, :fed] = heads_at(model, limit.bound + leeway)[self._nodes]
            applies[kind, :fed] = limit.applies[self._nodes]
        heads[LOW, len(self._nodes) :] = 0.0
        if flow := question.settings.physics.fire_flow or 0.0:
            applies[FIRE, : len(self._nodes)] = hydrants_of(model, question.limits)[self._nodes]
        rated = np.minimum.reduceat(net.most.min(axis=2), net.start[:-1]) < np.inf
        before = {name: np.flatnonzero(own) for name, own in question.before.broken.items()}
        was_broken = self._by_place(net, before)
        limits = heads[LOW], heads[HIGH], joined(applies, rated), was_broken
        terms = flow / 1000, question.terms.budget, self._quirks.fixed_demands
        return Pipework(
            net, usable, *limits, *terms, self._ways.cheapest, self._ways.are_all(self._routes)
        )

    def _by_place(self, net: PipeNetwork, broken: dict[str, Ints]) -> Mask:
        """From the prospect's rows."""
        at_nodes = np.zeros((3, len(net.fixed) + 1), np.bool_)
        on_links = np.zeros((len(net.tail) + 1, 2), np.bool_)
        for name, own in broken.items():
            if name in ON_NODES:
                at_nodes[ON_NODES[name], self.node[own]] = True
            else:
                on_links[self._link[own], ON_LINKS[name]] = True
        return joined(at_nodes[:, :-1], on_links[:-1])

    def offers(self, work: Ints) -> Ints:
        """For each link of the prospect. Where routes share one, it gets the dearest of their sizes."""
        chosen, start, first = self._start[:-1].copy(), self.pipework.net.start, len(self._links)
        chosen[self._links] = self._offers[work[:first]]
        for link, (route, laid) in enumerate(zip(self._routes, self._laid, strict=True), first):
            chosen[route.links] = np.maximum(chosen[route.links], laid[work[link] - start[link]])
        return chosen

    def survey(self, found: Surveyed, cost: float) -> PipeSurvey:
        done, net = found.done, self.pipework.net
        first = first_nodes(done)
        extremes = (own for period in found.periods for own in (period.low, period.high))
        heads = [heads_at(done.model, own[found.limits[0].quantity]) for own in extremes]
        low, high = (self._by_node(found, own) for own in (np.min(heads, 0), np.max(heads, 0)))
        usage = np.zeros((len(net.tail) + 1, 2))
        for limit in (own for own in found.limits if own.on_links):
            room = least_margins(limit, found.periods).min(axis=0) / (limit.bound + ROUNDING)
            np.maximum.at(usage[:, ON_LINKS[limit.name]], self._link[done.link], 1 - room)
        rows = [self._situation(found, scene, first) for scene in found.scenes]
        situations = Situations(*(np.array(own) for own in zip(*rows, strict=True)))
        hours = np.array([scene.hour for scene in found.scenes])
        is_exact = self._quirks.is_plain & ((hours == 0) | (not self._quirks.has_tanks))
        burns = np.array([scene.burns for scene in found.scenes])
        broken = self._by_place(net, broken_rows(found.broken, done))
        is_whole = not found.periods[0].hours and (situations.fire < 0).sum() == len(found.periods)
        return PipeSurvey(
            broken, cost, low, high, usage[:-1], situations, is_exact, burns, is_whole
        )

    def _by_node(self, found: Surveyed, heads: Floats) -> Floats:
        """A source that is not built has its own level."""
        own, sources = np.append(heads, np.nan)[found.done.node], self._model.sources
        at = sources["node"].to_numpy()
        own[at] = np.where(np.isnan(own[at]), sources["level"], own[at])
        return np.append(np.nan_to_num(own[self._nodes]), self._tests["level"])

    def _situation(self, found: Surveyed, scene: WatchedMoment, first: Ints) -> tuple[Any, ...]:
        """What is drawn is what the flows leave at each node, be it a demand or a leak."""
        net, done, (heads, flows, given, settings) = self.pipework.net, found.done, scene.snapshot
        n, m, (tail, head) = len(net.fixed), len(net.tail), done.model.ends
        drawn = np.bincount(head, flows, len(first)) - np.bincount(tail, flows, len(first))
        drawn += np.bincount(done.model.sources["node"], given, len(first))
        demands, link = np.bincount(self.node[first] + 1, drawn, n + 1)[1:], self._link[done.link]
        heads, own = self._by_node(found, heads), np.bincount(link + 1, flows, m + 1)[1:]
        own[len(self._links) :] = 0.0
        fall, holds = heads[net.tail] - heads[net.head], np.full(m + 1, np.nan)
        holds[link] = settings
        is_device = net.device >= 0
        by_itself = np.where(is_device, ~np.isnan(holds[:m]), net.one_way)
        shut = (own == 0) & (abs(fall) > 1e-3) & ~by_itself & (np.arange(m) < len(self._links))
        shut |= (own == 0) & is_device & ~by_itself
        devices = _devices(*(one[is_device] for one in (own, fall, holds[:m], heads[net.head])))
        counts = np.append(
            np.append(scene.counts, False)[done.node[self._nodes]], [False] * len(self._tests)
        )
        hydrant = self.node[first[scene.hydrant]] if scene.hydrant >= 0 else -1
        return heads, own, demands, shut, devices, np.int32(hydrant), np.where(counts, 0.0, np.inf)


def _devices(flow: Floats, fall: Floats, holds: Floats, beyond: Floats) -> Floats:
    """Each pump and valve as it acts about its present flow. `beyond` is the head after it."""
    devices, size = np.zeros((len(flow), 4)), np.maximum(abs(flow), 1e-4)
    is_pump, reduces = fall * flow < 0, ~np.isnan(holds)
    devices[:, LINEAR] = np.where(is_pump, PUMP_SLOPE * abs(fall) / size, 1e-3)
    devices[:, OFFSET] = is_pump * (fall - devices[:, LINEAR] * flow)
    devices[:, SQUARE] = np.where(is_pump | reduces, 0.0, abs(fall) / size**2)
    is_active = (flow > 0) & (fall > 0.05) & (abs(beyond - holds) < 1)
    devices[:, HOLDS] = np.where(reduces, np.where(is_active, beyond, holds), np.inf)
    return devices
