"""A store of each format that was ever released opens whole, and the twin in it goes on."""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.app.daemon.support import KPI, in_process, running, stored, worked_off
from tests.ingest.support import run_twin
from tests.servers import WebhookReceiver, eventually
from twin.ingest.settings_file import load_settings
from twin.store.schema import MIGRATIONS


@pytest.fixture(params=range(1, len(MIGRATIONS) + 1))
def old(request, tmp_path):
    """The settings beside a store of that format, and what the release that wrote it held and did next."""
    source, file = Path(__file__).parent / "formats" / str(request.param), tmp_path / "twin-data/twin.db"
    file.parent.mkdir()
    file.write_bytes(lzma.decompress((source / "twin.db.xz").read_bytes()))
    with closing(sqlite3.connect(file)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (request.param,)
    (config := tmp_path / "config.toml").write_text((source / "config.toml").read_text())
    return config, json.loads(lzma.decompress((source / "expected.json.xz").read_bytes()))


def test_its_history_is_all_there_and_its_unsent_events_go_out(old):
    config, expected = old
    results, events = expected["results"], expected["events"]
    with WebhookReceiver() as hook:
        config.write_text(f'webhook.url = "{hook.url}"\n{config.read_text()}')
        with running(config) as (daemon, _):
            metrics, history = worked_off(daemon, len(expected["snapshots"])), daemon.store.history
            assert [json.loads(each.payload) for each in history.all_snapshots("support")] == expected[
                "snapshots"
            ]
            assert stored(daemon.store)[:-1] == results
            assert [each.kpis[KPI].mean for each in history.recent_results("support", 100)[:-1]] == [
                each["kpis"][KPI]["mean"] for each in results
            ]
            assert [each.id for each in history.recent_events("support", 100)][: len(events)] == [
                each["id"] for each in events
            ]
            assert [each.payload for each in history.recent_rejections("support", 100)] == [b"not JSON"]
            eventually(lambda: hook.taken[: len(events)] == events)
    assert metrics("twin_snapshots_total", outcome="rejected") == 1


def test_commands_read_it_as_it_is_before_any_daemon_has_run(old, capsys, tmp_path):
    config, expected = old
    before = (tmp_path / "twin-data/twin.db").read_bytes()
    code, out, _ = run_twin(capsys, "export", "results", "-c", config)
    assert code == 0 and [*map(json.loads, out.splitlines())] == expected["results"]
    assert run_twin(capsys, "backup", tmp_path / "copy", "-c", config)[0] == 0
    code, out, _ = run_twin(capsys, "whatif", "--json", "-c", config)
    assert code == 0 and json.loads(out)["kpis"][KPI]["present"] > 0
    assert (tmp_path / "twin-data/twin.db").read_bytes() == before


def test_it_goes_on_with_its_instances_record_and_monitors(old):
    """A later release may draw other random numbers, so only what was stored has to be equal."""
    config, expected = old
    with running(config) as (daemon, _):
        worked_off(daemon, len(expected["snapshots"]))
        result, wanted = stored(daemon.store)[-1], expected["next_result"]
        for name, submodel in wanted["submodels"].items():
            found = result["submodels"][name]
            assert (found["version"], found["observations"]) == (
                submodel["version"],
                submodel["observations"],
            )
        episodes = [each["submodels"]["handling"]["drift"]["episode"] for each in (result, wanted)]
        assert episodes[0]["began"] == episodes[1]["began"] < result["time"]
        now, then = result["kpis"][KPI], wanted["kpis"][KPI]
        assert then["confidence_interval"][0] < now["mean"] < then["confidence_interval"][1]
        assert now["observed"]["mean"] == expected["results"][-1]["kpis"][KPI]["mean"]
        assert now["bias"]["estimate"] == pytest.approx(then["bias"]["estimate"])
        assert now["coverage"]["epochs"] == then["coverage"]["epochs"]
        retrained = next(name for name, each in wanted["submodels"].items() if each["version"] > 1)
        assert "version 1" in in_process("rollback", retrained, config=config)


def test_its_windows_hold_every_observation(old):
    """Another number of instances has every submodel fitted afresh, on its window."""
    config, expected = old
    with running(config) as (daemon, _):
        worked_off(daemon, len(expected["snapshots"]))
        config.write_text(config.read_text().replace("instances = 8", "instances = 9"))
        daemon.reload(settings := load_settings(config))
        eventually(lambda: daemon.statuses()["support"].blueprint is settings.twins["support"])
        submodels = daemon.statuses()["support"].standing.submodels
    observations = [each["observations"] for each in expected["snapshots"]]
    for name in ("handling", "patience", "choice", "weight", "pair", "pause"):
        assert submodels[name].observations == sum(len(each[name]) for each in observations), name
    assert submodels["calls"].observations == sum(each["calls"][0]["count"] for each in observations)
