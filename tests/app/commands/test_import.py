import json
import signal
import subprocess
import sys

import pytest

from tests.ingest.logs.logs import HEADER, imported, simulate, whole_seconds
from tests.ingest.saving import clean
from tests.ingest.support import TWIN, blueprint, run_twin, written
from tests.servers import DEADLINE, Listener, Mosquitto, Program

ROWS = [row for row in whole_seconds(simulate("2024-03-12T08:00Z", 9)[0]) if row[2]]
TOPIC = "twin/support/snapshot"


@pytest.fixture
def whole(tmp_path):
    return written(tmp_path / "whole.csv", clean([HEADER, *ROWS]))


@pytest.fixture
def config(tmp_path):
    return written(tmp_path / "config.toml", TWIN)


def test_snapshots_go_to_stdout_and_the_account_to_stderr(capsys, config, whole):
    code, out, err = run_twin(capsys, "import", whole, whole, "-c", config)
    assert code == 0
    assert [json.loads(line) for line in out.splitlines()] == imported(blueprint(), whole)
    assert f"8 snapshots from {len(ROWS)} rows, 2024-03-12T08:30:00Z to 2024-03-12T12:00:00Z" in err
    assert f"{len(ROWS)} rows are in more than one file" in err and "left over" in err


def test_from_standard_input_with_a_bad_row(config, whole):
    command = [sys.executable, "-m", "twin", "import", "-", "-c", config]
    text = whole.read_text() + "Total,171\n"
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=DEADLINE)
    assert [json.loads(line) for line in done.stdout.splitlines()] == imported(blueprint(), whole)
    assert "standard input: skipped 1 of" in done.stderr


@pytest.mark.parametrize(
    ("content", "arguments", "reason"),
    [
        ("", [], "log.csv: there are no rows to import"),
        ("a,b\n1,2\n", [], "log.csv: there is no column 'arrived'"),
        (clean([HEADER, *ROWS]), ["gone.csv"], "gone.csv: No such file"),
        ("", ["--twin", "sales"], "no twin 'sales'"),
        ("", ["-", "--follow"], "--follow needs the path of a file"),
    ],
    ids=range(5),
)
def test_bad_input_exits_with_2_and_writes_no_snapshot(capsys, config, content, arguments, reason):
    log = written(config.with_name("log.csv"), content)
    code, out, err = run_twin(capsys, "import", log, *arguments, "-c", config)
    assert (code, out) == (2, "")
    assert reason in err


def test_publishing_a_whole_log_on_a_mapped_topic(capsys, tmp_path, whole):
    with Mosquitto(tmp_path) as broker, Listener(broker.port, "pbx/#") as listener:
        config = written(tmp_path / "c.toml", f'mqtt.url = "{broker.url}"\n{TWIN}messages.topic = "pbx/q"')
        assert run_twin(capsys, "import", whole, "--publish", "-c", config)[:2] == (0, "")
        broker.until(lambda: len(listener.payloads("pbx/q")) >= 8)
        assert listener.documents("pbx/q") == imported(blueprint(), whole)


def test_following_through_half_lines_rotation_restarts_and_an_outage(tmp_path, whole):
    expected, log = imported(blueprint(), whole), tmp_path / "calls.csv"
    # A part's first row closes the epoch before it.
    parts = [
        clean([row for row in ROWS if (row[0] - ROWS[0][0] // 1800 * 1800) // 1800 == n]) for n in range(9)
    ]

    def append(*texts):
        with log.open("a") as file:
            file.writelines(texts)

    def published(count):
        importer.until_logged(f"up to {expected[count - 1]['time']}")

    with Mosquitto(tmp_path) as broker, Listener(broker.port, client_id="listener") as listener:
        config = written(tmp_path / "config.toml", f'mqtt.url = "{broker.url}"\n{TWIN}')
        importer = Program(sys.executable, "-m", "twin", "import", log, "--follow", "--publish", "-c", config)
        importer.launch()
        try:
            importer.until_logged("waiting for it")
            append(clean([HEADER]), parts[0], parts[1][:-25])
            published(1)
            append(parts[1][-25:], parts[2])
            log.rename(f"{log}.1")
            append(clean([HEADER]), parts[3])
            published(3)

            importer.kill()
            append(parts[4])
            log.rename(f"{log}.2")
            append(clean([HEADER]), parts[5])
            importer.launch()
            published(5)

            broker.stop()
            append(parts[6])
            broker.start()
            published(6)

            broker.stop()
            append(parts[7], "a bad row, which is reported as the others are read\n")
            importer.until_logged("skipped 1 of")
            assert importer.stop(signal.SIGTERM) == 0
            broker.start()
            append(parts[8])
            importer.launch()
            published(8)
            importer.until(lambda: expected[-1] in listener.documents(TOPIC))
        finally:
            importer.kill()
    heard = listener.documents(TOPIC)
    # QoS 1 may repeat a message across an outage, but no restart begins again from the start.
    assert [each for index, each in enumerate(heard) if each not in heard[:index]] == expected
    assert heard.count(expected[0]) == 1
