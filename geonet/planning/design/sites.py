"""The candidate sites as part of a problem, and the tiers of a design that opens some."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints, none_unless
from geonet.errors import InfeasibleError, InputError
from geonet.network.build import Network
from geonet.network.problems import Problems
from geonet.planning.design.graph import Laid
from geonet.planning.design.locks import Locks
from geonet.planning.design.physics import Physics
from geonet.planning.inputs.sites import Offer
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.outputs.tiers import Tiers
from geonet.settings.config import Settings
from geonet.solvers.core.graph import mask_of, subtree_sums
from geonet.solvers.model.evaluation import Evaluation, arcs_of
from geonet.solvers.model.problem import ROOT, Candidates, Feeder, Problem
from geonet.solvers.search.partition import largest_first
from geonet.utilities.utility import Items, Utility

log = logging.getLogger("geonet")

_LOCKED_OUT, _FORBIDDEN = "every way to it is locked as `forbid`", "it is locked as `forbid`"


@dataclass(frozen=True)
class Sites:
    offer: Offer
    rows: Ints  # Of the offer, for each candidate that can be used.
    candidates: Candidates
    sunk: float  # The least sizes of those that are kept.
    feeder: Catalogue | None  # None without supply.
    utility: Utility | None

    @classmethod
    def of(
        cls,
        offer: Offer,
        network: Network,
        problem: Problem,
        laid: Laid,
        physics: Physics,
        locks: Locks,
        settings: Settings,
        problems: Problems,
    ) -> "Sites":
        taken = physics.catalogue.fire_flow + np.zeros(len(offer.ladders))
        taken += np.asarray(offer.rates.get("served_load", 0.0))
        ladders = [
            [size for size in ladder if size.capacity > own] or ladder[-1:]
            for ladder, own in zip(offer.ladders, taken, strict=True)
        ]
        offer, node = offer._replace(ladders=ladders), network.sites
        every = _every_candidate(offer, node, taken)
        why = _why_unusable(offer, every, problem, laid)
        if (lost := np.flatnonzero(every.kept & (why != ""))).size:
            raise InfeasibleError(
                f"The site {offer.labels[lost[0]]} is locked as `keep`, but {why[lost[0]]}. Move "
                "it, or clear the lock."
            )
        unusable = np.flatnonzero(why != "")
        why = np.where(offer.shuns(network.xy[node]) & ~every.kept & (why == ""), _FORBIDDEN, why)
        if not (why == "").any():
            raise _none_usable(offer, why, locks)
        if len(unusable) and not offer.places.anywhere:
            messages = [
                f"The site {offer.labels[at]} cannot be used: {why[at]}." for at in unusable
            ]
            problems.add_each("unusable_site", messages, offer.places.xy[unusable])
            log.warning(
                f"{len(unusable):,} candidate site(s) are left out; see `problems`. {messages[0]}"
            )
        # A kept site has a ladder of its own.
        paid = every.cost[:, :1] * mask_of(len(every.cost), every.ladder[every.kept])[:, None]
        headroom = problem.levels.headroom if problem.levels else 1.0
        usable = every._replace(capacity=every.capacity / headroom, cost=every.cost - paid)
        feeder = physics.catalogue.for_feeder(settings) if network.supply.any() else None
        rows = np.flatnonzero(why == "")
        return cls(offer, rows, usable.only(why == ""), float(paid.sum()), feeder, physics.utility)

    def added_to(self, problem: Problem) -> Problem:
        split = self.utility.split if self.utility else 0.0
        strand = self.utility.dearest_strand if self.utility else 0.0
        feeder = Feeder(self.feeder.tariff, split, strand) if self.feeder else None
        return replace(
            problem, candidates=self.candidates, feeder=feeder, sunk=problem.sunk + self.sunk
        )

    def _equipment(self, problem: Problem, found: Evaluation) -> list[Items]:
        return list(self.utility.equipment(problem, found)) if self.utility else []

    def with_own_costs(self, problem: Problem, sold: Floats) -> tuple[Problem, Floats]:
        """Equipment, and what each site pays for its load and for the energy `sold` at each vertex.

        Also returns the least that each customer adds to those, wherever it is served from.
        """
        rates, usable = self.offer.rates, self.candidates.ladder
        per_load, per_unit = rates.reindex(
            columns=["load_cost", "energy_cost"], fill_value=0.0
        ).T.to_numpy(float)
        demand, factor = problem.customers.demand, problem.tariff.factor.min()
        parts = self.utility.least_equipment(problem) if self.utility else None
        least = per_load[usable].min() * factor * demand + per_unit[usable].min() * sold
        least += 0.0 if parts is None else parts
        dearer = (per_load - per_load[usable].min()) * factor
        dearer += (per_unit - per_unit[usable].min()) * sold.sum() / (demand.sum() or 1)
        varies = per_load.any() or dearer[usable].any()

        def extras(problem: Problem, found: Evaluation) -> float:
            at, own = (column[found.opened] for column in problem.candidates[:2])
            whole = sum(
                items.price * items.number.sum() for items in self._equipment(problem, found)
            )
            whole += per_load[own] @ found.flows.load[at]
            whole += (
                per_unit[own] @ subtree_sums(found.serving, sold)[at] if per_unit.any() else 0.0
            )
            return float(whole - least[found.customers].sum())

        if varies or parts is not None:
            most = per_load[usable].max() * demand + per_unit[usable].max() * sold - least
            if self.utility:
                most += self.utility.dearest_equipment(problem)
            problem = replace(problem, extras=extras, demand_cost=dearer if varies else None)
            problem = replace(problem, dearest=np.maximum(most, 0))
        return problem, least

    def tiers(self, problem: Problem, found: Evaluation, network: Network, link: Ints) -> Tiers:
        """Sites are numbered along the feeder, so that neighbours seldom share a colour."""
        candidates, offer, links = problem.candidates, self.offer, len(network.links)
        order = np.argsort(_walk(found, network.xy)[candidates.vertex[found.opened]])
        opened = found.opened[order]
        vertex, number = candidates.vertex[opened], np.zeros(problem.n + 1, int)
        number[vertex] = np.arange(1, len(opened) + 1)
        load, ladder = found.flows.load[vertex], candidates.ladder[opened]
        sizes = [
            offer.ladders[own][rung][:3]
            for own, rung in zip(ladder, found.rung[order], strict=True)
        ]
        sites = pd.DataFrame(sizes, columns=["size", "capacity", "size_cost"])
        sites = sites.assign(node=vertex - 1, load=load)
        sites = sites.join(offer.rates.iloc[ladder].reset_index(drop=True))
        labels = np.append(offer.labels, np.array([None]))
        sites["candidate"] = labels[np.minimum(self.rows[opened], len(offer.labels))]
        sites["lock"] = none_unless(candidates.kept[opened], "keep")
        sites["strands"] = problem.feeder.strands(load) if problem.feeder else 0.0
        site_of = np.zeros(links, int)
        site_of[link[arcs_of(found.serving)]] = number[found.serving.source()][found.tree >= 0]
        parts = [
            pd.DataFrame(
                {
                    "item": items.name,
                    "site_id": number[items.site],
                    "count": items.number.astype(int),
                    "cost": items.price * items.number,
                    "node": items.vertex - 1,
                }
            )
            for items in self._equipment(problem, found)
        ]
        feeds = mask_of(links + 1, link[arcs_of(found.feeding)])[:-1]
        equipment = pd.concat(parts, ignore_index=True) if parts else None
        return Tiers(sites, site_of, feeds, self.feeder, equipment)


def _every_candidate(offer: Offer, node: Ints, taken: Floats) -> Candidates:
    """With what each size has left for new customers, once so much is `taken`."""
    rungs = max(map(len, offer.ladders), default=1)
    padded = [ladder + ladder[-1:] * (rungs - len(ladder)) for ladder in offer.ladders]
    capacity, cost = (
        np.array([[size[field] for size in ladder] for ladder in padded], float).reshape(-1, rungs)
        for field in (1, 2)
    )
    ladder, kept = (np.pad(own, (0, len(node) - len(own))) for own in (offer.ladder, offer.kept))
    return Candidates(node + 1, ladder, np.maximum(capacity - taken[:, None], 0), cost, kept)


def _why_unusable(offer: Offer, every: Candidates, problem: Problem, laid: Laid) -> np.ndarray:
    rated = np.array([ladder[-1].capacity for ladder in offer.ladders])
    best_first = np.lexsort((every.cost[every.ladder, -1], -every.largest, ~every.kept))
    second = pd.Series(every.vertex[best_first], best_first).duplicated().sort_index().to_numpy()
    from_supply = problem.shortest.distance[every.vertex]
    causes = {
        "no lead of at most --max-drop joins it to a street": every.vertex == ROOT,
        "its capacity is 0": rated[every.ladder] == 0,
        "it has no capacity left after served customers and any fire flow": every.largest == 0,
        "no street joins it to supply": ~laid.joined[every.vertex],
        _LOCKED_OUT: from_supply == np.inf,
        "it is beyond --loss-budget": from_supply > problem.max_total,
        "another candidate, no smaller, is in the same place": second,
    }
    return np.select(list(causes.values()), list(causes), "")


def _none_usable(offer: Offer, why: np.ndarray, locks: Locks) -> Exception:
    counts = pd.Series(why).value_counts().items()
    causes = (
        "; ".join(f"{count:,} where {cause}" for cause, count in counts) or "it has none at all"
    )
    if np.isin(why, [_LOCKED_OUT, _FORBIDDEN]).any():
        links = f": {locks.named(locks.closed)}" * bool((why == _LOCKED_OUT).any())
        return InfeasibleError(
            f"The locks leave {offer.name} no usable candidate site: {causes}. Clear one{links}."
        )
    return InputError(
        f"{offer.name} has no usable candidate site: {causes}. "
        "Mend the sites, or raise the limit that is named."
    )


def _walk(found: Evaluation, xy: Floats) -> Floats:
    """For each vertex, a key that runs depth first through the feeder, or from west to east."""
    feeding, key = found.feeding, np.zeros(len(found.strands))
    key[1 : len(xy) + 1] = xy[:, 0]
    if (feeding.previous > ROOT).any():
        order = largest_first(feeding)
        key[order] = -np.arange(len(order))
    return key
