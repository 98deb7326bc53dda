"""Options compose. `make mixes` tries many more towns than CI does, and new ones each time."""

import math
import os
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import geonet
from geonet.solvers.bounds import every_design, subsets
from geonet.solvers.search import subsidies

from .brute import BruteForce
from .towns import locks_for, mixes, planned

LONG = int(os.environ.get("GEONET_MIXES", 0))
MARGIN = 3e-4
TIGHTER = ("budget", "max_path", "capacity", "max_voltage_drop", "max_pump_head")


def tried(times):
    return settings(
        max_examples=LONG or times,
        derandomize=not LONG,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate, *[Phase.shrink] * bool(LONG)],
        suppress_health_check=list(HealthCheck),
    )


def is_plan(answer):
    return isinstance(answer, geonet.Plan)


def sign_of(plan):
    return 1 if plan.summary["goal"] == "cost" else -1


def slack_of(plan):
    return (
        MARGIN * (plan.summary["cost"] if plan.summary["goal"] != "roi" else plan.objective) + 1e-6
    )


def those(plan, status):
    return frozenset(plan.customers.index[plan.customers["status"] == status])


def goal_of(mix):
    options = mix.options
    if options.get("objective") == "roi":
        return "roi"
    if "budget" in options:
        return "profit" if "value" in options else "connected"
    return "profit" if "value" in options and "coverage" not in options else "cost"


def assert_brackets(mix, answer, proved):
    """No plan beats the bound, the answer is possible, and a refusal is true."""
    eased, tightened = BruteForce(mix, MARGIN), BruteForce(mix, -MARGIN)
    forbidden = {at for at, lock in mix.locked("house").items() if lock == "forbid"}
    everyone = frozenset(range(len(mix.houses))) - forbidden
    if not is_plan(answer):
        best = tightened.best(goal_of(mix), everyone)
        unsure = not proved and "there may be one" in str(answer)
        assert best is None or unsure or "no usable candidate site" in str(answer), answer
        return
    ruled_out = those(answer, "unreachable")
    assert not any(own.houses & ruled_out for own in tightened.outcomes)
    goal, sign, slack = answer.summary["goal"], sign_of(answer), slack_of(answer)
    assert goal == goal_of(mix) or (goal, goal_of(mix)) == ("connected", "cost")
    assert sign * answer.objective >= sign * eased.best(goal, everyone - ruled_out) - slack
    if (best := tightened.best(goal, everyone - ruled_out)) is not None:
        assert sign * answer.bound <= sign * best + slack
        assert not proved or sign * answer.objective <= sign * best + slack
    assert not proved or answer.status == "optimal" or "min_pressure" in mix.options


@tried(60)
@given(mixes(brute_force=True))
def test_a_proved_plan_is_that_of_brute_force(tmp_path, mix):
    assert_brackets(mix, planned(mix, tmp_path), proved=True)


@tried(25)
@given(mixes(brute_force=True), st.sampled_from([0, 2]))
def test_the_bounds_for_a_town_hold_against_brute_force(tmp_path, mix, seconds):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subsets, "STEPS_PER_SECOND", 0)
        patch.setattr(every_design, "MOST_CUSTOMERS", 0)
        assert_brackets(mix, planned(mix, tmp_path, time_limit=seconds, gap=0.01), proved=False)


@tried(30)
@given(mixes(), st.data())
def test_no_lock_or_tighter_limit_betters_a_bound(tmp_path, mix, data):
    limits = [name for name in TIGHTER if name in mix.options]
    if limits and data.draw(st.booleans()):
        name = data.draw(st.sampled_from(limits))
        tighter = mix.having(**{name: mix.options[name] * data.draw(st.sampled_from([0.5, 0.9]))})
    else:
        tighter = replace(mix, locks=dict([data.draw(locks_for(mix))]) | mix.locks)
    loose, tight = (planned(own, tmp_path, time_limit=10) for own in (mix, tighter))
    if not is_plan(tight):
        return
    # Where everyone is to be connected, a limit may let some off.
    let_off = len(those(tight, "connected")) < len(mix.houses) and goal_of(mix) == "cost"
    if let_off and "coverage" not in mix.options:
        return
    assert is_plan(loose) or "there may be one" in str(loose), loose
    if is_plan(loose) and loose.summary["goal"] == tight.summary["goal"]:
        sign = sign_of(loose)
        assert sign * loose.bound <= sign * tight.objective + 1e-9 * abs(tight.objective) + 1e-9


@tried(12)
@given(mixes())
def test_each_row_of_the_frontier_can_be_had(tmp_path, mix):
    plan = planned(mix, tmp_path, frontier=True, time_limit=10)
    if not is_plan(plan):
        return
    kept = {key: own for key, own in mix.options.items() if key not in ("coverage", "objective")}
    rows = plan.layers["frontier"]
    for row in rows.itertuples():
        within = planned(
            replace(mix, options=kept), tmp_path, budget=row.cost * (1 + 1e-9), time_limit=10
        )
        assert is_plan(within), within
        figure = row.profit if "value" in kept else row.customers
        assert within.bound >= figure - 1e-6 * (1 + row.cost)
        bought = within.summary["value" if "value" in kept else "connected"]
        assert bought <= row.bound * (1 + 1e-6) + 1e-6


@tried(40)
@given(mixes(), st.booleans())
def test_the_subsidy_connects_the_customer(tmp_path, mix, as_in_a_town):
    """In a town, the sums come from extending the plan alone."""
    mix = replace(mix, houses=tuple(replace(own, worth=own.worth / 2) for own in mix.houses))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subsidies, "FEW_CUSTOMERS", 0 if as_in_a_town else 10)
        plan = planned(mix, tmp_path, time_limit=5)
    if not is_plan(plan):
        return
    for at, row in plan.customers[plan.customers["status"] == "not_selected"].iterrows():
        extra = row["extra_value_needed"]
        if goal_of(mix) not in ("profit", "roi") or "`forbid`" in row["reason"]:
            assert math.isnan(extra)
        elif not math.isnan(extra):
            houses, extra = list(mix.houses), extra / mix.options.get("take_up", 1)
            houses[at] = replace(houses[at], worth=houses[at].worth + extra)
            again = planned(replace(mix, houses=tuple(houses)), tmp_path, time_limit=5)
            proved = plan.status == again.status == "optimal"
            assert at in those(again, "connected") or not proved, row["reason"]
            assert again.bound >= plan.objective - 1e-9
        elif mix.has_brute_force and not as_in_a_town and "min_pressure" not in mix.options:
            brute = BruteForce(mix, -MARGIN)
            brute.outcomes = [own for own in brute.outcomes if at in own.houses]
            assert brute.best(goal_of(mix), frozenset()) is None, row["reason"]
