"""What work may be done, with which sizes and at what prices."""

from typing import Any, NamedTuple

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.errors import InputError
from geonet.settings.config import Settings, usual_tables
from geonet.settings.subjects import MEASURES
from geonet.settings.tables import Size
from geonet.utilities.kinds import utility_for

JOB_METRES = 30.0  # Setting up a job costs as much as digging so far, unless --job-cost says.
LOW_VOLTAGE = 1_000.0


class WorkTerms(NamedTuple):
    measures: frozenset[str]
    sizes: tuple[Size, ...]  # As they are in service.
    site_sizes: tuple[Size, ...]
    volts: float  # With power: that for which the sizes are.
    table: Any  # The utility's figures.
    rate: float  # Of digging, where there are no streets to say.
    feeder_rate: float  # Per metre of medium-voltage cable.
    job_cost: float
    budget: float
    illustrative: tuple[str, ...]  # What is taken from a preset that the user did not name.

    @classmethod
    def of(cls, model: NetworkModel, table: Any, settings: Settings) -> "WorkTerms":
        utility = utility_for(table, settings.physics)
        if model.utility not in ("power", "water", "heat") or not utility:
            raise InputError(
                f"{model.name} has no voltage, pressure or head to keep. Give `{settings.command}` "
                "power, water or heat plant, with its sizes or physical figures."
            )
        own, usual = settings.tables, usual_tables(model.utility)
        sizes, trench = own.sizes or usual.sizes, settings.costs.trench_cost
        for size in (one for one in sizes if getattr(one, utility.needs) is None):
            raise InputError(
                f"Work on plant needs to know what each size loses. Give the size '{size.name}' its "
                f"`{utility.needs}`."
            )
        stated = trench if isinstance(trench, float) else own.default
        rate = (usual.default or 0.0) if stated is None else stated
        lacking = {"sizes": not own.sizes, "digging": stated is None}
        job_cost, budget = settings.work.job_cost, settings.objective.budget
        return cls(
            frozenset(settings.work.measures or MEASURES),
            tuple(sizes if model.utility == "water" else map(utility.completed, sizes)),
            tuple(own.site_sizes or usual.site_sizes),
            _volts(model, table, settings) if model.utility == "power" else np.nan,
            table,
            rate,
            settings.sites.feeder_cost or max(size.cost for size in usual.sizes) / 2,
            JOB_METRES * rate if job_cost is None else job_cost,
            np.inf if budget is None else budget,
            tuple(name for name, missing in lacking.items() if missing),
        )


def _volts(model: NetworkModel, table: Any, settings: Settings) -> float:
    """A user's own sizes that name no voltage are for the one that most of the lines have."""
    lines = model.links[model.links["asset"] == "line"]
    if "sizes" not in settings.recipe or "volts" in settings.recipe.get("power", {}) or lines.empty:
        return float(table.volts)
    metres = lines["length_m"].groupby(model.nodes["volts"].to_numpy()[lines["head"]]).sum()
    return float(table.volts if metres.idxmax() <= LOW_VOLTAGE else metres.idxmax())
