import csv
import io
import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.core.results import Event
from twin.store.journal import Arrival, Work
from twin.store.result_table import write_csv
from twin.store.store import Store


def arrival(time, received=1000.0):
    return Arrival("a", time, received, b"%g" % time, lead=10)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.lists(st.lists(st.integers(0, 12), max_size=6), max_size=5))
def test_each_time_is_stored_once_in_order_of_arrival_across_restarts(batches):
    times = [time for batch in batches for time in batch]
    first = list(dict.fromkeys(times))
    late = sum(time < max(first[: index + 1]) for index, time in enumerate(first))
    with tempfile.TemporaryDirectory() as folder:
        for batch in batches:
            with Store(Path(folder), "own") as store:
                store.journal.take_in([arrival(time) for time in batch])
        with Store(Path(folder), "own") as store:
            tally = store.journal.tally("a")
            assert [each.time for each in store.history.all_snapshots("a")] == first
    assert (tally.accepted, tally.late, tally.duplicate) == (len(first) - late, late, len(times) - len(first))


def test_a_stream_may_run_ahead_of_the_clock_step_by_step_but_not_leap(tmp_path):
    with Store(tmp_path, "own") as store:
        refused = store.journal.take_in([arrival(time) for time in (1011, 1010, 1020, 1031, 1030)])
    assert [each.payload for each in refused] == [b"1011", b"1031"]


def test_work_is_committed_whole_or_not_at_all(tmp_path):
    with Store(tmp_path, "own") as store:
        store.journal.take_in([arrival(1)])
        waiting, archive = store.journal.next_waiting("a"), store.archive("a")
        archive["key"] = b"value"
        event = Event("id", "a", 1.0, "drift_began", "up")
        with pytest.raises(AttributeError):
            store.journal.commit("a", Work(waiting, events=[event, "no event"]), archive, ["mqtt"])

        def state():
            return (
                store.journal.tally("a").waiting,
                store.copy_of_archive("a"),
                len(store.outbox.waiting("mqtt")),
            )

        assert state() == (1, {}, 0) and store.journal.next_waiting("a") == waiting
        store.journal.commit("a", Work(waiting, events=[event]), archive, ["mqtt"])
        assert state() == (0, {"key": b"value"}, 1) and store.journal.next_waiting("a") is None
        assert store.history.recent_events("a", 5) == [event]


def test_pruning_spares_snapshots_that_wait(tmp_path):
    with Store(tmp_path, "own") as store:
        store.journal.take_in([arrival(time) for time in (2, 3, 9, 1)])
        for _ in range(3):
            store.journal.commit("a", Work(store.journal.next_waiting("a")), None, [])
        store.journal.prune("a", before=5)
        assert [each.time for each in store.history.all_snapshots("a")] == [9, 1]
        assert store.journal.tally("a").stored == 2


def test_text_in_a_csv_cannot_be_a_formula_and_numbers_stay_numbers():
    output = io.StringIO()
    write_csv([json.dumps({"twin": "a", "kpis": {'=cmd(), "x"': {"bias": {"estimate": -2.5}}}})], [], output)
    (row,) = csv.DictReader(io.StringIO(output.getvalue()))
    assert (row["kpi"], row["bias.estimate"]) == ('\'=cmd(), "x"', "-2.5")
