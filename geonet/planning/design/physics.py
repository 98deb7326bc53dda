"""A run's utility: its sizes at their running costs, its limit as an allowance, and its figures."""

import itertools
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints, Mask
from geonet.errors import InputError
from geonet.network.build import Network
from geonet.network.problems import Problems
from geonet.plan.schema import LAYERS
from geonet.plan.totals import capital_cost
from geonet.plan.unchecked import unchecked_in_words, unchecked_metres
from geonet.planning.inputs.running import Running
from geonet.planning.outputs.catalogue import Catalogue
from geonet.settings.config import Settings
from geonet.solvers.core.graph import mask_of, reals
from geonet.solvers.loading.allowance import Allowance
from geonet.solvers.loading.ladder import Ladder
from geonet.solvers.loading.subsets import MOST_CUSTOMERS
from geonet.utilities.case import Case
from geonet.utilities.heat import Heat
from geonet.utilities.kinds import utility_for
from geonet.utilities.utility import Levels, Terms, Utility
from geonet.utilities.water import Water

log = logging.getLogger("geonet")


@dataclass(frozen=True)
class Physics:
    catalogue: Catalogue
    utility: Utility | None
    running: Running

    @classmethod
    def of(cls, settings: Settings) -> "Physics":
        catalogue, running = Catalogue.of(settings), Running.of(settings)
        utility = _usable(
            utility_for(settings.tables.utility, settings.physics), catalogue, settings
        )
        if utility:
            catalogue = replace(catalogue, spare=utility.headroom - 1)
        if isinstance(utility, Heat) and running.counted:
            sizes = tuple(
                size._replace(
                    running=running.annuity * utility.yearly_cost(size, running.heat_cost)
                )
                for size in catalogue.sizes
            )
            catalogue = replace(
                catalogue, sizes=sizes, pumping=running.annuity * utility.yearly_pumping()
            )
        elif isinstance(utility, Heat):
            log.info(
                "Heat losses, pumping and upkeep are not in the cost. Give --years to count them."
            )
        return cls(catalogue, utility, running)

    @property
    def limit(self) -> str:
        return self.utility.limit if self.utility else ""

    def levels(self, network: Network, is_customer: Mask) -> Levels | None:
        """None where every link can have its least size."""
        if self.utility and self.limit:
            return self.utility.levels(_ground(network), is_customer)
        zero = np.zeros(len(network.xy))
        return Levels(zero, zero - 1, zero + np.inf, 0.0) if self.catalogue.first_main else None

    def allowance(
        self, levels: Levels, node: Ints, main: Mask, beyond: Floats, customers: int
    ) -> Allowance:
        """`node` is that of each vertex, or -1, and `beyond` the demand at the end of each drop."""
        catalogue, tariff, utility = self.catalogue, self.catalogue.tariff, self.utility
        losses = np.array([(0.0, 1.0)] * len(tariff.size))
        if utility and self.limit:
            losses = np.array([utility.loss(catalogue.sizes[at]) for at in tariff.size])
        ladder = Ladder(
            tariff.capacity,
            tariff.rate,
            reals(losses[:, 0]),
            reals(losses[:, 1]),
            catalogue.first_main,
            catalogue.fire_flow,
        )
        loads = np.union1d(tariff.capacity, catalogue.mains.capacity)
        dearer = np.maximum.accumulate(
            catalogue.mains.per_metre(loads, 0.0) - tariff.per_metre(loads, 0.0)
        )
        refund = dearer[np.minimum(np.searchsorted(loads, beyond), len(loads) - 1)] * ~main
        return Allowance(
            ladder,
            np.append(levels.given, 0)[node],
            np.append(levels.need, -1e30)[node],
            np.append(levels.ceiling, np.inf)[node],
            main,
            refund,
            customers <= MOST_CUSTOMERS,
            levels.leeway,
            utility.headroom if utility else 1.0,
        )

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
            head = pd.Series(ground[source[own]] + self.utility.head, nodes.index)
            nodes["head_m"] = head.where(nodes["node_id"].isin(case.tree.roots))
        capital, running = capital_cost(layers) + fixed_cost, self.running
        terms = Terms(
            capital,
            running.annuity,
            running.heat_cost,
            running.emissions,
        )
        found = self.utility.figures(case, terms)
        for name, columns in found.columns.items():
            layers[name] = _with_columns(name, layers[name], columns)
        figures = found.summary | {"utility": self.utility.name, "warnings": found.warnings}
        figures["unchecked_m"] = unchecked_metres(layers["links"])
        for warning in filter(
            None, [*found.warnings, unchecked_in_words(layers["links"], figures)]
        ):
            log.warning(warning)
        return {"physics": figures}


def _ground(network: Network) -> Floats:
    return network.relief.height if network.relief else np.zeros(len(network.xy))


def _with_columns(name: str, layer: pd.DataFrame, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """They go after geonet's other columns, and before the user's."""
    at = int(np.argmin(np.append(layer.columns.isin(LAYERS[name].names()), False)))
    for offset, (column, values) in enumerate(columns.items()):
        layer.insert(at + offset, column, values.reindex(layer.index))
    return layer


def _usable(utility: Utility | None, catalogue: Catalogue, settings: Settings) -> Utility | None:
    """A config's own sizes may have no physical figures, and then there are none to work out."""
    if not utility:
        return None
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
    if isinstance(utility, Water) and utility.limit and not settings.physics.dem:
        log.info("There is no --dem, so the ground is taken to be flat.")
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
