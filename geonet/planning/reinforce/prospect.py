"""The network with all that could be added to it, and what digging each link costs."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Mask
from geonet.planning.reinforce.terms import WorkTerms

MOST_RUNS = 4  # New cables side by side, or further transformers. A pipe is laid alone.
# What is known of the ground under each link, with the value where nothing is.
GROUND: dict[str, Any] = {
    "kind": "existing",  # As in a plan's links.
    "rate": 0.0,  # Per metre.
    "extra_cost": 0.0,  # Crossings and the like.
    "optional": True,  # A new link may be left out, if no one then goes without supply.
    "in_job": True,  # Work on it is part of a stretch.
    "most_runs": MOST_RUNS,
    "least_capacity": 0.0,  # Of what is laid there.
    "street_id": "",
    "street_name": "",
    "street_class": "",
    "surface": "",
    "ladder": None,  # The sizes of the new site that the link is, or leads from,
    "candidate": None,  # and its name.
}


class Prospect(NamedTuple):
    """A link whose `work` is `new` is not there yet. Unless it is `open`, it is drawn.

    A new link of the asset `joint` has no length and costs nothing. If it is used, its ends become
    one node.
    """

    model: NetworkModel
    ground: pd.DataFrame  # By link.

    @classmethod
    def of(cls, model: NetworkModel, terms: WorkTerms, unbuilt: Mask) -> "Prospect":
        """With nothing added. The links that are `unbuilt` must each get a size."""
        ground = pd.DataFrame(GROUND, model.links.index).assign(
            kind=np.where(unbuilt, "trench", "existing").astype(object),
            rate=terms.rate,
            optional=False,
            in_job=~unbuilt,
            most_runs=MOST_RUNS if model.utility == "power" else 1,
        )
        links = model.links.assign(work=model.links["work"].mask(unbuilt, "new"))
        return cls(replace(model, links=links), ground)
