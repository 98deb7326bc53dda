"""A question on a power network as a problem for the solver."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.branches import kva_of
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.planning.reinforce.jobs import broken_at
from geonet.planning.reinforce.question import WorkQuestion
from geonet.simulation.load_flow import LEAST_IMPEDANCE, STIFF, LoadFlow
from geonet.solvers.core.graph import indices, mask_of, reals
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.simultaneity import Demands
from geonet.solvers.plant.grid.problem import Diversity, Grid, Sections
from geonet.solvers.plant.grid.solve import TINY, solve_grid
from geonet.solvers.plant.problem import Choices, Proposal

NODE_LIMITS = {"min_voltage": -np.inf, "max_voltage": np.inf, "max_voltage_drop": np.inf}
CORRECTIONS = 4
FIRST_CAUTION = np.array([1e-5, 1e-5, 1e-5, 2e-3])  # By limit. It grows fourfold each time.


class PosedGrid(NamedTuple):
    grid: Grid
    offer: Ints  # By choice.
    link: Ints  # For each of the prospect's links, the grid's that stands for it.


def propose(question: WorkQuestion, clock: Clock) -> tuple[Proposal, float]:
    """Where the simulator finds a limit broken that the solver kept, the solver is asked for more."""
    posed, offers, first = pose_grid(question), question.offers, None
    grid, untouched = posed.grid, np.searchsorted(offers["link"], np.arange(len(posed.link)))
    for turn in range(CORRECTIONS + 1):
        found = solve_grid(grid, clock)
        first, work, offer = first or found, untouched.copy(), posed.offer[found.work]
        work[offers["link"].to_numpy()[offer[offer >= 0]]] = offer[offer >= 0]
        done = question.worked(work)
        broken = broken_at(question.verdict(done, clock), done)
        limit = pd.Index([*NODE_LIMITS, "max_loading"]).get_indexer(broken["limit"])
        at = broken["at"].to_numpy(int, copy=True)
        at[limit == 3] = posed.link[at[limit == 3]]
        missed = grid.margins(found.work)[limit * grid.n + at] >= 0
        if not missed.any():
            break
        grid = _cautious(grid, limit[missed], at[missed], FIRST_CAUTION * 4**turn)
        clock = clock.unhurried().part(gap=1 - 1e-9) if clock.expired else clock
    assert first
    return first._replace(work=work), grid.cost(found.work)


def _cautious(grid: Grid, limit: Ints, at: Ints, caution: Floats) -> Grid:
    limits, on_nodes = grid.limits.copy(), limit < 3
    limits[limit[on_nodes], at[on_nodes]] += (caution * [1, -1, -1, 0])[limit[on_nodes]]
    kept = 1 - caution[3] * np.isin(grid.choices.link, at[~on_nodes])
    own = grid.sections
    sections = own._replace(tail_rating=own.tail_rating * kept, head_rating=own.head_rating * kept)
    return replace(grid, limits=limits, sections=sections)


def pose_grid(question: WorkQuestion) -> PosedGrid:
    """A source that is not stiff gets a node and a link of its own, after the model's."""
    model, offers = question.prospect.model, question.offers
    lead, coupling = _side_by_side(model)
    kept, (tail, head), n = (
        np.flatnonzero(lead == np.arange(len(lead))),
        model.ends,
        len(model.nodes),
    )
    link, sections = np.searchsorted(kept, lead), _offered(question, lead, coupling)
    of, shared = offers["link"].to_numpy(), coupling | (np.bincount(lead, minlength=len(lead)) > 1)
    usable = (lead[of] == of) & ~(shared[of] & (offers["work"] == "open").to_numpy())
    drawn, homes = _loads(question)
    # A stronger line can do harm only where something feeds in, or on a ring.
    is_plain = ~model.is_transformer[of] & (len(lead) > TINY) & (drawn.real >= 0).all()
    offer = np.flatnonzero(usable & ~(is_plain & _beaten(offers, sections, usable)))
    sources = model.sources.drop_duplicates("node")
    soft = (sources["fault_va"] < STIFF / 100).to_numpy()
    more, source = int(soft.sum()), sources["node"].to_numpy(int, copy=True)
    behind = (
        1000 / sources["fault_va"][soft] * np.exp(1j * np.arctan2(1, sources["rx_ratio"][soft]))
    )
    head, source[soft] = np.append(head[kept], source[soft]), n + np.arange(more)

    def padded(values: np.ndarray, blank: object) -> np.ndarray:
        return np.append(values, np.broadcast_to(np.asarray(blank, values.dtype), more))

    flags = (offers[key].to_numpy(np.bool_)[offer] for key in ("carries", "in_job"))
    choices = Choices(
        indices(padded(link[of[offer]], len(kept) + np.arange(more))),
        padded(offers["cost"].to_numpy(float)[offer], 0),
        *map(padded, flags, (True, False)),
    )
    limits = {own.name: own for own in question.limits}
    bounds = [
        padded(np.where(limits[name].applies, limits[name].bound, none), none)
        if name in limits
        else np.full(n + more, none)
        for name, none in NODE_LIMITS.items()
    ]
    was_broken = [padded(question.was_broken(name, n), False) for name in NODE_LIMITS]
    was_broken.append(mask_of(len(head), link[question.was_broken("max_loading", len(lead))]))
    cases, loads = question.before.studied.cases, model.loads
    there = (model.links["work"] != "new").to_numpy()
    needed = mask_of(n, np.concatenate([loads["node"], *(end[there] for end in model.ends)]))
    needed &= model.fed()
    grid = Grid(
        n + more,
        indices(np.append(tail[kept], n + np.arange(more))),
        indices(head),
        choices,
        question.terms.job_cost,
        question.terms.budget,
        np.concatenate([*was_broken, [False]]),
        Sections(*map(padded, (own[offer] for own in sections), (behind, 0, np.inf, np.inf))),
        padded(model.links["ratio"].to_numpy(float)[kept], 1),
        padded(model.is_transformer[kept], True),
        padded(~model.links["open"].to_numpy()[kept], True),
        indices(source),
        reals(
            [np.broadcast_to(own.supply_voltage or sources["level"], len(source)) for own in cases]
        ),
        np.pad(drawn, ((0, 0), (0, 0), (0, more))),
        homes,
        padded(needed, False),
        np.array(bounds),
        mask_of(n + more, loads["node"][loads["holds_pu"] > 0]),
    )
    return PosedGrid(grid, padded(offer, -1), link)


def _side_by_side(model: NetworkModel) -> tuple[Ints, Mask]:
    """For each link, the thinnest of those between the same two busbars, which stands for them all.

    Also returns the couplers that join such busbars.
    """
    links, (tail, head) = model.links, model.ends
    there = (~links["open"] & (links["work"] != "new")).to_numpy()
    ohms = np.hypot(links["r_ohm"], links["x_ohm"]).to_numpy()
    coupler = there & (links["asset"] == "switch").to_numpy() & ~(ohms > 0)
    busbar, lead = model.pieces(coupler), np.arange(len(links))
    ends = np.stack([busbar[tail], busbar[head]])
    ends = np.where(links["ratio"] == 1, np.sort(ends, axis=0), ends)
    rows = np.flatnonzero(there & (ohms > 0))
    rows = rows[np.argsort(-ohms[rows], kind="stable")]
    keys = [*ends[:, rows], links["ratio"].to_numpy()[rows].round(9), model.is_transformer[rows]]
    lead[rows] = pd.Series(rows).groupby(keys).transform("first").to_numpy()
    return lead, coupler & np.isin(busbar[tail], ends[:, lead != np.arange(len(lead))])


def _sections(rows: pd.DataFrame, link: Ints, question: WorkQuestion) -> Sections:
    model, most = question.prospect.model, question.settings.physics.max_loading
    tail, head = (model.nodes["volts"].to_numpy()[end[link]] for end in model.ends)
    ohms = np.nan_to_num(rows["r_ohm"]) + 1j * np.nan_to_num(rows["x_ohm"])
    siemens, base = (rows["g_siemens"] + 1j * rows["b_siemens"]).to_numpy(), head**2 / 1000
    least = LEAST_IMPEDANCE / 1000
    ratings = (
        np.nan_to_num(most * kva_of(rows[key].to_numpy(float), volts), nan=np.inf)
        for key, volts in (("tail_amps", tail), ("head_amps", head))
    )
    impedance = np.where(abs(ohms / base) < least, least * (0.8 + 0.6j), ohms / base)
    return Sections(impedance, siemens * base / 2, *ratings)


def _offered(question: WorkQuestion, lead: Ints, coupling: Mask) -> Sections:
    """Each offer, together with what stays beside it. The current divides by their admittances."""
    offers, m = question.offers, len(lead)
    link, doubling = offers["link"].to_numpy(), (offers["work"] == "parallel").to_numpy()
    old = _sections(question.prospect.model.links, np.arange(m), question)
    new, others = _sections(offers, link, question), np.flatnonzero(lead != np.arange(m))

    def with_those_beside(
        own: np.ndarray, before: np.ndarray, how: np.ufunc, none: float
    ) -> np.ndarray:
        beside = np.full(m, none, before.dtype)
        how.at(beside, lead[others], before[others])
        return how(how(own, beside[link]), np.where(doubling, before[link], none))

    impedance = 1 / with_those_beside(1 / new.impedance, 1 / old.impedance, np.add, 0)
    ratings = [
        with_those_beside(own * abs(new.impedance), was * abs(old.impedance), np.minimum, np.inf)
        for own, was in zip(new[2:], old[2:], strict=True)
    ]
    ratings = [np.where(coupling[link], np.inf, own / abs(impedance)) for own in ratings]
    return Sections(impedance, with_those_beside(new.shunt, old.shunt, np.add, 0), *ratings)


def _beaten(offers: pd.DataFrame, sections: Sections, usable: Mask) -> Mask:
    """Whether another for the same link is as cheap, loses no more and carries as much."""
    link, carries, in_job = (offers[key].to_numpy() for key in ("link", "carries", "in_job"))
    worse = np.array(
        [sections.impedance.real, sections.impedance.imag, *(-own for own in sections[2:])]
    )
    kept = usable.copy()
    for gap in range(1, int(np.bincount(link).max())):
        alike = (link[gap:] == link[:-gap]) & usable[:-gap]
        alike &= (carries[gap:] == carries[:-gap]) & (in_job[gap:] == in_job[:-gap])
        kept[gap:] &= ~(alike & (worse[:, :-gap] <= worse[:, gap:]).all(axis=0))
    # Of two that cost the same, the later may be the better.
    cost = offers["cost"].to_numpy()
    for gap in (1, 2):
        alike = (
            (link[gap:] == link[:-gap]) & kept[gap:] & (cost[gap:] == cost[:-gap]) & in_job[gap:]
        )
        kept[:-gap] &= ~(alike & in_job[:-gap] & (worse[:, gap:] <= worse[:, :-gap]).all(axis=0))
    return ~kept


def _loads(question: WorkQuestion) -> tuple[np.ndarray, Diversity | None]:
    """An open line that is live at one end is a capacitor there."""
    model, (_, _, cases, _, catalogue) = question.prospect.model, question.before.studied
    loads, links, homes = model.loads, model.links, None
    own = loads[loads["homes"] > 0]
    if len(own) and (catalogue.simultaneity or catalogue.classes):
        loads = loads[(loads["role"] != "diversity") | (loads["model_id"] != "")]
        demand = np.hypot(own["active"], own["reactive"]).to_numpy()
        at, phase = own["node"].to_numpy(), complex(own["active"].sum(), own["reactive"].sum())
        demands = Demands(at, demand, own["homes"].to_numpy(), catalogue.classes_of(own))
        factors = np.array([case.factor("diversity", "") for case in cases])
        homes = Diversity(
            demands, catalogue.tariff.curves, factors * phase / max(demand.sum(), 1e-300)
        )
    drawn = np.zeros((len(cases), 3, len(model.nodes)), complex)
    for row, case in zip(drawn, cases, strict=True):
        simulator = LoadFlow(replace(model, loads=loads), case, ())
        if (loads["holds_pu"] > 0).any():
            simulator.period()
        np.add.at(row, (simulator.exponent, simulator.load_node), simulator.power)
    for end in ("tail", "head"):
        stubs = links[links["open"] & (links["live_end"] == end)]
        volts = model.nodes["volts"].to_numpy()[stubs["head"]]
        charging = (stubs["g_siemens"] - 1j * stubs["b_siemens"]).to_numpy() * volts**2 / 1000
        np.add.at(drawn[:, 2].T, stubs[end].to_numpy(), charging[:, None])
    return drawn, homes
