"""The work that the plant needed before, as the start of each trial.

Far from a trial's tree that work stands, so that the solver's time goes to what the tree changes.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geonet.arrays import Ints, Mask
from geonet.planning.design.on_plant.areas import PlantAreas, is_drawn
from geonet.planning.reinforce.grafting import Grafted
from geonet.planning.reinforce.jobs import broken_at
from geonet.planning.reinforce.question import WorkQuestion
from geonet.planning.reinforce.solving import WorkAnswer, answer
from geonet.solvers.core.graph import Graph, mask_of
from geonet.solvers.core.limits import Clock

PIPES_NEAR = 2_000.0  # Metres.
_CHOICE = ["work", "size", "runs", "carries"]


@dataclass(frozen=True)
class _Narrowed(WorkQuestion):
    left: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def offers(self) -> pd.DataFrame:
        return self.left


class Prior(NamedTuple):
    graft: Grafted
    question: WorkQuestion
    answer: WorkAnswer
    areas: PlantAreas

    def past_curing(self) -> pd.DataFrame:
        """Each `limit` and its row `at`. Where some stay broken, another search may leave others."""
        left, before = broken_at(self.answer.after, self.answer.done), self.question.before.broken
        earlier = [
            pd.DataFrame({"limit": name, "at": np.flatnonzero(own)}) for name, own in before.items()
        ]
        return pd.concat([left, *earlier]).drop_duplicates() if len(left) else left

    def answer_near(self, question: WorkQuestion, graft: Grafted, clock: Clock) -> WorkAnswer:
        """An answer that heeds only some of the choices has no bound."""
        model, offers = question.prospect.model, question.offers
        origin, link = self._origins(graft), offers["link"].to_numpy()
        far = ~self._near(question) & (origin >= 0)
        if not far.any():
            return answer(question, clock)
        before = self.question.offers[_CHOICE].iloc[self.answer.proposal.work[origin]]
        same = (offers[_CHOICE].to_numpy() == before.to_numpy()[link]).all(axis=1)
        kept = np.flatnonzero(same | ~(far & mask_of(len(far), link[same]))[link])
        carried = np.where(origin >= 0, before["carries"], ~model.links["open"])
        start = replace(model, links=model.links.assign(open=~self._radial(question, carried)))
        own = (
            question.before,
            question.prospect._replace(model=start),
            question.terms,
            question.settings,
        )
        found = answer(_Narrowed(*own, offers.iloc[kept].reset_index(drop=True)), clock)
        proposal = found.proposal._replace(work=kept[found.proposal.work], bound=0.0)
        return found._replace(proposal=proposal)

    def _origins(self, graft: Grafted) -> Ints:
        """For each link of a trial, its row in the prior prospect. -1 if it is drawn, or has none."""
        model, old = graft.prospect.model, len(self.question.before.studied.model.links)
        origin, m = np.full(len(model.links), -1), len(self.graft.prospect.model.links)
        origin[:old] = np.arange(old)
        origin[graft.links.index] = self.graft.link[graft.links["first"]]
        of_sites = np.arange(old + len(self.graft.links), m)
        origin[of_sites + len(origin) - m] = of_sites
        return np.where(is_drawn(model), -1, origin)

    def _near(self, question: WorkQuestion) -> Mask:
        """The links in the areas that the tree touches, and in those beyond their open points.

        Pipes are mostly one area, so for them it goes by distance.
        """
        model = question.prospect.model
        loads, ends = model.loads[model.loads["customer"] >= 0], np.array(model.ends)
        is_old = loads["customer"].isin(question.before.studied.model.loads["customer"])
        tree = np.append(ends[:, is_drawn(model)], loads["node"][~is_old])
        if model.utility != "power":
            apart = KDTree(model.xy[tree]).query(model.xy)[0]
            return np.asarray((apart[ends] <= PIPES_NEAR).any(axis=0))
        area = self.areas.at(model.xy)
        own = np.isin(area[ends], area[tree]).any(axis=0)
        ties = own & (model.links["work"] != "new").to_numpy()
        return own | np.asarray(np.isin(area[ends], area[ends[:, ties]]).any(axis=0))

    @staticmethod
    def _radial(question: WorkQuestion, carried: Mask) -> Mask:
        """Less each link of an earlier route that closes a ring with the tree."""
        model = question.prospect.model
        node = np.arange(len(model.nodes))
        node[model.sources["node"]] = model.sources["node"].iloc[0]
        is_route = ((model.links["work"] == "new") & model.links["open"]).to_numpy()
        graph = Graph.of(len(node), node[model.ends[0]], node[model.ends[1]], is_route)
        order = np.flatnonzero(carried)[np.argsort(is_route[carried], kind="stable")]
        return carried & (~is_route | mask_of(len(carried), graph.spanning_forest(order)))
