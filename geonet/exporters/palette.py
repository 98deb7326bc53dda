"""How a plan looks, wherever it is drawn. The hues stay apart for colour-blind readers."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonet.exporters.study_words import LIMITS, UNITS
from geonet.plan.work import has_jobs


class Look(NamedTuple):
    label: str
    colour: str
    size: float  # Line width or marker diameter, in millimetres.
    shape: str = "solid"  # Or "dash", "fill", or a marker's name in QGIS.


class Theme(NamedTuple):
    """A look for each value of one column, or for every row if `column` is None.

    With `values`, `column` is the expression by which QGIS works out the same.
    """

    title: str
    column: str | None
    looks: Mapping[Any, Look]
    by_load: bool = False  # Whether lines widen with the customers downstream.
    other: Look | None = None  # For the rest of the rows, which are else not drawn.
    values: Callable[[pd.DataFrame], pd.Series] | None = None
    labelled: str | None = None  # The column that is written beside each point.

    def groups(self, frame: pd.DataFrame) -> list[tuple[Look, pd.DataFrame]]:
        """Each look in use with its rows, in drawing order."""
        if self.values:
            values = self.values(frame)
        else:
            values = frame[self.column] if self.column else pd.Series(None, frame.index, object)
        rest = [(self.other, frame[~values.isin(list(self.looks))])] if self.other else []
        found = rest + [(look, frame[values.isin([value])]) for value, look in self.looks.items()]
        return [(look, rows) for look, rows in found if len(rows)]


WIDTH_PER_LOG_CUSTOMER = 0.12
EXISTING = Look("Existing plant", "#4d5566", 0.5)
LINK_KINDS = {
    "drop": Look("Drop", "#4f9fd6", 0.18),
    "existing": EXISTING,
    "duct": Look("Reused duct", "#009e73", 0.35),
    "trench": Look("New trench", "#0b62a4", 0.35),
    "lead": Look("Lead", "#8e44ad", 0.35),
    "backup": Look("Backup", "#e66100", 0.7, "dash"),
}
STATUSES = {
    "already_served": Look("Already served", "#4d5566", 1.1, "circle"),
    "not_selected": Look("Not selected", "#b9b2a6", 1.1, "circle"),
    "connected": Look("Connected", "#0b62a4", 1.1, "circle"),
    "unreachable": Look("Unreachable", "#d62728", 1.6, "circle"),
    "invalid": Look("Invalid", "#000000", 1.8, "diamond"),
}
FAILURE_STATES = {
    "removed": Look("Weak point, now protected", "#57b894", 1.0, "diamond"),
    "exempt": Look("Weak point, exempt", "#c9b458", 1.0, "diamond"),
    "remains": Look("Single point of failure", "#e7298a", 1.6, "diamond"),
    "overloads": Look("Failure that overloads its ring", "#7b3294", 1.6, "diamond"),
}
BARRIERS = {
    "water": Look("Water's edge", "#a9d6e5", 0.3),
    "motorway": Look("Motorway", "#e3b5a4", 0.6),
    "railway": Look("Railway", "#9a9a9a", 0.25, "dash"),
    "tram": Look("Tram", "#c4c4c4", 0.2, "dash"),
    "avoid": Look("Area to avoid", "#d62728", 0.25, "dash"),
}
FEEDER = Look("Feeder", "#1a1a1a", 0.45)
SITE = Look("Site", "#ffffff", 2.6, "square")
SWITCHED_OFF = Look("Switched off", "#1a1a1a", 0.3, "dash")
SHORT_AFTER_FAILURE = Look("Its failure breaks a limit", "#e7298a", 1.8, "diamond")
STUDIED_SITES = {
    asset: SITE._replace(label=asset.capitalize(), colour=colour)
    for asset, colour in {
        "transformer": "#ffffff",
        "tank": "#ffffff",
        "reservoir": "#a9d6e5",
        "plant": "#ffcc00",
        "source": "#ffcc00",
    }.items()
}
STAYS = Look("Stays as it is", "#aab1bd", 0.3)
WORKS = {
    "was open": SWITCHED_OFF._replace(label="Stays switched off", colour="#7d8594"),
    "drop": LINK_KINDS["drop"]._replace(label="New drop", size=0.3),
    "new": Look("New", "#0b62a4", 1.2),
    "backup": Look("New backup", "#cc3d8c", 1.2, "dash"),
    "parallel": Look("Doubled", "#e66100", 1.2),
    "replace": Look("Replaced", "#8e44ad", 1.2),
    "close": Look("Switched on", "#009e73", 1.5),
    "open": Look("Switched off", "#1a1a1a", 1.5),
}
WORKED_SITES = {
    work: Look(label, WORKS[work].colour, 3.6, "square")
    for work, label in (
        ("new", "New transformer"),
        ("parallel", "Further transformer"),
        ("replace", "Transformer replaced"),
    )
}
CURED = Look("Violation that is cured", "#cfe8c3", 2.2, "circle")
JOB = Look("Job", "#1a1a1a", 0.6, "circle")
_ON_LINKS = ("max_loading", "max_velocity", "collapse")
BREACHES = {
    limit: Look(heading, "#7a0177", 1.7, "diamond")
    if limit in _ON_LINKS
    else Look(heading, "#67000d", 1.3, "circle")
    for limit, (heading, _) in reversed(LIMITS.items())
}
EQUIPMENT = {
    "drop terminal": Look("Drop terminal", "#f5b800", 1.0, "square"),
    "flats terminal": Look("Terminal in flats", "#f5b800", 1.5, "diamond"),
    "closure": Look("Closure", "#8f9bb3", 1.2, "diamond"),
    "feeder closure": Look("Feeder closure", "#5c6780", 1.7, "diamond"),
}
_WITH_SITES = STATUSES | {"connected": Look("Connected", "#555555", 0.6, "circle")}
_SITES = (
    "#0b62a4",
    "#a33b3b",
    "#009e73",
    "#cc3d8c",
    "#b58900",
    "#17a2c6",
    "#8e44ad",
    "#6b8e23",
    "#8c564b",
)
WALL = "#b8b0a2"
_GOOD_TO_BAD = ("#253494", "#2c7fb8", "#41b6c4", "#f0a202", "#d7191c")
_FEEDER_ALONE = dict.fromkeys(("trench", "duct", "lead"), Look("Feeder alone", "#9aa0aa", 0.3))
_APART = {"existing": EXISTING, "backup": LINK_KINDS["backup"]}
_LOCKS = {
    "keep": Look("Locked: keep", "#009e73", 0.9),
    "forbid": Look("Locked: forbid", "#d62728", 0.7, "dash"),
}
_BY_LOCK = Theme("By lock", "lock", _LOCKS, other=Look("Not locked", "#7f9dbb", 0.3))
_RAMP = ("#46106b", "#3b528b", "#21918c", "#5ec962", "#e3c414", "#ee7b22")
_CREWS = ("#0b62a4", "#e66100", "#009e73", "#cc3d8c", "#8e44ad", "#b58900", "#17a2c6", "#8c564b")


def ramp(count: int) -> list[str]:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in _RAMP])
    places = np.linspace(0, len(stops) - 1, count)
    channels = [np.interp(places, range(len(stops)), channel) for channel in stops.T]
    return [
        "#" + bytes(int(part) for part in colour).hex() for colour in zip(*channels, strict=True)
    ]


def _numbers(frame: pd.DataFrame, column: str) -> list[int]:
    return sorted(int(value) for value in frame[column].dropna().unique())


def _by_crew(frame: pd.DataFrame, size: float, shape: str, other: Look | None = None) -> Theme:
    looks: dict[int, Look] = {
        crew: Look(f"Crew {crew}", _CREWS[(crew - 1) % len(_CREWS)], size, shape)
        for crew in _numbers(frame, "crew")
    }
    return Theme("By crew", "crew", looks, other=other)


def _by_site(count: int, size: float, shape: str, tint: float = 0.0) -> Theme:
    """Colours come round again, since sites with numbers so far apart are seldom neighbours."""
    looks, cycle = {}, len(_SITES)
    for site, colour in enumerate(_SITES[:count], 1):
        paler = bytes(round(part + tint * (255 - part)) for part in bytes.fromhex(colour[1:]))
        label = (
            f"Site {site}"
            + f", {site + cycle}" * (site + cycle <= count)
            + ", …" * (site + 2 * cycle <= count)
        )
        looks[str(site % cycle)] = Look(label, f"#{paler.hex()}", size, shape)

    def values(frame: pd.DataFrame) -> pd.Series:
        return (frame["site_id"].astype("Int64") % cycle).astype(str).astype(object)

    return Theme("By site", f'to_string("site_id" % {cycle})', looks, values=values)


def _tiers(count: int) -> Theme:
    """The areas in their sites' colours, and the feeder over them."""
    areas = _by_site(count, 0.22, "solid")
    above = {"existing": EXISTING, "feeder": FEEDER, "backup": LINK_KINDS["backup"]}

    def values(links: pd.DataFrame) -> pd.Series:
        assert areas.values
        tier = areas.values(links).mask(links["feeder"].fillna(False).astype(bool), "feeder")
        return tier.mask(links["kind"].isin(["existing", "backup"]), links["kind"])

    column = (
        f"""if("kind" in ('existing', 'backup'), "kind", if("feeder", 'feeder', {areas.column}))"""
    )
    return areas._replace(
        column=column, looks={**areas.looks, **above}, by_load=True, values=values
    )


def _banded(
    title: str, column: str, edges: list[float], unit: str, colours: Sequence[str], scale: float = 1
) -> Theme:
    """Backups and plant have no such figure, and keep their own looks."""
    texts = [f"{edge * scale:g}" for edge in edges]
    labels = [f"Under {texts[0]}", *map(" to ".join, pairwise(texts)), f"Over {texts[-1]}"]
    looks = {str(at): Look(f"{label} {unit}", colours[at], 0.3) for at, label in enumerate(labels)}

    def values(links: pd.DataFrame) -> pd.Series:
        band = pd.Series(np.searchsorted(edges, links[column].astype(float)), links.index).astype(
            str
        )
        return band.astype(object).where(links[column].notna(), links["kind"])

    bands = " + ".join(f'if("{column}" > {edge!r}, 1, 0)' for edge in edges)
    expression = f'if("{column}" is null, "kind", to_string({bands}))'
    return Theme(title, expression, _FEEDER_ALONE | looks | _APART, True, values=values)


def _physical(links: pd.DataFrame, settings: Mapping[str, Any]) -> list[Theme]:
    """The last band, or for pressure and heat the first, is beyond the limit."""
    if "voltage_drop" in links:
        most = settings.get("max_voltage_drop") or 0.05
        edges = [round(most * share, 6) for share in (0.25, 0.5, 0.75, 1)]
        return [
            _banded("By voltage drop", "voltage_drop", edges, "% drop", _GOOD_TO_BAD, 100),
            _banded("By loading", "loading", [0.25, 0.5, 0.75, 1.0], "% loaded", _GOOD_TO_BAD, 100),
        ]
    if "pressure_m" in links:
        least = settings.get("min_pressure", 20.0)
        most = max(settings.get("max_pressure", 80.0), least + 4)
        edges = [least + share * (most - least) for share in (0, 0.25, 0.5, 1)]
        return [_banded("By pressure", "pressure_m", edges, "m of head", _GOOD_TO_BAD[::-1])]
    if "heat_density" in links:
        return [
            _banded(
                "By heat density",
                "heat_density",
                [0.5, 0.75, 1.5, 3.0],
                "MWh/m",
                _GOOD_TO_BAD[::-1],
            )
        ]
    return []


def _by_size(links: pd.DataFrame) -> list[Theme]:
    if "size" not in links or links["size"].isna().all():
        return []
    names = links.groupby("size")["load"].max().sort_values().index
    looks = {
        name: Look(str(name), colour, 0.2 + 0.9 * at / len(names))
        for at, (name, colour) in enumerate(zip(names, ramp(len(names)), strict=True))
    }

    def values(links: pd.DataFrame) -> pd.Series:
        return (
            links["size"]
            .astype(object)
            .where(links["size"].notna() & (links["kind"] != "backup"), links["kind"])
        )

    column = """if("size" is null or "kind" = 'backup', "kind", "size")"""
    return [Theme("By size", column, _FEEDER_ALONE | looks | _APART, values=values)]


def _streets(streets: pd.DataFrame | None) -> Theme:
    """A lock shows as soon as it is set, and so does a route that is drawn, which has no kind yet."""
    looks = {
        "trench": Look("Street", "#d5d5d0", 0.25),
        "duct": Look("Spare duct", "#a5d8c6", 0.3, "dash"),
    }
    if streets is None or "lock" not in streets:
        return Theme("Streets", "kind", looks)

    def values(rows: pd.DataFrame) -> pd.Series:
        return rows["lock"].astype(object).where(rows["lock"].notna(), rows["kind"])

    return Theme("Streets", """coalesce("lock", "kind", 'trench')""", looks | _LOCKS, values=values)


def _backups_apart(theme: Theme, links: pd.DataFrame) -> Theme:
    if not (links["kind"] == "backup").any():
        return theme

    def values(rows: pd.DataFrame) -> pd.Series:
        own = rows[theme.column].astype("Int64").astype(str).astype(object)
        return own.mask(rows["kind"] == "backup", "backup")

    looks = {str(key): look for key, look in theme.looks.items()} | {"backup": LINK_KINDS["backup"]}
    column = f"""if("kind" = 'backup', 'backup', to_string("{theme.column}"))"""
    return theme._replace(column=column, looks=looks, values=values)


def _open_apart(theme: Theme) -> Theme:
    def values(links: pd.DataFrame) -> pd.Series:
        own = theme.values(links) if theme.values else links[theme.column]
        return own.astype(object).mask(links["open_switch"].astype(float) == 1, "open")

    own = theme.column if theme.values else f'"{theme.column}"'
    column = f"""if("open_switch", 'open', {own})"""
    return theme._replace(column=column, looks={**theme.looks, "open": SWITCHED_OFF}, values=values)


def _graded(
    title: str,
    column: str,
    edges: list[float],
    unit: str,
    falling: bool,
    like: Look,
    scale: float = 1,
) -> Theme:
    """From good to bad. With `falling`, a low figure is the bad one. The worst are drawn last."""
    colours = _GOOD_TO_BAD[::-1] if falling else _GOOD_TO_BAD
    theme = _banded(title, column, edges, unit, colours, scale)
    bands = sorted((key for key in theme.looks if key.isdigit()), reverse=falling)
    looks = {
        key: like._replace(label=theme.looks[key].label, colour=theme.looks[key].colour)
        for key in bands
    }
    looks[bands[-1]] = looks[bands[-1]]._replace(size=1.5 * like.size)
    rest = (
        {"existing": EXISTING._replace(label="No figure", colour="#aab1bd", size=0.3)}
        if like.shape == "solid"
        else {}
    )
    return theme._replace(looks=rest | looks, by_load=False)


def _graded_by(layer: pd.DataFrame, summary: Mapping[str, Any], like: Look) -> dict[str, Theme]:
    """By the limit that each shows. Its worst band is beyond that limit."""
    limits, found = summary.get("limits", {}), {}
    least = limits.get("min_pressure", 20.0)
    for limit, title, column, good, usual, unit, scale in (
        ("min_voltage", "By least voltage", "voltage_pu", 1.0, 0.9, "pu", 1),
        ("max_voltage", "By greatest voltage", "max_voltage_pu", 1.0, 1.1, "pu", 1),
        ("max_voltage_drop", "By voltage drop", "voltage_drop", 0.0, 0.05, "% drop", 100),
        ("min_pressure", "By least pressure", "pressure_m", least + 40, 20.0, "m of head", 1),
        ("max_pump_head", "By pump head", "pump_head_m", 0.0, None, "m of head", 1),
        ("max_loading", "By loading", "loading", 0.0, 1.0, "% loaded", 100),
        ("max_velocity", "By velocity", "velocity", 0.0, 2.0, "m/s", 1),
    ):
        if column in layer and (bound := limits.get(limit, usual)) is not None:
            falling = limit.startswith("min")
            span = max(abs(good - bound), 0.02) * (1 if falling else -1)
            edges = sorted(
                [bound, *(float(f"{bound + span * share:.4g}") for share in (0.25, 0.5, 0.75))]
            )
            found[limit] = _graded(title, column, edges, unit, falling, like, scale)
    return found | _graded_by_trials(layer, summary, like)


def _graded_by_trials(
    layer: pd.DataFrame, summary: Mapping[str, Any], like: Look
) -> dict[str, Theme]:
    """Spare capacity has no usual scale, so its bands follow the network's own, or the fire flow."""
    found, fire_flow = {}, summary.get("limits", {}).get("fire_flow")
    for column, title, unit in (
        ("spare", "By spare capacity", UNITS.get(summary.get("physics", {}).get("utility"), "")),
        ("spare_generation", "By room for generation", "kW"),
    ):
        if column in layer and len(known := layer[column][layer[column] > 0]):
            edges = [float(f"{edge:.2g}") for edge in known.quantile([0.1, 0.3, 0.55, 0.8])]
            if fire_flow or len(set(edges)) < 4:
                edges = [(fire_flow or edges[0]) * times for times in (1, 2, 4, 8)]
            found[column] = _graded(title, column, edges, f"{unit} spare", True, like)
    if "share_served" in layer:
        edges, unit = [0.8, 0.95, 0.99, 0.999999], "% served if it fails"
        theme = _graded("By what its failure costs", "share_served", edges, unit, True, like, 100)
        whole = theme.looks["4"]._replace(label="All served if it fails")
        found["failures"] = theme._replace(looks={**theme.looks, "4": whole})
    return found


def _short_of_capacity(look: Look) -> Theme:
    def values(failures: pd.DataFrame) -> pd.Series:
        return failures["limited_by"].notna().astype(int).astype(str).astype(object)

    column = """if("limited_by" is null, '0', '1')"""
    return Theme("Short of capacity", column, {"1": look}, values=values)


def _of_a_study(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any], usual: dict[str, list[Theme]]
) -> dict[str, list[Theme]]:
    """The links open on the limit that is broken most or, if none is, on what was asked for."""
    links, broken = layers["links"], layers.get("violations", pd.DataFrame({"limit": []}))["limit"]
    graded = _graded_by(links, summary, Look("", "", 0.55 if len(links) > 2000 else 0.8))
    first = [key.replace("fire_flow", "spare") for key in broken.value_counts().index]
    order = dict.fromkeys(key for key in (*first, "spare", "failures", *graded) if key in graded)
    dots = _graded_by(layers["nodes"], summary, Look("", "", 1.3, "circle"))
    # No node of a study is `plant`, so this draws none: a star would hide the site at a source.
    sources = [Theme("Hidden", "supply", {"plant": SITE})] if "sites" in layers else []
    lost = {key: STATUSES[key] for key in ("unreachable", "invalid")}
    halo = Look("Transformer without enough backup", "#f4a6cb", 9.0, "diamond")
    return {
        "site_failures": [_short_of_capacity(halo)],
        "links": [*(_open_apart(graded[key]) for key in order), *usual["links"]],
        "customers": [Theme("Without supply", "status", lost), *usual["customers"]],
        "failures": [_short_of_capacity(SHORT_AFTER_FAILURE)],
        "problems": usual["problems"],
        "nodes": [*(sources or usual["nodes"]), *dots.values()],
        "sites": [Theme("Sites", "asset", STUDIED_SITES)],
        "violations": [Theme("By limit", "limit", BREACHES)],
    }


def _by_work(has_backup_column: bool) -> Theme:
    def values(links: pd.DataFrame) -> pd.Series:
        stays = pd.Series("stays", links.index, object).mask(links["open_switch"] == 1, "was open")
        work = links["work"].astype(object).fillna(stays)
        work = work.mask(links["kind"].isin(["drop", "backup"]), links["kind"])
        return work.mask(links["backup"] == 1, "backup") if has_backup_column else work

    stays = """if("open_switch", 'was open', 'stays')"""
    column = f"""if("kind" in ('drop', 'backup'), "kind", coalesce("work", {stays}))"""
    if has_backup_column:
        column = f"""if("backup", 'backup', {column})"""
    return Theme("By work", column, {"stays": STAYS} | WORKS, values=values)


def _of_work(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any], usual: dict[str, list[Theme]]
) -> dict[str, list[Theme]]:
    """What stays is thin and grey, so that the work stands out."""
    found, links = _of_a_study(layers, summary, usual), layers["links"]
    scheduled = []
    if "phase" in links:
        phases = _numbers(links, "phase")
        looks = {
            phase: Look(f"Phase {phase}", colour, 1.2)
            for phase, colour in zip(phases, ramp(len(phases)), strict=True)
        }
        scheduled = [
            Theme("By phase", "phase", looks, other=STAYS),
            _by_crew(links, 1.2, "solid", STAYS),
        ]
    graded = [own for own in found["links"] if own not in usual["links"]]
    found["links"] = [*scheduled[:1], _by_work("backup" in links), *graded, *scheduled[1:]]
    new = {key: look for key, look in STATUSES.items() if key != "already_served"}
    found["customers"][0] = Theme("New, or without supply", "status", new)
    if "work" in layers.get("sites", ()):
        other = STUDIED_SITES["transformer"]
        found["sites"].insert(0, Theme("By work", "work", WORKED_SITES, other=other))
    backdrop = {name: usual[name] for name in ("buildings", "barriers", "streets")}
    backdrop["cured"] = [
        Theme("Cured", None, {}, other=CURED),
        Theme("By limit", "limit", BREACHES),
    ]
    return backdrop | found | {"jobs": [Theme("Jobs", None, {}, other=JOB, labelled="job")]}


def themes(
    layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> dict[str, list[Theme]]:
    """The themes of each map layer, default first. Layers come in drawing order."""
    links, restoring = layers["links"], "damaged" in layers["links"]
    link_themes = [Theme("By kind", "kind", LINK_KINDS, by_load="customers" in links)]
    sites = len(layers.get("sites", ()))
    if "study" not in summary:
        link_themes = _physical(links, summary.get("settings", {})) + link_themes + _by_size(links)
    if "open_switch" in summary.get("columns", {}).get("links", ()) and "open_switch" in links:
        link_themes = [_open_apart(theme) for theme in link_themes]
    if sites and "feeder" in links:
        link_themes.insert(0, _tiers(sites))
    if "phase" in links:
        phases = _numbers(links, "phase")
        word, width = ("Repair wave", 1.3) if restoring else ("Phase", 0.3)
        looks: dict[int, Look] = {
            phase: Look(f"{word} {phase}", colour, width)
            for phase, colour in zip(phases, ramp(len(phases)), strict=True)
        }
        rest = Look("Not repaired or undamaged", "#aab1bd", 0.35) if restoring else EXISTING
        by_phase = Theme(f"By {word.lower()}", "phase", looks, not restoring, rest)
        by_crew = [_by_crew(links, width, "solid", rest)] if "crew" in links else []
        link_themes = [
            _backups_apart(by_phase, links),
            *link_themes,
            *(_backups_apart(own, links) for own in by_crew),
        ]
    if "routes" in layers:
        link_themes = [Theme("Network", None, {}, other=Look("Network", "#aab1bd", 0.35))]
    if "lock" in links and "routes" not in layers:
        link_themes.append(_BY_LOCK)
    source = Look("Source", "#ffcc00", 4.5, "star")
    found = {
        "service_areas": [_by_site(sites, 0.0, "fill", tint=0.88)],
        "buildings": [Theme("Buildings", None, {}, other=Look("Building", "#e4dfd6", 0.1, "fill"))],
        "barriers": [Theme("By kind", "kind", BARRIERS)],
        "streets": [_streets(layers.get("streets"))],
        "links": link_themes,
        "routes": [_by_crew(layers["routes"], 0.8, "solid")] if "routes" in layers else [],
        "customers": [Theme("By status", "status", _WITH_SITES if sites else STATUSES)],
        "stops": [_by_crew(layers["stops"], 1.3, "circle")] if "stops" in layers else [],
        "failures": [
            Theme(
                "Remaining", "state", {key: FAILURE_STATES[key] for key in ("remains", "overloads")}
            ),
            Theme("All", "state", FAILURE_STATES),
        ],
        "problems": [
            Theme("Problems", None, {}, other=Look("Problem or repair", "#c77c00", 1.5, "triangle"))
        ],
        "equipment": [Theme("By item", "item", EQUIPMENT)],
        "depots": [Theme("Depots", None, {}, other=SITE._replace(label="Depot"))],
        "forbidden_sites": [
            Theme("Sites", None, {}, other=Look("Forbidden site", "#d62728", 2.6, "diamond"))
        ],
        "sites": [Theme("Sites", None, {}, other=SITE)],
        "nodes": [Theme("Sources", "supply", {"source": source})],
    }
    if "study" in summary:
        found = (_of_work if has_jobs(layers) else _of_a_study)(layers, summary, found)
    return {name: listed for name, listed in found.items() if name in layers}


def is_outlined(look: Look) -> bool:
    """Such a marker has a dark edge, and keeps its size at any scale."""
    return look.shape == "star" or (look.shape == SITE.shape and look.size >= SITE.size)


def widths(theme: Theme, look: Look, rows: pd.DataFrame) -> np.ndarray:
    load = rows["customers"].fillna(0).to_numpy(float) if theme.by_load else np.zeros(len(rows))
    return look.size + WIDTH_PER_LOG_CUSTOMER * np.log(np.maximum(load, 1))
