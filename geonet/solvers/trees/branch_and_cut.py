"""The directed-cut model on the simplex (Ljubić, section 4.5)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.limits import Clock, Stop
from geonet.solvers.core.linear import Constraints, LinearProgram
from geonet.solvers.core.mip import BranchAndCut
from geonet.solvers.core.tolerance import Tolerance
from geonet.solvers.trees import formulation
from geonet.solvers.trees.ascent import ascend
from geonet.solvers.trees.heuristics import follow_dual, follow_relaxation
from geonet.solvers.trees.instance import ROOT, TreeInstance, prune
from geonet.solvers.trees.separation import violated_cuts

NESTED_CUTS = 3
VIOLATION = 1e-3


def cut_model(instance: TreeInstance, clock: Clock, cost: Floats, constant: float) -> LinearProgram:
    """The rows that every tree obeys, with the dual ascent's cuts to start from."""
    model = LinearProgram(cost, *formulation.column_bounds(instance), constant)
    model.add(Constraints(formulation.in_degree_rows(instance)), equations=True)
    model.add(Constraints(formulation.orientation_rows(instance)))
    model.add(Constraints(formulation.flow_balance_rows(instance)))
    ascent_rows: list[tuple[sparse.csr_array, Floats]] = []
    ascend(instance, clock, rows=ascent_rows)
    for rows, _ in ascent_rows:
        model.add(Constraints(rows))
    return model


def separator(instance: TreeInstance, clock: Clock) -> Callable[[Floats], Constraints]:
    m = instance.m
    return lambda x: Constraints(
        violated_cuts(instance, x[:m], x[m:], VIOLATION, clock, NESTED_CUTS)
    )


def tree_at(instance: TreeInstance, x: Floats) -> Ints:
    tree = np.full(instance.n, -1, np.int32)
    arcs = np.flatnonzero(x[: instance.m] > 0.5)
    tree[instance.head[arcs]] = arcs
    return tree


def branch_and_cut(
    instance: TreeInstance,
    clock: Clock,
    tolerance: Tolerance,
    cutoff: float,
    stop: Stop,
    hint: Mask,
    single_entry: bool = False,
) -> tuple[Ints, float, float]:
    """An engine method. With `single_entry` the root is artificial, and one arc leaves it."""
    dual = ascend(instance, clock)
    tree = follow_dual(instance, dual, clock)
    loss, m = instance.loss(tree), instance.m
    if m == 0 or dual.bound >= tolerance.threshold(loss):
        return tree, loss, loss
    # A prize above that loss is as good as required, and as a constant it would swamp every sum.
    instance = instance._replace(prize=np.where(instance.prize > loss, np.inf, instance.prize))
    model = cut_model(instance, clock, *formulation.objective(instance))
    arcs, _ = dual.survivors(instance, tolerance.threshold(loss))
    model.set_bounds(model.lower, np.concatenate([arcs, model.upper[m:]]))
    separate = cuts = separator(instance, clock)
    if single_entry:
        entries = np.flatnonzero(instance.tail == ROOT)
        degree = np.ones(len(entries)), entries, [0, len(entries)]
        model.add(
            Constraints(sparse.csr_array(degree, shape=(1, len(model.cost))), 1.0), equations=True
        )
        # Fixing may have closed the entry that the asymmetry rows prescribe.
        model.set_bounds(model.lower, np.ones(len(model.cost)))

        def separate(x: Floats) -> Constraints:
            rows = _asymmetry_rows(instance, entries, x)
            return rows if rows.matrix.shape[0] else cuts(x)

    def round_off(x: Floats) -> tuple[Floats, float]:
        trees = (
            follow_relaxation(instance, x[:m], x[m:], clock),
            prune(instance, tree_at(instance, x)),
        )
        best = min(trees, key=instance.loss)
        return formulation.columns_of(instance, best), instance.loss(best)

    start = formulation.columns_of(instance, tree)
    binary = np.ones(len(start), np.bool_)
    bound = tolerance.round_up(dual.bound)
    search = BranchAndCut(model, binary, separate, round_off, tolerance, start, loss, bound)
    search.run(clock, stop)
    assert search.best is not None
    return tree_at(instance, search.best), search.upper, search.lower


def _asymmetry_rows(
    instance: TreeInstance, entries: Ints, x: Floats, most: int = 20
) -> Constraints:
    """A tree is entered at its first candidate: no later entry goes with an earlier vertex."""
    vertices = instance.m + instance.head[entries]
    later = np.cumsum(x[entries][::-1])[::-1] - x[entries]
    excess = x[vertices] + later - 1
    rows = sparse.lil_array((most, len(x)))
    worst = [at for at in np.argsort(-excess)[:most] if excess[at] > VIOLATION]
    for row, at in enumerate(worst):
        rows[row, np.append(entries[at + 1 :], vertices[at])] = -1
    return Constraints(rows.tocsr()[: len(worst)], -1.0)
