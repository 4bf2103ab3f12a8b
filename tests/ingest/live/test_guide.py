"""Each section of "Connect your system", with the messages that it shows."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from connectors.mqtt.topics import matches
from tests.ingest.live.edge import Edge
from tests.ingest.live.support import Rig
from tests.ingest.logs.logs import imported
from tests.ingest.support import read, unix, written
from tests.needs import ROOT
from tests.test_manual import blocks, page
from twin.ingest.settings_file import settings_from
from twin.settings.input import Messages
from twin.settings.values import Value

NINE = unix("2026-03-02T09:00Z")
INTRO, *SECTIONS = re.split(r"^## ", (ROOT / "docs/guides/connect.md").read_text(), flags=re.M)


def example(title):
    """The twin of the reference with a section's settings, and that section's topics and payloads."""
    (text,) = (each for each in SECTIONS if each.startswith(f"{title}\n"))
    broker, settings = (re.search(r"```toml\n(.*?)```", each, re.DOTALL)[1] for each in (INTRO, text))
    base = blocks(f"docs/reference/{'queue-network' if 'twins.line' in settings else 'settings'}.md", "toml")[
        0
    ]
    shown = re.search(r"```text\n(.*?)```", text, re.DOTALL)
    twin = settings_from(tomllib.loads(broker + base + settings), Path("config.toml")).one(None)
    return twin, [line.split(maxsplit=1) for line in shown[1].splitlines()] if shown else []


def test_a_file(tmp_path):
    log = "Call,Queued,Answered,Hung up\nc7,2026-03-02 09:10:00,2026-03-02 09:10:41,2026-03-02 09:44:13"
    (snapshot,) = imported(example("A file")[0], written(tmp_path / "calls.csv", log))
    assert snapshot["kpis"]["mean_wait_seconds"] == 41


def test_events():
    twin, messages = example("Events")
    live = Rig(twin, NINE + 900)
    for topic, payload in messages:
        assert matches(twin.settings.messages.log_topic, topic)
        live.send(payload)
    (snapshot,) = live.at(NINE + 1806).snapshots
    assert (snapshot["kpis"]["mean_wait_seconds"], snapshot["observations"]["handling"]) == (41, [212])
    assert live.refusals == [] and "5550123" not in live.stored


def test_values():
    twin, messages = example("Values")
    live = Rig(twin, NINE)
    for second, later in ((0, {}), (600, {"5120": "5130", "65530": "6"})):
        live.at(NINE + second)
        for topic, payload in messages:
            live.send(
                re.sub(r"\d+", lambda found, new=later: new.get(found[0], found[0]), payload), topic=topic
            )
    made = live.at(NINE + 606).snapshots[-1]
    assert made["state"] == {"waiting": {"cut": 3}, "in_process": {"cut": 1}}
    assert made["kpis"] == {"throughput_per_hour": 60, "weld.utilisation_ratio": 0.815}
    assert (made["observations"]["orders"][-1]["count"], made["observations"]["cutting"]) == (12, [57.2] * 2)


def test_sparkplug():
    live = Rig(example("Sparkplug")[0], NINE)
    counters = dict.fromkeys(("Weld/Good", "Orders"), ("UINT32", 100))
    edge = Edge({"Cut/Queue": ("INT32", 3), "Cut/Running": ("BOOLEAN", True)} | counters)
    for second, messages in ((0, edge.births()), (300, edge.data(**{"Weld/Good": 110, "Orders": 112}))):
        for topic, payload in messages:
            live.at(NINE + second).send(payload, topic=topic)
    made = live.at(NINE + 606).snapshots[-1]
    assert made["state"] == {"waiting": {"cut": 3}, "in_process": {"cut": 1}}
    assert (made["kpis"]["throughput_per_hour"], made["observations"]["orders"][-1]["count"]) == (60, 12)
    assert all(f"`{each}`" in "".join(SECTIONS) for each in live.source.topics)


def test_snapshots():
    twin, [(topic, payload)] = example("Snapshots")
    made = read(json.loads(payload), twin)
    assert topic == twin.settings.messages.topic
    assert (made["agents"], len(made["waiting"]), made["kpis"]) == ([6], 1, {"regular.abandon_ratio": 0.008})


@pytest.mark.parametrize("section", [Messages, Value])
def test_every_key_is_in_the_reference(section):
    text = page("docs/reference/messages.md") + page("docs/reference/sources.md")
    assert [key for key in section.model_fields if f"`{key}`" not in text] == []
