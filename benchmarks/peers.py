"""What people use today. Each runs as a process: python -m benchmarks.peers NAME ARGUMENT ..."""

import json
import sys
import time
from pathlib import Path


def osmnx_script(streets: str, customers: str, output: str) -> None:
    """Load, snap each customer to its nearest node, join them by a Steiner tree, and write it."""
    import geopandas as gpd
    import networkx as nx
    import osmnx as ox

    graph = ox.convert.to_undirected(ox.project_graph(ox.graph_from_xml(streets, simplify=False)))
    points = gpd.read_file(customers).to_crs(graph.graph["crs"])
    terminals = set(ox.nearest_nodes(graph, points.geometry.x, points.geometry.y))
    tree = nx.approximation.steiner_tree(graph, terminals, weight="length", method="mehlhorn")
    ox.graph_to_gdfs(nx.MultiDiGraph(tree), nodes=False)[["length", "geometry"]].to_file(output)


def steinerpy(path: str, seconds: str) -> None:
    """Its exact mode. It cannot share a process with OR-Tools, since both bring their own HiGHS."""
    import networkx as nx
    import steinerpy

    from geonet.adapters.stp import read_stp

    file = read_stp(Path(path))
    began, graph = time.process_time(), nx.Graph()
    graph.add_nodes_from(range(file.graph.n))
    costs = file.graph.cost if file.weight is None else [0.0] * len(file.graph.cost)
    graph.add_weighted_edges_from(
        zip(file.graph.tail.tolist(), file.graph.head.tolist(), costs, strict=True)
    )
    if file.weight is None:
        prizes = file.prize.copy()
        if file.root is not None:
            prizes[file.root] = prizes.sum() + 1
        terminals = [[int(prizes.argmax())]]
        problem = steinerpy.PrizeCollectingProblem(
            graph, terminals, dict(enumerate(prizes)), penalty_cost=0
        )
    else:
        problem = steinerpy.MaxWeightConnectedSubgraph(graph, dict(enumerate(file.weight)))
    solution = problem.get_solution(time_limit=float(seconds), pc_transform=True, threads=1)
    print(json.dumps({"proved": bool(solution.gap < 1e-6), "seconds": time.process_time() - began}))


if __name__ == "__main__":
    {"osmnx": osmnx_script, "steinerpy": steinerpy}[sys.argv[1]](*sys.argv[2:])
