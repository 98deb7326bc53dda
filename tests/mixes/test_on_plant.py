"""Design on calculated plant: tiny cases against brute force, and any mix of options through `check`.

The plant runs from the source S through A to B. New customers stand at X and Y, across from A and B.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import geonet

from ..town import checked, lines, lonlat, points
from .test_mixes import tried

DIGGING, VOLTS, COSINE, DOUBT = 30.0, 400.0, 0.97, 1e-5
CABLES = [
    {"name": "thin", "cost": 8, "max_i_ka": 0.13, "r_ohm_per_km": 0.64, "x_ohm_per_km": 0.08},
    {"name": "thick", "cost": 20, "max_i_ka": 0.27, "r_ohm_per_km": 0.21, "x_ohm_per_km": 0.08},
]
LAID = [(CABLES[0], 1), *((CABLES[1], runs) for runs in (1, 2, 3, 4))]
# The node that feeds each, for every way in which X and Y can be supplied.
TREES = [
    {},
    *({"X": own} for own in "SA"),
    *({"X": own, "Y": other} for own in "SA" for other in "BX"),
    {"Y": "B"},
    {"Y": "B", "X": "Y"},
]


class Hamlet(NamedTuple):
    places: dict
    kva: dict  # At B, X and Y.
    worth: dict
    options: dict

    def metres(self, one, other):
        return float(abs(np.subtract(self.places[one], self.places[other])).sum())

    def arguments(self):
        s, a, b, x, y = self.places.values()
        names = list(self.kva)
        customers = points(
            *(self.places[own] for own in names),
            kva=list(self.kva.values()),
            worth=[self.worth.get(own, 0) for own in names],
            old=[own == "B" for own in names],
        )
        return {
            "streets": lines([s, (0, x[1]), x], [a, x], [x, y], [b, y]),
            "customers": customers,
            "plant": lines([s, a], [a, b], size=["thin"] * 2),
            "source": lonlat(0, 0),
            "demand": "kva",
            "served": "old",
            "max_drop": 5,
        } | self.options


@st.composite
def hamlets(draw):
    first, second, across = (draw(st.sampled_from([60, 110, 190])) for _ in range(3))
    ends = (first, 0), (first + second, 0), (first, across), (first + second, across)
    kva = {own: draw(st.sampled_from([4, 17, 38, 70])) for own in "BXY"}
    worth = {own: draw(st.sampled_from([2_500, 7_000, 30_000])) for own in "XY"}
    goals = [{}, {"value": "worth"}, {"budget": 11_000}, {"value": "worth", "budget": 16_000}]
    goals += [{"coverage": 0.6}, {"value": "worth", "objective": "roi", "fixed_cost": 3_000}]
    options = draw(st.sampled_from(goals)) | {
        "measures": draw(st.sampled_from([["replace"], ["parallel"], ["replace", "parallel"]])),
        "job_cost": draw(st.sampled_from([0, 900])),
        "max_voltage_drop": draw(st.sampled_from([0.03, 0.06])),
        "cases": [{"name": "peak", "load": draw(st.sampled_from([0.8, 1.0, 1.3]))}],
    }
    return Hamlet(dict(zip("SABXY", [(0, 0), *ends], strict=True)), kva, worth, options)


def ways_to_have(metres, measures):
    """The cost, the impedance and the most volts lost of a new link, or of an old one's measures."""

    def branch(size, runs):
        ohms = complex(size["r_ohm_per_km"], size["x_ohm_per_km"]) * metres / 1000
        return ohms / runs, abs(ohms) * size["max_i_ka"] * 1000

    old = branch(CABLES[0], 1)
    ways = [] if measures == ["new"] else [(0, *old)]
    for (size, runs), work in product(LAID, measures):
        ohms, most = branch(size, runs)
        if work == "parallel":
            ohms, most = 1 / (1 / ohms + 1 / old[0]), min(most, old[1])
        ways.append((metres * (DIGGING + runs * size["cost"]), ohms, most))
    return np.array(ways)


def least_cost(hamlet, tree, connected):
    """Over every choice for every link, each with a load flow of its own."""
    options, above = hamlet.options, {"A": "S", "B": "A"} | tree
    ways = [
        ways_to_have(hamlet.metres(*link), options["measures"] if link[0] in "AB" else ["new"])
        for link in above.items()
    ]
    picks = np.indices([len(own) for own in ways]).reshape(len(ways), -1)
    cost, ohms, most = np.array([own[at] for own, at in zip(ways, picks, strict=True)]).transpose(
        2, 0, 1
    )
    nodes, on_the_way = list(above), np.eye(len(above))
    for at, node in enumerate(nodes):
        while (node := above[node]) != "S":
            on_the_way[at, nodes.index(node)] = 1
    kva = np.array([hamlet.kva[own] if own in ("B", *connected) else 0 for own in nodes])
    power = 1000 / 3 * kva * options["cases"][0]["load"] * complex(COSINE, np.sqrt(1 - COSINE**2))
    volts = np.full(ohms.shape, phase := VOLTS / np.sqrt(3), complex)
    for _ in range(40):
        lost = ohms * (on_the_way.T @ np.conj(power[:, None] / volts))
        before, volts = volts, phase - on_the_way @ lost
    margins = [abs(volts) / phase - 1 + options["max_voltage_drop"], 1 - abs(lost) / most.real]
    room = np.where(abs(volts - before) < 1e-6, np.minimum(*margins), -1).min(axis=0)
    cost = cost.real.sum(axis=0) + options["job_cost"] * picks[:2].any(axis=0)
    holding = cost[room >= 0].min(initial=np.inf)
    assume(not (cost[abs(room) < DOUBT] <= holding).any())
    return holding


def best_objective(hamlet):
    options, found = hamlet.options, []
    for connected in (own for count in range(3) for own in combinations("XY", count)):
        cost = min(least_cost(hamlet, tree, connected) for tree in TREES if {*connected} <= {*tree})
        worth = sum(hamlet.worth[own] for own in connected)
        if cost > options.get("budget", 1e9):
            continue
        if "objective" in options:
            found.append(worth / (cost + options["fixed_cost"]))
        elif "value" in options or "budget" in options:
            found.append(worth - cost if "value" in options else len(connected))
        elif len(connected) >= (1 if "coverage" in options else 2):
            found.append(-cost)
    return max(found, default=None)


@tried(4)
@given(hamlets())
def test_a_tiny_design_equals_brute_force_and_is_proved(hamlet):
    best = best_objective(hamlet)
    terms = {"sizes": CABLES, "costs": {"default": DIGGING}, "gap": 0, "time_limit": 600}
    terms["power"] = {"conductor_temperature": 20, "grouping": 0}
    if best is None:
        assume("budget" in hamlet.options)
        with pytest.raises(geonet.InfeasibleError, match="budget"):
            geonet.design(**hamlet.arguments() | terms)
        return
    plan = checked(geonet.design(**hamlet.arguments() | terms))
    sign = -1 if plan.summary["goal"] == "cost" else 1
    assert sign * plan.objective == pytest.approx(best, rel=1e-5, abs=0.1)
    assert plan.status == "optimal" and plan.summary["violations"] == 0


OF_UTILITIES = {
    "power": ("4x50 Al", 1.0, [{"generation": 30}, {"min_voltage": 0.96}, {"max_loading": 0.6}]),
    "water": ("PE63", 0.05, [{"fire_flow": 6}, {"max_velocity": 1.0}, {"least_main": "PE110"}]),
    "heat": (None, 6.0, [{"max_pump_head": 15}, {"years": 20}, {"energy_cost": 0.03}]),
}
OTHER_OPTIONS = [
    *({"growth": 1.5}, {"units": 3}, {"carry_cost": 0.02}, {"max_path": 330}, {"required": "all"}),
    *(
        {"sites": "anywhere", "measures": None},
        {"frontier": True},
        {"max_drop": 100},
        {"measures": None},
    ),
    {"take_up": 0.5, "drops_on_take_up": True},
]


@tried(5)
@given(hamlets(), st.sampled_from(list(OF_UTILITIES)), st.data())
def test_every_plan_passes_its_check(hamlet, utility, data):
    size, scale, own = OF_UTILITIES[utility]
    arguments = hamlet.arguments() | {"preset": utility, "gap": 0.2, "time_limit": 2}
    arguments["plant"] = arguments["plant"].assign(**{"size": size} if size else {"bore_mm": 40})
    customers = arguments["customers"]
    moved = customers.translate(*data.draw(st.sampled_from([(0, 0), (-20, 3)])))
    arguments["customers"] = customers.assign(kva=customers["kva"] * scale, geometry=moved)
    for more in data.draw(st.lists(st.sampled_from([*own, *own, *OTHER_OPTIONS]), max_size=4)):
        arguments |= more
    arguments |= {"budget": 6 * arguments["budget"]} if "budget" in arguments else {}
    arguments |= {} if utility == "power" else {"max_voltage_drop": None}
    try:
        plan = checked(geonet.design(**arguments))
    except geonet.InfeasibleError:
        return
    assert (plan.customers["status"] != "").all()
    assert plan.summary.get("violations", 0) <= plan.summary.get("violations_before", 0)
