"""What a model adds to the links of existing plant: its ids, and the lines that are switched off."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonet.network.build import Network


def with_ends(nodes: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """`nodes`, with a junction for each end of the `links` that it lacks."""
    ends = [shapely.get_point(np.asarray(links.geometry.array), end) for end in (0, -1)]
    table = {
        "node_id": np.append(links["from_node"], links["to_node"]),
        "kind": "junction",
        "supply": None,
    }
    junctions = gpd.GeoDataFrame(table, geometry=np.append(*ends), crs=links.crs)
    return pd.concat([nodes, junctions]).drop_duplicates("node_id", ignore_index=True)


def with_open_lines(
    layers: dict[str, pd.DataFrame], network: Network, from_models: bool
) -> dict[str, pd.DataFrame]:
    """They were laid as ducts, so that no load passes them, and now come last among the links."""
    links, streets = layers["links"], layers["streets"]
    lines = streets[streets["kind"] == "duct"]
    if len(lines):
        ids = len(links) + 1 + np.arange(len(lines))
        lines = lines.assign(
            link_id=ids, kind="existing", customers=0, demand=0.0, open_switch=True
        )
        if "capacity" in links:
            own = network.links[network.links["kind"] == "duct"].groupby("street_id")["capacity"]
            lines["capacity"] = lines["street_id"].map(own.min()).replace(np.inf, np.nan)
        layers = layers | {
            "nodes": with_ends(layers["nodes"], lines),
            "streets": streets.drop(index=lines.index),
        }
        links = pd.concat([links.assign(open_switch=False), lines], ignore_index=True)
    return layers | {"links": links.assign(model_id=links["street_id"]) if from_models else links}
