"""Minimum cuts in a fractional solution."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geonet.arrays import Floats, Mask

RESOLUTION = 1e8  # scipy's maximum flow takes whole numbers.


def sink_side(capacity: Floats | sparse.sparray, sink: int) -> Mask:
    """The smallest sink side of a minimum cut from vertex 0. Capacities above 2 count as 2."""
    whole = sparse.csr_array(capacity, copy=True)
    whole.data = (np.clip(whole.data, 0, 2) * RESOLUTION).astype(np.int32)
    residual = whole - csgraph.maximum_flow(whole, 0, sink).flow
    inside = np.zeros(whole.shape[0], np.bool_)
    inside[csgraph.breadth_first_order((residual > 0).T, sink, return_predecessors=False)] = True
    return inside
