"""Kill the daemon at random moments, restart its broker in between, and compare with an undisturbed run."""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from itertools import cycle
from json import dumps
from pathlib import Path

from benchmarks.forked_daemon import ForkedDaemon
from tests.app.daemon.support import TOPIC, snapshots, stored, undisturbed, write_config
from tests.servers import Mosquitto, WebhookReceiver, eventually
from twin.app.daemon.clients import publisher
from twin.ingest.settings_file import load_settings
from twin.store.store import Store

# What the log has just said when the wait for the kill begins, and the longest such wait in seconds.
_MOMENTS = {
    "forecasting": ("forecast the epoch", 0.1),
    "taking in": ("connected to the broker", 0.02),
    "restoring": ("connected to the broker", 0.3),
    "starting": ("", 0.2),
}
_ROTA = ("forecasting", "taking in", "forecasting", "restoring", "forecasting", "starting", "forecasting")


def stream(epochs):
    """With a drift in the middle, and every 20th snapshot overtaken by the next."""
    messages = snapshots(epochs, slower_from=epochs // 2)
    for late in range(10, epochs - 1, 20):
        messages[late], messages[late + 1] = messages[late + 1], messages[late]
    return messages


def _publish(config, messages):
    with publisher(load_settings(config).daemon) as client:
        for message in messages:
            client.publish(TOPIC, dumps(message))


def _await_autosave(folder):
    """A broker that crashes loses what it has not yet written, which no client can help."""
    since = time.time() + 0.1
    file = folder / "mosquitto.db"
    eventually(lambda: file.exists() and file.stat().st_mtime > since)


def trial(folder, kills, seed, report=lambda _: None, epochs=12):
    """Returns what was done to it, and for each thing that is compared, (disturbed, undisturbed).

    So many `epochs` are published before each kill.
    """
    rng, done = random.Random(seed), Counter()
    messages = stream(epochs * (kills + 1))
    with Mosquitto(folder) as broker, WebhookReceiver() as hook:
        config = write_config(
            folder, broker, process=f'webhook.url = "{hook.url}"\nstorage.retention = "9999d"'
        )
        with ForkedDaemon(config) as daemon:
            daemon.until(daemon.is_ready)  # Only from here on does the broker keep a queue for it.
            daemon.kill()
            for number, moment in zip(range(kills), cycle(_ROTA)):
                _publish(config, messages[number * epochs :][:epochs])
                sign, longest = _MOMENTS[moment]
                before = daemon.log.count(sign)
                daemon.launch()
                fault = {0: "broker crashes", 2: "broker restarts"}.get(number % 5)
                if fault == "broker crashes":
                    _await_autosave(folder)
                if sign:
                    daemon.until_logged(sign, before + 1)
                time.sleep(rng.uniform(0, longest))
                if fault:
                    broker.stop(signal.SIGKILL if fault == "broker crashes" else signal.SIGTERM)
                    broker.start()
                    time.sleep(rng.uniform(0, 0.3))
                    done[fault] += 1
                daemon.kill()
                done[f"kills while {moment}"] += 1
                report(number + 1)
            _publish(config, messages[-epochs:])
            daemon.start()
            results, events = undisturbed(config, messages)  # Meanwhile the daemon works off its backlog.
            done["repeats ignored"] = int(
                daemon.until_worked_off(len(messages))("twin_snapshots_total", outcome="duplicate")
            )
            daemon.until(lambda: len({each["id"] for each in hook.taken}) >= len(events))
            assert daemon.stop(signal.SIGTERM) == 0
    with Store(folder / "twin-data") as store:
        payloads = [each.payload.decode() for each in store.history.all_snapshots("support")]
        return done, {
            "snapshots": (payloads, [dumps(each) for each in messages]),
            "results": (stored(store), results),
            "events": (stored(store, "events"), events),
            "events at the webhook": (list({each["id"]: each for each in hook.taken}.values()), events),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--epochs", type=int, default=3, help="published before each kill")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        report = partial(print, end="\r", file=sys.stderr)
        done, compared = trial(Path(folder), options.kills, options.seed, report, options.epochs)
    for what, count in sorted(done.items()):
        print(f"{what}: {count}")
    for what, (found, expected) in compared.items():
        print(f"{what}: {len(found)} of {len(expected)}, {'identical' if found == expected else 'DIFFERENT'}")
    sys.exit(any(found != expected for found, expected in compared.values()))


if __name__ == "__main__":
    main()
