"""Tell the service cables and pipes of a model from its mains."""

from dataclasses import replace

import numpy as np

from geonet.adapters.models.model import NetworkModel
from geonet.solvers.core.graph import Graph, mask_of

LOW_VOLTAGE = 1_000.0
# A model may lump a whole street's demand at its end, and what leads there is a main.
WIDEST_MM, LONGEST_M = 65.0, 150.0


def with_services(model: NetworkModel) -> NetworkModel:
    """A service is a dead end that feeds one node's loads, and is thinner than its main."""
    links, (tail, head), n = model.links, model.ends, len(model.nodes)
    is_line = links["asset"].isin(["line", "pipe"]).to_numpy()
    drawing = mask_of(n, model.loads["node"][model.loads["role"].isin(["load", "generation"])])
    is_source = mask_of(n, model.sources["node"])
    chain = Graph.of(n, tail, head, np.zeros(len(tail))).chains(drawing | is_source)
    last = (np.bincount(np.append(tail, head), minlength=n) == 1) & drawing & ~is_source
    if model.utility == "power":
        width = links["capacity"].to_numpy()
        small = model.nodes["volts"].to_numpy()[head] <= LOW_VOLTAGE
    else:
        width = links["bore_mm"].to_numpy()
        small = width <= WIDEST_MM
    widest = np.zeros(n)
    np.fmax.at(widest, np.append(tail, head), np.tile(width, 2))
    main = np.zeros(len(tail))
    np.fmax.at(main, chain, np.fmax(widest[tail], widest[head]))
    # A dead end that begins as a main stays one, up to where it narrows.
    thin = is_line & small & (width < main[chain]) & ~links["open"].to_numpy()
    stops = drawing | is_source | mask_of(n, np.append(tail[~thin], head[~thin]))
    chain = Graph.of(n, tail, head, np.zeros(len(tail))).chains(stops)
    short = np.bincount(chain, np.nan_to_num(links["length_m"]))[chain] <= LONGEST_M
    service = thin & short & np.isin(chain, chain[last[tail] | last[head]])
    return replace(model, links=links.assign(service=links["service"] | service))
