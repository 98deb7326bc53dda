"""What the two ways of calculating have in common."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from geonet.adapters.models.model import NetworkModel

Values = dict[str, np.ndarray]  # By the plan's column; a link's has `link ` before it.


class Trial(NamedTuple):
    node: int = 0
    more: float = 0.0  # Drawn at `node`.
    opened: tuple[int, ...] = ()
    closed: tuple[int, ...] = ()


def scaled(model: NetworkModel, case: Mapping[str, Any]) -> np.ndarray:
    """The case's factor on each load."""
    factors = np.ones(len(model.loads))
    for key, roles in (("load", ["load", "diversity"]), ("generation", ["generation"])):
        rows, given = model.loads["role"].isin(roles).to_numpy(), case[key]
        if isinstance(given, Mapping):
            given = model.loads["load_class"][rows].map(given).fillna(given.get("default", 1))
        factors[rows] = given
    return factors


def closed_in(shut: np.ndarray, trial: Trial) -> np.ndarray:
    closed = ~shut
    closed[list(trial.closed)], closed[list(trial.opened)] = True, False
    return closed


def reached(model: NetworkModel, closed: np.ndarray, both_ways: bool = True) -> np.ndarray:
    """The nodes that supply gets to."""
    links, graph = model.links[closed], nx.DiGraph()
    back = links if both_ways else links[~links["one_way"]]
    graph.add_edges_from(zip(links["tail"].tolist(), links["head"].tolist(), strict=True))
    graph.add_edges_from(zip(back["head"].tolist(), back["tail"].tolist(), strict=True))
    graph.add_edges_from((-1, node) for node in model.sources["node"].tolist())
    return np.isin(np.arange(len(model.nodes)), list(nx.descendants(graph, -1)))


class Unphysical:
    """A network that has only its connections, such as fibre."""

    hours = 0.0
    is_unsettled = False  # Whether a link opened or closed by itself in the last trial.

    def __init__(self, model: NetworkModel, case: Mapping[str, Any], drops: bool = True) -> None:
        """Only with `drops` does a trial give voltage drops, which take long."""
        self.model, self.shut = model, model.links["open"].to_numpy()
        self.factors, loads = scaled(model, case), model.loads
        amounts = np.hypot(loads["active"], loads["reactive"]) * self.factors
        self.demand = np.bincount(
            loads["node"], amounts * (loads["role"] == "load"), len(model.nodes)
        )

    def extremes(self) -> Values:
        return {}

    def go_to(self, hour: float) -> Values:
        """Stand at that hour, for trials. Returns the figures then, if they change with time."""
        return {}

    def tried(self, trial: Trial) -> Values | None:
        """None if it cannot be tried here."""
        return {}
