import json

import numpy as np
import pytest

import twin
from tests.app.daemon.support import KPI, START, backtest, snapshots, write_config
from tests.ingest.support import run_twin
from twin.backtests.scores import Score, ScoredEpochs
from twin.core.results import Observed, Step
from twin.ingest.settings_file import load_settings


def test_the_scores_are_those_worked_out_by_hand():
    score = Score.of(np.array([[0, 5, 10], [0, 5, 10], [4, 6, 8.0]]), np.array([10, 13, 3.0]), 0.9)
    assert (score.epochs, score.coverage) == (3, pytest.approx(1 / 3))
    assert score.interval_score == pytest.approx((10 + (10 + 20 * 3) + (4 + 20 * 1)) / 3)
    assert score.median_error == pytest.approx((5 + 8 + 3) / 3)


def test_the_baseline_looks_up_the_same_time_on_the_twenty_days_before(tmp_path):
    steps = [
        Step(day * 86_400 + slot * 1800, observed={KPI: Observed(100 * slot + day, 0, 0, (0, 1))})
        for day in range(31)
        for slot in range(2)
    ]
    record = ScoredEpochs.of(steps, KPI, load_settings(write_config(tmp_path)).one(None).settings)
    assert np.isnan(record.baseline[:10]).all()
    assert record.baseline[-1] == pytest.approx([110.95, 119.5, 128.05])


def run(capsys, folder, lines, *options):
    (path := folder / "snapshots.jsonl").write_text(
        "\n".join(each if isinstance(each, str) else json.dumps(each) for each in lines)
    )
    return run_twin(capsys, "backtest", path, "-c", write_config(folder), *options)


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_the_summary_has_the_scores_the_episodes_and_the_retrainings(tmp_path, capsys):
    code, out, _ = run(capsys, tmp_path, snapshots(50, slower_from=30), "--results", tmp_path / "out.jsonl")
    seen = [each["kpis"][KPI]["observed"] for each in read(tmp_path / "out.jsonl")[1:]]
    coverage = np.mean(
        [each["prediction_interval"][0] <= each["value"] <= each["prediction_interval"][1] for each in seen]
    )
    assert code == 0
    assert "support: 50 forecasts" in out
    assert f" {coverage:.1%} " in out
    assert out.index("interval score") < out.index("Verdict") < out.index("Drift episodes")
    assert "49 scored epochs are too few for a baseline" in out
    assert "Handling time has run" in out.split("Drift episodes")[1]
    assert "gave a better fit" in out.split("Retrainings")[1].splitlines()[0] and "loss" not in out
    assert not (tmp_path / "twin-data").exists()


def test_bad_repeated_and_far_future_lines_are_counted_and_change_nothing(tmp_path, capsys):
    good = snapshots(4)
    lines = [good[0], "{broken", good[0], good[1] | {"time": "2199-01-01T00:00:00Z"}, *good[1:]]
    code, out, err = run(capsys, tmp_path, lines, "--results", tmp_path / "out.jsonl")
    assert code == 0
    assert "4 accepted, 1 duplicate, 2 rejected" in out
    assert "line 2: " in err
    assert "line 4: time: 2199-01-01T00:00:00Z is in the future" in err
    assert read(tmp_path / "out.jsonl") == backtest(tmp_path / "config.toml", good)


def test_a_file_in_simulated_time_may_lie_in_the_future_and_have_gaps(tmp_path, capsys):
    made = snapshots(20, start=7_000_000_000.0)
    assert "3 accepted" in run(capsys, tmp_path, [made[0], made[10], made[19]])[1]


def test_a_run_that_fails_leaves_earlier_results_as_they_were(tmp_path, capsys):
    (earlier := tmp_path / "out.jsonl").write_text("earlier")
    code, _, err = run(capsys, tmp_path, ["nonsense"], "--results", earlier)
    assert (code, earlier.read_text()) == (2, "earlier")
    assert "no usable snapshot" in err


def test_results_never_overwrite_the_snapshots(tmp_path, capsys):
    code, _, err = run(capsys, tmp_path, snapshots(1), "--results", tmp_path / "snapshots.jsonl")
    assert (code, len(read(tmp_path / "snapshots.jsonl"))) == (2, 1)
    assert "name another" in err


def test_a_days_outcome_has_the_weights_that_the_twin_gave_its_epochs(tmp_path):
    """With no counts of calls, an epoch weighs what was forecast. A last value at the mean leaves that."""
    config = write_config(tmp_path, twins={"support": 'outlook.epochs = "day"'})
    *made, last = snapshots(7, start=START + 15 * 3600)
    for message in (*made[1:], last):
        del message["observations"]["calls"]
    last["kpis"] = {KPI: (so_far := backtest(config, made)[-1]["kpis"][KPI]["day"]["so_far"])}
    assert twin.backtest(config, [*made, last])["day.outcome"][0] == pytest.approx(so_far)
