"""What is saved in updates comes back as it was, whatever happened to its series."""

from dataclasses import dataclass, field

import numpy as np

from tests.pipeline.support import Rig, messages
from twin.core import serial
from twin.core.arrays import Floats
from twin.core.rows import Rows
from twin.pipeline.memory import memory_saver
from twin.pipeline.saving import Saver
from twin.pipeline.window import Window


@dataclass
class Record:
    table: Floats = field(default_factory=lambda: np.empty((0, 2)))
    entries: list[str] = field(default_factory=list)
    saves: int = 0


def saver(archive):
    def with_series(record, change):
        return Record(change("table", record.table), change("entries", record.entries), record.saves)

    return Saver(archive, "record", Record, with_series)


def test_a_record_comes_back_after_any_change_and_old_updates_are_dropped():
    rng, archive, record, keys = np.random.default_rng(1), {}, Record(), []
    saving = saver(archive)
    for record.saves in range(400):
        added, kept = rng.integers(4), rng.choice([1, 5, 30, 30, 30])
        # Few distinct values, so that equal entries invite a false overlap.
        new = rng.choice([0.0, -0.0, np.nan], (added, record.table.shape[1]))
        record.table = np.concatenate([record.table, new])[-kept:]
        record.entries = [*record.entries, *("ab"[each] for each in rng.integers(2, size=added))][-kept:]
        match rng.integers(30):
            case 0:
                record.table[:2] = 1
            case 1:
                record.table, record.entries = np.empty((0, rng.integers(1, 4))), []
            case 2 if record.saves > 200:
                saving = saver(archive)
        saving.save(record)
        assert serial.dump(saver(archive).load()) == serial.dump(record)
        keys.append(len(archive))
    assert max(keys) == 65


def test_a_twins_update_does_not_grow_with_its_history():
    rig, sizes = Rig(), []
    for message in messages(60):
        result = rig.take(message).result
        rig.twin.save()
        sizes.append(len(rig.archive[max(key for key in rig.archive if key.startswith("memory"))]))
    memory = memory_saver(rig.archive).load()
    assert memory.result == result
    assert sizes[-1] < len(serial.dump(memory)) / 5


def test_a_window_comes_back_however_seldom_it_is_saved():
    rng, archive, everything = np.random.default_rng(1), {}, np.empty(0)
    window = Window(archive, "rows/", ("value",), 600)
    for time in range(200):
        earlier = window.rows["value"]
        values = rng.random(rng.choice([1, 40, 256, 2000]))
        window.add(Rows.of(value=values), time)
        assert np.array_equal(earlier, everything[-600:])
        everything = np.append(everything, values)
        if rng.random() < 0.3:
            window.save()
            restored = Window(archive, "rows/", ("value",), 600)
            assert restored.total == len(everything) and len(archive) <= 4
            assert np.array_equal(restored.rows["value"], everything[-600:])
            assert np.array_equal(restored.stamps, window.stamps)
