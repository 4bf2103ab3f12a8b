"""The three things that are judged apart, and what stays in view after it is over."""

import json
from dataclasses import replace

import pytest

from tests.app.daemon.support import (
    EPOCH,
    FROZEN,
    KPI,
    in_process,
    running,
    snapshots,
    store_directly,
    worked_off,
    write_config,
)
from tests.servers import eventually, get
from twin.backtests.run import Backtest
from twin.core.results import Episode, Event
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.report.alarms import seconds_covered
from twin.report.backtest_report import report_html
from twin.report.backtest_summary import summary_lines
from twin.report.backtest_verdict import overall, verdict_on
from twin.report.checks import alarm_check
from twin.report.health import overview, verdict_of
from twin.report.tables import show
from twin.report.terminal import overview_lines
from twin.report.verdict import Check

ODD = 'Calls were 80% below the usual on 2 Jan. To leave that day out: `exclude = ["2024-01-02"]`'


@pytest.fixture(scope="module")
def overstaffed(tmp_path_factory):
    """A backtest of a twin that is told of 60 agents while 6 work, so that its queue is always empty."""
    blueprint = load_settings(write_config(tmp_path_factory.mktemp("run"), twins={"support": FROZEN})).one(
        None
    )
    with Workers(1) as workers:
        backtest = Backtest.start(blueprint, workers)
        for message in snapshots(121):
            message["state"] |= {"agents": {"general": 60}, "waiting": []}
            backtest.take(read_snapshot(json.dumps(message), blueprint))
    return backtest


def test_a_twin_whose_simulated_queue_is_always_empty_is_not_sound(overstaffed):
    assert {step.result.kpis[KPI].mean for step in overstaffed.steps} == {0}
    verdict = verdict_on(replace(overstaffed, events=[]))
    assert (
        verdict.look.label == "Not sound" and "the simulation itself fits poorly" in verdict.headline.lower()
    )
    assert [each.label for each in verdict.checks[1:]] == ["Poor fit", "Quiet"]
    assert overstaffed.steps[-1].result.kpis[KPI].fit.grade == "poor"


def episode(times, first, last, *, kpi=None, submodel=None):
    held = Episode(
        times[first - 2], times[first], "up", 0.5, f"{submodel} has run 50% above its model since then"
    )
    began = Event("", "support", times[first], "drift_began", held.message, kpi, submodel, held)
    why = f"{kpi or submodel} is no longer drifting: it is the new normal"
    return [began, *([replace(began, time=times[last], kind="drift_ended", message=why)] if last else [])]


def test_alarms_are_listed_and_judged_by_the_time_for_which_they_stood(overstaffed, capsys):
    times = [step.time for step in overstaffed.steps]
    events = [
        *episode(times, 10, 22, kpi=KPI),
        *episode(times, 16, 28, submodel="handling"),
        *episode(times, 115, None, submodel="handling"),
        Event("", "support", times[50], "odd_day", ODD, submodel="calls"),
    ]
    verdict = verdict_on(backtest := replace(overstaffed, events=events))
    assert [(each.length, each.share, each.reason) for each in verdict.alarms] == [
        ("6 h", "10%", "Ended: it is the new normal."),
        ("6 h", "10%", "Ended: it is the new normal."),
        ("3 h", "5%", "It still stood at the end."),
    ]
    said = "A drift alarm stood in 20% of the 120 scored epochs; one on a KPI in 10%."
    assert (verdict.checks[2].tone, verdict.checks[2].sentence) == ("warn", said)
    show(*summary_lines(backtest))
    assert ODD in capsys.readouterr().out
    assert "<code>exclude = [&#34;2024-01-02&#34;]</code>" in report_html([backtest])


@pytest.mark.parametrize(
    ("forecasts", "simulation", "shares", "label"),
    [
        ("good", "good", (0.05, 0.15), "Sound"),
        ("good", "good", (1, 1), "Not sound"),
        ("good", "good", (0.06, 0.06), "Look closer"),
        ("good", "warn", (0, 0), "Look closer"),
        ("warn", "good", (0, 0), "Look closer"),
        ("idle", "idle", (0, 0), "Too little to judge"),
    ],
)
def test_a_twin_is_sound_only_in_all_three_ways(forecasts, simulation, shares, label):
    checks = Check("forecasts", forecasts, "", ""), Check("simulation", simulation, "", "")
    assert overall(*checks, alarm_check(*shares, "the run"))[0].label == label


def test_time_under_several_alarms_counts_once():
    assert seconds_covered([(8, 9), (0, 5), (3, 6), (4, 5)], since=2) == 4 + 1


def test_retraining_is_advised_until_it_is_run_and_the_alarm_stays_in_view(tmp_path, capsys):
    config, messages = write_config(tmp_path, twins={"support": FROZEN}), snapshots(23, slower_from=10)
    store_directly(config, messages[:22])
    with running(config) as (daemon, _):
        worked_off(daemon, 22)
        assert "twin retrain" in verdict_of(daemon.statuses()["support"]).advice
        in_process("retrain", "handling", config=config)
        eventually(lambda: "twin retrain" not in verdict_of(daemon.statuses()["support"]).advice)
    store_directly(config, messages[22:])
    with running(config) as (daemon, _):
        worked_off(daemon, 23)
        status, page = daemon.statuses()["support"], get(daemon.url)[1]
    (past,) = (each for each in verdict_of(status).past_alarms if each.submodel)
    assert past.change.startswith("Handling time has run") and past.ended == messages[-1]["time"]
    assert past.change in page and past.reason in page
    odd = Event("", "support", status.standing.time - EPOCH, "odd_day", ODD, submodel="calls")
    status = replace(status, progress=replace(status.progress, events=[*status.progress.events, odd]))
    show(*overview_lines(overview([status], [])))
    out = capsys.readouterr().out
    assert past.change in out and ODD in out
