import json

import pytest

from tests.ingest.support import TWIN, message, run_twin, settings_with, written
from tests.servers import Listener, Mosquitto
from twin.app.commands.replay import paced
from twin.ingest.snapshot_files import read_snapshot_file

MESSAGES = [message(time=1_709_544_600 + 1800 * index, twin="support") for index in range(150)]


def as_file(folder, messages):
    return written(folder / "snapshots.jsonl", "".join(f"{json.dumps(each)}\n" for each in messages))


def test_each_snapshot_goes_to_its_twins_topic_in_order(capsys, tmp_path):
    other = message(twin="sales")
    file = as_file(tmp_path, [*MESSAGES[:70], message(twin="sales", time="noon"), other, *MESSAGES[70:]])
    with Mosquitto(tmp_path) as broker, Listener(broker.port, "site/#") as listener:
        head = f'mqtt = {{ url = "{broker.url}", prefix = "site" }}'
        config = written(tmp_path / "config.toml", head + TWIN + TWIN.replace("support", "sales"))
        code, out, err = run_twin(capsys, "replay", file, "-c", config)
        assert (code, out) == (0, "")
        assert "published 151 snapshots; skipped 1 lines\n  line 71: time: 'noon'" in err
        assert "published 1 snapshots" in run_twin(capsys, "replay", file, "--twin", "sales", "-c", config)[2]
        broker.until(lambda: len(listener.payloads("site/sales/snapshot")) >= 2)
        assert listener.documents("site/support/snapshot") == MESSAGES
        assert listener.documents("site/sales/snapshot") == [other, other]


@pytest.mark.parametrize(("speed", "due"), [(60, [0, 30, 31, 120]), (0, [0, 1, 2, 3])])
def test_speed(tmp_path, speed, due):
    """Publishing takes a second here, which does not add up. A late snapshot goes at once."""
    file = as_file(tmp_path, [MESSAGES[index] for index in (1, 2, 0, 5)])
    passed, sent = [], []
    for _ in paced(
        read_snapshot_file(file, settings_with(), None), speed, lambda: sum(passed), passed.append
    ):
        sent.append(sum(passed))
        passed.append(1)
    assert sent == due


@pytest.mark.parametrize(
    ("messages", "arguments", "reason"),
    [
        ([], [], "no snapshot to publish"),
        ([{}], [], "line 1: time is"),
        (MESSAGES, ["--speed", "-1"], "--speed"),
    ],
)
def test_bad_input_exits_with_2(capsys, tmp_path, messages, arguments, reason):
    # Should a check let the input pass, it goes to this broker and no other.
    with Mosquitto(tmp_path) as broker:
        config = written(tmp_path / "config.toml", f'mqtt.url = "{broker.url}"{TWIN}')
        code, _, err = run_twin(capsys, "replay", as_file(tmp_path, messages), *arguments, "-c", config)
    assert code == 2 and reason in err


def test_a_broker_that_is_down_exits_with_1(capsys, tmp_path):
    with Mosquitto(tmp_path) as broker:
        config = written(tmp_path / "config.toml", f'mqtt.url = "{broker.url}"{TWIN}')
    code, _, err = run_twin(capsys, "replay", as_file(tmp_path, MESSAGES), "-c", config)
    assert code == 1 and f"127.0.0.1:{broker.port}" in err
