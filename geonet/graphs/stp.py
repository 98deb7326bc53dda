"""`geonet solve`: the problem that an STP file poses."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from geonet.adapters.stp import StpFile, read_stp
from geonet.errors import InputError
from geonet.graphs.solution import GraphProblem, Solution
from geonet.settings.config import resolve
from geonet.settings.subjects import SEARCH_PROBLEMS
from geonet.solvers.core.graph import mask_of
from geonet.solvers.core.limits import Limits


def solve_file(path: Path, arguments: Mapping[str, Any]) -> Solution:
    settings, file = resolve("solve", arguments), read_stp(path)
    asked, run = settings.problem, settings.run
    kind = asked.problem or (
        "arborescence" if file.directed else "pcst" if file.weight is None else "mwcs"
    )
    _check_fit(file, kind)
    graph = file.graph._replace(cost=np.nan_to_num(file.graph.cost))
    values = file.weight if kind == "mwcs" and file.weight is not None else file.prize
    problem = GraphProblem(
        kind, graph, range(1, graph.n + 1), values, mask_of(graph.n, file.required), file.root
    )
    problem.fixed_cost = settings.objective.fixed_cost
    problem.steps, problem.period = asked.steps, asked.period
    limits = Limits(run.time_limit, run.gap, run.seed, arguments.get("progress"))
    return problem.solve(limits, asked.method)


def _check_fit(file: StpFile, kind: str) -> None:
    """Refuse what this problem would have to ignore or guess."""
    cost = file.graph.cost
    if len(cost) and file.directed != (kind == "arborescence"):
        wanted = "`A u v weight`" if kind == "arborescence" else "`E u v`"
        file.refuse_edges(np.ones(1, bool), f"--problem {kind} takes {wanted} lines")
    if kind == "mwcs":
        file.refuse_edges(
            np.nan_to_num(cost) != 0, "a connected subgraph has weights on its vertices only"
        )
        if file.weight is None or len(file.required) or file.prize.any():
            raise InputError(
                f"{file.name}: --problem mwcs takes `T v weight` lines, and no other terminals."
            )
    elif kind not in SEARCH_PROBLEMS:
        file.refuse_edges(np.isnan(cost), f"--problem {kind} needs a cost on every edge")
        file.refuse_edges((cost < 0) & (kind != "arborescence"), "a cost cannot be negative")
        if file.weight is not None or (kind == "arborescence" and file.prize.any()):
            raise InputError(
                f"{file.name} has vertex weights that --problem {kind} cannot use. "
                "Prizes are `TP v prize`."
            )
