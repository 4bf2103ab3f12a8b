"""Events over MQTT and the webhook, and the commands that steer a daemon."""

import random

import pytest

from tests.app.daemon.support import (
    FROZEN,
    TOPIC,
    in_process,
    running,
    scrape,
    snapshots,
    store_directly,
    stored,
    twin_command,
    undisturbed,
    worked_off,
    write_config,
)
from tests.servers import Listener, Mosquitto, WebhookReceiver, eventually
from twin.app.daemon.daemon import Daemon
from twin.core.errors import InputError, TwinError
from twin.ingest.settings_file import load_settings


def test_events_wait_out_a_failing_webhook_and_a_restart_and_come_in_order(tmp_path):
    messages = snapshots(45, slower_from=25)
    (tmp_path / "token").write_text("s3cret")
    with WebhookReceiver(status=503) as hook:
        config = write_config(tmp_path, process=f'webhook = {{ url = "{hook.url}", token_file = "token" }}')
        events = undisturbed(config, messages)[1]
        with running(config) as (daemon, client):
            client.publish(TOPIC, *messages)
            eventually(lambda: client.documents("twin/support/event") == events)
            eventually(lambda: len(hook.attempts) >= 2)
            assert scrape(daemon)("twin_webhook_failing") == 1
        hook.status = 200
        with running(config) as (daemon, _):
            eventually(lambda: len(hook.taken) >= len(events))
            assert scrape(daemon)("twin_webhook_failing") == 0
    assert hook.taken == events
    assert len({each["id"] for each in events}) == len(events)
    assert any(each["kind"] == "drift_began" and each["submodel"] == "handling" for each in events)
    for _, headers, document in hook.attempts:
        assert (headers["Idempotency-Key"], headers["Authorization"]) == (document["id"], "Bearer s3cret")


def test_an_event_that_the_webhook_will_never_take_does_not_block_the_rest(tmp_path):
    with WebhookReceiver(status=422) as hook:
        config = write_config(tmp_path, process=f'webhook.url = "{hook.url}"')
        events = undisturbed(config, messages := snapshots(8))[1]
        with running(config) as (_, client):
            client.publish(TOPIC, *messages)
            eventually(lambda: len(hook.attempts) >= len(events))
    assert len(events) > 1 and [document for *_, document in hook.attempts] == events


def test_results_and_events_from_an_outage_are_published_after_it(tmp_path):
    messages = snapshots(8)
    with Mosquitto(tmp_path) as broker, Listener(broker.port, client_id="reader") as reader:
        config = write_config(tmp_path, broker)
        results, events = undisturbed(config, messages)
        broker.stop()
        store_directly(config, messages)
        with Daemon(load_settings(config)) as daemon:
            worked_off(daemon, 8)
            broker.start()
            # The retained one comes once more when the reader subscribes again.
            eventually(
                lambda: (
                    list({each["time"]: each for each in reader.documents("twin/support/result")}.values())
                    == results
                )
            )
            eventually(lambda: reader.documents("twin/support/event") == events)
            eventually(lambda: not daemon.store.outbox.waiting("mqtt"))


def test_retrain_promotes_a_better_challenger_and_rollback_undoes_it(tmp_path):
    config, messages = write_config(tmp_path, twins={"support": FROZEN}), snapshots(22, slower_from=1)

    def version(daemon):
        return scrape(daemon)("twin_submodel_version", submodel="handling")

    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages[:20])
        worked_off(daemon, 20)
        retrained = twin_command("retrain", "handling", config=config)
        assert retrained.returncode == 0 and "version 2 of handling was promoted" in retrained.stdout
        client.publish(TOPIC, messages[20])
        assert worked_off(daemon, 21)("twin_retrainings_total", trigger="request", outcome="promoted") == 1
        assert version(daemon) == 2
        assert "rolled back to version 1" in in_process("rollback", "handling", config=config)
        eventually(lambda: "rolled_back" in [each["kind"] for each in client.documents("twin/support/event")])
    with running(config) as (daemon, client):
        assert version(daemon) == 1
        client.publish(TOPIC, messages[21])
        worked_off(daemon, 22)
        versions = [each["submodels"]["handling"]["version"] for each in stored(daemon.store)]
        assert versions == [1] * 20 + [2, 1]
        assert "version 2" in in_process("rollback", "handling", "--version", 2, config=config)


def test_requests_that_cannot_be_granted_say_why(tmp_path):
    config = write_config(tmp_path, twins={"support": FROZEN})
    with pytest.raises(TwinError, match="no daemon is running"):
        in_process("retrain", config=config)
    with running(config) as (daemon, client):
        with pytest.raises(InputError, match="still warming up"):
            in_process("retrain", config=config)
        client.publish(TOPIC, *snapshots(1))
        worked_off(daemon, 1)
        with pytest.raises(InputError, match="did you mean 'handling'"):
            in_process("retrain", "handlin", config=config)
        with pytest.raises(InputError, match="no earlier version"):
            in_process("rollback", "handling", config=config)
        assert "no new data since its last fit" in in_process("retrain", "calls", config=config)
        write_config(tmp_path, twins={"unknown": ""})
        with pytest.raises(InputError, match="does not run 'unknown'"):
            in_process("retrain", config=config)


def test_a_changed_data_file_is_picked_up_and_a_broken_one_leaves_the_champion(tmp_path):
    data, rng = tmp_path / "handling.csv", random.Random(1)

    def write(scale):
        data.write_text("value\n" + "".join(f"{rng.gammavariate(2, scale)}\n" for _ in range(300)))

    write(100)
    config = write_config(tmp_path, twins={"support": f'{FROZEN}\nsubmodels.handling.data = "handling.csv"'})
    with running(config) as (daemon, _):

        def shows(name, value):
            eventually(lambda: scrape(daemon)(f"twin_submodel_{name}", submodel="handling") == value)

        data.write_text("colour;shape\nred;round\n")
        with pytest.raises(TwinError, match="retraining handling failed, and version 1 stays"):
            in_process("retrain", "handling", config=config)
        shows("fit_failed", 1)
        shows("version", 1)
        write(200)
        assert "promoted" in in_process("retrain", "handling", config=config)
        shows("fit_failed", 0)
        shows("version", 2)
