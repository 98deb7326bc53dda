"""What a design says of water and heat, beyond the simulator's readings."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geonet.arrays import Floats
from geonet.plan.totals import capital_cost
from geonet.planning.design.on_plant.trial import PricedTree, Pricing
from geonet.planning.design.physics import kept_for_checks, with_columns
from geonet.planning.outputs.catalogue import Catalogue
from geonet.planning.reinforce.question import Verdict
from geonet.planning.study.recipe import simulator_of
from geonet.utilities.case import Case
from geonet.utilities.heat import Heat
from geonet.utilities.kinds import utility_for
from geonet.utilities.utility import Finances


def utility_figures(
    layers: dict[str, Any], physics: dict[str, Any], pricing: Pricing, trial: PricedTree
) -> dict[str, Any]:
    """Adds its columns to `layers`, and returns the summary's `physics` and `catalogue`."""
    settings, model = pricing.plant.settings, trial.answer.done.model
    utility = utility_for(settings.tables.utility, settings.physics)
    true = replace(pricing.tree.physics, utility=utility, catalogue=Catalogue.of(settings))
    if model.utility == "water":
        layers["nodes"].insert(4, "head_m", model.sources.groupby("node")["level"].max())
        physics = physics | _during_a_fire(layers, trial.answer.after, settings.physics.fire_flow)
    elif model.utility == "heat":
        physics = _of_new_pipes(layers, pricing, true.catalogue) | physics
    return {"physics": physics, "catalogue": kept_for_checks(true, pricing.tree.sites, settings)}


def _during_a_fire(
    layers: dict[str, Any], after: Verdict, fire_flow: float | None
) -> dict[str, Any]:
    """Each new customer's pressure at the peak, with a fire at its own tap."""
    if not fire_flow:
        return {}
    model, customers = after.studied.model, layers["customers"]
    node = customers["node_id"][customers["status"] == "connected"].astype(int) - 1
    tap, drops = np.arange(len(model.nodes)), model.links[model.links["service"]]
    tap[drops["head"]] = drops["tail"]
    least = np.full(len(node), np.inf)
    for case in after.studied.cases:
        with closing(simulator_of(model, case, after.limits)) as simulator:
            simulator.period()
            next(simulator.moments(1))
            area = simulator.area(tuple(np.unique(simulator.part).tolist()))
            for at, own in enumerate(np.searchsorted(area.nodes, [node, tap[node]]).T):
                readings = area.with_more(own[1:], np.array([fire_flow]))
                least[at] = np.minimum(least[at], readings.values["pressure_m"][0, own[0]])
    customers.loc[node.index, "fire_pressure_m"] = least
    return {"least_fire_pressure_m": float(least.min()) if len(least) else None}


@dataclass(frozen=True)
class _HeatOnPlant(Heat):
    def heads(self, case: Case) -> Floats:
        return case.of_nodes("pump_head_m")


def _of_new_pipes(layers: dict[str, Any], pricing: Pricing, catalogue: Catalogue) -> dict[str, Any]:
    """Heat that is sold and lost, and what it costs, for the new customers and pipes."""
    settings, running, links = pricing.plant.settings, pricing.tree.physics.running, layers["links"]
    own = {name: layers[name] for name in ("nodes", "customers")}
    case = Case(own | {"links": links[links["work"] == "new"]}, catalogue.sizes)
    capital = capital_cost(layers) + settings.objective.fixed_cost
    finances = Finances(capital, running.annuity, running.heat_cost, running.emissions)
    found = _HeatOnPlant(settings.tables.utility, settings.physics).figures(case, finances)
    columns = {key: found.columns["links"][key] for key in ("heat_loss_kw", "heat_density")}
    layers["links"] = with_columns("links", links, columns)
    return found.summary
