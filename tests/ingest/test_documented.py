"""The examples in the pages on messages, files and importing."""

import json
import re

import pytest

from tests.ingest.support import blueprint, read, written
from tests.needs import ROOT
from twin.ingest.data_files import read_data_file


def blocks(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_snapshot_and_the_mapped_message():
    standard, foreign = map(json.loads, blocks("reference/messages.md", "json"))
    (mapping,) = blocks("reference/messages.md", "toml")
    ours, theirs = read(standard), read(foreign, blueprint(mapping))
    for key in ("time", "agents", "waiting", "kpis"):
        assert ours[key] == theirs[key]
    assert theirs["observations"] == {"calls": ours["observations"]["calls"]}
    assert len(theirs["in_service"]) == 4


@pytest.mark.parametrize(
    ("page", "section"), [("guides/files.md", "files"), ("guides/importing.md", "importing")]
)
def test_the_settings(page, section):
    tables = [getattr(blueprint(each).settings, section) for each in blocks(page, "toml")]
    assert {len(each.model_fields_set) for each in tables} == {2}


def test_the_data_file(tmp_path):
    written(tmp_path / "data.csv", *blocks("guides/files.md", "csv"))
    twin = blueprint('submodels.patience.data = "data.csv"', tmp_path)
    assert read_data_file(twin, "patience").values.tolist() == [[60, 0], [12.5, 1]]
