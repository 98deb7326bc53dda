"""EPANET's .inp file. EPANET itself reads it, so that it means here what it means there."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.models.epanet_text import InpText, number_in
from geonet.adapters.models.epanet_toolkit import (
    INCH,
    Analysis,
    Counted,
    EpanetError,
    EpanetProject,
    LinkType,
    LinkValue,
    NodeValue,
)
from geonet.adapters.models.model import NetworkModel, table_of
from geonet.errors import InputError

_ONE_WAY = (LinkType.CHECK_VALVE, LinkType.PUMP, LinkType.PRV, LinkType.PSV)


def read_epanet(name: str, content: str) -> NetworkModel:
    text = InpText(name, content)
    try:
        with EpanetProject(text.safe) as project:
            nodes, sources = _nodes(project, text)
            links = _links(project, text, nodes)
            loads = pd.DataFrame(_demands(project, text, nodes, len(nodes) - len(sources)))
            formula = ("H-W", "D-W", "C-M")[int(project.real("getoption", Analysis.FORMULA))]
    except EpanetError as error:
        number = text.number_of(error.line)
        where = f"{name}, line {number}" if number else name
        said = "".join(filter(str.isprintable, text.meant(str(error))))[:200]
        raise InputError(f"{where}: EPANET finds {said}. Correct it.") from None
    tags = {
        line.words[1]: line.words[2]
        for line in text.sections["TAGS"]
        if len(line.words) > 2 and line.words[0].upper() == "LINK"
    }
    return NetworkModel(
        name,
        "epanet",
        "water",
        nodes,
        links,
        sources,
        table_of("loads", loads),
        tuple(text.notes),
        inp=text.safe,
        figures={"headloss": formula},
        fields=pd.DataFrame({"tag": links["model_id"].map(lambda id_: tags.get(id_, ""))}),
    )


def _places(text: InpText, section: str) -> dict[str, list[tuple[float, float]]]:
    places = defaultdict(list)
    for number, (id_, *words), _ in text.sections[section]:
        xy = [number_in(word) for word in words[:2]]
        if len(xy) < 2 or not math.hypot(*xy) < 1e12:
            text.refuse(number, f"{id_[:40]} needs an x and a y, with decimal points. Correct it")
        places[id_].append((xy[0], xy[1]))
    return places


def _nodes(project: EpanetProject, text: InpText) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Also returns the reservoirs and tanks, which EPANET puts last."""
    numbers = 1 + np.arange(project.integer("getcount", Counted.NODES))
    keys = [project.text("getnodeid", number) for number in numbers]
    ids, places = np.array(list(map(text.meant, keys)), object), _places(text, "COORDINATES")
    x, y = np.reshape([places.get(id_, [(np.nan, np.nan)])[-1] for id_ in ids], (-1, 2)).T
    ground = project.gauge(NodeValue.ELEVATION, numbers)() * project.metres
    kind = np.array([project.integer("getnodetype", number) for number in numbers])
    at = np.flatnonzero(kind)
    sources = {
        "model_id": ids[at],
        "asset": np.where(kind[at] == 1, "reservoir", "tank").astype(object),
        "node": at,
        "key": np.array(keys, object)[at],
        "level": ground[at] + project.gauge(NodeValue.TANK_LEVEL, at + 1)() * project.metres,
    }
    nodes = {"model_id": ids, "key": keys, "x": x, "y": y, "ground_m": ground}
    return table_of("nodes", nodes), table_of("sources", sources)


def _links(project: EpanetProject, text: InpText, nodes: pd.DataFrame) -> pd.DataFrame:
    numbers = 1 + np.arange(project.integer("getcount", Counted.LINKS))
    keys = [project.text("getlinkid", number) for number in numbers]
    ids = np.array(list(map(text.meant, keys)), object)
    kind = np.array([project.integer("getlinktype", number) for number in numbers], int)
    ends = [project.results("getlinknodes", "ii", number) for number in numbers]
    tail, head = np.array(ends, int).reshape(-1, 2).T - 1
    value = {own: project.gauge(own, numbers)() for own in list(LinkValue)[:5]}
    is_pipe, is_pump, in_feet = kind <= LinkType.PIPE, kind == LinkType.PUMP, project.metres != 1
    bore = np.where(is_pump, np.nan, value[LinkValue.DIAMETER])
    bends, xy = _places(text, "VERTICES"), nodes[["x", "y"]].to_numpy()
    paths = [
        np.vstack([xy[a], *bends[id_], xy[b]]) for id_, a, b in zip(ids, tail, head, strict=True)
    ]
    paths = [path[~np.isnan(path[:, 0])] for path in paths]
    sizes = [
        LinkType(own).name if own > LinkType.PUMP else f"{across:g} {'in' if in_feet else 'mm'}"
        for own, across in zip(kind, bore, strict=True)
    ]
    is_darcy = project.real("getoption", Analysis.FORMULA) == 1
    links = {
        "model_id": ids,
        "key": keys,
        "asset": np.where(is_pipe, "pipe", np.where(is_pump, "pump", "valve")).astype(object),
        "tail": tail,
        "head": head,
        "length_m": value[LinkValue.LENGTH] * project.metres * is_pipe,
        "size": np.where(is_pump, "", sizes).astype(object),
        "bore_mm": bore * (INCH if in_feet else 1),
        "roughness": value[LinkValue.ROUGHNESS] * (project.metres if is_darcy else 1),
        "minor_loss": value[LinkValue.MINOR_LOSS],
        "open": (value[LinkValue.INITIAL_STATUS] == 0) & ~pd.Index(ids).isin(text.controlled()),
        "one_way": np.isin(kind, _ONE_WAY),
        "geometry": pd.Series(
            [shapely.linestrings(own) if len(own) > 2 else None for own in paths], dtype=object
        ),
    }
    return table_of("links", links)


def _demands(
    project: EpanetProject, text: InpText, nodes: pd.DataFrame, junctions: int
) -> Iterator[dict[str, Any]]:
    """A demand's class is its category, or else its pattern."""
    litres = project.litres * project.real("getoption", Analysis.MULTIPLIER)
    for node, id_ in enumerate(nodes["model_id"][:junctions]):
        for slot in range(1, project.integer("getnumdemands", node + 1) + 1):
            if base := project.real("getbasedemand", node + 1, slot):
                pattern = project.integer("getdemandpattern", node + 1, slot)
                own = project.text("getdemandname", node + 1, slot)
                own = own or (project.text("getpatternid", pattern) if pattern else "")
                yield {
                    "model_id": id_,
                    "role": "load" if base > 0 else "generation",
                    "node": node,
                    "load_class": text.meant(own),
                    "active": base * litres,
                    "slot": slot,
                }
