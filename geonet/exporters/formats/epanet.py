"""An EPANET input file. A junction is N and its node's id, and a pipe L and its link's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from geonet.exporters.formats.common import Exported, plain
from geonet.exporters.formats.rings import Backups

MOST_BYTES = 180  # Of free text, since EPANET 2.0 reads a line of 255.


def write(path: Path, plan: Exported) -> None:
    path.write_text("\n".join(_lines(plan)) + "\n", encoding="utf-8")


def clipped(text: str) -> str:
    return text.encode()[:MOST_BYTES].decode(errors="ignore")


def _lines(plan: Exported) -> Iterator[str]:
    case, xy = plan.case, plan.places()
    tree, ground, head = case.tree, case.of_nodes("ground_m"), case.of_nodes("head_m")
    backups = Backups.of(plan, tree.paths.order)
    nodes = np.union1d(tree.paths.order, backups.nodes)
    # A node that only backups pass has no height of its own, and nothing is drawn there.
    ground[backups.nodes] = ground[tree.paths.order].min()
    names = case.customers["customer_id"].map(plain).groupby(case.at).agg(", ".join)
    yield from ("[TITLE]", clipped(plan.title.replace("©", "(c)")), "", "[JUNCTIONS]")
    yield ";ID  Elevation  Demand. A negative one is the diversity of the links that part there."
    for node in nodes:
        comment = f" ;{clipped(names[node])}" if node in names.index else ""
        yield f"N{node} {ground[node]:.4f} {case.drawn[node] - case.diversity[node]:.9f}{comment}"
    yield from ("", "[RESERVOIRS]", ";Supply and tanks, at their design level.")
    yield from (f"S{node} {head[node]:.4f}" for node in tree.roots)
    yield from ("", "[PIPES]", ";ID  From  To  Length  Diameter  Roughness  Minor loss  Status")
    yield from (f"S{node} S{node} N{node} 0.1 1000 140 0 Open" for node in tree.roots)
    sizes, vertices = {size.name: size for size in case.sizes}, []
    links = tree.links.iloc[tree.paths.edge[tree.fed]].assign(standby=False)
    for link in (*links.itertuples(), *backups.links.itertuples()):
        size, status = sizes[link.size], "Closed" if link.standby else "Open"
        for run in range(int(link.runs)):
            name = f"L{link.link_id}" + f"_{run + 1}" * (run > 0)
            ends = f"N{link.from_node} N{link.to_node}"
            yield (
                f"{name} {ends} {link.length_m:.4f} {size.bore_mm:g} {size.hazen_williams:g} 0 {status} "
                f";{clipped(plan.size_names['', str(link.size)])}"
            )
            vertices += [
                f"{name} {x:.2f} {y:.2f}" for x, y in shapely.get_coordinates(link.geometry)[1:-1]
            ]
    yield from ("", "[TIMES]", "Duration 0", "", "[OPTIONS]", "Units LPS", "Headloss H-W")
    yield from ("Accuracy 0.00001", "Trials 100", "", "[COORDINATES]")
    for kind, some in (("N", nodes), ("S", tree.roots)):
        yield from (f"{kind}{node} {xy[node, 0]:.2f} {xy[node, 1]:.2f}" for node in some)
    yield from ("", "[VERTICES]", *vertices, "", "[END]")
