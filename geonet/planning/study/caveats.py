"""All that a study's figures leave out or take for granted, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geonet.adapters.models.model import NetworkModel, Note
from geonet.arrays import Mask
from geonet.settings.config import Settings
from geonet.simulation.simulator import Extremes

_QUANTITY = {"power": "Voltage", "water": "Pressure", "heat": "Pump head"}


def _without_figures(model: NetworkModel) -> Mask:
    links = model.links
    figure = links["r_ohm" if model.utility == "power" else "bore_mm"]
    return (
        figure.isna() & links["asset"].isin(["line", "pipe"]) & (model.utility != "fibre")
    ).to_numpy()


def unchecked_metres(model: NetworkModel) -> float:
    return float(model.links["length_m"][_without_figures(model)].sum())


def caveats(
    model: NetworkModel,
    layers: Mapping[str, Any],
    periods: list[Extremes],
    facts: Mapping[str, Any],
    table: Any,
    settings: Settings,
    finished: bool,
) -> Iterator[Note]:
    yield from model.notes
    yield from _of_the_plant(model)
    yield from (Note("unbalanced", text) for own in periods for text in own.warnings)
    for node in sorted({node for own in periods for node in own.collapsed})[:20]:
        message = (
            f"The voltage collapses around {model.node_names()[node]}: the load cannot be "
            "carried, so that island has no figures."
        )
        if (model.loads["holds_pu"] > 0).any():
            message = (
                f"No load flow is found around {model.node_names()[node]}, so that island has no "
                "figures. It may need its generators' reactive power from the start, as "
                "transmission grids do."
            )
        yield Note("collapse", message, node)
    if model.utility in ("water", "heat") and (over := layers["sites"]["loading"] > 1).any():
        worst = layers["sites"].loc[layers["sites"]["loading"].idxmax()]
        message = (
            f"{over.sum():,} source(s) give more than their capacity, such as {worst['model_id']} "
            f"with {worst['load']:,.4g} of {worst['capacity']:,.4g}. It needs a larger size, which "
            "is not planned or priced here."
        )
        yield Note("usual_limit", message, int(worst["node_id"]) - 1)
    if model.utility == "water":
        yield from _of_pressures(layers, table, settings)
    if settings.command == "reinforce" and model.links["asset"].isin(["pump", "valve"]).any():
        yield Note(
            "assumed",
            "Pumps and valves may give any head, for all that the bound knows. So it counts only "
            "the pipes that must be laid or are too small for their flow, and may be far below "
            "the least cost.",
        )
    if "spare_hours" in facts:
        yield from _of_spare(model, layers, facts, settings)
    if "failures" in layers and (model.loads["role"] == "diversity").any():
        yield Note(
            "assumed",
            "After a failure, each customer draws its share of its island's peak, so the "
            "last links of a branch carry less than at their own.",
        )
    if (model.loads["holds_pu"] > 0).any() and (settings.study.spare or settings.study.failures):
        yield Note(
            "assumed",
            "For spare capacity and failures, generators keep the reactive power that they have now.",
        )
    if not finished:
        yield Note(
            "unfinished",
            "The run was stopped, so some nodes have no spare capacity or some failures no figures.",
        )


def _of_the_plant(model: NetworkModel) -> Iterator[Note]:
    links, fed = model.links, model.fed()
    if _without_figures(model).any():
        figures = "r_ohm_per_km" if model.utility == "power" else "diameter"
        text = (
            f"{_QUANTITY.get(model.utility or '', 'The physics')} is not checked on "
            f"{unchecked_metres(model):,.0f} m of plant, which is taken to lose nothing. "
        )
        cure = (
            f"Give it a `size` of the catalogue or its `{figures}`."
            if model.utility
            else "Give it sizes and a --preset, or its physical figures."
        )
        yield Note("not_checked", text + cure, int(model.ends[0][_without_figures(model).argmax()]))
    unrated = links["capacity"].isna() & links["asset"].isin(["line", "transformer"])
    if model.utility == "power" and unrated.any():
        yield Note(
            "not_checked",
            f"Loading is not checked on {unrated.sum():,} link(s), which have no rating.",
            int(model.ends[0][unrated.argmax()]),
        )
    if model.utility != "power" and model.sources["capacity"].notna().any():
        yield Note(
            "not_checked",
            "A source's capacity is not checked as a limit. `loading` in `sites` shows how "
            "much of it is used.",
        )
    if not (model.loads["role"] == "load").any() and model.utility in _QUANTITY:
        yield Note("assumed", "Nothing is drawn from the network. Give --customers and --demand.")
    dead = ~fed[model.ends[0]] & ~fed[model.ends[1]]
    if not fed.all():
        piece = model.pieces(~links["open"].to_numpy())
        yield Note(
            "unfed_plant",
            f"No source reaches {(~fed).sum():,} node(s) and "
            f"{links['length_m'][dead].sum():,.0f} m of the plant, in "
            f"{len(np.unique(piece[~fed])):,} piece(s). They have no figures, and draw "
            "nothing.",
            int(fed.argmin()),
        )


def _of_pressures(layers: Mapping[str, Any], table: Any, settings: Settings) -> Iterator[Note]:
    nodes, drawing = (
        layers["nodes"],
        layers["nodes"]["node_id"].isin(layers["customers"]["node_id"]),
    )
    high = drawing & (nodes["max_pressure_m"] > table.usual_max_pressure)
    if high.any() and settings.physics.max_pressure is None:
        message = (
            f"{high.sum():,} node(s) with customers have more than the usual "
            f"{table.usual_max_pressure:g} m of pressure. --max-pressure makes that a limit."
        )
        yield Note("usual_limit", message, int(nodes["max_pressure_m"][high].idxmax()))
    if (sucking := ~drawing & (nodes["pressure_m"] < -0.01)).any():
        message = (
            f"{sucking.sum():,} node(s) without customers come under a vacuum, of up to "
            f"{-nodes['pressure_m'][sucking].min():.3g} m."
        )
        yield Note("usual_limit", message, int(nodes["pressure_m"][sucking].idxmin()))


def _of_spare(
    model: NetworkModel, layers: Mapping[str, Any], facts: Mapping[str, Any], settings: Settings
) -> Iterator[Note]:
    if settings.study.spare and settings.physics.fire_flow:
        yield Note("assumed", "With --fire-flow, only low pressure limits the spare capacity.")
    if broken := int((layers["violations"]["limit"] != "fire_flow").sum()):
        yield Note(
            "assumed",
            "Spare capacity counts only the limits that hold now. More load may worsen the "
            f"{broken:,} that are broken already.",
        )
    if (tried := len(facts["spare_hours"][0])) < facts["moments"]:
        yield Note(
            "assumed",
            f"Spare capacity is the least at the {tried} hardest of the period's "
            f"{facts['moments']:,} moments. At another it may be less.",
        )
    if facts["trips"]:
        yield Note(
            "assumed",
            "At some flows that were tried, pumps or valves close or open by themselves. "
            "There EPANET may have more than one answer, and the spare capacity holds for "
            "one of them.",
        )
