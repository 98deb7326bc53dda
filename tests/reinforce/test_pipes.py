"""Work on water and heat pipes, against every work there is in EPANET."""

from itertools import product

import numpy as np
import pytest

import geonet
from geonet.adapters.models.epanet_toolkit import EpanetProject, LinkValue, NodeValue
from geonet.errors import InfeasibleError

from ..study.networks import INP
from ..town import checked, grid, lonlat, points

SIZES = [
    {"name": f"{bore} mm", "bore_mm": bore, "cost": cost}
    for bore, cost in ((80, 11), (125, 19), (200, 37))
]
ROUGHNESS = {"H-W": 120, "D-W": 0.2, "C-M": 0.011}
DIGGING, LEAST, FASTEST = 20, 25, 1.6


class Hamlet:
    """A random tree from a reservoir, with some more pipes that close loops."""

    def __init__(self, seed, nodes, loops, formula="H-W", sources=1):
        random, self.formula = np.random.default_rng(seed), formula
        self.ground, self.demand = random.uniform(0, 14, nodes), random.uniform(1, 6, nodes)
        self.ends = [
            ("R0" if not at else f"J{random.integers(at)}", f"J{at}") for at in range(nodes)
        ]
        self.ends += [[f"J{at}" for at in random.choice(nodes, 2, False)] for _ in range(loops)]
        self.ends += [("R1", f"J{nodes - 1}")] * (sources - 1)
        self.metres = random.integers(100, 700, len(self.ends))
        self.bore = random.choice([60, 80, 100], len(self.ends))
        self.minor, self.sources = random.choice([0, 6], len(self.ends)), sources

    def text(self, bores=None, beside=None):
        lines = ["[JUNCTIONS]"]
        lines += [f"J{at} {own} {self.demand[at]}" for at, own in enumerate(self.ground)]
        lines += [
            "[RESERVOIRS]",
            *(f"R{at} {48 - 5 * at}" for at in range(self.sources)),
            "[PIPES]",
        ]
        for letter, own in (("P", self.bore if bores is None else bores), ("Q", beside or [])):
            lines += [
                f"{letter}{at} {' '.join(self.ends[at])} {self.metres[at]} {bore} "
                f"{ROUGHNESS[self.formula]} {self.minor[at]}"
                for at, bore in enumerate(own)
                if bore
            ]
        return "\n".join(
            [*lines, "[OPTIONS]", "UNITS LPS", f"HEADLOSS {self.formula}", "ACCURACY 0.00001"]
        )

    def broken(self, bores, beside, fire, fastest):
        n, m = len(self.ground), len(self.ends)
        link = np.append(np.arange(m), np.flatnonzero(beside))
        with EpanetProject(self.text(bores, beside)) as project:
            heads = project.gauge(NodeValue.HEAD, 1 + np.arange(n))
            project.call("openH")
            project.call("initH", 0)
            project.solve()
            low, failed = heads() - self.ground < LEAST, np.zeros(n, bool)
            speed = project.gauge(LinkValue.VELOCITY, 1 + np.arange(len(link)))()
            for at in range(n * bool(fire)):
                project.call("setbasedemand", at + 1, 1, float(self.demand[at] + fire))
                project.solve()
                failed[at] = low[at] or (~low & (heads() - self.ground < LEAST)).any()
                project.call("setbasedemand", at + 1, 1, float(self.demand[at]))
        return np.concatenate([low, failed, np.bincount(link, speed > (fastest or np.inf), m) > 0])

    def stretches(self, worked):
        groups = []
        for at in np.flatnonzero(worked):
            met = [own for own in groups if own & set(self.ends[at])]
            groups = [own for own in groups if own not in met] + [set(self.ends[at]).union(*met)]
        return len(groups)

    def best(self, measure, job_cost=0, budget=np.inf, fire_flow=0, max_velocity=None):
        """The limits that it leaves broken, and its cost."""
        was, scores = self.broken(self.bore, [], fire_flow, max_velocity), []
        choices = SIZES if measure == "unbuilt" else [None, *SIZES]
        for work in product(choices, repeat=len(self.ends)):
            laid = np.array([own["bore_mm"] if own else 0 for own in work])
            cost = self.metres @ [DIGGING + own["cost"] if own else 0 for own in work]
            cost += job_cost * self.stretches(laid) * (measure != "unbuilt")
            if cost <= budget:
                pipes = (
                    (self.bore, list(laid))
                    if measure == "parallel"
                    else (np.where(laid, laid, self.bore), [])
                )
                broken = self.broken(*pipes, fire_flow, max_velocity)
                scores.append(((broken & ~was).sum(), (broken & was).sum(), cost))
        caused, left, cost = min(scores)
        return caused + left, cost

    def reinforced(self, folder, measure, **options):
        (folder / "hamlet.inp").write_text(self.text())
        work = {"unbuilt": "all"} if measure == "unbuilt" else {"measures": measure}
        given = {
            "sizes": SIZES,
            "costs": {"default": DIGGING},
            "min_pressure": LEAST,
            "job_cost": 0,
        }
        return geonet.reinforce(folder / "hamlet.inp", **given | work | options)


@pytest.fixture
def no_enumeration(monkeypatch):
    """So that the answer is the search's, and the proof that of labels or of branching."""
    monkeypatch.setattr("geonet.solvers.plant.pipes.trials.MOST_WORKS", 0)
    monkeypatch.setattr("geonet.solvers.plant.pipes.branching.MOST_WORKS", 3)
    monkeypatch.setattr("geonet.planning.reinforce.pipes.MOST_TRIALS", 0)


@pytest.mark.parametrize(
    ("seed", "loops", "formula", "sources", "measure", "options"),
    [
        (0, 0, "H-W", 1, "replace", {"job_cost": 3000}),
        (1, 0, "D-W", 1, "parallel", {"fire_flow": 6}),
        (2, 0, "C-M", 1, "unbuilt", {"max_velocity": FASTEST}),
        (3, 2, "H-W", 1, "unbuilt", {}),
        (4, 1, "D-W", 1, "parallel", {"job_cost": 3000}),
        (5, 1, "C-M", 1, "replace", {"max_velocity": FASTEST}),
        (6, 0, "D-W", 2, "unbuilt", {"fire_flow": 8}),
    ],
)
def test_the_cheapest_work_is_found_and_proved(
    tmp_path, no_enumeration, seed, loops, formula, sources, measure, options
):
    hamlet = Hamlet(seed, 4, loops, formula, sources)
    summary = checked(hamlet.reinforced(tmp_path, measure, **options)).summary
    left, cost = hamlet.best(measure, **options)
    assert cost > 0
    assert (summary["violations"], summary["cost"]) == (left, pytest.approx(cost))
    assert summary["bound"] == pytest.approx(cost)


@pytest.mark.parametrize(("seed", "loops"), [(10, 0), (11, 1)])
def test_a_budget_cures_the_most_it_can(tmp_path, no_enumeration, seed, loops):
    hamlet = Hamlet(seed, 4, loops)
    budget = 0.8 * hamlet.best("replace")[1]
    summary = hamlet.reinforced(tmp_path, "replace", budget=budget).summary
    assert summary["bound"] <= summary["violations"] == hamlet.best("replace", budget=budget)[0]
    assert summary["cost"] <= budget


def test_a_budget_that_cannot_lay_what_is_drawn_is_refused(tmp_path):
    with pytest.raises(InfeasibleError, match="even in the cheapest size"):
        Hamlet(0, 3, 0).reinforced(tmp_path, "unbuilt", budget=100)


def test_a_node_past_cure_is_left_and_the_rest_cured(tmp_path):
    hamlet = Hamlet(12, 4, 1)
    hamlet.ground[2] = 30
    summary = hamlet.reinforced(tmp_path, "parallel").summary
    assert (summary["violations"], summary["cost"]) == pytest.approx(hamlet.best("parallel"))
    assert (summary["violations"], summary["status"]) == (1, "optimal")


def test_limits_hold_all_day_with_a_pump_a_tank_and_a_valve(tmp_path):
    (tmp_path / "village.inp").write_text(INP)
    cases = [{"name": "now"}, {"name": "later", "load": 2}]
    plan = geonet.reinforce(
        tmp_path / "village.inp", cases=cases, min_pressure=25, max_velocity=1.5, time_limit=3
    )
    assert checked(plan).summary["violations_before"] > plan.summary["violations"] == 0
    assert plan.summary["bound"] <= plan.summary["cost"]


def test_a_shut_pipe_is_opened_where_that_is_enough(tmp_path):
    text = "[JUNCTIONS]\nA 0 1\nB 0 8\n[RESERVOIRS]\nR 40\n[PIPES]\nRA R A 100 200 120\n"
    text += "AB A B 900 70 120\ntie R B 300 100 120 0 Closed\n[OPTIONS]\nUNITS LPS"
    (tmp_path / "tie.inp").write_text(text)
    plan = checked(geonet.reinforce(tmp_path / "tie.inp"))
    assert plan.links.set_index("model_id")["work"].dropna().to_dict() == {"tie": "close"}
    assert (plan.summary["cost"], plan.summary["violations"]) == (0, 0)


def test_a_fire_need_not_keep_to_the_everyday_velocity(tmp_path):
    text = (
        "[JUNCTIONS]\nA 0 1\n[RESERVOIRS]\nR 60\n[PIPES]\nRA R A 100 100 120\n[OPTIONS]\nUNITS LPS"
    )
    (tmp_path / "main.inp").write_text(text)
    options = {"fire_flow": 16, "max_velocity": 1}
    assert checked(geonet.study(tmp_path / "main.inp", **options)).summary["violations"] == 0
    assert geonet.reinforce(tmp_path / "main.inp", **options).summary["cost"] == 0


def test_a_heat_plan_is_reinforced_for_growth_and_proved():
    homes = points(*[(x, y) for x in (30, 170, 260) for y in (10, 110, 290)])
    built = geonet.design(grid(), homes, source=lonlat(0, 0), preset="heat", demand=60)
    summary = checked(geonet.reinforce(built, growth=2.5)).summary
    assert summary["violations_before"] > summary["violations"] == 0
    assert summary["status"] == "optimal"
