"""Staff plans and what-if for a span of time, against exact values and the plain-Python centre."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks import outlook
from benchmarks.systems import EPOCH, MARKOV, SKILLED, START, WORKERS
from tests.decisions.support import holds
from tests.models.contact_center.test_staff import exact_queue
from twin.core.errors import InputError
from twin.core.results import Lead
from twin.decisions.fewest import fewest
from twin.decisions.spans import what_if_during
from twin.decisions.staffing import plan_staff
from twin.experiments.outlook import looking_ahead
from twin.experiments.setup import Setup
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from
from twin.pipeline.ledger import first_results
from twin.settings.changes import Change
from twin.settings.decisions import Target

LEVEL, QUEUE = "service_level_ratio", "mean_queue_length"
USUAL, BUSY = Target(at_least=0.8), {"agents": 6, "in_service": 6, "waiting": 3}
DESIGN = {"instances": 32, "stacks": 2, "replications": 32}


@pytest.fixture(scope="module")
def rows():
    return MARKOV.training(20_000, 1)


def setup_of(system, rows, state, **settings):
    blueprint = system.blueprint(kpis=[LEVEL, QUEUE], design=DESIGN, **settings)
    return Setup(blueprint, WORKERS, blueprint.snapshot_of(state, START)).fitted_to(rows)


def planned(setup, epochs, target=USUAL, kpi=LEVEL, **more):
    return plan_staff(looking_ahead(setup, epochs, 32), kpi, target, **more)


def met(system, plan, reruns, less=None):
    """The share of the plain-Python centre's runs, from empty, that meet the usual target in each epoch."""
    found = []
    for rerun in range(reruns):
        centre = system.centre(f"plan {rerun}")
        for need in plan:
            for group, agents in need.agents.items():
                centre.teams[group].agents = agents - (group == less)
            found.append(centre.run(EPOCH)["kpis"][LEVEL] >= 0.8)
    return np.reshape(found, (reruns, -1)).mean(axis=0)


@pytest.mark.parametrize("start", [1, 40, 200])
def test_the_search_gives_what_settling_one_epoch_after_another_gives(start):
    work = np.random.default_rng(start).uniform(2, 120, 30)

    def passes(levels):
        left, passed = 0.0, []
        for own, level in zip(work, levels, strict=False):
            passed.append(level >= own + left)
            left = 0.3 * max(own + left + 4 - level, 0)
        return np.array(passed)

    settled = []
    for _ in work:
        settled.append(next(level for level in range(1, 300) if passes([*settled, level])[-1]))
    found = fewest(passes, np.full(30, start), np.ones(30, int), np.full(30, 300), rounds=30)
    assert found.tolist() == settled


def test_an_epoch_that_no_level_saves_raises_the_one_before_it():
    def passes(levels):
        return np.array([levels[0] >= 3, levels[0] >= 5 and levels[1] >= 2])

    found = fewest(passes, np.array([4, 4]), np.array([1, 1]), np.array([9, 9]), rounds=4)
    assert passes(found).all() and found[0] == 5


def test_following_the_plan_meets_the_target_as_often_as_promised_and_one_fewer_does_not(rows):
    plan, reruns = planned(setup_of(MARKOV, rows, {"agents": 6}), 4).plan, 600
    promised, error = np.array([each.probability for each in plan]), (0.16 / reruns + 0.16 / 1024) ** 0.5
    assert (promised >= 0.8).all() and (abs(met(MARKOV, plan, reruns) - promised) < 4 * error).all()
    assert met(MARKOV, plan, reruns, less="general").mean() < 0.8 - 2 * error


def test_the_plan_follows_the_days_calls_and_allows_for_breaks():
    promised, found = outlook.staffing(1, reruns=40, days=7, until=outlook.NOON + 8)
    error = (0.16 / 320) ** 0.5
    assert abs(found["twin staff"][1] - promised) < 4 * error
    assert found["Erlang C without the breaks"][1] < 0.8 - 4 * error


def test_a_backlog_needs_more_at_first_and_one_that_has_waited_too_long_cannot_be_saved(rows):
    def first_two(waited):
        return planned(
            setup_of(MARKOV, rows, {"agents": 6, "in_service": 6, "waiting": [waited] * 25}), 2
        ).plan

    fresh, stale = first_two(0), first_two(300)
    assert fresh[0].agents["general"] > 2 * fresh[1].agents["general"] and not fresh[0].reason
    assert "already waiting" in stale[0].reason and stale[0].probability == 0
    assert stale[1].probability >= 0.8 and not stale[1].reason


def test_far_too_few_on_duty_is_no_limit_to_the_plan(rows):
    busier = rows | {"calls": replace(rows["calls"], values=rows["calls"].values * [1, 1, 10])}
    plan = planned(setup_of(MARKOV, busier, {"agents": 1}), 2).plan
    assert not plan[1].reason and 60 < plan[1].agents["general"] < 75  # The load is 60.


def test_a_target_that_staff_cannot_reach_says_so(rows):
    plan = planned(setup_of(MARKOV, rows, {"agents": 6}), 2, Target(at_least=50), QUEUE)
    assert all("it is not staff that hold it back" in each.reason for each in plan.plan) and not plan.gaps


def test_no_group_of_a_plan_can_spare_an_agent_and_one_can_be_planned_alone():
    setup = setup_of(SKILLED, SKILLED.training(5000, 1), {"agents": {"sellers": 6, "helpers": 6, "both": 2}})
    plan, reruns = planned(setup, 2).plan, 300
    error = (0.16 / reruns / 2 + 0.16 / 2048) ** 0.5
    assert met(SKILLED, plan, reruns).mean() > 0.8 - 3 * error
    for group in [name for name, agents in plan[1].agents.items() if agents and plan[0].agents[name]]:
        assert met(SKILLED, plan, reruns, less=group).mean() < 0.8 + 2 * error
    alone = planned(setup, 2, groups=["Both"]).plan[1]
    assert (alone.agents["sellers"], alone.agents["helpers"]) == (6, 6)
    with pytest.raises(InputError, match="no group or station 'sellrs'; did you mean 'sellers'"):
        planned(setup, 2, groups=["sellrs"])


def test_a_stations_servers_are_planned_for_a_throughput():
    """The first station is never starved, and with fixed times each of its servers makes 30 parts an hour."""
    stations = {
        "a": {"arrivals": "unlimited", "service": 120, "next": "b"},
        "b": {"service": "quick", "servers": 3},
    }
    twin = {"model": "queue_network", "kpis": ["throughput_per_hour"], "system": {"stations": stations}}
    twin |= {"submodels": {"quick": {"kind": "exponential"}}, "design": {"instances": 8}}
    blueprint = settings_from({"twins": {"line": twin}}, Path("line.toml")).one(None)
    message = {
        "time": START,
        "state": {},
        "observations": {"quick": stats.expon(scale=5).rvs(200, 1).tolist()},
    }
    snapshot = read_snapshot(json.dumps(message), blueprint)
    setup = Setup(blueprint, WORKERS, snapshot).fitted_to(snapshot.observations)
    plan = planned(setup, 3, Target(at_least=100), "throughput_per_hour")
    assert plan.counted == "servers" and [each.agents for each in plan.plan] == [{"a": 4, "b": 1}] * 3


def test_with_a_roster_the_plan_follows_what_the_twin_has_learned_of_its_own_errors(rows):
    setup = setup_of(MARKOV, rows, {"agents": 9, "roster": [{"time": START + 9 * EPOCH, "agents": 8}]})
    worse = [Lead(n + 1, START + n * EPOCH, 0.9, 0.5, None, (0.15, 0.75), (0.68, 1.0)) for n in range(2)]
    published = {LEVEL: replace(first_results(setup, setup.run())[LEVEL], outlook=worse)}
    plain, mended = planned(setup, 2), planned(replace(setup, published=published), 2)
    assert mended.corrected and not plain.corrected
    assert mended.plan[1].planned_probability < 0.05 < 0.7 < plain.plan[1].planned_probability
    assert mended.plan[1].agents["general"] > plain.plan[1].agents["general"]


def during(rows, change, first, last, state=BUSY):
    setup = setup_of(MARKOV, rows, state, outlook={"epochs": 4})
    return what_if_during(setup, [Change.parse(change)], START + first, last and START + last)


@pytest.mark.parametrize(
    ("change", "numbers"),
    [("state.agents.general+=2", {0: 6, 1800: 8, 4500: 6}), ("state.agents=4", {0: 6, 1800: 4, 4500: 6})],
)
def test_a_change_of_staff_for_a_span_has_the_markov_chains_effect_on_each_epoch(rows, change, numbers):
    found = during(rows, change, 1800, 4500)
    before, after = (
        np.diff([0, *(exact_queue(each, 6, 3, until=EPOCH * n) for n in range(1, 5))])
        for each in ({0: 6}, numbers)
    )
    first, *later = found.outlook[QUEUE][:4]
    assert first.difference == 0 and first.present == first.scenario
    for each, exact in zip(later, (after - before)[1:], strict=True):
        assert abs(each.difference - exact) < np.ptp(each.confidence_interval)
    assert holds(found.kpis[QUEUE].confidence_interval, (after - before)[1:3].mean())


def test_arrivals_and_durations_change_only_within_the_span(rows):
    """With nobody to answer, the queue is the rate times the mean patience: 600 s over 45 s."""
    for change in (
        "submodels.calls.rate*=2",
        "submodels.calls.rate_per_hour=160",
        "submodels.patience.mean*=2",
    ):
        epochs = during(rows, change, 2 * EPOCH, 8 * EPOCH, {"agents": 0}).outlook[QUEUE]
        differences = [each.difference for each in epochs]
        assert differences[:2] == [0, 0] and differences[7] == pytest.approx(600 / 45, rel=0.05)
        assert differences[9] < differences[7] / 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("state.waiting=9", "state.waiting cannot change within a run"),
        ("system.service_level_threshold=30", "cannot change within a run"),
        ("state.agents.genral+=1", "did you mean 'general'"),
        ("state.agents.general+=1.5", "give a whole number"),
        ("state.agents.general-=9", "gives -3; keep it between 0 and"),
        ("submodels.cals.rate*=2", "did you mean 'calls'"),
    ],
)
def test_changes_that_cannot_hold_for_a_span(rows, change, message):
    with pytest.raises(InputError, match=message):
        during(rows, change, 1800, 3600)


def test_any_change_can_be_made_at_once_and_kept(rows):
    first, *_, last = during(rows, "state.waiting=30", 0, None).outlook[QUEUE]
    assert first.difference > 5 and abs(last.difference) < 0.3
