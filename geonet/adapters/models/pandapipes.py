"""pandapipes' JSON. Of a heat network the supply side is taken, and the return is its mirror."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.models.model import NetworkModel, Note, left_out, table_of
from geonet.adapters.models.saved_tables import PandaTables, SavedTable, unwrapped
from geonet.arrays import Floats

GRAVITY, ROOM_KELVIN = 9.81, 293.15
_WATER = {"density": 998.2, "viscosity": 1.002e-3, "heat_capacity": 4184.0}  # At that temperature.
_PUMPS = ("circ_pump_pressure", "circ_pump_mass")
_PASSING = {
    "pump": "they give no head, so the pressure behind them is too low",
    "press_control": "they hold no pressure, so that behind them may be too high",
    "compressor": "they give no head",
}
_CONSUMERS = ("heat_consumer", "flow_control")
_READ = {
    "junction",
    "pipe",
    "valve",
    "sink",
    "source",
    "ext_grid",
    "heat_exchanger",
    "mass_storage",
}

Part = dict[str, Any]


def read_pandapipes(name: str, content: Mapping[str, Any]) -> NetworkModel:
    net = PandaTables(name, content)
    junctions, fluid = net["junction"], unwrapped(content.get("fluid")) or {}
    plants = [net.in_service(kind) for kind in _PUMPS]
    utility = "gas" if fluid.get("is_gas") else "heat" if any(map(len, plants)) else "water"
    kelvin = float(np.mean(junctions.numbers("tfluid_k", ROOM_KELVIN)))
    water = {key: _property(fluid, key, kelvin) for key in _WATER}
    metres = 1e5 / GRAVITY / water["density"]  # In a bar.
    (x, y), ground = net.points(junctions).T, junctions.numbers("height_m", 0)
    links = table_of("links", *_links(net, junctions))
    out = ~junctions.flags("in_service")
    links.loc[out[links["tail"]] | out[links["head"]], ["open", "switchable"]] = True, False
    grids = net.in_service("ext_grid")
    grids = grids.only(~np.isnan(grids.numbers("p_bar", np.nan)))
    at = grids.places_in(junctions, "junction")
    sources = {"model_id": "ext_grid " + grids.ids, "asset": "reservoir", "node": at}
    ids = [int(id_) for table in (junctions, net["pipe"]) for id_ in table.ids if id_.isdecimal()]
    own = {"density": water["density"], "last_id": max(ids, default=0)}
    model = NetworkModel(
        name,
        "pandapipes",
        utility,
        table_of("nodes", {"model_id": junctions.ids, "x": x, "y": y, "ground_m": ground}),
        links,
        table_of("sources", sources | {"level": ground[at] + metres * grids.numbers("p_bar")}),
        table_of("loads", *_sinks(net, junctions, 1000 / water["density"])),
        tuple(_notes(net, utility)),
        figures={"headloss": "D-W", "viscosity": water["viscosity"] / water["density"]} | own,
    )
    return _supply_side(model, net, plants, water) if utility == "heat" else model


def _property(fluid: Mapping[str, Any], name: str, kelvin: float) -> float:
    own = unwrapped(fluid.get("all_properties", {}).get(name)) or {}
    if "value" in own:
        return float(np.ravel(unwrapped(own["value"]))[0])
    table = unwrapped(own.get("prop_getter")) or own
    if "x" in table and "y" in table:
        x, y = (list(map(unwrapped, unwrapped(table[axis]))) for axis in "xy")
        return float(np.interp(kelvin, x, y))
    return _WATER[name]


def _bore(table: SavedTable) -> Floats:
    return table.positive("inner_diameter_mm", 1000 * table.positive("diameter_m", np.nan))


def _links(net: PandaTables, junctions: SavedTable) -> Iterator[Part]:
    def part(table: SavedTable, tail: str = "from_junction", head: str = "to_junction") -> Part:
        return {
            "model_id": f"{table.name} " + table.ids,
            "asset": "valve",
            "tail": table.places_in(junctions, tail),
            "head": table.places_in(junctions, head),
            "length_m": 0.0,
            "bore_mm": np.nan_to_num(_bore(table), nan=1000),
            "minor_loss": table.numbers("loss_coefficient", 0, 0),
            "open": ~(table.flags("in_service") & table.flags("opened")),
        }

    pipes, valves = net["pipe"], net["valve"]
    on_pipe = valves.texts("et") == "pi"
    shut = valves.only(on_pipe & ~valves.flags("opened")).places_in(pipes, "element")
    yield part(pipes) | {
        "model_id": pipes.ids,
        "asset": "pipe",
        "size": pipes.texts("std_type"),
        "geometry": net.lines(pipes),
        "length_m": 1000 * pipes.numbers("length_km", least=0),
        "bore_mm": _bore(pipes),
        "roughness": pipes.numbers("k_mm", 0.2, 0),
        "open": ~pipes.flags("in_service") | np.isin(np.arange(len(pipes)), shut),
    }
    yield part(valves.only(~on_pipe), *(("junction", "element") if "et" in valves else ()))
    for name in ("heat_exchanger", *_PASSING):
        yield part(net[name])
    controls = net["flow_control"]
    yield part(controls.only(~controls.flags("control_active")))


def _sinks(net: PandaTables, junctions: SavedTable, per_kg: float) -> Iterator[Part]:
    for name, sign in (("sink", 1), ("mass_storage", 1), ("source", -1)):
        table = net.in_service(name)
        role = np.where(
            table.texts("name") == "diversity", "diversity", "load" if sign > 0 else "generation"
        )
        yield {
            "model_id": f"{name} " + table.ids,
            "role": role.astype(object),
            "node": table.places_in(junctions, "junction"),
            "active": sign
            * per_kg
            * table.numbers("mdot_kg_per_s", 0)
            * table.numbers("scaling", 1),
        }
    table = _controlling(net, "flow_control")
    for end, sign, part in (("from", 1, "load"), ("to", -1, "diversity")):
        yield {
            "model_id": "flow_control " + table.ids,
            "role": part,
            "node": table.places_in(junctions, f"{end}_junction"),
            "active": sign * per_kg * table.numbers("controlled_mdot_kg_per_s", 0),
        }


def _controlling(net: PandaTables, name: str) -> SavedTable:
    table = net.in_service(name)
    return table.only(table.flags("control_active"))


def _supply_side(
    model: NetworkModel, net: PandaTables, plants: list[SavedTable], water: Mapping[str, float]
) -> NetworkModel:
    """Its loads are in kW, at the one difference in temperature that its consumers have on average."""
    junctions, consumers = net["junction"], net.in_service("heat_consumer")
    fed, back = (
        np.concatenate([own.places_in(junctions, f"{side}_junction") for own in plants])
        for side in ("flow", "return")
    )
    piece = model.pieces(np.ones(len(model.links), np.bool_))
    returning = np.isin(piece, np.setdiff1d(piece[back], piece[fed]))
    hot = float(np.concatenate([own.numbers("t_flow_k", 353.15) for own in plants]).mean())
    watts, kg = (consumers.numbers(key, np.nan) for key in ("qext_w", "controlled_mdot_kg_per_s"))
    cooling = consumers.numbers("deltat_k", hot - consumers.numbers("treturn_k", np.nan))
    kg = np.nan_to_num(np.where(np.isnan(kg), watts / water["heat_capacity"] / cooling, kg))
    both = (watts > 0) & (kg > 0)
    kw_per_kg = (
        watts[both].sum() / 1000 / kg[both].sum() if both.any() else 0.03 * water["heat_capacity"]
    )
    kw_per_litre = kw_per_kg * water["density"] / 1000
    loads = table_of(
        "loads",
        {
            "model_id": "heat_consumer " + consumers.ids,
            "node": consumers.places_in(junctions, "from_junction"),
            "active": kg * kw_per_kg,
        },
        model.loads.assign(active=model.loads["active"] * kw_per_litre),
    )
    number, kept = np.cumsum(~returning) - 1, ~returning[model.links["tail"]]
    links, loads = model.links[kept], loads[~returning[loads["node"]]]
    out_m, back_m = links["length_m"].sum(), model.links["length_m"][~kept].sum()
    notes = [
        Note(
            "assumed",
            f"The {back_m:,.0f} m of return pipe are taken to mirror the {out_m:,.0f} m of supply, "
            "so the pump head is twice what the supply loses.",
        ),
        Note("not_modelled", "Temperatures are not calculated: flows are those of the design."),
    ]
    if not both.any():
        notes.append(Note("assumed", "No consumer states its heat, so kW are at 30 K of cooling."))
    if len(fed) > 1:
        notes.append(
            Note("assumed", "All plants are taken to give one pressure, whatever their flow.")
        )
    lifts = plants[0].numbers("plift_bar", np.nan) * 1e5 / GRAVITY / water["density"]
    figures = {"litres_per_unit": 1 / kw_per_litre, "fittings": 0.0}
    figures |= {"lift_m": float(np.nanmax(lifts))} if np.isfinite(lifts).any() else {}
    names = np.concatenate([f"{own.name} " + own.ids for own in plants])
    sources = pd.DataFrame({"model_id": names, "asset": "plant", "node": number[fed], "level": 0.0})
    return replace(
        model,
        nodes=table_of("nodes", model.nodes[~returning].assign(ground_m=0.0)),
        links=table_of(
            "links", links.assign(tail=number[links["tail"]], head=number[links["head"]])
        ),
        sources=table_of("sources", sources),
        loads=table_of("loads", loads.assign(node=number[loads["node"]])),
        notes=(*model.notes, *notes),
        figures={**model.figures, **figures},
    )


def _notes(net: PandaTables, utility: str) -> Iterator[Note]:
    for name, effect in _PASSING.items():
        yield from left_out(len(net.in_service(name)), f"row(s) of '{name}' are plain pipe", effect)
    valves = net["valve"]
    yield from left_out(
        int(((valves.texts("et") == "pi") & (valves.numbers("loss_coefficient", 0) > 0)).sum()),
        "valve(s) on a pipe lose nothing",
        "the pressure behind them is a little too high",
    )
    known = (
        _READ | {*_PASSING, *_PUMPS, "flow_control"} | set(_CONSUMERS if utility == "heat" else ())
    )
    for name, count in net.others(known).items():
        yield from left_out(count, f"row(s) of '{name[:40]}' are left out", "they have no effect")
