import re
import signal
import socket
import sys
from itertools import islice

import numpy as np
import pytest

from benchmarks import markov
from benchmarks.systems import MARKOV
from tests.servers import Program, get
from twin.app.demo import stage, story
from twin.settings.daemon import Address, DaemonSettings


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "config.toml").write_text(
        'mqtt.listen = "127.0.0.1:0"\nhttp.listen = "127.0.0.1:0"\n'
        '[twins.any]\nmodel = "contact_center"\nkpis = ["abandon_ratio"]\n'
        'system.groups.all.skills = ["one"]\nsystem.classes.one = { arrivals = "a", service = "b" }\n'
        'submodels = { a.kind = "poisson", b.kind = "gamma" }\n'
    )
    return path


class Demo(Program):
    def is_up(self):
        return "Status page" in self.log


def test_the_demo_tells_the_whole_story_and_stops_cleanly_on_ctrl_c(config, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    command = sys.executable, "-m", "twin", "demo", "--pace", "0", "-c", config
    with Demo(*command, environment={"TMPDIR": str(scratch)}) as demo:
        demo.until_logged("ALARM OVER")
        url = demo.log.split("Metrics")[1].split()[0]
        assert 'twin_submodel_version{submodel="handling",twin="support"}' in get(url)[1]
        demo.until_logged("ALARM: away")
        assert demo.stop(signal.SIGINT) == 0
    story = [
        "short from 14:00 to 16:",
        "AHEAD: Mean wait is likely to be above 120 s from 14:30",
        "Mon 08:30",
        "IT HAPPENED",
        "calls are 35% longer. Nobody tells the twin",
        "ALARM: handling has run",
        "PROMOTED: version 2 of handling",
        "ALARM OVER: handling",
        "breaks are 80% longer. Nobody tells the twin",
        "ALARM: away has run",
    ]
    places = [demo.log.index(each) for each in story]
    assert places == sorted(places)
    assert "ALARM" not in demo.log[: places[4]]
    alarms = re.findall(r"ALARM: (\w+)", demo.log)
    assert alarms in (["handling", "away"], ["handling", "handling", "away"])
    # A second alarm on the calls is right only if their first refit fell well short of the truth.
    refitted = float(re.search(r"version 2 of handling was promoted: now gamma, mean (\d+) s", demo.log)[1])
    assert len(alarms) == 2 or refitted < 0.92 * 240 * 1.35
    assert demo.log[: places[7]].count(" s (") < 2 * 90, (
        "at one epoch a second it must take under two minutes"
    )
    assert "Traceback" not in demo.log
    assert not list(scratch.iterdir())


def test_every_agent_on_duty_is_named_once_and_their_number_is_as_planned():
    for phase in islice(story.phases(), 48):
        state = phase.snapshot["state"]
        named = [each["agent"] for each in state["in_service"] + state["between_calls"]]
        in_force, following, *_, last = state["roster"]
        assert last["time"][:10] > phase.snapshot["time"][:10]
        assert in_force["time"] < phase.snapshot["time"] < following["time"]
        # An agent whose shift is over finishes the call in hand, and the time away after it.
        assert len(set(named)) == len(named) >= state["agents"] == in_force["agents"]
        if state["waiting"]:
            assert not any(each.get("available") for each in state["between_calls"])


def test_a_usual_port_that_is_taken_gives_way_to_a_free_one():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert stage._this_or_free(Address(*taken.getsockname())) == "127.0.0.1:0"


def test_made_up_alarms_reach_no_real_broker_or_webhook(tmp_path):
    given = DaemonSettings.model_validate(
        {"mqtt": {"url": "mqtt://127.0.0.1:1"}, "webhook": {"url": "http://127.0.0.1:1"}}
    )
    settings = stage.demo_settings(tmp_path, given, None, 1).daemon
    assert (settings.mqtt.embedded, settings.webhook.url, settings.storage.dir) == (True, None, tmp_path)


def test_the_plain_python_centre_agrees_with_the_markov_chain():
    busy = [{"class": "regular", "group": "general", "elapsed": 0}] * 6
    state = {"agents": {"general": 6}, "in_service": busy, "waiting": [{"class": "regular", "waited": 0}] * 6}
    outcomes = MARKOV.outcomes(state, 2000, 0)
    exact = markov.mean_queue_lengths(6, 1 / 45, 270, 600)[12]
    assert exact == pytest.approx(2.7367, abs=5e-5)
    assert outcomes.mean() == pytest.approx(exact, abs=3 * outcomes.std() / np.sqrt(2000))
