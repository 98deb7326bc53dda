"""pandapower's JSON, from version 1 to 3."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.models.branches import Nameplate, from_tee, kva_of, star_of
from geonet.adapters.models.model import NetworkModel, Note, left_out, table_of
from geonet.adapters.models.saved_tables import PandaTables, SavedTable
from geonet.arrays import Floats, Mask

_READ = {"bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "load"}
_READ |= {"sgen", "storage", "motor", "shunt", "ward", "xward", "controller"}
_READ |= {"asymmetric_load", "asymmetric_sgen"}
_FIRST_VERSION = {"vsc": "vk", "vscr": "vkr", "tp": "tap", "mid": "neutral", "st": "step"}
_IN_THOUSANDS = {"kw": "mw", "kvar": "mvar", "kva": "mva"}
_SIDES = ("hv", "mv", "lv")

Part = dict[str, Any]


class PowerNet(PandaTables):
    def __getitem__(self, name: str) -> SavedTable:
        """Version 1 has other names, and counts generation as negative."""
        table = super().__getitem__(name)
        for field in list(map(str, table.rows.columns)):
            *words, unit = (_FIRST_VERSION.get(word, word) for word in field.split("_"))
            factor = None
            if (
                unit in _IN_THOUSANDS
                and words
                and words[0] in ("p", "q", "sn", "ps", "qs", "pz", "qz")
            ):
                unit, factor = _IN_THOUSANDS[unit], 1e-3
                factor *= -1 if name in ("sgen", "gen") and words[0] != "sn" else 1
            if (new := "_".join([*words, unit])) not in table and (factor or "trafo" in name):
                values = table.numbers(field, np.nan) * factor if factor else table.rows[field]
                table.rows[new] = values
        return table


def read_pandapower(name: str, content: Mapping[str, Any]) -> NetworkModel:
    net = PowerNet(name, content)
    buses, lines, switches = net["bus"], net["line"], net["switch"]
    volts = 1000 * buses.positive("vn_kv")
    x, y = net.points(buses).T
    triple = net["trafo3w"]
    stars = {"model_id": "star " + triple.ids, "volts": volts[triple.places_in(buses, "hv_bus")]}
    links = table_of(
        "links",
        _switched(_lines(net, lines, buses, volts), lines, switches, "l", buses),
        _switched(_transformers(net["trafo"], buses, volts), net["trafo"], switches, "t", buses),
        *_windings(triple, buses, volts, switches),
        _impedances(net["impedance"], buses, volts),
        _couplers(switches, buses, volts),
    )
    out = np.append(~buses.flags("in_service"), np.zeros(len(triple), np.bool_))
    gone = out[links["tail"]] | out[links["head"]]
    links.loc[gone, ["open", "switchable", "live_end"]] = True, False, ""
    sources = table_of("sources", *_sources(net, buses))
    own = [field for field in lines.rows.columns if field not in ("geo", "geometry")]
    return NetworkModel(
        name,
        "pandapower",
        "power",
        table_of("nodes", {"model_id": buses.ids, "x": x, "y": y, "volts": volts}, stars),
        links,
        sources[~out[sources["node"]]].reset_index(drop=True),
        table_of("loads", *_loads(net, buses, volts)),
        tuple(_notes(net)),
        figures={"may_be_degrees": True},
        fields=pd.DataFrame({str(field): lines.texts(field) for field in own}, dtype=object),
    )


def _ends(table: SavedTable, buses: SavedTable, tail: str, head: str) -> Part:
    return {"tail": table.places_in(buses, tail), "head": table.places_in(buses, head)}


def _lines(net: PandaTables, lines: SavedTable, buses: SavedTable, volts: Floats) -> Part:
    km, runs = lines.numbers("length_km", least=0), lines.positive("parallel", 1)
    amps = 1000 * lines.rating("max_i_ka") * lines.positive("df", 1) * runs
    ends, hertz = _ends(lines, buses, "from_bus", "to_bus"), float(net.net.get("f_hz") or 50)
    # pandapower takes a line's impedance in per unit of the bus that it leaves.
    scale = (volts[ends["head"]] / volts[ends["tail"]]) ** 2
    return ends | {
        "model_id": lines.ids,
        "size": lines.texts("std_type"),
        "geometry": net.lines(lines),
        "length_m": 1000 * km,
        "r_ohm": lines.numbers("r_ohm_per_km") * km / runs * scale,
        "x_ohm": lines.numbers("x_ohm_per_km") * km / runs * scale,
        "g_siemens": lines.numbers("g_us_per_km", 0) * 1e-6 * km * runs / scale,
        "b_siemens": lines.numbers("c_nf_per_km", 0) * 2e-9 * np.pi * hertz * km * runs / scale,
        "tail_amps": amps,
        "head_amps": amps,
        "capacity": kva_of(amps, volts[ends["head"]]),
    }


def _switched(
    part: Part, table: SavedTable, switches: SavedTable, kind: str, buses: SavedTable
) -> Part:
    """Where a model has no such switches, its open points are what is out of service."""
    own = switches.only(switches.texts("et") == kind)
    at, bus, is_open = (
        own.places_in(table, "element"),
        own.places_in(buses, "bus"),
        ~own.flags("closed"),
    )
    tail_open, head_open = (
        np.isin(np.arange(len(table)), at[is_open & (bus == part[end][at])])
        for end in ("tail", "head")
    )
    serving = table.flags("in_service")
    live_end = np.where(serving & (tail_open != head_open), np.where(tail_open, "head", "tail"), "")
    has_switch = np.isin(np.arange(len(table)), at)
    return part | {
        "open": ~serving | tail_open | head_open,
        "live_end": live_end.astype(object),
        "switchable": has_switch & serving if len(own) else np.ones(len(table), np.bool_),
    }


def taps_of(table: SavedTable, side: str) -> tuple[Floats, Floats]:
    """The factor on the voltage of that side, and the degrees by which it is turned."""
    factor = np.ones(len(table), complex)
    for tap in ("tap", "tap2"):
        steps = table.numbers(f"{tap}_pos", np.nan) - table.numbers(f"{tap}_neutral", np.nan)
        steps = np.nan_to_num(steps) * (table.texts(f"{tap}_side") == side)
        share = steps * table.numbers(f"{tap}_step_percent", 0) / 100
        turn = np.radians(table.numbers(f"{tap}_step_degree", 0))
        kind = table.texts(f"{tap}_changer_type")
        if f"{tap}_changer_type" not in table:
            kind = np.where(table.flags(f"{tap}_phase_shifter", False), "Ideal", "Ratio")
        ideal = np.exp(1j * np.where(turn != 0, steps * turn, 2 * np.arcsin(share.clip(-2, 2) / 2)))
        real = np.isin(kind, ("Ratio", "Symmetrical"))
        factor *= np.where(real, 1 + share * np.exp(1j * turn), np.where(kind == "Ideal", ideal, 1))
    return abs(factor), np.degrees(np.angle(factor))


def _transformers(table: SavedTable, buses: SavedTable, volts: Floats) -> Part:
    each, ends = 1000 * table.positive("sn_mva"), _ends(table, buses, "hv_bus", "lv_bus")
    plate = Nameplate(
        each * table.positive("parallel", 1),
        1000 * table.positive("vn_hv_kv"),
        1000 * table.positive("vn_lv_kv"),
        table.numbers("vk_percent") / 100,
        table.numbers("vkr_percent", 0) / 100,
        table.numbers("i0_percent", 0) / 100,
        table.numbers("pfe_kw", 0) / each,
    )
    (high, ahead), (low, behind) = taps_of(table, "hv"), taps_of(table, "lv")
    part = from_tee(plate.section((volts[ends["tail"]], volts[ends["head"]]), (high, low)))
    for rated in ("capacity", "tail_amps", "head_amps"):
        part[rated] = part[rated] * table.positive("df", 1)
    shift = np.radians(table.numbers("shift_degree", 0) + ahead - behind)
    return part | ends | {"model_id": table.ids, "size": table.texts("std_type"), "shift": shift}


def _windings(
    table: SavedTable, buses: SavedTable, volts: Floats, switches: SavedTable
) -> Iterator[Part]:
    """Three transformers that meet at a bus of their own."""
    kva, impedance, resistance = (
        np.array([scale * read(field.format(side)) for side in _SIDES])
        for field, scale, read in (
            ("sn_{}_mva", 1000, table.positive),
            ("vk_{}_percent", 0.01, table.numbers),
            ("vkr_{}_percent", 0.01, table.numbers),
        )
    )
    impedance, resistance = star_of(kva, impedance, resistance)
    star, at_star = len(buses) + np.arange(len(table)), volts[table.places_in(buses, "hv_bus")]
    for at, side in enumerate(_SIDES):
        bus, rated = table.places_in(buses, f"{side}_bus"), 1000 * table.positive(f"vn_{side}_kv")
        plate = Nameplate(
            kva[at], 1000 * table.positive("vn_hv_kv"), rated, impedance[at], resistance[at]
        )
        tap = taps_of(table, side)[0]
        if side == "hv":
            plate = plate._replace(
                no_load_current=table.numbers("i0_percent", 0) / 100,
                iron_loss=table.numbers("pfe_kw", 0) / kva[at],
            )
            part = plate.section((at_star, at_star), (tap, 1.0)) | {"tail": bus, "head": star}
        else:
            part = plate.section((at_star, volts[bus]), (1.0, tap)) | {"tail": star, "head": bus}
            part["shift"] = np.radians(table.numbers(f"shift_{side}_degree", 0))
        part |= {"model_id": table.ids + f" {side}", "size": table.texts("std_type")}
        yield _switched(from_tee(part), table, switches, "t3", buses)


def _impedances(table: SavedTable, buses: SavedTable, volts: Floats) -> Part:
    ends = _ends(table, buses, "from_bus", "to_bus")
    base = volts[ends["head"]] ** 2 / (1e6 * table.positive("sn_mva"))
    return ends | {
        "model_id": "impedance " + table.ids,
        "asset": "impedance",
        "length_m": 0.0,
        "r_ohm": table.numbers("rft_pu") * base,
        "x_ohm": table.numbers("xft_pu") * base,
        "open": ~table.flags("in_service"),
        "switchable": False,
    }


def _couplers(switches: SavedTable, buses: SavedTable, volts: Floats) -> Part:
    table = switches.only(switches.texts("et") == "b")
    ohms, amps = table.numbers("z_ohm", 0), 1000 * table.rating("in_ka")
    ends = _ends(table, buses, "bus", "element")
    return ends | {
        "model_id": "switch " + table.ids,
        "asset": "switch",
        "length_m": 0.0,
        "r_ohm": ohms * 2 / np.sqrt(5),  # pandapower's R is twice its X.
        "x_ohm": ohms / np.sqrt(5),
        "tail_amps": amps,
        "head_amps": amps,
        "capacity": kva_of(amps, volts[ends["head"]]),
        "open": ~table.flags("closed"),
    }


def _is_slack(generators: SavedTable) -> Mask:
    return generators.flags("slack", False)


def _sources(net: PandaTables, buses: SavedTable) -> Iterator[Part]:
    generators = net.in_service("gen")
    for table in (net.in_service("ext_grid"), generators.only(_is_slack(generators))):
        yield {
            "model_id": f"{table.name} " + table.ids,
            "node": table.places_in(buses, "bus"),
            "level": table.positive("vm_pu", 1),
            "angle": np.radians(table.numbers("va_degree", 0)),
        }


def _loads(net: PandaTables, buses: SavedTable, volts: Floats) -> Iterator[Part]:
    def part(table: SavedTable, role: Any, mw: Floats, mvar: Any, exponent: int = 0) -> Part:
        scale = 1000 * table.numbers("scaling", 1)
        return {
            "model_id": f"{table.name} " + table.ids,
            "role": np.where(table.texts("name") == "diversity", "diversity", role).astype(object),
            "node": table.places_in(buses, "bus"),
            "load_class": np.full(len(table), "storage", object)
            if table.name == "storage"
            else table.texts("type"),
            "active": mw * scale,
            "reactive": mvar * scale,
            "exponent": exponent,
        }

    def power(table: SavedTable, infix: str = "") -> Floats:
        return np.array([table.numbers(f"p{infix}_mw", 0), table.numbers(f"q{infix}_mvar", 0)])

    table = net.in_service("load")
    shares = {
        exponent: np.array(
            [
                table.numbers(
                    f"const_{letter}_{own}_percent", table.numbers(f"const_{letter}_percent", 0)
                )
                for own in "pq"
            ]
        )
        / 100
        for exponent, letter in ((1, "i"), (2, "z"))
    }
    yield part(table, "load", *power(table) * (1 - shares[1] - shares[2]))
    for exponent, share in shares.items():
        some = share.any(axis=0)
        mw, mvar = (power(table) * share)[:, some]
        yield part(table.only(some), "load", mw, mvar, exponent)
    yield part(table := net.in_service("sgen"), "generation", *-power(table))
    table = net.in_service("storage")
    yield part(table, np.where(power(table)[0] < 0, "generation", "load"), *power(table))
    for name, role, sign in (("asymmetric_load", "load", 1), ("asymmetric_sgen", "generation", -1)):
        table = net.in_service(name)
        yield part(table, role, *sign * np.sum([power(table, f"_{own}") for own in "abc"], axis=0))
    table = net.in_service("gen").only(~_is_slack(net.in_service("gen")))
    held = part(table, "generation", -table.numbers("p_mw", 0), 0.0)
    yield held | {"holds_pu": table.positive("vm_pu", 1)}
    table = net.in_service("motor")
    mw = table.numbers("pn_mech_mw") * table.numbers("loading_percent", 100)
    mw /= table.positive("efficiency_percent", 100)
    yield part(table, "load", mw, mw * np.tan(np.arccos(table.positive("cos_phi").clip(max=1))))
    for table in (net.in_service("ward"), net.in_service("xward")):
        yield part(table, "shunt", *power(table, "s"))
        mw, mvar = power(table, "z")
        yield part(table, "shunt", mw, mvar, 2)
    table = net.in_service("shunt")
    kilovolts = volts[table.places_in(buses, "bus")] / 1000
    mw, mvar = (
        power(table)
        * table.numbers("step", 1)
        * (kilovolts / table.positive("vn_kv", kilovolts)) ** 2
    )
    yield part(table, "shunt", mw, mvar, 2)


def _notes(net: PandaTables) -> Iterator[Note]:
    uneven = len(net.in_service("asymmetric_load")) + len(net.in_service("asymmetric_sgen"))
    yield from left_out(
        uneven,
        "unbalanced load(s) are spread evenly over the phases",
        "the worst phase has a lower voltage and a higher current than is shown",
    )
    yield from left_out(
        len(net.in_service("controller")),
        "controller(s) are not run",
        "taps and set points stay as they were saved",
    )
    yield from left_out(
        len(net.in_service("xward")),
        "extended ward(s) are taken without their voltage source",
        "the voltages near them are not held up",
    )
    for name in ("trafo", "trafo3w", "shunt"):
        table = net.in_service(name)
        special = table.flags("tap_dependency_table", False) | table.flags(
            "tap_at_star_point", False
        )
        yield from left_out(
            int((special | table.flags("step_dependency_table", False)).sum()),
            f"row(s) of '{name}' have a table of steps, or taps at the star point",
            "their plain steps are used, so the voltages behind them may differ",
        )
    table = net.in_service("impedance")
    lopsided = [table.numbers(f"{own}ft_pu") != table.numbers(f"{own}tf_pu", 0) for own in "rx"]
    lopsided += [table.numbers(f"{own}_pu", 0) != 0 for own in ("gf", "bf", "gt", "bt")]
    yield from left_out(
        int(np.any(lopsided, axis=0).sum()),
        "impedance(s) differ by direction, or have shunts",
        "only the series value from `from_bus` is used",
    )
    for name, count in net.others(_READ).items():
        yield from left_out(
            count, f"row(s) of '{name[:40]}' are left out", "they draw, give and carry nothing"
        )
