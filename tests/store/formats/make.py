"""Write the fixture of the present store format: `python -m tests.store.formats.make`.

Run it when a migration is added. The fixture of a released format is never made again.
"""

import json
import lzma
import tempfile
from pathlib import Path

from tests.app.daemon.support import (
    EVERYTHING,
    TOPIC,
    in_process,
    running,
    snapshots,
    store_directly,
    stored,
    with_further_observations,
    worked_off,
    write_config,
)
from tests.servers import WebhookReceiver, eventually
from twin.store.schema import MIGRATIONS
from twin.store.store import Store


def live_through(config, messages):
    """Leaves two versions, an open episode, a rejection, unsent letters and a waiting snapshot.

    Returns the messages that this took.
    """
    with running(config) as (daemon, client):
        client.publish(TOPIC, b"not JSON", *messages[:12])
        worked_off(daemon, 12)
        assert "promoted" in in_process("retrain", config=config)
        sent = 12
        while not daemon.statuses()["support"].standing.submodels["handling"].drift.firing:
            client.publish(TOPIC, messages[sent])
            worked_off(daemon, sent := sent + 1)
        eventually(lambda: not daemon.store.outbox.waiting("mqtt"))
    store_directly(config, [messages[sent]])
    return messages[: sent + 1]


def main():
    (target := Path(__file__).parent / str(len(MIGRATIONS))).mkdir(exist_ok=True)
    messages = with_further_observations(snapshots(80, slower_from=16))
    with tempfile.TemporaryDirectory() as scratch, WebhookReceiver(status=503) as hook:
        folder = Path(scratch)
        config = write_config(
            folder,
            process='storage.retention = "36500d"',
            twins={"support": EVERYTHING},
            design="{ instances = 8, stacks = 4, replications = 32 }",
        )
        config.write_text(config.read_text().replace('"constant"', '"daily"'))
        (target / "config.toml").write_text(config.read_text())
        config.write_text(f'webhook.url = "{hook.url}"\n{config.read_text()}')
        messages = live_through(config, messages)
        with Store(folder / "twin-data") as store:
            copy = store.database.copy_to(folder / "copy")
            expected = {"results": stored(store), "events": stored(store, "events")}
        with running(config) as (daemon, _):
            worked_off(daemon, len(messages))
            expected |= {"next_result": stored(daemon.store)[-1], "snapshots": messages}
        (target / "twin.db.xz").write_bytes(lzma.compress(copy.read_bytes()))
        (target / "expected.json.xz").write_bytes(lzma.compress(json.dumps(expected).encode()))


if __name__ == "__main__":
    main()
