"""Water and heat, by EPANET: over the model's whole period, and in trials at one moment of it."""

from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geonet.adapters.models.epanet_toolkit import (
    FIRST_ERROR,
    FOOT,
    PSI_PER_FOOT,
    UNBALANCED,
    Analysis,
    Counted,
    EpanetError,
    EpanetProject,
    LinkType,
    LinkValue,
    NodeValue,
)
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.errors import InputError
from geonet.settings.load_cases import LoadCase
from geonet.simulation.simulator import Area, Extremes, Readings, Simulator, Switching

NO_WATER = -1_000.0  # Metres. EPANET gives such pressures behind links that are shut.
MOST_MOMENTS = 200_000
STEADY = "~~steady"  # The pattern of what geonet adds.
_SHUT, _BLOCKING = 2, 1e13  # EPANET's state of a closed link, and a minor loss that stops one.
_EVERY = ("load", "loading", "velocity", "lift_m", "given")


class Snapshot(NamedTuple):
    """The whole network at one moment. A flow is in m³/s from tail to head, and 0 if it is shut."""

    heads: Floats
    flows: Floats
    given: Floats  # By source.
    settings: Floats  # The head that each reducing valve holds, and NaN for any other link.


class Hydraulics(Simulator):
    def __init__(self, model: NetworkModel, case: LoadCase, wanted: Collection[str]) -> None:
        super().__init__(model, case, wanted)
        self.fed = model.fed()
        self.drawn = self.drawn * self.fed[model.loads["node"]]
        self._base = self.drawn.copy()
        self.stiff[model.sources["node"][model.sources["test_flow"].isna()]] = True
        self._hardest: list[int] = []
        self._area: Moment | None = None

    def period(self, watch: "Callable[[EpanetRun, Extremes], None] | None" = None) -> Extremes:
        found, seconds, demand, unbalanced = Extremes(), [], [], []
        with (run := EpanetRun(self.model, self._base, self.fed)).project:
            for now, code in run.steps():
                values = run.readings(_EVERY)
                found.include(values, now / 3600)
                if watch:
                    watch(run, found)
                seconds.append(now)
                demand.append(values["given"].sum())
                unbalanced += [now] * (code == UNBALANCED)
        if unbalanced:
            found.warnings.append(
                f"EPANET finds no balance at {len(unbalanced):,} of {len(seconds):,} moments, first at "
                f"hour {unbalanced[0] / 3600:.4g}, so the figures then are only its last estimate."
            )
        name, when = (
            ("pressure_m", found.low_at)
            if "pressure_m" in found.low
            else ("pump_head_m", found.high_at)
        )
        worst_at = np.rint(3600 * when[name][self.model.loads["node"][self._base > 0]])
        votes = np.bincount(np.searchsorted(seconds, worst_at), minlength=len(seconds))
        # Each node's worst moment counts for more than the demand, but for the peak itself.
        order = np.lexsort(
            (-np.round(demand, 6), -votes, np.arange(len(seconds)) != np.argmax(demand))
        )
        self._hardest = np.array(seconds)[order].tolist()
        return found

    @property
    def moment_count(self) -> int:
        return len(self._hardest)

    def moments(self, most: int) -> Iterator[float]:
        for seconds in self._hardest[:most]:
            self.close()
            self._area = Moment(self.model, self._base, self.fed, seconds, self.wanted)
            self.shut, self.drawn = self._area.shut, self._area.drawn
            yield seconds / 3600

    def area(self, parts: tuple[int, ...]) -> "Moment":
        assert self._area
        return self._area

    def close(self) -> None:
        if self._area:
            self._area.run.project.close()


class EpanetRun:
    """The model in EPANET with these `demands`, by load. `node` and `link` are 0 for what it lacks."""

    def __init__(self, model: NetworkModel, demands: Floats, fed: Mask) -> None:
        self._model, self._fed = model, fed
        try:
            self.project = project = EpanetProject(model.inp)
        except EpanetError as error:
            raise InputError(f"{model.name}: EPANET finds {error}. Correct it.") from None
        piece = model.pieces((model.links["key"] != "").to_numpy())
        joined = np.isin(piece, piece[model.sources["node"]])
        own = model.format == "epanet"
        if own:  # EPANET calculates nothing while any piece has no source, or any source no link.
            for key in model.figures.get("removed", ()):
                project.call("deletelink", project.integer("getlinkindex", key), 0)
            joined &= np.bincount(piece)[piece] > 1
            for key in model.nodes["key"][~joined]:
                project.call("deletenode", project.integer("getnodeindex", key), 0)
        self.node = self._numbers("node", model.nodes["key"].where(joined, ""))
        self.link = self._numbers("link", model.links["key"].where(joined[model.ends[0]], ""))
        sources = self._numbers(
            "node", model.sources["key"].where(joined[model.sources["node"]], "")
        )
        self.is_junction = (self.node > 0) & ~np.isin(self.node, sources)
        project.call("addpattern", STEADY)
        multiplier = project.real("getoption", Analysis.MULTIPLIER)
        self._per_unit = model.figures.get("litres_per_unit", 1.0) / project.litres / multiplier
        self.at, self.slot = model.loads["node"].to_numpy(), model.loads["slot"].to_numpy(copy=True)
        for row in np.flatnonzero(self.slot == 0):
            self.slot[row] = self.new_slot(self.at[row])
        self.demands = np.full(len(demands), np.nan)
        self.set_demands(demands)
        project.call(
            "setoption",
            Analysis.EXTRA_TRIALS,
            max(project.real("getoption", Analysis.EXTRA_TRIALS), 10.0),
        )
        self._heads = project.gauge(NodeValue.HEAD, self.node)
        self._flows = project.gauge(LinkValue.FLOW, self.link)
        self._taken = project.gauge(NodeValue.DEMAND, sources)
        self._ground, self._ends = model.nodes["ground_m"].to_numpy(), model.ends
        self._square_m = np.array(
            np.pi * (model.links["bore_mm"] / 2000) ** 2 * model.links["runs"]
        )
        self._capacity = model.links["capacity"].to_numpy()
        self._is_pump = (model.links["asset"] == "pump").to_numpy()
        self._square_m[(model.links["asset"] != "pipe").to_numpy()] = np.nan

    def _numbers(self, kind: str, keys: Collection[str]) -> Ints:
        return np.array(
            [self.project.integer(f"get{kind}index", key) if key else 0 for key in keys], int
        )

    def new_slot(self, node: int) -> int:
        """A further demand at that node, which follows no pattern. 0 where there can be none."""
        if not self.is_junction[node]:
            return 0
        self.project.call("adddemand", self.node[node], 0.0, STEADY, "")
        return self.project.integer("getnumdemands", self.node[node])

    def set_demand(self, node: int, slot: int, amount: float) -> None:
        if slot and self.is_junction[node]:
            self.project.call(
                "setbasedemand", self.node[node], slot, float(amount * self._per_unit)
            )

    def set_demands(self, demands: Floats) -> None:
        for row in np.flatnonzero(demands != self.demands):
            self.set_demand(self.at[row], self.slot[row], demands[row])
        self.demands = demands

    def steps(self) -> Iterator[tuple[int, int]]:
        """The seconds and EPANET's warning at each moment."""
        duration, step = (self.project.results("gettimeparam", "l", own)[0] for own in (0, 1))
        seconds, most = 0, MOST_MOMENTS * (duration <= MOST_MOMENTS * step)
        try:
            self.project.call("openH")
            self.project.call("initH", 0)
            for _ in range(most):
                seconds, code = self.project.solve()
                if code > FIRST_ERROR:
                    raise EpanetError("that it cannot solve the network's equations")
                yield seconds, code
                if not self.project.advance():
                    return
        except EpanetError as error:
            raise InputError(
                f"{self._model.name}: at hour {seconds / 3600:.4g}, EPANET finds {error}. Look for "
                "valves that fight each other, and for pipes of no size."
            ) from None
        raise InputError(
            f"{self._model.name} has more than {MOST_MOMENTS:,} moments to calculate. Under "
            "[TIMES], shorten the duration or lengthen the time steps."
        )

    @cached_property
    def kinds(self) -> Ints:
        """By link."""
        kind = self.project.integer
        return np.array([kind("getlinktype", own) if own else LinkType.PIPE for own in self.link])

    def snapshot(self) -> Snapshot:
        """Just after `readings`."""
        project, reducing = self.project, self.kinds == LinkType.PRV
        settings, flows = np.full(len(self.link), np.nan), self._flows() * project.litres / 1000
        if reducing.any():
            own = project.gauge(LinkValue.SETTING, self.link[reducing])()
            metres = own * (1.0 if project.metres == 1 else FOOT / PSI_PER_FOOT)
            settings[reducing] = np.where(
                own > 0, metres + self._ground[self._ends[1][reducing]], np.nan
            )
        return Snapshot(self._head, flows, -self._taken() * project.litres / 1000, settings)

    def readings(self, wanted: Collection[str]) -> dict[str, Floats]:
        project, figures = self.project, self._model.figures
        head = np.where(self._fed & (self.node > 0), self._heads() * project.metres, np.nan)
        self._head = head
        if self._model.utility == "heat":
            values = {"pump_head_m": figures["substation_m"] - 2 * (1 + figures["fittings"]) * head}
        else:
            pressure = head - self._ground
            values = {"pressure_m": np.where(pressure < NO_WATER, 0.0, pressure)}
        per_unit = figures.get("litres_per_unit", 1.0)
        if not set(_EVERY).isdisjoint(wanted):
            litres = abs(self._flows()) * project.litres
            values |= {"velocity": litres / 1000 / self._square_m, "load": litres / per_unit}
            values["loading"] = values["load"] / self._capacity
        if "given" in wanted:
            lift = head[self._ends[1]] - head[self._ends[0]]
            values["lift_m"] = np.where(self._is_pump, lift * (litres > 1e-3), np.nan)
            values["given"] = -self._taken() * project.litres / per_unit
        return values


class _LinkState(NamedTuple):
    kind: int
    is_shut: bool
    setting: float
    minor_loss: float


class Moment(Area):
    """The network as it stands at one time. Only controls that follow a junction's pressure act."""

    exponent = 1.85
    at_once = 1  # Each trial starts from the last, so those at one node should follow each other.

    def __init__(
        self, model: NetworkModel, demands: Floats, fed: Mask, seconds: int, wanted: Collection[str]
    ) -> None:
        super().__init__(np.arange(len(model.nodes)), np.arange(len(model.links)))
        self._given, self._seconds, self._wanted = (model, demands, fed), seconds, wanted
        self._base, self._gives = demands, (model.loads["role"] == "generation").to_numpy()
        self._start()
        project, run = self.run.project, self.run
        self.shut = np.array([state.is_shut for state in self._states], np.bool_)
        # What patterns make of a junction's demand is shared among its loads as their bases are.
        now = project.gauge(NodeValue.DEMAND, run.node)() * project.litres
        now /= model.figures.get("litres_per_unit", 1.0)
        base = np.bincount(run.at, demands, len(now))
        self.drawn = demands * np.divide(now, base, out=np.ones(len(now)), where=abs(base) > 1e-9)[
            run.at
        ].clip(0)

    def _start(self) -> None:
        self.run = run = EpanetRun(*self._given)
        project = run.project
        self._spare_slot = [run.new_slot(node) for node in self.nodes]
        next(now for now, _ in run.steps() if now >= self._seconds)
        kinds = run.kinds
        state, setting, minor_loss = (
            project.gauge(value, run.link)()
            for value in (LinkValue.STATE, LinkValue.SETTING, LinkValue.MINOR_LOSS)
        )
        self._states = [
            _LinkState(kind, not number or (own == _SHUT and _is_held(kind, value)), value, loss)
            for kind, number, own, value, loss in zip(
                kinds, run.link, state, setting, minor_loss, strict=True
            )
        ]
        for number in run.link[kinds == LinkType.PUMP]:
            project.call("setlinkvalue", number, LinkValue.PATTERN, 0.0)
        self._moving = np.flatnonzero(kinds >= LinkType.PUMP)
        self._state_now = project.gauge(LinkValue.STATE, run.link[self._moving])
        self._closed = state[self._moving] <= _SHUT
        self._following: dict[int, int] = {}  # The link of each.
        for control in range(1, project.integer("getcount", Counted.CONTROLS) + 1):
            _, link, _, node, _ = project.results("getcontrol", "iirir", control)
            if node and project.integer("getnodetype", node) == 0:
                self._following[control] = int(np.argmax(run.link == link))
            else:
                project.call("setcontrol", control, 0, 0, 0.0, 0, 0.0)
        # A small change must stand out from the rounding, and a large one needs time to settle.
        project.call(
            "setoption", Analysis.ACCURACY, min(project.real("getoption", Analysis.ACCURACY), 1e-4)
        )
        project.call(
            "setoption", Analysis.TRIALS, max(project.real("getoption", Analysis.TRIALS), 100.0)
        )

    def _set(self, link: int, is_shut: bool) -> None:
        state, number, project = self._states[link], self.run.link[link], self.run.project
        if not number:
            return
        if state.kind == LinkType.CHECK_VALVE:  # EPANET lets no one close it.
            loss = _BLOCKING if is_shut else max(state.minor_loss, 1e-12)
            project.call("setlinkvalue", number, LinkValue.MINOR_LOSS, float(loss))
        elif is_shut or not state.setting or state.kind in (LinkType.PIPE, LinkType.GPV):
            project.call("setlinkvalue", number, LinkValue.STATUS, float(not is_shut))
        else:
            project.call("setlinkvalue", number, LinkValue.SETTING, float(state.setting))

    def _trial(self) -> tuple[dict[str, Floats], bool]:
        code = self.run.project.solve()[1]
        for link in self._following.values():
            self._set(link, self._states[link].is_shut)
        return self.run.readings(self._wanted), code != UNBALANCED and code < FIRST_ERROR

    def _tripped(self) -> list[int]:
        """The pumps and valves that have closed or opened by themselves."""
        return self._moving[(self._state_now() <= _SHUT) != self._closed].tolist()

    def _recover(self, values: dict[str, Floats], anyway: bool = False) -> None:
        """Each trial starts where the last ended, which must not leave a valve caught shut."""
        anyway |= not np.isfinite(next(iter(values.values()))).any()
        if not anyway and self._tripped():
            self.trips = True
            self.run.set_demands(self._base)
            self.run.project.solve()
            if tripped := self._tripped():
                for link in tripped:
                    self._set(link, True)
                    self._set(link, self._states[link].is_shut)
                self.run.project.solve()
                anyway = bool(self._tripped())
        if anyway:
            self.run.project.close()
            self._start()

    def with_more(self, at: Ints, amounts: Floats, kept: list[Snapshot] | None = None) -> Readings:
        """A snapshot of each trial is added to any list `kept`."""
        self.run.set_demands(self._base)
        trials = []
        for node, amount in zip(at.tolist(), amounts.tolist(), strict=True):
            self.run.set_demand(node, self._spare_slot[node], amount)
            trials.append(self._trial())
            if kept is not None:
                kept.append(self.run.snapshot())
            self.run.set_demand(node, self._spare_slot[node], 0.0)
            self._recover(trials[-1][0])
        values = {name: np.array([own[name] for own, _ in trials]) for name in trials[0][0]}
        return Readings(values, np.array([solved for _, solved in trials]))

    def switched(self, switching: Switching, drawing: Floats, generating: Floats) -> Readings:
        run, changed = self.run, (*switching.closed, *switching.opened)
        run.set_demands(self._base * np.where(self._gives, generating[run.at], drawing[run.at]))
        overruled = [control for control, link in self._following.items() if link in changed]
        for control in overruled:
            run.project.call("setcontrol", control, 0, 0, 0.0, 0, 0.0)
        for link in changed:
            self._set(link, link in switching.opened)
        values, solved = self._trial()
        for link in changed:
            self._set(link, self._states[link].is_shut)
        self._recover(values, bool(overruled))
        return Readings({name: own[None] for name, own in values.items()}, np.array([solved]))


def _is_held(kind: int, setting: float) -> bool:
    """Whether a link that is closed stays so, and is no valve that the pressure has closed."""
    regulates = kind in (LinkType.PRV, LinkType.PSV) and setting != 0
    return not regulates and kind != LinkType.CHECK_VALVE
