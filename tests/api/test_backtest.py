"""`twin.backtest`, held against what the command writes."""

import json
import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import twin
from tests.needs import ROOT

EXAMPLE = ROOT / "examples" / "own_call_log"
SMALL = "design = { instances = 8, stacks = 1, replications = 8 }\nepoch ="


def run_twin(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "twin", *arguments], capture_output=True, text=True, check=True
    )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    config, snapshots = folder / "config.toml", folder / "snapshots.jsonl"
    config.write_text((EXAMPLE / "config.toml").read_text().replace("\nepoch =", f"\n{SMALL}"))
    lines = run_twin("import", "-c", config, EXAMPLE / "calls.csv").stdout.splitlines()
    snapshots.write_text("\n".join(lines[:45]))
    return config, snapshots


def test_it_gives_the_commands_results_with_each_outcome_beside_its_forecast(files, tmp_path):
    config, snapshots = files
    run_twin("backtest", "-c", config, snapshots, "--results", tmp_path / "results.jsonl")
    results = [json.loads(line) for line in (tmp_path / "results.jsonl").read_text().splitlines()]
    sent = {pd.Timestamp(each["time"]): each for each in map(json.loads, snapshots.read_text().splitlines())}
    waits = twin.backtest(config, snapshots).query("kpi == 'mean_wait_seconds'")
    assert len(waits) == len(results) > 10
    assert waits["outcome"].count() > 10
    for (_, row), result in zip(waits.iterrows(), results, strict=True):
        assert row["time"] == pd.Timestamp(result["time"])
        upper = (result["kpis"]["mean_wait_seconds"]["prediction_interval"] or [None])[-1]
        assert (
            pd.isna(row["prediction_interval.upper"])
            if upper is None
            else row["prediction_interval.upper"] == upper
        )
        if pd.notna(row["outcome"]):
            assert row["outcome"] == sent[row["time"] + pd.Timedelta("30min")]["kpis"]["mean_wait_seconds"]


def test_settings_and_snapshots_may_be_in_memory(files):
    config, snapshots = files
    expected, tables = twin.backtest(config, snapshots), tomllib.loads(config.read_text())
    listed = [json.loads(line) for line in snapshots.read_text().splitlines()]
    for given in (listed, iter(listed), pd.DataFrame(listed).astype({"time": "datetime64[ns, UTC]"})):
        pd.testing.assert_frame_equal(twin.backtest(tables, given), expected)


def test_a_bad_snapshot_is_left_out_with_a_warning(files):
    config, snapshots = files
    lines = snapshots.read_text().splitlines()
    with pytest.warns(UserWarning) as warned:
        found = twin.backtest(config, [{"time": "soon"}, *lines])
    assert "snapshots, line 1: time" in str(warned[0].message)
    pd.testing.assert_frame_equal(found, twin.backtest(config, lines))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"settings": 3}, "give the path of a settings file"),
        ({"snapshots": {"time": 0}}, "a list of snapshots"),
        ({"snapshots": []}, "no usable snapshot"),
        ({"twin": "nobody"}, "has no twin 'nobody'"),
    ],
)
def test_mistakes_are_explained(files, arguments, said):
    with pytest.raises(twin.TwinError, match=said):
        twin.backtest(**dict(zip(("settings", "snapshots"), files, strict=True)) | arguments)
