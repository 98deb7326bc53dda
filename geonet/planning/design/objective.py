"""The objective that the options ask for."""

import numpy as np

from geonet.errors import InfeasibleError, InputError
from geonet.planning.inputs.customers import Customers
from geonet.settings.config import Settings
from geonet.settings.subjects import ObjectiveOptions
from geonet.solvers.model.objective import Goal, Objective
from geonet.solvers.trees.fractional import check_fixed_cost


def check_objective(settings: Settings) -> None:
    """Refuse options that do not go together, before any file is read."""
    options, worth, supply = settings.objective, settings.worth, settings.supply
    if not supply.source and not supply.plant and settings.sites.layer is None:
        raise InputError("Supply is needed. Give --source LON,LAT, --plant LAYER or --sites.")
    if options.objective == "roi":
        if not worth.stated:
            raise InputError(
                "--objective roi needs a worth for customers. Give --value, --revenue or --price."
            )
        check_fixed_cost(options.fixed_cost)


def goal_of(options: ObjectiveOptions, valued: bool) -> Goal:
    if options.objective == "roi":
        return "roi"
    if options.budget is None and (options.coverage is not None or not valued):
        return "cost"
    return "profit" if valued else "connected"


def objective_of(options: ObjectiveOptions, customers: Customers, reachable: int) -> Objective:
    budget, quota = np.inf if options.budget is None else options.budget, None
    if options.coverage is not None:
        everyone = int((~customers.having("invalid") & ~customers.excluded).sum())
        served = int(customers.having("already_served").sum())
        needed, most = int(np.ceil(options.coverage * everyone - 1e-9)), served + reachable
        if needed > most:
            raise InfeasibleError(
                f"--coverage {options.coverage:g} needs {needed:,} customers, but only {most:,} can "
                f"be reached. Ask for {np.floor(1e4 * most / everyone) / 1e4:g} or less, or raise "
                "--max-drop or --max-path."
            )
        quota = float(max(needed - served, 0))
    return Objective(goal_of(options, customers.valued), options.fixed_cost, budget, quota)
