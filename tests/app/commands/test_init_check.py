"""`twin init` and `twin check`."""

import itertools
import shutil

import numpy as np
import pytest

import twin
from tests.ingest.support import run_twin
from tests.needs import ROOT
from twin.api.arguments import setup_from
from twin.app.checking.conformance import check_model


@pytest.fixture
def start(capsys, tmp_path):
    def write(template, *edits):
        assert run_twin(capsys, "init", template, tmp_path / "my twin")[0] == 0
        config = tmp_path / "my twin" / "config.toml"
        config.write_text(config.read_text() + "\n[compute]\nworkers = 1\n")
        for name, old, new in edits:
            path = config.with_name(name)
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new, 1))
        return config

    return write


@pytest.mark.parametrize("template", ["contact_center", "queue_network", "simpy", "python"])
def test_a_template_passes_as_it_is(capsys, start, template):
    config = start(template)
    before = set(config.parent.iterdir())
    code, out, _ = run_twin(capsys, "check", "-c", config)
    assert code == 0 and "from the snapshot of 2026-03-02T09:30:00Z\n" in out and "90% of outcomes" in out
    assert [line for line in out.splitlines() if "warning:" in line and "speed" not in line] == []
    assert {each.name for each in set(config.parent.iterdir()) - before} <= {"__pycache__"}


def test_a_submodel_that_can_do_without_data_says_what_it_assumes(capsys, start):
    out = run_twin(capsys, "check", "-c", start("contact_center"))[1]
    assert "s a call, from 152 observations" in out and "all alike, until calls name their agents\n" in out
    assert "from 0" not in out.partition("forecast")[0] and "made up" not in out


@pytest.mark.parametrize("config", ["config.toml", "deploy/compose/twin/config.toml"])
def test_the_shipped_settings_forecast_from_a_first_snapshot_that_says_nothing_of_staff(config):
    snapshot = {
        "time": "2026-03-02T09:30:00Z",
        "state": {"agents": 6, "waiting": [35.0], "in_service": 6},
        "observations": {
            "calls": 44,
            "handling": list(range(100, 400, 10)),
            "patience": list(range(50, 950, 30)),
        },
    }
    forecasts = twin.backtest(ROOT / config, [snapshot])
    assert len(forecasts) == 2 and (forecasts["mean"] > 0).all()


def test_init_overwrites_nothing_and_asks_for_what_it_lacks(capsys, tmp_path):
    (tmp_path / "handling.csv").write_text("mine")
    for arguments, said in [
        ([tmp_path], "has handling.csv already"),
        (["simpi", tmp_path], "did you mean 'simpy'?"),
        (["simpy"], "add the folder"),
        ([tmp_path / "handling.csv"], "cannot be written"),
    ]:
        code, _, err = run_twin(capsys, "init", *arguments)
        assert code == 2 and said in err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("config", ["config.toml", "examples/lego_line/config.toml"])
def test_a_twin_with_no_data_yet_is_tried_on_made_up_data(capsys, tmp_path, config):
    code, out, _ = run_twin(capsys, "check", "-c", shutil.copy(ROOT / config, tmp_path))
    assert (
        code == 0 and "will warm up" in out and "the values mean nothing" in out and "90% of outcomes" in out
    )


@pytest.mark.parametrize(
    ("template", "edit", "said"),
    [
        ("queue_network", ("cutting.csv", "value", "seconds"), "cutting.csv: there is no column 'value'"),
        ("queue_network", ("config.toml", '"testing.csv"', '"tests.csv"'), "submodels.testing.data"),
        (
            "queue_network",
            ("snapshot.json", '"cut"', '"saw"'),
            "snapshot.json, line 1: state.waiting[0].station",
        ),
        ("python", ("config.toml", "lower = 0", "lower = 0, upper = -1"), "put lower below upper"),
        ("python", ("model.py", '"finished": ', '"finished": -1 - '), "outside its kpi_ranges"),
        (
            "python",
            ("model.py", "rng.random()", "np.random.default_rng().random()"),
            "take all randomness from rng",
        ),
    ],
)
def test_a_mistake_in_data_or_code_fails_the_check(capsys, start, template, edit, said):
    code, out, err = run_twin(capsys, "check", "-c", start(template, edit))
    assert code == 2 and said in err and "is valid" not in out


def test_what_only_looks_wrong_is_a_warning(capsys, start):
    more = '[twins.line.submodels]\nspare = { kind = "classifier", choices = ["a", "b"], features = ["x"], '
    more += 'estimator = "GaussianNB" }'
    login = 'url = "embedded"\nusername = "twin"\npassword_file = "missing"'
    edits = ("config.toml", "[twins.line.submodels]", more), ("config.toml", 'url = "embedded"', login)
    code, out, _ = run_twin(capsys, "check", "-c", start("queue_network", *edits))
    assert code == 0 and "slow path" in out and "does not use it" in out and "mqtt.password_file" in out


def test_a_model_that_needs_a_state_is_said_to_be_unchecked_without_one(capsys, start):
    (config := start("python")).with_name("snapshot.json").unlink()
    code, out, _ = run_twin(capsys, "check", "-c", config)
    assert code == 0 and "warning: not checked" in out and "--snapshot" in out


def doubts(model):
    submodels = {name: {"kind": "gamma", "data": np.arange(1, 21)} for name in ("used", "idle")}
    with setup_from(model, submodels, instances=4, stacks=1, replications=2) as setup:
        return check_model(setup.blueprint.model, setup.experiment)


def test_conformance_finds_what_is_kept_between_replications_and_what_has_no_effect():
    assert doubts(lambda state, submodels, *_: {"x": submodels["used"].draw(), "y": None}) == [
        "y was undefined in every replication",
        "no KPI depended on the submodel idle in this small run",
    ]
    calls = itertools.count()
    with pytest.raises(twin.TwinError, match="keep nothing from one replication to the next"):
        doubts(lambda *_: {"x": next(calls)})
