"""The study's own input, run in EPANET again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geonet.adapters.models.epanet_toolkit import (
    Analysis,
    Counted,
    EpanetProject,
    LinkType,
    LinkValue,
    NodeValue,
)
from geonet.adapters.models.model import NetworkModel
from geonet.verify.study.trials import Trial, Unphysical, Values, closed_in, reached

_FLAT = "~~flat"


class EpanetAgain(Unphysical):
    def __init__(self, model: NetworkModel, case: Mapping[str, Any], drops: bool = True) -> None:
        super().__init__(model, case)
        self._fed, self._litres = (
            reached(model, ~self.shut),
            model.figures.get("litres_per_unit", 1.0),
        )
        self._is_steady = True
        self._open()

    def _open(self) -> None:
        model, is_in = self.model, (self.model.links["key"] != "").to_numpy()
        self._project = project = EpanetProject(model.inp)
        piped = np.isin(np.arange(len(model.nodes)), model.links[["tail", "head"]][is_in])
        kept = reached(model, is_in) & (piped | (model.format != "epanet"))
        if model.format == "epanet":
            for key in model.figures.get("removed", ()):
                project.call("deletelink", project.integer("getlinkindex", key), 0)
            for key in model.nodes["key"][~kept]:
                project.call("deletenode", project.integer("getnodeindex", key), 0)

        def numbers(kind: str, keys: Any, there: np.ndarray) -> np.ndarray:
            found = np.zeros(len(keys), int)
            found[there] = [project.integer(f"get{kind}index", key) for key in keys[there]]
            return found

        self._node = numbers("node", model.nodes["key"], kept)
        self._link = numbers("link", model.links["key"], is_in & kept[model.links["tail"]])
        self._source = numbers("node", model.sources["key"], kept[model.sources["node"]])
        project.call("addpattern", _FLAT)
        project.call(
            "setoption",
            Analysis.EXTRA_TRIALS,
            max(10.0, project.real("getoption", Analysis.EXTRA_TRIALS)),
        )
        self._unit = self._litres / project.litres / project.real("getoption", Analysis.MULTIPLIER)
        self._loads = [
            (node, slot or self._slot(node), active * factor * self._fed[node])
            for node, slot, active, factor in zip(
                *(model.loads[key] for key in ("node", "slot", "active")), self.factors, strict=True
            )
            if kept[node] and self._node[node] not in self._source
        ]
        self._draw(self._loads)
        self._gauges = [
            project.gauge(*own)
            for own in (
                (NodeValue.HEAD, self._node),
                (LinkValue.FLOW, self._link),
                (NodeValue.DEMAND, self._source),
            )
        ]
        project.call("openH")
        project.call("initH", 0)
        self._seconds = project.solve()[0]

    def _slot(self, node: int) -> int:
        self._project.call("adddemand", self._node[node], 0.0, _FLAT, "")
        return self._project.integer("getnumdemands", self._node[node])

    def _draw(self, loads: list[tuple[int, int, float]]) -> None:
        for node, slot, amount in loads:
            self._project.call("setbasedemand", self._node[node], slot, float(amount * self._unit))

    def _now(self) -> Values:
        model, project, links = self.model, self._project, self.model.links
        head, flow, taken = (gauge() for gauge in self._gauges)
        head, litres = (
            np.where(self._fed & (self._node > 0), head * project.metres, np.nan),
            abs(flow) * project.litres,
        )
        values = {
            "link load": litres / self._litres,
            "given": -taken * project.litres / self._litres,
        }
        if model.utility == "heat":
            return values | {
                "pump_head_m": model.figures["substation_m"]
                - 2 * (1 + model.figures["fittings"]) * head
            }
        pressure = head - model.nodes["ground_m"].to_numpy()
        lift = (head[links["head"]] - head[links["tail"]]) * (litres > 1e-3)
        return values | {
            "pressure_m": np.where(pressure < -1000, 0, pressure),
            "link pump_head_m": lift,
        }

    def _completed(self, values: Values) -> Values:
        links, load = self.model.links, values["link load"]
        area = (np.pi / 4 * links["bore_mm"] ** 2 * links["runs"]).where(links["asset"] == "pipe")
        if "link pump_head_m" in values:
            values["link pump_head_m"][links["asset"] != "pump"] = np.nan
        return values | {
            "link velocity": 1000 * self._litres * load / area.to_numpy(),
            "link loading": load / links["capacity"].to_numpy(),
        }

    def extremes(self) -> Values:
        high = low = self._now()
        while self._project.advance():
            self._seconds = self._project.solve()[0]
            now = self._now()
            low, high = (
                {key: worse(own[key], now[key]) for key in now}
                for worse, own in ((np.fmin, low), (np.fmax, high))
            )
        self.hours = self._seconds / 3600
        if "pressure_m" in high:
            high = high | {"pressure_m": low["pressure_m"], "max_pressure_m": high["pressure_m"]}
        return self._completed(high)

    def go_to(self, hour: float) -> Values:
        self._project.close()
        self._open()
        project = self._project
        while self._seconds < 3600 * hour - 0.5 and project.advance():
            self._seconds = project.solve()[0]
        self._kinds = np.array(
            [project.integer("getlinktype", own) if own else LinkType.PIPE for own in self._link]
        )
        state, self._settings = (
            project.gauge(own, self._link)() for own in (LinkValue.STATE, LinkValue.SETTING)
        )
        by_itself = (self._kinds == LinkType.CHECK_VALVE) | (
            np.isin(self._kinds, (LinkType.PRV, LinkType.PSV)) & (self._settings != 0)
        )
        self.shut = ((state == 2) & ~by_itself) | (self._link == 0)
        self._state = project.gauge(LinkValue.STATE, self._link)
        self._freeze()
        now = project.gauge(NodeValue.DEMAND, self._node)() * project.litres / self._litres
        base = np.bincount(
            self.model.loads["node"], self.model.loads["active"] * self.factors, len(now)
        )
        drawing = np.bincount(
            self.model.loads["node"],
            self.model.loads["active"] * self.factors * (self.model.loads["role"] == "load"),
            len(now),
        )
        self.demand = drawing * np.divide(
            now, base, out=np.ones(len(now)), where=abs(base) > 1e-9
        ).clip(0)
        return self._completed(self._now())

    def _freeze(self) -> None:
        """Trials are not tried where a control follows a junction's pressure."""
        project = self._project
        for control in range(1, project.integer("getcount", Counted.CONTROLS) + 1):
            node = project.results("getcontrol", "iirir", control)[3]
            self._is_steady &= not node or project.integer("getnodetype", node) > 0
            project.call("setcontrol", control, 0, 0, 0.0, 0, 0.0)
        for pump in self._link[self._kinds == LinkType.PUMP]:
            project.call("setlinkvalue", pump, LinkValue.PATTERN, 0.0)
        accuracy, trials = (
            project.real("getoption", own) for own in (Analysis.ACCURACY, Analysis.TRIALS)
        )
        project.call("setoption", Analysis.ACCURACY, min(accuracy, 1e-4))
        project.call("setoption", Analysis.TRIALS, max(trials, 100.0))

    def _switch(self, link: int, is_closed: bool) -> None:
        by_setting = (
            is_closed
            and self._settings[link]
            and self._kinds[link] not in (LinkType.PIPE, LinkType.GPV)
        )
        what, value = (
            (LinkValue.SETTING, self._settings[link])
            if by_setting
            else (LinkValue.STATUS, is_closed)
        )
        self._project.call("setlinkvalue", self._link[link], what, float(value))

    def tried(self, trial: Trial) -> Values | None:
        project, changed = self._project, [*trial.opened, *trial.closed]
        can_close = (self._link[changed] > 0) & (self._kinds[changed] != LinkType.CHECK_VALVE)
        if not self._is_steady or not can_close.all():
            return None
        closed = closed_in(self.shut, trial)
        alive = reached(self.model, closed, both_ways=False) if changed else self._fed
        off = [own for own in self._loads if not alive[own[0]]]
        more = [(trial.node, self._slot(trial.node), trial.more)] if trial.more else []
        self._draw([(node, slot, 0.0) for node, slot, _ in off] + more)
        for link in changed:
            self._switch(link, closed[link])
        closed_before = self._state() <= 2
        is_solved, values = project.solve()[1] not in (1, 110), self._completed(self._now())
        moved = np.setdiff1d(np.flatnonzero((self._state() <= 2) != closed_before), changed)
        self.is_unsettled, tripped = bool(len(moved)), (self._kinds[moved] >= LinkType.PUMP).any()
        self._draw([(node, slot, 0.0) for node, slot, _ in more] + off)
        for link in changed:
            self._switch(link, not self.shut[link])
        if tripped:  # Where a pump or valve acts by itself, EPANET has more than one answer.
            self.go_to(self._seconds / 3600)
            return None
        return {key: own if is_solved else own * np.nan for key, own in values.items()}
