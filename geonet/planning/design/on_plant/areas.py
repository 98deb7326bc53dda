"""The areas of a plant, each behind one transformer or on its own, and the work in each."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.planning.reinforce.meeting import Mains
from geonet.planning.reinforce.question import WorkQuestion
from geonet.planning.reinforce.solving import WorkAnswer


class PlantAreas(NamedTuple):
    places: KDTree  # Of the mains' nodes,
    label: Ints  # and the area of each.

    @classmethod
    def of(cls, model: NetworkModel, mains: Mains) -> "PlantAreas":
        piece = model.pieces(~model.links["open"].to_numpy() & ~model.is_transformer)
        return cls(
            KDTree(model.xy[mains.nodes]), np.unique(piece[mains.nodes], return_inverse=True)[1]
        )

    def at(self, xy: Floats) -> Ints:
        return self.label[self.places.query(xy)[1]]

    def sums(self, xy: Floats, values: Floats) -> Floats:
        return np.bincount(self.at(xy), values, self.label.max() + 1).astype(float)

    def work(self, question: WorkQuestion, found: WorkAnswer) -> Floats:
        """What is spent in each beyond the links that are drawn, with its share of the job costs."""
        model, cost = (
            question.prospect.model,
            question.offers["cost"].to_numpy()[found.proposal.work],
        )
        drawn = is_drawn(model)
        own = self.sums(model.xy[model.ends[1]], cost * ~drawn)
        return own * (found.cost - cost[drawn].sum()) / (own.sum() or 1)


def is_drawn(prospect: NetworkModel) -> Mask:
    return ((prospect.links["work"] == "new") & ~prospect.links["open"]).to_numpy()
