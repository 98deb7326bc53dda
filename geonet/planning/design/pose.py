"""The planner's question as a problem and an objective, and the way back from a design to the network."""

from dataclasses import dataclass, replace

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.network.build import Network
from geonet.network.problems import Problems
from geonet.planning.design.graph import Laid, Supply, by_arc, lay
from geonet.planning.design.locks import Locks
from geonet.planning.design.objective import goal_of, objective_of
from geonet.planning.design.physics import Physics
from geonet.planning.design.reading import CustomerRows, Survey
from geonet.planning.design.sites import Sites
from geonet.planning.design.unreachable import rule_out
from geonet.settings.config import Settings
from geonet.solvers.core.graph import mask_of
from geonet.solvers.model.evaluation import Evaluation, dug_by
from geonet.solvers.model.objective import Objective
from geonet.solvers.model.problem import Loads, Problem
from geonet.solvers.model.simultaneity import Demands
from geonet.solvers.model.tariff import FITS


@dataclass(frozen=True)
class Question:
    problem: Problem
    objective: Objective
    network: Network
    physics: Physics
    locks: Locks
    sites: Sites | None
    laid: Laid
    served: Demands
    # The rest are by customer offered.
    offered: Demands
    reachable: Mask
    value: Floats | None
    yearly: Floats  # Its energy, as all the years of it are worth today.
    begun: bool = False  # Part of the project is built, so there is no saving its fixed cost.

    @property
    def customer(self) -> Ints:
        """The vertex of each that is offered."""
        return self.offered.node + 1

    def by_arc(self, values: np.ndarray) -> np.ndarray:
        return by_arc(values, self.laid.link)

    def links_of(self, arcs: Ints | Mask) -> Ints:
        return np.setdiff1d(self.laid.link[arcs], [-1])

    def built(self, found: Evaluation) -> Ints:
        return self.links_of(dug_by(self.problem, found))

    def connected(self, found: Evaluation) -> Mask:
        return found.tree[self.customer] >= 0

    def at_its_values(self) -> Problem:
        """Where the goal counts customers, this still gains what they are worth."""
        gain = self.problem.customers.covers.copy()
        gain[self.customer] *= 1.0 if self.value is None else self.value
        return replace(self.problem, customers=self.problem.customers._replace(gain=gain))


def pose(
    network: Network,
    survey: Survey,
    rows: CustomerRows,
    physics: Physics,
    locks: Locks,
    settings: Settings,
    problems: Problems,
    supply: Supply | None = None,
) -> Question:
    """Also gives those whom no plan can connect their status."""
    customers = survey.customers
    offered = customers.demands(rows.offered, network.customer_node)
    served = customers.demands(rows.served, network.attached_node)
    tariff = physics.catalogue.mains.for_classes(offered.load_class)
    supply = supply or Supply.of(network, served, tariff, physics.catalogue.fire_flow)
    laid = lay(network, supply, locks, tariff, survey.sites is not None)
    problem, sites = physics.limited(laid, network, offered, survey.sites is not None), None
    if survey.sites:
        sites = Sites.of(survey.sites, network, problem, laid, physics, locks, settings, problems)
        problem = sites.added_to(problem)
    _check_kept_within_reach(problem, laid, network, locks)
    goal = goal_of(settings.objective, customers.valued)
    everyone = settings.customers.all_required or (
        goal == "cost" and settings.objective.coverage is None
    )
    barred = rule_out(problem, laid, network, physics, offered, everyone, customers, rows, locks)
    objective = objective_of(settings.objective, customers, int((~barred).sum()))
    worth = (
        customers.table["value"].fillna(0).to_numpy(float)[rows.offered]
        if customers.valued
        else None
    )
    required = customers.required[rows.offered] | settings.customers.all_required
    gain = worth if worth is not None and goal in ("profit", "roi") else np.ones(len(barred))
    problem = replace(problem, customers=_loads(problem.n, offered, gain, required, barred, laid))
    yearly, sold = (
        customers.energy_sold(rows.offered) * physics.running.annuity,
        np.zeros(problem.n),
    )
    sold[offered.node + 1] = yearly
    own = sold * (physics.running.energy_cost or 0.0)
    if sites:
        problem, own = sites.with_own_costs(problem, sold)
    problem = replace(
        problem, arcs=problem.arcs._replace(base=problem.arcs.base + own[problem.arcs.head])
    )
    return Question(
        *(problem, objective, network, physics, locks, sites, laid),
        *(served, offered, ~barred, worth, yearly),
    )


def _loads(
    n: int, offered: Demands, gain: Floats, required: Mask, barred: Mask, laid: Laid
) -> Loads:
    """The end of a kept link is a required customer of no demand."""
    loads = Loads._make(column.copy() for column in Loads.none(n))
    own = offered.demand, offered.homes, gain, required, np.ones(len(gain)), offered.load_class
    for column, values in zip(loads, own, strict=True):
        column[offered.node[~barred] + 1] = values[~barred]
    loads.homes[laid.ends] = loads.required[laid.ends] = True
    return loads


def _check_kept_within_reach(problem: Problem, laid: Laid, network: Network, locks: Locks) -> None:
    far = laid.ends[problem.shortest.distance[laid.ends] * FITS > problem.max_path]
    beyond = mask_of(problem.n, problem.arcs.tail[problem.arcs.in_start[far]])[1:]
    if len(far):
        links = locks.kept & beyond[network.links[["tail", "head"]].to_numpy(int)].any(axis=1)
        raise locks.refusal(links, "no path that is short enough gets to")
