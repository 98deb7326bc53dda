"""A water or heat model that came from no .inp, as EPANET's input. Its loads are added later."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geonet.adapters.models.model import NetworkModel

HYDRANT_EXPONENT = 1.85
EPANET_VISCOSITY = 1.1e-5 * 0.3048**2  # Its water's, in m²/s.
_SMOOTH = {"H-W": 140.0, "D-W": 0.01, "C-M": 0.009}


def with_inp(model: NetworkModel) -> NetworkModel:
    """What no source could ever feed has no `key`, and is left out."""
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
    """With an `inp` that has the links and nodes as they now are."""
    return with_inp(model)


def _lines(model: NetworkModel) -> Iterator[str]:
    formula = model.figures["headloss"]
    nodes, links = (table[table["key"] != ""] for table in (model.nodes, model.links))
    lossless = f"0.1 1000 {_SMOOTH[formula]}"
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
    for link in links.itertuples():
        start = f"{link.key} N{link.tail} N{link.head}"
        if link.asset == "pump" and link.setting:
            kind, *figures = link.setting.split()
            curve = f"HEAD {link.key}\n[CURVES]\n{link.key} {' '.join(figures)}"
            yield f"[PUMPS]\n{start} {curve if kind == 'HEAD' else link.setting}"
        elif link.setting:
            yield f"[VALVES]\n{start} {np.nan_to_num(link.bore_mm, nan=1000):.9g} {link.setting}"
        else:
            roughness = link.roughness if link.roughness > 0 else _SMOOTH[formula]
            # Several side by side lose what one would, were it this much shorter.
            metres = max(link.length_m, 0.01) / link.runs ** (1.852 if formula == "H-W" else 1.9)
            own = f"{metres:.9g} {link.bore_mm:.9g} {roughness:.9g}"
            valve = " CV" * (link.one_way and not link.open)
            yield f"[PIPES]\n{start} {own if link.bore_mm > 0 else lossless} {link.minor_loss:.9g}{valve}"
    yield "[STATUS]"
    yield from (f"{key} CLOSED" for key in links["key"][links["open"]])
    viscosity = model.figures.get("viscosity", EPANET_VISCOSITY) / EPANET_VISCOSITY
    yield f"[OPTIONS]\nUNITS LPS\nHEADLOSS {formula}\nVISCOSITY {viscosity:.9g}"
    yield "ACCURACY 0.00001\nTRIALS 200\n[END]"
