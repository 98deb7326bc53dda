"""The four search problems, on graphs made as in section 6 of Taşkın and Smith."""

import numpy as np

from benchmarks.common import header, row
from geonet.solvers.core.graph import Graph
from geonet.solvers.core.limits import Clock, Limits
from geonet.solvers.core.result import Result
from geonet.solvers.searching.graph_search import rules_of, solve_graph_search

# Vertices, and how many of 25 the paper proves in 1,800 s each (its Tables 3 and 4).
PAPER = {"hide-and-seek": (60, 8), "pursuit": (20, 14), "patrol": (15, 15), "timed-patrol": (15, 6)}
SECONDS, SECONDS_TO_COMPARE = 60, 2


def _graph(n: int, seed: int) -> Graph:
    """A tenth of n (n - 1) random edges, and as few more as connect them."""
    tail, head = np.triu_indices(n, 1)
    chosen = np.random.default_rng([n, seed]).choice(
        len(tail), round(n * (n - 1) / 10), replace=False
    )
    parts = np.unique(Graph.of(n, tail[chosen], head[chosen], np.ones(len(chosen))).components())
    tail, head = np.append(tail[chosen], parts[:-1]), np.append(head[chosen], parts[1:])
    return Graph.of(n, tail, head, np.ones(len(tail)))


def _runs(problem: str, n: int, method: str, seconds: float) -> list[Result]:
    """Five graphs, each with a horizon of 1 to 5. That is also the patrols' period."""
    return [
        solve_graph_search(
            _graph(n, seed), rules_of(problem, steps, steps), Clock(Limits(seconds)), method
        )
        for seed in range(5)
        for steps in range(1, 6)
    ]


def _proved(results: list[Result]) -> int:
    return sum(result.status == "optimal" for result in results)


def as_in_the_paper() -> None:
    header(
        "Problem",
        "Vertices",
        "Proved of 25",
        "The paper",
        "Mean s",
        "In 2 s by `cp-sat`",
        "By `branch-cut-price`",
    )
    for problem, (n, published) in PAPER.items():
        results = _runs(problem, n, "auto", SECONDS)
        rivals = [
            _proved(_runs(problem, n, method, SECONDS_TO_COMPARE))
            for method in ("cp-sat", "branch-cut-price")
        ]
        row(
            problem,
            n,
            _proved(results),
            published,
            np.mean([result.seconds for result in results]),
            *rivals,
        )
