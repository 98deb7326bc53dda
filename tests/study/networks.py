"""Small invented networks, as their own programs save them."""

import json

import pandas as pd
import shapely

import geonet

from ..town import checked, lines, lonlat, points

# A pump lifts from R to a tank, through a ring of A, B and C. D is behind a reducing valve.
INP = """[TITLE]
An invented village
[JUNCTIONS]
A 10 0
B 12 4 day
C 15 6 day
D 0 2
E 0 0
[RESERVOIRS]
R 20
[TANKS]
T 50 4 0 8 12 0
[PIPES]
AB A B 400 150 120
BC B C 300 100 120
CA C A 500 100 120
BT B T 200 150 120
ED E D 200 80 120
tie A D 900 80 120 0 Closed
[PUMPS]
P R A HEAD lift
[VALVES]
V C E 100 PRV 30 0
[PATTERNS]
day 0.5 1 2 1
[CURVES]
lift 15 38
[CONTROLS]
LINK P CLOSED IF NODE T ABOVE 4.2
LINK P OPEN IF NODE T BELOW 3
[TIMES]
Duration 4:00
[OPTIONS]
Units LPS
[COORDINATES]
R -50 0
A 0 0
B 400 0
C 400 300
D 0 600
E 400 400
T 600 0
[END]
"""
# Two feeders of 4x150 leave one busbar, and line 4 between their ends is open.
BUSES = {0: (0, -9), 10: (0, 0), 11: (200, 0), 12: (200, 200), 21: (0, 200), 22: (100, 250)}
LINES = {0: (10, 11), 1: (11, 12), 2: (10, 21), 3: (21, 22), 4: (12, 22)}


def inp(folder, *changes, name="village.inp"):
    text = INP
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def panda_tables(kw=20.0):
    places = [json.dumps({"type": "Point", "coordinates": lonlat(*xy)}) for xy in BUSES.values()]
    cable = {"length_km": 0.2, "r_ohm_per_km": 0.208, "x_ohm_per_km": 0.08, "max_i_ka": 0.27}
    plate = {"sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 4, "vkr_percent": 1}
    return {
        "bus": pd.DataFrame({"vn_kv": [20] + [0.4] * 5, "geo": places}, list(BUSES)),
        "line": pd.DataFrame(LINES.values(), LINES, ["from_bus", "to_bus"]).assign(
            **cable, std_type="4x150"
        ),
        "trafo": pd.DataFrame([{"hv_bus": 0, "lv_bus": 10} | plate]),
        "switch": pd.DataFrame(
            {"bus": [11, 21, 22], "element": [1, 3, 4], "et": "l", "closed": [1, 1, 0]}
        ),
        "ext_grid": pd.DataFrame({"bus": [0], "vm_pu": 1.0}),
        "load": pd.DataFrame(
            {"bus": [11, 12, 21, 22], "p_mw": kw / 1000, "type": ["HH", "HP"] * 2}
        ),
        "sgen": pd.DataFrame({"bus": [12], "p_mw": 0.01, "type": "PV"}),
    }


def two_stations():
    """The tables that give bus 22 a transformer of its own, and open both its lines."""
    tables = panda_tables()
    second = tables["trafo"].assign(lv_bus=22)
    trafo = pd.concat([tables["trafo"], second], ignore_index=True)
    return {"trafo": trafo, "switch": tables["switch"].assign(closed=[1, 0, 0])}


def panda_text(tables):
    saved = {
        name: {"_module": "pandas", "_class": "DataFrame", "_object": rows.to_json(orient="split")}
        for name, rows in tables.items()
    }
    return json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": saved}
    )


def panda(folder, kw=20.0, **tables):
    (folder / "grid.json").write_text(panda_text(panda_tables(kw) | tables))
    return folder / "grid.json"


def in_its_first_version(folder):
    tables = panda_tables()
    for name, sign in (("load", 1), ("sgen", -1)):
        tables[name]["p_kw"] = sign * 1000 * tables[name].pop("p_mw")
    names = {"vk_percent": "vsc_percent", "vkr_percent": "vscr_percent"}
    tables["trafo"] = (
        tables["trafo"].rename(columns=names).assign(sn_kva=400).drop(columns="sn_mva")
    )
    xy = shapely.get_coordinates(shapely.from_geojson(tables["bus"].pop("geo")))
    tables["bus_geodata"] = pd.DataFrame(xy, tables["bus"].index, ["x", "y"])
    (folder / "old.json").write_text(
        json.dumps({key: own.to_dict() for key, own in tables.items()})
    )
    return folder / "old.json"


def study(*arguments, **options):
    return checked(geonet.study(*arguments, **options))


def by_id(plan, layer, column):
    return plan.layers[layer].set_index("model_id")[column]


def cable(**columns):
    """A kilometre from a source at the origin to one customer."""
    return {
        "plant": lines([(0, 0), (1000, 0)], **{key: [value] for key, value in columns.items()}),
        "customers": points((1000, 5)),
        "source": lonlat(0, 0),
    }
