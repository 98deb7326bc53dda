"""A water or heat model as EPANET's input, if it came from no .inp or has had work done."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count, islice

import numpy as np

from geonet.adapters.models import epanet_writing
from geonet.adapters.models.epanet import read_epanet
from geonet.adapters.models.epanet_writing import LOSSLESS, SMOOTH, as_one_pipe
from geonet.adapters.models.model import NetworkModel

HYDRANT_EXPONENT = 1.85
EPANET_VISCOSITY = 1.1e-5 * 0.3048**2  # Its water's, in m²/s.


def with_inp(model: NetworkModel) -> NetworkModel:
    """What no source could ever feed has no `key`, and is left out. Loads are added later."""
    tail, head = model.ends
    piece = model.pieces(serving := (model.links["switchable"] | ~model.links["open"]).to_numpy())
    joined = np.isin(piece, piece[model.sources["node"]])

    def keys(letter: str, kept: np.ndarray) -> np.ndarray:
        return np.array([f"{letter}{at}" * bool(own) for at, own in enumerate(kept)], object)

    model = replace(
        model,
        nodes=model.nodes.assign(key=keys("N", joined)),
        links=model.links.assign(key=keys("L", serving & joined[tail] & (tail != head))),
        sources=model.sources.assign(key=keys("S", np.ones(len(model.sources)))),
    )
    return replace(model, inp="\n".join(_lines(model)) + "\n")


def with_work(model: NetworkModel) -> NetworkModel:
    """With an `inp` that has the links and nodes as they now are. New loads are still added later."""
    if model.format != "epanet":
        return with_inp(model)
    before = _as_given(model.inp)
    taken = {key.casefold() for own in (before.nodes, before.links) for key in own["key"]}
    fresh = (key for at in count(1) if (key := f"new{at}") not in taken)
    tables = {name: getattr(model, name).copy() for name in ("nodes", "links", "sources")}
    for name, table in tables.items():
        is_new = (table["key"] == "") | table["key"].duplicated()
        if name == "links":
            is_new &= ~(table["open"] & ~table["switchable"])  # Out of service.
        table.loc[is_new, "key"] = list(islice(fresh, int(is_new.sum())))
    keyed = {name: table.assign(model_id=table["key"]) for name, table in tables.items()}
    after = replace(model, **keyed, loads=model.loads[:0], figures={})
    return replace(model, **tables, inp=epanet_writing.with_work(model.inp, before, after))


@lru_cache(1)
def _as_given(inp: str) -> NetworkModel:
    """A search does much work on one model. What EPANET is given has keys for its ids."""
    model = read_epanet("the model", inp)
    tables = {name: getattr(model, name) for name in ("nodes", "links", "sources")}
    return replace(model, **{name: own.assign(key=own["model_id"]) for name, own in tables.items()})


def _lines(model: NetworkModel) -> Iterator[str]:
    formula = model.figures["headloss"]
    nodes, links = (table[table["key"] != ""] for table in (model.nodes, model.links))
    lossless = " ".join(map(str, [*LOSSLESS, SMOOTH[formula]]))
    yield "[JUNCTIONS]"
    yield from (f"{node.key} {node.ground_m:.12g}" for node in nodes.itertuples())
    yield from (f"T{key} 0" for key in model.sources["key"][model.sources["test_flow"] > 0])
    yield "[RESERVOIRS]"
    yield from (f"{source.key} {source.level:.12g}" for source in model.sources.itertuples())
    for source in model.sources.itertuples():
        key, node = source.key, f"N{source.node}"
        if source.test_flow > 0:
            yield f"[VALVES]\nT{key} T{key} {node} 1000 GPV {key}\n[CURVES]\n{key} 0 0"
            for share in 1.04 ** np.arange(-100, 80):
                yield (
                    f"{key} {share * source.test_flow:.9g} "
                    f"{share**HYDRANT_EXPONENT * source.test_loss:.9g}"
                )
            node = f"T{key}"
        yield f"[PIPES]\n{key} {key} {node} {lossless}"
    for link, (metres, bore, roughness) in zip(
        links.itertuples(), as_one_pipe(links, formula), strict=True
    ):
        start = f"{link.key} N{link.tail} N{link.head}"
        if link.asset == "pump" and link.setting:
            kind, *figures = link.setting.split()
            curve = f"HEAD {link.key}\n[CURVES]\n{link.key} {' '.join(figures)}"
            yield f"[PUMPS]\n{start} {curve if kind == 'HEAD' else link.setting}"
        elif link.setting:
            yield f"[VALVES]\n{start} {np.nan_to_num(link.bore_mm, nan=1000):.9g} {link.setting}"
        else:
            valve = " CV" * (link.one_way and not link.open)
            yield f"[PIPES]\n{start} {metres:.9g} {bore:.9g} {roughness:.9g} {link.minor_loss:.9g}{valve}"
    yield "[STATUS]"
    yield from (f"{key} CLOSED" for key in links["key"][links["open"]])
    viscosity = model.figures.get("viscosity", EPANET_VISCOSITY) / EPANET_VISCOSITY
    yield f"[OPTIONS]\nUNITS LPS\nHEADLOSS {formula}\nVISCOSITY {viscosity:.9g}"
    yield "ACCURACY 0.00001\nTRIALS 200\n[END]"
