"""The solvers on NetworkX graphs, with any node labels.

Each function takes `time_limit` in seconds, a relative `gap` (0 asks for proof) and a `seed`.
Costs, prizes and weights are named attributes. A vertex without one has 0, and an edge 1.
"""

from geonet.graphs.networkx_problems import (
    arborescence,
    augment,
    connected_subgraph,
    expanding_search,
    fractional_tree,
    graph_search,
    prize_collecting_tree,
)
from geonet.graphs.solution import Solution

__all__ = [
    "Solution",
    "arborescence",
    "augment",
    "connected_subgraph",
    "expanding_search",
    "fractional_tree",
    "graph_search",
    "prize_collecting_tree",
]
