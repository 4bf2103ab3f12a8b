"""A snapshot that intake has read is handed on only where reading it again would give the same."""

from dataclasses import replace

from benchmarks.systems import MARKOV
from twin.core.results import RosterUse
from twin.core.snapshot import Snapshot
from twin.store.readings import Readings

BLUEPRINT, SNAPSHOT = MARKOV.blueprint(), Snapshot(1.0, None)


def holding(snapshot=SNAPSHOT, payload=b"message"):
    readings = Readings()
    readings.keep(BLUEPRINT, payload, snapshot)
    return readings


def test_a_reading_serves_once():
    readings = holding()
    assert readings.take(BLUEPRINT, b"message", 1.0) is SNAPSHOT
    assert readings.take(BLUEPRINT, b"message", 1.0) is None


def test_other_settings_another_message_of_that_time_or_a_roster_need_a_new_reading():
    assert holding().take(MARKOV.blueprint(), b"message", 1.0) is None
    assert holding(payload=b"a duplicate").take(BLUEPRINT, b"message", 1.0) is None
    assert holding(replace(SNAPSHOT, roster=RosterUse(True))).take(BLUEPRINT, b"message", 1.0) is None


def test_neither_a_backlog_nor_a_large_message_is_held():
    readings, large = holding(), bytes(1 << 20)
    for time in range(2, 100):
        readings.keep(BLUEPRINT, b"message", replace(SNAPSHOT, time=time))
    assert readings.take(BLUEPRINT, b"message", 1.0) is None
    assert holding(payload=large).take(BLUEPRINT, large, 1.0) is None
