"""Log rows, single values and Sparkplug B through real brokers, to the forecast in /metrics."""

import json
import queue
import threading
import time
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.log_rows import trial
from tests.app.daemon.support import TOPIC, in_process, running, scrape, worked_off, write_config
from tests.ingest.live.edge import NODE, Edge
from tests.ingest.logs.exports import CALLER, plain
from tests.ingest.logs.logs import simulate, whole_seconds
from tests.servers import Listener, Mosquitto, eventually
from twin.ingest.settings_file import load_settings
from twin.report.health import verdict_of
from twin.store.database import StoreError

# A last short call lets the rows alone close every epoch.
CALLS = [(*row[:3], "regular", None) for row in whole_seconds(simulate("2024-03-12T09:00Z", 8)[0]) if row[2]]
CALLS.append((CALLS[-1][0] + 3600, None, CALLS[-1][0] + 3601, "regular", None))
ROWS = plain(CALLS).splitlines()
# A part takes an hour and no order comes, so the forecast of the parts present is known exactly.
LINE = """
[twins.line]
model = "queue_network"
epoch = "1s"
kpis = ["mean_work_in_progress"]
design = { instances = 4, stacks = 1, replications = 2 }
stale_after = "1h"
system.stations.press = { arrivals = "orders", service = "1h" }
submodels.orders = { kind = "poisson", profile = "constant" }
"""


def test_rows_with_kills_give_what_the_import_and_the_backtest_give(tmp_path):
    def offline(*arguments, config):
        return SimpleNamespace(stdout=in_process(*arguments, config=config))

    twin = write_config(tmp_path).read_text().split("\n", 2)[2]
    counts, compared = trial(tmp_path, twin, "support", ROWS, kills=2, offline=offline)
    assert counts["accepted"] == len(CALLS) and counts["duplicate"] > 0
    for found, expected in compared.values():
        assert found == expected and len(found) >= 8


def test_rows_on_a_topic_of_the_users_wait_at_the_broker_while_the_store_fails(tmp_path, monkeypatch):
    def failing(*_):
        raise StoreError("the disk is full")

    def accepted():
        return scrape(daemon)("twin_log_rows_total", outcome="accepted")

    with Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, broker, twins={"support": 'messages.log_topic = "pbx/+/calls"'})
        with running(config) as (daemon, client):
            client.publish(f"pbx/{CALLER}/calls", *ROWS[:50])
            eventually(lambda: accepted() == 49)
            with monkeypatch.context() as patch:
                patch.setattr(daemon.store.journal, "take_in", failing)
                client.publish("pbx/2/calls", *ROWS[50:])
                eventually(lambda: "the disk is full" in "".join(daemon.problems()))
            daemon.reload(load_settings(config))
            assert worked_off(daemon, 9)("twin_kpi_forecast") > 0
            eventually(lambda: accepted() == len(CALLS))
            assert scrape(daemon)("twin_log_rows_total", outcome="duplicate") == 0


def test_a_retained_bad_row_is_rejected_once_and_its_content_is_not_kept(tmp_path):
    with Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, broker)
        for start in (1, 2):
            with running(config) as (daemon, client):
                if start == 1:
                    client.publish("twin/support/log", {"arrived": CALLER + "x", "ended": 1}, retain=True)
                client.publish("twin/support/log", f"{ROWS[0]}\n{ROWS[start]}")
                eventually(lambda n=start: scrape(daemon)("twin_log_rows_total", outcome="accepted") == n)
                (rejection,) = daemon.store.history.recent_rejections("support", 9)
    assert "column 'arrived'" in rejection.reason and CALLER not in rejection.to_json()


def test_a_publisher_that_is_too_fast_shows_in_the_log_the_metrics_and_the_verdict(tmp_path, caplog):
    sent = [{"time": 1.7e9 + 300 * n, "state": {"agents": 6}, "observations": {"calls": 7}} for n in range(5)]
    with running(write_config(tmp_path)) as (daemon, client):
        assert scrape(daemon)("twin_publisher_pace_misfit") == 0
        client.publish(TOPIC, *sent)
        assert worked_off(daemon, 5)("twin_publisher_pace_misfit") == 1
        assert "snapshots come every 5 min" in "".join(verdict_of(daemon.statuses()["support"]).notes)
    assert caplog.text.count("too low by a factor of 6") == 1


def line_config(folder, broker, values):
    url = f'mqtt.url = "{broker.url}"' if broker else 'mqtt.listen = "127.0.0.1:0"'
    (config := folder / "config.toml").write_text(f'{url}\nhttp.listen = "127.0.0.1:0"\n{LINE}{values}')
    return config


def forecasts(daemon, parts):

    def is_forecast():
        return scrape(daemon)("twin_kpi_forecast") == pytest.approx(parts, abs=0.3)

    eventually(is_forecast, explain=lambda: scrape(daemon).text)


def stops(daemon):
    """Wait until the queue's length is unknown, and see that epochs then pass with no snapshot."""
    eventually(lambda: scrape(daemon)("twin_value_current", place="state.waiting.press") == 0)
    before = daemon.statuses()["line"].tally.accepted
    time.sleep(1.5)
    assert daemon.statuses()["line"].tally.accepted <= before + 1


@pytest.mark.parametrize("embedded", [True, False])
def test_a_line_from_one_value_a_topic(tmp_path, embedded):
    values = """
    values.stale_after = "never"
    values.fields.state.waiting.press = "press/queue"
    values.fields.state.in_process.press = { topic = "press/state", words = { RUN = 1, IDLE = 0 } }
    values.fields.observations.orders = { topic = "press/orders", take = "counter" }
    """
    with (
        nullcontext() if embedded else Mosquitto(tmp_path) as broker,
        running(line_config(tmp_path, broker, values)) as (daemon, client),
    ):
        for topic, value in {"orders": "1700", "state": "RUN", "queue": "4"}.items():
            client.publish(f"press/{topic}", value, retain=True)
        forecasts(daemon, 5)
        client.publish("press/queue", {"value": 0, "quality": "BAD"})
        stops(daemon)
        client.publish("press/queue", {"value": 11, "quality": "GOOD"})
        forecasts(daemon, 12)
        assert scrape(daemon)("twin_values_total", outcome="accepted") == 4


@contextmanager
def gateway(port, edge):
    """A node's connection, with its will. Yields how to publish, the commands that came, and how to crash."""
    commands, subscribed = queue.Queue(), threading.Event()
    client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
    client.will_set(*edge.will()[0], qos=1)
    client.on_message = lambda _, __, message: commands.put(message)
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", port)
    client.subscribe("spBv1.0/Plant/NCMD/Gateway")
    client.loop_start()
    eventually(subscribed.is_set)
    try:
        yield (lambda messages: [client.publish(*each).wait_for_publish() for each in messages]), commands
    finally:
        client.socket().shutdown(2)  # With no goodbye, so that the broker sends the will.
        client.loop_stop()


def test_a_line_from_sparkplug_through_a_late_join_aliases_a_gap_and_a_death(tmp_path):
    values = f"""
    values.node = "{NODE}/Line"
    values.fields.state.waiting.press = "Queue"
    values.fields.state.in_process.press = "Running"
    values.fields.observations.orders = {{ metric = "Orders", take = "counter" }}
    """
    edge = Edge({"Queue": ("INT32", 4), "Running": ("BOOLEAN", True), "Orders": ("UINT16", 1700)})

    def answer_rebirth():
        eventually(lambda: not commands.empty())
        publish(edge.births())

    with Mosquitto(tmp_path) as broker, Listener(broker.port, "spBv1.0/#") as everything:
        alive = gateway(broker.port, edge)
        publish, commands = alive.__enter__()
        publish(edge.births())
        with running(line_config(tmp_path, broker, values)) as (daemon, _):
            publish(edge.data(Queue=6))
            answer_rebirth()
            forecasts(daemon, 7)
            daemon.reload(load_settings(tmp_path / "config.toml"))  # It keeps the aliases.
            publish(edge.data(Queue=9))
            forecasts(daemon, 10)

            commands.queue.clear()
            edge.data(Queue=20)  # It is lost.
            publish(edge.data(Orders=1700))
            stops(daemon)
            answer_rebirth()
            forecasts(daemon, 21)

            alive.__exit__(None, None, None)
            stops(daemon)
            edge.session, edge.values["Queue"] = 1, 2
            with gateway(broker.port, edge) as (publish, _):
                publish(edge.births())
                forecasts(daemon, 3)
            states = [
                json.loads(each.payload)["state"] for each in daemon.store.history.all_snapshots("line")
            ]
    assert {each["waiting"]["press"] for each in states} == {6, 9, 20, 2}
    sent = [each for each in everything._heard if "CMD" in each.topic]
    assert {(each.topic, each.qos, each.retain) for each in sent} == {
        ("spBv1.0/Plant/NCMD/Gateway", 0, False)
    }
    for each in sent:
        (metric,) = edge.spb.NCmd.decode(each.payload).metrics
        assert (metric.name, metric.value) == ("Node Control/Rebirth", True)
