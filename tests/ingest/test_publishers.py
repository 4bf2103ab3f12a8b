"""Snapshots in the shapes that gateways and wallboards publish."""

import json
import shutil
from pathlib import Path

import pytest

from tests.ingest.support import blueprint, message, read
from twin.core.errors import InputError
from twin.ingest.settings_file import load_settings
from twin.ingest.snapshot_files import read_snapshot_file

RATIO = "regular.abandon_ratio"
TAGS = """
[twins.support.messages.fields]
state.agents = "tags[name=Agents].value"
kpis.mean_wait_seconds = "tags[name='Line 1.Wait'].value"
"""


@pytest.fixture
def case(tmp_path):
    """Copy a case, with further settings, and return its settings file and its snapshots."""

    def copied(name, more=""):
        folder = shutil.copytree(Path(__file__).with_name("publishers") / name, tmp_path / name)
        config = folder / "config.toml"
        config.write_text(config.read_text().replace("model =", f"{more}\nmodel ="))
        return config, folder / "s.jsonl"

    return copied


def lines_of(config, path):
    return list(read_snapshot_file(path, load_settings(config), None))


def test_tags_are_picked_by_name_and_bad_quality_is_set_aside(case):
    config, path = case("tag-list-by-position")
    config.write_text(config.read_text().replace("[0]", "[id=Agents]").replace("[1]", "[id=Waiting]"))
    first, swapped, bad = lines_of(config, path)
    for line in (first, swapped):
        assert line.snapshot.written_state == {"agents": {"general": 6}, "waiting": 1}
    assert bad.snapshot is None and "'values[id=Agents].v' has the bad quality false" in bad.problem


def test_bad_quality_is_also_seen_by_position(case):
    assert [line.snapshot is None for line in lines_of(*case("tag-list-by-position"))] == [False, False, True]


@pytest.mark.parametrize(
    ("quality", "is_good"),
    [
        *[({"q": each}, True) for each in (True, 192, "192", "Good", "GOOD_LocalOverride", None)],
        *[({"quality": each}, False) for each in (False, 0, 64, 500, "Bad", "Uncertain", "STALE")],
        ({"StatusCode": {"Code": 0}}, True),
        ({"StatusCode": {"Code": 0x8005_0000, "Symbol": "BadCommunicationError"}}, False),
    ],
)
def test_a_kpi_of_bad_quality_is_undefined(quality, is_good):
    tags = [{"name": "Line 1.Wait", "value": 12} | quality, {"name": "agents", "value": 4}]
    snapshot = read({"time": 0, "tags": tags}, blueprint(TAGS))
    assert (snapshot["agents"], snapshot["kpis"]) == ([4], {"mean_wait_seconds": 12} if is_good else {})


def test_a_gateways_own_code_for_good():
    document = {"time": 0, "tags": [{"name": "Agents", "value": 4, "quality": 0}]}
    with pytest.raises(InputError, match=r"list it in messages\.good_quality"):
        read(document, blueprint(TAGS))
    assert read(document, blueprint(f"messages.good_quality = 0\n{TAGS}"))["agents"] == [4]


def test_an_unknown_kpi_costs_no_snapshot_and_a_percent_sign_is_read(case):
    lines = lines_of(*case("unknown-and-percent-values"))
    assert [line.snapshot and line.snapshot.kpis for line in lines] == [
        *({"mean_wait_seconds": 21}, {}, {}),
        *({"abandon_ratio": 0.05}, None, {"abandon_ratio": 0.8}),
    ]
    assert "list it in messages.percent" in lines[4].problem


def test_a_field_can_be_declared_a_percentage(case):
    lines = lines_of(*case("unknown-and-percent-values", 'messages.percent = ["kpis.abandon_ratio"]'))
    assert [line.snapshot.kpis["abandon_ratio"] for line in lines[3:]] == [0.05, 0.05, 0.008]


@pytest.mark.parametrize(
    ("written", "share"), [("12,5 %", 0.125), ("Not available", None), ("#DIV/0!", None), ("100%", 1)]
)
def test_other_spellings_of_a_share(written, share):
    assert read(message(kpis={RATIO: written}))["kpis"].get(RATIO) == share


def test_a_mapped_percentage_leaves_standard_snapshots_alone():
    twin = blueprint(f'messages.fields."kpis.{RATIO}" = "lost"\nmessages.percent = "kpis.{RATIO}"')
    assert read(message(kpis={}, lost=0.8), twin)["kpis"] == {RATIO: 0.008}
    assert read(message(kpis={RATIO: 0.8}), twin)["kpis"] == {RATIO: 0.8}
    with pytest.raises(InputError, match=r"percent.*did you mean 'regular\.abandon_ratio'"):
        blueprint('messages.percent = "kpis.regular.abandon_rate"')


def test_a_publisher_that_is_faster_than_the_epoch_is_named(case, caplog):
    lines_of(*case("publisher-faster-than-epoch"))
    (said,) = caplog.messages
    assert said.startswith("line 4: snapshots come every 5 min, but each count of arrivals")
    assert "too low by a factor of 6" in said and 'epoch = "300s"' in said


@pytest.mark.parametrize(("mend", "scored"), [('epoch = "300s"', True), ('messages.covers = "5m"', False)])
def test_either_mend_gives_the_true_rate(case, caplog, mend, scored):
    lines = lines_of(*case("publisher-faster-than-epoch", mend))
    for line in lines:
        calls = line.snapshot.observations["calls"]
        assert 3600 * calls["count"] / (calls["end"] - calls["start"]) == 84
        assert bool(line.snapshot.kpis) == scored
    assert len(lines) == 24 and caplog.text == ""


@pytest.mark.parametrize(
    ("minutes", "told"),
    [
        ([0, 60, 120, 180], "too high by a factor of 2"),
        ([0, 30, 35, 60, 90, 95, 120], ""),
        ([0, 30, 120, 900, 960, 990], ""),
    ],
)
def test_a_slow_publisher_is_named_but_not_gaps_or_extra_messages(case, caplog, minutes, told):
    config, path = case("publisher-faster-than-epoch")
    sent = (
        {"time": 86_400 + 60 * each, "state": {"agents": 6}, "observations": {"calls": 7}} for each in minutes
    )
    path.write_text("\n".join(map(json.dumps, sent)))
    assert all(line.snapshot for line in lines_of(config, path))
    assert told in caplog.text if told else caplog.text == ""
