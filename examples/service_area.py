"""The most profitable contiguous service area: a connected subgraph of blocks.

A franchise must be one piece, so a loss-making block may be worth having for what it leads to.
Run it as `python examples/service_area.py [AREA.gpkg]`. All figures are invented.
"""

import sys
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import shapely

from geonet import graphs

CUSTOMERS = Path(__file__).parents[1] / "data" / "kotka" / "customers.shp"
BLOCK = 100  # Metres.
COST_PER_BLOCK = 14_000


def service_area() -> tuple[gpd.GeoDataFrame, graphs.Solution]:
    customers = gpd.read_file(CUSTOMERS)
    cells = np.floor(customers.get_coordinates().to_numpy() / BLOCK).astype(int)
    columns, rows = (
        range(low, high + 1) for low, high in zip(cells.min(0), cells.max(0), strict=True)
    )
    blocks = nx.grid_2d_graph(columns, rows)
    nx.set_node_attributes(blocks, -COST_PER_BLOCK, "profit")
    for (column, row), worth in zip(cells.tolist(), customers["worth"], strict=True):
        blocks.nodes[column, row]["profit"] += worth

    best = graphs.connected_subgraph(blocks, weight="profit")
    corners = BLOCK * np.array(best.vertices)
    profits = [blocks.nodes[block]["profit"] for block in best.vertices]
    squares = shapely.box(*corners.T, *(corners + BLOCK).T)
    return gpd.GeoDataFrame({"profit": profits}, geometry=squares, crs=customers.crs), best


if __name__ == "__main__":
    area, best = service_area()
    losing = (area["profit"] < 0).sum()
    print(
        f"{len(area)} blocks, {losing} of them at a loss, earn {best.objective:,.0f} "
        f"({best.status})."
    )
    for path in sys.argv[1:]:
        area.to_file(path)
