"""What a twin takes from the past is valid: after any change of its settings, and from its data files."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.systems import EPOCH, START, WORKERS
from tests.pipeline.support import KPI, Rig, messages
from twin.analysis.monitor import Monitor, Shift
from twin.core.rows import Rows
from twin.ingest.messages import read_snapshot
from twin.models.base import KpiRange
from twin.models.blueprint import build_blueprint
from twin.models.plugin.model import PythonModel
from twin.pipeline.twin import Twin
from twin.pipeline.watch import Watch
from twin.settings.twins import TwinSettings

LEARNED = 90
BASE = {
    "model": "own:model",
    "kpis": ["total"],
    "design": {"instances": 20, "stacks": 1, "replications": 2},
    "outlook": {"epochs": 2, "replications": 2},
    "submodels": {"job": {"kind": "normal"}},
}
# Another value for each setting, and whether the recalibration should outlast it.
CHANGES = {
    "model": ("own:other", False),
    "system": ({"extra": 1}, False),
    "epoch": ("29m", False),
    "level": (0.8, False),
    "timezone": ("Asia/Tokyo", False),
    "kpi_ranges": ({"total": {"lower": 0}}, False),
    "seed": (2, True),
    "kpis": (["other", "total"], True),
    "design": ({"instances": 16, "stacks": 2, "replications": 2}, True),
    "metamodel": ({"points": 20, "replications": 4}, True),
    "outlook": ({"epochs": 3}, True),
    "submodels": ({"job": {"kind": "gamma"}}, True),
    "retrain": ({"schedule": "never"}, True),
    "analysis": ({"bias_epochs": 5, "importance_epochs": 3}, True),
    "drift": ({"epochs_between_false_alarms": 100}, True),
    "limits": ({"total": {"upper": 5}}, True),
    "exclude": (["2030-01-01"], True),
    "quantiles": (["total.p50"], True),
    "targets": ({"total": {"at_most": 5}}, True),
    "daily_targets": ({"total": {"at_most": 5}}, True),
    "scenarios": ({"more": ["state.extra=1"]}, True),
    "stale_after": ("1h", True),
    "time_limit": ("1m", True),
}
# These say how input is read, and nothing that is remembered rests on them.
OF_INPUT = {"messages", "values", "files", "importing", "roster"}


class Hopeful:
    """It forecasts 1,000 where the truth is 1,500."""

    def __init__(self, extra=0):
        self.extra = extra

    def simulate(self, state, submodels, horizon, rng):
        return {"total": 10 * submodels["job"].draw() + self.extra, "other": 1.0}

    def simulate_epochs(self, state, submodels, epoch, epochs, rng):
        return [self.simulate(state, submodels, epoch, rng) for _ in range(epochs)]


def run(archive, epochs, **changes):
    settings = TwinSettings.model_validate(BASE | changes)
    ranges = {kpi: KpiRange(each.lower) for kpi, each in settings.kpi_ranges.items()}
    blueprint = build_blueprint("own", settings, Path(), PythonModel(Hopeful, settings.system, ranges))
    twin = Twin(blueprint, archive, WORKERS, None)
    for epoch in epochs:
        rng = np.random.default_rng(epoch)
        message = {"time": START + epoch * EPOCH, "state": {}, "kpis": {"total": rng.normal(1500, 100)}}
        message["observations"] = {"job": rng.normal(100, 10, 20).tolist()}
        result = twin.step(read_snapshot(json.dumps(message), blueprint)).result
    twin.save()
    return result.kpis["total"]


@pytest.fixture(scope="module")
def recalibrated():
    run(archive := {}, range(LEARNED))
    return archive


def test_every_setting_is_tried():
    assert set(TwinSettings.model_fields) == set(CHANGES) | OF_INPUT


@pytest.mark.parametrize("setting", CHANGES)
def test_a_changed_setting_keeps_the_recalibration_valid_or_drops_it(recalibrated, setting):
    value, kept = CHANGES[setting]
    for lead in run(dict(recalibrated), range(LEARNED, LEARNED + 2), **{setting: value}).outlook[:2]:
        lower, upper = lead.prediction_interval
        if kept:
            assert 1000 < lower < 1500 < upper < 2000
        else:
            assert (lower, upper) == lead.plain_prediction_interval


def test_rows_of_a_data_file_that_lie_after_the_snapshot_are_not_fitted_until_they_are_past():
    def rig(future):
        made = Rig(retrain={"schedule": "0 * * * *"})
        starts = START + EPOCH * np.arange(future)
        made.files["calls"] = made.files["calls"].followed_by(
            Rows.of(start=starts + EPOCH, end=starts + 2 * EPOCH, count=np.full(future, 400))
        )
        made.archive.clear()
        made._start()
        return made

    honest, peeking, run = rig(0), rig(500), messages(6)
    assert peeking.results(run[:1]) == honest.results(run[:1])
    peeking.restart()
    fitted = [each.take(*run[1:]).result.submodels["calls"].observations for each in (honest, peeking)]
    assert fitted[1] <= fitted[0] + 5 * 400 + 6 * 60


def test_a_twin_whose_data_all_lie_ahead_waits_for_them():
    rig, bare = Rig(), [each | {"observations": {}} for each in messages(2)]
    rig.files["calls"] = Rows.of(
        start=[START + EPOCH, START + 9 * EPOCH], end=[START + 2 * EPOCH, START + 10 * EPOCH], count=[40, 900]
    )
    rig.archive.clear()
    rig._start()
    assert rig.take(bare[0]).result is None and "calls" in rig.twin.standing().lacks
    rig.restart()
    assert rig.take(bare[1]).result.submodels["calls"].observations == 40


@pytest.mark.parametrize(
    ("change", "direction", "words"), [(-1.73, "down", "1.73 below"), (2.0, "up", "2 above")]
)
def test_a_drift_message_gives_the_side_that_the_change_is_on_now(change, direction, words):
    monitor = Monitor(relative=False, shift=Shift(1e6, 1e6 + 5, True, change))
    episode = Watch(KPI, {"": monitor}, Rig(0).blueprint.settings, of_submodel=False).reading().episode
    assert episode.direction == direction and words in episode.message
