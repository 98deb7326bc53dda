"""A revision from start to end, as the steps of `design` call on it."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Ints, Mask
from geonet.errors import InputError
from geonet.network.build import Network
from geonet.network.problems import Problems
from geonet.plan.ownership import set_apart, users_columns
from geonet.plan.plan import Plan
from geonet.planning.design.locks import Locks
from geonet.planning.design.pose import Question
from geonet.planning.design.reading import CustomerRows, Survey
from geonet.planning.design.revise.built import Built
from geonet.planning.design.revise.earlier import earlier_plan
from geonet.planning.design.revise.edits import Edits
from geonet.planning.design.revise.matching import Before, find_again
from geonet.planning.design.revise.search import Start, revised
from geonet.settings.config import Settings
from geonet.solvers.core.limits import Clock
from geonet.solvers.search.solve import Solved

_NO_PART = (
    "time_limit",
    "gap",
    "seed",
    "frontier",
    "streets",
    "customers",
    "reach",
)  # Of the problem.


def problem_key(network: Network, survey: Survey, rows: CustomerRows, settings: Settings) -> str:
    """The same for two runs whose problems differ by no more than their locks."""
    customers, digest = survey.customers, hashlib.sha256()
    options = {
        key: value
        for key, value in settings.recipe.items()
        if key not in _NO_PART and "file" not in repr(value)
    }
    sites = survey.sites and (
        survey.sites.ladders,
        survey.sites.ladder.tolist(),
        survey.sites.rates.to_numpy().tolist(),
    )
    digest.update(repr((sorted(options.items()), settings.tables.sizes, sites)).encode())
    for values in (
        network.links[["tail", "head", "cost", "length_m"]],
        customers.table.filter(["value", "demand"]),
        *(network.source_capacity, network.sites, network.supply, network.attached_node, *rows),
        *(
            customers.homes,
            customers.energy,
            customers.take_up,
            network.relief.height if network.relief else (),
        ),
    ):
        digest.update(np.ascontiguousarray(values, float).tobytes())
    return digest.hexdigest()[:24]


@dataclass
class Revision:
    earlier: Plan
    edits: Edits
    built: Built
    row: Ints  # For each customer: its row in the earlier plan, or -1.
    required: Mask  # Before any lock.
    before: Before | None = None

    @classmethod
    def of(
        cls, survey: Survey, settings: Settings, problems: Problems
    ) -> tuple["Revision | None", Survey]:
        """Also returns the survey with what the planner has drawn, moved and built."""
        if settings.revision.plan is None:
            if settings.revision.built:
                raise InputError(
                    "--built counts the phases of an earlier plan. Give that with --revise."
                )
            return None, survey
        earlier, town, customers = (
            earlier_plan(settings.revision.plan),
            survey.town,
            survey.customers,
        )
        edits = Edits(earlier, town.ground, problems)
        built, row = Built.of(edits, settings.revision.built), edits.earlier_row(customers)
        revision = cls(earlier, edits, built, row, customers.required)
        customers.decide(np.append(built.served, False)[row], "already_served")
        edits.lock_customers(customers, row)
        town = replace(
            town,
            plant=town.plant if town.apart else town.plant + built.plant,
            ducts=town.ducts + built.ducts,
            drawn=edits.drawn(),
        )
        return revision, survey._replace(
            town=town, sites=edits.lock_sites(built.with_sites(survey.sites))
        )

    def _earlier(self, column: str, rows: Ints) -> np.ndarray:
        return np.append(self.edits.customers[column].to_numpy(object), "")[self.row[rows]]

    def locks(self, network: Network, survey: Survey, rows: CustomerRows) -> Locks:
        """A kept drop needs its customers, or those of them that it had."""
        shunned = self._earlier("lock", rows.offered) == "forbid"
        locks, self.before, buildings = find_again(
            self.edits, network, shunned, survey.sites is not None
        )
        services = network.links[network.links["kind"] == "service"]
        building = np.arange(len(network.xy))
        building[services["head"]] = services["tail"]
        at = building[network.customer_node]
        own = np.isin(at, buildings) & ~shunned
        if len(unwanted := np.setdiff1d(buildings, at[own])):
            drops = (network.links["lock"] == "keep") & network.links["head"].isin(unwanted)
            raise locks.refusal(drops.to_numpy(), "a drop is kept, but its customer is forbidden")
        had = own & (self._earlier("status", rows.offered) == "connected")
        survey.customers.required[rows.offered[had | (own & ~np.isin(at, at[had]))]] = True
        return locks

    def solve(
        self,
        question: Question,
        rows: CustomerRows,
        key: str,
        settings: Settings,
        clock: Clock,
    ) -> tuple[Question, Solved]:
        assert self.before
        kept, status = self.earlier.summary.get("start", {}), self._earlier("status", rows.offered)
        bound = None
        if kept.get("key") == key and not settings.objective.frontier:
            # Locks only rule plans out, unless they let off a customer that had to be connected.
            everyone = question.objective.takes_everyone or settings.customers.all_required
            same = (
                kept["required"] == _digest(self.required)
                and kept["goal"] == question.objective.goal
            )
            fewer = everyone and kept["reachable"] != _digest(question.reachable)
            bound = kept["bound"] if same and not fewer else None
        start = Start(
            self.before, status == "connected", status == "", bound, kept.get("gap") or 0.0
        )
        return revised(question, start, clock)

    def finish(self, plan: Plan, built: Ints, network: Network, key: str) -> None:
        """Say what has changed, and bring the planner's own columns along."""
        assert self.before
        old, links = self.earlier, self.earlier.links
        cost = old.summary["cost"] - float(links["cost"][links["kind"] == "backup"].sum())
        same = network.links["length_m"].iloc[built][self.before.built[built]].sum()
        plan.summary["revision"] = {
            "locks": self.edits.count,
            "unmatched": self.edits.unmatched,
            "same_inputs": old.summary.get("start", {}).get("key") == key,
            "built": self.built.anything,
            "cost_change": plan.summary["cost"] - cost,
            "profit_change": plan.summary["profit"]
            - old.summary["profit"]
            - (old.summary["cost"] - cost),
            "connected_change": plan.summary["connected"] - old.summary["connected"],
            "unchanged": min(float(same / self.before.metres), 1.0) if self.before.metres else 1.0,
        } | ({"built_sites": self.built.sites} if self.built.sites else {})
        plan.summary["edited"] = bool(
            self.edits.count or self.built.anything or len(self.edits.drawn())
        )
        if old.summary.get("start", {}).get("key") == key:
            plan.summary["start"] = old.summary["start"]
        elif self.edits.count:  # Its bound is for these locks alone.
            del plan.summary["start"]
        self._carry_columns(plan)

    def _carry_columns(self, plan: Plan) -> None:
        def places(frame: pd.DataFrame) -> pd.Index:
            bounds = np.round(
                shapely.bounds(np.asarray(frame.to_crs(plan.links.crs).geometry.array)), 2
            )
            return pd.MultiIndex.from_arrays(bounds.T)

        for name, old in set_apart(self.earlier.layers, self.earlier.summary).items():
            if (
                name not in ("links", "streets", "nodes", "sites", "customers")
                or name not in plan.layers
            ):
                continue
            new = plan.layers[name]
            taken = {str(column).casefold() for column in new}
            columns = [
                column for column in users_columns(name, old) if str(column).casefold() not in taken
            ]
            if columns:
                own = pd.DataFrame(old[columns]).reset_index(drop=True)
                if name == "customers":
                    own = own.reindex(self.row)
                else:
                    own = own.set_axis(keys := places(old))[~keys.duplicated()].reindex(places(new))
                plan.layers[name] = new.join(own.set_axis(new.index))
                plan.summary["edited"] = True


def _digest(mask: Mask) -> str:
    return hashlib.sha256(np.packbits(mask).tobytes()).hexdigest()[:16]


def start_for_later(question: Question, solved: Solved, required: Mask, key: str) -> dict[str, Any]:
    """What a revision needs in order to use this bound again."""
    sets = {"required": _digest(required), "reachable": _digest(question.reachable)}
    return {
        "key": key,
        "goal": question.objective.goal,
        "bound": solved.result.bound,
        "gap": solved.result.gap if solved.result.status in ("heuristic", "time_limit") else 0.0,
    } | sets
