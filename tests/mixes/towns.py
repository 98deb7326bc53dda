"""Tiny towns with mixes of all the options of `design`. Every new option joins `mixes`.

3 ── 4 ── 5     Supply is at corner 0. Each house stands a little outside its corner, so that its
│    │    │     only drop runs to that corner. Candidate sites are on corners too.
0 ── 1 ── 2
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import shapely
from hypothesis import strategies as st

import geonet

from ..town import ORIGIN, checked, lines, lonlat, points

STREETS = ((0, 1), (1, 2), (0, 3), (1, 4), (2, 5), (3, 4), (4, 5))
OUTWARDS = {1: (0, -5), 2: (3, -4), 3: (-3, 4), 4: (0, 5), 5: (3, 4)}
DROP_M, DROP_RATE = 5.0, 2.0
SIZES = [
    {"name": "thin", "capacity": 3.0, "cost": 0.5, "bore_mm": 45.0},
    {"name": "thick", "capacity": 8.0, "cost": 1.3, "bore_mm": 70.0},
]
SITE_SIZES = [
    {"name": "S", "capacity": 5.0, "cost": 60.0},
    {"name": "L", "capacity": 14.0, "cost": 170.0},
]
CURVE = {"2": 0.8, "5": 0.6}
KINDS = ("", "", "heated", "shop")  # The last has no curve.
HEAD = 30.0
# Brute force does not know these, so they are held to the other properties alone.
PRESETS = [
    {"preset": "fibre"},
    {"preset": "fibre", "loss_budget": 24.0, "take_up": 0.6, "drops_on_take_up": True},
    {"preset": "power"},
    {"preset": "power", "max_voltage_drop": 0.01},
    {"preset": "power", "max_voltage_drop": 0.04, "least_main": "4x50 Al"},
    {"preset": "water", "head": HEAD, "min_pressure": 22.0, "fire_flow": 5.0},
    {"preset": "heat", "years": 15, "energy_cost": 0.0001},
    {"preset": "heat", "max_pump_head": 11.0},
]


@dataclass(frozen=True)
class House:
    corner: int
    demand: float
    homes: int
    worth: float
    required: bool
    kind: str = ""


@dataclass(frozen=True)
class Mix:
    widths: tuple  # Of the two blocks, and their depth.
    rates: tuple  # For each of STREETS, or None where there is none.
    houses: tuple
    options: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)
    sites: tuple = ()  # Their corners.
    supplied: bool = True
    plant: bool = False  # Whether the first street is existing plant.
    locks: dict = field(default_factory=dict)  # By ("street", index), ("house", …) or ("site", …).

    def corner(self, at):
        first, second, depth = self.widths
        return np.array([(0, first, first + second)[at % 3], depth * (at // 3)], float)

    def place(self, house):
        return self.corner(house.corner) + OUTWARDS[house.corner]

    @property
    def streets(self):
        return [at for at, rate in enumerate(self.rates) if rate and not (self.plant and at == 0)]

    @property
    def has_brute_force(self):
        return "preset" not in self.options and not self.plant

    def having(self, **options):
        return replace(self, options=self.options | options)

    def locked(self, kind):
        return {at: lock for (own, at), lock in self.locks.items() if own == kind}


def _some(draw, **choices):
    """Each option is there about a third of the time."""
    return {name: draw(own) for name, own in choices.items() if draw(st.integers(0, 2)) == 2}


def _reals(least, most):
    """Not round, so that few designs lie just on a limit."""
    return st.integers(0, 40).map(
        lambda step: round(least + (most - least) * (step + 0.37) / 41, 3)
    )


@st.composite
def mixes(draw, brute_force=False):
    corners = draw(st.lists(st.integers(1, 5), min_size=2, max_size=4, unique=True))
    preset = {} if brute_force or draw(st.booleans()) else draw(st.sampled_from(PRESETS))
    money, load = (200, 8 if preset["preset"] in ("power", "heat") else 1) if preset else (1, 1)
    each = st.tuples(_reals(0.5, 5), st.sampled_from([1, 1, 3]), _reals(20, 700), st.integers(0, 7))
    kinds = st.sampled_from(KINDS)
    houses = tuple(
        House(corner, load * demand, homes, money * worth, required == 7, draw(kinds))
        for corner, (demand, homes, worth, required) in ((at, draw(each)) for at in corners)
    )
    missing = draw(st.sampled_from([None, None, 1, 3, 4, 6]))
    rates = tuple(None if at == missing else draw(_reals(0.5, 2)) for at in range(len(STREETS)))
    options = preset | _some(
        draw,
        budget=_reals(money * 100, money * 1400),
        coverage=st.sampled_from([0.3, 0.5, 0.7, 1.0]),
        max_path=_reals(80, 330),
        carry_cost=_reals(0.01, 0.2),
        connection_cost=_reals(1, 30),
    )
    if draw(st.integers(0, 2)):
        options |= {"value": "worth"} | _some(draw, fixed_cost=_reals(10, money * 400))
        options |= {"objective": "roi"} if "fixed_cost" in options and draw(st.booleans()) else {}
    tables = {} if preset else _some(draw, sizes=st.just(SIZES), simultaneity=st.just(CURVE))
    options |= _some(draw, load_class=st.just("kind"))
    if "load_class" in options and "simultaneity" in tables:
        tables["simultaneity"] = CURVE | {"heated": {"3": 0.9}}
    if "sizes" in tables and draw(st.booleans()):
        options |= {"head": HEAD, "min_pressure": draw(_reals(HEAD - 8, HEAD - 0.5))}
    sites = ()
    if draw(st.booleans()):
        sites = tuple(draw(st.lists(st.integers(0, 5), min_size=1, max_size=3, unique=True)))
        tables |= {} if preset else {"site_sizes": SITE_SIZES}
        options |= _some(draw, feeder_cost=_reals(0.1, 2), site_load_cost=_reals(1, 10))
    supplied = not sites or bool(draw(st.integers(0, 3)))
    options |= _some(draw, capacity=_reals(load * 3, load * 14)) if supplied else {}
    plant = supplied and not brute_force and draw(st.integers(0, 4)) == 4
    mix = Mix(tuple(draw(_reals(40, 140)) for _ in range(3)), rates, houses, options, tables)
    mix = replace(mix, sites=sites, supplied=supplied, plant=plant)
    return replace(mix, locks=dict(draw(st.lists(locks_for(mix), max_size=3))))


def locks_for(mix):
    things = [("street", at) for at in mix.streets] + [("site", at) for at in mix.sites]
    things += [("house", at) for at, house in enumerate(mix.houses) if not house.required]
    return st.tuples(st.sampled_from(things), st.sampled_from(["keep", "forbid"]))


def _toml(tables):
    def entries(table):
        return "".join(f"{key} = {value!r}\n".replace("':", "' =") for key, value in table.items())

    return "".join(
        "".join(f"[[{name}]]\n{entries(row)}" for row in table)
        if isinstance(table, list)
        else f"[{name}]\n{entries(table)}"
        for name, table in tables.items()
    )


def _inputs(mix, folder):
    def drawn(streets, **columns):
        return lines(*([mix.corner(end) for end in STREETS[at]] for at in streets), **columns)

    houses = pd.DataFrame(mix.houses).drop(columns="corner").rename(columns={"demand": "peak"})
    (folder / "mix.toml").write_text(f"seed = 0\n{_toml(mix.tables)}", encoding="utf-8")
    inputs = {
        "streets": drawn(mix.streets, dig=[mix.rates[at] for at in mix.streets]),
        "customers": points(*(tuple(mix.place(house)) for house in mix.houses), **houses),
        "demand": "peak",
        "units": "homes",
        "max_drop": DROP_M + 1,
        "config": folder / "mix.toml",
    }
    if "preset" not in mix.options:
        inputs |= {"trench_cost": "dig", "drop_cost": DROP_RATE}
    if mix.sites:
        places = (tuple(mix.corner(at)) for at in mix.sites)
        inputs["sites"] = points(*places, name=[f"at {at}" for at in mix.sites])
    inputs |= {"plant": drawn([0])} if mix.plant else {}
    return inputs | ({"source": lonlat(0, 0)} if mix.supplied else {})


def _with_locks(mix, inputs):
    """An earlier plan that has the locks. It has no limits, and nobody in it is worth connecting."""
    preset = {key: value for key, value in mix.options.items() if key == "preset"}
    plan = geonet.design(**inputs, **preset, value=0, time_limit=0)
    streets, customers = plan.layers["streets"], plan.customers
    for frame in (streets, customers):
        frame["lock"] = frame["lock"].astype(object)
    for at, lock in mix.locked("street").items():
        middle = shapely.Point(ORIGIN + sum(map(mix.corner, STREETS[at])) / 2)
        streets.loc[streets.distance(middle).idxmin(), "lock"] = lock
    for at, lock in mix.locked("house").items():
        customers.loc[at, "lock"] = lock
    if sites := mix.locked("site"):
        names = {"candidate": [f"at {at}" for at in sites], "lock": list(sites.values())}
        plan.layers["sites"] = points(*(tuple(mix.corner(at)) for at in sites), **names)
    return plan


def planned(mix, folder, check=checked, **options):
    """The plan, which must pass its own check, or the refusal."""
    inputs = _inputs(mix, folder)
    try:
        inputs |= {"revise": _with_locks(mix, inputs)} if mix.locks else {}
        plan = geonet.design(**inputs, required="required", **{"gap": 0} | mix.options | options)
    except geonet.InfeasibleError as refusal:
        return refusal
    except geonet.InputError as refusal:
        assert "no usable candidate site" in str(refusal)
        return refusal
    return check(plan)
