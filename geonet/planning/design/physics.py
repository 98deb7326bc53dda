"""A run's utility: its sizes at their running costs, its limits as part of a problem, and its figures."""

import itertools
import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints
from geonet.errors import InputError
from geonet.network.build import Network
from geonet.network.problems import Problems
from geonet.plan.schema import LAYERS
from geonet.plan.totals import capital_cost
from geonet.plan.unchecked import unchecked_in_words, unchecked_metres
from geonet.planning.design.graph import Laid
from geonet.planning.inputs.running import Running
from geonet.planning.outputs.catalogue import Catalogue
from geonet.settings.config import Settings
from geonet.solvers.bounds.subsets import MOST_CUSTOMERS
from geonet.solvers.core.graph import mask_of, reals
from geonet.solvers.model.levels import NO_LEVEL, LevelLimit
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.simultaneity import Demands
from geonet.solvers.model.steps import SizeSteps
from geonet.utilities.case import Case
from geonet.utilities.kinds import utility_for
from geonet.utilities.utility import Finances, Utility, no_levels
from geonet.utilities.water import Water

if TYPE_CHECKING:
    from geonet.planning.design.sites import Sites

log = logging.getLogger("geonet")


@dataclass(frozen=True)
class Physics:
    catalogue: Catalogue
    utility: Utility | None
    running: Running
    max_path: float  # From the site, or from supply without sites.
    max_total: float  # From supply.

    @classmethod
    def of(cls, settings: Settings) -> "Physics":
        catalogue, running, options = Catalogue.of(settings), Running.of(settings), settings.physics
        if options.loss_budget is not None and not settings.tables.fibre:
            raise InputError(
                "--loss-budget is for fibre. Give --preset fibre, or [fibre] in a config."
            )
        for size in (own for own in catalogue.sizes if np.isnan(own.capacity)):
            raise InputError(f"[[sizes]]: `design` needs the `capacity` of '{size.name}'. Give it.")
        utility = _usable(utility_for(settings.tables.utility, options), catalogue, settings)
        if utility and running.counted:
            sizes = tuple(
                size._replace(
                    running=running.annuity * utility.yearly_cost(size, running.heat_cost)
                )
                for size in catalogue.sizes
            )
            pumping = running.annuity * utility.yearly_pumping()
            catalogue = replace(catalogue, sizes=sizes, pumping=pumping)
        elif utility and utility.yearly_pumping():
            log.info(
                "Heat losses, pumping and upkeep are not in the cost. Give --years to count them."
            )
        max_path = np.inf if settings.routes.max_path is None else settings.routes.max_path
        max_total = utility.reach(settings.sites.layer is not None) if utility else np.inf
        return cls(catalogue, utility, running, max_path, max_total)

    @property
    def limit(self) -> str:
        return self.utility.limit if self.utility else ""

    def why_not(self, need: float, given: float, crest: bool) -> str:
        assert self.utility
        return self.utility.why_not(need, given, crest).replace(self.utility.limit, self.limit)

    def path_limit(self, from_the_site: bool) -> str:
        if from_the_site or not self.utility:
            return f"--max-path {self.max_path:g}"
        return f"--loss-budget {self.utility.limits.loss_budget:g}"

    @property
    def as_rated(self) -> Catalogue:
        """Without the headroom for a limit, which a design's own steps have allowed for."""
        return replace(self.catalogue, spare=0.0) if self.limit else self.catalogue

    def limited(self, laid: Laid, network: Network, offered: Demands, with_sites: bool) -> Problem:
        """Its problem, with the limits on paths and levels."""
        max_path = self.max_path if with_sites else min(self.max_path, self.max_total)
        problem = replace(laid.problem, max_path=max_path, max_total=self.max_total)
        if not (self.limit or self.catalogue.first_main):  # Every link can have its least size.
            return problem
        return problem.with_levels(self._level_limit(laid, network, offered, with_sites))

    def _level_limit(
        self, laid: Laid, network: Network, offered: Demands, with_sites: bool
    ) -> LevelLimit:
        links, nodes, n, arcs = network.links, len(network.xy), laid.problem.n, laid.problem.arcs
        utility = self.utility if self.limit else None
        is_customer = mask_of(nodes, offered.node)
        levels = utility.levels(_ground(network), is_customer) if utility else no_levels(nodes)
        node = np.full(n, -1)
        node[1 : nodes + 1] = np.where(network.supply & (not with_sites), -1, np.arange(nodes))
        given = np.append(levels.given + self._own_head(network), NO_LEVEL)[laid.source]
        main = ~mask_of(n, links["head"][links["kind"].isin(["drop", "service"])] + 1)
        beyond = np.bincount(offered.node + 1, offered.demand, n).astype(float)
        building, address = links.query("kind == 'service'")[["tail", "head"]].to_numpy(int).T + 1
        np.add.at(beyond, building, beyond[address])
        return LevelLimit(
            self._steps(utility),
            given if with_sites else np.where(arcs.tail == ROOT, given[arcs.head], NO_LEVEL),
            np.append(levels.need, NO_LEVEL)[node],
            np.append(levels.ceiling, np.inf)[node],
            main,
            self._dearer_as_a_main(beyond) * ~main,
            len(offered.node) <= MOST_CUSTOMERS,
            levels.leeway,
            utility.headroom if utility else 1.0,
        )

    def _own_head(self, network: Network) -> Floats | float:
        """By node: how much more than the usual head supply gives there."""
        if network.head is None or not (isinstance(self.utility, Water)):
            return 0.0
        return np.nan_to_num(network.head - self.utility.head)

    def _steps(self, utility: Utility | None) -> SizeSteps:
        catalogue, tariff = self.catalogue, self.catalogue.tariff
        losses = [
            utility.loss(catalogue.sizes[at]) if utility else (0.0, 1.0) for at in tariff.size
        ]
        resistance, exponent = map(reals, zip(*losses, strict=True))
        return SizeSteps(
            tariff.capacity,
            tariff.rate,
            resistance,
            exponent,
            catalogue.first_main,
            catalogue.fire_flow,
            tariff.grouping,
        )

    def _dearer_as_a_main(self, most: Floats) -> Floats:
        """The most by which a metre of main costs more than a drop, at any load up to these."""
        tariff, mains = self.catalogue.tariff, self.catalogue.mains
        loads = np.union1d(tariff.capacity, mains.capacity)
        dearer = np.maximum.accumulate(mains.per_metre(loads, 0.0) - tariff.per_metre(loads, 0.0))
        return dearer[np.minimum(np.searchsorted(loads, most), len(loads) - 1)]

    def work_out(
        self,
        layers: dict[str, pd.DataFrame],
        network: Network,
        id_of: Ints,
        source: Ints,
        fixed_cost: float,
    ) -> dict[str, Any]:
        """Add the physical figures to `layers`, and return the summary's. `source` gives each node
        its head.
        """
        if not self.utility:
            return {}
        case, nodes = Case(layers, self.catalogue.sizes), layers["nodes"]
        if isinstance(self.utility, Water):
            own, ground = np.argsort(id_of)[nodes["node_id"].to_numpy(int) - 1], _ground(network)
            nodes["ground_m"] = ground[own]
            head = pd.Series(
                (ground + self._own_head(network))[source[own]] + self.utility.head, nodes.index
            )
            nodes["head_m"] = head.where(nodes["node_id"].isin(case.tree.roots))
        capital, running = capital_cost(layers) + fixed_cost, self.running
        finances = Finances(capital, running.annuity, running.heat_cost, running.emissions)
        found = self.utility.figures(case, finances)
        for name, columns in found.columns.items():
            layers[name] = with_columns(name, layers[name], columns)
        for warning in found.warnings:
            log.warning(warning)
        if not found.summary:
            return {}
        figures = found.summary | {"utility": self.utility.name, "warnings": found.warnings}
        if unchecked := unchecked_in_words(layers["links"], figures):
            log.warning(unchecked)
        return {"physics": figures | {"unchecked_m": unchecked_metres(layers["links"])}}


def kept_for_checks(physics: Physics, sites: "Sites | None", settings: Settings) -> dict[str, Any]:
    kept = physics.catalogue.kept()
    if sites:
        kept["site_sizes"] = [size.kept() for size in settings.tables.site_sizes]
        kept |= {"feeder": sites.feeder and sites.feeder.kept(), "fibre": None}
    kept |= physics.utility.kept(sites is not None) if physics.utility else {}
    if "utility" in kept or physics.running.energy_cost is not None:
        kept["running"] = physics.running._asdict()
    return kept


def _ground(network: Network) -> Floats:
    return network.relief.height if network.relief else np.zeros(len(network.xy))


def with_columns(name: str, layer: pd.DataFrame, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """They go after geonet's other columns, and before the user's."""
    at = int(np.argmin(np.append(layer.columns.isin(LAYERS[name].names()), False)))
    for offset, (column, values) in enumerate(columns.items()):
        layer.insert(at + offset, column, values.reindex(layer.index))
    return layer


def _usable(utility: Utility | None, catalogue: Catalogue, settings: Settings) -> Utility | None:
    """A config's own sizes may have no physical figures, and then there are none to work out."""
    if not utility or utility.needs == "capacity":
        return utility
    lacking = [size.name for size in catalogue.sizes if getattr(size, utility.needs) is None]
    if lacking or not catalogue.sizes:
        cure = (
            f"Give the size '{lacking[0]}' its `{utility.needs}`"
            if lacking
            else (f"Give --preset {utility.name}, or [[sizes]] with `{utility.needs}` in a config")
        )
        asked = utility.limit or "--dem" * bool(settings.physics.dem)
        if asked:
            raise InputError(f"{asked} needs to know what each size loses. {cure}.")
        log.warning(f"The physical figures of {utility.name} are not worked out. {cure}.")
        return None
    sizes = [catalogue.sizes[at] for at in catalogue.tariff.size]
    for small, large in itertools.pairwise(sizes):
        first, second = (
            each * small.capacity**power for each, power in map(utility.loss, (small, large))
        )
        if utility.limit and second > first:
            raise InputError(
                f"The size '{large.name}' is larger than '{small.name}', but loses more. "
                f"Check their `{utility.needs}`."
            )
    return utility


def report_heights(network: Network, used: Ints, problems: Problems) -> None:
    """Name each of the plan's nodes whose height is not from the rasters."""
    if not (relief := network.relief):
        return
    at = np.flatnonzero(relief.unknown & mask_of(len(network.xy), used))
    places = np.where(relief.covered[at], "in a void of", "off")
    messages = [
        f"The route at {lon:.5f},{lat:.5f} is {place} {relief.name}, so its height is taken from "
        "its neighbours."
        for (lon, lat), place in zip(network.ground.degrees(network.xy[at]), places, strict=True)
    ]
    problems.add_each("no_height", messages, network.xy[at])
    if len(at):
        log.warning(f"{len(at):,} node(s) have no height; see `problems`. {messages[0]}")
