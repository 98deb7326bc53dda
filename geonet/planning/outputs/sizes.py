"""Sizes for the new links, and warnings on what exists and is too small."""

import logging

import numpy as np
import pandas as pd
import shapely

from geonet.arrays import Floats, none_unless
from geonet.network.costs import EXTRA
from geonet.network.problems import Problems
from geonet.planning.outputs.catalogue import Catalogue
from geonet.solvers.core.graph import Paths
from geonet.solvers.model.tariff import FITS

log = logging.getLogger("geonet")

NAMED = 5  # In a warning. `problems` has them all.
MANY_RUNS = 4


def fit_sizes(links: pd.DataFrame, catalogue: Catalogue) -> None:
    new = (
        links["site_id"].notna() if "site_id" in links else links["kind"] != "existing"
    ).to_numpy()
    load, demand, length = (links[name].to_numpy() for name in ("load", "demand", "length_m"))
    main, step = (links["kind"] != "drop").to_numpy(), np.asarray(links.get("step", 0))
    fitted = catalogue.fitted(load, demand, length, main, step)
    if catalogue.sizes:
        links["size"] = none_unless(new, fitted["size"])
        links["runs"] = fitted["runs"].astype("Int64").where(new)
        links["over_capacity"] = False
        if (most := links["runs"].fillna(0).max() if len(links) else 0) > MANY_RUNS:
            crowded = links[links["runs"].fillna(0) > MANY_RUNS]
            log.warning(
                f"{crowded['length_m'].sum():,.0f} m of route needs more than {MANY_RUNS} runs of "
                f"{crowded['size'].iloc[0]} side by side, and some {most:,}. They are paid for, but "
                "may not fit in a trench. Add a larger size, or more places of supply."
            )
    if catalogue.pumping or any(size.running for size in catalogue.sizes):
        links["running_cost"] = new * fitted["running cost"]
    for name in ("size", "carry", "running"):
        links[f"{EXTRA}{name}"] = new * fitted[f"{name} cost"]
        links["cost"] += links[f"{EXTRA}{name}"]


def report_overloads(links: pd.DataFrame, paths: Paths, given: Floats, problems: Problems) -> None:
    """Plant that no source feeds carries nothing that is known, so it counts all that it gives."""
    limited = links["capacity"] < np.inf
    if not limited.any():
        del links["capacity"]
        if "size" not in links:
            del links["load"]
        return
    ends = pd.DataFrame(
        {"node": np.append(links["tail"], links["head"]), "feature": np.tile(links["feature"], 2)}
    )
    ends = ends[np.tile(limited, 2) & (paths.previous[ends["node"]] < 0)].drop_duplicates("node")
    live = limited & (paths.previous[links["tail"]] < 0) & (paths.previous[links["head"]] < 0)
    gives = pd.Series(given[ends["node"]]).groupby(ends["feature"].to_numpy()).sum()
    links.loc[live, "load"] = links["feature"][live].map(gives).fillna(0)
    links["capacity"] = links["capacity"].where(limited)
    links["over_capacity"] = links["load"] * FITS > links["capacity"]
    worst = (
        links[links["over_capacity"]]
        .sort_values("load", ascending=False)
        .drop_duplicates("feature")
    )
    names = [
        f"{row.street_name or row.street_id} ({row.load:,.6g} of {row.capacity:,.6g})"
        for row in worst.itertuples()
    ]
    middles = shapely.line_interpolate_point(
        np.array(worst["geometry"], object), 0.5, normalized=True
    )
    problems.add_each(
        "over_capacity", [f"The plant {name} is overloaded." for name in names], middles
    )
    if names:
        more = f", and {len(names) - NAMED:,} more in `problems`" * (len(names) > NAMED)
        log.warning(
            f"Existing plant would be overloaded: {', '.join(names[:NAMED])}{more}. "
            "Reinforcing it is not in the cost."
        )


def report_drained(capacity: Floats, given: Floats, xy: Floats, problems: Problems) -> None:
    for node in np.flatnonzero(given * FITS > capacity):
        message = (
            f"The customers who are served already draw {given[node]:,.6g} from a source with a "
            f"--capacity of {capacity[node]:,.6g}."
        )
        problems.add("over_capacity", message, shapely.Point(xy[node]))
        log.warning(message)
