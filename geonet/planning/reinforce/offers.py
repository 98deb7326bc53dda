"""Everything that may be done to each link, with its price and the figures of what it lays."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.models.branches import Nameplate, amps_of, kva_of
from geonet.arrays import Ints, Mask
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.terms import LOW_VOLTAGE, WorkTerms
from geonet.settings.tables import Size
from geonet.solvers.model.tariff import rated_runs
from geonet.utilities.power import PER_KELVIN

# The columns of a model's links that an offer has too. With `parallel`, they are the new link's.
FIGURES = ["size", "runs", "capacity", "r_ohm", "x_ohm", "g_siemens", "b_siemens", "tail_amps"]
FIGURES += ["head_amps", "bore_mm", "roughness"]
SAME_LEVEL = 0.15  # The share by which voltages may differ, and take the same cable.

_PLAIN = {"carries": True, "cost": 0.0, "in_job": False, "price": 0.0}  # `price` is the size's.

Part = tuple[Ints, dict[str, Any]]  # Some links, and the figures of one offer for each.


def offers_for(prospect: Prospect, terms: WorkTerms) -> pd.DataFrame:
    """Sorted by link and then by cost, as `Choices` are."""
    model, ground = prospect
    links = model.links
    is_new, is_open = (links["work"] == "new").to_numpy(), links["open"].to_numpy()
    is_joint = is_new & (links["asset"] == "joint").to_numpy()
    optional = is_new & ground["optional"].to_numpy()

    kept = {key: links[key].to_numpy() for key in FIGURES}
    parts: list[Part] = [
        (np.flatnonzero(~is_new), {"carries": ~is_open[~is_new]}),
        (np.flatnonzero(optional), {"carries": False}),
        (np.flatnonzero(is_joint), {"work": "new", "in_job": ground["in_job"][is_joint]}),
        *_switching(prospect, terms, is_new, optional),
    ]
    laid = _cables(prospect, terms) if model.utility == "power" else _pipes(prospect, terms)
    parts += _laying(prospect, terms, laid)
    link, first = np.concatenate([rows for rows, _ in parts]), 0
    columns = {key: own[link] for key, own in kept.items()}
    columns |= {key: np.full(len(link), blank, type(blank)) for key, blank in _PLAIN.items()}
    columns["work"] = np.full(len(link), "", object)
    for rows, figures in parts:
        for key, values in figures.items():
            columns[key][first : first + len(rows)] = values
        first += len(rows)
    order = np.lexsort((columns["cost"], link))
    return pd.DataFrame({key: own[order] for key, own in (columns | {"link": link}).items()})


def _switching(
    prospect: Prospect, terms: WorkTerms, is_new: Mask, optional: Mask
) -> Iterator[Part]:
    """To split a feeder for a new route, a line with no switch is cut, at the price of a job."""
    model, links = prospect.model, prospect.model.links
    is_open, has_switch = links["open"].to_numpy(), links["switchable"].to_numpy()
    plain = ~is_new & links["asset"].isin(["line", "switch", "pipe"]).to_numpy()
    plain &= model.fed()[np.array(model.ends)].all(axis=0)
    if "switch" in terms.measures:
        yield np.flatnonzero(plain & is_open & has_switch), {"work": "close"}
    if model.utility == "power" and (optional.any() or "switch" in terms.measures):
        can_cut = has_switch | (optional.any() & (links["asset"] == "line").to_numpy())
        rows = np.flatnonzero(plain & ~is_open & can_cut)
        yield rows, {"work": "open", "carries": False, "cost": terms.job_cost * ~has_switch[rows]}


def _laying(prospect: Prospect, terms: WorkTerms, laid: Iterator[Part]) -> Iterator[Part]:
    """Load divides by impedance or bore, so only a link that has one can be doubled."""
    model, ground = prospect
    links, stepping = model.links, model.is_transformer
    is_new = (links["work"] == "new").to_numpy()
    live = ~is_new & ~links["open"].to_numpy() & model.fed()[model.ends[0]]
    known = ((np.hypot(links["r_ohm"], links["x_ohm"]) > 0) | (links["bore_mm"] > 0)).to_numpy()
    digging = (ground["rate"] * links["length_m"] + ground["extra_cost"]).to_numpy()
    in_job, most_runs = ground["in_job"].to_numpy() & ~stepping, ground["most_runs"].to_numpy()
    allowed = {
        work: live & np.where(stepping, "site" in terms.measures, work in terms.measures) & able
        for work, able in (
            ("replace", known | (links["capacity"] > 0).to_numpy()),
            ("parallel", known),
        )
    }
    for rows, figures in laid:
        fits = most_runs[rows] >= figures["runs"]
        figures = figures | {"cost": digging[rows] + figures["price"], "in_job": in_job[rows]}
        for work, among in {"new": is_new, **allowed}.items():
            taken = among[rows] & fits
            own = {
                key: np.asarray(one)[taken] if np.ndim(one) else one for key, one in figures.items()
            }
            yield rows[taken], own | {"work": work}


def _with_runs(sizes: Sequence[Size], most: int) -> Iterator[tuple[Size, int]]:
    """Only the largest is laid several times."""
    yield from ((size, 1) for size in sizes)
    largest = max(
        sizes, key=lambda size: (size.bore_mm or 0, -(size.r_ohm_per_km or 0), size.capacity)
    )
    yield from ((largest, runs) for runs in range(2, most + 1))


def feeder_cable(terms: WorkTerms) -> Size:
    table = terms.table
    warm = table.feeder_r_ohm_per_km * (1 + PER_KELVIN * (table.conductor_temperature - 20))
    capacity = float(kva_of(table.feeder_amps, table.feeder_volts))
    name = f"{table.feeder_volts / 1000:g} kV"
    own = Size(name, capacity, terms.feeder_rate, warm, table.feeder_x_ohm_per_km)
    return own._replace(max_i_ka=table.feeder_amps / 1000)


def of_the_catalogue(volts: Any, terms: WorkTerms) -> Any:
    """Whether its sizes are for this voltage."""
    both_low = (volts <= LOW_VOLTAGE) & (terms.volts <= LOW_VOLTAGE)
    return both_low | (abs(volts / terms.volts - 1) <= SAME_LEVEL)


def _cables(prospect: Prospect, terms: WorkTerms) -> Iterator[Part]:
    """Medium-voltage lines for which the catalogue has nothing get the feeder cable of [power]."""
    model, table = prospect.model, terms.table
    links, volts = model.links, model.nodes["volts"].to_numpy()[model.ends[1]]
    is_line, listed = (links["asset"] == "line").to_numpy(), of_the_catalogue(volts, terms)
    medium = ~listed & (volts > LOW_VOLTAGE) & (volts <= table.feeder_volts * (1 + SAME_LEVEL))
    most = int(prospect.ground["most_runs"].max())
    for sizes, among in ((terms.sizes, listed), ([feeder_cable(terms)], medium)):
        rows = np.flatnonzero(is_line & among)
        metres = links["length_m"].to_numpy()[rows]
        for size, runs in _with_runs(sizes, most):
            each = 1000 * size.max_i_ka if size.max_i_ka else amps_of(size.capacity, terms.volts)
            amps = each * rated_runs(runs, table.grouping)
            figures = {"size": size.name, "runs": runs, "price": metres * runs * size.cost}
            figures |= {"tail_amps": amps, "head_amps": amps, "capacity": kva_of(amps, volts[rows])}
            figures |= {
                "r_ohm": (size.r_ohm_per_km or 0) * metres / 1000 / runs,
                "x_ohm": (size.x_ohm_per_km or 0) * metres / 1000 / runs,
            }
            yield rows, figures | {"g_siemens": 0.0, "b_siemens": 0.0}
    yield from _transformers(prospect, terms, most)


def _transformers(prospect: Prospect, terms: WorkTerms, most: int) -> Iterator[Part]:
    """One that is far beyond the catalogue gets more of its own kind, at the largest's price per kVA."""
    model, table = prospect.model, terms.table
    links, volts = model.links, model.nodes["volts"].to_numpy()
    largest, present = max(terms.site_sizes, key=lambda size: size.capacity), links["capacity"]
    is_winding = model.nodes["model_id"].str.startswith("star ").to_numpy(bool)
    usable = model.is_transformer & ~is_winding[model.ends[0]] & ~is_winding[model.ends[1]]
    beyond = (present > 4 * largest.capacity).to_numpy()
    kinds = [(usable & ~beyond, terms.site_sizes)] + [
        (
            usable & (present == kva).to_numpy(),
            [Size(f"{kva:g} kVA", kva, kva * largest.cost / largest.capacity)],
        )
        for kva in present[usable & beyond].unique()
    ]
    for among, sizes in kinds:
        rows = np.flatnonzero(among)
        ends = volts[model.ends[0][rows]], volts[model.ends[1][rows]]
        for size, runs in _with_runs(sizes, most):
            shares = table.transformer_impedance, table.transformer_resistance
            section = Nameplate(size.capacity * runs, *ends, *shares).section(ends)
            figures = {key: section[key] for key in FIGURES if key in section}
            yield rows, figures | {"size": size.name, "runs": runs, "price": size.cost * runs}


def _pipes(prospect: Prospect, terms: WorkTerms) -> Iterator[Part]:
    """A size with no roughness of its own keeps the pipe's."""
    model, table = prospect.model, terms.table
    rows = np.flatnonzero(model.links["asset"] == "pipe")
    pipes, formula = model.links.iloc[rows], model.figures["headloss"]
    usual = {"H-W": getattr(table, "hazen_williams", 140.0), "C-M": 0.011}
    kept = pipes["roughness"].fillna(usual.get(formula, getattr(table, "roughness_mm", 0.1)))
    for size, runs in _with_runs(terms.sizes, int(prospect.ground["most_runs"].max())):
        own = size.hazen_williams if formula == "H-W" else None
        figures = {"size": size.name, "runs": runs, "price": pipes["length_m"] * runs * size.cost}
        figures |= {"bore_mm": size.bore_mm, "roughness": own or kept}
        yield rows, figures | {"capacity": size.capacity * runs}
