"""The physical figures of lines, sources and loads: from their attributes, or else the catalogue."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.models.branches import Nameplate, amps_of, kva_of
from geonet.adapters.models.model import NetworkModel, Note, left_out, table_of
from geonet.adapters.values import simplified
from geonet.arrays import Floats, Ints
from geonet.errors import InputError
from geonet.network.mesh import straight_lines
from geonet.planning.inputs.plant.attributes import Attributes
from geonet.settings.config import Settings, usual_tables
from geonet.settings.utilities import UTILITIES
from geonet.utilities.kinds import utility_for

LARGEST_LOW_VOLTAGE_KVA = 3_150.0
USUAL_X_OHM_PER_KM = 0.08  # Of a cable.
_FORMULAS = {"c": "H-W", "mm": "D-W", "m": "D-W", "manning": "C-M"}
_SIGNS = {
    "power": ("r_ohm_per_km", "max_i_ka", "kva"),
    "water": ("diameter", "static_pressure", "head", "total_head"),
}


def utility_stated(settings: Settings) -> str | None:
    table = settings.tables.utility
    return next((name for name, kind in UTILITIES.items() if isinstance(table, kind)), None)


def table_for(utility: str | None, settings: Settings) -> Any:
    """The utility's figures, from the config or else its preset."""
    return settings.tables.utility or (
        usual_tables(utility).utility if utility in UTILITIES else None
    )


def thousands_in(field: object) -> float:
    """The factor to kVA or kW, for a field whose name says that it is in MVA or MW."""
    return 1000.0 if simplified(field) in ("mw", "mva", "pmw", "smva", "snmva") else 1.0


class PlantFigures:
    def __init__(
        self, lines: list[Attributes], sources: list[Attributes], settings: Settings
    ) -> None:
        self._lines, self._settings = lines, settings
        signs = [
            name for name, keys in _SIGNS.items() if any(own.has(*keys) for own in lines + sources)
        ]
        self.utility = utility_stated(settings) or next(iter(signs), None)
        self._table = table_for(self.utility, settings)
        sizes = settings.tables.sizes or (usual_tables(self.utility).sizes if self.utility else [])
        if self.utility == "power" and (power := utility_for(self._table, settings.physics)):
            # As warm as `design` takes them.
            sizes = [own if own.r_ohm_per_km is None else power.completed(own) for own in sizes]
        self._sizes = (
            pd.DataFrame(sizes, columns=sizes[0]._fields)
            if sizes
            else pd.DataFrame(columns=["name"])
        )
        self._notes: list[Note] = []
        self._formula = self._headloss()
        capacity = settings.supply.capacity
        if isinstance(capacity, str) and not any(
            own.layer.find(capacity) for own in lines + sources
        ):
            lines[0].layer.column(capacity, "--capacity")

    def _assume(self, message: str) -> None:
        self._notes += [Note("assumed", message)] * all(
            note.message != message for note in self._notes
        )

    def _headloss(self) -> str:
        if self.utility not in ("water", "heat"):
            return ""
        formulas = {_FORMULAS[unit] for own in self._lines if (unit := own.unit("roughness"))}
        if len(formulas) > 1:
            raise InputError(
                "The layers of plant give their roughness for different formulas. Give all in one."
            )
        return formulas.pop() if formulas else "D-W" if self.utility == "heat" else "H-W"

    def _capacity(self, own: Attributes) -> Floats:
        given = self._settings.supply.capacity
        if given is None or (isinstance(given, str) and not own.layer.find(given)):
            return own.positive("kva")
        return own.layer.numbers(given, "--capacity") * thousands_in(given)

    def _ids(self, own: Attributes) -> np.ndarray:
        ids = own.labels("id")
        ids[ids == ""] = [str(own.layer.row(at)) for at in np.flatnonzero(ids == "")]
        return ids

    def of_lines(self) -> pd.DataFrame:
        """A row for each of their features."""
        return pd.concat(map(self._of_layer, self._lines), ignore_index=True)

    def _of_layer(self, own: Attributes) -> pd.DataFrame:
        names, runs = own.labels("size"), np.nan_to_num(own.positive("runs"), nan=1)
        size = self._sizes.set_index(self._sizes["name"].map(simplified).astype(object)).drop(
            columns="name"
        )
        size = (
            size[~size.index.duplicated()]
            .reindex(
                index=list(map(simplified, names)),
                columns=["capacity", "r_ohm_per_km", "x_ohm_per_km", "bore_mm", "hazen_williams"],
            )
            .astype(float)
            .reset_index(drop=True)
        )
        table = pd.DataFrame({"model_id": self._ids(own), "size": names, "minor_loss": 0.0}).assign(
            asset="pipe" if self._formula else "line",
            length_m=own.positive("length"),
            open=own.carrying_nothing(),
            switchable=~own.out_of_service(),
            capacity=pd.Series(self._capacity(own)),
        )
        if self.utility == "power":
            r = pd.Series(own.numbers("r_ohm_per_km")).fillna(size["r_ohm_per_km"])
            x = pd.Series(own.numbers("x_ohm_per_km")).fillna(size["x_ohm_per_km"])
            if (x.isna() & r.notna()).any():
                self._assume(
                    f"Lines that state no reactance have {USUAL_X_OHM_PER_KM:g} ohm/km, as a cable has."
                )
            amps = own.positive("max_i_ka") * runs
            return table.assign(
                r_ohm_per_km=r / runs,
                x_ohm_per_km=x.fillna(USUAL_X_OHM_PER_KM) / runs,
                volts=own.positive("volts"),
                tail_amps=amps,
                capacity=table["capacity"].fillna((size["capacity"] * runs).where(np.isnan(amps))),
            )
        return self._of_pipes(own, table, size, runs) if self._formula else table

    def _of_pipes(
        self, own: Attributes, table: pd.DataFrame, size: pd.DataFrame, runs: Floats
    ) -> pd.DataFrame:
        bore, roughness = (
            pd.Series(own.positive("diameter")).fillna(size["bore_mm"]),
            pd.Series(own.positive("roughness")),
        )
        usual = {
            "H-W": getattr(self._table, "hazen_williams", 140.0),
            "D-W": getattr(self._table, "roughness_mm", 0.1),
            "C-M": 0.011,
        }[self._formula]
        roughness = (
            roughness.fillna(size["hazen_williams"]) if self._formula == "H-W" else roughness
        )
        if (roughness.isna() & bore.notna() & size["bore_mm"].isna()).any():
            self._assume(f"Pipes that state no roughness have {usual:g}, for {self._formula}.")
        table = table.assign(
            bore_mm=bore,
            runs=runs,
            roughness=roughness.fillna(usual),
            minor_loss=np.nan_to_num(own.numbers("minor_loss")),
            one_way=own.flags("check_valve") | (own.labels("status") == "CV"),
            setting="",
            size=table["size"].where(
                table["size"] != "", bore.map("{:.4g} mm".format).where(bore.notna(), "")
            ),
        )
        power, flow, head = (own.positive(key) for key in ("pump_power", "pump_flow", "pump_head"))
        kinds = np.array([kind.upper() for kind in own.labels("valve_type")], object)
        regulating = np.isin(kinds, ("PRV", "PSV"))
        held = own.numbers("setting") if regulating.any() else np.full(len(kinds), np.nan)
        for rows, asset, settings in (
            (power > 0, "pump", [f"POWER {kw:.9g}" for kw in power]),
            (
                flow * head > 0,
                "pump",
                [f"HEAD {q:.9g} {h:.9g}" for q, h in zip(flow, head, strict=True)],
            ),
            (
                regulating & (held >= 0),
                "valve",
                [f"{kind} {h:.9g}" for kind, h in zip(kinds, held, strict=True)],
            ),
        ):
            table.loc[rows, "setting"] = np.array(settings, object)[rows]
            table.loc[rows, ["asset", "one_way", "length_m"]] = asset, True, 0.0
        is_pump = own.layer.labels("pump_type", "pump_curve_name").to_numpy() != ""
        plain = (is_pump | (kinds != "")) & (table["setting"] == "").to_numpy()
        self._notes += left_out(
            int(plain.sum()),
            f"pump(s) or valve(s) of {own.layer.name} are plain pipe",
            "they need a power, a duty point or a pressure to hold",
        )
        return table

    def of_places(self, count: int) -> pd.DataFrame:
        """Those given with --source."""
        capacity = self._settings.supply.capacity
        ids = pd.Series([f"source {at + 1}" for at in range(count)], dtype=object)
        return pd.DataFrame({"model_id": ids, "ground_m": np.nan}).assign(
            capacity=capacity if isinstance(capacity, float) else np.nan
        )

    def of_sources(self, own: Attributes) -> pd.DataFrame:
        table = pd.DataFrame(
            {"model_id": self._ids(own), "capacity": self._capacity(own), "ground_m": np.nan}
        )
        if self.utility == "power":
            return table.assign(
                impedance=own.positive("vk_percent") / 100, hv_node=own.labels("hv_node")
            )
        if self.utility != "water":
            return table
        static, residual, flow = (
            own.numbers(key) for key in ("static_pressure", "residual_pressure", "test_flow")
        )
        tested = ~np.isnan(residual) | ~np.isnan(flow)
        if (wrong := tested & ~((static > residual) & (flow > 0))).any():
            own.layer.refuse(
                int(wrong.argmax()),
                "residual_pressure",
                "a hydrant test needs a static pressure, a lower residual one and a flow. Give all three",
            )
        return table.assign(
            ground_m=own.numbers("elevation"),
            above=np.where(np.isnan(static), own.numbers("head"), static),
            level=own.numbers("total_head"),
            test_flow=flow,
            test_loss=static - residual,
        )

    def of_loads(self, own: Attributes, node: Ints) -> dict[str, Any]:
        active = own.numbers("base_demand" if self.utility == "water" else "kw")
        self._notes += left_out(
            int(np.isnan(active).sum()),
            f"load(s) of {own.layer.name} are blank",
            "they draw nothing",
        )
        if own.layer.labels("demand_pattern").any():
            self._assume(
                f"The patterns that {own.layer.name} names are not in it, so its base demands are used."
            )
        cosine, reactive = getattr(self._table, "power_factor", 1.0), own.numbers("kvar")
        if cosine < 1 and np.isnan(reactive).any():
            self._assume(f"Loads that state no reactive power have a power factor of {cosine:g}.")
        loads = {
            "model_id": self._ids(own),
            "role": np.where(active < 0, "generation", "load").astype(object),
            "node": node,
            "load_class": own.labels("load_class"),
            "active": active,
            "reactive": np.where(
                np.isnan(reactive), active.clip(0) * np.tan(np.arccos(cosine)), reactive
            ),
        }
        return {key: values[np.nan_to_num(active) != 0] for key, values in loads.items()}

    def completed(self, model: NetworkModel) -> NetworkModel:
        """`model` has the rows that were made here, each with its nodes."""
        model = replace(model, utility=self.utility)
        if self.utility == "power":
            model = self._electrified(model)
        elif self.utility == "water":
            model = self._with_levels(model)
        else:
            model = replace(model, sources=model.sources.assign(level=0.0))
        return replace(
            model,
            sources=table_of("sources", model.sources),
            notes=(*model.notes, *self._notes),
            figures={**model.figures, "headloss": self._formula},
            fields=None,
        )

    def _with_levels(self, model: NetworkModel) -> NetworkModel:
        given, head = model.sources.reindex(columns=["above", "level"]), self._settings.physics.head
        if given.isna().all(axis=1).any() and not isinstance(head, float):
            self._assume(
                f"Sources that state no level give {self._table.usual_head:g} m above the "
                "ground. See --head."
            )
        above = given["above"].fillna(head if isinstance(head, float) else self._table.usual_head)
        level = given["level"].fillna(
            above + model.nodes["ground_m"].to_numpy()[model.sources["node"]]
        )
        # A reservoir that has only a level lies at that level.
        nodes, bare = model.nodes.copy(), given["level"].notna() & model.sources["ground_m"].isna()
        nodes.loc[model.sources["node"][bare], "ground_m"] = level[bare].to_numpy()
        return replace(model, nodes=nodes, sources=model.sources.assign(level=level))

    def _electrified(self, model: NetworkModel) -> NetworkModel:
        links, (tail, head), table = model.links, model.ends, self._table
        assert model.fields is not None
        own, km = model.fields, links["length_m"] / 1000
        matters = own["r_ohm_per_km"].notna().any() or links["tail_amps"].notna().any()
        stated = "volts" in self._settings.recipe.get("power", {})
        if matters and own["volts"].isna().all() and not stated:
            if (largest := model.sources["capacity"].max()) > LARGEST_LOW_VOLTAGE_KVA:
                raise InputError(
                    f"{model.name} does not state its voltage, and with a transformer of {largest:,.0f} "
                    "kVA it is hardly low. Under [power] in a config, give `volts`."
                )
            self._assume(
                f"The lines state no voltage, and are taken to be at {table.volts:g} V. See "
                "`volts` under [power]."
            )
        volts = np.full(len(model.nodes), np.nan)
        for end in (tail, head):
            np.fmax.at(volts, end, own["volts"].to_numpy())
        volts = (
            pd.Series(volts)
            .groupby(model.pieces(np.ones(len(tail), np.bool_)))
            .transform("max")
            .fillna(table.volts)
            .to_numpy()
        )
        amps = links["tail_amps"].fillna(amps_of(links["capacity"], volts[head]))
        links = links.assign(
            r_ohm=(own["r_ohm_per_km"] * km).fillna(links["r_ohm"]),
            x_ohm=(own["x_ohm_per_km"] * km).where(own["r_ohm_per_km"].notna(), links["x_ohm"]),
            tail_amps=amps,
            head_amps=amps,
            capacity=kva_of(amps, volts[head]),
        )
        sources = model.sources.reindex(
            columns=["model_id", "node", "capacity", "impedance", "hv_node"]
        )
        # Where no line has an impedance, only the ratings are checked.
        usual = table.transformer_impedance * own["r_ohm_per_km"].notna().any()
        if usual and (sources["impedance"].isna() & sources["capacity"].notna()).any():
            self._assume(
                f"Transformers have an impedance of {100 * usual:g} %, and their taps at "
                "neutral. See [power]."
            )
        impedance = sources["impedance"].astype(float).fillna(usual).to_numpy()
        model = replace(model, nodes=model.nodes.assign(volts=volts), links=links, sources=sources)
        resistive = table.transformer_resistance / table.transformer_impedance
        # A new transformer is fed from above those that there are, which needs a voltage of its own.
        above = table.feeder_volts if self._settings.sites.layer else 0.0
        return behind_transformers(model, impedance, resistive, above)


def behind_transformers(
    model: NetworkModel, impedance: Any = 0.0, resistive: float = 0.0, least_volts: float = 0.0
) -> NetworkModel:
    """Each source that has a capacity becomes a transformer: from the bus that it names, or a new one."""
    sources, volts = model.sources, model.nodes["volts"].to_numpy()
    rated = (sources["capacity"] > 0).to_numpy()
    own, impedance = sources[rated], np.broadcast_to(impedance, len(sources))[rated]
    low, known = own["node"].to_numpy(int), model.nodes["model_id"].drop_duplicates()
    above = pd.Series(known.index, known).reindex(
        own.reindex(columns=["hv_node"])["hv_node"].astype(object)
    )
    high = above.fillna(-1).to_numpy(int, copy=True)
    is_new = high < 0
    high[is_new] = len(volts) + np.arange(is_new.sum())
    grid = model.nodes.iloc[low[is_new]].assign(
        model_id="above " + own["model_id"].to_numpy(object)[is_new],
        volts=np.maximum(volts[low[is_new]], least_volts),
    )
    nodes, kva = table_of("nodes", model.nodes, grid), own["capacity"].to_numpy(float)
    ends = nodes["volts"].to_numpy()[high], volts[low]
    part = Nameplate(kva, *ends, impedance, impedance * resistive).section(ends)
    xy = nodes[["x", "y"]].to_numpy()
    part |= {"model_id": own["model_id"].to_numpy(object), "tail": high, "head": low}
    part |= {
        "geometry": straight_lines(xy[high], xy[low]),
        "size": [f"{size:g} kVA" for size in kva],
    }
    fed = own[is_new].assign(node=high[is_new], capacity=np.nan)
    return replace(
        model,
        nodes=nodes,
        links=table_of("links", model.links, part),
        sources=table_of("sources", sources[~rated], fed),
    )
