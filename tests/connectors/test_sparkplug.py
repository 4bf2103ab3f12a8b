"""Payloads that Eclipse Tahu's encoder wrote, kept as hexadecimal."""

import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors import sparkplug
from tests.ingest.support import seeded

RECORDED = json.loads(Path(__file__).with_name("sparkplug_payloads.json").read_text())
TIME = 1_772_443_800


def test_every_datatype_of_a_single_value():
    payload = sparkplug.decode(bytes.fromhex(RECORDED["datatypes"]))
    assert (payload.time, payload.sequence) == (TIME, 255)
    assert [each.value(each.datatype) for each in payload.metrics] == [
        *(-5, -300, -70_000, -5_000_000_000, 250, 4_000_000_000, 2**53 - 1),
        *(1.5, 0.1, False, "Läuft", None, None),
    ]


@pytest.mark.parametrize("form", ["plain", "gzip", "deflate"])
def test_qualities_templates_and_compression(form):
    payload = sparkplug.decode(bytes.fromhex(RECORDED[form]))
    assert payload.sequence == 0
    assert payload.metrics == [
        sparkplug.Metric("Queue", 0, "", 3, 3, TIME - 1.5, 500, is_historical=True),
        sparkplug.Metric("Press", 7, "/Count", 6, 9, None, None, is_historical=False),
    ]


@seeded
@given(st.sampled_from(["datatypes", "plain", "gzip"]), st.integers(0, 150), st.binary(max_size=3))
def test_a_damaged_payload_raises_nothing_but_its_own_error(form, place, damage):
    data = bytes.fromhex(RECORDED[form])
    with suppress(sparkplug.PayloadError):
        assert isinstance(sparkplug.decode(data[:place] + damage + data[place + 1 :]), sparkplug.Payload)
