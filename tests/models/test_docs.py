"""The examples on the pages about models run as they stand."""

import doctest
import json
import re
import tomllib

import twin
from tests.ingest.support import run_twin, written
from tests.needs import ROOT
from twin.api import experiment
from twin.settings.daemon import DaemonSettings


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_library(monkeypatch):
    monkeypatch.chdir(ROOT)
    code = blocks("reference/library.md", "python")
    exec("\n".join(code), {})
    examples = doctest.testmod(experiment)
    assert len(code) == 3 and examples.attempted and not examples.failed
    page = (ROOT / "docs" / "reference/library.md").read_text()
    assert [name for name in twin.__all__ if not re.search(rf"`(twin\.)?{name}\b", page)] == []


def test_a_model_and_a_kind_of_ones_own(capsys, tmp_path):
    for code in blocks("guides/own-model.md", "python"):
        written(tmp_path / code.splitlines()[0].removeprefix("# "), code)
    config = written(
        tmp_path / "config.toml", blocks("guides/own-model.md", "toml")[0] + "[compute]\nworkers = 1"
    )
    code, out, _ = run_twin(capsys, "check", "-c", config)
    assert code == 0 and re.search(r"finished +\d", out)
    written(config, config.read_text().replace('"model.py:simulate"', '"shop.py:Shop"\noutlook.epochs = 3'))
    assert "the model runs 3 epochs ahead" in run_twin(capsys, "check", "-c", config)[1]


def test_the_outlooks_settings(capsys, tmp_path):
    config = written(tmp_path / "config.toml", blocks("guides/outlook.md", "toml")[0])
    code, out, _ = run_twin(capsys, "check", "-c", config)
    assert code == 0 and re.search(r"the model runs \d+ epochs? ahead", out)


def test_the_queue_network(capsys, tmp_path):
    config, sample, log = (
        written(tmp_path / f"example.{each}", blocks("reference/queue-network.md", each)[0])
        for each in ("toml", "json", "csv")
    )
    code, out, _ = run_twin(capsys, "check", "-c", config, "--snapshot", sample)
    assert code == 0 and "from the snapshot" in out
    _, out, _ = run_twin(capsys, "import", log, "-c", config)
    assert json.loads(out)["observations"]["welding"] == [118]


def test_scaling():
    cluster, fleet = (
        DaemonSettings.model_validate(tomllib.loads(each)) for each in blocks("guides/scaling.md", "toml")
    )
    assert cluster.compute.scheduler and fleet.mqtt.status_topic
