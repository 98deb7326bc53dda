"""Fibre: the light that is lost on the way, and the equipment that a design needs."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from geonet.arrays import Floats, Mask
from geonet.errors import InfeasibleError
from geonet.settings import utilities
from geonet.settings.tables import Size
from geonet.solvers.core.graph import Paths, mask_of, subtree_maxima, subtree_sums
from geonet.solvers.core.jit import kernel
from geonet.solvers.model.evaluation import Evaluation
from geonet.solvers.model.problem import Problem
from geonet.utilities.case import Case
from geonet.utilities.utility import Figures, Finances, Items, Utility, any_feeder

# The worst loss of a splitter with 1, 2, 4 and up to 128 outputs, in dB.
SPLITTER_DB = (0.0, 3.8, 7.2, 10.8, 14.5, 17.5, 21.0, 24.5)
END_SPLICES = 2  # Of each fibre, on each tier.
MOST_BRANCHES = 6  # At which one fibre is spliced. Only the smaller cable is, so they are few.


class Light(NamedTuple):
    """The loss on a path, as planners estimate it: splices are counted by the kilometre."""

    fixed_db: float
    db_per_m: float


class Fibre(Utility):
    table: utilities.FibreTable
    name, columns = "fibre", ("loss_db",)

    def light(self, with_sites: bool) -> Light:
        fibre = self.table
        fixed = fibre.connectors_db + fibre.margin_db + END_SPLICES * fibre.splice_db
        if with_sites:
            splitter = np.interp(np.log2(fibre.split), range(len(SPLITTER_DB)), SPLITTER_DB)
            fixed += float(splitter) + END_SPLICES * fibre.splice_db
        return Light(fixed, (fibre.db_per_km + fibre.splices_per_km * fibre.splice_db) / 1000)

    def reach(self, with_sites: bool) -> float:
        budget, (fixed_db, db_per_m) = self.limits.loss_budget, self.light(with_sites)
        if budget is not None and budget < fixed_db:
            raise InfeasibleError(
                f"--loss-budget {budget:g} is less than the {fixed_db:.1f} dB of connectors, "
                "splices, splitter and margin. Raise it, or lower those under [fibre]."
            )
        return (budget - fixed_db) / db_per_m if budget is not None and db_per_m else np.inf

    def figures(self, case: Case, finances: Finances) -> Figures:
        light, usual, found = (
            self.light(case.sites is not None),
            self.table.usual_budget_db,
            Figures(),
        )
        loss = light.fixed_db + light.db_per_m * case.customers["distance_m"].astype(float)
        found.columns["customers"] = {"loss_db": loss}
        if self.limits.loss_budget is None and (loss > usual).any():
            found.warnings.append(
                f"{(loss > usual).sum():,} customer(s) lose more light than the usual {usual:g} dB, and "
                f"the worst {loss.max():.1f} dB. Give --loss-budget to keep within your own."
            )
        return found

    def kept(self, with_sites: bool) -> dict[str, Any]:
        prices = {"fibre": self.table._asdict()} if with_sites else {}
        return {"light": self.light(with_sites)._asdict()} | prices

    def spare(self, with_sites: bool) -> float:
        return self.table.spare if with_sites else 0.0

    @property
    def split(self) -> float:
        return self.table.split

    def feeder_sizes(self, sizes: Sequence[Size], rate: float | None) -> Sequence[Size]:
        """It goes in the same cables as the areas' fibres, by count."""
        return sizes if rate is None and sizes else any_feeder(rate)

    def least_equipment(self, problem: Problem) -> Floats:
        """That is with no shared port left empty, and no cable that branches."""
        fibre, arcs, (demand, homes, *_) = self.table, problem.arcs, problem.customers
        port = min(fibre.terminal / fibre.terminal_ports, fibre.flats_terminal / fibre.flats_ports)
        shares = mask_of(len(homes), arcs.head[problem.private[arcs.tail]])
        own = np.ceil(homes / fibre.flats_ports) * fibre.flats_terminal
        terminals = np.where((homes >= fibre.flats_from) & ~shares, own, homes * port)
        strands = demand * problem.tariff.factor.min() / fibre.split
        return terminals + homes * END_SPLICES * fibre.splice + strands * self._strand_cost

    def dearest_equipment(self, problem: Problem) -> Floats:
        """That is with a terminal and a closure of its own, and splices at several branches."""
        fibre, homes = self.table, problem.customers.homes
        terminals = np.maximum(
            np.ceil(homes / fibre.terminal_ports) * fibre.terminal * (homes < fibre.flats_from),
            np.ceil(homes / fibre.flats_ports) * fibre.flats_terminal,
        )
        splices = homes * (END_SPLICES + MOST_BRANCHES) + fibre.terminal_ports
        splitters = np.ceil(problem.customers.demand / fibre.split) * (problem.feeder is None)
        whole = terminals + fibre.closure + splices * fibre.splice + splitters * self._strand_cost
        return whole * (homes > 0)

    @property
    def dearest_strand(self) -> float:
        return self._strand_cost + self.table.closure + MOST_BRANCHES * self.table.splice

    @property
    def _strand_cost(self) -> float:
        """Of the equipment on one feeder fibre."""
        return self.table.splitter + self.table.exchange_port + END_SPLICES * self.table.splice

    def equipment(self, problem: Problem, found: Evaluation) -> Iterator[Items]:
        fibre = self.table
        serving, homes, n = found.serving, found.flows.homes, problem.n
        site, sites = serving.source(), problem.candidates.vertex[found.opened]
        splitters = np.zeros(n)
        splitters[sites] = np.maximum(np.ceil(found.flows.load[sites] / fibre.split - 1e-9), 1)
        # A drop ends at a private vertex whose parent is on the street.
        premises = problem.private & (serving.previous >= 0) & ~problem.private[serving.previous]
        flats = premises & (homes >= fibre.flats_from)
        houses = premises & ~flats
        waiting = np.bincount(serving.previous[houses], homes[houses], n).astype(float)
        terminals, served = np.zeros((2, n))
        cables = np.bincount(serving.previous[flats], minlength=n).astype(float)
        terms = float(fibre.terminal_ports), fibre.terminal_reach, fibre.terminal <= fibre.closure
        _place_terminals(serving, waiting, cables, terms, terminals, served)
        branches, spliced = _branches(serving, subtree_sums(serving, served + homes * flats))
        spliced[sites] = END_SPLICES * (homes + splitters)[sites]
        closures = branches & (terminals == 0) & (splitters == 0)

        forks, fed = _branches(found.feeding, found.strands)
        forks[problem.arcs.tail[problem.entry]] = False
        forks &= splitters == 0
        beyond = subtree_maxima(found.feeding, np.where(splitters > 0, np.arange(n), 0)).astype(int)
        for name, price, number, whose in (
            ("splitter", fibre.splitter, splitters, site),
            ("exchange port", fibre.exchange_port, splitters, site),
            ("drop terminal", fibre.terminal, terminals, site),
            (
                "flats terminal",
                fibre.flats_terminal,
                np.ceil(homes * flats / fibre.flats_ports),
                site,
            ),
            ("closure", fibre.closure, closures * 1.0, site),
            ("splice", fibre.splice, spliced, site),
            ("feeder closure", fibre.closure, forks * 1.0, beyond),
            ("feeder splice", fibre.splice, fed * forks, beyond),
        ):
            at = np.flatnonzero(number)
            yield Items(name, price, at, whose[at], number[at])


def _branches(tree: Paths, fibres: Floats) -> tuple[Mask, Floats]:
    """Where cables part, and the fibres spliced there: all but the largest cable's, which runs on."""
    child = np.flatnonzero((tree.previous >= 0) & (fibres > 0))
    parent, largest = tree.previous[child], np.zeros(len(fibres))
    np.maximum.at(largest, parent, fibres[child])
    spliced = np.bincount(parent, fibres[child], len(fibres)) - largest
    return spliced > 0, spliced


@kernel
def _place_terminals(
    tree: Paths,
    waiting: Floats,
    cables: Floats,
    terms: tuple[float, float, bool],
    terminals: Floats,
    served: Floats,
) -> None:
    """From the far ends in: a terminal goes where it is full, or where its drops can go no further.

    One also goes where `cables` part, if it can take the place of a dearer closure.
    """
    ports, reach, spares_closure = terms
    furthest, own = np.zeros(len(waiting)), waiting.copy()
    for at in range(len(tree.order) - 1, -1, -1):
        vertex = tree.order[at]
        above, left = tree.previous[vertex], waiting[vertex] % ports
        far = max(furthest[vertex] * (left > own[vertex]), tree.distance[vertex])
        parting = spares_closure and cables[vertex] > 1 and waiting[vertex] < ports
        if above < 0 or far - tree.distance[above] > reach or parting:
            left = 0.0
        served[vertex] = waiting[vertex] - left
        terminals[vertex] = np.ceil(served[vertex] / ports)
        if above >= 0:
            cables[above] += cables[vertex] + terminals[vertex] > 0
        if left:
            waiting[above], furthest[above] = waiting[above] + left, max(furthest[above], far)
