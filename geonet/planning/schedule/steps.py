"""Work on plant as the steps in which it is done.

A job is one step, so what it opens and closes stays together. A new branch that leads only to new
customers is not: it is built link by link, once all else on its island is done.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Ints
from geonet.plan.backups import as_calculated
from geonet.plan.plan import Plan
from geonet.plan.work import LAYING, kept_model


class Steps(NamedTuple):
    model: NetworkModel
    rows: pd.DataFrame  # Of `links` and `sites` that have work: by the model's row, with a `step`.
    of_link: Ints  # By the model's row, or -1.
    cost: np.ndarray  # Without the job costs.
    jobs: int  # The first so many steps are jobs, and the rest are branches.
    after: Ints  # The step that a branch hangs from, or -1.
    reaching: Ints  # By node: the branch's step that leads to it, or -1.
    island: Ints
    island_of_node: Ints

    @classmethod
    def of(cls, plan: Plan, whole_branches: bool) -> "Steps":
        model, connects = kept_model(plan.layers), (plan.customers["status"] == "connected").any()
        rows, links = _rows(plan, model), model.links
        outwards = _branches(model) if connects else []
        in_job = rows.drop(index=[link for link, *_ in outwards])["job"]
        of_link, reaching = np.full(len(links), -1), np.full(len(model.nodes), -1)
        of_link[in_job.index], numbers = pd.factorize(in_job, sort=True)
        after = [-1] * len(numbers)
        for link, near, far in outwards:
            if whole_branches and reaching[near] >= 0:
                of_link[link] = reaching[far] = reaching[near]
            else:
                of_link[link] = reaching[far] = len(after)
                after.append(reaching[near])
        beside = links["beside"].to_numpy()
        of_link[beside >= 0] = of_link[beside[beside >= 0]]
        rows["step"] = of_link[rows.index]
        piece = model.pieces((~links["open"] | (links["work"] == "open")).to_numpy())
        island = np.zeros(len(after), int)
        island[rows["step"]] = piece[model.ends[1][rows.index]]
        cost = np.bincount(rows["step"], rows["cost"], len(after)).astype(float)
        hanging = np.array(after, int)
        return cls(model, rows, of_link, cost, len(numbers), hanging, reaching, island, piece)

    def stretches(self, order: Ints) -> Ints:
        """How many each step begins, and so pays the job cost of."""
        place = np.argsort(order)[self.rows["step"]]
        first = pd.Series(place).groupby(self.rows["stretch"].to_numpy()).min()
        return np.bincount(order[first.to_numpy(int)], minlength=len(order))

    def sure_stretches(self) -> Ints:
        """The same, but only those that it begins in any order."""
        pairs = self.rows[["stretch", "step"]].dropna().drop_duplicates()
        above = pd.MultiIndex.from_arrays([pairs["stretch"], self.after[pairs["step"]]])
        tops = pairs[~above.isin(pd.MultiIndex.from_frame(pairs))]
        return np.bincount(
            tops.drop_duplicates("stretch", keep=False)["step"], minlength=len(self.cost)
        )


def _rows(plan: Plan, model: NetworkModel) -> pd.DataFrame:
    stepping, parts = model.is_transformer, []
    for name, own in (("links", ~stepping), ("sites", stepping)):
        if own.any():
            layer, key = as_calculated(plan).layers[name], f"{name[:-1]}_id"
            part = layer.reindex(columns=["work", "job", "stretch", "cost", "length_m"])
            part = part.assign(layer=name, row=layer.index)
            parts.append(part.set_axis(np.flatnonzero(own)[layer[key].to_numpy(int) - 1]))
    rows = pd.concat(parts).dropna(subset="work").astype({"stretch": float, "job": int})
    return rows.assign(length_m=rows["length_m"].fillna(0) * rows["work"].isin(LAYING))


def _branches(model: NetworkModel) -> list[tuple[int, int, int]]:
    """The new links that lead to a dead end, each with its nearer and further node. Nearest first."""
    (tail, head), is_new = model.ends, (model.links["work"] == "new").to_numpy()
    ends = np.concatenate([tail, head])
    degree = np.bincount(ends, minlength=len(model.nodes))
    degree[model.sources["node"]] += 1
    # Where one link is left at a node, the sum of the rows of its links is that link's.
    rows = np.bincount(ends, np.tile(np.arange(len(tail)), 2), len(degree)).astype(int)
    rows[model.sources["node"]] += len(tail)
    waiting, found = np.flatnonzero(degree == 1).tolist(), []
    while waiting:
        far = waiting.pop()
        if degree[far] == 1 and (link := int(rows[far])) < len(tail) and is_new[link]:
            near = int(tail[link] + head[link] - far)
            found.append((link, near, far))
            degree[[near, far]] -= 1
            rows[near] -= link
            waiting.append(near)
    return found[::-1]
