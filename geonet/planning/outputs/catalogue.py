"""The pipes or cables on offer, and which of them a link needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Ints, Mask
from geonet.errors import InputError, suggestion
from geonet.planning.inputs.load_classes import classes_of
from geonet.settings.config import Settings
from geonet.settings.tables import Size
from geonet.solvers.model.simultaneity import Curve
from geonet.solvers.model.tariff import FITS, Tariff
from geonet.utilities.kinds import utility_for
from geonet.utilities.utility import ANY_LOAD, any_feeder

LOAD_RULE = "ranked"  # A plan without one took the most that any number of its largest homes draw.


@dataclass(frozen=True)
class Catalogue:
    """All that makes a link's cost follow its load. A plan keeps it, for `protect` and `check`."""

    sizes: tuple[Size, ...] = ()
    simultaneity: tuple[tuple[float, float], ...] = ()
    carry_cost: float = 0.0
    spare: float = 0.0  # The share of its load that each size must have room for as well.
    pumping: float = 0.0  # As `carry_cost`, but a running cost.
    least_main: float = 0.0  # The least capacity of a link that is no drop,
    fire_flow: float = 0.0  # and what it carries on top of its load.
    grouping: float = 0.0  # As the tariff's.
    # With --load-class, those that have a curve.
    classes: tuple[tuple[str, Curve], ...] | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Catalogue":
        tables, options = settings.tables, settings.physics
        sizes, utility = tuple(tables.sizes), utility_for(tables.utility, options)
        if utility:
            sizes = tuple(
                size if getattr(size, utility.needs) is None else utility.completed(size)
                for size in sizes
            )
        capacities = {size.name: size.capacity for size in sizes}
        if options.least_main is not None and options.least_main not in capacities:
            hint = suggestion(options.least_main, capacities, "sizes")
            raise InputError(f"--least-main cannot be '{options.least_main}'. {hint}")
        return cls(
            sizes,
            tuple(tables.simultaneity),
            settings.costs.carry_cost,
            utility.spare(settings.sites.layer is not None) if utility else 0.0,
            least_main=capacities.get(options.least_main or "", 0.0),
            fire_flow=options.fire_flow or 0.0,
            grouping=utility.grouping if utility else 0.0,
            classes=tuple(tables.curves.items()) if settings.customers.load_class else None,
        )

    def classes_of(self, customers: pd.DataFrame) -> Ints:
        """Of a plan's customers."""
        if self.classes is None:
            return np.zeros(len(customers), np.int64)
        return classes_of(customers["load_class"], [name for name, _ in self.classes])

    def for_feeder(self, settings: Settings) -> "Catalogue":
        rate = settings.sites.feeder_cost
        utility = utility_for(settings.tables.utility, settings.physics)
        sizes = utility.feeder_sizes(self.sizes, rate) if utility else any_feeder(rate)
        return Catalogue(
            tuple(sizes), spare=self.spare if sizes == self.sizes else 0.0, grouping=self.grouping
        )

    @classmethod
    def for_backups(cls, kept: Mapping[str, Any]) -> "Catalogue":
        """From what a plan has `kept`. A backup stands idle, and so has no running cost."""
        sizes = tuple(Size(**size)._replace(running=0.0) for size in kept.get("sizes", ()))
        own = {
            key: kept.get(key, 0.0)
            for key in ("carry_cost", "spare", "least_main", "fire_flow", "grouping")
        }
        if kept.get("classes") is not None:
            own["classes"] = tuple(kept["classes"].items())
        return cls(sizes, tuple(map(tuple, kept.get("simultaneity", ()))), **own)

    def kept(self) -> dict[str, Any]:
        lists = {
            "sizes": [size.kept() for size in self.sizes],
            "simultaneity": [list(point) for point in self.simultaneity],
            "classes": None
            if self.classes is None
            else {name: [list(point) for point in curve] for name, curve in self.classes},
            "load_rule": LOAD_RULE,
        }
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | lists

    @cached_property
    def tariff(self) -> Tariff:
        sizes = [
            (size.capacity / (1 + self.spare), size.cost + size.running) for size in self.sizes
        ]
        curves = [
            self.simultaneity,
            *([] if self.classes is None else [(), *dict(self.classes).values()]),
        ]
        return Tariff.of(sizes, curves, self.carry_cost + self.pumping, self.grouping)

    @cached_property
    def first_main(self) -> int:
        return int(np.searchsorted(self.tariff.capacity, self.least_main / (1 + self.spare) * FITS))

    @cached_property
    def mains(self) -> Tariff:
        """By their load alone. It is never too dear, and is too cheap only for parallel runs."""
        tariff = self.tariff
        capacity = np.append(tariff.capacity[:-1] - self.fire_flow, tariff.capacity[-1])
        kept = (capacity >= 0) & (np.arange(len(capacity)) >= self.first_main)
        return tariff._replace(
            capacity=capacity[kept], rate=tariff.rate[kept], size=tariff.size[kept]
        )

    def fitted(
        self,
        load: Floats,
        demand: Floats,
        length: Floats,
        main: Mask | bool = True,
        step: Ints | int = 0,
    ) -> pd.DataFrame:
        """The `size` and `runs` of links, at least that of their `step`, and what they cost."""
        level, runs = self.tariff.fitted(load + self.fire_flow * main)
        step = np.maximum(np.maximum(level + runs - 1, self.first_main * main), step)
        level = np.minimum(step, len(self.tariff.rate) - 1)
        sizes, runs = pd.DataFrame(self.sizes or [Size("", ANY_LOAD, 0.0)]), step - level + 1
        name, cost, running = (
            sizes[key].to_numpy()[self.tariff.size[level]] for key in ("name", "cost", "running")
        )
        return pd.DataFrame(
            {
                "size": name.astype(object),
                "runs": runs,
                "size cost": length * runs * cost,
                "carry cost": length * demand * self.carry_cost,
                "running cost": length * (runs * running + demand * self.pumping),
            }
        )
