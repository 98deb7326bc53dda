"""The directed-cut model (Ljubić, sections 4.4 and 4.5), over the arcs and then the vertices."""

import numpy as np
from scipy import sparse

from geonet.arrays import Floats, Ints
from geonet.solvers.trees.instance import ROOT, TreeInstance, arcs_of, members


def objective(instance: TreeInstance) -> tuple[Floats, float]:
    """The loss of a tree is its columns' costs plus a constant."""
    optional = np.where(instance.prize < np.inf, instance.prize, 0)
    return np.concatenate([instance.cost, -optional]), float(optional.sum())


def column_bounds(instance: TreeInstance) -> tuple[Floats, Floats]:
    lower = np.concatenate([np.zeros(instance.m), instance.prize == np.inf])
    lower[instance.m + ROOT] = 1
    return lower, np.ones(len(lower))


def columns_of(instance: TreeInstance, tree: Ints) -> Floats:
    point = np.concatenate([np.zeros(instance.m), members(tree)])
    point[arcs_of(tree)] = 1
    return point


def _rows(instance: TreeInstance, count: int, *terms: tuple[Ints, Ints, float]) -> sparse.csr_array:
    row, column = (np.concatenate([term[part] for term in terms]) for part in range(2))
    entry = np.concatenate([np.full(len(rows), sign) for rows, _, sign in terms])
    return sparse.csr_array((entry, (row, column)), shape=(count, instance.m + instance.n))


def in_degree_rows(instance: TreeInstance) -> sparse.csr_array:
    """Equations: one arc enters each vertex of the tree."""
    others = np.arange(1, instance.n)
    entering = instance.head - 1, np.arange(instance.m), 1.0
    return _rows(instance, instance.n - 1, entering, (others - 1, instance.m + others, -1.0))


def orientation_rows(instance: TreeInstance) -> sparse.csr_array:
    """An arc needs its tail, and excludes its reverse."""
    tail, head = instance.tail.astype(np.int64), instance.head.astype(np.int64)
    key, reverse_key = head * instance.n + tail, tail * instance.n + head
    order = np.argsort(key)
    reverse = order[np.minimum(np.searchsorted(key[order], reverse_key), instance.m - 1)]
    paired = key[reverse] == reverse_key
    arcs = np.flatnonzero((tail != ROOT) & (paired | (instance.prize[tail] < np.inf)))
    rows = np.arange(len(arcs))
    return _rows(
        instance,
        len(arcs),
        (rows, instance.m + tail[arcs], 1.0),
        (rows, arcs, -1.0),
        (rows[paired[arcs]], reverse[arcs][paired[arcs]], -1.0),
    )


def flow_balance_rows(instance: TreeInstance) -> sparse.csr_array:
    """A vertex without a prize is not a leaf. Some best tree obeys this."""
    vertices = np.arange(instance.n)
    leaving = instance.tail, np.arange(instance.m), 1.0
    rows = _rows(instance, instance.n, leaving, (vertices, instance.m + vertices, -1.0))
    return rows[(instance.prize == 0) & (vertices != ROOT)]
