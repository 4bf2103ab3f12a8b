"""Repeats, late snapshots, gaps, bad messages and backlogs."""

import json
import threading
import time
from functools import partial

from tests.app.daemon.support import (
    EPOCH,
    KPI,
    START,
    TOPIC,
    backtest,
    running,
    scrape,
    snapshots,
    store_directly,
    stored,
    worked_off,
    write_config,
)
from tests.servers import eventually
from twin.backtests.run import Backtest
from twin.core.results import to_json
from twin.experiments.workers import Workers
from twin.ingest.messages import MOST_BYTES, read_snapshot
from twin.ingest.settings_file import load_settings
from twin.pipeline.twin import Twin


def outcomes(metrics, twin="support"):
    counted = partial(metrics, "twin_snapshots_total", twin=twin)
    return [counted(outcome=each) for each in ("accepted", "duplicate", "late", "rejected")]


def test_repeats_late_snapshots_and_gaps(tmp_path):
    config, made = write_config(tmp_path), snapshots(8)
    changed_repeat = made[1] | {"kpis": {KPI: 9999}}
    messages = [made[0], made[1], changed_repeat, made[3], made[4], made[7], made[2]]
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages)
        metrics = worked_off(daemon, 6)
        results = stored(daemon.store)
    assert outcomes(metrics) == [5, 1, 1, 0]
    assert metrics("twin_stored_snapshots") == 6
    assert [each["time"] for each in results] == [made[index]["time"] for index in (0, 1, 3, 4, 7)]
    assert results == backtest(config, messages)
    assert metrics("twin_kpi_forecast") == results[-1]["kpis"][KPI]["mean"]
    assert metrics("twin_bias_epochs") == 2
    assert metrics("twin_kpi_observed") == made[7]["kpis"][KPI]
    assert metrics("twin_kpi_observed_interval_lower") is None


def test_a_time_in_the_future_is_refused_and_makes_no_later_one_late(tmp_path):
    made = snapshots(3)
    with running(write_config(tmp_path)) as (daemon, client):
        client.publish(TOPIC, made[0], made[1] | {"time": time.time() + 86_400}, made[2])
        assert outcomes(worked_off(daemon, 2)) == [2, 0, 0, 1]
        (refusal,) = eventually(lambda: client.documents("twin/support/rejected"))
    assert "is in the future" in refusal["reason"] and "clock" in refusal["reason"]


def test_bad_messages_are_counted_and_explained_and_intake_goes_on(tmp_path):
    good = snapshots(1)[0]
    bad = [
        b"",
        b"\xff\x00\xfe",
        b"[" * 100_000,
        b" " * (MOST_BYTES + 1),
        rb'{"time": "\ud800", "state": {}}',
        good | {"state": {"agents": {"general": -1}}},
        good | {"state": {"agents": {'x"} 1\ntwin_forged{a="': 1}}},
        *[b"not JSON"] * 120,  # More than a broker sends without an acknowledgement.
    ]
    with running(write_config(tmp_path)) as (daemon, client):
        client.publish(TOPIC, *bad, good)
        metrics = worked_off(daemon, 1)
        eventually(lambda: len(client.documents("twin/support/rejected")) == len(bad))
        assert len(daemon.store.history.recent_rejections("support", 1000)) == 100
    assert outcomes(metrics) == [1, 0, 0, len(bad)]
    assert metrics("twin_kpi_forecast") is not None and "forged" not in metrics.text
    reasons = [each["reason"] for each in client.documents("twin/support/rejected")]
    assert "nested too deeply" in reasons[2] and f"{MOST_BYTES:,}" in reasons[3]
    assert "state.agents.general" in reasons[5]


def test_a_snapshot_that_breaks_the_pipeline_is_set_aside_and_leaves_no_trace(tmp_path, monkeypatch):
    config, messages = write_config(tmp_path), snapshots(6)
    expected, step = backtest(config, messages[:3] + messages[4:]), Twin.step

    def breaking(twin, snapshot, **options):
        outcome = step(twin, snapshot, **options)
        if snapshot.kpis[KPI] == messages[3]["kpis"][KPI]:
            raise ZeroDivisionError("after it had learned")
        return outcome

    monkeypatch.setattr(Twin, "step", breaking)
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages)
        assert worked_off(daemon, 6)("twin_snapshots_set_aside_total") == 1
        assert stored(daemon.store) == expected
        assert (
            "ZeroDivisionError" in eventually(lambda: client.documents("twin/support/rejected"))[0]["reason"]
        )


def test_twins_can_share_an_existing_publishers_topic(tmp_path):
    shared = 'messages.topic = "plant/state"'
    made = snapshots(2)
    with running(write_config(tmp_path, twins={"a": shared, "b": shared})) as (daemon, client):
        client.publish("plant/state", made[0] | {"twin": "b"}, made[1])
        worked_off(daemon, 2, "b")
        metrics = worked_off(daemon, 1, "a")
    assert [outcomes(metrics, name)[0] for name in "ab"] == [1, 2]


def test_stuck_twins_show_their_backlog_and_hold_up_no_other(tmp_path, monkeypatch):
    released, step = threading.Event(), Twin.step

    def sticking(twin, snapshot, **options):
        if twin.standing().twin != "support":
            released.wait()
        return step(twin, snapshot, **options)

    monkeypatch.setattr(Twin, "step", sticking)
    stuck, messages = ["a", "b", "c"], snapshots(5)
    config = write_config(
        tmp_path, process="compute.workers = 1", twins=dict.fromkeys([*stuck, "support"], "")
    )
    with running(config) as (daemon, client):
        for name in (*stuck, "support"):
            client.publish(f"twin/{name}/snapshot", *messages)
        worked_off(daemon, 5)
        eventually(lambda: scrape(daemon)("twin_backlog_snapshots", twin="a") == 5)
        released.set()
        assert worked_off(daemon, 5, "a")("twin_backlog_snapshots", twin="a") == 0
        assert stored(daemon.store, twin="a") == backtest(config, messages, "a")


def test_a_backlog_too_long_for_an_epoch_skips_old_forecasts_and_still_learns(tmp_path):
    config = write_config(tmp_path, twins={"support": 'epoch = "10ms"\nstale_after = "1h"'})
    messages = snapshots(200)
    store_directly(config, messages)
    with running(config) as (daemon, _):
        metrics = worked_off(daemon, 200)
        fates = [each.fate for each in daemon.store.history.all_snapshots("support")]
        last = stored(daemon.store)[-1]
    assert metrics("twin_forecasts_skipped_total") == fates.count("skipped") > 100
    assert last["time"] == messages[-1]["time"]

    blueprint = load_settings(config).twins["support"]
    with Workers(1) as workers:
        twin = Backtest.start(blueprint, workers).twin
        for message, fate in zip(messages, fates, strict=True):
            result = twin.step(read_snapshot(json.dumps(message), blueprint), forecast=fate == "done").result
            twin.between_epochs()
    assert last == json.loads(to_json(result))
    forecast = [message for message, fate in zip(messages, fates, strict=True) if fate == "done"]
    learned_from = last["submodels"]["handling"]["observations"]
    assert learned_from > sum(len(each["observations"]["handling"]) for each in forecast)


def test_retention_bounds_the_store_in_snapshot_time(tmp_path):
    config, messages = write_config(tmp_path, process='storage.retention = "5h"'), snapshots(30)
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages)
        worked_off(daemon, 30)
        eventually(lambda: scrape(daemon)("twin_stored_snapshots") == 11)
        assert stored(daemon.store) == backtest(config, messages)[-11:]
        assert min(each.time for each in daemon.store.history.all_snapshots("support")) == START + 31 * EPOCH
        client.publish(TOPIC, messages[0])
        assert "retention" in eventually(lambda: client.documents("twin/support/rejected"))[0]["reason"]
