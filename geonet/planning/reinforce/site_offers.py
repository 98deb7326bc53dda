"""A question in which each new site has sizes and prices of its own, and a link may have a least."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from geonet.adapters.models.branches import Nameplate
from geonet.plan.work import LAYING
from geonet.planning.reinforce.offers import FIGURES, offers_for
from geonet.planning.reinforce.question import WorkQuestion
from geonet.settings.tables import Size
from geonet.solvers.model.tariff import FITS


@dataclass(frozen=True)
class SitedQuestion(WorkQuestion):
    @cached_property
    def offers(self) -> pd.DataFrame:
        offers, ladders = self._large_enough(), self.prospect.ground["ladder"]
        builds = offers["link"].map(ladders.notna()) & offers["carries"]
        if not builds.any():
            return offers
        rungs = pd.DataFrame(
            [
                (link, self._name(size), *size[1:3])
                for link, own in ladders.dropna().items()
                for size in own
            ],
            columns=["link", "name", "most", "site_cost"],
        )
        widest = offers[builds].sort_values("bore_mm", kind="stable").groupby("link").tail(1)
        sized = self._transformers if self.prospect.model.utility == "power" else self._sources
        own = sized(widest.merge(rungs))[offers.columns]
        offers = pd.concat([offers[~builds], own])
        return offers.sort_values(["link", "cost"], kind="stable", ignore_index=True)

    def _name(self, size: Size) -> str:
        """A name stands for one rating and price throughout a plan."""
        if size in self.terms.site_sizes:
            return size.name
        return f"{size.name} ({size.capacity:g} for {size.cost:g})"

    def _large_enough(self) -> pd.DataFrame:
        """A link keeps its largest size, even if that is less than the least that it should have."""
        offers, link = (own := offers_for(self.prospect, self.terms)), own["link"]
        largest = offers["capacity"].groupby(link).transform("max")
        least = np.minimum(self.prospect.ground["least_capacity"].to_numpy(float)[link], largest)
        too_small = offers["work"].isin(LAYING) & (offers["capacity"] < least * FITS)
        return offers[~too_small].reset_index(drop=True)

    def _transformers(self, rows: pd.DataFrame) -> pd.DataFrame:
        model, table = self.prospect.model, self.terms.table
        tail, head = (model.nodes["volts"].to_numpy()[end[rows["link"]]] for end in model.ends)
        shares = table.transformer_impedance, table.transformer_resistance
        section = Nameplate(rows["most"], tail, head, *shares).section((tail, head))
        figures = {key: section[key] for key in FIGURES if key in section}
        price = rows["site_cost"]
        return rows.assign(**figures, size=rows["name"], runs=1, price=price, cost=price)

    @staticmethod
    def _sources(rows: pd.DataFrame) -> pd.DataFrame:
        """The pipe from a new source is rated at what that can give."""
        return rows.assign(capacity=rows["most"], cost=rows["cost"] + rows["site_cost"])
